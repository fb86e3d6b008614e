"""Runs of reports without a positive that the other series of a group show to be wrong.

A series alone may truly have none. In a group, false zeros would lower the group's path, and a survey would
then put the missing infections into the other series.
"""

import numpy as np

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.series.model.problem import Reports
from jaxtest.sorted_rows import changes, distinct_dates, starts_of

# Positives expected in a run. At even a third of this, none has a chance of 1e-5.
_UNBELIEVABLE = -3 * np.log(1e-5)
_FEWEST_AROUND = 7  # reports on each side of a run that give the series' own rate
_FULL_WITNESS = 10.0  # positives expected, at which a series' own rate is known well enough


def false_zeros(reports: Reports, group: Integers, assay: Integers | None) -> Mask:
    """The rows of runs without a positive, where many were expected.

    The number expected comes from the positivity of the group's same assay on each date. It is lowered to
    the rate of the median other series over the run, so that one outbreak does not speak for all, and to
    the series' own rate around the run.
    """
    found, at = np.zeros(len(group), bool), np.flatnonzero(reports.tests > 0)
    if not at.size:
        return found
    peers = (group if assay is None else group * (assay.max() + 1) + assay)[at]
    series, days = reports.series[at], reports.days[at]
    positives, tests = reports.positives[at], reports.tests[at]
    cell = distinct_dates(peers, days)[1]
    expected = tests * (np.bincount(cell, positives) / np.bincount(cell, tests))[cell]

    none = positives == 0
    run = np.cumsum(changes(none) | changes(series)) - 1
    missing, starts = np.bincount(run, none * expected), starts_of(series)
    edges, bounds = np.append(starts_of(run), len(at)), np.append(starts, len(at))
    span, elsewhere = np.ptp(days) + 1, expected * (missing[run] <= _UNBELIEVABLE)
    clock, totals = series * span + days, np.pad(np.cumsum([positives, expected], axis=1), [(0, 0), (1, 0)])

    for suspect in np.flatnonzero(missing > _UNBELIEVABLE):
        begin, end = edges[suspect : suspect + 2]
        place, reach = np.searchsorted(starts, begin, "right") - 1, max(end - begin, _FEWEST_AROUND)
        around = slice(max(begin - reach, bounds[place]), min(end + reach, bounds[place + 1]))
        own = (positives[around].sum() + 1) / (elsewhere[around].sum() + 1)

        others = series[starts[(peers[starts] == peers[begin]) & (starts != starts[place])]]
        since, until = np.searchsorted(
            clock, [others * span + days[begin], others * span + days[end - 1] + 1]
        )
        rate = min(own, _median_rate(*(totals[:, until] - totals[:, since])))
        found[at[begin:end]] = missing[suspect] * rate > _UNBELIEVABLE
    return found


def _median_rate(positives: Floats, expected: Floats) -> float:
    """The median ratio of observed to expected positives. A series with few expected counts for less."""
    rates, weights = positives / np.where(expected > 0, expected, 1), np.clip(expected, 0, _FULL_WITNESS)
    return float(np.quantile(rates, 0.5, weights=weights, method="inverted_cdf"))
