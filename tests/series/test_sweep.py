"""Sweeps, against separate fits."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import worlds
import xarray as xr

import jaxtest
from jaxtest import Beta, Normal
from jaxtest.series.sweeps.tables import summary_table

AXES = {"fpr": [0, 0.01, 0.03], "fnr": [0.1, 0.2, 0.3], "bias": [0, 0.5, 1]}
CENTRAL = {"fpr": 0.01, "fnr": 0.2, "bias": 0.5}
LIMITS = ["prevalence", "lower", "upper"]


@pytest.fixture(scope="module")
def counts():
    return jaxtest.simulate(series=3, days=300, faults=True).drop(range(290, 320))


@pytest.fixture(scope="module")
def swept(counts):
    return jaxtest.sweep(counts, by="series", **AXES, threshold=0.02)


def fit(counts, **options):
    return jaxtest.fit(counts, by="series", **CENTRAL | options).estimates.set_index(["series", "date"])


@pytest.mark.parametrize(
    "options", [{}, {"smooth": False}, {"population": 10**6, "sampling": "without-replacement"}], ids=str
)
def test_a_cell_equals_a_separate_fit(counts, options):
    swept = jaxtest.sweep(counts, by="series", fpr=[0, 0.03], sensitivity=0.7, bias=[0, 1], **options)
    expected = fit(counts, fpr=0.03, fnr=0.3, bias=1, **options)
    cell = swept[[*LIMITS, "flag"]].sel(fpr=0.03, fnr=0.3, bias=1).to_dataframe().loc[expected.index]
    assert swept.prevalence.dims == ("fpr", "fnr", "bias", "series", "date")
    np.testing.assert_allclose(cell[LIMITS], expected[LIMITS], rtol=1e-10, atol=1e-14)
    assert cell.flag.tolist() == expected.flag.tolist()
    assert swept.prevalence.isel(series=1, date=0).isnull().all()


@pytest.mark.parametrize("terms", ["group", "group survey", "assay", "assay group survey"])
def test_groups_surveys_and_assays_are_swept(terms):
    table, survey = worlds.everything(0, areas=2)
    options = {"by": "area", "group": "region" if "group" in terms else None, "fpr": 0.001}
    options |= {"survey": survey if "survey" in terms else None}
    if "assay" in terms:
        options |= {"assay": "assay", "bias": {"pcr": 0}}
        swept_rate, rate = {"pcr": 0.8, "rapid": [0.6, 0.7]}, {"pcr": 0.8, "rapid": 0.6}
    else:
        table, swept_rate, rate = table.query("assay == 'pcr'"), [0.6, 0.7], 0.6
    swept = jaxtest.sweep(table, sensitivity=swept_rate, **options)
    rows = jaxtest.fit(table, sensitivity=rate, **options).estimates.groupby(["area", "date"])
    cell = swept.sel(fpr=0.001, fnr=0.4, bias=0)
    for name in LIMITS:
        np.testing.assert_allclose(cell[name].values.ravel(), rows[name].first(), rtol=1e-7)
    np.testing.assert_array_equal(cell.tests.values.ravel(), rows.tests.sum())


def test_assays_and_a_survey_on_the_command_line(run):
    for name, table in zip(("in.csv", "survey.csv"), worlds.everything(0, areas=2), strict=True):
        table.to_csv(name, index=False)
    line = "sweep in.csv --by area --group region --survey survey.csv --assay assay --fpr 0.001 --bias pcr=0"
    assert run(f"{line} --fnr pcr=0.1,0.2,rapid=0.4 -o all.csv --plot a.png --report a.html")[0] == 0
    assert pd.read_csv("all.csv").groupby("fnr").prevalence.mean().is_monotonic_increasing
    assert "one assay at a time" in run(f"{line} --fnr pcr=0.1,0.2,rapid=0.3,0.4")[2]
    assert "Leave out the threshold" in run(f"{line} --fnr 0.2 --threshold 0.01")[2]


def test_envelope_and_swings(swept):
    np.testing.assert_array_equal(swept.lowest, swept.lower.min(list(AXES)))
    np.testing.assert_array_equal(swept.highest, swept.upper.max(list(AXES)))
    along = swept.prevalence.sel(fpr=0.01, fnr=0.2)
    np.testing.assert_allclose(swept.swing.sel(assumption="bias"), along.max("bias") - along.min("bias"))
    assert swept.moved_most_by.values.tolist() == swept.swing.sum("date").idxmax("assumption").values.tolist()


@pytest.mark.parametrize("name", AXES)
def test_slopes_and_tipping_points(counts, swept, name):
    found = swept[["slope", "tipping_point"]].sel(assumption=name).to_dataframe()
    above, below = (fit(counts, **{name: CENTRAL[name] + step}).prevalence for step in (1e-7, -1e-7))
    np.testing.assert_allclose(found.slope[above.index], (above - below) / 2e-7, atol=1e-7)
    row = found.tipping_point.dropna().index[0]
    assert fit(counts, **{name: found.tipping_point[row]}).prevalence[row] == pytest.approx(0.02)


def test_the_fpr_that_explains_everything(counts, swept):
    (row, fpr), *_ = swept.explaining_fpr.to_series().items()
    assert fit(counts, fpr=fpr * 0.999).prevalence[row] > 1e-9 > fit(counts, fpr=fpr).prevalence[row]


def test_draws_from_priors(counts):
    swept = jaxtest.sweep(
        counts, by="series", fpr=[0, 0.01], sensitivity=Beta(80, 20), bias=Normal(1, 0.3), draws=100
    )
    assert (swept.fnr.mean(), swept.bias.std(), swept.fpr.mean()) == pytest.approx(
        (0.2, 0.3, 0.005), rel=0.05
    )
    one = swept.isel(draw=7)
    expected = fit(counts, **{name: one[name].item() for name in AXES}).prevalence
    np.testing.assert_allclose(one.prevalence.to_series()[expected.index], expected, rtol=1e-10, atol=1e-14)
    assert len(jaxtest.plot_sweep(swept, series="2-peak").axes) == 4


def test_command_line(run, counts):
    counts.to_csv("in.csv", index=False)
    line = "sweep in.csv --by series --fpr 0:0.03:4 --fnr 0.1,0.2 --bias 0.5 --threshold 0.02"
    assert run(f"{line} -o all.parquet --summary-output summary.csv --plot sweep.png --report a.html")[0] == 0
    assert "moved most by" in run(f"{line} -o all.csv")[2]
    table, stored = (
        pd.read_csv("all.csv", converters=dict.fromkeys(LIMITS, float)),
        pd.read_parquet("all.parquet"),
    )
    np.testing.assert_array_equal(table[[*AXES, *LIMITS]], stored[[*AXES, *LIMITS]])
    assert len(table) == 8 * len(counts) == 8 * len(pd.read_csv("summary.csv"))
    np.testing.assert_allclose(table.query("fpr == 0.01 and fnr == 0.2").upper, fit(counts).upper, rtol=1e-10)
    assert Path("sweep.png").stat().st_size > 10_000
    assert "0% to 3%, centrally 1%" in Path("a.html").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fnr": [0.1, 0.99]}, "FPR \\+ FNR"),
        ({"fnr": [10, 20]}, "write 20% as 0.2"),
        ({"fnr": None}, "Give fnr or sensitivity"),
        ({"bias": [1, 1]}, "twice"),
        ({"threshold": 2}, "threshold is 2"),
        ({"threshold": "2%"}, "threshold is 2%"),
        ({"bias": Normal(1, 1), "seed": 1.5}, "seed must be a whole number"),
        ({"bias": Normal(1, 1), "draws": np.int64(2_000_000)}, "2,000,000 scenarios"),
        ({"max_gigabytes": 1e-6}, "GB"),
    ],
)
def test_mistakes(counts, options, cause):
    with pytest.raises(jaxtest.InputError, match=cause):
        jaxtest.sweep(counts, by="series", **AXES | options)


def test_a_sweep_is_saved_as_netcdf(tmp_path):
    counts = jaxtest.simulate(series=2, days=5).rename(columns={"series": "area"}).assign(âge="aînés")
    swept = jaxtest.sweep(counts, by=["area", "âge"], fpr=0, fnr=[0.1, 0.2], threshold=0.1)
    swept.to_netcdf(tmp_path / "swept.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "swept.nc"), swept)
    assert summary_table(xr.load_dataset(tmp_path / "swept.nc")).to_csv() == summary_table(swept).to_csv()
