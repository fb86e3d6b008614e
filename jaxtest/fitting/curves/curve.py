"""`fitting.Curve`: the posterior that `fitting.smooth` returns, with its limits and draws."""

import functools
import math
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxtest.fitting.curves.observations import shares
from jaxtest.fitting.curves.path import NOISES, Chain
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.fitting.people.exact import CountedPositivity
from jaxtest.kernels.arguments import is_rate, nan_unless
from jaxtest.kernels.binomial import log_binomial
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

    @property
    @in_float64
    def log_evidence(self) -> Array:
        """The log marginal likelihood of each series' counts, by Laplace's approximation.

        The smoothing parameters are integrated out, and the overdispersion is held at its estimate. Where
        the fitted positivity is below the FPR or above the sensitivity, the likelihood that is lost at that
        limit is subtracted. So the evidence is far lower under error rates that the counts contradict.
        """
        return self._log_evidence + _saturated(*self._counts)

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
        lower, upper = _quantile(self, -z), _quantile(self, z)
        if self._counted is None:
            return lower, upper
        # The mean of whole numbers can lie outside their quantiles. These are then stretched to reach it.
        return jnp.minimum(lower, self.prevalence), jnp.maximum(upper, self.prevalence)

    @in_float64
    def sample(self, key: Array, n: int) -> Array:
        """Draw whole curves from the posterior. Their quantiles at each date are the limits of `interval`.

        Args:
            key: A JAX random key, such as `jax.random.key(0)`. The same key gives the same draws.
            n: The number of draws.

        Returns:
            Prevalences in the shape of `prevalence`, with a new first axis of length `n`.
        """
        return _sample(self, key, n)


@jax.jit
def _saturated(positives: Array, negatives: Array) -> Array:
    """The log-likelihood of all dates, each at its own positivity. A date adds 0 if either count is 0."""
    mixed = (positives > 0) & (negatives > 0)
    positives, negatives = (jnp.where(mixed, count, 1) for count in (positives, negatives))
    tests = positives + negatives
    by_date = log_binomial(positives, negatives, positives / tests, negatives / tests)
    return jnp.where(mixed, by_date, 0).sum(-1)


@jax.jit
def _quantile(curve: Curve, score: Array) -> Array:
    posterior = curve._counted or curve._positivity
    prevalence = corrected(*shares(posterior.log_odds(score)), curve._assumed)[0]
    return prevalence if curve._counted is None else curve._counted.people.rounded(prevalence)


@functools.partial(jax.jit, static_argnames="count")
def _sample(curve: Curve, key: Array, count: int) -> Array:
    shape = curve.prevalence.shape
    chains = jax.tree.map(lambda x: x.reshape(-1, shape[-1]), curve._chain)
    noise = jax.random.normal(key, (count, math.prod(shape[:-1]), shape[-1], NOISES))
    errors = jax.vmap(transposed(Chain.error), (None, 0))(chains, noise)
    return _quantile(curve, errors.reshape(count, *shape) / jnp.sqrt(curve._positivity.variance))
