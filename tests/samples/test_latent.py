import io
import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxtest
from jaxtest import Beta, InputError, InputWarning
from jaxtest.samples.latent import posterior

REFERENCE = Path(__file__).parents[1] / "reference"
STUDIES = pd.read_csv(REFERENCE / "latent-counts.csv", index_col="study").loc[:, "both":"neither"]
JAGS = pd.read_csv(REFERENCE / "latent-jags.csv", index_col=["study", "parameter"])
LIMITS = ["estimate", "lower", "upper"]
PRIORS = {
    kind: {test: Beta(*JAGS.loc[("strongyloides", kind + test), ["prior_a", "prior_b"]]) for test in "12"}
    for kind in ("sensitivity", "specificity")
}


def counted(*populations):
    """From the counts of each population's patterns, from all positive to all negative."""
    tests = len(populations[0]).bit_length() - 1
    patterns = itertools.product(range(1, len(populations) + 1), *[(1, 0)] * tests)
    return pd.DataFrame(patterns, columns=["site", *"12345"[:tests]]).assign(n=np.ravel(populations))


HUI_WALTER, STRONGYLOIDES = (counted(*STUDIES.loc[[name]].to_numpy()) for name in STUDIES.index.unique())


def fit(table, **options):
    """With the rows named as in the references."""
    tests = [name for name in table if name.isdigit()]
    found = jaxtest.latent_class(table, results=tests, by="site", count="n", **options).estimates
    return found.set_index(found.parameter + found.test.fillna(found.site.astype(str)))


def chances(prevalences, sensitivities, specificities):
    """Of the patterns, in the order of `counted`."""
    infected, well = (
        np.prod(list(itertools.product(*[(p, 1 - p) for p in positivity])), axis=1)
        for positivity in (sensitivities, 1 - np.array(specificities))
    )
    return np.array([share * infected + (1 - share) * well for share in prevalences])


def test_hui_and_walters_maximum():
    expected = pd.read_csv(REFERENCE / "hui-walter-mle.csv", index_col="parameter")
    found = fit(HUI_WALTER).loc[expected.index]
    assert_allclose(found[["estimate", "se"]], expected, atol=1e-7, rtol=0)
    assert (found.flag == "").all()


def test_limits_are_the_profile_likelihoods_even_at_an_edge():
    table = counted([14, 0, 9, 528], [887, 31, 37, 367])
    found = fit(table)
    assert found.loc["specificity1", ["estimate", "upper", "flag"]].tolist() == [1, 1, "at_boundary"]
    assert found.se.isna().tolist() == (found.flag == "at_boundary").tolist()

    def deviance(params):
        return -2 * table.n @ np.log(chances(*params.reshape(3, 2)).ravel() + 1e-300)

    best = found.estimate.to_numpy()
    for at, limit in [(0, "upper"), (2, "lower"), (4, "lower")]:
        bounds = [(found[limit].iloc[at],) * 2 if other == at else (1e-3, 1) for other in range(6)]
        held = optimize.minimize(deviance, best, bounds=bounds, method="SLSQP", tol=1e-10)
        assert held.fun - deviance(best) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=2e-3)


def test_the_infected_are_those_who_test_positive():
    found, swapped = fit(HUI_WALTER), fit(HUI_WALTER.assign(**{test: 1 - HUI_WALTER[test] for test in "12"}))
    assert_allclose(swapped.estimate.iloc[:2], 1 - found.estimate.iloc[:2], atol=1e-7)
    assert_allclose(swapped.estimate.iloc[2:4], found.estimate.iloc[4:], atol=1e-7)


def test_the_exact_strongyloides_posterior():
    expected = pd.read_csv(REFERENCE / "strongyloides-exact.csv", index_col="parameter")
    found = fit(STRONGYLOIDES, priors=PRIORS).loc[expected.index]
    assert_allclose(found[["mean", *LIMITS]], expected, atol=0.005, rtol=0)
    assert (found.flag == "not_identified").all()


def test_the_posterior_agrees_with_jags_and_is_the_same_in_any_order_of_rows():
    expected, found = JAGS.loc["hui-walter"], fit(HUI_WALTER, priors=Beta(1, 1))
    assert_allclose(
        found.loc[expected.index, ["mean", "se", *LIMITS]], expected.loc[:, "mean":"upper"], atol=1e-3
    )
    pd.testing.assert_frame_equal(fit(HUI_WALTER[::-1], priors={}), found, check_exact=True)


def test_a_million_people_leave_the_prior_along_a_ridge(monkeypatch):
    """The counts fix three margins, so the posterior is a sum over the first test's accuracy."""
    table = STRONGYLOIDES.assign(n=STRONGYLOIDES.n * 6_000)
    both, only_first, only_second, _ = table.n / table.n.sum()
    first, second = both + only_first, both + only_second
    se, sp = np.meshgrid(np.linspace(first + 1e-4, 1, 700), np.linspace(0.9, 1, 400))
    youden = se + sp - 1
    share = (first - 1 + sp) / youden
    other = (both - first * second) / (share * (1 - share) * youden)
    params = [se, second + (1 - share) * other, sp, 1 - second + share * other]
    laws = [law for own in PRIORS.values() for law in own.values()]
    weights = np.prod([stats.beta.pdf(x, law.a, law.b) for x, law in zip(params, laws, strict=True)], axis=0)
    weights /= share * (1 - share) * youden**2
    means = [np.average(x, weights=weights) for x in (share, *params)]
    monkeypatch.setattr(posterior, "_MOST_SWEEPS", 600)
    found = fit(table, priors=PRIORS)
    assert_allclose(found["mean"], means, atol=0.004)
    assert (found.flag == "not_identified").all()


def test_a_posterior_can_be_asked_for_with_only_known_values():
    known = {"prevalence": {1: 0.03}}
    found = fit(HUI_WALTER, priors=known, posterior=True)
    pd.testing.assert_frame_equal(found, fit(HUI_WALTER, priors=known | {"sensitivity": Beta(1, 1)}))
    assert "mean" in found


def test_chains_that_disagree_are_flagged(monkeypatch):
    monkeypatch.setattr(posterior, "_MOST_SWEEPS", 1)
    with pytest.warns(InputWarning, match="did not converge"):
        found = fit(STRONGYLOIDES.assign(n=STRONGYLOIDES.n * 10**6), priors=PRIORS)
    assert "not_converged" in found.flag.iloc[0]


def test_a_third_test_done_only_where_two_disagree_and_one_with_swapped_results():
    truth = [0.1, 0.5], [0.8, 0.9, 0.3], [0.95, 0.9, 0.1]
    table = counted(*(1e7 * chances(*truth)).round())
    table["3"] = table["3"].where(table["1"] != table["2"])
    with pytest.warns(InputWarning, match="'3' comes out worse than chance"):
        assert_allclose(fit(table).estimate, np.concatenate(truth), atol=1e-5)


def test_known_specificities_give_capture_and_recapture():
    found = fit(STRONGYLOIDES, priors={"fpr": 0})
    assert_allclose(found.estimate, [40 * 125 / 38 / 162, 38 / 125, 38 / 40, 1, 1], atol=1e-7)
    assert found.beta.iloc[-1] == "1"
    assert (found.flag == "").all()


def test_a_model_that_is_not_identified_says_so():
    with pytest.raises(InputError, match=r"not identified.* 3 of its 5"):
        fit(STRONGYLOIDES)
    for same in ([[38, 2, 87, 35], [76, 4, 174, 70]], [[10, 10, 40, 40], [20, 20, 30, 30]]):
        with pytest.raises(InputError, match="not identified by these counts"):
            fit(counted(*same))
    with pytest.warns(InputWarning, match="do not clearly differ"):
        assert fit(counted([38, 2, 87, 35], [70, 7, 174, 75])).flag.str.contains("weakly_identified").all()


def test_vague_priors_and_tests_that_err_together_draw_a_warning(monkeypatch):
    monkeypatch.setattr(posterior, "_MOST_SWEEPS", 1)
    with pytest.warns(InputWarning) as told:
        fit(STRONGYLOIDES, priors={})
    assert "too vague" in str(told[0].message)
    counts = (2000 * chances([0.1, 0.5], [0.8, 0.8, 0.9], [0.95] * 3)).round()
    with warnings.catch_warnings(action="error"):
        fit(counted(*counts), priors={})
    counts[0, 1] += 150
    with pytest.warns(InputWarning, match="fits poorly"):
        fit(counted(*counts), priors={})


def test_accuracies_pass_to_other_verbs_and_commands(run):
    people = HUI_WALTER.loc[HUI_WALTER.index.repeat(HUI_WALTER.n), ["site", "1", "2"]]
    people = people.assign(tine=people.pop("2").map({1: "Reactive", 0: "non-reactive"}))
    people.to_csv("people.csv", index=False)
    status, output, _ = run("latent-class people.csv --results 1,tine --by site --header-row 1")
    table = pd.read_csv(io.StringIO(output))
    assert status == 0
    assert_allclose(table[LIMITS], fit(HUI_WALTER)[LIMITS], rtol=1e-5)

    accuracy = jaxtest.latent_class(people, results=["1", "tine"], by="site").accuracy("tine")
    sensitivity, specificity = table[table.test == "tine"].itertuples()
    for law, row in zip(accuracy.values(), (sensitivity, specificity), strict=True):
        assert_allclose(stats.beta.interval(0.95, law.a, law.b), [row.lower, row.upper], atol=2e-3)
    line = "correct --positives 90 --tests 900"
    line += f" --sensitivity {sensitivity.beta} --specificity {specificity.beta}"
    expected = jaxtest.correct(90, 900, **accuracy)
    assert_allclose(pd.read_csv(io.StringIO(run(line)[1])).upper, expected.upper, rtol=1e-5)


def test_priors_on_the_command_line(run):
    HUI_WALTER.to_csv("counts.csv", index=False)
    line = "latent-class counts.csv --results 1 --results 2 --by site --count n --header-row 1"
    expected = fit(HUI_WALTER, priors={"sensitivity": {2: Beta(70, 30)}, "prevalence": {1: Beta(2, 50)}})
    found = pd.read_csv(io.StringIO(run(line, "--prevalence", "1=1/50", "--fnr", "2=beta(30,70)")[1]))
    assert_allclose(found[LIMITS], expected[LIMITS], rtol=1e-5)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"results": "1"}, "2 to 15 tests"),
        ({}, {"results": "1,1"}, "given twice"),
        ({}, {"count": None}, "seem to hold counts.*'n'"),
        ({"1": "maybe"}, {}, "row 1.* is no result"),
        ({"1": None}, {}, "Nobody has a result"),
        ({"n": 2.5}, {}, "no count of people"),
        ({"n": [-2, *range(7)]}, {}, "no count of people"),
        ({"site": None}, {}, "is blank"),
        ({}, {"priors": {"bias": 1}}, "key of priors"),
        ({}, {"priors": [1]}, "priors must be"),
        ({}, {"priors": {"sensitivity": {"pcr": 1}}}, "one of 1, 2, not 'pcr'"),
        ({}, {"priors": {"sensitivity": 90}}, "proportion from 0 to 1"),
        ({}, {"priors": {"sensitivity": 0.9, "fnr": 0.1}}, "two priors"),
        ({}, {"priors": {"sensitivity": 1, "specificity": 1}}, "rule out"),
        ({}, {"priors": {"sensitivity": Beta(1, 9), "specificity": Beta(1, 9)}}, "worse than chance"),
    ],
)
def test_bad_input_is_named(changes, options, message):
    with pytest.raises(InputError, match=message):
        jaxtest.latent_class(
            HUI_WALTER.assign(**changes), **{"results": "1,2", "by": "site", "count": "n"} | options
        )
