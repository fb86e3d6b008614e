"""Sums over the reports around each date."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.kernels.bisection import first_count
from jaxtest.runtime.loops import in_one_piece, once, running_totals

_DAYS = 14  # a triangle of this half-width is blind to any weekly pattern
_FEWEST_REPORTS = 3
_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


@in_one_piece
def moving_sums(values: Sequence[Array], clock: Array, reach: int, weight: Callable[[Array], Array]) -> Array:
    """Of each of the values, the sum over `reach` places on each side, weighted by how far apart in `clock`.

    Unlike a difference of running totals, it loses no digits.
    """
    length, stacked = len(clock), jnp.stack(once([x.astype(clock.dtype) for x in values]))
    margins = [(min(reach, length - 1),) * 2] + [(0, 0)] * (clock.ndim - 1)
    padded, times = jnp.pad(stacked, [(0, 0), *margins]), jnp.pad(clock, margins)

    def add(shift: Array, sums: Array) -> Array:
        time = jax.lax.dynamic_slice_in_dim(times, shift, length)
        return sums + weight(jnp.abs(time - clock)) * jax.lax.dynamic_slice_in_dim(padded, shift, length, 1)

    return once(jax.lax.fori_loop(0, len(times) - length + 1, add, jnp.zeros_like(stacked), unroll=True))


def places_in(dates: Array) -> Array:
    """0, 1, 2 and so on, for each series."""
    return jax.lax.broadcasted_iota(jnp.int32, dates.shape, 0)


def at_places(values: Array, places: Array) -> Array:
    """Each series' values at its own places."""
    return values.ravel().at[_flat(places)].get(**_IN_BOUNDS)


def order_from(rank: Array) -> Array:
    """The places in order, given that each is to go to its `rank`."""
    return rank.ravel().at[_flat(rank)].set(places_in(rank), **_IN_BOUNDS).reshape(rank.shape)


def _flat(places: Array) -> Array:
    """XLA is quicker with one index than with one for each axis."""
    series = places[0].size
    return places * series + jnp.arange(series, dtype=places.dtype).reshape(places.shape[1:])


class Nearby(NamedTuple):
    """The reports within about two weeks of each date. A date without one has those of the report before."""

    observed: Array
    order: Array
    """The places of the reports, side by side, and then those of the other dates."""
    latest: Array
    """For each date, the number of the last report up to it."""
    cadence: Array
    """The median of the whole days from one report to the next."""

    @staticmethod
    def of(days: Array, observed: Array) -> "Nearby":
        seen, places = running_totals(observed.astype(jnp.int32)), places_in(days)
        order = order_from(jnp.where(observed, seen - 1, seen[-1] + places - seen))
        gaps = jnp.diff(at_places(jax.lax.stop_gradient(days), order), axis=0)
        between = places[1:] < seen[-1]
        longest = jnp.ceil(jnp.max(gaps, 0, where=between & jnp.isfinite(gaps), initial=1))
        cadence = first_count(
            lambda gap: 2 * jnp.sum(between & (gaps <= gap), 0) >= seen[-1] - 1, 0 * longest, longest
        )
        return Nearby(observed, order, jnp.maximum(seen - 1, 0), cadence)

    def totals(self, *values: Array) -> list[Array]:
        """Of each of the values, with triangular weights that are 1 at the date itself."""
        reach = jnp.maximum(jnp.round(_DAYS / self.cadence), _FEWEST_REPORTS)
        packed = [at_places(jnp.where(self.observed, x, 0), self.order) for x in values]
        places = places_in(self.order).astype(reach.dtype)
        sums = moving_sums(packed, places, _DAYS - 1, lambda apart: jnp.maximum(reach - apart, 0))
        return [at_places(each, self.latest) / reach for each in sums]
