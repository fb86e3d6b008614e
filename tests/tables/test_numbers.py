"""Cells that stand for no number: ranges, words and codes. And how finely a rate is given."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxtest
from jaxtest.errors import InputError, InputWarning
from jaxtest.tables.cells.codes import without_codes_above
from jaxtest.tables.cells.numbers import as_counts, as_proportions, count_ranges, lenient_counts, rate_step
from jaxtest.tables.counts.tidy import tidy_counts
from jaxtest.tables.files.read import read_table

CASES = Path(__file__).parents[1] / "cases"
NAN = np.nan
SLIPS = "1O l2 O seven 12a 12* 1a2 12-3 3-5 1-234 >100 (12) [3] *12 ##### nil no 10²"
USUAL = [12, 7, 30, 9, 15, 22, 8, 11] * 5


def column(cells, name="value", **stated):
    return read_table(jaxtest.Input(pd.DataFrame({name: cells}), **stated)).column(0)


def counts_of(source):
    return tidy_counts(read_table(source), None, {}, as_time_series=True).rows


@pytest.mark.parametrize(
    ("least", "most", "cells"),
    [
        (0, 4, "<5|< 5|&lt;5|\uff1c\uff15|<5*|[<5]|<5²|n<5|Less than 5|fewer than 5 cases|Suppressed (<5)"),
        (0, 4, "moins de 5|Menos de 5|weniger als 5|5未満|0-4|менее 5"),
        (0, 5, "<=5|≤5|≤ 5|5 or fewer|up to 5|5以下"),
        (1, 4, "1-4|1 \u2013 4|1 to 4|1 à 4|1 bis 4|between 1 and 4|1-4 (a)|Masked: 1-4"),
        (1, 10, "1-10"),
        (1200, 1204, "1200 to 1204"),
    ],
)
def test_a_hidden_count_has_a_range(least, most, cells):
    cells = cells.split("|")
    hidden = column(["12", "", *cells])
    assert_array_equal(count_ranges(hidden), [[NAN, NAN] + [end] * len(cells) for end in (least, most)])
    with pytest.warns(InputWarning, match=f"hides {len(cells)} small count.* smooth fit uses the range"):
        assert_array_equal(as_counts(hidden), [12] + [NAN] * (len(cells) + 1))


@pytest.mark.parametrize("zero", ["0", "0.0", 0])
def test_a_column_that_shows_zeros_hides_none(zero):
    found = count_ranges(column([zero, "<5", "0-4", "<1", "5-9"]))
    assert_array_equal(found, [[NAN, 1, 0, 0, 5], [NAN, 4, 4, 0, 9]])


@pytest.mark.parametrize("cells", [[1, 2], ["1", "2"], ["1,200", ""], ["3", "Suppressed"], ["3", "<1%"]])
def test_other_columns_have_no_ranges(cells):
    assert count_ranges(column(cells)) is None


@pytest.mark.parametrize(
    ("cells", "step"),
    [
        (["5%", "12%", "7%"], 0.01),
        (["5.0", "12.0"], 0.001),
        (["5,25", "12,50"], 0.0001),
        (["5.0", "12.0", "7.0"] * 3, 0.01),
        ([0.1, 0.0, 0.2] * 4, 0.1),
        ([10, 20], 0.01),
        (["0.1"], 0.01),
        ([5, 10, 15, 0] * 3, 0.05),
        ([0.05] * 9, 0.01),
        (np.float32([0.048, 0.071]), 0.001),
        ([0.04, 777, 0.07, 777], 0.01),
        ([1 / 3, 0.25], 0),
    ],
)
def test_the_step_of_a_rate(cells, step):
    assert rate_step(column(cells)) == step


def test_the_step_of_the_coarse_case():
    path = CASES / "coarse-rate.csv"
    assert [rate_step(read_table(source).column(2)) for source in (path, pd.read_csv(path))] == [0.1, 0.1]


@pytest.mark.parametrize("name", ["code-minus99", "suppressed-words", "suppressed-lt3"])
@pytest.mark.parametrize("load", [Path, pd.read_csv])
def test_suppressed_counts_are_missing(name, load):
    with pytest.warns(InputWarning, match="too high"):
        found = counts_of(load(CASES / f"{name}.csv"))
    assert_array_equal(found.positives, pd.read_csv(CASES / f"{name}.tidy.csv").positives)


def test_words_for_suppression_draw_a_warning():
    words = (
        "Data suppressed|SUPPRESSED*|Suppressed (1)|suppressed¹|[redacted]|Confidential|[c]|Too few to report"
        "|Secret statistique|Données supprimées|Suprimido|geheim|秘匿|Value withheld, see note 3"
    )
    cells = words.split("|")
    with pytest.warns(InputWarning, match=f"suppressed values in {len(cells)} rows.* too high"):
        assert_array_equal(as_counts(column(["3", *cells])), [3] + [NAN] * len(cells))


def test_other_words_for_no_number_draw_none():
    words = (
        "not reported|Not Reported†|No data|Data not available|Not yet available.|n.p.|k. A.|keine Angabe|s/d"
        "|Non disponible|sin datos|não informado|niet beschikbaar|нет данных|†|‡|^|#|(X)|[u]|[note 2]|N/A*"
        "|#DIV/0!|****|\u2212"
    )
    cells = words.split("|")
    assert_array_equal(as_counts(column(["3", *cells])), [3] + [NAN] * len(cells))


@pytest.mark.parametrize("cell", [*SLIPS.split(), "1 2", "12 (masked)"])
def test_a_mistyped_number_is_refused(cell):
    with pytest.raises(InputError, match=r"row 2: .* is not a count"):
        as_counts(column(["3", cell]))


def test_a_slip_among_typed_numbers_costs_only_its_row():
    assert_array_equal(lenient_counts(column([3, "1O", 5.0])), [3, NAN, 5])


@pytest.mark.parametrize(
    ("cells", "missing"),
    [
        ([5, -99], -99),
        ([5, -99.0], "-99"),
        (["5", "-99.0"], [-99]),
        (["5,0", "-99.0"], "-99.0"),
        (["5", "9999"], ("n.b.", 9999.0)),
        (["5", " Closed "], "closed"),
        (["5", "<5"], "<5"),
        (np.float32([5, -99.9]), -99.9),
    ],
)
def test_a_named_code_is_missing(cells, missing, caplog):
    with caplog.at_level(logging.INFO, "jaxtest"):
        assert_array_equal(as_counts(column(cells, missing=missing)), [5, NAN])
    assert "in 1 row." in caplog.text
    assert count_ranges(column(cells, missing=missing)) is None


def test_a_named_code_in_a_rate_does_not_set_its_unit():
    assert_allclose(as_proportions(column([0.05, 55], missing=55), True), [0.05, NAN])
    assert_allclose(as_proportions(column(["5%", "999%"], missing=999), True), [0.05, NAN])


@pytest.mark.parametrize(
    ("codes", "revisions"),
    [
        ([-99] * 2, []),
        ([-999] * 2 + [-888] * 2, [-1, -1, -1, -2, -40]),
        ([-9] * 3, []),
        ([-1] * 8, []),
        ([-1] * 8 + [-2] * 8, [-60]),
        ([9999] * 2, []),
    ],
)
def test_a_code_shows_itself(codes, revisions):
    with pytest.warns(InputWarning, match=f"in {len(codes)} rows.* too high.* --missing"):
        found = as_counts(column(USUAL + revisions + codes))
    assert_array_equal(found, USUAL + revisions + [NAN] * len(codes))


@pytest.mark.parametrize(
    "others",
    [[-99], [-1] * 4, [-1] * 6 + [-2, -2, -3], [-9] * 3 + [-1, -1, -4], [-25, -25], [999, 999, 640], [9999]],
)
def test_revisions_and_large_counts_stay(others):
    assert_array_equal(as_counts(column(USUAL + others)), USUAL + others)


def test_revisions_of_all_sizes_hold_no_code():
    rng = np.random.default_rng(0)
    for revised in [10, 30, 100, 1000, 10_000] * 10:
        sizes = np.ceil(rng.lognormal(rng.uniform(0, 4), 1.5, revised))
        counts = np.append(-sizes, rng.poisson(50, 20 * revised))
        assert_array_equal(as_counts(column(counts)), counts)


def test_a_code_that_only_the_tests_rule_out():
    tests = np.array([800.0, 700, 900, 1200])
    with pytest.warns(InputWarning, match="999 in 3 rows"):
        found = without_codes_above(np.array([999.0, 150, 999, 999]), tests, "positives")
    assert_array_equal(found, [NAN, 150, NAN, NAN])
    assert without_codes_above(np.array([999.0, 150, 999, 20]), 10 * tests, "positives")[0] == 999


@pytest.mark.parametrize("load", [Path, pd.read_csv])
def test_codes_do_not_turn_proportions_into_percent(load):
    with pytest.warns(InputWarning, match="777 in 3 rows"):
        found = jaxtest.correct(data=load(CASES / "rate-codes-proportion.csv"), fpr=0, fnr=0)
    assert found.prevalence[0] == pytest.approx(0.048, abs=0.001)
    assert found.site[found.flag == "missing_count;withheld"].tolist() == ["C", "E", "G"]


@pytest.mark.parametrize(
    "cells",
    [
        [4.8, 7.1, 999.9, 999.9],
        ["4.8%", "7.1%", "777", "888"],
        [0.048, 0.071, 99, 99],
        [0.048, 0.071, -1, -1],
        ["4.8%", "7.1%", "<0.1%", "<1%"],
    ],
)
def test_other_missing_rates(cells):
    with pytest.warns(InputWarning, match="in 2 rows"):
        assert_allclose(as_proportions(column(cells), True), [0.048, 0.071, NAN, NAN])


def test_rates_that_are_no_codes():
    assert not np.isnan(as_proportions(column(np.arange(1000)), True)).any()
    assert_allclose(as_proportions(column([0.048, 0.071, 777]), True), [0.048, 0.071, 777])
    assert_allclose(
        as_proportions(column([0.5, 12, 99, 99, 200, 200]), True), [0.005, 0.12, 0.99, 0.99, 2, 2]
    )
