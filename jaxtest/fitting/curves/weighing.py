"""Weighing the settings of a path by the counts.

Each week the settings are drawn afresh with a small chance. A filter runs for each point of their grid, side
by side, and takes in the others' beliefs as far as it may just have been drawn (the interacting multiple
models of Blom and Bar-Shalom). Every peak of the evidence is thus weighed, and a few days of sudden growth
can outweigh months of calm. Arrays have the grid on their first axis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Floats
from jaxtest.fitting.curves.kalman import Belief
from jaxtest.fitting.curves.prior import Settings, Step, step_of
from jaxtest.fitting.curves.settings import GRID, Weighed, along_grid, measures_of
from jaxtest.fitting.curves.weeks import Likelihood, Weeks
from jaxtest.runtime.loops import once, scan, when
from jaxtest.sorted_rows import WEEK

CHANGES_PER_DAY = 1e-4 / WEEK
_SURE_OF_NOISE = 6.0  # the reports that the given noise counts for


class _Filters(NamedTuple):
    beliefs: Belief
    louder: Array
    """Its own estimate of the noise's variance, over the one given. Smoother settings need more noise."""
    reports: Array
    """The number that this estimate rests on."""
    fit: Array
    share: Array
    """The evidence of the dates since the chances were last settled is e^fit times the root of this."""

    def seeing(self, step: Step, data: Likelihood) -> "_Filters":
        (near, misfit, noisy), forecast = data, once(self.beliefs.moved(step))
        weight = 1 / (1 + noisy * (self.louder - 1))
        date = near._replace(slope=weight * near.slope, curvature=weight * near.curvature)
        fit, share = once(forecast.fit(date) - weight * misfit), weight * forecast.shrink(date)

        telling = share * noisy * self.louder
        reports = self.reports + telling**2
        louder = self.louder * (1 + telling * (jnp.maximum(-2 * fit, 0) - 1) / reports)
        return _Filters(forecast.seeing(date), louder, reports, self.fit + fit, self.share * share)


class _Mixture(NamedTuple):
    filters: _Filters
    chances: Array
    """As they were last settled."""
    foreseen: Array
    """The same after the settings have had their chance to change."""
    log_evidence: Array

    def settled(self) -> "_Mixture":
        filters = self.filters
        best = jax.lax.stop_gradient(filters.fit.max(0))
        joint = once(self.foreseen * jnp.sqrt(filters.share) * jnp.exp(filters.fit - best))
        filters = filters._replace(fit=jnp.zeros_like(joint), share=jnp.ones_like(joint))
        chances = joint / (whole := _total(joint))
        return _Mixture(filters, chances, chances, self.log_evidence + best + jnp.log(whole))

    def redrawn(self, change: Array, prior: Array) -> "_Mixture":
        """Each filter is replaced by the mixture of all, as far as its settings are new."""
        (beliefs, louder, *_), chances = self.filters, self.chances
        foreseen = _foreseen(chances, change, prior)
        new = change * prior / foreseen
        level, growth = (_total(chances * own) - own for own in beliefs[:2])
        covariance = (
            own + new * (_total(chances * (own + gap)) - own + (1 - new) * gap)
            for own, gap in zip(beliefs[2:], (level**2, level * growth, growth**2), strict=True)
        )
        beliefs = Belief(beliefs.level + new * level, beliefs.growth + new * growth, *covariance)
        filters = self.filters._replace(
            beliefs=beliefs, louder=louder + new * (_total(chances * louder) - louder)
        )
        return self._replace(filters=filters, foreseen=foreseen)


def weigh(weeks: Weeks, data: Likelihood, prior: Array) -> Weighed:
    """`prior` has a chance for each point of the grid."""
    spans = weeks.spans
    changes = 1 - 1 / (1 + CHANGES_PER_DAY * weeks.totals(spans)[0])
    last, before = _filter(spans, changes, data, prior)
    moments, draws = _hindsight(last.chances, before, changes, prior)
    return Weighed(moments, draws, last.log_evidence, _total(last.chances * last.filters.louder))


def _filter(spans: Array, changes: Array, data: Likelihood, prior: Array) -> tuple[_Mixture, Array]:
    """The mixture after the last date, and the chances before each date on which the settings may change."""
    grid = Settings(*(along_grid(values, spans[0]) for values in GRID))
    # Most of the work is left out on the dates where no series needs it.
    seen = _in_any(spans + data.near.curvature)
    settles = _in_any(changes) | seen & (jnp.cumsum(seen) % WEEK == 2)  # before `share` can underflow

    @jax.checkpoint
    def advance(last: tuple[_Mixture, Array, Step], at: tuple) -> tuple[tuple, Array]:
        mixture, stride, (seen, settles, span, change, date) = last[0], last[1:], at
        mixture = when(settles, lambda mixture: mixture.settled().redrawn(change, prior), mixture)
        stride = when(seen & jnp.any(span != stride[0]), lambda _: (span, step_of(span, grid)), stride)
        filters = when(seen, lambda filters: filters.seeing(stride[1], date), mixture.filters)
        return (mixture._replace(filters=filters), *stride), mixture.chances

    one = jnp.ones((len(prior), *spans.shape[1:]), spans.dtype)
    filters = _Filters(Belief(*[0 * one] * 5), one, _SURE_OF_NOISE * one, 0 * one, one)
    first = _Mixture(filters, one, prior * one, 0 * one[0]), -one[0], Step(*[one] * 7)
    (last, *_), before = scan(advance, first, (seen, settles, spans, changes, data))
    return last.settled(), before


def _hindsight(last: Array, before: Array, changes: Array, prior: Array) -> tuple[tuple[Array, ...], Array]:
    """The moments at each date and the draws, given all dates (Kim's smoother)."""

    @jax.checkpoint
    def retreat(later: tuple[Array, Array, Array], at: tuple[Array, Array, Array]) -> tuple[tuple, tuple]:
        needed, before, change = at

        def back(later: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            gain = later[0] / _foreseen(before, change, prior)
            earlier = once(before * ((1 - change) * gain + change * _total(prior * gain)))
            earlier = jnp.where(change > 0, earlier, later[0])
            return earlier, _total(earlier, measures_of(GRID)), later[2] + change * prior * gain

        return when(needed, back, later), tuple(later[1])

    end = last, _total(last, measures_of(GRID)), 0 * last
    (*_, draws), moments = scan(retreat, end, (_in_any(changes), before, changes), reverse=True)
    return moments, draws


def _in_any(amounts: Array) -> Array:
    """The dates on which some series has any."""
    return jnp.sum(amounts, tuple(range(1, amounts.ndim))) != 0


def _foreseen(chances: Array, change: Array, prior: Array) -> Array:
    return (1 - change) * chances + change * prior + float(jnp.finfo(chances.dtype).tiny) ** 0.25


def _total(values: Array, weights: Floats | None = None) -> Array:
    """Over the grid. XLA vectorises a product of matrices, but not a sum along a first axis."""
    weights = np.ones(len(values)) if weights is None else weights
    return jnp.tensordot(weights.astype(values.dtype), values, 1, precision="highest")
