"""Finding the column of a long table or line list that names outcomes, and what each of them means."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxtest.arrays import Integers, Mask
from jaxtest.errors import InputError, warn
from jaxtest.tables.cells.columns import (
    as_list,
    get_column,
    is_named_running,
    role_of,
    words_of,
)
from jaxtest.tables.cells.words import (
    NO,
    PATHOGENS,
    TOTALS,
    YES,
    is_counting,
    measure_in,
    measure_of,
    result_of,
    results_of,
)
from jaxtest.tables.counts.results import ROLES
from jaxtest.tables.shapes.keys import kind_of, some_texts
from jaxtest.tables.shapes.shaped import Asked, listed
from jaxtest.tables.table import Column, Table, as_text

_MOST_OUTCOMES = 1_000
_LONGEST_NAME = 80


class Outcomes(NamedTuple):
    column: Column
    codes: Integers
    values: list[str]
    rows: Integers
    """How many the file has of each value."""
    roles: dict[str, list[int]]
    """The values that add up to each count."""
    void: Mask
    """The values that are known to be no result."""
    derived: Sequence[int] = ()
    """Totals and rates beside the positives and the negatives. A total may hold results that are neither."""

    @property
    def are_results(self) -> bool:
        """Whether each test has one of them, as opposed to indicators such as tests and positives."""
        if "tests" in self.roles:
            return set(self.roles["tests"]) >= set(self.roles.get("positives", [-1]))
        return "positivity" not in self.roles


def read_outcomes(column: Column, asked: Asked) -> Outcomes:
    """Values count as the user names them, or else as their words say."""
    if len(column.distinct()[1]) > _MOST_OUTCOMES:
        raise InputError(f"Column {column.name!r} has over {_MOST_OUTCOMES:,} values, too many for outcomes.")
    codes, texts = column.texts()
    values, kinds = list(texts), results_of(texts)
    roles = {role: _named(column, values, names, role) for role, names in asked.counts.items()}
    free = [at for at in range(len(values)) if not any(at in places for places in roles.values())]
    for role in ROLES:
        worded = [at for at in free if kinds[at] == role]
        called = [at for at in free if not kinds[at] and _indicated(values[at]) == role]
        called = [at for at in called if is_named_running(values[at]) == asked.running] or called
        spelt = {tuple(words_of(values[at])) for at in called}
        if role not in roles and len(asked.counts) < 2 and (worded or len(spelt) == 1):
            roles[role] = worded or called
    if both := set(roles.get("positives", [])) & set(roles.get("negatives", [])):
        raise InputError(f"{values[both.pop()]!r} is given for both the positives and the negatives.")
    derived = []
    if {"positives", "negatives"} <= set(roles) and not {"tests", "positivity"} & set(asked.counts):
        derived = [at for at in free if _indicated(values[at]) in ("tests", "positivity")]
        roles = {role: roles[role] for role in ("positives", "negatives")}
    return Outcomes(
        column,
        codes,
        values,
        np.bincount(codes),
        roles,
        np.array([kind == "void" for kind in kinds]),
        derived,
    )


def _indicated(value: str) -> str | None:
    return measure_of(value) or ("tests" if value.casefold() in TOTALS else None)


def _named(column: Column, values: list[str], names: object, role: str) -> list[int]:
    def places(name: str) -> list[int]:
        """A role's own name also serves, as messages about the summed table use it."""
        same = [at for at, value in enumerate(values) if value.casefold() == name.strip().casefold()]
        meanings = zip(results_of(values), map(_indicated, values), strict=True)
        return same or [at for at, meant in enumerate(meanings) if name in ROLES and name in meant]

    found = []
    for name in map(as_text, as_list(names)):
        for part in [name] if places(name) else re.split("[+,]", name):
            if not places(part):
                raise InputError(
                    f"No row has {part!r} in column {column.name!r} (given for {role}).{held(column)}"
                )
            found += places(part)
    return sorted(set(found))


def held(column: Column) -> str:
    """A sentence with a column's values, unless they are so many or so rare that they could name people."""
    codes, texts = column.texts()
    common = texts[np.bincount(codes) > 1]
    return (
        f" It has {listed(list(common), 12)}."
        if 0 < len(common) <= 60 and len(texts) < len(codes) / 1.5
        else ""
    )


def find_outcomes(table: Table, asked: Asked) -> Outcomes | None:
    """The stated column, or else the only one with words for two counts."""
    if table.stated.outcome is not None:
        return read_outcomes(get_column(table, table.stated.outcome, "outcome"), asked)
    found = outcome_candidates(table, asked)
    if len(found) != 1 and table.stated.count is not None:
        raise InputError(
            "--count goes with --outcome, which names the column that says what each row counts."
        )
    if len(found) != 1:
        return None
    if rivals := [c.name for c in table.columns() if c.name != found[0].column.name and _may_be_results(c)]:
        warn(
            f"The results are taken from {found[0].column.name!r}, but {listed(rivals)} may hold results "
            "too. Choose with --outcome."
        )
    return found[0]


def _may_be_results(column: Column) -> bool:
    """Whether it has a few words, under the name of a pathogen or of a result."""
    named = PATHOGENS.intersection(words_of(column.name)) or role_of(column.name) == "result"
    return bool(named) and kind_of(column) == "names" and 1 < len(some_texts(column)) <= 8


def _marks_positives(column: Column) -> bool:
    """Whether it is called Positive and says yes or no, in a table that counts nothing else."""
    if result_of(as_text(column.name)) != "positives" or str(column.name).lower().endswith("s"):
        return False
    others = [other for other in column.table.columns() if other.name != column.name]
    if any((measure_in(c.name) or is_counting(c.name)) and kind_of(c) == "numbers" for c in others):
        return False
    return {text.lower() for text in column.texts()[1]} <= {"", *YES, *NO}


def outcome_candidates(table: Table, asked: Asked) -> list[Outcomes]:
    named = {as_text(name).casefold() for names in asked.counts.values() for name in as_list(names)}
    found = []
    for column in table.columns():
        is_result = role_of(column.name) == "result" or _marks_positives(column)
        if not is_result and kind_of(column) != "names":
            continue
        texts = [text for text in some_texts(column, 1_000) if is_result or text.casefold() not in YES | NO]
        telling = [result_of(text) in ("positives", "negatives") or measure_in(text) for text in texts]
        if len(texts) > 100 or not (any(telling) or named.intersection(map(str.casefold, texts))):
            continue
        try:
            outcomes = read_outcomes(column, asked)
        except InputError:
            continue
        measures = {measure_in(value) for value in outcomes.values if len(value) <= _LONGEST_NAME} - {None}
        if not outcomes.roles and outcomes.rows[outcomes.void].sum() > len(table) / 5:  # a column of remarks
            continue
        if len(outcomes.roles) > 1 or len(measures) > 1 or (is_result and "negatives" in outcomes.roles):
            found.append(outcomes)
    return found
