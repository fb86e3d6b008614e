"""Trends and comparisons. Both are ratios: of a date to an earlier one, or of one series to another."""

import math

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers
from jaxtest.assumptions.ranges import check_whole, read_in_range
from jaxtest.errors import InputError
from jaxtest.series.answers.timeline import INHERITED, Timeline
from jaxtest.series.posterior.ratios import Ratios
from jaxtest.tables.counts.reach import reach_of
from jaxtest.tables.flags import Flag, flag_names, has, mark

CLASSES = ("declining", "likely declining", "not changing", "likely growing", "growing")
_CHANCES = (0.1, 0.25, 0.75, 0.9)  # of rising, between the classes, as the CDC has them


def trend(timeline: Timeline, days: int, threshold: float | None) -> pd.DataFrame:
    check_whole(1, days=days)
    if threshold is not None:
        threshold = float(read_in_range(None, "threshold", threshold))
    now, withheld = np.arange(len(timeline.series)), has(timeline.flags, Flag.WITHHELD)
    earlier, ratios = _earlier(timeline, days), Ratios(timeline.posterior)
    span = timeline.dates.days - timeline.dates.days[earlier]
    *rates, rising = _ratio(timeline, ratios, now, earlier)
    breaks = np.cumsum(has(timeline.flags, Flag.UNIT_CHANGE))
    flags = _inherited(timeline, now, earlier)
    mark(flags, breaks > breaks[earlier], Flag.UNIT_CHANGE)
    for values in (*rates, rising):
        values[has(flags, Flag.INCOMPLETE | Flag.UNIT_CHANGE)] = np.nan
    growth, lower, upper = (rate / np.maximum(span, 1) for rate in rates)
    with np.errstate(divide="ignore"):
        doubling = math.log(2) / growth
    classes = np.where(np.isnan(rising), len(CLASSES), np.searchsorted(_CHANCES, rising))
    columns = {
        "growth": growth,
        "lower": lower,
        "upper": upper,
        "doubling_days": doubling,
        "p_rising": rising,
    }
    columns["trend"] = pd.array([*CLASSES, ""], dtype="str").take(classes)
    if threshold is not None:
        columns["p_above"] = np.where(withheld, np.nan, ratios.chance_above(threshold))
    return timeline.table(timeline.series, timeline.dates.days, **columns, flag=flag_names(flags))


def compare(timeline: Timeline, first: int, second: int) -> pd.DataFrame:
    if first == second:
        raise InputError("A comparison takes two different series.")
    own = timeline.dates.days
    one, other = (np.flatnonzero(timeline.series == series) for series in (first, second))
    days, at, at_other = np.intersect1d(own[one], own[other], return_indices=True)
    if not days.size:
        raise InputError("The two series have no date in common.")
    one, other = one[at], other[at_other]
    *logs, higher = _ratio(timeline, Ratios(timeline.posterior), one, other)
    ratio, lower, upper = np.exp(logs)
    columns = {"ratio": ratio, "lower": lower, "upper": upper, "p_higher": higher}
    flags = flag_names(_inherited(timeline, one, other))
    return pd.DataFrame({"date": timeline.dates.labels()[one], **columns, "flag": flags})


def _earlier(timeline: Timeline, days: int) -> Integers:
    """The series' earlier date that is nearest to `days` before each. Where none is near, the date itself."""
    own, series, now = timeline.dates.days, timeline.series, np.arange(len(timeline.series))
    wanted = own - min(days, int(np.ptp(own)) + 1)
    before, after = timeline.around(series, wanted)
    nearest = np.where((after < now) & (own[after] - wanted < wanted - own[before]), after, before)
    near = (own[before] <= wanted) & (np.abs(own[nearest] - wanted) <= reach_of(timeline.steps)[series])
    return np.where(near, nearest, now)


def _ratio(timeline: Timeline, ratios: Ratios, one: Integers, other: Integers) -> tuple[Floats, ...]:
    """The log ratio, its limits, and the chance that it is above 0."""
    (point, below, above), higher = ratios.between(one, other)
    lower = timeline.estimate("lower")
    least = np.where(one == other, np.nan, np.minimum(lower[one], lower[other]))
    point[~(least > 0)], higher[np.isnan(least)] = np.nan, np.nan
    return point, point - timeline.z * below, point + timeline.z * above, higher


def _inherited(timeline: Timeline, one: Integers, other: Integers) -> Integers:
    return (timeline.flags[one] | timeline.flags[other]) & (
        INHERITED | Flag.PART_FORECAST | Flag.INCOMPLETE
    ).value
