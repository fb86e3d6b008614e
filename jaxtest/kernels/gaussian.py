"""The Gaussian approximation to the law of the positives."""

import math

import jax.numpy as jnp
from jax import Array


def log_gaussian(count: Array, mean: Array, variance: Array) -> Array:
    """The normal log-density. Without variance the law is a point mass: 0 at the mean, else -inf."""
    certain = variance == 0
    variance = jnp.where(certain, 1.0, variance)
    density = -0.5 * ((count - mean) ** 2 / variance + jnp.log(2 * math.pi * variance))
    return jnp.where(certain, jnp.where(count == mean, 0.0, -jnp.inf), density)
