"""Groups of series, and the random survey that goes with them."""

import warnings
from collections.abc import Hashable, Sequence

import jax
import numpy as np
import pandas as pd

from jaxtest.arrays import Integers
from jaxtest.errors import InputError, InputWarning
from jaxtest.fitting.smooth import Reports
from jaxtest.kernels.positivity import Assumptions
from jaxtest.tables.columns import get_column, has_column, refuse_cells
from jaxtest.tables.counts import Counts, series_numbers, tidy_counts
from jaxtest.tables.faults import UNUSABLE, own_faults
from jaxtest.tables.flags import has


def read_groups(
    table: pd.DataFrame, names: Sequence[Hashable], counts: Counts
) -> tuple[Integers, pd.DataFrame]:
    """The group of each sorted row, and the names of each group."""
    columns = [get_column(table, name, "group") for name in names]
    group = series_numbers(columns, len(table))[counts.order]
    if np.any(moved := group != group[counts.starts][counts.rows.series]):
        reason = "is not the group that this series has in other rows. A series belongs to one group."
        refuse_cells(columns[0], moved[np.argsort(counts.order)], reason)
    first = counts.order[np.unique(group, return_index=True)[1]]
    return group, pd.DataFrame(
        {column.name: column.array.take(first) for column in columns}, range(len(first))
    )


def read_survey(
    survey: pd.DataFrame,
    groups: pd.DataFrame,
    stream: Counts,
    columns: dict[str, str | None],
    assumed: Assumptions,
) -> tuple[Reports, Integers]:
    """The usable rows and their groups. Columns have the names given for the stream, or else usual ones."""
    named = {
        role: name if name is not None and has_column(survey, name) else None
        for role, name in columns.items()
    }
    counts = tidy_counts(survey, by=list(groups), **named, as_time_series=False)
    if counts.dates is None or stream.dates is None or counts.dates.on_calendar != stream.dates.on_calendar:
        raise InputError("It needs a date column, of dates or of day numbers as the counts have.")

    known = {tuple(map(str, row)): at for at, row in enumerate(groups.to_numpy())}
    names = [tuple(map(str, row)) for row in counts.keys.to_numpy()]
    if strangers := [", ".join(name) for name in names if name not in known]:
        message = f"The counts have no group named {', '.join(map(repr, strangers[:5]))}."
        if len(strangers) == len(names):
            raise InputError(message)
        warnings.warn(
            f"{message} The survey's rows for such groups are not used.", InputWarning, stacklevel=4
        )

    rows, group = counts.rows, np.array([known.get(name, -1) for name in names])[counts.rows.series]
    usable = ~has(own_faults(rows.positives, rows.tests), UNUSABLE) & (group >= 0)
    reports = Reports(
        rows.days, rows.positives, rows.tests - rows.positives, jax.tree.map(counts.by_row, assumed)
    )
    return jax.tree.map(lambda column: column[usable], (reports, group))
