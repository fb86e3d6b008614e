"""Reading a column as counts or as rates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Mask
from jaxtest.errors import InputError, note, warn
from jaxtest.tables.cells import codes
from jaxtest.tables.cells.columns import words_of
from jaxtest.tables.cells.missing import read_marks
from jaxtest.tables.cells.number_forms import OTHER, Cells, classify, decimal_mark
from jaxtest.tables.input import settle
from jaxtest.tables.limits import LARGEST_COUNT
from jaxtest.tables.table import Column, as_text, how_many

_HALF_STEPS = (0.05, 0.005)
_STEPS = sorted((0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6, *_HALF_STEPS), reverse=True)
_ENOUGH_RATES = 6


class _Written(NamedTuple):
    """A column's numbers as they are written, so that 5% is 5."""

    values: Floats
    percent: Mask | None = None
    """The rows with that sign, if any has it."""
    hidden: Mask | None = None
    """The rows that say they are suppressed, if any does."""
    ranged: Mask | None = None
    """The suppressed rows that give a range, as <5 does."""


def _read(column: Column, whole: bool, strict: bool, quietly: bool) -> _Written:
    texts, numbers = codes.stated_codes(column.table.stated)
    plain = column.plain_numbers()
    written, named = (_Written(plain), None) if plain is not None else _parse(column, whole, strict, quietly)
    if not texts:
        return written
    named = codes.is_among(written.values, numbers) | (False if named is None else named)
    if named.any() and not quietly:
        rows = how_many(named.sum(), "row")
        note(f"Column {column.name!r} has a code for missing in {rows}. {codes.LEAN_HIGH}")
    return written._replace(values=np.where(named, np.nan, written.values))


def _parse(column: Column, whole: bool, strict: bool, quietly: bool) -> tuple[_Written, Mask]:
    """Also gives the rows whose text the user has named as missing."""
    places, (cells, named) = column.distinct()[0], _cells_of(column)
    style = column.table.stated.decimal or decimal_mark(column, cells, whole, quietly)
    good = (cells.fits[style] & ~(cells.percent & whole)) | ~np.isnan(cells.typed)
    known, hidden, ranged = good.copy(), np.zeros(len(good), bool), np.zeros(len(good), bool)
    for at, mark in read_marks(cells.words).items():
        known[at], hidden[at], ranged[at] = True, mark.suppressed, mark.most >= 0 and not cells.percent[at]
    if not known.all() and (strict or not (good | ranged).any()):
        example = "a count such as 4880" if whole else "a number such as 0.02"
        marked = f" with a decimal {style}" if cells.fits[OTHER[style]][~known][0] and not whole else ""
        advice = "Leave a missing value blank, or name its code with --missing."
        column.refuse(~known[places], f"is not {example}{marked}. {advice}")
    masks = (mask[places] if mask.any() else None for mask in (cells.percent, hidden, ranged))
    return _Written(np.where(good, cells.numbers(style), np.nan)[places], *masks), named[places]


def _cells_of(column: Column) -> tuple[Cells, Mask]:
    """The distinct cells, and which of them the user has named as missing. Those are made blank."""
    cells = classify(column.distinct()[1])
    named = cells.text.str.lower().isin(codes.stated_codes(column.table.stated)[0]).to_numpy()
    return cells.without(named), named


def _warn_of_suppression(column: Column, hidden: Mask | None, ranged: Mask | None = None) -> None:
    def such_as(rows: Mask) -> str:
        return "" if column.table.private else f", such as {as_text(column.cells.iloc[int(rows.argmax())])!r}"

    if ranged is not None:
        warn(
            f"Column {column.name!r} hides {how_many(ranged.sum(), 'small count')}{such_as(ranged)}. A "
            "smooth fit uses the range of hidden positives, unless a whole series might have none. Otherwise "
            "those rows are left out, so the estimates tend to be too high."
        )
    if hidden is not None and (rest := hidden if ranged is None else hidden & ~ranged).any():
        warn(
            f"Column {column.name!r} has suppressed values in {how_many(rest.sum(), 'row')}{such_as(rest)}. "
            f"They are flagged as missing. {codes.LEAN_HIGH}"
        )


def read_cells(column: Column, *, whole: bool, strict: bool = False, quietly: bool = False) -> Floats:
    """NaN for a missing or suppressed value. So too for a cell that is no number, unless `strict`.

    `whole` says that the numbers are counts, which helps to tell thousands from decimals, and codes from
    numbers.
    """
    values, percent, hidden, ranged = _read(column, whole, strict, quietly)
    if not whole:
        return values if percent is None else np.where(percent, values / 100, values)
    if not quietly:
        _warn_of_suppression(column, hidden, ranged)
    return codes.without_codes(values, codes.count_codes(values), column.name, "count", quietly)


def as_numbers(column: Column) -> Floats:
    return read_cells(column, whole=False, strict=True)


def as_counts(column: Column) -> Floats:
    counts = read_cells(column, whole=True, strict=True)
    if (huge := (counts > LARGEST_COUNT) | (counts < -LARGEST_COUNT)).any():
        column.refuse(huge, f"is too large for a count; the limit is {LARGEST_COUNT:.0e}.")
    return counts


def lenient_counts(column: Column) -> Floats:
    """NaN for a cell that `as_counts` would refuse."""
    counts = read_cells(column, whole=True)
    return np.where(np.abs(counts) <= LARGEST_COUNT, counts, np.nan)


def count_ranges(column: Column) -> tuple[Floats, Floats] | None:
    """The least and the most that each suppressed count can be, with NaN in other rows. None if none is.

    <5 is 0 to 4, but 1 to 4 in a column that shows its zeros and never 1 to 4.
    """
    if pd.api.types.is_numeric_dtype(column.cells) or column.plain_numbers() is not None:
        return None
    places, values = column.distinct()
    if values.astype("str").fillna("").str.fullmatch("-?[0-9., ]*").all():
        return None
    cells = _cells_of(column)[0]
    least, most = np.full((2, len(values)), np.nan)
    shown = np.fmin(cells.typed, pd.to_numeric(cells.text.str.replace(",", "."), errors="coerce"))
    for at, mark in read_marks(cells.words).items():
        if mark.most >= 0 and not cells.percent[at]:
            above_zero = np.any(shown == 0) and not np.any(
                (shown % 1 == 0) & (shown > 0) & (shown <= mark.most)
            )
            least[at], most[at] = mark.least if mark.least >= 0 else min(above_zero, mark.most), mark.most
    return None if np.isnan(most).all() else (least[places], most[places])


def as_reported(counts: np.ndarray) -> np.ndarray:
    """A copy for output: of integers, if every count is whole."""
    with np.errstate(invalid="ignore"):
        whole = counts.astype(np.int64)
    return whole if np.array_equal(whole, counts) else counts.copy()


def as_proportions(column: Column, strict: bool, quietly: bool = False) -> Floats:
    """A rate is in percent if its cells say so, or if its name and its size agree that it is."""
    rates, whole = _rates(column, strict, quietly)
    return rates / whole


def _rates(column: Column, strict: bool, quietly: bool) -> tuple[Floats, int]:
    """The rates as written, and the value that means 100%: 1 or 100."""
    rates, signed, hidden, _ = _read(column, False, strict, quietly)
    unit = column.table.stated.rates if signed is None else "percent"
    named = bool({"percent", "percentage", "pct", "perc"}.intersection(words_of(column.name)))
    if not quietly:
        _warn_of_suppression(column, hidden)
    found = codes.rate_codes(rates, unit or ("percent" if named else None))
    rates = codes.without_codes(rates, found, column.name, "rate", quietly)
    if signed is not None and (bare := ~signed & (rates > 0)).any():
        column.refuse(bare, "has no percent sign, as other cells have.")
    if unit is None:
        huge = np.unique(rates[rates > 100])
        telling = rates[~np.isin(rates, huge[codes.is_customary(huge)])]  # a lone 777 suits neither unit
        above = np.sum(telling > 1) / max(int(np.sum(telling > 0)), 1)
        if (named and not above) or (not named and 0 < above < 0.2):
            raise InputError(
                f"Column {column.name!r} could hold proportions or percentages. "
                + settle("rates", "proportion", "percent")
            )
        unit = "percent" if above else "proportion"
        if not quietly:
            note(f"Column {column.name!r} is read as {'percentages' if above else 'proportions'}.")
    return rates, 100 if unit == "percent" else 1


def rate_step(column: Column) -> float:
    """The step to which a positivity was rounded, as a proportion, or 0 if it was not.

    Many rates show their step, however they are written. A few may be round by chance, so they are taken
    to be as fine as their digits, and whole percents at the coarsest.
    """
    rates, whole = _rates(column, strict=False, quietly=True)
    inside = rates[(rates > 0) & (rates < whole)] / whole
    distinct = pd.unique(inside)
    coarsest = _last_digit(column, whole) if len(inside) < _ENOUGH_RATES else 1
    varied = len(inside) >= _ENOUGH_RATES and len(distinct) + (rates == 0).any() > 1
    steps = [step for step in _STEPS if step <= coarsest and (varied or step not in _HALF_STEPS)]
    for step in steps:
        if np.allclose(np.round(distinct / step) * step, distinct, rtol=2e-7, atol=0):
            return step
    return 0.0


def _last_digit(column: Column, whole: int) -> float:
    """The place value of the finest decimal that is written, as a proportion, and 1% at most."""
    decimals = _cells_of(column)[0].text.str.extract("^[0-9]*[.,]([0-9]+)$")[0].dropna().str.len()
    return min(0.01, 1 / (10 ** min(max(decimals, default=0), 9) * whole))
