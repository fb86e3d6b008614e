"""A weighted positivity in each group, and its effective sample size under the design."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.tables.shapes.keys import numbered


class Design(NamedTuple):
    """A value for each row, whose tests share all of them. Codes run from 0 without a gap."""

    positives: Floats
    tests: Floats
    weight: Floats
    """Of each test."""
    group: Integers
    stratum: Integers
    cluster: Integers | None
    """No code is in two strata. Without clusters, each test is drawn on its own."""

    def total(self, values: Floats) -> Floats:
        return totals(self.group, values) if self.group.any() else values.sum(keepdims=True)


class Positivity(NamedTuple):
    """A value for each group."""

    share: Floats
    size: Floats
    """The simple random sample that would be as precise, p(1 - p) / variance. NaN if that has no spread."""
    kish: Floats
    """Kish's effective sample size, from the weights alone."""
    freedom: Floats
    """The degrees of freedom: the clusters less the strata, among those that hold the group."""
    lone: Mask
    """Whether the group reaches a stratum that has one cluster."""

    def effective_size(self, sampled: Floats, level: float, capped: bool) -> Floats:
        """Korn and Graubard's, which is smaller where the variance rests on few clusters.

        A few positives with small weights make the variance look too small, so it may be `capped` at Kish's.
        """
        tail = (1 - level) / 2
        size = np.minimum(self.size, self.kish) if capped else self.size
        size = size * (stdtrit(sampled - 1, tail) / stdtrit(self.freedom, tail)) ** 2
        return np.where(np.isfinite(size), size, self.kish)


def weighted_positivity(design: Design, expected: Floats | None = None) -> Positivity:
    """The ratio of weighted sums, with the variance of its linearisation, clusters drawn with replacement.

    `expected` is each row's positivity if its cell or its pool size predicts that better than its group
    does. A stratum's only cluster is measured from 0, and not from the stratum's mean.
    """
    positives, tests, weight, group, stratum, cluster = design
    mass = weight * tests
    whole = design.total(mass)
    share = design.total(weight * positives) / whole
    expected = share[group] if expected is None else expected
    residual = weight * positives - mass * expected

    if cluster is None:
        units, drawn = tests, totals(stratum, tests)
        squares = weight**2 * (positives * (1 - expected) ** 2 + (tests - positives) * expected**2)
    else:
        unit = numbered([group, cluster], len(group)) if group.any() else cluster
        drawn = totals(shared(cluster, stratum), np.ones(cluster.max() + 1))
        group, stratum, residual = shared(unit, group), shared(unit, stratum), totals(unit, residual)
        units, squares = np.ones(len(group)), residual**2

    part = numbered([group, stratum], len(group))
    owner, drawn = shared(part, group), drawn[shared(part, stratum)]
    sums, squares, lone = totals(part, residual), totals(part, squares), drawn <= 1
    spread = np.where(lone, squares, (drawn * squares - sums**2) / np.where(lone, 1, drawn - 1))
    variance, binomial = totals(owner, spread) / whole**2, share * (1 - share)
    kish = whole**2 / design.total(mass * weight)
    has_spread = (binomial > 0) & (variance * kish > 1e-10 * binomial)
    return Positivity(
        share,
        np.divide(binomial, variance, out=np.full(len(share), np.nan), where=has_spread),
        kish,
        totals(group, units) - np.bincount(owner),
        totals(owner, lone) > 0,
    )


def totals(codes: Integers, values: Floats | Mask) -> Floats:
    return np.asarray(np.bincount(codes, values), np.float64)


def shared(codes: Integers, values: np.ndarray) -> np.ndarray:
    """For each code, the value that all its rows have."""
    found = np.empty(codes.max() + 1, values.dtype)
    found[codes] = values
    return found
