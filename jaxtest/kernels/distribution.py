"""The exact distribution of the positives: moments, probabilities, CDF, quantiles and draws.

It is that of a sum of independent yes-or-no trials, for both kinds of sampling. So it is log-concave,
and its mode is within 1 of its mean.
"""

import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxtest.kernels.arguments import Testing, as_float64, is_rate, nan_unless, testing
from jaxtest.kernels.bisection import first_count
from jaxtest.kernels.likelihood import log_chance
from jaxtest.kernels.summation import chances, moments, tails, total
from jaxtest.runtime.precision import in_float64


@dataclass(frozen=True, eq=False)
class Distribution:
    """The exact distribution of the number of positives, under the model of `log_likelihood`.

    The arguments broadcast, so one object can hold an array of distributions. It is a pytree whose leaves
    are the arguments, so it can pass into and out of `jit`, `vmap` and `grad`. The largest number of tests
    is also part of the tree's structure, because it sets the length of `chances`.

    Args:
        tests: The number of tests.
        prevalence: The proportion of the population that is infected.
        bias: The log odds ratio of being tested, infected against uninfected. A random sample has 0.
        fpr: The false-positive rate, which is `1 - specificity`.
        fnr: The false-negative rate, which is `1 - sensitivity`.
        population: The number of people who could be tested. Giving it means that nobody is tested twice.
        pool_size: The number of specimens in each test, if they are pooled. Leave out `population` then.

    Examples:
        >>> law = Distribution(1000, 0.03, bias=1.0, fpr=0.01, fnr=0.2, population=10_000)
        >>> round(float(law.mean()), 2), law.quantile([0.025, 0.975]).tolist()
        (63.17, [50.0, 77.0])
    """

    tests: ArrayLike
    prevalence: ArrayLike
    _: KW_ONLY
    bias: ArrayLike = 0.0
    fpr: ArrayLike = 0.0
    fnr: ArrayLike = 0.0
    population: ArrayLike | None = None
    pool_size: ArrayLike | None = None

    if TYPE_CHECKING:  # not fields
        _leaves: ClassVar[Any]
        _most_tests: ClassVar[int | None]

    def __post_init__(self) -> None:
        with jax.enable_x64(True):
            leaves = as_float64(*(getattr(self, field.name) for field in fields(self)))
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(self.tests))
        tests = None if traced else np.asarray(self.tests, float)
        most_tests = None if tests is None else int(tests.max(initial=0, where=np.isfinite(tests)))
        object.__setattr__(self, "_leaves", leaves)
        object.__setattr__(self, "_most_tests", most_tests)

    def _law(self) -> Testing:
        return _checked(testing(*self._leaves))

    @in_float64
    def mean(self) -> Array:
        """The expected number of positives."""
        return moments(self._law())[0]

    @in_float64
    def variance(self) -> Array:
        """The variance of the number of positives."""
        return moments(self._law())[1]

    @in_float64
    def chances(self) -> Array:
        """The probability of every possible count, like R's `dbinom(0:tests, ...)`.

        Returns:
            The probabilities of 0, 1, 2, ... positives, up to the largest number of tests, along a new last
                axis.
        """
        if self._most_tests is None:
            raise ValueError(
                "The tests are traced, so chances has no length. Make the Distribution outside the jit, "
                "grad or vmap and pass it in, or give the tests as a plain number."
            )
        return chances(jnp.arange(self._most_tests + 1.0), self._law())

    @in_float64
    def cdf(self, positives: ArrayLike) -> Array:
        """The probability of this many positives or fewer, like R's `pbinom`.

        The cost grows in proportion to the distribution's standard deviation.

        Args:
            positives: The counts, which broadcast with the parameters.
        """
        law = self._law()
        return tails(*as_float64(positives), law, total(law))[0]

    @in_float64
    def survival(self, positives: ArrayLike) -> Array:
        """The probability of more than this many positives. Unlike `1 - cdf`, it is accurate in the tail.

        Args:
            positives: The counts, which broadcast with the parameters.
        """
        law = self._law()
        return tails(*as_float64(positives), law, total(law))[1]

    @in_float64
    def quantile(self, share: ArrayLike) -> Array:
        """The smallest possible count whose `cdf` reaches a given probability, like R's `qbinom`.

        Args:
            share: The probabilities, from 0 to 1, which broadcast with the parameters.

        Returns:
            The counts, as floats.
        """
        wanted, law = jax.lax.stop_gradient((jnp.asarray(share, jnp.float64), self._law()))
        return _quantile(wanted, law, total(law))

    @in_float64
    def draw(self, key: Array, shape: int | Sequence[int] = ()) -> Array:
        """Random counts of positives, like R's `rbinom`.

        Args:
            key: A JAX random key, such as `jax.random.key(0)`. The same key gives the same draws.
            shape: The shape of the result, which broadcasts with that of the parameters.

        Returns:
            The counts, as floats.
        """
        law = jax.lax.stop_gradient(self._law())
        return _draw(key, law, moments(law)[0], total(law), np.broadcast_shapes(shape))


def _flatten(law: Distribution) -> tuple[list[tuple[Any, Any]], int | None]:
    keys = (jax.tree_util.GetAttrKey(field.name) for field in fields(law))
    return list(zip(keys, law._leaves, strict=True)), law._most_tests


def _unflatten(most_tests: int | None, leaves: Any) -> Distribution:
    """Without the constructor, as JAX puts other things than numbers in the leaves."""
    law = object.__new__(Distribution)
    named = {field.name: leaf for field, leaf in zip(fields(law), leaves, strict=True)}
    vars(law).update(named, _leaves=leaves, _most_tests=most_tests)
    return law


jax.tree_util.register_pytree_with_keys(Distribution, _flatten, _unflatten)


@jax.jit
def _checked(law: Testing) -> Testing:
    return law.with_whole_counts().checked()


@jax.jit
def _quantile(share: Array, law: Testing, total: Array) -> Array:
    def reached(count: Array) -> Array:
        at_most, more = tails(count, law, total)
        # The slack lets a share that `cdf` gave, with its rounding, find its own count again.
        return jnp.where(share < 1, (at_most >= share * (1 - 1e-14)) & (at_most > 0), more == 0)

    valid = is_rate(share) & ~jnp.isnan(law.tests + law.prevalence + law.assumed.bias)
    nothing = nan_unless(valid, jnp.zeros(()))
    return first_count(reached, nothing - 1, nothing + law.tests)


@functools.partial(jax.jit, static_argnames="shape")
def _draw(key: Array, law: Testing, mean: Array, total: Array, shape: tuple[int, ...]) -> Array:
    """By rejection, under Devroye's bound for log-concave laws: P(mode + k) <= p min(1, e^(1 - p |k|))."""
    shape = jnp.broadcast_shapes(shape, mean.shape)
    left = jnp.floor(mean)
    at_left, at_right = log_chance(jnp.stack([left, left + 1]), law)
    mode, log_peak = left + (at_right > at_left), jnp.maximum(at_left, at_right)
    peak = jnp.exp(log_peak) / total
    flat = 1 + peak / 2

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        drawn, done, key = state
        key, fresh = jax.random.split(key)
        part, place, side, height = jax.random.uniform(fresh, (4, *shape), jnp.float64)
        away = jnp.where(part < flat / (1 + flat), place * flat, flat - jnp.log1p(-place))
        count = mode + jnp.where(side < 0.5, -1, 1) * jnp.round(away / peak)
        accepted = jnp.log1p(-height) + jnp.minimum(0, flat - away) <= log_chance(count, law) - log_peak
        return jnp.where(done, drawn, count), done | accepted, key

    first = (jnp.full(shape, jnp.nan), jnp.broadcast_to(~jnp.isfinite(log_peak), shape), key)
    return jax.lax.while_loop(lambda state: ~state[1].all(), attempt, first)[0]
