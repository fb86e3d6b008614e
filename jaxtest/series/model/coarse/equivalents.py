"""Reports that are no plain counts, replaced by the counts that would say as much.

That depends on what the other reports foresee for them, so it takes several fits. It is expectation
propagation (Minka, 2001), with a Beta law for the chance of a positive, to which counts simply add.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from jaxtest.arrays import Floats, Mask
from jaxtest.fitting.curves.prior import AMPLITUDE
from jaxtest.kernels.positivity import Assumptions
from jaxtest.runtime.batching import picked
from jaxtest.series.model.paths import Paths, fit_paths
from jaxtest.series.model.problem import Method, Reports
from jaxtest.sorted_rows import each_row, in_series_with

Pair = tuple[Floats, Floats]
Moments = Callable[[Pair, Pair], Pair]
"""From the Beta that is foreseen and the counts so far, to the mean and variance given the report itself."""

_ROUNDS, _STEP = 6, 0.6  # neighbours are updated together, so a whole step would overshoot
_LEAST_SHARE = 1e-6  # of its tests, which a report keeps so that it still counts as one


def equivalent(reports: Reports, chosen: Mask, start: Pair, tests: Floats, moments: Moments) -> Reports:
    """The last three are of the `chosen` reports. None is worth more than its `tests`."""
    rows = in_series_with(chosen, reports.series)
    own, at = picked(reports, rows)._replace(assumed=Assumptions(*np.zeros((3, len(rows))))), chosen[rows]
    own.positives[at], own.negatives[at] = start
    for _ in range(_ROUNDS):
        foreseen = picked(_foreseen(fit_paths(own, Method(gaussian=False, borrow=False), None)), at)
        worth = _worth(foreseen, moments(foreseen, (own.positives[at], own.negatives[at])), tests)
        for counts, better in zip((own.positives, own.negatives), worth, strict=True):
            counts[at] += _STEP * np.nan_to_num(better - counts[at])  # NaN if the series did not converge

    positives, negatives = reports.positives.copy(), reports.negatives.copy()
    positives[rows], negatives[rows] = own.positives, own.negatives
    return reports._replace(positives=positives, negatives=negatives)


def _foreseen(paths: Paths) -> Pair:
    """The Beta law of each report's chance of a positive, noise included, from the other reports."""
    law = paths.positivity
    variance = 1 / np.maximum(1 / law.variance - paths.curvature, 1 / AMPLITUDE**2)
    mean = law.median - variance * paths.pull
    variance += each_row(paths.learned.noise, paths.series) ** 2
    return 1 / (variance * expit(-mean)) + 0.5, 1 / (variance * expit(mean)) + 0.5


def _worth(foreseen: Pair, moments: Pair, tests: Floats) -> Pair:
    """The positives and negatives that move the Beta to these moments, or to the mean at least."""
    (a, b), (mean, variance) = foreseen, moments
    counted = np.clip(mean * (1 - mean) / variance - 1 - a - b, _LEAST_SHARE * tests, tests)
    positives = np.clip(mean * (a + b + counted) - a, 0, counted)
    return positives, counted - positives
