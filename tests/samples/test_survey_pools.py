"""Pooled tests in `survey`, against PooledInfRate, a direct search and closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxtest
from jaxtest import Beta, InputError, InputWarning

TESTS = Path(__file__).parents[1]
POOLED = pd.read_csv(TESTS / "reference" / "pooled.csv")
PERFECT = {"fpr": 0, "fnr": 0}
ESTIMATES = ["prevalence", "lower", "upper"]


@pytest.mark.parametrize("name", POOLED.case.unique())
def test_references(name):
    case = POOLED[POOLED.case == name]
    stated = case.iloc[0][["sensitivity", "specificity", "level"]].to_dict()
    found = jaxtest.survey(case[["pool_size", "pools", "positives"]], **stated)
    np.testing.assert_allclose(found[ESTIMATES], case[["mle", "lower", "upper"]][:1], rtol=1e-6)


def test_groups_are_fitted_as_if_alone_and_pools_as_their_counts():
    cases = POOLED.query("sensitivity == 0.9 and specificity == 0.99")
    rows = cases.loc[cases.index.repeat(cases.pools)]
    rows = rows.assign(result=rows.groupby(level=0).cumcount() < rows.positives)[
        ["case", "pool_size", "result"]
    ]
    found = jaxtest.survey(rows, by="case", sensitivity=0.9, specificity=0.99)
    np.testing.assert_allclose(
        found[ESTIMATES], cases.groupby("case")[["mle", "lower", "upper"]].first(), rtol=1e-6
    )


def test_files_need_no_names():
    assert jaxtest.survey(TESTS / "cases" / "pools.csv", **PERFECT).prevalence[0] == pytest.approx(
        0.0154, abs=5e-5
    )
    sites = jaxtest.survey(TESTS / "cases" / "pools-counts.csv", **PERFECT, by="site")
    assert sites.prevalence.tolist() == pytest.approx([0.0171, 0.0051], abs=5e-5)


def test_limits_span_two_modes_that_both_fit():
    pools = pd.DataFrame({"pool_size": [1, 50], "tests": [40, 14], "positives": [10, 3]})
    found = jaxtest.survey(pools, fpr=0.01, fnr=0.1).iloc[0]
    f = np.geomspace(1e-4, 0.9, 20_000)
    chance = 0.9 - 0.89 * (1 - f[:, None]) ** [1, 50]
    heights = stats.binom.logpmf([10, 3], [40, 14], chance).sum(axis=1)
    fitting = f[heights > heights.max() - stats.chi2.ppf(0.95, 1) / 2]
    assert found[ESTIMATES].tolist() == pytest.approx(
        [f[heights.argmax()], fitting[0], fitting[-1]], rel=1e-3
    )
    assert found.flag == "two_modes"


@pytest.mark.parametrize("fpr", [0.01, Beta.from_counts(2, 401)])
def test_equal_pools_in_a_design_transform_the_share_of_pools(fpr):
    options = {
        "weight": "weight",
        "strata": "stratum",
        "cluster": "cluster",
        "by": "age",
        "fpr": fpr,
        "fnr": 0.05,
    }
    people = TESTS / "reference" / "survey-people.csv"
    of_pools = jaxtest.survey(people, **options)[ESTIMATES]
    with pytest.warns(InputWarning, match="biased low"):
        found = jaxtest.survey(people, **options, pool_size=10)[ESTIMATES]
    np.testing.assert_allclose(found, 1 - (1 - of_pools) ** 0.1, rtol=1e-7)


def test_unequal_pools_in_a_design_agree_with_the_sandwich():
    random = np.random.default_rng(1)
    trap, size, weight = np.arange(9000) % 300, random.integers(1, 40, 9000), random.uniform(1, 4, 9000)
    result = random.random(9000) < 0.9 - 0.89 * (1 - random.gamma(2, 0.003, 300)[trap]) ** size
    pools = pd.DataFrame({"trap": trap, "pool_size": size, "w": weight, "result": result})
    found = jaxtest.survey(pools, fpr=0.01, fnr=0.1, weight="w", cluster="trap").iloc[0]

    def scores(f):
        heights = [
            stats.bernoulli.logpmf(result, 0.9 - 0.89 * (1 - f - step) ** size) for step in (1e-7, -1e-7)
        ]
        return np.bincount(trap, weight * np.subtract(*heights) / 2e-7)

    best = optimize.brentq(lambda f: scores(f).sum(), 1e-3, 0.1)
    error = np.linalg.norm(scores(best)) / (scores(best - 1e-5).sum() / 1e-5)
    assert found.prevalence == pytest.approx(best, rel=1e-6)
    assert found.upper - found.lower == pytest.approx(2 * 1.96 * error, rel=0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pool_size": 0}, "whole number of individuals"),
        ({"pool_size": 2.5}, "whole number of individuals"),
        ({"pool_size": "k"}, "'k', row 2: .* no size of a pool"),
        ({"pool_size": 5, "poststratify": "k"}, "cannot be poststratified"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        jaxtest.survey(pd.DataFrame({"k": [5, None], "tests": 9, "positives": 1}), **PERFECT, **options)
