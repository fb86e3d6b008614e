"""The grid of a path's hyperparameters, their discrete prior on it, and a summary of their posterior."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Floats
from jaxtest.fitting.curves.prior import Hyperparameters
from jaxtest.kernels.elementary import log
from jaxtest.runtime.loops import in_one_piece, once

_USUAL_TIMESCALE, _SPREAD = 90.0, 2.0  # of a log-normal distribution
_FAMILIES = (  # the roughness, its prior probability, and its timescales in days
    (0.0, 0.28, np.append(7 * 1.75 ** np.arange(9), [1_500, 5_000, 30_000])),
    (0.1, 0.15, 12 * 2.0 ** np.arange(5)),
    (0.85, 0.57, 12 * 2.5 ** np.arange(7)),
)
# The degrees of freedom of a path grow as about these powers of its rate and of its walk's variance.
_OF_RATE, _OF_WALK = 0.75, 0.5


def _log_normal(timescales: Floats) -> Floats:
    logs = np.log(timescales / _USUAL_TIMESCALE)
    chances = np.gradient(logs) * np.exp(-((logs / _SPREAD) ** 2) / 2)
    return chances / chances.sum()


GRID = Hyperparameters(
    np.concatenate([1 / timescales for *_, timescales in _FAMILIES]),
    np.concatenate([np.full(len(timescales), roughness) for roughness, _, timescales in _FAMILIES]),
)
PRIOR = np.concatenate([chance * _log_normal(timescales) for _, chance, timescales in _FAMILIES])
"""The prior probability of each point of the grid."""
SMOOTH = PRIOR * (GRID.roughness == 0) / _FAMILIES[0][1]
"""The same for a path that takes no random walk."""


def measures_of(hyperparameters: Hyperparameters) -> Floats:
    """(a, b, a^2, b^2) along a new first axis, for a = rate^0.75 and b = (rate * roughness)^0.5."""
    both = np.array(
        [hyperparameters.rate**_OF_RATE, (hyperparameters.rate * hyperparameters.roughness) ** _OF_WALK]
    )
    return np.concatenate([both, both**2])


class HyperparameterPosterior(NamedTuple):
    """The posterior of the hyperparameters, summarised by moments.

    A path's degrees of freedom are nearly linear in a and b of `measures_of`. So one smoother at matched
    moments approximates the mixture of smoothers over the whole grid.
    """

    moments: tuple[Array, ...]
    """E[a], E[b], E[a^2] and E[b^2], each shaped (date, *series)."""
    draws: Array
    """The expected number of switches to each point of the grid, shaped (grid, *series)."""
    log_evidence: Array
    dispersion_ratio: Array
    """The posterior mean of the overdispersion's variance, over the variance that was given."""

    @staticmethod
    def certain(hyperparameters: Hyperparameters, like: Array) -> "HyperparameterPosterior":
        """A point mass, with moments in the shape of `like`."""
        moments = tuple(jnp.full_like(like, measure) for measure in measures_of(hyperparameters))
        one = jnp.ones_like(like[0])
        return HyperparameterPosterior(
            moments, along_grid(PRIOR, one) * one, log_evidence=0 * one, dispersion_ratio=one
        )

    def usual(self) -> Hyperparameters:
        """The values that match E[a] and E[b], which are used for the path's posterior mean."""
        return _from_moments(*self.moments[:2])

    def spread(self) -> Hyperparameters:
        """The values that match E[a] and E[b^2], which are used for the path's posterior variance."""
        return _from_moments(self.moments[0], jnp.sqrt(self.moments[3]))

    def quicker(self) -> Hyperparameters:
        """`usual`, with the log of the rate higher by one posterior standard deviation."""
        rate, walk, squared, _ = self.moments
        variance = jnp.maximum(log(squared / rate**2), jnp.finfo(rate.dtype).eps ** 0.5)
        return _from_moments(rate * jnp.exp(jnp.sqrt(variance)), walk)


@in_one_piece
def _from_moments(of_rate: Array, of_walk: Array) -> Hyperparameters:
    rate = jnp.exp(log(of_rate) / _OF_RATE)
    return once(Hyperparameters(rate, jnp.minimum(of_walk ** round(1 / _OF_WALK) / rate, 1)))


def along_grid(values: Floats, series: Array) -> Array:
    """A value for each point of the grid, along an axis in front of those of the series."""
    return jnp.asarray(values, series.dtype).reshape(-1, *[1] * series.ndim)
