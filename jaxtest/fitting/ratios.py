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
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.marginals import Ends
from jaxtest.kernels.elementary import log

Z = 1.959963984540054
"""The standard score of the `Ends`, which are the 95% limits."""
_ROUNDING = 1e-9  # of the largest value: anything less counts as 0


class LogRatio(NamedTuple):
    """It is NaN where either prevalence may be 0."""

    point: Values
    below: Values
    """The standard deviation on this side."""
    above: Values


def compared(first: Ends, second: Ends, correlations: list[Array]) -> tuple[LogRatio, Array]:
    """The log ratio, and a standard score for the first being higher that exists even at a prevalence of 0.

    The score compares the log prevalences with the false positives put back, and a little more if needed.
    """
    ratio = _log_ratio(first.unclipped, second.unclipped, correlations)
    ratio = LogRatio(
        *(jnp.where(_positive([*first.unclipped, *second.unclipped]), x, jnp.nan) for x in ratio)
    )

    floors = list(map(jnp.maximum, first.floor, second.floor))
    one, other = (list(map(jnp.add, ends.unclipped, floors)) for ends in (first, second))
    more = _kept(
        jnp.where(_positive(one + other), 0, functools.reduce(jnp.maximum, one + other) / 4 + 1e-300)
    )
    point, below, above = _log_ratio([x + more for x in one], [x + more for x in other], correlations)
    return ratio, point / jnp.maximum(jnp.where(point > 0, below, above), _ROUNDING)


def _log_ratio(first: Sequence[Array], second: Sequence[Array], correlations: list[Array]) -> LogRatio:
    """From values at the ends, and a correlation for each score."""
    logs = _kept([list(map(log, values)) for values in (first, second)])
    below = above = jnp.zeros(())
    for at, correlation in enumerate(correlations, 1):
        (down, up), (other_down, other_up) = (
            [(x - of[0]) / Z for x in of[at :: len(correlations)]] for of in logs
        )
        together, apart = (down - other_down, up - other_up), (down - other_up, up - other_down)
        for share, moves in (((1 + correlation) / 2, together), ((1 - correlation) / 2, apart)):
            below += share * jnp.minimum(jnp.minimum(*moves), 0) ** 2
            above += share * jnp.maximum(jnp.maximum(*moves), 0) ** 2
    return LogRatio(logs[0][0] - logs[1][0], jnp.sqrt(below), jnp.sqrt(above))


def _positive(values: Sequence[Array]) -> Array:
    return functools.reduce(jnp.minimum, values) > _ROUNDING * functools.reduce(jnp.maximum, values)


_kept = jax.lax.optimization_barrier  # or XLA would work these out anew for each use
