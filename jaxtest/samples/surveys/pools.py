"""The prevalence among individuals, from tests of pools. The likelihood may have several modes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.assumptions.levels import standard_score
from jaxtest.kernels.positivity import Assumptions, in_pools, readings, shares_at
from jaxtest.proportions import bisect
from jaxtest.samples.surveys.design import Design, shared, totals
from jaxtest.tables.shapes.keys import numbered

_LOG_ODDS = np.linspace(-36, 36, 577)  # steps of an eighth, which is far less than lies between two modes
_HALVINGS = 56
_BLOCK = 100_000  # values at a time


class Peak(NamedTuple):
    """A value for each group."""

    prevalence: Floats
    lower: Floats
    upper: Floats
    two_modes: Mask
    """Whether some prevalence between the limits does not fit."""


class PoolLikelihood(NamedTuple):
    """A value for each size of pool in each group, in order of group. The counts are weighted.

    The methods take log odds of prevalence, with the groups on the last axis.
    """

    positives: Floats
    negatives: Floats
    size: Floats
    group: Integers
    assumed: Assumptions

    @classmethod
    def of(cls, design: Design, size: Floats, assumed: Assumptions) -> tuple["PoolLikelihood", Integers]:
        """The pools summed by group and size, and the sum to which each row of the design belongs."""
        kind = numbered([design.group, size.astype(np.int64)], len(size))
        positives = totals(kind, design.weight * design.positives)
        negatives = totals(kind, design.weight * (design.tests - design.positives))
        return cls(positives, negatives, shared(kind, size), shared(kind, design.group), assumed), kind

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.group, prepend=-1)), axis=-1)

    def infected(self, log_odds: Floats) -> tuple[Floats, Floats]:
        """The shares of pools that hold someone infected and no one."""
        infected, uninfected = shares_at(log_odds)
        return in_pools(infected[..., self.group], uninfected[..., self.group], self.size)

    def log_likelihood(self, log_odds: Floats) -> Floats:
        positive, negative = readings(*self.infected(log_odds), self.assumed)
        return self.total(xlogy(self.positives, positive) + xlogy(self.negatives, negative))

    def leverage(self, log_odds: Floats) -> Floats:
        """What the score gives a pool's result less its expectation, but for a factor that a group shares."""
        held, clear = self.infected(log_odds)
        positive, negative = readings(held, clear, self.assumed)
        clear_if_negative = np.divide(clear, negative, out=np.ones_like(clear), where=negative > 0)
        return self.size * clear_if_negative / positive

    def rising(self, log_odds: Floats) -> Mask:
        positive, negative = readings(*self.infected(log_odds), self.assumed)
        return (
            self.total(self.leverage(log_odds) * (self.positives * negative - self.negatives * positive)) > 0
        )

    def peak(self, level: float) -> Peak:
        """The highest mode, and the least and the greatest prevalence that a likelihood-ratio test accepts.

        A grid brackets every mode, and each is then found exactly, since a sharp one may hide between nodes.
        """
        count = self.group.max() + 1
        grid = np.repeat(_LOG_ODDS[:, None], count, axis=1)
        rising = self._over(grid, self.rising)
        tops, modes = rising[:-1] & ~rising[1:], []
        while tops.any():
            at = np.argmax(tops, axis=0)
            tops[at, np.arange(count)] = False
            modes.append(_edge(self.rising, _LOG_ODDS[at], _LOG_ODDS[at + 1]))
        grid = np.sort(np.vstack([grid, *modes]), axis=0)
        heights = self._over(grid, self.log_likelihood)
        top = heights.max(axis=0)
        floor = top - standard_score(level) ** 2 / 2
        fits, groups = heights >= floor, np.arange(count)

        def limit(nodes: Floats, fits: Mask) -> Floats:
            at = np.argmax(fits, axis=0)
            inside, outside = nodes[at, groups], nodes[np.maximum(at - 1, 0), groups]
            return _edge(lambda log_odds: self.log_likelihood(log_odds) >= floor, inside, outside)

        best, level_with_top = grid[np.argmax(heights, axis=0), groups], heights >= top - 1e-12 * (1 - top)
        best = np.select([level_with_top[0], level_with_top[-1]], [grid[0], grid[-1]], best)
        runs = fits[0] + np.sum(fits[1:] & ~fits[:-1], axis=0)
        lower, upper = limit(grid, fits), limit(grid[::-1], fits[::-1])
        return Peak(_prevalence(best), _prevalence(lower), _prevalence(upper), runs > 1)

    def _over(self, grid: Floats, function: Callable[[Floats], np.ndarray]) -> np.ndarray:
        step = _BLOCK // len(self.group) + 1
        return np.concatenate([function(grid[first : first + step]) for first in range(0, len(grid), step)])

    def steadied(self, prevalence: Floats, pools: Floats) -> Floats:
        """The log odds at which to weigh the sizes: half a pool or more from none or all infected."""
        counts, edge = self.positives + self.negatives, 0.5 / (np.maximum(pools, 1) + 1)
        size = self.total(counts * self.size) / self.total(counts)
        kept = prevalence.clip(edge / size, -np.expm1(np.log(edge) / size))
        return np.log(kept) - np.log1p(-kept)

    def prevalence_at(self, share: Floats, leverage: Floats) -> Floats:
        """The prevalence at which this share of each group's pools, weighted by leverage, is infected."""
        mass = leverage * (self.positives + self.negatives)
        wanted, (least, most) = share * self.total(mass), np.outer(_LOG_ODDS[[0, -1]], np.ones(len(share)))
        found = _edge(lambda log_odds: self.total(mass * self.infected(log_odds)[0]) < wanted, least, most)
        return np.where((share > 0) & (share < 1), _prevalence(found), share)


def _edge(holds: Callable[[Floats], Mask], inside: Floats, outside: Floats) -> Floats:
    return bisect(holds, outside, inside, _HALVINGS)


def _prevalence(log_odds: Floats) -> Floats:
    """The ends of the grid stand for 0 and 1."""
    return np.where(np.abs(log_odds) < _LOG_ODDS[-1], shares_at(log_odds)[0], log_odds > 0)
