"""The columns that a formula names, as numbers or as levels, read alike in the data and in a population."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.errors import InputError, hushed, warn
from jaxtest.samples.surveys.population import shared_codes
from jaxtest.tables.cells.codes import stated_codes
from jaxtest.tables.cells.numbers import as_numbers
from jaxtest.tables.shapes.keys import first_rows
from jaxtest.tables.shapes.long.outcomes import held
from jaxtest.tables.table import Column

_NUMBER = re.compile(r"[-+\u2212]?(?!0\d)[\d.,]*\d(?:[eE][-+]?\d+)?%?")  # 01 is a code
_LARGEST = 1e100


class Numeric(NamedTuple):
    name: str
    centre: float
    scale: float
    """The sd, or the difference between the values if there are only two."""

    @classmethod
    def of(cls, column: Column, tests: Floats) -> "Numeric":
        with hushed():
            values = _finite(column)
        if not (span := np.ptp(values)):
            raise _constant(column)
        centre = np.average(values, weights=tests)
        sd = np.sqrt(np.average((values - centre) ** 2, weights=tests))
        return cls(str(column.name), centre, span if len(pd.unique(values)) == 2 else sd)

    def read(self, column: Column) -> Floats:
        with hushed():
            return (_finite(column) - self.centre) / self.scale


class Factor(NamedTuple):
    name: str
    levels: Column
    """Their names, with the reference first."""

    @classmethod
    def of(cls, column: Column, reference: str | None = None) -> "Factor":
        codes, texts = column.texts()
        firsts = first_rows(shared_codes(column, column)[0])
        if len(firsts) < len(texts):
            warn(f"Column {column.name!r} has values that differ only in case or spacing. They count as one.")
        if len(firsts) < 2:
            raise _constant(column)
        names = texts.to_numpy()[codes[firsts]]
        if isinstance(column.cells.dtype, pd.CategoricalDtype):
            order = list(np.argsort(column.cells.cat.codes.to_numpy()[firsts]))
        elif not np.isnan(values := pd.to_numeric(names, errors="coerce")).any():
            order = list(np.argsort(values, kind="stable"))
        else:
            order = sorted(range(len(names)), key=lambda at: _natural(names[at]))
        factor = cls(str(column.name), _like(column, list(names[order])))
        return factor if reference is None else factor._led_by(reference, column)

    def _led_by(self, reference: str, column: Column) -> "Factor":
        names = list(self.levels.cells)
        if (at := self.read(_like(column, [reference]))[0]) >= len(names):
            raise InputError(f"Column {self.name!r} has no {reference!r} to be its reference.{held(column)}")
        return self._replace(levels=_like(column, [names.pop(at), *names]))

    @property
    def size(self) -> int:
        return len(self.levels.cells)

    def read(self, column: Column) -> Integers:
        """The place of each row's level. Levels that the data lack are numbered after the others."""
        known, given = shared_codes(self.levels, column)
        return np.append(np.argsort(known), np.arange(self.size, given.max() + 1))[given]


Variable = Numeric | Factor


def holds_numbers(column: Column) -> bool:
    dtype = column.cells.dtype
    if isinstance(dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(dtype):
        return False
    if pd.api.types.is_numeric_dtype(dtype):
        return True
    codes, texts = column.texts()
    numbers = np.array([bool(_NUMBER.fullmatch(text)) for text in texts])
    coded = texts.str.fullmatch(r"0\d+").any()
    return not coded and 2 * numbers[codes].sum() > (texts != "")[codes].sum()


def missing(column: Column, numeric: bool) -> Mask:
    """Among levels, a word such as Unknown or NA is a level, unless it was named as a code for missing."""
    if numeric:
        return np.isnan(_numbers(column))
    codes, texts = column.texts()
    return texts.str.lower().isin(["", *stated_codes(column.table.stated)[0]])[codes]


def _numbers(column: Column) -> Floats:
    try:
        return as_numbers(column)
    except InputError as error:
        raise InputError(f"{error} If it has categories, write C({column.name}) in the formula.") from None


def _finite(column: Column) -> Floats:
    values = _numbers(column)
    if (bad := ~(np.abs(values) < _LARGEST)).any():
        column.refuse(bad, "is blank or too large, but the formula needs a number.")
    return values


def _constant(column: Column) -> InputError:
    return InputError(f"Column {column.name!r} has one value in every row. Leave it out of the formula.")


def _like(column: Column, names: list[str]) -> Column:
    return Column(pd.Series(names, name=column.name, dtype="str"), column.table)


def _natural(name: str) -> list[str | int]:
    """A key by which <5, 5-9 and 10-14 are in order."""
    parts = re.split(r"([0-9]{1,18})", name.casefold().lstrip("<>=\u2264\u2265 "))
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]
