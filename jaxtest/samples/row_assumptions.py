"""The assumptions of a table with a survey a row, where a bad cell spoils only its own row."""

import numpy as np

from jaxtest.arrays import Floats, Mask, each_array
from jaxtest.assumptions.laws import Beta
from jaxtest.assumptions.ranges import RANGES
from jaxtest.assumptions.rates_and_bias import Assumption, beats_chance
from jaxtest.errors import InputError
from jaxtest.kernels.positivity import Assumptions
from jaxtest.samples.arguments import Rows
from jaxtest.tables.cells.columns import get_column
from jaxtest.tables.cells.numbers import read_cells
from jaxtest.tables.table import Table


def read_row_assumptions(rows: Rows) -> tuple[Assumptions, Mask]:
    """Each row's assumptions, and the rows where they are usable. A Beta gives its validation's own rate."""
    stated = rows.stated._replace(fpr=validated(rows.stated.fpr), fnr=validated(rows.stated.fnr))
    columns = {name: each for name, each in stated.items() if isinstance(each.value, str)}
    shared = stated._replace(**{name: Assumption(name, 0.0) for name in columns}).read()
    assumed = each_array(rows.each, shared)._replace(
        **{name: _lenient(rows.table, each) for name, each in columns.items()}
    )
    usable = beats_chance(assumed.fpr, assumed.fnr) & ~np.isnan(assumed.bias)
    if not usable.any():
        stated.read(rows.table)  # names the cause
    return assumed, usable


def validated(rate: Assumption) -> Assumption:
    """A Beta as the rate seen in its validation study, which is its mode. Any other value is kept."""
    if not isinstance(law := rate.value, Beta):
        return rate
    if min(law.a, law.b) < 1 or law.a + law.b == 2:
        raise InputError(
            f"{rate.keyword} is {law}, which no validation study gives: k of n is Beta(k + 1, n - k + 1), "
            "with n above 0. `posterior` takes other Betas."
        )
    return Assumption(rate.keyword, (law.a - 1) / (law.a + law.b - 2))


def _lenient(table: Table, assumption: Assumption) -> Floats:
    """Its column, with NaN for a cell that is no number in the range."""
    low, high, _ = RANGES[assumption.keyword]
    numbers = read_cells(get_column(table, assumption.value, assumption.keyword), whole=False)
    return assumption.converted(np.where((numbers >= low) & (numbers <= high), numbers, np.nan))
