"""Subtotals, merged cells, and rows that only look like titles or notes."""

import warnings

import pytest
from dialects import saved, workbook
from twins import read

import jaxtest
from jaxtest import Input, InputWarning

PERFECT = {"fpr": 0, "fnr": 0}


def test_merged_numbers():
    rows = [[101, "2022-03-01", 90, 5], [None, "2022-03-02", None, 6], [102, "2022-03-01", 70, 7]]
    book = workbook(Daily=[["area", "date", "tests", "positives"], *rows, [None, "2022-03-02", 80, 8]])
    for cells in ("A2:A3", "A4:A5", "C2:C3"):
        book["Daily"].merge_cells(cells)
    with pytest.warns(InputWarning, match="'tests' has a count that is merged .* row 3"):
        found = read(saved(book), "area").fillna(-1)
    assert (found.area.tolist(), found.tests.tolist()) == (["101", "101", "102", "102"], [90, -1, 70, 80])


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("N,a,100,5 N,b,200,7 N,Subtotal,300,12 S,c,50,1 S,Subtotal,50,1 Total,,350,13", "abc"),
        ("N,,300,12 N,a,100,5 N,b,200,7 S,,90,3 S,c,50,1 S,d,40,2", "abcd"),
        ("All,All,100,10 All,a,40,4 All,b,60,6 f,a,10,1 m,a,30,3 f,b,20,2 m,b,40,4 f,All,30,3", "aabb"),
        ("N,a,100,5 N,b,200,X N,Total,300,8 S,c,50,1", "abc"),
        ("N,a,10,1 N,b,20,1 N,Somme,40,3 N,c,15,1", ["a", "b", "Somme", "c"]),
    ],
)
def test_subtotals_are_no_samples(tmp_path, text, kept):
    (path := tmp_path / "in.csv").write_text("\n".join(["region,site,tests,positives", *text.split()]))
    with warnings.catch_warnings(record=True, action="always") as told:
        assert jaxtest.correct(data=path, **PERFECT).site.tolist() == list(kept)
    assert len(told) == (len(kept) < len(text.split()))
    assert len(jaxtest.correct(data=Input(path, footer_rows=0), **PERFECT)) == len(text.split())


@pytest.mark.parametrize("mark", ["Data suppressed", "not reported", "closed"])
def test_a_suppressed_first_or_last_row_is_data(tmp_path, mark):
    (path := tmp_path / "in.csv").write_text(
        f"site,tests,pos\nA,{mark},{mark}\nB,90,5\nC,80,3\nD,{mark},{mark}"
    )
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        assert jaxtest.correct(data=Input(path, missing="closed"), **PERFECT).site.tolist() == list("ABCD")


@pytest.mark.parametrize(
    "text",
    [
        "Period,2021-01-01,2021-03-01\nsite,T,N,lab\nA,2020,2019,p\nB,90,80,q",
        "site,T,N\nA,2020,2019\nB,90,80",
    ],
)
def test_dates_in_a_title_and_counts_like_years_head_nothing(tmp_path, text):
    (path := tmp_path / "in.csv").write_text(text)
    assert jaxtest.correct(data=path, tests="T", negatives="N", **PERFECT).positives.tolist() == [1, 10]
