"""The binomial likelihood of a path: the half deviance at each date, and its first two derivatives."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.curves.reference import reading
from jaxtest.kernels.binomial import half_deviance
from jaxtest.kernels.elementary import log1p
from jaxtest.kernels.positivity import Assumptions, Pair, apparent, shares_at

_LEAST_VARIANCE = 0.02  # about that of a report, when the weeks around it hold half a positive
_LOOSEST = 1e-6  # in scans of an FPR through the positivity, 1e-2 left jumps of 0.3 standard errors
_CORNER = 0.1  # of the information: the width over which the corner of a maximum with it is rounded


class Observations(Protocol):
    """Counts at each date of a path on the log-odds scale. Dates are independent given the path."""

    @property
    def safe_move(self) -> float:
        """A Newton step that moves no date further than this is known to gain enough, without a search."""

    @property
    def loosest(self) -> Values:
        """The largest Newton decrement at which a search may stop, for each series."""

    def chances(self, path: Array) -> tuple[Array, Array]:
        """The probabilities of reading positive and negative."""

    def half_deviance(self, path: Array) -> Array:
        """Each date's saturated log-likelihood, less its log-likelihood at the path."""

    def loss(self, path: Array) -> Array:
        """The half deviance plus any constant, for a search that only compares paths."""

    def slope(self, path: Array) -> Array:
        """The derivative of the half deviance."""

    def curvature(self, path: Array) -> Array:
        """The second derivative of the half deviance, or a stand-in that is never negative."""


def elementwise_derivative(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The derivative of a function whose each output depends on its own input alone."""
    return lambda at: jax.jvp(function, (at,), (jnp.ones_like(at),))[1]


shares: Callable[[Values], Pair] = jax.jit(shares_at)  # traced once, for all that a fit asks of it


def scale_of(counts: Observations) -> tuple[Assumptions | None, Assumptions | None]:
    """The `through` and `reference` of a `Positivity`, for a path that was fitted to these counts."""
    return getattr(counts, "assumed", None), getattr(counts, "reference", None)


class OfPositivity(NamedTuple):
    """Counts that observe the log odds of reading positive. The half deviance is convex."""

    positives: Values
    negatives: Values

    @property
    def safe_move(self) -> float:
        """The curvature grows by at most e^move, so such a step gains 3 - e of its decrement."""
        return 1.0

    @property
    def loosest(self) -> Values:
        return math.inf

    def chances(self, path: Array) -> tuple[Array, Array]:
        return shares(path)

    def half_deviance(self, path: Array) -> Array:
        return half_deviance(self.positives, self.negatives, *shares(path))

    def loss(self, path: Array) -> Array:
        linear = self.positives * jnp.maximum(-path, 0) + self.negatives * jnp.maximum(path, 0)
        return linear + (self.positives + self.negatives) * log1p(jnp.exp(-jnp.abs(path)))

    def slope(self, path: Array) -> Array:
        positive, negative = shares(path)
        return self.negatives * positive - self.positives * negative

    def curvature(self, path: Array) -> Array:
        positive, negative = shares(path)
        return (self.positives + self.negatives) * positive * negative


class OfReference(NamedTuple):
    """Counts that observe the log odds of reading positive on a reference test, as `reference.py` defines.

    Where the assumptions are the reference's, every method gives what that of `OfPositivity` does.
    """

    positives: Values
    negatives: Values
    assumed: Assumptions
    nearby: Values
    """The positivity of the dates around, as it would read under this date's error rates."""
    reference: Assumptions

    @property
    def safe_move(self) -> float:
        return 0.0

    @property
    def loosest(self) -> Values:
        """Away from the reference the search is Fisher scoring, which converges only linearly.

        An early stop would then leave enough undone for the results to jump with the number of steps.
        """
        (bias, *rates), (bias0, *rates0) = self.assumed[:3], self.reference[:3]
        least = jnp.finfo(self.positives.dtype).eps ** 0.5
        apart = jnp.abs(bias - bias0)
        apart += sum((own - lowest) / (own + least) for own, lowest in zip(rates, rates0, strict=True))
        apart = jnp.max(apart, 0, where=self.positives + self.negatives > 0, initial=least)
        return jnp.maximum(_LOOSEST / jnp.minimum(apart, 1), least)

    def chances(self, path: Array) -> tuple[Array, Array]:
        return shares(reading(path, self.assumed, self.reference).log_odds)

    def half_deviance(self, path: Array) -> Array:
        return half_deviance(self.positives, self.negatives, *self.chances(path))

    def loss(self, path: Array) -> Array:
        return self.half_deviance(path)

    @jax.jit
    def slope(self, path: Array) -> Array:
        read = reading(path, self.assumed, self.reference)
        return OfPositivity(self.positives, self.negatives).slope(read.log_odds) * read.slope

    @jax.jit
    def curvature(self, path: Array) -> Array:
        """Fisher's information, plus any excess of the curvature at the nearby counts, as in `OfPrevalence`.

        The posterior's skewness comes from the derivative of this, so the excess sets in without a corner.
        """
        read = reading(path, self.assumed, self.reference)
        positive, negative = shares(read.log_odds)
        information = positive * negative * read.slope**2
        excess = (positive * (1 - self.nearby) - negative * self.nearby) * read.bend * read.inside
        counts = excess > jnp.finfo(path.dtype).tiny ** 0.25
        share = excess / jnp.where(counts, excess + _CORNER * information, 1)
        return (self.positives + self.negatives) * (information + jnp.where(counts, share * excess, 0))


class OfPrevalence(NamedTuple):
    """Counts that observe the log odds of infection, through each date's own bias and error rates.

    A fit calls these methods many times. Under `jit`, each is traced once.
    """

    positives: Values
    negatives: Values
    assumed: Assumptions
    nearby: Values
    """The positivity of the dates around, as it would read under this date's error rates."""

    @property
    def safe_move(self) -> float:
        return 0.0

    @property
    def loosest(self) -> Values:
        return math.inf

    def half_deviance(self, path: Array) -> Array:
        return half_deviance(self.positives, self.negatives, *self.chances(path))

    def loss(self, path: Array) -> Array:
        return self.half_deviance(path)

    @jax.jit
    def slope(self, path: Array) -> Array:
        chances, (rise, _) = jax.jvp(self.chances, (path,), (jnp.ones_like(path),))
        return self._in_chance(self.positives, self.negatives, *chances)[0] * rise

    @jax.jit
    def curvature(self, path: Array) -> Array:
        """The larger of the curvatures at the expected counts and at the nearby ones.

        One date's own curvature is often negative. The expected one vanishes where false positives
        explain all, although counts that stay that low do bound the prevalence from above.
        """
        return jnp.maximum(self.information(path), self._curvature_at(path, self.nearby, 1 - self.nearby))

    def information(self, path: Array) -> Array:
        """Fisher's information: the curvature at the expected counts."""
        return jnp.maximum(self._curvature_at(path, *self.chances(path)), 0)

    @jax.jit
    def chances(self, path: Array) -> tuple[Array, Array]:
        return apparent(*shares(path), self.assumed)

    def _curvature_at(self, path: Array, positive: Array, negative: Array) -> Array:
        rising = elementwise_derivative(lambda at: self.chances(at)[0])
        rise, bend = jax.jvp(rising, (path,), (jnp.ones_like(path),))
        first, second = self._in_chance(positive, negative, *self.chances(path))
        return (self.positives + self.negatives) * (second * rise**2 + first * bend)

    def _in_chance(self, positives: Array, negatives: Array, *chances: Array) -> tuple[Array, Array]:
        """The first two derivatives of these counts' half deviance, in the chance of reading positive."""
        one, other = (1 / jnp.maximum(chance, jnp.finfo(chance.dtype).tiny ** 0.25) for chance in chances)
        return negatives * other - positives * one, positives * one**2 + negatives * other**2


class GaussianOfPrevalence(OfPrevalence):
    """The same under the Gaussian approximation, with the variance of the nearby positivity (4.2)."""

    def half_deviance(self, path: Array) -> Array:
        slope, curvature = self._in_chance(self.positives, self.negatives, *self.chances(path))
        return slope**2 / jnp.where(curvature > 0, 2 * curvature, 1)

    def _in_chance(self, positives: Array, negatives: Array, *chances: Array) -> tuple[Array, Array]:
        tests = self.positives + self.negatives
        precision = tests / jnp.maximum(tests * self.nearby * (1 - self.nearby), _LEAST_VARIANCE)
        return precision * (negatives * chances[0] - positives * chances[1]), precision * (
            positives + negatives
        )
