"""Taking a weekday reporting pattern out of daily counts."""

import jax.numpy as jnp
from jax import Array

from jaxtest.fitting.curves.nearby import at_places, moving_sums, order_from
from jaxtest.kernels.elementary import log
from jaxtest.runtime.loops import once, running_totals

_WEEKS = 8  # the pattern is read from this many weeks on each side, so it may drift


def remove_weekday_pattern(days: Array, positives: Array, negatives: Array) -> tuple[Array, Array]:
    """The counts, with their odds divided by their weekday's usual odds ratio.

    That is the Mantel-Haenszel ratio of the weekday against the seven days around it, so a week's pooled
    positivity stays as it was. It is read from other weeks only, and applied only as far as it predicts
    the series' own days. A series without a pattern is thus left almost alone.
    """
    week_positives, week_negatives = moving_sums([positives, negatives], days, 3, lambda apart: apart <= 3)
    share = _ratio(week_positives, week_positives + week_negatives)
    # A week cut short by the end of the series would pass a trend off as a pattern.
    tested = positives + negatives > 0
    first, last = (
        jnp.min(days, 0, where=tested, initial=jnp.inf),
        jnp.max(days, 0, where=tested, initial=-jnp.inf),
    )
    whole = (days >= first + 3) & (days <= last - 3)
    seen, due = whole * positives * (1 - share), whole * negatives * share

    usually_seen, usually_due = _other_weeks([seen, due], days)
    excess = (usually_seen + 1) / (usually_due + 1) - 1
    weighted = _ratio(due * excess, week_positives * (1 - share))
    trust = _ratio(jnp.sum(weighted * (seen - due), 0), jnp.sum(weighted * due * excess, 0))
    odds_ratio = 1 + jnp.clip(trust, 0, 1) * excess

    # Split between the two counts so as to keep the day's information.
    shrunk = jnp.exp(-share * once(log(odds_ratio)))
    return positives * shrunk, negatives * shrunk * odds_ratio


def _other_weeks(values: list[Array], days: Array) -> list[Array]:
    """Sums over each date's weekday in the weeks around it, on a clock that takes the weekdays in turn."""
    day = jnp.round(days - days[0])
    weekday = day - 7 * jnp.floor((day + 0.5) / 7)
    # A counting sort, as XLA's own is slow on a CPU.
    is_own = weekday[:, None] == jnp.arange(7).reshape(7, *[1] * (days.ndim - 1))
    so_far = running_totals(is_own.astype(jnp.int32))
    rank = jnp.sum(is_own * (so_far + jnp.cumsum(so_far[-1], 0) - so_far[-1]), 1, dtype=jnp.int32) - 1
    order = order_from(rank)
    clock, *values = (at_places(x, order) for x in (day + weekday * (day[-1] + 7 * _WEEKS + 1), *values))
    sums = moving_sums(values, clock, _WEEKS, lambda apart: (apart > 0) & (apart <= 7 * _WEEKS))
    return [at_places(each, rank) for each in sums]


def _ratio(top: Array, bottom: Array) -> Array:
    return jnp.where(bottom > 0, top, 0) / jnp.where(bottom > 0, bottom, 1)
