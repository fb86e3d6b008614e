"""The weeks of a series, counted from its first report, and a week's reports taken as one."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.fitting.curves.kalman import Expansion
from jaxtest.fitting.curves.prior import spans_of
from jaxtest.runtime.loops import in_one_piece, running_totals
from jaxtest.sorted_rows import WEEK

_ROUNDING = 0.01  # XLA divides by multiplying, so a whole number of weeks can come out just above itself


class Likelihood(NamedTuple):
    """The log-likelihood of each date near some path, under the current estimate of the overdispersion."""

    near: Expansion
    half_deviance: Array
    """The weighted half deviance at that path."""
    noisy: Array
    """The overdispersion's share of the report's variance."""


class Weeks(NamedTuple):
    """In the priors' unit of time, so that reports that are weekly or rarer each open a week."""

    spans: Array
    """The time since the date before."""
    opens: Array

    @staticmethod
    def of(times: Array, observed: Array | None = None) -> "Weeks":
        """A date that is not `observed` is in the week of the next that is, so it changes no other's."""
        observed = jnp.ones(times.shape, bool) if observed is None else observed
        first = jnp.min(times, 0, where=observed, initial=jnp.inf)
        week = jnp.where(observed, 1 + jnp.ceil((times - first) / WEEK - _ROUNDING), 0)
        week = running_totals(week, (~observed).astype(times.dtype), reverse=True)
        after_all = week == 0  # each of these dates is a week of its own
        return Weeks(spans_of(times), after_all | (spans_of(week) > 0))

    def totals(self, *values: Array) -> list[Array]:
        """Over each week, on the date that opens it. Other dates have 0."""
        goes_on = 1 - jnp.roll(self.opens, -1, 0).astype(self.spans.dtype)
        return [jnp.where(self.opens, x, 0) for x in running_totals(values, goes_on, reverse=True)]


@in_one_piece
def pooled(weeks: Weeks, data: Likelihood) -> tuple[Weeks, Likelihood]:
    """Sum each week's time and likelihood onto its first date, as if its reports shared one residual."""
    (near, half_deviance, noisy), spans = data, weeks.spans
    reported = (near.curvature > 0).astype(spans.dtype)
    since_report = running_totals(spans, 1 - jnp.roll(reported, 1, 0)) * reported
    spans, around, slope, curvature, half_deviance, noisy, reports = weeks.totals(
        spans,
        since_report * near.around,
        near.slope,
        near.curvature,
        half_deviance,
        near.curvature * noisy,
        reported,
    )
    span, precision = jax.tree.map(lambda x: jnp.where(x > 0, x, 1), (spans, curvature))
    half_deviance = jnp.where(reports > 1, slope**2 / (2 * precision), half_deviance)
    near = Expansion(around / span, slope, curvature)
    return weeks._replace(spans=spans), Likelihood(near, half_deviance, noisy / precision)
