"""The tables of a fit, read and checked: all that stays the same when the assumptions change."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.assumptions.levels import check_level
from jaxtest.assumptions.ranges import Value, check_whole, read_in_range
from jaxtest.assumptions.sampling import is_without_replacement, read_population
from jaxtest.errors import InputError, check_choice, prefixed
from jaxtest.fitting.curves.path import DIAGNOSTICS
from jaxtest.kernels.likelihood import METHODS
from jaxtest.runtime import devices
from jaxtest.series.sharing import Layout, Sharing, read_covariates, read_labels, read_shared
from jaxtest.series.surveys import SurveyTable, read_survey, shaped_survey
from jaxtest.sorted_rows import starts_of
from jaxtest.tables.aggregates.blocks import partitions
from jaxtest.tables.aggregates.search import find_aggregates
from jaxtest.tables.cells.columns import Names, as_list, get_column, get_columns, has_column, split_names
from jaxtest.tables.counts.pools import Pools, gathered
from jaxtest.tables.counts.tidy import Counts, tidy_counts
from jaxtest.tables.estimates import ESTIMATES
from jaxtest.tables.evidence.spare import columns_used
from jaxtest.tables.files.read import read_table
from jaxtest.tables.flags import TALLIED, Flag, mark
from jaxtest.tables.input import Source
from jaxtest.tables.maps.neighbours import Geography, read_neighbours
from jaxtest.tables.shapes.reshape import reshape
from jaxtest.tables.shapes.shaped import Asked
from jaxtest.tables.table import Table

_RESERVED = (
    "date",
    "tests",
    "positives",
    *ESTIMATES,
    "bias",
    "flag",
    "status",
    "rows",
    *TALLIED,
    *DIAGNOSTICS,
)


class Columns(NamedTuple):
    """The columns that the user named, and whether their counts are cumulative."""

    by: Names
    group: Names
    assay: str | None
    counted: Mapping[str, Names]
    """The date and the counts, by role."""
    cumulative: bool
    running: str | None = None
    shared: Names = None
    covariates: Names = None

    @property
    def any_cumulative(self) -> bool:
        return self.cumulative or self.running is not None


class Design(NamedTuple):
    """The arguments of `fit` that choose the model."""

    smooth: bool
    method: str
    sampling: str
    population: Value | None
    level: float
    borrow: bool
    window: int | None = None
    pool_size: Value | None = None


class Inputs(NamedTuple):
    table: Table
    counts: Counts
    """Their keys are the `by` columns, and then any assay."""
    by: list[Hashable]
    design: Design
    people: Floats | None
    barred: Integers
    """The flags of rows that are fitted as if their counts were blank."""
    group: Integers | None = None
    """The group of each sorted row."""
    groups: pd.DataFrame | None = None
    survey: SurveyTable | None = None
    pools: Pools | None = None
    sharing: Sharing | None = None
    aggregate: Mask | None = None
    """For each series, whether it is the sum of others. None if none is."""

    @property
    def borrow(self) -> bool:
        """Any shared term implies borrowing."""
        return self.design.borrow or self.sharing is not None

    @property
    def keys(self) -> pd.DataFrame:
        """The `by` columns, with a row for each series."""
        streams = self.counts.rows.series[self.starts]
        return self.counts.keys.iloc[:, : len(self.by)].take(streams).reset_index(drop=True)

    @property
    def starts(self) -> Integers:
        """The first sorted row of each series."""
        return self.counts.starts if self.assays is None else starts_of(series_of(self))

    @property
    def assays(self) -> np.ndarray | None:
        """The assay of each row of `counts.keys`, as text."""
        keys = self.counts.keys
        return keys.iloc[:, -1].map(str).to_numpy() if keys.shape[1] > len(self.by) else None


def read_inputs(
    data: Source, survey: Source | None, columns: Columns, design: Design, neighbours: Geography | None = None
) -> Inputs:
    check_level(design.level)
    check_choice("method", design.method, METHODS, InputError)
    if design.window is not None:
        check_whole(1, window=design.window)
    finite = is_without_replacement(design.sampling, design.population)
    grouped = columns.group is not None or survey is not None
    if grouped and not design.smooth:
        raise InputError(
            "A survey or groups need a smooth fit. Leave out --no-smooth (smooth=False in Python)."
        )
    if design.borrow and not design.smooth:
        raise InputError("Borrowing needs a smooth fit. Leave out --no-smooth (smooth=False in Python).")
    shares = bool(as_list(columns.shared) or as_list(columns.covariates)) or neighbours is not None
    if shares and not design.smooth:
        raise InputError(
            "Shared curves, neighbours and covariates need a smooth fit. Leave out --no-smooth (smooth=False "
            "in Python)."
        )

    if design.pool_size is not None:
        _check_pooling(columns, design, finite=finite)

    table, by, counts = _read_counts(read_table(data), columns, design)
    pools = None
    if design.pool_size is not None:
        counts, pools = gathered(table, counts, read_in_range(table, "pool_size", design.pool_size))
    _refuse_reserved(counts.keys)
    if devices.current().precision == "float32":
        _check_float32(table, counts, design)

    population = design.population
    if survey is not None and population is None and has_column(table, "population"):
        population = "population"
    if isinstance(population, str):
        get_column(table, population, "population")
    people = read_population(table, population) if finite or survey is not None else None
    people = None if people is None else counts.by_row(people)

    barred = np.zeros(len(counts.order), np.int64)
    mark(barred, counts.heaps, Flag.HEAPED_TOTAL)
    if finite and people is not None:
        mark(barred, counts.rows.tests > people, Flag.TESTS_ABOVE_POPULATION)
    inputs = Inputs(table, counts, by, design, people, barred, pools=pools)
    inputs = inputs._replace(aggregate=_aggregates(inputs))
    if grouped:
        inputs = _with_groups(inputs, survey, columns)
    return _with_sharing(inputs, columns, neighbours) if shares or as_list(columns.group) else inputs


def _read_counts(cells: Table, columns: Columns, design: Design) -> tuple[Table, list[Hashable], Counts]:
    running = columns.any_cumulative
    assay = [] if columns.assay is None else [columns.assay]
    size = [design.pool_size] if isinstance(design.pool_size, str) else []
    asked = Asked(
        columns.counted, split_names(cells, columns.by), assay + size, design.smooth or running, running
    )
    shaped = reshape(cells, asked)
    table, by = shaped.table, shaped.series(asked)
    for name in by:
        if not has_column(table, name):
            get_column(cells, name, "by")  # the user knows the columns of the file
    keys = [*by, *(_checked_assay(table, name) for name in assay)]
    with shaped.explained():
        counts = tidy_counts(
            table,
            keys,
            shaped.given,
            as_time_series=design.smooth and design.pool_size is None,
            cumulative=columns.cumulative,
            running=columns.running,
        )
    return table, by, counts


def series_of(inputs: Inputs) -> Integers:
    """The series of each sorted row. Unlike in `counts`, all assays of a place are one series."""
    streams, names = inputs.counts.rows.series, inputs.counts.keys.iloc[:, : len(inputs.by)]
    if inputs.assays is None:
        return streams
    return (np.cumsum(~names.duplicated().to_numpy()) - 1)[streams] if inputs.by else 0 * streams


def _with_groups(inputs: Inputs, survey: Source | None, columns: Columns) -> Inputs:
    """Without `group`, a survey is of each series if it has the `by` columns, and otherwise of all."""
    table, counts, series = inputs.table, inputs.counts, series_of(inputs)
    names = split_names(table, columns.group)
    surveyed = None if survey is None else shaped_survey(survey, table, names or inputs.by, columns.counted)
    names = names or [name for name in inputs.by if surveyed and has_column(surveyed.table, name)]
    reason = "is not the group that this series has in other rows. A series belongs to one group."
    named = get_columns(table, names, "group")
    _refuse_reserved(pd.DataFrame(columns=names))
    group, groups = read_labels(_layout(inputs), named, names, reason)
    with prefixed("In the survey: "):
        found = None if surveyed is None else read_survey(surveyed, groups, counts)
    return inputs._replace(group=group[series], groups=groups, survey=found)


def _with_sharing(inputs: Inputs, columns: Columns, neighbours: Geography | None) -> Inputs:
    layout, results = _layout(inputs), inputs.counts.results
    group = [column.name for column in get_columns(inputs.table, columns.group, "group")]
    labels = read_shared(layout, columns.shared, group)
    if group and inputs.group is not None:
        labels.append((" and ".join(map(str, group)), inputs.group[inputs.starts]))
    outcomes = [column.name for role in results if role != "tests" for column in results[role]]
    covariates = read_covariates(layout, columns.covariates, outcomes)
    touching = None if neighbours is None else read_neighbours(neighbours, inputs.keys)
    return inputs._replace(sharing=Sharing(tuple(labels), touching, covariates))


def _aggregates(inputs: Inputs) -> Mask | None:
    counts = inputs.counts
    if counts.dates is None or not inputs.by:
        return None
    keys, used = inputs.keys, [column.name for column in columns_used(counts.results)]
    blocks = partitions(keys, inputs.table, counts.order[inputs.starts], used)
    found = find_aggregates(counts.rows._replace(series=series_of(inputs)), len(keys), blocks)
    return found if found.any() else None


def _layout(inputs: Inputs) -> Layout:
    order, row = inputs.counts.order, np.arange(len(inputs.counts.order))
    if (pools := inputs.pools) is not None:
        row, order = np.append(row, pools.row), np.append(order, pools.order)
        row, order = np.sort(row), order[np.argsort(row, kind="stable")]
    return Layout(inputs.table, order, row, series_of(inputs), inputs.counts.rows.days)


def _check_pooling(columns: Columns, design: Design, *, finite: bool) -> None:
    if not design.smooth:
        raise InputError(
            "Pools need a smooth fit. To estimate each date on its own, use survey with --by date."
        )
    against = {
        "sampling without replacement": finite,
        "running totals": columns.any_cumulative,
        "a window": (design.window or 1) > 1,
        "a Gaussian method": design.method != "exact",
    }
    if other := next((name for name, given in against.items() if given), None):
        raise InputError(f"Pools cannot be fitted with {other}. Leave out one or the other.")


def _checked_assay(table: Table, name: str) -> str:
    assays = get_column(table, name, "assay")
    codes, values = assays.names()
    if (blank := (values.isna() | (values == "")).to_numpy()).any():
        assays.refuse(blank[codes], "is blank, but every row needs an assay.")
    return name


def _check_float32(table: Table, counts: Counts, design: Design) -> None:
    if not design.smooth:
        raise InputError("Only a smooth fit has a float32 mode. Leave out the precision.")
    if (many := (counts.rows.tests > devices.MOST_TESTS_IN_FLOAT32) & ~counts.heaps).any():
        raise InputError(
            f"Row {table.cells.index[counts.order[many][0]]} has {counts.rows.tests[many][0]:,.0f} tests, "
            f"and float32 is good for {devices.MOST_TESTS_IN_FLOAT32:,.0f} a row at most. Use float64."
        )


def _refuse_reserved(keys: pd.DataFrame) -> None:
    if taken := [name for name in keys if name in _RESERVED]:
        raise InputError(f"The column {taken[0]!r} has the name of a result column. Rename it.")
