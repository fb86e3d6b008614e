"""Arguments that are each a number, a sequence or the name of a column, as rows of equal length."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxtest.arrays import Floats, Mask
from jaxtest.errors import InputError
from jaxtest.fitting.marginal import Sample, Shapes
from jaxtest.tables.columns import as_counts, get_column
from jaxtest.tables.read import Source, read_table
from jaxtest.verbs.assumptions import read_assumptions, uncertain_assumptions
from jaxtest.verbs.priors import Beta

Rates = ArrayLike | Beta | None

_LEAST_SHAPE = 0.5  # below this a law's tail outreaches the nodes


class Rows:
    """A table that holds the sequences too. `stated` has each argument as one value or a column's name."""

    def __init__(self, data: Source | None, **given: Any) -> None:
        table = None if data is None else read_table(data).reset_index(drop=True)
        sequences = {}
        for name, value in given.items():
            if isinstance(value, str) and table is None:
                raise InputError(f"{name} is {value!r}, which is no number, and there is no table of data.")
            if (shape := np.shape(np.asarray(value, object))) and (len(shape) > 1 or not shape[0]):
                raise InputError(f"{name} must be a number, or a flat sequence with a number at least.")
            if shape:
                sequences[name] = np.asarray(value)
        lengths = {
            name: len(value) for name, value in ({"data": table} | sequences).items() if value is not None
        }
        if len(set(lengths.values())) > 1:
            raise InputError(f"The lengths differ: {', '.join(f'{n} has {k}' for n, k in lengths.items())}.")
        self.size = max(lengths.values(), default=1)
        self.data = pd.DataFrame(index=range(self.size)) if table is None else table
        self.table = self.data.assign(**sequences)
        self.stated = given | {name: name for name in sequences}

    def numbers(self, name: str, read: Callable[[pd.Series], Floats] = as_counts) -> Floats:
        """Finite numbers from 0 up."""
        stated = self.stated[name]
        if isinstance(stated, str):
            column = get_column(self.table, stated, name)
        elif np.asarray(stated).dtype.kind in "fiu":
            column = pd.Series(self.each(stated), name=name)
        else:
            raise InputError(f"{name} must be a number, a sequence or a column, not {type(stated).__name__}.")
        values = read(column)
        self.refuse(~(values >= 0), f"{name} is missing or negative")
        return values

    def each(self, values: ArrayLike) -> Floats:
        return np.broadcast_to(np.asarray(values, np.float64), self.size)

    def refuse(self, bad: Mask, fault: str, advice: str = "") -> None:
        if bad.any():
            where = f" in data row {np.argmax(bad) + 1}" if self.size > 1 else ""
            raise InputError(f"{fault}{where}. {advice}".strip())

    def counts(self, prefix: str = "") -> tuple[Floats, Floats]:
        positives, tests = self.numbers(f"{prefix}positives"), self.numbers(f"{prefix}tests")
        self.refuse(positives > tests, f"{prefix}positives is above {prefix}tests", "Are they swapped?")
        return positives, tests

    def sample(self, prefix: str = "") -> Sample:
        """The counts and error rates whose names begin with `prefix`."""
        stated = {
            name: self.stated.get(prefix + name) for name in ("fpr", "fnr", "specificity", "sensitivity")
        }
        try:
            _, *means = read_assumptions(self.table, bias=0.0, **stated)
        except InputError as error:
            raise InputError(f"For the {prefix[:-1]}: {error}" if prefix else error) from None
        _, *laws = uncertain_assumptions(bias=0.0, **stated)
        if any(isinstance(law, Beta) and min(law.a, law.b) < _LEAST_SHAPE for law in laws):
            raise InputError(
                f"The Beta of an error rate needs both its numbers to be {_LEAST_SHAPE} or more."
            )
        fpr, fnr = (
            Shapes(self.each(law.a), self.each(law.b)) if isinstance(law, Beta) else self.each(mean)
            for law, mean in zip(laws, means, strict=True)
        )
        return Sample(*self.counts(prefix), fpr, fnr)

    def beside(self, results: dict[str, Any]) -> pd.DataFrame:
        """The results, after the columns of the data. One that has a result's name gets `_given`."""
        given = self.data.rename(columns={name: f"{name}_given" for name in results})
        return pd.concat([given, pd.DataFrame(results)], axis=1)
