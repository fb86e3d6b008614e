"""A column of 0 and 1 may be results, small counts or something else. Other columns can make it ambiguous."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxtest.errors import InputError
from jaxtest.tables.ambiguity import quoted
from jaxtest.tables.cells.columns import FILLERS, get_column, role_of, split_names, words_of
from jaxtest.tables.cells.words import results_of
from jaxtest.tables.shapes.keys import kind_of
from jaxtest.tables.shapes.long.layout import may_count
from jaxtest.tables.shapes.long.outcomes import Outcomes
from jaxtest.tables.shapes.shaped import Asked
from jaxtest.tables.table import Column

_DENOMINATORS = {"screened", "sampled", "surveyed", "enrolled", "denominator", "sample", "size"}
_DENOMINATORS |= {"participants", "subjects", "individuals", "children", "animals"}
_INFECTED = (["seropositive"], ["infected"])


def is_binary(column: Column) -> bool:
    """Whether no cell is a number above 1."""
    return not (_values(column) > 1).any()


def check_no_denominator(positives: Column, asked: Asked) -> None:
    """A rare infection has 0 or 1 positives in each row of counts, whose tests may have an unusual name."""
    plural = "positives" in words_of(positives.name)
    for column in _spare(positives, asked):
        words = set(words_of(column.name)) - FILLERS
        named = bool(words) and words <= _DENOMINATORS and words != {"sample"}
        if (named or plural) and kind_of(column) == "numbers" and not is_binary(column):
            values = _values(column).dropna()
            likely = values.min() >= 1 if named else values.min() > 1 and may_count(column)
            if likely and (values % 1 == 0).all():
                raise _results_or_counts(positives, column.name)


def check_tests_are_meant(positives: Column, tests: Hashable) -> None:
    """Beside a person's result, a column with a usual name for tests may count tubes or visits."""
    if is_binary(positives) and not is_binary(get_column(positives.table, tests, "tests")):
        raise _results_or_counts(positives, tests)


def check_no_other_results(outcomes: Outcomes, asked: Asked) -> None:
    """An outcome may be death, with the test's result in a column such as `positive`."""
    if asked.counts:
        return
    for column in _spare(outcomes.column, asked):
        if role_of(column.name) != "positives" and words_of(column.name) not in _INFECTED:
            continue
        codes, texts = column.texts()
        kinds = np.array(results_of(texts), object)
        ours = np.isin(outcomes.codes, outcomes.roles.get("positives", []))
        differ = np.where(ours, (kinds == "negatives")[codes], (kinds == "positives")[codes])
        if is_binary(column) and differ.any():
            raise InputError(
                f"The results could be in {outcomes.column.name!r} or {column.name!r}, which differ in "
                f"{column.table.row(differ)}. Choose with --outcome (in Python, positives=)."
            )


def _values(column: Column) -> pd.Series:
    return pd.to_numeric(column.distinct()[1], errors="coerce")


def _spare(taken: Column, asked: Asked) -> list[Column]:
    table = taken.table
    used = [taken.name, *asked._replace(apart=split_names(table, asked.apart)).labels(table)]
    return [column for column in table.columns() if column.name not in used]


def _results_or_counts(positives: Column, tests: Hashable) -> InputError:
    return InputError(
        f"Column {positives.name!r} has nothing above 1, so it may hold results or counts. If {tests!r} "
        f"counts each row's tests, give --tests {quoted(tests)} (tests= in Python). If each row has one "
        f"result, give --outcome {quoted(positives.name)} (jaxtest.Input(data, outcome=...)) and no "
        "--positives."
    )
