"""Each report on its own, with replacement: the closed-form estimate and its likelihood interval."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.fitting.curves.observations import OfPositivity
from jaxtest.fitting.estimate import Estimate, Interval, correct_interval
from jaxtest.fitting.solver import Quadratic, Solution, minimise
from jaxtest.kernels.positivity import Assumptions
from jaxtest.runtime.compiling import sharded


class Pointwise(NamedTuple):
    estimate: Estimate
    status: Array
    log_odds: Interval
    """Of reading positive."""


@sharded
@jax.vmap
def fit_reports(positives: Array, negatives: Array, assumed: Assumptions, z: Array) -> Pointwise:
    """The prevalences in [0, 1] whose log-likelihood is within z^2 / 2 of the best of them.

    Below the FPR the best is 0, and the interval still has a width. The counts contradict the FPR when
    that best is itself more than z^2 / 2 below an unconstrained one.
    """
    counts, mirrored = OfPositivity(positives, negatives), OfPositivity(negatives, positives)
    unconstrained = jnp.log(positives) - jnp.log(negatives)
    best = jnp.clip(
        unconstrained, jax.scipy.special.logit(assumed.fpr), -jax.scipy.special.logit(assumed.fnr)
    )
    lower, upper = _upper_limit(mirrored, -best, z), _upper_limit(counts, best, z)

    log_odds = Interval(unconstrained, -lower.params, upper.params)
    estimate = correct_interval(log_odds, assumed)
    contradicted = counts.half_deviance(best) > z**2 / 2
    below, above = estimate.below_fpr, estimate.above_sensitivity
    estimate = estimate._replace(
        below_fpr=below._replace(upper=below.point & contradicted),
        above_sensitivity=above._replace(lower=above.point & contradicted),
    )
    return Pointwise(estimate, jnp.maximum(lower.status, upper.status), log_odds)


def _upper_limit(counts: OfPositivity, best: Array, z: Array) -> Solution:
    """The log odds above `best` where the half deviance has grown by z^2 / 2, by Gauss-Newton."""
    positives, negatives = counts
    target = counts.half_deviance(best) + z**2 / 2

    def quadratic(log_odds: Array) -> Quadratic:
        half_deviance, slope = jax.value_and_grad(counts.half_deviance)(log_odds)
        return Quadratic(
            (half_deviance - target) ** 2 / 2,
            (half_deviance - target) * slope,
            (target - half_deviance) / slope,
        )

    # Without negatives the likelihood rises all the way to a prevalence of 1.
    bounded = negatives > 0
    guess = jnp.log((positives + z**2 / 2) / negatives) + z * jnp.sqrt(1 / (positives + 1) + 1 / negatives)
    start = jnp.where(bounded, jnp.maximum(guess, best), jnp.inf)
    return minimise(
        lambda log_odds: quadratic(log_odds).value, quadratic, start, tolerance=1e-9, active=bounded
    )
