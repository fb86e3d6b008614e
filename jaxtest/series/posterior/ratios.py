"""The posterior of one prevalence over another: of two dates, of two series, or against a threshold.

Each log prevalence is taken as linear in each score, with a slope on either side that meets its 95% limit.
Two dates' scores move partly together and partly apart, as their correlation says, and these parts are
independent. So what two dates share, such as an uncertain bias, cancels.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import csr_array
from scipy.special import ndtr

from jaxtest.arrays import Floats, Integers, Values
from jaxtest.assumptions.levels import Z_95
from jaxtest.kernels.elementary import log
from jaxtest.runtime.batching import map_rows, picked
from jaxtest.runtime.compiling import sharded
from jaxtest.series.posterior.joint import Deviation
from jaxtest.series.posterior.marginals import Ends
from jaxtest.series.posterior.posterior import Posterior

_ROUNDING = 1e-9  # of the largest value: anything less counts as 0


class LogRatio(NamedTuple):
    """It is NaN where either prevalence may be 0."""

    point: Values
    below: Values
    """The standard deviation on this side."""
    above: Values


class Ratios:
    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self._ends = posterior, posterior.at_ends(Z_95)

    def between(self, one: Integers, other: Integers, wider: float = 1.0) -> tuple[LogRatio, Floats]:
        """The log ratio of each date in `one` to its partner in `other`, and the chance that it is above 0.

        `wider` multiplies the standard deviation of the difference between their paths.
        """
        path, *others = (_correlation(deviation, one, other) for deviation in self._posterior.deviations)
        shared = [np.broadcast_to(1.0, len(one))] * len(self._posterior.laws)
        correlations = [np.maximum(1 - wider**2 * (1 - path), -1), *others, *shared]
        law, score = map_rows(_compared, picked(self._ends, one), picked(self._ends, other), correlations)
        return law, ndtr(score)

    def chance_above(self, threshold: float) -> Floats:
        ends, dates = self._ends, self._posterior.dates
        level = ends._replace(unclipped=[np.broadcast_to(threshold, dates)] * len(ends.floor))
        shared = [np.broadcast_to(1.0, dates)] * self._posterior.prevalence.scores
        equal = np.all([values == threshold for values in ends.unclipped], axis=0)
        return np.where(equal, 0, ndtr(map_rows(_compared, ends, level, shared)[1]))


def _correlation(deviation: Deviation, one: Integers, other: Integers) -> Floats:
    both = np.stack([other, one], axis=1)
    weights = [-1.0, 1.0] / np.sqrt(deviation.variance)[both]
    shape = len(one), len(deviation.variance)
    apart = csr_array((weights.ravel(), both.ravel(), 2 * np.arange(len(one) + 1)), shape)
    return np.clip(1 - deviation.variance_of(apart) / 2, -1, 1)


@sharded
def _compared(first: Ends, second: Ends, correlations: list[Array]) -> tuple[LogRatio, Array]:
    """The log ratio, and a standard score for the first being higher that exists even at a prevalence of 0.

    The score compares the log prevalences with the false positives put back, and a little more if needed.
    """
    law = _log_ratio(first.unclipped, second.unclipped, correlations)
    law = LogRatio(*(jnp.where(_positive([*first.unclipped, *second.unclipped]), x, jnp.nan) for x in law))

    floors = list(map(jnp.maximum, first.floor, second.floor))
    one, other = (list(map(jnp.add, ends.unclipped, floors)) for ends in (first, second))
    more = _kept(
        jnp.where(_positive(one + other), 0, functools.reduce(jnp.maximum, one + other) / 4 + 1e-300)
    )
    point, below, above = _log_ratio([x + more for x in one], [x + more for x in other], correlations)
    return law, point / jnp.maximum(jnp.where(point > 0, below, above), _ROUNDING)


def _log_ratio(first: Sequence[Array], second: Sequence[Array], correlations: list[Array]) -> LogRatio:
    """From values at the ends, and a correlation for each score."""
    logs = _kept([list(map(log, values)) for values in (first, second)])
    below = above = jnp.zeros(())
    for at, correlation in enumerate(correlations, 1):
        (down, up), (other_down, other_up) = (
            [(x - of[0]) / Z_95 for x in of[at :: len(correlations)]] for of in logs
        )
        together, apart = (down - other_down, up - other_up), (down - other_up, up - other_down)
        for share, moves in (((1 + correlation) / 2, together), ((1 - correlation) / 2, apart)):
            below += share * jnp.minimum(jnp.minimum(*moves), 0) ** 2
            above += share * jnp.maximum(jnp.maximum(*moves), 0) ** 2
    return LogRatio(logs[0][0] - logs[1][0], jnp.sqrt(below), jnp.sqrt(above))


def _positive(values: Sequence[Array]) -> Array:
    return functools.reduce(jnp.minimum, values) > _ROUNDING * functools.reduce(jnp.maximum, values)


_kept = jax.lax.optimization_barrier  # or XLA would work these out anew for each use
