"""Noticing rolling sums, in which each test is counted in several rows."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from jaxtest.arrays import Floats
from jaxtest.errors import warn
from jaxtest.sorted_rows import WEEK
from jaxtest.tables.cells.columns import words_of
from jaxtest.tables.counts.faults import Rows

_ROWS_JUDGED = 20_000
_LONGEST, _FEW_ROWS = 28, 4  # a window has at most so many days, or a few rows
_OF_A_DATE = 8  # the independent values that a date counts for, since series move together
_ECHO = -0.3  # the correlation is -0.5 for rolling sums, and about 0 for other counts
_SURE, _LIKELY = 4.5, 2.5  # standard errors
_SPAN = re.compile(
    r"(?<!\d)(\d{1,2}) ?(?:(?:days?|d|tage|jours|j|dias|giorni|dagen)|(weeks?|wochen|semaines))\b"
)


def warn_of_rolling_sums(rows: Rows, labels: Sequence[Hashable], window: int = 0) -> None:
    """`labels` are the names of the counts' columns, and `window` is what the dates say of their span."""
    rows = rows.pick(np.arange(min(len(rows.days), _ROWS_JUDGED)))
    spans = np.diff(rows.days)[np.diff(rows.series) == 0]
    if not spans.size:
        return
    step = int(np.median(spans))
    if (days := window or _named_span(labels) or step * _overlap(rows, step)) > step:
        warn(
            f"The counts look like rolling sums of {days} days, so that each test is in several rows. If so, "
            f"the intervals are far too narrow: give --window {days} (window={days} in Python). If not, give "
            "--window 1."
        )


def warn_of_unequal_spans(labels: Sequence[Hashable]) -> None:
    if len({max(_named_span([label]), 1) for label in labels}) > 1:
        warn(
            f"The names {' and '.join(map(repr, labels))} suggest different periods. If the counts "
            "are not of the same days, the estimates are wrong."
        )


def _named_span(labels: Sequence[Hashable]) -> int:
    found = (_SPAN.search(" ".join(words_of(label))) for label in labels)
    return max((int(span[1]) * (WEEK if span[2] else 1) for span in found if span), default=0)


def _overlap(rows: Rows, step: int) -> int:
    """How many rows share a test, or 0.

    A chance high day lifts a rolling sum as it enters, and drops it as it leaves. So the changes in the sum's
    slope have an echo of the other sign, one window later. A pattern that repeats would echo again, two
    rows or a week on, and a wave at the lags around.
    """
    tests = np.where(
        (rows.tests > 0) & (rows.positives >= 0) & (rows.positives <= rows.tests), rows.tests, np.nan
    )
    regular = np.where((np.diff(rows.series) == 0) & (np.diff(rows.days) == step), 1, np.nan)
    rises = np.diff(2 * np.arcsin(np.sqrt(rows.positives / tests))) * np.sqrt(tests[1:] / 2) * regular
    bends = [_evened(np.diff(each), rows) for each in (rises, np.diff(np.sqrt(tests)) * regular)]
    size = sum(_dot(each, each) for each in bends)
    if size < _LONGEST:
        return 0
    longest = max(_LONGEST // step, _FEW_ROWS)
    lags = np.arange(1, longest + WEEK + 1)
    echoes = np.array([sum(_dot(each[lag:], each[:-lag]) for each in bends) for lag in lags]) / size
    around = (echoes[: longest - 1] + echoes[2 : longest + 1]) / 2
    own = echoes[1:longest] - np.min([echoes[3 : longest + 2], echoes[1 + WEEK :], around], axis=0, initial=0)
    lag, echo = 2 + int(np.argmin(own)), own.min()
    size = min(size, _OF_A_DATE * len(np.unique(rows.days)))
    # Independent rows scatter at least as the binomial does, and rolling sums 1 / lag as much.
    steady = 0.4 / lag < np.nanmean(rises**2) < 0.6
    return lag * (echo < min(_ECHO, -(_LIKELY if steady else _SURE) * np.sqrt(2 / size)))


def _dot(one: Floats, other: Floats) -> float:
    """Without BLAS, whose threads would go on spinning through the fit."""
    return float(np.einsum("i,i", one, other))


def _evened(values: Floats, rows: Rows) -> Floats:
    """With a mean square of about 1 in each series, no wild values, and 0 for unknown ones."""
    series, known = rows.series[2:], np.isfinite(values)
    values = np.where(known, values, 0)
    usual = np.bincount(series, np.abs(values)) / np.maximum(np.bincount(series, known), 1)
    return np.clip(values / (1.25 * usual[series] + 1e-9), -2.5, 2.5)
