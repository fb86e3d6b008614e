"""The bias of routine testing, learned from a random survey.

    bias of a series = level + its label's level + swing * (drift + its label's drift) + flutter
                       + slopes . covariates

A row of the survey counts the positives in a sample of one label's people, whose prevalence is the mean of
its series' by head. Beyond sampling error, it has an error of its own and one that all rows of its date
share, since those who answer early and late in a round differ. Neither is a change in the bias.

The bias enters no routine count, and is free to follow any lasting gap between the two sources. So the survey
informs the bias alone, and the routine curves' variance counts among its noise. The coefficients are a block
as in `block.py`, with the labels as its series, and are found by Fisher scoring.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Integers, Values
from jaxtest.fitting.curves.kalman import Gaussian
from jaxtest.fitting.curves.observations import elementwise_derivative, shares
from jaxtest.fitting.joint.basis import Clock, Drift
from jaxtest.fitting.joint.block import Coefficients, Curves, Likelihood, Tiers, quadratic, solve_block, times
from jaxtest.fitting.joint.routine import COVARIATES, Routine, weighted_mean
from jaxtest.fitting.joint.variances import Hyperprior, LogNormal
from jaxtest.kernels.binomial import half_deviance
from jaxtest.kernels.positivity import Assumptions, apparent
from jaxtest.sorted_rows import WEEK

# Sizes are in log odds. All these were chosen on the ONS and REACT-1 surveys of England.
_COMMON = Drift(size=LogNormal(0.15, 1.0), timescale=LogNormal(60.0, 0.3), roughnesses=(0.0,))
_OWN = _COMMON._replace(size=LogNormal(0.1, 1.0))
_LEVEL, _LEVELS = LogNormal(3.0, 0.0), LogNormal(0.05, 1.0)
_GROWTH, _CONTRASTS = LogNormal(0.2, 0.3), LogNormal(0.1, 1.0)
_OF_ROWS, _OF_DATES = LogNormal(0.03, 1.0), 0.03  # the survey's two errors
_OF_WEEKS = 0.05  # the bias's own flutter from week to week
_WEEKS_PER_COSINE = 5
# A cluster or a few false positives move the bias far where infection is rare, so the drifts swing by up to
# e times as much there, and as little where it is common. Such dates say less about the level.
_RARITY = 2.0  # the log odds over which that happens

_ROUNDS, _UPDATES = 10, 1
_LONGEST_STEP = 2.0  # in log odds, towards one row of the survey
_LOT, _MOST_WEEKS, _MOST_COVARIANCES = 4, 256, 5e6
_SERIES_AT_ONCE = 32


class Samples(NamedTuple):
    """The survey's counts, shaped (label, date)."""

    positives: Values
    negatives: Values
    assumed: Assumptions

    def expanded(self, log_odds: Array) -> tuple[Array, Array, Array]:
        """The gradient and information of each row in the log odds of infection, and its half deviance."""
        positives, negatives, assumed = self
        chances = jax.jvp(lambda at: apparent(*shares(at), assumed), (log_odds,), (jnp.ones_like(log_odds),))
        (positive, negative), (rise, _) = chances
        gradient = (positives / positive - negatives / negative) * rise
        information = (positives + negatives) * rise**2 / (positive * negative)
        information = jnp.maximum(information, jnp.abs(gradient) / _LONGEST_STEP)
        return gradient, information, half_deviance(positives, negatives, positive, negative)


class BiasLayout(NamedTuple):
    """The columns are cosines for the level, drifts and flutter, the covariates, and cosines for errors."""

    labels: Values
    """Of each series."""
    of_drifts: Values
    of_weeks: Values
    tiers: Tiers

    @staticmethod
    def of(clock: Clock, labels: Integers, count: int) -> "BiasLayout":
        """For `count` labels."""
        weeks = min(clock.resolving(WEEK), _MOST_WEEKS, math.isqrt(int(_MOST_COVARIANCES / count)))
        slow = _LOT * math.ceil(weeks / _WEEKS_PER_COSINE / _LOT)
        own = Hyperprior.flat(1, _LEVELS), clock.drift(slow - 1, _OWN)
        common = (
            Hyperprior.flat(1, _LEVEL),
            clock.drift(slow - 1, _COMMON),
            _white(weeks, _OF_WEEKS),
            Hyperprior.flat(1, _GROWTH),
            Hyperprior.flat(COVARIATES - 1, _CONTRASTS),
            _white(weeks, _OF_DATES),
        )
        tiers = Tiers(
            private=(Hyperprior.flat(0, _LEVEL),),
            local=Curves(np.arange(count), own, 0, count),
            common=(Curves(np.ones((count, 1)), common, 0, 1),),
            cell=np.arange(count),
        )
        return BiasLayout(labels, clock.cosines(slow), clock.cosines(weeks), tiers)


def _white(cosines: int, size: float) -> Hyperprior:
    """For white noise of a known standard deviation."""
    return Hyperprior.flat(cosines, LogNormal(size * math.sqrt(2 / cosines), 0.0))


class BiasDesign(NamedTuple):
    """The columns that make up the bias. They are the first of the block's."""

    labels: Values
    curves: Values
    """Shaped (label, date, column)."""
    covariates: Values
    """Shaped (series, date, column)."""

    def times(self, coefficients: Array) -> Array:
        """The bias of each series and date, at these coefficients for each label."""
        own, rest = jnp.split(coefficients, [self.curves.shape[-1]], 1)
        return times(self.curves, own)[self.labels] + times(self.covariates, rest[self.labels, :COVARIATES])

    def variance(self, covariance: Array) -> Array:
        def of_series(series: tuple[Array, Array]) -> Array:
            label, covariates = series
            return _variance(jnp.concatenate([self.curves[label], covariates], -1), covariance[label])

        return jax.lax.map(of_series, (self.labels, self.covariates), batch_size=_SERIES_AT_ONCE)


class SurveyedBias(NamedTuple):
    """What the survey adds to the assumed bias."""

    of_series: Gaussian
    of_labels: Gaussian
    """The mean over each label's series, weighted by their infected."""
    coefficients: Coefficients
    design: BiasDesign
    log_evidence: Values
    """Of the survey's counts, less their saturated log-likelihood."""


class _Expected(NamedTuple):
    """What routine testing says of each label and date, at some bias."""

    log_odds: Array
    variance: Array
    slope: Array
    """How far those log odds fall for each unit of the bias."""
    covariates: Array
    """The mean of the series', weighted by their part in that slope."""


def learn_bias(routine: Routine, samples: Samples, layout: BiasLayout) -> SurveyedBias:
    (labels, of_drifts, of_weeks, tiers), people = layout, routine.people()

    def total(values: Array) -> Array:
        return jax.ops.segment_sum(values, labels, tiers.local.count)

    counted = (samples.positives + samples.negatives > 0) & (total(people) > 0)
    samples = Samples(samples.positives * counted, samples.negatives * counted, samples.assumed)
    covariates = routine.covariates(counted[labels])

    def expected(bias: Array) -> _Expected:
        infected, uninfected = (total(people * share) + 1e-30 for share in routine.shares(bias))
        weight = people * (1 / infected + 1 / uninfected)[labels]
        fall = -weight * elementwise_derivative(lambda at: routine.shares(at)[0])(bias)
        rise = weight * elementwise_derivative(lambda at: routine.shares(bias, at)[0])(0 * bias)
        slope = total(fall)
        means = total(fall[..., None] * covariates) / jnp.where(slope > 0, slope, 1)[..., None]
        return _Expected(
            jnp.log(infected / uninfected), total(rise**2 * routine.positivity.variance), slope, means
        )

    shown = expected(0 * people).log_odds
    rarity = jnp.tanh((weighted_mean(shown, counted * (samples.positives + 0.5)) - shown) / _RARITY)
    drifts = (jnp.exp(rarity)[..., None] * of_drifts).at[..., 0].set(1)
    weekly = jnp.broadcast_to(of_weeks, (len(drifts), *of_weeks.shape))
    design = BiasDesign(labels, jnp.concatenate([drifts, weekly], -1), covariates)

    def step(last: tuple[Array, tuple, Array], _: None) -> tuple[tuple, tuple]:
        mean, variances, noise = last
        log_odds, of_routine, slope, means = expected(design.times(mean))
        of_bias = jnp.concatenate([design.curves, means], -1)
        rows = jnp.concatenate([of_bias, weekly], -1)
        errors = mean[:, of_bias.shape[-1] :] @ of_weeks.T
        gradient, information, deviance = samples.expanded(log_odds - slope * errors)
        weight = 1 / (1 + information * (noise + of_routine))
        precision = weight * information * slope**2
        response = precision * times(rows, mean) - weight * gradient * slope
        data = Likelihood(times(rows.mT, response), (rows * precision[..., None]).mT @ rows)
        posterior, log_evidence, variances = solve_block(tiers, data, variances, _UPDATES)
        log_evidence += jnp.sum(jnp.log(weight) / 2 - weight * deviance) - data.at(mean).sum()

        # The variance of the rows' own errors is updated as the others are.
        effects = noise * (response - precision * times(rows, posterior.mean))
        freedom = noise * precision * (1 - precision * quadratic(rows, posterior.covariance))
        (noise,) = Hyperprior.flat(1, _OF_ROWS).updated(jnp.sum(effects**2)[None], freedom.sum()[None])
        return (posterior.mean, variances, noise), (of_bias, posterior, log_evidence)

    tests = samples.positives + samples.negatives
    due = jnp.divide(*(jnp.sum(tests * share) + 0.5 for share in shares(shown)))
    level = jnp.log(due * (samples.negatives.sum() + 0.5) / (samples.positives.sum() + 0.5))
    start = jnp.zeros((tiers.local.count, tiers.width)).at[:, 0].set(level)
    steps = jax.lax.scan(step, (start, tiers.first_variances(), _OF_ROWS.median**2), length=_ROUNDS)[1]
    rows, posterior, log_evidence = jax.tree.map(lambda values: values[-1], steps)
    of_series = Gaussian(design.times(posterior.mean), design.variance(posterior.covariance))
    of_labels = Gaussian(
        times(rows, posterior.mean[:, : rows.shape[-1]]), _variance(rows, posterior.covariance)
    )
    return SurveyedBias(of_series, of_labels, posterior, design, log_evidence)


def _variance(rows: Array, covariance: Array) -> Array:
    """For rows of the first columns alone."""
    return quadratic(rows, covariance[..., : rows.shape[-1], : rows.shape[-1]])
