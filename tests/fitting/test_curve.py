"""`fitting.smooth`: against `fit`, finite differences and its own draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jaxtest
from jaxtest.fitting import smooth

pytestmark = pytest.mark.usefixtures("unoptimised")
RATES = {"fpr": 0.005, "fnr": 0.2}
DAYS = np.cumsum(np.random.default_rng(0).choice([1, 1, 1, 1, 2], 70))


def counts(seed, size=1_500, swing=1.0, noise=0.1):
    rng = np.random.default_rng(seed)
    log_odds = swing * np.sin(DAYS / 12) - 3 + 0.2 * (DAYS % 7 == 0) + rng.normal(0, noise, len(DAYS))
    tests = rng.poisson(size, len(DAYS))
    return 1.0 * rng.binomial(tests, expit(log_odds)), 1.0 * tests


BATCH = np.stack([counts(0), counts(1, swing=0), counts(2, size=100, noise=0.3)], axis=1)


@pytest.mark.parametrize(
    "more", [{"bias": 0.5}, {"bias": DAYS / 90, "population": 9_000}], ids=["steady", "finite"]
)
def test_fit_gives_the_same(more):
    curve = smooth(*BATCH, days=DAYS, **RATES, **more)
    table = pd.concat(
        pd.DataFrame({"name": name, "day": DAYS, "positives": positives, "tests": tests, **more})
        for name, (positives, tests) in enumerate(zip(*BATCH, strict=True))
    )
    sampling = "without-replacement" if "population" in more else "with-replacement"
    rows = jaxtest.fit(
        table, by="name", **RATES, **{name: name for name in more}, sampling=sampling, level=0.9
    ).estimates
    assert np.all(curve.converged)
    assert not jax.enable_x64.value
    for name, values in zip(
        ("prevalence", "lower", "upper"), (curve.prevalence, *curve.interval(0.9)), strict=True
    ):
        np.testing.assert_allclose(np.ravel(values), rows[name], rtol=1e-8)


def test_many_series_are_fitted_in_chunks_and_none_affects_another():
    """One of them is impossible. Chunks are compiled in another way than a few series are."""
    few = smooth(*BATCH, days=DAYS, **RATES, bias=0.5)
    positives, tests = np.tile(BATCH, (1, 12, 1))
    positives[4, 9] = -1
    many, sound = smooth(positives, tests, days=DAYS, **RATES, bias=0.5), np.arange(36) != 4
    assert np.array_equal(many.converged, sound)
    for found, expected in zip(
        (many.prevalence, *many.interval()), (few.prevalence, *few.interval()), strict=True
    ):
        np.testing.assert_allclose(np.asarray(found)[sound], np.tile(expected, (12, 1))[sound], rtol=1e-8)


def test_draws_are_joint_and_have_the_limits_as_quantiles():
    curve = smooth(*BATCH, days=DAYS, **RATES, bias=0.5)
    draws, (lower, upper) = (
        np.asarray(curve.sample(jax.random.key(0), 4_000)),
        map(np.asarray, curve.interval(0.8)),
    )
    assert draws.shape == (4_000, *BATCH[0].shape)
    np.testing.assert_allclose([(draws < lower).mean(axis=0), (draws > upper).mean(axis=0)], 0.1, atol=0.02)
    assert np.corrcoef(draws[:, 0, 30], draws[:, 0, 31])[0, 1] > 0.7
    assert abs(np.corrcoef(draws[:, 0, 30], draws[:, 1, 30])[0, 1]) < 0.06


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("bias", [0.5, DAYS / 90], ids=["one bias", "a bias a date"])
def test_gradients_agree_with_finite_differences(bias):
    """The limits and the evidence, most of all, are wrong if the learned settings are held still."""

    @jax.jit
    @jax.value_and_grad
    def answer(given, chosen):
        curve = smooth(**given, days=DAYS)
        lower, upper = curve.interval()
        return jnp.stack([curve.prevalence[-1], upper[30] - lower[30], curve.log_evidence]) @ chosen

    rng, steps = (
        np.random.default_rng(1),
        {"positives": 1e-2, "tests": 0.1, "fpr": 1e-5, "fnr": 1e-4, "bias": 1e-4},
    )
    for positives, tests in zip(*BATCH, strict=True):
        given = {"positives": positives, "tests": tests, "bias": bias, **RATES}
        given = {name: np.asarray(value) for name, value in given.items()}
        for chosen in np.eye(3):
            slopes = answer(given, chosen)[1]
            assert all(np.isfinite(slope).all() for slope in slopes.values())
            for name, step in steps.items():
                move = step * rng.random(given[name].shape) * (name != "positives" or positives > 0)
                ahead, behind = (
                    answer(given | {name: np.asarray(given[name] + side * move)}, chosen)[0]
                    for side in (1, -1)
                )
                np.testing.assert_allclose(
                    np.sum(slopes[name] * move), (ahead - behind) / 2, rtol=0.01, err_msg=name
                )


@pytest.mark.usefixtures("x64")
def test_a_failed_series_is_a_status_and_leaves_the_others_alone():
    good = {"positives": BATCH[0, 0], "tests": BATCH[1, 0], "days": DAYS * 1.0, "bias": 0.5, **RATES}
    faults = [
        {},
        {"positives": np.where(DAYS[9] == DAYS, np.nan, BATCH[0, 0])},
        {"positives": np.where(DAYS[9] == DAYS, -1, BATCH[0, 0])},
        {"positives": BATCH[1, 0] + 1},
        {"positives": 0.0 * DAYS, "tests": 0.0 * DAYS},
        {"days": DAYS[::-1] * 1.0},
        {"fpr": 0.9},
        {"fnr": -0.1},
        {"bias": np.nan},
    ]
    batch = jax.tree.map(lambda *values: np.stack(values), *(good | fault for fault in faults))
    curve = jax.jit(jax.vmap(lambda given: smooth(**given)))(batch)
    assert curve.converged.tolist() == [not fault for fault in faults]
    for values in (curve.prevalence, curve.log_evidence, *curve.interval()):
        assert np.isnan(values[1:]).all()
    np.testing.assert_allclose(
        curve.prevalence[0], smooth(*BATCH, days=DAYS, **RATES, bias=0.5).prevalence[0], 1e-9
    )


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="last axis of length 1"):
        smooth(*BATCH, **RATES, bias=[0, 1, 2])
    with pytest.raises(ValueError, match="at least one date"):
        smooth(3, 10, **RATES)
    with pytest.raises(RuntimeError, match="jax_enable_x64"):
        jax.grad(lambda bias: smooth(*BATCH, **RATES, bias=bias).prevalence.sum())(0.0)
