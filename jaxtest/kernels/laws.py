"""The parts from which the paper builds its model, each on its own."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtest.errors import check_choice
from jaxtest.kernels.arguments import as_float64, is_rate, is_whole, nan_unless, testing
from jaxtest.kernels.binomial_sum import Binomials, binomial_sum_chance
from jaxtest.kernels.chance import Chance
from jaxtest.kernels.gaussian import log_gaussian, through_errors
from jaxtest.kernels.positivity import Assumptions, reweigh
from jaxtest.runtime.blocks import in_blocks
from jaxtest.runtime.precision import in_float64

_LEAST_VARIANCE = 9.0


@in_float64
def prevalence_for(test: str, susceptible: ArrayLike, infected: ArrayLike, recovered: ArrayLike) -> Array:
    """The prevalence that a perfect viral or antibody test would find (equation 3.2).

    A viral test finds the infected. An antibody test finds the recovered as well.

    Args:
        test: `"viral"` or `"antibody"`.
        susceptible: The number of people who have never been infected.
        infected: The number who are infected now.
        recovered: The number who have recovered.

    Returns:
        The proportion of all three groups together that the test would find.

    Examples:
        >>> float(prevalence_for("antibody", 700, 100, 200))
        0.3
    """
    check_choice("test", test, ("viral", "antibody"))
    well, sick, past = as_float64(susceptible, infected, recovered)
    share = (sick + past * (test == "antibody")) / (well + sick + past)
    return nan_unless((well >= 0) & (sick >= 0) & (past >= 0), share)


@in_float64
def bias_function(prevalence: ArrayLike, bias: ArrayLike) -> Array:
    """The factor by which testing bias multiplies the prevalence among the tested (equation 3.9).

    It is about `exp(bias)` at a low prevalence, and nears 1 as the prevalence rises.

    Args:
        prevalence: The proportion of the population that is infected.
        bias: The log odds ratio of being tested, infected against uninfected. A random sample has 0.

    Returns:
        The proportion of the tested who are infected, divided by `prevalence`.
    """
    share, log_ratio = as_float64(prevalence, bias)
    up, down = reweigh(1.0, 1.0, log_ratio)
    # Each form is 0 / 0 at one end.
    rare, tested = share < 0.5, reweigh(share, 1 - share, log_ratio)[0]
    ratio = jnp.where(rare, up, tested) / jnp.where(rare, share * up + (1 - share) * down, share)
    return nan_unless(is_rate(share), ratio)


@in_float64
def log_error_law(
    positives: ArrayLike,
    tests: ArrayLike,
    infected: ArrayLike,
    *,
    fpr: ArrayLike,
    fnr: ArrayLike,
    method: str = "exact",
) -> Array:
    """The log probability of a count of positives, when the number infected among the tested is known.

    Test errors are then the only source of chance. The positives are the sum of two binomial counts, the
    true positives and the false positives.

    Args:
        positives: The number of tests that read positive.
        tests: The number of tests.
        infected: The whole number of the tested people who are infected.
        fpr: The false-positive rate, which is `1 - specificity`.
        fnr: The false-negative rate, which is `1 - sensitivity`.
        method: `"exact"` (equation 3.17), or `"gaussian"` for its normal approximation (equation 3.19).

    Returns:
        An array of `log P(positives)`. It is -inf for an impossible count, and NaN for an invalid parameter.
    """
    check_choice("method", method, ("exact", "gaussian"))
    count, total, sick, *rates = as_float64(positives, tests, infected, fpr, fnr)
    if method == "exact":
        value = error_chance(count, total, sick, *rates).log()
    else:
        value = log_gaussian(count, *through_errors(total, sick, jnp.zeros(()), Assumptions(0.0, *rates)))
    valid = (sick >= 0) & (sick <= total) & is_whole(sick) & is_whole(total)
    valid &= is_rate(rates[0]) & is_rate(rates[1]) & ~jnp.isnan(count)
    return nan_unless(valid, jnp.where((count < 0) | (count > total), -jnp.inf, value))


@jax.jit
def error_chance(positives: Array, tests: Array, infected: Array, fpr: Array, fnr: Array) -> Chance:
    """The exact `log_error_law` as a `Chance`, so that it can be a term of a sum."""

    def kernel(positives: Array, tests: Array, infected: Array, fpr: Array, fnr: Array) -> Chance:
        results = Binomials.of((infected, 1 - fnr, fnr), (tests - infected, fpr, 1 - fpr))
        return binomial_sum_chance(positives, results).only(is_whole(positives))

    return in_blocks(kernel, *jax.lax.stop_gradient((positives, tests, infected)), fpr, fnr)


class GaussianRules(NamedTuple):
    """Whether each binomial that the Gaussian replaces has a variance above 9."""

    sampling: Array
    false_negatives: Array
    false_positives: Array
    all: Array


@in_float64
def gaussian_rules(
    tests: ArrayLike,
    prevalence: ArrayLike,
    *,
    bias: ArrayLike = 0.0,
    fpr: ArrayLike = 0.0,
    fnr: ArrayLike = 0.0,
) -> GaussianRules:
    """Check the conditions that Böttcher, D'Orsogna and Chou give for their Gaussian approximation.

    The Gaussian replaces three binomial distributions, and each should have a variance above 9. An error
    rate of exactly 0 leaves no binomial to replace, and passes. The paper's last condition, that each rate
    be well above `2 / (tests + 2)`, follows from these. The conditions say nothing of sampling without
    replacement, where the Gaussian can be far off although they hold.

    Args:
        tests: The number of tests.
        prevalence: The proportion of the population that is infected.
        bias: The log odds ratio of being tested, infected against uninfected. A random sample has 0.
        fpr: The false-positive rate, which is `1 - specificity`.
        fnr: The false-negative rate, which is `1 - sensitivity`.

    Returns:
        A named tuple of boolean arrays. `sampling`, `false_negatives` and `false_positives` say whether each
            binomial passes, and `all` says whether all three do.

    Examples:
        >>> bool(gaussian_rules(1000, 0.03, fpr=0.05).all), bool(gaussian_rules(1000, 0.03, fnr=0.2).all)
        (True, False)
    """
    total, share, assumed, _ = testing(tests, prevalence, bias, fpr, fnr, None, None).checked()
    infected, uninfected = reweigh(share, 1 - share, assumed.bias)
    sampling, negatives, positives = jnp.broadcast_arrays(
        total * infected * uninfected > _LEAST_VARIANCE,
        (total * infected * assumed.fnr * (1 - assumed.fnr) > _LEAST_VARIANCE) | (assumed.fnr == 0),
        (total * uninfected * assumed.fpr * (1 - assumed.fpr) > _LEAST_VARIANCE) | (assumed.fpr == 0),
    )
    return GaussianRules(sampling, negatives, positives, sampling & negatives & positives)
