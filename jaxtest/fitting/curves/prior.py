"""The prior on a path: a smooth process plus a random walk, which both revert to 0.

The state is the path's level x and its growth g. At a rate r, which is one over the timescale,

    dx = g dt + sqrt(roughness * 4r / 5) dW
    dg = -(2r g + r^2 x) dt + sqrt((1 - roughness) * 4r^3) dV

so the level has variance 1, and `roughness` is the walk's share of it. A `size` multiplies both shocks.
Without the walk this is the Matérn-3/2 process. The state is Markov, so the dates may have any spacing and
the hyperparameters may change over time.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxtest.arrays import Values
from jaxtest.kernels.elementary import polynomial
from jaxtest.runtime.loops import once

AMPLITUDE = 2.0
"""The path's standard deviation in log odds: wide enough for any epidemic, yet proper."""
_FORGOTTEN = 50.0  # timescales after which nothing of a state is left
_AGES = 1e7  # days in which even the slowest path is forgotten
_TAIL_SERIES = (1 / 3, 1 / 12, 1 / 60, 1 / 360, 1 / 2520)


class Hyperparameters(NamedTuple):
    rate: Values
    """One over the timescale."""
    roughness: Values
    """The random walk's share of the variance, from 0 to 1."""
    size: Values = None
    """The standard deviation of the level, over `AMPLITUDE`. None is 1."""

    @property
    def smallness(self) -> Values:
        """About 1 for a departure from shared curves, and 0 for a path of full size."""
        return jnp.maximum(1 - self.size**2, 0)

    def stretch(self, volatility: Array) -> Array:
        """The factor on the size under a `Series.volatility`, which applies to departures alone."""
        return 1 + (volatility - 1) * self.smallness


class Step(NamedTuple):
    """The transition z' = F z + N(0, Q) from one date to the next: F by rows, then Q's upper triangle."""

    level_by_level: Array
    level_by_growth: Array
    growth_by_level: Array
    growth_by_growth: Array
    level_variance: Array
    covariance: Array
    growth_variance: Array


def spans_of(times: Array) -> Array:
    """The time since the date before. The first date has no past."""
    return jnp.diff(times, axis=0, prepend=times[:1] - _AGES)


def step_of(span: Array, hyperparameters: Hyperparameters) -> Step:
    """The exact discretisation of the process over `span`. The arguments broadcast together.

    Q is a weighted sum of the probabilities that a Poisson count of mean 2 r span is 1, 2, and 3 or more.
    """
    rate, roughness, size = hyperparameters
    u = jnp.minimum(rate * span, _FORGOTTEN)
    x, decay = 2 * u, jnp.exp(-u)
    one = decay**2 * x
    two = one * u
    # A series keeps the digits of the last at small x, which float32 needs.
    small = x < jnp.finfo(x.dtype).eps ** (1 / 8)
    three = once(jnp.where(small, two * x * polynomial(_TAIL_SERIES, x), 1 - decay**2 - one - two))
    walk, variance = roughness / 5, 1.0 if size is None else size**2
    return Step(
        decay * (1 + u),
        decay * span,
        -decay * u * rate,
        decay * (1 - u),
        variance * (three + walk * (4 * two + 2 * one)),
        variance * rate * (two - walk * (6 * two + 2 * three)),
        variance * rate**2 * ((1 - roughness) * (three + 2 * one) + walk * three),
    )
