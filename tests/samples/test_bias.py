from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxtest
from jaxtest import Beta, InputError

STUDY = {"stream": (900, 5000), "survey": (60, 1000), "infected": (103, 122), "uninfected": (4, 401)}
ALL = ["prevalence", "bias", "fpr", "fnr"]


def study(*kinds, **changes):
    counts = {kind: STUDY[kind] for kind in kinds} | changes
    return pd.DataFrame(
        [(kind, *pair) for kind, pair in counts.items()], columns=["kind", "positives", "tests"]
    )


def test_gangelt():
    found = jaxtest.bias([2500, 5000], 25_000, 0.1553 * 919, 919, fpr=0, fnr=0).summary
    assert found.estimate.round(2).tolist() == [-0.50, 0.31]
    woolf = np.sqrt(1 / 2500 + 1 / 22_500 + 1 / (919 * 0.1553 * 0.8447))
    assert found.se[0] == pytest.approx(woolf)
    assert found.laplace_upper[0] - found.estimate[0] == pytest.approx(1.959964 * woolf)


@pytest.mark.parametrize(
    ("counts", "flag"), [((30, 100, 8, 80), ""), ((1, 100, 0, 80), "below_fpr;survey_below_fpr")]
)
def test_posterior_of_bias_against_a_grid(counts, flag):
    found = jaxtest.bias(*counts, fpr=0.02, fnr=0.2, survey_fpr=0.01, survey_fnr=0.1).summary.loc[0]
    place, bias = np.linspace(-18, 4, 400)[:, None], np.linspace(-16, 16, 2001)
    share = special.expit(place)
    surveyed = stats.binom.pmf(*counts[2:], 0.01 + 0.89 * share) * share * (1 - share)
    given = stats.binom.pmf(*counts[:2], 0.02 + 0.78 * special.expit(place + bias)) * stats.norm.pdf(
        bias, 0, 3
    )
    weights = (surveyed * given / given.sum(1, keepdims=True)).sum(0) / surveyed.sum()
    expected = np.interp([0.5, 0.025, 0.975], weights.cumsum() - weights / 2, bias)
    assert_allclose(
        found[["median", "lower", "upper", "mean"]].tolist(), [*expected, weights @ bias], atol=3e-3
    )
    assert found.flag == flag
    assert np.isnan(found.estimate) == bool(flag)


def test_with_many_tests_the_posterior_is_laplaces():
    rates = {"fpr": Beta(1000, 99_000), "fnr": Beta(2000, 8000), "survey_fpr": 0.001, "survey_fnr": 0.1}
    found = jaxtest.bias(1e6, 1e7, 2e5, 1e7, **rates).summary.loc[0]
    assert_allclose(
        [found.lower, found.upper], [found.laplace_lower, found.laplace_upper], atol=0.05 * found.se
    )


def test_counts_at_opposite_extremes_give_a_posterior():
    found = jaxtest.bias([0, 1e11], 1e11, [1e11, 0], 1e11, fpr=0, fnr=0).summary
    assert found.upper[0] < -40
    assert found.lower[1] == pytest.approx(-found.upper[0], abs=0.01)


def test_bias_refusals():
    with pytest.raises(InputError, match="give survey_fpr too"):
        jaxtest.bias(1, 10, 1, 10, fpr=Beta(1, 50), fnr=0)
    with pytest.raises(InputError, match="For the survey: FPR"):
        jaxtest.bias(1, 10, 1, 10, fpr=0, fnr=0, survey_fpr=1)
    with pytest.raises(InputError, match="no tests"):
        jaxtest.bias(1, 10, 0, 0, fpr=0, fnr=0)


def test_bias_command(run):
    Path("in.csv").write_text("positives,tests,survey_positives,survey_tests\n2500,25000,143,919\n")
    assert run("bias in.csv --specificity 1 --sensitivity 1 -o out.csv --plot out.svg")[0] == 0
    assert pd.read_csv("out.csv").estimate[0] == pytest.approx(special.logit(0.1) - special.logit(143 / 919))


@pytest.mark.parametrize(
    "known", [{}, {"bias": 1.0}, {"fpr": 0.0, "fnr": 0.1}, {"prevalence": 0.05, "bias": 2.0}]
)
def test_maximum_likelihood_against_scipy(known):
    table, free = study(*STUDY), [name for name in ALL if name not in known]
    if known.get("fpr") == 0:
        table.loc[3, "positives"] = 0
    found = jaxtest.maximum_likelihood(table, free=free, **known)

    def misfit(values):
        prevalence, bias, fpr, fnr = map((known | dict(zip(free, values, strict=True))).get, ALL)
        shares = np.array([special.expit(special.logit(prevalence) + bias), prevalence, 1, 0])
        return -stats.binom.logpmf(table.positives, table.tests, fpr + shares * (1 - fpr - fnr)).sum()

    start = [{"prevalence": 0.06, "bias": 1.3, "fpr": 0.01, "fnr": 0.15}[name] for name in free]
    best = optimize.minimize(misfit, start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10}).x
    assert_allclose(found.estimates.estimate, best, rtol=1e-4)
    steps = np.diag(best * 1e-3)
    curvature = [
        [
            (misfit(best + a + b) - misfit(best + a - b) - misfit(best - a + b) + misfit(best - a - b))
            / (4 * a.sum() * b.sum())
            for a in steps
        ]
        for b in steps
    ]
    assert_allclose(found.covariance, np.linalg.inv(curvature), rtol=5e-3, atol=1e-9)


def test_maximum_likelihood_agrees_with_bias():
    rates = {"fpr": 0.01, "fnr": 0.2, "survey_fpr": 0.002, "survey_fnr": 0.0}
    table = pd.concat([study("stream", survey=(20, 400)), study(survey=(40, 600))])
    joint = jaxtest.maximum_likelihood(table, free=["bias", "prevalence"], **rates).estimates.loc["bias"]
    alone = jaxtest.bias(900, 5000, 60, 1000, **rates).summary.loc[0]
    assert_allclose(joint, alone[["estimate", "se", "laplace_lower", "laplace_upper"]].tolist(), rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "counts", "known", "expected"),
    [
        ("stream", (3, 1e9), {"bias": 3, "fpr": 0, "fnr": 0.2}, special.logit(3e-9 / 0.8) - 3),
        ("stream", (1e9 - 3, 1e9), {"bias": -3, "fpr": 0.2, "fnr": 0}, 3 - special.logit(3e-9 / 0.8)),
        ("uninfected", (3, 1e11), {"prevalence": 0.1, "bias": 0, "fnr": 0.2}, special.logit(3e-11)),
        ("infected", (1e11 - 3, 1e11), {"prevalence": 0.1, "bias": 0, "fpr": 0.2}, special.logit(3e-11)),
    ],
)
def test_maximum_likelihood_finds_a_peak_however_near_a_limit(kind, counts, known, expected):
    """Three rare readings give the log odds a variance of a third."""
    table = study(**{kind: counts})
    found = jaxtest.maximum_likelihood(table, free=list(set(ALL) - set(known)), **known).estimates.iloc[0]
    limits = expected + stats.norm.ppf([0.5, 0.025, 0.975]) / np.sqrt(3)
    assert_allclose(special.logit(found[["estimate", "lower", "upper"]].tolist()), limits, atol=1e-5)


def test_maximum_likelihood_finds_a_bias_of_any_size():
    found = jaxtest.maximum_likelihood(study("stream"), free="bias", prevalence=1e-12, fpr=0, fnr=0)
    assert found.estimates.estimate.item() == pytest.approx(special.logit(0.18) - special.logit(1e-12))


@pytest.mark.parametrize(
    ("table", "known", "message"),
    [
        (study("stream"), {"fpr": 0.01, "fnr": 0.1}, "cannot tell prevalence and bias apart"),
        (study("stream", "infected", "uninfected"), {}, "cannot tell prevalence and bias apart"),
        (study("survey"), {"fpr": 0.01, "fnr": 0.1}, "say nothing of bias"),
        (study(*STUDY, uninfected=(0, 400)), {}, "with fpr at a limit"),
        (study("survey"), {"bias": 0, "fpr": 0.1, "fnr": 0.1}, "with prevalence at a limit"),
        (study("survey"), {"bias": 0, "fpr": 0.06, "fnr": 0.1}, "with prevalence at a limit"),
        (study("stream", infected=(9e9, 1e10), uninfected=(0, 38)), {"bias": 3}, "with fpr at a limit"),
        (study("stream", survey=(0, 13)), {"fpr": 0.001, "fnr": 0.1}, "with prevalence and bias at a limit"),
        (study("stream", "survey"), {"fpr": 0.05999, "fnr": 0.1}, "bias apart: the likelihood is flat"),
        (study("survey", "uninfected"), {"bias": 0, "fpr": 0, "fnr": 0}, "impossible"),
        (study(panel=(1, 5)), {}, "not one of stream"),
    ],
)
def test_maximum_likelihood_says_when_it_has_no_answer(table, known, message):
    with pytest.raises(InputError, match=message):
        jaxtest.maximum_likelihood(table, free=[name for name in ALL if name not in known], **known)


def test_accuracies_stand_in_for_error_rates():
    rates = {"fpr": 0.01, "fnr": 0.2, "survey_fpr": 0.002, "survey_fnr": 0.1}
    accuracy = {"specificity": 0.99, "sensitivity": 0.8}
    accuracy |= {"survey_specificity": 0.998, "survey_sensitivity": 0.9}
    for function in (
        lambda **given: jaxtest.bias(900, 5000, 60, 1000, **given).summary.drop(columns="flag"),
        lambda **given: (
            jaxtest.maximum_likelihood(study("stream", "survey"), free=ALL[:2], **given).estimates
        ),
    ):
        assert_allclose(function(**accuracy), function(**rates), rtol=1e-6)
        for both in ({"specificity": 0.99}, {"survey_sensitivity": 0.9}):
            with pytest.raises(InputError, match="not both"):
                function(**rates, **both)


def test_a_free_accuracy_is_one_less_its_error_rate():
    wanted = jaxtest.maximum_likelihood(study(*STUDY), free=ALL)
    found = jaxtest.maximum_likelihood(study(*STUDY), free=["sensitivity", *ALL[:3]])
    estimate, se, lower, upper = wanted.estimates.loc["fnr"]
    assert_allclose(found.estimates.loc["sensitivity"], [1 - estimate, se, 1 - upper, 1 - lower])
    assert_allclose(found.covariance, wanted.covariance * np.outer([1, 1, 1, -1], [1, 1, 1, -1]))
    with pytest.raises(InputError, match="not both"):
        jaxtest.maximum_likelihood(study(*STUDY), free=["sensitivity", *ALL])
    with pytest.raises(InputError, match="both free and given"):
        jaxtest.maximum_likelihood(study(*STUDY), free=ALL, sensitivity=0.8)
