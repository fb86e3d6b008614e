"""One scale for constant and changing assumptions: the log odds of reading positive on a reference test.

The reference has the lowest error rates among the tested dates, and their mean bias. Between its error
rates, its chance p of reading positive gives a prevalence, and so the chance q under any date's assumptions:

    u = (p - fpr0) exp(bias - bias0)        v = 1 - p - fnr0
    q / (1 - q) = ((1 - fnr) u + fpr v) / (fnr u + (1 - fpr) v)

Beyond them no prevalence explains p, and the map from logit(p) to logit(q) goes on in a line that soon
becomes straight. It is the identity if the date's assumptions are the reference's, so a fit tends to that of
constant assumptions as their changes vanish. With a perfect reference, p is the prevalence.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.arrays import Values, namespace
from jaxtest.kernels.elementary import log
from jaxtest.kernels.positivity import Assumptions, Pair, corrected, readings, shares_at, within_reach

_LEAST_RATE = 1e-6  # of the reference's. Only a date without tests can have less, and 0 has no log odds


def reference_of(tests: Values, assumed: Assumptions, axis: int | None = 0) -> Assumptions:
    """The lowest FPR and FNR among the dates with tests, and the mean bias of all tests.

    The arrays may be NumPy's or JAX's, and the results have the shape of `tests`. Each series has its own
    reference if `axis` is that of the dates, and with None they all share one.
    """
    xp, tested = namespace(tests, *assumed), tests > 0
    total = xp.sum(xp.where(tested, tests, 0), axis, keepdims=True)
    bias = xp.sum(xp.where(tested, tests * assumed.bias, 0), axis, keepdims=True)
    fpr, fnr = (xp.min(xp.where(tested, rate, 1.0), axis, keepdims=True) for rate in assumed[1:3])
    found = bias / xp.where(total > 0, total, 1), fpr, fnr
    return Assumptions(*(xp.broadcast_to(xp.where(total > 0, x, 0.0), tests.shape) for x in found))


class Reading(NamedTuple):
    """The log odds of reading positive under a date's own assumptions, as a function of the path."""

    log_odds: Array
    slope: Array
    bend: Array
    """The second derivative."""
    inside: Array
    """1 far inside the reference's error rates. It falls to 0 at them, with a slope of 0."""


@jax.jit
def reading(path: Array, assumed: Assumptions, reference: Assumptions) -> Reading:
    """The map of this module's header. Its first two derivatives are continuous everywhere."""
    least = jnp.finfo(path.dtype).tiny ** 0.25  # added to every rate, so that each has log odds
    fpr0, fnr0 = (rate + least for rate in reference[1:3])
    fpr, fnr = (
        least + jnp.where(rate < _LEAST_RATE * floor, _LEAST_RATE * floor, rate)
        for rate, floor in zip(assumed[1:3], reference[1:3], strict=True)
    )
    lowest, highest = log(fpr0 / (1 - fpr0)), log((1 - fnr0) / fnr0)
    below, above = path < lowest, path > highest
    nearest = jnp.where(below, lowest, jnp.where(above, highest, path))

    positive, negative = shares_at(nearest)
    u = jnp.where(below, 0, jnp.maximum(positive - fpr0, 0))
    v = jnp.where(above, 0, jnp.maximum(negative - fnr0, 0))
    up, down = shares_at(within_reach(assumed.bias - reference.bias))
    top, bottom = readings(u * up, v * down, Assumptions(0.0, fpr, fnr))
    slope = up * down * (1 - fpr - fnr) * (1 - fpr0 - fnr0) * (positive / top) * (negative / bottom)
    # The odds are a Möbius function of the path's odds, whose bend over its slope has this closed form.
    of_top, of_bottom = readings((1 - fpr0) * up, -fnr0 * down, Assumptions(0.0, fpr, fnr))
    relative_bend = 1 - positive * (of_top / top + of_bottom / bottom)

    # Outside, the bend dies away so quickly that the slope changes by less than half.
    beyond, rate = path - nearest, jnp.sqrt(1 + 4 * relative_bend**2)
    side = jnp.where(below, -1, 1)
    lost = -jnp.expm1(-rate * side * beyond)
    gain = relative_bend / rate * side
    return Reading(
        log(top / bottom) + slope * (beyond + gain * (beyond - side * lost / rate)),
        slope * (1 + gain * lost),
        slope * relative_bend * (1 - lost),
        (u / positive * v / negative) ** 2,
    )


def at_reference(positive: Array, negative: Array, assumed: Assumptions, reference: Assumptions) -> Pair:
    """The reference's chances of reading so: the inverse of `reading`, between the error rates.

    Beyond them the shortfall is carried over as it is.
    """
    shortfall = jnp.minimum(positive - assumed.fpr, 0) - jnp.minimum(negative - assumed.fnr, 0)
    among_tested = corrected(positive, negative, assumed._replace(bias=assumed.bias - reference.bias))
    positive, negative = readings(*among_tested, reference)
    return positive + shortfall, negative - shortfall
