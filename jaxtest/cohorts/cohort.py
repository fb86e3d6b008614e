"""`jaxtest.cohort`: prevalence under repeated testing with isolation."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxtest.assumptions.levels import standard_score
from jaxtest.assumptions.ranges import check_whole
from jaxtest.assumptions.rates_and_bias import Stated
from jaxtest.cohorts import histories
from jaxtest.cohorts.estimator import Daily
from jaxtest.cohorts.histories import Removal, Result, Steps
from jaxtest.cohorts.people import Tested, as_table, read_people
from jaxtest.cohorts.resampling import Resampling, analyse
from jaxtest.cohorts.schedules import Schedule, read_schedule, tests_by_gap
from jaxtest.errors import InputError, warn
from jaxtest.fitting.estimate import Interval
from jaxtest.proportions import clopper_pearson
from jaxtest.report.progress import progress_bar
from jaxtest.runtime.devices import on_device
from jaxtest.tables.cells.columns import Names
from jaxtest.tables.estimates import ESTIMATES
from jaxtest.tables.files.read import read_table
from jaxtest.tables.flags import Flag, flag_names, flags_where
from jaxtest.tables.input import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_A_MONDAY = -3  # in days since 1970
_OF_POSITIVITY = ("test_positive_rate", "test_positive_lower", "test_positive_upper")


@dataclass(frozen=True, eq=False, repr=False)
class CohortResult:
    """The result of `cohort`. It holds no person's identifier.

    Attributes:
        estimates: A row for each day. The columns are `day`, `tests`, `positives`, `non_removed`,
            `test_positive_rate`, `test_positive_lower`, `test_positive_upper`, `prevalence`, `lower`,
            `upper`, `unclipped` and `flag`. With several pairs of error rates, there is a row for each pair
            and day, and `fpr` and `fnr` come first.
        summary: One line that counts the people, the tests that were used and the rows that were left out.
    """

    estimates: pd.DataFrame
    summary: str
    _tested: Tested
    _removal: Removal
    _level: float
    _rates: list[tuple[float, float]]
    """The pairs of FPR and FNR."""

    def __repr__(self) -> str:
        return f"<CohortResult: {self.summary}>"

    def plot(self) -> "Figure":
        """Draw the estimate beside the test positivity corrected for test errors, each with its interval.

        Returns:
            A Matplotlib figure.
        """
        from matplotlib import pyplot

        from jaxtest.report.cohorts import draw_cohort

        return draw_cohort(pyplot.figure(), self.estimates, self._level, self._rates)

    def shuffled(self, seed: int | None = None) -> pd.DataFrame:
        """The tests that were used, with histories mixed between people. They give the same estimates.

        This is no formal guarantee of privacy.

        Args:
            seed: The seed of the shuffle. Whoever knows it may undo part of the shuffle, so by default it is
                random.

        Returns:
            A table with the columns `person`, `day` and `result`, and `prompted` if any positive was.
        """
        records = histories.shuffled(self._tested.records, self._removal, np.random.default_rng(seed))
        prompted = records == Result.PROMPTED_POSITIVE
        return as_table(records, self._tested.dates, prompted if prompted.any() else None)


@on_device
def cohort(
    data: Source,
    *,
    isolation: int,
    fpr: ArrayLike | None = None,
    fnr: ArrayLike | None = None,
    specificity: ArrayLike | None = None,
    sensitivity: ArrayLike | None = None,
    person: str | None = None,
    date: Names = None,
    result: str | None = None,
    prompted: str | None = None,
    cluster: str | None = None,
    roster: Source | int | None = None,
    schedule: str | float | Sequence[float] | Schedule | None = None,
    delay: int = 0,
    exemption: int = 0,
    first_of_week: bool = False,
    min_tests: int = 1,
    replicates: int = 399,
    block: int | None = None,
    seed: int = 0,
    level: float = 0.95,
    progress: bool = True,
    device: str = "auto",
) -> CohortResult:
    """Estimate daily prevalence where the same people are tested repeatedly and isolate when positive.

    Test positivity overstates prevalence there, because the people who are due for a test have had the
    longest to become infected. This function weights each test by the inverse of its probability. The
    estimate is the proportion of the people outside isolation who are infectious.

    Args:
        data: A table with a row for each test, as a path, a pandas or Polars frame, or an `Input`.
        isolation: The days that a person spends in isolation after a positive result.
        fpr: The false-positive rate. Give this or `specificity`. If any rate is a sequence, every pair of
            rates is run.
        fnr: The false-negative rate. Give this or `sensitivity`.
        specificity: The specificity, which is `1 - fpr`.
        sensitivity: The sensitivity, which is `1 - fnr`.
        person: The column that identifies the person. By default it is found by its name.
        date: The column of dates or day numbers. By default it is found by its name.
        result: The column of results. By default it is found by its name.
        prompted: A column that marks tests prompted by symptoms or contact tracing, with 1 or yes. Without
            it, every test counts as scheduled.
        cluster: A column of the tests or the roster that names groups that are tested together, such as
            households. The intervals then allow for them.
        roster: Everyone who is subject to testing, as a table of people or as their number. Without it,
            people who were never tested are not counted.
        schedule: A known schedule, in any form that `schedule_bias` takes. By default the probabilities of
            being tested are learned from the data, which gives a more precise estimate.
        delay: The days from a positive test to the start of isolation.
        exemption: The days from a positive test during which a person is not tested.
        first_of_week: Whether to use only each person's first scheduled test of a week.
        min_tests: A day with fewer tests than this gets no estimate.
        replicates: The number of bootstrap replicates. With 0, the bootstrap's limits are blank.
        block: The number of people that the jackknife leaves out together. The default is 1% of the people,
            and at least 10.
        seed: The seed of the bootstrap and the jackknife.
        level: The coverage of the confidence intervals.
        progress: Whether to show a progress bar during a long run.
        device: `"auto"`, `"cpu"` or `"gpu"`.

    Returns:
        A `CohortResult`, whose `estimates` have a row for each day.
    """
    z = standard_score(level)
    check_whole(0, isolation=isolation, delay=delay, exemption=exemption, replicates=replicates, seed=seed)
    check_whole(1, min_tests=min_tests, block=1 if block is None else block)
    rates = _error_rates(Stated.of(fpr=fpr, fnr=fnr, specificity=specificity, sensitivity=sensitivity))
    known = None if schedule is None else read_schedule(schedule)
    removal = Removal(delay, isolation, exemption)
    tested = read_people(read_table(data), person, date, result, prompted, roster, cluster)
    tested = _filtered(tested, first_of_week, removal)
    left_out = (
        ", ".join(f"{count:,} {reason}" for reason, count in tested.left_out.items() if count) or "none"
    )
    if not histories.is_scheduled(tested.records).any():
        raise InputError(f"No scheduled test has a result. Rows left out: {left_out}.")
    people = len(tested.records)
    resampling = Resampling(replicates, block or max(10, math.ceil(people / 100)), seed, tested.clusters)

    parts = []
    with progress_bar("Resampling", enabled=progress) as advance:
        for pair in rates:
            daily, interval = analyse(tested.records, removal, *pair, known, resampling, z, advance)
            part = _tabulate(daily, interval, pair, min_tests, level)
            labels = dict(zip(("fpr", "fnr"), pair, strict=True)) if len(rates) > 1 else {}
            parts.append(pd.DataFrame(labels | {"day": tested.dates.labels()}).join(part))

    if known is not None:
        _check_schedule(known, histories.steps_of(tested.records, removal)[1], daily)
    scheduled, withheld = parts[0]["tests"].sum(), parts[0]["prevalence"].isna().sum()
    grouped = "" if tested.clusters is None else f" in {tested.clusters.max() + 1:,} clusters"
    summary = (
        f"{people:,} people{grouped} over {len(tested.dates.days):,} days, with {scheduled:,} scheduled "
        f"tests and {np.sum(tested.records == Result.PROMPTED_POSITIVE):,} prompted positives. "
        f"Rows left out: {left_out}. Days withheld: {withheld:,}."
    )
    return CohortResult(pd.concat(parts, ignore_index=True), summary, tested, removal, level, rates)


def _error_rates(stated: Stated) -> list[tuple[float, float]]:
    """Every pair of an FPR and an FNR."""
    axes = {name: each.read_axis() for name, each in stated.items() if name != "bias"}
    pairs = []
    for values in itertools.product(*axes.values()):
        fpr, fnr = Stated.of(**dict(zip(axes, values, strict=True))).read_rates()
        pairs.append((round(float(fpr), 15), round(float(fnr), 15)))
    return pairs


def _filtered(tested: Tested, first_of_week: bool, removal: Removal) -> Tested:
    records, dates, left_out, _ = tested
    if first_of_week:
        days = np.append(dates.days[0] - 1, dates.days)
        week_start = _A_MONDAY if dates.on_calendar else 1
        records = histories.first_of_each_week(records, (days - week_start) // 7)
    kept = histories.without_removed(records, removal)
    dropped = -np.diff([np.count_nonzero(stage) for stage in (tested.records, records, kept)])
    reasons = {"later in a week": dropped[0], "during isolation or exemption": dropped[1]}
    return tested._replace(records=kept, left_out=left_out | reasons)


def _tabulate(
    daily: Daily, interval: Interval, rates: tuple[float, float], min_tests: int, level: float
) -> pd.DataFrame:
    fpr, fnr = rates
    table = pd.DataFrame(
        {name: getattr(daily, name).round().astype(int) for name in ("tests", "positives", "non_removed")}
    )
    given = table["tests"] >= min_tests
    positives, tests = table["positives"].to_numpy(float), table["tests"].to_numpy(float)
    raw = positives / np.maximum(tests, 1), *clopper_pearson(positives, tests - positives, level)
    for name, positivity in zip(_OF_POSITIVITY, raw, strict=True):
        rate = pd.Series(positivity - fpr) / (1 - fpr - fnr)  # clipped only once the pending are added
        table[name] = ((daily.pending + rate * daily.non_removed) / daily.at_large).clip(0, 1).where(given)
    for name, values in zip(ESTIMATES, interval, strict=True):
        table[name] = pd.Series(values).clip(0, 1).where(given)
    table["unclipped"] = pd.Series(interval.point).where(given)
    reasons = {
        Flag.NO_TESTS: table["tests"] == 0,
        Flag.TOO_FEW_TESTS: ~given & (table["tests"] > 0),
        Flag.WITHHELD: ~given,
        Flag.CLIPPED: (table["prevalence"] - table["unclipped"]).abs() > 1e-12,
        Flag.NO_SPREAD: table["upper"] - table["lower"] < 1e-12,
    }
    table["flag"] = flag_names(flags_where(reasons))
    return table


def _check_schedule(schedule: Schedule, steps: Steps, daily: Daily) -> None:
    done = histories.is_scheduled(steps.result)
    unscheduled = np.mean(schedule(steps.stratum[done], steps.last[done], steps.day[done]) == 0)
    tallies = (daily.tests, daily.expected_tests), tests_by_gap(schedule, steps, len(daily.tests))
    if unscheduled > 0.1 or any(
        np.abs(found - expected).sum() > 2 * np.sqrt(expected).sum() + found.sum() / 10
        for found, expected in tallies
    ):
        warn(
            "The tests, or the waits between them, are far from the schedule, so the estimates are "
            "wrong. Check the schedule, the roster and which day is day 1, or leave the schedule out."
        )
