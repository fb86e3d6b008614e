"""Tests of pools, gathered into a row for each series and date."""

from typing import NamedTuple

import numpy as np

from jaxtest.arrays import Floats, Integers
from jaxtest.errors import InputError, warn
from jaxtest.sorted_rows import changes, starts_of
from jaxtest.tables.cells.columns import not_found
from jaxtest.tables.counts.tidy import Counts
from jaxtest.tables.table import Table, how_many

MEMBERS_AS_TESTS = (
    "The tests equal the pool's size in every row, so they seem to count its members. If a row is one pool, "
    "remove the column of tests."
)


class Pools(NamedTuple):
    """A value for each lot of pools that have one size and date."""

    row: Integers
    """Of the series and date."""
    size: Floats
    positives: Floats
    negatives: Floats
    order: Integers
    """Where each was in the user's table."""


def are_members(positives: Floats, tests: Floats, sizes: Floats) -> bool:
    """Whether the tests seem to be the members of one pool a row, and not a count of pools."""
    return np.array_equal(tests, sizes) and bool(sizes.max() > 1) and not (positives > 1).any()


def gathered(table: Table, counts: Counts, sizes: Floats) -> tuple[Counts, Pools]:
    """The counts of pools by series and date, and the lots that make them up."""
    if counts.dates is None:
        raise not_found(table, "date")
    rows, sizes = counts.rows, counts.by_row(sizes)
    if (partial := sizes % 1 > 0).any():
        raise InputError(
            f"pool_size must be a whole number of individuals, not {sizes[partial][0]:g}. Give pools of "
            "different sizes in different rows."
        )
    if are_members(rows.positives, rows.tests, sizes):
        warn(f"{MEMBERS_AS_TESTS} They are taken to count pools.")
    if (impossible := (rows.positives < 0) | (rows.positives > rows.tests)).any():
        where = table.cells.index[counts.order[impossible][0]]
        raise InputError(f"In row {where}, the positive pools are below 0 or above the pools tested.")
    if (blank := np.isnan(rows.positives + rows.tests)).any():
        where = table.cells.index[counts.order[blank][0]]
        warn(f"Left out for a missing count: {how_many(blank.sum(), 'row')} of pools, such as row {where}.")

    opens = changes(rows.series) | changes(rows.days)
    first, row, used = np.flatnonzero(opens), np.cumsum(opens) - 1, ~blank & (rows.tests > 0)
    positives, tests = (
        np.where(np.bincount(row, ~blank) > 0, np.bincount(row, np.where(blank, 0, each)), np.nan)
        for each in (rows.positives, rows.tests)
    )
    dated = rows.pick(first)._replace(positives=positives, tests=tests)
    lots = row, sizes, rows.positives, rows.tests - rows.positives, counts.order
    summed = counts._replace(
        rows=dated,
        dates=counts.dates._replace(days=dated.days),
        starts=starts_of(dated.series),
        order=counts.order[first],
        heaps=counts.heaps[first],
        breaks=counts.breaks[first],
    )
    return summed, Pools._make(each[used] for each in lots)
