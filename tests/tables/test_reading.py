"""The reader, on small made-up files with one fault each and on tables in random dialects."""

import gzip
import logging
import warnings

import numpy as np
import pandas as pd
import pytest
from dialects import in_random_dialect, made_up
from small_files import CLEAN, HEAD, read, zipped

from jaxtest import Input, InputError, InputWarning
from jaxtest.tables.counts.tidy import tidy_counts
from jaxtest.tables.files.read import read_table

EXPECTED = [["2021-01-13", 4880, 50], ["2021-01-14", 970, 7]]


def rows(table):
    return table.astype({"date": str}).to_numpy().tolist()


def dated(*dates, name="date"):
    return f"{name};tests;positives\n" + "".join(f"{date};100;5\n" for date in dates)


@pytest.mark.parametrize("seed", range(100))
def test_a_random_dialect_reads_back(seed):
    rng, weekly = np.random.default_rng(seed), seed % 5 == 0
    table = made_up(rng, weekly)
    data, chosen = in_random_dialect(table, rng, weekly)
    options = {"by": "series", "encoding": "mac_roman" if chosen["encoding"] == "mac_roman" else None}
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        try:
            found = read(data, **options)
        except InputError as error:
            if chosen["thousands"] not in ".," or "--decimal" not in str(error):
                raise
            found = read(data, **options, decimal="point" if chosen["thousands"] == "," else "comma")
    pd.testing.assert_frame_equal(found, table, check_dtype=False, obj=str(chosen))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-32"),
        zipped(a=CLEAN),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "   "),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("0\n", "0,\n").replace("7\n", "7,\n"),
        CLEAN.replace("\n2021-01-14", "\n  \n,,\n" + HEAD + "2021-01-14") + "\x1a",
        "# An export\nTests, positives, and dates\n\n" + CLEAN,
        "Details,Values,\n" + CLEAN,
        "Weekly report,Week,3\n" + CLEAN,
        "year,day,tests,positives,tests to date\n2021,13,4880,50,4880\n2021,14,970,7,5850",
        ",Test Date,TotalTests,N_positive\n0,2021-01-13,4880,50\n1,2021-01-14,970,7",
        'date, tests, positives\n2021-01-13, "4,880", 50\n2021-01-14, 970, 7',
        "date;tests;positives;share\n2021-01-13;4.880;50;1,02\n2021-01-14;970,0;7;0,7",
        HEAD + "2021-01-13,4.88e3,\uff15\uff10\n2021-01-14,970.0,+7",
        "date,positive,negative\n2021-01-13,50,4830\n2021-01-14,7,963",
        "date,tests,negatives\n2021-01-13,4880,4830\n2021-01-14,970,963",
        "date,tests,Positivity\n2021-01-13,4880,1.02%\n2021-01-14,970,0.72 %",
        "date,tests,% positive\n2021-01-13,4880,1.02\n2021-01-14,970,0.72",
        "date,positives,positivity\n2021-01-13,50,0.010246\n2021-01-14,7,0.007216",
        "year,month,day,tests,positives\n2021,1,13,4880,50\n2021,1,14,970,7",
        '[{"date": "2021-01-13", "tests": 4880, "pos": 50}, {"date": "2021-01-14", "tests": 970, "pos": 7}]',
    ],
)
def test_forms_that_need_no_word(content):
    assert rows(read(content)) == EXPECTED


@pytest.mark.parametrize(
    ("content", "told"),
    [
        (CLEAN + "I alt,5850,57\nAntal personer,5000,50\n", "rows 4, 5"),
        (CLEAN + "Last 7 days,5850,57\n(2 rows)\n", "rows 4, 5"),
        (CLEAN + ",5850,57\n\nSource: an agency, 2021\n", "rows 4, 6"),
        (CLEAN.replace("\n", "\n,count,count\n", 1), "row 2"),
        (CLEAN + "2021-01-14,970,7\n", "Row 4 is a copy of row 3"),
        (CLEAN.replace("\n", ",note\n", 2), "Row 3 .* fewer cells"),
    ],
)
def test_what_is_left_out_is_told(content, told):
    with pytest.warns(InputWarning, match=told):
        assert rows(read(content)) == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (dated("03/04/2021", "04/04/2021"), "--date-form day-first or --date-form month-first"),
        (dated("13/04/2021", "04/14/2021"), "One form must fit"),
        (dated("2021-04-03", "04/04/2021"), "row 3: '04/04/2021' is not a date like"),
        (dated(44073, 44074, "1/9/2020"), "row 4"),
        (dated("Aug-20", "Sep-20"), "--date-form months"),
        (dated(202003, 202004), "--date-form months"),
        (dated("2021-W52", "2021-W53"), "not on the calendar"),
        (dated(48, 49, 51, 2, 3, name="week"), "turn of a year"),
        (dated("30/06/10", "30/06/11", "30/06/12"), "--date-form day-first or --date-form year-first"),
        (dated("2020-S1", "2020-S2"), "half-years"),
        (HEAD + "2021-01-13,100,5.250\n2021-01-14,120,7", "--decimal"),
        ('[{"date": "2021-01-01", "tests": [9], "positives": 1}]', "not a count"),
        (dated("2021-01-01", "", "2021-01-03"), "row 3: '' is blank"),
        (dated("2021-01-01", "2021-01-02", "0221-01-03"), "'0221-01-03' is far .* 150 years"),
        (CLEAN.replace("4880", "4.881"), "--decimal point or --decimal comma"),
        (CLEAN.replace("4880", "4,880"), "Row 2 .* more cells"),
        (HEAD + '2021-01-13,"48,5",5\n2021-01-14,97.5,7', "the point and the comma"),
        (CLEAN.replace("970", "97%"), "not a count"),
        (CLEAN.replace("970", "0x10"), "not a count"),
        (CLEAN.replace("970", "1e999"), "too large"),
        (CLEAN.replace(",50", ',"50') + "2021-01-15,800,9\n", "A quote opens in row 2"),
        (
            "date,tests,tested,positives\n2021-01-01,5,5,1",
            "could be 'tests' or 'tested'. Name it with --tests",
        ),
        ("date,tests,percent positive\n2021-01-01,500,0.4", "--rates proportion or --rates percent"),
        ("date,n,sex,tests,positives\n2021-01-01,3,f,5,1\n2021-01-01,4,m,5,1", "differ in 'sex'.* --by"),
        (CLEAN.removeprefix(HEAD), "no header"),
        ((CLEAN + "é è à").encode() + b"\xe9", "Line 4 .* not utf-8"),
        (CLEAN + "\0", "zero byte"),
        ("<!DOCTYPE html><p>Not found", "a web page"),
        ('{"data": []}', "not a list"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
        (zipped(**{"xl/workbook.xml": "?"}), "damaged"),
        (b"PAR1" + bytes(20), "Parquet"),
    ],
)
def test_a_doubt_is_named(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("dates", "options", "expected"),
    [
        (["03/04/2021"], {"date_form": "day-first"}, ["2021-04-03"]),
        (["03/04/2021"], {"date_form": "month-first"}, ["2021-03-04"]),
        (["21/01/05", "21/01/28"], {"date_form": "year-first"}, ["2021-01-05", "2021-01-28"]),
        (["13.01.21", "14.01.21"], {}, ["2021-01-13", "2021-01-14"]),
        (["31-Dec-10", "31-Dec-11"], {}, ["2010-12-31", "2011-12-31"]),
        ([130121, 140121], {"date_form": "day-first"}, ["2021-01-13", "2021-01-14"]),
        (["2022-EW01"], {}, ["2022-01-02"]),
        (
            ["1er août 2020", "3. März 2021", "5 de mayo de 2021"],
            {},
            ["2020-08-01", "2021-03-03", "2021-05-05"],
        ),
        (["30AUG2020:00:00:00"], {}, ["2020-08-30"]),
        (["2020-08-30T23:30:00-05:00"], {}, ["2020-08-30"]),
        ([44073.75], {}, ["2020-08-30"]),
        ([44073], {"date_form": "day-numbers"}, ["44073"]),
        ([1598745600000], {}, ["2020-08-30"]),
        (["2020-11", "2020-12"], {}, ["2020-11-01", "2020-12-01"]),
        (["Nov 2020"], {}, ["2020-11-01"]),
        (["Nov-20"], {"date_form": "months"}, ["2020-11-01"]),
        (["2020-W53"], {}, ["2020-12-28"]),
        (["2020-W53"], {"date_form": "mmwr-weeks"}, ["2020-12-27"]),
        ([201453, 201501], {}, ["2014-12-28", "2015-01-04"]),  # only MMWR has the first
        (["2015-53", "2016-01"], {}, ["2015-12-28", "2016-01-04"]),  # only ISO has
        (["2015-52", "2016-01"], {}, ["2015-12-27", "2016-01-03"]),  # ISO would have a week between
    ],
)
def test_dates(dates, options, expected):
    assert read(dated(*dates), **options).date.astype(str).tolist() == expected


@pytest.mark.parametrize(
    ("content", "kept"),
    [
        ("site,tests,positives\nAisne,100,5\nOise,200,7\nSomme,150,9", 3),
        ("site,tests,positives\nA,100,5\nB,200,7\nSt Mary of the Angels School,NA,NA", 3),
        ("day,tests,positives,note\n1,50,1,\n2,50,1,\n3,100,2,", 3),
        ("person,day,result\nAnil,1,neg\nRavi,1,neg\nSuma,1,pos", 3),
        ("site,tests,positives\nA,100,5\nB,200,7\nAll sites,300,12", 2),
        ("site,tests,positives\nA,100,5\nB,200,7\nTotal,300,12\nMean,150,6", 2),
        ("day,tests,positives\n1,100,5\n2,100,5\nTotal,200,10\nAverage,100,5", 2),
        ("person,dept\nann,IT\nbob,HR\nTotal,2", 2),
        ("person\nann\nbob\n\nTotal: 2", 2),
    ],
)
def test_last_rows(tmp_path, content, kept):
    (path := tmp_path / "in.csv").write_text(content)
    with warnings.catch_warnings(record=True, action="always") as told:
        assert len(read_table(path)) == kept
    every = len(read_table(Input(path, footer_rows=0)))
    assert (every, len(told)) == (len(content.replace("\n\n", "\n").splitlines()) - 1, every > kept)


def test_weeks_are_never_days():
    table = read_table(pd.DataFrame({"Berichtswoche": [10, 11, 13], "tests": 100, "positives": 5}))
    dates = tidy_counts(table, None, {"date": "Berichtswoche"}, as_time_series=True).dates
    assert (np.diff(dates.days).tolist(), dates.labels().tolist()) == ([7, 14], [10, 11, 13])
    with pytest.warns(InputWarning, match="ISO or MMWR"):
        found = read("wk,yr,tests,positives\n10,2021,9,1\n11,2021,9,1", date=["wk", "yr"])
    assert found.date.astype(str).tolist() == ["2021-03-08", "2021-03-15"]


def test_a_lone_year_draws_a_warning():
    with pytest.warns(InputWarning, match="row 8: '2012-01-07'"):
        read(dated(*(f"2021-01-0{day}" for day in range(1, 7)), "2012-01-07"))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Ardèche Côte-d'Or", "cp1252"),
        ("Małopolskie Śląskie", "cp1250"),
        ("Württemberg Köln", "cp850"),
        ("Московская область", "cp1251"),
        ("北海道 東京都 さいたま市", "cp932"),
    ],
)
def test_code_pages(name, encoding):
    data = f"place,{HEAD}{name},2021-01-01,9,1\n".encode(encoding)
    assert read(data, by="place", encoding=encoding).place.tolist() == [name]
    with pytest.warns(InputWarning, match="--encoding"):
        assert read(data, by="place").place.tolist() == [name]


def test_names_stay_text_but_lose_their_padding():
    names = ["09", "9", "NA", " NA\u00a0", '="01"', "é", "e\u0301"]
    lines = [f"{name},{day},9,1" for day, name in enumerate(names)]
    found = read("\n".join(["place," + HEAD, *lines]), by="place")
    assert found.place.unique().tolist() == ["01", "09", "9", "NA", "é"]
    with pytest.warns(InputWarning, match="'North' and 'north'"):
        read(f"place,{HEAD}North,1,9,1\nnorth,2,9,1", by="place")


def test_hidden_counts_are_never_zero():
    lines = [f"{day},20,1,{cell}" for day, cell in enumerate(["", "X", "*", "<5", "#N/A", "2.5"])]
    with pytest.warns(InputWarning, match="hides 1 small"):
        found = read("\n".join(["day,tests,Flu A,Flu B", *lines]), positives="flu a + FLU_B")
    np.testing.assert_array_equal(found.positives, [np.nan] * 5 + [3.5])


def test_the_choice_of_columns_is_logged(caplog):
    with caplog.at_level(logging.INFO, "jaxtest"):
        read("Date,Cumulative tests,New tests,Cases\n2021-01-01,90,9,1")
    assert "tests from 'New tests', positives from 'Cases'" in caplog.text


def test_running_totals():
    own = made_up(np.random.default_rng(1)).dropna().reset_index(drop=True)
    own.loc[9, ["tests", "positives"]] = -40, -3
    totals = own.assign(**own.groupby("series")[["tests", "positives"]].cumsum())
    found = read(totals.sample(frac=1, random_state=0), by="series", cumulative=True)
    pd.testing.assert_frame_equal(found, own, check_dtype=False)
    with pytest.warns(InputWarning, match="--cumulative"):
        read(totals, by="series")
    with pytest.raises(InputError, match="not running totals"):
        read(own, by="series", cumulative=True)
    totals.loc[3, "positives"] = np.nan
    found = read(totals, by="series", cumulative=True)
    np.testing.assert_array_equal(found.tests[3:5], [np.nan, own.tests[3:5].sum()])
