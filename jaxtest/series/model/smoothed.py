"""The smooth fit: repair the counts, fit the model, and flag what limits each row's estimate."""

import jax
import numpy as np

from jaxtest.arrays import Integers, Mask
from jaxtest.fitting.marginals import Bias, Prevalence
from jaxtest.fitting.solver import Status
from jaxtest.kernels.positivity import Assumptions
from jaxtest.runtime.batching import Progress, map_blocks
from jaxtest.series.model.assays import below_false_positives, fit_streams, never_compared
from jaxtest.series.model.coarse import censoring, pools
from jaxtest.series.model.false_zeros import false_zeros
from jaxtest.series.model.jointly import Model, fit_reports_jointly, model_of
from jaxtest.series.model.paths import Paths, fit_paths
from jaxtest.series.model.people import in_people
from jaxtest.series.model.problem import Fitted, LearnedBias, Problem, Reports
from jaxtest.series.model.surveyed import with_survey
from jaxtest.series.posterior.posterior import Posterior
from jaxtest.sorted_rows import distinct_dates, each_row
from jaxtest.tables.counts.faults import Rows
from jaxtest.tables.counts.reach import within_reach
from jaxtest.tables.counts.repair import repair
from jaxtest.tables.flags import Flag, has, mark

_FORGOTTEN = 700_000  # days, in whole weeks


def fit_smoothed(problem: Problem, progress: Progress) -> Fitted:
    model = model_of(problem)
    reports, flags = _repaired(problem) if problem.pools is None else pools.as_members(problem)
    if problem.group is not None:
        zeros = false_zeros(reports, problem.group, problem.assay)
        mark(flags, zeros, Flag.TOO_FEW_POSITIVES | Flag.SET_ASIDE)
        reports = _without(reports, zeros)

    first: Integers | slice = slice(None)
    dates, assumed, of_assays = first, reports.assumed, None
    if problem.assay is None:
        paths = _fit_paths(problem, reports, model, progress)
    else:
        first, dates = distinct_dates(problem.series, reports.days)
        reports, assumed = _usable_assays(problem, reports, flags), Assumptions(*np.zeros((3, len(first))))
        paths = fit_streams(reports, problem.series, model, problem.method.gaussian, progress)
        if paths.assay_bias is not None:
            rows = np.flatnonzero(np.isnan(problem.assumed.bias))
            lost = has(flags[rows], Flag.BIAS_UNKNOWN)
            mean, variance = (np.where(lost, np.nan, values[rows]) for values in paths.assay_bias)
            of_assays = LearnedBias(Bias(mean, variance), rows)
    mark(flags, paths.path.outlier, Flag.OUTLIER)

    borrows = model is not None and model.borrows
    posterior = Posterior(
        Prevalence(paths.positivity, assumed), (paths.deviation,), (), paths.readings, borrows
    )
    steady = all(
        each is None for each in (problem.survey, problem.pools, problem.assay, paths.positivity.through)
    )
    fitted = Fitted(
        posterior,
        dates,
        flags,
        paths.learned.status,
        paths.learned,
        of_assays=of_assays,
        steady=steady,
        slopes=paths.slopes,
    )
    if problem.survey is not None:
        fitted = with_survey(fitted, problem, first)
    if problem.finite:
        fitted = in_people(fitted, problem, first, paths.path.site)
    mark(flags, (fitted.status > Status.CONVERGED)[problem.series], Flag.WITHHELD | Flag.NOT_CONVERGED)
    _mark_without_counts(problem, flags, borrows=borrows)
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


def _fit_paths(problem: Problem, reports: Reports, model: Model | None, progress: Progress) -> Paths:
    """A change of unit is fitted as a gap so long that the series' own path forgets where it was."""
    if problem.breaks is not None:
        breaks = np.cumsum(problem.breaks)
        gaps = _FORGOTTEN * (breaks - each_row(breaks[problem.starts], problem.series))
        reports = reports._replace(days=reports.days + gaps)
    if model is None:
        return fit_paths(reports, problem.method.gaussian, progress)
    return fit_reports_jointly(reports, model, problem.method.gaussian, progress)


def _usable_assays(problem: Problem, reports: Reports, flags: Integers) -> Reports:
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
    mark(flags, lost := never_compared(reports, problem.series, unknown), Flag.BIAS_UNKNOWN | Flag.SET_ASIDE)
    return _without(reports, lost)


def _without(reports: Reports, rows: Mask) -> Reports:
    return reports._replace(positives=reports.positives * ~rows, negatives=reports.negatives * ~rows)


def _mark_without_counts(problem: Problem, flags: Integers, *, borrows: bool) -> None:
    """A row far from its series' usable counts is withheld, and a later one than them all is a forecast.

    If the series share curves, a far row is instead estimated from the others' counts, where those reach. So
    are all the later rows of a series that has ended long before the others.
    """
    days, used = problem.rows.days, ~has(flags, Flag.SET_ASIDE)
    if used.all():
        return
    far, last = (
        ~_informed(problem, used),
        np.maximum.reduceat(np.where(used, days, days.min()), problem.starts),
    )
    later = ~used & (days > last[problem.series])
    if borrows:
        member = problem.members[problem.series]
        dates, date = np.unique(days, return_inverse=True)
        counted = np.bincount(date, used & member) > 0
        near = within_reach(Rows(0 * dates, dates, *np.zeros((2, len(dates)))), counted)[date] & member
        ended = np.isin(problem.series, problem.series[near & far & later])
        mark(flags, borrowed := near & (far | later & ended), Flag.BORROWED)
        far, later = far & ~borrowed, later & ~borrowed
    mark(flags, far, Flag.WITHHELD | Flag.NO_DATA_NEARBY)
    mark(flags, later & ~has(flags, Flag.WITHHELD), Flag.FORECAST)


def _informed(problem: Problem, used: Mask) -> Mask:
    """Rows within reach of a used row of their series, whatever its assay."""
    rows = problem.rows._replace(series=problem.series)
    if problem.assay is None:
        return map_blocks(lambda block: within_reach(*block), (rows, used), problem.starts)
    order = np.lexsort((rows.days, rows.series))
    return within_reach(rows.pick(order), used[order])[np.argsort(order)]
