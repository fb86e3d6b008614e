"""The posterior of one series' path, with its overdispersion and hyperparameters learned from its counts.

This is an empirical-Bayes Laplace approximation. A round finds the mode of the path (`mode.py`), estimates
the overdispersion from the residuals (`overdispersion.py`), and updates the posterior of the hyperparameters
(`weighing.py`). The number of rounds is fixed, so the fit is a smooth function of the counts, which autodiff
follows throughout. Arrays are shaped (date, *series).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.curves.hyperparameters import HyperparameterPosterior
from jaxtest.fitting.curves.kalman import Expansion, Gaussian, covariances, drawn_error, smoothed
from jaxtest.fitting.curves.mode import Given, Mode, find_mode
from jaxtest.fitting.curves.nearby import at_places, places_in
from jaxtest.fitting.curves.observations import elementwise_derivative
from jaxtest.fitting.curves.overdispersion import Overdispersion, learn_overdispersion, tempering
from jaxtest.fitting.curves.preparing import Series
from jaxtest.fitting.curves.prior import Hyperparameters, spans_of, step_of
from jaxtest.fitting.curves.weeks import Likelihood, Weeks, pooled
from jaxtest.fitting.curves.weighing import weigh
from jaxtest.kernels.elementary import log
from jaxtest.runtime.loops import once, when

NOISES = 4
"""The normal numbers that a draw takes at each date."""
_FIRST_HYPERPARAMETERS = Hyperparameters(1 / 30, 0.05)  # supple enough to tell an outlier from a surge
_MIDWAY = 1e-2  # the Newton decrement at which all rounds but the last may stop
_COMMON = 0.6  # how far a date's skewness follows its shift: 1 if all dates move as one, 0.45 on a quick path
_LARGE_SHIFT = 0.75  # log odds at which the expansion behind the shift fails, and it fades out
_LEAST_VARIANCE_RATIO = 1e-6  # the floor of one minus a leverage


class Chain(NamedTuple):
    """The joint normal distribution of a path about its estimate, with a value per date.

    Its covariance is (K^-1 + diag(curvature))^-1 + sensitivity sensitivity', for the prior covariance K.
    """

    days: Values
    amplitude: Values
    hyperparameters: Hyperparameters
    """With the rate per day."""
    curvature: Values
    """Minus the second derivative of the date's weighted log-likelihood."""
    sensitivity: Values
    """The change in the estimate for one posterior standard deviation in the log of the rate."""

    def error(self, noise: Array) -> Array:
        """A draw, from standard normal `noise` shaped (NOISES, date, *series)."""
        steps = step_of(spans_of(self.days), self.hyperparameters)
        own = self.amplitude * drawn_error(steps, self.curvature * self.amplitude**2, noise[:3])
        return own + self.sensitivity * noise[3, 0]

    def correlation(self, back: Array) -> Array:
        """Of each date with the one that is `back` places earlier."""
        steps, size = step_of(spans_of(self.days), self.hyperparameters), self.amplitude**2
        variance, covariance = covariances(steps, self.curvature * size, back)
        variance, earlier = size * variance + self.sensitivity**2, places_in(back) - back
        covariance = size * covariance + self.sensitivity * at_places(self.sensitivity, earlier)
        return covariance / jnp.sqrt(variance * at_places(variance, earlier))


class Site(NamedTuple):
    """What is needed to divide a date's own likelihood out of its posterior (expectation propagation)."""

    cavity_offset: Values
    """The leave-one-out mean of the path, less its posterior mode."""
    one_minus_leverage: Values
    """The posterior variance over the leave-one-out variance."""
    weight: Values
    pattern: Values
    """The log odds ratio of its weekday, which was taken out of the counts."""


class Path(NamedTuple):
    """The posterior at each date, and what each date's counts were worth."""

    median: Values
    variance: Values
    skew: Values
    """A sixth of the skewness."""
    chain: Chain
    gradient: Values
    """The derivative of the date's weighted log-likelihood at the median. The chain has its curvature."""
    weight: Values
    outlier: Values
    site: Site | None
    """Without replacement only."""


class Learned(NamedTuple):
    """One value a series. The hyperparameters are averages over its reports."""

    status: Values
    timescale_days: Values
    noise: Values
    degrees_of_freedom: Values
    steps: Values
    daily_walk: Values
    inverse_dof: Values
    """One over Student's degrees of freedom: the overdispersion's share of the residual variance, over
    the residual degrees of freedom."""
    log_evidence: Values
    """Less the saturated log-likelihood."""
    draws: Values
    """The expected number of switches to each point of the grid, along a first axis."""


DIAGNOSTICS = ("timescale_days", "noise", "degrees_of_freedom", "steps", "daily_walk")
"""Those that a user is shown."""


class _Task(NamedTuple):
    tolerance: Values
    learns: Values
    """The last round only finds the mode."""
    pools: Values
    """The first weighing only prepares the second, so it takes each week's reports as one."""


class _Round(NamedTuple):
    mode: Mode
    overdispersion: Overdispersion
    weighed: HyperparameterPosterior


def fit_path(series: Series, prior: Array) -> tuple[Path, Learned]:
    """`prior` has a probability for each point of the grid of hyperparameters, along its first axis."""
    weeks, start = Weeks.of(series.days / series.unit), series.start
    spans = weeks.spans

    def given(noise: Overdispersion, weighed: HyperparameterPosterior) -> Given:
        return Given(series, step_of(spans, weighed.usual()), noise.weights(series))

    def learn(
        pools: Array, path: Gaussian, noise: Overdispersion, last: HyperparameterPosterior
    ) -> tuple[Overdispersion, HyperparameterPosterior]:
        half_deviance = once(series.counts.half_deviance(path.mean))
        known = given(noise := learn_overdispersion(series, path, half_deviance, noise), last)
        data = Likelihood(known.near(path.mean), known.weight * half_deviance, noise.share(series))
        weighed = weigh(*when(pools, lambda each: pooled(*each), (weeks, data)), prior)
        evidence = weighed.log_evidence + log(known.weight).sum(0) / 2
        return noise.times(weighed.dispersion_ratio), weighed._replace(log_evidence=evidence)

    @jax.checkpoint
    def improve(last: _Round, task: _Task) -> tuple[_Round, None]:
        mode, known = last.mode, last[1:]
        found = find_mode(given(*known), mode.posterior.mean, task.tolerance)
        known = when(task.learns, lambda known: learn(task.pools, found.posterior, *known), known)
        return _Round(found._replace(steps=mode.steps + found.steps), *known), None

    # Finite differences of the fit should see its own slope, and not the place where a search stopped.
    tolerances = np.array([_MIDWAY, _MIDWAY, jnp.finfo(start.dtype).eps ** 0.5], start.dtype)
    tasks = _Task(tolerances, np.array([True, True, False]), np.array([True, False, False]))
    mode = Mode(Gaussian(start, start), *jnp.zeros((2, *start.shape[1:]), int))
    first = _Round(
        mode, Overdispersion.first(series), HyperparameterPosterior.certain(_FIRST_HYPERPARAMETERS, start)
    )
    last = jax.lax.scan(improve, first, tasks)[0]
    path = _path(given(last.overdispersion, last.weighed), spans, last)
    return path, _learned(series, path, last)


def _path(given: Given, spans: Array, last: _Round) -> Path:
    """The Laplace approximation, corrected by two more passes over the dates.

    One gives the shift from mode to mean that the likelihood's third derivative causes, as in INLA's
    simplified Laplace approximation. The other gives the estimate's sensitivity to the uncertain rate.
    """
    series, (mode, variance), weighed = given.series, last.mode.posterior, last.weighed
    data, size = given.near(mode), series.amplitude
    bend = given.weight * elementwise_derivative(series.counts.curvature)(mode)
    skewed = Expansion(0 * mode, -size * bend * variance / 2, data.curvature)
    passes = (weighed.spread(), skewed), (weighed.quicker(), data)
    means, variances = jax.lax.map(
        lambda one: given.in_log_odds(smoothed(step_of(spans, one[0]), one[1])),
        jax.tree.map(lambda *values: jnp.stack(values), *once(passes)),
    )
    shift, sensitivity = means[0] - series.centre, means[1] - mode
    variance = variances[0] + sensitivity**2
    shift /= 1 + (shift / _LARGE_SHIFT) ** 4
    skew = _COMMON * shift / 3

    rate, roughness = weighed.spread()
    chain = Chain(
        series.days,
        size,
        Hyperparameters(rate / series.unit, roughness),
        data.curvature / size**2,
        sensitivity,
    )
    outlier = last.overdispersion.trust < 0.5
    site = None if series.pattern is None else _site(given, last.mode.posterior)
    median, gradient = mode + shift - skew, data.slope / size - chain.curvature * (shift - skew)
    return Path(median, variance, skew / jnp.sqrt(variance), chain, gradient, given.weight, outlier, site)


def _site(given: Given, posterior: Gaussian) -> Site:
    counts, weight = given.series.counts, given.weight
    one_minus_leverage = jnp.maximum(
        1 - weight * counts.curvature(posterior.mean) * posterior.variance, _LEAST_VARIANCE_RATIO
    )
    return Site(
        posterior.variance / one_minus_leverage * weight * counts.slope(posterior.mean),
        one_minus_leverage,
        weight,
        given.series.pattern,
    )


def _learned(series: Series, path: Path, last: _Round) -> Learned:
    (rate, roughness), reports = path.chain.hyperparameters, series.observed.sum(0)

    def mean(values: Array) -> Array:
        return jnp.sum(series.observed * values, 0) / reports

    spent = jnp.sum(last.mode.posterior.variance * path.chain.curvature, 0)
    noisy = 1 - tempering(series.information, last.overdispersion.level * series.exposure**2)
    return Learned(
        status=last.mode.status,
        timescale_days=jnp.exp(-mean(log(rate))),
        noise=jnp.sqrt(last.overdispersion.level),
        degrees_of_freedom=spent,
        steps=last.mode.steps,
        daily_walk=series.amplitude[0] * jnp.sqrt(0.8 * mean(rate * roughness)),
        inverse_dof=mean(noisy) / (1 + reports - spent),
        log_evidence=last.weighed.log_evidence,
        draws=last.weighed.draws,
    )
