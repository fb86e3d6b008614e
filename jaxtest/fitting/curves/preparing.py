"""From the counts and assumptions to what the solver takes.

While the assumptions hold still, the path is the log odds of reading positive, and its fit does not depend
on them. Where they change, the path is the log odds of infection, which does not jump with them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.curves.nearby import Nearby
from jaxtest.fitting.curves.observations import GaussianOfPrevalence, OfPositivity, OfPrevalence
from jaxtest.fitting.curves.prior import AMPLITUDE
from jaxtest.fitting.curves.weekdays import remove_weekday_pattern
from jaxtest.kernels.elementary import log
from jaxtest.kernels.gaussian import gaussian_moments
from jaxtest.kernels.positivity import Assumptions, apparent, corrected
from jaxtest.sorted_rows import WEEK

_ROUNDING_VARIANCE = 1 / 12  # even in a census, a whole count of infected scatters about a smooth path


class Series(NamedTuple):
    """With a value per date. A date without tests, like padding, has no counts."""

    days: Values
    unit: Values
    """The days in the priors' unit of time: 1, but more for reports rarer than weekly."""
    counts: Any
    """Any kind of `Observations`."""
    information: Values
    """The binomial variance of the positives in a typical report near the date, or 0 without tests."""
    exposure: Values
    """The share of the noise that reaches the counts. Noise is in who gets tested, so a census has none."""
    centre: Values
    """The prior mean of the path."""
    amplitude: Values
    """Its prior standard deviation, the same at all dates."""
    start: Values
    pattern: Values = None
    """Without replacement: the log odds ratio of the weekday, which was taken out of the counts."""

    @property
    def observed(self) -> Values:
        return self.counts.positives + self.counts.negatives > 0

    def weighted(self, weight: Values) -> "Series":
        """With each date's counts, and so its information, multiplied."""
        positives, negatives = self.counts.positives * weight, self.counts.negatives * weight
        counts = self.counts._replace(positives=positives, negatives=negatives)
        return self._replace(counts=counts, information=self.information * weight)


def prepare(
    days: Array, positives: Array, negatives: Array, assumed: Assumptions | None, gaussian: bool = False
) -> Series:
    """With assumptions, which have a value per date, the path is of infection. With None, of positivity."""
    nearby = Nearby.of(days, positives + negatives > 0)
    explained, worth = (1.0, 1.0) if assumed is None else _implied(positives, negatives, assumed, nearby)

    # A weekday pattern that the assumptions explain is theirs to correct, so it stays in the counts.
    counts = positives * worth / explained, negatives * worth
    positives, negatives = (
        jnp.where(nearby.cadence < WEEK, without, given)
        for without, given in zip(remove_weekday_pattern(days, *counts), counts, strict=True)
    )
    finite = assumed is not None and assumed.sampled is not None
    pattern = _log_ratio(negatives, counts[1]) - _log_ratio(positives, counts[0]) if finite else None
    positives *= explained

    near_positives, near_negatives, near_reports = nearby.totals(positives, negatives, nearby.observed)
    typical = near_positives / near_reports, near_negatives / near_reports
    each = jnp.ones_like(positives)
    series = Series(
        days=days,
        unit=each * jnp.maximum(nearby.cadence / WEEK, 1),
        counts=OfPositivity(positives, negatives),
        information=nearby.observed * typical[0] * typical[1] / (typical[0] + typical[1]),
        exposure=each,
        centre=each * _log_odds(positives.sum(0), negatives.sum(0)),
        amplitude=each * AMPLITUDE,
        start=_log_odds(positives + typical[0], negatives + typical[1]),
        pattern=pattern,
    )
    if assumed is None:
        return series
    return _of_infection(series, GaussianOfPrevalence if gaussian else OfPrevalence, assumed, nearby)


def _log_odds(positives: Array, negatives: Array) -> Array:
    return log((positives + 0.5) / (negatives + 0.5))


def _log_ratio(one: Array, other: Array) -> Array:
    """It is 0 where both are."""
    return log(jnp.where(other > 0, one, 1) / jnp.where(other > 0, other, 1))


def _implied(positives: Array, negatives: Array, assumed: Assumptions, nearby: Nearby) -> tuple[Array, Array]:
    """What each date's assumptions imply at the prevalence of the dates around it.

    That is its odds of reading positive over theirs, and what each of its tests is worth in tests
    with replacement.
    """
    tests, (values, structure) = positives + negatives, jax.tree.flatten(assumed)
    near_tests, near_positives, *weighted = nearby.totals(tests, positives, *(tests * x for x in values))
    usual = jax.tree.unflatten(structure, [total / near_tests for total in weighted])
    local, least = (near_positives + 0.5) / (near_tests + 1), 0.5 / near_tests

    prevalence = corrected(local, 1 - local, usual)
    positive, negative = apparent(*prevalence, assumed)
    usual_positive, usual_negative = apparent(*prevalence, usual)
    odds_ratio = (positive + least) / (negative + least) * (usual_negative + least) / (usual_positive + least)
    variance = gaussian_moments(tests, prevalence[0], assumed)[1]
    return odds_ratio, (tests * positive * negative + _ROUNDING_VARIANCE) / (variance + _ROUNDING_VARIANCE)


def _of_infection(series: Series, kind: type[OfPrevalence], assumed: Assumptions, nearby: Nearby) -> Series:
    positives, negatives = series.counts
    tests = positives + negatives
    near_tests, near_positives, near_negatives, false_positives, false_negatives = nearby.totals(
        tests, positives, negatives, tests * assumed.fpr, tests * assumed.fnr
    )

    def attainable(error_rate: Array, seen: Array, false: Array) -> tuple[Array, Array, Array]:
        """An error rate that the counts around allow, their share, and its standard error.

        No prevalence explains counts clearly below the error rate. Left so, they would pass for noise
        and blur the whole series. The fit uses a rate they allow; the correction uses the assumed one.
        """
        excess, error = (seen - false) / near_tests, jnp.sqrt(false + 1) / near_tests
        highest = seen + 2 + 2 * jnp.sqrt(seen + 1)  # the mean that is two standard errors above the count
        allowed = error_rate + jnp.minimum(highest - false, 0) / near_tests
        return jnp.where(allowed < 0, 0, allowed), error_rate + excess, error

    fpr, local, low_error = attainable(assumed.fpr, near_positives, false_positives)
    fnr, _, high_error = attainable(assumed.fnr, near_negatives, false_negatives)
    assumed, local = assumed._replace(fpr=fpr, fnr=fnr), jnp.clip(local, 0, 1)
    # The search starts at the corrected positivity local, a margin inside what the error rates allow.
    infected, uninfected = corrected(
        jnp.maximum(local, fpr + low_error / 2), jnp.maximum(1 - local, fnr + high_error / 2), assumed
    )
    return series._replace(
        counts=kind(positives, negatives, assumed, local),
        exposure=series.exposure if assumed.sampled is None else 1 - assumed.sampled,
        centre=jnp.full_like(tests, log(jnp.sum(tests * infected, 0) / jnp.sum(tests * uninfected, 0))),
        start=log(infected / uninfected),
    )
