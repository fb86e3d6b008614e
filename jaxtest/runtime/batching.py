"""Work of any size, cut into chunks of a few fixed shapes: few compilations, and bounded memory."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

import jax
import numpy as np

from jaxtest.arrays import Integers
from jaxtest.runtime import devices
from jaxtest.runtime.cluster import Progress, spread
from jaxtest.runtime.cores import aligned_empty
from jaxtest.runtime.threads import in_order, usable_cores
from jaxtest.sorted_rows import spans_of, starts_of

Result = TypeVar("Result")
Pair = TypeVar("Pair", bound=tuple[Any, Any])

_CELLS_PER_COMPILATION = 3_000_000  # as many cells are solved in the time that one compilation takes
_FEW_ROWS, _MANY_ROWS = 256, 16_384
_BYTES_PER_CELL, _BYTES_PER_COSTLY_ROW = 2_000, 200_000  # on a device, with room to spare
_BLOCK = 65_536  # rows that NumPy can work through within a core's cache


def picked(arrays: Result, rows: np.ndarray | slice) -> Result:
    """These rows of each array of a pytree."""
    return jax.tree.map(lambda array: array[rows], arrays)


def padded_length(length: int) -> int:
    """The first of 64, 128, 256, 384, 512, 768, 1024, 1536, ... that holds `length` dates."""
    power = max(64, 2 ** math.ceil(math.log2(length)))
    return power * 3 // 4 if power > 256 and length <= power * 3 // 4 else power


def width_for(length: int) -> int:
    """The series in a chunk on a CPU. They fill its vector units, and long ones must still fit its cache."""
    return 32 if length <= 2_048 else 16


def _chunk(count: int, size: int, *, on_cpu: int) -> int:
    """How many items all devices take together."""
    hardware = devices.current()
    return len(hardware.devices) * hardware.room_for(count, size, on_cpu=on_cpu)


def plan(lengths: Integers) -> list[tuple[Integers, tuple[int, int]]]:
    """Groups of series, each with the shape of its chunk.

    Short series join the longer ones, unless padding them would cost more than compiling a shape for them.
    """
    distinct, which = np.unique(lengths, return_inverse=True)
    padded = np.array([padded_length(length) for length in distinct], dtype=np.intp)[which]
    left, groups = np.arange(len(lengths)), []
    while left.size:
        length = int(padded[left].max())
        savings = {cut: np.sum(padded[left] <= cut) * (length - cut) for cut in np.unique(padded[left])}
        cut = max((cut for cut, cells in savings.items() if cells > _CELLS_PER_COMPILATION), default=0)
        members, left = left[padded[left] > cut], left[padded[left] <= cut]
        width = _chunk(members.size, _BYTES_PER_CELL * length, on_cpu=width_for(length))
        groups += [(members[at : at + width], (width, length)) for at in range(0, members.size, width)]
    return groups


def map_series(
    work: Callable[..., Pair], rows: Any, series: Integers, progress: Progress | None = None, *each: Any
) -> Pair:
    """Apply `work` to rectangles of whole series, here or on the cluster in use.

    `rows` is a pytree with a value per row, and `series` labels the rows, which are sorted by it. `work`
    gets the pytree shaped (date, series), padded with repeats, and a mask of the real rows. Then it gets any
    pytrees in `each`, which have a value per series, with their axes reversed. It gives a pair of pytrees:
    one shaped (date, series), and one with a value per series along a last axis.
    """
    return spread(functools.partial(_map_series, work), rows, series, progress, *each)


def _map_series(
    work: Callable[..., Pair], rows: Any, series: Integers, progress: Progress | None, *each: Any
) -> Pair:
    starts = starts_of(series)
    lengths = np.diff(starts, append=len(series))
    results = _Results(len(series)), _Results(len(starts))

    def run(group: tuple[Integers, tuple[int, int]]) -> int:
        members, (width, length) = group
        filled = members[np.minimum(np.arange(width), members.size - 1)]
        place, last = np.arange(length)[:, None], lengths[filled] - 1
        at, real = starts[filled] + np.minimum(place, last), place <= last
        chunk = jax.tree.map(lambda array: np.moveaxis(array[at], (0, 1), (-2, -1)), rows)
        own = jax.tree.map(lambda array: np.ascontiguousarray(array[filled].T), each)
        by_row, by_series = jax.tree.map(np.asarray, work(chunk, real, *own))

        cells = np.arange(at.size).reshape(at.shape).T[: members.size][real.T[: members.size]]
        results[0].put(at.take(cells), jax.tree.map(lambda x: x.reshape(*x.shape[:-2], -1).T, by_row), cells)
        results[1].put(members, jax.tree.map(lambda piece: piece.T[: members.size], by_series))
        return members.size

    _count(in_parallel(run, plan(lengths)), len(starts), progress)
    return cast(Pair, tuple(each.wholes for each in results))


class _Results:
    """Arrays with so many rows, which several threads fill once one has begun."""

    def __init__(self, count: int) -> None:
        self._count = count
        self.wholes: Any = None

    def put(self, rows: Integers | range, part: Any, sources: Integers | None = None) -> None:
        """The `rows` rise. They are filled from these `sources` among the part's rows, or from its first."""
        if self.wholes is None:
            self.wholes = jax.tree.map(lambda x: aligned_empty((self._count, *x.shape[1:]), x.dtype), part)
        at = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
        for whole, piece in zip(jax.tree.leaves(self.wholes), jax.tree.leaves(part), strict=True):
            if sources is None:
                whole[at] = np.asarray(piece)[: len(rows)]
            elif isinstance(at, slice):
                piece.take(sources, 0, whole[at], mode="clip")  # the only mode that needs no second copy
            else:
                whole[at] = piece.take(sources, 0)


def _count(amounts: Iterator[int], total: int, progress: Progress | None) -> None:
    for done in itertools.accumulate(amounts):
        if progress:
            progress(done, total)


def map_rows(
    work: Callable[..., Result], *arrays: Any, costly: bool = False, progress: Progress | None = None
) -> Result:
    """Apply a compiled, elementwise function to pytrees of equally long arrays.

    Work that is `costly` for each row, and slow to compile, always takes the small chunks.
    """
    count = len(jax.tree.leaves(arrays)[0])
    few = costly or count <= 8 * _FEW_ROWS
    size = _chunk(
        count, _BYTES_PER_COSTLY_ROW if costly else _BYTES_PER_CELL, on_cpu=_FEW_ROWS if few else _MANY_ROWS
    )
    return map_chunks(work, arrays, size, progress)


def map_chunks(
    work: Callable[..., Result], arrays: Any, size: int, progress: Progress | None = None
) -> Result:
    """The same in chunks of this size. The last is filled up with repeats."""
    count = len(jax.tree.leaves(arrays)[0])
    results = _Results(count)

    def run(first: int) -> int:
        end = first + size
        rows = slice(first, end) if end <= count else np.minimum(np.arange(first, end), count - 1)
        kept = range(count)[first:end]
        results.put(kept, work(*jax.tree.map(lambda array: np.ascontiguousarray(array[rows]), arrays)))
        return len(kept)

    _count(in_parallel(run, range(0, count, size)), count, progress)
    return results.wholes


def map_blocks(work: Callable[[Any], Result], arrays: Any, starts: Integers) -> Result:
    """Apply a NumPy function that treats each series alone to blocks of them. Arrays have a value per row."""
    count = len(jax.tree.leaves(arrays)[0])
    results = _Results(count)

    def run(span: slice) -> None:
        results.put(range(count)[span], work(picked(arrays, span)))

    list(in_parallel(run, spans_of(starts, _BLOCK), usable_cores()))
    return results.wholes


def in_parallel(run: Callable[[Any], Result], jobs: Sequence[Any], threads: int = 0) -> Iterator[Result]:
    """Results in order, with x64 on. By default there are as many threads as keep the devices busy."""
    hardware = devices.current()
    threads = threads or hardware.streams

    def scoped(job: Any) -> Result:
        with devices.using(hardware):
            return run(job)

    yield from map(scoped, jobs[:1])  # alone, or every thread would compile the same shape
    yield from in_order(scoped, jobs[1:], threads)
