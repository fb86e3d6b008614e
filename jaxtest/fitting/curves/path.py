"""The posterior of one series' path, with its overdispersion and hyperparameters learned from its counts.

This is an empirical-Bayes Laplace approximation. A round finds the mode of the path (`mode.py`), estimates
the overdispersion from the residuals (`overdispersion.py`), and updates the posterior of the hyperparameters
(`weighing.py`). The number of rounds is fixed, so the fit is a smooth function of the counts, which autodiff
follows throughout. Arrays are shaped (date, *series).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.curves.hyperparameters import ALONE, Grid, HyperparameterPosterior, along_grid
from jaxtest.fitting.curves.kalman import Expansion, Gaussian, covariances, drawn_error, smoothed
from jaxtest.fitting.curves.mode import Given, Mode, find_mode
from jaxtest.fitting.curves.nearby import at_places, places_in
from jaxtest.fitting.curves.observations import elementwise_derivative
from jaxtest.fitting.curves.overdispersion import Overdispersion, learn_overdispersion, tempering
from jaxtest.fitting.curves.preparing import Series
from jaxtest.fitting.curves.prior import Hyperparameters, Step, spans_of, step_of
from jaxtest.fitting.curves.weeks import Likelihood, Weeks, pooled
from jaxtest.fitting.curves.weighing import weigh
from jaxtest.kernels.elementary import log
from jaxtest.runtime.loops import once, when

NOISES = 4
"""The normal numbers that a draw takes at each date."""
_FIRST_HYPERPARAMETERS = Hyperparameters(1 / 30, 0.05)  # supple enough to tell an outlier from a surge
_ROUNDS = 3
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

    @property
    def steps(self) -> Step:
        return step_of(spans_of(self.days), self.hyperparameters)

    def error(self, noise: Array) -> Array:
        """A draw, from standard normal `noise` shaped (NOISES, date, *series)."""
        own = self.amplitude * drawn_error(self.steps, self.curvature * self.amplitude**2, noise[:3])
        return own + self.sensitivity * noise[3, 0]

    def correlation(self, back: Array) -> Array:
        """Of each date with the one that is `back` places earlier."""
        size = self.amplitude**2
        variance, covariance = covariances(self.steps, self.curvature * size, back)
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


DIAGNOSTICS = ("timescale_days", "noise", "degrees_of_freedom", "steps", "daily_walk")
"""Those that a user is shown."""


class Task(NamedTuple):
    """What a round is to do."""

    tolerance: Values
    learns: Values
    """The last round only finds the mode."""
    pools: Values
    """The first weighings only prepare the later ones, so they take each week's reports as one."""

    @staticmethod
    def schedule(rounds: int, dtype: np.dtype) -> "Task":
        """A value for each round."""
        left = np.arange(rounds)[::-1]
        # Finite differences of the fit should see its own slope, and not the place where a search stopped.
        tolerances = np.where(left > 0, _MIDWAY, jnp.finfo(dtype).eps ** 0.5).astype(dtype)
        return Task(tolerances, left > 0, left > (rounds - 1) // 2)


class Round(NamedTuple):
    """What is known after a round."""

    mode: Mode
    overdispersion: Overdispersion
    weighed: HyperparameterPosterior

    @staticmethod
    def first(series: Series, grid: Grid) -> "Round":
        start = series.start
        mode = Mode(Gaussian(start, start), *jnp.zeros((2, *start.shape[1:]), int))
        supple = HyperparameterPosterior.certain(_FIRST_HYPERPARAMETERS, grid, start)
        return Round(mode, Overdispersion.first(series), supple)

    def given(self, series: Series, weeks: Weeks) -> Given:
        return Given(
            series,
            step_of(weeks.spans, series.scaled(self.weighed.usual())),
            self.overdispersion.weights(series),
        )

    def at_mode(self, series: Series, weeks: Weeks, tolerance: Array) -> "Round":
        found = find_mode(self.given(series, weeks), self.mode.posterior.mean, tolerance)
        return self._replace(mode=found._replace(steps=self.mode.steps + found.steps))

    def improved(self, series: Series, weeks: Weeks, grid: Grid, prior: Array, task: Task) -> "Round":
        """`prior` has a probability for each point of the grid, along its first axis."""
        found = self.at_mode(series, weeks, task.tolerance).mode
        path = found.posterior

        def learn(last: tuple[Overdispersion, Any]) -> tuple[Overdispersion, HyperparameterPosterior]:
            half_deviance = once(series.counts.half_deviance(path.mean))
            noise = learn_overdispersion(series, path, half_deviance, last[0])
            known = Round(found, noise, last[1]).given(series, weeks)
            data = Likelihood(known.near(path.mean), known.weight * half_deviance, noise.share(series))
            weighed = weigh(
                *when(task.pools, lambda each: pooled(*each), (weeks, data)), grid, prior, series.volatility
            )
            evidence = weighed.log_evidence + log(known.weight).sum(0) / 2
            return noise.times(weighed.dispersion_ratio), weighed._replace(log_evidence=evidence)

        return Round(found, *when(task.learns, learn, self[1:]))

    def chain(self, series: Series, weeks: Weeks) -> Chain:
        """The Laplace approximation at the mode, as yet without a sensitivity."""
        spread, mode = series.scaled(self.weighed.spread()), self.mode.posterior.mean
        curvature = self.overdispersion.weights(series) * series.counts.curvature(mode)
        per_day = spread._replace(rate=spread.rate / series.unit)
        return Chain(series.days, series.amplitude, per_day, curvature, 0 * mode)


def fit_path(series: Series) -> tuple[Path, Learned]:
    """The fit of series that share nothing."""
    weeks, prior = (
        Weeks.of(series.days / series.unit, series.observed),
        along_grid(ALONE.prior, series.start[0]),
    )

    @jax.checkpoint
    def improve(last: Round, task: Task) -> tuple[Round, None]:
        return last.improved(series, weeks, ALONE, prior, task), None

    last = jax.lax.scan(improve, Round.first(series, ALONE), Task.schedule(_ROUNDS, series.start.dtype))[0]
    return summarise(series, weeks, last)


def summarise(series: Series, weeks: Weeks, last: Round, shared: Values = 0.0) -> tuple[Path, Learned]:
    """The Laplace approximation, corrected by two more passes over the dates.

    One gives the shift from mode to mean that the likelihood's third derivative causes, as in INLA's
    simplified Laplace approximation. The other gives the estimate's sensitivity to the uncertain rate.
    `shared` is the variance that the shared terms of a joint model add at each date.
    """
    given, (mode, variance), weighed = last.given(series, weeks), last.mode.posterior, last.weighed
    data, size, whole = given.near(mode), series.amplitude, Gaussian(mode, variance + shared)
    bend = given.weight * elementwise_derivative(series.counts.curvature)(mode)
    skewed = Expansion(0 * mode, -size * bend * variance / 2, data.curvature)
    passes = (series.scaled(weighed.spread()), skewed), (series.scaled(weighed.quicker()), data)
    means, variances = jax.lax.map(
        lambda one: given.in_log_odds(smoothed(step_of(weeks.spans, one[0]), one[1])),
        jax.tree.map(lambda *values: jnp.stack(values), *once(passes)),
    )
    shift, sensitivity = means[0] - series.centre, means[1] - mode
    variance = variances[0] + sensitivity**2 + shared
    shift /= 1 + (shift / _LARGE_SHIFT) ** 4
    skew = _COMMON * shift / 3

    chain = last.chain(series, weeks)._replace(sensitivity=sensitivity)
    outlier = last.overdispersion.trust < 0.5
    site = None if series.pattern is None else _site(given, whole)
    median, gradient = mode + shift - skew, data.slope / size - chain.curvature * (shift - skew)
    path = Path(median, variance, skew / jnp.sqrt(variance), chain, gradient, given.weight, outlier, site)
    return path, _learned(series, chain, whole.variance, last)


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


def _learned(series: Series, chain: Chain, variance: Array, last: Round) -> Learned:
    (rate, roughness, size), reports = chain.hyperparameters, series.observed.sum(0)
    walk = rate * roughness if size is None else size**2 * rate * roughness

    def mean(values: Array) -> Array:
        return jnp.sum(series.observed * values, 0) / jnp.maximum(reports, 1)

    spent = jnp.sum(variance * chain.curvature, 0)
    noisy = 1 - tempering(series.information, last.overdispersion.level * series.exposure**2)
    return Learned(
        status=last.mode.status,
        timescale_days=jnp.exp(-mean(log(rate))),
        noise=jnp.sqrt(last.overdispersion.level),
        degrees_of_freedom=spent,
        steps=last.mode.steps,
        daily_walk=series.amplitude[0] * jnp.sqrt(0.8 * mean(walk)),
        inverse_dof=mean(noisy) / (1 + reports - spent),
        log_evidence=last.weighed.log_evidence,
    )
