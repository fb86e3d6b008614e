"""The terms that series can share, as `fitting.smooth` takes them."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxtest.arrays import Integers

_STATIC = {"static": True}


def _whole_numbers(values: Any, name: str) -> Integers:
    """They decide the shapes of the program, so they cannot be traced."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values)):
        raise ValueError(f"{name} must be known when the fit is compiled. Give a NumPy array or a list.")
    numbers = np.asarray(values)
    if numbers.dtype.kind not in "biuf" or np.any(~np.isfinite(numbers) | (numbers % 1 != 0)):
        raise ValueError(f"{name} must be whole numbers. pandas.factorize turns names into such numbers.")
    return numbers.astype(np.int64)


def _labels(values: Any) -> tuple[int, ...] | None:
    """As a tuple, which `jit` can take as part of a pytree's structure."""
    if values is None:
        return None
    if (labels := _whole_numbers(values, "labels")).ndim != 1:
        raise ValueError(f"labels must have one number for each series, but have the shape {labels.shape}.")
    return tuple(labels.tolist())


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Shared:
    """A curve that series share. Its size and timescale are learned from the counts.

    Args:
        labels: A whole number for each series. Series with the same number share a curve. Without labels,
            all series share one.
    """

    labels: Any = field(default=None, metadata=_STATIC, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", _labels(self.labels))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Neighbours:
    """Curves that are alike in places that touch. Their size and timescale are learned from the counts.

    Args:
        pairs: The places that touch, shaped (pair, 2). A pair may be given one way or both ways, and a
            place may be in none.
        labels: The place of each series, if a place has several. By default the first series is place 0,
            the second is place 1, and so on.
    """

    pairs: Any = field(metadata=_STATIC, repr=False)
    labels: Any = field(default=None, metadata=_STATIC, repr=False)

    def __post_init__(self) -> None:
        pairs = _whole_numbers(self.pairs, "pairs")
        if pairs.size and pairs.shape[1:] != (2,):
            raise ValueError(f"pairs must have the shape (pair, 2), not {pairs.shape}.")
        object.__setattr__(self, "pairs", tuple(map(tuple, pairs.tolist())))
        object.__setattr__(self, "labels", _labels(self.labels))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Covariate:
    """A quantity that moves the log odds of every series by one slope, which is learned from the counts.

    Args:
        values: Its values, which broadcast to (series, date).
    """

    values: ArrayLike


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Survey:
    """Counts from random samples, from which the bias of the routine tests is learned.

    The learned bias is added to any `bias` that you state.

    Args:
        positives: The number of tests that read positive, shaped (label, date).
        tests: The number of tests, in the same shape. Give 0 for a date without a survey.
        labels: For each series, the row of the survey that sampled it. Without labels, a survey of one row
            is of all the series, and a survey with a row for each series is of each in turn.
        fpr: The false-positive rate of the survey's test. By default it is that of the routine test.
        fnr: Its false-negative rate, likewise.
        population: The people of each series, which weight it within its row of the survey. It broadcasts
            to (series, date). By default the weights are the numbers of routine tests.
    """

    positives: ArrayLike
    tests: ArrayLike
    labels: Any = field(default=None, metadata=_STATIC, repr=False)
    fpr: ArrayLike | None = None
    fnr: ArrayLike | None = None
    population: ArrayLike | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", _labels(self.labels))


Term = Shared | Neighbours | Covariate | Survey
