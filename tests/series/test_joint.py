"""Series that learn from each other, against simulated truth that is unlike the prior."""

import numpy as np
import pandas as pd
import pytest
import worlds
from scipy.special import expit

import jaxtest

LIMITS = ["prevalence", "lower", "upper"]
WEEKS = np.arange(len(worlds.DAYS))


def table(log_odds, tests, seed=0, days=worlds.DAYS, **columns):
    area, date = np.indices(log_odds.shape).reshape(2, -1)
    tests, truth = np.broadcast_to(tests, log_odds.shape).ravel(), expit(log_odds).ravel()
    positives = np.random.default_rng(seed).binomial(tests, truth)
    more = {name: np.broadcast_to(values, log_odds.shape).ravel() for name, values in columns.items()}
    counts = {"area": area, "date": days[date], "tests": tests, "positives": positives}
    return pd.DataFrame(counts | {"truth": truth, "population": 50_000} | more)


def fit(counts, **options):
    return jaxtest.fit(counts, **{"by": "area", "fpr": 0, "fnr": 0} | options)


def error(result, counts):
    rows = result.estimates.merge(counts[["area", "date", "truth"]])
    return np.log(rows.prevalence / rows.truth).pow(2).mean() ** 0.5


def waves(rng, count, size, periods=(100, 300)):
    return np.array([worlds.wave(rng, size, periods) for _ in range(count)])


def country(seed=0, areas=32):
    rng = np.random.default_rng(seed)
    return waves(rng, 1, 0.9, (90, 150)) - 3 + rng.normal(0, 0.3, (areas, 1)) + waves(rng, areas, 0.15)


def test_each_term_that_is_true_lowers_the_error():
    """Eight places on a ring, which a wave goes round, by four ages."""
    rng, (place, age) = np.random.default_rng(0), np.divmod(np.arange(32)[:, None], 4)
    truth = country() + 0.5 * np.sin(2 * np.pi * (place / 8 + WEEKS / 20)) + waves(rng, 4, 0.5)[age[:, 0]]
    counts = table(truth, 60, place=place, age=age)
    ring = pd.DataFrame({"place": range(8), "neighbour": np.roll(range(8), 1)})
    options = [{}, {"borrow": True}, {"neighbours": ring}, {"shared": "age", "neighbours": ring}]
    results = [fit(counts, by=["area", "place"], **each) for each in options]
    errors = np.array([error(result, counts) for result in results])
    assert np.all(errors[1:] < 0.95 * errors[:-1])
    assert errors[-1] < 0.65 * errors[0]
    for result in (*results[1:], fit(counts, shared=["place", "age"])):
        assert 0.92 < worlds.cover(result.estimates, counts, "truth") < 0.995


@pytest.mark.parametrize("tests", [100, 50_000])
def test_series_that_share_nothing_lose_nothing(tests):
    rng = np.random.default_rng(1)
    counts = table(waves(rng, 32, 1.2, (80, 300)) + rng.normal(-3, 1, (32, 1)), tests)
    together = fit(counts, borrow=True)
    assert error(together, counts) < 1.03 * error(fit(counts), counts)
    assert worlds.cover(together.estimates, counts, "truth") > 0.93


def test_a_local_outbreak_is_not_hidden_by_the_group():
    hit, above, flagged = np.arange(32) % 8 == 0, [], []
    for seed in range(10):
        truth = country(seed)
        truth[hit, -1] += 1.2
        counts = table(truth, 1_000, seed, region=np.arange(32)[:, None] // 16)
        newest = fit(counts, group="region").estimates.merge(counts).groupby("area").last()[hit]
        above += list(newest.positives / newest.tests > newest.upper)
        flagged += list(newest.flag.str.contains("outlier"))
    assert np.mean(above) <= 0.1
    assert np.mean(flagged) <= 0.1


def test_a_total_and_the_mean_of_the_draws_agree_and_cover_a_shared_peak():
    days, covered = np.arange(64), []
    for seed in range(8):
        levels = np.random.default_rng(seed).normal(-3.3, 0.3, (20, 1))
        counts = table(1.5 * np.exp(-(((days - 35) / 8) ** 2)) + levels, 30, seed, days)
        result, truth = fit(counts, borrow=True), counts.groupby("date").truth.mean().to_numpy()
        total, means = result.total().estimates, result.draws(2_000).mean("series")
        limits = means.quantile([0.025, 0.975], "draw").values
        assert np.abs((limits - total[LIMITS[1:]].values.T) / np.ptp(limits, axis=0)).max() < 0.08
        covered.append(
            [np.mean((low < truth) & (truth < high)) for low, high in (limits, total[LIMITS[1:]].values.T)]
        )
    assert np.all(np.mean(covered, axis=0) > 0.9)


def test_a_total_of_many_unsure_parts_agrees_with_the_draws():
    """The mean of skewed parts lies above the mean of their medians."""
    rng = np.random.default_rng(2)
    result = fit(table(country(areas=192) + waves(rng, 192, 0.6, (60, 120)), 40), borrow=True, level=0.9)
    total, means = result.total().estimates, result.draws(1_000).mean("series").values
    assert [np.mean(means < total.lower.values), np.mean(means > total.upper.values)] == pytest.approx(
        [0.05] * 2, abs=0.02
    )


def test_a_covariate_has_its_slope():
    rng = np.random.default_rng(3)
    rain, wealth = 20 + 5 * rng.normal(size=(32, 52)), 1_000 * rng.normal(size=(32, 1))
    counts = table(country() + 0.04 * (rain - 20) - 4e-4 * wealth, 300, rain=rain, wealth=wealth)
    result = fit(counts, covariates=["wealth", "rain"], level=0.99)
    slopes = result.coefficients.set_index("covariate")
    assert pd.Series({"wealth": -4e-4, "rain": 0.04}).between(slopes.lower, slopes.upper).all()
    assert slopes.upper.wealth < 0 < 0.035 < slopes.lower.rain
    assert error(result, counts) < 0.8 * error(fit(counts, borrow=True), counts)


def test_a_gap_and_a_place_without_tests_are_estimated_and_flagged():
    counts = table(country(), 300)
    gap, none = (counts.area == 0) & counts.date.between(100, 250), counts.area == 1
    counts.loc[gap, ["tests", "positives"]], counts.loc[none, ["tests", "positives"]] = np.nan, 0
    result = fit(counts, borrow=True)
    rows, borrowed = result.estimates, result.estimates.flag.str.contains("borrowed")
    assert borrowed.equals(none | gap & counts.date.between(127, 223))
    assert counts.truth.between(rows.lower, rows.upper)[borrowed].mean() > 0.9
    assert np.log(rows.upper / rows.lower).groupby([none, borrowed]).mean().is_monotonic_increasing
    assert (result.series.status == "converged").all()
    total = result.total()
    assert (total.estimates.flag == "part_borrowed").all()
    assert total.forecast(14).upper.notna().all()
    assert result.forecast(14).query("area == 1").flag.str.contains("withheld").all()
    assert fit(counts).total().estimates.prevalence.isna().all()


def test_a_sum_of_series_changes_no_other_and_is_fitted_much_as_it_would_be_alone():
    rng = np.random.default_rng(4)
    counts = table(country(areas=12), rng.poisson(300, (12, 52)))
    whole = counts.groupby("date", as_index=False)[["tests", "positives", "population"]].sum().assign(area=99)
    rows = fit(pd.concat([counts, whole]), borrow=True).estimates
    np.testing.assert_allclose(rows[LIMITS][:-52], fit(counts, borrow=True).estimates[LIMITS], rtol=1e-6)
    np.testing.assert_allclose(rows[LIMITS][-52:], fit(whole).estimates[LIMITS], rtol=0.06)


def test_daily_beside_weekly_series_with_ragged_dates():
    rng, days = np.random.default_rng(5), np.arange(126)
    counts = table(np.sin(days / 14) - 3 + rng.normal(0, 0.3, (24, 1)), 40, days=days)
    weekly = (counts.area % 2 == 0) & (counts.date % 7 != counts.area % 7)
    counts = counts[
        ~weekly & counts.date.between(2 * counts.area, 125 - counts.area) & (rng.random(len(counts)) < 0.9)
    ]
    result = fit(counts, borrow=True)
    assert error(result, counts) < 0.7 * error(fit(counts), counts)
    assert worlds.cover(result.estimates, counts, "truth") > 0.92


def test_the_order_of_the_series_changes_nothing():
    counts = table(country(), 100, region=np.arange(32)[:, None] % 3)
    renamed = counts.assign(area=31 - counts.area, region=2 - counts.region)
    first, second = (fit(each, group="region").estimates for each in (counts, renamed))
    second = second.sort_values(["area", "date"], ascending=[False, True])
    np.testing.assert_allclose(first[LIMITS], second[LIMITS], rtol=1e-6)


def test_a_tiny_change_in_one_bias_changes_nothing_visible():
    counts = table(country(), 100, bias=1.0)
    changed = counts.assign(bias=counts.bias + 1e-12 * (counts.index == 7))
    first, second = (fit(x, borrow=True, bias="bias", fpr=0.02).estimates[LIMITS] for x in (counts, changed))
    np.testing.assert_allclose(first, second, atol=1e-5)


@pytest.mark.parametrize("kind", ["pools", "window", "without replacement"])
def test_other_kinds_of_count_gain_from_a_common_curve(kind):
    rng = np.random.default_rng(6)
    counts, options = table(country(), 60), {}
    if kind == "pools":
        counts = counts.assign(tests=12, positives=rng.binomial(12, 1 - (1 - counts.truth) ** 5))
        options = {"pool_size": 5}
    elif kind == "window":
        counts = table(np.sin(np.arange(126) / 14) - 3 + rng.normal(0, 0.3, (32, 1)), 10, days=np.arange(126))
        counts[["tests", "positives"]] = (
            counts.groupby("area")[["tests", "positives"]].rolling(7).sum().values
        )
        counts, options = counts.dropna(), {"window": 7}
    else:
        infected = np.round(200 * counts.truth).astype(int)
        counts = counts.assign(
            truth=infected / 200, positives=rng.hypergeometric(infected, 200 - infected, 60)
        )
        options = {"population": 200, "sampling": "without-replacement"}
    together = fit(counts, **options, borrow=True)
    assert error(together, counts) < 0.85 * error(fit(counts, **options), counts)
    assert worlds.cover(together.estimates, counts, "truth") > 0.9


def test_a_sweep_has_the_fit_of_each_scenario():
    counts = table(country(), 100, region=np.arange(32)[:, None] % 3)
    swept = jaxtest.sweep(counts, by="area", shared="region", fpr=[0, 0.01], fnr=0.2, bias=1)
    expected = fit(counts, shared="region", fpr=0.01, fnr=0.2, bias=1).estimates.upper
    np.testing.assert_allclose(swept.upper.sel(fpr=0.01).values.ravel(), expected, rtol=1e-6)


def test_a_model_that_is_too_large_is_refused_by_its_term():
    number = np.arange(4_000)[:, None]
    counts = table(np.full((4_000, 3), -3.0), 20, household=number // 2, school=number % 1_000)
    with pytest.raises(jaxtest.InputError, match="too large, because of the column 'school'"):
        fit(counts, shared=["household", "school"])
