"""The rows under a header that are not data: blanks, units, totals and notes."""

import contextlib
import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtest.arrays import Mask
from jaxtest.errors import InputError, warn
from jaxtest.tables.cells.codes import stated_codes
from jaxtest.tables.cells.columns import role_of
from jaxtest.tables.cells.date_forms import is_date
from jaxtest.tables.cells.missing import MISSING, read_mark
from jaxtest.tables.cells.numbers import read_cells
from jaxtest.tables.files.header import has_value, is_value
from jaxtest.tables.input import Input
from jaxtest.tables.table import PADDING, Table, as_text

_ROWS_SEEN = 50
_MOST_ROWS_SUMMED = 200_000
TOTAL = (
    "total(?:s|e|es|t)?|totaal|sum|summe|summa|suma|somme|gesamt|insgesamt|i alt|razem|overall|celkem"
    "|yhteensä|итого|всего|合計|合计|总计|합계"
)
_TOTAL = re.compile(rf"(?i)(?:grand |sub)?(?:{TOTAL})\b.*")
_STATISTIC = re.compile(r"(?i)mean|average|median|min|minimum|max|maximum")
_REMARK = re.compile(r"(?s)\W+|[#*(].*|.*:(?:\s.*)?|(?:\S+\s+){3,}\S+\.")


def without_margins(header: Sequence[object], cells: pd.DataFrame, stated: Input, name: str) -> pd.DataFrame:
    """The rows of data, under their names. Columns with neither a name nor a cell are left out."""
    labels = [as_text(label) for label in header]
    if len(labels) > cells.shape[1]:
        cells = cells.reindex(columns=range(len(labels)), fill_value="")
    labels += [""] * (cells.shape[1] - len(labels))
    if (empty := _empty_rows(labels, cells)).any():
        cells = cells[~empty]
    if stated.footer_rows is not None:
        cells = cells.iloc[: max(len(cells) - stated.footer_rows, 0)]
    elif len(cells) > 1 and (aside := _Body(labels, cells, stated).rows_aside()):
        warn(
            f"Left out of {name} as totals, units or notes: row{'s' * (len(aside) > 1)} "
            f"{', '.join(map(str, aside))}. To keep every row, give --footer-rows 0."
        )
        cells = cells.drop(aside)
    used = [at for at, label in enumerate(labels) if label or not _is(cells.iloc[:, at], "").all()]
    return cells.iloc[:, used].set_axis([labels[at] or f"column {at + 1}" for at in used], axis=1)


def _is(column: pd.Series, *texts: str) -> Mask:
    return column.astype("str").str.strip(PADDING).isin(texts).to_numpy()


def _empty_rows(labels: list[str], cells: pd.DataFrame) -> Mask:
    """Blank rows, and the header again where files were joined. Each column narrows the search."""
    first = cells.iloc[:, 0].astype("str")
    suspects = np.flatnonzero((first < "!") | (first == labels[0]))  # quick, and then exact
    for at, label in enumerate(labels):
        if suspects.size:  # Arrow copies a whole column to take even no rows from it
            suspects = suspects[_is(cells.iloc[suspects, at], "", label)]
    empty = np.zeros(len(cells), bool)
    empty[suspects] = True
    return empty


def _is_word(text: str) -> bool:
    """Whether a cell is a word, and not a mistyped number or date or a mark for a missing one."""
    several = len(re.findall(r"[^\W\d]{3,}", text)) > 1
    return read_mark(text) is None and not is_date(text) and (several or not re.search(r"\d", text))


class _Body:
    """The rows under the header, and which columns hold dates and which numbers."""

    def __init__(self, labels: list[str], cells: pd.DataFrame, stated: Input) -> None:
        self._cells, self._stated = cells, stated
        self._codes = stated_codes(stated)[0]
        self._dates: list[int] = []
        self._numbers: list[int] = []
        top = [row for row in map(self._row, range(min(len(cells) - 1, _ROWS_SEEN))) if has_value(row)]
        for at, column in enumerate(zip(*top, strict=True)):
            filled = [text for text in column if is_value(text) or read_mark(text) is None]
            if 2 * sum(map(is_value, filled)) >= len(filled) > 0 and role_of(labels[at]) != "person":
                timed = role_of(labels[at]) in ("date", "day", "week", "month", "year")
                if timed or 2 * sum(map(is_date, filled)) >= len(filled):
                    self._dates.append(at)
                else:
                    self._numbers.append(at)

    def _row(self, place: int) -> list[str]:
        """A word that the user names as a code for missing is given as a usual mark."""
        texts = map(as_text, self._cells.iloc[place].tolist())
        return ["NA" if text.lower() in self._codes and not is_value(text) else text for text in texts]

    def rows_aside(self) -> list[int]:
        """The numbers of a first row that gives units, and of the last rows that are not data."""
        start, end = int(self._is_units(self._row(0))), len(self._cells)
        for place in range(end - 1, max(end - _ROWS_SEEN, start), -1):
            if self._is_note(place) or self._is_total(place):
                end = place
            elif not any(map(_STATISTIC.fullmatch, self._row(place))):  # which goes if a total is above it
                break
        called = any(text.lower() == "total" for text in self._row(end - 1))
        if called and self._numbers and not self._dates and not self._has_subtotals(end - 1):
            warn(
                f"Row {self._cells.index[end - 1]} is called a total, but is not the sum of the rows above, "
                "so it is kept. To leave it out, give --footer-rows 1."
            )
        return [*self._cells.index[:start], *self._cells.index[end:]]

    def _has_subtotals(self, place: int) -> bool:
        """Whether there are subtotals above, which the sum of all rows would count twice."""
        return any("total" in text.lower() for at in range(place)[-_ROWS_SEEN:] for text in self._row(at))

    def _is_units(self, row: list[str]) -> bool:
        worded = any(_is_word(row[at]) for at in self._dates + self._numbers)
        return (worded and not has_value(row)) or not "".join(row).strip("-=_: ")

    def _is_note(self, place: int) -> bool:
        row = self._row(place)
        first, *others = filter(None, row)
        if has_value(row):
            return len(others) == 1 and (
                first.endswith(":") or (first.isdigit() and " " in others[0] and len(row) > 2)
            )
        if first.lower() in MISSING or any(read_mark(text) is not None for text in others):
            return False
        apart = self._cells.index[place] > self._cells.index[place - 1] + 1 and not others and len(row) > 1
        misplaced = any(_is_word(row[at]) for at in self._numbers) and row.index(first) in self._numbers
        undated = bool(self._dates) and bool(re.search(r"[^\W\d]{3}", first))
        return bool(_REMARK.fullmatch(first)) or apart or misplaced or undated

    def _is_total(self, place: int) -> bool:
        """A row with a date is never a total, and a name alone proves nothing: Somme is also a place."""
        row = self._row(place)
        dates, called = [row[at] for at in self._dates], any(map(_TOTAL.fullmatch, row))
        if any(map(is_date, dates)):
            return False
        if any(map(_is_word, dates)) or (called and dates and not has_value(dates)):
            return True
        if called and not self._numbers:
            return str(place) in row  # a count of the rows
        if (has_value(dates) and not called) or place > _MOST_ROWS_SUMMED:
            return False
        sums = self._sums(place)
        if called:
            return any(
                total > 0 and (total == parts or (total > parts and not dates)) for total, parts in sums
            )
        return (
            place > 1
            and sum(total > 0 and math.isclose(total, parts, rel_tol=1e-9) for total, parts in sums) > 1
        )

    def _sums(self, place: int) -> list[tuple[float, float]]:
        """Each number of a row, and the sum of those above it."""
        table, sums = Table(self._cells.iloc[: place + 1], self._stated), []
        for at in self._numbers:
            with contextlib.suppress(InputError):
                values = read_cells(table.column(at), whole=True, quietly=True)
                sums.append((float(values[-1]), float(np.nansum(values[:-1]))))
        return sums
