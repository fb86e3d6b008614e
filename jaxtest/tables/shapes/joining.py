"""Tests and positives in two files or sheets, joined by name and date."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtest.arrays import Integers, Mask
from jaxtest.errors import InputError, hushed, note, prefixed, warn
from jaxtest.tables import limits
from jaxtest.tables.cells.columns import as_list, get_column, get_columns, has_column, split_names, words_of
from jaxtest.tables.cells.dates import as_dates
from jaxtest.tables.cells.numbers import as_counts
from jaxtest.tables.cells.words import is_counting, measure_in, measure_of
from jaxtest.tables.files.read import read_beside
from jaxtest.tables.input import Input
from jaxtest.tables.shapes.keys import (
    days_of,
    first_rows,
    is_constant,
    kind_of,
    names_first,
    numbered,
    repeated,
    telling_apart,
    when_of,
)
from jaxtest.tables.shapes.long.sums import summed
from jaxtest.tables.shapes.pairs import heading_in
from jaxtest.tables.shapes.shaped import Asked, Shaped, listed, unmerged, with_cells
from jaxtest.tables.shapes.subtotals import is_called_total
from jaxtest.tables.shapes.where import selected
from jaxtest.tables.shapes.wide import concatenated, date_headings, melted, one_measure
from jaxtest.tables.table import Column, Table, as_text

_SECOND = "In the positives: "
_NO_PLACES = {"population", "pop", "code", "id", "fips", "column", "index", "latitude", "longitude"}


def read_positives(stated: Input) -> Table:
    """The second table. It is read with the first one's options, unless it is an `Input` itself."""
    source = stated.source if stated.positives_file is None else stated.positives_file
    if isinstance(source, Input):
        return selected(read_beside(source, "positives"))
    if all(isinstance(each, str) and each == "-" for each in (source, stated.source)):
        raise InputError("The tests and the positives cannot both come from standard input. Name a file.")
    return read_beside(dataclasses.replace(stated, source=source, sheet=stated.positives_sheet), "positives")


def joined(tests: Table, positives: Table, asked: Asked, narrowed: bool) -> Shaped:
    """What only one table has is kept, with its other count missing.

    `narrowed` says that the tests were selected by a column which the positives lack, so names select those.
    """
    if set(asked.counts) - {"tests", "positives"} or tests.stated.outcome is not None:
        raise InputError(
            "With the positives in a second table, the first has the tests. Leave out --negatives, "
            "--positivity and --outcome."
        )
    first, of_tests = _lengthwise(tests, "tests", asked)
    with prefixed(_SECOND), hushed():
        second, of_positives = _lengthwise(
            positives, "positives", asked._replace(apart=[*asked.apart, *first.made])
        )
        as_counts(get_column(second.table, "positives", "positives"))  # while its rows have their own numbers
    one, dated = first.table, asked.by is not None
    when = when_of(one, first.given.get("date"), dated)
    with prefixed(_SECOND):
        named = second.given.get("date")
        named = named if all(has_column(second.table, n) for n in split_names(second.table, named)) else None
        then = when_of(second.table, named, dated)
    if bool(when) != bool(then):
        raise InputError(f"Found dates for the {'tests' if when else 'positives'} only. Give --date.")
    days = _days(when, then) if when else None
    two = _renamed(second.table, one, dict(zip(_names(then), _names(when), strict=False)))

    series, keys, found = _series(one, two, _names(when), days, asked)
    group = numbered([series] if days is None else [series, days], len(series))
    left = _places(group[: len(one)], one, group.max() + 1)
    with prefixed(_SECOND):
        right = _places(group[len(one) :], two, len(left))
    if narrowed:
        wanted = np.isin(series[first_rows(group)], series[: len(one)])
        left, right = left[wanted], right[wanted]
    if not np.any((left >= 0) & (right >= 0)):
        raise InputError(f"The tests and the positives have no row in common, going by {listed(keys)}.")
    limits.ROWS.check(len(left), "The table of tests and positives")
    note(f"Joining the tests and the positives by {listed(keys)}.")
    _report_unmatched(one, left[right < 0], keys, "tests", "positives")
    _report_unmatched(two, right[left < 0], keys, "positives", "tests")

    order = np.argsort(source := np.where(left >= 0, left, len(one) + right))
    table = with_cells(one, _side_by_side(one, two, source[order], right[order], series))
    given = {**first.given, "tests": "tests", "positives": "positives", "date": _names(when) or None}
    if days is not None and (left < 0).any():
        table, given["date"] = _with_one_form(table, _names(when), days[source[order]])
    for role, names in (("tests", of_tests), ("positives", of_positives)):
        if names:
            note(f"Taking the {role} from {listed(names)} in their table.")
        if len(names) == 1 and of_tests != of_positives and names[0] not in table.cells:
            # Later checks read the name, which may speak of a running total or a window.
            table, given[role] = with_cells(table, table.cells.rename(columns={role: names[0]})), names[0]
    return Shaped(table, given, first.made, found)


def _names(columns: Sequence[Column]) -> list[Hashable]:
    return [column.name for column in columns]


def _lengthwise(table: Table, role: str, asked: Asked) -> tuple[Shaped, list[Hashable]]:
    """With the table's one count in a column named for its role, and the columns that it came from."""
    if headings := date_headings(table):
        return melted(table, one_measure(table, headings, role), asked), []
    if role in asked.counts and (as_list(asked.counts[role]) != [role] or has_column(table, role)):
        counts = get_columns(table, asked.counts[role], role)
    else:
        numbers = _numbers(table, role, asked)
        if not (counts := _likely_counts(list(numbers.values()), role)):
            headings = {at: as_text(column.name) for at, column in numbers.items()}
            if all(measure_in(heading) for heading in headings.values()):
                headings = {at: heading_in(heading) for at, heading in headings.items()}
            return melted(table, one_measure(table, headings, role), asked), []
    table = unmerged(table, _names(counts))
    parts = concatenated([table.cells[name] for name in _names(counts)])
    rows = np.tile(np.arange(len(table)), len(counts))
    whole = summed(Column(parts.set_axis(table.cells.index[rows]), table), rows, len(table), False, True)
    cells = table.cells.drop(columns=_names(counts)).assign(**{role: whole.array})
    return Shaped(with_cells(table, cells), asked.given), _names(counts)


def _are_codes(columns: Sequence[Column]) -> bool:
    """Among the codes of places, ID is Idaho and NB is New Brunswick."""
    return len(columns) > 1 and all(len(as_text(column.name)) == 2 for column in columns)


def _numbers(table: Table, role: str, asked: Asked) -> dict[int, Column]:
    """The columns that may hold counts, by their place."""
    taken = [*asked.labels(table), *split_names(table, asked.given.get("date"))]
    numbers = {
        at: c for at, c in enumerate(table.columns()) if kind_of(c) == "numbers" and c.name not in taken
    }
    aside = [column for column in numbers.values() if _NO_PLACES.intersection(words_of(column.name))]
    if _are_codes([column for column in numbers.values() if column not in aside]):
        aside = [column for column in aside if column.name != "ID"]
    if aside:
        note(f"Not taken as counts of {role}: {listed(_names(aside))}.")
    return {at: column for at, column in numbers.items() if column not in aside}


def _likely_counts(numbers: Sequence[Column], role: str) -> list[Column]:
    """The one column whose name suits this count, or none if the columns are places."""
    if _are_codes(numbers):
        return []
    counts = [column for column in numbers if measure_of(column.name) == role]
    if not counts and len(numbers) <= 3:
        counts = [c for c in numbers if is_counting(c.name) and measure_in(c.name) is None]
        counts = [c for c in counts if len(numbers) == 1 or not is_called_total(as_text(c.name))]
    if len(numbers) == 1 and measure_in(numbers[0].name) == role and "per" not in words_of(numbers[0].name):
        counts = list(numbers)
    called = [column for column in numbers if measure_in(column.name)]
    mixed = 0 < len(called) < len(numbers) <= 3 or any(measure_in(c.name) == "positivity" for c in called)
    if len(counts) > 1 or (not counts and (len(numbers) < 2 or mixed)):
        raise InputError(
            f"No single column is named like a count of {role}. The numeric columns are: "
            f"{listed(_names(numbers)) or 'none'}. Name it with --{role} ({role}= in Python)."
        )
    return counts


def _days(when: Sequence[Column], then: Sequence[Column]) -> Integers:
    with hushed():
        first = as_dates(when)
        with prefixed(_SECOND):
            return np.append(first.days, as_dates(then).days)


def _renamed(two: Table, one: Table, renames: dict[Hashable, Hashable]) -> Table:
    """A column of the second table takes the name of one in the first that is spelt or filled alike."""
    for column in two.columns():
        if column.name in (*renames, "positives"):
            continue
        if has_column(one, column.name):
            renames[column.name] = get_column(one, column.name, "by").name
        elif kind_of(column) == "names":
            mine = column.texts()[1]
            lacking = [c for c in one.columns() if not has_column(two, c.name) and kind_of(c) == "names"]
            if alike := [other for other in lacking if mine.isin(other.texts()[1]).mean() >= 0.5]:
                renames[column.name] = alike[0].name
    cells = two.cells.rename(columns=renames)
    return with_cells(two, cells.loc[:, ~cells.columns.duplicated()])


def _series(
    one: Table, two: Table, when: list[Hashable], days: Integers | None, asked: Asked
) -> tuple[Integers, list[Hashable], list[Hashable]]:
    """The series of each row of both tables, the columns to join by, and those that were not asked for."""
    shared = [name for name in one.cells if name in two.cells and name not in ("tests", "positives", *when)]
    both = with_cells(one, pd.DataFrame({n: concatenated([one.cells[n], two.cells[n]]) for n in shared}))
    side = np.repeat([0, 1], [len(one), len(two)])
    named = [get_column(both, name, "by") for name in asked.names if has_column(both, name)]

    def matched(column: Column) -> float:
        codes = _codes(column)
        return round(float(np.isin(codes[side == 0], codes[side == 1]).mean()), 2)

    others = [column for column in names_first(both.columns()) if column.name not in _names(named)]
    others = sorted(others, key=lambda column: (kind_of(column) != "names", -matched(column)))
    parts = [*map(_codes, named), *([] if days is None else [days])]
    found = telling_apart(others, numbered([side, *parts], len(side)))
    series = numbered([_codes(column) for column in found + named], len(side))
    return series, [*_names(named + found), *when], [c.name for c in found if kind_of(c) != "dates"]


def _codes(column: Column) -> Integers:
    return column.texts()[0]


def _places(group: Integers, table: Table, size: int) -> Integers:
    """The row of each group in one table, or -1."""
    if (again := repeated(group)).any():
        raise InputError(
            f"The names and the date of {table.row(again)} are those of an earlier row, so the tables "
            "cannot be joined. Keep one row of each, or name the counts with --tests and --positives."
        )
    places = np.full(size, -1)
    places[group] = np.arange(len(group))
    return places


def _report_unmatched(table: Table, lone: Integers, keys: list[Hashable], has: str, lacks: str) -> None:
    """Names and dates that the other table lacks altogether are listed."""
    if not lone.size:
        return
    unmatched: Mask = np.isin(np.arange(len(table)), lone)
    wholly = []
    for name in keys:
        if name in table.cells:
            codes, texts = Column(table.cells[name], table).texts()
            wholly += texts[np.bincount(codes, ~unmatched) == 0].tolist()
    which = f", including every count for {listed(wholly)}" if wholly else ""
    warn(
        f"{lone.size:,} counts of {has} have no {lacks} to match{which}. The first is in "
        f"{table.row(unmatched)} of the {has}. They are kept, with the {lacks} missing."
    )


def _side_by_side(
    one: Table, two: Table, source: Integers, right: Integers, series: Integers
) -> pd.DataFrame:
    """`source` is each row's place among the rows of both tables, and `right` that in the second, or -1.

    A row that only the second has gets from the first what holds still in its series, such as a region.
    """
    mine = np.where(source < len(one), source, -1)
    first = first_rows(series)
    lent = np.where(first < len(one), first, -1)[series[source]]
    columns: dict[Hashable, Any] = {}
    for name in dict.fromkeys([*one.cells, *two.cells]):
        if name == "positives" or name not in one.cells:
            columns[name] = two.cells[name].reset_index(drop=True).reindex(right)
        elif name == "tests" or name not in two.cells:
            still = name != "tests" and is_constant(Column(one.cells[name], one), series, first)
            columns[name] = one.cells[name].reset_index(drop=True).reindex(lent if still else mine)
        else:
            columns[name] = concatenated([one.cells[name], two.cells[name]]).take(source)
    index = one.cells.index.append(two.cells.index)[source]
    return pd.DataFrame({name: cells.set_axis(index) for name, cells in columns.items()}, index)


def _with_one_form(table: Table, when: list[Hashable], days: Integers) -> tuple[Table, list[Hashable]]:
    """If the two tables write their dates differently, the dates are given as they were read."""
    read = days_of(get_columns(table, when, "date"))
    if read is not None and np.array_equal(read, days):
        return table, when
    cells = table.cells.drop(columns=when).assign(date=days.astype("datetime64[D]").astype("datetime64[us]"))
    return with_cells(table, cells), ["date"]
