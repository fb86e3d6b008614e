"""The smooth fit on rough truth, sudden change and bad rows, alone and borrowing."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import jaxtest

LIMITS = ["prevalence", "lower", "upper"]


def counts_of(truth, tests, noise=0.0, step=1):
    rng = np.random.default_rng(0)
    series, day = np.indices(truth.shape).reshape(2, -1)
    tests = rng.poisson(tests, truth.size)
    positives = rng.binomial(tests, expit(logit(truth.ravel()) + noise * rng.normal(size=truth.size)))
    return pd.DataFrame({"series": series, "day": step * day, "tests": tests, "positives": positives})


def fit(counts, **options):
    return jaxtest.fit(counts, by="series", fpr=0, fnr=0, **options)


def held(result, truth):
    lower, upper = (result.estimates[name].to_numpy().reshape(truth.shape) for name in LIMITS[1:])
    return (lower <= truth) & (truth <= upper)


def outbreaks(people, series):
    rng, infected = np.random.default_rng(1), [np.full(series, round(0.03 * people))]
    for _ in range(119):
        now = infected[-1]
        infected.append(
            now + rng.binomial(people - now, 0.002 + 0.08 * now / people) - rng.binomial(now, 0.1)
        )
    return np.array(infected).T / people


@pytest.mark.parametrize(
    ("people", "tests", "borrow", "least"),
    [(300, 150, False, 0.89), (300, 150, True, 0.92), (3_000, 300, False, 0.93)],
)
def test_chance_outbreaks_are_covered(people, tests, borrow, least):
    truth = outbreaks(people, 600)
    assert least < held(fit(counts_of(truth, tests), borrow=borrow), truth).mean() < 0.97


@pytest.mark.parametrize(("rise", "least"), [(2 ** (np.arange(1, 6) / 3), 0.8), (np.full(5, 2), 0.9)])
def test_a_surge_is_followed_and_is_no_outlier(rise, least):
    truth = np.tile(0.02 * np.append(np.ones(90), rise), (400, 1))
    result = fit(counts_of(truth, 2_000, noise=0.1))
    assert held(result, truth)[:, -1].mean() > least
    assert result.estimates.query("date >= 90").flag.str.contains("outlier").mean() < 0.1


@pytest.mark.parametrize("day", [50, 99])
@pytest.mark.parametrize(("name", "factor"), [("tests", 10), ("positives", 0.1)])
def test_one_bad_row_is_flagged_and_moves_little(day, name, factor):
    truth = expit(np.sin(np.arange(100) / 20 + np.arange(32)[:, None]) - 3)
    counts = counts_of(truth, 3_000, noise=0.2)
    bad = counts.day == day
    clean = fit(counts).estimates
    found = fit(
        counts.assign(**{name: counts[name].mask(bad, (factor * counts[name]).astype(int))})
    ).estimates
    assert np.abs(np.log(found.prevalence / clean.prevalence)[bad]).median() < 0.05
    assert found.flag[bad].str.contains("outlier").all()
    assert found.flag[~bad].str.contains("outlier").mean() < 0.003


def test_noise_is_told_from_a_quick_path():
    """With huge weekly counts, a path through every report is a second peak of the evidence."""
    truth = expit(np.sin(np.arange(40) / 5 + np.arange(64)[:, None]) - 3)
    result = fit(counts_of(truth, 100_000, noise=0.1, step=7))
    assert result.series.noise.median() == pytest.approx(0.1, rel=0.2)
    assert held(result, truth).mean() > 0.92


def test_the_walk_is_reported():
    """The walks on the grid are a factor 1.6 apart."""
    truth = expit(np.random.default_rng(2).normal(0, 0.1, (32, 120)).cumsum(axis=1) - 2)
    assert fit(counts_of(truth, 5_000)).series.daily_walk.median() == pytest.approx(0.1, rel=0.3)


def test_only_borrowing_ties_a_series_to_the_others():
    flat, rough = np.full((30, 120), 0.05), outbreaks(300, 30)
    beside = [counts_of(np.vstack([flat[:1], others]), 150) for others in (flat, rough)]
    alone, borrowing = (
        [fit(counts, borrow=borrow).estimates[LIMITS][:120] for counts in beside] for borrow in (False, True)
    )
    np.testing.assert_allclose(*alone, rtol=1e-12)
    assert (borrowing[0].upper - borrowing[0].lower).mean() < (borrowing[1].upper - borrowing[1].lower).mean()


def test_borrowing_with_little_to_borrow(run):
    counts = counts_of(np.full((2, 100), 0.05), 150)
    counts.loc[counts.series == 1, ["tests", "positives"]] = 0
    pd.testing.assert_frame_equal(fit(counts, borrow=True).estimates, fit(counts).estimates)
    counts.to_csv("counts.csv", index=False)
    status, _, message = run("fit counts.csv --by series --fpr 0 --fnr 0 --borrow --no-smooth")
    assert (status, "Borrowing needs a smooth fit" in message) == (2, True)
