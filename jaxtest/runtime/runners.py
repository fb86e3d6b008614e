"""Two ways to run one algorithm over many series: inside a traced program, or from the host.

The algorithm has steps that treat each series alone, and steps that take all series at once. A step of the
first kind is `work(common, rows, real, each)`. It gets a chunk: `rows` and the mask `real` are shaped (date,
series), and `each` has the series on its last axis. It gives a pair of pytrees in those two shapes.
"""

import functools
import math
import operator
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxtest.arrays import Integers, Mask
from jaxtest.runtime.batching import Progress, map_series, picked
from jaxtest.runtime.compiling import FOR_CHUNKS, Compiled, transposed
from jaxtest.runtime.cores import on_cpu

State = TypeVar("State")
Work = Callable[[Any, Any, Any, Any], tuple[Any, Any]]
Step = Callable[[State, Any], tuple[State, Any]]

_TRACED_WIDTH = 128  # series in a chunk of a user's program, where each operation costs more to launch


class Runner(Protocol):
    def each(self, work: Work, common: Any, rows: Any, each: Any) -> tuple[Any, Any]:
        """`each`, and the second result, have the series on their first axis."""

    def whole(self, work: Callable[..., Any], *arguments: Any, **static: Hashable) -> Any: ...

    def repeat(self, step: Step[State], state: State, tasks: Any) -> tuple[State, Any]:
        """A step for each entry on the first axis of `tasks`. It gives the last state and the last result."""


class Traced:
    """For rows shaped (series, date), under `jit`, `vmap` and `grad`."""

    def each(self, work: Work, common: Any, rows: Any, each: Any) -> tuple[Any, Any]:
        real = jnp.ones(jax.tree.leaves(rows)[0].shape, bool)
        return in_chunks(transposed(lambda own: jax.checkpoint(work)(common, *own)), (rows, real, each))

    def whole(self, work: Callable[..., Any], *arguments: Any, **static: Hashable) -> Any:
        return work(*arguments, **static)

    def repeat(self, step: Step[State], state: State, tasks: Any) -> tuple[State, Any]:
        state, results = jax.lax.scan(step, state, tasks)
        return state, jax.tree.map(operator.itemgetter(-1), results)


def in_chunks(work: Callable[[Any], Any], arrays: Any) -> Any:
    """Within a program, for series on the first axis. A CPU takes a chunk at a time, to stay in its cache."""
    count = len(jax.tree.leaves(arrays)[0])
    if (chunks := math.ceil(count / _TRACED_WIDTH)) < 2 or not on_cpu():
        return work(arrays)
    rows = np.minimum(np.arange(chunks * math.ceil(count / chunks)), count - 1).reshape(chunks, -1)
    return jax.tree.map(
        lambda x: x.reshape(rows.size, *x.shape[2:])[:count], jax.lax.map(work, picked(arrays, rows))
    )


@dataclass(eq=False)
class FromHost:
    """For NumPy rows of series of any lengths, on all cores and devices, or on the cluster in use."""

    series: Integers
    progress: Progress | None = None
    steps: int = 1
    """The calls of `each` over which the progress runs."""
    done: int = 0

    def each(self, work: Work, common: Any, rows: Any, each: Any) -> tuple[Any, Any]:
        def advance(done: int, total: int) -> None:
            if self.progress:
                self.progress(self.done * total + done, self.steps * total)

        results = map_series(functools.partial(_on_chunk, work, common), rows, self.series, advance, each)
        self.done += 1
        return results

    def whole(self, work: Callable[..., Any], *arguments: Any, **static: Hashable) -> Any:
        return jax.device_get(_for_all(work)(*arguments, **static))

    def repeat(self, step: Step[State], state: State, tasks: Any) -> tuple[State, Any]:
        for at in range(len(jax.tree.leaves(tasks)[0])):
            state, result = step(state, jax.tree.map(operator.itemgetter(at), tasks))
        return state, result


def _on_chunk(work: Work, common: Any, rows: Any, real: Mask, each: Any) -> tuple[Any, Any]:
    return _for_chunks(work)(common, rows, real, each)


@functools.cache
def _for_chunks(work: Work) -> Compiled:
    return Compiled(work, split=slice(1, None), dates_first=True, cpu_options=FOR_CHUNKS)


_for_all = functools.cache(Compiled)
