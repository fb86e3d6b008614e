"""Whether a table's unused columns confirm a choice of counts, judged on a sample of its rows."""

import contextlib
import dataclasses
import functools
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.errors import InputError, hushed
from jaxtest.tables.cells.dates import as_dates, date_columns
from jaxtest.tables.cells.numbers import read_cells
from jaxtest.tables.evidence.headings import heading_of
from jaxtest.tables.table import Column, Table

Reading = Mapping[str, list[Column]]
"""One way to read the counts: two roles, such as tests and positives, with the columns to sum for each."""

_MOSTLY = 0.9
_SAMPLE = 4000
_MOST_OF_A_KIND = 20


class Sample(NamedTuple):
    positives: Floats
    tests: Floats

    @property
    def usable(self) -> Mask:
        return (self.tests > 0) & (self.positives >= 0)

    @property
    def shares(self) -> Floats:
        return self.positives / np.where(self.usable, self.tests, np.nan)


def columns_used(reading: Reading) -> list[Column]:
    return [column for part in reading.values() for column in part]


def labels_used(reading: Reading) -> set[Hashable]:
    return {column.name for column in columns_used(reading)}


def topic_of(columns: Iterable[Column]) -> frozenset[str]:
    return frozenset().union(*(heading_of(column.name).topic for column in columns))


def mostly(held: Mask) -> bool:
    return bool(held.size and held.mean() >= _MOSTLY)


def quiet_numbers(column: Column, whole: bool = True) -> Floats:
    """NaN for whatever cannot be read."""
    try:
        with hushed():
            values = read_cells(column, whole=whole, quietly=True)
    except (InputError, TypeError):  # cells such as lists
        return np.full(len(column.cells), np.nan)
    return np.where(np.abs(values) < 1e15, values, np.nan)


def last_digit(values: Floats) -> float:
    """The place value of the last decimal that any value needs, or 0 if they are not rounded."""
    known = values[np.isfinite(values)]
    rounded = (digits for digits in range(7) if np.allclose(known.round(digits), known, rtol=2e-7, atol=0))
    return next((10.0**-digits for digits in rounded), 0.0)


class Evidence:
    """The columns whose names suggest a count or a rate. No cell is read until something is asked."""

    def __init__(self, table: Table, named: Reading) -> None:
        self._table, self._named = table, named
        self._read: dict[tuple[Hashable, bool], Floats] = {}
        self._kinds: dict[str | None, list[Column]] = {}
        for at in np.flatnonzero(~table.cells.columns.duplicated(keep=False)).tolist():
            if role := heading_of(table.cells.columns[at]).role:
                self._kinds.setdefault(role, []).append(table.column(at))

    def kind(self, *roles: str) -> list[Column]:
        """The columns whose names suggest these roles. The plainest come first."""
        ranked = (sorted(self._kinds.get(role, []), key=lambda c: len(topic_of([c]))) for role in roles)
        return [column for columns in ranked for column in columns[:_MOST_OF_A_KIND]]

    def spare(self, reading: Reading, role: str, topic: frozenset[str] | None = None) -> list[Column]:
        """The unused columns of a role whose names add nothing to `topic`, by default the reading's own."""
        topic = topic_of(columns_used(reading)) if topic is None else topic
        return [c for c in self.kind(role) if c.name not in labels_used(reading) and topic_of([c]) <= topic]

    @functools.cached_property
    def _rows(self) -> Integers | slice:
        """The sample, picked by a hash of the counts so that it does not depend on the order of rows."""
        if len(self._table) <= _SAMPLE:
            return slice(None)
        plainest = [
            self.kind(role)[:1] for role in ("tests", "positives", "negatives") if role not in self._named
        ]
        mixed = np.ones(len(self._table))
        for column in sum(plainest, columns_used(self._named))[:2]:
            plain = column.plain_numbers()
            mixed = np.pi * mixed + (quiet_numbers(column) if plain is None else plain)
        hashes = pd.util.hash_array(mixed, categorize=False)
        return np.flatnonzero((hashes < 2**64 // len(mixed) * _SAMPLE) & ~np.isnan(mixed))

    def values(self, column: Column, whole: bool = True) -> Floats:
        if (column.name, whole) not in self._read:
            self._read[column.name, whole] = quiet_numbers(column.pick(self._rows), whole)
        return self._read[column.name, whole]

    def days(self) -> Integers:
        """Zeros, if the table has no plain dates."""
        table = dataclasses.replace(self._table, cells=self._table.cells.iloc[self._rows])
        with hushed(), contextlib.suppress(InputError):
            if when := date_columns(table, None, needed=True):
                return as_dates(when).days
        return np.zeros(len(table), np.int64)

    def total(self, columns: list[Column]) -> Floats:
        return np.sum([self.values(column) for column in columns], axis=0)

    def counts(self, reading: Reading) -> Sample:
        """The positives and tests that a reading of two counts gives."""
        sums = {role: self.total(columns) for role, columns in reading.items()}
        positives = sums["positives"] if "positives" in sums else sums["tests"] - sums["negatives"]
        return Sample(positives, sums["tests"] if "tests" in sums else positives + sums["negatives"])

    def rates(self, column: Column) -> tuple[Floats, Floats]:
        """A column of rates, and how far rounding or cutting off could have moved each."""
        rates = self.values(column, whole=False)
        return rates, last_digit(rates) + 0.005 * np.abs(rates)

    def gives_rate(self, column: Column, reading: Reading) -> bool:
        """Whether the column is this reading's positivity, in the rows where it is fine enough to tell."""
        (rates, slack), shares = self.rates(column), self.counts(reading).shares
        for unit in (1, 100):
            telling = (np.maximum(rates, unit * shares) > 4 * slack) & (shares < 1)
            if telling.sum() >= min(2, len(rates)) and mostly(
                (np.abs(rates - unit * shares) <= slack)[telling]
            ):
                return True
        return False

    def shortfall(self, counts: Reading) -> tuple[Floats, Floats, Mask]:
        """From three counts: the tests, those that are neither positive nor negative, and rows that tell."""
        tests, positives, negatives = (self.total(counts[r]) for r in ("tests", "positives", "negatives"))
        return tests, tests - positives - negatives, (tests > 0) & (positives >= 0) & (negatives > 0)

    def left_over(self, counts: Reading) -> list[Column] | None:
        """Any columns that positives and negatives need to sum to the tests. None if they never do."""
        _, short, telling = self.shortfall(counts)
        pending = self.kind("pending")
        for parts in (pending, *([column] for column in pending), []):
            rest = sum((np.nan_to_num(self.values(column)) for column in parts), np.zeros(len(short)))
            exact = np.abs(short - rest) < 0.5
            if parts and mostly(exact[telling & (rest > 0)]) and mostly(exact[telling]):
                return parts
        return [] if mostly(np.abs(short[telling]) < 0.5) else None

    def confirms(self, reading: Reading, topic: frozenset[str] | None = None) -> bool:
        """Whether a spare positivity, or the third count, agrees with a reading of two counts."""
        (third,) = {"tests", "positives", "negatives"} - set(reading)
        return any(
            self.gives_rate(rate, reading) for rate in self.spare(reading, "positivity", topic)
        ) or any(
            self.left_over({**reading, third: [column]}) is not None
            for column in self.spare(reading, third, topic)
        )

    def pairs(self, named: Reading) -> list[Reading]:
        """Every reading by tests and positives that the names allow."""
        tests, positives = (
            [named[role]]
            if role in named
            else [[c] for c in self.kind(role) if c.name not in labels_used(named)]
            for role in ("tests", "positives")
        )
        allowed = set(named) <= {"tests", "positives"}
        return [{"tests": t, "positives": p} for t in tests for p in positives if allowed]
