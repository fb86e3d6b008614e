"""`jaxtest.simulate`: test counts with a known truth. No shape is a draw from the fit's own prior."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.assumptions.ranges import check_whole
from jaxtest.assumptions.rates_and_bias import Stated
from jaxtest.errors import InputError, check_choice
from jaxtest.kernels.positivity import apparent, reweigh

Draw = Callable[[float, float], Floats]
"""A uniform number per series, as a column."""

FPR, FNR = 0.005, 0.2
_FIRST_DAY = "2021-01-04"  # a Monday
_TESTS_RANGE = (30, 30_000)
_WEEKLY_VOLUME = np.array([1.2, 1.2, 1.15, 1.1, 1.05, 0.75, 0.55])
_MOST_ROWS = 50_000_000


def _waves(day: Floats, draw: Draw) -> Floats:
    slow = draw(0.5, 1.2) * np.sin(2 * np.pi * (day / draw(100, 240) + draw(0, 1)))
    quick = draw(0.0, 0.4) * np.sin(2 * np.pi * (day / draw(45, 90) + draw(0, 1)))
    return expit(draw(-4.0, -2.5) + slow + quick)


def _peak(day: Floats, draw: Draw) -> Floats:
    """Exponential growth that turns within days into exponential decay, over a low background."""
    since = day - draw(0.2, 0.8) * day.size
    shape = np.exp(-np.logaddexp(-since / draw(4, 10), since / draw(6, 16)))
    return draw(0.003, 0.02) + draw(0.15, 0.45) * shape


def _flat(day: Floats, draw: Draw) -> Floats:
    return draw(0.01, 0.1) + 0 * day


SHAPES = {"waves": _waves, "peak": _peak, "flat": _flat}


def simulate(
    *,
    series: int = 10,
    days: int = 365,
    tests: float | None = None,
    shape: str | None = None,
    fpr: float = FPR,
    fnr: float = FNR,
    specificity: float | None = None,
    sensitivity: float | None = None,
    bias: float = 0.0,
    noise: float = 0.0,
    faults: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate daily counts of tests and positives, with the true prevalence beside them.

    Use it to try jaxtest, or to see how well a fit recovers a known truth. The curves are not drawn from the
    model that `fit` assumes. Unlike `fit`, this function has default error rates.

    Args:
        series: The number of series, such as places.
        days: The number of days in each series, from Monday 4 January 2021.
        tests: The mean number of tests a day. By default each series has its own, from 30 to 30,000.
        shape: The shape of every curve: "waves", "peak" or "flat". By default the series take them in turn.
        fpr: The false-positive rate of the test.
        fnr: The false-negative rate of the test.
        specificity: One minus the false-positive rate, which you may give in place of `fpr`.
        sensitivity: One minus the false-negative rate, which you may give in place of `fnr`.
        bias: The log odds ratio of being tested, for infected against uninfected people.
        noise: The standard deviation by which the bias varies from day to day. This adds overdispersion, and
            leaves the mean positivity as it is.
        faults: Whether to add a weekday pattern, late results, revisions and days without a report.
        seed: The seed of the random numbers. It gives the same table with the same version of NumPy.

    Returns:
        A DataFrame with the columns `series`, `date`, `tests`, `positives` and `true_prevalence`.

    Examples:
        >>> simulate(series=3, days=10, seed=1).shape
        (30, 5)
    """
    assumed = Stated.of(
        fpr=None if specificity is not None and fpr is FPR else fpr,
        fnr=None if sensitivity is not None and fnr is FNR else fnr,
        specificity=specificity,
        sensitivity=sensitivity,
        bias=bias,
    ).read()
    _check(series, days, tests, shape, noise, seed)
    rng, day = np.random.default_rng(seed), np.arange(days)

    def draw(low: float, high: float) -> Floats:
        return rng.uniform(low, high, (series, 1))

    kinds = np.resize([shape] if shape else list(SHAPES), series)
    truth = np.empty((series, days))
    for kind, curve in SHAPES.items():
        truth[kinds == kind] = curve(day.astype(float), draw)[kinds == kind]

    volume = (tests or np.exp(draw(*np.log(_TESTS_RANGE)))) * _WEEKLY_VOLUME[day % 7]
    done = rng.poisson(volume * rng.gamma(25, 1 / 25, truth.shape))
    # With fewer tests at weekends, the sick make up more of them.
    weekday = np.log1p(faults * draw(0, 0.5) * (1 / _WEEKLY_VOLUME[day % 7] - 1))
    infected, uninfected = reweigh(truth, 1 - truth, assumed.bias + weekday)
    if noise:
        infected = rng.beta(1 / (noise**2 * uninfected), 1 / (noise**2 * infected))
    positives = rng.binomial(done, apparent(infected, 1 - infected, assumed._replace(bias=0.0))[0])
    if faults:
        positives, done = _misreport(positives, done - positives, rng)

    names = [f"{number:0{len(str(series))}}-{kind}" for number, kind in enumerate(kinds, 1)]
    return pd.DataFrame(
        {
            "series": pd.array(names, dtype="str").repeat(days),
            "date": np.tile(pd.date_range(_FIRST_DAY, periods=days), series),
            "tests": done.ravel(),
            "positives": positives.ravel(),
            "true_prevalence": truth.ravel(),
        }
    )


def _check(series: int, days: int, tests: float | None, shape: str | None, noise: float, seed: int) -> None:
    check_whole(1, series=series, days=days)
    check_whole(0, seed=seed)
    if days > 36_500 or series * days > _MOST_ROWS:
        raise InputError(f"A simulation has at most 36,500 days, and {_MOST_ROWS:,} rows in all.")
    if tests is not None and not 0 < tests <= 1e9:
        raise InputError(f"tests is {tests:g}, but must be above 0 and at most 1e9.")
    if shape is not None:
        check_choice("shape", shape, SHAPES, InputError)
    if not (math.isfinite(noise) and noise >= 0):
        raise InputError(f"noise is {noise:g}, but must be 0 or more.")


def _misreport(
    positives: Integers, negatives: Integers, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """The positives and tests as an agency might publish them."""
    series, days = positives.shape
    habit, weekend = rng.integers(0, 6, (series, 1)), np.arange(days) % 7 >= 5

    def now_and_then(chance: float) -> Mask:
        return rng.random((series, days)) < chance

    silent = now_and_then(0.01) | (habit == 0) & weekend
    positives = _delayed(positives, silent | (habit == 1) & weekend)
    negatives = _delayed(negatives, silent | (habit == 2) & weekend | now_and_then(0.01))
    tests = _delayed(positives + negatives, now_and_then(0.005))
    # Some tests are counted several times, and taken back the next day.
    excess = 4 * tests * now_and_then(0.003) * (np.arange(days) < days - 1)
    return positives, tests + excess - np.roll(excess, 1, axis=1)


def _delayed(counts: Integers, held: Mask) -> Integers:
    """Counts of the days that are held back arrive with the next day that is not."""
    return np.diff(np.maximum.accumulate(np.cumsum(counts, axis=1) * ~held, axis=1), prepend=0)
