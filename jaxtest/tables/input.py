"""A source of data, with the user's instructions for reading it."""

import codecs
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Protocol, Union

from jaxtest.errors import InputError, check_choice

if TYPE_CHECKING:
    import pandas as pd

DATE_FORMS = (
    "day-first",
    "month-first",
    "year-first",
    "iso-weeks",
    "mmwr-weeks",
    "months",
    "serials",
    "day-numbers",
)
_CHOICES = {"decimal": ("point", "comma"), "date_form": DATE_FORMS, "rates": ("proportion", "percent")}
_SPELT = {"tab": "\t", "\\t": "\t", "space": " "}


class ArrowFrame(Protocol):
    """A Polars frame, an Arrow table, or the like."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


Data = Union["pd.DataFrame", ArrowFrame, str, os.PathLike[str]]


@dataclass(frozen=True, eq=False)
class Input:
    """A file or a data frame, together with instructions for reading it.

    Every function that takes a path also takes an `Input`. jaxtest works out most of these options from the
    data, so you usually need one only when an error or a warning asks for it. The commands have the same
    options: `date_form` is `--date-form`. Nothing is read until you pass the `Input` to a function.

    Args:
        source: A path, `"-"` for standard input, or a pandas or Polars data frame.
        sheet: The sheet of a workbook to read, by name or by number from 1.
        encoding: The encoding of a text file that is not Unicode, such as `"cp1250"`.
        separator: What separates the cells of a text file: one character, `"tab"` or `"space"`.
        header_row: The row that holds the column names, counted from 1.
        footer_rows: How many rows at the end are notes or totals, not counting blank rows. With 0, every row
            is kept, including those that look like totals or subtotals.
        decimal: The decimal mark, `"point"` or `"comma"`. The other of the two then separates thousands.
        date_form: How to read dates that could be read in several ways: `"day-first"`, `"month-first"`,
            `"year-first"`, `"iso-weeks"`, `"mmwr-weeks"`, `"months"`, `"serials"` (a spreadsheet's day
            numbers) or `"day-numbers"` (days from a start of your own).
        rates: Whether a test positivity without a percent sign is a `"proportion"` or in `"percent"`.
        missing: A number or a text that stands for a missing count or rate, such as -99, or a list of them.
        outcome: The column that says what each row of a long table counts, or that holds the results in a
            line list. The `tests`, `positives` and `negatives` arguments of the function that you call then
            name values in this column.
        count: The column that holds the counts of a long table. If you give `outcome` without `count`,
            each row is one test, unless a column is plainly named as the counts.
        positives_file: A second table that holds the positives, when `source` holds only the tests. It may
            be a path, a data frame, or an `Input` with options of its own.
        positives_sheet: The sheet that holds the positives, in `positives_file` or else in `source`.
        where: The rows to keep, as `{"sex": "f", "region": ["North", "East"]}`, as `"sex=f"`, or as a list of
            such texts. A row is kept if each of the columns has one of the values given for it.

    Examples:
        >>> import jaxtest
        >>> data = jaxtest.Input("counts.csv", date_form="day-first", missing=-99, where={"sex": "f"})
    """

    source: Data
    _: KW_ONLY
    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    header_row: int | None = None
    footer_rows: int | None = None
    decimal: str | None = None
    date_form: str | None = None
    rates: str | None = None
    missing: str | float | Sequence[str | float] | None = None
    outcome: str | None = None
    count: str | None = None
    positives_file: "Data | Input | None" = None
    positives_sheet: str | int | None = None
    where: str | Sequence[str] | Mapping[str, object] | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (chosen := getattr(self, name)) is not None:
                check_choice(name, chosen, choices, InputError)
        for name, least in (("header_row", 1), ("footer_rows", 0)):
            if (row := getattr(self, name)) is not None and not (isinstance(row, int) and row >= least):
                raise InputError(f"{name} must be a whole number, {least} or more, not {row!r}.")
        if self.separator is not None:
            mark = _SPELT.get(self.separator, self.separator)
            if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
                raise InputError(f"separator must be one character, tab or space, not {self.separator!r}.")
            object.__setattr__(self, "separator", mark)
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(f"There is no encoding {self.encoding!r}. Try one such as cp1252.") from None


def file_name(stated: Input) -> str | None:
    """The file's name without its folder, or None for a frame or standard input."""
    named = isinstance(stated.source, str | os.PathLike) and stated.source != "-"
    return os.path.basename(str(stated.source)) if named else None


Source = Data | Input


def settle(setting: str, *choices: str) -> str:
    """The sentence that tells a user which option settles an ambiguity. `ambiguity.py` parses it."""
    flags = " or ".join(f"--{setting.replace('_', '-')} {choice}" for choice in choices)
    return f"Give {flags} (in Python, jaxtest.Input(data, {setting}=...))."
