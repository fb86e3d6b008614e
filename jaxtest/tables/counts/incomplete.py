"""Newest reports whose negatives are still arriving. Taken as they stand, they would read as a surge."""

import numpy as np

from jaxtest.arrays import Floats, Integers
from jaxtest.sorted_rows import WEEK, starts_of

_LONGEST_DAYS, _LONGEST_STEP = 14, 366
_EARLIER = 4
_EACH_BELOW, _ALL_BELOW = 0.8, 0.7  # of the usual negatives
_NO_RISE = 1.25  # of the usual positives
_ODDS_RATIO, _STANDARD_ERRORS = 1.35, 3.0

_AGES = np.arange(_LONGEST_DAYS)
_LENGTHS = _AGES[:, None] + 1


def incomplete(series: Integers, days: Integers, positives: Floats, tests: Floats) -> Integers:
    """The longest run at the end of each series in which the negatives fell, and the positives did not rise.

    Each report is set against the four before the run that fall on its weekday, so a weekend is left alone.
    The rows are sorted, and their counts possible.
    """
    if not len(series):
        return series
    first = starts_of(series)
    last = np.append(first[1:], len(series)) - 1
    step, rows = _newest(days, first, last)
    counts = np.where(rows < 0, np.nan, [positives[rows], tests[rows] - positives[rows]])
    # A run needs the last negatives to be below those of two earlier reports, which is soon seen for most.
    periods = np.where(WEEK % step == 0, WEEK // step, 1)
    fewer = counts[1, :, :1] < _EACH_BELOW * counts[1]
    suspect = np.sum(fewer & (np.arange(rows.shape[1]) % periods[:, None] == 0), axis=1) >= 2
    step, rows, counts = step[suspect], rows[suspect], counts[:, suspect]

    # Shaped (series, length of the run, age in steps), and in front by kind of result and by earlier report.
    period = periods[suspect, None, None]
    before = _AGES + -((_AGES - _LENGTHS) // period) * period
    own, each = counts[:, :, None, _AGES], np.arange(len(step))[:, None, None]
    earlier = counts[:, each, np.stack([before + back * period for back in range(_EARLIER)])]
    earlier[:, 2:] = np.where(np.isnan(earlier[:, 2:]), earlier[:, 1:2], earlier[:, 2:])  # two will do
    seen = (_AGES < _LENGTHS) & ~np.isnan(own[0] + earlier[0].sum(axis=0))
    fell = np.all(own[1] < _EACH_BELOW * earlier[1].min(axis=0), axis=-1, where=seen)
    (found, lacking), (usual, full) = (np.where(seen, x, 0).sum(axis=-1) + 0.5 for x in (own, earlier))

    error = np.sqrt(1 / found + 1 / lacking + 1 / usual + 1 / full)
    leap = np.log(found / lacking * full / usual) > np.maximum(np.log(_ODDS_RATIO), _STANDARD_ERRORS * error)
    level = found - 2 * np.sqrt(found) < _NO_RISE * usual[:2].max(axis=0)
    runs = fell & level & np.all(leap & (lacking < _ALL_BELOW * full), axis=0)
    runs &= seen[:, _AGES, _AGES] & (_AGES * step[:, None] < _LONGEST_DAYS)
    chosen = rows[:, _AGES][np.max(runs * (_AGES + 1), axis=1, keepdims=True) > _AGES]
    return chosen[chosen >= 0]


def _newest(days: Integers, first: Integers, last: Integers) -> tuple[Integers, Integers]:
    """Each series' usual step, and its row at each number of steps before its last, or else -1."""
    ages = np.arange(_LONGEST_DAYS + _EARLIER * WEEK)
    recent = np.maximum(last[:, None] - ages, first[:, None])
    apart = days[last, None] - days[recent]
    spans = np.diff(apart[:, : WEEK + 1])
    step = np.min(spans, axis=1, where=spans > 0, initial=_LONGEST_STEP)
    age = np.rint(apart / step[:, None]).astype(np.int64)
    rows = np.full((len(last), len(ages) + 1), -1)
    np.put_along_axis(rows, np.minimum(age, len(ages)), recent, axis=1)
    return step, rows[:, :-1]
