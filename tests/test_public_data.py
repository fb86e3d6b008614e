"""Agencies' files, where they lie beside the project."""

import pytest

import jaxtest


def fit_states(folder, fpr):
    columns = {"by": "state", "tests": "totalTestResultsIncrease", "positives": "positiveIncrease"}
    return jaxtest.fit(folder / "us-states-daily.csv", fpr=fpr, fnr=0.2, **columns).estimates


@pytest.fixture(scope="module")
def states(public_data):
    return fit_states(public_data, 0.001)


def test_states_follow_their_pooled_months(states):
    rows = states[states.date.between("2020-05-01", "2021-02-28")]
    months = rows.groupby(["state", rows.date.dt.to_period("M")]).agg(
        {"tests": "sum", "positives": "sum", "prevalence": "mean"}
    )
    months = months.eval("positivity = positives / tests").query(
        "tests > 10_000 and 0.002 < positivity < 0.5"
    )
    assert len(states) == 20_780
    assert (months.prevalence / ((months.positivity - 0.001) / 0.799)).between(1 / 1.5, 1.5).mean() >= 0.98


def test_no_positives_and_no_negatives(states):
    assert states[states.state == "AS"].upper.max() < 0.01
    assert states.query("state == 'PR' and date >= '2020-08-01'").flag.str.contains("set_aside").all()


def test_months_below_the_fpr(public_data):
    summer = fit_states(public_data, 0.02).query("state == 'VT' and '2020-07-01' <= date <= '2020-09-30'")
    assert (summer.upper < 0.02).all()
    assert summer.flag.str.contains("contradicts_fpr").all()


def test_france(public_data):
    path = public_data / "france-department-age-weekly.csv"
    series = jaxtest.fit(path, fpr=0.001, fnr=0.2, by=["dep", "cl_age90"], tests="T", positives="P").series
    assert len(series) == 1_144
    assert (series.status == "converged").mean() >= 0.99


def test_england_without_replacement(public_data):
    path, sampling = public_data / "england" / "areas.csv", "without-replacement"
    result = jaxtest.fit(
        path, fpr=0.001, fnr=0.2, bias=2, by="area", population="population", sampling=sampling
    )
    assert (result.series.status == "converged").mean() >= 0.99
