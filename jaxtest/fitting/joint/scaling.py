"""How the size of a series' own path depends on its circumstances.

A place strays further from its peers where infection is rare, and if it is small, since a few clusters then
decide its prevalence. So the shocks to its path at each date are multiplied by

    (p (1 - p))^-a * tests^-b

where p is its last estimate and `tests` is the size of the series' mean report, both relative to
the panel's. The two exponents are at least 0, and are learned by Fisher scoring. A path of full size is an
epidemic curve in its own right, and is left as it is.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.fitting.curves.kalman import Expansion, shocks
from jaxtest.fitting.curves.observations import shares
from jaxtest.fitting.curves.prior import Step
from jaxtest.fitting.joint.block import Likelihood
from jaxtest.kernels.elementary import log
from jaxtest.runtime.loops import once

USUAL_EXPONENTS, _SPREAD = np.full(2, 0.15), 0.15
"""Of their normal prior. Thinned weekly counts of New York, England and France give 0.1 to 0.3."""
_FURTHEST = 4.0  # the logs of the two ratios are held smoothly within this


def features_of(log_odds: Array, usual_log_odds: Array, log_tests: Array) -> Array:
    """Shaped (2, date, series). Their product with the exponents is the log of the factor."""

    def rarity(log_odds: Array) -> Array:
        positive, negative = shares(log_odds)
        return -log(positive * negative)

    both = jnp.stack(jnp.broadcast_arrays(rarity(log_odds) - rarity(usual_log_odds), -log_tests))
    return once(both / jnp.sqrt(1 + (both / _FURTHEST) ** 2))


def likelihood_of_exponents(features: Array, steps: Step, data: Expansion) -> Likelihood:
    """The score and information of each series, for an overall size and then the exponents.

    The information is the mean of the expected and the observed one of a variance, which bounds each step.
    """
    features, (squares, freedom) = (
        jnp.concatenate([jnp.ones_like(features[:1]), features]),
        shocks(steps, data),
    )
    score = jnp.sum(features * (squares - freedom), 1)
    return Likelihood(score, jnp.sum(features[:, None] * features * (squares + freedom), 2))


def updated_exponents(last: Array, data: Likelihood) -> Array:
    """One step of scoring. The overall size is profiled out, and left to each series' hyperparameters."""
    prior = np.diag([1.0, _SPREAD**-2, _SPREAD**-2])
    score = data.gradient.sum(0) - prior @ jnp.append(0.0, last - USUAL_EXPONENTS)
    return jnp.maximum(last + jnp.linalg.solve(data.precision.sum(0) + prior, score)[1:], 0)
