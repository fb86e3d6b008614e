"""Which series have an estimate on each date of their total, and which of their own dates give it.

Nothing here has a value for every series on every date, since one long series beside many short ones would
make that far larger than the table. A series covers stretches of its total's dates instead.
"""

from typing import NamedTuple

import numpy as np

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.series.answers.timeline import Timeline
from jaxtest.sorted_rows import changes, distinct_dates, starts_from, starts_of
from jaxtest.tables.counts.reach import reach_of
from jaxtest.tables.flags import Flag, has


class Calendar(NamedTuple):
    """The rows of the totals, sorted by total and day: every date that any of its series has."""

    totals: Integers
    days: Integers
    own: Integers
    """The series' dates that take part, by their place in the timeline."""
    row: Integers
    """The row of each of those."""

    @staticmethod
    def of(timeline: Timeline, owner: Integers, members: Mask) -> "Calendar":
        own = np.flatnonzero(members[timeline.series])
        totals, days = owner[timeline.series[own]], timeline.dates.days[own]
        first, row = distinct_dates(totals, days)
        return Calendar(totals[first], days[first], own, row)

    def whole_population(self, timeline: Timeline, people: Floats) -> Floats:
        """Of all the series. Each one's runs straight between its dates, and is level beyond them."""
        heads, first = people[self.own], changes(timeline.series[self.own])
        slope = np.diff(heads) * ~first[1:] / np.maximum(np.diff(self.days[self.row]), 1)
        begun, ended = (np.bincount(rows, slope, len(self.days)) for rows in (self.row[:-1], self.row[1:]))
        grown = np.append(0, np.cumsum(np.cumsum(begun - ended)[:-1] * np.diff(self.days)))
        at_first = np.bincount(self.totals[self.row[first]], heads[first])
        return (at_first - grown[starts_of(self.totals)])[self.totals] + grown


class Parts(NamedTuple):
    """A value for each row of a total and each series with an estimate for it, sorted by row."""

    row: Integers
    before: Integers
    after: Integers
    """The series' own dates on each side. They are the same if it has that date."""
    later: Floats
    """The weight of the second."""


class Stretches(NamedTuple):
    """Runs of rows, from `start` up to `stop`, for which one series is read between two of its dates."""

    start: Integers
    stop: Integers
    before: Integers
    after: Integers

    @staticmethod
    def of(timeline: Timeline, calendar: Calendar) -> "Stretches":
        """A series that lacks a date is read between its own on each side, if either is near enough."""
        own, row, days = calendar.own, calendar.row, calendar.days
        series, given = timeline.series[own], ~has(timeline.flags[own], Flag.WITHHELD)
        gaps = np.flatnonzero(~changes(series)[1:] & (np.diff(row) > 1) & given[:-1] & given[1:])
        opens, closes, reach = row[gaps], row[gaps + 1], reach_of(timeline.steps)[series[gaps]]
        clock = calendar.totals * (np.ptp(days) + 1) + (days - days.min())
        early = np.minimum(np.searchsorted(clock, clock[opens] + reach, "right"), closes)
        late = np.maximum(np.searchsorted(clock, clock[closes] - reach), early)
        exact = row[given], row[given] + 1, own[given], own[given]
        sides = own[gaps], own[gaps + 1]
        pieces = zip(exact, (opens + 1, early, *sides), (late, closes, *sides), strict=True)
        return Stretches(*map(np.concatenate, pieces))

    def present(self, rows: int) -> Integers:
        """How many series have an estimate in each row."""
        begun, ended = (np.bincount(each, minlength=rows + 1) for each in (self.start, self.stop))
        return np.cumsum(begun - ended)[:rows]

    def parts(self, timeline: Timeline, days: Integers, wanted: Mask) -> Parts:
        """Only those of the wanted rows."""
        passed = np.append(0, np.cumsum(wanted))
        first, lengths = passed[self.start], passed[self.stop] - passed[self.start]
        stretch = np.repeat(np.arange(len(first)), lengths)
        row = np.flatnonzero(wanted)[(first - starts_from(lengths))[stretch] + np.arange(len(stretch))]
        order = np.argsort(row, kind="stable")
        row, before, after = row[order], self.before[stretch[order]], self.after[stretch[order]]
        own = timeline.dates.days
        return Parts(row, before, after, (days[row] - own[before]) / np.maximum(own[after] - own[before], 1))
