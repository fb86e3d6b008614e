"""What the counts say of an error rate: no share of results can be below the rate of such errors.

A fitted share q of n weighted tests that is below a rate r costs the binomial divergence

    n KL(q, r) = n (q log(q / r) + (1 - q) log((1 - q) / (1 - r)))

and one above it costs nothing, since some prevalence explains it. Minus the sum over the dates is the profile
log-likelihood of the rate. The share is of positives for the FPR, and of negatives for the FNR.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logit, ndtr

from jaxtest.arrays import Values
from jaxtest.fitting.curves.observations import shares
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.kernels.binomial import half_deviance
from jaxtest.kernels.positivity import Assumptions

# For a half-normal z, the mean of z^2 is 2.37 times that of 1 - exp(-z^2). Skewed counts need more:
# this was tuned on 200 simulated series at the FPR, with 0.6 to 3,000 false positives each.
_ALLOWANCE = 3.5
_FAULTY = 1e-6  # the prior probability that the counts are wrong, and say nothing of the rate
_LEAST_SHARE = 1e-12
_NODES, _PASSES, _FINER = 96, 4, 16  # of the quadrature over a rate


def divergence(tests: Array, share: Array, rest: Array, rate: Array) -> Array:
    """n KL(share, rate) where the share is below the rate, and 0 elsewhere. `rest` is one less the share."""
    short = (share < rate) & (tests > 0)
    share, rest, rate = (jnp.where(short, x, 0.5) for x in (share, rest, rate))
    return jnp.where(short, tests, 0) * half_deviance(share, rest, rate, 1 - rate)


def contradiction(tests: Array, log_odds: Array, assumed: Assumptions) -> Array:
    """The log-likelihood that each date loses if its fitted positivity must keep to the error rates."""
    positive, negative = shares(log_odds)
    return divergence(tests, positive, negative, assumed.fpr) + divergence(
        tests, negative, positive, assumed.fnr
    )


class Shares(NamedTuple):
    """A fit's share of positives, or of negatives, with a value per date."""

    log_odds: Values
    tests: Values
    """After weighting for overdispersion and outliers. A date with 0 has no effect."""
    residual: Values
    """The weighted count, less the fitted one."""
    leverage: Values

    def mirrored(self) -> "Shares":
        """The shares of the other result."""
        return self._replace(log_odds=-self.log_odds, residual=-self.residual)


def fitted_shares(path: Positivity, gradient: Array, curvature: Array) -> Shares:
    """The shares of positives, from the derivatives of each date's log-likelihood at the path's median."""
    log_odds, slope = jax.jvp(path.reading, (path.median,), (jnp.ones_like(path.median),))
    positive, negative = shares(log_odds)
    tests = curvature / (slope**2 * positive * negative)
    found = Shares(log_odds, tests, gradient / slope, jnp.minimum(curvature * path.variance, 1))
    sound = (curvature > 0) & jnp.isfinite(sum(found))
    return Shares(*(jnp.where(sound, x, 0) for x in found))


def log_likelihood(log_odds: Array, fitted: Shares) -> Array:
    """The profile log-likelihood of one rate, given as log odds, made safe against chance and a faulty row.

    It is minus the smaller of two measures of the cost, and at most 0. The first is the divergence, less what
    sampling error alone gives it: a date that is truly at the rate and fitted z standard errors below costs
    leverage * z^2 / 2. The second is the counts' own log-likelihood ratio, without its largest term. So a
    date whose curve is low only because of another's counts is no evidence.
    """
    cost = divergence(fitted.tests, *shares(fitted.log_odds), shares(log_odds)[0])
    usual = jnp.maximum(fitted.leverage / 2, _LEAST_SHARE)
    beyond_chance = jnp.sum(cost + _ALLOWANCE * usual * jnp.expm1(-cost / usual))
    ratios = cost - fitted.residual * jnp.maximum(log_odds - fitted.log_odds, 0)
    return -jnp.maximum(jnp.minimum(beyond_chance, ratios.sum() - ratios.max()), 0)


class Updated(NamedTuple):
    """The posterior of a rate."""

    mean: Array
    quantiles: Array
    distance: Array
    """From the prior, in total variation."""


def updated(a: Array, b: Array, highest: Array, scores: Array, fitted: Shares) -> Updated:
    """Bayes' rule for a rate with a Beta(a, b) prior, which is sure to be below `highest`.

    If the prior all but rules out what the counts allow, they are taken to be faulty, and the prior stands.
    The quantiles are at the standard normal `scores`. The integral is by the trapezoidal rule in log odds.
    Each pass adds nodes at the quantiles that the last one found, and so closes in on a sharp cap.
    """

    def log_prior(nodes: Array) -> Array:
        return a * jax.nn.log_sigmoid(nodes) + b * jax.nn.log_sigmoid(-nodes)

    def masses(nodes: Array, log_density: Array) -> Array:
        density = jnp.exp(log_density - log_density.max())
        mass = jnp.diff(nodes) * (density[1:] + density[:-1])
        return mass / mass.sum()

    def quantiles(nodes: Array, mass: Array, scores: Array) -> Array:
        return jnp.interp(ndtr(scores), jnp.cumulative_sum(mass, include_initial=True), nodes)

    def refine(number: Array, last: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        nodes, values, new = last
        found = jnp.logaddexp(jax.lax.map(lambda node: log_likelihood(node, fitted), new), math.log(_FAULTY))
        # The first pass fills all places, and each later one replaces a copy.
        nodes, values = (
            jnp.where((jnp.arange(_PASSES) >= number)[:, None], now, before)
            for now, before in ((new, nodes), (found, values))
        )
        order = jnp.argsort(nodes.ravel())
        at = nodes.ravel()[order]
        mass = masses(at, log_prior(at) + values.ravel()[order])
        return nodes, values, quantiles(at, mass, jnp.linspace(-6, 6, _NODES) + number / _NODES)

    ends = logit(jnp.clip(jnp.stack([0, highest]), _LEAST_SHARE, 1 - _LEAST_SHARE))
    empty = jnp.zeros((_PASSES, _NODES))
    nodes, values, _ = jax.lax.fori_loop(
        0, _PASSES, refine, (empty, empty, jnp.linspace(ends[0], ends[1], _NODES))
    )

    order, places = jnp.argsort(nodes.ravel()), jnp.arange((nodes.size - 1) * _FINER + 1) / _FINER
    nodes, values = (jnp.interp(places, jnp.arange(x.size), x.ravel()[order]) for x in (nodes, values))
    prior, mass = masses(nodes, log_prior(nodes)), masses(nodes, log_prior(nodes) + values)
    rates = shares(nodes)[0]
    mean = mass @ (rates[1:] + rates[:-1]) / 2
    return Updated(mean, shares(quantiles(nodes, mass, scores))[0], jnp.abs(mass - prior).sum() / 2)
