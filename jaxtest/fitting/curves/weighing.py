"""The posterior of a path's hyperparameters, by a switching Kalman filter over their grid.

Each week, with a small probability c, the hyperparameters are drawn afresh from their prior:

    P(next = j | now = i) = (1 - c) [i = j] + c prior[j]

The forward pass is the interacting multiple model filter (Blom and Bar-Shalom): one Kalman filter for each
point of the grid, mixed by moment matching wherever a switch can occur. The backward pass is Kim's smoother.
Every mode of the evidence is thus weighed, and a few days of sudden growth can outweigh months of calm.
The filters' arrays are shaped (grid, *series).
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Floats
from jaxtest.fitting.curves.hyperparameters import Grid, HyperparameterPosterior, along_grid, measures_of
from jaxtest.fitting.curves.kalman import Covariance, State, Vector
from jaxtest.fitting.curves.prior import Hyperparameters, Step, step_of
from jaxtest.fitting.curves.weeks import Likelihood, Weeks
from jaxtest.runtime.loops import once, running_totals, scan, when
from jaxtest.sorted_rows import WEEK

_PRIOR_REPORTS = 6.0  # the prior weight of the given overdispersion, in reports


class _Filters(NamedTuple):
    states: State
    dispersion_ratio: Array
    """Each filter's running estimate of the overdispersion, over the one given. Smooth paths need more."""
    reports: Array
    """The effective number of reports behind that estimate."""
    fit: Array
    share: Array
    """The likelihood of the dates since the probabilities were last updated is exp(fit) * sqrt(share)."""

    def advance(self, step: Step, data: Likelihood) -> "_Filters":
        """Predict and update, with the likelihood tempered by each filter's own dispersion."""
        (near, half_deviance, noisy), forecast = data, once(self.states.predict(step))
        weight = 1 / (1 + noisy * (self.dispersion_ratio - 1))
        date = near._replace(slope=weight * near.slope, curvature=weight * near.curvature)
        fit, share = once(forecast.fit(date) - weight * half_deviance), weight * forecast.shrink(date)

        telling = share * noisy * self.dispersion_ratio
        reports = self.reports + telling**2
        dispersion_ratio = self.dispersion_ratio * (1 + telling * (jnp.maximum(-2 * fit, 0) - 1) / reports)
        return _Filters(forecast.update(date), dispersion_ratio, reports, self.fit + fit, self.share * share)


class _Mixture(NamedTuple):
    filters: _Filters
    probabilities: Array
    """The filtered probability of each point of the grid, as of the last `settled`."""
    predicted: Array
    """The same after the Markov transition."""
    log_evidence: Array

    def settled(self) -> "_Mixture":
        """Bayes' rule over the grid, with the likelihood that the filters have gathered."""
        filters = self.filters
        best = jax.lax.stop_gradient(filters.fit.max(0))
        joint = once(self.predicted * jnp.sqrt(filters.share) * jnp.exp(filters.fit - best))
        filters = filters._replace(fit=jnp.zeros_like(joint), share=jnp.ones_like(joint))
        probabilities = joint / (whole := _total(joint))
        return _Mixture(filters, probabilities, probabilities, self.log_evidence + best + jnp.log(whole))

    def redrawn(self, change: Array, prior: Array) -> "_Mixture":
        """The mixing step: each filter takes the moments of the mixture of those that may switch to it."""
        ((mean, covariance), dispersion_ratio, *_), probabilities = self.filters, self.probabilities
        predicted = _transition(probabilities, change, prior)
        new = change * prior / predicted
        level, growth = (_total(probabilities * own) - own for own in mean)
        mixed = (
            own + new * (_total(probabilities * (own + gap)) - own + (1 - new) * gap)
            for own, gap in zip(covariance, (level**2, level * growth, growth**2), strict=True)
        )
        states = State(Vector(mean.level + new * level, mean.growth + new * growth), Covariance(*mixed))
        filters = self.filters._replace(
            states=states,
            dispersion_ratio=dispersion_ratio
            + new * (_total(probabilities * dispersion_ratio) - dispersion_ratio),
        )
        return self._replace(filters=filters, predicted=predicted)


def weigh(
    weeks: Weeks, data: Likelihood, grid: Grid, prior: Array, volatility: Array | None = None
) -> HyperparameterPosterior:
    """`prior` broadcasts to (grid, *series). `data` and `volatility` are shaped (date, *series)."""
    spans = weeks.spans
    changes = 1 - 1 / (1 + grid.switches_per_day * weeks.totals(spans)[0])
    last, before = _filter(spans, changes, (data, volatility), grid.points, prior)
    moments, draws = _smooth(last.probabilities, before, changes, measures_of(grid.points), prior)
    return HyperparameterPosterior(
        moments, draws, last.log_evidence, _total(last.probabilities * last.filters.dispersion_ratio)
    )


def _filter(
    spans: Array,
    changes: Array,
    dates: tuple[Likelihood, Array | None],
    points: Hyperparameters,
    prior: Array,
) -> tuple[_Mixture, Array]:
    """The mixture after the last date, and the filtered probabilities before each possible switch."""
    grid = jax.tree.map(lambda values: along_grid(values, spans[0]), points)
    # Most of the work is left out on the dates where no series needs it.
    seen = spans + dates[0].near.curvature != 0
    due = seen & (running_totals(seen.astype(jnp.int32)) % WEEK == 2)  # before `share` can underflow
    settles = (changes > 0) | due

    def settled(mixture: _Mixture, own: Array, change: Array) -> _Mixture:
        """Only the series that need it, so that not even a rounding depends on the others."""
        return jax.tree.map(
            functools.partial(jnp.where, own), mixture.settled().redrawn(change, prior), mixture
        )

    def stretched(step: Step, volatility: Array | None) -> Step:
        if volatility is None:
            return step
        factor = grid.stretch(volatility) ** 2
        return Step(*step[:4], *(variance * factor for variance in step[4:]))

    @jax.checkpoint
    def advance(last: tuple[_Mixture, Array, Step], at: tuple) -> tuple[tuple, Array]:
        mixture, stride, (seen, settles, own, span, change, (date, volatility)) = last[0], last[1:], at
        mixture = when(settles, lambda mixture: settled(mixture, own, change), mixture)
        stride = when(seen & jnp.any(span != stride[0]), lambda _: (span, step_of(span, grid)), stride)
        filters = when(
            seen, lambda filters: filters.advance(stretched(stride[1], volatility), date), mixture.filters
        )
        return (mixture._replace(filters=filters), *stride), mixture.probabilities

    one = jnp.ones((len(prior), *spans.shape[1:]), spans.dtype)
    filters = _Filters(State.filled(0 * one), one, _PRIOR_REPORTS * one, 0 * one, one)
    first = _Mixture(filters, one, prior * one, 0 * one[0]), -one[0], Step(*[one] * 7)
    (last, *_), before = scan(
        advance, first, (_in_any(seen), _in_any(settles), settles, spans, changes, dates)
    )
    return last.settled(), before


def _smooth(
    last: Array, before: Array, changes: Array, measures: Floats, prior: Array
) -> tuple[tuple[Array, ...], Array]:
    """The moments at each date and the draws, given all dates (Kim's smoother)."""

    @jax.checkpoint
    def retreat(later: tuple[Array, Array, Array], at: tuple[Array, Array, Array]) -> tuple[tuple, tuple]:
        needed, before, change = at

        def back(later: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            gain = later[0] / _transition(before, change, prior)
            earlier = once(before * ((1 - change) * gain + change * _total(prior * gain)))
            found = earlier, _total(earlier, measures), later[2] + change * prior * gain
            return jax.tree.map(functools.partial(jnp.where, change > 0), found, later)

        return when(needed, back, later), tuple(later[1])

    end = last, _total(last, measures), 0 * last
    (*_, draws), moments = scan(retreat, end, (_in_any(changes), before, changes), reverse=True)
    return moments, draws


def _in_any(amounts: Array) -> Array:
    """The dates on which some series has any."""
    return jnp.sum(amounts, tuple(range(1, amounts.ndim))) != 0


def _transition(probabilities: Array, change: Array, prior: Array) -> Array:
    return (1 - change) * probabilities + change * prior + float(jnp.finfo(probabilities.dtype).tiny) ** 0.25


def _total(values: Array, weights: Floats | None = None) -> Array:
    """Over the grid. XLA vectorises a product of matrices, but not a sum along a first axis."""
    weights = np.ones(len(values)) if weights is None else weights
    return jnp.tensordot(weights.astype(values.dtype), values, 1, precision="highest")
