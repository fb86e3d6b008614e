"""Joint normal distributions of the deviation from the estimate, at many dates of many series.

A fit's posterior is built from independent sources of error, some of which the series share. Each part gives
its variances and the variance of any weighted sum, and can be drawn from. Limits, trends, totals and draws
therefore agree with each other.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import jax
import numpy as np
from scipy.sparse import bsr_array, csr_array

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.fitting.curves.path import NOISES, Chain
from jaxtest.fitting.joint.block import Coefficients, Factors, Tiers
from jaxtest.fitting.joint.contrasts import variances_of
from jaxtest.runtime.batching import map_series
from jaxtest.runtime.compiling import Compiled, of_series
from jaxtest.sorted_rows import changes, distinct_dates, spans_of, starts_of

VALUES_AT_ONCE = 500_000
_WEIGHTS_AT_ONCE, _DRAWS_AT_ONCE = 10_000_000, 32


class Deviation(Protocol):
    @property
    def variance(self) -> Floats: ...

    def variance_of(self, sums: csr_array) -> Floats:
        """The variance of weighted sums over the dates, with a row of `sums` for each."""

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Shaped (count, date)."""

    def at(self, dates: Integers) -> "Deviation":
        """At these dates alone, which are of different series. Its draws need not make whole curves."""


@dataclass(frozen=True, eq=False)
class Independent:
    variance: Floats

    def variance_of(self, sums: csr_array) -> Floats:
        return sums.power(2) @ self.variance

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return np.sqrt(self.variance) * rng.standard_normal((count, len(self.variance)))

    def at(self, dates: Integers) -> Deviation:
        return Independent(self.variance[dates])


@dataclass(frozen=True, eq=False)
class Chains:
    """A path for each series, independent of the others. Dates are sorted by series and day."""

    series: Integers
    variance: Floats
    chain: Chain

    def variance_of(self, sums: csr_array) -> Floats:
        return by_pairs(sums, self.series, self.variance, self._covariance)

    def _covariance(self, earlier: Integers, later: Integers) -> Floats:
        """A pass over the paths serves one earlier date for each later one."""
        correlation, left = np.empty(len(later)), np.arange(len(later))
        while left.size:
            back, ends, apart = np.zeros(len(self.series), np.int64), later[left], (later - earlier)[left]
            back[ends] = apart
            served = back[ends] == apart
            found = map_series(_correlate_chunk, (self.chain, back), self.series)[0]
            correlation[left[served]], left = found[ends[served]], left[~served]
        return correlation * np.sqrt(self.variance[earlier] * self.variance[later])

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Each draw of a series is solved as a series of its own."""
        chains = jax.tree.map(lambda values: np.tile(values, count), self.chain)
        labels = np.tile(changes(self.series), count).cumsum(dtype=np.int64)
        noise = rng.standard_normal((len(labels), NOISES))
        return map_series(_draw_chunk, (chains, noise), labels)[0].reshape(count, -1)

    def at(self, dates: Integers) -> Deviation:
        return Independent(self.variance[dates])


def _draw_chunk(rows: tuple[Chain, Floats], real: Mask) -> tuple[Floats, None]:
    chains, noise = rows
    return _error(chains._replace(curvature=chains.curvature * real), noise), None


def _correlate_chunk(rows: tuple[Chain, Integers], real: Mask) -> tuple[Floats, None]:
    chains, back = rows
    return _correlation(chains._replace(curvature=chains.curvature * real), back), None


_error, _correlation = of_series(Chain.error), of_series(Chain.correlation)


@dataclass(frozen=True, eq=False)
class Picked:
    """Each date takes a multiple of the source's deviation at one of the source's own dates."""

    source: Deviation
    dates: Integers
    loading: Floats | float = 1.0

    @property
    def variance(self) -> Floats:
        return self._loaded(self.loading * self.source.variance[self.dates])

    def variance_of(self, sums: csr_array) -> Floats:
        return self.source.variance_of(sums @ picking(self.dates, len(self.source.variance), self.loading))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self._loaded(self.source.draw(rng, count)[:, self.dates])

    def at(self, dates: Integers) -> Deviation:
        loading = np.broadcast_to(self.loading, self.dates.shape)[dates]
        distinct, which = np.unique(self.dates[dates], return_inverse=True)
        return Picked(self.source.at(distinct), which, loading)

    def _loaded(self, values: Floats) -> Floats:
        """A source that could not be fitted does no harm where it has no part."""
        return np.where(self.loading == 0, 0, self.loading * values)


@dataclass(frozen=True, eq=False)
class Sum:
    """The sum of independent deviations."""

    parts: tuple[Deviation, ...]

    @property
    def variance(self) -> Floats:
        return np.sum([part.variance for part in self.parts], axis=0)

    def variance_of(self, sums: csr_array) -> Floats:
        return np.sum([part.variance_of(sums) for part in self.parts], axis=0)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return np.sum([part.draw(rng, count) for part in self.parts], axis=0)

    def at(self, dates: Integers) -> Deviation:
        return Sum(tuple(part.at(dates) for part in self.parts))


@dataclass(frozen=True, eq=False)
class Mixed:
    """Weighted sums of the source's dates, a row each."""

    source: Deviation
    sums: csr_array

    @functools.cached_property
    def variance(self) -> Floats:
        return self.source.variance_of(self.sums)

    def variance_of(self, sums: csr_array) -> Floats:
        return self.source.variance_of(sums @ self.sums)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        most = max(VALUES_AT_ONCE // self.sums.shape[1], 1)
        return np.concatenate([self.source.draw(rng, lot) @ self.sums.T for lot in lots(count, most)])

    def at(self, dates: Integers) -> Deviation:
        return Mixed(self.source, self.sums[dates])


@dataclass(frozen=True, eq=False)
class Linear:
    """Each date's weights times the error in its series' coefficients, which are a block of shared terms."""

    series: Integers
    """In the block."""
    variance: Floats
    find_weights: Callable[[], Floats]
    """They are shaped (date, column). As they are large, they are found only when they are needed."""
    coefficients: Coefficients
    tiers: Tiers

    @functools.cached_property
    def weights(self) -> Floats:
        return self.find_weights()

    def at(self, dates: Integers) -> Deviation:
        return Linear(
            self.series[dates], self.variance[dates], self.weights[dates].copy, self.coefficients, self.tiers
        )

    def variance_of(self, sums: csr_array) -> Floats:
        found, entries = np.zeros(sums.shape[0]), sums.indptr[:-1] * self.weights.shape[1]
        for span in spans_of(starts_of(entries // _WEIGHTS_AT_ONCE), 1):
            if (some := sums[span]).nnz:
                row = _rows_of(some)
                first, part = distinct_dates(row, self.series[some.indices])
                weights = (
                    csr_array((some.data, (part, some.indices)), (len(first), sums.shape[1])) @ self.weights
                )
                used, owner = np.unique(row[first], return_inverse=True)
                series = self.series[some.indices[first]]
                found[span][used] = variances_of(self.coefficients, self.tiers, weights, series, owner)
        return found

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        factors, (series, width), draws = (
            self.coefficients.factors,
            (len(self.coefficients.mean), self.weights.shape[1]),
            [],
        )
        weights = bsr_array(
            (self.weights[:, None], self.series, np.arange(len(self.series) + 1)),
            (len(self.series), series * width),
        )
        most = max(min(VALUES_AT_ONCE // (series * width), _DRAWS_AT_ONCE), 1)
        for lot in lots(count, most):
            noise = [rng.standard_normal((most, *tier.mean.shape)) for tier in factors]
            draws.append(
                weights @ np.asarray(_errors(factors, self.tiers, noise))[:lot, :, :width].reshape(lot, -1).T
            )
        return np.concatenate(draws, axis=1).T


_errors = Compiled(jax.vmap(Factors.error, (None, None, 0)))


def lots(count: int, most: int) -> list[int]:
    """Split `count` into batches of `most` or fewer."""
    return np.diff([*range(0, count, most), count]).tolist()


def picking(at: Integers, among: int, weight: Floats | float = 1.0) -> csr_array:
    """A row for each of `at`, which takes that one date with this weight."""
    return csr_array((weight * np.ones(len(at)), at, np.arange(len(at) + 1)), (len(at), among))


def _rows_of(sums: csr_array) -> Integers:
    return np.repeat(np.arange(sums.shape[0]), np.diff(sums.indptr))


def by_pairs(
    sums: csr_array, series: Integers, variance: Floats, covariance: Callable[[Integers, Integers], Floats]
) -> Floats:
    """The variances of sums over independent series, from the covariances of two dates of one series."""
    sums = sums.copy()
    sums.sum_duplicates()
    sums.eliminate_zeros()
    row, at, weight = _rows_of(sums), sums.indices.astype(np.int64), sums.data
    run, total = np.cumsum(changes(row) | changes(series[at])), sums.power(2) @ variance
    for apart in itertools.count(1):
        if not (one := np.flatnonzero(run[apart:] == run[:-apart])).size:
            break
        both = weight[one] * weight[one + apart] * covariance(at[one], at[one + apart])
        total += 2 * np.bincount(row[one], both, len(total))
    return np.maximum(total, 0)
