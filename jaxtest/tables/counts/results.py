"""Tests and positives, from any two of tests, positives, negatives and the positivity."""

import itertools
from collections.abc import Collection, Mapping

import numpy as np

from jaxtest.arrays import Floats
from jaxtest.errors import InputError
from jaxtest.tables.cells.codes import without_codes_above
from jaxtest.tables.cells.columns import announce
from jaxtest.tables.cells.number_forms import refuse_unclear_marks
from jaxtest.tables.cells.numbers import as_counts, as_proportions, lenient_counts
from jaxtest.tables.evidence.choice import choose
from jaxtest.tables.evidence.objections import checked, refuse_swapped
from jaxtest.tables.evidence.spare import Evidence
from jaxtest.tables.limits import LARGEST_COUNT
from jaxtest.tables.table import Column, Table

ROLES = ("tests", "positives", "negatives", "positivity")


def result_columns(
    table: Table, named: dict[str, list[Column]], running: Collection[str] = ()
) -> dict[str, list[Column]]:
    """Two roles and their columns: those that the user named, and others that the table confirms.

    `running` has the counts that are running totals.
    """
    if len(named) > 2:
        raise InputError(f"Give two of {', '.join(ROLES)}, not {len(named)}: any two fix the others.")
    if empty := [role for role, columns in named.items() if not columns]:
        raise InputError(f"The list of columns for {empty[0]} is empty.")
    evidence = Evidence(table, named)
    reading = named if len(named) == 2 else choose(table, evidence, named, running)
    if len(running) != 1:
        reading = checked(evidence, reading, named, bool(running))
    announce({role: columns for role, columns in reading.items() if role not in named})
    return dict(reading)


def read_results(columns: Mapping[str, list[Column]], strict: bool = True) -> tuple[Floats, Floats]:
    """As `results_in`, but counts that look swapped are refused."""
    positives, tests = results_in(columns, strict)
    refuse_swapped(columns, positives, tests)
    return positives, tests


def results_in(
    columns: Mapping[str, list[Column]], strict: bool = True, alike: bool = True
) -> tuple[Floats, Floats]:
    """Positives and tests. A sum is missing if any part is, and a count made from a rate is rounded.

    Unless `strict`, a cell that cannot be read is missing too. Unless `alike`, one count is a running total.
    """
    values = {role: _total(role, parts, strict) for role, parts in columns.items()}
    tests, positives, negatives, rate = (values.get(role, np.empty(0)) for role in ROLES)
    if "positivity" not in values:
        positives = positives if "positives" in values else tests - negatives
        tests = tests if "tests" in values else positives + negatives
        if not alike:
            return positives, tests
        for column in itertools.chain(*columns.values()):
            guessed = column.guessed
            if guessed is not None and np.mean(positives[guessed] > tests[guessed]) > 0.5:
                refuse_unclear_marks(column, guessed)
        if "negatives" not in values:
            positives = without_codes_above(positives, tests, columns["positives"][0].name)
        return positives, tests
    if "tests" in values:
        return np.round(tests * np.where(tests == 0, 0, rate)), tests
    count, share = (positives, rate) if "positives" in values else (negatives, 1 - rate)
    tests = np.round(np.divide(count, share, out=np.full(len(count), np.nan), where=share > 0))
    tests[np.abs(tests) > LARGEST_COUNT] = np.nan
    return positives if "positives" in values else tests - negatives, tests


def _total(role: str, parts: list[Column], strict: bool) -> Floats:
    if role == "positivity":
        first, *others = (as_proportions(part, strict) for part in parts)
    else:
        first, *others = map(as_counts if strict else lenient_counts, parts)
    return sum(others, first)
