"""Arguments that are each a number, a sequence or the name of a column, as rows of equal length."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxtest.arrays import Floats, Mask
from jaxtest.assumptions.laws import Beta
from jaxtest.assumptions.rates_and_bias import KEYWORDS, Stated
from jaxtest.errors import InputError, prefixed
from jaxtest.samples.methods.sample import Sample, Shapes
from jaxtest.tables.cells.columns import get_column, get_columns, has_column
from jaxtest.tables.cells.numbers import as_counts, as_numbers, as_reported
from jaxtest.tables.counts.results import ROLES, read_results, result_columns
from jaxtest.tables.files.read import read_table
from jaxtest.tables.input import Input, Source
from jaxtest.tables.shapes.reshape import reshape
from jaxtest.tables.shapes.shaped import Asked, Shaped, unmerged
from jaxtest.tables.shapes.subtotals import without_subtotals
from jaxtest.tables.shapes.where import selected
from jaxtest.tables.table import PADDING, Column, Table

Rates = ArrayLike | Beta | None

_OTHER_COUNTS = ("deaths", "survey_tests", "survey_positives")
_LEAST_SHAPE = 0.5  # below this, a Beta's tail reaches beyond the quadrature's nodes


class Rows:
    """A table that holds the sequences too. `arguments` has each argument as one value or a column's name."""

    def __init__(self, data: Source | None, **given: Any) -> None:
        self._shaped = None if data is None else _read_samples(read_table(data), given)
        table = None
        if self._shaped is not None:
            table = self._shaped.table
            given |= {role: name for role, name in self._shaped.given.items() if role in ROLES}
        sequences = {}
        for name, value in given.items():
            if isinstance(value, str) and table is None:
                raise InputError(
                    f"{name} is {value!r}, which is not a number, and there is no table with such a column."
                )
            if (shape := np.shape(np.asarray(value, object))) and (len(shape) > 1 or not shape[0]):
                raise InputError(f"{name} must be a number, or a flat sequence of one or more numbers.")
            if shape:
                sequences[name] = np.asarray(value)
        lengths = {
            name: len(value) for name, value in ({"data": table} | sequences).items() if value is not None
        }
        if len(set(lengths.values())) > 1:
            raise InputError(f"The lengths differ: {', '.join(f'{n} has {k}' for n, k in lengths.items())}.")
        self.size = max(lengths.values(), default=1)
        self.data = Table(pd.DataFrame(index=range(1, self.size + 1)), Input("")) if table is None else table
        self.table = dataclasses.replace(self.data, cells=self.data.cells.assign(**sequences))
        self.arguments = given | {name: name for name in sequences}
        self._read: dict[Any, Floats] = {}

    @functools.cached_property
    def stated(self) -> Stated:
        """The bias and the error rates among the arguments."""
        return Stated.of(**{name: value for name, value in self.arguments.items() if name in KEYWORDS})

    def numbers(self, name: str, read: Callable[[Column], Floats] = as_counts) -> Floats:
        """Finite numbers from 0 up."""
        values = np.sum([read(column) for column in self.columns(name)], axis=0)
        self.refuse(~(values >= 0), f"{name} is missing or negative")
        return values

    def proportions(self, name: str) -> Floats:
        values = self.numbers(name, as_numbers)
        self.refuse(values > 1, f"{name} is above 1", "Write 20% as 0.2.")
        return values

    def columns(self, name: str) -> list[Column]:
        """The columns to add up for this argument. A single number is repeated in every row."""
        value = self.arguments[name]
        if isinstance(value, str):
            return get_columns(self.table, value, name)
        if np.asarray(value).dtype.kind not in "fiu":
            raise InputError(f"{name} must be a number, a sequence or a column, not {type(value).__name__}.")
        return [Column(pd.Series(self.each(value), self.table.cells.index, name=name), self.table)]

    def results(self, strict: bool) -> tuple[Floats, Floats]:
        """Positives and tests, from the two that were given or have the usual names."""
        given = {role: self.columns(role) for role in ROLES if self.arguments.get(role) is not None}
        if len(given) < 2 and self.data.cells.empty:
            raise InputError("Give the positives and the tests, or a table that has them.")
        with self._shaped.explained() if self._shaped else contextlib.nullcontext():
            columns = result_columns(self.table, given)
        found = dict(zip(("positives", "tests"), read_results(columns, strict), strict=True))
        for role, values in found.items():
            if len(parts := columns.get(role, [])) != 1:
                self._read[role] = values
            elif parts[0].name in self.data.cells and not np.isnan(values).any() and _is_text(parts[0].cells):
                self._read[parts[0].name] = values
        return found["positives"], found["tests"]

    def each(self, values: ArrayLike) -> Floats:
        return np.broadcast_to(np.asarray(values, np.float64), self.size)

    def refuse(self, bad: Mask, fault: str, advice: str = "") -> None:
        if bad.any():
            where = f" in {self.table.row(bad)}" if self.size > 1 else ""
            raise InputError(f"{fault}{where}. {advice}".strip())

    def counts(self, prefix: str = "") -> tuple[Floats, Floats]:
        if prefix:
            positives, tests = self.numbers(f"{prefix}positives"), self.numbers(f"{prefix}tests")
        else:
            positives, tests = self.results(strict=True)
            self.refuse(~(positives >= 0), "positives is missing or negative")
            self.refuse(~(tests >= 0), "tests is missing or negative")
        self.refuse(positives > tests, f"The {prefix}positives exceed the {prefix}tests", "Are they swapped?")
        return positives, tests

    def sample(self, stated: Stated, prefix: str = "") -> Sample:
        """These error rates, with the counts whose names begin with `prefix`."""
        with prefixed(f"For the {prefix[:-1]}: " if prefix else ""):
            means = stated.read_rates(self.table)
        laws = checked_betas(stated)
        fpr, fnr = (
            Shapes(self.each(law.a), self.each(law.b)) if (law := laws.get(rate)) else self.each(mean)
            for rate, mean in zip(("fpr", "fnr"), means, strict=True)
        )
        return Sample(*self.counts(prefix), fpr, fnr)

    def beside(self, results: dict[str, Any]) -> pd.DataFrame:
        """The results, after the columns of the data.

        Counts come as they were read, unless that would lose a cell's text.
        """
        cells = self.data.cells
        given = (
            cells.reset_index(drop=True).apply(_unpadded)
            if cells.size
            else pd.DataFrame(index=range(self.size))
        )
        for name, values in self._read.items():
            given[name] = as_reported(values)
        return pd.concat([clear_of(given, results), pd.DataFrame(results)], axis=1)


def clear_of(given: pd.DataFrame, results: Iterable[str]) -> pd.DataFrame:
    """The user's columns, with `_given` added to any that has the name of a result."""
    for name in results:
        free = f"{name}_given"
        while free in given:
            free += "_given"
        given = given.rename(columns={name: free})
    return given


def checked_betas(stated: Stated) -> dict[str, Beta]:
    """The distributions of the uncertain error rates, by name."""
    betas = stated.uncertain_rates
    if any(min(beta.a, beta.b) < _LEAST_SHAPE for beta in betas.values()):
        raise InputError(f"The Beta of an error rate needs both its numbers to be {_LEAST_SHAPE} or more.")
    return betas


def _read_samples(table: Table, given: dict[str, Any]) -> Shaped:
    """A row for each sample. For a function that takes no positives, only `outcome` reshapes the table."""
    named = {
        name: get_column(table, value, name).name
        for name, value in given.items()
        if name not in ROLES and isinstance(value, str) and has_column(table, value)
    }
    table = unmerged(table, [label for name, label in named.items() if name in _OTHER_COUNTS])
    if "positives" not in given and table.stated.outcome is None:
        return Shaped(selected(table), {})
    counts = {role: given[role] for role in ROLES if given.get(role) is not None}
    shaped = reshape(table, Asked(counts, apart=list(named.values())))
    return shaped._replace(table=without_subtotals(shaped.table, shaped.given))


def _is_text(cells: pd.Series) -> bool:
    return pd.api.types.is_string_dtype(cells.dtype)


def _unpadded(cells: pd.Series) -> pd.Series:
    return cells.str.strip(PADDING) if isinstance(cells.dtype, pd.StringDtype) else cells
