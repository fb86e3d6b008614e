"""The posterior of the bias over groups and dates, given a random survey.

The survey measures the log odds of infection that routine testing shows, less the bias, with some noise of
its own. Surveys are small tables, so the algebra is dense.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular
from scipy.linalg import hadamard
from scipy.sparse import csr_array

from jaxtest.arrays import Floats, Values
from jaxtest.fitting.curves.kalman import Gaussian
from jaxtest.fitting.curves.observations import OfPrevalence
from jaxtest.fitting.solver import Quadratic, Solution, Status, minimise
from jaxtest.runtime.batching import map_rows, picked
from jaxtest.runtime.compiling import Compiled
from jaxtest.series.model.survey_bias.prior import (
    LOG_MEDIANS,
    SPREADS,
    Places,
    Settings,
    draw_prior,
    prior_covariance,
    prior_variance_of,
)

_MOST_ROUNDS = 20
_SUMS_AT_ONCE = 2_048


class Survey(NamedTuple):
    places: Places
    routine: Gaussian
    """The log odds of infection by routine testing, before its bias is learned."""
    counts: OfPrevalence


class BiasProcess(NamedTuple):
    """The posterior of the bias at some places, and of the slopes: a mixture over `settings`."""

    at_places: Gaussian
    with_slopes: Floats
    """The covariance of each place's bias with the slopes."""
    slopes: Floats
    slopes_covariance: Floats
    status: int
    places: Places
    survey: Survey
    mode: Floats
    """The bias at the survey's rows, about which their likelihood is expanded."""
    settings: Floats
    """A row for each point of the mixture. They are logs, as everywhere in this file."""

    def variance_of(self, sums: csr_array, slopes: Floats) -> Floats:
        """The variance of weighted sums of the bias at the places and of the slopes, a row each."""
        prior, means, variances = prior_variance_of(self.places, sums, slopes), [], []
        for settings in self.settings:
            (posterior, explained), variance = self._given(settings), prior(Settings(*np.exp(settings)))
            for first in range(0, len(slopes), _SUMS_AT_ONCE):
                some = slice(first, first + _SUMS_AT_ONCE)
                seen = sums[some] @ explained + slopes[some] @ posterior.of_slopes.T
                variance[some] -= np.einsum("ij,ij->i", seen, seen)
            means.append(sums @ (explained @ posterior.readings) + slopes @ posterior.slopes)
            variances.append(variance)
        return np.maximum(np.mean(variances, axis=0) + np.var(means, axis=0), 0)

    def _given(self, settings: Floats) -> tuple["_Posterior", Floats]:
        posterior = jax.device_get(_posterior(self.survey, settings, self.mode))
        work = functools.partial(_explained, self.survey.places, settings, posterior)
        return posterior, map_rows(work, self.places, costly=True)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """The bias at the places, and the slopes, each less its mean and with the draws on the first axis."""
        bias, slopes = np.empty((count, len(self.places.day))), np.empty((count, len(self.slopes)))
        chosen = rng.integers(len(self.settings), size=count)
        for one in np.unique(chosen):
            bias[chosen == one], slopes[chosen == one] = self._draw_at(
                self.settings[one], rng, np.sum(chosen == one)
            )
        return bias - self.at_places.mean, slopes - self.slopes

    def _draw_at(self, settings: Floats, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Matheron's rule: a draw from the prior, moved by how far its own survey misses the real one."""
        seen, rows = self.survey.places, len(self.mode)
        bias, slopes = draw_prior(
            Settings(*np.exp(settings)),
            Places(*map(np.concatenate, zip(seen, self.places, strict=True))),
            rng,
            count,
        )
        posterior, explained = self._given(settings)
        own, counted = rng.standard_normal((2, count, rows))
        simulated = bias[:, :rows] + np.sqrt(np.asarray(_noise(self.survey, settings))) * own
        misses = posterior.readings - simulated @ posterior.whiten.T - counted @ posterior.inverse.T
        return bias[:, rows:] + misses @ explained.T, slopes + misses @ posterior.of_slopes


def learn_bias(survey: Survey, wanted: Places) -> BiasProcess:
    """The posterior, averaged over the uncertainty in the hyperparameters."""
    rows = len(survey.places.day)
    padded = np.minimum(np.arange(rows + -rows % 64), rows - 1)
    survey = picked(survey, padded)
    real = np.arange(len(padded)) < rows
    counts = survey.counts
    survey = survey._replace(
        counts=counts._replace(positives=counts.positives * real, negatives=counts.negatives * real)
    )

    settings, status = jnp.asarray(LOG_MEDIANS), Status.STEP_LIMIT
    for _ in range(_MOST_ROUNDS):
        mode, bias = _solve_mode(survey, settings)
        found, curvature = _solve_settings(survey, settings, bias)
        if max(mode.status, found.status) != Status.CONVERGED or found.steps == 1:
            status = Status(int(max(mode.status, found.status)))
            break
        settings = found.params

    # Eight corners and their opposites, which together have the Laplace mean and covariance.
    steps = hadamard(len(LOG_MEDIANS)) @ np.linalg.cholesky(np.linalg.inv(curvature)).T
    points, parts = np.asarray(settings) + np.concatenate([steps, -steps]), []
    for point in points:
        posterior = _posterior(survey, point, bias)
        at_places = map_rows(
            functools.partial(_predict, survey.places, point, posterior), wanted, costly=True
        )
        parts.append((*at_places, np.asarray(posterior.slopes), np.asarray(posterior.slopes_covariance)))
    moments = _mixture(*map(np.stack, zip(*parts, strict=True)))
    return BiasProcess(*moments, int(status), wanted, survey, np.asarray(bias), points)


def _mixture(
    means: Floats, variances: Floats, crossed: Floats, slopes: Floats, spreads: Floats
) -> tuple[Gaussian, Floats, Floats, Floats]:
    def average(values: Floats) -> Floats:
        return values.mean(axis=0)

    off, slopes_off = means - average(means), (slopes - average(slopes))[:, None]
    return (
        Gaussian(average(means), average(variances + off**2)),
        average(crossed + off[..., None] * slopes_off),
        average(slopes),
        average(spreads + slopes_off * slopes_off.mT),
    )


def _named(settings: Values) -> Settings:
    return Settings(*jnp.exp(settings))


def _slope_variances(settings: Array, places: Places) -> Array:
    return _named(settings).slope_sizes(places.covariates.shape[1]) ** 2


def _noise(survey: Survey, settings: Values) -> Array:
    return _named(settings).noise ** 2 + survey.routine.variance


def _seen_covariance(survey: Survey, settings: Array) -> Array:
    return prior_covariance(_named(settings), survey.places, survey.places) + jnp.diag(
        _noise(survey, settings)
    )


def _whitened(survey: Survey, bias: Array) -> tuple[Array, Array]:
    """The counts as normal readings of the bias: the root of their precision, and the reading times it."""
    log_odds = survey.routine.mean - bias
    root = jnp.sqrt(survey.counts.information(log_odds))
    slope = survey.counts.slope(log_odds)
    return root, root * bias + slope / jnp.where(root > 0, root, 1.0)


def _factor(covariance: Array, root: Array) -> Array:
    return jnp.linalg.cholesky(jnp.eye(len(root)) + root[:, None] * covariance * root)


@Compiled
def _solve_mode(survey: Survey, settings: Array) -> tuple[Solution, Array]:
    """The bias of greatest posterior at the survey's rows. It is the covariance times the solver's params."""
    covariance = _seen_covariance(survey, settings)

    def objective(pull: Array) -> Array:
        bias = covariance @ pull
        return jnp.sum(survey.counts.half_deviance(survey.routine.mean - bias)) + pull @ bias / 2

    def quadratic(pull: Array) -> Quadratic:
        root, reading = _whitened(survey, covariance @ pull)
        step = root * cho_solve((_factor(covariance, root), True), reading) - pull
        return Quadratic(*jax.value_and_grad(objective)(pull), step)

    mode = minimise(objective, quadratic, jnp.zeros(len(covariance)), tolerance=1e-5)
    return mode, covariance @ mode.params


@Compiled
def _solve_settings(survey: Survey, start: Array, bias: Array) -> tuple[Solution, Array]:
    """The settings of greatest evidence and their curvature, by the average-information method."""
    root, reading = _whitened(survey, bias)

    def objective(settings: Array) -> Array:
        factor = _factor(_seen_covariance(survey, settings), root)
        misfit = jnp.sum(solve_triangular(factor, reading, lower=True) ** 2)
        penalty = jnp.sum(((settings - LOG_MEDIANS) / SPREADS) ** 2)
        return (misfit + penalty) / 2 + jnp.log(jnp.diag(factor)).sum()

    def curvature(settings: Array) -> Array:
        factor = _factor(_seen_covariance(survey, settings), root)
        pull = root * cho_solve((factor, True), reading)
        changes = jax.jacfwd(lambda at: root * (_seen_covariance(survey, at) @ pull))(settings)
        changes = solve_triangular(factor, changes, lower=True)
        return changes.T @ changes / 2 + jnp.diag(SPREADS**-2)

    def quadratic(settings: Array) -> Quadratic:
        value, gradient = jax.value_and_grad(objective)(settings)
        return Quadratic(value, gradient, -jnp.linalg.solve(curvature(settings), gradient))

    found = minimise(objective, quadratic, start, tolerance=1e-2, longest_step=1.5)
    return found, curvature(found.params)


class _Posterior(NamedTuple):
    inverse: Array
    """The inverse of the Cholesky factor."""
    whiten: Array
    """Takes a covariance with the survey's rows to one with independent readings of unit variance."""
    readings: Array
    of_slopes: Array
    slopes: Array
    slopes_covariance: Array


@jax.jit
def _posterior(survey: Survey, settings: Array, bias: Array) -> _Posterior:
    root, reading = _whitened(survey, bias)
    inverse = solve_triangular(
        _factor(_seen_covariance(survey, settings), root), jnp.eye(len(root)), lower=True
    )
    prior = jnp.diag(_slope_variances(settings, survey.places))
    whiten, readings = inverse * root, inverse @ reading
    of_slopes = whiten @ survey.places.covariates @ prior
    return _Posterior(
        inverse, whiten, readings, of_slopes, readings @ of_slopes, prior - of_slopes.T @ of_slopes
    )


@jax.jit
def _explained(seen: Places, settings: Array, posterior: _Posterior, wanted: Places) -> Array:
    """The covariance of the bias at each wanted place with the independent readings."""
    return prior_covariance(_named(settings), wanted, seen) @ posterior.whiten.T


@jax.jit
def _predict(
    seen: Places, settings: Array, posterior: _Posterior, wanted: Places
) -> tuple[Array, Array, Array]:
    explained = _explained(seen, settings, posterior, wanted)
    variance = jnp.diag(prior_covariance(_named(settings), wanted, wanted)) - jnp.sum(explained**2, axis=1)
    with_slopes = wanted.covariates * _slope_variances(settings, wanted) - explained @ posterior.of_slopes
    return explained @ posterior.readings, variance, with_slopes
