"""A sample of the dates as a rectangle, on which series can be compared at a cost linear in the rows."""

from typing import NamedTuple

import numpy as np

from jaxtest.arrays import Floats, Integers
from jaxtest.sorted_rows import WEEK
from jaxtest.tables.counts.faults import Rows

_CELLS = 150_000
_FEW_DATES, _MANY_DATES = 40, 256
_CELLS_PER_ROW = 4


class Panel(NamedTuple):
    counts: Floats
    """Shaped (series, 2, date): the tests and the positives, with 0 for a blank."""
    lag: int
    """The dates between two that have the same weekday."""

    @staticmethod
    def of(rows: Rows, count: int) -> "Panel":
        """Rows of one series and date are added up."""
        since = rows.days - rows.days.min()
        days, date = np.arange(min(since.max(), len(since)) + 1), since
        if since.max() > len(since):
            days, date = np.unique(since, return_inverse=True)
        most = min(np.clip(_CELLS // count, _FEW_DATES, _MANY_DATES), _CELLS_PER_ROW * len(date) // count)
        reported = np.isfinite(rows.tests) & np.isfinite(rows.positives)
        chosen = _fullest(np.bincount(date if reported.all() else date[reported], minlength=len(days)), most)
        wanted = np.zeros(len(days), bool)
        wanted[chosen] = True
        kept = np.flatnonzero(wanted[date] & reported)
        cell = rows.series[kept] * len(chosen) + (np.cumsum(wanted) - 1)[date[kept]]
        sums = [np.bincount(cell, each[kept], count * len(chosen)) for each in (rows.tests, rows.positives)]
        daily = len(chosen) > 2 * WEEK and np.median(np.diff(days[chosen])) == 1
        return Panel(np.stack([each.reshape(count, -1) for each in sums], axis=1), WEEK if daily else 1)

    def detrended(self, values: Floats) -> Floats:
        """Differences along the last axis, which remove a smooth curve and a weekday pattern."""
        steps = np.diff(values)
        return steps[..., self.lag :] - steps[..., : -self.lag]


def _fullest(coverage: Integers, most: int) -> Integers:
    """The middle run of the dates that the most series report. Reports begin small, and end incomplete."""
    least = np.sort(coverage)[-min(_FEW_DATES, len(coverage))]
    full = np.flatnonzero(coverage >= max(least, coverage.max() / 2, 1))
    return full[max(len(full) - most, 0) // 2 :][:most]
