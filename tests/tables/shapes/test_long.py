"""Long tables and line lists give the counts of their tidy twins."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from twins import CASES, PLACES, as_parquet, as_workbook, by_outcome, inputs, line_list, read, same, tidy

from jaxtest import InputError, InputWarning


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
def test_results_that_are_neither_are_no_negatives(name, options, told):
    with pytest.warns(InputWarning, match=told):
        same(read(CASES / f"{name}.csv", **options), tidy(name))


def test_the_us_file_adds_up(public_data):
    with pytest.warns(InputWarning, match="Inconclusive|taken as 0"):
        found = read(public_data / "us-pcr-by-outcome.csv", "state")
    assert (found.positives.sum(), found.tests.sum()) == (18_337_985, 219_785_013)


@pytest.mark.parametrize(
    "write",
    [
        lambda frame: frame,
        pl.from_pandas,
        lambda frame: frame.astype({"result": "category"}),
        lambda frame: "A title\n\n" + frame.to_csv(index=False, sep=";"),
        lambda frame: frame.to_json(orient="records"),
        as_parquet,
        as_workbook,
    ],
)
def test_a_long_table_in_any_format_and_order(write):
    same(read(write(by_outcome().sample(frac=1, random_state=1))), PLACES)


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
def test_result_words(words):
    same(read(by_outcome(PLACES, *words)), PLACES)


def test_a_line_list_is_summed_and_names_nobody():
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


def test_a_line_list_of_ones_and_zeros():
    people = line_list()
    same(read(people.assign(positive=people.pop("result").eq("Positive") * 1), "place"), PLACES)


def test_sums_over_other_columns():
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


def test_a_total_of_the_outcomes_is_not_the_tests():
    text = "date,result,n\n2022-03-01,Positive,5\n2022-03-01,Negative,45\n2022-03-01,Pending,50\n"
    with pytest.warns(InputWarning, match="50 'Pending'"):
        assert read(text + "2022-03-01,Total,100\n").tests.tolist() == [50]


def test_a_lacking_result_is_zero_and_a_lacking_indicator_missing():
    with pytest.warns(InputWarning, match="no row of positives .* taken as 0"):
        assert read(by_outcome().iloc[1:]).positives[0] == 0
    with pytest.warns(InputWarning, match="taken as missing"):
        assert np.isnan(read(PLACES.melt(["place", "date"]).iloc[1:]).tests[0])


def test_suppressed_counts_keep_their_range():
    lines = [f"2022-03-01,{age},{result}" for age in "ab" for result in ("Negative,100", "Positive,{}")]
    text = "\n".join(["date,age,result,n", *lines]).format("<5", 12)
    with pytest.warns(InputWarning, match="hides 1 small"):
        assert inputs(text).table.cells.positives.tolist() == ["<5", "12"]
    with pytest.warns(InputWarning, match="hides 1 small"):
        summed = inputs(text.replace("date,", "place,date,").replace("2022", "A,2022"), "place")
    assert summed.table.cells.positives.tolist() == ["12 to 16"]


def test_a_long_table_without_its_zeros_is_no_line_list():
    sparse = by_outcome().iloc[20:].rename(columns={"n": "patients"})
    with pytest.warns(InputWarning, match="taken as 0"):
        assert read(sparse, "place").tests.sum() == sparse.patients.sum()


def test_one_copied_row_leaves_the_count_plain():
    with pytest.warns(InputWarning, match="counted once"):
        same(read(pd.concat([by_outcome(), by_outcome()[:1]]), "place"), PLACES)


def test_a_stratum_without_its_row():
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
def test_signs_of_a_wrong_sum_are_told(text, told):
    with pytest.warns(InputWarning, match=told):
        inputs(text.replace(" ", "\n"))


def test_an_indicator_in_two_spellings():
    long = PLACES.melt(["place", "date"])
    long.loc[:5, "variable"] = "Tests."
    same(read(long), PLACES)
