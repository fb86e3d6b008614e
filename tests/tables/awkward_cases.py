"""The awkward cases in tests/cases, made-up daily counts, and the reading of either."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxtest import Input
from jaxtest.tables.counts.tidy import tidy_counts
from jaxtest.tables.files.read import read_table

CASES = Path(__file__).parents[1] / "cases"


def case(name):
    return pd.read_csv(CASES / f"{name}.csv", keep_default_na=False)


def tidied(data, by=None, cumulative=False, running=None, date_form=None, **given):
    source = CASES / f"{data}.csv" if isinstance(data, str) else data
    table = read_table(Input(source, date_form=date_form))
    return tidy_counts(table, by, given, as_time_series=True, cumulative=cumulative, running=running)


def read(data, **options):
    counts = tidied(data, **options)
    rows = counts.rows
    found = counts.keys.take(rows.series).reset_index(drop=True)
    return found.assign(date=counts.dates.labels().astype("M8[D]").astype(str), **rows._asdict())[
        ~counts.heaps
    ]


def assert_reads_as(data, expected, **options):
    expected = case(f"{expected}.tidy") if isinstance(expected, str) else expected
    assert sorted(read(data, **options)[list(expected)].to_numpy().tolist()) == sorted(
        expected.to_numpy().tolist()
    )


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


def daily(days=60, growth=0.0):
    rng = np.random.default_rng(0)
    tests = rng.integers(600, 1400, days)
    dates = pd.date_range("2022-03-01", periods=days).astype(str)
    positives = rng.binomial(tests, 0.03 * np.exp(growth * np.arange(days)))
    return pd.DataFrame({"date": dates, "tests": tests, "positives": positives})
