"""The one solver: Newton steps and a line search, chained in Optax.

It is written for a single problem. Under `jax.vmap` each member of the batch stops on its own, and
keeps its answer while the others go on.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.typing import ArrayLike

Params = Any  # any pytree of arrays

_MOST_HALVINGS = 30


class Status(enum.IntEnum):
    """How a solve ended."""

    CONVERGED = 0
    STEP_LIMIT = 1
    STALLED = 2
    NOT_FINITE = 3
    RUNNING = 4


MESSAGES = {
    Status.CONVERGED: "converged",
    Status.STEP_LIMIT: "not converged: still moving at the step limit",
    Status.STALLED: "not converged: no step improved the fit",
    Status.NOT_FINITE: "not converged: the likelihood is not finite",
}


class Quadratic(NamedTuple):
    """The objective near a point. Each problem solves its own curvature, as it knows the structure."""

    value: Array
    gradient: Params
    newton_step: Params


class Solution(NamedTuple):
    params: Params
    status: Array
    steps: Array


def minimise(
    objective: Callable[[Params], Array],
    quadratic: Callable[[Params], Quadratic],
    start: Params,
    *,
    tolerance: float,
    longest_step: float | None = None,
    most_steps: int = 100,
    active: ArrayLike = True,
) -> Solution:
    """Step until the Newton decrement, twice the gain still expected, is below `tolerance`.

    A problem that is not `active` is returned as it is, and costs its batch no steps.
    """
    optimiser = optax.chain(
        optax.identity() if longest_step is None else optax.clip_by_global_norm(longest_step),
        # Without some slack, rounding in the objective rejects the last, tiny steps.
        optax.scale_by_backtracking_linesearch(
            _MOST_HALVINGS, slope_rtol=0.25, decrease_factor=0.5, atol=tolerance / 100
        ),
    )

    def step(state: Solution) -> Solution:
        value, gradient, direction = quadratic(state.params)
        decrement = -optax.tree.vdot(gradient, direction)
        finite = jnp.isfinite(value) & jnp.isfinite(decrement)
        close = jnp.abs(decrement) < tolerance
        # The batch waits for its longest line search, so a member with nothing to find accepts at once.
        searching = (state.status == Status.RUNNING) & finite & ~close
        updates, (_, search) = optimiser.update(
            direction,
            optimiser.init(state.params),  # anew, so that each search tries the full step first
            state.params,
            value=jnp.where(searching, value, 0.0),
            grad=optax.tree.where(searching, gradient, optax.tree.zeros_like(gradient)),
            value_fn=lambda params: jnp.where(searching, objective(params), -jnp.inf),
        )
        stalled = search.info.num_linesearch_steps > _MOST_HALVINGS
        status = jnp.select(
            [~finite, close, stalled, state.steps + 1 >= most_steps],
            [Status.NOT_FINITE, Status.CONVERGED, Status.STALLED, Status.STEP_LIMIT],
            Status.RUNNING,
        )
        moved = optax.apply_updates(state.params, updates)
        return Solution(optax.tree.where(finite & ~stalled, moved, state.params), status, state.steps + 1)

    first = Solution(start, jnp.where(active, Status.RUNNING, Status.CONVERGED), jnp.array(0))
    return jax.lax.while_loop(lambda state: state.status == Status.RUNNING, step, first)
