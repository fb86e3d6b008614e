"""Dates that pass the turn of a year without saying so, which would put spring before its autumn."""

from collections.abc import Sequence

import numpy as np

from jaxtest.arrays import Integers
from jaxtest.errors import InputError, warn
from jaxtest.tables.cells.columns import unit_of
from jaxtest.tables.cells.dates import Dates
from jaxtest.tables.cells.seasons import closes_a_summer, first_year, numbers_in
from jaxtest.tables.counts.faults import Rows
from jaxtest.tables.table import Column

_HALF_A_YEAR = 182
_JUMP = 4  # times the usual change in log positivity from week to week
_NO_YEAR = (
    "The numbered dates seem to run over the turn of a year or a month. Name that column too, as "
    "--date YEAR,WEEK (date=[...] in Python), or name a full date."
)
_SEASONS = (
    "The year seems to be that of a season, since weeks on both sides of New Year share it. Read as a "
    "calendar year, it would put each spring before the autumn that it follows. Write the season as 2022-23, "
    "or give the calendar year or a full date."
)
_OR_NOT = "If the weeks really are in one calendar year, give --date-form iso-weeks or mmwr-weeks."


def check_new_year(when: Sequence[Column], dates: Dates, rows: Rows) -> None:
    """`rows` are in the table's order."""
    units, stated = {unit_of(column.name): column for column in when}, when[0].table.stated.date_form
    if not dates.on_calendar and rows.days.max() <= 53 * 30:
        if _leap_back(rows.days, rows.series, dates.step):
            if dates.step > 1:
                raise InputError(_NO_YEAR)
            warn(_NO_YEAR)
        if dates.step == 7 and rows.days.min() >= 0 and rows.days.max() <= 53 * 7:
            _check_positivity(0 * rows.days, rows.days // 7, rows, _NO_YEAR, stated)
    elif set(units) == {"year", "week"} and not first_year(units["year"].texts()[1][0]):
        years, weeks = numbers_in(units["year"]), numbers_in(units["week"])
        if _leap_back(7 * weeks, rows.series * 10_000 + years, 7):
            raise InputError(_SEASONS)
        _check_positivity(years, weeks, rows, _SEASONS, stated)


def _leap_back(days: Integers, series: Integers, step: int) -> bool:
    """Whether numbers run one way through each series, but for a leap back as at the turn of a year."""
    order = np.argsort(series, kind="stable")
    changes = np.diff(days[order])[np.diff(series[order]) == 0]
    for onward in (changes, -changes):
        leaps = onward < -_HALF_A_YEAR if step > 1 else np.isin(-onward, [27, 28, 29, 30, 364, 365])
        if leaps.any() and np.mean(onward > 0) > 0.6 and np.all(leaps | (onward >= 0)):
            return True
    return False


def _check_positivity(years: Integers, weeks: Integers, rows: Rows, told: str, stated: str | None) -> None:
    """In any order of rows: whether a year's first week carries on from its own last, as in a season.

    With a gap in summer that is an error, unless the positivity is so flat that it would carry on in any
    case. Without a gap, it draws a warning if the positivity also jumps from one year to the next.
    """
    labels = (years - years.min()) * 100 + weeks
    present = np.flatnonzero(np.bincount(labels))
    year, week = np.divmod(present, 100)
    if not (both := np.intersect1d(year[week <= 2], year[week >= 51])).size:
        return
    known = (rows.positives >= 0) & (rows.tests >= rows.positives)
    positives, tests = (np.bincount(labels, np.where(known, count, 0))[present] for count in rows[2:])
    level = np.log((positives + 0.5) / (tests + 1))
    first, last = np.searchsorted(year, both), np.searchsorted(year, both, "right") - 1
    leap, steps = np.abs(level[first] - level[last]).mean(), np.abs(np.diff(level))
    on_calendar = steps[(np.diff(year) == 1) & (np.diff(week) < -48)]
    if not closes_a_summer(year, week):
        if on_calendar.size and on_calendar.mean() > _JUMP * max(leap, np.median(steps)):
            warn(told)
        return
    if leap > (on_calendar.mean() if on_calendar.size else 3 * np.median(steps)):
        return
    if stated is None and level.std() > 2 * np.median(steps):
        raise InputError(f"{told} {_OR_NOT}")
    warn(told)
