"""From prevalence to the share of tests that read positive, and back.

Equation numbers are those of Böttcher, D'Orsogna and Chou (2021). A share and its complement travel
as a pair, since `1 - share` has no digits left when the share is close to 1.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtest.arrays import Values


class Assumptions(NamedTuple):
    """What must be known about the testing to turn positivity into prevalence."""

    bias: Values
    fpr: Values
    fnr: Values


def reweigh(infected: Values, uninfected: Values, bias: ArrayLike) -> tuple[Array, Array]:
    """Multiply the odds `infected / uninfected` by e^bias, and return the two shares (3.8)."""
    infected = infected * jax.nn.sigmoid(bias)
    uninfected = uninfected * jax.nn.sigmoid(jnp.negative(bias))
    total = infected + uninfected
    return infected / total, uninfected / total


def apparent(infected: Values, uninfected: Values, assumed: Assumptions) -> tuple[Array, Array]:
    """The chances that a test reads positive and negative, given the population's two shares (3.23)."""
    bias, fpr, fnr = assumed
    infected, uninfected = reweigh(infected, uninfected, bias)
    return infected * (1 - fnr) + uninfected * fpr, infected * fnr + uninfected * (1 - fpr)


def corrected(positive: Values, negative: Values, assumed: Assumptions) -> tuple[Array, Array]:
    """The inverse of `apparent` (4.3). Prevalence is 0 below the FPR, and 1 above the sensitivity."""
    bias, fpr, fnr = assumed
    infected = jnp.where(positive < fpr, 0.0, positive - fpr)
    uninfected = jnp.where(negative < fnr, 0.0, negative - fnr)
    return reweigh(infected, uninfected, -bias)
