"""Routine testing as a survey sees it: the prevalence that it shows, and the covariates of its bias.

People seek a test early and stay positive for weeks, so routine testing leads prevalence, and its bias is
higher during growth. Targeted testing may also exaggerate differences between places, and wider testing is
less targeted. Those two slopes compare places on the same date. They are not learned over time, because
positivity, testing and the bias all follow season and policy, so such a slope predicts nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.curves.kalman import Gaussian
from jaxtest.fitting.curves.observations import shares
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.kernels.positivity import Assumptions, corrected

COVARIATES = 4
_LAGS = np.array([7, 14, 21])  # days
_HALF_WEEK = 3.5


class Routine(NamedTuple):
    """Shaped (series, date), but for the days."""

    days: Values
    positivity: Gaussian
    """The log odds of reading positive, from `within_rates`."""
    assumed: Assumptions
    tests: Values
    population: Values | None
    present: Values
    """1 where the series is one of those that the survey is compared with, and 0 elsewhere."""

    def shares(self, bias: Values, shift: Values = 0.0) -> tuple[Array, Array]:
        """The infected and the uninfected, with these added to the assumed bias and to the positivity."""
        assumed = self.assumed._replace(bias=self.assumed.bias + bias)
        return corrected(*shares(self.positivity.mean + shift), assumed)

    def people(self) -> Array:
        """The weight of each series in a mean. Tests stand in for heads where there is no population."""
        return self.present * (self._weekly_tests() if self.population is None else self.population)

    def covariates(self, surveyed: Array) -> Array:
        """Growth; and growth, log odds and log tests per head, each less the mean of all series on that date.

        Growth is the rise in log odds from their mean at the lags: that of a fortnight, if it is steady.
        Before its first date a series is taken to have been level. The four lie along a last axis, and each
        has a mean of 0 over the people who are `surveyed`.
        """
        log_odds, people = jnp.log(jnp.divide(*self.shares(0.0))), self.people()[..., None]
        before = jax.vmap(lambda own: jnp.interp(self.days - _LAGS[:, None], self.days, own).mean(0))(
            log_odds
        )
        effort = 0 * log_odds if self.population is None else jnp.log(self._weekly_tests() / self.population)
        features = jnp.stack([log_odds - before, log_odds, effort], -1)
        covariates = jnp.concatenate([features[..., :1], features - weighted_mean(features, people, 0)], -1)
        return covariates - weighted_mean(covariates, people * surveyed[..., None], (0, 1))

    def _weekly_tests(self) -> Array:
        """In the week around each date. One without any has the series' mean, or else that of all series."""
        start, end = (jnp.searchsorted(self.days, self.days + side) for side in (-_HALF_WEEK, _HALF_WEEK))
        sums = jnp.cumulative_sum(jnp.stack([self.tests, self.tests > 0]), axis=-1, include_initial=True)
        tests, reports = sums[..., end] - sums[..., start]
        weekly, known = tests / jnp.maximum(reports, 1) * reports.max(1, keepdims=True), reports > 0
        usual = jnp.where(known.any(1), weighted_mean(weekly, known, 1), weighted_mean(weekly, known))
        return jnp.where(known, weekly, usual[:, None])


def weighted_mean(values: Array, weight: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """It is 0 where there is no weight."""
    total = jnp.sum(weight, axis)
    return jnp.sum(values * weight, axis) / jnp.where(total > 0, total, 1)


def within_rates(positivity: Positivity, assumed: Assumptions) -> Gaussian:
    """The log odds of reading positive, held a standard error inside the error rates.

    At an error rate the prevalence is 0 or 1 under any bias, and a survey could say nothing of it. A series
    whose fit has failed gets a finite value, which `Routine.present` must leave out.
    """
    sound = jnp.isfinite(positivity.median + positivity.variance)
    positivity = jax.tree.map(lambda values: jnp.where(sound, values, 0.1), positivity)
    lower, upper = positivity.log_odds(-2.0), positivity.log_odds(2.0)
    error = (shares(upper)[0] - shares(lower)[0]) / 4
    positive, negative = (
        jnp.maximum(share - rate, jnp.minimum(error, share / 2))
        for share, rate in zip(shares(positivity.centre()), (assumed.fpr, assumed.fnr), strict=True)
    )
    room = (1 - assumed.fpr - assumed.fnr) / (positive + negative)
    odds = (assumed.fpr + room * positive) / (assumed.fnr + room * negative)
    return Gaussian(jnp.log(odds), ((upper - lower) / 4) ** 2)
