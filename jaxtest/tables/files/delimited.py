"""From UTF-8 text to cells. All are kept as text, so that codes such as 01, 2A and NA survive."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from jaxtest.errors import InputError, warn
from jaxtest.tables import limits
from jaxtest.tables.files.header import TOP_ROWS, has_value, is_value, known_names, may_name, read_header
from jaxtest.tables.files.margins import without_margins
from jaxtest.tables.input import Input, settle
from jaxtest.tables.table import Table, how_many

_SEPARATORS = "\t;|,"  # commas last, since they also occur within numbers
_TOP_BYTES = 131_000  # within the csv module's limit on a cell


def read_delimited(text: bytes, stated: Input, name: str) -> Table:
    text = text.removesuffix(b"\x1a")
    declared = re.match(rb'"?sep=([^\r\n"\x80-\xff])"?[\r\n]', text)
    separator = stated.separator or (declared[1].decode() if declared else _find_separator(_top_lines(text)))
    text = _unpadded(text, separator)
    lines = _top_lines(text)
    if len(text) * len(lines) > _TOP_BYTES * limits.ROWS.most / 2:
        limits.ROWS.check(max(text.count(b"\n"), text.count(b"\r")) - 1, name)

    reader = csv.reader(lines, delimiter=separator)
    top = [(row, reader.line_num) for row in itertools.islice(reader, TOP_ROWS + (stated.header_row or 0))]
    at, header, stacked = read_header([row for row, _ in top], stated.header_row, name)
    lines_above = top[at][1]
    width = _usual_width(row for row, _ in top[at + 1 :] if has_value(row)) or len(header)
    limits.COLUMNS.check(max(width, len(header)), name)

    body = pa.py_buffer(text).slice(len("".join(lines[:lines_above]).encode()))
    quoted = b'"' in text
    cells, widths = _parse(body, separator, width, len(header), quoted, name)
    cells.index, widths.index = cells.index + at + 1, widths.index + at + 1
    limits.ROWS.check(len(cells), name)
    if quoted:
        _refuse_open_quotes(cells, separator, width, name)
    kept = without_margins(header, cells, stated, name)
    _check_widths(cells, kept.index, widths, header, width, name)
    return Table(kept, stated, separator, laid_out=True, stacked=stacked)


def _top_lines(text: bytes) -> list[str]:
    lines = text[:_TOP_BYTES].splitlines(keepends=True)
    if len(text) > _TOP_BYTES and not (lines := lines[:-1]):
        raise InputError(f"The first line is above the limit on a header's length, {_TOP_BYTES:,} bytes.")
    return [line.decode() for line in lines]


def _usual_width(rows: Iterable[list[str]]) -> int:
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], -width), default=0)


def _find_separator(lines: list[str]) -> str:
    """One that splits a row of names and most other rows into equally many cells. Usual names decide."""
    agreeing, known = {}, {}
    for separator in _SEPARATORS + " ":
        stripped = (line.strip(" \r\n").replace(",\t", ",") + "\n" for line in lines[:TOP_ROWS])
        rows = [row for row in csv.reader(stripped, delimiter=separator, skipinitialspace=True) if row[1:]]
        width = _usual_width(filter(has_value, rows)) or (separator != " " and _usual_width(rows))
        named = [row for row in rows if abs(len(row) - width) <= 1 and may_name(row)]
        known[separator] = max(map(known_names, named), default=0)
        agreeing[separator] = sum(len(row) == width for row in rows) * (1 if named else 0.1)
    if not (most := max(agreeing[separator] for separator in _SEPARATORS)):
        return " " if agreeing[" "] >= 1 else ","
    return max(
        (separator for separator in _SEPARATORS if agreeing[separator] > most / 2), key=known.__getitem__
    )


def _unpadded(text: bytes, separator: str) -> bytes:
    """Without the spaces that would hide an opening quote, or that line up columns."""
    if separator == " ":
        return re.sub(rb'(?m)("[^"]*")|^ +| +(?= |\r|$)', rb"\1", text)
    if re.search(rb'(?m)(?:^|%b) +"' % re.escape(separator.encode()), text[:_TOP_BYTES]):
        return re.sub(rb'(?m)("[^"]*")|(?:^|(?<=%b)) +(?=")' % re.escape(separator.encode()), rb"\1", text)
    return text


def _parse(
    body: pa.Buffer, separator: str, width: int, named: int, quoted: bool, name: str
) -> tuple[pd.DataFrame, pd.Series]:
    """The cells by row number from 1, and the width of each row that has not the usual one."""
    labels, odd = [str(at) for at in range(width)], {}

    def keep(row: pyarrow.csv.InvalidRow) -> str:
        odd[row.number] = row.text
        return "skip"

    def read(ragged: bool) -> pd.DataFrame:
        """Threads lose count of the rows, so ragged ones are found with one."""
        return pyarrow.csv.read_csv(
            pa.BufferReader(body if body.size else b"\n"),
            pyarrow.csv.ReadOptions(column_names=labels, use_threads=not ragged),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
                invalid_row_handler=keep if ragged else None,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(labels, pa.large_string())
            ),
        ).to_pandas()

    try:
        try:
            cells = read(ragged=False)
        except pa.ArrowInvalid:
            cells = read(ragged=True)
        rows = {at: next(csv.reader(io.StringIO(odd[at], newline=""), delimiter=separator)) for at in odd}
    except (pa.ArrowInvalid, csv.Error):  # their messages quote the row, which may be private
        raise InputError(f"Cannot read {name}: a quote is never closed, or a row is far too long.") from None
    numbers = pd.RangeIndex(1, len(cells) + len(odd) + 1)
    cells.index = numbers.delete(np.array(list(odd)) - 1) if odd else numbers
    cells.columns = pd.RangeIndex(width)
    if rows:
        ragged = pd.DataFrame([row[: max(width, named)] for row in rows.values()], list(rows), dtype="str")
        cells = pd.concat([cells, ragged]).sort_index().fillna("")
    widths = {number: len(row) for number, row in rows.items()}
    return cells, pd.Series(widths, pd.Index(list(rows), int), int)


def _refuse_open_quotes(cells: pd.DataFrame, separator: str, width: int, name: str) -> None:
    """A quote left open takes the rows after it into its cell."""
    for _, column in cells.items():
        several = column.str.contains("\n", regex=False) | column.str.contains("\r", regex=False)
        for number, cell in column[several].items():
            rows = (line.split(separator) for line in cell.splitlines()[1:])
            if any(
                len(row) >= width and sum(is_value(cell.strip()) for cell in row) >= 1 + (width > 3)
                for row in rows
            ):
                raise InputError(f"A quote opens in row {number} of {name}, and is not closed in that row.")


def _check_widths(
    cells: pd.DataFrame, kept: pd.Index, odd: pd.Series, header: list[str], width: int, name: str
) -> None:
    """A cell too many or too few may have moved the others into the wrong columns."""
    if len(odd):
        odd = odd[odd.index.isin(kept)]
    long = odd.index[odd > max(width, len(header))]
    for _, column in cells.iloc[:, len(header) :].items():
        long = long.union(kept.intersection(cells.index[column.str.strip() != ""]))
    if len(long):
        raise InputError(
            f"Row {long[0]} of {name} has more cells than the header's {len(header)} "
            f"({how_many(len(long), 'such row')}). A cell that holds the separator, as 4,880 may, needs "
            f"quotes. Or is the header another row? {settle('header_row', 'N')}"
        )
    named = max(at for at, label in enumerate(header, 1) if label.strip())
    short = kept.difference(odd.index[odd >= named]) if width < named else odd.index[odd < named]
    if len(short):
        warn(
            f"Row {short[0]} of {name} has fewer cells than the header ({how_many(len(short), 'such row')}). "
            "The last ones were taken as blank. Check that no cell was lost and that the file is complete."
        )
