"""Adding up the counts of a long table, and refusing sums that would count a test twice."""

import re
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from jaxtest.arrays import Integers, Mask
from jaxtest.errors import InputError, hushed, note, warn
from jaxtest.tables.ambiguity import quoted
from jaxtest.tables.cells.columns import words_of
from jaxtest.tables.cells.numbers import as_counts, count_ranges, lenient_counts
from jaxtest.tables.cells.words import is_identifying, is_unit
from jaxtest.tables.shapes.keys import (
    first_rows,
    is_constant,
    kind_of,
    names_first,
    numbered,
    repeated,
    some_texts,
    telling_apart,
)
from jaxtest.tables.shapes.long.outcomes import Outcomes
from jaxtest.tables.shapes.shaped import listed
from jaxtest.tables.shapes.subtotals import is_called_total
from jaxtest.tables.table import Column, Table, how_many

_TESTED_FOR = re.compile(
    r"(?:pathogen|virus|organism|target|analyte|disease|erreger|subtype|serotype|variant|lineage)"
    r"(?: name| type)?"
)
_TESTED_BY = re.compile(r"assay(?: name| type)?|test (?:type|name|target)")
_PERIOD = re.compile(r"(?i)(?:last |rolling )?\d+[ _-]?(?:days?|weeks?)\b.*|monthly|to date")
_ROWS_COMPARED = 50_000  # of a line list
_MOST_ROWS_COMPARED = 2_000_000


def total_of(column: Column) -> float:
    """The sum of the cells that can be read."""
    if column.cells.empty:
        return 0.0
    try:
        with hushed():
            return float(np.nansum(lenient_counts(column)))
    except InputError:
        return 0.0


def summed(column: Column, group: Integers, size: int, zero: bool, adds: bool) -> pd.Series:
    """The sum for each group. One without a row has a `zero` or a blank.

    A cell that is alone stays as it is written. A sum with a suppressed part becomes a range.
    Numbers that do not add, as rates do not, are blank in a group of several.
    """
    rows = np.bincount(group, minlength=size)
    if rows.max(initial=0) > 1 and adds:
        return _added(column, group, size, rows > 0 if not zero else np.ones(size, bool))
    alone = rows[group] == 1
    cells = column.cells[alone].set_axis(group[alone])
    if isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.astype(object)
    if zero:
        return cells.reindex(range(size), fill_value="0" if isinstance(cells.dtype, pd.StringDtype) else 0)
    return cells.reindex(range(size))


def _added(column: Column, group: Integers, size: int, known: Mask) -> pd.Series:
    if (ranges := count_ranges(column)) is None:
        return pd.Series(np.where(known, np.bincount(group, as_counts(column), size), np.nan))
    with hushed():
        exact = as_counts(column)
    least, most = (np.bincount(group, np.where(np.isnan(end), exact, end), size) for end in ranges)
    cells = pd.Series(np.where(known, least, np.nan), dtype=object)
    hidden = np.flatnonzero(least < most)
    cells[hidden] = [f"{least[at]:.0f} to {most[at]:.0f}" for at in hidden]
    alone = np.isin(group, hidden) & (np.bincount(group)[group] == 1)
    cells[group[alone]] = column.cells[alone].to_numpy()
    return cells


class Parts(NamedTuple):
    rows: Mask
    """The rows to add up: all but copies."""
    strata: Integers
    """Each row's part of its group, such as one age. Every stratum should have each count."""


def check_sums(outcomes: Outcomes, count: Column, group: Integers, varying: Sequence[Column]) -> Parts:
    """`varying` are the columns that differ within a group."""
    table, cell = count.table, numbered([group, outcomes.codes], len(group))
    if not (again := repeated(cell)).any():
        return Parts(~again, group)
    if len(cell) <= _MOST_ROWS_COMPARED:
        whole = numbered([cell, *(column.distinct()[0] for column in (count, *varying))], len(cell))
        if whole.max() == cell.max():
            warn(f"{table.row(again).capitalize()} is a copy ({again.sum():,} in all). Each is counted once.")
            return Parts(~again, group)
    few = [column for column in varying if len(column.distinct()[1]) <= len(cell) / 2]
    across = telling_apart(sorted(names_first(few), key=lambda column: kind_of(column) == "numbers"), cell)
    for column in few:
        if column in across or (
            kind_of(column) == "names" and not is_constant(column, cell, first_rows(cell))
        ):
            _check_parts(column, count, outcomes, coarser=column not in across)
    if "positivity" in outcomes.roles and len(outcomes.roles) < 3:
        raise InputError(
            f"A positivity cannot be summed, and {table.row(again)} repeats a series and date. Add "
            f"{listed([c.name for c in across]) or 'what tells them apart'} to --by, or give --where."
        )
    if across:
        note(f"The counts are added up over {listed([column.name for column in across])}.")
    else:
        warn(
            f"{table.row(again).capitalize()} differs from an earlier row only in its count "
            f"({how_many(again.sum(), 'such row')}). They are added up. If they are revisions, keep one "
            "row of each."
        )
    strata = numbered([group, *(column.texts()[0] for column in across)], len(group))
    return Parts(np.ones(len(cell), bool), strata)


def warn_of_mixtures(varying: Sequence[Column]) -> None:
    """Tests of places or ages add up, but those of different things do not."""
    for column in varying:
        if any(kind.fullmatch(" ".join(words_of(column.name))) for kind in (_TESTED_FOR, _TESTED_BY)):
            warn(
                f"The counts are added up over the values of {column.name!r}, which may be tests for "
                "different things. To keep them apart, give it as --by or --assay, or keep one with --where."
            )


def warn_of_copied_tests(table: Table, group: Integers) -> None:
    """Rows of a line list that agree even in a sample's code. A large one is judged by its first groups."""
    if not any(
        is_identifying(c.name) and len(some_texts(c)) > min(len(table), 200) / 4 for c in table.columns()
    ):
        return
    cells = table.cells
    if len(table) > _ROWS_COMPARED:
        cells = cells.iloc[np.flatnonzero(group <= group.max() * 2_000 // len(table))[:_ROWS_COMPARED]]
    if (copies := cells.duplicated()).any():
        warn(
            f"Row {copies.idxmax()} copies an earlier one in every column, as {copies.mean():.1%} of the "
            "compared rows do. Each is counted as a test. If they are one test, remove the copies."
        )


def _check_parts(column: Column, count: Column, outcomes: Outcomes, coarser: bool) -> None:
    """A column that is summed over must split the tests into parts. A `coarser` one groups the parts."""
    codes, texts = column.texts()
    positive = np.isin(outcomes.codes, outcomes.roles.get("positives", []))
    with hushed():
        counted = lenient_counts(count.pick(positive)) if positive.any() else np.empty(0)
    parts = np.bincount(codes[positive], np.nan_to_num(counted), len(texts))

    def fix(value: str) -> str:
        return f"Keep one with --where {quoted(f'{column.name}={value}')}, or add the column to --by."

    def refuse(reason: str, value: str) -> NoReturn:
        raise InputError(
            f"Column {column.name!r} {reason}, so a sum over it could count tests twice. {fix(value)}"
        )

    if kind_of(column) == "dates":
        refuse("has several dates for one series and date, as extracts have", "DATE")
    if totals := [text for text in texts if is_called_total(text)]:
        refuse(f"has {totals[0]!r} beside other values", totals[0])
    ways = [
        text
        for text in texts
        if (len(text) > 2 or text == "%") and (is_unit(text) or _PERIOD.fullmatch(text))
    ]
    if 2 * len(ways) > len(texts):
        refuse(f"has several ways of counting, {listed(ways)}", ways[0])
    only_of_positives = outcomes.are_results and len(np.unique(codes[~positive])) == 1
    if _TESTED_FOR.fullmatch(" ".join(words_of(column.name))) and not only_of_positives:
        refuse("names several things that one test may be for", texts[-1])
    if coarser and parts.min() > 20 and parts.min() > 0.995 * parts.max():
        refuse("has as many positives under each value, as if each split up the same tests", texts[0])
    if len(texts) > 2 and parts.max() > 50 and abs(2 * parts.max() / parts.sum() - 1) < 0.002:
        whole = texts[int(parts.argmax())]
        warn(
            f"In column {column.name!r}, {whole!r} has as many positives as all others together. If it "
            f"is their total, tests are counted twice. {fix(whole)}"
        )
