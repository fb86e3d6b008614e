"""Counts that are not what they seem: rolling sums, ranges, incomplete days and a change of unit."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxtest
from jaxtest.series.model.coarse import censoring
from jaxtest.tables.counts.faults import Rows, find_faults
from jaxtest.tables.counts.rolling import warn_of_rolling_sums
from jaxtest.tables.flags import Flag, has

CASES = Path(__file__).parents[1] / "cases"
PERFECT = {"fpr": 0, "fnr": 0}
COUNTS, LIMITS = ["tests", "positives"], ["lower", "upper"]
SUMS = {"tests": "tests_7day_sum", "positives": "positives_7day_sum"}


def fit(table, **options):
    return jaxtest.fit(CASES / f"{table}.csv" if isinstance(table, str) else table, **PERFECT | options)


def simulated(series=30, days=64, **options):
    table = jaxtest.simulate(series=series, days=days, **PERFECT, **options)
    return table.drop(columns="true_prevalence"), table.true_prevalence


def rolled(table, window):
    sums = table.groupby("series")[COUNTS].rolling(window).sum().droplevel(0)
    return table.assign(**sums).dropna()


def coverage(result, truth):
    return np.mean(
        (result.estimates.lower <= truth.to_numpy()) & (truth.to_numpy() <= result.estimates.upper)
    )


def as_rows(table):
    days = table.date.to_numpy("datetime64[D]").astype(np.int64)
    return Rows(pd.factorize(table.series)[0], days, *table[["positives", "tests"]].to_numpy(float).T)


def test_rolling_sums_are_noticed_and_a_window_gives_the_limits_of_the_days():
    with pytest.warns(jaxtest.InputWarning, match="--window 7"):
        fit("rolling7", **SUMS)
    found, daily = fit("rolling7", **SUMS, window=7).estimates, fit("rolling7.daily").estimates
    np.testing.assert_allclose(found[LIMITS].iloc[-1], daily[LIMITS].iloc[-1], rtol=0.05)
    assert (found.flag == "").all()


@pytest.mark.parametrize(("window", "every"), [(7, 1), (4, 1), (14, 1), (21, 7)])
def test_rolling_sums_are_noticed_by_their_pattern_alone(window, every):
    table = simulated(series=8, days=300, noise=0.2)[0]
    sums = rolled(table, window)
    with pytest.warns(jaxtest.InputWarning, match=f"--window {window} "):
        warn_of_rolling_sums(as_rows(sums[sums.date.dt.day_of_year % every == 0]), COUNTS)
    warn_of_rolling_sums(as_rows(table), COUNTS)


def test_counts_of_single_days_are_not_taken_for_rolling_sums():
    for seed in range(40):
        table = simulated(1, 30 + 5 * seed, tests=10 ** (1 + seed % 4), faults=seed % 2 == 1, seed=seed)[0]
        with warnings.catch_warnings(record=True, action="always") as caught:
            warn_of_rolling_sums(as_rows(table), COUNTS)
        assert not caught


@pytest.mark.parametrize("every", [1, 7])
def test_each_window_gets_the_prevalence_of_its_own_date(every):
    table, truth = simulated(tests=5_000, noise=0.05)
    sums = rolled(table, 7)
    sums = sums[sums.date.dt.day_of_year % every == 0]
    result = fit(sums, by="series", window=7)
    errors = [np.log(result.estimates.prevalence / truth[sums.index - lag].to_numpy()) for lag in (0, 3)]
    assert coverage(result, truth[sums.index]) > 0.92
    assert errors[0].abs().mean() < errors[1].abs().mean() / 2
    assert result.estimates.tests.tolist() == sums.tests.tolist()


def test_a_fit_of_windows_answers_like_any_other():
    sums = rolled(simulated(series=4, tests=2_000)[0], 7).reset_index(drop=True)
    sums.loc[[20, 57], "positives"] = np.nan
    result = fit(sums, by="series", window=7, population=1_000)
    flags = result.estimates.flag
    assert flags[flags != ""].to_dict() == {
        20: "missing_count;set_aside",
        57: "missing_count;set_aside;forecast",
    }
    draws = result.draws(400).to_numpy().reshape(400, -1)
    assert (
        0.92
        < np.mean((result.estimates.lower.to_numpy() < draws) & (draws < result.estimates.upper.to_numpy()))
        < 0.98
    )
    assert result.trend().growth.notna().sum() > 190
    assert result.total().estimates.prevalence.notna().all()


@pytest.mark.parametrize(
    ("options", "cause"), [({"window": 0}, "window"), ({"window": 7, "smooth": False}, "smooth fit")]
)
def test_a_window_that_cannot_be_is_refused(options, cause):
    with pytest.raises(jaxtest.InputError, match=cause):
        fit("rolling7.daily", **options)


@pytest.mark.parametrize(
    ("least", "most", "tests"), [(0, 4, 200), (1, 9, 40), (50, 150, 1_000), (0, 2, 3_000)]
)
def test_the_moments_within_a_range_are_the_beta_binomials(least, most, tests):
    counts = np.arange(least, most + 1)
    chances = stats.betabinom.pmf(counts, tests, 6, 120)
    mean = np.average(counts, weights=chances)
    found = censoring._within(*np.array([[6.0], [120], [least], [most], [tests]]))
    np.testing.assert_allclose(
        np.ravel(found), [mean, np.average((counts - mean) ** 2, weights=chances)], rtol=0.03
    )


@pytest.mark.parametrize("beside", ["tests", "negatives"])
def test_suppressed_counts_are_fitted_as_censored(beside):
    table = pd.read_csv(CASES / "suppressed-lt3.csv", dtype=str)
    if beside == "negatives":
        negatives = table.pop("tests").astype(int) - table.positives.replace("<3", "1").astype(int)
        table["negatives"] = negatives
    with pytest.warns(jaxtest.InputWarning, match="<3"):
        found = fit(table).estimates
    assert found.prevalence.mean() == pytest.approx(0.0128, rel=0.1)
    assert found.flag.value_counts().to_dict() == {"": 32, "missing_count;censored": 20}
    assert found.positives.isna().sum() == 20


def test_censored_fits_cover_the_truth_where_most_counts_are_hidden():
    table, truth = simulated(tests=100, noise=0.1)
    table["positives"] = table.positives.astype(str).mask(table.positives.between(1, 4), "1-4")
    with pytest.warns(jaxtest.InputWarning, match="1-4"):
        result = fit(table, by="series")
    assert coverage(result, truth) > 0.93
    assert result.estimates.prevalence.mean() == pytest.approx(truth.mean(), rel=0.05)


def test_a_coarse_rate_is_a_range():
    with pytest.warns(jaxtest.InputWarning, match="rounded to the nearest 10%"):
        found = fit("coarse-rate").estimates
    assert (found.flag == "censored").all()
    assert fit("coarse-rate.truth").estimates.prevalence.between(found.lower, found.upper).mean() > 0.85
    assert found.lower.iloc[-1] < 0.07 < found.upper.iloc[-1]


@pytest.mark.parametrize(
    ("name", "rows", "level"), [("tail-partial-negatives", 12, 0.05), ("tail-clog", 3, 0.06)]
)
def test_incomplete_days_are_flagged_and_have_no_trend(name, rows, level):
    result = fit(name)
    flagged = result.estimates.flag.str.contains("incomplete")
    assert flagged.tolist() == [False] * (56 - rows) + [True] * rows
    assert ((result.estimates.lower < level) & (level < result.estimates.upper))[flagged].all()
    assert (result.trend().trend[flagged] == "").all()


@pytest.mark.parametrize(
    ("step", "positives", "negatives", "expected"),
    [(1, 1, 0.4, 2), (7, 0.8, 0.3, 2), (1, 2.5, 1, 0), (1, 2, 0.5, 0), (1, 0.4, 0.4, 0), (1, 1, 1, 0)],
    ids=["late", "late weeks", "surge", "surge with fewer tests", "holiday", "weekend"],
)
def test_only_a_fall_in_negatives_alone_is_incomplete(step, positives, negatives, expected):
    """The last two days are a weekend, which always has few negatives."""
    days = step * np.arange(42)
    means = np.array([np.full(42, 200.0), np.where(days % 7 > 4, 1_200, 4_000)])
    means[:, -2:] *= [[positives], [negatives]]
    counts = np.random.default_rng(0).poisson(means) * 1.0
    assert has(find_faults(Rows(0 * days, days, counts[0], counts.sum(0))), Flag.INCOMPLETE).sum() == expected


def test_the_curve_starts_anew_at_a_change_of_unit():
    with pytest.warns(jaxtest.InputWarning, match="unit"):
        result = fit("unit-switch", cumulative=True)
    (at,) = np.flatnonzero(result.estimates.flag.str.contains("unit_change"))
    np.testing.assert_allclose(result.estimates.prevalence[[at - 1, at + 1]], [0.125, 0.05], rtol=0.1)
    assert set(result.trend().trend[at - 7 : at + 14]) == {"", "not changing"}


def test_a_series_that_may_have_no_positive_gets_no_estimate():
    table = pd.DataFrame({"place": np.repeat(["a", "b"], 9), "day": [*range(9)] * 2, "tests": 30})
    with pytest.warns(jaxtest.InputWarning, match="<10"):
        found = fit(table.assign(positives=["<10"] * 16 + ["11", "<10"]), by="place").estimates
    assert found.prevalence.notna().tolist() == [False] * 9 + [True] * 9


def test_spans_that_do_not_match_are_told_of():
    table = pd.read_csv(CASES / "rolling7.csv").rename(columns={"positives_7day_sum": "positives"})
    with pytest.warns(jaxtest.InputWarning, match="different periods"):
        fit(table, tests="tests_7day_sum", positives="positives", window=7)
    with pytest.raises(jaxtest.InputError, match="do not overlap"):
        fit("date-ranges", by="place", window=7)


def test_overlapping_date_ranges_are_known_for_rolling_sums():
    dates = [f"2022-03-{first:02}/2022-03-{first + 6:02}" for first in range(1, 7)]
    counts = pd.DataFrame({"date": dates, "tests": 7000, "positives": [350, 362, 355, 371, 380, 377]})
    with pytest.warns(jaxtest.InputWarning, match="--window 7"):
        jaxtest.fit(counts, fpr=0, fnr=0.2)
