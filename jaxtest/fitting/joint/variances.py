"""The prior variances of a term's coefficients, whose size and timescale are learned from the evidence.

The update is MacKay's (1992), which is also that of Fellner and Schall. With posterior means m[i] and
effective degrees of freedom d[i] = 1 - posterior variance / prior variance, the function

    -1/2 sum of (d[i] log v[i] + m[i]^2 / v[i])

has the gradient of the log evidence at the current prior variances v. It weights a grid of sizes and
spectra, so an update is a smooth function of the data, and cannot stop at a lesser peak.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Values

_SCORES = np.linspace(-5, 5, 401)  # of the log of the size
_LEAST_VARIANCE = 1e-10


class LogNormal(NamedTuple):
    median: Values
    spread: Values
    """The standard deviation of the log. At 0 the value is known."""


class Hyperprior(NamedTuple):
    """Coefficient i is normal about 0, with the variance `size^2 * spectrum[i]`."""

    spectra: Values
    """The spectra that it may have, shaped (spectrum, coefficient)."""
    chances: Values
    """The prior probability of each."""
    size: LogNormal

    @staticmethod
    def flat(count: int, size: LogNormal) -> "Hyperprior":
        """For coefficients that all have the same variance."""
        return Hyperprior(np.ones((1, count)), np.ones(1), size)

    @property
    def width(self) -> int:
        return self.spectra.shape[1]

    def updated(self, squares: Array, freedom: Array) -> Array:
        """The squares of the mean standard deviations, given the sums of m^2 and of d over all curves."""
        sizes = self.size.median * jnp.exp(self.size.spread * _SCORES)
        of_spectra = jnp.log(self.chances) - jnp.log(self.spectra) @ freedom / 2
        of_sizes = -(_SCORES**2) / 2 - freedom.sum() * jnp.log(sizes)
        logs = of_spectra[:, None] + of_sizes - (1 / self.spectra @ squares)[:, None] / sizes**2 / 2
        return (jax.nn.softmax(logs, axis=None) @ sizes @ jnp.sqrt(self.spectra)) ** 2 + _LEAST_VARIANCE


def first_variances(priors: Sequence[Hyperprior]) -> Array:
    return jnp.concatenate([prior.size.median**2 * prior.chances @ prior.spectra for prior in priors])


def updated_variances(priors: Sequence[Hyperprior], last: Array, mean: Array, variance: Array) -> Array:
    """`mean` and `variance`, shaped (curve, coefficient), are the posterior under the variances `last`."""
    ends = np.cumsum([prior.width for prior in priors])[:-1]
    squares, freedom = (jnp.split(values.sum(0), ends) for values in (mean**2, 1 - variance / last))
    return jnp.concatenate(list(map(Hyperprior.updated, priors, squares, freedom)))
