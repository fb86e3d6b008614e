"""Reporting faults, each in a small made-up series of 100 positives in 1,000 tests a day."""

import numpy as np
import pytest

import jaxtest
from jaxtest.runtime.batching import map_blocks
from jaxtest.sorted_rows import starts_of
from jaxtest.tables.counts.faults import Rows
from jaxtest.tables.counts.reach import within_reach
from jaxtest.tables.counts.repair import repair
from jaxtest.tables.flags import Flag, flag_names, has

USUAL = [(100, 1000)] * 10


def rows(counts):
    positives, tests = np.array(counts, float).T
    return Rows(np.zeros(len(counts), int), np.arange(len(counts)), positives, tests)


@pytest.mark.parametrize(
    ("middle", "flags", "used"),
    [
        ([(100, 100), (100, 100), (100, 2800)], ["late_negatives;pooled"] * 2 + ["pooled"], [(300, 3000)]),
        ([(0, 900), (0, 900), (300, 1200)], ["late_positives;pooled"] * 2 + ["pooled"], [(300, 3000)]),
        ([(100, 0), (100, 2000)], ["positives_above_tests;pooled", "pooled"], [(200, 2000)]),
        ([(100, 6000), (100, -4000)], ["pooled", "negative_count;pooled"], [(200, 2000)]),
        ([(100, 103), (100, 1897)], ["late_negatives;pooled", "pooled"], [(200, 2000)]),
        ([(100, np.nan), (100, 2000)], ["missing_count;pooled", "pooled"], [(200, 2000)]),
        ([(np.nan, 1000), (200, 1000)], ["missing_count;pooled", "pooled"], [(200, 2000)]),
        ([(np.nan, 20)], ["missing_count;set_aside"], []),
        ([(100, 50_000)], ["backlog;outlier;set_aside"], []),
        ([(5_000, 50_000)], [""], [(5_000, 50_000)]),
        ([(-500, 1000)], ["negative_count;set_aside"], []),
        ([(0, 0)], ["no_tests;set_aside"], []),
        ([(np.nan, 1000)], ["missing_count;set_aside"], []),
        ([(100, 100)] * 5, ["late_negatives;set_aside"] * 5, []),
        ([(0, 3), (1, 1)], ["", ""], [(0, 3), (1, 1)]),
    ],
)
def test_faults(middle, flags, used):
    repaired = repair(rows(USUAL + middle + USUAL))
    assert flag_names(repaired.flags).tolist() == [""] * 10 + flags + [""] * 10
    assert [
        row for row in zip(repaired.positives, repaired.tests, strict=True) if row[1]
    ] == USUAL + used + USUAL


def test_positives_reported_weekly_are_pooled_from_the_start():
    repaired = repair(rows(([(0, 1000)] * 6 + [(700, 1000)]) * 4))
    assert repaired.tests[3::7].tolist() == [7000] * 4


@pytest.mark.parametrize("late", ["positives", "negatives"])
def test_small_weekend_counts_that_are_late_by_habit_keep_the_level(late):
    """Three a day can be none by chance on any one weekend, but not on all of them."""
    rng, (series, days) = np.random.default_rng(0), np.divmod(np.arange(40 * 141), 141)
    rare, weekend = rng.binomial(60, 0.05, len(days)), days % 7 >= 5
    reported = np.diff(np.maximum.accumulate(np.cumsum(rare) * ~weekend), prepend=0.0)
    positives = reported if late == "positives" else 60.0 - rare
    repaired = repair(Rows(series, days, positives, reported + 60 - rare))
    assert has(repaired.flags, Flag.POOLED)[weekend].mean() > 0.98
    share = repaired.positives.sum() / repaired.tests.sum()
    assert min(share, 1 - share) == pytest.approx(rare.mean() / 60, rel=0.003)


@pytest.mark.parametrize(
    "positives",
    [
        [0] * 5 + [5, 20, 80, 250, 600, 480, 240, 85, 18, 6, 2, 1] + [0] * 12,
        [9, 40, 200, 700, 1500, 1900, 1990, 2000, 2000],
    ],
    ids=["epidemic", "takeover"],
)
def test_a_true_fall_to_nothing_or_rise_to_all_is_no_fault(positives):
    weekly = rows([(count, 2000) for count in positives])
    assert not repair(weekly._replace(days=7 * weekly.days)).flags.any()


def test_honest_small_counts_are_left_alone():
    rng = np.random.default_rng(0)
    series, days = np.divmod(np.arange(300 * 200), 200)
    tests = 1 + rng.poisson(10 ** rng.uniform(0, 3, 300)[series])
    positives = rng.binomial(tests, rng.uniform(size=300)[series] ** 3)
    assert np.mean(repair(Rows(series, days, 1.0 * positives, 1.0 * tests)).flags != 0) < 2e-4


@pytest.mark.parametrize("seed", range(20))
def test_repair_keeps_the_totals_of_what_it_uses(seed):
    rng = np.random.default_rng(seed)
    series = np.sort(rng.integers(0, 5, 150))
    positives, tests = (
        rng.choice([-50, 0, 0, 40, 40, 60, np.nan], 150),
        rng.choice([-9.0, 0, 40, 900, 900], 150),
    )
    repaired = repair(Rows(series, np.arange(150), positives, tests))
    used = ~has(repaired.flags, Flag.SET_ASIDE)
    assert np.all((repaired.positives >= 0) & (repaired.positives <= repaired.tests))
    for after, before in ((repaired.positives, positives), (repaired.tests, tests)):
        np.testing.assert_array_equal(
            np.bincount(series, after), np.bincount(series, used * np.nan_to_num(before))
        )


def test_rows_far_from_any_counts_are_out_of_reach():
    days = np.arange(200)
    near = within_reach(rows(USUAL * 20), np.isin(days, [30, 130]))
    assert days[near].tolist() == [*range(16, 59), *range(102, 145)]


def test_blocks_of_series_are_repaired_as_all_would_be():
    counts = jaxtest.simulate(series=400, faults=True)
    series, days = np.divmod(np.arange(len(counts)), 365)
    whole = Rows(series, days, *counts[["positives", "tests"]].to_numpy(float).T)
    np.testing.assert_array_equal(map_blocks(repair, whole, starts_of(series)), repair(whole))
