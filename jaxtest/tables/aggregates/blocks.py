"""Sets of series among which a sum is likely to be, since they agree in a column."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from jaxtest.arrays import Integers
from jaxtest.tables.shapes.keys import numbered
from jaxtest.tables.table import Table

_MOST_COLUMNS = 30
_MOST_PARTITIONS = 4


def partitions(
    keys: pd.DataFrame, table: Table, firsts: Integers, used: Collection[Hashable]
) -> list[Integers]:
    """Labels of the series: by all naming columns but one, and by other columns, such as a county's state.

    `firsts` has a row of the table for each series, and `used` names the columns of counts.
    """
    codes = [_codes(values) for _, values in keys.items()]
    found = [numbered(codes[:at] + codes[at + 1 :], len(keys)) for at in range(len(codes))]
    others = [column for column in table.columns() if column.name not in (*used, *keys)][:_MOST_COLUMNS]
    others.sort(key=lambda column: pd.api.types.is_numeric_dtype(column.cells))
    found += [_codes(column.cells.iloc[firsts]) for column in others]
    useful = (pd.factorize(labels)[0] for labels in found if 0 < labels.max() < len(keys) / 2)
    return list({labels.tobytes(): labels for labels in useful}.values())[:_MOST_PARTITIONS]


def _codes(values: pd.Series) -> Integers:
    return np.asarray(pd.factorize(values, use_na_sentinel=False)[0], np.int64)
