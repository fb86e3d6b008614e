"""The prior, the filter and the weighing of hyperparameters, against dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracle import correlations
from scipy import special, stats

from jaxtest.fitting.curves import hyperparameters, weighing
from jaxtest.fitting.curves.kalman import Expansion, smoothed
from jaxtest.fitting.curves.mode import Given, find_mode
from jaxtest.fitting.curves.nearby import Nearby
from jaxtest.fitting.curves.path import NOISES, Chain
from jaxtest.fitting.curves.preparing import prepare
from jaxtest.fitting.curves.prior import AMPLITUDE, Hyperparameters, spans_of, step_of
from jaxtest.fitting.curves.weekdays import _other_weeks
from jaxtest.fitting.curves.weeks import Likelihood, Weeks
from jaxtest.fitting.solver import Status

pytestmark = pytest.mark.usefixtures("x64", "unoptimised")


@pytest.mark.parametrize("roughness", [0, 0.3, 1])
def test_filter_matches_dense_algebra(roughness):
    rng = np.random.default_rng(1)
    days, seen = rng.integers(1, 9, 30).cumsum() * 1.0, rng.random(30) < 0.8
    data = Expansion(rng.normal(size=30), seen * rng.normal(size=30), seen * rng.uniform(0, 50, 30))
    prior = correlations(days, 0.05, roughness)
    covariance = np.linalg.solve(np.eye(30) + prior * data.curvature, prior)
    posterior = jax.jit(smoothed)(step_of(spans_of(days), Hyperparameters(0.05, roughness)), data)
    np.testing.assert_allclose(np.diag(prior), 1)
    np.testing.assert_allclose(posterior.mean, covariance @ data.slope_at(0), atol=1e-9)
    np.testing.assert_allclose(posterior.variance, np.diag(covariance), rtol=1e-9)


def test_draws_have_the_dense_covariance():
    """A draw is linear in its noise, so its covariance can be had exactly. Two dates are the same."""
    rng = np.random.default_rng(2)
    days, curvature = np.cumsum([0, 0, *rng.integers(1, 9, 18)]) * 1.0, rng.choice([0, 3.0, 80], 20)
    chain = Chain(
        jnp.array(days), 0.7, Hyperparameters(1 / 15, 0.2), curvature, sensitivity := rng.normal(size=20)
    )
    root = np.asarray(jax.jit(jax.jacfwd(chain.error))(jnp.zeros((NOISES, 20)))).reshape(20, -1)
    prior = 0.7**2 * correlations(days, 1 / 15, 0.2)
    expected = np.linalg.solve(np.eye(20) + prior * curvature, prior) + np.outer(sensitivity, sensitivity)
    np.testing.assert_allclose(root @ root.T, expected, atol=1e-11)


def test_settings_that_never_change_are_weighed_by_their_dense_evidence():
    grid = hyperparameters.ALONE._replace(switches_per_day=0.0)
    rng = np.random.default_rng(3)
    days = rng.integers(1, 5, 40).cumsum() * 1.0
    readings, variance = np.sin(days / 25) + rng.normal(0, 0.15, 40), 0.15**2
    near = Expansion(0 * days, readings / variance, np.full(40, 1 / variance))
    reports = Likelihood(near, readings**2 / variance / 2, noisy=0 * days)
    weighed = jax.jit(lambda *given: weighing.weigh(*given, grid, grid.prior))(Weeks.of(days), reports)

    joint = np.log(grid.prior) + [
        stats.multivariate_normal.logpdf(readings, cov=correlations(days, *point) + variance * np.eye(40))
        for point in zip(*grid.points[:2], strict=True)
    ]
    np.testing.assert_allclose(
        weighed.log_evidence, special.logsumexp(joint) + 20 * np.log(2 * np.pi * variance), rtol=1e-7
    )
    rate = (special.softmax(joint) @ grid.points.rate**0.75) ** (4 / 3)
    np.testing.assert_allclose(weighed.usual().rate, rate, rtol=1e-6)


def test_the_mode_matches_a_dense_laplace_approximation():
    rng = np.random.default_rng(2)
    days, weight = 7.0 * np.cumsum(rng.choice([1, 1, 1, 3], 40)), rng.uniform(0.1, 1, 40)
    tests = 400 * (np.arange(40) != 9)
    positives = 1.0 * rng.binomial(tests, special.expit(np.sin(days / 40) - rng.normal(2, 0.3, 40)))
    series = jax.jit(prepare)(days, positives, tests - positives, None)
    given = Given(series, step_of(spans_of(days), Hyperparameters(0.02, 0.1)), weight)
    found = jax.jit(find_mode)(given, series.start, 1e-10)

    precision, mode = np.linalg.inv(AMPLITUDE**2 * correlations(days, 0.02, 0.1)), np.array(series.start)
    for _ in range(12):
        chance = special.expit(mode)
        hessian = precision + np.diag(weight * tests * chance * (1 - chance))
        mode += np.linalg.solve(
            hessian, weight * (positives - tests * chance) - precision @ (mode - series.centre)
        )
    assert found.status == Status.CONVERGED
    np.testing.assert_allclose(found.posterior.mean, mode, atol=1e-8)
    np.testing.assert_allclose(found.posterior.variance, np.diag(np.linalg.inv(hessian)), rtol=1e-5)


@pytest.mark.parametrize("steps", [[1], [1, 1, 1, 2, 70], [3, 4], [7, 7, 14]])
def test_sums_over_neighbours_match_dense_weights(steps):
    rng = np.random.default_rng(4)
    days, values, seen = rng.choice(steps, 90).cumsum(), rng.lognormal(0, 10, 90), rng.random(90) < 0.9
    nearby = jax.jit(Nearby.of)(days * 1.0, seen)
    assert nearby.cadence == np.quantile(np.diff(days[seen]), 0.5, method="lower")
    number, reach = np.maximum(seen.cumsum() - 1, 0), max(round(14 / float(nearby.cadence)), 3)
    triangle = np.maximum(reach - np.abs(number[:, None] - number), 0) / reach * seen
    np.testing.assert_allclose(jax.jit(Nearby.totals)(nearby, values)[0], triangle @ values, rtol=1e-9)
    same_weekday = np.isin(np.abs(days[:, None] - days), np.arange(7, 57, 7))
    np.testing.assert_allclose(
        jax.jit(_other_weeks)([values], days * 1.0)[0], same_weekday @ values, rtol=1e-13
    )


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_weeks_open_every_seventh_day_in_any_precision(precision):
    opens = jax.jit(Weeks.of)(np.arange(5_000, dtype=precision)).opens
    assert np.flatnonzero(opens).tolist() == [0, *range(1, 5_000, 7)]
