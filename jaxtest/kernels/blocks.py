"""Running a pointwise kernel on arrays of any size, a cache-sized block at a time."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

_BLOCK = 256


def in_blocks(kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Broadcast the arrays in `arguments`, and apply `kernel`, which takes them flat."""
    shape = jnp.broadcast_shapes(*(jnp.shape(leaf) for leaf in jax.tree.leaves(arguments)))
    size = math.prod(shape)
    flat = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), arguments)
    if size <= _BLOCK:
        result = kernel(*flat)
    else:
        blocks = jax.tree.map(lambda x: jnp.pad(x, (0, -size % _BLOCK), "edge").reshape(-1, _BLOCK), flat)
        result = jax.lax.map(jax.checkpoint(lambda block: kernel(*block)), blocks)
    return jax.tree.map(lambda leaf: leaf.ravel()[:size].reshape(shape), result)
