"""The posterior of weighted means of prevalences, which is a posterior like that of any series.

An uncertain assumption moves all parts of a mean at once, and their deviations average out as far as they are
independent. That is all if they share curves. If they were fitted apart, one error does neither: where parts
pass the same peak, each curve smooths a little of it away, and only their counts together show it. So those
are then fitted too, and the limits reach out towards that fit.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import csr_array
from scipy.special import expit, logit

from jaxtest.arrays import Floats, Integers, Values
from jaxtest.assumptions.laws import limits_of
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.fitting.marginals import Effect, Prevalence
from jaxtest.fitting.solver import Status
from jaxtest.kernels.positivity import Assumptions
from jaxtest.series.answers.timeline import Timeline
from jaxtest.series.model.paths import fit_paths
from jaxtest.series.model.problem import Reports
from jaxtest.series.posterior.joint import Deviation, Independent, Mixed, Picked, Sum
from jaxtest.series.posterior.posterior import Posterior, Readings
from jaxtest.sorted_rows import each_row, weighted_means

_TINY = 1e-12
_MOST_TESTS = 1e10
_OF_MISS = 0.85  # the standard deviation of the common error, over its estimate
_SIDES = np.array([[-1.0], [1.0]])


class Means(NamedTuple):
    """The weighted means, with a row of weights for each. They are sorted by series and day."""

    series: Integers
    days: Integers
    weights: csr_array
    point: Floats


class _TwoSided(NamedTuple):
    """A distribution of the log odds that is normal on each side of its median."""

    median: Values
    below: Values
    above: Values

    def centre(self) -> Array:
        return jnp.asarray(self.median)

    def log_odds(self, score: Values) -> Array:
        return self.median + score * jnp.where(score < 0, self.below, self.above)


class _Scale(NamedTuple):
    """The log odds of reading positive on a test with equal error rates. They go on where prevalence is 0."""

    error: Floats
    point: Floats

    @property
    def median(self) -> Floats:
        return logit(self.error + (1 - 2 * self.error) * self.point)

    @property
    def slope(self) -> Floats:
        """The derivative of the prevalence in these log odds."""
        return expit(self.median) * expit(-self.median) / (1 - 2 * self.error)

    def of(self, moves: Floats) -> Floats:
        return self._replace(point=np.clip(self.point + moves, 0, 1)).median - self.median


def posterior_of(means: Means, timeline: Timeline) -> Posterior:
    parts, weights, z = timeline.posterior, means.weights, timeline.z
    ends, count = parts.at_ends(z), len(parts.deviations)
    values = np.clip(ends.unclipped, 0, 1)
    moves = (values[1:] - values[0]).reshape(2, parts.prevalence.scores, -1)  # by side, score and date
    together = np.stack([(weights @ side.T).T for side in moves])

    deviations, reached, centre = list[Deviation](), [], means.point
    if parts.borrows:
        centre = np.where(np.isnan(centre), np.nan, weights @ values[0])
    for at, each in enumerate(parts.deviations):
        slope = np.maximum(np.abs(moves[1, at] - moves[0, at]) / (2 * z), _TINY)
        deviations.append(
            Mixed(Picked(each, np.arange(parts.dates), slope / np.sqrt(each.variance)), weights)
        )
        ends_of_mean, shift = _averaged_out(deviations[-1], together[:, at], z)
        reached.append(ends_of_mean)
        centre = np.clip(centre + parts.borrows * shift, 0, 1)
    scale = _Scale(_error_rate(means, weights @ ends.floor[0], centre + together), centre)
    sizes = [_reach(scale.of(each)) / z for each in reached]

    readings = None
    if parts.readings is not None:
        slope = (ends.unclipped[1 + parts.prevalence.scores] - ends.unclipped[1]) / (2 * z)
        path = Positivity(scale.median, np.mean(sizes[0] ** 2, axis=0), 0 * centre, 0 * centre)
        readings = Readings(path, *_counted_together(weights, scale, parts.readings, timeline.series, slope))
    if readings is not None and not parts.borrows:
        readings = _fitted_together(means, readings)
        miss = _OF_MISS * np.nan_to_num(readings.path.median - scale.median)
        widest = _reach(scale.of(together[:, 0])) / z
        widened = np.minimum(np.hypot(sizes[0], np.maximum(_SIDES * miss, 0)), np.maximum(widest, sizes[0]))
        miss = np.sign(miss) * np.sqrt(np.max(widened**2 - sizes[0] ** 2, axis=0))
        deviations.append(
            Picked(Independent(np.ones(means.series[-1] + 1)), means.series, miss * scale.slope)
        )
        sizes[0] = widened

    none, effects = 0 * scale.error, []
    for at, law in enumerate(parts.laws, count):
        slopes = scale.of(together[:, at]) / (np.array(limits_of(law, z))[:, None] - law.mean)
        effects.append(Effect(*((slope, Assumptions(none, none, none)) for slope in slopes)))
    positivity = _TwoSided(scale.median, *np.linalg.norm(sizes, axis=0))
    prevalence = Prevalence(positivity, Assumptions(none, scale.error, scale.error), None, tuple(effects))
    return Posterior(prevalence, (Sum(tuple(deviations)),), parts.laws, readings, parts.borrows)


def _reach(moves: Floats) -> Floats:
    """How far down and up, for moves at the two ends of a score."""
    return np.maximum(np.maximum(_SIDES * moves[0], _SIDES * moves[1]), 0)


def _averaged_out(deviation: Deviation, together: Floats, z: float) -> tuple[Floats, Floats]:
    """How far the mean moves at each end, from how far it would if all parts moved `together`.

    The second result is how far its median is from the mean of theirs. Each part is skewed, and as far as
    they are independent, their sum lies near the sum of their means instead.
    """
    slope, bend = (together[1] - together[0]) / 2, (together[1] + together[0]) / 2
    left = np.minimum(z * np.sqrt(deviation.variance) / np.maximum(np.abs(slope), _TINY), 1)
    return _SIDES * left * slope + left**2 * bend, (1 - left**2) * bend / z**2


def _error_rate(means: Means, floor: Floats, reached: Floats) -> Floats:
    """One for each series: its usual false positives, and some of its width wherever it may be 0 or 1."""
    low, high = reached.min(axis=(0, 1)), reached.max(axis=(0, 1))
    usual = weighted_means(floor, np.isfinite(low), means.series)
    width = weighted_means(high - low, (low <= _TINY) | (high >= 1 - _TINY), means.series)
    offset = np.nan_to_num(usual) + np.nan_to_num(width) / 4 + _TINY
    return (offset / (1 + 2 * offset))[means.series]


def _counted_together(
    weights: csr_array, scale: _Scale, parts: Readings, series: Integers, slope: Floats
) -> tuple[Floats, Floats]:
    """The gradient and curvature of the log-likelihood that the weighted mean of the parts' data gives.

    `series` and `slope` have a value for each date of the parts. `slope` is the derivative of the prevalence
    in the path's score.
    """
    noise, slope = parts.noise(series), slope / np.sqrt(parts.path.variance)
    residual = weights @ (slope * noise * parts.gradient) / scale.slope
    variance = weights.power(2) @ (slope**2 * noise) / scale.slope**2
    counted, share = (weights @ parts.curvature > 0) & (variance > 0), expit(scale.median)
    curvature = np.where(counted, 1 / np.maximum(variance, 1 / (_MOST_TESTS * share * (1 - share))), 0)
    return np.where(counted, curvature * residual, 0), curvature


def _fitted_together(means: Means, readings: Readings) -> Readings:
    """Fit a path to those data, turned into equally informative counts."""
    share, counted = expit(readings.path.median), readings.curvature > 0
    tests = np.where(counted, readings.curvature / (share * (1 - share)), 0)
    positives = np.where(counted, np.clip(tests * share + readings.gradient, 0, tests), 0)
    reports = Reports(means.series, means.days, positives, tests - positives, Assumptions(*[0 * tests] * 3))
    paths = fit_paths(reports)
    # Should that fit fail, it says nothing.
    sound = each_row(paths.learned.status == Status.CONVERGED, means.series)
    path = paths.positivity._replace(median=np.where(sound, paths.positivity.median, np.nan))
    return Readings(
        path, np.where(sound, paths.path.gradient, 0), np.where(sound, paths.path.chain.curvature, 0)
    )
