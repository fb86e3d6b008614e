"""Derivatives of a solution, by the implicit function theorem.

Reverse mode cannot pass through a loop that runs until it converges. So a problem is solved with its inputs
under `stop_gradient`, and the derivative is attached afterwards, from the conditions that the solution
meets. Its memory is that of one evaluation of the conditions, however many steps the solve took.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

Conditions = Callable[[Array], Array]


def _solve_linear(linear: Conditions, right: Array) -> Array:
    return jnp.linalg.solve(jax.jacfwd(linear)(jnp.zeros_like(right)), right)


def root_of(conditions: Conditions, root: Array) -> Array:
    """`root`, a vector at which `conditions` are 0, with its derivatives in whatever they close over."""
    return jax.lax.custom_root(conditions, jax.lax.stop_gradient(root), lambda _, found: found, _solve_linear)
