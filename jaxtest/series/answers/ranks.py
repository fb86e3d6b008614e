"""The ranks of the series on one date, with intervals from joint draws of the posterior."""

import contextlib
import math
import numbers
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import ndtr

from jaxtest.arrays import Floats, Mask
from jaxtest.errors import InputError
from jaxtest.series.answers.timeline import INHERITED, Timeline, unused_name
from jaxtest.tables.cells.dates import as_dates
from jaxtest.tables.flags import Flag, flag_names, has, mark
from jaxtest.tables.input import Input
from jaxtest.tables.table import Table

_DRAWS = 2000
_SEED = 0
_PASSED_ON = INHERITED | Flag.PART_FORECAST | Flag.INCOMPLETE | Flag.NO_SURVEY
_PASSED_ON |= Flag.NO_DATA_NEARBY | Flag.NOT_CONVERGED | Flag.PART_WITHHELD  # why there is no estimate


def rank(timeline: Timeline, date: Any) -> pd.DataFrame:
    if (count := len(timeline.keys)) < 2:
        raise InputError("Ranks need two series or more. Name the column that tells them apart with --by.")
    usable = ~has(timeline.flags, Flag.WITHHELD) & ~timeline.aggregate[timeline.series]
    if not usable.any():
        raise InputError("No series has an estimate, so there is nothing to rank.")
    day = _newest_day(timeline, usable) if date is None else _read_day(timeline, date, usable)
    dated = np.flatnonzero(timeline.dates.days == day)
    flags = np.full(count, (Flag.MISSING_COUNT | Flag.WITHHELD).value)
    flags[timeline.series[dated]] = timeline.flags[dated] & _PASSED_ON.value
    mark(flags, timeline.aggregate, Flag.AGGREGATE)

    at = dated[usable[dated]]
    people = timeline.population()[at] if timeline.has_population else np.ones(len(at))
    weights = people * timeline.covered[at]
    point = _ranks(timeline.estimate("prevalence")[None, at], "min")[0]
    draws = timeline.posterior.at(at).draws(np.random.default_rng(_SEED), _DRAWS)
    lower, upper, above = _summarised(draws, weights / weights.sum(), ndtr(-timeline.z))

    values = np.full((4, count), np.nan)
    values[:, timeline.series[at]] = point, np.minimum(lower, point), np.maximum(upper, point), above
    order = np.argsort(values[0], kind="stable")
    columns: list[Any] = [*(pd.array(each, dtype="Int64") for each in values[:3, order]), values[3, order]]
    names = [unused_name(name, timeline.keys) for name in ("rank", "lower", "upper", "p_above_total")]
    named = dict(zip(names, columns, strict=True))
    return timeline.table(order, np.full(count, day), **named, flag=flag_names(flags[order]))


def _summarised(draws: Iterator[Floats], weights: Floats, tail: float) -> tuple[Floats, Floats, Floats]:
    """The limits of each rank, and the probability of being above the weighted mean.

    Only the draws in each tail are kept. Series that tie, as at a prevalence of 0, span all their ranks.
    """
    kept, above = math.floor(tail * _DRAWS) + 1, np.zeros(len(weights))
    tails = np.empty((2, 0, len(weights)), np.int32)
    for lot in draws:
        ranks = np.array([_ranks(lot, "min"), -_ranks(lot, "max")], np.int32)
        tails = np.concatenate([tails, ranks], axis=1)
        if tails.shape[1] > 2 * kept:
            tails = np.partition(tails, kept - 1, axis=1)[:, :kept]
        above += np.sum(lot > (1 + 1e-12) * (lot @ weights)[:, None], axis=0)
    lower, upper = np.sort(tails, axis=1)[:, kept - 1]
    return lower, -upper, above / _DRAWS


def _ranks(values: Floats, ties: Literal["min", "max"]) -> Floats:
    """Within each row, from 1 for the highest."""
    return pd.DataFrame(values.T).rank(method=ties, ascending=False).to_numpy().T


def _newest_day(timeline: Timeline, usable: Mask) -> int:
    """The last on which most series have an estimate or, failing that, on which the most do."""
    days, counts = np.unique(timeline.dates.days[usable], return_counts=True)
    most = len(np.unique(timeline.series[usable])) // 2 + 1
    return int(days[counts >= min(most, counts.max())][-1])


def _read_day(timeline: Timeline, date: Any, usable: Mask) -> int:
    dates, day = timeline.dates, None
    with contextlib.suppress(InputError, TypeError, ValueError, OverflowError):
        if not dates.on_calendar:
            day = float(date) * dates.step
        elif np.ndim(date) == 0 and not isinstance(date, numbers.Number):
            day = _on_calendar(date, timeline.origin.table.stated)
    known = dates._replace(days=np.unique(dates.days[usable]))
    labels = pd.Index(known.labels()).astype("str")
    if day is None or not math.isfinite(day):
        raise InputError(f"Cannot read {date!r} as the date of the ranks. Write it like {labels[-1]}.")
    if day not in known.days:
        nearest = labels[np.argmin(np.abs(known.days - day))]
        raise InputError(f"No series has an estimate for {date}. The nearest date with any is {nearest}.")
    return int(day)


def _on_calendar(date: Any, stated: Input) -> int | None:
    """As the reader takes it in a table, so that a week such as 2021-W05 is its first day."""
    with contextlib.suppress(ValueError):
        date = pd.Timestamp.fromisoformat(date) if isinstance(date, str) and "W" not in date else date
    cells = pd.DataFrame({"date": [date]})
    found = as_dates(Table(cells, stated).columns())
    return int(found.days[0]) if found.on_calendar else None
