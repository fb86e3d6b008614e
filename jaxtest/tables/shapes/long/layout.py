"""Telling a long table from a line list, and finding the column that holds its counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxtest.arrays import Integers
from jaxtest.errors import InputError, warn
from jaxtest.tables.ambiguity import quoted
from jaxtest.tables.cells.columns import get_columns, is_named_running, words_of
from jaxtest.tables.cells.words import is_counting, is_identifying, is_pool_count, is_pool_size
from jaxtest.tables.shapes.keys import (
    first_rows,
    is_constant,
    kind_of,
    numbered,
    repeated,
    some_texts,
    without_times,
)
from jaxtest.tables.shapes.long.outcomes import Outcomes
from jaxtest.tables.shapes.long.sums import total_of
from jaxtest.tables.shapes.shaped import Asked, listed
from jaxtest.tables.table import Column, Table

_ROWS_JUDGED = 100_000
_TRAITS = {"age", "ct", "cq", "kg", "lb", "lbs", "cm", "birth", "body", "bmi", "zip", "postcode"}
_WEIGHING = {"pool", "pools", "pooled", "weight", "weights"}


class Layout(NamedTuple):
    keys: list[Column]
    """The columns that, with the outcome, tell rows apart."""
    numbers: list[Column]
    """The other columns of numbers, but for those that the keys fix."""
    repeats: float
    """The share of rows that the keys do not tell apart. It is large in a line list."""


def layout_of(outcomes: Outcomes, columns: Sequence[Column], rows: Integers, kept: float) -> Layout:
    """A column is a key if, in these rows, this share of the positives keep another count beside them."""
    if len(outcomes.roles) > 1:
        rows = rows[np.isin(outcomes.codes[rows], np.concatenate(list(outcomes.roles.values())))]
    codes = outcomes.codes[rows]
    positive = np.isin(codes, outcomes.roles.get("positives", codes[:1]))
    if positive.all() or not positive.any():
        positive = codes == codes[:1]
    parts = {column: without_times(column.pick(rows)) for column in columns}
    kinds = {column: kind_of(column) for column in columns}

    def repeats(group: Integers) -> float:
        return float(np.mean(repeated(numbered([group, codes], len(rows)))))

    def rank(column: Column) -> tuple[int, int]:
        order = ("dates", "names", "numbers").index(kinds[column])
        return order, len(parts[column].distinct()[1]) if kinds[column] == "numbers" else 0

    group = np.zeros(len(rows), np.intp)
    keys: list[Column] = []
    for column in sorted(columns, key=rank):
        if kinds[column] == "numbers" and (is_counting(column.name) or not repeats(group)):
            continue
        finer = numbered([group, parts[column].texts()[0]], len(rows))
        accompanied = np.bincount(finer, ~positive)[finer[positive]] > 0
        if finer.max() > group.max() and (positive.all() or accompanied.mean() >= kept):
            group, keys = finer, [*keys, column]
    first = first_rows(group)
    numbers = [c for c in columns if kinds[c] == "numbers" and not is_constant(parts[c], group, first)]
    return Layout(keys, numbers, repeats(group))


def find_counts(table: Table, outcomes: Outcomes, asked: Asked) -> list[Column]:
    """The stated columns, or else the only one that can hold the counts, or one for each of many places.

    A line list has none.
    """
    if table.stated.count is not None:
        return get_columns(table, table.stated.count, "count")
    others = [column for column in table.columns() if column.name != outcomes.column.name]
    spare = [column for column in others if column.name not in asked.labels(table)]
    _check_single_tests(outcomes, spare)
    numbers = [column for column in spare if kind_of(column) == "numbers" and may_count(column)]
    if not numbers:
        return []
    rows = _rows_to_judge(outcomes, others)
    layout = layout_of(outcomes, others, rows, kept=0.9)
    varying = [column for column in numbers if column in layout.numbers]
    counting = [column for column in varying if is_counting(column.name)]
    if len(counting) == 2:
        counting = [column for column in counting if _is_running(column) == asked.running] or counting
    if layout.repeats < 0.1 and len(counting) == 1:
        return counting
    is_long, stated_list = layout.repeats < 0.02, table.stated.outcome is not None and outcomes.are_results
    alike = [column for column in varying if _looks_like_counts(column, outcomes, rows)]
    if is_long and not (counting or stated_list) and alike == varying and len(alike) not in (0, 2):
        return alike

    doubtful = counting or alike or (varying if is_long else [])
    if not outcomes.are_results or (doubtful and (not stated_list or (is_long and (counting or alike)))):
        raise _ambiguous_count(outcomes, doubtful or numbers)
    if doubtful:
        warn(
            f"Each row is taken as one test. If {listed([column.name for column in doubtful])} counts tests, "
            "name it with --count."
        )
    return []


def may_count(column: Column) -> bool:
    """Whether it could hold counts. A person's trait or code cannot, nor a column that never repeats."""
    if is_identifying(column.name) or _TRAITS.intersection(words_of(column.name)):
        return False
    return len(column.cells) <= _ROWS_JUDGED or len(some_texts(column, 2_000)) < 2_000


def _looks_like_counts(column: Column, outcomes: Outcomes, rows: Integers) -> bool:
    """A row of negatives has a far larger number than one of positives, as in a line list it would not."""
    if not (outcomes.are_results and {"positives", "negatives"} <= set(outcomes.roles)):
        return True
    parts = (rows[np.isin(outcomes.codes[rows], outcomes.roles[role])] for role in ("positives", "negatives"))
    positives, negatives = (total_of(column.pick(part)) / max(len(part), 1) for part in parts)
    return negatives > 2 * positives


def _rows_to_judge(outcomes: Outcomes, columns: Sequence[Column]) -> Integers:
    """All rows or, in a large table, the rows of some of its dates."""
    size = len(outcomes.codes)
    dated = [column for column in columns if kind_of(column) == "dates"]
    if size <= _ROWS_JUDGED or not dated:
        return np.arange(size)
    ranks = without_times(dated[0]).names()[0]
    step = size // _ROWS_JUDGED + 1
    chosen = np.arange(ranks.max() + 1) % step == ranks.max() // 2 % step
    counted = np.isin(outcomes.codes, [at for places in outcomes.roles.values() for at in places])
    return np.flatnonzero(chosen[ranks]) if (counted & chosen[ranks]).any() else np.arange(size)


def _check_single_tests(outcomes: Outcomes, columns: Sequence[Column]) -> None:
    """Pools and weighted rows look like a line list, but their sums would not be those of random tests."""
    for column in columns:
        words = set(words_of(column.name))
        if is_pool_count(column.name) and kind_of(column) == "numbers":
            told = f"Column {column.name!r} seems to count the pools with each result"
            advice = (
                f"Give --outcome {quoted(outcomes.column.name)} --count {quoted(column.name)} (in Python, "
                "jaxtest.Input(data, outcome=..., count=...)), as well as the pools' size."
            )
        elif is_pool_size(column.name) or (words & _WEIGHING and not words & _TRAITS):
            told = f"Column {column.name!r} suggests that the rows are pools or have weights"
            advice = "Give fit or survey --pool-size, or survey --weight."
        else:
            continue
        if column.table.stated.outcome is None:
            raise InputError(
                f"{told}. {advice} To count each row as one test all the same, give --outcome alone."
            )
        warn(f"{told}. Each row is counted as one test. {advice}")


def _is_running(column: Column) -> bool:
    return is_named_running(column.name) or "total" in words_of(column.name)


def _ambiguous_count(outcomes: Outcomes, likely: Sequence[Column]) -> InputError:
    outcome = f"--outcome {quoted(outcomes.column.name)}"
    flags = " or ".join(f"--count {quoted(column.name)}" for column in likely[:4])
    several = " If these are places, join them by commas." * (
        len(likely) > 1 and not is_counting(likely[0].name)
    )
    otherwise = f" If each row is one test, give {outcome} alone." * outcomes.are_results
    return InputError(
        f"The table seems long, with outcomes in {outcomes.column.name!r}, but it is not clear which column "
        f"holds the counts. Give {outcome} with {flags} (in Python, jaxtest.Input(data, outcome=..., "
        f"count=...)).{several}{otherwise}"
    )
