"""Poststratification: weights that give each group the make-up of the population."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.errors import InputError, note, warn
from jaxtest.samples.surveys.design import Design, shared, totals
from jaxtest.samples.surveys.population import match_cells, read_people, read_population_table
from jaxtest.tables.cells.columns import get_column, has_column
from jaxtest.tables.input import Source
from jaxtest.tables.shapes.keys import numbered
from jaxtest.tables.shapes.shaped import listed, with_cells
from jaxtest.tables.table import Table

_MOST_IN_SINGLES = 0.1  # of a group's population


class Cells(NamedTuple):
    cell: Integers
    """Of each row."""
    people: Floats
    """In each cell."""
    target: Floats
    """The people that each group should stand for."""
    sample: Integers
    """Of each group: the sample that is matched to the whole table, which several groups may divide."""


class Standardised(NamedTuple):
    design: Design
    expected: Floats
    """Each row's positivity, by its cell."""
    sampled: Floats
    """The tests in the whole sample of each group."""
    incomplete: Mask
    """The groups with a cell that has people and no tests."""


def read_population_cells(source: Source, table: Table, design: Design, groups: pd.DataFrame) -> Cells:
    """From a table of the population, or from the data's own column of it, where each row is a cell."""
    if isinstance(source, str) and has_column(table, source):
        return _own_cells(table, source, design)
    population = read_population_table(source)
    names = population.shared_with(table)
    by = with_cells(table, groups)
    inner = [name for name in names if has_column(by, name)]
    region, within = match_cells(population, by, inner)
    cell, people = (region[design.group], within) if inner == names else match_cells(population, table, names)
    outer = [column for column in by.columns() if not has_column(population.table, column.name)]
    others = [key.name for key in population.keys if key.name not in names]
    note(
        f"Poststratifying by {listed(names)}"
        + f", apart for each {listed([column.name for column in outer])}" * bool(outer)
        + f". The population is summed over {listed(others)}" * bool(others)
        + "."
    )
    sample = numbered([column.names()[0] for column in outer], len(by))
    return Cells(cell, people, within[region], sample)


def _own_cells(table: Table, name: str, design: Design) -> Cells:
    column = get_column(table, name, "poststratify")
    if design.cluster is not None or design.tests.max() <= 1:
        raise InputError(
            f"With the population in column {column.name!r}, each row must hold all the counts of one cell. "
            "For rows of people or of clusters, give a table of cells and their population."
        )
    if not (people := read_people(column)).all():
        column.refuse(people == 0, "leaves nobody in a cell that has tests.")
    note(f"Poststratifying with each row as a cell, whose people are in {column.name!r}.")
    target = design.total(people)
    return Cells(np.arange(len(table)), people, target, np.zeros(len(target), np.int64))


def standardise(design: Design, cells: Cells) -> Standardised:
    """Within a group, each cell's weights are scaled to add up to its people. Empty cells are left out."""
    part = numbered([design.group, cells.cell], len(design.group))
    group, people = shared(part, design.group), cells.people[shared(part, cells.cell)]
    tests, mass = totals(part, design.tests), totals(part, design.weight * design.tests)
    positivity = totals(part, design.weight * design.positives) / mass

    covered = totals(group, people)
    missed = 1 - covered / cells.target
    if (incomplete := missed > 1e-12).any():
        warn(
            f"Cells without a test hold {'up to ' * (len(missed) > 1)}{100 * missed.max():.2g}% of the "
            "population. The estimate is of the other cells. To cover all, merge cells or use `regress`."
        )
    singles = totals(group, people * (tests <= 1)) / covered
    if singles.max() > _MOST_IN_SINGLES:
        warn(
            f"Cells with one test hold {singles.max():.0%} of a group's population. They show no variation, "
            "so the limits are too narrow. Merge cells or use `regress`."
        )
    return Standardised(
        design._replace(weight=design.weight * (people / mass)[part]),
        positivity[part],
        totals(cells.sample[group], tests)[cells.sample],
        incomplete,
    )
