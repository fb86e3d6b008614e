"""The way into the model: fit a problem, and read off the estimate of each row."""

import functools

import jax
import numpy as np

from jaxtest.fitting.estimate import Estimate, Interval
from jaxtest.runtime.batching import Progress
from jaxtest.series.model.coarse.windows import fit_windows
from jaxtest.series.model.problem import Fitted, Problem
from jaxtest.series.model.smoothed import fit_smoothed
from jaxtest.series.model.uncertainty import fit_with_uncertainty
from jaxtest.series.model.unsmoothed import fit_unsmoothed


def fit_problem(problem: Problem, progress: Progress) -> Fitted:
    at_means = functools.partial(fit_smoothed if problem.smooth else fit_unsmoothed, progress=progress)
    fit = functools.partial(fit_with_uncertainty, at_means)
    return fit(problem) if problem.window == 1 else fit_windows(fit, problem)


def estimate_rows(fitted: Fitted, z: float) -> Estimate:
    """The estimate and limits of each row. A row that stands alone keeps its exact values where it can."""
    own, posterior = fitted.of_rows, fitted.posterior
    if own is None:
        return jax.tree.map(lambda values: values[fitted.dates], posterior.estimate(z))
    if not posterior.laws:
        return jax.tree.map(np.copy, own)
    point, (_, lower, upper) = own.prevalence.point, posterior.estimate(z).prevalence
    return own._replace(prevalence=Interval(point.copy(), np.minimum(lower, point), np.maximum(upper, point)))
