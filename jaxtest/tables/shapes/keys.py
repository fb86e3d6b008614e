"""What columns hold, and the groups of rows that agree in some of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtest.arrays import Integers, Mask
from jaxtest.errors import InputError, hushed
from jaxtest.tables.cells.columns import role_of
from jaxtest.tables.cells.date_forms import is_date
from jaxtest.tables.cells.dates import as_dates, date_columns
from jaxtest.tables.cells.missing import read_mark
from jaxtest.tables.files.header import is_value
from jaxtest.tables.table import Column, Table, as_text

_TIMES = ("date", "day", "week", "month", "year", "season")
_ISO_MOMENT = r"\d{4}-\d\d-\d\d[T ].*"
_TIME_OF_DAY = r"(?:[T ,]+| at )\d\d?:\d\d.*$"
_ROWS_TRIED = 2_000
_BLOCK = 1 << 16


def some_texts(column: Column, rows: int = 200) -> list[str]:
    """The distinct cells among about so many, which are spread over the column."""
    places = np.unique(np.linspace(0, len(column.cells) - 1, rows).astype(int))
    return list(dict.fromkeys(map(as_text, column.cells.iloc[places].tolist())))


def kind_of(column: Column) -> str:
    """Whether a column holds "dates", "numbers" or "names". Blanks and marks pass for numbers."""
    texts = [text for text in some_texts(column, 60) if is_value(text) or read_mark(text) is None]
    if texts and 2 * sum(map(is_date, texts)) > len(texts):
        return "dates"
    if 2 * sum(map(is_value, texts)) < len(texts):
        return "names"
    return "dates" if role_of(column.name) in _TIMES else "numbers"


def when_of(table: Table, named: Any, needed: bool) -> list[Column]:
    """The columns of the date. Unless they are `needed`, the table is undated if they are unclear."""
    try:
        with hushed():
            return date_columns(table, named)
    except InputError:
        if needed or named is not None:
            raise
        return []


def without_times(column: Column) -> Column:
    """Dates without their times of day, which would make every cell distinct and so slow to read."""
    cells = column.cells
    if cells.dtype.kind == "M" and not isinstance(cells.dtype, pd.ArrowDtype):
        cells = cells.dt.tz_localize(None).dt.normalize()
    elif isinstance(cells.dtype, pd.StringDtype) and any(":" in text for text in some_texts(column)):
        iso = cells.str.fullmatch(_ISO_MOMENT).all()
        cells = cells.str.slice(0, 10) if iso else cells.str.replace(_TIME_OF_DAY, "", regex=True)
    return column if cells is column.cells else Column(cells, column.table)


def days_of(when: Sequence[Column]) -> Integers | None:
    """None if the dates cannot be read. That is told later, if they are needed."""
    try:
        with hushed():
            return as_dates(when).days
    except InputError:
        return None


def numbered(parts: Sequence[Integers], rows: int) -> Integers:
    """Each row's group, from 0 and in order, where a group agrees in all these codes."""
    group, span = np.zeros(rows, np.intp), 1
    for codes in parts:
        least = int(codes.min())
        size = int(codes.max()) - least + 1
        if span * size > 4 * rows:  # too sparse to count
            ranks = pd.factorize(codes, sort=True)[0]
            group, found = pd.factorize(group * (ranks.max() + 1) + ranks, sort=True)
            span = len(found)
        else:
            if span > 1:
                group *= size
            group += codes
            if least:
                group -= least
            span *= size
    used = np.bincount(group) > 0
    return group if used.all() else (np.cumsum(used) - 1).take(group, out=group, mode="clip")


def first_rows(group: Integers) -> Integers:
    """In blocks, as a large array of row numbers would cost more than the search."""
    first = np.full(group.max() + 1, len(group))
    for start in range(0, len(group), _BLOCK):
        part = group[start : start + _BLOCK]
        np.minimum.at(first, part, np.arange(start, start + len(part)))
    return first


def repeated(group: Integers) -> Mask:
    """The rows that are not the first of their group."""
    return first_rows(group)[group] != np.arange(len(group))


def is_constant(column: Column, group: Integers, first: Integers) -> bool:
    """Whether each row has the cell of its group's `first` row. Most columns that vary show it early."""
    for part in (column.pick(slice(_ROWS_TRIED)), column):
        leaders = first[group[: len(part.cells)]]
        if not any(
            np.array_equal(codes := read()[0], codes[leaders]) for read in (part.distinct, part.texts)
        ):
            return False
    return True


def telling_apart(columns: Sequence[Column], group: Integers) -> list[Column]:
    """The fewest of these columns, tried in order, that leave as few rows in a group as all would."""
    chosen: list[Column] = []
    finest = group
    for column in columns:
        finer = numbered([finest, column.texts()[0]], len(group))
        if finer.max() > finest.max():
            chosen, finest = [*chosen, column], finer
    for column in chosen[:-1]:
        others = [other for other in chosen if other is not column]
        if numbered([group, *(other.texts()[0] for other in others)], len(group)).max() == finest.max():
            chosen = others
    return chosen


def names_first(columns: Sequence[Column]) -> list[Column]:
    return sorted(columns, key=lambda column: ("names", "numbers", "dates").index(kind_of(column)))
