"""Grids, in tiles that do not divide them, against SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxtest
from jaxtest.grids import tiles

pytestmark = pytest.mark.usefixtures("unoptimised")
POSITIVES, TESTS = pd.Series([3, 0, 9, 14, 7], list("abcde")), [50, 40, 60, 80, 30]
AXES = {"prevalence": np.linspace(0, 0.4, 7), "bias": [-1, 0, 2], "fpr": [0, 0.05], "fnr": 0.2}


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "_TILE", 12)
    monkeypatch.setattr(tiles, "_MOST_OBSERVATIONS", 3)


@pytest.fixture
def whole():
    return jaxtest.grid(POSITIVES, TESTS, **AXES)


def test_values_and_labels(whole):
    prevalence, bias, fpr, _ = np.ix_(AXES["prevalence"], AXES["bias"], AXES["fpr"], [0])
    infected = special.expit(special.logit(prevalence) + bias)
    expected = stats.binom.logpmf(POSITIVES, TESTS, 0.8 * infected + fpr * (1 - infected))
    np.testing.assert_allclose(whole, expected, rtol=1e-12, atol=1e-12)
    assert whole.dims == ("prevalence", "bias", "fpr", "observation")
    assert (whole.observation.values.tolist(), whole.fnr.item()) == (list("abcde"), 0.2)


@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.parametrize("profile", [[], ["prevalence"], ["fpr", "prevalence", "bias"]])
def test_reductions(whole, summed, profile):
    found = jaxtest.grid(POSITIVES, TESTS, **AXES, summed=summed, profile=profile)
    expected = whole.sum("observation") if summed else whole
    np.testing.assert_allclose(found, expected.max(profile), atol=1e-12)
    at_best = expected.sel({name: found[name].reset_coords(drop=True) for name in profile})
    np.testing.assert_allclose(at_best.transpose(*found.dims), found, atol=1e-12)


def test_without_replacement():
    found = jaxtest.grid(3, 20, prevalence=[0.1, 0.2], fpr=0, fnr=0, population=50)
    np.testing.assert_allclose(found, stats.hypergeom.logpmf(3, 50, [5, 10], 20))


def test_refusals():
    axis = np.linspace(0, 0.4, 10_000)
    with pytest.raises(jaxtest.InputError, match=r"40,000\.0 GB"):
        jaxtest.grid(POSITIVES, TESTS, prevalence=axis, fpr=axis, fnr=axis)
    with pytest.raises(jaxtest.InputError, match="Observation 1 has positives 9, tests 5"):
        jaxtest.grid([1, 9], 5, **AXES)
    with pytest.raises(jaxtest.InputError, match="fnr is 20"):
        jaxtest.grid(1, 5, **AXES | {"fnr": [0, 20]})


def test_sensitivities_and_specificities_serve_for_the_error_rates(whole):
    axes = AXES | {"fpr": None, "fnr": None, "specificity": [1, 0.95], "sensitivity": 0.8}
    found = jaxtest.grid(POSITIVES, TESTS, **axes)
    assert found.drop_vars(["specificity", "sensitivity"]).identical(whole)
    assert (found.sel(fpr=0.05).specificity.item(), found.sensitivity.item()) == (0.95, 0.8)

    best = jaxtest.grid(POSITIVES, TESTS, **axes, profile=["specificity", "fpr", "sensitivity"])
    np.testing.assert_allclose(best, whole.max("fpr"), atol=1e-12)
    np.testing.assert_allclose(best.specificity, 1 - best.fpr)
    assert set(best.specificity.values.flat) == {1, 0.95}


def test_a_nearly_perfect_test_is_not_rounded_to_a_perfect_one():
    given = [1 - 2**-53, 1]
    found = jaxtest.grid(1, 5, prevalence=0, specificity=given, sensitivity=103 / 122)
    np.testing.assert_allclose(found, [np.log(5 * 2**-53), -np.inf])
    assert (found.specificity.values.tolist(), found.sensitivity.item()) == (given, 103 / 122)


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        ({"fpr": 0, "fnr": 0.2, "sensitivity": 0.8}, "fnr or sensitivity, not both"),
        ({"fnr": 0.2}, "Give fpr or specificity. There is no default"),
        ({"fpr": 0, "sensitivity": [0.8, 90]}, "sensitivity is 90"),
    ],
)
def test_each_rate_is_given_once(rates, cause):
    with pytest.raises(jaxtest.InputError, match=cause):
        jaxtest.grid(1, 5, prevalence=0.1, **rates)
    with pytest.raises(jaxtest.InputError, match=cause):
        jaxtest.accuracy(tests=5, prevalence=0.1, **rates)


def test_series_in_different_orders_draw_a_warning():
    with pytest.warns(jaxtest.InputWarning, match="pairs them by position"):
        jaxtest.grid(POSITIVES, pd.Series(TESTS, list("edcba")), **AXES)
