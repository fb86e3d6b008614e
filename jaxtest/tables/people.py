"""From a table of people's tests to records. No message or result here holds a person's identifier."""

import numbers
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Integers, Mask
from jaxtest.errors import InputError
from jaxtest.repeated.histories import Records, Result
from jaxtest.tables.columns import find_column, get_column, has_column, refuse_cells
from jaxtest.tables.dates import Dates, as_dates
from jaxtest.tables.read import Source, read_table

MOST_DAYS, MOST_PERSON_DAYS = 1_000, 1_000_000_000
_YES, _NO = ("1", "1.0", "true", "yes"), ("0", "0.0", "false", "no")
_POSITIVE, _NEGATIVE = (
    (*_YES, "positive", "pos", "detected"),
    (*_NO, "negative", "neg", "not detected", "undetected"),
)
_VOID = ("", "na", "n/a", "inconclusive", "indeterminate", "invalid")


class Tested(NamedTuple):
    records: Records
    dates: Dates
    """Those of days 1 to T."""
    left_out: dict[str, int]
    """Counts of rows, by the reason."""


def read_people(
    table: pd.DataFrame,
    person: str | None,
    date: str | None,
    result: str | None,
    prompted: str | None,
    roster: Source | int | None,
) -> Tested:
    names = find_column(table, person, "person")
    who, people = _number_people(names, roster)
    day, dates = _number_days(as_dates(find_column(table, date, "date")))
    if people * len(dates.days) > MOST_PERSON_DAYS:
        raise InputError(
            f"{people:,} people over {len(dates.days):,} days are above the limit of 1e9 person-days."
        )

    words = "positive or negative, detected or not detected, 1 or 0, or blank or inconclusive"
    positive, negative, _ = _classify(
        find_column(table, result, "result"), [_POSITIVE, _NEGATIVE, _VOID], words
    )
    extra = np.zeros(len(table), bool)
    if prompted is not None:
        marks = [(*_YES, "symptoms", "tracing"), (*_NO, "", "scheduled")]
        extra = _classify(get_column(table, prompted, "prompted"), marks, "1 or 0, yes or no, or blank")[0]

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
    return Tested(records, dates, {reason: int(count) for reason, count in left_out.items()})


def _text(column: pd.Series) -> pd.Series:
    if pd.api.types.is_float_dtype(column) and (column.dropna() % 1 == 0).all():
        column = column.astype("Int64")
    return column.astype("str").fillna("").str.strip()


def _classify(column: pd.Series, classes: Sequence[tuple[str, ...]], expected: str) -> list[Mask]:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    words = _text(pd.Series(distinct)).str.lower().str.replace(r"[\s_-]+(?=[a-z])", " ", regex=True)
    found = [words.isin(members).to_numpy()[codes] for members in classes]
    if (unknown := ~np.any(found, axis=0)).any():
        refuse_cells(column, unknown, f"cannot be read. Write {expected}.")
    return found


def _number_people(names: pd.Series, roster: Source | int | None) -> tuple[Integers, int]:
    """Each row's person, numbered in order of name, and how many people there are, the untested included."""
    who, seen = pd.factorize(_text(names), sort=True)
    if "" in seen:
        _refuse_rows(who == 0, "no person")
    if roster is None:
        return who, len(seen)
    if isinstance(roster, numbers.Integral | int):
        if int(roster) < len(seen):
            raise InputError(f"The roster has {roster:,} people, but {len(seen):,} were tested.")
        return who, int(roster)
    table = read_table(roster)
    label = names.name if has_column(table, names.name) else table.columns[0] if table.shape[1] == 1 else None
    listed = pd.Index(_text(find_column(table, label, "person")).unique()).drop("", errors="ignore")
    if (missing := ~seen.isin(listed)).any():
        _refuse_rows(missing[who], f"a person who is not on the roster ({missing.sum():,} such people)")
    return who, len(listed)


def _refuse_rows(bad: Mask, reason: str) -> None:
    raise InputError(f"{bad.sum():,} rows have {reason}. The first is data row {bad.argmax() + 1}.")


def _number_days(dates: Dates) -> tuple[Integers, Dates]:
    """Day numbers from 1 are kept. Otherwise the first day is day 1."""
    first, last = dates.days.min(), dates.days.max()
    if not dates.on_calendar and first >= 1 and last <= MOST_DAYS:
        first = 1
    if last - first >= MOST_DAYS:
        raise InputError(
            f"The tests span {last - first + 1:,} days, and the limit is {MOST_DAYS:,}. Check the dates."
        )
    return dates.days - first + 1, dates._replace(days=np.arange(first, last + 1))


def as_table(records: Records, dates: Dates, prompted: Mask | None) -> pd.DataFrame:
    """A row for each test, with the people numbered from 1."""
    who, day = np.nonzero(records)
    table = pd.DataFrame({"person": who + 1, "day": dates.labels()[day - 1]})
    table["result"] = (records[who, day] >= Result.POSITIVE).astype(int)
    return table if prompted is None else table.assign(prompted=prompted[who, day].astype(int))
