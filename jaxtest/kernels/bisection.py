"""Finding where a condition starts to hold, for a whole array at once."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array


def first_count(holds: Callable[[Array], Array], below: Array, last: Array) -> Array:
    """The first whole number above `below` from which on `holds` is true, or else `last`."""

    def halve(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = jnp.floor((low + high) / 2)
        open_, reached = high - low > 1, holds(middle)
        return jnp.where(open_ & ~reached, middle, low), jnp.where(open_ & reached, middle, high)

    return jax.lax.while_loop(lambda bracket: jnp.any(bracket[1] - bracket[0] > 1), halve, (below, last))[1]
