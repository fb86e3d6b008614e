"""The whole table as evidence: spare columns, ambiguities and running totals."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from awkward_cases import CASES, assert_reads_as, case, daily, read, shuffled, tidied

import jaxtest
from jaxtest import InputError, InputWarning

RECENT = "Positive tests last 14 days"


def perfect(data, **columns):
    return jaxtest.correct(data=data, fpr=0, fnr=0, **columns).prevalence.to_numpy()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("date-ranges", {"by": "place"}),
        ("season-week", {"date_form": "iso-weeks"}),
        ("week-number-shuffled", {}),
        ("pending-in-total", {}),
        ("mixed-cumulative", {"running": "tests"}),
    ],
)
def test_a_case_equals_its_tidy_table_in_any_order(name, options):
    for data in (name, shuffled(case(name)), case(name)[::-1]):
        assert_reads_as(data, name, **options)


def test_the_positivity_picks_the_tests():
    data, right = case("window-mismatch"), pytest.approx([0.03, 0.04, 4 / 310])
    assert perfect(data, positives=RECENT) == right
    assert perfect(data) == right
    assert perfect(data.drop(columns="Percent positivity"), positives=RECENT) == right
    with pytest.warns(InputWarning, match="--tests 'Total tests last 14 days'"):
        assert perfect(data, positives=RECENT, tests="Total tests")[1] == pytest.approx(276 / 48_000)
    with pytest.raises(InputError, match=r"'Percent positivity' is typically 3.00%"):
        perfect(data.drop(columns="Total tests last 14 days"), positives=RECENT)


def test_a_long_table_is_judged_alike_in_any_order():
    right = daily(9000)
    data = right.assign(specimens=2 * right.tests + 7, positivity=(right.positives / right.tests).round(4))
    for rows in (data, shuffled(data)):
        assert_reads_as(rows, right)
    with pytest.raises(InputError, match="table's own 'positivity'"):
        read(data.drop(columns="tests"))


def test_pending_results():
    data = case("pending-in-total")
    assert perfect(data)[-1] == pytest.approx(19 / 155)
    with pytest.raises(InputError, match=r"do not sum .* --positives positive --negatives negative"):
        read(data.drop(columns="pending"))
    with pytest.warns(InputWarning, match="82% of a row's tests are in 'pending'"):
        assert read(data, tests="tests", positives="positive").tests.sum() == data.tests.sum()
    with pytest.warns(InputWarning, match="tests without a result"):
        read(data.drop(columns="negative"))


@pytest.mark.parametrize("growth", [0, 0.045])
@pytest.mark.parametrize(
    "spare",
    [
        "positivity = positives.rolling(14).sum() / tests.rolling(14).sum()",
        "positivity = positives.cumsum() / tests.cumsum()",
        "percent_positive = 100 * positives // tests",
        "positive_rate = positives / 37",
        "negatives = tests.cumsum() - positives.cumsum()",
        "negatives = (tests - positives) // 10 * 10",
        "negatives = tests - positives \n pending = tests // 3",
        "antigen_positives = positives // 3 \n antigen_positivity = positives // 3 / tests",
    ],
)
def test_other_spare_columns_change_nothing(spare, growth):
    right = daily(growth=growth)
    assert_reads_as(right.eval(spare, engine="python")[35:], right[35:])


def test_a_bare_total_is_the_tests():
    assert perfect(CASES / "positive-total.csv") == pytest.approx([3 / 70, 9 / 85, 30 / 120])
    rounded = case("positive-total").assign(percent_positive=[4.3, 10.6, 25.0])
    assert perfect(rounded) == pytest.approx([3 / 70, 9 / 85, 30 / 120])
    assert perfect(pd.DataFrame({"n": [50], "pos": [5]})) == pytest.approx([0.1])


def test_percentages_in_a_counts_column():
    with pytest.warns(InputWarning, match="looks like a percentage"):
        assert_reads_as("percent-named-positive", "percent-named-positive")
    with pytest.warns(InputWarning, match="--positivity tests_positive"):
        read("percent-named-positive", positives="tests_positive")
    right = daily()
    assert_reads_as(right.assign(positives=(right.positives / right.tests).map("{:.2%}".format)), right)
    averaged = right.assign(tests=right.tests / 7, positives=right.positives / 7)
    assert_reads_as(averaged, averaged)


def test_swapped_columns(run):
    for verb in ("fit --by county", "correct"):
        status, _, told = run(f"{verb} --fpr 0 --fnr 0", CASES / "swapped-columns.csv")
        assert status == 2
        assert "swapped? If so, give --tests positives --positives tests" in told


def test_faulty_names_and_years():
    with pytest.raises(InputError, match=r"'county'.* is blank there") as refused:
        tidied("blank-by-column", by="county")
    assert "--by" not in str(refused.value)
    with pytest.warns(InputWarning, match="has both 'Albany' and"):
        tidied("fullwidth-name", by="county")
    with pytest.warns(InputWarning, match="row 5 .*'2012-03-11'.* Check its year"):
        tidied("same-wrong-year-twice", by="county")
    pilot = daily(12)
    pilot.loc[:1, "date"] = "2020-03-05", "2020-03-06"
    assert_reads_as(pilot, pilot)


def test_all_doubts_come_at_once_with_flags_that_run(run):
    one = daily(9).assign(date=[f"0{day}/03/2022" for day in range(1, 10)], report_date="2022-04-01")
    one = one.assign(**{"New tests": one.tests, "New positives": one.positives}, **one.iloc[:, 1:3].cumsum())
    pd.concat([one.assign(**{"King's area": name}) for name in "AB"]).to_csv("in.csv", index=False)
    status, _, told = run("fit in.csv --fpr 0 --fnr 0")
    flags = shlex.split(told.partition("add: ")[2].splitlines()[0])
    assert status == 2
    assert dict(zip(flags[::2], flags[1::2], strict=True)) == {
        "--tests": "New tests",
        "--positives": "New positives",
        "--date": "date",
        "--date-form": "day-first",
        "--by": "King's area",
    }
    options = {flag[2:].replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
    assert len(read(Path("in.csv"), **options)) == 18


def test_the_us_file_takes_one_try(public_data):
    flags = "--tests totalTestResultsIncrease --positives positiveIncrease --by state"
    with pytest.raises(InputError, match=f"add: {flags}$"):
        tidied(public_data / "us-states-daily.csv")


def test_extracts_are_offered_where():
    with pytest.raises(InputError, match=r"add: --where extract_date=2022-03-13$"):
        tidied("vintages")


def test_one_running_count():
    right = daily()
    data = right.assign(positives=right.positives.cumsum() + 5000)
    assert_reads_as(data, right[1:], running="positives")
    data.loc[5, "positives"] = np.nan
    assert (
        read(data, running="positives").loc[6, ["tests", "positives"]].tolist()
        == right.iloc[5:7, 1:].sum().tolist()
    )
    with pytest.warns(InputWarning, match="give --running tests"):
        read("mixed-cumulative")
    with pytest.warns(InputWarning, match="positives look like .* --cumulative"):
        read(right.assign(**right.iloc[:, 1:].cumsum()), running="tests")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"running": "both"}, "running must be one of tests, positives"),
        ({"running": "tests", "cumulative": True}, "one or the other"),
        ({"running": "tests", "negatives": "new_positives"}, "not the negatives"),
        ({"running": "positives"}, "not running totals.* --running tests"),
        ({"cumulative": True}, "not running totals.* --running tests"),
    ],
)
def test_running_is_refused_by_name(options, cause):
    with pytest.raises(InputError, match=cause):
        read("mixed-cumulative", **options)


def test_a_change_of_unit():
    with pytest.warns(InputWarning, match="change its unit in row 32"):
        counts = tidied("unit-switch", cumulative=True)
    assert (np.flatnonzero(counts.breaks).tolist(), np.flatnonzero(counts.heaps).tolist()) == ([30], [0, 30])
    data = daily()
    totals = data.assign(**data.iloc[:, 1:].cumsum())
    later = totals.index >= 40
    with pytest.warns(InputWarning, match="change its unit"):
        assert tidied(totals.assign(tests=totals.tests // np.where(later, 2, 1)), cumulative=True).breaks[40]
    assert not tidied(totals.assign(tests=totals.tests + 50_000 * later), cumulative=True).breaks.any()
