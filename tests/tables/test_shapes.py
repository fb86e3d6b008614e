"""Tables in the shapes that agencies publish give the counts of their tidy twins."""

import io
import logging
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from dialects import saved, workbook

import jaxtest
from jaxtest import Input, InputError, InputWarning
from jaxtest.series.inputs import Columns, Design, read_inputs
from jaxtest.tables import limits

CASES = Path(__file__).parents[1] / "cases"
SMOOTH = Design(*(Design._field_defaults.get(name) for name in Design._fields))._replace(
    smooth=True, method="exact", sampling="with-replacement", level=0.95
)
PERFECT = {"fpr": 0, "fnr": 0}


def tidy(name):
    return pd.read_csv(CASES / f"{name}.tidy.csv", keep_default_na=False)


PLACES = tidy("wide-places")


@pytest.fixture
def inputs(tmp_path):
    """Of a fit. Text and bytes are written to files. Options go to `Input` or name columns."""

    def as_source(content, name):
        if isinstance(content, str | bytes):
            (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
            return path
        return content

    def inputs(content, by=None, survey=None, assay=None, group=None, cumulative=False, **options):
        settings = {name: options.pop(name) for name in Input.__annotations__ if name in options}
        if "positives_file" in settings:
            settings["positives_file"] = as_source(settings["positives_file"], "positives")
        named = {"by": by, "group": group, "assay": assay, "counted": options, "cumulative": cumulative}
        columns = Columns(**dict.fromkeys(Columns._fields) | named)
        source = Input(as_source(content, "in"), **settings)
        return read_inputs(source, as_source(survey, "survey"), columns, SMOOTH)

    return inputs


@pytest.fixture
def read(inputs):
    def read(*source, **options):
        counts = inputs(*source, **options).counts
        keys = counts.keys.take(counts.rows.series).reset_index(drop=True)
        dates = counts.dates.labels().astype("datetime64[D]").astype(str)
        return keys.assign(date=dates, tests=counts.rows.tests, positives=counts.rows.positives)

    return read


def same(found, expected):
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True), check_dtype=False)


def by_outcome(table=PLACES, positive="Positive", negative="Negative"):
    wide = table.assign(**{positive: table.positives, negative: table.tests - table.positives})
    names = [name for name in table if name not in ("tests", "positives")]
    return wide.melt(names, [positive, negative], var_name="result", value_name="n")


def line_list():
    rows = by_outcome().loc[lambda long: long.index.repeat(long.n)].drop(columns="n")
    rng = np.random.default_rng(0)
    people = {"name": [f"Ada {at}" for at in range(len(rows))], "age": rng.integers(0, 90, len(rows))}
    return rows.assign(**people, serial=range(len(rows))).sample(frac=1, random_state=0)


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
def test_cases(read, name, options):
    same(read(CASES / f"{name}.csv", **options), tidy(name))


@pytest.mark.parametrize(
    ("name", "options", "told"),
    [
        ("long-outcome", {}, "83 'Inconclusive'"),
        ("long-outcome", {"by": "place", "outcome": "outcome", "count": "results"}, "83 'Inconclusive'"),
        ("long-outcome", {"tests": "Positive+Negative", "positives": "positive"}, "83 'Inconclusive'"),
        ("line-list", {}, "2 'Invalid'"),
        ("line-list", {"outcome": "result", "positives": "Detected", "negatives": "Not detected"}, "2 'Inv"),
    ],
)
def test_results_that_are_neither_are_no_negatives(read, name, options, told):
    with pytest.warns(InputWarning, match=told):
        same(read(CASES / f"{name}.csv", **options), tidy(name))


@pytest.mark.parametrize("by", [None, "place"])
@pytest.mark.parametrize(("tests", "positives"), [("dates",) * 2, ("places",) * 2, ("dates", "places")])
def test_two_wide_files(read, by, tests, positives):
    second = CASES / f"wide-{positives}.positives.csv"
    same(read(CASES / f"wide-{tests}.tests.csv", by, positives_file=second), PLACES)


def test_the_us_file_adds_up(read, public_data):
    with pytest.warns(InputWarning, match="Inconclusive|taken as 0"):
        found = read(public_data / "us-pcr-by-outcome.csv", "state")
    assert (found.positives.sum(), found.tests.sum()) == (18_337_985, 219_785_013)


def _as_parquet(frame):
    return frame.to_parquet()


def _as_workbook(frame):
    frame.to_excel(file := io.BytesIO(), index=isinstance(frame.columns, pd.MultiIndex))
    return file.getvalue()


@pytest.mark.parametrize(
    "write",
    [
        lambda frame: frame,
        pl.from_pandas,
        lambda frame: frame.astype({"result": "category"}),
        lambda frame: "A title\n\n" + frame.to_csv(index=False, sep=";"),
        lambda frame: frame.to_json(orient="records"),
        _as_parquet,
        _as_workbook,
    ],
)
def test_a_long_table_in_any_format_and_order(read, write):
    same(read(write(by_outcome().sample(frac=1, random_state=1))), PLACES)


@pytest.mark.parametrize("write", [lambda frame: frame, pd.DataFrame.to_csv, _as_parquet, _as_workbook])
@pytest.mark.parametrize("columns", ["place", "date"])
def test_names_in_two_levels(read, write, columns):
    wide = PLACES.pivot(index="date" if columns == "place" else "place", columns=columns)
    for frame in (wide, wide.swaplevel(axis=1).sort_index(axis=1)):
        same(read(write(frame)), PLACES)


@pytest.mark.parametrize(
    "words",
    [
        ("Reactive", "Non-reactive"),
        ("positiv", "NEGATIV"),
        ("Détecté", "non détecté"),
        ("+", "-"),
        ("1", "0"),
    ],
)
def test_result_words(read, words):
    same(read(by_outcome(PLACES, *words)), PLACES)


@pytest.mark.parametrize(
    "names",
    [
        ("{}_tests", "{}_pos"),
        ("Number of tests ({})", "Positive tests ({})"),
        ("{}Tested", "{}Positive"),
        ("{}test", "{}pos"),
        ("Pruebas {}", "Positivos {}"),
    ],
)
def test_pairs_of_columns(read, names):
    wide = PLACES.pivot(index="date", columns="place")
    wide.columns = [names[measure == "positives"].format(place) for measure, place in wide]
    same(read(wide.to_csv()), PLACES)


def test_what_is_asked_for_names_the_headings(read, inputs):
    flu = tidy("pathogen-columns").rename(columns={"pathogen": "virus"})
    same(read(CASES / "pathogen-columns.csv", "virus"), flu)
    same(read(CASES / "pathogen-columns.csv", where="virus=RSV"), flu[flu.virus == "rsv"])
    found = inputs("date,a_tests,a_pos,b_tests,b_pos\n2022-03-01,90,9,50,2\n", assay="kit")
    assert (found.by, found.assays.tolist()) == ([], ["a", "b"])


def test_columns_are_shared_or_strange_only_if_named(read):
    shared = "date,tests,flu_positive,rsv_positive\n2022-03-01,90,9,2\n"
    with pytest.raises(InputError, match="--tests tests --positives positive"):
        read(shared)
    found = read(shared, tests="tests", positives="positive")
    assert found[["pathogen", "tests", "positives"]].to_numpy().tolist() == [["flu", 90, 9], ["rsv", 90, 2]]
    coded = "date,T_New York,P_New York,T_Ohio,P_Ohio\n2022-03-01,90,9,50,2\n"
    assert read(coded, tests="T", positives="P").place.tolist() == ["New York", "Ohio"]
    with pytest.raises(InputError, match="--tests"):
        read("date,tests_7day,pos_7day,tests_14day,pos_14day\n2022-03-01,50,2,90,9\n")


@pytest.mark.parametrize("columns", ["place", "date"])
def test_wide_and_long_at_once(read, columns):
    long = PLACES.melt(["place", "date"], var_name="measure")
    wide = long.pivot(index=["date" if columns == "place" else "place", "measure"], columns=columns).value
    same(read(wide.to_csv()), PLACES)


def test_a_line_list_is_summed_and_names_nobody(read, inputs):
    people = line_list().assign(population=lambda rows: rows.place.str.len() * 1000)
    same(read(people, "place"), PLACES)
    moments = people.date + " " + (people.age % 24).astype(str) + ":30"
    same(read(people.assign(date=moments).to_csv(index=False), "place"), PLACES)
    same(read(people), PLACES.groupby("date", as_index=False)[["tests", "positives"]].sum())
    assert list(inputs(people, "place").table.cells) == ["place", "date", "population", "tests", "positives"]

    people.iloc[5, people.columns.get_loc("result")] = "ask Ada"
    with pytest.warns(InputWarning, match="1 in other words, first in row 6") as told:
        assert read(people).tests.sum() == len(people) - 1
    with pytest.raises(InputError) as refusal:
        read(people, outcome="name")
    assert "Ada" not in f"{told[0].message} {refusal.value}"


def test_a_line_list_of_ones_and_zeros(read):
    people = line_list()
    same(read(people.assign(positive=people.pop("result").eq("Positive") * 1), "place"), PLACES)


def test_sums_over_other_columns(read):
    ages = pd.concat([by_outcome().assign(age=age) for age in ("young", "old")])
    same(read(ages, "place"), PLACES.assign(tests=2 * PLACES.tests, positives=2 * PLACES.positives))
    assert list(read(ages))[:2] == ["place", "age"]
    with pytest.raises(InputError, match="--where 'age=All ages'"):
        read(ages.replace("old", "All ages"), "place")
    with pytest.raises(InputError, match="--where age=DATE"):
        read(ages.replace({"young": "2022-06-01", "old": "2022-06-02"}), "place", date="date")
    with pytest.warns(InputWarning, match="different things"):
        read(ages.rename(columns={"age": "assay"}), "place")
    with pytest.raises(InputError, match="--where pathogen="):
        read(ages.rename(columns={"age": "pathogen"}), "place")
    with pytest.raises(InputError, match="ways of counting"):
        read(ages.replace({"young": "daily", "old": "cumulative"}), "place")
    sexes = ages.replace({"young": "f", "old": "m"})
    with pytest.raises(InputError, match="--where split=age"):
        read(pd.concat([ages.assign(split="age"), sexes.assign(split="sex")]), "place")
    with pytest.warns(InputWarning, match="counted once"):
        same(read(ages.drop(columns="age"), "place", outcome="result", count="n"), PLACES)


def test_a_total_of_the_outcomes_is_not_the_tests(read):
    text = "date,result,n\n2022-03-01,Positive,5\n2022-03-01,Negative,45\n2022-03-01,Pending,50\n"
    with pytest.warns(InputWarning, match="50 'Pending'"):
        assert read(text + "2022-03-01,Total,100\n").tests.tolist() == [50]


def test_a_lacking_result_is_zero_and_a_lacking_indicator_missing(read):
    with pytest.warns(InputWarning, match="no row of positives .* taken as 0"):
        assert read(by_outcome().iloc[1:]).positives[0] == 0
    with pytest.warns(InputWarning, match="taken as missing"):
        assert np.isnan(read(PLACES.melt(["place", "date"]).iloc[1:]).tests[0])


def test_suppressed_counts_keep_their_range(inputs):
    lines = [f"2022-03-01,{age},{result}" for age in "ab" for result in ("Negative,100", "Positive,{}")]
    text = "\n".join(["date,age,result,n", *lines]).format("<5", 12)
    with pytest.warns(InputWarning, match="hides 1 small"):
        assert inputs(text).table.cells.positives.tolist() == ["<5", "12"]
    with pytest.warns(InputWarning, match="hides 1 small"):
        summed = inputs(text.replace("date,", "place,date,").replace("2022", "A,2022"), "place")
    assert summed.table.cells.positives.tolist() == ["12 to 16"]


TESTS = (
    "Table 1\ncode,name,region,1/22/20,1/23/20,Total\n1,A,N,100,120,220\n2,B,N,200,220,420\n3,C,S,10,20,30\n"
)
POSITIVES = "Area,2020-01-23,2020-01-22,2020-01-24\nB,8,7,1\nA,6,5,2\nD,1,1,1\n"


def test_what_is_unmatched_is_told_and_kept(inputs, read):
    with pytest.warns(InputWarning) as told:
        found = read(TESTS, positives_file=POSITIVES).fillna(-1)
    assert "2 counts of tests have no positives to match, among them all for 'C'" in str(told[0].message)
    assert "5 counts of positives have no tests to match, among them all for 'D'" in str(told[1].message)
    assert found.tests.tolist() == [100, 120, -1, 200, 220, -1, 10, 20, -1, -1, -1]
    assert found.positives.tolist() == [5, 6, 2, 7, 8, 1, -1, -1, 1, 1, 1]
    with pytest.warns(InputWarning, match="2 counts of positives"):
        north = inputs(TESTS, positives_file=POSITIVES, where="region=N", group="region")
    assert (north.counts.keys.name.tolist(), north.groups.region.tolist()) == (["A", "B"], ["N"])


def test_two_sheets(read):
    sheets = {role: PLACES.pivot(index="place", columns="date")[role] for role in ("tests", "positives")}
    book = saved(workbook(**{role: [["place", *s], *s.itertuples()] for role, s in sheets.items()}))
    same(read(book, positives_sheet="positives"), PLACES)
    with pytest.raises(InputError, match="--positives-sheet"):
        read(book)


def test_places_that_are_numbers(read):
    found = read("date,101,102\n2022-03-01,90,70\n", positives_file="date,102,101\n2022-03-01,7,9\n")
    assert (found.place.tolist(), found.positives.tolist()) == (["101", "102"], [9, 7])


@pytest.mark.parametrize("places", [["DE", "FR", "IT"], ["ID", "OR", "WA"], ["NB", "NO", "ON"]])
def test_places_that_look_like_words(read, places):
    table = PLACES.replace(dict(zip(["Alder", "Birch", "NA"], places, strict=True)))
    wide = table.pivot(index="date", columns="place")
    same(read(wide.tests, positives_file=wide.positives), table)
    same(read(wide.set_axis([f"{place} {count}" for count, place in wide], axis=1)), table)


def test_places_that_look_like_measures(read):
    table = PLACES.replace({"Alder": "Lower Hutt", "Birch": "Test Valley", "NA": "Upper Hutt"})
    wide = table.pivot(index="date", columns="place")
    same(read(wide.set_axis([f"{place} {count}" for count, place in wide], axis=1)), table)


def test_a_joined_count_keeps_its_name(read):
    second = PLACES[["place", "date"]].assign(**{"cumulative cases": PLACES.positives})
    with pytest.warns(InputWarning, match="'cumulative cases'.* running"):
        read(PLACES.drop(columns="positives"), positives_file=second)


def test_a_long_table_without_its_zeros_is_no_line_list(read):
    sparse = by_outcome().iloc[20:].rename(columns={"n": "patients"})
    with pytest.warns(InputWarning, match="taken as 0"):
        assert read(sparse, "place").tests.sum() == sparse.patients.sum()


def test_one_copied_row_leaves_the_count_plain(read):
    with pytest.warns(InputWarning, match="counted once"):
        same(read(pd.concat([by_outcome(), by_outcome()[:1]]), "place"), PLACES)


def test_a_stratum_without_its_row(read):
    ages = pd.concat([PLACES.melt(["place", "date"]).assign(age=age) for age in ("young", "old")])
    with pytest.warns(InputWarning, match="no row of tests .* missing"):
        assert read(ages[1:], "place").tests.isna().tolist() == [True] + [False] * 23


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("date,result,n 1,pos,5 1,neg,45 1,Total,100", "'Total' add up to 100, but the results to 50"),
        ("date,covid,hiv 1,absent,pos 1,absent,neg 1,present,neg", "'covid' may hold results"),
        ("id,date,weight_kg,result 7,1,60,pos 8,1,70,neg 7,1,60,pos", "Row 4 copies"),
    ],
)
def test_signs_of_a_wrong_sum_are_told(inputs, text, told):
    with pytest.warns(InputWarning, match=told):
        inputs(text.replace(" ", "\n"))


def test_two_long_files(read):
    tests, positives = (
        PLACES[["place", "date"]].assign(count=PLACES[role]) for role in ("tests", "positives")
    )
    same(read(tests, positives_file=positives[::-1]), PLACES)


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
        ("date,a_tests,a_x_pos,a_y_pos,b_tests,b_pos\n2022-03-01,90,1,2,80,3\n", {}, "form no such pair"),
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
def test_a_doubt_about_the_shape_is_named(read, content, options, cause):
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
def test_limits_hold_for_the_new_shape(read, monkeypatch, limit, most, name):
    monkeypatch.setattr(limits, limit, getattr(limits, limit)._replace(most=most))
    with pytest.raises(InputError, match=f"A table of .* {most} "):
        read(CASES / f"{name}.csv")


def test_the_choice_is_logged(read, caplog):
    with caplog.at_level(logging.INFO, "jaxtest"):
        read(by_outcome())
    assert "summed by 'place', 'date'. Of 'result', taking positives from 'Positive'" in caplog.text


@pytest.mark.parametrize("survey", [by_outcome(), line_list(), PLACES.pivot(index="date", columns="place")])
def test_a_survey_has_a_shape_of_its_own(inputs, survey):
    rows = inputs(PLACES, "place", survey).survey.counts.rows
    assert (rows.tests.tolist(), rows.positives.tolist()) == (
        PLACES.tests.tolist(),
        PLACES.positives.tolist(),
    )


def test_where_reaches_the_survey(inputs):
    both = pd.concat([PLACES.assign(sex=sex) for sex in "fm"])
    assert len(inputs(both, "place", both, where="sex=f").survey.table) == len(PLACES)


def test_merged_numbers(read):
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


def test_an_indicator_in_two_spellings(read):
    long = PLACES.melt(["place", "date"])
    long.loc[:5, "variable"] = "Tests."
    same(read(long), PLACES)


def test_commands_take_the_flags(run):
    files = CASES / "wide-places.tests.csv", "--positives-file", "positives.csv"
    Path(files[2]).write_text(text := (CASES / "wide-places.positives.csv").read_text())
    status, output, _ = run("correct --fpr 0 --fnr 0 --where place=NA", *files)
    found = pd.read_csv(io.StringIO(output), keep_default_na=False)
    same(found[list(PLACES)], PLACES[PLACES.place == "NA"])
    status, _, message = run("correct --fpr 0 --fnr 0 -o positives.csv", *files)
    assert (status, Path(files[2]).read_text()) == (2, text), message


def test_the_gallery_runs(inputs, run, monkeypatch):
    """Each example is a file, named in the line above it. Its command is run as far as the counts."""
    page = (CASES.parents[1] / "docs" / "input.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"`(\S+\.csv)`:\n\n```text\n(.*?)```", page, re.DOTALL):
        Path(name).write_text(text, encoding="utf-8")
    totals = []

    def read_only(*arguments):
        rows = read_inputs(*arguments).counts.rows
        totals.append((len(rows.tests), np.nansum(rows.tests), np.nansum(rows.positives)))
        raise InputError("Read.")

    monkeypatch.setitem(jaxtest.fit.__wrapped__.__globals__, "read_inputs", read_only)
    for line in re.findall(r"^jaxtest (fit .*)$", page, re.MULTILINE):
        assert run("", *shlex.split(line))[2].endswith("Read.\n"), line
    assert len(totals) > 10
    assert all(rows > 1 and 0 < positives < tests / 5 for rows, tests, positives in totals)
