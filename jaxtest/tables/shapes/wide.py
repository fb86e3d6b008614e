"""Tables with a column for each date or place: their headings become the cells of one column."""

from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from jaxtest.errors import InputError, note
from jaxtest.tables import limits
from jaxtest.tables.cells.columns import has_column, words_of
from jaxtest.tables.cells.words import PATHOGENS, TOTALS, heading_date
from jaxtest.tables.shapes.keys import kind_of, names_first, telling_apart
from jaxtest.tables.shapes.shaped import Asked, Shaped, free_name, listed, unmerged, with_cells
from jaxtest.tables.table import Table, as_text

Grid = Mapping[str, Mapping[Hashable, int]]
"""For each heading, the place of the column that holds each measure."""

_KINDS = {
    "pathogen": " ".join(PATHOGENS),
    "assay": "pcr naat antigen lfd lft rdt molecular serology antibody microscopy culture",
    "sex": "male female males females men women",
}


def date_headings(table: Table) -> dict[int, str]:
    """The dates that head columns, by the place of each column. There are two at least, or none."""
    dates = {at: heading_date(as_text(label)) for at, label in enumerate(table.cells.columns)}
    found = {at: date for at, date in dates.items() if date}
    return found if len(found) > 1 else {}


def one_measure(table: Table, headings: Mapping[int, str], measure: Hashable) -> Grid:
    grid: dict[str, dict[Hashable, int]] = {}
    for at, heading in headings.items():
        if grid.setdefault(heading, {measure: at})[measure] != at:
            raise InputError(f"Two columns are named {table.cells.columns[at]!r}. Keep one, or rename one.")
    return grid


def melted(table: Table, grid: Grid, asked: Asked, unused: Collection[int] = ()) -> Shaped:
    """A row for each row and heading, which keeps the number of its row and its cells but the `unused`."""
    taken = {at for columns in grid.values() for at in columns.values()}
    table = unmerged(table, [table.cells.columns[at] for at in taken])
    measures = list(dict.fromkeys(measure for columns in grid.values() for measure in columns))
    dates = [heading_date(heading) for heading in grid]
    others = [
        at
        for at, label in enumerate(table.cells.columns)
        if at not in taken
        and at not in unused
        and label not in measures
        and not (all(dates) and _is_sum(table, at))
    ]
    rest = with_cells(table, table.cells.iloc[:, others])
    subject = f"A table of {len(table):,} rows for each of {len(grid):,} columns"
    limits.ROWS.check(len(table) * len(grid), subject)
    size = int(rest.cells.memory_usage(index=False).sum()) + len(table) * max(map(len, grid))
    limits.UNPACKED_SIZE.check(size * len(grid), subject)

    if all(dates):
        name, headings = _date_name(rest, asked, dates), pd.array(dates, dtype="str")
        rows, parts = np.divmod(np.arange(len(table) * len(grid)), len(grid))
    else:
        name, headings = asked.new_name(rest, _likely_name(grid)), pd.array(list(grid), dtype="str")
        parts, rows = np.divmod(np.arange(len(table) * len(grid)), len(table))
    cells = rest.cells.take(rows)
    cells.insert(len(others) if all(dates) else 0, name, pd.Index(headings.take(parts)))
    for measure in measures:
        stack = concatenated(
            [table.cells.iloc[:, c[measure]] if measure in c else None for c in grid.values()]
        )
        cells[measure] = pd.Series(stack.array.take(parts * len(table) + rows), cells.index, stack.dtype)
    note(f"The table is wide: {name!r} is taken from the headings {listed(list(grid), 4)}.")
    if not all(dates):
        return Shaped(with_cells(table, cells), asked.given, [name])
    names = telling_apart(names_first(rest.columns()), np.zeros(len(table), np.intp))
    return Shaped(with_cells(table, cells), {**asked.given, "date": name}, found=[c.name for c in names])


def concatenated(parts: Sequence[pd.Series | None]) -> pd.Series:
    """One below another. None stands for as many blanks as the first that is given has cells."""
    first = next(part for part in parts if part is not None)
    blanks = first.iloc[:0].reset_index(drop=True).reindex(range(len(first)))
    return pd.concat([blanks if part is None else part for part in parts], ignore_index=True)


def _is_sum(table: Table, at: int) -> bool:
    """A total over the dates belongs to none of them."""
    return bool(TOTALS.intersection(words_of(table.cells.columns[at]))) and (
        kind_of(table.column(at)) == "numbers" and "population" not in words_of(table.cells.columns[at])
    )


def _date_name(rest: Table, asked: Asked, dates: Sequence[str | None]) -> Hashable:
    names = asked.given.get("date")
    named = names[0] if isinstance(names, list) and len(names) == 1 else names
    if isinstance(named, str) and not has_column(rest, named):
        return named
    return free_name(rest, "year" if all(len(str(date)) == 4 for date in dates) else "date")


def _likely_name(grid: Grid) -> str:
    words = {word for heading in grid for word in words_of(heading)}
    return next((name for name, known in _KINDS.items() if words.intersection(known.split())), "place")
