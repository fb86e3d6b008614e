"""The tables of a total: which series make it up, with what weight, and on which dates."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.errors import InputError
from jaxtest.series.answers.timeline import INHERITED, Timeline, unused_name
from jaxtest.series.answers.totals.means import Means, posterior_of
from jaxtest.series.answers.totals.parts import Calendar, Parts, Stretches
from jaxtest.sorted_rows import starts_of
from jaxtest.tables.cells.columns import Names, get_columns, split_names
from jaxtest.tables.cells.numbers import as_reported
from jaxtest.tables.counts.tidy import number_names
from jaxtest.tables.flags import TALLIED, Flag, flag_names, has, mark
from jaxtest.tables.table import Table, how_many

_PASSED_ON = INHERITED | Flag.NO_SURVEY | Flag.PART_FORECAST | Flag.PART_INTERPOLATED
_ROUNDING = 1e-14
_NAMED = 3  # parts that a summary names


def total(timeline: Timeline, by: Names, partial: bool) -> dict[str, Any]:
    """The fields in which the total's result differs from that of its series."""
    if not timeline.has_population:
        raise InputError(
            "A total weights each series by its population, and none was given. Add a column with it, and "
            "name it with --population (population= in fit). A number there weights all series alike."
        )
    people, (owner, keys) = timeline.population(), _owners(timeline, by)
    # A sum of other series takes part only in a total that has nothing else.
    members = ~timeline.aggregate | (np.bincount(owner, ~timeline.aggregate) == 0)[owner]
    calendar, sizes = Calendar.of(timeline, owner, members), np.bincount(owner[members])
    totals, days, stretches = calendar.totals, calendar.days, Stretches.of(timeline, calendar)
    present = stretches.present(len(days))
    withheld = present < (1 if partial else sizes[totals])
    parts = stretches.parts(timeline, days, ~withheld)
    flags = _flags(timeline, parts, len(days))
    mark(flags, ~withheld & (present < sizes[totals]), Flag.PARTIAL)

    weights, heads = _weights(parts, people * timeline.covered, len(days))
    complete = ~has(flags, Flag.WITHHELD | Flag.PARTIAL)
    population = np.where(complete, heads, calendar.whole_population(timeline, people))
    covered = np.minimum(heads / population, 1)

    point = np.where(withheld, np.nan, weights @ timeline.estimate("prevalence"))
    posterior = posterior_of(Means(totals, days, weights, point), timeline)
    # A limit within a rounding of the estimate, or of 0, is that.
    lower, upper = (
        np.where(np.abs(limit - point) < _ROUNDING, point, limit * (limit > _ROUNDING))
        for limit in posterior.estimate(timeline.z).prevalence[1:]
    )
    lower, upper = np.minimum(lower, point), np.maximum(upper, point)
    dates = timeline.dates._replace(days=days)
    names = keys.take(totals).reset_index(drop=True)
    counts = {name: _summed(timeline, name, calendar) for name in ("tests", "positives")}
    columns = {"prevalence": point, "lower": lower, "upper": upper, "flag": flag_names(flags)}
    estimates = _beside(names, date=dates.labels(), **counts, **columns)
    if partial:
        estimates[unused_name("covered", keys)] = covered

    tallies = {
        name: np.bincount(totals[has(flags, flag)], minlength=len(keys)) for name, flag in TALLIED.items()
    }
    lengths = np.bincount(totals)
    status = np.where(
        tallies["withheld"] < lengths, "converged", "not fitted: a part is withheld on every date"
    )
    series = _beside(keys, status=pd.array(status, dtype="str"), rows=lengths, **tallies, parts=sizes)
    table = Table(names.assign(population=population), timeline.origin.table.stated)
    origin = timeline.origin._replace(
        table=table,
        rows=np.arange(len(days)),
        dates=dates,
        population="population",
        group=None,
        aggregate=np.bincount(owner, ~timeline.aggregate) == 0,
        covered=covered,
    )
    summary = f"{how_many(len(keys), 'total')} of {members.sum():,} series. Rows: {len(days):,}."
    lacking = np.bincount(timeline.series[stretches.before], stretches.stop - stretches.start, len(owner))
    lacking = np.where(members, lengths[owner] - lacking, 0).astype(np.int64)
    summary += _left_out(timeline, members) + _gaps(timeline, lacking, flags, covered, partial=partial)
    tables = {"estimates": estimates, "series": series, "summary": summary}
    return tables | {"_by": tuple(keys), "_flags": flags, "_posterior": posterior, "_origin": origin}


def _owners(timeline: Timeline, by: Names) -> tuple[Integers, pd.DataFrame]:
    """The total of each series, and their names."""
    table, rows = timeline.origin[:2]
    labels: list[Hashable] = split_names(table, by)
    columns = get_columns(table, labels, "the total")
    of_table, keys = number_names(columns, labels, len(table))
    of_dates = of_table[rows[timeline.firsts]]
    if np.any(moved := of_dates != of_dates[timeline.starts][timeline.series]):
        reason = "is not what this series has in other rows. A series belongs to one total."
        columns[0].refuse(np.isin(np.arange(len(table)), rows[timeline.firsts][moved]), reason)
    return of_dates[timeline.starts], keys


def _weights(parts: Parts, people: Floats, rows: int) -> tuple[csr_array, Floats]:
    """A row of weights on the series' dates for each row of the totals, and the people behind it."""
    sides, row = np.concatenate([parts.before, parts.after]), np.tile(parts.row, 2)
    heads = people[sides] * np.concatenate([1 - parts.later, parts.later])
    summed, kept = np.bincount(row, heads, rows).astype(float), heads > 0
    return csr_array((heads[kept] / summed[row[kept]], (row[kept], sides[kept])), (rows, len(people))), summed


def _flags(timeline: Timeline, parts: Parts, rows: int) -> Integers:
    """A total is a forecast, or is borrowed, if all of its series are. A row without parts is withheld."""
    own = (timeline.flags[parts.before] | timeline.flags[parts.after]) & _PASSED_ON.value
    mark(own, parts.before != parts.after, Flag.PART_INTERPOLATED)
    starts, of_all = starts_of(parts.row), (Flag.FORECAST | Flag.BORROWED).value
    some, every = (join.reduceat(own, starts).astype(np.int64) for join in (np.bitwise_or, np.bitwise_and))
    joined = some & ~of_all | every & of_all
    mark(joined, has(some & ~every, Flag.BORROWED), Flag.PART_BORROWED)
    mark(joined, has(some & ~every, Flag.FORECAST), Flag.PART_FORECAST)
    flags = np.full(rows, (Flag.WITHHELD | Flag.PART_WITHHELD).value)
    flags[parts.row[starts]] = joined
    return flags


def _summed(timeline: Timeline, name: str, calendar: Calendar) -> Any:
    """A count as reported, over the series that report it."""
    counts = timeline.estimates[name].to_numpy(float, na_value=np.nan)
    reported, summed = (
        np.bincount(calendar.row, np.add.reduceat(each, timeline.firsts, dtype=float)[calendar.own])
        for each in (np.isfinite(counts), np.nan_to_num(counts))
    )
    return as_reported(np.where(reported > 0, summed, np.nan))


def _beside(names: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    if taken := [name for name in names if name in (*columns, "population")]:
        raise InputError(
            f"The column {taken[0]!r} has the name of a result column, so it cannot name totals."
        )
    return names.assign(**columns)


def _left_out(timeline: Timeline, members: Mask) -> str:
    if members.all():
        return ""
    names = timeline.names[~members]
    return f" Left out as sums of other series: {_some(map(str, names[:_NAMED]), len(names))}."


def _gaps(timeline: Timeline, lacking: Integers, flags: Integers, covered: Floats, *, partial: bool) -> str:
    """`lacking` counts the dates of its total for which each series has no estimate."""
    if not (culprits := np.argsort(-lacking, kind="stable")[: np.count_nonzero(lacking)]).size:
        return ""
    names, withheld = timeline.names, has(flags, Flag.WITHHELD)
    named = _some((f"{names.iloc[at]} on {lacking[at]:,}" for at in culprits[:_NAMED]), len(culprits))
    if not partial:
        return (
            f" Dates withheld, as a series has no estimate: {withheld.sum():,} ({named}). To total the other "
            "series, give --total-partial (partial=True in Python). To estimate a series' blank rows from "
            "the others, fit with --borrow (borrow=True)."
        )
    said = f" Dates on which a series has no estimate: {(withheld | (covered < 1)).sum():,} ({named})."
    if (some := has(flags, Flag.PARTIAL)).any():
        said += f" The others cover at least {math.floor(100 * covered[some].min())}% of the population."
    return said + f" Dates withheld, as none has one: {withheld.sum():,}." * bool(withheld.any())


def _some(names: Iterable[str], count: int) -> str:
    return ", ".join(names) + (f", and {count - _NAMED:,} more series" if count > _NAMED else "")
