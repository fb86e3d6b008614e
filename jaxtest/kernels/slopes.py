"""Reverse-mode gradients through `while` loops, which JAX itself differentiates in forward mode only."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero


def pointwise(function: Callable[..., Array]) -> Callable[..., Array]:
    """Give reverse mode to a function that broadcasts its arguments.

    Each result depends on one element of each argument, so one forward pass gives all its slopes.
    """

    def differentiate(arguments: Any, changes: Any) -> tuple[Array, Any]:
        changes = jax.tree.leaves(changes)
        moving = [at for at, change in enumerate(changes) if not isinstance(change, SymbolicZero)]

        def value_and_slopes(*arguments: Any) -> Array:
            leaves, structure = jax.tree.flatten(arguments)

            def moved(steps: Array) -> Array:
                shifted = {at: leaves[at] + step for at, step in zip(moving, steps, strict=True)}
                return function(*jax.tree.unflatten(structure, (dict(enumerate(leaves)) | shifted).values()))

            def along(direction: Array) -> tuple[Array, Array]:
                return jax.jvp(moved, (jnp.zeros_like(direction),), (direction,))

            value, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(moving)))
            return jnp.concatenate([value[None], slopes])

        value, *slopes = pointwise(value_and_slopes)(*arguments)
        return value, sum(slope * changes[at] for at, slope in zip(moving, slopes, strict=True))

    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(differentiate, symbolic_zeros=True)
    return wrapped
