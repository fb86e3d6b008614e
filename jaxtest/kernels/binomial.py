"""The binomial law in Loader's saddle-point form, which keeps its digits at any number of tests."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import digamma, gammaln

_STIRLING_SERIES = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_ATANH_SERIES = tuple(1 / power for power in range(19, 1, -2))


def _stirling_remainder(count: Array) -> Array:
    """log(n!) - (n log n - n), which is 0 at n = 0."""
    small, large = jnp.minimum(count, 15.0), jnp.maximum(count, 15.0)
    direct = gammaln(small + 1) - small * jnp.log(jnp.where(small > 0, small, 1.0)) + small
    series = jnp.polyval(jnp.array(_STIRLING_SERIES), large**-2) / large
    return jnp.where(count < 15, direct, 0.5 * jnp.log(2 * math.pi * large) + series)


def _poisson_misfit(count: Array, mean: Array) -> Array:
    """n log(n / mean) + mean - n, by a series where those terms cancel."""
    gap = (count - mean) / (count + mean)
    series = gap * (count - mean) + 2 * count * gap**3 * jnp.polyval(jnp.array(_ATANH_SERIES), gap**2)
    direct = count * jnp.log(count / mean) + mean - count
    return jnp.where(count == 0, mean, jnp.where(jnp.abs(gap) < 0.1, series, direct))


@jax.custom_jvp
def log_binomial(positives: Array, negatives: Array, positive: Array, negative: Array) -> Array:
    """log P of the two counts, where `positive` and `negative` are their chances and sum to 1."""
    tests = positives + negatives
    arrangements = (
        _stirling_remainder(tests) - _stirling_remainder(positives) - _stirling_remainder(negatives)
    )
    misfit = _poisson_misfit(positives, tests * positive) + _poisson_misfit(negatives, tests * negative)
    return arrangements - misfit


def _log_binomial_jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """Differentiate the plain form q log p + r log(1 - p), where an empty count drops its term."""
    value = log_binomial(*primals)
    change = jnp.zeros_like(value)
    tests = primals[0] + primals[1]
    for count, chance, d_count, d_chance in (primals[::2] + tangents[::2], primals[1::2] + tangents[1::2]):
        if not isinstance(d_chance, SymbolicZero):
            change += count / jnp.where(count == 0, 1.0, chance) * d_chance
        if not isinstance(d_count, SymbolicZero):
            change += (digamma(tests + 1) - digamma(count + 1) + jnp.log(chance)) * d_count
    return value, change


log_binomial.defjvp(_log_binomial_jvp, symbolic_zeros=True)


def half_deviance(positives: Array, negatives: Array, positive: Array, negative: Array) -> Array:
    """How far the log-likelihood is below its maximum: all that a fit needs, at a fraction of the cost.

    The absolute error is about 1e-16 times the number of tests.
    """
    tests = positives + negatives

    def term(count: Array, chance: Array) -> Array:
        seen = count > 0
        return -count * jnp.log(jnp.where(seen, chance, 1.0) * jnp.where(seen, tests / count, 1.0))

    return term(positives, positive) + term(negatives, negative)
