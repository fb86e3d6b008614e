"""How a path may go on, learned from how well its own recent past could have been predicted.

A level takes a random walk, and follows a growth rate that fades. Kalman filters with a range of sizes for
the two are weighed by their evidence, of which old weeks count less. Time is in weeks, or in steps if they
are longer. The fit's own prior is of a whole series: carried forward, it can lose to a flat line.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Floats, Mask, Values
from jaxtest.fitting.curves.hyperparameters import likelier
from jaxtest.fitting.curves.kalman import Covariance, Expansion, State, Vector
from jaxtest.fitting.curves.prior import AMPLITUDE, Step
from jaxtest.kernels.elementary import log
from jaxtest.runtime.batching import map_rows
from jaxtest.runtime.compiling import sharded

WINDOW = 96
"""The newest dates of a path that the filters see."""
_KEPT = 0.95  # of the evidence, each week
_SIZES = np.geomspace(0.02, 0.5, 5)
# In log odds: the growth rate, a week's walk, and noise beyond what the readings state, as in a total.
_GROWTH, _WALK, _NOISE = (sizes.ravel() for sizes in np.meshgrid(_SIZES, _SIZES, [0.0, 0.08]))
_PRIOR = np.exp(-(np.log(_GROWTH / 0.12) ** 2 + (np.log(_WALK / 0.06) / 1.2) ** 2) / 2)
_BORROWINGS = 10


class Past(NamedTuple):
    """Shaped (path, WINDOW), with the newest date last. A short path begins with repeats, without counts."""

    days: Values
    readings: Expansion


class Pace(NamedTuple):
    unit: Values
    """In days."""
    persistence: Values
    """The time in which a growth rate fades by a factor e."""


class Outlook(NamedTuple):
    """With a value for each path, averaged over the filters."""

    day: Values
    state: State
    of_growth: Values
    of_walk: Values
    pace: Pace

    def on(self, day: Values) -> tuple[Values, Values]:
        """The level's change since the last date, and the variance that it has gained."""
        later = self.state.predict(_step(day - self.day, self.pace, self.of_growth, self.of_walk))
        gained = later.covariance.level - self.state.covariance.level
        return later.mean.level - self.state.mean.level, np.maximum(gained, 0)


def learn_outlook(past: Past, pace: Pace, borrowing: Mask) -> Outlook:
    """The paths that are `borrowing` learn their prior over the filters together."""
    evidence, states = map_rows(_filter, past, pace, costly=True)
    likelihood = np.exp(evidence - evidence.max(axis=1, keepdims=True))
    usual = _PRIOR / _PRIOR.sum()
    borrowed = likelier(usual, likelihood[borrowing], np.ones(borrowing.sum()), usual, _BORROWINGS)
    weights = likelihood * np.where(borrowing[:, None], borrowed, usual)
    weights /= weights.sum(axis=1, keepdims=True)

    def mean(values: Values) -> Floats:
        return np.sum(weights * values, axis=1)

    level, growth = (values - mean(values)[:, None] for values in states.mean)
    between = Covariance(level**2, level * growth, growth**2)
    state = jax.tree.map(mean, State(states.mean, jax.tree.map(np.add, states.covariance, between)))
    return Outlook(past.days[:, -1], state, mean(_GROWTH**2), mean(_WALK**2), pace)


def _step(days: Values, pace: Pace, of_growth: Values, of_walk: Values) -> Step:
    span, persistence = days / pace.unit, pace.persistence
    lost = -span.__array_namespace__().expm1(-span / persistence)
    return Step(
        1.0,  # type: ignore[arg-type]
        persistence * lost,
        0.0,  # type: ignore[arg-type]
        1 - lost,
        of_growth * persistence * (2 * span - persistence * lost * (2 + lost)) + of_walk * span,
        of_growth * persistence * lost**2,
        of_growth * lost * (2 - lost),
    )


@sharded
def _filter(past: Past, pace: Pace) -> tuple[Array, State]:
    """Both are shaped (path, filter)."""
    of_growth, of_walk, of_noise = (sizes[:, None] ** 2 for sizes in (_GROWTH, _WALK, _NOISE))

    def advance(last: tuple[Array, State], date: tuple[Array, Expansion]) -> tuple[tuple[Array, State], None]:
        days, (around, slope, curvature) = date
        state, tempered = (
            last[1].predict(_step(days, pace, of_growth, of_walk)),
            1 / (1 + curvature * of_noise),
        )
        reading = Expansion(around, slope * tempered, curvature * tempered)
        fit = (
            state.fit(reading) + (log(state.shrink(reading) * tempered) + slope**2 * of_noise * tempered) / 2
        )
        return (last[0] * _KEPT ** (days / pace.unit) + fit, state.update(reading)), None

    zero = jnp.zeros((len(_PRIOR), len(past.days)))
    first = State(
        Vector(zero + past.readings.around[:, 0], zero),
        Covariance(zero + AMPLITUDE**2, zero, zero + of_growth),
    )
    dates = jnp.diff(past.days, prepend=past.days[:, :1]), past.readings
    return jax.tree.map(
        jnp.transpose, jax.lax.scan(advance, (zero, first), jax.tree.map(jnp.transpose, dates))[0]
    )
