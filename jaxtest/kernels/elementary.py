"""Elementary functions as plain arithmetic, good to a few units in the last place of a float64.

On a CPU, XLA calls the C library for one element at a time to take a logarithm, a sine or an arctangent.
These run in the vector units. Each holds only on the domain that it states.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_ODD_RECIPROCALS = [1 / (2 * k + 1) for k in range(21)]
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(12)]
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """The sum of coefficients[k] * x^k."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _log(x: Array, x_less_1: Array) -> Array:
    """x is 2^power times a mantissa near 1, whose logarithm is 2 atanh((mantissa - 1) / (mantissa + 1))."""
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    power = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = jax.lax.bitcast_convert_type(bits - (power << 52), jnp.float64)
    ratio = jnp.where(power == 0, x_less_1, mantissa - 1) / (mantissa + 1)
    return power.astype(x.dtype) * math.log(2) + 2 * ratio * polynomial(_ODD_RECIPROCALS[:11], ratio**2)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """log(1 + x), for a finite x above -1."""
    return _log(1 + x, x)


log1p.defjvps(lambda change, _, x: change / (1 + x))


@jax.custom_jvp
def arctan2(y: Array, x: Array) -> Array:
    """The angle of (x, y) in the first quadrant, measured from the nearest multiple of 45 degrees."""
    low, high = y < (math.sqrt(2) - 1) * x, x < (math.sqrt(2) - 1) * y
    ratio = jnp.where(low, y, jnp.where(high, -x, y - x)) / jnp.where(low, x, jnp.where(high, y, y + x))
    nearest = jnp.where(low, 0.0, jnp.where(high, math.pi / 2, math.pi / 4))
    return nearest + ratio * polynomial(_ODD_RECIPROCALS, -(ratio**2))


arctan2.defjvps(
    lambda change, _, y, x: change * (x / (x**2 + y**2)),
    lambda change, _, y, x: change * (-y / (x**2 + y**2)),
)


def sin(x: Array) -> Array:
    """For x from -pi/2 to pi/2."""
    return x * polynomial(_SINE_SERIES, x**2)


@jax.custom_jvp
def cos(x: Array) -> Array:
    """For any finite x, with an absolute error of about 1e-16 (1 + |x|)."""
    return 1 - 2 * sin(x / 2 - math.pi * jnp.round(x / (2 * math.pi))) ** 2


@jax.custom_jvp
def _whole_sin(x: Array) -> Array:
    half_turns = jnp.round(x / math.pi)
    return (1 - 2 * (half_turns - 2 * jnp.floor(half_turns / 2))) * sin(x - math.pi * half_turns)


cos.defjvps(lambda change, _, x: -change * _whole_sin(x))
_whole_sin.defjvps(lambda change, _, x: change * cos(x))
