"""The posterior mode of a path by Newton's method, given its hyperparameters and the weights of its counts.

    minimise over x    sum(weight * half_deviance(x)) + (x - centre)' K^-1 (x - centre) / 2

Each Newton step is one Kalman smoother on the likelihood's quadratic expansion, with a backtracking line
search where the step is long. Paths are shaped (date, *series).
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.fitting.curves.kalman import Expansion, Gaussian, smoothed
from jaxtest.fitting.curves.observations import Observations, elementwise_derivative
from jaxtest.fitting.curves.preparing import Series
from jaxtest.fitting.curves.prior import Step
from jaxtest.fitting.solver import Status, step_length
from jaxtest.runtime.loops import in_one_piece, once, when

_PATIENCE = 30  # steps after which a tenth of a standard error is close enough
_MOST_STEPS = 200
_ROUGHLY = 1e-2  # a Newton decrement


class Given(NamedTuple):
    """What is held fixed in the search: the counts, the prior's transitions and the reports' weights."""

    series: Series
    steps: Step
    weight: Array

    def near(self, path: Array, curvature: Array | None = None) -> Expansion:
        """The log-likelihood's expansion about `path`, in the standardised (path - centre) / amplitude."""
        series, size = self.series, self.series.amplitude
        curvature = series.counts.curvature(path) if curvature is None else curvature
        slope = -self.weight * size * series.counts.slope(path)
        return Expansion((path - series.centre) / size, slope, self.weight * size**2 * curvature)

    def in_log_odds(self, posterior: Gaussian) -> Gaussian:
        size = self.series.amplitude
        return Gaussian(self.series.centre + size * posterior.mean, size**2 * posterior.variance)


class Mode(NamedTuple):
    posterior: Gaussian
    """The Laplace approximation at each date."""
    status: Array
    steps: Array


@jax.custom_jvp
def find_mode(given: Given, start: Array, tolerance: Array) -> Mode:
    """Step until the Newton decrement is below `tolerance`. Derivatives are those of the exact mode."""
    tolerance = jnp.minimum(tolerance, given.series.counts.loosest)

    def step(last: Mode) -> Mode:
        data, going = given.near(last.posterior.mean), last.status == Status.RUNNING
        posterior = smoothed(given.steps, data)
        decrement = jnp.sum(data.curvature * (posterior.mean - data.around) ** 2, 0)
        close = decrement < jnp.where(last.steps < _PATIENCE, tolerance, jnp.maximum(tolerance, _ROUGHLY))
        status = jnp.where(last.steps == _MOST_STEPS, Status.STEP_LIMIT, Status.RUNNING)
        status = jnp.where(close, Status.CONVERGED, status)
        status = jnp.where(jnp.isfinite(decrement), status, Status.NOT_FINITE)

        mean, variance = given.in_log_odds(posterior)
        far = jnp.sum(1.0 * (jnp.abs(mean - last.posterior.mean) > given.series.counts.safe_move), 0) > 0
        searching = going & (status == Status.RUNNING) & (decrement > _ROUGHLY) & far
        length = _lengths(given, data, posterior, decrement, searching)
        now = Mode(
            Gaussian(last.posterior.mean + length * (mean - last.posterior.mean), variance),
            status,
            last.steps + 1,
        )
        return jax.tree.map(functools.partial(jnp.where, going), now, last)

    none = jnp.zeros(start.shape[1:], int)
    first = Mode(Gaussian(start, start), none + Status.RUNNING, none)
    return jax.lax.while_loop(lambda last: jnp.any(last.status == Status.RUNNING), step, first)


@find_mode.defjvp
def _find_mode_jvp(
    primals: tuple[Given, Array, Array], tangents: tuple[Given, Array, Array]
) -> tuple[Mode, Mode]:
    found = find_mode(*primals)

    def again(given: Given) -> Gaussian:
        # A Newton step from the mode has the mode's derivative, if its curvature is the exact one.
        exact = elementwise_derivative(given.series.counts.slope)(found.posterior.mean)
        mode = given.in_log_odds(smoothed(given.steps, given.near(found.posterior.mean, exact))).mean
        return Gaussian(mode, given.in_log_odds(smoothed(given.steps, given.near(mode))).variance)

    change = jax.jvp(again, primals[:1], tangents[:1])[1]
    return found, Mode(change, *map(jax.custom_derivatives.zero_from_primal, found[1:]))


def _lengths(given: Given, data: Expansion, posterior: Gaussian, decrement: Array, active: Array) -> Array:
    """The share of the Newton step that each series takes.

    The prior's density would need its ill-conditioned precision. Its tangent at the end of the step is
    known, as it balances the expansion there, and a step that gains under the tangent gains in truth.
    """

    @in_one_piece
    def search(_: Array) -> Array:
        series, move = given.series, posterior.mean - data.around
        path = series.centre + series.amplitude * data.around
        dated = series.counts, given.weight, path, series.amplitude * move
        dated = once(jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), dated))
        each: Callable[..., Array] = _length
        for _axis in decrement.shape:
            each = jax.vmap(each)
        return each(*dated, jnp.sum(move * data.slope_at(posterior.mean), 0), decrement, active)

    return when(active.any(), search, jnp.ones_like(decrement))


def _length(
    counts: Observations,
    weight: Array,
    path: Array,
    move: Array,
    tangent: Array,
    decrement: Array,
    active: Array,
) -> Array:
    def along(length: Array) -> Array:
        return jnp.sum(weight * counts.loss(path + length * move)) + length * tangent

    return step_length(along, -decrement, tolerance=_ROUGHLY, active=active)[0]
