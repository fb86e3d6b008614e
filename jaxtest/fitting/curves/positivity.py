"""The marginal posterior of the positivity at each date, by a Cornish-Fisher expansion of its quantiles."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.curves.observations import shares
from jaxtest.fitting.curves.reference import reading
from jaxtest.kernels.positivity import Assumptions, apparent, corrected

_CORNER = 0.02  # of a move


class Positivity(NamedTuple):
    """The log odds of reading positive, as an increasing function of a standard normal score."""

    median: Values
    variance: Values
    skew: Values
    """A sixth of the skewness."""
    inverse_dof: Values
    """One over Student's degrees of freedom, which are few if few reports estimate the overdispersion."""
    through: Assumptions | None = None
    """Each date's assumptions, under which the path is read. With None, it is the positivity itself."""
    reference: Assumptions | None = None
    """The assumptions under which the path is the log odds of reading positive. None is a perfect test."""

    def centre(self) -> Array:
        return self.reading(self.median)

    def log_odds(self, score: Values) -> Array:
        move = score * self._stretch(score) * jnp.sqrt(self.variance)
        if self.through is None:
            return self.median + move
        # Where the map flattens, a move in the path hardly reaches an error rate, though counts at that rate
        # allow it. A move in the log odds of reading positive does, so whichever goes further is taken.
        centre, slope = jax.jvp(self.reading, (self.median,), (jnp.ones_like(self.median),))
        curved = self.reading(self.median + move)
        if self.reference is None:
            straight = centre + slope * move
            return jnp.where((move > 0) == (curved > straight), curved, straight)
        # The slope is above 1 only for a short way. At the reference's own assumptions the two moves are
        # equal, so the choice is made without a corner, which would spoil the gradients there.
        along = jnp.minimum(slope, 1) * move
        further = centre + along - curved
        counts = further * move > jnp.finfo(further.dtype).tiny ** 0.25
        return curved + jnp.where(counts, further**2 / jnp.where(counts, further + _CORNER * along, 1), 0)

    def score(self, positive: Array, negative: Array) -> Array:
        """About the inverse of `log_odds`, at chances of reading so that the error rates allow."""
        assert self.reference is None
        centre, slope = jax.jvp(self.reading, (self.median,), (jnp.ones_like(self.median),))
        move = (jnp.log(positive / negative) - centre) / jnp.maximum(slope, 1e-30)
        if self.through is not None:
            infected, uninfected = (share + 1e-30 for share in corrected(positive, negative, self.through))
            curved = jnp.log(infected / uninfected) - self.median
            move = jnp.where(jnp.abs(curved) < jnp.abs(move), curved, move)
        plain = move / jnp.sqrt(self.variance)
        return plain / self._stretch(jnp.clip(plain, -2, 2))

    def _stretch(self, score: Values) -> Array:
        """Cornish and Fisher's terms, with that for the skewness damped far out, where it would turn back."""
        skewed = self.skew * score
        return 1 + (score**2 + 1) / 4 * self.inverse_dof + skewed / jnp.sqrt(1 + 4 * skewed**2)

    def reading(self, path: Array) -> Array:
        """The log odds of reading positive on each date, at these values of the path."""
        if self.through is None:
            return path
        if self.reference is None:
            return jnp.log(jnp.divide(*apparent(*shares(path), self.through)))
        return reading(jnp.asarray(path), self.through, self.reference).log_odds
