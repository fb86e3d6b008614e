"""The likelihood of a count of positives."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtest.errors import check_choice
from jaxtest.kernels.arguments import Testing, as_float64, is_whole, nan_unless, testing
from jaxtest.kernels.binomial import binomial_chance, log_binomial
from jaxtest.kernels.chance import Chance
from jaxtest.kernels.finite import chance_without_replacement, infected_count, possible_infected
from jaxtest.kernels.gaussian import gaussian_moments, log_gaussian
from jaxtest.kernels.positivity import apparent, within_reach
from jaxtest.kernels.slopes import pointwise
from jaxtest.runtime.blocks import in_blocks
from jaxtest.runtime.precision import in_float64
from jaxtest.runtime.slabs import in_slabs

METHODS = ("exact", "gaussian", "finite-gaussian")
_CHEAP_SLAB, _COSTLY_SLAB = 2**18, 2**12  # cells
_BINOMIAL_REACH = 500.0  # e^-bias is still a float, with room for a small prevalence


@in_float64
def log_likelihood(
    positives: ArrayLike,
    tests: ArrayLike,
    prevalence: ArrayLike,
    *,
    bias: ArrayLike = 0.0,
    fpr: ArrayLike = 0.0,
    fnr: ArrayLike = 0.0,
    population: ArrayLike | None = None,
    method: str = "exact",
    pool_size: ArrayLike | None = None,
) -> Array:
    """The log probability of a count of positives, allowing for test errors and testing bias.

    Without `population`, sampling is with replacement. A share `m = expit(logit(prevalence) + bias)` of the
    tested are infected, and the positives are binomial with probability `m * (1 - fnr) + (1 - m) * fpr`.
    With `population`, nobody is tested twice and `prevalence * population` people are infected. Between
    whole numbers of infected people, the value is interpolated.

    All arguments broadcast. Without replacement, the counts and the population must be whole numbers. With
    replacement, fractional counts are allowed, and follow the gamma function.

    Args:
        positives: The number of tests that read positive.
        tests: The number of tests.
        prevalence: The proportion of the population that is infected.
        bias: The log odds ratio of being tested, infected against uninfected. A random sample has 0.
        fpr: The false-positive rate, which is `1 - specificity`.
        fnr: The false-negative rate, which is `1 - sensitivity`.
        population: The number of people who could be tested. Giving it means that nobody is tested twice.
        method: `"exact"`, or an approximation. `"gaussian"` is the normal distribution with the binomial's
            mean and variance, whatever the population. `"finite-gaussian"` allows for the population.
        pool_size: The number of specimens in each test, if they are pooled. A pool is infected with
            probability `1 - (1 - m) ** pool_size`, and the error rates are those of a pool. For pools of
            several sizes, add up the values for each size. It cannot be combined with `population`.

    Returns:
        A float64 array of `log P(positives)`. It is -inf for an impossible count. It is NaN for a rate
            outside 0 to 1, a negative number of tests, or more tests than people.

    Examples:
        >>> round(float(log_likelihood(150, 1000, 0.02, bias=2.4, fpr=0.0002, fnr=0.2)), 6)
        -3.377315
        >>> exact = log_likelihood(110, 1000, 0.03, bias=1, fpr=0.05, fnr=0.1, population=10_000)
        >>> round(float(jnp.exp(exact)), 6)
        0.040701
    """
    check_choice("method", method, METHODS)
    law = testing(tests, prevalence, bias, fpr, fnr, population, pool_size)
    cells = _COSTLY_SLAB if method == "exact" and population is not None else _CHEAP_SLAB
    return in_slabs(log_chance, *as_float64(positives), law, cells=cells, method=method)


@functools.partial(jax.jit, static_argnames="method")
def log_chance(positives: Array, law: Testing, method: str = "exact") -> Array:
    """`log_likelihood` for arguments that are float64 already."""
    tests, prevalence, assumed, population = law.checked()
    if method != "exact":
        assumed = assumed._replace(sampled=None) if method == "gaussian" else assumed
        value = log_gaussian(positives, *gaussian_moments(tests, prevalence, assumed))
        return value + jnp.where((positives < 0) | (positives > tests), -jnp.inf, 0.0)
    if population is not None:
        return _log_finite(positives, law)
    one_test = law._replace(tests=1.0)
    (bias, of_positive), (_, of_negative) = (split_bias(result, one_test) for result in as_float64(1, 0))
    chances = apparent(prevalence, 1 - prevalence, assumed._replace(bias=bias))
    return log_binomial(positives, tests - positives, *chances, (of_positive, of_negative))


@pointwise
def _log_finite(positives: Array, law: Testing) -> Array:
    return in_blocks(lambda *flat: _finite_chance(*flat).log() - split_bias(*flat)[1], positives, law)


def chance(positives: Array, law: Testing) -> Array:
    """The exact likelihood itself, for whole counts. Unlike its logarithm, it has a slope where it is 0."""
    if law.population is None:
        tests, prevalence, assumed, _ = law.with_whole_counts().checked()
        value = binomial_chance(positives, tests - positives, *apparent(prevalence, 1 - prevalence, assumed))
        return nan_unless(~jnp.isnan(positives + tests + prevalence + assumed.bias), value.value())
    value = in_blocks(lambda *flat: _finite_chance(*flat).value(), positives, law)
    # The slopes stay: an error rate that leaves 0 gives the count without that cost.
    fixed, cost = jax.lax.stop_gradient((value, split_bias(positives, law)[1]))
    return fixed * jnp.exp(-cost) + (value - fixed)


def split_bias(positives: Array, law: Testing) -> tuple[Array, Array]:
    """The part of the bias that the arithmetic can hold, and what the rest takes from log P.

    So large a bias has filled the sample with the people it favours, and more changes nothing. But an error
    rate of 0 can show that some were passed over, and each of those costs the rest of the bias.
    """
    tests, prevalence, assumed, population = law
    if population is None:
        bias = within_reach(assumed.bias, _BINOMIAL_REACH)
        sick, well = tests * (prevalence > 0), tests * (prevalence < 1)
    else:
        bias, infected = within_reach(assumed.bias), infected_count(prevalence, population)
        sick, well = (jnp.minimum(tests, jnp.floor(people)) for people in (infected, population - infected))
    fewest, most = possible_infected(positives, tests, tests, assumed)
    passed_over = jax.lax.stop_gradient(jnp.where(bias > 0, sick - most, well - (tests - fewest)))
    return bias, jnp.where(passed_over > 0, passed_over * jnp.abs(assumed.bias - bias), 0.0)


def _finite_chance(positives: Array, law: Testing) -> Chance:
    tests, prevalence, assumed, population = law.with_whole_counts().checked()
    possible = (positives >= 0) & (positives <= tests) & is_whole(positives)
    count = jax.lax.stop_gradient(jnp.where(possible, positives, 0.0))
    infected = infected_count(prevalence, population)
    log_scale, factor = chance_without_replacement(count, tests, infected, population, assumed).only(possible)
    return Chance(nan_unless(~jnp.isnan(positives + infected + assumed.bias), log_scale), factor)
