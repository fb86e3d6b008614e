"""Partial totals, series that are sums of others, and ranks."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jaxtest
from jaxtest import InputError
from jaxtest.series.posterior.joint import Independent, Picked, Sum

LIMITS = ["prevalence", "lower", "upper"]


def simulated(series=4, dates=10, seed=0):
    rng = np.random.default_rng(seed)
    area, week = np.indices((series, dates)).reshape(2, -1)
    truth = expit(-2.5 + rng.normal(0, 0.3, series)[area] + 0.3 * np.sin(week / 4 + area))
    tests = rng.poisson(600, len(area))
    counts = {"tests": tests, "positives": rng.binomial(tests, truth), "population": 1000.0 * (1 + area)}
    return pd.DataFrame({"area": area, "date": 7 * week, **counts, "truth": truth})


def fit(counts, by="area", smooth=False, **options):
    return jaxtest.fit(counts, by=by, fpr=0.0, fnr=0.0, smooth=smooth, **options)


def test_a_partial_total_is_the_total_of_the_series_that_are_there():
    counts = simulated().query("area < 3 or date > 0")
    counts = counts.assign(positives=counts.positives.mask(counts.date == 35), half=counts.area % 2)
    result = fit(counts)
    whole, total = result.total(), result.total(partial=True)
    assert "partial=True" in whole.summary
    assert "--borrow" in whole.summary
    assert "cover at least 60%" in total.summary
    assert list(total.estimates) == [*whole.estimates, "covered"]
    assert total.estimates.covered.tolist() == [0.6, 1, 1, 1, 1, 0, 1, 1, 1, 1]
    assert total.estimates.flag[[0, 1, 5]].tolist() == ["partial", "", "withheld;part_withheld"]
    assert fit(counts.query("date < 35")).total(partial=True).trend().flag[1] == "partial"
    pd.testing.assert_frame_equal(total.estimates[LIMITS][1:], whole.estimates[LIMITS][1:], rtol=1e-3)
    three = fit(counts.query("area < 3")).total().estimates
    np.testing.assert_allclose(total.estimates[LIMITS][:1], three[LIMITS][:1], rtol=1e-3)
    again = result.total("half", partial=True).total(partial=True).estimates
    columns = ["prevalence", "covered", "flag"]
    pd.testing.assert_frame_equal(again[columns], total.estimates[columns])


def test_ragged_dates_and_changing_populations_agree_with_a_plain_loop():
    rng = np.random.default_rng(1)
    counts = simulated(6, 120).assign(date=lambda table: table.date // 7)
    counts = counts[(rng.random(720) < 0.7) & ~(counts.date - 15 * counts.area).between(-5, 35)]
    counts = counts.assign(population=counts.population + counts.date * counts.area, half=counts.area % 2)
    for row in fit(counts).total("half", partial=True).estimates.itertuples():
        infected = heads = everyone = 0
        for _, own in counts[counts.half == row.half].groupby("area"):
            everyone += (people := np.interp(row.date, own.date, own.population))
            if own.date.min() <= row.date <= own.date.max() and (own.date - row.date).abs().min() <= 14:
                heads += people
                infected += np.interp(row.date, own.date, own.population * own.positives / own.tests)
        assert (row.prevalence, row.covered) == pytest.approx((infected / heads, heads / everyone))


def test_a_long_series_beside_many_short_ones_takes_little_memory():
    short = simulated(500, 4).assign(area=lambda table: table.area + 1)
    result = fit(pd.concat([simulated(1, 2000), short]))
    result.total()
    tracemalloc.start()
    result.total(), result.total(partial=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 500 * 2000


def test_a_sum_is_named_and_left_out():
    counts = simulated().assign(kind="part")
    summed = counts.groupby("date", as_index=False)[["tests", "positives", "population"]].sum()
    result, parts = fit(pd.concat([counts, summed.assign(area=9, kind="all")])), fit(counts)
    assert "9 is the sum of other series" in result.summary
    assert result.estimates.prevalence.notna().all()
    assert result.total().summary.endswith("of 4 series. Rows: 10. Left out as sums of other series: 9.")
    pd.testing.assert_frame_equal(result.total().estimates, parts.total().estimates)
    pd.testing.assert_frame_equal(result.rank()[:4], parts.rank())
    assert result.rank().flag[4] == "aggregate"
    kinds = result.total("kind")
    np.testing.assert_allclose(kinds.estimates.prevalence[:10], summed.positives / summed.tests)
    assert kinds.total().estimates.tests.tolist() == summed.tests.tolist()


@pytest.mark.parametrize("smooth", [False, True])
def test_ranks_cover_the_truth_and_agree_with_whole_draws(smooth):
    counts = simulated(60, seed=2)
    result = fit(counts, smooth=smooth)
    table = result.rank(35)
    assert list(table) == ["area", "date", "rank", "lower", "upper", "p_above_total", "flag"]
    assert table["rank"].is_monotonic_increasing
    pd.testing.assert_frame_equal(table, result.rank("35"))
    table = table.sort_values("area").merge(counts)
    assert table.truth.rank(ascending=False).between(table.lower, table.upper).mean() >= 0.9
    above = table.truth > np.average(table.truth, weights=table.population)
    assert np.mean((table.p_above_total - above) ** 2) < 0.12

    draws = result.draws(1000, seed=1).sel(date=35).to_pandas()
    limits = draws.rank(axis=1, ascending=False).quantile([0.025, 0.975]).T
    assert np.abs(table[["lower", "upper"]].to_numpy(float) - limits.to_numpy()).mean() < 1
    drawn = draws.gt(np.average(draws, axis=1, weights=table.population), axis=0).mean()
    np.testing.assert_allclose(table.p_above_total, drawn, atol=0.07)


def test_a_shared_error_is_drawn_as_shared():
    deviation = Sum((Independent(np.full(6, 0.01)), Picked(Independent(np.ones(1)), np.zeros(6, int))))
    draws = deviation.at(np.array([1, 4])).draw(np.random.default_rng(0), 200)
    assert np.corrcoef(draws.T)[0, 1] > 0.95


def test_the_default_date_and_blank_ranks():
    counts = simulated(5).drop(columns="population").query("date < 56 or area < 2 + 2 * (date == 56)")
    counts = counts.assign(positives=counts.positives.mask((counts.area == 3) & (counts.date == 56)))
    table = fit(counts).rank()
    assert set(table.date) == {56}
    assert table["rank"].tolist() == [1, 2, 3, pd.NA, pd.NA]
    assert table.flag.tolist() == ["", "", "", "withheld", "missing_count;withheld"]
    with pytest.raises(InputError, match="two series or more"):
        fit(counts.query("area == 0")).rank()


def test_dates_on_the_calendar_and_columns_with_the_new_names():
    counts = simulated().assign(date=lambda table: pd.to_datetime(table.date, unit="D", origin="2021-01-04"))
    result = fit(counts.rename(columns={"area": "rank"}).assign(covered="yes"), by="rank")
    day = pd.Timestamp("2021-01-11")
    for date in ("2021-01-11", "2021-W02", "11 Jan 2021", day, day.date(), day.to_datetime64()):
        assert set(result.rank(date).date) == {day}
    assert list(result.rank())[:3] == ["rank", "date", "rank_"]
    assert result.total("covered", partial=True).estimates.covered_.eq(1).all()
    for date, cause in (
        ("2021-01-12", "nearest date with any is 2021-01-11"),
        ("soon", "Cannot read 'soon'"),
    ):
        with pytest.raises(InputError, match=cause):
            result.rank(date)


def test_the_command(run):
    simulated().query("area < 3 or date > 0").to_csv("counts.csv", index=False)
    line = "fit counts.csv --by area --fpr 0 --fnr 0 --no-smooth"
    assert run(f"{line} --rank-output r.csv --rank-date 0 --total-output t.csv --total-partial")[0] == 0
    assert pd.read_csv("r.csv")["rank"].fillna(0).tolist() == [1, 2, 3, 0]
    assert pd.read_csv("t.csv").covered[0] == 0.6
    assert "--rank-date needs --rank-output" in run(f"{line} --rank-date 0")[2]
    assert "--total-partial needs --total-output" in run(f"{line} --total-partial")[2]
