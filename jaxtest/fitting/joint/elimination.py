"""Eliminating a series' own path, by running its Kalman passes on each column of its design.

With X the design, K the own path's prior covariance and W the likelihood's curvature, let P = (1/W + K)^-1.
Then the coefficients c of X have the precision X' P X, and given c the log odds are (I - K P) X c plus the
smoother's estimate from the counts alone. These functions are for one series.
"""

import jax
from jax import Array

from jaxtest.fitting.curves.kalman import Expansion, predicted, smoothed
from jaxtest.fitting.curves.path import Chain
from jaxtest.fitting.curves.prior import Step
from jaxtest.fitting.joint.block import Likelihood
from jaxtest.fitting.joint.layout import Columns, Cosines
from jaxtest.runtime.loops import cross_product


def likelihood_of(design: Array, chain: Chain, data: Expansion) -> Likelihood:
    """The marginal likelihood of the coefficients, for a design shaped (date, column).

    `data` expands the log-likelihood in the sum of X c and the own path, with the chain's curvature. The
    filter's innovations are independent, so X' P X is their weighted sum of squares (de Jong, 1991).
    """
    size, (steps, columns) = chain.amplitude, _as_data(design, chain)
    scaled = Expansion(data.around / size, data.slope * size, data.curvature * size**2)
    state, innovations = predicted(chain.steps, scaled), columns.around - predicted(steps, columns).mean.level
    shrink = state.shrink(scaled)
    gradient = cross_product((shrink * scaled.slope_at(state.mean.level))[:, None], innovations)[0]
    return Likelihood(
        gradient, cross_product(innovations * (shrink * scaled.curvature)[:, None], innovations)
    )


def sensitivity_of(cosines: Cosines, columns: Columns, chain: Chain) -> Array:
    """(I - K P) X: how the log odds move with each coefficient, once the own path has taken back its part."""
    absorbed = smoothed(*_as_data(cosines.design(columns), chain)).mean
    return cosines.of_infection(columns) - chain.amplitude[..., None] * absorbed


def _as_data(design: Array, chain: Chain) -> tuple[Step, Expansion]:
    """Each column as readings of the own path, with the counts' precision."""
    steps, size, curvature = jax.tree.map(
        lambda x: x[..., None], (chain.steps, chain.amplitude, chain.curvature)
    )
    return steps, Expansion(design / size, 0 * size, curvature * size**2)
