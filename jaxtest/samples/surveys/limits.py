"""Limits for the share infected, from an effective number of tests and error rates that may be uncertain."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, ndtr, ndtri, roots_hermitenorm

from jaxtest.arrays import Floats, each_array
from jaxtest.assumptions.laws import Beta
from jaxtest.kernels.positivity import Assumptions, corrected
from jaxtest.proportions import clopper_pearson

_NODES = 16
_BLOCK = 512  # groups at a time


class Rate(NamedTuple):
    """An error rate. If it is uncertain, `value` is the rate seen in its validation study."""

    value: float
    law: Beta | None = None

    def leaning(self, up: bool) -> "_Distribution":
        """The distribution whose quantile is Clopper and Pearson's limit on that side."""
        if self.law is None:
            return _Distribution(np.array(self.value), np.array(1 - self.value), np.array(True))
        a, b = np.array(self.law.a - (not up)), np.array(self.law.b - up)
        return _Distribution(a, b, a * b == 0)


class _Distribution(NamedTuple):
    """Beta(a, b), or where it is `fixed`, just its mean."""

    a: Floats
    b: Floats
    fixed: np.ndarray

    @property
    def mean(self) -> Floats:
        return self.a / (self.a + self.b)

    @property
    def sd(self) -> Floats:
        return np.where(self.fixed, 0.0, np.sqrt(self.mean * (1 - self.mean) / (self.a + self.b + 1)))

    def at_nodes(self) -> Floats:
        found = betaincinv(self.a[..., None], self.b[..., None], ndtr(_quadrature()[0]))
        return np.where(self.fixed[..., None], self.mean[..., None], found)


def infected_share(positivity: Floats, fpr: Rate, fnr: Rate) -> Floats:
    return corrected(positivity, 1 - positivity, Assumptions(0.0, fpr.value, fnr.value))[0]


def infected_limits(share: Floats, size: Floats, fpr: Rate, fnr: Rate, level: float) -> tuple[Floats, Floats]:
    """Clopper and Pearson's limits, corrected. Those of uncertain rates are melded with them.

    Melding is the method of Bayer, Fay and Graubard (2023), here by quadrature instead of by draws.
    """
    positives, negatives = share * size, (1 - share) * size
    if not (fpr.law or fnr.law):
        lower, upper = clopper_pearson(positives, negatives, level)
        return infected_share(lower, fpr, fnr), infected_share(upper, fpr, fnr)
    tail = (1 - level) / 2
    low, high = (
        _Distribution(positives, negatives + 1, positives == 0),
        _Distribution(negatives, positives + 1, negatives == 0),
    )
    # The upper limit for the infected is the lower one for the uninfected, whose errors change places.
    return _melded_lower(low, fpr, fnr, tail), 1 - _melded_lower(high, fnr, fpr, tail)


def _melded_lower(positivity: _Distribution, fpr: Rate, fnr: Rate, tail: float) -> Floats:
    false, missed = fpr.leaning(up=True), fnr.leaning(up=False)
    limits = []
    for first in range(0, len(positivity.a), _BLOCK):
        block = each_array(lambda part, first=first: part[first : first + _BLOCK], positivity)
        limits.append(_crossing(_chance_below(block, false, missed), tail, len(block.a)))
    return np.concatenate(limits)


def _chance_below(
    positivity: _Distribution, fpr: _Distribution, fnr: _Distribution
) -> Callable[[Floats], Floats]:
    """The chance that the corrected share is below f: that P + f FNR - (1 - f) FPR < f.

    The widest of the three terms is integrated exactly, which leaves a smooth function of the other two.
    """
    rows, weights = np.arange(len(positivity.a)), _quadrature()[1]

    def stacked(part: Callable[[_Distribution], Floats]) -> Floats:
        return np.stack(np.broadcast_arrays(*map(part, (positivity, fnr, fpr))))

    a, b, sd = stacked(lambda law: law.a), stacked(lambda law: law.b), stacked(lambda law: law.sd)
    nodes = stacked(_Distribution.at_nodes)

    def chance(f: Floats) -> Floats:
        factors = np.stack([np.ones_like(f), f, f - 1])
        widest = np.argmax(np.abs(factors) * sd, axis=0)
        one, other = ((factors[..., None] * nodes)[(widest + step) % 3, rows] for step in (1, 2))
        room = f[:, None, None] - one[:, :, None] - other[:, None, :]
        factor, first, second, spread = (part[widest, rows, None, None] for part in (factors, a, b, sd))
        bound = room / factor
        below = np.where(
            spread > 0, betainc(first, second, bound.clip(0, 1)), bound >= first / (first + second)
        )
        return np.where(factor > 0, below, 1 - below) @ weights @ weights

    return chance


def _crossing(chance: Callable[[Floats], Floats], tail: float, count: int) -> Floats:
    """The share at which each chance rises through `tail`: 0 or 1 if it does not.

    Normal scores are nearly straight in it, so the Illinois method needs few steps.
    """

    def score(share: Floats) -> Floats:
        return ndtri(chance(share).clip(1e-15, 1 - 1e-15)) - ndtri(tail)

    old, new = np.zeros(count), np.ones(count)
    at_old, at_new = score(old), score(new)
    inside, end = (at_old < 0) & (at_new > 0), np.where(at_old < 0, 1.0, 0.0)
    for _ in range(100):
        if not (moving := inside & (np.abs(at_new) > 1e-9) & (np.abs(new - old) > 1e-14)).any():
            break
        trial = new - np.divide(at_new * (new - old), at_new - at_old, out=np.zeros(count), where=moving)
        at_trial = score(trial)
        crossed = at_trial * at_new < 0
        old, at_old = np.where(crossed, new, old), np.where(crossed, at_new, at_old / 2)
        new, at_new = trial, at_trial
    return np.where(inside, new, end)


@functools.cache
def _quadrature() -> tuple[Floats, Floats]:
    """Normal scores and their weights."""
    scores, weights = roots_hermitenorm(_NODES)
    return scores, weights / weights.sum()
