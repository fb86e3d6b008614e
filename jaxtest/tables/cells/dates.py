"""Finding the columns of the dates, and reading them."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.errors import InputError, hushed, note, warn
from jaxtest.tables import limits
from jaxtest.tables.ambiguity import Ambiguity
from jaxtest.tables.cells.columns import (
    OTHER_DATES,
    announce,
    could_be,
    get_column,
    get_columns,
    unit_of,
    usual_column,
    usual_labels,
    words_of,
)
from jaxtest.tables.cells.date_forms import FORMS, day_of, ends_of, is_date, plainly
from jaxtest.tables.cells.seasons import first_year, numbers_in, weeks_of_seasons, years_of_seasons
from jaxtest.tables.cells.written_dates import WEEKS, written_days
from jaxtest.tables.table import Column, Table, as_text

_SERIAL_OF_1970 = 25_569
_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?")
_COUNTED = re.compile(r"(day|week|month) (\d+)")
_STEPS = {"week": 7, "month": 30}
_YEAR = 365.25
_OF_TESTING = {"specimen", "sample", "collection", "collected", "test", "start", "starting"}


class Dates(NamedTuple):
    days: Integers
    """Days since 1970, or since the user's own zero."""
    on_calendar: bool
    step: int = 1
    """Off the calendar, the days in what the user numbers: 7 for weeks."""
    ranged: bool = False
    """Whether each was written as a range of days."""
    window: int = 0
    """The days in each range, if the ranges overlap."""

    @property
    def scale(self) -> tuple[bool, int]:
        """Two tables' days can be compared if they have the same scale."""
        return self.on_calendar, self.step

    def labels(self) -> NDArray:
        if self.on_calendar:
            return (self.days * 86_400_000_000).view("datetime64[us]")
        return self.days // self.step


def date_columns(table: Table, names: Any, needed: bool = False) -> list[Column]:
    """The named columns, or else the usual ones: a date, or a year with a week or with a month and a day.

    If dates are `needed`, a column of them will do under any name.
    """
    if names is not None:
        named = get_columns(table, names, "date")
        if (columns := _with_year(table, named)) == named:
            return named
    elif labels := usual_labels(table, "date"):
        columns = _with_year(table, _only([get_column(table, label, "date") for label in labels]))
    elif not (columns := _parts(table)) and needed:
        columns = _only([column for column, _ in _full_dates(table)])
    if columns:
        announce({"dates": columns})
    return columns


def _only(candidates: list[Column]) -> list[Column]:
    """Several candidates are refused, with the date of testing as the first choice."""
    if len(candidates) > 1:
        labels = sorted((c.name for c in candidates), key=lambda name: _OF_TESTING.isdisjoint(words_of(name)))
        raise Ambiguity(could_be("date", labels), {"date": labels[0]})
    return candidates


def _parts(table: Table) -> list[Column]:
    """A full date is preferred to a week or month number, unless a year column agrees with both."""
    for unit in _STEPS:
        for number in (get_column(table, label, "date") for label in usual_labels(table, unit)):
            if _needs_a_year([number]) and (full := _full_date_of(table, number, _STEPS[unit])):
                return [full]
    parts = {unit: usual_column(table, unit, "date") for unit in ("month", "week", "day")}
    found = {unit: column for unit, column in parts.items() if column}
    if {"week", "day"} <= set(found) and "month" not in found:
        _only([found["week"], found["day"]])
    both = {"month", "day"} <= set(found)
    return _with_year(table, [found["month"], found["day"]] if both else list(found.values())[-1:])


def _full_dates(table: Table) -> list[tuple[Column, Integers]]:
    """The columns that hold dates, with their days, the earliest first. A constant one is left out."""
    found = []
    for column in table.columns():
        other = (OTHER_DATES | {"dob", "born"}).intersection(words_of(column.name))
        if not other and all(is_date(as_text(cell)) for cell in column.cells.iloc[:3].astype("str")):
            with hushed(), contextlib.suppress(InputError):
                found.append((column, as_dates([column]).days))
    return sorted((entry for entry in found if np.ptp(entry[1])), key=lambda entry: entry[1].min())


def _full_date_of(table: Table, number: Column, step: int) -> Column | None:
    for column, days in _full_dates(table):
        years = days.astype("datetime64[D]").astype("datetime64[Y]")
        since = days - years.astype("datetime64[D]").astype(np.int64)
        ahead = since - (numbers_in(number) - 0.5) * (step if step == 7 else _YEAR / 12)
        turns = np.round(ahead / _YEAR)
        if np.all(np.abs(ahead - turns * _YEAR) <= step + 7):
            stated = [numbers_in(get_column(table, label, "date")) for label in usual_labels(table, "year")]
            agrees = len(stated) == 1 and np.all(stated[0] == years.astype(int) + 1970 + turns)
            finer = agrees and len(pd.unique(days)) > len(pd.unique(100 * stated[0] + numbers_in(number)))
            return None if agrees and not finer else column
    return None


def _with_year(table: Table, parts: list[Column]) -> list[Column]:
    year = parts and _needs_a_year(parts) and _year_column(table, parts)
    return [year, *parts] if year else parts


def _year_column(table: Table, parts: Sequence[Column]) -> Column | None:
    """A column of years or else, for weeks or months, one of seasons."""
    if (year := usual_column(table, "year", "date")) or unit_of(parts[0].name) not in _STEPS:
        return year
    season = usual_column(table, "season", "date")
    return season if season and any(map(first_year, season.texts()[1])) else None


def _needs_a_year(columns: Sequence[Column]) -> bool:
    return all(
        unit_of(column.name) in ("month", "week", "day")
        and re.fullmatch(r"\D*\d{0,3}", as_text(column.cells.iloc[0]))
        for column in columns
    )


def as_dates(columns: Sequence[Column]) -> Dates:
    """The day of each row. A week or a month stands for its first day."""
    column, unit = _joined(columns) if len(columns) > 1 else (columns[0], unit_of(columns[0].name))
    codes, values = column.distinct()
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    if isinstance(values.dtype, pd.DatetimeTZDtype) or (
        isinstance(values.dtype, np.dtype) and values.dtype.kind == "M"
    ):
        moments = values.dt.tz_localize(None)
        _refuse_blanks(column, moments.isna().to_numpy(), codes)
        dates = Dates(moments.to_numpy().astype("datetime64[D]").astype(np.int64), True)
    else:
        texts = [re.sub(r"^(\d{6,})\.0+$", r"\1", plainly(as_text(value))) for value in values]
        _refuse_blanks(column, np.array([not text for text in texts]), codes)
        if all(counted := [_COUNTED.fullmatch(text) for text in texts]):
            texts, unit = [found[2] for found in counted if found], unit_of(texts[0])
        elif weeks := weeks_of_seasons(texts):
            texts, unit = weeks, "week"
        named = " ".join(word for part in columns for word in words_of(part.name))
        if numbered := _numbered(column, texts, unit):
            dates = numbered
        else:
            days, window = written_days(column, texts, unit, named)
            dates = Dates(days, True, window=window)
        dates = dates._replace(ranged=len(ends_of(max(texts, key=len))) > 1)
    _check_span(column, dates)
    return dates._replace(days=dates.days[codes])


def _refuse_blanks(column: Column, blank: Mask, codes: Integers) -> None:
    """`blank` has a value for each distinct cell, and `codes` says which each row holds."""
    if blank.any():
        column.refuse(blank[codes], "is blank, but every row needs a date.")


def _joined(columns: Sequence[Column]) -> tuple[Column, str | None]:
    """A year, a week or a month, and a day, or some of them, as one column. Names put them in that order."""
    if len(columns) > 3:
        raise InputError("A date takes three columns at most: a year, a month or a week, and a day.")
    ranks: dict[str | None, int] = {"year": 0, "day": 2}
    first, *others = sorted(columns, key=lambda column: ranks.get(unit_of(column.name), 1))
    unit = unit_of(others[0].name) or "part"
    marks = ["-d" if unit == "day" else "-w" if unit == "week" and others[1:] else "-", "-"]
    seasons = years_of_seasons(first, others[0], unit) if unit in _STEPS else None
    years = _as_texts(first) if seasons is None else pd.Series(seasons, first.cells.index).astype("str")
    cells = sum((mark + _as_texts(part) for mark, part in zip(marks, others, strict=False)), years)
    return Column(cells.rename(" and ".join(str(part.name) for part in (first, *others))), first.table), unit


def _as_texts(column: Column) -> pd.Series:
    codes, texts = column.texts()
    _refuse_blanks(column, texts == "", codes)
    return pd.Series(texts.take(codes), column.cells.index)


def _numbered(column: Column, texts: list[str], unit: str | None) -> Dates | None:
    """Cells that are plain numbers: of days, weeks, months or years, serials, or Unix times."""
    stated, codes = column.table.stated.date_form, column.distinct()[0]
    numeric = np.array([bool(_NUMBER.fullmatch(text)) for text in texts])
    if not numeric.all():
        if numeric[0] and len(texts[0]) <= 5:
            column.refuse(~numeric[codes], "is not a number, as the first cell is. One form must fit all.")
        return None
    numbers = np.array([float(text.replace(",", ".")) for text in texts])
    middle = np.median(numbers)
    serial = _SERIAL_OF_1970 <= middle < _SERIAL_OF_1970 + day_of(2100)
    if stated == "serials" or (serial and stated != "day-numbers"):
        note(f"Column {column.name!r} is read as spreadsheet serials, in which 44073 is 2020-08-30.")
        return Dates(_whole_days(numbers - _SERIAL_OF_1970), True)
    if stated != "day-numbers":
        for per_day in (86_400, 86_400_000):
            if day_of(1990) <= middle / per_day < day_of(2100):
                note(f"Column {column.name!r} is read as Unix times, with the date as it is in UTC.")
                return Dates(_whole_days(numbers / per_day), True)
        if middle >= 100_000 or any(form.pattern.fullmatch(texts[0]) for form in FORMS):
            return None
    if (broken := numbers % 1 != 0).any():
        column.refuse(broken[codes], "is neither a date nor a whole number of days.")
    unit = {"day-numbers": "day", "months": "month", **dict.fromkeys(WEEKS, "week")}.get(stated or "", unit)
    if unit == "year" and np.all((numbers >= 1000) & (numbers <= 9999)):
        return Dates(np.array([day_of(int(year)) for year in numbers]), True)
    step = _STEPS.get(unit or "", 1)
    note(f"Column {column.name!r} is read as numbers of {unit if step > 1 else 'day'}s.")
    return Dates(_whole_days(numbers * step), False, step)


def _whole_days(days: Floats) -> Integers:
    return np.floor(np.clip(days, -1e15, 1e15)).astype(np.int64)  # what is clipped fails the limit on span


def _check_span(column: Column, dates: Dates) -> None:
    """A mistyped year lies far from the other dates."""
    days, codes = np.unique(dates.days), column.distinct()[0]
    middle = np.median(days)
    distance = np.abs(dates.days - middle)
    if np.ptp(days) > limits.SPAN.most * _YEAR:
        reason = f"is far from the other dates. The limit on {limits.SPAN.name} is {limits.SPAN.most} years."
        column.refuse((distance == distance.max())[codes], reason)
    if dates.on_calendar and (early := dates.days < day_of(1800)).any():
        column.refuse(early[codes], "is before 1800.")
    if dates.on_calendar and (late := dates.days >= day_of(2250)).any():
        column.refuse(late[codes], "is after 2249.")
    _warn_of_stray_years(column, dates.days, days)


def _warn_of_stray_years(column: Column, of_cells: Integers, days: Integers) -> None:
    """A lone first or last date, or a few whose rows are lacking from the same dates of another year."""
    gaps, codes = np.diff(days), column.distinct()[0]
    if len(gaps) <= 4 or not (wide := np.flatnonzero(gaps > max(300, 20 * np.median(gaps)))).size:
        return
    rows = pd.Series(np.bincount(codes)).groupby(of_cells).sum()
    for gap, stray in ((gaps[wide[0]], days[: wide[0] + 1]), (gaps[wide[-1]], days[wide[-1] + 1 :])):
        if len(stray) == 1 or (3 * len(stray) <= len(days) and _fill_holes(rows, stray)):
            which = np.isin(of_cells, stray)[codes]
            others = f" (and {len(stray) - 1} more like it)" * (len(stray) > 1)
            warn(
                f"Column {column.name!r}, {column.table.row(which)}{others}: "
                f"{as_text(column.cells[which].iloc[0])!r} is {gap:,} days from any other date. "
                "Check its year."
            )
            return


def _fill_holes(rows: pd.Series, stray: Integers) -> bool:
    """Whether some number of years moves the stray dates among the others, to where rows are lacking."""
    others, dates = rows.drop(stray), pd.DatetimeIndex(stray.astype("datetime64[D]"))
    step, span = np.median(np.diff(others.index)), np.array([others.index[0], others.index[-1]])
    nearest = np.round((span - stray[0]) / _YEAR).astype(int)
    for years in range(nearest[0], nearest[1] + 1):
        moved = (dates + pd.DateOffset(years=years)).to_numpy("datetime64[D]").astype(np.int64)
        among = (moved >= span[0] - len(stray) * step) & (moved <= span[1] + len(stray) * step)
        filled = others.reindex(moved, fill_value=0).to_numpy() + rows[stray].to_numpy()
        if years and among.all() and np.all(filled <= others.max()):
            return True
    return False
