"""The bases of shared curves: cosines over time, and the smoothest patterns over a map.

A stationary Gaussian process is about a sum of cosines with independent coefficients, whose variances are its
spectral density (Solin and Särkkä, 2020). The process here is that of `curves/prior.py`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh

from jaxtest.arrays import Floats, Integers, Values, namespace
from jaxtest.fitting.joint.variances import Hyperprior, LogNormal
from jaxtest.sorted_rows import WEEK

_LONGEST_GAP, _STEPS_IN_A_GAP = 90.0, 4  # a longer time without any date counts as the larger of these
_MARGIN, _STEPS_IN_A_MARGIN, _LONGEST_MARGIN = 0.1, 3, 60.0  # a share of the dates' range; steps; days
_TIMESCALES = 7 * 2.0 ** np.arange(8)
_DENSE_PLACES = 1_000


class Clock(NamedTuple):
    """Time for the shared curves. A cosine is level at each end, so the dates keep a margin from the ends."""

    times: Values
    length: Values
    unit: Values
    """The days in the priors' unit of time: 1, but more for dates rarer than weekly."""

    @staticmethod
    def of(days: Values) -> "Clock":
        xp = namespace(days)
        step = xp.median(xp.diff(days)) if len(days) > 1 else 1.0
        gaps = xp.minimum(xp.diff(days, prepend=days[0]), xp.maximum(_LONGEST_GAP, _STEPS_IN_A_GAP * step))
        margin = xp.maximum(xp.minimum(_MARGIN * gaps.sum(), _LONGEST_MARGIN), _STEPS_IN_A_MARGIN * step)
        return Clock(margin + xp.cumsum(gaps), gaps.sum() + 2 * margin, xp.maximum(step / WEEK, 1.0))

    def resolving(self, days: float) -> int:
        """The number of cosines that gives one to each date, or to so many days if the dates are closer.

        If the days are traced their spacing is unknown, and this is enough for any.
        """
        each_date = len(self.times) + 2 * max(_MARGIN * len(self.times), _STEPS_IN_A_MARGIN)
        close = namespace(self.times) is np and self.length < WEEK / 2 * each_date
        return math.ceil(min(each_date, self.length / days) if close else each_date)

    def cosines(self, count: int) -> Values:
        """Shaped (date, count). The first is the constant 1."""
        return namespace(self.times).cos(self.times[:, None] * np.arange(count) * (np.pi / self.length))

    def drift(self, count: int, prior: "Drift") -> Hyperprior:
        """The prior of the `count` cosines that follow the constant."""
        timescale, roughness = (x.reshape(-1, 1) for x in np.meshgrid(_TIMESCALES, prior.roughnesses))
        rate, length = 1 / timescale, self.length / self.unit
        squared = (np.arange(1, count + 1) * np.pi / length) ** 2
        shocks = roughness * 4 * rate / 5 * (squared + 4 * rate**2) + (1 - roughness) * 4 * rate**3
        chances = np.exp(
            -((np.log(timescale[:, 0] / prior.timescale.median) / prior.timescale.spread) ** 2) / 2
        )
        spectra = 2 / length * shocks / (squared + rate**2) ** 2
        return Hyperprior(spectra, chances / chances.sum(), prior.size)


class Drift(NamedTuple):
    """The prior of a shared curve. The timescale is in days."""

    size: LogNormal
    timescale: LogNormal
    roughnesses: tuple[float, ...]


def spatial_patterns(pairs: Integers, places: int, most: int) -> Floats:
    """Loadings shaped (place, pattern) for an intrinsic autoregressive (Besag) field of mean variance 1.

    They are the smoothest eigenvectors of the graph's Laplacian, each over the root of its eigenvalue. A
    place without neighbours has none, and nor does the level of each separate part of the map.
    """
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    linked, ends = np.unique(pairs, return_inverse=True)
    if not linked.size:
        return np.zeros((places, 0))
    graph = sparse.coo_array((np.ones(len(pairs)), ends.reshape(-1, 2).T), (len(linked),) * 2).tocsr()
    graph = ((graph + graph.T) > 0).astype(float)
    laplacian = sparse.csgraph.laplacian(graph)
    parts = sparse.csgraph.connected_components(graph, return_labels=False)
    count = min(parts + most, len(linked))
    if len(linked) <= max(_DENSE_PLACES, 2 * count):
        values, vectors = linalg.eigh(laplacian.toarray(), subset_by_index=(0, count - 1))
    else:
        values, vectors = eigsh(laplacian.tocsc(), count, sigma=-1e-6, v0=np.cos(np.arange(len(linked))))
    kept = np.argsort(values)[parts:]
    patterns = np.zeros((places, len(kept)))
    patterns[linked] = vectors[:, kept] / np.sqrt(values[kept] * np.sum(1 / values[kept]) / len(linked))
    return patterns
