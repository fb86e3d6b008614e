"""The posterior of the path after a series' last counts."""

import numpy as np

from jaxtest.arrays import Floats, Integers
from jaxtest.fitting.curves.kalman import Expansion
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.runtime.batching import picked
from jaxtest.series.answers.forecasts.outlook import Pace, Past, learn_outlook
from jaxtest.series.answers.forecasts.peers import newest, split
from jaxtest.series.answers.timeline import Timeline
from jaxtest.series.posterior.posterior import Readings
from jaxtest.sorted_rows import WEEK

_PERSISTENCE, _OF_DEPARTURES = 2.0, 1.0  # of a growth rate, in weeks
_T_SCALE, _T_DOUBT = 0.76, 0.28  # with these, a Positivity has the quantiles of Student's t with 5 degrees


def heavy_tailed(median: Floats, variance: Floats) -> Positivity:
    """Outbreaks and their reports turn suddenly more often than a normal distribution allows."""
    return Positivity(median, _T_SCALE**2 * variance, 0 * median, 0 * median + _T_DOUBT)


def paths_ahead(
    timeline: Timeline, readings: Readings, last: Integers, which: Integers, days: Integers
) -> Positivity:
    """`last` has the last counted date of each series to forecast, and `which` of those each day is for.

    The forecast starts from the fit's posterior on that date. Over a week it moves to the filters' own
    level, by one standard deviation at most.
    """
    series = timeline.series[last]
    rows, real = newest(timeline.starts[series], last)
    counted = Expansion(
        readings.path.median[rows], readings.gradient[rows] * real, readings.curvature[rows] * real
    )
    own, unit = Past(timeline.dates.days[rows], counted), np.maximum(timeline.steps[series], WEEK) * 1.0
    pace, peers = Pace(unit, np.full(len(last), _PERSISTENCE)), _peers(timeline, series)
    level, since, change, gained = np.zeros(len(last)), np.zeros(len(last)), *np.zeros((2, len(days)))

    if (among := peers >= 0).any():
        parts = split(picked(own, among), readings.noise(timeline.series)[rows[among]], peers[among])
        units = np.bincount(peers[among], unit[among]) / np.bincount(peers[among])
        common = learn_outlook(
            parts.common, Pace(units, 0 * units + _PERSISTENCE), np.zeros(len(units), bool)
        )
        own.readings.around[among], pace.persistence[among] = parts.departures.readings.around, _OF_DEPARTURES
        level[among], since[among] = common.state.mean.level[peers[among]] - parts.since, parts.since
        shares = among[which]
        change[shares], gained[shares] = picked(common, peers[which][shares]).on(days[shares])

    outlook = learn_outlook(own, pace, np.full(len(last), timeline.origin.borrow))
    own_change, own_gain = picked(outlook, which).on(days)
    fitted = picked(readings.path, last)
    reach = np.sqrt(fitted.variance)
    shift = np.clip(level + outlook.state.mean.level - fitted.median, -reach, reach) + since
    change += own_change + shift[which] * np.minimum((days - own.days[which, -1]) / unit[which], 1)
    fitted = picked(fitted, which)
    variance = fitted.variance + gained + own_gain
    skew = fitted.skew * (fitted.variance / variance) ** 1.5
    return heavy_tailed(fitted.median + change, variance)._replace(
        skew=skew, through=fitted.through, reference=fitted.reference
    )


def _peers(timeline: Timeline, series: Integers) -> Integers:
    """A series' peers are its group, or all series if they borrow. It has -1 if there are none."""
    group, borrow = timeline.origin.group, timeline.origin.borrow
    labels = group[series] if group is not None else 0 * series if borrow else series
    shared = np.bincount(labels) > 1
    return np.where(shared, np.cumsum(shared) - 1, -1)[labels]
