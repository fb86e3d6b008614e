"""Ratios of prevalences at a posterior's dates, by the method of `fitting/ratios.py`."""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from jaxtest.arrays import Floats, Integers
from jaxtest.fitting.ratios import LogRatio, Z, compared
from jaxtest.runtime.batching import map_rows, picked
from jaxtest.runtime.compiling import sharded
from jaxtest.series.posterior.joint import Deviation
from jaxtest.series.posterior.posterior import Posterior

_compared = sharded(compared)


class Ratios:
    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self._ends = posterior, posterior.at_ends(Z)

    def between(self, one: Integers, other: Integers) -> tuple[LogRatio, Floats]:
        """The log ratio of each date in `one` to its partner in `other`, and the chance it is above 0."""
        correlations = [_correlation(deviation, one, other) for deviation in self._posterior.deviations]
        correlations += [np.broadcast_to(1.0, len(one))] * len(self._posterior.laws)
        ratio, score = map_rows(_compared, picked(self._ends, one), picked(self._ends, other), correlations)
        return ratio, ndtr(score)

    def chance_above(self, threshold: float) -> Floats:
        ends, dates = self._ends, self._posterior.dates
        level = ends._replace(unclipped=[np.broadcast_to(threshold, dates)] * len(ends.floor))
        shared = [np.broadcast_to(1.0, dates)] * self._posterior.prevalence.scores
        equal = np.all([values == threshold for values in ends.unclipped], axis=0)
        return np.where(equal, 0, ndtr(map_rows(_compared, ends, level, shared)[1]))


def _correlation(deviation: Deviation, one: Integers, other: Integers) -> Floats:
    both = np.stack([other, one], axis=1)
    spreads = np.sqrt(deviation.variance)[both]
    weights = [-1.0, 1.0] / np.where(spreads > 0, spreads, np.nan)
    shape = len(one), len(deviation.variance)
    apart = csr_array((weights.ravel(), both.ravel(), 2 * np.arange(len(one) + 1)), shape)
    return np.clip(1 - deviation.variance_of(apart) / 2, -1, 1)
