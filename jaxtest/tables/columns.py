"""Finding a column, and reading its cells as numbers."""

import difflib
import re
from collections.abc import Hashable
from typing import NoReturn

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Mask
from jaxtest.errors import InputError

USUAL_NAMES = {
    "date": ("date", "day", "week"),
    "tests": ("tests", "tested", "total_tests"),
    "positives": ("positives", "positive"),
    "person": ("person", "person_id", "id"),
    "result": ("result", "test_result"),
}
_MISSING = ("", "NA", "N/A", "NaN", "nan", "null", "NULL")
_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"
_POINT_OR_THOUSANDS = r"-?[1-9][0-9]{0,2}\.[0-9]{3}"
LARGEST_COUNT = 1e11


def get_column(table: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """The column of this name, which the user gave for `role`."""
    matches = [at for at, label in enumerate(table.columns) if label == name]
    matches = matches or [at for at, label in enumerate(table.columns) if _plain(label) == _plain(name)]
    if len(matches) == 1:
        return table.iloc[:, matches[0]].reset_index(drop=True)
    if matches:
        raise InputError(f"{len(matches)} columns are named {name!r}. Keep one, or rename the others.")
    close = difflib.get_close_matches(str(name), [str(label) for label in table.columns], n=1)
    hint = f"Did you mean {close[0]!r}?" if close else _listing(table)
    raise InputError(f"There is no column {name!r} (given for {role}). {hint}")


def has_column(table: pd.DataFrame, name: Hashable) -> bool:
    return any(_plain(label) == _plain(name) for label in table.columns)


def usual_columns(table: pd.DataFrame, role: str) -> list[Hashable]:
    return [label for label in table.columns if _plain(label) in USUAL_NAMES[role]]


def find_column(table: pd.DataFrame, name: Hashable | None, role: str) -> pd.Series:
    """The named column, or else the only one with a usual name for `role`."""
    if name is not None:
        return get_column(table, name, role)
    candidates = usual_columns(table, role)
    if len(set(candidates)) == 1:
        return get_column(table, candidates[0], role)
    fix = f"Name it with --{role} ({role}= in Python)."
    if candidates:
        raise InputError(f"The {role} column could be {' or '.join(map(repr, candidates))}. {fix}")
    raise InputError(f"Found no {role} column. {fix} {_listing(table)}")


def refuse_cells(column: pd.Series, bad: Mask | pd.Series, reason: str) -> NoReturn:
    """Stop at the first bad cell. Rows count from 1, after the header."""
    rows = np.flatnonzero(bad)
    others = f" ({len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
    value = str(column.iloc[rows[0]])
    raise InputError(f"Column {column.name!r}, data row {rows[0] + 1}{others}: {value[:60]!r} {reason}")


def as_numbers(column: pd.Series) -> Floats:
    """The cells as floats, with NaN for the blank ones."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(np.float64, na_value=np.nan)
    text = column.astype("str").str.strip()
    missing = text.isna() | text.isin(_MISSING)
    if (bad := ~missing & ~text.str.fullmatch(_NUMBER)).any():
        refuse_cells(column, bad, "is not a plain number such as 4880 or 0.02. Leave a missing value blank.")
    return as_numbers(text.mask(missing).astype("float64[pyarrow]"))


def as_counts(column: pd.Series) -> Floats:
    if not pd.api.types.is_numeric_dtype(column):
        unclear = column.astype("str").str.strip().str.fullmatch(_POINT_OR_THOUSANDS)
        if unclear.any():
            refuse_cells(column, unclear, "may hold a thousands separator. Write counts without one.")
    counts = as_numbers(column)
    if (huge := np.abs(counts) > LARGEST_COUNT).any():
        refuse_cells(column, huge, f"is too large for a count; the limit is {LARGEST_COUNT:.0e}.")
    return counts


def _plain(label: Hashable) -> str:
    return re.sub(r"[\s_]+", "_", str(label).strip().lower())


def _listing(table: pd.DataFrame) -> str:
    return f"The columns are: {', '.join(map(str, table.columns))}."
