"""Finding reporting faults. The rules use the counts alone, never the assumed error rates or bias."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.tables.flags import Flag, has, mark

LONGEST_DELAY = 35  # days; a total over a longer time says too little about any one date
NO_RESULTS = Flag.MISSING_COUNT | Flag.NO_TESTS | Flag.NEGATIVE_COUNT
UNUSABLE = NO_RESULTS | Flag.POSITIVES_ABOVE_TESTS

_TOO_UNLIKELY = 1e-5
_WITNESSES = 7  # reports consulted on each side of a run


class Rows(NamedTuple):
    """Counts sorted by series and then by day."""

    series: Integers
    days: Integers
    positives: Floats
    tests: Floats

    def pick(self, which: NDArray) -> "Rows":
        return Rows(*(column[which] for column in self))

    def beside(self, at: Integers, offsets: Integers) -> tuple[Floats, Floats]:
        """The positives and tests at these offsets from each row, or zeros outside its series."""
        wanted = at[:, None] + offsets
        found = np.clip(wanted, 0, len(self.series) - 1)
        present = (wanted == found) & (self.series[found] == self.series[at, None])
        return self.positives[found] * present, self.tests[found] * present


def own_faults(positives: Floats, tests: Floats) -> Integers:
    """The faults that a row shows on its own."""
    flags = np.zeros(len(tests), np.int64)
    negative = (positives < 0) | (tests < 0)
    mark(flags, np.isnan(positives + tests), Flag.MISSING_COUNT)
    mark(flags, (tests == 0) & (positives == 0), Flag.NO_TESTS)
    mark(flags, negative, Flag.NEGATIVE_COUNT)
    mark(flags, (positives > tests) & ~negative, Flag.POSITIVES_ABOVE_TESTS)
    mark(flags, (np.floor(positives) < positives) | (np.floor(tests) < tests), Flag.FRACTIONAL_COUNT)
    return flags


def find_faults(rows: Rows) -> Integers:
    """Each row's own faults, and the results that the reports around it show to be late."""
    flags = own_faults(rows.positives, rows.tests)
    at = np.flatnonzero(~has(flags, NO_RESULTS))
    reports = rows.pick(at)
    mark(flags, at[_late_negatives(reports) & (reports.positives == reports.tests)], Flag.LATE_NEGATIVES)
    mark(flags, at[_late_positives(reports)], Flag.LATE_POSITIVES)
    return flags


class _Runs:
    """Stretches of consecutive reports that lack one kind of result, and the reports on both sides."""

    def __init__(self, reports: Rows, lacking: Mask) -> None:
        self._lacking = lacking
        at = np.flatnonzero(lacking)
        begins = (np.diff(at, prepend=-2) > 1) | (np.diff(reports.series[at], prepend=-1) != 0)
        self._run = np.cumsum(begins) - 1
        self.length = np.bincount(self._run)
        self.first = at[begins]
        self.last = self.first + self.length - 1
        self.results = np.bincount(self._run, np.maximum(reports.positives, reports.tests)[at])

        # Shaped (side, run, distance): before and after, nearest first.
        away = np.arange(1, _WITNESSES + 1)
        self.positives, tests = np.stack(
            [reports.beside(self.first, -away), reports.beside(self.last, away)], 1
        )
        self.negatives = np.maximum(tests - self.positives, 0)
        self.witnessed = (self.positives + self.negatives).sum(axis=-1) > 0

    def unlikely(self, seen: Floats, lacked: Floats) -> Mask:
        """Whether no side, by its beta-binomial forecast, would let the run have one kind of result only."""
        alone = ~self.witnessed.any(axis=0)
        prior = np.where(alone, 5.0, 0.5)  # a series with no other report is weighed against even odds
        a, b = seen.sum(axis=-1) + prior, lacked.sum(axis=-1) + prior
        believable = betaln(a + self.results, b) - betaln(a, b) > np.log(_TOO_UNLIKELY)
        return ~np.any(believable & (self.witnessed | alone), axis=0)

    def rows(self, chosen: Mask) -> Mask:
        rows = self._lacking.copy()
        rows[self._lacking] = chosen[self._run]
        return rows


def _late_negatives(reports: Rows) -> Mask:
    runs = _Runs(reports, reports.positives >= reports.tests)
    # Positivity that climbs to 100%, as a new variant's share does, is no fault.
    climbed = (runs.positives > 4 * runs.negatives)[..., :2].all(axis=-1).any(axis=0)
    return runs.rows(runs.unlikely(runs.positives, runs.negatives) & ~climbed)


def _late_positives(reports: Rows) -> Mask:
    """Zeros are often true. They need positives before them, and stronger evidence the longer they last."""
    runs = _Runs(reports, reports.positives == 0)
    tests, usual_tests = runs.positives + runs.negatives, runs.results / runs.length
    pooled = runs.positives.sum(axis=-1) / np.maximum(tests.sum(axis=-1), 1)
    median = np.median(runs.positives / np.maximum(tests, 1), axis=-1)

    before, after = runs.witnessed
    days = reports.days[runs.last + after] - reports.days[runs.first]
    brief = days <= np.where(after, LONGEST_DELAY, 6)
    abrupt = np.where(brief, pooled * usual_tests >= 3, median * usual_tests >= 10) | ~runs.witnessed
    return runs.rows(before & abrupt.all(axis=0) & runs.unlikely(runs.negatives, runs.positives))
