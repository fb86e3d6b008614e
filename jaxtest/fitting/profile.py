"""Likelihood-ratio intervals for single reports, under the Gaussian approximation or without replacement."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxtest.fitting.estimate import Interval
from jaxtest.kernels.arguments import Testing
from jaxtest.kernels.bisection import first_count
from jaxtest.kernels.finite import log_without_replacement, possible_infected
from jaxtest.kernels.gaussian import gaussian_moments
from jaxtest.kernels.positivity import corrected
from jaxtest.runtime.blocks import in_blocks
from jaxtest.runtime.compiling import sharded

_STEPS = 2.0**50  # the Gaussian's limits are found among this many prevalences


def gaussian_half_deviance(positives: Array, testing: Testing) -> Array:
    """Half the squared standard score. It is least at the estimate 4.3, and its limits are Wilson's."""
    mean, variance = gaussian_moments(testing.tests, testing.prevalence, testing.assumed)
    return (positives - mean) ** 2 / (2 * variance + 1e-9)


def moment_estimate(positives: Array, testing: Testing) -> Array:
    """The prevalence at which the Gaussian's mean is the count."""
    return corrected(positives / testing.tests, (testing.tests - positives) / testing.tests, testing.assumed)[
        0
    ]


@sharded
def fit_gaussian(positives: Array, testing: Testing, z: Array) -> Interval:
    """The estimate and limits of each report. `testing.prevalence` is not read."""
    testing = testing.checked()
    best = moment_estimate(positives, testing)

    def objective(steps: Array) -> Array:
        return gaussian_half_deviance(positives, testing._replace(prevalence=steps / _STEPS))

    ends = jnp.zeros_like(best), jnp.full_like(best, _STEPS)
    return Interval(best, *(_limits(objective, jnp.round(best * _STEPS), ends, z) / _STEPS))


@sharded
def fit_without_replacement(positives: Array, testing: Testing, z: Array) -> Interval:
    """The same under the exact distribution, over the whole numbers of infected that could give the counts.

    The likelihood has a corner at every count, on which Newton steps stall. Halving never fails.
    """
    tests, _, assumed, population = testing
    fewest, most = possible_infected(positives, tests, population, assumed)

    def objective(infected: Array) -> Array:
        return -in_blocks(log_without_replacement, positives, tests, infected, population, assumed)

    best = first_count(
        lambda count: jnp.less_equal(*objective(jnp.stack([count, count + 1]))), fewest - 1, most
    )
    return Interval(best / population, *(_limits(objective, best, (fewest, most), z) / population))


def _limits(objective: Callable[[Array], Array], best: Array, ends: tuple[Array, Array], z: Array) -> Array:
    """The first and the last whole number whose objective is within z^2 / 2 of the best."""
    outward, highest = jnp.array([[-1.0], [1.0]]), objective(jnp.stack([best, best])) + z**2 / 2
    room = jnp.abs(jnp.stack(ends) - best)
    beyond = first_count(lambda distance: objective(best + outward * distance) > highest, 0 * room, room + 1)
    return best + outward * (beyond - 1)
