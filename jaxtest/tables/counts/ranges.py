"""Positives that are known only within a range: a count was suppressed, or a rate coarsely rounded."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxtest.arrays import Floats, Integers
from jaxtest.errors import hushed, warn
from jaxtest.tables.cells.numbers import as_counts, as_proportions, count_ranges, rate_step
from jaxtest.tables.counts.faults import Rows
from jaxtest.tables.table import Column

_FEWEST_RATES = 8  # fewer may all be round numbers by chance


class Ranges(NamedTuple):
    """The range of each row's positives, with NaN where they are known exactly or not at all."""

    least: Floats
    most: Floats
    tests: Floats

    def filling(self, rows: Rows) -> Rows:
        """With the middle of each range as its positives."""
        ranged = ~np.isnan(self.least)
        positives = np.where(ranged, np.ceil((self.least + self.most) / 2), rows.positives)
        return rows._replace(positives=positives, tests=np.where(ranged, self.tests, rows.tests))


def ranges_of(results: Mapping[str, list[Column]], tests: Floats, order: Integers) -> Ranges | None:
    """`results` are the columns by role. `tests` and the ranges are for the table's rows in this `order`."""
    found = (
        _of_rates(results["positivity"], tests, order)
        if "positivity" in results
        else _of_counts(results, order)
    )
    if found is None:
        return None
    least, most = np.maximum(found.least, 0), np.minimum(found.most, found.tests)
    if not (ranged := (least <= most) & (found.least < found.most) & (found.tests > 0)).any():
        return None
    return Ranges(np.where(ranged, least, np.nan), np.where(ranged, most, np.nan), found.tests)


def _of_counts(results: Mapping[str, list[Column]], order: Integers) -> Ranges | None:
    """A row whose two counts are both suppressed says too little, and stays missing."""
    hidden = {role: [count_ranges(column) for column in columns] for role, columns in results.items()}
    if not any(part is not None for parts in hidden.values() for part in parts):
        return None
    limits = {
        role: np.sum([*map(_limits, results[role], parts)], axis=0)[:, order]
        for role, parts in hidden.items()
    }
    whole = limits["tests"] if "tests" in limits else limits["positives"] + limits["negatives"]
    tests = np.ceil(whole.mean(axis=0))
    unknown = sum(each[0] < each[1] for each in limits.values())
    positives = tests - limits["negatives"][::-1] if "negatives" in limits else limits["positives"]
    if "positives" in limits:
        positives = np.where(np.diff(limits["positives"], axis=0) > 0, limits["positives"], positives)
    return Ranges(positives[0], positives[1], np.where(unknown == 1, tests, np.nan))


def _limits(column: Column, hidden: tuple[Floats, Floats] | None) -> Floats:
    with hushed():  # it has been read once
        exact = np.tile(as_counts(column), (2, 1))
    return exact if hidden is None else np.where(np.isnan(hidden), exact, hidden)


def _of_rates(columns: list[Column], tests: Floats, order: Integers) -> Ranges | None:
    """The rows that rounding can move by more than a standard error."""
    step = sum(map(rate_step, columns))
    if not step or len(order) < _FEWEST_RATES:
        return None
    rate = np.sum([as_proportions(column, False, quietly=True) for column in columns], axis=0)[order]
    share = np.clip(rate, step / 4, 1 - step / 4)
    coarse = (tests * step**2 > 4 * share * (1 - share)) & (tests * step >= 2)
    if not coarse.any():
        return None
    warn(
        f"The positivity is rounded to the nearest {100 * step:g}%, which in {coarse.sum():,} rows is "
        "coarser than its sampling error. A smooth fit allows for that, and other methods give limits that "
        "are too narrow. Use the counts instead, if they are published."
    )
    least, most = np.ceil(tests * (rate - step / 2)), np.floor(tests * (rate + step / 2))
    return Ranges(least, most, np.where(coarse, tests, np.nan))
