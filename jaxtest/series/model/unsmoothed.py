"""The fit without smoothing, in which each row stands on its own counts."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Integers, Values
from jaxtest.fitting.curves.observations import shares
from jaxtest.fitting.estimate import Interval
from jaxtest.fitting.marginals import Prevalence
from jaxtest.fitting.pointwise import Pointwise, fit_reports
from jaxtest.fitting.profile import fit_gaussian, fit_without_replacement
from jaxtest.fitting.solver import Status
from jaxtest.kernels.arguments import Testing
from jaxtest.kernels.positivity import Assumptions, apparent
from jaxtest.runtime.batching import Progress, map_rows
from jaxtest.runtime.cluster import spread
from jaxtest.series.model.problem import Fitted, Problem
from jaxtest.series.posterior.joint import Independent
from jaxtest.series.posterior.posterior import Posterior
from jaxtest.tables.counts.faults import UNUSABLE, find_faults, own_faults
from jaxtest.tables.flags import Flag, has, mark


class _RowPositivity(NamedTuple):
    """The distribution whose quantiles at `z` are a row's likelihood limits.

    On each side of the estimate it is normal in the arcsine of the root of the positivity, the scale on
    which a count's variance is constant.
    """

    prevalence: Interval
    binomial: Interval
    """Its log odds of reading positive go on where the prevalence stops, at 0 or 1."""
    assumed: Assumptions
    z: Values

    def centre(self) -> Array:
        return self.log_odds(0.0)

    def log_odds(self, score: Values) -> Array:
        point, lower, upper = map(self._angle, self.prevalence, self.binomial)
        angle = point + score / self.z * jnp.where(score < 0, point - lower, upper - point)
        return 2 * jnp.log(jnp.tan(jnp.clip(angle, 0, jnp.pi / 2)))

    def _angle(self, prevalence: Array, log_odds: Array) -> Array:
        own, binomial = (
            jnp.arctan2(*map(jnp.sqrt, pair))
            for pair in (apparent(prevalence, 1 - prevalence, self.assumed), shares(log_odds))
        )
        return jnp.where(jnp.where(binomial < own, prevalence == 0, prevalence == 1), binomial, own)


def fit_unsmoothed(problem: Problem, progress: Progress) -> Fitted:
    rows, assumed = problem.rows, problem.assumed
    in_sequence = np.all((np.diff(rows.days) > 0) | (np.diff(rows.series) > 0))
    flags = find_faults(rows) if in_sequence else own_faults(rows.positives, rows.tests)
    usable, z = ~has(flags, UNUSABLE), np.broadcast_to(problem.z, len(flags))
    positives, tests = (np.where(usable, counts, 1.0) for counts in (rows.positives, rows.tests))
    population = problem.population if problem.finite else None
    work = functools.partial(_fit_rows, problem.method.gaussian)
    found = spread(work, (positives, tests, assumed, population, z), problem.series, progress)
    mark(flags, ~usable, Flag.SET_ASIDE | Flag.WITHHELD)
    mark(flags, usable & (found.status != Status.CONVERGED), Flag.WITHHELD | Flag.NOT_CONVERGED)

    if population is not None:
        assumed = assumed._replace(sampled=tests / population)
    law = Prevalence(_RowPositivity(found.estimate.prevalence, found.log_odds, assumed, z), assumed)
    posterior = Posterior(law, (Independent(np.broadcast_to(1.0, len(flags))),))
    status = np.fmax.reduceat(np.where(usable, found.status, np.nan), problem.starts)
    return Fitted(posterior, slice(None), flags, status, of_rows=found.estimate)


def _fit_rows(gaussian: bool, rows: Any, series: Integers, progress: Progress | None) -> Pointwise:
    positives, tests, assumed, population, z = rows
    found = map_rows(fit_reports, positives, tests - positives, assumed, z, progress=progress)
    if population is None and not gaussian:
        return found
    # All likelihoods agree at prevalences of 0 and 1, so the binomial's verdict on the error rates stands.
    if population is not None:
        positives, tests = np.round(positives), np.maximum(np.round(tests), 1)
    law, solve = Testing(tests, np.zeros(len(z)), assumed, population), fit_without_replacement
    prevalence = map_rows(
        fit_gaussian if gaussian else solve, positives, law, z, costly=True, progress=progress
    )
    return found._replace(estimate=found.estimate._replace(prevalence=prevalence))
