from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxtest
from jaxtest import Beta, InputError, Normal

CHANCES = np.array([0.5, 0.025, 0.975])
QUANTILES = ["median", "lower", "upper"]
WIDE = {"fpr": Beta(1, 60), "fnr": Beta(6, 30)}


def chances_below(limits, values, weights):
    return np.array([weights[values <= limit].sum() for limit in limits]) / weights.sum()


def middles(count, top=1.0):
    return (np.arange(count) + 0.5) * top / count


def test_matches_jags():
    names = {"mean": "mean", "median": "q500", "lower": "q025", "upper": "q975"}
    names |= {"shortest_lower": "hpd_lower", "shortest_upper": "hpd_upper"}
    for _, case in pd.read_csv(Path(__file__).parents[1] / "reference" / "jags-posteriors.csv").iterrows():
        accuracy = {"sensitivity": Beta(case.se_a, case.se_b), "specificity": Beta(case.sp_a, case.sp_b)}
        found = jaxtest.posterior(case.positives, case.tests, **accuracy).summary.loc[0, list(names)]
        assert_allclose(found, case[list(names.values())].astype(float), atol=3e-4, rtol=0)


@pytest.mark.parametrize(("a", "b", "maximum"), [(1, 1, 1), (0.5, 0.5, 1), (2, 30, 1), (1, 1, 0.3)])
def test_a_perfect_test_gives_the_conjugate_beta(a, b, maximum):
    positives, tests = np.array([[0, 0, 3, 10, 0, 1, 3e6, 2e5], [0, 10, 10, 10, 1e7, 1e7, 1e7, 1e7]])
    found = jaxtest.posterior(positives, tests, fpr=0, fnr=0, prior=Beta(a, b), maximum=maximum).summary
    law = stats.beta(positives + a, tests - positives + b)
    assert_allclose(law.cdf(found[QUANTILES].T) / law.cdf(maximum) - CHANCES[:, None], 0, atol=1e-4)
    if maximum == 1:
        assert_allclose(found["mean"], law.mean(), rtol=2e-4)


def test_density_and_shortest_interval():
    found = jaxtest.posterior([3, 0, 10], 10, fpr=0, fnr=0, level=0.9)
    at, law = [0, 0.01, 0.3, 0.6, 1.5, -1], stats.beta([[4], [1], [11]], [[8], [11], [1]])
    assert_allclose(found.density(at), law.pdf(at), rtol=2e-3, atol=2e-3)
    limits = found.summary[["shortest_lower", "shortest_upper"]].to_numpy()
    assert_allclose(np.diff(law.cdf(limits)), 0.9, atol=1e-4)
    assert_allclose(*law.pdf(limits)[0], rtol=5e-3)
    assert (limits[1, 0], limits[2, 1]) == (0, 1)
    assert len(found.plot().axes) == 3
    pyplot.close("all")


@pytest.mark.parametrize("method", ["exact", "gaussian"])
def test_known_errors_against_a_grid(method):
    positives, tests, tops = [2, 5, 50_000, 1e6], [10, 1000, 1e7, 1e7], [1, 0.05, 3e-6, 0.06]
    found = jaxtest.posterior(positives, tests, fpr=0.01, fnr=0.2, bias=0.7, method=method).summary
    assert found.flag.tolist() == ["", "below_fpr", "below_fpr", ""]
    for count, total, top, limits in zip(positives, tests, tops, found[QUANTILES].to_numpy(), strict=True):
        grid = middles(400_000, top) if count < 1e6 else 0.055 + middles(400_000, 0.01)
        p = 0.01 + 0.79 * special.expit(special.logit(grid) + 0.7)
        if method == "exact":
            heights = stats.binom.logpmf(count, total, p)
        else:
            heights = stats.norm.logpdf(count, total * p, np.sqrt(total * p * (1 - p)))
        assert_allclose(chances_below(limits, grid, special.softmax(heights)), CHANCES, atol=3e-4)


@pytest.mark.parametrize(
    "stated",
    [WIDE, WIDE | {"fpr": 0.01}, WIDE | {"fnr": 0.1}, WIDE | {"bias": Normal(1, 0.5)},
     {"fpr": Beta(0.5, 50), "fnr": Beta(1, 12)}, {"fpr": 0.0, "fnr": 0.1, "bias": Normal(1, 0.5)}],
)  # fmt: skip
def test_uncertain_assumptions_against_importance_sampling(stated):
    """Draw the positivity and the assumptions, solve for the prevalence, and weigh by the Jacobian."""
    positives, tests, draws = [1, 40, 1.5e5, 3e6, 8e6], [10, 1000, 1e7, 1e7, 1e7], 400_000
    random = np.random.default_rng(1)
    fpr, fnr = (random.beta(x.a, x.b, draws) if isinstance(x, Beta) else x for x in map(stated.get, WIDE))
    bias = random.normal(1, 0.5, draws) if "bias" in stated else 0.0
    found = jaxtest.posterior(positives, tests, **stated).summary[QUANTILES].to_numpy()
    for count, total, limits in zip(positives, tests, found, strict=True):
        tested = (random.beta(count + 1, total - count + 1, draws) - fpr) / (1 - fpr - fnr)
        divisor = tested + (1 - tested) * np.exp(bias)
        weights = ((tested > 0) & (tested < 1)) * np.exp(bias) / divisor**2 / np.abs(1 - fpr - fnr)
        assert_allclose(chances_below(limits, tested / divisor, weights), CHANCES, atol=4e-3)


def test_many_tests_and_wide_accuracies_give_no_comb():
    at = np.linspace(0.28, 0.45, 200)
    density = jaxtest.posterior(3e6, 1e7, **WIDE).density(at)[0]
    assert np.count_nonzero(np.diff(np.sign(np.diff(density)))) == 1


def test_counts_far_below_an_uncertain_fpr():
    found = jaxtest.posterior(20, 10_000, fpr=Beta(200, 9800), fnr=0.1).summary.loc[0, QUANTILES]
    grid, fpr = middles(4000, 0.002), middles(300, 0.03)[:, None]
    joint = stats.binom.logpmf(20, 10_000, fpr + grid * (0.9 - fpr)) + stats.beta.logpdf(fpr, 200, 9800)
    assert_allclose(chances_below(found, grid, special.softmax(joint).sum(0)), CHANCES, atol=2e-3)


def test_without_replacement_against_the_literal_sum():
    positives, tests, people = 60, 200, 400
    found = jaxtest.posterior(
        positives,
        tests,
        fpr=Beta(3, 200),
        fnr=Beta(20, 200),
        bias=0.5,
        population=people,
        sampling="without-replacement",
    ).summary.loc[0, QUANTILES]
    sick, hits, infected = np.arange(tests + 1), np.arange(positives + 1)[:, None], np.arange(1, 250)
    errors = stats.betabinom.pmf(hits, sick, 200, 20) * stats.betabinom.pmf(
        positives - hits, tests - sick, 3, 200
    )
    chosen = stats.binom.pmf(sick, infected[:, None], special.expit(0.5))
    chosen *= stats.binom.pmf(tests - sick, people - infected[:, None], 0.5)
    weights = chosen @ errors.sum(0) / chosen.sum(1)
    assert_allclose(found * people, infected[np.searchsorted(weights.cumsum() / weights.sum(), CHANCES)])


def among(people, positives, tests, **stated):
    stated = {"fpr": 0, "fnr": 0, "population": people, "sampling": "without-replacement"} | stated
    return jaxtest.posterior(positives, tests, **stated)


def assert_summarises(row, people, counts, chances, slack):
    """Each figure is what these chances give, or a number at which they differ by less than the slack."""
    found = row.drop("flag").astype(float) * people
    assert found["mean"] == pytest.approx(counts @ chances, rel=slack, abs=slack)
    limits = found.drop("mean").round()
    assert_allclose(found.drop("mean"), limits, rtol=1e-14)
    assert counts[chances > 0][0] <= limits.min() <= limits.max() <= counts[chances > 0][-1]
    below, at = np.append(0, chances.cumsum()), np.searchsorted(counts, limits)
    assert np.all((below[at[:3]] < CHANCES + slack) & (below[at[:3] + 1] > CHANCES - slack))
    assert below[at[4] + 1] - below[at[3]] > 0.95 - slack
    assert at[4] + 1 - at[3] <= np.min(
        (np.searchsorted(below, below + 0.95 + slack) - np.arange(len(below)))[below < 0.04]
    )


@pytest.mark.parametrize(("a", "b", "maximum"), [(1, 1, 1), (0.3, 8, 1), (1, 1, 0.58)])
def test_whole_people_against_the_beta_binomial(a, b, maximum):
    """With a perfect test that is the law of the untested, from a census to where there are many."""
    cases = [(50, 0, 40), (50, 29, 40), (100, 9, 100), (1, 0, 0), (9, 0, 0), (300, 100, 200)]
    cases += [(people, positives, 40) for people in (200, 1_000, 5_000, 100_000) for positives in (0, 7)]
    found = among(*np.transpose(cases), prior=Beta(a, b), maximum=maximum).summary
    for (people, positives, tests), (_, row) in zip(cases, found.iterrows(), strict=True):
        counts = np.arange(people + 1)
        chances = stats.betabinom.pmf(
            counts - positives, people - tests, a + positives, b + tests - positives
        )
        chances *= counts <= maximum * people + 1e-9
        assert_summarises(row, people, counts, chances / chances.sum(), 1e-7 if people <= 200 else 2e-4)


def test_whole_people_have_a_density_and_tend_to_the_continuous_law():
    found = among([50, 100, 1e10], [0, 9, 3], [40, 100, 1_000])
    assert found.summary["mean"][0] * 50 == pytest.approx(10 / 42)
    assert found.summary.iloc[1, :6].tolist() == pytest.approx([0.09] * 6)
    assert_allclose(found.summary.loc[2, QUANTILES].astype(float), stats.beta.ppf(CHANCES, 4, 998), rtol=2e-4)
    assert_allclose(
        found.density(np.arange(51) / 50)[0] / 51, stats.betabinom.pmf(range(51), 10, 1, 41), atol=1e-9
    )
    assert len(found.plot().axes) == 3
    pyplot.close("all")
    with pytest.raises(InputError, match=r"No prevalence up to 0\.1"):
        among(50, 6, 40, maximum=0.1)


def test_whole_people_with_errors_and_bias_against_the_literal_sum():
    counts = np.arange(31)
    found = among(30, [0, 4, 12], 12, fpr=0.02, fnr=0.2, bias=1).summary
    sick, hits = np.arange(13), np.arange(13)[:, None]
    chosen = (
        special.comb(counts[:, None], sick) * special.comb(30 - counts[:, None], 12 - sick) * np.exp(sick)
    )
    for positives, (_, row) in zip([0, 4, 12], found.iterrows(), strict=True):
        errors = stats.binom.pmf(hits, sick, 0.8) * stats.binom.pmf(positives - hits, 12 - sick, 0.02)
        chances = chosen @ errors.sum(0) / chosen.sum(1)
        assert_summarises(row, 30, counts, chances / chances.sum(), 1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"positives": 11}, "exceed the tests"),
        ({"positives": [1, np.nan]}, "missing or negative in row 2"),
        ({"positives": [1, 2], "tests": [5, 6, 7]}, "lengths differ"),
        ({"positives": []}, "flat sequence"),
        ({"tests": "n"}, "no table"),
        ({"fpr": None}, "no default"),
        ({"fpr": Normal(0, 1)}, "cannot be a Normal"),
        ({"fpr": Beta(0.1, 10)}, "0.5 or more"),
        ({"maximum": 0}, "maximum"),
        ({"prior": 0.2}, "prior must be a Beta"),
        ({"method": "finite-gaussian"}, "without replacement"),
        ({"population": 5, "sampling": "without-replacement"}, "above the population"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        jaxtest.posterior(**{"positives": 1, "tests": 10, "fpr": 0, "fnr": 0} | changes)


def test_command(run):
    status, out, _ = run("posterior --positives 50 --tests 3330 --sensitivity 103/122 --specificity 399/401")
    assert status == 0
    assert float(out.splitlines()[1].split(",")[1]) == pytest.approx(0.0106, abs=1e-4)
    Path("in.csv").write_text("place,positives,n,rate\n01,3,10,0\n02,3,10,0.1\n")
    assert run("posterior in.csv --tests n --fpr rate --fnr 0 -o out.csv --plot out.png")[0] == 0
    table = pd.read_csv("out.csv", dtype={"place": str}).set_index("place")
    assert table.loc["02", "mean"] < table.loc["01", "mean"] == pytest.approx(1 / 3, abs=1e-4)
    assert Path("out.png").stat().st_size
    status, _, told = run("posterior --tests 5 --fpr 0 --fnr 0")
    assert status == 2
    assert told.splitlines()[1:] == ["Error: Give the positives and the tests, or a table that has them."]
