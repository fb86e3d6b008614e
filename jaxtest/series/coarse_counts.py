"""Counts that say less than they seem to: rolling sums, suppressed counts and rounded rates."""

import numpy as np

from jaxtest.errors import InputError, warn
from jaxtest.series.inputs import Inputs
from jaxtest.tables.cells.dates import Dates
from jaxtest.tables.cells.words import is_pool_size
from jaxtest.tables.counts.ranges import Ranges, ranges_of
from jaxtest.tables.counts.rolling import warn_of_rolling_sums, warn_of_unequal_spans
from jaxtest.tables.evidence.spare import columns_used

_LONGEST_WINDOW = 366


def check_coarse_counts(inputs: Inputs, *, running: bool) -> Ranges | None:
    """Check the window, or warn that one is needed. Return any ranges of counts that a smooth fit can use."""
    counts, design = inputs.counts, inputs.design
    if design.window is not None:
        _check_window(design.window, smooth=design.smooth, running=running)
        _check_ranges_overlap(counts.dates, design.window)
    if inputs.pools is not None:
        return None
    labels = [column.name for column in columns_used(counts.results)]
    if sizes := [label for label in inputs.table.cells if is_pool_size(label) and label not in labels]:
        warn(
            f"Column {sizes[0]!r} suggests pools, but each test is taken to be of one individual. Give it as "
            "--pool-size (pool_size= in Python)."
        )
    if running:
        return None
    warn_of_unequal_spans(labels)
    if design.smooth and design.window is None:
        warn_of_rolling_sums(counts.rows, labels, counts.dates.window if counts.dates else 0)
    ranges = ranges_of(counts.results, counts.rows.tests, counts.order)
    return ranges if design.smooth else None


def _check_ranges_overlap(dates: Dates | None, window: int) -> None:
    """Date ranges that do not overlap are dated by their first day, so a window would misplace them."""
    if dates and dates.ranged and 1 < window <= np.diff(np.unique(dates.days)).min(initial=window):
        raise InputError("The dates are ranges that do not overlap, so they need no window. Leave it out.")


def _check_window(window: int, *, smooth: bool, running: bool) -> None:
    if window > _LONGEST_WINDOW:
        raise InputError(f"window is {window:,} days, but can be {_LONGEST_WINDOW} at most.")
    if window > 1 and running:
        raise InputError(
            "Counts are either running totals or sums over a window. Leave out one or the other."
        )
    if window > 1 and not smooth:
        raise InputError(
            "A window needs a smooth fit. Without one, each row's estimate is the mean over its own window."
        )
