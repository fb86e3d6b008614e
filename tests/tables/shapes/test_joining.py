"""Tests and positives in two files or sheets."""

import pytest
from dialects import saved, workbook
from twins import CASES, PLACES, POSITIVES, TESTS, inputs, read, same

from jaxtest import InputError, InputWarning


@pytest.mark.parametrize("by", [None, "place"])
@pytest.mark.parametrize(("tests", "positives"), [("dates",) * 2, ("places",) * 2, ("dates", "places")])
def test_two_wide_files(by, tests, positives):
    second = CASES / f"wide-{positives}.positives.csv"
    same(read(CASES / f"wide-{tests}.tests.csv", by, positives_file=second), PLACES)


def test_what_is_unmatched_is_told_and_kept():
    with pytest.warns(InputWarning) as told:
        found = read(TESTS, positives_file=POSITIVES).fillna(-1)
    assert "2 counts of tests have no positives to match, including every count for 'C'" in str(
        told[0].message
    )
    assert "5 counts of positives have no tests to match, including every count for 'D'" in str(
        told[1].message
    )
    assert found.tests.tolist() == [100, 120, -1, 200, 220, -1, 10, 20, -1, -1, -1]
    assert found.positives.tolist() == [5, 6, 2, 7, 8, 1, -1, -1, 1, 1, 1]
    with pytest.warns(InputWarning, match="2 counts of positives"):
        north = inputs(TESTS, positives_file=POSITIVES, where="region=N", group="region")
    assert (north.counts.keys.name.tolist(), north.groups.region.tolist()) == (["A", "B"], ["N"])


def test_two_sheets():
    sheets = {role: PLACES.pivot(index="place", columns="date")[role] for role in ("tests", "positives")}
    book = saved(workbook(**{role: [["place", *s], *s.itertuples()] for role, s in sheets.items()}))
    same(read(book, positives_sheet="positives"), PLACES)
    with pytest.raises(InputError, match="--positives-sheet"):
        read(book)


def test_places_that_are_numbers():
    found = read("date,101,102\n2022-03-01,90,70\n", positives_file="date,102,101\n2022-03-01,7,9\n")
    assert (found.place.tolist(), found.positives.tolist()) == (["101", "102"], [9, 7])


@pytest.mark.parametrize("places", [["DE", "FR", "IT"], ["ID", "OR", "WA"], ["NB", "NO", "ON"]])
def test_places_that_look_like_words(places):
    table = PLACES.replace(dict(zip(["Alder", "Birch", "NA"], places, strict=True)))
    wide = table.pivot(index="date", columns="place")
    same(read(wide.tests, positives_file=wide.positives), table)
    same(read(wide.set_axis([f"{place} {count}" for count, place in wide], axis=1)), table)


def test_a_joined_count_keeps_its_name():
    second = PLACES[["place", "date"]].assign(**{"cumulative cases": PLACES.positives})
    with pytest.warns(InputWarning, match="'cumulative cases'.* running"):
        read(PLACES.drop(columns="positives"), positives_file=second)


def test_two_long_files():
    tests, positives = (
        PLACES[["place", "date"]].assign(count=PLACES[role]) for role in ("tests", "positives")
    )
    same(read(tests, positives_file=positives[::-1]), PLACES)
