"""The grid of a path's hyperparameters, their discrete prior on it, and a summary of their posterior."""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Floats, Values, namespace
from jaxtest.fitting.curves.prior import AMPLITUDE, Hyperparameters
from jaxtest.kernels.elementary import log
from jaxtest.runtime.loops import in_one_piece, once
from jaxtest.sorted_rows import WEEK

_USUAL_TIMESCALE, _SPREAD = 90.0, 2.0  # of a log-normal distribution
_FAMILIES = (  # the roughness, its prior probability, and its timescales in days
    (0.0, 0.28, np.append(7 * 1.75 ** np.arange(9), [1_500, 5_000, 30_000])),
    (0.1, 0.15, 12 * 2.0 ** np.arange(5)),
    (0.85, 0.57, 12 * 2.5 ** np.arange(7)),
)
# Beside shared curves a path may also be smaller. Each family has sizes in log odds, roughnesses and
# timescales.
# These, and the rate of switches in `JOINTLY`, were chosen on simulated outbreaks, and on thinned counts of
# New York, England, France, Italy and the US states.
_DEPARTURES = (
    ([0.03, 0.08, 0.15, 0.25, 0.4, 0.65], [1.0], [11.0, 33.0, 100.0]),
    ([1.1], [0.0], [25.0, 40.0, 64.0]),
)
_SHARE_OF_DEPARTURES = 0.5
_LEAST_KEPT = 0.05  # of the usual prior, in one that is learned
# The degrees of freedom of a path grow as about these powers of its rate, its size and its walk's variance.
_OF_RATE, _OF_SIZE, _OF_WALK = 0.75, 0.5, 0.5


class Grid(NamedTuple):
    points: Hyperparameters
    prior: Floats
    """The probability of each point."""
    switches_per_day: float
    """How often the hyperparameters are drawn afresh."""


def _log_normal(timescales: Floats) -> Floats:
    logs = np.log(timescales / _USUAL_TIMESCALE)
    chances = np.gradient(logs) * np.exp(-((logs / _SPREAD) ** 2) / 2)
    return chances / chances.sum()


def _with_departures(grid: Grid, switches_per_day: float) -> Grid:
    size, roughness, timescale = np.array([x for family in _DEPARTURES for x in itertools.product(*family)]).T
    usual = grid.points._replace(size=np.ones(len(grid.prior)))
    points = map(np.append, usual, Hyperparameters(1 / timescale, roughness, size / AMPLITUDE))
    prior = np.append((1 - _SHARE_OF_DEPARTURES) * grid.prior, [_SHARE_OF_DEPARTURES / len(size)] * len(size))
    return Grid(Hyperparameters(*points), prior, switches_per_day)


ALONE = Grid(
    Hyperparameters(
        np.concatenate([1 / timescales for *_, timescales in _FAMILIES]),
        np.concatenate([np.full(len(timescales), roughness) for roughness, _, timescales in _FAMILIES]),
    ),
    np.concatenate([chance * _log_normal(timescales) for _, chance, timescales in _FAMILIES]),
    1e-4 / WEEK,
)
"""The grid of a series that is fitted on its own."""
JOINTLY = _with_departures(ALONE, 5e-3 / WEEK)
"""The grid of a series' own path in a joint model. Its first points are those of `ALONE`."""


def measures_of(hyperparameters: Hyperparameters) -> Floats:
    """(a, b, a^2, b^2) along a new first axis, and then c if there is a size.

    c = size^0.5, a = c * rate^0.75, and b = size * (rate * roughness)^0.5.
    """
    rate, roughness, size = hyperparameters
    scale = 1.0 if size is None else size
    both = np.array([scale**_OF_SIZE * rate**_OF_RATE, (scale**2 * rate * roughness) ** _OF_WALK])
    return np.array([*both, *both**2, *([] if size is None else [size**_OF_SIZE])])


class HyperparameterPosterior(NamedTuple):
    """The posterior of the hyperparameters, summarised by moments.

    A path's degrees of freedom are nearly linear in a and b of `measures_of`. So one smoother at matched
    moments approximates the mixture of smoothers over the whole grid.
    """

    moments: tuple[Array, ...]
    """E[a], E[b], E[a^2], E[b^2] and any E[c], each shaped (date, *series)."""
    draws: Array
    """The expected number of switches to each point of the grid, shaped (grid, *series)."""
    log_evidence: Array
    dispersion_ratio: Array
    """The posterior mean of the overdispersion's variance, over the variance that was given."""

    @staticmethod
    def certain(hyperparameters: Hyperparameters, grid: Grid, like: Array) -> "HyperparameterPosterior":
        """A point mass, with moments in the shape of `like`."""
        sized = hyperparameters._replace(size=None if grid.points.size is None else 1.0)
        moments = tuple(jnp.full_like(like, measure) for measure in measures_of(sized))
        one = jnp.ones_like(like[0])
        return HyperparameterPosterior(moments, along_grid(grid.prior, one) * one, 0 * one, one)

    def usual(self) -> Hyperparameters:
        """The values that match E[a] and E[b], which are used for the path's posterior mean."""
        return _from_moments(*self.moments[:2], *self.moments[4:])

    def spread(self) -> Hyperparameters:
        """The values that match E[a] and E[b^2], which are used for the path's posterior variance."""
        return _from_moments(self.moments[0], jnp.sqrt(self.moments[3]), *self.moments[4:])

    def quicker(self) -> Hyperparameters:
        """`usual`, with the log of a higher by one posterior standard deviation."""
        rate, walk, squared, _, *size = self.moments
        variance = jnp.maximum(log(squared / rate**2), jnp.finfo(rate.dtype).eps ** 0.5)
        return _from_moments(rate * jnp.exp(jnp.sqrt(variance)), walk, *size)


@in_one_piece
def _from_moments(of_rate: Array, of_walk: Array, of_size: Array | None = None) -> Hyperparameters:
    """A size is raised as far as is needed to hold the walk."""
    rate = jnp.exp(log(of_rate if of_size is None else of_rate / of_size) / _OF_RATE)
    walk = of_walk ** round(1 / _OF_WALK) / rate
    if of_size is None:
        return once(Hyperparameters(rate, jnp.minimum(walk, 1)))
    variance = jnp.maximum(of_size ** round(2 / _OF_SIZE), walk)
    return once(Hyperparameters(rate, walk / variance, jnp.sqrt(variance)))


def along_grid(values: Floats, series: Array) -> Array:
    """A value for each point of the grid, along an axis in front of those of the series."""
    return jnp.asarray(values, series.dtype).reshape(-1, *[1] * series.ndim)


def likelier(prior: Values, likelihood: Values, counts: Values, usual: Floats, steps: int) -> Values:
    """Learn a prior over a grid from many series, by steps of the EM algorithm for a mixture's weights.

    `likelihood` is shaped (series, grid), and `counts` weights its rows. Some of the `usual` prior is kept,
    so that a series may still do what no other has done.
    """
    kept = namespace(prior, counts).maximum(1, _LEAST_KEPT * counts.sum()) * usual
    for _ in range(steps):
        prior = prior * ((counts / (likelihood @ prior)) @ likelihood) + kept
        prior /= prior.sum()
    return prior
