"""Newton's method for an objective of unknown shape, and the test of whether it ended at a minimum.

Lengths are in standard deviations, as the Hessian gives them, so the parameters' units do not matter.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.fitting.solver import Quadratic, minimise

Objective = Callable[[Array], Array]
"""Minus a log density, as a function of one vector."""

_FLAT = 1e-13  # beside the largest curvature, a smaller one is rounding
_NEAR, _EXACT = 1e-6, 1e-10  # the distances at which the search and the polish end
_MOST_STEPS = 5_000  # along a thin, curved ridge the steps are short
_MOST_POLISHES = 20
_STRIDE = 2.0  # the longest step in a parameter x, over 1 + |x|
_MARGIN = 1e-4  # the distance within which a parameter is at an edge
_RADII = (1e-8, 1e-6, 1e-4, 1e-2)
_TINY = 1e-150


class Local(NamedTuple):
    """The objective near a point, along the principal axes of its Hessian."""

    value: Array
    gradient: Array
    axes: Array
    """Columns, each one standard deviation long."""
    bends: Array
    """For each axis, 1 if the objective curves up, -1 if it curves down, and 0 if it is flat."""

    @property
    def slopes(self) -> Array:
        return self.gradient @ self.axes

    @property
    def distance(self) -> Array:
        """The length of Newton's step."""
        return jnp.linalg.norm(self.slopes)


def expand(objective: Objective, point: Array) -> Local:
    return _principal(point, *derivatives(objective, point))


def derivatives(objective: Objective, point: Array) -> tuple[Array, Array, Array]:
    """The value, the gradient and the Hessian."""
    (value, gradient), change = jax.linearize(jax.value_and_grad(objective), point)
    return value, gradient, jax.vmap(change)(jnp.eye(point.size))[1]


def _scales(point: Array, hessian: Array) -> tuple[Array, Array]:
    """Each parameter's own standard deviation, or its size if it has no curvature, and which have none."""
    diagonal = jnp.abs(jnp.diag(hessian))
    straight = diagonal < _TINY
    return jnp.where(straight, 1 + jnp.abs(point), jax.lax.rsqrt(diagonal)), straight


def _principal(point: Array, value: Array, gradient: Array, hessian: Array) -> Local:
    """The Hessian is scaled to a unit diagonal first, or its small eigenvalues would have no digits.

    A parameter with no curvature counts as curving down, so that the search explores it.
    """
    scale, straight = _scales(point, hessian)
    curvatures, axes = jnp.linalg.eigh(scale[:, None] * hessian * scale - jnp.diag(1.0 * straight))
    sizes = jnp.abs(curvatures)
    flat = _FLAT * sizes.max()
    axes = scale[:, None] * axes * jax.lax.rsqrt(jnp.maximum(sizes, flat))
    return Local(value, gradient, axes, jnp.sign(curvatures) * (sizes > flat))


def _downhill(local: Local, point: Array) -> Array:
    """Newton's step, but downhill and long where the curvature is negative, to leave a saddle or plateau."""
    lengths = jnp.maximum(jnp.abs(local.slopes), local.bends < 0)
    step = local.axes @ jnp.where(local.slopes > 0, -lengths, lengths)
    return step / jnp.maximum(1, jnp.max(jnp.abs(step) / (1 + jnp.abs(point))) / _STRIDE)


def descend(objective: Objective, start: Array) -> Array:
    """Where Newton's steps end, with a line search. That need not be a minimum.

    A parameter that is pressed against an edge of the domain is held there while the others move.
    """

    def quadratic(point: Array) -> Quadratic:
        value, gradient, hessian = derivatives(objective, point)
        margins = jnp.diag(_MARGIN * jnp.minimum(_scales(point, hessian)[0], 1 + jnp.abs(point)))
        probes = jax.vmap(objective)(point + jnp.concatenate([-margins, margins]))
        can_fall, can_rise = jnp.isfinite(probes).reshape(2, -1)
        movable = jnp.where(gradient > 0, can_fall, can_rise)
        hessian = jnp.where(movable[:, None] & movable, hessian, jnp.eye(point.size))
        local = _principal(point, value, gradient * movable, hessian)
        step = _downhill(local, point)
        step *= jnp.where(step < 0, can_fall, can_rise)
        resolved = jnp.abs(step) > 4 * jnp.spacing(jnp.abs(point))
        arrived = jnp.all(local.bends >= 0) & (jnp.abs(gradient * step) @ resolved < _NEAR**2)
        # The solver ends at a slope of 0. So there is no step on arrival, and a slight slope on a saddle.
        return Quadratic(value, gradient - _TINY * jnp.sign(step), jnp.where(arrived, 0.0, step))

    return minimise(objective, quadratic, start, tolerance=_TINY**2, most_steps=_MOST_STEPS).params


def polish(objective: Objective, start: Array) -> tuple[Array, Local]:
    """Whole Newton steps, for the last digits. Their gain is too small for a line search to see."""

    def step(carried: tuple[Array, Local, int]) -> tuple[Array, Local, int]:
        point, local, steps = carried
        point -= local.axes @ local.slopes
        return point, expand(objective, point), steps + 1

    def unfinished(carried: tuple[Array, Local, int]) -> Array:
        _, local, steps = carried
        return (steps == 0) | ((local.distance > _EXACT) & (steps < _MOST_POLISHES))

    # The first step is 0, so that the Hessian is compiled only once.
    zeros = jnp.zeros_like(start)
    first = start, Local(zeros[0], zeros, jnp.diag(zeros), zeros), 0
    point, local, _ = jax.lax.while_loop(unfinished, step, first)
    return jnp.where(local.distance > _EXACT, point, point - local.axes @ local.slopes), local


def is_minimum(objective: Objective, point: Array, local: Local) -> Array:
    """Whether the objective curves up, and keeps that curvature for ten times the length of Newton's step.

    A small gradient proves nothing: e^-x has one far out, and a positive curvature too. But there, as at the
    bottom of x^4 or of a level ridge, the curvature changes within a step. Several radii are tried, since
    rounding spoils a small one, and the objective's own shape a large one.
    """

    def holds(radius: Array) -> Array:
        moves = radius * jnp.concatenate([local.axes.T, -local.axes.T])
        turns = jax.vmap(jax.grad(objective))(point + moves) - local.gradient
        curvatures = jnp.vecdot(turns, moves) / radius**2
        return (radius > 10 * local.distance) & jnp.all(jnp.abs(curvatures - 1) < 0.1)

    return jnp.isfinite(local.value) & jnp.all(local.bends > 0) & jax.lax.map(holds, jnp.array(_RADII)).any()
