"""Arithmetic on rows that are sorted by series and then by day."""

import itertools

import numpy as np

from jaxtest.arrays import Floats, Integers, Mask

WEEK = 7  # days


def changes(labels: Integers) -> Mask:
    """The rows whose label is not that of the row before. The first is one."""
    changed = np.ones(len(labels), bool)
    np.not_equal(labels[1:], labels[:-1], out=changed[1:])
    return changed


def starts_of(series: Integers) -> Integers:
    """The first row of each series."""
    return np.flatnonzero(changes(series))


def starts_from(lengths: Integers) -> Integers:
    """The same, from the number of rows in each."""
    return np.cumsum(lengths) - lengths


def spans_of(starts: Integers, rows: int) -> list[slice]:
    """Whole series, in stretches of about so many rows."""
    firsts = starts[starts_of(starts // rows)].tolist()
    return list(itertools.starmap(slice, itertools.pairwise([*firsts, None])))


def each_row(values: np.ndarray, series: Integers) -> np.ndarray:
    """From a value a series, in their order."""
    return np.repeat(values, np.diff(starts_of(series), append=len(series)))


def in_series_with(marked: Mask, series: Integers) -> Integers:
    """The rows of the series that have any marked row."""
    starts = starts_of(series)
    lengths = np.diff(starts, append=len(series))
    return np.flatnonzero(np.repeat(np.logical_or.reduceat(marked, starts), lengths))


def weighted_means(values: Floats, weight: Floats | Mask, labels: Integers) -> Floats:
    """The mean over the rows with each label, or NaN where they have no weight."""
    total = np.bincount(labels, weight)
    return np.bincount(labels, np.where(weight > 0, values, 0) * weight) / np.where(total > 0, total, np.nan)


def distinct_dates(labels: Integers, days: Integers) -> tuple[Integers, Integers]:
    """For rows in any order: the first row of each distinct label and day, sorted, and which each row has."""
    clock = labels * (np.ptp(days) + 1) + (days - days.min())
    return np.unique(clock, return_index=True, return_inverse=True)[1:]


def window_sums(
    values: Floats | Mask, series: Integers, days: np.ndarray, before: Floats | int, after: Floats | int
) -> Floats:
    """For each row, the sum over its series from `before` days earlier to `after` days later."""
    clock = series * (np.ptp(days) + np.max(before) + np.max(after) + 1) + days
    sums = np.append(0.0, np.cumsum(values))
    return sums[np.searchsorted(clock, clock + after, "right")] - sums[np.searchsorted(clock, clock - before)]
