"""The covariates of the bias: the growth in routine testing, and how a group differs from the others.

People seek a test early and stay positive for weeks, so routine testing leads prevalence, and its bias is
higher during growth. Targeted testing may also exaggerate differences between places, and wider testing is
less targeted. Those two slopes are learned by comparing groups on the same date. They are not learned over
time, because positivity, testing and the bias all follow season and policy, so such a slope predicts nothing.
"""

import numpy as np

from jaxtest.arrays import Floats, Integers
from jaxtest.sorted_rows import changes, each_row, starts_of

_LAGS = (7, 14, 21)  # days


def features_of(series: Integers, days: Integers, log_odds: Floats, effort: Floats) -> Floats:
    """Three columns: growth, the log odds, and the log of tests per head. Rows are by series and day.

    Growth is the rise in log odds from their mean at the lags: that of a fortnight, if it is steady. Before
    its first date a series is taken to have been level.
    """
    clock = series * (np.ptp(days) + 1) + days
    first = each_row(clock[starts_of(series)], series)
    before = sum(np.interp(np.maximum(clock - lag, first), clock, log_odds) for lag in _LAGS) / len(_LAGS)
    return np.stack([log_odds - before, log_odds, effort], axis=1)


def of_groups(group: Integers, days: Integers, values: Floats) -> Floats:
    """From the groups' features: growth, and then each feature less the course that all groups share."""
    shared = np.stack([_shared_course(group, days, column) for column in values.T], axis=1)
    return np.hstack([values[:, :1], values - shared])


def of_departures(departures: Floats) -> Floats:
    """How far a series' covariates are from its group's, given how far its features are."""
    return np.hstack([departures[:, :1], departures])


def _shared_course(group: Integers, days: Integers, values: Floats) -> Floats:
    """Up to a constant. It moves at the groups' mean rate, so it does not jump when one starts or ends."""
    dates, at = np.unique(days, return_inverse=True)
    ends = np.flatnonzero(~changes(group) & np.isfinite(np.diff(values, prepend=0)))

    def while_under_way(amounts: Floats) -> Floats:
        begun, ended = (np.bincount(at[rows], amounts, len(dates)) for rows in (ends - 1, ends))
        return np.cumsum(begun - ended)[:-1]

    rates = (values[ends] - values[ends - 1]) / (days[ends] - days[ends - 1])
    rises = np.diff(dates) * while_under_way(rates) / np.maximum(while_under_way(np.ones(len(ends))), 1)
    return np.append(0.0, np.cumsum(rises))[at]
