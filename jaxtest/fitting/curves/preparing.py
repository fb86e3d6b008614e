"""From the counts and assumptions to what the solver takes.

The path is the log odds of reading positive on a reference test (`reference.py`), so it does not jump where
the assumptions change. While they hold still, it is the positivity itself, and its fit does not depend on
them. Without replacement, and under the Gaussian approximation, the reference is a perfect test.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.curves.nearby import Nearby
from jaxtest.fitting.curves.observations import (
    GaussianOfPrevalence,
    OfPositivity,
    OfPrevalence,
    OfReference,
    shares,
)
from jaxtest.fitting.curves.prior import AMPLITUDE, Hyperparameters
from jaxtest.fitting.curves.reference import at_reference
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
    volatility: Values = None
    """In a joint model: a factor on the shocks of a path that only departs from shared curves."""

    @property
    def observed(self) -> Values:
        return self.counts.positives + self.counts.negatives > 0

    def scaled(self, hyperparameters: Hyperparameters) -> Hyperparameters:
        if self.volatility is None:
            return hyperparameters
        return hyperparameters._replace(size=hyperparameters.size * hyperparameters.stretch(self.volatility))

    def weighted(self, weight: Values) -> "Series":
        """With each date's counts, and so its information, multiplied."""
        positives, negatives = self.counts.positives * weight, self.counts.negatives * weight
        counts = self.counts._replace(positives=positives, negatives=negatives)
        return self._replace(counts=counts, information=self.information * weight)


def prepare(
    days: Array,
    positives: Array,
    negatives: Array,
    assumed: Assumptions | None,
    reference: Assumptions | None = None,
    gaussian: bool = False,
) -> Series:
    """All arrays are shaped (date, *series), and so are those in `assumed` and `reference`.

    Args:
        assumed: Each date's assumptions. None is the quick way to say that they are the reference's.
        reference: From `reference_of`. None is a perfect test, which makes the path that of infection. That
            is also taken without replacement and under the Gaussian approximation, whatever is given.
        gaussian: Whether the Gaussian approximation takes the place of the binomial likelihood.
    """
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
    if reference is not None and not (gaussian or finite):
        return _of_reference(series, assumed, reference, nearby)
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


class _Allowed(NamedTuple):
    """What the counts around each date allow."""

    assumed: Assumptions
    """With error rates that are lowered where the counts are clearly below them.

    No prevalence explains such counts. Left so, they would pass for overdispersion and blur the whole series.
    The fit uses a rate that they allow, and the correction uses the assumed one.
    """
    positivity: Array
    """Theirs, as it would read under the date's own FPR."""
    margins: tuple[Array, Array]
    """Half a standard error of the shares of false positives and of false negatives."""


def _allowed(counts: OfPositivity, assumed: Assumptions, floor: Assumptions, nearby: Nearby) -> _Allowed:
    """No rate is lowered past that of `floor`, below which the path itself can go."""
    tests = counts.positives + counts.negatives
    near_tests, near_positives, near_negatives, false_positives, false_negatives = nearby.totals(
        tests, *counts, tests * assumed.fpr, tests * assumed.fnr
    )

    def attainable(rate: Array, least: Array, seen: Array, false: Array) -> Array:
        highest = seen + 2 + 2 * jnp.sqrt(seen + 1)  # the mean that is two standard errors above the count
        return _lowered(rate, rate + (highest - false) / near_tests, least)

    fpr = attainable(assumed.fpr, floor.fpr, near_positives, false_positives)
    fnr = attainable(assumed.fnr, floor.fnr, near_negatives, false_negatives)
    positivity = jnp.clip(assumed.fpr + (near_positives - false_positives) / near_tests, 0, 1)
    low, high = (jnp.sqrt(false + 1) / near_tests / 2 for false in (false_positives, false_negatives))
    return _Allowed(assumed._replace(fpr=fpr, fnr=fnr), positivity, (low, high))


def _lowered(rate: Array, ceiling: Array, floor: Array) -> Array:
    """To the ceiling, but not below the floor. A rate that is not lowered keeps its whole derivative."""
    return jnp.where((ceiling >= rate) | (rate < floor), rate, jnp.where(ceiling < floor, floor, ceiling))


def _of_reference(series: Series, assumed: Assumptions, reference: Assumptions, nearby: Nearby) -> Series:
    """The series' start and centre are moved from each date's own scale to the reference's."""
    assumed, local, (low, high) = _allowed(series.counts, assumed, reference, nearby)
    positive, negative = shares(series.start)
    # The search starts a margin inside the error rates, since the likelihood is flat at them.
    inside = assumed._replace(
        fpr=_lowered(assumed.fpr, positive - low, reference.fpr),
        fnr=_lowered(assumed.fnr, negative - high, reference.fnr),
    )
    moved, tests = at_reference(positive, negative, inside, reference), sum(series.counts)

    def pooled(positive: Array, negative: Array) -> Array:
        return log(jnp.sum(tests * positive, 0) / jnp.sum(tests * negative, 0))

    return series._replace(
        counts=OfReference(series.counts.positives, series.counts.negatives, assumed, local, reference),
        centre=series.centre + pooled(*moved) - pooled(positive, negative),
        start=log(moved[0] / moved[1]),
    )


def _of_infection(series: Series, kind: type[OfPrevalence], assumed: Assumptions, nearby: Nearby) -> Series:
    positives, negatives = series.counts
    tests = positives + negatives
    assumed, local, (low, high) = _allowed(series.counts, assumed, Assumptions(0.0, 0.0, 0.0), nearby)
    # The search starts at the corrected positivity nearby, a margin inside what the error rates allow.
    infected, uninfected = corrected(
        jnp.maximum(local, assumed.fpr + low), jnp.maximum(1 - local, assumed.fnr + high), assumed
    )
    return series._replace(
        counts=kind(positives, negatives, assumed, local),
        exposure=series.exposure if assumed.sampled is None else 1 - assumed.sampled,
        centre=jnp.full_like(tests, log(jnp.sum(tests * infected, 0) / jnp.sum(tests * uninfected, 0))),
        start=log(infected / uninfected),
    )
