"""The smooth fit, term by term: repaired counts, assays, groups and a survey, each of which may be absent."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from jaxtest.arrays import Integers, Mask
from jaxtest.fitting.solver import Status
from jaxtest.runtime.batching import Progress, map_blocks
from jaxtest.series.model.assays import Biases, Streams, below_false_positives
from jaxtest.series.model.coarse import censoring, pools
from jaxtest.series.model.false_zeros import false_zeros
from jaxtest.series.model.groups import Groups, fit_in_groups, summed
from jaxtest.series.model.paths import Baseline, Paths, fit_paths
from jaxtest.series.model.people import in_people
from jaxtest.series.model.problem import Fitted, LearnedBias, Problem, Reports
from jaxtest.series.model.survey_bias.learning import bias_from_survey, contradicting_groups, usual_tests
from jaxtest.series.posterior.marginals import Bias, Prevalence
from jaxtest.series.posterior.posterior import Posterior
from jaxtest.sorted_rows import distinct_dates, each_row, weighted_means
from jaxtest.tables.counts.reach import within_reach
from jaxtest.tables.counts.repair import repair
from jaxtest.tables.flags import Flag, has, mark

_FORGOTTEN = 700_000  # days, in whole weeks


def fit_smoothed(problem: Problem, progress: Progress) -> Fitted:
    reports, flags = _repaired(problem) if problem.pools is None else pools.as_members(problem)
    if problem.group is not None:
        zeros = false_zeros(reports, problem.group, problem.assay)
        mark(flags, zeros, Flag.TOO_FEW_POSITIVES | Flag.SET_ASIDE)
        reports = _without(reports, zeros)
    fit: Callable[..., Paths] = functools.partial(_fit_paths, problem, reports, progress)
    first: Integers | slice = slice(None)
    dates, biases = first, None
    if problem.assay is not None:
        first, dates = distinct_dates(problem.series, reports.days)
        reports, streams, biases = _aligned_assays(problem, reports, flags)
        fit = streams.fit

    groups = None
    if problem.group is None:
        paths = fit()
    else:
        cell = distinct_dates(problem.group, reports.days)[1][first]
        groups = Groups(_fit_groups(problem, reports, progress), cell)
        paths = fit_in_groups(fit, groups, problem.series[first], _by_date(reports.tests, dates) > 0)

    mark(flags, paths.outlier, Flag.OUTLIER)
    status, of_assays = paths.learned.status, None
    if biases is not None:
        paths, status = (
            paths.with_deviation(paths.deviation, *biases.deviations),
            np.fmax(status, biases.status),
        )
        rows = np.flatnonzero(np.isnan(problem.assumed.bias))
        of_assays = LearnedBias(Bias(*(values[rows] for values in biases.added)), rows)

    posterior = Posterior(Prevalence(paths.positivity, paths.assumed), (paths.deviation,), (), paths.readings)
    steady = (
        problem.survey is None
        and problem.pools is None
        and problem.assay is None
        and paths.positivity.through is None
        and not (groups and groups.paths.positivity.through)
    )
    fitted = Fitted(posterior, dates, flags, status, paths.learned, of_assays=of_assays, steady=steady)
    if groups is not None and problem.survey is not None:
        fitted = _with_survey(fitted, problem, problem.survey, groups, paths)
    if problem.finite:
        fitted = in_people(fitted, problem, first, paths.site)
    mark(flags, ~_informed(problem, ~has(flags, Flag.SET_ASIDE)), Flag.WITHHELD | Flag.NO_DATA_NEARBY)
    mark(flags, (fitted.status > Status.CONVERGED)[problem.series], Flag.WITHHELD | Flag.NOT_CONVERGED)
    mark(flags, _after_the_counts(problem, flags), Flag.FORECAST)
    return fitted


def _repaired(problem: Problem) -> tuple[Reports, Integers]:
    rows, assumed = problem.rows, problem.assumed
    repaired = map_blocks(repair, rows, problem.starts)
    if problem.assay is not None:
        assumed = assumed._replace(bias=np.nan_to_num(assumed.bias))
    if problem.finite and problem.population is not None:
        assumed = assumed._replace(sampled=np.fmax(rows.tests / problem.population, 0))
    assumed = jax.tree.map(repaired.pooled_mean, assumed)
    negatives = np.subtract(repaired.tests, repaired.positives, out=repaired.tests)
    reports, flags = Reports(rows.series, rows.days, repaired.positives, negatives, assumed), repaired.flags
    if problem.ranges is not None:
        mark(flags, ranged := ~np.isnan(problem.ranges.least + rows.tests), Flag.CENSORED)
        mark(flags, idle := ranged & censoring.may_have_none(reports, problem.ranges), Flag.SET_ASIDE)
        reports = _without(reports, idle)
        if (ranged := ranged & ~has(flags, Flag.POOLED | Flag.SET_ASIDE)).any():
            reports = censoring.as_counts(reports, problem.ranges, ranged)
    return reports, flags


def _fit_paths(
    problem: Problem, reports: Reports, progress: Progress, baseline: Baseline | None = None
) -> Paths:
    """A change of unit is fitted as a gap so long that the path forgets where it was."""
    if problem.breaks is None:
        return fit_paths(reports, problem.method, progress, baseline)
    breaks = np.cumsum(problem.breaks)
    apart = reports._replace(
        days=reports.days + _FORGOTTEN * (breaks - each_row(breaks[problem.starts], problem.series))
    )
    return fit_paths(apart, problem.method, progress, baseline)._replace(days=reports.days)


def _aligned_assays(
    problem: Problem, reports: Reports, flags: Integers
) -> tuple[Reports, Streams, Biases | None]:
    """The reports and streams that can be used, with any learned bias among their assumptions."""
    unknown = np.isnan(problem.assumed.bias)
    # Counts that no such test could give yield to another assay's, where there are any.
    reported = has(flags, Flag.LATE_POSITIVES) & has(flags, Flag.SET_ASIDE)
    as_reported = reports._replace(negatives=np.where(reported, problem.rows.tests, reports.negatives))
    too_few = below_false_positives(as_reported, 0.5)
    mark(flags, too_few, Flag.TOO_FEW_POSITIVES)
    too_few &= _informed(problem, ~has(flags, Flag.SET_ASIDE) & ~too_few)
    mark(flags, too_few, Flag.SET_ASIDE)
    # A bias learned against counts that contradict their FPR is as doubtful as they are.
    contradicting = below_false_positives(as_reported, 1.0)
    misled = unknown & _informed(problem, contradicting & ~unknown)
    mark(flags, contradicting & ~too_few | misled, Flag.CONTRADICTS_FPR)

    reports = _without(reports, too_few)
    streams = Streams.merged(reports, problem.series, problem.method)
    if problem.assay is None or not unknown.any():
        return reports, streams, None
    streams, biases = streams.with_biases(problem.assay, unknown)
    mark(flags, lost := np.isnan(biases.added.mean), Flag.BIAS_UNKNOWN | Flag.SET_ASIDE)
    assumed = reports.assumed._replace(bias=reports.assumed.bias + np.nan_to_num(biases.added.mean))
    return _without(reports, lost)._replace(assumed=assumed), streams, biases


def _without(reports: Reports, rows: Mask) -> Reports:
    return reports._replace(positives=reports.positives * ~rows, negatives=reports.negatives * ~rows)


def _fit_groups(problem: Problem, reports: Reports, progress: Progress) -> Paths:
    """Each group is fitted as one series would be, from the summed counts of each assay."""
    assert problem.group is not None
    if problem.assay is None:
        return fit_paths(summed(reports, problem.group), problem.method, progress)
    first, stream = distinct_dates(problem.group, problem.assay)
    reports = summed(reports, stream)
    return Streams.merged(reports, problem.group[first][reports.series], problem.method).fit()


def _with_survey(fitted: Fitted, problem: Problem, survey: Reports, groups: Groups, paths: Paths) -> Fitted:
    assert problem.group is not None
    effort, population = _by_date(usual_tests(problem.rows), fitted.dates), problem.population
    if population is not None and not isinstance(fitted.dates, slice):
        population = weighted_means(population, population > 0, fitted.dates)
    found = bias_from_survey(survey, groups, paths, effort, population)
    mark(fitted.flags, ~np.isin(problem.group, survey.series[found.used]), Flag.NO_SURVEY)
    mark(
        fitted.flags,
        np.isin(problem.group, contradicting_groups(survey, problem.z)),
        Flag.CONTRADICTS_FPR,
    )

    assumed = paths.assumed._replace(bias=paths.assumed.bias + found.of_series)
    prevalence = Prevalence(paths.positivity, assumed, found.deviation.variance)
    bias = Bias(groups.paths.assumed.bias + found.of_cells.mean, found.of_cells.variance)
    return fitted._replace(
        posterior=fitted.posterior._replace(
            prevalence=prevalence, deviations=(paths.deviation, found.deviation)
        ),
        status=np.maximum(fitted.status, found.status),
        of_groups=LearnedBias(bias, distinct_dates(problem.group, problem.rows.days)[0]),
        survey_rows_used=int(found.used.sum()),
    )


def _by_date(values: np.ndarray, dates: Integers | slice) -> np.ndarray:
    """Summed over the assays of each series and date."""
    return values if isinstance(dates, slice) else np.bincount(dates, values)


def _after_the_counts(problem: Problem, flags: Integers) -> Integers:
    """The rows that have an estimate, though they are later than every used row of their series."""
    days, unused = problem.rows.days, has(flags, Flag.SET_ASIDE)
    if not (rows := np.flatnonzero(unused & ~has(flags, Flag.WITHHELD))).size:
        return rows
    last = np.maximum.reduceat(np.where(unused, days.min(), days), problem.starts)
    return rows[days[rows] > last[problem.series[rows]]]


def _informed(problem: Problem, used: Mask) -> Mask:
    """Rows within reach of a used row of their series, whatever its assay."""
    rows = problem.rows._replace(series=problem.series)
    if problem.assay is None:
        return map_blocks(lambda block: within_reach(*block), (rows, used), problem.starts)
    order = np.lexsort((rows.days, rows.series))
    return within_reach(rows.pick(order), used[order])[np.argsort(order)]
