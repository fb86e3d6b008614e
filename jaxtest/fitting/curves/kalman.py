"""Exact Gaussian inference on a path in linear time: a Kalman filter and the Bryson-Frazier smoother.

    z[t] = F[t] z[t - 1] + N(0, Q[t])        z = (level, growth), with F and Q from `prior.Step`

Each date's log-likelihood is quadratic in the level. No covariance is inverted, so dates without data and
transitions without variance are allowed. Every array is shaped (date, *series), and the entries of vectors
and matrices are separate arrays.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.curves.parallel import Stretch, as_matrix, chained
from jaxtest.fitting.curves.prior import Step
from jaxtest.runtime.loops import once, parallel_in_time, scan


class Expansion(NamedTuple):
    """Each date's log-likelihood near `around`: slope * d - curvature * d^2 / 2, for a move d.

    A date without data has zero slope and curvature.
    """

    around: Values
    slope: Values
    curvature: Values

    def slope_at(self, path: Array) -> Array:
        return self.slope - self.curvature * (path - self.around)


class Gaussian(NamedTuple):
    mean: Values
    variance: Values


class Vector(NamedTuple):
    level: Array
    growth: Array

    def times(self, a: Array, b: Array, c: Array, d: Array) -> "Vector":
        """M v, for M = [[a, b], [c, d]]."""
        return Vector(a * self.level + b * self.growth, c * self.level + d * self.growth)


class Covariance(NamedTuple):
    """The upper triangle of a symmetric 2 by 2 matrix."""

    level: Array
    cross: Array
    growth: Array

    def times(self, a: Array, b: Array, c: Array, d: Array) -> "Covariance":
        """M P M', for M = [[a, b], [c, d]]."""
        level, cross, growth = self
        top, bottom = a * level + b * cross, a * cross + b * growth
        last = c * (c * level + 2 * d * cross) + d * d * growth
        return Covariance(a * top + b * bottom, c * top + d * bottom, last)


class State(NamedTuple):
    """The normal distribution N(m, P) of the level and the growth."""

    mean: Vector
    covariance: Covariance

    @staticmethod
    def filled(value: Array) -> "State":
        return State(Vector(value, value), Covariance(value, value, value))

    def predict(self, step: Step) -> "State":
        """N(F m, F P F' + Q)."""
        kept = self.covariance.times(*step[:4])
        covariance = Covariance(*(old + new for old, new in zip(kept, step[4:], strict=True)))
        return State(self.mean.times(*step[:4]), covariance)

    def shrink(self, date: Expansion) -> Array:
        """The level's variance after `update`, over that before."""
        return 1 / (1 + date.curvature * self.covariance.level)

    def update(self, date: Expansion) -> "State":
        """Condition on one date's likelihood."""
        (mean, (level, cross, growth)), shrink = self, self.shrink(date)
        gradient, gain = shrink * date.slope_at(mean.level), shrink * date.curvature
        return State(
            Vector(mean.level + gradient * level, mean.growth + gradient * cross),
            Covariance(shrink * level, shrink * cross, growth - gain * cross**2),
        )

    def fit(self, date: Expansion) -> Array:
        """The date's log predictive likelihood is this plus log(shrink) / 2."""
        slope = date.slope_at(self.mean.level)
        at_mean = (self.mean.level - date.around) * (date.slope + slope)
        return (at_mean + slope**2 * self.covariance.level * self.shrink(date)) / 2


class Information(NamedTuple):
    """The gradient r and curvature N of later dates' log marginal likelihood, in the predicted mean.

    The smoothed state is N(m + P r, P - P N P).
    """

    gradient: Vector
    precision: Covariance


def smoothed(steps: Step, data: Expansion) -> Gaussian:
    """The marginal posterior of the level at each date, given all dates."""
    return _pass_back(steps, data, predicted(steps, data))[1]


def predicted(steps: Step, data: Expansion) -> State:
    """The Kalman filter: the distribution of the state at each date, given the dates before it."""

    def advance(state: State, at: tuple[Step, Expansion]) -> tuple[State, State]:
        forecast = once(state.predict(at[0]))
        return forecast.update(at[1]), forecast

    if not parallel_in_time(data.around.shape):
        return scan(advance, _zero_state(data), (steps, data))[1]
    zero = State.filled(jnp.zeros_like(data.around))
    dates = _linear(lambda *last: advance(State(*last), (steps, data))[0], zero)
    shrink = zero.predict(steps).shrink(data)
    reach = as_matrix(steps[:1], steps[1:2])  # of the state before, on the level that the date sees
    dates = dates._replace(
        gradient=reach * as_matrix((shrink * data.slope_at(zero.mean.level),)),
        precision=reach * reach.mT * as_matrix((shrink * data.curvature,)),
    )
    before = [jnp.roll(x, 1, 0).at[0].set(0) for x in chained(dates)]
    return State(Vector(*before[:2]), Covariance(*before[2:])).predict(steps)


def _pass_back(steps: Step, data: Expansion, forecasts: State) -> tuple[Information, Gaussian]:
    """The backward pass: the results of `_retreat` at each date."""

    def retreat(later: Information, at: tuple[tuple, Expansion, tuple]) -> tuple[Information, tuple]:
        (a, b, c, d), date, forecast = at
        now, posterior = _retreat(later, date, *forecast)
        gradient, precision = once(now)
        return Information(gradient.times(a, c, b, d), precision.times(a, c, b, d)), (now, posterior)

    dates = steps[:4], data, (forecasts.mean.level, *forecasts.covariance[:2])
    if not parallel_in_time(data.around.shape):
        return scan(retreat, Information(*_zero_state(data)), dates, reverse=True)[1]
    zero = State.filled(jnp.zeros_like(data.around))
    stretches = _linear(lambda *later: retreat(Information(*later), dates)[0], zero)
    after = [jnp.roll(x, -1, 0).at[-1].set(0) for x in chained(stretches, reverse=True)]
    return retreat(Information(Vector(*after[:2]), Covariance(*after[2:])), dates)[1]


def _retreat(
    later: Information, date: Expansion, level: Values, level_variance: Array, cross: Array
) -> tuple[Information, Gaussian]:
    """Add a date's own likelihood to that of the later ones, and give the level's posterior there.

    The last three arguments are the filter's prediction for the date.
    """
    (to_level, to_growth), (on_level, on_both, on_growth) = later
    shrink = 1 / (1 + date.curvature * level_variance)
    variance, covariance = shrink * level_variance, shrink * cross
    explained = variance**2 * on_level + covariance * (2 * variance * on_both + covariance * on_growth)

    shifted, leak = level + cross * to_growth, date.curvature * covariance
    gradient = Vector(shrink * (to_level + date.slope_at(shifted)), to_growth)
    precision = Covariance(
        shrink * (date.curvature + shrink * on_level - 2 * leak * on_both) + leak**2 * on_growth,
        shrink * on_both - leak * on_growth,
        on_growth,
    )
    posterior = Gaussian(shifted + level_variance * gradient.level, variance - explained)
    return Information(gradient, precision), posterior


def shocks(steps: Step, data: Expansion) -> tuple[Array, Array]:
    """The disturbance smoother: r' Q r and trace(N Q) at each date (Koopman and Shephard, 1992).

    They are the squared size of the date's standardised shock, and its effective degrees of freedom. Their
    difference is the derivative of the log evidence in the log of that shock's standard deviation.
    """
    (level, growth), precision = _pass_back(steps, data, predicted(steps, data))[0]

    def trace(matrix: tuple[Array, ...]) -> Array:
        return (
            matrix[0] * steps.level_variance
            + 2 * matrix[1] * steps.covariance
            + matrix[2] * steps.growth_variance
        )

    return trace((level**2, level * growth, growth**2)), trace(precision)


def covariances(steps: Step, curvature: Array, back: Array) -> tuple[Array, Array]:
    """The path's variance at each date, and its covariance with the date that is `back` places earlier.

    The filter's forecast error at the earlier date is carried forward to the later one (de Jong).
    """
    data = Expansion(curvature, curvature, curvature)  # only the curvature matters
    forecasts = predicted(steps, data)
    (_, precision), (_, variance) = _pass_back(steps, data, forecasts)
    level_variance, cross, _ = forecasts.covariance
    left = (
        1 - precision.level * level_variance - precision.cross * cross,
        -precision.cross * level_variance - precision.growth * cross,
    )
    shrink = 1 / (1 + curvature * level_variance)

    def carry(places: Array, last: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        level, growth, found = last
        found = jnp.where(back == places, level * left[0] + growth * left[1], found)
        level, growth = (
            jnp.roll(x, 1, 0) for x in (shrink * level, growth - shrink * curvature * cross * level)
        )
        level, growth = (by[0] * level + by[1] * growth for by in (steps[:2], steps[2:4]))
        return level, growth, found

    return variance, jax.lax.fori_loop(0, back.max() + 1, carry, (level_variance, cross, variance))[2]


def drawn_error(steps: Step, curvature: Array, noise: Array) -> Array:
    """A draw of the path less its mean, from standard normal `noise` shaped (3, date, *series).

    Durbin and Koopman's simulation smoother: a prior draw, less its estimate from simulated readings.
    """

    def move(state: tuple[Array, ...], at: tuple[Step, Array, Array]) -> tuple[tuple, Array]:
        step, one, other = at
        level, growth = (by[0] * state[0] + by[1] * state[1] for by in (step[:2], step[2:4]))
        regression = step.covariance / jnp.where(step.level_variance > 0, step.level_variance, 1)
        push = _root(step.level_variance) * one
        growth += regression * push + _root(step.growth_variance - regression * step.covariance) * other
        return (level + push, growth), level + push

    readings = Expansion(curvature, _root(curvature) * noise[2], curvature)
    prior = scan(move, tuple(_zero_state(readings).mean), (steps, noise[0], noise[1]))[1]
    return prior - smoothed(steps, readings._replace(around=prior)).mean


def _root(variance: Array) -> Array:
    """With a finite derivative at 0."""
    return jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)


def _zero_state(data: Expansion) -> State:
    """Several sets of data may share a curvature, by broadcasting. They then share the covariances too."""
    mean, covariance = (jnp.zeros(x.shape[1:], x.dtype) for x in (data.around, data.curvature))
    return State(Vector(mean, mean), Covariance(covariance, covariance, covariance))


def _linear(date: Callable[[Vector, Covariance], tuple[Vector, Covariance]], zero: State) -> Stretch:
    """Each date's element of the associative scan, from linearising the sequential step at a known state."""
    (mean, covariance), change = jax.linearize(lambda mean: date(mean, zero.covariance), zero.mean)
    level, growth = zero.mean
    by_level, by_growth = change(Vector(level + 1, growth))[0], change(Vector(level, growth + 1))[0]
    return Stretch(
        as_matrix(by_level, by_growth).mT, as_matrix(mean).mT, as_matrix(covariance[:2], covariance[1:])
    )
