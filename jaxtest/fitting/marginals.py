"""The prevalence and a learned bias at each date, as functions of independent standard normal scores.

The first scores are those of the fit's own deviations. Then comes one for each uncertain assumption, which
all series and dates share. A draw puts random scores into these functions, and a limit is their quantile.
`offsets`, shaped (assumption, score), tabulates how far each assumption is from its mean at the `SCORES`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.curves.observations import shares
from jaxtest.fitting.estimate import Estimate, Interval, correct_interval
from jaxtest.fitting.people.bounds import People
from jaxtest.fitting.quantiles import quantile_scores
from jaxtest.kernels.positivity import Assumptions, corrected

SCORES = np.linspace(-6, 6, 1025)


class Effect(NamedTuple):
    """How some values change for each unit by which an uncertain assumption is below its mean, or above."""

    below: Any
    above: Any


def _moved(values: Any, effects: tuple[Effect, ...], offsets: Array, scores: Array) -> Any:
    for effect, table, score in zip(effects, offsets, scores[len(scores) - len(effects) :], strict=True):
        place = (score - SCORES[0]) / (SCORES[1] - SCORES[0])
        offset = jax.scipy.ndimage.map_coordinates(table, [place], order=1, mode="nearest")
        values = jax.tree.map(
            lambda value, below, above, by=offset: value + by * jnp.where(by < 0, below, above),
            values,
            *effect,
        )
    return values


class Ends(NamedTuple):
    """The prevalence at the centre, with each score in turn at -z, and then at z."""

    unclipped: list[Values]
    floor: list[Values]
    """How far below 0 that would lie if no test read positive."""


class Prevalence(NamedTuple):
    positivity: Any
    """The distribution of the log odds of reading positive, with `centre()`, and its `log_odds(score)`."""
    assumed: Assumptions
    """The assumptions at their means, with any bias that a survey shows."""
    bias_variance: Values = None
    """The variance of that bias, which takes the second score."""
    effects: tuple[Effect, ...] = ()
    """For each uncertain assumption, its effect on the log odds and on the assumptions."""
    people: People | None = None
    """Without replacement, the bounds and the whole numbers that the prevalence keeps to."""

    @property
    def scores(self) -> int:
        return 1 + (self.bias_variance is not None) + len(self.effects)

    def before_correction(self, offsets: Array, scores: Array) -> tuple[Array, Assumptions]:
        assumed = self.assumed
        if self.bias_variance is not None:
            assumed = assumed._replace(bias=assumed.bias + jnp.sqrt(self.bias_variance) * scores[1])
        log_odds, assumed = _moved(
            (self.positivity.log_odds(scores[0]), assumed), self.effects, offsets, scores
        )
        # Far in their tails, the two rates could leave a test that is no better than chance.
        return log_odds, assumed._replace(fnr=jnp.minimum(assumed.fnr, (1 - assumed.fpr) * (1 - 1e-12)))

    def unclipped(self, offsets: Array, scores: Array) -> Array:
        """The prevalence, continued in a straight line below 0 and above 1, so that it always has a slope."""
        log_odds, assumed = self.before_correction(offsets, scores)
        return _continued(*shares(log_odds), assumed)


def _continued(positive: Array, negative: Array, assumed: Assumptions) -> Array:
    bias, fpr, fnr, sampled = assumed
    sampled, ratio = 0 if sampled is None else sampled, jnp.exp(bias)
    below = jnp.minimum(positive - fpr, 0) * (sampled + (1 - sampled) / ratio)
    above = jnp.maximum(fnr - negative, 0) * (sampled + (1 - sampled) * ratio)
    return corrected(positive, negative, assumed)[0] + (below + above) / (1 - fpr - fnr)


class Bias(NamedTuple):
    mean: Values
    variance: Values
    effects: tuple[Effect, ...] = ()

    def at(self, offsets: Array, scores: Array) -> Array:
        return _moved(self.mean + jnp.sqrt(self.variance) * scores[0], self.effects, offsets, scores)


def estimate_prevalence(shared: tuple[Array, Array], marginal: Prevalence) -> Estimate:
    """The estimate at the assumptions' means, and the quantiles at the standard scores -`z` and `z`."""
    (offsets, z), centre = shared, marginal.positivity.centre()
    shape = marginal.scores, *centre.shape

    def limit(z: Array) -> tuple[Array, Assumptions]:
        return marginal.before_correction(
            offsets, quantile_scores(lambda at: marginal.unclipped(offsets, at), shape, z)
        )

    limits, assumed = jax.vmap(limit)(jnp.stack([-z, z]))
    at_centre, at_limits = (
        jax.tree.map(lambda part: part.point, correct_interval(Interval(x, x, x), at), is_leaf=_is_interval)
        for x, at in ((centre, marginal.assumed), (limits, assumed))
    )
    prevalence, *outside = (Interval(point, *ends) for point, ends in zip(at_centre, at_limits, strict=True))
    if marginal.people is not None:
        prevalence = Interval(
            marginal.people.held(prevalence.point), *map(marginal.people.rounded, prevalence[1:])
        )
    return Estimate(_reaching(prevalence), *outside)


def _is_interval(node: Any) -> bool:
    return isinstance(node, Interval)


def estimate_bias(shared: tuple[Array, Array], marginal: Bias) -> Interval:
    (offsets, z), shape = shared, (1 + len(marginal.effects), *marginal.mean.shape)

    def limit(z: Array) -> Array:
        return marginal.at(offsets, quantile_scores(lambda at: marginal.at(offsets, at), shape, z))

    return _reaching(Interval(marginal.mean, *jax.vmap(limit)(jnp.stack([-z, z]))))


def _reaching(interval: Interval) -> Interval:
    """Stretch the interval to hold the estimate, which a narrow interval of a skewed posterior can miss."""
    point, lower, upper = interval
    return Interval(point, jnp.minimum(lower, point), jnp.maximum(upper, point))


def prevalence_at_ends(shared: tuple[Array, Array], marginal: Prevalence) -> Ends:
    def at(scores: Array) -> tuple[Array, Array]:
        log_odds, assumed = marginal.before_correction(shared[0], scores)
        value = _continued(*shares(log_odds), assumed)
        if marginal.people is not None:
            value = jnp.where((held := marginal.people.held(value)) > 0, held, value)
        return value, -_continued(0 * value, 1 + 0 * value, assumed)

    axes = jnp.eye(marginal.scores)[..., None] * jnp.ones_like(marginal.assumed.fpr)
    return Ends(*map(list, jax.vmap(at)(shared[1] * jnp.concatenate([0 * axes[:1], -axes, axes]))))


def prevalence_at(offsets: Array, marginal: Prevalence, scores: Array) -> Array:
    """`scores` are shaped (date, score)."""
    log_odds, assumed = marginal.before_correction(offsets, scores.T)
    prevalence = corrected(*shares(log_odds), assumed)[0]
    return prevalence if marginal.people is None else marginal.people.rounded(prevalence)
