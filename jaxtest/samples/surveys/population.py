"""A table of cells and the people in each, and the cell in which each row of data falls."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers
from jaxtest.errors import InputError, prefixed
from jaxtest.samples.surveys.records import count_role
from jaxtest.tables.cells.columns import get_column, has_column, words_of
from jaxtest.tables.cells.numbers import as_counts, as_numbers
from jaxtest.tables.files.read import read_table
from jaxtest.tables.input import Source
from jaxtest.tables.shapes.keys import kind_of, numbered, repeated
from jaxtest.tables.shapes.shaped import listed
from jaxtest.tables.shapes.subtotals import warn_of_totals
from jaxtest.tables.shapes.where import selected
from jaxtest.tables.table import Column, Table

_PEOPLE = {"population", "pop", "inhabitants", "residents"}
_COUNTS = {"people", "persons", "n", "count", "freq", "total"}
_NOT_PEOPLE = {"density", "growth", "change", "rate", "km", "km2", "sqkm"}
_SHARES = {"share", "proportion", "percent", "fraction", "weight"}


class Population(NamedTuple):
    table: Table
    people: Floats
    """In each row. Shares serve as well."""
    keys: list[Column]
    """The columns that may name cells."""

    def shared_with(self, data: Table) -> list[Hashable]:
        """The names of the keys that the data have too."""
        if names := [key.name for key in self.keys if has_column(data, key.name)]:
            return names
        raise InputError(
            "The population table and the data share no column that names the cells. The population table "
            f"has {listed(list(self.table.cells.columns))}. Give the columns the same names in both."
        )


def read_population_table(source: Source) -> Population:
    with prefixed("In the population table: "):
        table = selected(read_table(source))
        if (column := _people_column(table)) is None:
            raise InputError(
                "Found no column of people. Name it population. The table has "
                f"{listed(list(table.cells.columns))}."
            )
        keys = [key for key in table.columns() if key.name != column.name and not _is_count(key)]
        warn_of_totals(keys)
        twice = repeated(numbered([key.texts()[0] for key in keys], len(table)))
        if keys and twice.any():
            raise InputError(f"The cell of {table.row(twice)} has an earlier row too. Keep one, or add them.")
        return Population(table, read_people(column), keys)


def _is_count(column: Column) -> bool:
    return bool(count_role(column.name)) and kind_of(column) == "numbers"


def _people_column(table: Table) -> Column | None:
    """The column of numbers that is named like a population, or else like a count, or else like a share."""
    for words in (_PEOPLE, _COUNTS, _SHARES):
        found = [c for c in table.columns() if words & set(words_of(c.name)) and kind_of(c) == "numbers"]
        found = [column for column in found if not _NOT_PEOPLE & set(words_of(column.name))]
        found = [column for column in found if set(words_of(column.name)) <= words] or found
        if len(found) > 1:
            raise InputError(
                f"The population could be in {listed([c.name for c in found])}. Rename the right column "
                "to population."
            )
        if found:
            return found[0]
    return None


def read_people(column: Column) -> Floats:
    people = as_numbers(column) if _SHARES & set(words_of(column.name)) else as_counts(column)
    if (bad := ~(people >= 0)).any():
        column.refuse(bad, "is blank or negative, but each cell needs its population.")
    if not people.any():
        raise InputError(f"Column {column.name!r} has nobody in any cell.")
    return people


def shared_codes(one: Column, other: Column) -> tuple[Integers, Integers]:
    """A code for each row of each, equal where the names differ at most in case, spaces or kind of dash."""
    (codes, texts), (other_codes, other_texts) = one.texts(), other.texts()
    plain = [
        re.sub("[\u2010-\u2015\u2212]", "-", "".join(t.casefold().split())) for t in (*texts, *other_texts)
    ]
    ranks = pd.factorize(np.array(plain, object))[0]
    return ranks[: len(texts)][codes], ranks[len(texts) :][other_codes]


def match_cells(population: Population, data: Table, names: Sequence[Hashable]) -> tuple[Integers, Floats]:
    """The cell of each row of data, and the people in each cell. Cells are told apart by these columns."""
    parts, size = [], len(population.table)
    for name in names:
        theirs, ours = get_column(population.table, name, "cells"), get_column(data, name, "cells")
        known, given = shared_codes(theirs, ours)
        if (stray := np.bincount(known, minlength=given.max() + 1) == 0).any():
            ours.refuse(
                stray[given], f"is not in the population table, which has {listed(list(theirs.texts()[1]))}."
            )
        parts.append(np.concatenate([known, given]))
    cells = numbered(parts, size + len(data))
    people = np.bincount(cells[:size], population.people, minlength=cells.max() + 1)
    if (nobody := (people == 0)[cells[size:]]).any():
        raise InputError(
            f"The population table has nobody with the {' and '.join(map(str, names))} of {data.row(nobody)} "
            f"({nobody.sum():,} such rows). Add that cell, or leave those rows out."
        )
    return cells[size:], people.astype(np.float64)
