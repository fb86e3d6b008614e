"""Loops over dates, and hints on how to compile them for the device in use. No hint changes a result."""

import contextlib
import contextvars
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import jaxpr_as_fun

from jaxtest.runtime.cores import on_cpu

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
Tree = TypeVar("Tree")

_SERIES_TO_FILL_A_GPU = 1_024
_FEWEST_DATES_TO_HALVE = 128
_ROWS_AT_ONCE, _NARROW = 8, 80
_UNTRIED_JAX = (0, 13)

_platform = contextvars.ContextVar[str | None]("the platform of the Compiled being traced", default=None)


@contextlib.contextmanager
def traced_for(platform: str) -> Iterator[None]:
    """For a whole program of the package's own."""
    token = _platform.set(platform)
    try:
        yield
    finally:
        _platform.reset(token)


def _for_a_cpu() -> bool:
    return on_cpu() if _platform.get() is None else _platform.get() == "cpu"


def parallel_in_time(shape: tuple[int, ...]) -> bool:
    """Whether to take all dates at once, for arrays shaped (date, *series). It takes more arithmetic."""
    return (
        not _for_a_cpu()
        and shape[0] >= _FEWEST_DATES_TO_HALVE
        and math.prod(shape[1:]) < _SERIES_TO_FILL_A_GPU
    )


def in_one_piece(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """For a function of arrays that is plain arithmetic.

    On a CPU, XLA launches each operation on its own, which in a loop costs more than the arithmetic, and does
    not vectorise one that works in place. It compiles a call whole only where it has marked it as small, so
    this sets the mark. XLA aborts if a marked call has an input that it does not use, so the call also
    returns a number from each. For the same reason the mark is set only under versions of JAX that have been
    tried, and never in a program of the user's, where autodiff would rewrite the call.
    """

    @functools.wraps(function)
    def marked(*arguments: Parameters.args, **options: Parameters.kwargs) -> Result:
        if _platform.get() != "cpu" or jax.__version_info__ >= _UNTRIED_JAX:
            return function(*arguments, **options)
        # The calls within would inherit the mark, and not be fused.
        unmarked = set_xla_metadata(xla_cpu_small_call="false", inlineable="true")
        traced, shapes = jax.make_jaxpr(
            unmarked(lambda: function(*arguments, **options)), return_shape=True
        )()

        def call() -> tuple[Any, Any]:
            firsts = [jax.lax.slice(x, (0,) * x.ndim, (1,) * x.ndim) for x in traced.consts]
            return jaxpr_as_fun(traced)(), sum(x.reshape(()).astype(np.float32) for x in firsts)

        with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
            return jax.tree.unflatten(jax.tree.structure(shapes), jax.jit(unmarked(call))()[0])

    return marked


scan = in_one_piece(jax.lax.scan)


def running_totals(values: Tree, kept: Array | None = None, *, reverse: bool = False) -> Tree:
    """Each date's value, plus the share `kept` of the total at the date before, or in `reverse` after."""

    def joined(before: tuple[Any, Any], date: tuple[Any, Any]) -> tuple[Any, Any]:
        share = 1 if kept is None else date[1]
        totals = jax.tree.map(lambda total, value: share * total + value, before[0], date[0])
        return totals, None if before[1] is None else share * before[1]

    if parallel_in_time(jax.tree.leaves(values)[0].shape):
        return jax.lax.associative_scan(joined, (values, kept), reverse=reverse)[0]
    nothing = jax.tree.map(lambda each: jnp.zeros(each.shape[1:], each.dtype), values)
    return scan(
        lambda last, date: (joined((last, None), date)[0],) * 2, nothing, (values, kept), reverse=reverse
    )[1]


def when(needed: Array, change: Callable[[Tree], Tree], state: Tree) -> Tree:
    """The changed state if that is `needed`, or else the same state at no cost."""
    if _platform.get() != "cpu":
        return jax.lax.cond(needed, change, lambda same: same, state)
    # A loop works in place, where a conditional copies. But it has no gradient.
    first: tuple[Any, Tree] = needed, state
    return jax.lax.while_loop(lambda last: last[0], lambda last: (False, change(last[1])), first)[1]


def by_series(function: Callable[..., Result], *arrays: Any) -> Result:
    """`vmap` over the last axis of the arguments and results, for work with large arrays for each series.

    A CPU takes the series in turn, which keeps those arrays in its cache.
    """
    if _platform.get() != "cpu":
        return jax.vmap(function, -1, -1)(*arrays)
    found = jax.lax.map(lambda own: function(*own), jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), arrays))
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), found)


def by_matrix(function: Callable[[Array], Result], matrices: Array) -> Result:
    """For a function that factorises one matrix, and a matrix or a batch of them.

    A CPU takes them in turn. Given a batch, jaxlib's LAPACK calls wait for the thread pool in which they run,
    and two at once can wait for ever.
    """
    if matrices.ndim == 2:
        return function(matrices)
    in_turn = _for_a_cpu() and matrices.shape[-1] > 1
    return jax.lax.map(function, matrices) if in_turn else jax.vmap(function)(matrices)


def cross_product(left: Array, right: Array) -> Array:
    """`left.T @ right`. On a CPU, XLA's library takes three times as long as a loop for narrow matrices."""
    if _platform.get() != "cpu" or len(left) % _ROWS_AT_ONCE or left.shape[1] > _NARROW:
        return left.T @ right

    def add(total: Array, rows: list[Array]) -> tuple[Array, None]:
        return total + sum(one[:, None] * other for one, other in zip(*rows, strict=True)), None

    lots = [x.reshape(-1, _ROWS_AT_ONCE, x.shape[1]) for x in (left, right)]
    return scan(add, jnp.zeros((left.shape[1], right.shape[1])), lots)[0]


def once(values: Tree) -> Tree:
    """The same values, worked out once and kept.

    On a CPU, XLA repeats sums and products for every result that uses them, but never a division. So this
    divides by a 1 that XLA does not see through. LLVM does, and removes the division.
    """
    return jax.tree.map(_divided_by_one, values)


@jax.jit
def _divided_by_one(x: Array) -> Array:
    bits = jax.lax.bitcast_convert_type(x, np.dtype(f"i{x.dtype.itemsize}"))
    return x / ((bits | 1) & 1).astype(x.dtype)
