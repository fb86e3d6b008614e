"""What the series have in common, read from their table: labels, neighbours and covariates."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers
from jaxtest.errors import InputError
from jaxtest.sorted_rows import distinct_dates
from jaxtest.tables.cells.columns import Names, get_columns
from jaxtest.tables.cells.numbers import as_numbers
from jaxtest.tables.counts.tidy import number_names
from jaxtest.tables.maps.neighbours import Neighbours
from jaxtest.tables.table import Column, Table


class Sharing(NamedTuple):
    """The shared terms that the user asked for."""

    labels: tuple[tuple[str, Integers], ...]
    """For each column with a curve for each value: its name, and the label of each series."""
    neighbours: Neighbours | None
    covariates: dict[str, Floats]
    """A value for each sorted row."""


class Layout(NamedTuple):
    """The rows of the user's table that a fit uses. Pools may have several for one sorted row."""

    table: Table
    order: Integers
    """Where each was in the table."""
    row: Integers
    """The sorted row of each."""
    series: Integers
    days: Integers
    """The series and the day of each sorted row."""

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """From a column of the table."""
        return values[self.order[np.searchsorted(self.row, np.arange(len(self.series)))]]

    def refuse(self, column: Column, bad: np.ndarray, reason: str) -> None:
        if bad.any():
            column.refuse(np.isin(np.arange(len(self.table)), self.order[bad]), reason)


def read_labels(
    layout: Layout, columns: Sequence[Column], names: Sequence[Hashable], reason: str
) -> tuple[Integers, pd.DataFrame]:
    """A label from 0 for each series, from the columns together, and the names of the labels.

    `reason` ends the message about a cell that differs from the others of its series.
    """
    of_table, keys = number_names(columns, names, len(layout.table))
    series, labels = layout.series[layout.row], of_table[layout.order]
    of_series = labels[np.searchsorted(series, np.arange(series[-1] + 1))]
    if columns:
        layout.refuse(columns[0], labels != of_series[series], reason)
    return of_series, keys


def read_shared(layout: Layout, shared: Names, group: Sequence[Hashable]) -> list[tuple[str, Integers]]:
    """Each column once, and not at all if it is the group's one column."""
    reason = "is not what this series has in other rows. A shared column needs one value for each series."
    columns = {column.name: column for column in get_columns(layout.table, shared, "shared")}
    return [
        (str(name), read_labels(layout, [column], [name], reason)[0])
        for name, column in columns.items()
        if [name] != list(group)
    ]


def read_covariates(layout: Layout, names: Names, counted: Sequence[Hashable]) -> dict[str, Floats]:
    """`counted` are the columns that the outcome was read from."""
    columns = get_columns(layout.table, names, "covariates")
    if outcomes := [column.name for column in columns if column.name in counted]:
        raise InputError(
            f"Column {outcomes[0]!r} holds the results that are fitted, so it cannot be a covariate."
        )
    return {str(column.name): _covariate(layout, column) for column in columns}


def _covariate(layout: Layout, column: Column) -> Floats:
    if column.cells.dtype.kind in "Mm":
        raise InputError(f"The covariate {column.name!r} holds dates or times, but must hold numbers.")
    try:
        numbers = as_numbers(column)
    except InputError as error:
        if not (cause := str(error).partition(" Leave a missing"))[1]:
            raise
        advice = "A covariate must be numeric. For categories of series, use --shared (shared= in Python)."
        raise InputError(f"{cause[0]} {advice}") from None
    used, values = numbers[layout.order], layout.by_row(numbers)
    layout.refuse(column, np.isnan(used), "is blank, but a covariate is needed in every row.")
    layout.refuse(column, np.isinf(used), "is infinite, but a covariate must be finite.")
    first, date = distinct_dates(layout.series, layout.days)
    reason = "is not the value in another row of this series and date. A covariate needs one for each date."
    layout.refuse(column, used != values[first][date][layout.row], reason)
    if np.ptp(values) == 0:
        raise InputError(
            f"The covariate {column.name!r} is {values[0]:g} in every row, so it has no slope. Leave it out."
        )
    return values
