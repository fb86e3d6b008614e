"""From a formula and a table to the design matrix, and from its columns back to named coefficients."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from jaxtest.arrays import Floats, Integers, Values
from jaxtest.errors import InputError, note
from jaxtest.samples.regression.formula import Formula, Term
from jaxtest.samples.regression.variables import Factor, Numeric, Variable, holds_numbers, missing
from jaxtest.samples.surveys.records import Records
from jaxtest.tables.cells.columns import get_column
from jaxtest.tables.shapes.keys import first_rows, numbered
from jaxtest.tables.shapes.shaped import listed
from jaxtest.tables.table import Column, Table

_MOST_COEFFICIENTS, _MOST_INTERCEPTS = 190, 20_000

Entries = tuple[Integers, Floats]
"""A term has one entry in each row of the matrix: its column within the term, and its value."""
ColumnFinder = Callable[[str], Column]
_Key = tuple[tuple[str, str | None], ...]  # of a coefficient: each variable's name, with any level


def column_finder(table: Table) -> ColumnFinder:
    """Finds a formula's column by its name, once, so that its cells are parsed once."""
    return functools.cache(lambda name: get_column(table, name, "the formula"))


class Grouping(NamedTuple):
    """A random term."""

    factors: list[Factor]
    groups: list[Integers]
    """For each factor, its level in each group that was sampled."""

    @classmethod
    def of(cls, columns: list[Column]) -> "Grouping":
        factors = [Factor.of(column) for column in columns]
        codes = [factor.read(column) for factor, column in zip(factors, columns, strict=True)]
        firsts = first_rows(numbered(codes, len(codes[0])))
        return cls(factors, [each[firsts] for each in codes])

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)

    @property
    def size(self) -> int:
        return len(self.groups[0])

    def read(self, column: ColumnFinder) -> Integers:
        """Each row's group. Those that were not sampled are numbered after the others."""
        pairs = zip(self.groups, self.factors, strict=True)
        codes = [np.append(known, factor.read(column(factor.name))) for known, factor in pairs]
        group = numbered(codes, len(codes[0]))
        order = np.append(group[: self.size], np.setdiff1d(np.arange(group.max() + 1), group[: self.size]))
        return np.argsort(order)[group[self.size :]]


class Design(NamedTuple):
    """Numbers are centred and scaled, and a factor has a column for each level but its reference."""

    terms: list[Term]
    variables: dict[str, Variable]
    groupings: list[Grouping]

    @property
    def widths(self) -> list[int]:
        return [math.prod(len(self._choices(name)) for name in term) for term in self.terms]

    def entries(self, column: ColumnFinder, rows: int) -> list[Entries]:
        """The entries of the fixed terms."""
        read = {name: _read(variable, column(name)) for name, variable in self.variables.items()}
        found = []
        for term in self.terms:
            place, value = np.zeros(rows, np.int64), np.ones(rows)
            for name in term:
                place, value = place * len(self._choices(name)) + read[name][0], value * read[name][1]
            found.append((place, value))
        return found

    def precision(self, sd: float) -> Floats:
        """The prior's precision. Any two levels of a factor differ by `sd`, whichever is the reference."""

        def of_one(name: str) -> Values:
            size = len(self._choices(name))
            return 2 * (np.eye(size) - 1 / (size + 1))

        blocks = (functools.reduce(np.kron, map(of_one, term)) for term in self.terms[1:])
        return linalg.block_diag(np.empty((0, 0)), *blocks) / sd**2

    def labels(self) -> list[str]:
        named = (
            (name if level is None else f"{name}[{level}]" for name, level in key) for key in self._keys()
        )
        return [":".join(parts) or "intercept" for parts in named]

    def references(self) -> list[str]:
        """For each coefficient, the levels with which it compares."""
        firsts = {name: v.levels.cells[0] for name, v in self.variables.items() if isinstance(v, Factor)}
        return [":".join(firsts[name] for name, _ in key if name in firsts) for key in self._keys()]

    def to_own_units(self) -> Floats:
        """The matrix that takes the coefficients to those of the numbers as they are in the table."""
        keys = [frozenset(key) for key in self._keys()]
        matrix = np.eye(len(keys))
        for name, variable in self.variables.items():
            if isinstance(variable, Numeric):
                for at, key in enumerate(keys):
                    if (name, None) in key:
                        matrix[at] /= variable.scale
                        matrix[keys.index(key - {(name, None)})] -= variable.centre * matrix[at]
        return matrix

    def _choices(self, name: str) -> list[str | None]:
        variable = self.variables[name]
        return variable.levels.cells.tolist()[1:] if isinstance(variable, Factor) else [None]

    def _keys(self) -> list[_Key]:
        products = ((term, itertools.product(*map(self._choices, term))) for term in self.terms)
        return [tuple(zip(term, levels, strict=True)) for term, product in products for levels in product]


def _read(variable: Variable, column: Column) -> Entries:
    if isinstance(variable, Numeric):
        return np.zeros(len(column.cells), np.int64), variable.read(column)
    codes = variable.read(column)
    if (unknown := codes >= variable.size).any():
        column.refuse(
            unknown,
            f"is not in the data, which have {listed(list(variable.levels.cells), 12)}. Write it as they do. "
            f"To predict levels that were not sampled, put (1|{variable.name}) in the formula.",
        )
    return np.maximum(codes - 1, 0), (codes > 0).astype(np.float64)


def as_matrix(entries: list[Entries], widths: list[int], rows: Values) -> sparse.csr_array:
    """These rows of the terms, side by side."""
    places, values = (np.column_stack([part[rows] for part in parts]) for parts in zip(*entries, strict=True))
    places += np.cumsum(widths) - widths
    starts = np.arange(len(places) + 1) * len(widths)
    matrix = sparse.csr_array((values.ravel(), places.ravel(), starts), shape=(len(places), sum(widths)))
    matrix.eliminate_zeros()
    return matrix


def read_design(formula: Formula, records: Records) -> tuple[Design, Records, ColumnFinder]:
    """The design, the rows that have every variable, and a finder of their columns."""
    column, fixed = column_finder(records.table), [term[0] for term in formula.fixed if len(term) == 1]
    numeric = [name for name in fixed if name not in formula.references and holds_numbers(column(name))]
    for name in formula.names:
        if (absent := missing(column(name), name in numeric)).any():
            records = records.without(absent, f"with no {name}")
            column = column_finder(records.table)
    variables: dict[str, Variable] = {}
    for name in fixed:
        if name in numeric:
            variables[name] = Numeric.of(column(name), records.tests)
            note(f"Taking {name!r} as a number. If it has categories, write C({name}).")
        else:
            variables[name] = Factor.of(column(name), formula.references.get(name))
    design = Design(formula.fixed, variables, [Grouping.of(list(map(column, t))) for t in formula.random])
    if sum(design.widths) > _MOST_COEFFICIENTS:
        widest = ":".join(design.terms[np.argmax(np.array(design.widths, float))])
        raise InputError(
            f"The formula has {sum(design.widths):,} coefficients, and the limit is {_MOST_COEFFICIENTS}. "
            f"Most are of {widest}: merge its levels, or write (1|{widest})."
        )
    if (count := sum(grouping.size for grouping in design.groupings)) > _MOST_INTERCEPTS:
        raise InputError(
            f"There are {count:,} groups, and the limit is {_MOST_INTERCEPTS:,}. Use larger ones."
        )
    return design, records, column
