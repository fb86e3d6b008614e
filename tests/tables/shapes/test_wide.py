"""Tables with columns for each pathogen, place or date give the counts of their tidy twins."""

import pandas as pd
import pytest
from twins import CASES, PLACES, as_parquet, as_workbook, inputs, read, same, tidy

from jaxtest import InputError


@pytest.mark.parametrize("write", [lambda frame: frame, pd.DataFrame.to_csv, as_parquet, as_workbook])
@pytest.mark.parametrize("columns", ["place", "date"])
def test_names_in_two_levels(write, columns):
    wide = PLACES.pivot(index="date" if columns == "place" else "place", columns=columns)
    for frame in (wide, wide.swaplevel(axis=1).sort_index(axis=1)):
        same(read(write(frame)), PLACES)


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
def test_pairs_of_columns(names):
    wide = PLACES.pivot(index="date", columns="place")
    wide.columns = [names[measure == "positives"].format(place) for measure, place in wide]
    same(read(wide.to_csv()), PLACES)


def test_what_is_asked_for_names_the_headings():
    flu = tidy("pathogen-columns").rename(columns={"pathogen": "virus"})
    same(read(CASES / "pathogen-columns.csv", "virus"), flu)
    same(read(CASES / "pathogen-columns.csv", where="virus=RSV"), flu[flu.virus == "rsv"])
    found = inputs("date,a_tests,a_pos,b_tests,b_pos\n2022-03-01,90,9,50,2\n", assay="kit")
    assert (found.by, found.assays.tolist()) == ([], ["a", "b"])


def test_columns_are_shared_or_strange_only_if_named():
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
def test_wide_and_long_at_once(columns):
    long = PLACES.melt(["place", "date"], var_name="measure")
    wide = long.pivot(index=["date" if columns == "place" else "place", "measure"], columns=columns).value
    same(read(wide.to_csv()), PLACES)


def test_places_that_look_like_measures():
    table = PLACES.replace({"Alder": "Lower Hutt", "Birch": "Test Valley", "NA": "Upper Hutt"})
    wide = table.pivot(index="date", columns="place")
    same(read(wide.set_axis([f"{place} {count}" for count, place in wide], axis=1)), table)
