"""The prior on the bias, as a Gaussian process over groups and dates: its covariance, and draws from it.

    bias = level + slopes . covariates + e^(swing * rarity) (common path (date) + own path (group, date))

Each path is a Matérn-3/2 process: dates u timescales apart have the correlation (1 + u) e^-u, so beyond the
survey it returns to 0. The paths may swing more where infection is rare, since a cluster or a few false
positives then move the bias far. Such dates therefore say less about the level.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import csr_array

from jaxtest.arrays import Floats, Integers, Values
from jaxtest.series.posterior.joint import by_pairs, picking
from jaxtest.sorted_rows import distinct_dates

_LEVEL_SD = 3.0
_STATIONARY = np.array([[1.0, 1.0], [1.0, 2.0]])  # the covariance of a path and the process that drives it


class Settings(NamedTuple):
    """Sizes are standard deviations in log odds, and timescales are in days."""

    common: Values
    common_days: Values
    own: Values
    own_days: Values
    noise: Values
    """The survey's overdispersion."""
    growth: Values
    """The size of the first slope."""
    contrast: Values
    """The size of each of the other slopes."""
    swing: Values
    """How many times as large the paths are at a rarity of 1 as at 0."""

    def slope_sizes(self, slopes: int) -> Array:
        return jnp.where(jnp.arange(slopes) == 0, self.growth, self.contrast)


# The settings have log-normal priors.
LOG_MEDIANS = np.log(Settings(0.2, 30.0, 0.15, 30.0, 0.03, 0.2, 0.1, 2.0))
SPREADS = np.array(Settings(1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.5))


class Places(NamedTuple):
    """Where the bias is observed or wanted."""

    group: Values
    day: Values
    covariates: Values
    """A column for each slope, centred."""
    rarity: Values
    """How rare infection is: from -1 to 1, and 0 at the survey's usual prevalence."""


def prior_covariance(settings: Settings, one: Places, other: Places) -> Array:
    apart, same = jnp.abs(one.day[:, None] - other.day), one.group[:, None] == other.group
    common = settings.common**2 * _correlation(apart / settings.common_days)
    own = settings.own**2 * _correlation(apart / settings.own_days) * same
    return (
        _LEVEL_SD**2
        + (one.covariates * settings.slope_sizes(one.covariates.shape[1]) ** 2) @ other.covariates.T
        + jnp.outer(settings.swing**one.rarity, settings.swing**other.rarity) * (common + own)
    )


def prior_variance_of(places: Places, sums: csr_array, slopes: Floats) -> Callable[[Settings], Floats]:
    """The prior variance of weighted sums of the bias and the slopes, as a function of the settings."""
    level, slopes = _LEVEL_SD * sums.sum(axis=1), slopes + sums @ places.covariates

    def of_paths(group: Values, timescale: Values, size: Values) -> Floats:
        first, date = distinct_dates(group, places.day.astype(np.int64))
        between = functools.partial(_correlation_between, places.day[first] / timescale)
        return by_pairs(sums @ picking(date, len(first), size), group[first], np.ones(len(first)), between)

    def at(settings: Settings) -> Floats:
        swing, sizes = settings.swing**places.rarity, np.asarray(settings.slope_sizes(slopes.shape[1]))
        common = of_paths(0 * places.group, settings.common_days, settings.common * swing)
        own = of_paths(places.group, settings.own_days, settings.own * swing)
        return level**2 + slopes**2 @ sizes**2 + common + own

    return at


def draw_prior(
    settings: Settings, places: Places, rng: np.random.Generator, count: int
) -> tuple[Floats, Floats]:
    """The bias at the places, and the slopes, with the draws on the first axis."""
    sizes = np.asarray(settings.slope_sizes(places.covariates.shape[1]))
    slopes = sizes * rng.standard_normal((count, len(sizes)))
    level = _LEVEL_SD * rng.standard_normal((count, 1))
    common = settings.common * _draw_paths(0 * places.group, places.day / settings.common_days, rng, count)
    own = settings.own * _draw_paths(places.group, places.day / settings.own_days, rng, count)
    return level + slopes @ places.covariates.T + settings.swing**places.rarity * (common + own), slopes


def _correlation(u: Values) -> Values:
    return (1 + u) * u.__array_namespace__().exp(-u)


def _correlation_between(times: Floats, earlier: Integers, later: Integers) -> Floats:
    return _correlation(times[later] - times[earlier])


def _draw_paths(group: Values, time: Values, rng: np.random.Generator, count: int) -> Floats:
    """A path of unit variance for each group. All step together through the distinct times."""
    order = np.argsort(time, kind="stable")
    times, starts = np.unique(time[order], return_index=True)
    spans = np.diff(times, prepend=times[0])[:, None, None]
    moves = np.exp(-spans) * (np.eye(2) + spans * np.eye(2, k=1))
    moves[0] = 0
    sizes, axes = np.linalg.eigh(_STATIONARY - moves @ _STATIONARY @ moves.mT)
    roots = axes * np.sqrt(np.maximum(sizes, 0))[:, None]

    paths, state = np.empty((count, len(time))), np.zeros((2, count * (group.max() + 1)))
    for move, root, rows in zip(moves, roots, np.split(order, starts[1:]), strict=True):
        state = move @ state + root @ rng.standard_normal(state.shape)
        paths[:, rows] = state[0].reshape(count, -1)[:, group[rows]]
    return paths
