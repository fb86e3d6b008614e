"""The marginal posterior of the positivity at each date, by a Cornish-Fisher expansion of its quantiles."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.curves.observations import shares
from jaxtest.kernels.positivity import Assumptions, apparent, corrected


class Positivity(NamedTuple):
    """The log odds of reading positive, as an increasing function of a standard normal score."""

    median: Values
    variance: Values
    skew: Values
    """A sixth of the skewness."""
    inverse_dof: Values
    """One over Student's degrees of freedom, which are few if few reports estimate the overdispersion."""
    through: Assumptions | None = None
    """Those under which the path is read, where it is a path of infection."""

    def centre(self) -> Array:
        return self._reading(self.median)

    def log_odds(self, score: Values) -> Array:
        move = score * self._stretch(score) * jnp.sqrt(self.variance)
        if self.through is None:
            return self.median + move
        # A move in the log odds of infection never reaches 0 or 1, though counts at an error rate allow
        # that. A move in the log odds of reading positive does, so whichever goes further is taken.
        centre, slope = jax.jvp(self._reading, (self.median,), (jnp.ones_like(self.median),))
        straight, curved = centre + slope * move, self._reading(self.median + move)
        return jnp.where((move > 0) == (curved > straight), curved, straight)

    def score(self, positive: Array, negative: Array) -> Array:
        """About the inverse of `log_odds`, at chances of reading so that the error rates allow."""
        centre, slope = jax.jvp(self._reading, (self.median,), (jnp.ones_like(self.median),))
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

    def _reading(self, path: Array) -> Array:
        return path if self.through is None else jnp.log(jnp.divide(*apparent(*shares(path), self.through)))
