"""The path that series have in common with their peers, which many counts show sooner than any one's own."""

from typing import NamedTuple

import numpy as np

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.fitting.curves.kalman import Expansion
from jaxtest.series.answers.forecasts.outlook import WINDOW, Past
from jaxtest.sorted_rows import distinct_dates, starts_of

_OWN_VARIANCE = 0.2**2  # of a series about its peers, so that no large one stands for them all


class Split(NamedTuple):
    common: Past
    """A path for each set of peers."""
    departures: Past
    since: Floats
    """How far the common path has moved since each series' last date."""


def newest(starts: Integers, ends: Integers) -> tuple[Integers, Mask]:
    """The rows of a `Past` that ends at `ends`, and which of them are no repeats."""
    rows = ends[:, None] + np.arange(1 - WINDOW, 1)
    return np.maximum(rows, starts[:, None]), rows >= starts[:, None]


def split(past: Past, noise: Floats, peers: Integers) -> Split:
    """`noise` is the variance of each reading, and `peers` numbers the sets from 0.

    The common path is built from the mean of the series' changes, so they may come and go, on any dates.
    """
    days, (level, gradient, curvature) = past.days, past.readings
    first, cell = distinct_dates(np.repeat(peers, WINDOW), days.ravel())
    cell, owner, dates = cell.reshape(days.shape), peers[first // WINDOW], days.ravel()[first]
    weight = np.broadcast_to(1 / (np.median(noise, axis=1, keepdims=True) + _OWN_VARIANCE), days.shape)

    def spanning(values: Floats) -> Floats:
        """Summed over the steps that hold the time just before each cell."""
        begins, ends = (
            np.bincount(at.ravel() + 1, values.ravel(), len(first) + 1) for at in (cell[:, :-1], cell[:, 1:])
        )
        return np.cumsum(begins - ends)[:-1]

    slopes = np.diff(level) / np.maximum(np.diff(days), 1)
    spanned = spanning(np.ones_like(slopes)) > 0
    growth = spanned * spanning(weight[:, 1:] * slopes) / np.where(spanned, spanning(weight[:, 1:]), 1)
    path = np.cumsum(growth * np.diff(dates, prepend=dates[0]))

    weight = weight * (curvature > 0)
    total = np.bincount(cell.ravel(), weight.ravel())
    share = weight / np.where(total > 0, total, 1)[cell]
    residual, variance = (
        np.bincount(cell.ravel(), x.ravel()) for x in (share * noise * gradient, share**2 * noise)
    )
    precision = (total > 0) / np.where(total > 0, variance, 1)

    starts = starts_of(owner)
    ends = np.append(starts[1:], len(owner)) - 1
    rows, real = newest(starts, ends)
    common = Past(
        dates[rows], Expansion(path[rows], (precision * residual)[rows] * real, precision[rows] * real)
    )
    departures = Past(days, Expansion(level - (path + residual)[cell], gradient, curvature))
    return Split(common, departures, path[ends[peers]] - path[cell[:, -1]])
