"""Reports whose positives are known only within a range, because they were suppressed or rounded."""

import numpy as np
from scipy.special import betaln

from jaxtest.arrays import Floats, Mask
from jaxtest.runtime.batching import picked
from jaxtest.series.model.coarse.equivalents import Pair, equivalent
from jaxtest.series.model.problem import Reports
from jaxtest.tables.counts.ranges import Ranges

_POINTS = np.arange(16)
_REACH = 4.0  # standard deviations


def may_have_none(reports: Reports, ranges: Ranges) -> Mask:
    """The rows of series that may have no positive at all. A normal cannot stand for a mere upper bound."""
    return np.bincount(reports.series, np.fmin(reports.positives, ranges.least) > 0)[reports.series] == 0


def as_counts(reports: Reports, ranges: Ranges, censored: Mask) -> Reports:
    """The `censored` reports come with the middle of their range."""
    least, most, tests = picked(ranges, censored)

    def moments(predicted: Pair, _: Pair) -> Pair:
        (a, b), (mean, variance) = predicted, _within(*predicted, least, most, tests)
        share = (a + mean) / (size := a + b + tests)
        return share, (share * (1 - share) + variance / size) / (size + 1)

    positives, negatives = reports.positives[censored], reports.negatives[censored]
    binomial = (positives + 0.5) * (negatives + 0.5) / (tests + 1)
    worth = binomial / (binomial + (most - least) ** 2 / 12)
    return equivalent(reports, censored, (worth * positives, worth * negatives), tests, moments)


def _within(a: Floats, b: Floats, least: Floats, most: Floats, tests: Floats) -> Pair:
    """The mean and variance of a beta-binomial count within its range.

    The sum is over the counts of the range that are likeliest, or over evenly spaced ones if they are many.
    """
    due = tests * a / (a + b)
    reach = _REACH * np.sqrt(due * b * (a + b + tests) / ((a + b) * (a + b + 1))) + len(_POINTS) / 2
    nearest = np.clip(due, least, most)
    low, high = np.maximum(least, np.floor(nearest - reach)), np.minimum(most, np.ceil(nearest + reach))
    step = np.maximum((high - low + 1) / len(_POINTS), 1)
    counts = low + (step - 1) / 2 + step * _POINTS[:, None]
    inside, counts = counts <= high, np.minimum(counts, high)
    logs = betaln(a + counts, b + tests - counts) - betaln(counts + 1, tests - counts + 1)
    chances = inside * np.exp(logs - logs.max(axis=0))
    mean = np.sum(chances * counts, axis=0) / chances.sum(axis=0)
    return mean, np.sum(chances * (counts - mean) ** 2, axis=0) / chances.sum(axis=0)
