"""The log-likelihood over a product of parameter axes, a tile at a time, so that memory stays bounded."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Floats, Integers, Values
from jaxtest.fitting.batching import Progress, in_parallel
from jaxtest.kernels.arguments import Testing
from jaxtest.kernels.likelihood import log_chance
from jaxtest.kernels.positivity import Assumptions

PARAMETERS = ("prevalence", "bias", "fpr", "fnr")
_TILE = 2**18
_MOST_OBSERVATIONS = 512


class Observed(NamedTuple):
    positives: Values
    tests: Values
    population: Values


def evaluate(
    observed: Observed,
    axes: dict[str, Floats],
    profiled: Sequence[str],
    *,
    summed: bool,
    method: str,
    progress: Progress,
) -> tuple[Floats, Integers | None]:
    """The values, shaped (kept cell, observation), at the best profiled cell, and that cell's number.

    `axes` has the kept axes first and the profiled ones last. A sum is one observation.
    """
    count, shape = len(observed.tests), [len(values) for values in axes.values()]
    inner = math.prod(len(axes[name]) for name in profiled)
    outer = math.prod(shape) // inner
    across = _even_share(count, _MOST_OBSERVATIONS)
    deep = _even_share(inner, _TILE // across)
    down = _even_share(outer, _TILE // (across * deep))
    values = np.full((outer, 1 if summed else count), -np.inf)
    best = np.zeros(values.shape, np.int64) if profiled else None

    def tile(corner: tuple[int, int, int]) -> tuple[Floats, Values]:
        row, layer, column = corner
        cells = _span(row, down, outer)[:, None] * inner + _span(layer, deep, inner)
        at = dict(zip(axes, np.unravel_index(cells[..., None], shape), strict=True))
        parameters = [axes[name][at[name] if len(axes[name]) > 1 else 0] for name in PARAMETERS]
        if not summed:
            total = _tile(_pick(observed, _span(column, across, count)), parameters, method)
        else:
            total = jnp.zeros(())
            for first in range(0, count, across):
                part = _tile(_pick(observed, _span(first, across, count)), parameters, method)
                total = _add(total, part, count - first).block_until_ready()
        return jax.device_get(_best(total)) if profiled else (np.asarray(total)[:, 0], None)

    corners = list(
        itertools.product(range(0, outer, down), range(0, inner, deep), range(0, values.shape[1], across))
    )
    for done, (corner, (value, place)) in enumerate(zip(corners, in_parallel(tile, corners), strict=True)):
        row, layer, column = corner
        block = np.s_[row : row + down, column : column + across]
        real = tuple(slice(length) for length in values[block].shape)
        if best is None:
            values[block] = value[real]
        else:
            best[block] = np.where(value[real] > values[block], layer + place[real], best[block])
            values[block] = np.maximum(value[real], values[block])
        progress(done + 1, len(corners))
    return values, best


def _even_share(count: int, most: int) -> int:
    """The size of the fewest equal parts of `count` that are each `most` at most."""
    return math.ceil(count / math.ceil(count / most))


def _span(first: int, size: int, count: int) -> Integers:
    """A tile that passes the end repeats the last place."""
    return np.minimum(np.arange(first, first + size), count - 1)


def _pick(observed: Observed, columns: Integers) -> Observed:
    return jax.tree.map(lambda values: values[columns], observed)


@functools.partial(jax.jit, static_argnames="method")
def _tile(observed: Observed, parameters: list[Array], method: str) -> Array:
    prevalence, *assumed = parameters
    law = Testing(observed.tests, prevalence, Assumptions(*assumed), observed.population)
    return jnp.array(log_chance(observed.positives, law, method), ndmin=3)


@jax.jit
def _add(total: Array, part: Array, real: int) -> Array:
    return total + jnp.where(jnp.arange(part.shape[-1]) < real, part, 0.0).sum(axis=-1, keepdims=True)


@jax.jit
def _best(values: Array) -> tuple[Array, Array]:
    return values.max(axis=1), values.argmax(axis=1)
