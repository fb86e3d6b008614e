"""The positives and tests of each row, from people's results or from counts. Rows of people stay apart."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxtest.arrays import Floats, Mask
from jaxtest.errors import InputError, warn
from jaxtest.samples.surveys.rivals import (
    check_no_denominator,
    check_no_other_results,
    check_tests_are_meant,
    is_binary,
)
from jaxtest.tables.ambiguity import quoted
from jaxtest.tables.cells.columns import (
    announce,
    get_column,
    get_columns,
    has_column,
    role_of,
    split_names,
    usual_column,
    words_of,
)
from jaxtest.tables.cells.numbers import as_counts
from jaxtest.tables.cells.words import is_counting, is_pool_count, is_pool_size, measure_in
from jaxtest.tables.counts.results import ROLES, read_results, result_columns
from jaxtest.tables.files.read import read_table
from jaxtest.tables.input import Source
from jaxtest.tables.shapes.long.layout import find_counts
from jaxtest.tables.shapes.long.outcomes import Outcomes, find_outcomes, held, read_outcomes
from jaxtest.tables.shapes.reshape import reshape
from jaxtest.tables.shapes.shaped import Asked
from jaxtest.tables.shapes.subtotals import warn_of_totals, without_subtotals
from jaxtest.tables.shapes.where import selected
from jaxtest.tables.table import Column, Table

_DESIGN_WORDS = {"pool", "pools", "pooled", "weight", "weights"}
_SURELY_PEOPLE = 50_000  # rows, if no column is named like a count


class Records(NamedTuple):
    table: Table
    positives: Floats
    tests: Floats

    def only(self, kept: Mask) -> "Records":
        if kept.all():
            return self
        table = dataclasses.replace(self.table, cells=self.table.cells[kept])
        return Records(table, self.positives[kept], self.tests[kept])

    def without(self, rows: Mask, reason: str) -> "Records":
        """The other rows, with a warning that gives the `reason`, such as "with no result"."""
        if rows.all():
            raise InputError(f"The table has only rows {reason}.")
        if count := int(rows.sum()):
            first = "the first is " * (count > 1) + self.table.row(rows)
            warn(f"Left out: {count:,} row{'s' * (count > 1)} {reason} ({first}).")
        return self.only(~rows)


def read_records(data: Source, named: Sequence[Hashable] = (), **counts: Any) -> Records:
    """The rows that have a test. `named` has the other columns that the caller will read.

    `counts` are the user's `positives`, `tests` and so on: columns, or values of a column of results.
    """
    table = selected(read_table(data))
    table = dataclasses.replace(table, stated=dataclasses.replace(table.stated, where=None))
    asked = Asked({role: name for role, name in counts.items() if name is not None}, apart=named)
    outcomes = _find_results(table, asked)
    if outcomes and outcomes.are_results and len(counted := _frequencies(outcomes, asked)) < 2:
        records = _from_results(outcomes, *counted)
    else:
        records = _from_counts(table, asked)
    if not records.tests.any():
        raise InputError("No row has a test.")
    return records.only(records.tests > 0)


def count_role(label: Hashable) -> str | None:
    """The count that a column's name suggests, also of pools, as in `pools tested` and `positive pools`."""
    words = words_of(label)
    role = role_of(rest := " ".join(word for word in words if word != "pools"))
    if role is None and "pools" in words:
        role = role_of(f"{rest} tested")
    return "positives" if role == "cases" else role if role in ROLES else None


def _find_results(table: Table, asked: Asked) -> Outcomes | None:
    """The column that has each row's result. It may be a column of positives that has no tests beside it."""
    stated, private = table.stated, dataclasses.replace(table, private=True)
    if stated.positives_file is not None or stated.positives_sheet is not None:
        return None
    if stated.outcome is not None or stated.count is not None:
        return find_outcomes(private, asked)
    given = {role: name for role, name in asked.counts.items() if has_column(table, str(name))}
    counts = {count_role(label): label for label in table.cells.columns if label not in asked.apart} | given
    if len(counts.keys() & set(ROLES)) > 1:
        if list(given) == ["positives"] and "tests" in counts and not measure_in(given["positives"]):
            check_tests_are_meant(get_column(table, given["positives"], "positives"), counts["tests"])
        return None
    if "positives" not in given and (column := usual_column(private, "result", "outcome")):
        outcomes = read_outcomes(column, asked)
        check_no_other_results(outcomes, asked)
        return outcomes
    if "positives" in counts and given == asked.counts:
        column = get_column(private, counts["positives"], "positives")
        if is_binary(column):
            check_no_denominator(column, asked)
            return read_outcomes(column, Asked({}))
    return find_outcomes(private, asked)


def _from_results(outcomes: Outcomes, count: Column | None = None) -> Records:
    column, roles = outcomes.column, outcomes.roles
    positive, negative, tested = (
        np.isin(np.arange(len(outcomes.values)), roles.get(role, []))
        for role in ("positives", "negatives", "tests")
    )
    if "positives" not in roles:
        positive = tested & ~negative
    tested = tested | positive | negative
    unknown = ~(tested | outcomes.void)
    unknown[list(outcomes.derived)] = False
    if unknown.any() and (len(roles) < 2 or np.mean(unknown[outcomes.codes]) > 0.1):
        if column.table.stated.outcome is not None and len(roles) > 1:
            raise InputError(
                f"Over a tenth of the results in column {column.name!r} are neither positive nor negative, "
                f"as in {column.table.row(unknown[outcomes.codes])}. Add their values to --positives or "
                "--negatives, as A+B, or keep only the other rows by repeating --where COLUMN=VALUE."
            )
        raise InputError(
            f"Not all results in column {column.name!r} are known words, as in "
            f"{column.table.row(unknown[outcomes.codes])}.{held(column)} Give --outcome "
            f"{quoted(column.name)}, and name the values with --positives and --negatives, as A or A+B."
        )
    announce({"each row's result": [column]} | ({"its number of tests": [count]} if count else {}))
    if count:
        warn_of_totals([other for other in column.table.columns() if other.name != column.name])
    tests = as_counts(count) if count else np.ones(len(column.table))
    records = Records(column.table, positive[outcomes.codes] * tests, tests)
    if not tested.all():
        records = records.without(
            ~tested[outcomes.codes], "with a result that is neither positive nor negative"
        )
    return _checked(records) if count else records


def _frequencies(outcomes: Outcomes, asked: Asked) -> list[Column]:
    """The columns that count the tests with each result. A list of people has none."""
    table = outcomes.column.table
    labels = list(table.cells.columns)
    if table.stated.count is None and not any(is_counting(label) or is_pool_count(label) for label in labels):
        if len(table) > _SURELY_PEOPLE:
            return []
        if asked.counts == {"positives": outcomes.column.name}:  # which says as much as --outcome
            stated = dataclasses.replace(table.stated, outcome=str(outcomes.column.name))
            table = dataclasses.replace(table, stated=stated)
    design = [label for label in labels if _is_of_design(label)]
    return find_counts(table, outcomes, asked._replace(apart=[*split_names(table, asked.apart), *design]))


def _is_of_design(label: Hashable) -> bool:
    return is_pool_size(label) or (bool(_DESIGN_WORDS & set(words_of(label))) and not is_pool_count(label))


def _from_counts(table: Table, asked: Asked) -> Records:
    of_pools = {count_role(label): label for label in table.cells.columns if "pools" in words_of(label)}
    given = dict(asked.given)
    for role in ROLES:
        if role in of_pools and len(given) < 2:
            given.setdefault(role, of_pools[role])
    shaped = reshape(table, asked._replace(given=given))
    # A total would spoil the estimate, so it is sought in a frame too.
    table = without_subtotals(dataclasses.replace(shaped.table, laid_out=True), shaped.given)
    if not shaped.given and not any(map(count_role, table.cells.columns)):
        raise InputError(
            "Found no results and no counts. Name each row's result with --outcome, or the counts with "
            "--tests and --positives (in Python, positives= names either)."
        )
    with shaped.explained():
        columns = result_columns(
            table, {role: get_columns(table, shaped.given[role], role) for role in given}
        )
    counted = [column.name for part in columns.values() for column in part]
    warn_of_totals([column for column in table.columns() if column.name not in counted])
    positives, tests = read_results(columns)
    if "positivity" in columns and "tests" not in columns:
        _refuse_unknown_tests(columns.get("positives") or columns["negatives"])
    return _checked(Records(table, positives, tests))


def _refuse_unknown_tests(counts: list[Column]) -> None:
    if (none := np.sum([as_counts(column) for column in counts], axis=0) == 0).any():
        raise InputError(
            f"The positivity cannot give the tests where {counts[0].name!r} is 0, as in "
            f"{counts[0].table.row(none)}. Leaving such rows out would bias the result, so give the tests."
        )


def _checked(records: Records) -> Records:
    table, positives, tests = records
    for bad, fault in (
        ((positives < 0) | (tests < 0), "A count is negative in {}."),
        (positives > tests, "The positives exceed the tests in {}. Are they swapped?"),
    ):
        if bad.any():
            raise InputError(fault.format(table.row(bad)))
    return records.without(np.isnan(positives + tests), "with a missing count")
