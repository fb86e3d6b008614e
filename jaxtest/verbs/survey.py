"""Groups of series, and the random survey that goes with them."""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any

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
from jaxtest.verbs.assumptions import read_assumptions
from jaxtest.verbs.doubts import Doubt
from jaxtest.verbs.solving import Problem
from jaxtest.verbs.stated import doubts_in

_RATES = {"fpr": "specificity", "fnr": "sensitivity"}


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


def _label(name: object) -> str:
    """Files give names as text and frames as numbers, so 1, 1.0 and "1" are one group."""
    return str(int(name) if isinstance(name, float) and name.is_integer() else name)


def _read_survey(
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

    known = {tuple(map(_label, row)): at for at, row in enumerate(groups.to_numpy())}
    names = [tuple(map(_label, row)) for row in counts.keys.to_numpy()]
    if strangers := [", ".join(name) for name in names if name not in known]:
        message = f"The counts have no group named {', '.join(map(repr, strangers[:5]))}."
        if len(strangers) == len(names):
            raise InputError(message)
        warnings.warn(
            f"{message} The survey's rows for such groups are not used.", InputWarning, stacklevel=4
        )

    rows, group = counts.rows, np.array([known.get(name, -1) for name in names])[counts.rows.series]
    usable = ~has(own_faults(rows.positives, rows.tests), UNUSABLE) & (group >= 0)
    if not usable.any():
        raise InputError("No row has usable counts.")
    reports = Reports(
        rows.days, rows.positives, rows.tests - rows.positives, jax.tree.map(counts.by_row, assumed)
    )
    return jax.tree.map(lambda column: column[usable], (reports, group))


def add_survey(
    problem: Problem,
    doubts: list[Doubt],
    survey: pd.DataFrame,
    groups: pd.DataFrame,
    counts: Counts,
    columns: dict[str, str | None],
    of_stream: dict[str, Any],
    of_survey: dict[str, Any],
) -> tuple[Problem, list[Doubt]]:
    if any(doubt.name == "bias" for doubt in doubts):
        raise InputError("With a survey the bias is learned, so it cannot also be given as a Normal.")
    borrowed = [
        rate for rate, other in _RATES.items() if of_survey[rate] is None and of_survey[other] is None
    ]
    stated = (
        of_survey
        | {name: of_stream[name] for rate in borrowed for name in (rate, _RATES[rate])}
        | {"bias": 0.0}
    )
    try:
        reports, group = _read_survey(
            survey, groups, counts, columns, Assumptions(*read_assumptions(survey, **stated))
        )
    except InputError as error:
        raise InputError(f"In the survey: {error}") from None
    own = [doubt for doubt in doubts_in(stated, False) if doubt.name not in borrowed]
    doubts = [doubt._replace(in_survey=doubt.name in borrowed) for doubt in doubts]
    return problem._replace(survey=reports, survey_group=group), doubts + [
        doubt._replace(in_survey=True) for doubt in own
    ]
