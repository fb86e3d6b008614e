"""Series that are sums of others are found from their counts, and no others are."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from jaxtest.runtime.devices import find, using
from jaxtest.series.inputs import Columns, Design, read_inputs
from jaxtest.tables.aggregates.search import find_aggregates
from jaxtest.tables.counts.faults import Rows


def panel(rng, series=12, dates=40, size=300, kind="random"):
    """Shaped (series, 2, date). Except at random, the tests of many series add up to another's."""
    days, sizes = np.arange(dates), size * rng.integers(1, 6, (series, 1))
    weekdays = 1 + 0.4 * np.sin(2 * np.pi * days / 7 + rng.normal(0, 0.3, (series, 1)))
    tests = {
        "random": rng.poisson(sizes * np.exp(rng.normal(0, 0.1, (series, dates)))),
        "constant": sizes + 0 * days,
        "identical": rng.poisson(size, dates) + 0 * sizes,
        "proportional": rng.poisson(size, dates) * (sizes // size),
        "weekdays": np.round(sizes * weekdays).astype(int),
        "noiseless": sizes + 0 * days,
    }[kind]
    share = expit(-3 + np.sin(days / 9 + rng.normal(0, rng.choice([0, 0.1, 0.5]), (series, 1))))
    positives = np.round(tests * share) if kind == "noiseless" else rng.binomial(tests, share)
    return np.stack([tests, positives], axis=1).astype(float)


def sums_in(counts, *partitions):
    series, days = np.indices(counts[:, 0].shape).reshape(2, -1)
    rows = Rows(series, days, counts[:, 1].ravel(), counts[:, 0].ravel())
    return np.flatnonzero(find_aggregates(rows, len(counts), partitions)).tolist()


def with_sums(counts, *parts):
    return np.concatenate([counts, [counts[each].sum(axis=0) for each in parts]])


@pytest.mark.parametrize("kind", ["random", "constant"])
def test_nested_and_overlapping_sums(kind):
    counts = panel(np.random.default_rng(0), kind=kind)
    assert sums_in(with_sums(counts, [0, 1], slice(2, 7), slice(5, 12), slice(None))) == [12, 13, 14, 15]


def test_a_total_may_have_more_than_its_parts_and_a_revision_and_a_blank():
    rng = np.random.default_rng(1)
    counts = with_sums(panel(rng), slice(None))
    counts[-1] += rng.poisson(0.02 * counts[-1])
    counts[-1, :, 7] *= 3
    counts[2, :, 20] = np.nan
    assert sums_in(counts) == [12]


def test_more_series_than_dates_need_blocks_but_not_for_the_grand_total():
    regions = [slice(at, at + 20) for at in range(0, 1000, 20)]
    counts = with_sums(panel(np.random.default_rng(2), 1000, 12), *regions, slice(None))
    assert 1050 in sums_in(counts)
    assert sums_in(counts, np.r_[np.arange(1000) // 20, np.arange(51)]) == list(range(1000, 1051))


def test_copies_are_no_sums_but_a_copy_of_a_sum_is():
    counts = panel(np.random.default_rng(3), 4)
    counts[3] = 0
    assert sums_in(with_sums(counts, [0], [0], [0, 0], [1, 3])) == []
    assert sums_in(with_sums(counts, [0], [0, 1], [0, 1])) == [5, 6]


def test_a_few_tiny_counts_prove_nothing():
    counts = np.array([[[1, 2, 1, 1], [0, 1, 0, 0]], [[2, 1, 1, 3], [0, 0, 0, 1]]], float)
    assert sums_in(with_sums(counts, [0, 1])) == []


@pytest.mark.parametrize("kind", ["random", "constant", "identical", "proportional", "weekdays", "noiseless"])
def test_no_false_alarms(kind):
    rng = np.random.default_rng(4)
    for _ in range(40):
        shape = rng.choice([3, 6, 20, 100]), rng.choice([3, 8, 20, 60]), rng.choice([1, 10, 300, 100_000])
        assert sums_in(panel(rng, *shape, kind)) == [], shape


def named_sums(data, by, **counted):
    design = Design(True, "exact", "with-replacement", None, 0.95, False)
    with using(find("cpu")):
        inputs = read_inputs(data, None, Columns(by, None, None, counted, False), design)
    return [] if inputs.aggregate is None else inputs.keys[inputs.aggregate].iloc[:, -1].tolist()


@pytest.mark.filterwarnings("ignore::jaxtest.InputWarning")
def test_agencies_files(public_data):
    columns = {"tests": "Total Number of Tests Performed", "positives": "New Positives"}
    new_york = pd.read_csv(public_data / "new-york-counties-daily.csv", thousands=",")
    regions = set(new_york.County[new_york.Geography != "COUNTY"])
    assert set(named_sums(new_york, "County", **columns)) == regions
    france = public_data / "france-department-age-weekly.csv"
    assert named_sums(france, "dep,cl_age90", tests="T", positives="P") == ["0"] * 104
    canada = pd.read_csv(public_data / "canada-vintages.csv").sort_values("as_of")
    canada = canada.drop_duplicates(["series", "date"], keep="last").drop(columns="as_of")
    covid = [f"covid:{place}" for place in ("atlantic", "ca", "prairies", "territories")]
    assert named_sums(canada, "series") == [*covid, "flu:ca", "rsv:ca"]
    assert named_sums(public_data / "england" / "areas.csv", "area") == []
    columns = {"tests": "totalTestResultsIncrease", "positives": "positiveIncrease"}
    assert named_sums(public_data / "us-states-daily.csv", "state", **columns) == []
