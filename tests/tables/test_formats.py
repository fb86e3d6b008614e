"""Workbooks and other typed sources, and the limits on size."""

import datetime
import gzip
import re
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from dialects import made_up, saved, workbook
from small_files import CLEAN, HEAD, read, zipped

from jaxtest import InputError
from jaxtest.tables import limits


def test_typed_sources(tmp_path):
    table = made_up(np.random.default_rng(2))
    polars = pl.from_pandas(table).with_columns(pl.col("date").dt.date(), pl.col("positives").cast(pl.Int64))
    sources = [polars, polars.lazy(), polars.cast({"series": pl.Categorical}), table.set_index("date")]
    sources += [polars.with_columns(tags=["a"]), table.convert_dtypes(dtype_backend="pyarrow")]
    sources.append(table.assign(date=table.date.dt.tz_localize("Asia/Tokyo")))
    for suffix in ("xlsx", "ods", "parquet"):
        sources.append(path := tmp_path / f"in.{suffix}")
        table.to_parquet(path) if suffix == "parquet" else table.to_excel(path, index=False)
    for source in sources:
        pd.testing.assert_frame_equal(read(source, by="series"), table, check_dtype=False)


def test_sheets():
    cells = [["place", "date", "tests", "positives"], ["A", datetime.date(2021, 1, 13), 47.028, "X"]]
    book = workbook(Notes=[["About"], ["Updated:", 2021]], Daily=[*cells, [None, "2021-01-14", "970", 7]])
    book["Daily"].merge_cells("A2:A3")
    found = read(saved(book), by="place")
    assert (found.place.tolist(), found.tests.tolist()) == (["A", "A"], [47.028, 970])

    two = saved(workbook(Old=[HEAD.split(","), [1, 9, 1]], New=[HEAD.split(","), [1, 9, 2]]))
    assert [read(two, sheet=sheet).positives.item() for sheet in ("old", 2)] == [1, 2]
    for sheet, cause in ((None, "Old, New. Give --sheet"), ("Newer", "no sheet 'Newer'")):
        with pytest.raises(InputError, match=cause):
            read(two, sheet=sheet)


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(type("PanicException", (BaseException,), {}), InputError), (KeyboardInterrupt, KeyboardInterrupt)],
)
def test_a_panic_in_calamine_is_a_damaged_workbook(monkeypatch, failure, raised):
    """No file is known that makes the current version panic, so the failure is a mock."""
    broken = mock.Mock(**{"from_filelike.side_effect": failure("index out of bounds")})
    monkeypatch.setattr("jaxtest.tables.files.workbooks.CalamineWorkbook", broken)
    with pytest.raises(raised, match="may be damaged.* out of bounds" if raised is InputError else None):
        read(saved(workbook(Daily=[HEAD.split(","), [1, 9, 1]])))


def test_a_stray_cell_far_away():
    book = workbook(Daily=[HEAD.split(","), [1, 9, 1]])
    book["Daily"]["XFD1000000"] = "."
    with pytest.raises(InputError, match=r"column 16,384 .* limit on the area"):
        read(saved(book))
    gap = '<table:table-row table:number-rows-repeated="60000"><table:table-cell/></table:table-row>'
    far = '<table:table-cell table:number-columns-repeated="1000"/><table:table-cell>1</table:table-cell>'
    with pytest.raises(InputError, match="column 1,001 and row 60,001"):
        read(zipped(**{"content.xml": f"<table:table>{gap}<table:table-row>{far}</table:table-row>"}))


@pytest.mark.parametrize(
    ("limit", "most", "content"),
    [
        ("FILE_SIZE", 20, CLEAN),
        ("UNPACKED_SIZE", 1000, gzip.compress(bytes(2000))),
        ("UNPACKED_SIZE", 1000, zipped(a=bytes(2000))),
        ("UNPACKED_WORKBOOK", 1000, zipped(**{"content.xml": bytes(2000)})),
        ("UNPACKED_SIZE", 10_000, pd.DataFrame({"name": ["x" * 1000] * 20}).to_parquet()),
        ("ROWS", 1, CLEAN),
        ("COLUMNS", 2, CLEAN),
    ],
    ids=lambda value: value if str(value).isupper() else "",
)
def test_limits(monkeypatch, limit, most, content):
    monkeypatch.setattr(limits, limit, getattr(limits, limit)._replace(most=most))
    with pytest.raises(InputError, match=re.escape(f"limit on {getattr(limits, limit).name}, {most:,}")):
        read(content)
