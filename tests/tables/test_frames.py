"""Arrow's encodings and rarer types, in Arrow tables, pandas frames and Parquet."""

import datetime
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from numpy.testing import assert_array_equal

import jaxtest
from jaxtest.errors import InputError
from jaxtest.tables.counts.tidy import tidy_counts
from jaxtest.tables.files.read import read_table
from jaxtest.tables.write import write_table

TEXTS, NUMBERS = ["5", "6", None, "5"], [5, 6, None, 5]
DATES = [datetime.date(2021, 1, day) for day in (1, 2, 3, 4)]
KINDS = {
    "string view": pa.array(TEXTS, pa.string_view()),
    "binary view": pa.array(TEXTS).cast(pa.binary_view()),
    "integer dictionary": pa.array(NUMBERS).dictionary_encode(),
    "dictionary of a null": pa.array(TEXTS).dictionary_encode(null_encoding="encode"),
    "dictionary with repeats": pa.DictionaryArray.from_arrays(
        pa.array([0, 1, None, 2], pa.uint8()), ["5", "6", "5"]
    ),
    "run ends": pc.run_end_encode(pa.array(NUMBERS)),
    "decimal": pa.array([number and Decimal(number) for number in NUMBERS]),
}


def in_pandas(table):
    return table.to_pandas(types_mapper=pd.ArrowDtype)


def counts_of(frame, by=None):
    return tidy_counts(read_table(frame), by, {}, as_time_series=True)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("held", [pa.table, in_pandas])
def test_an_encoded_column_gives_names_and_counts(kind, held):
    table = pa.table({"site": KINDS[kind], "date": DATES, "tests": [50] * 4, "positives": KINDS[kind]})
    found = counts_of(held(table), "site")
    assert found.keys.site.dropna().map(int).tolist() == [5, 6]
    assert_array_equal(found.rows.series, [0, 0, 1, 2])
    assert_array_equal(found.rows.positives, [5, 5, 6, float("nan")])


@pytest.mark.parametrize("held", [pa.table, in_pandas])
def test_lists_are_text_and_no_counts(held):
    lists = pa.array([[1], [2], None, [1]], pa.list_view(pa.int8()))
    with pytest.raises(InputError, match=r"'\[1\]' is not a count"):
        counts_of(held(pa.table({"date": DATES, "tests": [50] * 4, "positives": lists})))


def test_long_codes_beside_a_null_stay_apart():
    codes = pa.array([2**60, 2**60 + 1, None, 2**60]).dictionary_encode()
    table = pa.table({"site": codes, "date": DATES, "tests": [50] * 4, "positives": NUMBERS})
    assert counts_of(table, "site").keys.site.dropna().tolist() == [str(2**60), str(2**60 + 1)]


@pytest.mark.parametrize("kind", [pl.Object, pl.Int128])
def test_polars_types_that_arrow_lacks(kind):
    cells = read_table(pl.DataFrame({"site": pl.Series(NUMBERS, dtype=kind)})).cells
    assert cells.site.dropna().tolist() == ["5", "6", "5"]


def test_parquet_from_pandas_with_arrow_types_is_written_again(tmp_path):
    frame = in_pandas(pa.table({"date": DATES, "tests": [50] * 4, "positives": NUMBERS}))
    frame.assign(site=pd.Categorical(NUMBERS)).to_parquet(tmp_path / "in.parquet")
    write_table(jaxtest.correct(data=tmp_path / "in.parquet", fpr=0, fnr=0), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines()[1].startswith("2021-01-01,50,5,5,0.1")


@pytest.mark.parametrize("kind", ["int32", "int64"])
def test_a_missing_integer_from_r_is_missing(kind):
    counts = pd.DataFrame(
        {"day": [1, 2, 3], "tests": [100, -(2**31), 90], "positives": [5, 4, 3]}, dtype=kind
    )
    rows = jaxtest.fit(counts, date="day", fpr=0, fnr=0, smooth=False).estimates
    assert rows.tests.isna().tolist() == [False, True, False]
    assert "missing_count" in rows.flag[1]
    assert counts.tests[1] == -(2**31)
