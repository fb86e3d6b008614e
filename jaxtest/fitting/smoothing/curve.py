"""`fitting.Curve`: the posterior that `fitting.smooth` returns, with its limits and draws."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxtest.fitting.curves.observations import shares
from jaxtest.fitting.curves.path import NOISES, Chain
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.fitting.marginals import Prevalence, estimate_prevalence
from jaxtest.fitting.people.exact import CountedPositivity
from jaxtest.fitting.smoothing.counts import saturated
from jaxtest.fitting.smoothing.with_terms import BiasErrors, SharedErrors
from jaxtest.kernels.arguments import is_rate, nan_unless
from jaxtest.kernels.positivity import Assumptions, corrected
from jaxtest.runtime.compiling import transposed
from jaxtest.runtime.precision import in_float64


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Curve:
    """The result of `smooth`: the posterior distribution of the prevalence curve of each series.

    It is a pytree, so it can pass into and out of `jit`, `vmap` and `grad`. Every number of a series that
    has not converged is NaN.

    Attributes:
        prevalence: The estimate, in the shape of the counts, with the dates on the last axis.
        converged: Whether the fit of each series converged.
    """

    prevalence: Array
    converged: Array
    _log_evidence: Array = field(repr=False)
    """Less the saturated log-likelihood."""
    _positivity: Positivity = field(repr=False)
    _assumed: Assumptions = field(repr=False)
    _chain: Chain = field(repr=False)
    _counts: tuple[Array, Array] = field(repr=False)
    _counted: CountedPositivity | None = field(default=None, repr=False)
    _shared: SharedErrors | None = field(default=None, repr=False)
    _bias: BiasErrors | None = field(default=None, repr=False)

    @property
    @in_float64
    def log_evidence(self) -> Array:
        """The log marginal likelihood of each series' counts, by Laplace's approximation.

        The smoothing parameters are integrated out, and the overdispersion is held at its estimate. Where
        the fitted positivity is below the FPR or above the sensitivity, the likelihood that is lost at that
        limit is subtracted. So the evidence is far lower under error rates that the counts contradict.

        With terms, only the sum over the series is a marginal likelihood. It includes any survey's counts.
        """
        return self._log_evidence + saturated(*self._counts)

    @in_float64
    def interval(self, level: ArrayLike = 0.95) -> tuple[Array, Array]:
        """The credible interval for the prevalence at each date.

        Args:
            level: The probability that the interval holds the prevalence. One outside 0 to 1 gives NaN.

        Returns:
            The lower limits and the upper limits, each in the shape of `prevalence`.
        """
        chance = jnp.asarray(level, float)
        z = nan_unless(is_rate(chance), -ndtri((1 - chance) / 2))
        if self._bias is not None:
            return _limits_with_bias(self, z)
        lower, upper = _quantile(self, -z), _quantile(self, z)
        if self._counted is None:
            return lower, upper
        # The mean of whole numbers can lie outside their quantiles. These are then stretched to reach it.
        return jnp.minimum(lower, self.prevalence), jnp.maximum(upper, self.prevalence)

    @in_float64
    def sample(self, key: Array, n: int) -> Array:
        """Draw whole curves from the posterior. Their quantiles at each date are the limits of `interval`.

        With terms, each draw is joint over all the series.

        Args:
            key: A JAX random key, such as `jax.random.key(0)`. The same key gives the same draws.
            n: The number of draws.

        Returns:
            Prevalences in the shape of `prevalence`, with a new first axis of length `n`.
        """
        return _sample(self, key, n)


@jax.jit
def _quantile(curve: Curve, score: Array) -> Array:
    posterior = curve._counted or curve._positivity
    prevalence = corrected(*shares(posterior.log_odds(score)), curve._assumed)[0]
    return prevalence if curve._counted is None else curve._counted.people.rounded(prevalence)


@jax.jit
def _limits_with_bias(curve: Curve, z: Array) -> tuple[Array, Array]:
    assert curve._bias is not None
    shape, counted = curve.prevalence.shape, curve._counted
    variance = curve._bias.variance.reshape(shape)
    marginal = Prevalence(
        counted or curve._positivity, curve._assumed, variance, (), counted and counted.people
    )
    flat = jax.tree.map(lambda x: x.reshape(-1, *x.shape[len(shape) :]), marginal)
    _, lower, upper = estimate_prevalence((jnp.zeros(0), z), flat).prevalence
    return lower.reshape(shape), upper.reshape(shape)


@functools.partial(jax.jit, static_argnames="count")
def _sample(curve: Curve, key: Array, count: int) -> Array:
    shape = curve.prevalence.shape
    chains = jax.tree.map(lambda x: x.reshape(-1, shape[-1]), curve._chain)
    noise = jax.random.normal(key, (count, math.prod(shape[:-1]), shape[-1], NOISES))
    errors = jax.vmap(transposed(Chain.error), (None, 0))(chains, noise).reshape(count, *shape)

    def drawn(draw: Callable[..., Array], panels: tuple[int, ...], key: Array, *given: Any) -> Array:
        """A curve that came out of `vmap` has several panels, which are drawn independently."""
        work: Callable[..., Array] = lambda *own: draw(*own, count)  # noqa: E731
        for _ in panels:
            work = jax.vmap(work, out_axes=1)
        return work(*given, jax.random.split(key, panels)).reshape(count, *shape)

    if (shared := curve._shared) is not None:
        rows = shared.columns.date.shape
        chain = jax.tree.map(lambda x: x.reshape(rows), curve._chain)
        errors += drawn(SharedErrors.draw, rows[:-2], jax.random.fold_in(key, 1), shared, chain)
    if (bias := curve._bias) is not None:
        moved = drawn(BiasErrors.draw, bias.variance.shape[:-2], jax.random.fold_in(key, 2), bias)
        curve = replace(curve, _assumed=curve._assumed._replace(bias=curve._assumed.bias + moved))
    return _quantile(curve, errors / jnp.sqrt(curve._positivity.variance))
