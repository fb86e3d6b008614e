"""Trends, comparisons and totals: against draws from the same posterior, and against simulated truth."""

import functools

import numpy as np
import pandas as pd
import pytest
import worlds
from scipy.special import expit

import jaxtest
from jaxtest import Beta, InputError, Normal
from jaxtest.series import showing

TABLE, SURVEY = worlds.everything(0, regions=2, areas=3)
PCR = TABLE.query("assay == 'pcr'")
PEOPLE = PCR.groupby("area").population.first().to_numpy()
TERMS = {
    "plain": {},
    "unsmoothed": {"smooth": False},
    "uncertain": {"fpr": Beta(2, 2_000), "fnr": Beta(20, 80), "bias": Normal(1, 0.3)},
    "all": {"assay": "assay", "fnr": {"pcr": Beta(20, 80), "rapid": 0.4}, "bias": {"pcr": 0}}
    | {"group": "region", "survey": SURVEY},
}


def fit(table=PCR, **more):
    return jaxtest.fit(table, **{"by": "area", "fpr": 0.001, "fnr": 0.2, "level": 0.9} | more)


@functools.cache
def drawn(terms):
    result = fit(TABLE if terms == "all" else PCR, **TERMS[terms])
    return result, result.draws(2_000).values


def beyond(draws, table):
    """The shares of the draws below and above the limits."""
    draws, given = draws.reshape(len(draws), -1), table.lower.notna().to_numpy()
    return (draws < table.lower.values)[:, given].mean(), (draws > table.upper.values)[:, given].mean()


@pytest.mark.parametrize("terms", TERMS)
def test_a_trend_agrees_with_draws(terms):
    (result, draws), weeks = drawn(terms), 2
    trend = result.trend(7 * weeks, threshold=0.02)
    above = (draws > 0.02).mean(axis=0).ravel()
    assert np.abs(trend.p_above - above).max() < 0.06
    assert trend[trend.date < 7 * weeks].p_rising.isna().all()
    trend, now, before = trend[trend.date >= 7 * weeks], draws[..., weeks:], draws[..., :-weeks]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = beyond(np.log(now / before) / (7 * weeks), trend)
    assert shares == pytest.approx([0.05, 0.05], abs=0.008)
    assert np.abs(trend.p_rising - (now > before).mean(axis=0).ravel())[trend.growth.notna()].max() < 0.07


@pytest.mark.parametrize("terms", ["plain", "uncertain", "all"])
def test_a_comparison_agrees_with_draws(terms):
    result, draws = drawn(terms)
    for name, at in (("0-1", 1), ("1-1", 4)):
        table, ratio = result.compare("0-0", name), draws[:, 0] / draws[:, at]
        assert beyond(ratio, table) == pytest.approx([0.05, 0.05], abs=0.01)
        np.testing.assert_allclose(table.p_higher, (ratio > 1).mean(axis=0), atol=0.05)


@pytest.mark.parametrize("terms", TERMS)
def test_a_total_agrees_with_draws(terms):
    """If the parts were fitted apart, its limits may reach further, where their counts call for that."""
    (result, draws), weights = (
        drawn(terms),
        PEOPLE.reshape(2, 3, 1) / PEOPLE.reshape(2, 3, 1).sum(1, keepdims=True),
    )
    total, means = result.total("region"), (draws.reshape(-1, 2, 3, 52) * weights).sum(axis=2)
    parts = result.estimates.drop_duplicates(["area", "date"]).prevalence.values.reshape(2, 3, 52)
    np.testing.assert_allclose(total.estimates.prevalence, (parts * weights).sum(axis=1).ravel())
    assert beyond(means, total.estimates) == pytest.approx([0.05, 0.05], abs=0.012)
    assert beyond(total.draws(6_000).values, total.estimates) == pytest.approx([0.05, 0.05], abs=0.01)
    assert beyond(
        np.log(means[..., 1:] / means[..., :-1]) / 7, total.trend().query("date > 0")
    ) == pytest.approx([0.05, 0.05], abs=0.012)
    direct, nested = result.total().estimates, total.total().estimates
    np.testing.assert_allclose(nested.prevalence, direct.prevalence)
    np.testing.assert_allclose(nested.upper - nested.lower, direct.upper - direct.lower, rtol=0.3)


def test_a_shared_bias_widens_a_total_but_not_its_trend():
    sure, unsure = drawn("plain")[0].total(), drawn("uncertain")[0].total()
    assert np.log(sure.estimates.upper / sure.estimates.lower).max() < 0.3
    assert np.log(unsure.estimates.upper / unsure.estimates.lower).min() > 2 * 1.645 * 0.28
    widths = [(each.upper - each.lower).median() for each in (sure.trend(), unsure.trend())]
    assert widths[1] == pytest.approx(widths[0], rel=0.1)


@pytest.mark.parametrize("tests", [150, 3_000])
def test_simulated_truth_is_covered(tests):
    """The areas of a region pass the same peaks, which each curve alone smooths away a little."""
    rng, tables = np.random.default_rng(tests), []
    for region in range(16):
        shape = worlds.wave(rng, 0.9, (130, 260)) + worlds.wave(rng, 0.3, (60, 120)) - 3.3
        for area in range(12):
            path = shape + rng.normal(0, 0.3) + worlds.wave(rng, 0.2, (100, 300))
            table = worlds.counts(rng, path, tests, 0.001, 0.2, 0.05, region=region, area=12 * region + area)
            tables.append(table.assign(truth=expit(path), population=rng.integers(10_000, 100_000)))
    truth = pd.concat(tables, ignore_index=True)
    result = fit(truth, level=0.95)

    growth, trend = np.log(truth.truth).groupby(truth.area).diff() / 7, result.trend()
    assert growth.between(trend.lower, trend.upper)[trend.growth.notna()].mean() >= 0.93
    called = trend.trend.isin(["growing", "declining"])
    assert called.sum() > 500
    assert ((growth > 0) == (trend.trend == "growing"))[called].mean() >= 0.95

    sums = (
        truth.eval("infected = truth * population")
        .groupby(["region", "date"])[["infected", "population"]]
        .sum()
    )
    total = result.total("region").estimates
    assert (
        0.92
        <= (sums.infected / sums.population).between(total.lower.values, total.upper.values).mean()
        <= 0.98
    )


def test_the_columns_of_a_trend():
    result = drawn("plain")[0]
    trend = result.trend()
    expected = np.log(result.estimates.prevalence).groupby(result.estimates.area).diff() / 7
    np.testing.assert_allclose(trend.growth, expected, atol=1e-12)
    np.testing.assert_allclose(trend.doubling_days, np.log(2) / expected, rtol=1e-6)
    names = ["declining", "likely declining", "not changing", "likely growing", "growing"]
    classes = pd.cut(trend.p_rising, [-1, 0.1, 0.25, 0.75, 0.9, 1], labels=names)
    assert list(trend.trend) == list(classes.astype(object).fillna(""))
    assert set(trend.trend) == {"", *names}


def test_where_prevalence_may_be_zero_only_the_chance_stands():
    result = fit(fpr=0.04)
    trend, later = result.trend(), result.estimates.date > 0
    assert (zero := later & (result.estimates.lower == 0)).sum() > 20
    assert trend.growth[zero].isna().all()
    np.testing.assert_allclose(trend.p_rising, drawn("plain")[0].trend().p_rising, atol=0.01)
    total = result.total("region").estimates
    assert total.eval("0 <= lower <= prevalence <= upper < 1").all()


def test_uneven_dates_take_the_nearest_and_none_across_a_long_gap():
    result = fit(PCR[~PCR.date.isin([14, *range(70, 140)])])
    trend, level = (
        result.trend(14).query("area == '0-0'").set_index("date"),
        result.estimates.query("area == '0-0'"),
    )
    level = np.log(level.set_index("date").prevalence)
    assert trend.growth[28] == pytest.approx((level[28] - level[7]) / 21)
    assert trend.growth[147] == pytest.approx((level[147] - level[140]) / 7)
    assert np.isnan(trend.growth[140])


def test_a_total_never_reweights():
    blank = (PCR.area == "0-0") & (PCR.date > 329)
    lacking = (PCR.area == "1-0") & PCR.date.isin([0, 70])
    total = fit(PCR.assign(positives=PCR.positives.mask(blank))[~lacking]).total("region")
    rows = total.estimates.set_index(["region", "date"])
    assert rows.flag[rows.flag != ""].to_dict() == {
        (0, 336): "part_forecast",
        (0, 343): "part_forecast",
        (0, 350): "withheld;part_withheld",
        (0, 357): "withheld;part_withheld",
        (1, 0): "withheld;part_withheld",
        (1, 70): "part_interpolated",
    }
    assert list(rows.prevalence.isna()) == list(rows.flag.str.contains("withheld"))
    assert rows.prevalence[1, 70] == pytest.approx(
        drawn("plain")[0].total("region").estimates.prevalence[62], rel=0.05
    )
    assert "0-0 on 2, 1-0 on 1" in total.summary


def test_a_total_of_one_series_is_that_series():
    result = drawn("plain")[0]
    columns = ["prevalence", "lower", "upper"]
    np.testing.assert_allclose(result.total("area").estimates[columns], result.estimates[columns], rtol=1e-6)


def test_editing_the_tables_changes_no_answer():
    untouched, table = drawn("plain")[0], PCR.copy()
    result = fit(table)
    table["population"] = 1
    result.estimates["prevalence"] *= 100
    result.estimates.loc[:, "lower"] = 0.0
    result.series["area"] = result.series["area"].to_numpy()[::-1]
    pd.testing.assert_frame_equal(result.total().estimates, untouched.total().estimates)
    pd.testing.assert_frame_equal(result.trend(), untouched.trend())
    pd.testing.assert_frame_equal(result.compare("0-0", "1-1"), untouched.compare("0-0", "1-1"))


def test_a_total_describes_the_surveys_bias_without_those_of_the_assays():
    result = drawn("all")[0]
    own, of_total = (dict(showing._assumptions(each))["Learned bias"] for each in (result, result.total()))
    assert own == of_total
    assert f"between {result.bias[result.bias.assay == ''].bias.min():.1f} and" in own


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: fit(PCR.drop(columns="population")).total(), "--population"),
        (lambda: fit(PCR.assign(population=PCR.population.mask(PCR.date == 7))).total(), "is blank"),
        (lambda: fit().total("regoin"), "Did you mean 'region'"),
        (lambda: fit().total("truth"), "A series belongs to one total"),
        (lambda: fit().compare("0-0", "0-9"), "no series '0-9'"),
        (lambda: fit().compare("0-0", "0-0"), "two different"),
        (lambda: fit().trend(0), "days must be"),
        (lambda: fit().trend(7.0), "Write 7, or 7L in R"),
        (lambda: fit().trend(threshold="high"), "must be a number, not str"),
        (lambda: fit().trend(threshold=5), "write 20% as 0.2"),
        (lambda: fit(PCR.drop(columns="date"), smooth=False).trend(), "needs a date"),
        (lambda: fit(PCR.rename(columns={"area": "growth"}), by="growth").trend(), "Rename it"),
    ],
)
def test_mistakes_are_refused_by_name(ask, cause):
    with pytest.raises(InputError, match=cause):
        ask()


def test_the_command_writes_each_answer(run):
    PCR.to_csv("in.csv", index=False)
    line = "fit in.csv --by area --fpr 0.001 --fnr 0.2 --level 0.9 -o e.csv"
    status, _, message = run(
        f"{line} --trend-output t.csv --trend-days 14 --threshold 0.02 --forecast 14 --forecast-output f.csv "
        "--total-by region --total-output s.csv --total-trend-output st.csv --total-forecast-output sf.csv "
        "--total-report s.html --compare 0-0 1-1 --compare-output c.csv"
    )
    assert status == 0, message
    result = drawn("plain")[0]
    total = result.total("region")
    tables = {"t": result.trend(14, 0.02), "f": result.forecast(14), "c": result.compare("0-0", "1-1")}
    tables |= {"s": total.estimates, "st": total.trend(14, 0.02), "sf": total.forecast(14)}
    for name, table in tables.items():
        written = pd.read_csv(f"{name}.csv")
        assert list(written) == list(table)
        np.testing.assert_allclose(written.upper, table.upper, rtol=1e-6)
    assert run(f"{line} --forecast-output h.csv --hubverse")[0] == 0
    assert pd.read_csv("h.csv").output_type_id.nunique() == 23
    assert run(f"{line} --forecast 7") == (2, "", "Error: --forecast needs --forecast-output.\n")
