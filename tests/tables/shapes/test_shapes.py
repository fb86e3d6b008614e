"""What holds for every shape: the worked cases, the messages, the limits and the flags."""

import io
import logging
from pathlib import Path

import pandas as pd
import pytest
from twins import (
    CASES,
    PLACES,
    POSITIVES,
    TESTS,
    by_outcome,
    inputs,
    line_list,
    read,
    same,
    tidy,
)

from jaxtest import InputError
from jaxtest.tables import limits


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("long-indicator", {}),
        ("long-indicator", {"outcome": "indicator", "count": "value", "positives": "detections"}),
        ("pathogen-columns", {}),
        ("pathogen-columns", {"by": "pathogen"}),
        ("two-row-header", {}),
        ("two-row-header", {"by": "place", "tests": "Tests", "positives": "Positives"}),
        ("vintages", {"where": "extract_date=2022-03-13"}),
        ("vintages", {"where": {"Extract date": "13 March 2022"}}),
    ],
)
def test_cases(name, options):
    same(read(CASES / f"{name}.csv", **options), tidy(name))


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (CASES / "wide-dates.tests.csv", {}, "column for each date.* --positives-file"),
        (CASES / "wide-places.tests.csv", {}, "column for each place.* --positives-file"),
        (by_outcome(PLACES, "ja", "nej"), {}, "--outcome result --count n.* 'ja', 'nej'"),
        (by_outcome(PLACES, "ja", "nej"), {"outcome": "result", "count": "n"}, "'ja', 'nej'.* --positives"),
        (by_outcome(), {"outcome": "result", "positives": "Detected"}, "No row has 'Detected'"),
        (by_outcome().assign(value=range(48)), {}, "--count n or --count value"),
        ("lab,date,result\n1,2022-03-01,pos\n2,2022-03-01,neg\n", {}, "--count lab.* --outcome result alone"),
        ("date,a_tests,a_x_pos,a_y_pos,b_tests,b_pos\n2022-03-01,90,1,2,80,3\n", {}, "no such pair for"),
        ("taken,result\n2022-03-01,pos\n2022-03-01,neg\n", {}, "--date taken"),
        *(
            ("date,tests\n2022-03-01,90\n", {"positives_file": f"date,{name}\n2022-03-01,9\n"}, "--positives")
            for name in ("percent positive", "cases per 100k", "deaths")
        ),
        (by_outcome(), {"by": "plase"}, "Did you mean 'place'"),
        (PLACES, {"count": "tests"}, "--count goes with --outcome"),
        (PLACES, {"where": "place=Elm"}, "No row has 'Elm' .* 'Alder', 'Birch'"),
        (PLACES, {"where": "plce=Alder"}, "Did you mean 'place'"),
        (PLACES, {"where": "Alder"}, "COLUMN=VALUE"),
        ("date,pool_size,result\n2022-03-01,9,positive\n2022-03-01,9,negative\n", {}, "pools"),
        ("date,a,b\n2022-03-01,pos,neg\n2022-03-01,neg,pos\n", {}, "--outcome a or --outcome b"),
        ("date,result\n1,Positive\n1,Negative\n1,Positive (flu A)\n", {}, "--positives"),
        (TESTS, {"positives_file": POSITIVES.replace("6,5", "6,five")}, "In the positives: .* row 3"),
        (TESTS, {"positives_file": POSITIVES.replace("2020", "2021")}, "no row in common"),
        (TESTS, {"positives_file": POSITIVES.replace("D,", "A,")}, "row 4 are those of an earlier row"),
        (TESTS.replace("1/23", "1/22"), {"positives_file": POSITIVES}, "Two columns are named"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_doubt_about_the_shape_is_named(content, options, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **options)


@pytest.mark.parametrize(
    ("limit", "most", "name"),
    [
        ("ROWS", 20, "pathogen-columns"),
        ("UNPACKED_SIZE", 200, "two-row-header"),
        ("OUTCOME_CELLS", 9, "line-list"),
    ],
)
def test_limits_hold_for_the_new_shape(monkeypatch, limit, most, name):
    monkeypatch.setattr(limits, limit, getattr(limits, limit)._replace(most=most))
    with pytest.raises(InputError, match=f"A table of .* {most} "):
        read(CASES / f"{name}.csv")


def test_the_choice_is_logged(caplog):
    with caplog.at_level(logging.INFO, "jaxtest"):
        read(by_outcome())
    assert "summed by 'place', 'date'. Of 'result', taking positives from 'Positive'" in caplog.text


@pytest.mark.parametrize("survey", [by_outcome(), line_list(), PLACES.pivot(index="date", columns="place")])
def test_a_survey_has_a_shape_of_its_own(survey):
    rows = inputs(PLACES, "place", survey).survey.counts.rows
    assert (rows.tests.tolist(), rows.positives.tolist()) == (
        PLACES.tests.tolist(),
        PLACES.positives.tolist(),
    )


def test_where_reaches_the_survey():
    both = pd.concat([PLACES.assign(sex=sex) for sex in "fm"])
    assert len(inputs(both, "place", both, where="sex=f").survey.table) == len(PLACES)


def test_a_survey_may_be_dated_by_ranges_when_the_counts_are_not():
    counts = "date,tests,positives\n2022-03-07,428,21\n2022-03-14,417,19\n"
    survey = "date,tests,positives\n2022-03-07/2022-03-13,900,9\n2022-03-14/2022-03-20,900,7\n"
    assert len(inputs(counts, None, survey).survey.table) == 2
    with pytest.raises(InputError, match="needs a date column"):
        inputs(counts, None, "day,tests,positives\n1,900,9\n8,900,7\n")


def test_commands_take_the_flags(run):
    files = CASES / "wide-places.tests.csv", "--positives-file", "positives.csv"
    Path(files[2]).write_text(text := (CASES / "wide-places.positives.csv").read_text())
    status, output, _ = run("correct --fpr 0 --fnr 0 --where place=NA", *files)
    found = pd.read_csv(io.StringIO(output), keep_default_na=False)
    same(found[list(PLACES)], PLACES[PLACES.place == "NA"])
    status, _, message = run("correct --fpr 0 --fnr 0 -o positives.csv", *files)
    assert (status, Path(files[2]).read_text()) == (2, text), message
