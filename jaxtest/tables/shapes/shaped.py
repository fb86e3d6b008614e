"""What a function such as `fit` asks of a table, and the table in that shape."""

import contextlib
import dataclasses
import difflib
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxtest.errors import InputError, warn
from jaxtest.tables.cells.columns import get_column, has_column
from jaxtest.tables.counts.results import ROLES
from jaxtest.tables.table import Table, how_many


class Asked(NamedTuple):
    given: Mapping[str, Any]
    """What was named for the date and the counts, by role."""
    by: Sequence[Hashable] | None = None
    """The names that tell series apart. None where each row is a sample of its own."""
    apart: Sequence[Hashable] = ()
    """Other names that a sum must not run across, such as the assay's."""
    dated: bool = False
    """Whether the table must have dates."""
    running: bool = False
    """Whether counts are running totals."""

    @property
    def names(self) -> list[Hashable]:
        return [*(self.by or ()), *self.apart]

    @property
    def counts(self) -> dict[str, Any]:
        return {role: self.given[role] for role in ROLES if self.given.get(role) is not None}

    def labels(self, table: Table) -> list[Hashable]:
        """The `names` that are columns of the table, as the table spells them."""
        return [get_column(table, name, "by").name for name in self.names if has_column(table, name)]

    def new_name(self, table: Table, usual: Hashable) -> Hashable:
        """The name of a column that reshaping creates: one that the user gave and the table lacks, if any."""
        labels = [str(label) for label in table.cells.columns]
        lacking = {name for name in self.names if not has_column(table, name)}
        # A name that is close to a column's is more likely a typing error.
        if len(lacking) == 1 and not difflib.get_close_matches(str(*lacking), labels, cutoff=0.75):
            return lacking.pop()
        return free_name(table, usual)


class Shaped(NamedTuple):
    table: Table
    given: Mapping[str, Any]
    """As was asked, but with the names that the new table has."""
    made: Sequence[Hashable] = ()
    """Columns of names that were headings before. They always tell series apart."""
    found: Sequence[Hashable] = ()
    """Columns that tell series apart, if the user names none."""
    hint: str = ""
    """The likely shape, if the table seems to have no counts."""

    def series(self, asked: Asked) -> list[Hashable]:
        """The columns that name the series: those asked for or else found, and those that were made."""
        taken = asked.labels(self.table)
        unasked = self.made if asked.by else [*self.found, *self.made]
        return [*(asked.by or ()), *(name for name in dict.fromkeys(unasked) if name not in taken)]

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Add the hint to a failure to find the counts."""
        try:
            yield
        except InputError as error:
            about_counts = any(f"{way}{role}" in str(error) for way in ("--", "for ") for role in ROLES)
            if not (self.hint and about_counts):
                raise
            cause, newline, advice = str(error).partition("\n")
            raise InputError(f"{cause} {self.hint}{newline}{advice}") from None


def free_name(table: Table, name: Hashable) -> Hashable:
    while has_column(table, name):
        name = f"{name} name"
    return name


def with_cells(table: Table, cells: pd.DataFrame) -> Table:
    """The table with other rows or columns, of which the old headings and merges say nothing."""
    return dataclasses.replace(table, cells=cells, stacked={}, merged={})


def unmerged(table: Table, counts: Sequence[Hashable]) -> Table:
    """A number that is merged down several rows stands in each, but a count is made only once."""
    if not (labels := [label for label in counts if label in table.merged]):
        return table
    cells = table.cells.copy()
    for label in labels:
        if (copies := cells.index.isin(table.merged[label])).any():
            cells[label] = cells[label].mask(copies)
            warn(
                f"Column {label!r} has a count that is merged over several rows. It stands in the first, and "
                f"is missing in {table.row(copies)} ({how_many(copies.sum(), 'such row')})."
            )
    merged = {label: rows for label, rows in table.merged.items() if label not in labels}
    return dataclasses.replace(table, cells=cells, merged=merged)


def listed(names: Sequence[Hashable], most: int = 6) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(str(name)[:60]) for name in names[:most]) + more
