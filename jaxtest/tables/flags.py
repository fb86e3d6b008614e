"""What can be said of a row: its fault, what was done about it, and what limits its estimate."""

import enum
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jaxtest.arrays import Integers, Mask


class Flag(enum.IntFlag):
    """In output, a row's flags are these names in lower case and in this order, joined by semicolons."""

    MISSING_COUNT = enum.auto()
    NO_TESTS = enum.auto()
    NEGATIVE_COUNT = enum.auto()
    POSITIVES_ABOVE_TESTS = enum.auto()
    LATE_NEGATIVES = enum.auto()
    LATE_POSITIVES = enum.auto()
    INCOMPLETE = enum.auto()
    BACKLOG = enum.auto()
    OUTLIER = enum.auto()
    HEAPED_TOTAL = enum.auto()
    UNIT_CHANGE = enum.auto()
    CENSORED = enum.auto()
    FRACTIONAL_COUNT = enum.auto()
    TESTS_ABOVE_POPULATION = enum.auto()

    TOO_FEW_TESTS = enum.auto()
    POOLED = enum.auto()
    SET_ASIDE = enum.auto()

    WITHHELD = enum.auto()
    NO_DATA_NEARBY = enum.auto()
    BORROWED = enum.auto()
    NOT_CONVERGED = enum.auto()
    FORECAST = enum.auto()
    TOO_SHORT = enum.auto()
    TOO_STALE = enum.auto()
    PART_WITHHELD = enum.auto()
    PART_INTERPOLATED = enum.auto()
    PART_FORECAST = enum.auto()
    PART_BORROWED = enum.auto()
    PARTIAL = enum.auto()
    AGGREGATE = enum.auto()

    NO_SURVEY = enum.auto()
    BIAS_UNKNOWN = enum.auto()
    TOO_FEW_POSITIVES = enum.auto()

    BELOW_FPR = enum.auto()
    CONTRADICTS_FPR = enum.auto()
    ABOVE_SENSITIVITY = enum.auto()
    CONTRADICTS_FNR = enum.auto()
    SURVEY_BELOW_FPR = enum.auto()
    SURVEY_ABOVE_SENSITIVITY = enum.auto()
    BAD_ASSUMPTION = enum.auto()
    TOO_FEW_CASES = enum.auto()
    LOWER_CLIPPED = enum.auto()
    UPPER_CLIPPED = enum.auto()
    CLIPPED = enum.auto()
    NO_SPREAD = enum.auto()

    NOT_IDENTIFIED = enum.auto()
    WEAKLY_IDENTIFIED = enum.auto()
    AT_BOUNDARY = enum.auto()
    PRIOR_MATTERS = enum.auto()
    NEAR_FPR = enum.auto()
    NOT_SAMPLED = enum.auto()
    LONE_CLUSTER = enum.auto()
    EMPTY_CELL = enum.auto()
    TWO_MODES = enum.auto()
    UNREACHABLE = enum.auto()


TALLIED = {"pooled": Flag.POOLED, "set_aside": Flag.SET_ASIDE, "withheld": Flag.WITHHELD}
"""The flags whose rows are counted in a table of series."""


def has(flags: Integers, flag: Flag) -> Mask:
    """Which rows carry any bit of `flag`."""
    return np.bitwise_and(flags, flag.value, out=np.empty(np.shape(flags), bool), casting="unsafe")


def mark(flags: Integers, rows: NDArray, flag: Flag) -> None:
    """Add `flag` to the rows picked by a mask or by indices."""
    flags[rows] |= flag.value


def flags_where(marked: Mapping[Flag, ArrayLike]) -> Integers:
    """Each flag on the rows of its mask."""
    return np.sum([np.where(rows, flag.value, 0) for flag, rows in marked.items()], axis=0)


def flag_names(flags: Integers) -> pd.Series:
    """The `flag` column of an output table."""
    codes, flagged = np.zeros(len(flags), np.int32), np.flatnonzero(flags != 0)
    found, distinct = pd.factorize(flags[flagged])
    codes[flagged] = found + 1
    names = [";".join(str(flag.name).lower() for flag in Flag(int(bits))) for bits in (0, *distinct)]
    return pd.Series(pd.array(names, dtype="str").take(codes), copy=False)
