"""From a user's table to tidy counts, sorted by series and date."""

import dataclasses
import itertools
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.errors import InputError, warn
from jaxtest.sorted_rows import starts_of
from jaxtest.tables.ambiguity import SETTINGS, Answers, asking_once
from jaxtest.tables.cells.columns import get_columns, not_found, split_names
from jaxtest.tables.cells.dates import Dates, as_dates, date_columns
from jaxtest.tables.counts.faults import Rows
from jaxtest.tables.counts.new_year import check_new_year
from jaxtest.tables.counts.repeats import find_copies
from jaxtest.tables.counts.results import ROLES, result_columns, results_in
from jaxtest.tables.counts.running import own_counts, running_counts, warn_of_breaks, warn_of_running_totals
from jaxtest.tables.evidence.objections import refuse_swapped
from jaxtest.tables.evidence.spare import columns_used
from jaxtest.tables.table import Column, Table

_UNSEEN = "[\u00ad\u200b-\u200f\u2060\ufeff]"


class Counts(NamedTuple):
    rows: Rows
    dates: Dates | None
    """None for a table without dates."""
    keys: pd.DataFrame
    """The naming columns, with a row per series."""
    starts: Integers
    """The first row of each series."""
    order: Integers
    """Where each row was in the user's table."""
    heaps: Mask
    """Rises of running totals that belong to no one date."""
    results: Mapping[str, list[Column]]
    """The columns that the counts were read from, by role."""
    breaks: Mask
    """Heaps at which a running total changes its unit, as from people to specimens."""

    def by_row(self, values: Floats) -> Floats:
        """One number, or a column of the user's table, as a value for each sorted row."""
        return values[self.order] if values.ndim else np.broadcast_to(values, len(self.order))


def tidy_counts(
    table: Table,
    by: Any,
    given: Mapping[str, Any],
    *,
    as_time_series: bool,
    cumulative: bool = False,
    running: str | None = None,
) -> Counts:
    """`given` has the columns that were named for the date and the counts.

    A time series needs dates, each at most once, and so do running totals. Other counts need neither.
    """
    totals = running_counts(cumulative, running)

    def attempt(answers: Answers) -> Counts:
        stated = dataclasses.replace(table.stated, **{k: v for k, v in answers.items() if k in SETTINGS})
        tried = dataclasses.replace(table, stated=stated) if answers else table
        names = [*split_names(table, by), *answers.get("by", [])]
        return _tidied(tried, names, {**given, **answers}, as_time_series, totals)

    return asking_once(attempt)


def _tidied(
    table: Table, by: list[Hashable], given: Mapping[str, Any], as_time_series: bool, totals: Sequence[str]
) -> Counts:
    named = {role: get_columns(table, given[role], role) for role in ROLES if given.get(role) is not None}
    if len(totals) == 1 and (others := set(named) - {"tests", "positives"}):
        raise InputError(
            f"--running needs columns of tests and of positives. Name those, not the {others.pop()}."
        )
    names, results = get_columns(table, by, "by"), result_columns(table, named, totals)
    in_time = as_time_series or bool(totals)
    when, counted = date_columns(table, given.get("date"), in_time), columns_used(results)
    if not when and in_time:
        raise not_found(table, "date")
    if totals and "positivity" in results:
        raise InputError("A rounded positivity is too coarse for running totals. Name two counts instead.")
    labels = [column.name for column in names + counted + when]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(
            f"Column {repeated[0]!r} is given twice. Series, dates and counts each need their own."
        )

    with ThreadPoolExecutor() as pool:  # the slow steps release the interpreter's lock
        ahead = pool.map(Column.distinct, names + when), pool.map(Column.plain_numbers, counted)
        list(itertools.chain(*ahead))
    dates = as_dates(when) if when else None
    days = dates.days if dates else np.zeros(len(table), np.int64)
    series, keys = number_names(names, by, len(table))
    rows = Rows(series, days, *results_in(results, alike=len(totals) != 1))
    if dates and (in_time or not dates.on_calendar):
        check_new_year(when, dates, rows)
    rows, order = _sorted(rows)
    if in_time and (copies := find_copies(table, rows, order, labels, names)).size:
        rows, order = rows.pick(np.delete(np.arange(len(order)), copies)), np.delete(order, copies)
    heaps = breaks = np.zeros(len(order), bool)
    if totals:
        rows, heaps, breaks = own_counts(rows, totals)
        warn_of_breaks(table.cells.index[order[breaks]])
    if dates and len(totals) < 2:
        warn_of_running_totals(rows, results, totals)
    otherwise = (
        "If only the positives are a running total, give --running positives. "
        if in_time and not totals
        else ""
    )
    refuse_swapped(results, rows.positives, rows.tests, otherwise)
    dates = dates and dates._replace(days=rows.days)
    return Counts(rows, dates, keys, starts_of(rows.series), order, heaps, results, breaks)


def number_names(
    columns: Sequence[Column], labels: Sequence[Hashable], rows: int
) -> tuple[Integers, pd.DataFrame]:
    """Each row's number, from 0 in the order of the names, and the names under these labels.

    A blank is a name like any other.
    """
    number, keys = np.zeros(rows, np.intp), pd.DataFrame(index=range(1))
    for column, label in zip(columns, labels, strict=True):
        codes, names = column.names()
        _warn_of_spellings(names)
        pairs = np.arange(len(names))
        if len(keys) > 1:
            codes, pairs = pd.factorize(number * len(names) + codes, sort=True)
        number, keys = codes, keys.take(pairs // len(names)).reset_index(drop=True)
        keys[label] = names.array.take(pairs % len(names))
    return number, keys


def _warn_of_spellings(names: pd.Series) -> None:
    if isinstance(names.dtype, pd.StringDtype):
        if len(names) > 1 and names.iloc[0] == "":
            warn(f"Column {names.name!r} is blank in some rows. They count as one more name.")
        plain = names.str.normalize("NFKC").str.lower().str.replace(_UNSEEN, "", regex=True)
        plain = plain.str.replace(r"\s+", " ", regex=True).str.rstrip(".")
        plain = plain.str.replace("[\u2010-\u2015]", "-", regex=True).str.replace("\u2019", "'")
        if (again := plain.duplicated()).any():
            one, other = names[plain == plain[again].iloc[0]].iloc[:2]
            warn(f"Column {names.name!r} has both {one!r} and {other!r}. They are kept apart.")


def _sorted(rows: Rows) -> tuple[Rows, Integers]:
    """By series and date, with ties in their order, and where each row was."""
    series, days = rows[:2]
    order = np.arange(len(days))
    if np.all((series[1:] > series[:-1]) | (series[1:] == series[:-1]) & (days[1:] >= days[:-1])):
        return rows, order
    # Sorting values is several times faster than argsort.
    day_bits, row_bits = int(np.ptp(days)).bit_length(), len(days).bit_length()
    packed = series << day_bits
    packed += days - days.min()
    if int(packed.max()).bit_length() + row_bits > 63:
        order = np.argsort(packed, kind="stable")
    else:
        packed <<= row_bits
        packed |= order
        packed.sort()
        np.bitwise_and(packed, (1 << row_bits) - 1, out=order)
    with ThreadPoolExecutor() as pool:
        return Rows(*pool.map(lambda column: column.take(order), rows)), order
