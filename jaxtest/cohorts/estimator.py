"""The Horvitz-Thompson estimate, for many weightings of the people at once.

Each test stands for 1 / pi people of its stratum, where pi is an uninfected ("well") member's chance of a
test that day. The replicate is the last axis of every array.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Integers, Values
from jaxtest.cohorts.histories import Removal, Result, Steps
from jaxtest.runtime.compiling import Compiled


class Cells(NamedTuple):
    """The distinct steps in order of day, padded so that similar cohorts share a compiled shape."""

    steps: Steps
    """With the strata numbered from 0."""
    firsts: Values
    """The first cell of each day."""
    window: Values
    """0, 1, ... for as many cells as a day may have."""
    strata: Values
    """The clearance day of each stratum."""


def bucket(size: int) -> int:
    """The next size with three leading bits, or a power of 2 while that costs little."""
    grain = 1 << max(size.bit_length() - (3 if size > 8192 else 0), 0)
    return -(-size // grain) * grain


def cells_of(steps: Steps, strata: Integers, days: int) -> tuple[Cells, Integers]:
    """The cells, and the one of each step."""
    shape = (days + 2, len(strata), days + 1, len(Result))
    keys = np.ravel_multi_index(
        (steps.day, np.searchsorted(strata, steps.stratum), steps.last, steps.result), shape
    )
    distinct, cell = np.unique(keys, return_inverse=True)
    day, stratum, last, result = np.unravel_index(distinct, shape)
    firsts = np.searchsorted(day, np.arange(days + 2))
    width = bucket(int(np.diff(firsts).max()))
    size = bucket(len(day) + width)
    padded = Steps(*(np.pad(column, (0, size - len(day))) for column in (stratum, last, day, result)))
    return Cells(padded, firsts, np.arange(width), strata), cell


def _table(cells: Cells, counts: Array, day: Array) -> Array:
    """The counts summed by stratum and by the given day of each cell."""
    empty = jnp.zeros((len(cells.strata), len(cells.firsts), counts.shape[1]))
    return empty.at[cells.steps.stratum, day].add(counts)


def _ratio(top: Array, bottom: Array) -> Array:
    return jnp.where(bottom > 0, top / jnp.where(bottom > 0, bottom, 1), 0)


@jax.jit
def chances_of_testing(cells: Cells, counts: Array, fpr: float) -> Array:
    """pi, shaped (stratum, day, replicate), by one pass over the days.

    `carried` is the chance that a well member's last test is on that day, for each person counted there.
    Someone removed by a prompted test hands their part to those still waiting, as in Kaplan-Meier.
    """
    totals = _table(cells, counts, cells.steps.last)
    entry = (jnp.arange(len(cells.firsts)) == cells.strata[:, None])[..., None]

    def advance(state: tuple[Array, Array, Array], day: Array) -> tuple[tuple[Array, Array, Array], Array]:
        carried, waiting, staying = state
        at = cells.firsts[day] + cells.window
        stratum, last, when, result = (column[at] for column in cells.steps)
        count = counts[at] * (when == day)[:, None]
        lost = count * (result == Result.PROMPTED_POSITIVE)[:, None]
        carried = carried.at[stratum, last].multiply(1 + _ratio(lost, waiting[stratum, last] - lost))
        tested = jnp.zeros_like(staying).at[stratum].add((count - lost) * carried[stratum, last])
        carried = carried.at[:, day].add(_ratio((1 - fpr) * tested, totals[:, day]))
        return (carried, waiting.at[stratum, last].add(-count), staying - fpr * tested), tested / staying

    first = (_ratio(entry * 1.0, totals), totals, jnp.ones_like(totals[:, 0]))
    chances = jax.lax.scan(advance, first, jnp.arange(1, len(cells.firsts) - 1))[1]
    return jnp.swapaxes(chances, 0, 1)


class Daily(NamedTuple):
    """Shaped (day, replicate)."""

    tests: Values
    expected_tests: Values
    positives: Values
    non_removed: Values
    pending: Values
    at_large: Values
    """The roster less the isolated."""
    prevalence: Values
    variance: Values
    """The variance of the prevalence, if the schedule is known."""


@functools.partial(Compiled, cpu_options={})
def estimate(
    cells: Cells,
    person: Array,
    cell: Array,
    weights: Array,
    known: Array | None,
    fpr: float,
    fnr: float,
    *,
    removal: Removal,
) -> Daily:
    """`person` and `cell` are those of each step. Without `known` chances of a test, they are learned."""
    steps, days = cells.steps, jnp.arange(1, len(cells.firsts) - 1)
    counts = jax.ops.segment_sum(weights[person], cell, len(steps.day))
    negatives, positives, prompted = (
        _table(cells, counts * (steps.result == result)[:, None], steps.day)[:, 1:-1]
        for result in (Result.NEGATIVE, Result.POSITIVE, Result.PROMPTED_POSITIVE)
    )
    entering = counts * (steps.last == cells.strata[steps.stratum])[:, None]
    entered, found = jax.ops.segment_sum(entering, steps.stratum, len(cells.strata)), positives + prompted
    begun = (days > cells.strata[:, None])[..., None]
    members = begun * (entered[:, None] - jnp.cumsum(found, axis=1) + found)

    chances = chances_of_testing(cells, counts, fpr) if known is None else known
    scale = _ratio(jnp.ones(()), (1 - fpr - fnr) * chances)
    for_negative, for_positive = (1 - fnr) * scale, -fnr * scale
    well = jnp.where(chances > 0, negatives * for_negative + positives * for_positive, members)
    spread = negatives * for_negative * (for_negative - 1) + positives * for_positive * (for_positive - 1)

    def found_within(first: int, last: int) -> Array:
        since = days[:, None] - days
        return ((first <= since) & (since <= last)) * 1.0 @ found.sum(axis=0)

    pending = found_within(1, removal.delay)
    at_large = weights.sum(axis=0) - found_within(removal.delay + 1, removal.delay + removal.isolation)
    non_removed = members.sum(axis=0)
    return Daily(
        tests=(negatives + positives).sum(axis=0),
        expected_tests=(members * chances).sum(axis=0),
        positives=positives.sum(axis=0),
        non_removed=non_removed,
        pending=pending,
        at_large=at_large,
        prevalence=(pending + non_removed - well.sum(axis=0)) / at_large,
        variance=jnp.maximum(spread.sum(axis=0), 0) / at_large**2,
    )
