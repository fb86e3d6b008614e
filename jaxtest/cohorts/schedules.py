"""Testing schedules: the chance of a test on `day`, for someone not tested since `last`.

`last` is the later of the last test and the clearance day `cleared`. Both are 0 at the start.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers
from jaxtest.assumptions.ranges import check_whole
from jaxtest.cohorts.histories import Result, Steps, is_scheduled
from jaxtest.errors import InputError, check_choice

Schedule = Callable[[Integers, Integers, Integers], Floats]
"""Takes (cleared, last, day), as arrays that broadcast."""

_LONGEST_GAP, _SHORTEST_GAP = 10, 6


def by_gap(chances: Floats) -> Schedule:
    """The chances 1, 2, ... days after `last`; the final one holds from then on.

    At the start, people are spread over the cycle as if the schedule had long been running.
    """
    waiting = np.append(1, np.cumprod(1 - chances[:-1]))
    due = np.cumsum(waiting[::-1])[::-1] + waiting[-1] * (1 - chances[-1]) / chances[-1]
    first = np.divide(waiting, due, out=np.ones_like(due), where=due > 0)

    def schedule(cleared: Integers, last: Integers, day: Integers) -> Floats:
        gap = np.clip(day - last, 1, len(chances)) - 1
        return np.where(last == 0, first[gap], chances[gap])

    return schedule


def _max_gap(cleared: Integers, last: Integers, day: Integers) -> Floats:
    return np.where(
        last == 0, 1 / np.maximum(_LONGEST_GAP + 1 - day, 1), np.minimum((day - last) / _LONGEST_GAP, 1) ** 2
    )


def _min_max(cleared: Integers, last: Integers, day: Integers) -> Floats:
    """An isolation of five days or more has served the shortest gap already."""
    return _max_gap(cleared, last, day) * ((last == cleared) | (day - last >= _SHORTEST_GAP))


def _once_per_period(cleared: Integers, last: Integers, day: Integers) -> Floats:
    due = (last == cleared) | ((last - 1) // 7 < (day - 1) // 7)
    return due / (7 - (day - 1) % 7)


NAMED: dict[str, Schedule] = {
    "random": by_gap(np.array([1 / 6])),
    "max-gap": _max_gap,
    "once-per-period": _once_per_period,
    "min-max": _min_max,
}


def expected_steps(schedule: Schedule, strata: Integers, days: int) -> tuple[Steps, Floats]:
    """Every step that the schedule allows, with its chance."""
    parts = []
    for cleared in strata:
        last, day = np.meshgrid(np.arange(cleared, days + 1), np.arange(cleared + 1, days + 2), indexing="ij")
        hazard = np.where(day > days, 1.0, schedule(np.full_like(day, cleared), last, day)) * (day > last)
        chance = hazard * np.cumprod(np.pad(1 - hazard[:, :-1], [(0, 0), (1, 0)], constant_values=1), axis=1)
        parts.append(
            [np.broadcast_to(column, day.shape)[chance > 0] for column in (cleared, last, day, chance)]
        )
    stratum, last, day, chance = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Steps(stratum, last, day, np.where(day > days, Result.NONE, Result.NEGATIVE)), chance


def tests_by_gap(schedule: Schedule, steps: Steps, days: int) -> tuple[Floats, Floats]:
    """The tests done 1, 2, ... days after a person's last, and those expected of the people still waiting."""
    waits = np.minimum(steps.day, days) - steps.last
    done = np.bincount(waits[is_scheduled(steps.result)], minlength=days + 1)[1:]
    kinds = pd.DataFrame({"stratum": steps.stratum, "last": steps.last, "wait": waits}).value_counts()
    stratum, last, wait, people = kinds.reset_index().to_numpy().T
    expected = np.zeros(days)
    for gap in range(1, wait.max() + 1):
        due = wait >= gap
        expected[gap - 1] = people[due] @ schedule(stratum[due], last[due], last[due] + gap)
    return done.astype(float), expected


def _bias_ratio(schedule: Schedule, days: int) -> Floats:
    """The mean days since a test among those tested, over that among everyone, for days 1 to `days`."""
    share, ratios = np.ones(1), np.full(days, np.nan)
    for day in range(1, days + 1):
        last = np.arange(day)
        tested = share * schedule(np.zeros_like(last), last, np.full_like(last, day))
        if tested.any():
            ratios[day - 1] = np.average(day - last, weights=tested) / np.average(day - last, weights=share)
        share = np.append(share - tested, tested.sum())
    return ratios


def read_schedule(schedule: str | float | Sequence[float] | Schedule) -> Schedule:
    if isinstance(schedule, str):
        check_choice("schedule", schedule, NAMED, InputError)
        return NAMED[schedule]
    if not callable(schedule):
        chances = _chances(_as_numbers(schedule))
        if not (chances.size and chances[-1] > 0):
            raise InputError("The schedule's last probability holds from then on, so it must be above 0.")
        return by_gap(chances)

    def checked(cleared: Integers, last: Integers, day: Integers) -> Floats:
        return _chances(np.where(day > last, schedule(cleared, last, day), 0.0))

    return checked


def _as_numbers(schedule: float | Sequence[float]) -> Floats:
    try:
        return np.ravel(schedule).astype(float)
    except (TypeError, ValueError):
        raise InputError(
            f"schedule must be a name, a probability, a sequence of them or a function, not {schedule!r}."
        ) from None


def _chances(values: Floats) -> Floats:
    if not np.all((values >= 0) & (values <= 1)):
        raise InputError(
            "A schedule must give probabilities between 0 and 1. For a test every third day, give 0, 0, 1."
        )
    return values


def schedule_bias(schedule: str | float | Sequence[float] | Schedule, days: int = 60) -> pd.Series:
    """The factor by which a testing schedule makes test positivity overstate prevalence.

    It assumes a perfect test and a small, steady risk of infection. If everyone is tested every r days, the
    factor settles at `2r / (r + 1)`.

    Args:
        schedule: One of four forms. A name is `"random"`, `"max-gap"`, `"once-per-period"` or `"min-max"`.
            A number is the daily probability of a test. A sequence holds the probabilities 1, 2, ... days
            after a person's last test, and its last value holds from then on. A function takes the arrays
            `(cleared, last, day)` and returns the probability of a test on `day`. Here `cleared` is the last
            day of the person's latest isolation, `last` is the later of that and their last test, and both
            are 0 at the start.
        days: The number of days to follow.

    Returns:
        A Series named `ratio`, indexed by `day` from 1. It is NaN on a day when nobody is due for a test.

    Examples:
        >>> round(float(schedule_bias([0, 0, 0, 0, 0, 0, 1]).iloc[-1]), 6)
        1.75
    """
    check_whole(1, days=days)
    ratios = _bias_ratio(read_schedule(schedule), days)
    return pd.Series(ratios, pd.RangeIndex(1, days + 1, name="day"), name="ratio")
