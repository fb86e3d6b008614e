"""The smooth path of one series, with its timescale and noise learned from its counts.

Noise beyond the binomial divides each date's log-likelihood by a dispersion, 1 + noise^2 * information.
Two solves alternate until neither moves: the posterior mode of the path, and the timescale and noise
that maximise the Laplace evidence around it.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting import matern
from jaxtest.fitting.matern import Expansion
from jaxtest.fitting.observations import elementwise_derivative
from jaxtest.fitting.solver import Quadratic, Solution, Status, minimise

# The settings are log(timescale in days) and log(noise), under independent normal priors.
PRIOR_SETTINGS = (math.log(60.0), math.log(0.1))
PRIOR_SPREAD = 2.0
_FIRST_SETTINGS = (math.log(30.0), math.log(0.1))
# Near 0, the evidence moves as about these powers of the timescale and of the noise.
_VARIANCE_POWERS = (-1.5, 2.0)
# No stream is taken as steadier than this, which also keeps the filter well conditioned at any count.
LEAST_NOISE = 1e-3

_PATH_TOLERANCE = 1e-3
_SETTINGS_TOLERANCE = 1e-2  # a tenth of their own standard error
_MOST_ROUNDS = 40
_PENALTY = 1e9


class Series(NamedTuple):
    """One series, with a value per date. Padding has no counts."""

    gaps: Values
    """Days since the previous date."""
    counts: Any
    """Any kind of `Observations`."""
    observed: Values
    """Whether the date has any tests."""
    information: Values
    """The binomial variance of the positives in a typical report near the date."""
    centre: Values
    """The prior mean of the path."""
    amplitude: Values
    """Its prior standard deviation, the same at all dates."""
    start: Values


class Path(NamedTuple):
    """The Laplace approximation at each date, then one value a series."""

    mode: Values
    variance: Values
    timescale: Values
    noise: Values
    degrees_of_freedom: Values
    doubt: Values
    """The noise's share of the scatter, over the number of reports left to estimate it from."""
    status: Values
    steps: Values


class _Round(NamedTuple):
    path: Values
    settings: Values
    status: Values
    steps: Values
    number: Values


def fit_path(series: Series) -> Path:
    """Fit one series. Map it over a batch with `jax.vmap`."""

    def alternate(last: _Round) -> _Round:
        running = last.status == Status.RUNNING
        mode = _solve_path(series, last.settings, last.path, running)
        found = mode.status == Status.CONVERGED
        learned = _solve_settings(series, last.settings, mode.params, running & found)
        status = jnp.select(
            [~found, learned.status != Status.CONVERGED, learned.steps == 1, last.number == _MOST_ROUNDS],
            [mode.status, learned.status, Status.CONVERGED, Status.STEP_LIMIT],
            Status.RUNNING,
        )
        settings = jnp.where(status == Status.RUNNING, learned.params, last.settings)
        return _Round(mode.params, settings, status, last.steps + mode.steps + learned.steps, last.number + 1)

    first = _Round(
        series.start, jnp.array(_FIRST_SETTINGS), jnp.array(Status.RUNNING), jnp.array(0), jnp.array(1)
    )
    last = jax.lax.while_loop(lambda state: state.status == Status.RUNNING, alternate, first)

    timescale, noise = jnp.exp(last.settings)
    weight = weights(series.information, noise)
    data = _tempered(_expand(series, last.path), weight)
    variance = matern.posterior(series.gaps, timescale, data).variance
    spent, reports = variance @ data.curvature, series.observed.sum()
    doubt = jnp.sum(series.observed * (1 - weight)) / reports / (1 + reports - spent)
    return Path(
        last.path, variance * _scale(series) ** 2, timescale, noise, spent, doubt, last.status, last.steps
    )


def weights(information: Values, noise: Values) -> Values:
    """One over the dispersion.

    It follows the typical report, not the date's own. So neighbouring dates weigh alike test for test,
    and the curve keeps their pooled positivity however unevenly the counts are reported.
    """
    return 1 / (1 + (noise**2 + LEAST_NOISE**2) * information)


def _expand(series: Series, path: Array) -> Expansion:
    """On the prior's own scale, where the path has the standard amplitude."""
    slope, scale = -elementwise_derivative(series.counts.misfit)(path), _scale(series)
    return Expansion((path - series.centre) / scale, scale * slope, scale**2 * series.counts.curvature(path))


def _scale(series: Series) -> Array:
    return series.amplitude / matern.AMPLITUDE


def _tempered(data: Expansion, weight: Array) -> Expansion:
    return Expansion(data.around, weight * data.slope, weight * data.curvature)


def _solve_path(series: Series, settings: Array, start: Array, active: Array) -> Solution:
    """The posterior mode at given settings.

    The prior's pull on the path, K^-1 (path - centre), moves in step with the path. Carrying it gives
    the prior's density without the ill-conditioned K^-1. It is first known at the end of a full step,
    so the share of it that is still unknown bears a heavy penalty, as in an infeasible-start method.
    """
    timescale, noise = jnp.exp(settings)
    weight, scale = weights(series.information, noise), _scale(series)

    def objective(params: tuple[Array, Array, Array]) -> Array:
        path, pull, unknown = params
        fit = jnp.sum(weight * series.counts.misfit(path) + pull * (path - series.centre) / (2 * scale))
        return fit + _PENALTY * unknown

    def quadratic(params: tuple[Array, Array, Array]) -> Quadratic:
        path, pull, unknown = params
        data = _tempered(_expand(series, path), weight)
        move = matern.posterior_move(series.gaps, timescale, data)
        gradient = ((pull - data.slope) / scale, jnp.zeros_like(pull), _PENALTY)
        step = (scale * move, data.slope - data.curvature * move - pull, -unknown)
        return Quadratic(objective(params), gradient, step)

    first = (start, jnp.zeros_like(start), jnp.ones(()))
    mode = minimise(objective, quadratic, first, tolerance=_PATH_TOLERANCE, active=active)
    return mode._replace(params=mode.params[0])


def _solve_settings(series: Series, start: Array, path: Array, active: Array) -> Solution:
    """The settings of greatest evidence, with the likelihood expanded at `path`, by Fisher scoring."""
    raw, misfit = _expand(series, path), series.counts.misfit(path)
    prior = jnp.array(PRIOR_SETTINGS)

    def assess(settings: Array) -> tuple[tuple[Array, Array, Array], tuple[Array, Array]]:
        """The objective, and the mean and log precision of each date's forecast, which give its curvature."""
        timescale, noise = jnp.exp(settings)
        weight = weights(series.information, noise)
        data = _tempered(raw, weight)
        expected = matern.forecast(series.gaps, timescale, data)
        value = (
            jnp.sum(weight * misfit - series.observed * jnp.log(weight) / 2)
            - matern.log_evidence(expected, data)
            + jnp.sum((settings - prior) ** 2) / (2 * PRIOR_SPREAD**2)
        )
        relative = weight / (1 + data.curvature * expected.variance)
        return (value, expected.mean, series.observed * jnp.log(relative)), (value, raw.curvature * relative)

    def quadratic(settings: Array) -> Quadratic:
        (gradient, mean, scale), (value, precision) = jax.jacfwd(assess, has_aux=True)(settings)
        fisher = (precision * mean.T) @ mean + scale.T @ scale / 2
        # Fisher's information fades as either variance nears 0. What the log scale itself adds to the
        # curvature is then the larger part; at the optimum it follows from the prior's gradient.
        bend = jnp.maximum(jnp.array(_VARIANCE_POWERS) * (prior - settings), 0.0)
        curvature = fisher + jnp.diag(1 + bend) / PRIOR_SPREAD**2
        return Quadratic(value, gradient, -_solve_2x2(curvature, gradient))

    return minimise(
        lambda settings: assess(settings)[0][0],
        quadratic,
        start,
        tolerance=_SETTINGS_TOLERANCE,
        longest_step=1.5,
        active=active,
    )


def _solve_2x2(matrix: Array, vector: Array) -> Array:
    """Cramer's rule, which spares each step a call out to LAPACK."""
    (a, b), (c, d) = matrix
    return jnp.stack([d * vector[0] - b * vector[1], a * vector[1] - c * vector[0]]) / (a * d - b * c)
