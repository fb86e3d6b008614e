"""Dates that are written out. One form must fit every cell, and where two do, the user is asked."""

import re
from typing import NoReturn

import numpy as np
import pandas as pd

from jaxtest.arrays import Integers
from jaxtest.errors import InputError, note, warn
from jaxtest.tables.cells.date_forms import FORMS, Form, ends_of, mmwr_week
from jaxtest.tables.cells.seasons import first_year
from jaxtest.tables.input import settle
from jaxtest.tables.table import Column

WEEKS = ("iso-weeks", "mmwr-weeks")


def written_days(column: Column, texts: list[str], unit: str | None, named: str) -> tuple[Integers, int]:
    """The days under the one form that fits every cell, and the length of any ranges that overlap, or 0."""
    distinct = list(dict.fromkeys(texts))
    if all(re.fullmatch(r"\d{4}-?s[12]", text) for text in distinct):
        raise InputError(
            f"Column {column.name!r} seems to hold half-years. Write each as a month, like 2020-07."
        )
    stated = column.table.stated.date_form
    if (
        stated is None
        and len(distinct) > 1
        and unit not in ("week", "month")
        and all(map(first_year, distinct))
    ):
        raise InputError(
            f"Column {column.name!r} seems to hold seasons. Name their weeks too, as --date SEASON,WEEK "
            "(date=[...] in Python), or write each season as a date."
        )
    read = {form: [form.read(text) for text in distinct] for form in FORMS if form.fits(texts[0])}
    fitting = {form: np.array(days) for form, days in read.items() if None not in days}
    hints = [
        ((str(stated),), stated),
        (WEEKS[1:], re.search(r"mmwr|\bepi|\bcdc", named)),
        (WEEKS[:1], re.search(r"\biso|\bkw\b|woche", named)),
        (WEEKS, unit == "week"),
        (("months",), unit == "month"),
    ]
    meant = next((readings for readings, hint in hints if hint), ())
    # What the user or the column's name says holds wherever the cells leave a choice.
    if len(read) > 1 and any(form.reading in meant for form in read):
        read = {form: days for form, days in read.items() if form.reading in meant}
        fitting = {form: days for form, days in fitting.items() if form in read}
    if not fitting:
        _refuse_misfits(column, texts, read)
    form = _choose(column, fitting, texts[0], unit, stated)
    ranged = len(ends_of(max(distinct, key=len))) > 1
    days, window = _of_ranges(column, form, distinct) if ranged else (fitting[form], 0)
    return days[pd.Index(distinct).get_indexer(pd.Index(texts))], window


def _of_ranges(column: Column, form: Form, texts: list[str]) -> tuple[Integers, int]:
    """Their first days. Ranges that mostly overlap are rolling sums, which go by their last."""
    first, last = np.transpose([form.span(text) or (0, 0) for text in texts])
    steps = np.diff(np.unique(first))
    rolling = len(steps) > 2 and np.ptp(last - first) == 0 and np.median(steps) < last[0] - first[0]
    note(f"The ranges in column {column.name!r} are dated by their {'last' if rolling else 'first'} day.")
    return (last, int(last[0] - first[0]) + 1) if rolling else (first, 0)


def _choose(
    column: Column, fitting: dict[Form, Integers], first: str, unit: str | None, stated: str | None
) -> Form:
    # Taking the day for a short year scatters the dates over the years.
    shortest = min(map(np.ptp, fitting.values()))
    forms = [
        form
        for form, days in fitting.items()
        if form.reading != "year-first" or np.ptp(days) < 20 * shortest + 300
    ]
    if {form.reading for form in forms} == set(WEEKS):
        return _choose_weeks(column, forms[0], forms[1], fitting[forms[1]])
    if forms[-1].example == "2020-08" and unit != "part" and re.fullmatch(r"\d{4}-\d\d", first):
        forms = forms[-1:]  # ISO 8601's month
    if forms[0].example == "Aug-20" and stated != "months" and unit != "month":
        raise InputError(
            f"Dates such as {first!r} lack the day or the year. Are they months? "
            + settle("date_form", "months")
        )
    if any(not np.array_equal(fitting[form], fitting[forms[0]]) for form in forms):
        raise InputError(
            f"The dates in column {column.name!r}, such as {first!r}, can be read in more than one way. "
            + settle("date_form", *(form.reading for form in forms))
        )
    if forms[0] != FORMS[0]:
        _tell(column, forms[0])
    return forms[0]


def _choose_weeks(column: Column, iso: Form, mmwr: Form, mmwr_days: Integers) -> Form:
    """Both calendars have every week that is named. One may also have a week 53 that the data pass over."""
    if "W" in iso.example:  # ISO 8601's own notation
        return _tell(column, iso)
    skipping = set()
    years = mmwr_days.astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
    for year in np.unique(years).tolist():
        last, first = mmwr_week(year, 52), mmwr_week(year + 1, 1)
        if np.unique(mmwr_days[(mmwr_days >= last) & (mmwr_days <= first)]).tolist() == [last, first]:
            skipping |= {form for form in (iso, mmwr) if form.day(year + 1, 1) - form.day(year, 52) > 7}
    if len(skipping) == 1:
        return _tell(column, mmwr if iso in skipping else iso)
    warn(
        f"The weeks in column {column.name!r} could be ISO or MMWR weeks, and are dated as ISO weeks, from "
        f"Monday. {settle('date_form', *WEEKS)}"
    )
    return iso


def _tell(column: Column, form: Form) -> Form:
    note(f"Column {column.name!r} is read as {form.reading}, like {form.example}.")
    return form


def _refuse_misfits(column: Column, texts: list[str], read: dict[Form, list[int | None]]) -> NoReturn:
    """Name the cells that the best form cannot read."""
    codes = column.distinct()[0]
    best = min(read, key=lambda form: read[form].count(None), default=None)
    if best is None:
        forms = "2020-08-30, 30/08/2020, 30 Aug 2020, 2020-W35, 2020-08, or a day number"
        column.refuse(codes == 0, f"is not a date in a known form, such as {forms}.")
    bad = np.array([best.read(text) is None for text in texts])
    first = texts[int(np.argmax(bad))]
    if best.fits(first) and all(form.read(first) is None for form in FORMS):
        backwards = ", or is a range that runs backwards or for over a year" * (len(ends_of(first)) > 1)
        column.refuse(bad[codes], f"is not on the calendar{backwards}.")
    column.refuse(bad[codes], f"is not a date like {best.example}. One form must fit the whole column.")
