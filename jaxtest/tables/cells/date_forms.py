"""The ways to write a date, and every day that one cell could mean."""

import datetime
import functools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from jaxtest.tables.cells.columns import words_of
from jaxtest.tables.cells.number_forms import PLAIN_SIGNS

_EPOCH = datetime.date(1970, 1, 1)
_MONTHS = (
    "january januar janvier enero gennaio janeiro januari janner",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_MONTH_OF = {
    name[:letters]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for letters in range(3, len(name) + 1)
    if name[:letters] != "jui"  # juin or juillet
}
_TIME = re.compile(
    r"(?:[t ,]+| at |(?<=\d{4}):)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?"
    r" ?(?:[ap]m)? ?(?:[a-z]{1,4})?(?:[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ")
_NOISE = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b| (?:of|de)(?= )")
_BEFORE_A_RANGE = re.compile(r"^(?:[^\W\d_]+\.? ?\d\d? ?[(:] ?)?(?:(?:from|du|vom|von|del|dal|de|van) )?")
_UNTIL = (
    r" (?:-|/|to|through|thru|until|bis|au|al?|ate|até|tot|t/m|till?) |--|[\u2010-\u2015~\u301c]",
    *"-/_",
)
_PART = re.compile(r"\d+|[^\W\d_]+")
_LONGEST_RANGE = 366
_PIECES = {
    "Y": r"(?P<year>\d{4})",
    "Z": r"(?P<year>\d\d)",  # a short year
    "M": r"(?P<month>\d\d?)",
    "N": r"(?P<month>[^\W\d_]{3,10})",  # a month's name
    "D": r"(?P<day>\d\d?)",
    "W": r"(?P<week>\d\d?)",
    "K": r"(?:w|wk|week|kw|s)",
    "-": r"(?:[-/.] ?| )",
    "_": r"[-/.,_ ]*",
}


def day_of(year: int, month: int = 1, day: int = 1) -> int:
    return (datetime.date(year, month, day) - _EPOCH).days


def full_year(short: int) -> int:
    return short + (1900 if short >= 69 else 2000)


def _day_of_year(year: int, day: int) -> int:
    if not 0 < day <= day_of(year + 1) - day_of(year):
        raise ValueError
    return day_of(year) + day - 1


def _iso_week(year: int, week: int, day: int = 1) -> int:
    return (datetime.date.fromisocalendar(year, week, day) - _EPOCH).days


def mmwr_week(year: int, week: int) -> int:
    import epiweeks

    return (epiweeks.Week(year, week, system="cdc").startdate() - _EPOCH).days


class Form(NamedTuple):
    example: str
    pattern: re.Pattern[str]
    reading: str
    """The value of `date_form` that picks this form."""
    day: Callable[..., int] = day_of

    def fits(self, text: str) -> bool:
        """Whether a date, or each end of a range, is written in this form."""
        return all(map(self.pattern.fullmatch, ends_of(text)))

    def read(self, text: str) -> int | None:
        """The day, or a range's first. None if `text` is not of this form or not on the calendar."""
        day = self._read(text)
        return day if day is not None or not (span := self.span(text)) else span[0]

    def span(self, text: str) -> tuple[int, int] | None:
        """The first and last days of a range."""
        ends = ends_of(text)
        first, last = self._read(ends[0]), self._read(ends[-1])
        if first is None or last is None:
            return None
        if first > last and not text.startswith(ends[0]):  # 26 Dec - 1 Jan 2023
            earlier = self._read(ends[0], years_back=1)
            first = earlier if earlier is not None and 2 * (last - earlier) < _LONGEST_RANGE else first
        return (first, last) if 0 <= last - first <= _LONGEST_RANGE else None

    def _read(self, text: str, years_back: int = 0) -> int | None:
        if not (match := self.pattern.fullmatch(text)):
            return None
        parts = match.groupdict()
        try:
            numbers = {name: int(part) if part.isdigit() else month_of(part) for name, part in parts.items()}
            if len(parts["year"]) == 2:
                numbers["year"] = full_year(numbers["year"])
            numbers["year"] -= years_back
            return self.day(**numbers)
        except (ValueError, KeyError, OverflowError):
            return None


def month_of(name: str) -> int:
    return _MONTH_OF["".join(words_of(name))]


def _form(example: str, shape: str, reading: str, day: Callable[..., int] = day_of) -> Form:
    """`shape` is a regular expression with the signs of `_PIECES` in it."""
    return Form(example, re.compile("".join(_PIECES.get(sign, sign) for sign in shape)), reading, day)


FORMS = (
    _form("2020-08-30", "Y-M-D", "year-first"),
    _form("20200830", r"(?=\d{8}$)YMD", "year-first"),
    _form("2020年8月30日", "Y[年년] ?M[月월] ?D[日일]", "year-first"),
    _form("30/08/2020", "D-M-Y", "day-first"),
    _form("08/30/2020", "M-D-Y", "month-first"),
    _form("30/08/20", "D-M-Z", "day-first"),
    _form("08/30/20", "M-D-Z", "month-first"),
    _form("20/08/30", "Z-M-D", "year-first"),
    _form("200830", r"(?=\d{6}$)ZMD", "year-first"),
    _form("300820", r"(?=\d{6}$)DMZ", "day-first"),
    _form("083020", r"(?=\d{6}$)MDZ", "month-first"),
    _form("30082020", r"(?=\d{4}(?:19|20)\d\d$)DMY", "day-first"),
    _form("08302020", r"(?=\d{4}(?:19|20)\d\d$)MDY", "month-first"),
    _form("2020-D243", r"Y-d(?P<day>\d{1,3})", "year-first", _day_of_year),
    _form("2020-EW35", "Y_(?:ew|se)_W", "mmwr-weeks", mmwr_week),
    _form("30 Aug 2020", "D_N_Y", "day-first"),
    _form("Aug 30, 2020", r"N_D\b_Y", "month-first"),
    _form("2020 Aug 30", "Y_N_D", "year-first"),
    _form("30-Aug-20", "D_N_Z", "day-first"),
    _form("Aug 30, 20", r"N_D\b_Z", "month-first"),
    _form("2020-W35-7", "Y_K_W-D", "iso-weeks", _iso_week),
    *(
        _form(example, shape, reading, day)
        for example, shape in (
            ("2020-W35", "Y_K_W"),
            ("W35 2020", r"K_W\b_Y"),
            ("2020-35", "Y-W"),
            ("35/2020", "W-Y"),
            ("202035", r"(?=\d{6}$)YW"),
        )
        for reading, day in (("iso-weeks", _iso_week), ("mmwr-weeks", mmwr_week))
    ),
    _form("2020-08", "Y-M", "months"),
    _form("2020M08", "Y_mM", "months"),
    _form("08/2020", "M-Y", "months"),
    _form("202008", r"(?=\d{6}$)YM", "months"),
    _form("Aug 2020", "N_Y", "months"),
    _form("2020 Aug", "Y_N", "months"),
    _form("Aug-20", "N_Z", "months"),
)


def plainly(text: str) -> str:
    """In lower case, without the weekday or the time. A date counts as written, whatever its time zone."""
    text = " ".join(text.translate(PLAIN_SIGNS).lower().split())
    return _NOISE.sub("", _WEEKDAY.sub("", _TIME.sub("", text))).removesuffix(".")


@functools.lru_cache(4096)
def ends_of(text: str) -> tuple[str, ...]:
    """The two dates of a range, each in full. Any other text comes back alone."""
    if any(form.pattern.fullmatch(text) for form in FORMS):
        return (text,)
    bare = _BEFORE_A_RANGE.sub("", text).removesuffix(")")
    for until in _UNTIL:
        if len(marks := list(re.finditer(until, bare))) % 2:
            middle = marks[len(marks) // 2]
            for ends in _completed(plainly(bare[: middle.start()]), plainly(bare[middle.end() :])):
                if any(all(map(form.pattern.fullmatch, ends)) for form in FORMS):
                    return ends
    return (text,)


def _completed(left: str, right: str) -> Iterator[tuple[str, str]]:
    """Each end takes from the other the parts that are written once, as in March 7-13, 2022."""
    yield left, right
    lefts, rights = list(_PART.finditer(left)), list(_PART.finditer(right))
    longer, worded = max(len(lefts), len(rights)), any(part[0].isalpha() for part in lefts)
    for parts in (3, 2):
        if (longer == parts or (longer < parts and worded)) and parts < len(lefts) + len(rights):
            tail = right[rights[len(lefts) - parts - 1].end() :]
            yield left + tail, left[: lefts[parts - len(rights)].start()] + right


@functools.lru_cache(4096)
def is_date(text: str) -> bool:
    """Whether a cell is a date or a range of dates on its face, and could not well be a number."""
    if (
        len(text) < 6
        or len(text) > 60
        or not re.search(r"\d\d", text)
        or re.fullmatch(r"\d{1,7}(\.\d+)?", text)
    ):
        return False
    plain = plainly(text)
    days = (form.read(plain) for form in FORMS)
    return any(day is not None and day_of(1900) <= day < day_of(2100) for day in days)
