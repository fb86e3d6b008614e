"""The cautions on assumptions, against SciPy's likelihood, fits at other values, and simulated truth."""

import re

import numpy as np
import pandas as pd
import pytest
import worlds
from scipy import optimize, stats

import jaxtest
from jaxtest import Beta, Normal
from jaxtest.series.cautions import _upper_of_counts

AMONG_THE_TESTED, TOO_HIGH = "prevalence among the tested", "implausibly high"
ASSAYS = {"by": "name", "assay": "assay", "fnr": {"pcr": 0.1, "rapid": 0.3}}
GROUPED = {"by": "area", "group": "region", "fpr": 0.001, "fnr": 0.2}


def said(result, words):
    return [caution for caution in result._cautions if words in caution]


def largest_fpr(result, subject="The counts"):
    [caution] = said(result, f"{subject} contradict")
    return float(re.search(r"allow is ([\d.]+),", caution)[1])


def rounded_down(value):
    unit = 10 ** (np.floor(np.log10(value)) - 1)
    return pytest.approx(unit * np.floor(value / unit))


def likelihood_limit(positives, tests, level=0.95):
    best = stats.binom.logpmf(positives, tests, positives / tests)

    def excess(share):
        return 2 * (best - stats.binom.logpmf(positives, tests, share)) - stats.chi2.ppf(level, 1)

    return optimize.brentq(excess, positives / tests, 1 - 1e-15, xtol=1e-300)


def contradicted(result):
    return result.estimates.flag.str.contains("contradicts_fpr").any()


def alone(positives, tests, **options):
    table = pd.DataFrame({"positives": positives, "tests": tests})
    return jaxtest.fit(table, **{"fpr": 0.0, "fnr": 0.0, "bias": 1.0, "smooth": False} | options)


@pytest.fixture(scope="module")
def towns():
    """The true FPR is 0.001. Infection all but dies out in Low, and reaches 10% in High."""
    rng, swing = np.random.default_rng(0), np.cos(2 * np.pi * worlds.DAYS / 364)
    paths = {"High": -3.2 - swing, "Low": -6 + 2 * swing}
    tables = [worlds.counts(rng, path + 2, 20_000, 0.001, 0.2, town=town) for town, path in paths.items()]
    table = pd.concat(tables, ignore_index=True)
    return table.assign(date=pd.Timestamp("2021-01-04") + pd.to_timedelta(table.date, "D"))


def fit_towns(table, **options):
    return jaxtest.fit(table, **{"by": "town", "fpr": 0.001, "fnr": 0.2, "bias": 2.0} | options)


def test_true_assumptions_raise_no_caution(towns):
    assert fit_towns(towns)._cautions == []


@pytest.mark.parametrize("options", [{}, {"level": 0.8}, {"smooth": False}], ids=str)
def test_the_largest_fpr_is_the_last_that_no_row_contradicts(towns, options):
    result = fit_towns(towns, fpr=0.02, **options)
    largest = largest_fpr(result)
    assert 0.001 < largest < 0.004
    assert re.search(r"FPR of 0\.02\. .* in Low on 2021-0[67]-", result._cautions[0])
    assert not contradicted(at_largest := fit_towns(towns, fpr=largest, **options))
    assert at_largest._cautions == []
    assert contradicted(fit_towns(towns, fpr=largest + 0.0001, **options))


def test_the_largest_fpr_is_the_same_however_the_rate_is_stated(towns):
    upper = fit_towns(towns, fpr=0, fnr=0, bias=0).estimates.upper.min()
    by_town = towns.assign(rate=np.where(towns.town == "Low", 0.02, 0.0))
    for result in (
        fit_towns(towns, fpr=None, specificity=0.98),
        fit_towns(by_town, fpr="rate"),
        fit_towns(towns, fpr=Beta(200, 9800), bias=Normal(2, 0.3)),
    ):
        assert largest_fpr(result) == rounded_down(upper)
        assert "FPR of 0.02." in result._cautions[0]


def test_a_rate_that_changes_is_judged_where_it_holds(towns):
    spring = towns.date.between("2021-04-01", "2021-05-01") & (towns.town == "Low")
    result = fit_towns(towns.assign(rate=np.where(spring, 0.1, 0.001)), fpr="rate")
    assert re.search(r"FPR of 0\.1\. .* in Low in the weeks from 2021-04-", result._cautions[0])
    assert largest_fpr(result) == pytest.approx((towns.positives / towns.tests)[spring].min(), rel=0.25)


@pytest.mark.parametrize("level", [0.2, 0.95, 1 - 1e-9])
def test_the_limit_of_counts_is_the_likelihood_ratio_one(level):
    cases = [(0, 1), (0, 40), (0, 10**8), (1, 2), (1, 10**6), (9, 10), (30, 10**4), (10**5, 10**8)]
    found = _upper_of_counts(*np.array([*cases, (5, 5)], float).T, stats.norm.isf((1 - level) / 2))
    np.testing.assert_allclose(found, [likelihood_limit(*case, level) for case in cases] + [1], rtol=1e-4)


def test_rows_without_dates_are_named_by_their_number():
    result = alone([40, 3, 0], [1000, 4000, 100], fpr=0.01)
    assert largest_fpr(result) == rounded_down(likelihood_limit(3, 4000))
    assert result._cautions[0].endswith("in row 2.")


def test_chance_is_told_from_a_wrong_fpr():
    positives = np.random.default_rng(0).binomial(5000, 0.01, 300)
    assert said(alone(positives, 5000, fpr=0.01), "chance alone")
    wrong = alone(positives, 5000, fpr=0.02)
    assert said(wrong, "contradict") != said(wrong, "chance alone") == []


def test_late_positives_do_not_set_the_largest_fpr(towns):
    late = towns.assign(positives=towns.positives.mask(towns.index == 25, 0))
    result = fit_towns(late, fpr=0.02, smooth=False)
    assert "late_positives" in result.estimates.flag[25]
    assert largest_fpr(result) == largest_fpr(fit_towns(towns, fpr=0.02, smooth=False))


def test_only_the_assay_at_fault_is_named():
    table = worlds.two_assays(1, 4)
    result = jaxtest.fit(table, **ASSAYS, fpr={"pcr": 0.03, "rapid": 0.004}, bias={"pcr": 0})
    pcr = table[table.assay == "pcr"]
    least = (0.001 + 0.899 * pcr.truth).min()
    assert 0.8 * least < largest_fpr(result, "The pcr counts") < min(1.6 * least, 0.03)
    assert len(said(result, "contradict")) == 1
    assert said(result, AMONG_THE_TESTED)[0].startswith("The bias of pcr is 0")


def test_a_survey_below_its_fpr():
    areas, survey = worlds.surveyed(0)
    result = jaxtest.fit(areas, survey=survey, **GROUPED, survey_fpr=0.05)
    totals = survey.groupby("region")[["positives", "tests"]].sum()
    limits = totals.apply(lambda row: likelihood_limit(*row), axis=1)
    assert largest_fpr(result, "The survey's counts") == rounded_down(limits.min())
    [caution] = result._cautions
    assert f"in {limits.idxmin()} over all dates" in caution


@pytest.mark.parametrize(
    ("bias", "times"), [(0, 1), ("none", 1), ("some", 0), (-0.1, 0), (2, 0), (Normal(0, 0.5), 0)], ids=str
)
def test_a_bias_of_zero_is_explained_once(towns, bias, times):
    result = fit_towns(towns.assign(none=0.0, some=(towns.town == "Low") * 1.0), bias=bias)
    assert len(said(result, AMONG_THE_TESTED)) == times


def test_too_low_a_bias_gives_an_implausible_peak(towns):
    result = fit_towns(towns, bias=0.5)
    peak = result.estimates.loc[result.estimates.prevalence.idxmax()]
    [caution] = result._cautions
    assert f"reaches {peak.prevalence:.0%} in High on {peak.date:%Y-%m-%d}. That is {TOO_HIGH}" in caution


def test_a_high_estimate_from_few_tests_raises_no_alarm():
    assert not said(alone([3], [6], bias=0), TOO_HIGH)
    assert said(alone([30], [60], bias=0), TOO_HIGH)


def test_the_series_that_are_high_for_longest_are_named_first():
    sites = [*"abcdefg", "f", "f", "c"]
    table = pd.DataFrame({"site": sites, "age": 9, "tests": 1000, "positives": [900, *[400] * 8, 500]})
    [caution] = said(jaxtest.fit(table, by=["site", "age"], fpr=0, fnr=0, smooth=False), TOO_HIGH)
    assert "in f / 9, c / 9, a / 9, b / 9, d / 9 and 2 more series." in caution
    assert "longest in f / 9, where it reaches 40% in row 6." in caution


def test_the_command_says_each_caution_once(run, towns):
    towns.to_csv("in.csv", index=False)
    status, output, message = run("fit in.csv --by town --fpr 0.02 --fnr 0.2")
    cautions = fit_towns(towns, fpr=0.02, bias=0)._cautions
    assert (status, len(cautions)) == (0, 3)
    assert [(message.count(each), output.count(each)) for each in cautions] == [(1, 0)] * 3


def test_python_and_the_page_say_each_caution_once(towns, tmp_path):
    result = fit_towns(towns, fpr=0.02, bias=0)
    result.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert [(result.summary.count(each), page.count(each)) for each in result._cautions] == [(1, 1)] * 3


def test_a_sweep_does_not_caution_against_values_that_it_was_not_given(towns):
    swept = jaxtest.sweep(towns, by="town", fpr=0.001, fnr=0.2, bias=[2, 3])
    assert swept.attrs["summary"] == fit_towns(towns).summary


def test_a_sweep_cautions_against_its_central_scenario(towns):
    summary = jaxtest.sweep(towns, by="town", fpr=[0.3, 0.4], fnr=0.2).attrs["summary"]
    assert "In the central scenario, the counts contradict the FPR" in summary
    assert "In the central scenario, the bias is 0" in summary


def test_idaho(public_data):
    columns = {"by": "state", "tests": "totalTestResultsIncrease", "positives": "positiveIncrease"}
    result = jaxtest.fit(public_data / "us-states-daily.csv", fpr=0.005, fnr=0.2, bias=1, **columns)
    assert re.search(r"longest in ID, where it reaches \d\d% on 2020-12-", said(result, TOO_HIGH)[0])
    assert not said(result, "chance alone")


def test_new_york(public_data):
    columns = {"by": "County", "tests": "Total Number of Tests Performed", "positives": "New Positives"}
    path = public_data / "new-york-counties-daily.csv"
    result = jaxtest.fit(path, fpr=0.005, fnr=0.2, bias=2.4, **columns)
    assert "in Tompkins on 2020-10-" in result._cautions[0]
    assert not contradicted(jaxtest.fit(path, fpr=largest_fpr(result), fnr=0.2, bias=2.4, **columns))
