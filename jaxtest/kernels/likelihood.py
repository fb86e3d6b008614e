"""The likelihood of a count of positives."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtest.kernels.binomial import log_binomial
from jaxtest.kernels.gaussian import log_gaussian
from jaxtest.kernels.positivity import Assumptions, apparent
from jaxtest.kernels.precision import in_float64

METHODS = ("exact", "gaussian")


@in_float64
def log_likelihood(
    positives: ArrayLike,
    tests: ArrayLike,
    prevalence: ArrayLike,
    *,
    bias: ArrayLike = 0.0,
    fpr: ArrayLike = 0.0,
    fnr: ArrayLike = 0.0,
    method: str = "exact",
) -> Array:
    """log P(positives | tests), sampling with replacement. All arguments broadcast.

    With m = sigmoid(logit(prevalence) + bias), the positives are binomial with chance
    m (1 - fnr) + (1 - m) fpr. `method="gaussian"` is the normal law of the same mean and variance.

    The result is float64. It is -inf for an impossible count, and NaN for negative tests or a rate
    outside [0, 1]. Fractional counts follow the gamma function.

    >>> round(float(log_likelihood(30, 1000, 0.02, bias=0.5, fpr=0.005, fnr=0.2)), 6)
    -2.620115
    """
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    positives, tests, prevalence, bias, fpr, fnr = (
        jnp.asarray(value, jnp.float64) for value in (positives, tests, prevalence, bias, fpr, fnr)
    )
    return _log_likelihood(positives, tests, prevalence, Assumptions(bias, fpr, fnr), method)


@functools.partial(jax.jit, static_argnames="method")
def _log_likelihood(
    positives: Array, tests: Array, prevalence: Array, assumed: Assumptions, method: str
) -> Array:
    positive, negative = apparent(prevalence, 1 - prevalence, assumed)
    if method == "exact":
        value = log_binomial(positives, tests - positives, positive, negative)
    else:
        value = log_gaussian(positives, tests * positive, tests * positive * negative)
    value = jnp.where((positives < 0) | (positives > tests), -jnp.inf, value)
    valid = (tests >= 0) & _is_rate(prevalence) & _is_rate(assumed.fpr) & _is_rate(assumed.fnr)
    # A product, so that the derivatives outside the domain are NaN too.
    return value * jnp.where(valid, 1.0, jnp.nan)


def _is_rate(value: Array) -> Array:
    return (value >= 0) & (value <= 1)
