"""A search by any Optax optimizer."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxtest.fitting.newton import Objective, expand
from jaxtest.fitting.solver import Params

_NEAR = 0.01  # standard deviations
_ROUND, _MOST_ROUNDS = 50, 2_000
_LEAST_SHARE = 1e-12


class _Search(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    memory: optax.OptState
    share: Array
    """How much of each update is taken."""


def follow(
    optimizer: optax.GradientTransformation,
    objective: Objective,
    start: Array,
    unravel: Callable[[Array], Params],
) -> Array:
    """Where the optimizer comes within a hundredth of a standard deviation of a minimum, or else NaN.

    A step out of the objective's domain is not taken. A fixed learning rate may circle a minimum for ever, so
    the updates are halved after a round of steps that gains nothing, and grow back after one that gains.
    The optimizer sees the pytree that `unravel` makes, since it may treat each leaf in its own way.
    """
    optimizer = optax.with_extra_args_support(optimizer)

    def objective_of_tree(params: Params) -> Array:
        return objective(ravel_pytree(params)[0])

    def step(_: int, search: _Search) -> _Search:
        point, value, gradient, memory, share = search
        slopes = unravel(gradient)
        update, memory = optimizer.update(
            slopes, memory, unravel(point), value=value, grad=slopes, value_fn=objective_of_tree
        )
        moved = point + share * ravel_pytree(update)[0]
        there = (moved, *jax.value_and_grad(objective)(moved))
        inside = jnp.isfinite(there[1]) & jnp.isfinite(there[2]).all()
        point, value, gradient = optax.tree.where(inside, there, (point, value, gradient))
        return _Search(point, value, gradient, memory, share)

    def run_round(carried: tuple[_Search, Array, int]) -> tuple[_Search, Array, int]:
        before, _, rounds = carried
        search = jax.lax.fori_loop(0, _ROUND, step, before)
        share = jnp.minimum(search.share * jnp.where(search.value < before.value, 1.1, 0.5), 1)
        local = expand(objective, search.point)
        return search._replace(share=share), (local.distance < _NEAR) & jnp.all(local.bends > 0), rounds + 1

    def unfinished(carried: tuple[_Search, Array, int]) -> Array:
        search, arrived, rounds = carried
        return ~arrived & (search.share > _LEAST_SHARE) & (rounds < _MOST_ROUNDS)

    first = _Search(
        start, *jax.value_and_grad(objective)(start), optimizer.init(unravel(start)), jnp.ones(())
    )
    search, arrived, _ = jax.lax.while_loop(unfinished, run_round, (first, jnp.array(False), 0))
    return jnp.where(arrived, search.point, jnp.nan)
