"""The prior on a smooth path, and exact Gaussian inference under it in linear time.

The path is a Matérn-3/2 process around 0: for dates d apart and u = d / timescale, the covariance is
AMPLITUDE^2 (1 + u) e^-u. With its slope it is Markov, so its precision is banded, and a Kalman filter
factorises it for any spacing of dates. That filter is the only recursion here. The Newton step and the
Laplace variances are derivatives of the evidence that it gives.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.compiling import scan

AMPLITUDE = 2.0
"""The path's standard deviation in log odds: wide enough for any epidemic, yet proper."""


class Expansion(NamedTuple):
    """Each date's log-likelihood near `around`: slope * d - curvature * d^2 / 2, for a move d.

    A date without data has zero slope and curvature.
    """

    around: Array
    slope: Array
    curvature: Array


class Gaussian(NamedTuple):
    mean: Values
    variance: Values


def correlation(u: Array) -> Array:
    """Between dates u timescales apart."""
    return (1 + u) * jnp.exp(-u)


def forecast(gaps: Array, timescale: Array, data: Expansion) -> Gaussian:
    """The law of the path at each date, given the dates before it. `gaps` are days since the last date.

    The state is the path and the process that drives it. Its covariance is carried as the part of the
    stationary one, AMPLITUDE^2 [[1, 1], [1, 2]], that the data explain, as that part simply decays.
    """

    def advance(state: tuple[Array, ...], date: tuple[Array, Array, Expansion]) -> tuple[tuple, Gaussian]:
        level, drive, on_level, on_both, on_drive = state
        u, decay, (around, slope, curvature) = date
        level, drive = decay * (level + u * drive), decay * drive
        on_level = decay**2 * (on_level + u * (2 * on_both + u * on_drive))
        on_both, on_drive = decay**2 * (on_both + u * on_drive), decay**2 * on_drive

        variance, covariance = AMPLITUDE**2 - on_level, AMPLITUDE**2 - on_both
        shrink = 1 / (1 + curvature * variance)
        pull, gain = shrink * (slope - curvature * (level - around)), shrink * curvature
        return (
            level + pull * variance,
            drive + pull * covariance,
            on_level + gain * variance**2,
            on_both + gain * variance * covariance,
            on_drive + gain * covariance**2,
        ), Gaussian(level, variance)

    u = gaps / timescale
    return scan(advance, (jnp.zeros(()),) * 5, (u, jnp.exp(-u), data))


def log_evidence(expected: Gaussian, data: Expansion) -> Array:
    """The log of the prior mean of exp(expansion), given the `forecast` made from the same data."""
    move = expected.mean - data.around
    slope = data.slope - data.curvature * move
    spread = 1 + data.curvature * expected.variance
    return jnp.sum(move * (data.slope + slope) + slope**2 * expected.variance / spread - jnp.log(spread)) / 2


def posterior_move(gaps: Array, timescale: Array, data: Expansion) -> Array:
    """The posterior mean of the path less `around`, which is the Newton step."""
    return jax.grad(_evidence)(data.slope, data.curvature, data.around, gaps, timescale)


def posterior(gaps: Array, timescale: Array, data: Expansion) -> Gaussian:
    """The law of the path at each date, given all dates."""
    move, by_curvature = jax.grad(_evidence, (0, 1))(data.slope, data.curvature, data.around, gaps, timescale)
    return Gaussian(data.around + move, -2 * by_curvature - move**2)


def _evidence(slope: Array, curvature: Array, around: Array, gaps: Array, timescale: Array) -> Array:
    """For a move d, its derivatives in slope and curvature are the posterior means of d and -d^2 / 2."""
    data = Expansion(around, slope, curvature)
    return log_evidence(forecast(gaps, timescale, data), data)
