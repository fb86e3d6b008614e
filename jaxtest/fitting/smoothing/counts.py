"""The arrays that `fitting.smooth` fits, and what a fit of them gives."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.curves.observations import scale_of
from jaxtest.fitting.curves.path import Chain, Learned, Path, Site
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.fitting.error_rates import contradiction
from jaxtest.fitting.solver import Status
from jaxtest.kernels.arguments import is_rate, nan_unless
from jaxtest.kernels.binomial import log_binomial
from jaxtest.kernels.positivity import Assumptions


class Counts(NamedTuple):
    """Shaped (series, date), like all arrays in this folder."""

    days: Values
    positives: Values
    negatives: Values
    assumed: Assumptions
    """Without a value per date, unless they change."""

    def possible(self) -> Array:
        """Whether each series has counts and assumptions that could be true, and dates in rising order."""
        sound = (self.positives >= 0) & (self.negatives >= 0) & jnp.isfinite(self.positives + self.negatives)
        return (sound & are_possible(self.assumed)).all(1) & (jnp.diff(self.days) > 0).all(1)


def are_possible(assumed: Assumptions) -> Array:
    bias, fpr, fnr, sampled = assumed
    return (
        (fpr >= 0) & (fnr >= 0) & (fpr + fnr < 1) & jnp.isfinite(bias) & (sampled is None or is_rate(sampled))
    )


@jax.jit
def saturated(positives: Array, negatives: Array) -> Array:
    """The log-likelihood of all dates, each at its own positivity. A date adds 0 if either count is 0."""
    mixed = (positives > 0) & (negatives > 0)
    positives, negatives = (jnp.where(mixed, count, 1) for count in (positives, negatives))
    tests = positives + negatives
    by_date = log_binomial(positives, negatives, positives / tests, negatives / tests)
    return jnp.where(mixed, by_date, 0).sum(-1)


class Smoothed(NamedTuple):
    converged: Array
    log_evidence: Array
    positivity: Positivity
    chain: Chain
    site: Site | None

    @staticmethod
    def of(path: Path, learned: Learned, used: Any, assumed: Assumptions, inverse_dof: Array) -> "Smoothed":
        """`used` are the `Observations` that were fitted."""
        converged = learned.status == Status.CONVERGED
        median = nan_unless(converged[:, None], path.median)
        positivity = Positivity(median, path.variance, path.skew, inverse_dof, *scale_of(used))
        cost = contradiction(path.weight * (used.positives + used.negatives), positivity.centre(), assumed)
        evidence = nan_unless(converged, learned.log_evidence - cost.sum(1))
        return Smoothed(converged, evidence, positivity, path.chain, path.site)
