"""The likelihood of a count, averaged over error rates that have Beta distributions.

With many tests the likelihood is a thin ridge across the two rates, which fixed nodes would hit or miss.
So the nodes of the FNR go where the ridge meets the Betas, and for each of them so do those of the FPR.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Floats, Values
from jaxtest.kernels.arguments import Testing
from jaxtest.kernels.binomial import half_deviance
from jaxtest.kernels.gaussian import gaussian_moments
from jaxtest.kernels.likelihood import log_chance
from jaxtest.kernels.positivity import Assumptions, among_tested, readings
from jaxtest.runtime.batching import map_rows
from jaxtest.runtime.compiling import sharded
from jaxtest.samples.methods.sample import Rate, Sample, Shapes, moments

_NODES = 19
_NODES_FOR_SPIKE = 161  # a density that is infinite at an end puts a spike among the FNR's nodes
_STEEPEST, _HALVINGS = 32.0, 26  # of the asinh of the tilt
_RIDGE = 7.0  # its half width, in standard deviations


def log_marginal(sample: Sample, prevalence: Floats, bias: Floats, method: str) -> Floats:
    """For flat arrays, up to a term that depends on the sample alone."""
    laws = [rate for rate in (sample.fpr, sample.fnr) if isinstance(rate, Shapes)]
    costly = sample.population is not None or bool(laws)
    spiked = any(np.min(law) < 1 for law in laws)
    kernel = functools.partial(_log_marginal, method=method, fnr_nodes=_NODES_FOR_SPIKE if spiked else _NODES)
    return map_rows(kernel, sample, prevalence, bias, costly=costly)


@sharded
def _log_marginal(sample: Sample, prevalence: Array, bias: Array, *, method: str, fnr_nodes: int) -> Array:
    positives, tests, fpr, fnr, population = sample
    sampled = None if population is None or method == "gaussian" else tests / population
    tested = among_tested(prevalence, 1 - prevalence, bias, sampled)

    # Without replacement the ridge is as thin as that of a larger sample with replacement.
    worth: Values = 1.0
    if sampled is not None:
        assumed = Assumptions(bias, moments(fpr)[0], moments(fnr)[0], sampled)
        mean, variance = gaussian_moments(tests, prevalence, assumed)
        worth = (mean * (1 - mean / jnp.maximum(tests, 1)) + 0.25) / (variance + 0.25)
    ridge = Shapes(worth * positives + 1, worth * (tests - positives) + 1)

    log_weight = jnp.zeros((1, 1, 1))
    if isinstance(fnr, Shapes):
        (_, centre, positivity), (of_fpr, of_fnr, of_ridge) = _meeting(tested, fpr, fnr, ridge)
        sd = jnp.sqrt(of_fnr / (1 + tested[0] ** 2 * of_fnr / (of_ridge + tested[1] ** 2 * of_fpr)))
        # Where no FPR reaches the ridge the integrand ends, perhaps abruptly, so the nodes end there too.
        reach, share = _RIDGE * jnp.sqrt(of_ridge), jnp.maximum(tested[0], 1e-100)
        low = jnp.clip(1 - (positivity + reach) / share, 0, jnp.maximum(centre - sd / 2, 0))
        high = jnp.clip((1 - positivity + reach) / share, jnp.minimum(centre + sd / 2, 1), 1)
        fnr, weights = _nodes(fnr, fnr_nodes, centre, sd, low, high)
        log_weight += weights
    if isinstance(fpr, Shapes):
        (centre, _, _), (of_fpr, _, of_ridge) = _meeting(tested, fpr, fnr, ridge)
        sd = jnp.sqrt(of_fpr / (1 + tested[1] ** 2 * of_fpr / of_ridge))
        fpr, weights = _nodes(fpr, _NODES, jnp.atleast_2d(centre), jnp.atleast_2d(sd))
        log_weight += weights

    assumed = Assumptions(bias, fpr, fnr)
    if method == "exact" and population is None:
        value = -half_deviance(positives, tests - positives, *readings(*tested, assumed))
    else:
        value = log_chance(positives, Testing(tests, prevalence, assumed, population), method)
    return jax.nn.logsumexp((log_weight + value).reshape(-1, tests.size), axis=0)


def _nodes(
    law: Shapes, count: int, centre: Array, sd: Array, low: Values = None, high: Values = None
) -> tuple[Array, Array]:
    """Nodes about `centre` on a new first axis, and their log weights with the Beta's density.

    This is the trapezoid rule in the logit between `low` and `high`, stretched to reach exponential tails.
    """
    whole = low is None
    low, high = (0.0, 1.0) if whole else (low, high)
    below, above = centre - low, high - centre
    scale = sd * (high - low) / (below * above)
    steps = np.linspace(-2.25, 2.25, count).reshape(-1, *[1] * centre.ndim)
    nodes, log_weights = 3 * np.sinh(steps), np.log(np.cosh(steps))
    log_odds = jnp.clip(jnp.log(below / above) + scale * nodes, -300, 300)
    odds = jnp.exp(log_odds)
    rate, log_sum = (low + high * odds) / (1 + odds), jnp.log(1 + odds)
    if whole:
        density = law.a * log_odds - (law.a + law.b) * log_sum
    else:
        rest = (1 - low + (1 - high) * odds) / (1 + odds)
        density = (law.a - 1) * jnp.log(rate) + (law.b - 1) * jnp.log(rest) + log_odds - 2 * log_sum
    return rate, density + log_weights + jnp.log(scale * (high - low))


def _meeting(
    tested: tuple[Array, Array], fpr: Rate, fnr: Rate, ridge: Shapes
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """The likeliest FPR, FNR and positivity that agree with each other, and the variance of each alone.

    By Lagrange's method each is the mode of its own Beta under an exponential tilt, found by bisection.
    """

    def modes(stretched: Array) -> tuple[Array, ...]:
        growth = jnp.exp(stretched)
        tilt = (growth - 1 / growth) / 2
        return _mode(fpr, tilt * tested[1]), _mode(fnr, -tilt * tested[0]), _mode(ridge, -tilt)

    def halve(step: Array, stretched: Array) -> Array:
        *rates, positivity = modes(stretched)
        excess = readings(*tested, Assumptions(0.0, *rates))[0] - positivity
        return stretched - jnp.sign(excess) * jnp.asarray(_STEEPEST / 2 ** np.arange(1, _HALVINGS + 1))[step]

    shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves((tested, fpr, fnr))))
    found = modes(jax.lax.fori_loop(0, _HALVINGS, halve, jnp.zeros(shape)))
    variances = (
        1 / (law.a / at**2 + law.b / (1 - at) ** 2) if isinstance(law, Shapes) else jnp.zeros(())
        for law, at in zip((fpr, fnr, ridge), found, strict=True)
    )
    return found, tuple(variances)


def _mode(law: Rate, tilt: Array) -> Array:
    """The x that maximises a log x + b log(1 - x) + tilt x. A known rate does not move."""
    if not isinstance(law, Shapes):
        return law
    slack = law.a + law.b - tilt
    total = jnp.abs(slack) + jnp.sqrt((law.a - law.b + tilt) ** 2 + 4 * law.a * law.b)
    mode = jnp.where(slack > 0, 2 * law.a, total) / jnp.where(slack > 0, total, 2 * tilt)
    return jnp.minimum(mode, 1 - 1e-15)
