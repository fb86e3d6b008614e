"""Series in groups: each is its group's path plus a smooth departure."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.series.model.paths import Baseline, Paths
from jaxtest.series.model.problem import Reports
from jaxtest.series.posterior.joint import Centred, Shared
from jaxtest.sorted_rows import changes, distinct_dates, each_row, starts_of

_LEAST_AMPLITUDE = 0.05


class Groups(NamedTuple):
    paths: Paths
    """The fit of each group's summed counts. Each group and date is a cell."""
    cell: Integers
    """The cell of each date of the series."""


def summed(reports: Reports, labels: Integers) -> Reports:
    """A row for each label and date, with the counts added and the assumptions averaged over the tests."""
    first, cell = distinct_dates(labels, reports.days)
    weight = reports.tests + 1e-9

    def mean(values: Floats) -> Floats:
        usual = values[first]  # so that a value that all rows share stays exactly as it is
        return usual + np.bincount(cell, weight * (values - usual[cell])) / np.bincount(cell, weight)

    positives, negatives = (
        np.bincount(cell, x).astype(float) for x in (reports.positives, reports.negatives)
    )
    return Reports(
        labels[first], reports.days[first], positives, negatives, jax.tree.map(mean, reports.assumed)
    )


def fit_in_groups(fit: Callable[[Baseline], Paths], groups: Groups, series: Integers, tested: Mask) -> Paths:
    """The departures' usual size is learned from all series. A series alone in its group has none.

    `series` and `tested` have a value for each date of the series.
    """
    cell, group = groups.cell, groups.paths.series[groups.cell[starts_of(series)]]
    shares = (np.bincount(group) > 1)[group][series]
    positivity, infection = groups.paths.as_normal()

    def fit_at(amplitude: float) -> Paths:
        of_positivity, of_infection = (
            np.where(shares, law.mean[cell], np.nan) for law in (positivity, infection)
        )
        return fit(Baseline(of_positivity, of_infection, np.full(len(cell), amplitude)))

    paths = fit_at(1.0)
    own = paths.as_normal()[0]
    if np.any(known := shares & tested & np.isfinite(own.variance)):
        squares = (own.mean - positivity.mean[cell])[known] ** 2
        size = np.average(squares, weights=(own.variance[known] + np.mean(squares)) ** -2.0)
        paths = fit_at(max(np.sqrt(size), _LEAST_AMPLITUDE))

    # The series make up their group, so its deviation takes the place of the mean of their own.
    variance = np.where(
        each_row(paths.of_infection, series), infection.variance[cell], positivity.variance[cell]
    )
    of_group = Shared(
        groups.paths.deviation,
        cell,
        np.where(shares, np.sqrt(variance / groups.paths.deviation.variance[cell]), 0),
    )
    weight = _weights(np.nan_to_num(shares / paths.deviation.variance), series, groups)
    paths = paths.with_deviation(Centred(paths.deviation, cell, weight, groups.paths.series), of_group)
    status = np.maximum(paths.learned.status, groups.paths.learned.status[group])
    return paths._replace(learned=paths.learned._replace(status=status))


def _weights(precision: Floats, series: Integers, groups: Groups) -> Floats:
    """Each series' share of its cell's precision. One without a row on that date counts by its last."""
    cell, cells, begins = groups.cell, len(groups.paths.series), changes(series)
    rises, ends = precision - np.where(begins, 0, np.roll(precision, 1)), np.roll(begins, -1)
    steps = np.bincount(cell, rises, cells + 1) - np.bincount(cell[ends] + 1, precision[ends], cells + 1)
    total = np.maximum(np.cumsum(steps)[cell], precision)
    return precision / np.where(total > 0, total, 1)
