"""Running totals: noticing them, and taking each date's own counts from them."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.errors import InputError, check_choice, warn
from jaxtest.sorted_rows import changes
from jaxtest.tables.cells.columns import is_named_running
from jaxtest.tables.counts.faults import LONGEST_DELAY, Rows
from jaxtest.tables.table import Column

_COUNTS = ("positives", "tests")
_HEAP = 3  # times the largest of the reports that follow
_FOLLOWING = np.arange(1, 8)
_ROWS_JUDGED = 200_000
_RESTATED = 0.1  # the share of a total that a change of unit moves, at least
_STEP = np.log(1.2)  # and the change in later reports


def running_counts(cumulative: bool, running: str | None) -> tuple[str, ...]:
    """The counts that the user calls running totals."""
    if running is None:
        return _COUNTS if cumulative else ()
    check_choice("running", running, _COUNTS[::-1], InputError)
    if cumulative:
        raise InputError(
            f"--cumulative says that both counts are running totals, and --running that only the {running} "
            "are. Give one or the other."
        )
    return (running,)


def _rises_and_falls(rows: Rows) -> tuple[Integers, Integers]:
    """How often the positives and the tests rise, and fall. Daily counts do both about equally."""
    series, days, *counts = (values[:_ROWS_JUDGED] for values in rows)
    onward = (series[1:] == series[:-1]) & (days[1:] > days[:-1])

    def tally(moved: np.ufunc) -> Integers:
        return np.array([np.count_nonzero(onward & moved(each[1:], each[:-1])) for each in counts])

    return tally(np.greater), tally(np.less)


def _which(marked: Mask) -> list[str]:
    return [count for count, mark in zip(_COUNTS, marked, strict=True) if mark]


def _only(count: str) -> str:
    return f'--running {count} (running="{count}" in Python)'


def warn_of_running_totals(rows: Rows, results: Mapping[str, list[Column]], stated: Collection[str]) -> None:
    """`rows` has the rises of any count that is `stated` to run."""
    rises, falls = _rises_and_falls(rows)
    rising = _which((rises >= 30 + 20 * falls) | np.all(rises >= 6 + 20 * falls))
    named = {repr(c.name): role for role, part in results.items() for c in part if is_named_running(c.name)}
    suspects = {name: role for name, role in (named or {c: c for c in rising}).items() if role not in stated}
    if not suspects:
        return
    roles = {*suspects.values(), *rising, *stated}
    fix = "--cumulative (cumulative=True in Python), with running totals for both counts"
    if len(roles) == 1 and set(results) == set(_COUNTS):
        alone = _only(roles.pop())
        fix = alone if falls.any() else f"{alone} if only they are, or else {fix}"
    warn(
        f"The {' and '.join(suspects)} look like running totals. If they are, the estimates are wrong: "
        f"give {fix}."
    )


def own_counts(totals: Rows, running: Collection[str]) -> tuple[Rows, Mask, Mask]:
    """Each row's rise since its series' last complete row, the rises of no one date, and the changes of unit.

    Those rises are heaps that open a series, end a long gap, make up for a fall in tests or change the unit.
    """
    runs = np.isin(_COUNTS, list(running))
    given = np.array(totals[2:])
    at = np.flatnonzero(~np.isnan(given[runs]).any(axis=0))
    known = totals.pick(at)
    _refuse_unsteady(known, runs)
    opens, restated = changes(known.series), np.array(known[2:])
    # A count of single dates is summed over the rows that the other's rise covers.
    sums = [
        total if run else np.nancumsum(each)[at]
        for run, total, each in zip(runs, restated, given, strict=True)
    ]
    positives, tests = np.where(opens | np.isnan(restated), restated, np.diff(sums, prepend=0))
    rises = Rows(known.series, known.days, np.nan_to_num(positives), np.nan_to_num(tests))

    counts, (heaps, breaks) = np.full(given.shape, np.nan), np.zeros((2, len(totals.days)), bool)
    counts[:, at] = positives, tests
    for count in np.flatnonzero(runs).tolist():
        breaks[at[_changes_of_unit(rises, restated[count], count)]] = True
    heaps[at] = _heaps(rises, opens) | (opens & ~runs.all())
    return Rows(totals.series, totals.days, *counts), heaps | breaks, breaks


def _refuse_unsteady(totals: Rows, runs: Mask) -> None:
    rises, falls = _rises_and_falls(totals)
    unsteady = (falls > 4) & (2 * falls > rises)
    if refused := _which(unsteady & runs):
        fix = f"leave out --{'cumulative' if runs.all() else 'running'}"
        if steady := _which(~unsteady & (rises > 20 * falls)):
            fix = f"give {_only(steady[0])} instead"
        raise InputError(
            f"The {refused[-1]} fall about as often as they rise, so they are not running totals. Name other "
            f"columns, or {fix}."
        )


def _heaps(rises: Rows, opens: Mask) -> Mask:
    tests = rises.tests
    doubtful = np.flatnonzero(
        opens | (np.diff(rises.days, prepend=0) > LONGEST_DELAY) | (np.roll(tests, 1) < 0)
    )
    following = rises.beside(doubtful, _FOLLOWING)[1].max(axis=1)
    if (idle := following == 0).any():  # then by the series' usual rise
        usual = pd.Series(tests).where(~opens & (tests > 0)).groupby(rises.series).transform("median")
        following[idle] = usual.to_numpy()[doubtful[idle]]
    heaps = np.zeros(len(tests), bool)
    heaps[doubtful] = tests[doubtful] > _HEAP * following
    return heaps


def _changes_of_unit(rises: Rows, total: Floats, count: int) -> Integers:
    """Where one count's total is restated, and its later rises move the same way, as the other's do not.

    A backlog also heaps up, but the reports after it are like those before.
    """
    rise = rises[2 + count]
    at = np.flatnonzero((np.abs(rise) > _RESTATED * (total - rise)) & (total > rise))
    at = at[at - np.searchsorted(rises.series, rises.series[at]) > len(_FOLLOWING)]
    sides = np.array(
        [rises.beside(at, -_FOLLOWING), rises.beside(at, _FOLLOWING)]
    )  # side, count, row, report
    reports = (sides[:, 1] > 0).sum(axis=-1)
    means = (np.maximum(sides, 0).sum(axis=-1) + 0.5) / np.maximum(reports, 1)[:, None]
    steps = np.log(means[1] / means[0]) * np.sign(rise[at])
    noise = 3 * np.sqrt((1 / (means[:, 0] * np.maximum(reports, 1))).sum(axis=0))
    return at[
        (np.abs(rise[at]) > _HEAP * np.abs(sides[:, count]).max(axis=(0, -1), initial=0))
        & (reports >= 3).all(axis=0)
        & (steps[count] > _STEP)
        & (steps[count] - steps[1 - count] > np.maximum(_STEP, noise))
    ]


def warn_of_breaks(rows: Sequence[int] | pd.Index) -> None:
    if len(rows):
        others = f" (and {len(rows) - 1:,} more like it)" * (len(rows) > 1)
        warn(
            f"A running total seems to change its unit in row {rows[0]}{others}, as from people to "
            "specimens: it jumps, and then rises at another pace. Estimates before and after are not "
            "comparable. Fit the two periods apart, or give each its own bias."
        )
