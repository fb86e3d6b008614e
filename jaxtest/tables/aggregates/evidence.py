"""Whether a series matches the sum of some others more closely than chance could make it.

Each part departs from its usual share of the sum, by sampling error and by its own habits of reporting. A
separate series would differ from the sum by at least the size of those departures, while the true total
follows them all. Parts that are copies or multiples of each other have no departures, and so prove nothing.
Nor do constant tests, or counts that are nearly all 0.
"""

import numpy as np

from jaxtest.arrays import Floats
from jaxtest.tables.aggregates.panel import Panel

DISCREPANCY = 0.05
"""The share of a total that its parts may lack or exceed, as when the age of some patients is unknown."""
# These were set on counts from New York, France and Canada, and on simulated panels without any sum.
_CLOSE = 0.3  # the largest residual, as a share of the parts' departures
_EXACT = 1e-3  # the same, if they are smooth: some mix of smooth curves resembles any other
_LEAST_EVIDENCE = 12.0  # a log likelihood ratio
_MOST_ODDS = 50.0  # that one count can give
_TRIMMED = 0.1  # the share of dates on which a revision may spoil the match


def is_sum(panel: Panel, total: Floats, parts: Floats, log_choices: float) -> bool:
    """`total` is shaped (2, date) and `parts` (part, 2, date). They were the best of so many choices."""
    summed = parts.sum(axis=0)
    weight = 1 / np.sqrt(np.maximum(np.abs(total), np.abs(summed)) + 1)
    allowed = DISCREPANCY * _trimmed_mean(np.abs(total) * weight) + _trimmed_mean(weight) / 2
    if np.any(_trimmed_mean(np.abs(total - summed) * weight) > allowed):
        return False

    size = np.maximum(summed.sum(axis=-1, keepdims=True), 1)
    ratio = np.median((total + 1e-9) / np.where(summed > 0, summed, total + 1e-9), axis=-1, keepdims=True)
    residual = np.abs(panel.detrended(total - np.clip(ratio, 1 - DISCREPANCY, 1 + DISCREPANCY) * summed))
    departures = parts - parts.sum(axis=-1, keepdims=True) / size * summed
    if np.array_equal(total, summed):  # then no date need be spent on removing a trend
        odds = np.clip(np.linalg.norm(departures, axis=0), 1, _MOST_ODDS)
        if np.log(odds).sum() >= _LEAST_EVIDENCE + log_choices:
            return True
    departures = panel.detrended(departures)
    spread = np.linalg.norm(departures, axis=0)
    smooth = np.sum(departures[..., 1:] * departures[..., :-1], axis=(0, 2)) > np.sum(spread**2, axis=-1) / 2
    weight = weight[:, -spread.shape[1] :]
    closeness = _trimmed_mean(residual * weight) / np.maximum(_trimmed_mean(spread * weight), 1e-9)
    odds = np.clip(np.minimum(spread, 1 / np.maximum(closeness, 1e-9)[:, None]), 1, _MOST_ODDS)
    return bool(
        np.log(odds[closeness <= np.where(smooth, _EXACT, _CLOSE)]).sum() >= _LEAST_EVIDENCE + log_choices
    )


def _trimmed_mean(values: Floats) -> Floats:
    """Along the last axis, without the largest."""
    return np.sort(values)[..., : values.shape[-1] - int(_TRIMMED * values.shape[-1])].mean(axis=-1)
