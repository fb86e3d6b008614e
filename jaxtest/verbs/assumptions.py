"""The bias and error rates that a user states, as numbers or as columns, checked by name."""

import numbers

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats
from jaxtest.errors import InputError
from jaxtest.tables.columns import as_numbers, get_column, refuse_cells

Stated = float | str
"""A number, or the name of a column with a value per row."""


_LARGEST_BIAS = 20.0


def read_assumptions(
    table: pd.DataFrame | None,
    *,
    bias: Stated,
    fpr: Stated | None,
    fnr: Stated | None,
    specificity: Stated | None = None,
    sensitivity: Stated | None = None,
) -> tuple[Floats, Floats, Floats]:
    """Bias, FPR and FNR: each one number, or one per row of `table`."""
    false_positive = _error_rate(table, "fpr", fpr, "specificity", specificity)
    false_negative = _error_rate(table, "fnr", fnr, "sensitivity", sensitivity)
    total = false_positive + false_negative
    if np.any(useless := total >= 1 - 1e-12):
        row = np.argmax(useless)
        where = f" in data row {row + 1}" if total.ndim else ""
        raise InputError(
            f"FPR + FNR is {total.flat[row]:g}{where}, and must be below 1: such a test is no better than "
            "chance. Check that sensitivity and specificity were not given as error rates, or the reverse."
        )
    reason = f"must be a log odds ratio between {-_LARGEST_BIAS:g} and {_LARGEST_BIAS:g}; 0 is no bias."
    return (
        _bounded(table, "bias", bias, -_LARGEST_BIAS, _LARGEST_BIAS, reason),
        false_positive,
        false_negative,
    )


def check_level(level: float) -> None:
    if not (isinstance(level, numbers.Real) and 0 < level < 1):
        raise InputError(f"level must be a proportion between 0 and 1, such as 0.95, not {level!r}.")


def _error_rate(
    table: pd.DataFrame | None, name: str, rate: Stated | None, opposite: str, accuracy: Stated | None
) -> Floats:
    reason = "must be a proportion between 0 and 1: write 20% as 0.2."
    if rate is not None and accuracy is not None:
        raise InputError(f"Give {name} or {opposite}, not both: each is 1 minus the other.")
    if rate is not None:
        return _bounded(table, name, rate, 0, 1, reason)
    if accuracy is not None:
        return 1 - _bounded(table, opposite, accuracy, 0, 1, reason)
    raise InputError(f"Give {name} or {opposite}. There is no default; for a perfect test, set {name} to 0.")


def _bounded(
    table: pd.DataFrame | None, name: str, stated: Stated, low: float, high: float, reason: str
) -> Floats:
    if isinstance(stated, str) and table is not None:
        if stated not in table.columns and stated[:1] in tuple("0123456789."):
            raise InputError(f"{name} is {stated!r}, which is neither a number nor a column. It {reason}")
        column = get_column(table, stated, name)
        values = as_numbers(column)
        if np.any(outside := ~((values >= low) & (values <= high))):
            refuse_cells(column, outside, f"is no value for {name}, which {reason}")
        return values
    if np.ndim(stated) or np.asarray(stated).dtype.kind not in "fiu":
        raise InputError(f"{name} must be a number or the name of a column, not {type(stated).__name__}.")
    if not low <= float(stated) <= high:
        raise InputError(f"{name} is {float(stated):g}, but {reason}")
    return np.asarray(stated, np.float64)
