"""The positivity that a coming report will read: the path's, with its weekday's pattern, noise and chance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from jaxtest.arrays import Floats, Integers, Values
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.runtime.batching import map_rows, picked
from jaxtest.runtime.compiling import sharded
from jaxtest.series.answers.forecasts.paths import heavy_tailed
from jaxtest.series.answers.forecasts.peers import newest
from jaxtest.series.answers.timeline import Timeline
from jaxtest.series.posterior.posterior import Readings
from jaxtest.sorted_rows import WEEK
from jaxtest.tables.flags import Flag, has

_WEEKS = 8  # or steps, if they are longer, from which the habits of reports are learned
_SIZE_MEMORY = 2.0  # the same units
_USUAL_PATTERN, _USUAL_NOISE = 0.15, 0.1  # standard deviations in log odds


class Habits(NamedTuple):
    """The expected noise and size of the report on each coming date."""

    noise: Positivity
    """Its log odds less the path's. They differ on average where it sums several assays or series."""
    tests: Values


def habits_of(
    timeline: Timeline, readings: Readings, last: Integers, which: Integers, days: Integers
) -> Habits:
    """`last`, `which` and `days` are as for `paths_ahead`."""
    series = timeline.series[last]
    rows, real = newest(timeline.starts[series], last)
    step, dates = timeline.steps[series, None], timeline.dates.days[rows]
    age = (dates[:, -1:] - dates) / np.maximum(step, WEEK)
    positives, tests = (counts[rows] for counts in timeline.counts())
    sound = real & (tests > 0) & ~has(timeline.flags[rows], Flag.OUTLIER | Flag.WITHHELD)
    sound &= age < _WEEKS + np.where(sound, age, np.inf).min(axis=1, keepdims=True)
    positives, tests = np.where(sound, positives, 0), np.where(sound, tests, 0)
    fitted, variance = (x.reshape(rows.shape) for x in map_rows(_fitted, picked(readings.path, rows.ravel())))

    def total(values: np.ndarray) -> Floats:
        return np.sum(values, axis=1, keepdims=True, where=sound)

    offset = _excess(total(positives), total(tests), total(tests * expit(fitted)))[0]
    residual, binomial = _excess(positives, tests, tests * expit(fitted + offset))

    # Reports less than a week apart have a kind for each weekday.
    kinds, first = np.where(step < WEEK, WEEK, 1), WEEK * np.arange(len(last))[:, None]
    kind, coming = first + dates % kinds, first[which, 0] + days % kinds[which, 0]

    def of_kind(values: np.ndarray) -> np.ndarray:
        return np.bincount(kind[sound], values[sound], WEEK * len(last))

    weight = (kinds > 1) / (binomial + _USUAL_NOISE**2)
    sums, weights = of_kind(weight * residual), of_kind(weight) + _USUAL_PATTERN**-2
    unforeseen = residual - (sums[kind] - weight * residual) / np.maximum(weights[kind] - weight, 1)
    noise = np.maximum(total(unforeseen**2 + variance - binomial), 0) / np.maximum(total(sound), 1)

    recency = np.exp(-np.minimum(age, 2 * _WEEKS) / _SIZE_MEMORY)
    usual = np.repeat(np.maximum(total(recency * tests), 1e-9) / np.maximum(total(recency), 1e-9), WEEK)
    seen = of_kind(recency)
    sizes = np.where(seen > 0, of_kind(recency * tests) / np.where(seen > 0, seen, 1), usual)
    return Habits(heavy_tailed(offset[which, 0] + (sums / weights)[coming], noise[which, 0]), sizes[coming])


def reported(path: Positivity, habits: Habits, score: float) -> Floats:
    """The quantile of the positivity that has the chance of this standard normal score."""
    return map_rows(_reported, path, habits, np.full(len(habits.tests), score))


def _excess(positives: Floats, tests: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """The log odds ratio of the positives to those expected, and its binomial variance."""
    one, other = expected + 0.5, tests - expected + 0.5
    return np.log((positives + 0.5) / one * other / (tests - positives + 0.5)), 1 / one + 1 / other


@sharded
def _fitted(path: Positivity) -> tuple[Array, Array]:
    return path.centre(), ((path.log_odds(1.0) - path.log_odds(-1.0)) / 2) ** 2


@sharded
def _reported(path: Positivity, habits: Habits, score: Array) -> Array:
    """Chance is added on Anscombe's scale, where the variance of a count is the same at any positivity."""
    (noise, tests), centre = habits, path.centre()
    move = jnp.sign(score) * jnp.hypot(path.log_odds(score) - centre, noise.log_odds(score) - noise.median)
    usual, moved = (
        jnp.arcsin(jnp.sqrt((tests * jax.nn.sigmoid(centre + noise.median + x) + 1 / 4) / (tests + 1 / 2)))
        for x in (0, move)
    )
    angle = usual + jnp.sign(score) * jnp.hypot(moved - usual, score / jnp.sqrt(4 * tests + 2))
    positives = (tests + 3 / 4) * jnp.sin(jnp.clip(angle, 0, jnp.pi / 2)) ** 2 - 3 / 8
    return jnp.clip(positives / tests, 0, 1)
