"""Draws of the prevalence in a population's cells, summed within each of its parts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import sparse

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.errors import warn
from jaxtest.samples.regression.design import Design, as_matrix, column_finder
from jaxtest.samples.regression.likelihood import Parameters
from jaxtest.samples.regression.variables import missing
from jaxtest.tables.cells.columns import has_column
from jaxtest.tables.table import Table

_BLOCK = 32  # cells at a time
_PARTS = 256
_NODES = 24


class Prediction(NamedTuple):
    design: sparse.csr_array
    effects: Floats
    spread: Floats | None = None
    """Draws of the sd of the random terms that the cells average over."""

    def prevalence(self, people: Floats, part: Integers) -> Iterator[Floats]:
        """Draws for a few parts at a time, each the mean of its cells weighted by their people."""
        shares = people / np.bincount(part, people)[part]
        weights = sparse.csr_array((shares, (part, np.arange(len(part)))))
        for first in range(0, weights.shape[0], _PARTS):
            some = weights[first : first + _PARTS]
            cells, owners = some.indices, np.repeat(np.arange(some.shape[0]), np.diff(some.indptr))
            total = np.zeros((some.shape[0], self.effects.shape[1]))
            for start in range(0, len(cells), _BLOCK):
                block = slice(start, start + _BLOCK)
                rows = np.arange(owners[block][0], owners[block][-1] + 1)
                total[rows] += (rows[:, None] == owners[block]) * some.data[block] @ self._at(cells[block])
            yield total

    def _at(self, cells: Integers) -> Floats:
        with np.errstate(over="ignore"):
            against = np.exp(-(self.design[cells] @ self.effects))
            if self.spread is None:
                return 1 / (1 + against)
            nodes, weights = hermegauss(_NODES)
            shares = 1 / (1 + against * np.exp(np.outer(nodes, self.spread))[:, None])
            return np.average(shares, axis=0, weights=weights)


def predict(design: Design, draws: Parameters, table: Table) -> tuple[Prediction, Mask]:
    """A prediction for each row of the table, and the rows in a group that was not sampled."""
    column, random = column_finder(table), np.random.default_rng(1)
    entries, widths = design.entries(column, len(table)), design.widths
    fixed, *sampled = np.split(draws.effects, np.cumsum([sum(widths), *(g.size for g in design.groupings)]))
    effects, absent, unsampled = [fixed], [], np.zeros(len(table), bool)
    for grouping, intercepts, sd in zip(design.groupings, sampled, draws.sds, strict=False):
        if not all(has_column(table, factor.name) for factor in grouping.factors):
            warn(
                f"The population table has no {grouping.name}, so each of its cells is taken to be spread "
                "over very many such groups, of which those in the data are a sample."
            )
            absent.append(sd)
            continue
        for factor in grouping.factors:
            if (blank := missing(column(factor.name), numeric=False)).any():
                column(factor.name).refuse(blank, "is missing, but the formula needs it.")
        group = grouping.read(column)
        if new := max(group.max() + 1 - grouping.size, 0):
            _warn_of_new(grouping.name, table, group >= grouping.size, new)
        unsampled |= group >= grouping.size
        effects += [intercepts, sd * random.standard_normal((new, len(sd)))]
        entries.append((group, np.ones(len(table))))
        widths.append(grouping.size + new)
    spread = np.linalg.norm(absent, axis=0) if absent else None
    return Prediction(as_matrix(entries, widths, slice(None)), np.concatenate(effects), spread), unsampled


def _warn_of_new(name: str, table: Table, rows: Mask, count: int) -> None:
    warn(
        f"The data lack {count:,} of the population table's values of {name}, as in its {table.row(rows)}. "
        "Each gets a random intercept like those of the others. If it was sampled, check its spelling."
    )
