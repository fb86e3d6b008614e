"""From a user's table to tidy counts, sorted by series and date."""

import warnings
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers
from jaxtest.errors import InputError, InputWarning
from jaxtest.sorted_rows import starts_of
from jaxtest.tables.columns import as_counts, find_column, get_column, usual_columns
from jaxtest.tables.dates import Dates, as_dates
from jaxtest.tables.faults import Rows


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

    def by_row(self, values: Floats) -> Floats:
        """One number, or a column of the user's table, as a value for each sorted row."""
        return values[self.order] if values.ndim else np.broadcast_to(values, len(self.order))


def tidy_counts(
    table: pd.DataFrame,
    *,
    by: Sequence[Hashable],
    date: Hashable | None,
    tests: Hashable | None,
    positives: Hashable | None,
    as_time_series: bool,
) -> Counts:
    """A time series needs dates, each at most once. Other counts need neither."""
    names = [get_column(table, name, "by") for name in by]
    counts = [find_column(table, positives, "positives"), find_column(table, tests, "tests")]
    dated = as_time_series or date is not None or bool(usual_columns(table, "date"))
    when = [find_column(table, date, "date")] if dated else []
    labels = [column.name for column in names + counts + when]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(
            f"Column {repeated[0]!r} is given twice. Each of by, date, tests and positives needs its own."
        )

    dates = as_dates(when[0]) if dated else None
    days = dates.days if dates else np.zeros(len(table), np.int64)
    series = series_numbers(names, len(table))
    order = np.argsort(series * (np.ptp(days) + 1) + days - days.min(), kind="stable")
    rows = Rows(series, days, as_counts(counts[0]), as_counts(counts[1])).pick(order)

    starts = starts_of(rows.series)
    keys = pd.DataFrame(
        {name.name: name.array.take(order[starts]) for name in names}, index=range(len(starts))
    )
    if as_time_series:
        _refuse_repeated_dates(rows, order, when[0])
    if as_time_series:
        _warn_of_running_totals(rows, starts)
    return Counts(rows, dates._replace(days=rows.days) if dates else None, keys, starts, order)


def series_numbers(names: list[pd.Series], rows: int) -> Integers:
    """0, 1, ... in the order of the names. A missing name is a name like any other."""
    series = np.zeros(rows, np.intp)
    for name in names:
        codes, distinct = pd.factorize(name, sort=True, use_na_sentinel=False)
        series = pd.factorize(series * len(distinct) + codes, sort=True)[0]
    return series


def _refuse_repeated_dates(rows: Rows, order: Integers, dates: pd.Series) -> None:
    repeats = np.flatnonzero((np.diff(rows.series) == 0) & (np.diff(rows.days) == 0))
    if repeats.size:
        one, other = order[repeats[0]], order[repeats[0] + 1]
        raise InputError(
            f"Data rows {one + 1} and {other + 1} are both dated {dates.iloc[one]} in one series "
            f"({repeats.size:,} repeats in all). Name every column that tells series apart with --by "
            "(by= in Python), or remove the duplicates."
        )


def _warn_of_running_totals(rows: Rows, starts: Integers) -> None:
    """Counts of single days or weeks fall about as often as they rise. Totals fall only when revised."""
    later = np.diff(rows.days, prepend=0) > 0
    later[starts] = False
    changes = [np.diff(counts, prepend=0)[later] for counts in (rows.positives, rows.tests)]
    if all(np.sum(change > 0) >= 10 + 20 * np.sum(change < 0) for change in changes):
        warnings.warn(
            "Tests and positives almost never fall, so they look like running totals. If they are, the "
            "estimates are wrong: give each date's own counts.",
            InputWarning,
            stacklevel=4,
        )
