"""Dates that occur twice in a series: copies of a row, or a sign of a forgotten column."""

import contextlib
import itertools
import re
from collections.abc import Collection, Hashable, Sequence

import numpy as np
import pandas as pd

from jaxtest.arrays import Integers
from jaxtest.errors import InputError, hushed, warn
from jaxtest.tables.ambiguity import Ambiguity, as_flags
from jaxtest.tables.cells.date_forms import is_date
from jaxtest.tables.cells.dates import as_dates
from jaxtest.tables.counts.faults import Rows
from jaxtest.tables.table import Column, Table, as_text, how_many

_ROWS_JUDGED = 200_000
_MOST_CANDIDATES = 8


def find_copies(
    table: Table, rows: Rows, order: Integers, used: Collection[Hashable], by: Sequence[Column]
) -> Integers:
    """The sorted rows that copy the one before in every column. Any other repeat is refused."""
    same = (rows.series[1:] == rows.series[:-1]) & (rows.days[1:] == rows.days[:-1])
    again = np.flatnonzero(same) + 1
    if not again.size:
        return again
    earlier, later = order[again - 1], order[again]
    copies = np.ones(len(again), bool)
    for column in table.columns():
        codes = _codes(column)
        copies &= codes[earlier] == codes[later]
    numbers = table.cells.index
    if copies.all():
        warn(
            f"Row {numbers[later[0]]} is a copy of row {numbers[earlier[0]]} "
            f"({how_many(len(again), 'such row')}). Each is counted once."
        )
        return again

    kept = np.delete(np.arange(len(order)), again[copies])[:_ROWS_JUDGED]
    place = np.cumsum(np.append(False, ~same))
    likely = _telling_apart([c for c in table.columns() if c.name not in used], order[kept], place[kept])
    first, second = earlier[~copies][0], later[~copies][0]
    cause = (
        f"Rows {numbers[first]} and {numbers[second]} have the same date in one series "
        f"({how_many(np.sum(~copies), 'repeat')} in all)."
    )
    if blank := [column.name for column in by if not as_text(column.cells.iloc[first])]:
        cause += f" Column {blank[0]!r}, which should name the series, is blank there."
        if not likely:
            raise InputError(f"{cause} Fill it in on every row.")
    if likely:
        raise _ambiguity(cause, likely)
    also = f", besides {' and '.join(repr(column.name) for column in by)}," if by else ""
    raise InputError(
        f"{cause} Name every column that tells series apart{also} with --by (by= in Python), or keep "
        "one row of each."
    )


def _ambiguity(cause: str, likely: list[Column]) -> Ambiguity:
    """Rows that differ in a second date are most often extracts, of which the newest is wanted."""
    newest = {column.name: value for column in likely if (value := _newest(column))}
    by = [column.name for column in likely if column.name not in newest]
    where = [f"{name}={value}" for name, value in newest.items()]
    fix = "If that tells series apart, add it to --by (by= in Python). Or pick rows with --where."
    if where:
        fix = (
            f"Keep one extract, as with {as_flags({'where': where})}, or add what tells series apart to --by."
        )
    names = " and ".join(repr(column.name) for column in likely)
    return Ambiguity(
        f"{cause} They differ in {names}. {fix}", {k: v for k, v in (("by", by), ("where", where)) if v}
    )


def _newest(column: Column) -> str | None:
    """The cell with the latest date, in a column of dates."""
    if not column.table.private and is_date(as_text(column.cells.iloc[0])):
        with hushed(), contextlib.suppress(InputError):
            return as_text(column.cells.iloc[int(as_dates([column]).days.argmax())])
    return None


def _codes(column: Column) -> Integers:
    try:
        return column.names()[0]
    except TypeError:  # cells such as lists
        return pd.factorize(column.cells.map(str))[0]


def _telling_apart(columns: list[Column], rows: Integers, place: Integers) -> list[Column]:
    """The fewest columns that leave no repeats, names before numbers. Counts have too many values."""
    most = np.unique(place, return_counts=True)[1].max()
    ranked = []
    for column in columns:
        codes, values = pd.factorize(_codes(column)[rows])
        texts = [as_text(cell) for cell in column.cells.iloc[rows[:1000]]]
        rank = 0 if any(re.search(r"[^\W\d]", text) for text in texts) else 2
        rank = min(rank, 1) if any(re.match(r"0\d", text) for text in texts) else rank
        if 1 < len(values) <= 2 * most:
            ranked.append((rank, len(values), column, codes))
    candidates = sorted(ranked, key=lambda entry: entry[:2])[:_MOST_CANDIDATES]
    choices = [chosen for size in (1, 2, 3) for chosen in itertools.combinations(candidates, size)]
    for chosen in sorted(choices, key=lambda chosen: max(entry[0] for entry in chosen) == 2):
        if not pd.DataFrame(np.transpose([place, *(entry[3] for entry in chosen)])).duplicated().any():
            return [entry[2] for entry in chosen]
    return []
