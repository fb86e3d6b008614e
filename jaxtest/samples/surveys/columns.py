"""The columns that describe a survey's design. Only a pool's size is taken without being named."""

import itertools
import re
from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute

from jaxtest.arrays import Floats, Integers
from jaxtest.errors import InputError, note, warn
from jaxtest.runtime.threads import usable_cores
from jaxtest.samples.surveys.design import Design
from jaxtest.samples.surveys.records import Records
from jaxtest.tables.ambiguity import quoted
from jaxtest.tables.cells.columns import Names, announce, could_be, get_column, get_columns, words_of
from jaxtest.tables.cells.numbers import as_counts, as_numbers
from jaxtest.tables.cells.words import is_pool_size
from jaxtest.tables.shapes.keys import first_rows, numbered
from jaxtest.tables.table import PADDING, Column, Table, as_text

_BLANKS = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "NULL", ".")
_NO_THOUSANDS = r"\d*\.(?:\d\d?|\d{4,})"
_LARGEST_POOL = 1e6
_SUGGESTIVE = {
    "weight": {"weight", "weights", "wt", "wgt", "pweight"},
    "strata": {"stratum", "strata"},
    "cluster": {"cluster", "psu", "village", "household", "school", "herd", "farm"},
    "poststratify": {"population"},
}


def read_design(
    records: Records, by: Names, weight: str | None, strata: Names, cluster: Names
) -> tuple[Table, Design, pd.DataFrame]:
    """The rows that have some weight, their design, and the names of each group."""
    table = records.table
    keys = [
        get_columns(table, names, role)
        for role, names in (("by", by), ("strata", strata), ("cluster", cluster))
    ]
    with ThreadPoolExecutor(usable_cores()) as pool:
        parsed = pool.map(Column.distinct, itertools.chain(*keys))
        weights = (
            np.ones(len(table))
            if weight is None
            else _weights(get_column(table, weight, "weight"), records.tests)
        )
        list(parsed)
    if weights.min() == 0:
        return read_design(records.without(weights == 0, "with a weight of 0"), by, weight, strata, cluster)
    group, names = _groups(keys[0], table)
    stratum = numbered([_codes(column, "strata") for column in keys[1]], len(table))
    clusters = _nested(keys[2], stratum) if keys[2] else None
    return table, Design(records.positives, records.tests, weights, group, stratum, clusters), names


def _nested(columns: Sequence[Column], stratum: Integers) -> Integers:
    """One label in two strata is two clusters."""
    cluster = numbered([stratum, *(_codes(column, "cluster") for column in columns)], len(stratum))
    if not cluster.any():
        raise InputError(
            "The survey has one cluster, so nothing shows how clusters differ. For an estimate of that "
            "cluster alone, leave out --cluster."
        )
    if cluster.max() == stratum.max():
        raise InputError("No stratum has two clusters, so nothing shows how clusters differ. Merge strata.")
    return cluster


def _codes(column: Column, role: str) -> Integers:
    """Of strata or clusters, which are too many to tidy one at a time."""
    codes, values = column.distinct()
    texts = values.astype("str").fillna("").str.strip(PADDING)
    if (blank := texts.isin(_BLANKS).to_numpy()).any():
        column.refuse(blank[codes], f"is missing, but the column is given for {role}, which every row needs.")
    return codes if texts.is_unique else pd.factorize(texts)[0][codes]


def _groups(columns: Sequence[Column], table: Table) -> tuple[Integers, pd.DataFrame]:
    """Each row's group, and each group's names, under its first row's number. A blank is a name too."""
    named = {column.name: column.names() for column in columns}
    group = numbered([_in_natural_order(*each) for each in named.values()], len(table))
    first = first_rows(group)
    labels = {name: names.array.take(codes[first]) for name, (codes, names) in named.items()}
    return group, pd.DataFrame(labels, index=table.cells.index[first])


def _in_natural_order(codes: Integers, names: pd.Series) -> Integers:
    """So that round 10 follows round 9."""
    texts = [as_text(name) for name in names]
    if not all(text.isdecimal() for text in texts):
        return codes
    return np.argsort(np.argsort([float(text) for text in texts], kind="stable"))[codes]


def _weights(column: Column, tests: Floats) -> Floats:
    words = set(words_of(column.name))
    if "population" in words and not words & _SUGGESTIVE["weight"] and tests.max() > 1:
        raise InputError(
            f"A weight is that of each test, but {column.name!r} seems to be the population of a whole row. "
            "Give it as --poststratify (poststratify= in Python)."
        )
    weights = as_numbers(column) if (plain := _plain_decimals(column)) is None else plain
    if not (weights.min() >= 0 and weights.max() < np.inf):
        column.refuse(
            ~((weights >= 0) & (weights < np.inf)), "is no weight. Each row needs one, of 0 or more."
        )
    return weights / (weights.max() or 1)


def _plain_decimals(column: Column) -> Floats | None:
    """Weights are mostly distinct, and so slow to parse in every form. Most are bare, with a decimal point.

    If each has a point, it does not matter whether that marks thousands: only their ratios count.
    """
    stated = column.table.stated
    if not isinstance(column.cells.dtype, pd.StringDtype) or stated.decimal == "comma" or stated.missing:
        return None
    text = pa.array(column.cells)
    try:
        weights = np.asarray(text.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None
    if any(re.fullmatch(_NO_THOUSANDS, str(cell)) for cell in column.cells.iloc[:200].tolist()):
        return weights
    return weights if pyarrow.compute.all(pyarrow.compute.match_substring(text, ".")).as_py() else None


def read_pool_sizes(table: Table, given: Any) -> Floats | None:
    """The individuals in each row's pools: one number, a named column, or the column with a usual name."""
    reason = f"must be a whole number of individuals, from 1 to {_LARGEST_POOL:,.0f}."
    if given is not None and not isinstance(given, str):
        if np.ndim(given) or np.asarray(given).dtype.kind not in "fiu" or not _can_be_size(np.asarray(given)):
            raise InputError(f"pool_size is {given!r}. If it names no column, it {reason}")
        return np.full(len(table), float(given))
    usual = [label for label in table.cells.columns if is_pool_size(label)]
    if given is None and len(usual) != 1:
        if usual:
            raise InputError(could_be("pool_size", usual).replace("--pool_", "--pool-"))
        _warn_of_pools(table)
        return None
    column = get_column(table, usual[0] if given is None else given, "pool_size")
    announce({"the size of each pool": [column]} if given is None else {})
    if not (good := _can_be_size(sizes := as_counts(column))).all():
        column.refuse(~good, f"is no size of a pool, which {reason}")
    return sizes


def _can_be_size(sizes: np.ndarray) -> np.ndarray:
    return (sizes >= 1) & (sizes <= _LARGEST_POOL) & (sizes == np.round(sizes))


def pool_columns(table: Table) -> list[Hashable]:
    """The columns whose names suggest that the tests are of pools."""
    return [label for label in table.cells if is_pool_size(label) or {"pool", "pools"} & {*words_of(label)}]


def _warn_of_pools(table: Table) -> None:
    if labels := pool_columns(table):
        warn(
            f"Column {labels[0]!r} suggests pools, but each test is taken to be of one individual. Give "
            "--pool-size (pool_size= in Python), as a number or a column."
        )


def point_out_design(table: Table, given: dict[str, Any], used: Sequence[Hashable]) -> None:
    """Mention columns that are named like parts of a design. None is used: a weight may be in kilograms."""
    taken = {"".join(words_of(name)) for name in used}
    flags = [
        f"--{role} {quoted(label)}"
        for role, words in _SUGGESTIVE.items()
        for label in table.cells.columns
        if given[role] is None and words & set(words_of(label)) and "".join(words_of(label)) not in taken
    ]
    advice = f"If these columns describe the design, give {' '.join(flags)} (in Python, as keywords)."
    if flags and all(value is None for value in given.values()):
        warn(f"The survey is taken as a simple random sample. {advice}")
    elif flags:
        note(advice)
