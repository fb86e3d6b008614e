"""`bias` from a known prevalence, and from deaths."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxtest
from jaxtest import Beta, InputError

BIAS = np.linspace(-16, 16, 3201)
RATES = {"fpr": 0.02, "fnr": 0.2}
SUMMARY = ["median", "lower", "upper"]


def on_a_grid(positives, tests, prevalences, weights):
    """The quantiles of 5.2, averaged over these prevalences."""
    positivity = 0.02 + 0.78 * special.expit(special.logit(prevalences)[:, None] + BIAS)
    given = stats.binom.pmf(positives, tests, positivity) * stats.norm.pdf(BIAS, 0, 3)
    masses = np.average(given / given.sum(axis=1, keepdims=True), axis=0, weights=weights)
    return np.interp([0.5, 0.025, 0.975], masses.cumsum() - masses / 2, BIAS)


def test_gangelt_from_its_prevalence_and_from_its_deaths():
    stream = {"positives": [2500, 5000], "tests": 25_000, "fpr": 0, "fnr": 0}
    known = jaxtest.bias(**stream, prevalence=0.1553).summary
    assert known.estimate.round(2).tolist() == [-0.50, 0.31]
    assert known.se[0] == pytest.approx(np.sqrt(1 / 2500 + 1 / 22_500))
    found = jaxtest.bias(**stream, deaths=7, population=12_597, ifr=7 / (0.1553 * 12_597)).summary
    assert_allclose(found.estimate, known.estimate)
    assert found.se[0] == pytest.approx(1 / np.sqrt(7) / (1 - 0.1553), rel=0.01)
    observed = jaxtest.fatality(7, 12_597, 0.1553, bias=found.estimate[0]).observed[0]
    assert observed == pytest.approx(7 / (0.1 * 12_597))


@pytest.mark.parametrize("positives", [30, 1])
def test_a_known_prevalence_against_a_grid(positives):
    found = jaxtest.bias(positives, 100, prevalence=0.08, **RATES).summary.loc[0]
    assert_allclose(found[SUMMARY].tolist(), on_a_grid(positives, 100, np.array([0.08]), [1]), atol=3e-3)
    assert found.flag == ("below_fpr" if positives == 1 else "")


def test_an_uncertain_prevalence_and_deaths_against_a_grid():
    shares = special.expit(np.linspace(-9, 9, 400))
    ratios = stats.beta.ppf((np.arange(2000) + 0.5) / 2000, 20, 3980)
    cases = [
        ({"prevalence": Beta(9, 80)}, stats.beta.pdf(shares, 9, 80)),
        ({"ifr": 0.005}, stats.binom.pmf(7, 12_597, 0.005 * shares)),
        ({"ifr": Beta(20, 3980)}, stats.binom.pmf(7, 12_597, np.outer(ratios, shares)).mean(axis=0)),
    ]
    for source, density in cases:
        counts = {"deaths": 7, "population": 12_597} if "ifr" in source else {}
        found = jaxtest.bias(30, 100, **source, **counts, **RATES).summary.loc[0, SUMMARY]
        assert_allclose(
            found.tolist(), on_a_grid(30, 100, shares, density * shares * (1 - shares)), atol=0.01
        )


def test_the_command_finds_the_columns(run):
    counts = {"positives": [2500], "tests": 25_000, "deaths": 7, "population": 12_597, "share": 7 / 125.97}
    pd.DataFrame(counts).to_csv("towns.csv", index=False)
    for source in ("--ifr 0.01", "--prevalence share --plot bias.png"):
        found = pd.read_csv(io.StringIO(run(f"bias towns.csv --fpr 0 --fnr 0 {source}")[1]))
        assert found.estimate[0] == pytest.approx(special.logit(0.1) - special.logit(7 / 125.97), abs=1e-5)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({}, "Give one source"),
        ({"prevalence": 0.1, "survey_tests": 9}, "only one source"),
        ({"deaths": 7}, "population and ifr too"),
        ({"prevalence": 0}, "0 or 1"),
        ({"prevalence": 15}, "above 1"),
        ({"prevalence": Beta(1, 9)}, "above 1"),
        ({"prevalence": 0.1, "survey_fpr": 0}, "none is given"),
        ({"deaths": 70, "population": 1000, "ifr": 0.01}, "whole population"),
    ],
)
def test_bad_sources_are_named(source, message):
    with pytest.raises(InputError, match=message):
        jaxtest.bias(30, 100, **source, **RATES)


def test_negatives_or_positivity_stand_in_for_a_count(run):
    wanted = jaxtest.bias(30, 100, prevalence=0.08, **RATES).summary
    for counts in ({"positives": 30, "negatives": 70}, {"tests": 100, "positivity": 0.3}):
        found = jaxtest.bias(**counts, prevalence=0.08, **RATES).summary
        pd.testing.assert_frame_equal(found[wanted.columns], wanted)
    pd.DataFrame({"a": [30], "b": 70, "c": 0.3}).to_csv("counts.csv", index=False)
    for flags in ("--positives a --negatives b", "--tests 100 --positivity c"):
        printed = run(f"bias counts.csv {flags} --prevalence 0.08 --fpr 0.02 --fnr 0.2")[1]
        assert pd.read_csv(io.StringIO(printed)).estimate[0] == pytest.approx(wanted.estimate[0], rel=1e-5)
