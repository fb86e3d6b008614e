"""The tables of a total: which series make it up, with what weight, and on which dates."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from jaxtest.arrays import Floats, Integers
from jaxtest.assumptions.ranges import read_in_range
from jaxtest.errors import InputError
from jaxtest.series.answers.timeline import INHERITED, Timeline
from jaxtest.series.answers.totals.means import Means, posterior_of
from jaxtest.sorted_rows import distinct_dates, starts_from
from jaxtest.tables.cells.columns import Names, get_columns, has_column, split_names
from jaxtest.tables.cells.numbers import as_reported
from jaxtest.tables.counts.reach import reach_of
from jaxtest.tables.counts.tidy import number_names
from jaxtest.tables.flags import TALLIED, Flag, flag_names, has, mark
from jaxtest.tables.table import Table

_PASSED_ON = INHERITED | Flag.NO_SURVEY | Flag.PART_FORECAST | Flag.PART_INTERPOLATED
_ROUNDING = 1e-14
_NAMED = 3  # parts that a summary names


class _Parts(NamedTuple):
    """A value for each date of each total and each of its series, in that order."""

    row: Integers
    """The total's date."""
    series: Integers
    before: Integers
    after: Integers
    """The series' own dates on each side. They are the same if it has that date."""
    later: Floats
    """The weight of the second."""
    flags: Integers


def total(timeline: Timeline, by: Names) -> dict[str, Any]:
    """The fields in which the total's result differs from that of its series."""
    people, (owner, keys) = _population(timeline), _owners(timeline, by)
    first, row = distinct_dates(owner[timeline.series], timeline.dates.days)
    totals, days = owner[timeline.series[first]], timeline.dates.days[first]
    parts = _parts(timeline, owner, totals, days)
    flags = _flags(parts)

    sides = np.concatenate([parts.before, parts.after])
    heads = people[sides] * np.concatenate([1 - parts.later, parts.later])
    rows = np.tile(parts.row, 2)
    population, withheld = np.bincount(rows, heads), has(flags, Flag.WITHHELD)
    kept = (heads > 0) & ~withheld[rows]
    weights = csr_array(
        ((heads / population[rows])[kept], (rows[kept], sides[kept])), (len(days), len(people))
    )

    point = np.where(withheld, np.nan, weights @ timeline.estimate("prevalence"))
    posterior = posterior_of(Means(totals, days, weights, point), timeline)
    # A limit within a rounding of the estimate, or of 0, is that.
    lower, upper = (
        np.where(np.abs(limit - point) < _ROUNDING, point, limit * (limit > _ROUNDING))
        for limit in posterior.estimate(timeline.z).prevalence[1:]
    )
    dates = timeline.dates._replace(days=days)
    names = keys.take(totals).reset_index(drop=True)
    counts = {name: _summed(timeline, name, row) for name in ("tests", "positives")}
    columns = {"prevalence": point, "lower": lower, "upper": upper, "flag": flag_names(flags)}
    estimates = _beside(names, date=dates.labels(), **counts, **columns)

    tallies = {
        name: np.bincount(totals[has(flags, flag)], minlength=len(keys)) for name, flag in TALLIED.items()
    }
    lengths = np.bincount(totals)
    status = np.where(
        tallies["withheld"] < lengths, "converged", "not fitted: a part is withheld on every date"
    )
    series = _beside(
        keys, status=pd.array(status, dtype="str"), rows=lengths, **tallies, parts=np.bincount(owner)
    )
    table = Table(names.assign(population=population), timeline.origin.table.stated)
    origin = timeline.origin._replace(
        table=table, rows=np.arange(len(days)), dates=dates, population="population", group=None
    )
    summary = f"{len(keys):,} total{'s' * (len(keys) > 1)} of {len(owner):,} series. Rows: {len(days):,}."
    tables = {
        "estimates": estimates,
        "series": series,
        "summary": summary + _lacking(timeline, parts, withheld),
    }
    return tables | {"_by": tuple(keys), "_flags": flags, "_posterior": posterior, "_origin": origin}


def _population(timeline: Timeline) -> Floats:
    """The population of each series on each of its dates."""
    table, rows, _, population, *_ = timeline.origin
    if population is None and not has_column(table, "population"):
        raise InputError(
            "A total weights each series by its population, and none was given. Add a column with it, and "
            "name it with --population (population= in fit). A number there weights all series alike."
        )
    people = read_in_range(table, "population", "population" if population is None else population)
    return people[rows[timeline.firsts]] if people.ndim else np.full(len(timeline.firsts), people)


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


def _parts(timeline: Timeline, owner: Integers, totals: Integers, days: Integers) -> _Parts:
    """A series that lacks a date is read between its own on each side, if they are near enough."""
    members, sizes = np.argsort(owner, kind="stable"), np.bincount(owner)
    row = np.repeat(np.arange(len(days)), sizes[totals])
    series = members[(starts_from(sizes)[totals] - starts_from(sizes[totals]))[row] + np.arange(len(row))]
    before, after = timeline.around(series, days[row])
    since, until = days[row] - timeline.dates.days[before], timeline.dates.days[after] - days[row]
    flags = (timeline.flags[before] | timeline.flags[after]) & _PASSED_ON.value
    mark(flags, before != after, Flag.PART_INTERPOLATED)
    far = np.minimum(since, until) > reach_of(timeline.steps)[series]
    mark(flags, far | (since < 0) | (until < 0), Flag.WITHHELD)
    return _Parts(
        row, series, before, after, np.maximum(since, 0) * (until > 0) / np.maximum(since + until, 1), flags
    )


def _flags(parts: _Parts) -> Integers:
    """A total is a forecast, or is borrowed, if all of its series are."""
    starts, of_all = starts_from(np.bincount(parts.row)), (Flag.FORECAST | Flag.BORROWED).value
    some, every = (
        join.reduceat(parts.flags, starts).astype(np.int64) for join in (np.bitwise_or, np.bitwise_and)
    )
    flags = some & ~of_all | every & of_all
    mark(flags, has(some & ~every, Flag.BORROWED), Flag.PART_BORROWED)
    mark(flags, has(some & ~every, Flag.FORECAST), Flag.PART_FORECAST)
    return np.where(has(flags, Flag.WITHHELD), (Flag.WITHHELD | Flag.PART_WITHHELD).value, flags)


def _summed(timeline: Timeline, name: str, row: Integers) -> Any:
    """A count as reported, over the series that report it."""
    counts = timeline.estimates[name].to_numpy(float, na_value=np.nan)
    rows = np.repeat(row, np.diff(timeline.firsts, append=len(counts)))
    reported = np.bincount(rows, np.isfinite(counts)) > 0
    return as_reported(np.where(reported, np.bincount(rows, np.nan_to_num(counts)), np.nan))


def _beside(names: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    if taken := [name for name in names if name in (*columns, "population")]:
        raise InputError(
            f"The column {taken[0]!r} has the name of a result column, so it cannot name totals."
        )
    return names.assign(**columns)


def _lacking(timeline: Timeline, parts: _Parts, withheld: np.ndarray) -> str:
    counts = np.bincount(parts.series[has(parts.flags, Flag.WITHHELD)], minlength=len(timeline.keys))
    if not (culprits := np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]).size:
        return ""
    named = ", ".join(f"{timeline.names.iloc[at]} on {counts[at]:,}" for at in culprits[:_NAMED])
    more = f", and {len(culprits) - _NAMED:,} more series" if len(culprits) > _NAMED else ""
    return f" Dates withheld, as a series has no estimate: {withheld.sum():,} ({named}{more})."
