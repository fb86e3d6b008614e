"""Finding the row of column names, under any titles."""

import itertools
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from jaxtest.errors import InputError, note
from jaxtest.tables.cells.columns import role_of
from jaxtest.tables.cells.date_forms import is_date
from jaxtest.tables.cells.missing import read_mark
from jaxtest.tables.cells.words import heading_date, is_unit
from jaxtest.tables.input import settle
from jaxtest.tables.table import as_text

TOP_ROWS = 200
_NUMBER = re.compile(r"[-+\u2212<]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?%?")
_REMARK = re.compile(r"# .*|.*:|sep=")


def is_value(text: str) -> bool:
    """Whether a cell is a number or a date."""
    return bool(_NUMBER.fullmatch(text.replace("\u202f", " "))) or is_date(text)


def has_value(row: Sequence[object]) -> bool:
    return any(is_value(as_text(cell)) for cell in row)


def may_name(row: Sequence[str]) -> bool:
    """Whether a row has no values, or else nothing but several dates, as a wide table's header has."""
    values = [text for text in map(as_text, row) if is_value(text)]
    return not values or (len(values) > 2 and all(map(is_date, values)))


def known_names(row: Sequence[object]) -> int:
    return len({role_of(as_text(cell)) for cell in row} - {None})


def _find_header(rows: Sequence[Sequence[object]], stated: int | None, name: str) -> int:
    """The place of the row of words, above the data, that has most usual names or else is the fullest."""
    filled = [[text for cell in row if (text := as_text(cell))] for row in rows]
    if not any(filled):
        raise InputError(f"{name} is empty, or its first {TOP_ROWS} rows are.")
    if stated is not None:
        if stated > len(rows) or not filled[stated - 1]:
            raise InputError(
                f"Row {stated:,} of {name} is blank or past the end, so it cannot be the header."
            )
        return stated - 1

    in_table = [at for at, row in enumerate(filled) if row and not _REMARK.fullmatch(row[0])]
    data = [at for at in in_table if has_value(filled[at])]
    widths = Counter(len(filled[at]) for at in data or in_table or range(len(rows)))
    usual = max(widths, key=lambda width: (widths[width], width))
    first_full = next((at for at in data if len(filled[at]) >= usual), len(rows))
    # A header may leave one column unnamed, as for an index.
    wide = [at for at, row in enumerate(filled) if len(row) >= max(usual - 1, min(usual, 2), 1)]
    wordy = [at for at, row in enumerate(filled) if not has_value(row)]
    candidates = [at for at in wordy if (at in wide and at < first_full) or known_names(filled[at]) > 1]
    dated = [at for at in wide if at <= first_full and _heads_dates(rows[at], rows[at + 1 : at + 4])]
    if candidates:  # then two years may be two counts
        dated = [at for at in dated if any(map(is_date, filled[at]))]
    if dated and not any(known_names(filled[at]) > 1 for at in candidates):
        candidates = dated[:1]
    candidates = candidates or [at for at in wide if at <= first_full and _may_head(filled[at])]
    if not candidates:
        raise InputError(
            f"Found no header in {name}. It needs a row of column names, and under it a row for each date or "
            f"sample. {settle('header_row', 'N')}"
        )

    def merit(at: int) -> tuple[int, int, bool, bool]:
        """Without data to set it apart, as in a list of names, a fuller row is no likelier."""
        fullness = min(len(set(filled[at])), usual) if data else 0
        return known_names(filled[at]), fullness, at in in_table, any(filled[at + 1 : at + 2])

    return max(candidates, key=merit)


def _heads_dates(row: Sequence[object], below: Sequence[Sequence[object]]) -> bool:
    """Whether a row has dates and no numbers, over a row that has numbers there."""
    texts = [as_text(cell) for cell in row]
    dates = [at for at, text in enumerate(texts) if heading_date(text)]
    if len(dates) < 2 or any(is_value(text) and not heading_date(text) for text in texts):
        return False
    cells = ([as_text(other[at]) for at in dates if at < len(other)] for other in below)
    under = next(filter(any, cells), [])
    years = [int(texts[at]) for at in dates if texts[at].isdecimal() and len(texts[at]) == 4]
    steady = not years or {b - a for a, b in itertools.pairwise(years)} in ({1}, {-1})  # or they are counts
    counts = [text for text in under if not is_date(text) and (is_value(text) or read_mark(text) is not None)]
    return steady and len(counts) > len(under) / 2


class Header(NamedTuple):
    place: int
    """The place of its last row."""
    names: list[str]
    stacked: dict[Hashable, tuple[str, ...]]
    """The parts of the names that take two rows."""


def read_header(rows: Sequence[Sequence[object]], stated: int | None, name: str) -> Header:
    """Names that repeat are completed from the row above, where one heading spans several columns."""
    at = _find_header(rows, stated, name)
    for top in (at - 1, at):
        if 0 <= top < len(rows) - 1 and (
            header := _in_two_rows(rows[top], rows[top + 1], top + 1, top == at)
        ):
            note(f"The header of {name} takes rows {top + 1} and {top + 2}.")
            return _with_index_names(header, rows[top + 2] if top + 2 < len(rows) else ())
    if stated is None and any(as_text(cell) for row in rows[:at] for cell in row):
        note(f"The header of {name} is row {at + 1}.")
    return Header(at, [as_text(cell) for cell in rows[at]], {})


def _in_two_rows(upper: Sequence[object], lower: Sequence[object], place: int, units: bool) -> Header | None:
    """`units` says that the lower row may be one of units, which is no part of the header."""
    pairs = [(as_text(a), as_text(b)) for a, b in itertools.zip_longest(upper, lower, fillvalue="")]
    uses = Counter(low for _, low in pairs if low)
    again = [at for at, (_, low) in enumerate(pairs) if uses[low] > 1]
    if not again or any(is_value(low) and not heading_date(low) for low in uses):
        return None
    spans = [up for up, _ in pairs]
    for at in range(1, len(spans)):
        spans[at] = spans[at] or spans[at - 1]
    headings = Counter(spans[at] for at in again)
    inside = [
        at for at, (_, low) in enumerate(pairs) if low and again[0] <= at <= again[-1] and spans[at] != low
    ]
    parts = {at: (spans[at], pairs[at][1]) for at in inside}
    if "" in headings or len(headings) < 2 or len(set(parts.values())) < len(parts):
        return None
    if units and (min(headings.values()) < 2 or all(is_unit(pairs[at][1]) for at in again)):
        return None
    names = [" ".join(parts[at]) if at in parts else low or up for at, (up, low) in enumerate(pairs)]
    return Header(place, names, {names[at]: parts[at] for at in parts})


def _with_index_names(header: Header, below: Sequence[object]) -> Header:
    """pandas writes the names of the first columns in a third row."""
    texts = [as_text(cell) for cell in below]
    first = next(at for at, name in enumerate(header.names) if name in header.stacked)
    if not first or len(texts) < first or not all(texts[:first]) or any(texts[first:]) or has_value(texts):
        return header
    if not any(role_of(text) for text in texts[:first]) and not header.names[first - 1].islower():
        return header  # the title of a section
    return Header(header.place + 1, texts[:first] + header.names[first:], header.stacked)


def _may_head(row: list[str]) -> bool:
    """Whether a row has few values, or else names the date before the codes of places."""
    return 3 * sum(map(is_value, row)) < len(row) or (role_of(row[0]) == "date" and not is_date(row[-1]))
