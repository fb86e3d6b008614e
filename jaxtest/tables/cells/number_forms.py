"""The ways to write a number, and which of the point and the comma marks a column's decimals."""

import decimal
import numbers
import re
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Mask
from jaxtest.errors import note, warn
from jaxtest.tables.cells.missing import read_marks
from jaxtest.tables.input import settle
from jaxtest.tables.table import PADDING, Column, as_text

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
PLAIN_SIGNS = _FULL_WIDTH | {0x2212: ord("-"), 0x2019: ord("'")} | dict.fromkeys(map(ord, PADDING), ord(" "))
OTHER = {"point": "comma", "comma": "point"}
_MARK = {"point": ".", "comma": ","}
_WITNESS_ROWS = 10_000
_NAME_THE_MARK = settle("decimal", "point", "comma")


def _pattern(style: str) -> str:
    point, between = re.escape(_MARK[style]), _MARK[OTHER[style]]
    groups = "|".join(rf"(?:[{mark}][0-9]{{3}})+" for mark in (between, " ", "'"))
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if style == "point" else ""
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:{groups}){lakhs}"
    return rf"[+-]?(?:(?:{whole})(?:{point}[0-9]*)?|(?:[0-9]*{point})?[0-9]+(?:[eE][+-]?[0-9]+)?)"


class Cells(NamedTuple):
    """A column's distinct cells."""

    typed: Floats
    """Those that are numbers already, and NaN for the others."""
    text: pd.Series
    percent: Mask
    fits: dict[str, Mask]
    """Which are numbers if the decimal mark is a point, and which if it is a comma."""

    def proves(self, style: str) -> Mask:
        return self.fits[style] & ~self.fits[OTHER[style]]

    @property
    def unclear(self) -> Mask:
        return self.fits["point"] & self.fits["comma"] & self.text.str.contains("[.,]").to_numpy()

    @property
    def words(self) -> pd.Series:
        """The text that is no number in either style."""
        return self.text[~self.fits["point"] & ~self.fits["comma"]]

    def without(self, blanked: Mask) -> "Cells":
        fits = {style: fit & ~blanked for style, fit in self.fits.items()}
        return Cells(self.typed, self.text.mask(blanked, ""), self.percent & ~blanked, fits)

    def numbers(self, style: str) -> Floats:
        """As written, so 5% is 5."""
        found, good = self.typed.copy(), self.fits[style]
        digits = self.text[good].str.replace(f"[{_MARK[OTHER[style]]} '+]", "", regex=True)
        found[good] = digits.str.replace(",", ".").astype("float64[pyarrow]").to_numpy(np.float64)
        return found


def classify(values: pd.Series) -> Cells:
    typed = np.full(len(values), np.nan)
    if not isinstance(values.dtype, pd.StringDtype):
        is_number = np.array([isinstance(value, numbers.Real | decimal.Decimal) for value in values], bool)
        typed[is_number] = values[is_number].astype(object).astype(float)
        values = pd.Series(["" if done else as_text(x) for x, done in zip(values, is_number, strict=True)])
    text = values.astype("str").fillna("").str.strip(PADDING)
    if (unusual := text.str.contains(r"[^ -~]|^=")).any():
        text[unusual] = text[unusual].map(as_text).str.translate(PLAIN_SIGNS)
    percent = text.str.endswith("%").to_numpy()
    text = text.str.removesuffix("%").str.rstrip()
    fits = {style: text.str.fullmatch(_pattern(style)).to_numpy() for style in _MARK}
    return Cells(typed, text, percent, fits)


def refuse_unclear_marks(column: Column, unclear: Mask) -> NoReturn:
    column.refuse(unclear, f"may hold thousands or decimals. {_NAME_THE_MARK}")


def decimal_mark(column: Column, cells: Cells, whole: bool, quietly: bool) -> str:
    """Decided by the column's own cells, then by the other columns, then by convention, or else refused."""
    codes = column.distinct()[0]
    proven = [style for style in _MARK if cells.proves(style).any()]
    if len(proven) == 2:
        rarer = min((cells.proves(style)[codes] for style in proven), key=np.sum)
        column.refuse(rarer, "does not use the point and the comma as other cells do.")
    if not (unclear := cells.unclear).any():
        return proven[0] if proven else "point"

    # Some cells are like 4,880 or 47.028.
    marked, plain = cells.text[unclear], cells.text[cells.text.str.fullmatch("-?[0-9]+")]
    if_thousands = "point" if "," in marked.iloc[0] else "comma"
    odd_one_out = whole and 20 * cells.proves(OTHER[if_thousands]).sum() < len(marked)
    if proven == [if_thousands] or (proven and not odd_one_out):
        return proven[0]
    style, customary = None, False
    if not proven and marked.str.contains(",").nunique() == 1:
        could_group = whole and not (plain.str.lstrip("-").str.len() > 4).any()
        # A program that writes 512 without decimals would not write the last zero of 4.880 either.
        grouped = could_group and len(plain) and marked.str.endswith("0").any()
        style = if_thousands if grouped else _shown_by_others(column)
        customary = not style and could_group and (if_thousands == "comma") == (column.table.separator == ";")
    if not (style or customary):
        refuse_unclear_marks(column, unclear[codes])
    style, column.guessed = style or if_thousands, unclear[codes]
    meaning = "thousands" if style == if_thousands else "a fraction"
    told = f"In column {column.name!r}, {marked.iloc[0]} is read as {meaning}."
    if customary and style == "comma" and not quietly:  # semicolons also occur with decimal points
        warn(f"{told} {_NAME_THE_MARK}")
    elif not quietly:
        note(told)
    return style


def _shown_by_others(column: Column) -> str | None:
    """The decimal mark, if the table's columns of numbers all show the same one."""
    shown = set()
    for _, other in column.table.cells.iloc[:: len(column.table) // _WITNESS_ROWS + 1].items():
        if pd.api.types.is_string_dtype(other.dtype):
            cells = classify(other.drop_duplicates().reset_index(drop=True))
            proven = [style for style in _MARK if cells.proves(style).any()]
            if len(proven) == 1 and len(read_marks(cells.words)) == len(cells.words):
                shown.add(proven[0])
    return shown.pop() if len(shown) == 1 else None
