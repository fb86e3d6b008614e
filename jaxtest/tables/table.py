"""A table as it was read, and one column of it."""

import re
import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.errors import InputError
from jaxtest.tables.input import Input

PADDING = " \t\r\n\v\f\u00a0\u2007\u2009\u200b\u202f\u3000\ufeff"
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')  # how exports stop a spreadsheet from eating the 0 of 01


@dataclass(frozen=True, eq=False)
class Table:
    cells: pd.DataFrame
    """Indexed by row number: a file's as a spreadsheet shows it, and a frame's from 1.

    After reshaping, a row has the number of the first that it came from, so numbers may repeat.
    """
    stated: Input
    """The user's instructions for reading it."""
    separator: str | None = None
    private: bool = False
    """Whether cells may name people, so that no message may quote one."""
    laid_out: bool = False
    """Whether it is text or a sheet, which may have rows that are not data."""
    stacked: Mapping[Any, tuple[str, ...]] = field(default_factory=dict)
    """The parts of each name that was written in several rows."""
    merged: Mapping[Any, Sequence[int]] = field(default_factory=dict)
    """For each column, the rows whose number was merged with the cell above."""

    def __len__(self) -> int:
        return len(self.cells)

    def column(self, at: int) -> "Column":
        return Column(self.cells.iloc[:, at], self)

    def columns(self) -> list["Column"]:
        return [self.column(at) for at in range(self.cells.shape[1])]

    def row(self, which: Mask) -> str:
        """The first of these rows, for a message."""
        return f"row {self.cells.index[int(np.argmax(which))]}"


@dataclass(eq=False)
class Column:
    cells: pd.Series
    table: Table
    guessed: Mask | None = None
    """Once it is read as numbers: the rows where the cells left it open what a point or comma means."""
    _distinct: tuple[Integers, pd.Series] | None = field(default=None, repr=False)
    _digits: Floats | None = field(default=None, repr=False)
    _texts: tuple[Integers, pd.Index] | None = field(default=None, repr=False)

    @property
    def name(self) -> Hashable:
        return self.cells.name

    def pick(self, rows: Integers | Mask | slice) -> "Column":
        """Some of its cells, which still look to the whole table for the decimal mark."""
        return Column(self.cells.iloc[rows], self.table)

    def distinct(self) -> tuple[Integers, pd.Series]:
        """Each row's place among the distinct cells, and those cells. Parsing only these saves time."""
        if self._distinct is None:
            codes, values = pd.factorize(self.cells, use_na_sentinel=False)
            self._distinct = codes, pd.Series(values, name=self.name)
        return self._distinct

    def plain_numbers(self) -> Floats | None:
        """The cells as floats, if they are numbers already or nothing but digits."""
        if pd.api.types.is_numeric_dtype(self.cells):
            return self.cells.to_numpy(np.float64, na_value=np.nan)
        if self._digits is None and self._distinct is None and isinstance(self.cells.dtype, pd.StringDtype):
            text = pa.array(self.cells)
            if pyarrow.compute.all(pyarrow.compute.ascii_is_decimal(text), skip_nulls=False).as_py():
                self._digits = np.asarray(text.cast(pa.float64()))
        return self._digits

    def names(self) -> tuple[Integers, pd.Series]:
        """As `distinct`, but in order, and with text that differs only in padding or encoding as one."""
        codes, values = self.distinct()
        if pd.api.types.is_string_dtype(values.dtype):
            values = values.map(lambda value: _trimmed(value) if isinstance(value, str) else value)
        ranks, names = pd.factorize(values, sort=True, use_na_sentinel=False)
        return ranks[codes], pd.Series(names, name=self.name)

    def texts(self) -> tuple[Integers, pd.Index]:
        """As `names`, but with a cell of any type as it would be typed."""
        if self._texts is None:
            codes, values = self.distinct()
            typed = pd.Index([as_text(value) for value in values], dtype="str")
            ranks, texts = pd.factorize(typed, sort=True)
            self._texts = ranks[codes], texts
        return self._texts

    def refuse(self, bad: Mask, reason: str) -> NoReturn:
        """Stop at the first bad cell."""
        count, value = np.sum(bad), as_text(self.cells.iloc[int(np.argmax(bad))])
        others = f" ({count - 1:,} more like it)" if count > 1 else ""
        shown = "the cell" if self.table.private else repr(value[:60])
        raise InputError(f"Column {self.name!r}, {self.table.row(bad)}{others}: {shown} {reason}")


def _trimmed(text: str) -> str:
    text = unicodedata.normalize("NFC", text.strip(PADDING)).replace("\u00a0", " ")
    return kept[1] if text[:1] == "=" and (kept := _KEPT_AS_TEXT.fullmatch(text)) else text


def as_text(value: object) -> str:
    """A cell of any type as it would be typed, or nothing for a blank."""
    if isinstance(value, str):
        return _trimmed(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return "" if pd.isna(value) is True else str(value)


def how_many(count: Any, noun: str) -> str:
    """For a message: 1 row, or 1,200 rows."""
    return f"{count:,.0f} {noun}{'s' * int(count != 1)}"
