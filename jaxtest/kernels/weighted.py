"""The likelihood as the paper writes it: a sum over the infected among the tested, under any weight."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtest.kernels.arguments import Testing, as_float64, is_whole, nan_unless, testing
from jaxtest.kernels.binomial import binomial_chance
from jaxtest.kernels.chance import Chance
from jaxtest.kernels.finite import SMOOTH_VARIANCES, infected_count
from jaxtest.kernels.interpolation import between_counts, counts_around
from jaxtest.kernels.laws import error_chance
from jaxtest.kernels.likelihood import split_bias
from jaxtest.runtime.precision import in_float64

_MOST_LITERAL_TESTS = 5_000


@in_float64
def log_likelihood_weighted(
    positives: ArrayLike,
    tests: int,
    prevalence: ArrayLike,
    log_weight: ArrayLike | Callable[[Array], Array],
    *,
    fpr: ArrayLike = 0.0,
    fnr: ArrayLike = 0.0,
    population: ArrayLike | None = None,
) -> Array:
    """The log-likelihood under any form of testing bias (equations 3.3 and 3.12).

    A sample that holds k infected people is `K(k)` times as likely as it would be without bias. The usual
    bias b is the case `log K(k) = b * k`. The cost is proportional to the number of tests.

    Args:
        positives: The number of tests that read positive.
        tests: The number of tests, as one Python integer.
        prevalence: The proportion of the population that is infected.
        log_weight: `log K(k)` for k = 0, 1, ..., `tests`, along a last axis, or a function that gives it.
        fpr: The false-positive rate, which is `1 - specificity`.
        fnr: The false-negative rate, which is `1 - sensitivity`.
        population: The number of people who could be tested. Giving it means that nobody is tested twice.

    Returns:
        An array of `log P(positives)`, as from `log_likelihood`.
    """
    law, infected = testing(tests, prevalence, 0.0, fpr, fnr, population, None), jnp.arange(tests + 1.0)
    count, weights = as_float64(positives, log_weight(infected) if callable(log_weight) else log_weight)
    rates = law.assumed.fpr[..., None], law.assumed.fnr[..., None]
    return _log_mixture(count, law, weights, error_chance(count[..., None], law.tests, infected, *rates))


@in_float64
def log_likelihood_literal(
    positives: int,
    tests: int,
    prevalence: float,
    *,
    bias: float = 0.0,
    fpr: float = 0.0,
    fnr: float = 0.0,
    population: int | None = None,
) -> Array:
    """One value of `log_likelihood`, by the double sum as the paper writes it (equations 3.17 and 3.18).

    It is slow, and is meant for checking. Every argument is a single number.

    Args:
        positives: The number of tests that read positive.
        tests: The number of tests, which is 5,000 at most.
        prevalence: The proportion of the population that is infected.
        bias: The log odds ratio of being tested, infected against uninfected. A random sample has 0.
        fpr: The false-positive rate, which is `1 - specificity`.
        fnr: The false-negative rate, which is `1 - sensitivity`.
        population: The number of people who could be tested. Giving it means that nobody is tested twice.

    Returns:
        The value of `log P(positives)`.
    """
    if tests > _MOST_LITERAL_TESTS:
        raise ValueError(f"The double sum is for {_MOST_LITERAL_TESTS:,} tests at most. Use log_likelihood.")
    law = testing(tests, prevalence, bias, fpr, fnr, population, None)
    return _log_double_sum(*as_float64(positives), law, jnp.arange(tests + 1.0))


@jax.jit
def _log_double_sum(positives: Array, law: Testing, infected: Array) -> Array:
    positives, found, (_, fpr, fnr, _) = jax.lax.stop_gradient(positives), infected[:, None], law.assumed
    true = binomial_chance(found, infected - found, 1 - fnr, fnr)
    false = binomial_chance(positives - found, infected[::-1] - (positives - found), fpr, 1 - fpr)
    bias, cost = split_bias(positives, law)
    errors = true.times(false).sum(0).only(is_whole(positives))
    return _log_mixture(positives, law, bias * infected, errors) - cost


@jax.jit
def _log_mixture(positives: Array, law: Testing, log_weight: Array, errors: Chance) -> Array:
    """`errors` is the chance of the positives at each number of infected tested, along the last axis."""
    tests, prevalence, _, population = law.with_whole_counts().checked()
    valid = ~jnp.isnan(positives + tests + prevalence)
    sick = jnp.arange(errors.factor.shape[-1], dtype=float)

    def mixture(unbiased: Chance) -> Chance:
        chosen = unbiased.times(Chance.from_log(log_weight))
        return chosen.times(errors).sum(-1).over(chosen.sum(-1).log_scale)

    if population is None:
        share = prevalence[..., None]
        return nan_unless(valid, mixture(binomial_chance(sick, tests - sick, share, 1 - share)).log())

    shape = jnp.broadcast_shapes(valid.shape, log_weight.shape[:-1])
    infected = jnp.broadcast_to(infected_count(prevalence, population), shape)
    population = jnp.broadcast_to(population, shape)
    # A smooth law is taken at the fractional count itself, and the cubic through equal values is that value.
    counts = jnp.where(_is_smooth(tests, infected, population), infected, counts_around(infected, population))
    chances = mixture(_hypergeometric(sick, tests, counts[..., None], population[..., None]))
    return nan_unless(valid, between_counts(chances, infected, population).log())


def _is_smooth(tests: Array, infected: Array, population: Array) -> Array:
    """Whether the untested have the variance of a smooth law, whichever sample the weight favours."""
    left = jnp.floor(infected)
    fewest, untested = jnp.minimum(left, population - left - 1) - tests, population - tests
    return fewest * (untested - fewest) > SMOOTH_VARIANCES[1] * untested


def _hypergeometric(sick: Array, tests: Array, infected: Array, population: Array) -> Chance:
    """In proportion to C(I, k) C(N - I, Q - k): the chance of that sample if each person tosses a coin."""
    tested = (tests + 0.5) / (population + 1)
    coin, well = (tested, 1 - tested), tests - sick
    among_infected = binomial_chance(sick, infected - sick, *coin)
    return among_infected.times(binomial_chance(well, population - infected - well, *coin))
