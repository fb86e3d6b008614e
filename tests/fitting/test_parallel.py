"""The passes that take all dates at once, against those that step through them."""

import jax
import numpy as np
import pytest

from jaxtest.fitting.curves.kalman import Expansion, covariances, smoothed
from jaxtest.fitting.curves.prior import Hyperparameters, spans_of, step_of
from jaxtest.runtime import loops

pytestmark = pytest.mark.usefixtures("x64", "unoptimised")


def passes(platform):
    def traced(days, hyperparameters, data):
        with loops.traced_for(platform):
            steps = step_of(spans_of(days), hyperparameters)
            totals = loops.running_totals(data.slope, steps[0], reverse=True)
            return smoothed(steps, data), covariances(steps, data.curvature, (days % 3).astype(int)), totals

    return jax.jit(traced)


def problem(dates, series=12):
    """With gaps, repeated days, blank dates, and counts that say from nearly nothing to nearly all."""
    rng, shape = np.random.default_rng(dates), (dates, series)
    curvature = (rng.random(shape) < 0.8) * np.geomspace(1e-3, 1e7, series) * rng.uniform(0.1, 1, shape)
    data = Expansion(rng.normal(0, 0.1, shape), np.sqrt(curvature) * rng.normal(size=shape), curvature)
    hyperparameters = Hyperparameters(10 ** rng.uniform(-4, -1, series), rng.choice([0, 0.1, 0.85], series))
    return rng.choice([0.0, 1, 1, 1, 7, 60], shape).cumsum(0), hyperparameters, data


def test_all_dates_at_once_give_the_same():
    given = problem(133)
    found, expected = (jax.tree.leaves(passes(platform)(*given)) for platform in ("gpu", "cpu"))
    for one, other in zip(found, expected, strict=True):
        assert np.max(np.abs(one - other) / np.max(np.abs(np.asarray(other)), axis=0)) < 1e-8


def test_they_lower_for_cuda_without_a_loop_over_dates():
    def traced(days, hyperparameters, data):
        with loops.traced_for("gpu"):
            return smoothed(step_of(spans_of(days), hyperparameters), data)

    def lowered(dates):
        return jax.jit(traced).trace(*problem(dates)).lower(lowering_platforms=("cuda",)).as_text()

    assert ("while" in lowered(128), "while" in lowered(64)) == (False, True)


def test_they_are_chosen_for_a_few_long_series_on_a_gpu():
    cases = ("gpu", (384, 64)), ("gpu", (384, 4096)), ("gpu", (64, 1)), ("cpu", (384, 1))
    chosen = [loops.traced_for(platform)(loops.parallel_in_time)(shape) for platform, shape in cases]
    assert chosen == [True, False, False, False]
