"""From a fit's rows and its survey to the arrays of `fitting/joint/survey.py`, and back."""

import functools

import jax
import numpy as np

from jaxtest.arrays import Floats, Integers
from jaxtest.errors import InputError
from jaxtest.fitting.joint.basis import Clock
from jaxtest.fitting.joint.routine import Routine, within_rates
from jaxtest.fitting.joint.survey import BiasDesign, BiasLayout, Samples, learn_bias
from jaxtest.fitting.marginals import Bias
from jaxtest.fitting.solver import Status
from jaxtest.runtime.batching import map_rows, picked
from jaxtest.runtime.compiling import Compiled, sharded
from jaxtest.series.model.problem import Fitted, LearnedBias, Problem, Reports
from jaxtest.series.posterior.joint import Linear
from jaxtest.sorted_rows import distinct_dates, starts_of, weighted_means
from jaxtest.tables.flags import Flag, mark

_REACH = 7  # days beyond a series' first and last row

_within_rates, _learn_bias = sharded(within_rates), Compiled(learn_bias)


def with_survey(fitted: Fitted, problem: Problem, first: Integers | slice) -> Fitted:
    """`first` is a row of each of the posterior's dates."""
    assert problem.group is not None
    assert problem.survey is not None
    series, days, group = problem.series[first], problem.rows.days[first], problem.group[problem.starts]
    starts, count, prevalence = starts_of(series), group.max() + 1, fitted.posterior.prevalence
    earliest, latest = (ends.reduceat(days, starts)[:, None] for ends in (np.minimum, np.maximum))

    def present(dates: Integers) -> np.ndarray:
        usable = problem.members & (fitted.status == Status.CONVERGED)
        return usable[:, None] & (earliest - _REACH <= dates) & (dates <= latest + _REACH)

    dates, date = np.unique(problem.survey.days, return_inverse=True)
    reached = np.zeros((count, len(dates)), bool)
    np.logical_or.at(reached, group, present(dates))
    if not (used := reached[problem.survey.series, date]).any():
        raise InputError("No row of the survey falls within the dates for which its group has usable counts.")
    survey = picked(problem.survey, used)

    # All series are read on all dates. One clock runs through them, so that one interpolation serves.
    dates = np.union1d(days, survey.days)
    date, span = np.searchsorted(dates, days), np.ptp(dates) + 1
    wanted = np.arange(len(starts))[:, None] * span + np.clip(dates, earliest, latest)

    def spread(values: Floats) -> Floats:
        return np.interp(wanted, series * span + days, values)

    def summed(values: Floats, owner: Integers, days: Integers, owners: int) -> Floats:
        cells = owner * len(dates) + np.searchsorted(dates, days)
        return np.bincount(cells, values, owners * len(dates)).astype(float).reshape(owners, -1)

    population = None if problem.population is None else problem.population[first]
    known = map_rows(_within_rates, prevalence.positivity, prevalence.assumed), prevalence.assumed, population
    positivity, assumed, population = jax.tree.map(spread, known)
    tests = summed(np.fmax(problem.rows.tests, 0), problem.series, problem.rows.days, len(starts))
    routine = Routine(dates * 1.0, positivity, assumed, tests, population, 1.0 * present(dates))
    of_groups = functools.partial(summed, owner=survey.series, days=survey.days, owners=count)
    sampled = np.maximum(of_groups(survey.tests), 1e-300)
    rates = jax.tree.map(lambda values: of_groups(survey.tests * values) / sampled, survey.assumed)
    layout = BiasLayout.of(Clock.of(dates * 1.0), group, count)
    found = jax.device_get(
        _learn_bias(routine, Samples(of_groups(survey.positives), of_groups(survey.negatives), rates), layout)
    )

    mark(fitted.flags, ~np.isin(problem.group, survey.series), Flag.NO_SURVEY)
    mark(
        fitted.flags,
        np.isin(problem.group, contradicting_groups(problem.survey, problem.z)),
        Flag.CONTRADICTS_FPR,
    )
    mean, variance = (values[series, date] for values in found.of_series)
    weights = functools.partial(_rows_of, found.design, series, date)
    posterior = fitted.posterior._replace(
        prevalence=prevalence._replace(
            assumed=prevalence.assumed._replace(bias=prevalence.assumed.bias + mean), bias_variance=variance
        ),
        deviations=(
            *fitted.posterior.deviations,
            Linear(group[series], variance, weights, found.coefficients, layout.tiers),
        ),
    )
    rows, cell = distinct_dates(problem.group, problem.rows.days)
    mean, variance = (
        x[problem.group[rows], np.searchsorted(dates, problem.rows.days[rows])] for x in found.of_labels
    )
    stated = weighted_means(prevalence.assumed.bias, tests[series, date] + 1e-9, cell[first])
    status = (
        fitted.status if np.isfinite(found.log_evidence) else np.maximum(fitted.status, Status.NOT_FINITE)
    )
    return fitted._replace(
        posterior=posterior,
        status=status,
        of_groups=LearnedBias(Bias(stated + mean, variance), rows),
        survey_rows_used=int(used.sum()),
    )


def _rows_of(design: BiasDesign, series: Integers, date: Integers) -> Floats:
    return np.hstack([design.curves[design.labels[series], date], design.covariates[series, date]])


def contradicting_groups(survey: Reports, z: float) -> Integers:
    """The groups whose survey has clearly fewer positives than its errors alone would give."""
    seen, false = (
        np.bincount(survey.series, x) for x in (survey.positives, survey.tests * survey.assumed.fpr)
    )
    return np.flatnonzero(seen < false - z * np.sqrt(false))
