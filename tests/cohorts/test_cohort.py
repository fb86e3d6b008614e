"""Repeated testing with isolation, against the literal estimator, hand counts and simulated truth."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from literal_cohort import literal_estimates
from scipy import stats

import jaxtest
from jaxtest.cohorts.resampling import bca_limits

REFERENCE = Path(__file__).parents[1] / "reference"
SETTINGS = {"fpr": 0.008, "fnr": 0.168, "isolation": 5}


def estimates(tests, **options):
    return jaxtest.cohort(tests, **SETTINGS | {"replicates": 0} | options).estimates


def study(scenario, sets, **options):
    runs = []
    for seed in range(sets):
        tests, truth = jaxtest.simulate_cohort(scenario, seed=seed)
        runs.append(estimates(tests, roster=1000, **options).merge(truth))
    return pd.concat(runs).dropna(subset="unclipped")


def test_reference_on_the_command_line(run):
    line = "cohort --fpr 0.008 --fnr 0.168 --isolation 5 --plot days.png"
    status, output, _ = run(line, REFERENCE / "cohort.csv")
    found, expected = pd.read_csv(io.StringIO(output)), pd.read_csv(REFERENCE / "cohort-expected.csv")
    counts = ["day", "tests", "positives", "non_removed"]
    assert status == 0
    pd.testing.assert_frame_equal(found[counts], expected[counts])
    np.testing.assert_allclose(found.unclipped, expected.hte, atol=1e-10, rtol=0)
    np.testing.assert_allclose(found.test_positive_rate, expected.tpr_corrected.clip(0), atol=1e-10, rtol=0)
    assert output == run(line, REFERENCE / "cohort.csv")[1]


@pytest.mark.parametrize("seed", range(6))
def test_recursion_equals_matrix_powers(seed):
    rates = {"fpr": 0.05 * seed, "fnr": 0.3, "isolation": 2}
    tests, _ = jaxtest.simulate_cohort(
        ["random", "tracing"][seed % 2], people=40, days=15, seed=seed, **rates
    )
    found = estimates(tests, roster=43, **rates)
    expected = np.where(found.tests > 0, literal_estimates(tests, 43, len(found), **rates), np.nan)
    np.testing.assert_allclose(found.unclipped, expected, atol=1e-12)


def test_weighting_removes_the_bias_and_intervals_cover():
    learned, known = study("min-max", 40, replicates=199), study("min-max", 40, schedule="min-max")
    assert (learned.test_positive_rate - learned.true_prevalence).mean() > 0.015
    assert abs((learned.unclipped - learned.true_prevalence).mean()) < 0.004
    assert abs((known.unclipped - known.true_prevalence).mean()) < 0.008
    for rows in (learned, known):
        assert 0.93 < rows.true_prevalence.between(rows.lower, rows.upper).mean() < 0.98


def test_marking_prompted_tests_removes_their_bias():
    plain, marked = (study("symptomatic", 80, prompted=name) for name in (None, "prompted"))
    assert (plain.unclipped - plain.true_prevalence).mean() > 0.005
    assert abs((marked.unclipped - marked.true_prevalence).mean()) < 0.003


def test_bca_matches_scipy():
    sample = np.random.default_rng(0).exponential(size=30)
    expected = stats.bootstrap([sample], np.mean, n_resamples=999, rng=0)
    jackknife = (sample.sum() - sample) / 29
    found = bca_limits(
        sample.mean(keepdims=True), expected.bootstrap_distribution[None], jackknife[None], 1.959964
    )
    np.testing.assert_allclose(found[:, 0], expected.confidence_interval, rtol=1e-6)


def test_rotation():
    tests, truth = jaxtest.simulate_cohort("rotation", people=100_000, days=28, period=4)
    rate = tests.groupby("day").result.mean()
    assert rate[4:].mean() / truth.true_prevalence[4:].mean() == pytest.approx(1.6, rel=0.03)
    np.testing.assert_allclose(jaxtest.schedule_bias([0, 0, 0, 1]).loc[4:], 1.6)
    np.testing.assert_allclose(jaxtest.schedule_bias(0.2), 1)


def test_delay_isolation_and_exemption_by_hand():
    rows = [(person, day, int(person == 0 and day == 1)) for person in range(5) for day in range(1, 9)]
    table = pd.DataFrame(rows, columns=["person", "day", "result"])
    result = jaxtest.cohort(table, fpr=0, fnr=0, delay=2, isolation=2, exemption=6, replicates=0)
    assert result.estimates.non_removed.tolist() == [5, 4, 4, 4, 4, 4, 4, 5]
    for name in ("unclipped", "test_positive_rate"):
        np.testing.assert_allclose(result.estimates[name], [0.2, 0.2, 0.2, 0, 0, 0, 0, 0], atol=1e-15)
    assert "6 during isolation or exemption" in result.summary


def test_messy_rows_follow_the_rules_and_names_stay_out(run):
    rows = [
        "Ada,2021-01-03,Not Detected",
        "Ada,2021-01-04,negative",
        "Ada,2021-01-05,DETECTED",
        "Bo,2021-01-04,0",
    ]
    rows += ["Bo,2021-01-04,positive", "Cy,2021-01-04,inconclusive"]
    Path("in.csv").write_text("\n".join(["person,date,result", *rows]))
    Path("roster.csv").write_text("name\nAda\nBo\nCy\nDi\n")
    line = "cohort in.csv --fpr 0 --sensitivity 0.8,1 --isolation 5 --roster roster.csv --first-of-week"
    status, output, summary = run(
        f"{line} --min-tests 2 --replicates 19 --shuffled-output mixed.csv --plot a.png"
    )
    found = pd.read_csv(io.StringIO(output)).query("fnr == 0.2")
    assert (status, found.tests.tolist(), found.non_removed.tolist()) == (0, [1, 2, 0], [4, 4, 3])
    assert found.prevalence.notna().tolist() == [False, True, False]
    assert "1 without a result, 1 repeats on one day, 1 later in a week" in summary
    Path("roster.csv").write_text("name\nAda\nCy\n")
    status, _, message = run(line)
    assert (status, "2 rows have a person who is not on the roster" in message) == (2, True)
    assert not any(
        name in output + summary + message + Path("mixed.csv").read_text() for name in ("Ada", "Bo")
    )
    Path("in.csv").write_text("person,day,result\nAda,1,maybe\n")
    assert "the cell cannot be read" in run(line)[2]


def test_shuffle_keeps_the_estimates_and_mixes_the_histories():
    tests, _ = jaxtest.simulate_cohort("symptomatic")
    result = jaxtest.cohort(tests, **SETTINGS, prompted="prompted", replicates=0)
    mixed = result.shuffled(0)
    np.testing.assert_allclose(
        estimates(mixed, prompted="prompted").unclipped, result.estimates.unclipped, atol=1e-13
    )
    before, after = (sorted(table.groupby("person").day.agg(tuple)) for table in (tests, mixed))
    assert before != after


def test_simulate_command(run):
    assert run("simulate --cohort tracing --people 200 -o tests.csv --truth-output truth.csv")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv("tests.csv"), jaxtest.simulate_cohort("tracing", people=200)[0])
    assert len(pd.read_csv("truth.csv")) == 21


def test_a_wrong_schedule_and_empty_results_are_named():
    tests, _ = jaxtest.simulate_cohort("min-max")
    with pytest.warns(jaxtest.InputWarning, match="far from"):
        estimates(tests.assign(day=tests.day + 30), schedule="min-max")
    with pytest.warns(jaxtest.InputWarning, match="far from"):
        estimates(tests, schedule=[0, 0, 0, 0, 0, 0, 1])
    assert estimates(tests.assign(result=0), replicates=19).flag[0] == "clipped;no_spread"
    with pytest.raises(jaxtest.InputError, match="No scheduled test"):
        estimates(tests.assign(result="inconclusive"))


def test_the_simulator_takes_sensitivity_and_specificity():
    by_rate = jaxtest.simulate_cohort(people=50, fpr=0.125, fnr=0.5)[0]
    assert by_rate.equals(jaxtest.simulate_cohort(people=50, specificity=0.875, sensitivity=0.5)[0])
    with pytest.raises(jaxtest.InputError, match="not both"):
        jaxtest.simulate_cohort(fnr=0.5, sensitivity=0.5)


@pytest.mark.parametrize("schedule", [["daily"], {1: 0.2}, 7, [0.5, 0]])
def test_an_unusable_schedule_is_refused(schedule):
    with pytest.raises(jaxtest.InputError, match="probabilit"):
        jaxtest.schedule_bias(schedule)


@pytest.mark.parametrize("true", ["random", "max-gap", "once-per-period", "min-max"])
def test_only_a_wrong_schedule_draws_a_warning(true):
    tests = jaxtest.simulate_cohort(true)[0]
    for stated in ("random", "max-gap", "once-per-period", "min-max"):
        with warnings.catch_warnings(record=True, action="always") as caught:
            estimates(tests, roster=1000, schedule=stated)
        warned = any("far from the schedule" in str(each.message) for each in caught)
        assert warned == (stated != true), stated
