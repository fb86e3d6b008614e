"""Which series can be forecast, and the two tables of a forecast."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.assumptions.ranges import check_whole
from jaxtest.errors import InputError, warn
from jaxtest.runtime.batching import picked
from jaxtest.series.answers.forecasts.calendar import coming_dates
from jaxtest.series.answers.forecasts.paths import paths_ahead
from jaxtest.series.answers.forecasts.reports import habits_of, reported
from jaxtest.series.answers.timeline import INHERITED, Timeline
from jaxtest.series.posterior.posterior import Posterior, Readings
from jaxtest.tables.counts.reach import reach_of
from jaxtest.tables.estimates import ESTIMATES, judged
from jaxtest.tables.flags import Flag, flag_names, flags_where, has

_FEWEST_REPORTS = 3


class _Rows(NamedTuple):
    series: Integers
    days: Integers
    horizon: Integers
    flags: Integers
    given: Mask


def forecast(timeline: Timeline, days: int, quantiles: Sequence[float] | None) -> pd.DataFrame:
    """The assumptions, and any learned bias, are held as they were on each series' last counted date."""
    check_whole(1, days=days)
    chances = None if quantiles is None else _checked(quantiles)
    if (readings := timeline.posterior.readings) is None:
        raise InputError("A forecast needs a smooth fit. Leave out --no-smooth (smooth=False in Python).")
    today = int(timeline.dates.days.max())
    last, flags = _supported(timeline, readings, today, days)
    series, dates = coming_dates(timeline, today, days)
    able = ~has(flags, Flag.WITHHELD)
    if not (given := able[series]).any():
        raise InputError(
            f"No series has a next date within {days:,} days: their dates are about "
            f"{timeline.steps[able].min():,} days apart. Ask for more days."
        )
    rows = _Rows(
        series, dates, np.arange(len(series)) + 1 - np.searchsorted(series, series), flags[series], given
    )

    ahead = last[able], (np.cumsum(able) - 1)[series[given]], dates[given]
    path = paths_ahead(timeline, readings, *ahead)
    law = picked(timeline.posterior.prevalence, last[series[given]])._replace(positivity=path, people=None)
    posterior = Posterior(law, (), timeline.posterior.laws)
    if chances is None:
        return _plain(timeline, rows, posterior)
    habits, scores = habits_of(timeline, readings, *ahead), ndtri(chances)
    positivity = np.stack([reported(path, habits, score) for score in scores], axis=1)
    return _hubverse(
        timeline, rows, chances, {"prevalence": _quantiles(posterior, scores), "positivity": positivity}
    )


def _checked(quantiles: Sequence[float]) -> Floats:
    try:
        chances = np.unique(np.asarray(quantiles, np.float64))
    except (TypeError, ValueError):
        chances = np.empty(0)
    if not chances.size or not np.all((chances > 0) & (chances < 1)):
        raise InputError(
            f"quantiles must be numbers between 0 and 1, as in [0.025, 0.5, 0.975], not {quantiles!r}."
        )
    return chances


def _supported(timeline: Timeline, readings: Readings, today: int, days: int) -> tuple[Integers, Integers]:
    """The last counted date of each series, and the flags of its forecast."""
    own, starts, flags = timeline.dates.days, timeline.starts, timeline.flags
    known, place = ~has(flags, Flag.WITHHELD | Flag.FORECAST | Flag.BORROWED), np.arange(len(own))
    counted = known & (readings.curvature > 0)
    last = np.maximum(np.maximum.reduceat(place * known, starts), starts)
    span = own[last] - np.minimum.reduceat(np.where(counted, own, today), starts)
    few, age = np.add.reduceat(counted, starts) < _FEWEST_REPORTS, today - own[last]
    stale, failed = known[last] & (age > reach_of(timeline.steps)), has(flags[last], Flag.NOT_CONVERGED)
    furthest = np.where(few | stale, 0, span - age)
    if furthest.max() < days:
        most = f"; the most is {furthest.max():,}" if furthest.max() > 0 else ""
        raise InputError(
            f"No series supports a forecast of {days:,} days{most}. It takes {_FEWEST_REPORTS} reports or "
            "more, a recent one among them, that go back as far as the forecast looks ahead."
        )
    short = (few | (span < days + age * ~stale)) & ~failed
    faults = flags_where({Flag.TOO_SHORT: short, Flag.TOO_STALE: stale, Flag.NOT_CONVERGED: failed})
    return last, np.where(faults > 0, faults | Flag.WITHHELD.value, flags[last] & INHERITED.value)


def _plain(timeline: Timeline, rows: _Rows, posterior: Posterior) -> pd.DataFrame:
    estimate, values, flags = posterior.estimate(timeline.z), np.full((3, len(rows.days)), np.nan), rows.flags
    values[:, rows.given], flags[rows.given] = estimate.prevalence, judged(flags[rows.given], estimate)
    columns = dict(zip(ESTIMATES, values, strict=True))
    return timeline.table(rows.series, rows.days, horizon=rows.horizon, **columns, flag=flag_names(flags))


def _quantiles(posterior: Posterior, scores: Floats) -> Floats:
    """Shaped (date, score). The median is the estimate, and the others are limits."""
    found = {z: posterior.estimate(z).prevalence for z in set(np.abs(scores).round(12))}
    sides = np.where(scores < 0, 1, np.where(scores > 0, 2, 0))
    return np.stack([found[z][side] for z, side in zip(np.abs(scores).round(12), sides, strict=True)], axis=1)


def _hubverse(timeline: Timeline, rows: _Rows, chances: Floats, targets: dict[str, Floats]) -> pd.DataFrame:
    """The format has neither blanks nor flags, so a series without a forecast is left out, with a warning."""
    if (lacking := np.unique(rows.series[~rows.given])).size:
        warn(
            f"The hubverse table leaves out {len(lacking):,} series that cannot be forecast, such as "
            f"{str(timeline.names.iloc[lacking[0]])!r}. The plain table has a flag that says why."
        )
    values = np.sort(np.stack(list(targets.values())), axis=-1)
    target, row, chance = np.indices(values.shape).reshape(3, -1)
    row, dates = np.flatnonzero(rows.given)[row], timeline.dates
    columns = {
        "reference_date": dates._replace(days=0 * row + dates.days.max()).labels(),
        "target": pd.array(list(targets), dtype="str").take(target),
        "horizon": rows.horizon[row],
        "target_end_date": dates._replace(days=rows.days[row]).labels(),
        "location": timeline.names.array.take(rows.series[row]),
        "output_type": "quantile",
        "output_type_id": chances[chance],
        "value": values.ravel(),
    }
    return pd.DataFrame(columns, copy=False)
