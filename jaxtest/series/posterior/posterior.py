"""The joint posterior of prevalence, and the questions that can be put to it."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import ndtr

from jaxtest.arrays import Floats, Integers
from jaxtest.assumptions.laws import Distribution, quantile_of
from jaxtest.fitting import marginals
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.fitting.estimate import Estimate, Interval
from jaxtest.fitting.marginals import Bias, Ends, Prevalence
from jaxtest.runtime.batching import map_rows, picked
from jaxtest.runtime.compiling import Compiled
from jaxtest.series.posterior.joint import VALUES_AT_ONCE, Deviation, lots
from jaxtest.sorted_rows import weighted_means

_MOST_NOISE = 4.0  # as a multiple of the usual variance

_estimate_prevalence, _estimate_bias, _prevalence_at_ends, _prevalence_at = (
    Compiled(function, split=slice(1, None))
    for function in (
        marginals.estimate_prevalence,
        marginals.estimate_bias,
        marginals.prevalence_at_ends,
        marginals.prevalence_at,
    )
)


class Readings(NamedTuple):
    """The path, and what each date's own counts say of it. A forecast learns from these how paths move."""

    path: Positivity
    gradient: Floats
    """The slope of the date's log-likelihood at the path's median."""
    curvature: Floats

    def noise(self, series: Integers) -> Floats:
        """The variance of what each date's counts say. With few or none, it is a few times the usual."""
        variance = self.path.variance
        leverage = weighted_means(self.curvature * variance, self.curvature > 0, series)[series]
        leverage = np.where(leverage > 0, leverage, 1)
        return 1 / np.maximum(self.curvature, leverage / (_MOST_NOISE * variance))


class Posterior(NamedTuple):
    """The posterior at the dates of all series, sorted by series and date."""

    prevalence: Prevalence
    """The distribution at each date, as a function of scores."""
    deviations: tuple[Deviation, ...]
    """The joint distributions behind the first scores: the path, and any bias learned from a survey."""
    laws: tuple[Distribution, ...] = ()
    """The distributions of the uncertain assumptions, which take the other scores."""
    readings: Readings | None = None
    """Only a smooth fit has these."""
    borrows: bool = False
    """Whether the series share curves, or else were fitted apart."""

    @property
    def dates(self) -> int:
        return len(self.prevalence.assumed.fpr)

    def reordered(self, order: Integers) -> "Posterior":
        """The dates in another order. This is right only if their deviations are independent and alike."""
        return self._replace(prevalence=picked(self.prevalence, order))

    def at(self, dates: Integers) -> "Posterior":
        """At these dates alone, which are of different series."""
        deviations = tuple(each.at(dates) for each in self.deviations)
        return self._replace(prevalence=picked(self.prevalence, dates), deviations=deviations, readings=None)

    def estimate(self, z: float) -> Estimate:
        """The estimate, and the quantiles at the standard scores -`z` and `z`."""
        work = functools.partial(_estimate_prevalence, (offsets_of(self.laws), z))
        return map_rows(work, self.prevalence)

    def estimate_bias(self, bias: Bias, z: float) -> Interval:
        return map_rows(functools.partial(_estimate_bias, (offsets_of(self.laws), z)), bias)

    def at_ends(self, z: float) -> Ends:
        work = functools.partial(_prevalence_at_ends, (offsets_of(self.laws), z))
        return map_rows(work, self.prevalence)

    def draws(self, rng: np.random.Generator, count: int) -> Iterator[Floats]:
        """Draws of the prevalence, in batches shaped (draw, date)."""
        spreads = [np.sqrt(deviation.variance) for deviation in self.deviations]
        work, dates = functools.partial(_prevalence_at, offsets_of(self.laws)), self.dates
        for lot in lots(count, max(VALUES_AT_ONCE // dates, 1)):
            scores = [each.draw(rng, lot) / sd for each, sd in zip(self.deviations, spreads, strict=True)]
            scores += [rng.standard_normal((lot, 1)).repeat(dates, axis=1) for _ in self.laws]
            law = jax.tree.map(functools.partial(_repeated, lot), self.prevalence)
            yield map_rows(work, law, np.stack(scores, axis=-1).reshape(lot * dates, -1)).reshape(lot, dates)


def offsets_of(laws: tuple[Distribution, ...]) -> Floats:
    """Shaped (law, score): a table of how far each assumption is from its mean."""
    return np.reshape(
        [quantile_of(law, ndtr(marginals.SCORES)) - law.mean for law in laws], (-1, len(marginals.SCORES))
    )


def _repeated(times: int, rows: Floats) -> Floats:
    return np.tile(rows, (times, *[1] * (rows.ndim - 1)))
