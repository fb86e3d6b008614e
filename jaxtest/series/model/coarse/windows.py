"""Rows that each sum the days of a window, which ends on their date.

Windows that overlap count the same tests again. So only those are fitted that lie end to end, back from the
newest, each as a report at its middle date. The curve is then read at each row's own date.
"""

from collections.abc import Callable

import numpy as np

from jaxtest.arrays import Integers, Mask
from jaxtest.runtime.batching import picked
from jaxtest.series.model.problem import Fitted, LearnedBias, Problem
from jaxtest.series.posterior.joint import Picked
from jaxtest.series.posterior.posterior import Posterior, Readings
from jaxtest.sorted_rows import distinct_dates, starts_of
from jaxtest.tables.counts.faults import UNUSABLE, own_faults
from jaxtest.tables.flags import Flag, has, mark

_OF_A_DATE = (
    Flag.WITHHELD
    | Flag.NO_DATA_NEARBY
    | Flag.BORROWED
    | Flag.NOT_CONVERGED
    | Flag.NO_SURVEY
    | Flag.CONTRADICTS_FPR
).value


def fit_windows(fit: Callable[[Problem], Fitted], problem: Problem) -> Fitted:
    rows, count, window = problem.rows, len(problem.series), problem.window
    flags = own_faults(rows.positives, rows.tests)
    chosen = _end_to_end(rows.series, rows.days, ~has(flags, UNUSABLE), window)

    # A middle date that has no row gets one, which only the fit sees.
    source = np.append(np.arange(count), chosen)
    days = np.append(rows.days, rows.days[chosen] - (window - 1) // 2)
    first, place = distinct_dates(rows.series[source], days)
    own, middle = place[:count], place[count:]
    source = source[first]
    source[middle] = chosen
    spread = problem.at(source)
    blank = np.isin(np.arange(len(first)), middle, invert=True)
    positives, tests = (np.where(blank, np.nan, counts) for counts in spread.rows[2:])
    spread = spread._replace(rows=spread.rows._replace(days=days[first], positives=positives, tests=tests))
    fitted = fit(spread)

    mark(flags, has(flags, UNUSABLE), Flag.SET_ASIDE)
    flags[chosen] |= fitted.flags[middle] & ~(_OF_A_DATE | Flag.FORECAST.value)
    flags |= fitted.flags[own] & _OF_A_DATE
    _mark_after_the_counts(flags, problem, chosen)

    place = np.arange(len(first)) if isinstance(fitted.dates, slice) else fitted.dates
    shown, dates = np.unique(place[own], return_inverse=True)
    row_of = np.full(len(first), -1)
    row_of[own] = np.arange(count)
    return fitted._replace(
        posterior=_at(fitted.posterior, shown, dates[chosen], place[middle]),
        dates=slice(None) if problem.assay is None else dates,
        flags=flags,
        of_groups=_of_rows(fitted.of_groups, row_of),
        of_assays=_of_rows(fitted.of_assays, row_of),
    )


def _end_to_end(series: Integers, days: Integers, usable: Mask, window: int) -> Integers:
    """The newest usable row of each series, then the newest that ends before that begins, and so on."""
    if not (rows := np.flatnonzero(usable)).size:
        return rows
    series = series[rows]
    clock = series * (np.ptp(days) + window + 1) + days[rows]
    before = np.searchsorted(clock, clock - window, "right") - 1
    at, chosen = np.append(starts_of(series)[1:], len(rows)) - 1, np.zeros(len(rows), bool)
    while at.size:
        chosen[at] = True
        at = before[at][(before[at] >= 0) & (series[before[at]] == series[at])]
    return rows[chosen]


def _mark_after_the_counts(flags: Integers, problem: Problem, chosen: Integers) -> None:
    """Rows later than the last window that was used. They share its flag if it was incomplete."""
    days, series, last = problem.rows.days, problem.series, np.full(problem.series[-1] + 1, -np.inf)
    used = chosen[~has(flags[chosen], Flag.SET_ASIDE)]
    np.maximum.at(last, series[used], days[used])
    after = (days > last[series]) & ~has(flags, Flag.WITHHELD | Flag.BORROWED)
    mark(flags, after, Flag.FORECAST)
    mark(
        flags, after & np.isin(series, series[has(flags, Flag.INCOMPLETE)]), Flag.INCOMPLETE | Flag.SET_ASIDE
    )


def _at(posterior: Posterior, shown: Integers, ends: Integers, middles: Integers) -> Posterior:
    """At these dates only. What a window's counts say of the path is kept at the date of its row."""
    assert posterior.readings is not None
    path, *said = posterior.readings
    gradient, curvature = np.zeros((2, len(shown)))
    gradient[ends], curvature[ends] = (values[middles] for values in said)
    return posterior._replace(
        prevalence=picked(posterior.prevalence, shown),
        deviations=tuple(Picked(each, shown) for each in posterior.deviations),
        readings=Readings(picked(path, shown), gradient, curvature),
    )


def _of_rows(bias: LearnedBias | None, row_of: Integers) -> LearnedBias | None:
    if bias is None:
        return None
    rows = row_of[bias.rows]
    return LearnedBias(picked(bias.law, rows >= 0), rows[rows >= 0])
