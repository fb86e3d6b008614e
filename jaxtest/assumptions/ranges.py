"""The valid range of each quantity, and the checks of numbers, columns and sequences against it."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxtest.arrays import Floats
from jaxtest.assumptions.laws import Beta, Normal
from jaxtest.errors import InputError
from jaxtest.tables.cells.columns import get_column, has_column
from jaxtest.tables.cells.numbers import as_counts, as_numbers
from jaxtest.tables.table import Table

Value = float | str | Beta | Normal
"""A number, the name of a column with a value per row, or a distribution if the value is uncertain."""

_PROPORTION = (0.0, 1.0, "must be a proportion between 0 and 1: write 20% as 0.2.")
RANGES = dict.fromkeys(
    ("prevalence", "threshold", "fpr", "fnr", "sensitivity", "specificity"), _PROPORTION
) | {
    "bias": (-20.0, 20.0, "must be a log odds ratio between -20 and 20; 0 is no bias."),
    "population": (1.0, 1e10, "must be a number of people from 1 to 1e10."),
    "pool_size": (1.0, 1e6, "must be the number of members of a pool, from 1 to 1e6."),
    "tests": (0.0, 1e11, "must be a count from 0 to 1e11."),
    "positives": (0.0, 1e11, "must be a count from 0 to 1e11."),
}


def read_in_range(table: Table | None, name: str, value: Value) -> Floats:
    """One number, or one for each row of `table`. A distribution gives its mean."""
    low, high, reason = RANGES[name]
    if isinstance(value, Beta | Normal):
        suits = name == "bias" if isinstance(value, Normal) else RANGES[name] is _PROPORTION
        if not suits:
            raise InputError(
                f"{name} cannot be a {type(value).__name__}. A rate may be a Beta, and a bias a Normal."
            )
        value = value.mean
    if isinstance(value, str) and table is not None:
        if not has_column(table, value) and value[:1] in tuple("0123456789."):
            raise InputError(f"{name} is {value!r}, which is neither a number nor a column. It {reason}")
        column = get_column(table, value, name)
        cells = as_counts(column) if name == "population" else as_numbers(column)
        if np.any(blank := np.isnan(cells)):
            column.refuse(blank, f"is blank, but {name} is needed in every row.")
        if np.any(outside := ~((cells >= low) & (cells <= high))):
            column.refuse(outside, f"is no value for {name}, which {reason}")
        return cells
    if np.ndim(value) or np.asarray(value).dtype.kind not in "fiu":
        wanted = "a number" if table is None else "a number or the name of a column"
        raise InputError(f"{name} must be {wanted}, not {type(value).__name__}.")
    if not low <= float(value) <= high:
        raise InputError(f"{name} is {float(value):g}, but {reason}")
    return np.asarray(value, np.float64)


def read_axes(**given: ArrayLike) -> dict[str, Floats]:
    """Check arguments that may each be one number or a sequence of numbers."""
    axes = {}
    for name, values in given.items():
        try:
            axes[name] = np.asarray(values, np.float64)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number or a sequence of numbers.") from None
        if axes[name].ndim > 1 or not axes[name].size:
            raise InputError(f"{name} must be a number, or a flat sequence of one or more numbers.")
        for extreme in (axes[name].min(), axes[name].max()):
            read_in_range(None, name, extreme)
    return axes


def read_given_axes(**given: ArrayLike | None) -> dict[str, Floats]:
    """Like `read_axes`, but leaves out the arguments that are None."""
    return read_axes(**{name: values for name, values in given.items() if values is not None})


def check_whole(least: int, **given: Any) -> None:
    for name, value in given.items():
        if not (isinstance(value, numbers.Integral) and int(value) >= least):
            is_whole_float = isinstance(value, float) and value.is_integer() and value >= least
            hint = f" Write {value:.0f}, or {value:.0f}L in R." if is_whole_float else ""
            raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.{hint}")
