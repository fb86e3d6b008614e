"""What is typical of the reports around each date."""

import numpy as np
from scipy.ndimage import convolve1d

from jaxtest.arrays import Floats, Integers, Mask

_DAYS = 14  # a triangle of this half-width is blind to any weekly pattern
_FEWEST_REPORTS = 3


class Neighbours:
    """Weighted sums over the reports within about two weeks, for arrays shaped (series, date).

    Each series needs one report at least. A date without a report gets the sums of the one before.
    """

    def __init__(self, days: Integers, observed: Mask) -> None:
        self._observed = observed
        self._order = np.argsort(~observed, axis=1, kind="stable")
        self._rank = np.maximum(np.cumsum(observed, axis=1) - 1, 0)

        between = observed.sum(axis=1, keepdims=True) - 1
        gaps = np.diff(np.take_along_axis(days, self._order, axis=1), append=0)
        gaps = np.sort(np.where(np.arange(days.shape[1]) < between, gaps, np.inf), axis=1)
        median = np.take_along_axis(gaps, np.maximum(between - 1, 0) // 2, axis=1)[:, 0]
        self.cadence: Floats = np.where(np.isfinite(median), median, 1.0)
        """The usual number of days from one report to the next."""

    def total(self, values: Floats | Mask) -> Floats:
        """The sum with triangular weights, 1 at the date itself."""
        packed = np.take_along_axis(values * self._observed, self._order, axis=1).astype(float)
        reaches = np.maximum(np.round(_DAYS / self.cadence), _FEWEST_REPORTS)
        for reach in np.unique(reaches):
            triangle = 1 - np.abs(np.arange(1 - reach, reach)) / reach
            packed[reaches == reach] = convolve1d(packed[reaches == reach], triangle, mode="constant")
        return np.take_along_axis(packed, self._rank, axis=1)
