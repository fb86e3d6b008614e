"""The search for the series that are sums, and for their parts.

In each block of series, the largest is tried as the sum of all the others. Then one Cholesky factor regresses
every series on the smaller ones. For those that leave almost no residual, non-negative least squares picks
the parts. `evidence.py` judges each such proposal.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.sorted_rows import starts_from
from jaxtest.tables.aggregates.evidence import DISCREPANCY, is_sum
from jaxtest.tables.aggregates.panel import Panel
from jaxtest.tables.counts.faults import Rows

_FEWEST = 3  # series, and dates
_MOST_LEVELS = 3
_SUSPECT = 0.15  # a residual variance for its size, as a share of what is usual in the block
_MISSES = 8  # the failed searches that any table may cost, with one more for so many rows:
_ROWS_PER_MISS = 200_000
_MOST_UNKNOWNS = 4  # for each count, beyond which even a sparse solution is out of reach


def find_aggregates(rows: Rows, count: int, partitions: Sequence[Integers] = ()) -> Mask:
    """Which of `count` series are sums of two or more others. Each partition labels the series' blocks.

    A copy of one other series is not, since neither could be called the total.
    """
    if count < _FEWEST or (panel := Panel.of(rows, count)).counts.shape[-1] < _FEWEST:
        return np.zeros(count, bool)
    flat = panel.counts.reshape(count, -1)
    prints = np.einsum("ij,j->i", flat, np.random.default_rng(0).random(flat.shape[1]))
    _, first, original = np.unique(prints, return_index=True, return_inverse=True)
    search = _Search(panel, _MISSES + len(rows.series) // _ROWS_PER_MISS)
    distinct = first[search.size[first] > 0]
    distinct = distinct[np.argsort(search.size[distinct], kind="stable")]
    for labels in partitions:
        for blocks in _blocks(distinct, labels):
            search.within(blocks)
    if len(distinct) >= _FEWEST:
        search.within(distinct[None])
        search.among_many(distinct)
    return search.found[first][original]


def _blocks(series: Integers, labels: Integers) -> Iterator[Integers]:
    """The blocks of each length together, shaped (block, member), with the members in the order given."""
    members, lengths = series[np.argsort(labels[series], kind="stable")], np.bincount(labels[series])
    for length in np.unique(lengths[lengths >= _FEWEST]):
        yield members[starts_from(lengths)[lengths == length, None] + np.arange(length)]


class _Search:
    """The members of a block are always in ascending order of size."""

    def __init__(self, panel: Panel, misses: int) -> None:
        self.panel, self.counts, self.misses = panel, panel.counts, misses
        self.size = panel.counts.sum(axis=(1, 2))
        self.found = np.zeros(len(self.size), bool)
        self.equations = 2 * (panel.counts.shape[-1] - 1)

    def within(self, blocks: Integers) -> None:
        largest = blocks[:, -max(self.equations * 3 // 4, _FEWEST) :]
        self._try_largest(blocks)
        dispersion = self._dispersion(largest)
        block, member = np.nonzero((dispersion < _SUSPECT) & ~self.found[largest])
        for at in np.argsort(dispersion[block, member], kind="stable"):
            if self.misses <= 0:
                break
            total, pool = largest[block[at], member[at]], largest[block[at], : member[at]]
            plain = pool[dispersion[block[at], : member[at]] >= _SUSPECT]
            self.misses -= not (
                self._try(total, plain) or (len(plain) < len(pool) and self._try(total, pool))
            )
        if self.found.any():
            self._try_largest(blocks)

    def among_many(self, members: Integers) -> None:
        """Too many to regress on each other. If there are sums, the next largest may be sums too."""
        if self.found.any() and self.equations * 3 // 4 < len(members) <= _MOST_UNKNOWNS * self.equations:
            misses = _MISSES
            for at in range(len(members) - 1, 1, -1):
                if misses > 0 and not self.found[members[at]]:
                    misses -= not self._try(members[at], members[:at][~self.found[members[:at]]])

    def _try_largest(self, blocks: Integers) -> None:
        """With levels of sums in between that are not yet known, the others add up to a multiple of it."""
        totals, others = blocks[:, -1], blocks[:, :-1]
        times = np.sum(self.size[others] * ~self.found[others], axis=1) / self.size[totals]
        levels = np.clip(np.round(times), 1, _MOST_LEVELS if len(blocks) == 1 else 1)
        for at in np.flatnonzero((np.abs(times / levels - 1) <= 2 * DISCREPANCY) & ~self.found[totals]):
            parts = self.counts[others[at][~self.found[others[at]]]] / levels[at]
            choices = math.log(len(self.size))
            self.found[totals[at]] = is_sum(self.panel, self.counts[totals[at]], parts, choices)

    def _dispersion(self, blocks: Integers) -> Floats:
        """Each member's residual variance on the smaller ones, for its size and against the block's usual."""
        counts = self.counts[blocks]
        steps = _whitened(counts, np.abs(counts.sum(axis=1, keepdims=True)))
        steps /= np.sqrt(self.size[blocks])[..., None]
        gram, at = steps @ steps.swapaxes(1, 2), np.arange(blocks.shape[1])
        gram[:, at, at] += 1e-10 * gram[:, at, at].max(axis=1, keepdims=True) + 1e-30
        variance = np.linalg.cholesky(gram)[:, at, at] ** 2 / np.maximum(self.equations - at, 1)
        usual = np.sort(variance)[:, [2 * len(at) // 3]]
        return np.where(at < 2, np.inf, variance / usual)

    def _try(self, total: int, pool: Integers) -> bool:
        """Whether some of the pool add up to the total. A part can seldom exceed it."""
        target = self.counts[total]
        above = self.counts[pool] > (1 + DISCREPANCY) * target + 1
        pool = pool[above.mean(axis=(1, 2)) <= 0.05]
        if len(pool) < 2 or self.size[pool].sum() < (1 - 2 * DISCREPANCY) * self.size[total]:
            return False
        from scipy.optimize import nnls

        design, aim = _whitened(self.counts[pool], np.abs(target)).T, _whitened(target, np.abs(target))
        try:
            parts = pool[nnls(design, aim, maxiter=10 * len(pool))[0] > 0.5]
        except RuntimeError:  # it did not converge
            return False
        choices = math.log(math.comb(len(pool), len(parts)) * len(self.size))
        self.found[total] = len(parts) > 1 and is_sum(self.panel, target, self.counts[parts], choices)
        return bool(self.found[total])


def _whitened(counts: Floats, typical: Floats) -> Floats:
    """Changes from date to date over their Poisson error, with the tests and positives on one axis."""
    steps = np.diff(counts) / np.sqrt(typical[..., 1:] + typical[..., :-1] + 1)
    return steps.reshape(*steps.shape[:-2], -1)
