"""Replace censored or pooled reports by the plain counts that carry the same information.

Those counts depend on what the other reports predict, so this takes several fits. The method is expectation
propagation (Minka, 2001), with a Beta distribution for the chance of a positive, to which counts simply add.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.fitting.curves.prior import AMPLITUDE
from jaxtest.kernels.positivity import Assumptions
from jaxtest.runtime.batching import picked
from jaxtest.series.model.paths import Paths, fit_paths
from jaxtest.series.model.problem import Reports
from jaxtest.sorted_rows import each_row, in_series_with

Pair = tuple[Floats, Floats]
Moments = Callable[[Pair, Pair], Pair]
"""From the predicted Beta and the current counts, to the mean and variance given the report itself."""

_ROUNDS, _STEP = 6, 0.6  # neighbours are updated together, so a whole step would overshoot
_LEAST_SHARE = 1e-6  # of its tests, which a report keeps so that it still counts as one


def equivalent(reports: Reports, chosen: Mask, start: Pair, tests: Floats, moments: Moments) -> Reports:
    """`start`, `tests` and `moments` are for the `chosen` reports. None counts for more than its `tests`."""
    rows = in_series_with(chosen, reports.series)
    own, at = picked(reports, rows)._replace(assumed=Assumptions(*np.zeros((3, len(rows))))), chosen[rows]
    own.positives[at], own.negatives[at] = start
    for _ in range(_ROUNDS):
        predicted = picked(_predicted(fit_paths(own), own.series), at)
        worth = _worth(predicted, moments(predicted, (own.positives[at], own.negatives[at])), tests)
        for counts, better in zip((own.positives, own.negatives), worth, strict=True):
            counts[at] += _STEP * np.nan_to_num(better - counts[at])  # NaN if the series did not converge

    positives, negatives = reports.positives.copy(), reports.negatives.copy()
    positives[rows], negatives[rows] = own.positives, own.negatives
    return reports._replace(positives=positives, negatives=negatives)


def _predicted(paths: Paths, series: Integers) -> Pair:
    """The Beta distribution of each report's chance of a positive, noise included, from the other reports."""
    law = paths.positivity
    variance = 1 / np.maximum(1 / law.variance - paths.path.chain.curvature, 1 / AMPLITUDE**2)
    mean = law.median - variance * paths.path.gradient
    variance += each_row(paths.learned.noise, series) ** 2
    return 1 / (variance * expit(-mean)) + 0.5, 1 / (variance * expit(mean)) + 0.5


def _worth(predicted: Pair, moments: Pair, tests: Floats) -> Pair:
    """The positives and negatives that move the Beta to these moments, or to the mean at least."""
    (a, b), (mean, variance) = predicted, moments
    counted = np.clip(mean * (1 - mean) / variance - 1 - a - b, _LEAST_SHARE * tests, tests)
    positives = np.clip(mean * (a + b + counted) - a, 0, counted)
    return positives, counted - positives
