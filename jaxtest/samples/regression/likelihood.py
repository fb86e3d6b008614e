"""The log likelihood of cells of counts, and its slopes, at many values of the parameters at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxtest.arrays import Floats, Values
from jaxtest.kernels.positivity import Assumptions, readings

RATES = ("fpr", "fnr")

_BLOCK = 512  # cells, so that the work stays in the cache
_REACH = 60.0  # of the log odds, within which float32 holds both shares


class Cells(NamedTuple):
    design: sparse.csr_array
    """A column for each fixed coefficient, and then for each random intercept."""
    positives: Floats
    negatives: Floats
    fpr: Floats
    """Each cell's rate, or the mean of its Beta if it is uncertain."""
    fnr: Floats

    @property
    def tests(self) -> Floats:
        return self.positives + self.negatives


class Parameters(NamedTuple):
    """Each has the draws on its last axis."""

    effects: Floats
    """One for each column of the design."""
    sds: Floats
    rates: Floats
    """The uncertain error rates."""


class _Block(NamedTuple):
    design: sparse.csr_array
    transposed: sparse.csc_array
    positives: Values
    negatives: Values
    rates: dict[str, Values]


class Likelihood:
    def __init__(self, cells: Cells, uncertain: list[str]) -> None:
        self.uncertain = uncertain
        self.blocks: dict[type, list[_Block]] = {t: list(_blocks(cells, t)) for t in (np.float32, np.float64)}

    def log(self, at: Parameters) -> Floats:
        total = np.zeros(at.effects.shape[1])
        for block, assumed, infected, uninfected in self._shares(at, np.float64):
            positive, negative = readings(infected, uninfected, assumed)
            total += block.positives @ np.log(positive) + block.negatives @ np.log(negative)
            total = np.where(np.max(assumed.fpr + assumed.fnr, axis=0) < 1, total, -np.inf)
        return total

    def slopes(self, at: Parameters) -> tuple[Floats, Floats]:
        """The derivatives by effect and by uncertain rate. They only steer, so float32 serves."""
        by_effect, by_rate = np.zeros_like(at.effects), np.zeros((2, at.effects.shape[1]))
        for block, assumed, infected, uninfected in self._shares(at, np.float32):
            positive, negative = readings(infected, uninfected, assumed)
            slope = np.divide(block.positives[:, None], positive, out=positive)
            slope -= np.divide(block.negatives[:, None], negative, out=negative)
            by_rate[0] += np.einsum("cp,cp->p", slope, uninfected)
            slope *= infected
            by_rate[1] -= slope.sum(axis=0)
            slope *= uninfected
            slope *= 1 - assumed.fpr - assumed.fnr
            by_effect += block.transposed @ slope
        return by_effect, by_rate[[RATES.index(name) for name in self.uncertain]]

    def _shares(self, at: Parameters, dtype: type) -> Iterator[tuple[_Block, Assumptions, Values, Values]]:
        """For each block of cells, its rates and the shares who are infected and who are not."""
        effects: Values = at.effects.astype(dtype)
        uncertain: dict[str, Values] = dict(zip(self.uncertain, at.rates[:, None].astype(dtype), strict=True))
        for block in self.blocks[dtype]:
            odds = np.exp((block.design @ effects).clip(-_REACH, _REACH))
            uninfected = 1 / (1 + odds)
            yield block, Assumptions(0.0, **block.rates | uncertain), odds * uninfected, uninfected


def _blocks(cells: Cells, dtype: type) -> Iterator[_Block]:
    for first in range(0, len(cells.positives), _BLOCK):
        parts: list[Values] = [part[first : first + _BLOCK].astype(dtype) for part in cells]
        design, positives, negatives, fpr, fnr = parts
        rates = {"fpr": fpr, "fnr": fnr}
        columns = {name: (rate if np.ptp(rate) else rate[:1])[:, None] for name, rate in rates.items()}
        yield _Block(design, design.T, positives, negatives, columns)
