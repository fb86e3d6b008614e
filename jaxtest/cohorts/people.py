"""From a table of people's tests to records. No message or result here holds a person's identifier."""

import dataclasses
import numbers
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Integers, Mask
from jaxtest.assumptions.ranges import check_whole
from jaxtest.cohorts.clusters import People, number_clusters
from jaxtest.cohorts.histories import Records, Result
from jaxtest.errors import InputError, warn
from jaxtest.tables.cells.columns import (
    Names,
    find_column,
    get_column,
    has_column,
    not_found,
    role_of,
    words_of,
)
from jaxtest.tables.cells.dates import Dates, as_dates, date_columns
from jaxtest.tables.cells.words import NO, YES, results_of
from jaxtest.tables.files.read import read_beside
from jaxtest.tables.input import Source
from jaxtest.tables.shapes.where import selected
from jaxtest.tables.table import Column, Table

MOST_DAYS, MOST_PERSON_DAYS = 1_000, 1_000_000_000
_FOR_COUNTS = ("outcome", "count", "positives_file", "positives_sheet")
_MARKS = dict.fromkeys([*YES, "symptoms", "tracing"], True) | dict.fromkeys([*NO, "", "scheduled"], False)


class Tested(NamedTuple):
    records: Records
    dates: Dates
    """Those of days 1 to T."""
    left_out: dict[str, int]
    """Counts of rows, by the reason."""
    clusters: Integers | None
    """Each person's, numbered from 0."""


def read_people(
    table: Table,
    person: str | None,
    date: Names,
    result: str | None,
    prompted: str | None,
    roster: Source | int | None,
    cluster: str | None = None,
) -> Tested:
    if any(getattr(table.stated, name) is not None for name in _FOR_COUNTS):
        raise InputError(
            "A cohort has a row for each test, so --outcome, --count and a table of positives do not apply. "
            "Name the column of results with --result."
        )
    table = selected(dataclasses.replace(table, private=True))
    names = find_column(table, person, "person")
    who, people, listed = _number_people(names, roster)
    if not (when := date_columns(table, date)):
        raise not_found(table, "date")
    day, dates = _number_days(as_dates(when))
    if people * len(dates.days) > MOST_PERSON_DAYS:
        raise InputError(
            f"{people:,} people over {len(dates.days):,} days are above the limit of 1e9 person-days."
        )

    words = "positive or negative, detected or not detected, 1 or 0, or blank or inconclusive"
    results = find_column(table, result, "result")
    kinds = _classify(results, results_of, words)
    positive, negative = kinds == "positives", kinds == "negatives"
    extra = np.zeros(len(table), bool)
    if prompted is not None:
        marks = get_column(table, prompted, "prompted")
        kinds = _classify(marks, lambda texts: map(_MARKS.get, texts), "1 or 0, yes or no, or blank")
        extra = np.asarray(kinds, bool)

    # Of two results on one day, a positive outranks a negative, and a scheduled test a prompted one.
    records = np.zeros((people, len(dates.days) + 1), np.int8)
    ranked = {Result.NEGATIVE: negative & ~extra, Result.PROMPTED_POSITIVE: positive & extra}
    for code, rows in ranked.items():
        records[who[rows], day[rows]] = code
    records[who[positive & ~extra], day[positive & ~extra]] = Result.POSITIVE
    left_out = {
        "without a result": np.sum(~positive & ~negative),
        "prompted and negative": np.sum(negative & extra),
        "repeats on one day": np.sum(positive | negative & ~extra) - np.count_nonzero(records),
    }
    clusters = None if cluster is None else number_clusters(cluster, [(table, who), *listed], people)
    return Tested(records, dates, {reason: int(count) for reason, count in left_out.items()}, clusters)


def _classify(column: Column, meanings: Callable[[list[str]], Iterable], expected: str) -> pd.Categorical:
    """What each row means. `meanings` takes the distinct cells, and gives None for one that is not known."""
    codes, texts = column.texts()
    found = pd.Categorical(list(meanings(list(texts.str.normalize("NFKC").str.lower())))).take(codes)
    if (unknown := found.isna()).any():
        column.refuse(unknown, f"cannot be read. Write {expected}.")
    return found


def _number_people(names: Column, roster: Source | int | None) -> tuple[Integers, int, list[People]]:
    """Each row's person, how many people there are, and any roster with its rows' people.

    The tested are numbered first, in order of name, and then the untested.
    """
    who, seen = names.texts()
    if "" in seen:
        _refuse_rows(names, who == 0, "no person")
    if (again := seen.str.lower().duplicated()).any():
        warn(
            f"{again.sum():,} identifiers differ from another only in letter case, first in "
            f"{names.table.row(again[who])}. They are counted as different people."
        )
    if roster is None:
        return who, len(seen), []
    if isinstance(roster, numbers.Real | int):
        check_whole(0, roster=roster)
        if int(roster) < len(seen):
            raise InputError(f"The roster has {roster:,} people, but {len(seen):,} were tested.")
        return who, int(roster), []
    table = selected(dataclasses.replace(read_beside(roster, "roster"), private=True))
    only = table.cells.columns[0] if table.cells.shape[1] == 1 else None
    column = find_column(table, names.name if has_column(table, names.name) else only, "person")
    if not has_column(table, names.name) and not (role_of(column.name) or "name" in words_of(column.name)):
        warn("The roster's first row is taken as its header. If it is a person, put a header above it.")
    codes, texts = column.texts()
    listed = texts.drop("", errors="ignore")
    if (missing := ~seen.isin(listed)).any():
        _refuse_rows(
            names, missing[who], f"a person who is not on the roster ({missing.sum():,} such people)"
        )
    return who, len(listed), [(table, seen.append(listed.difference(seen)).get_indexer(texts)[codes])]


def _refuse_rows(names: Column, bad: Mask, reason: str) -> None:
    raise InputError(f"{bad.sum():,} rows have {reason}. The first is {names.table.row(bad)}.")


def _number_days(dates: Dates) -> tuple[Integers, Dates]:
    """Day numbers from 1 are kept. Otherwise the first day is day 1."""
    first, last = dates.days.min(), dates.days.max()
    if not dates.on_calendar and first >= 1 and last <= MOST_DAYS:
        first = 1
    if last - first >= MOST_DAYS:
        raise InputError(
            f"The tests span {last - first + 1:,} days, and the limit is {MOST_DAYS:,}. Check the dates."
        )
    return dates.days - first + 1, Dates(np.arange(first, last + 1), dates.on_calendar)


def as_table(records: Records, dates: Dates, prompted: Mask | None) -> pd.DataFrame:
    """A row for each test, with the people numbered from 1."""
    who, day = np.nonzero(records)
    table = pd.DataFrame({"person": who + 1, "day": dates.labels()[day - 1]})
    table["result"] = (records[who, day] >= Result.POSITIVE).astype(int)
    return table if prompted is None else table.assign(prompted=prompted[who, day].astype(int))
