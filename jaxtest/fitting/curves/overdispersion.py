"""Overdispersion and outliers: the weight of each report's log-likelihood.

As in quasi-likelihood, the log-likelihood is divided by a dispersion. A redescending weight, as in robust
regression, then discounts a report by its leave-one-out residual z:

    weight = trust / (1 + variance * information)        trust = 1 / (1 + (z / 3.75)^10)

The variance is in log odds, and drifts slowly about a level of the series' own. Users see the root of that
level as `noise`. Arrays are shaped (date, *series).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.curves.kalman import Gaussian
from jaxtest.fitting.curves.preparing import Series
from jaxtest.fitting.curves.prior import spans_of
from jaxtest.kernels.binomial import half_deviance
from jaxtest.kernels.elementary import log
from jaxtest.runtime.loops import in_one_piece, once, running_totals

USUAL_NOISE, NOISE_SPREAD = 0.1, 2.0
"""Of the log-normal prior on a series' level of noise."""
_FIRST_NOISE = 0.2
# No stream is taken as steadier than this, which also keeps the filter well conditioned at any count.
_LEAST_NOISE = 1e-3
_MEMORY = 14.0  # days over which what a report says of the noise fades by a factor e
_STEADINESS = 6.0  # the reports that the series' own level of noise counts for at each date
_FAR = 3.75  # standard deviations at which a report is trusted by half
_MOST_LEVERAGE = 0.999
_SCORINGS = 3


class Overdispersion(NamedTuple):
    level: Array
    """The extra-binomial variance in log odds, for the series as a whole."""
    variance: Array
    """The same at each date."""
    trust: Array
    """The robustness weight, from 0 for an outlier to 1."""

    @staticmethod
    def first(series: Series) -> "Overdispersion":
        each = jnp.ones_like(series.start)
        return Overdispersion(each[0] * _FIRST_NOISE**2, each * _FIRST_NOISE**2, each)

    def times(self, factor: Array) -> "Overdispersion":
        return Overdispersion(self.level * factor, self.variance * factor, self.trust)

    def weights(self, series: Series) -> Array:
        return self.trust * tempering(series.information, self.variance * series.exposure**2)

    def share(self, series: Series) -> Array:
        """The overdispersion's share of each report's variance, times the report's trust."""
        return self.variance * series.exposure**2 * series.information * self.weights(series)


def tempering(information: Values, variance: Values) -> Values:
    """One over the dispersion.

    It follows the typical report, not the date's own. So neighbouring dates weigh alike test for test,
    and the curve keeps their pooled positivity however unevenly the counts are reported.
    """
    return 1 / (1 + (variance + _LEAST_NOISE**2) * information)


class _Residual(NamedTuple):
    """Each report's leave-one-out residual, by one Newton step from the full fit."""

    deviance: Array
    squared: Array
    """The same as a squared difference in log odds, the scale on which noise is even."""
    predicted_variance: Array
    """The variance of the leave-one-out prediction, in the log odds of reading positive."""
    share: Array
    """Of the noise's variance that the report may claim: less, if it outweighs its neighbours."""

    @staticmethod
    def of(series: Series, path: Gaussian, weight: Array, one_minus_leverage: Array) -> "_Residual":
        counts, variance = series.counts, path.variance / one_minus_leverage
        predicted = path.mean + jnp.clip(variance * weight * counts.slope(path.mean), -3, 3)
        (positive, negative), tests = counts.chances(predicted), counts.positives + counts.negatives
        ratio = (counts.positives + 0.5) * (tests * negative + 0.5)
        ratio /= (counts.negatives + 0.5) * (tests * positive + 0.5)
        own = tests * positive * negative + 1e-9
        return _Residual(
            2 * half_deviance(counts.positives, counts.negatives, positive, negative) * series.exposure,
            log(ratio) ** 2 + 1e-9,
            variance * counts.curvature(predicted) / own,
            jnp.sqrt(jnp.minimum((series.information + 1e-9) / own, 1)),
        )

    def trust(self, variance: Array) -> Array:
        """It is all but 1 up to 2.5 standard deviations, and all but 0 from 6."""
        spread = self.squared + self.deviance * (variance * self.share + self.predicted_variance)
        return 1 / (1 + jnp.minimum(self.deviance * self.squared / spread / _FAR**2, 20) ** 5)


@in_one_piece
def learn_overdispersion(
    series: Series, path: Gaussian, half_deviances: Array, last: Overdispersion
) -> Overdispersion:
    """Fisher scoring of the restricted quasi-likelihood, about a path that was fitted under `last`."""
    weight = last.weights(series)
    one_minus_leverage = 1 - jnp.minimum(
        weight * series.counts.curvature(path.mean) * path.variance, _MOST_LEVERAGE
    )
    residual, deviance = once(_Residual.of(series, path, weight, one_minus_leverage)), 2 * half_deviances
    exposed = series.exposure**2

    def scores(variance: Array) -> tuple[Array, Array]:
        """Twice each report's score and information, in the log of the variance."""
        trust, tempered = (
            residual.trust(variance * exposed),
            tempering(series.information, variance * exposed),
        )
        share = variance * exposed * series.information * tempered
        return trust * share * (
            tempered * deviance - one_minus_leverage
        ), trust * share**2 * one_minus_leverage

    def of_level(level: Array, _: None) -> tuple[Array, None]:
        (score, information), prior_slope = (
            scores(level),
            (log(level) / 2 - math.log(USUAL_NOISE)) / NOISE_SPREAD**2,
        )
        curvature = information.sum(0) + 1 / (2 * NOISE_SPREAD**2) + jnp.maximum(-prior_slope, 0)
        return level * jnp.clip(1 + (score.sum(0) - prior_slope) / curvature, 0.1, 10), None

    level = jax.lax.scan(of_level, last.level, length=_SCORINGS)[0]
    kept = jnp.exp(-spans_of(series.days / series.unit) / _MEMORY)

    def of_dates(variance: Array, _: None) -> tuple[Array, None]:
        score, information = scores(variance)
        seen, reports = _fading_sums((variance * (score + information), information), kept)
        return jnp.maximum((_STEADINESS * level + seen) / (_STEADINESS + reports), level / 25), None

    variance = jax.lax.scan(of_dates, jnp.full_like(weight, level), length=2)[0]
    return Overdispersion(level, variance, residual.trust(variance * exposed))


def _fading_sums(values: tuple[Array, ...], kept: Array) -> tuple[Array, ...]:
    """Two-sided exponentially weighted sums. `kept` is the decay from the date before to each date."""
    earlier, later = running_totals(values, kept), running_totals(values, jnp.roll(kept, -1, 0), reverse=True)
    return tuple(one + other - own for one, other, own in zip(earlier, later, values, strict=True))
