"""Reading the random survey that goes with a table of counts."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxtest.arrays import Integers, Mask
from jaxtest.assumptions.rates_and_bias import Stated
from jaxtest.errors import InputError, prefixed, warn
from jaxtest.series.model.problem import Reports
from jaxtest.tables.cells.columns import Names, has_column, split_names
from jaxtest.tables.counts.faults import UNUSABLE, own_faults
from jaxtest.tables.counts.tidy import Counts, tidy_counts
from jaxtest.tables.files.read import read_beside
from jaxtest.tables.flags import has
from jaxtest.tables.input import Source
from jaxtest.tables.shapes.reshape import reshape
from jaxtest.tables.shapes.shaped import Asked, Shaped
from jaxtest.tables.shapes.where import conditions_of, met_by
from jaxtest.tables.table import Table, as_text


class SurveyTable(NamedTuple):
    table: Table
    counts: Counts
    group: Integers
    usable: Mask

    def reports(self, stated: Stated) -> Reports:
        """The usable rows, with their groups as their series."""
        rows, assumed = self.counts.rows, jax.tree.map(self.counts.by_row, stated.read(self.table))
        reports = Reports(self.group, rows.days, rows.positives, rows.tests - rows.positives, assumed)
        return jax.tree.map(lambda column: column[self.usable], reports)


def shaped_survey(
    source: Source, routine: Table, groups: Sequence[Hashable], columns: Mapping[str, Names]
) -> Shaped:
    """What was stated for the routine counts holds for the survey too, wherever it has the columns."""
    survey = read_beside(source, "survey")
    own, theirs = survey.stated, routine.stated
    if own.where is None:
        own = dataclasses.replace(own, where=met_by(survey, conditions_of(theirs)))
    if own.outcome is None and theirs.outcome is not None and has_column(survey, theirs.outcome):
        count = theirs.count if theirs.count is not None and has_column(survey, theirs.count) else None
        own = dataclasses.replace(own, outcome=theirs.outcome, count=count)
    named = {
        role: names
        for role, names in columns.items()
        if all(has_column(survey, name) for name in split_names(survey, names))
        or (role != "date" and own.outcome is not None and own.outcome == theirs.outcome)
    }
    with prefixed("In the survey: "):
        return reshape(dataclasses.replace(survey, stated=own), Asked(named, groups, dated=True))


def read_survey(shaped: Shaped, groups: pd.DataFrame, routine: Counts) -> SurveyTable:
    """Files give names as text and frames as numbers, so 1, 1.0 and "1" are one group."""
    survey = shaped.table
    if lacking := [name for name in shaped.made if name not in groups]:
        raise InputError(
            f"It has columns for each {lacking[0]}, which is no group of the counts. Give --group."
        )
    with shaped.explained():
        counts = tidy_counts(survey, list(groups), shaped.given, as_time_series=False)
    if counts.dates is None or routine.dates is None or counts.dates.scale != routine.dates.scale:
        raise InputError("It needs a date column, of dates or of day numbers as the counts have.")

    known = {tuple(map(as_text, row)): at for at, row in enumerate(groups.to_numpy())}
    names = [tuple(map(as_text, row)) for row in counts.keys.to_numpy()]
    if strangers := [", ".join(name) for name in names if name not in known]:
        message = f"The counts have no group named {', '.join(map(repr, strangers[:5]))}."
        if len(strangers) == len(names):
            raise InputError(message)
        warn(f"{message} The survey's rows for such groups are not used.")

    rows, group = counts.rows, np.array([known.get(name, -1) for name in names])[counts.rows.series]
    usable = ~has(own_faults(rows.positives, rows.tests), UNUSABLE) & (group >= 0)
    if not usable.any():
        raise InputError("No row has usable counts.")
    return SurveyTable(survey, counts, group, usable)
