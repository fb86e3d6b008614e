"""What the public kernels do with their arguments first."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.arrays import Values
from jaxtest.kernels.positivity import Assumptions, in_pools, reweigh

PARAMETERS = ("prevalence", "bias", "fpr", "fnr")
"""The prevalence, and then the fields of `Assumptions` in their order."""


class Testing(NamedTuple):
    """The parameters of the distribution of the positives."""

    tests: Values
    prevalence: Values
    assumed: Assumptions
    population: Values
    """None is sampling with replacement."""

    def checked(self) -> "Testing":
        """With a NaN prevalence wherever a parameter is outside its domain, and with the share sampled."""
        tests, prevalence, assumed, population = self
        valid = is_rate(prevalence) & is_rate(assumed.fpr) & is_rate(assumed.fnr)
        if population is not None:
            valid &= (tests >= 0) & (tests <= population) & is_whole(tests) & is_whole(population)
            assumed = assumed._replace(sampled=tests / jnp.maximum(population, 1))
        return Testing(nan_unless(tests >= 0, tests), nan_unless(valid, prevalence), assumed, population)

    def with_whole_counts(self) -> "Testing":
        """For a law that has no value between whole tests or people, and so no gradient in them."""
        tests, population = jax.lax.stop_gradient((self.tests, self.population))
        return Testing(nan_unless(is_whole(tests), tests), self.prevalence, self.assumed, population)


def as_float64(*values: Any) -> list[Any]:
    return [None if value is None else jnp.asarray(value, jnp.float64) for value in values]


def testing(
    tests: Any, prevalence: Any, bias: Any, fpr: Any, fnr: Any, population: Any, pool_size: Any
) -> Testing:
    tests, prevalence, population, bias, fpr, fnr = as_float64(tests, prevalence, population, bias, fpr, fnr)
    if pool_size is not None:
        if population is not None:
            raise ValueError("Pools are sampled with replacement. Leave out population or pool_size.")
        prevalence, bias = _of_pools(prevalence, bias, *as_float64(pool_size))
    return Testing(tests, prevalence, Assumptions(bias, fpr, fnr), population)


@jax.jit
def _of_pools(prevalence: Array, bias: Array, size: Array) -> tuple[Array, Array]:
    """A prevalence and a bias that give the share of infected pools. Near 1, only a bias keeps its digits."""
    infected, uninfected = reweigh(prevalence, 1 - prevalence, bias)
    share = in_pools(infected, uninfected, size)[0]
    common = (share > 0.5) & (uninfected > 0)
    rare, log_clear = infected < 0.5, jnp.log(jnp.where(common, uninfected, 1))
    log_clear = size * jnp.where(rare, jnp.log1p(-jnp.where(rare, infected, 0)), log_clear)
    log_odds = jnp.where(common, jnp.log(jnp.where(common, share, 1)) - log_clear, 0)
    return nan_unless(is_rate(prevalence) & (size >= 1), jnp.where(common, 0.5, share)), log_odds


def is_rate(value: Array) -> Array:
    return (value >= 0) & (value <= 1)


def is_whole(value: Array) -> Array:
    return value - jnp.floor(value) == 0


def nan_unless(valid: Array, value: Array) -> Array:
    """A product, so that the derivatives outside the domain are NaN too."""
    return value * jnp.where(valid, 1.0, jnp.nan)
