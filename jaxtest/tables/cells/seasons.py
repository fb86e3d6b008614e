"""Weeks that are numbered through the turn of a year, as those of an influenza season are."""

import contextlib
import re

import numpy as np

from jaxtest.arrays import Integers
from jaxtest.errors import warn
from jaxtest.tables.cells.date_forms import full_year, month_of
from jaxtest.tables.table import Column

_LABEL = re.compile(r"\D*((?:19|20)?\d\d) ?[-/_\u2013\u2014] ?((?:19|20)?\d\d)\D*")
_WITH_A_WEEK = re.compile(r"(.+?\d)[ ,_-]*(?:w|wk|week|kw|s) ?(\d\d?)")
_OPENINGS = np.arange(40, 13, -1)  # the weeks in which a season may open, the most usual first
_SUMMER = 8  # weeks


def first_year(text: str) -> int | None:
    """The year in which a season starts, from a label such as 2022-23, 2022/2023 or 22/23."""
    if not (label := _LABEL.fullmatch(text)) or (int(label[2]) - int(label[1])) % 100 != 1:
        return None
    year = int(label[1])
    return year if year > 99 else full_year(year)


def numbers_in(column: Column) -> Integers:
    """The 7 of 7, W07, Week 7 or July. It is 0 for a cell without one such number."""

    def number(text: str) -> int:
        with contextlib.suppress(KeyError):
            return month_of(text)
        return int(found[1]) if (found := re.fullmatch(r"\D*(\d{1,4})\D*", text)) else 0

    codes, texts = column.texts()
    return np.array([number(text) for text in texts])[codes]


def _as_seasons(years: Integers, weeks: Integers) -> Integers:
    """A count of weeks for each distinct year and week, with a row for each week that seasons may open in."""
    years, weeks = np.divmod(np.unique(years * 100 + weeks), 100)
    return 52 * (years + (weeks < _OPENINGS[:, None])) + weeks


def _calendar_years(first_years: Integers, weeks: Integers) -> Integers:
    """Seasons open in the week that leaves the dates closest together."""
    clocks = _as_seasons(first_years, weeks)
    spans = np.ptp(clocks, axis=1)
    best = np.flatnonzero(spans == spans.min())
    if np.any(clocks[best] != clocks[best[0]]):
        warn(
            f"The table does not show when its seasons start, so they are taken to start in week "
            f"{_OPENINGS[best[0]]}. If not, some dates are a year out: give the calendar year or a full date."
        )
    return first_years + (weeks < _OPENINGS[best[0]])


def years_of_seasons(seasons: Column, parts: Column, unit: str) -> Integers | None:
    """The calendar year of each week or month. None if the column holds no seasons."""
    codes, labels = seasons.texts()
    if not any(firsts := [first_year(label) for label in labels]):
        return None
    if None in firsts:
        seasons.refuse(codes == firsts.index(None), "is not a season such as 2022-23, as other cells are.")
    weeks = numbers_in(parts) if unit == "week" else (numbers_in(parts) - 1) * 52 // 12 + 1
    return _calendar_years(np.array(firsts)[codes], weeks)


def weeks_of_seasons(texts: list[str]) -> list[str] | None:
    """Cells such as 2022-23 W01 as 2023-1. None if they are anything else."""
    parts = []
    for text in texts:
        if not (found := _WITH_A_WEEK.fullmatch(text)) or not (year := first_year(found[1])):
            return None
        parts.append((year, int(found[2])))
    years, weeks = np.transpose(parts)
    return [f"{year}-{week}" for year, week in zip(_calendar_years(years, weeks), weeks, strict=True)]


def closes_a_summer(years: Integers, weeks: Integers) -> bool:
    """Whether reading the years as seasons would close a gap in summer."""
    return bool(np.ptp(_as_seasons(years, weeks), axis=1).min() + _SUMMER <= np.ptp(52 * years + weeks))
