"""Reading dates. A column holds one form throughout, and forms that could be misread are refused."""

import datetime
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxtest.arrays import Integers
from jaxtest.tables.columns import refuse_cells

_MOST_YEARS = 150
_EPOCH = datetime.date(1970, 1, 1)
_TIME = r"(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?"


class Dates(NamedTuple):
    days: Integers
    """Days since 1970, or the user's own day numbers."""
    on_calendar: bool

    def labels(self) -> NDArray:
        return self.days.astype("datetime64[D]").astype("datetime64[us]") if self.on_calendar else self.days


class _Form(NamedTuple):
    name: str
    pattern: str
    day: Callable[..., int]


def _calendar_day(year: int, month: int, day: int) -> int:
    return (datetime.date(year, month, day) - _EPOCH).days


def _monday(year: int, week: int) -> int:
    return (datetime.date.fromisocalendar(year, week, 1) - _EPOCH).days


_DAY_NUMBER = _Form("a day number", r"(-?\d{1,5})(?:\.0)?", int)
_FORMS = (
    _Form("a date such as 2020-08-30", rf"(\d{{4}})[-/](\d\d?)[-/](\d\d?){_TIME}", _calendar_day),
    _Form("a date such as 20200830", r"(\d{4})(\d\d)(\d\d)", _calendar_day),
    _Form("an ISO week such as 2020-W53", r"(\d{4})-?[WwSs](\d\d?)", _monday),
    _DAY_NUMBER,
)


def as_dates(column: pd.Series) -> Dates:
    """The day of each cell. A time of day is dropped, and a week stands for its Monday."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    cells = [str(cell.start_time if isinstance(cell, pd.Period) else cell).strip() for cell in distinct]
    form = next((form for form in _FORMS if re.fullmatch(form.pattern, cells[0])), None)
    if form is None:
        forms = "2020-08-30, 20200830, 2020-W35, 2020-S35, or a day number"
        refuse_cells(column, codes == 0, f"is not a date in a known form: {forms}.")

    days = np.empty(len(cells), np.int64)
    for code, cell in enumerate(cells):
        match = re.fullmatch(form.pattern, cell)
        if match is None:
            refuse_cells(column, codes == code, f"is not {form.name}, as the first row is.")
        try:
            days[code] = form.day(*map(int, match.groups()))
        except ValueError:
            refuse_cells(column, codes == code, "is not on the calendar.")
    if np.any(far := np.abs(days[codes] - np.median(days[codes])) > 365 * _MOST_YEARS):
        refuse_cells(column, far, f"is more than {_MOST_YEARS} years from most other dates.")
    return Dates(days[codes], form is not _DAY_NUMBER)
