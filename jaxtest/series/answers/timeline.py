"""A result as the answers see it: a value for each series and date, in the order of its posterior."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.assumptions.levels import standard_score
from jaxtest.assumptions.ranges import Value, read_in_range
from jaxtest.errors import InputError
from jaxtest.series.posterior.posterior import Posterior
from jaxtest.sorted_rows import changes, starts_of
from jaxtest.tables.cells.columns import has_column
from jaxtest.tables.cells.dates import Dates
from jaxtest.tables.flags import Flag, has
from jaxtest.tables.table import Table

INHERITED = Flag.WITHHELD | Flag.FORECAST | Flag.CONTRADICTS_FPR | Flag.CONTRADICTS_FNR
INHERITED |= Flag.BORROWED | Flag.PART_BORROWED | Flag.PARTIAL
"""The flags of an estimate that hold for whatever is made from it."""
_RECENT_STEPS = 15


class Origin(NamedTuple):
    """What a result keeps of its input."""

    table: Table
    rows: Integers
    """Where each row of the estimates was in that table."""
    dates: Dates | None
    """The dates of the estimates."""
    population: Value | None
    group: Integers | None = None
    """The group of each series."""
    borrow: bool = False
    assay: Hashable | None = None
    """The name of the column of assays."""
    aggregate: Mask | None = None
    """For each series, whether it is the sum of others."""
    covered: Floats | None = None
    """For each row of a partial total, the share of its population that it covers."""


@dataclass(frozen=True, eq=False)
class Timeline:
    keys: pd.DataFrame
    """The naming columns, with a row per series."""
    series: Integers
    dates: Dates
    flags: Integers
    firsts: Integers
    """The first row of the estimates for each series and date. There are more only for several assays."""
    estimates: pd.DataFrame
    posterior: Posterior
    z: float
    origin: Origin

    @staticmethod
    def of(
        estimates: pd.DataFrame,
        series: pd.DataFrame,
        by: Sequence[Hashable],
        flags: Integers,
        posterior: Posterior,
        level: float,
        origin: Origin,
        needed_by: str,
    ) -> "Timeline":
        if (dates := origin.dates) is None:
            raise InputError(
                f"{needed_by} needs a date column. For single surveys, use correct or posterior."
            )
        of_rows = np.repeat(np.arange(len(series)), series["rows"])
        firsts = np.flatnonzero(changes(of_rows) | changes(dates.days))
        if len(firsts) < posterior.dates:
            raise InputError(
                f"{needed_by} needs each date once in a series. Name every column that tells series apart."
            )
        if len(firsts) < len(flags):
            of_rows, dates = of_rows[firsts], dates._replace(days=dates.days[firsts])
            flags = np.bitwise_or.reduceat(flags, firsts)
        z = standard_score(level)
        return Timeline(series[list(by)], of_rows, dates, flags, firsts, estimates, posterior, z, origin)

    @functools.cached_property
    def starts(self) -> Integers:
        return starts_of(self.series)

    @property
    def ends(self) -> Integers:
        """The last date of each series."""
        return np.append(self.starts[1:], len(self.series)) - 1

    @property
    def names(self) -> pd.Series:
        """A name for each series."""
        if self.keys.shape[1] == 1:
            return self.keys.iloc[:, 0]
        return pd.Series([", ".join(map(str, row)) or "all" for row in self.keys.to_numpy()])

    @functools.cached_property
    def steps(self) -> Integers:
        """The median days between each series' recent dates. A series of one date takes the others'."""
        recent = np.maximum(self.ends[:, None] - np.arange(_RECENT_STEPS, -1, -1), self.starts[:, None])
        spans = np.sort(np.diff(self.dates.days[recent]))
        lacking = np.minimum(np.sum(spans == 0, axis=1), _RECENT_STEPS - 1)
        steps = spans[np.arange(len(spans)), (lacking + _RECENT_STEPS - 1) // 2]
        return np.where(
            steps > 0, steps, int(np.median(steps[steps > 0])) if steps.any() else self.dates.step
        )

    @property
    def aggregate(self) -> Mask:
        """For each series, whether it is the sum of others."""
        return np.zeros(len(self.keys), bool) if self.origin.aggregate is None else self.origin.aggregate

    @property
    def covered(self) -> Floats:
        """On each date, the share of the series' population that its estimate is of."""
        return np.broadcast_to(1.0 if self.origin.covered is None else self.origin.covered, len(self.series))

    @property
    def has_population(self) -> bool:
        return self.origin.population is not None or has_column(self.origin.table, "population")

    def population(self) -> Floats:
        """The population of each series on each of its dates."""
        table, rows, _, population, *_ = self.origin
        people = read_in_range(table, "population", "population" if population is None else population)
        return people[rows[self.firsts]] if people.ndim else np.full(len(self.firsts), people)

    def around(self, series: Integers, days: Integers) -> tuple[Integers, Integers]:
        """The series' dates on each side of these days. A day beyond them all has the nearest on both."""
        own = self.dates.days
        low, high = own.min(), own.max()
        span = high - low + 1
        clock, wanted = self.series * span + own, series * span + np.clip(days, low, high)
        after = np.minimum(np.searchsorted(clock, wanted), self.ends[series])
        return np.maximum(after - (clock[after] > wanted), self.starts[series]), after

    def estimate(self, name: str) -> Floats:
        return self.estimates[name].to_numpy()[self.firsts]

    def counts(self) -> tuple[Floats, Floats]:
        """The positives and tests, summed over any assays. They are blank on a date with a repair."""
        repaired = has(self.flags, Flag.POOLED | Flag.SET_ASIDE)
        positives, tests = (
            np.add.reduceat(self.estimates[name].to_numpy(float, na_value=np.nan), self.firsts)
            for name in ("positives", "tests")
        )
        return np.where(repaired, np.nan, positives), np.where(repaired, np.nan, tests)

    def table(self, series: Integers, days: Integers, **columns: Any) -> pd.DataFrame:
        """The names of these series, the dates, and the columns."""
        if taken := [name for name in self.keys if name in columns]:
            raise InputError(f"The column {taken[0]!r} has the name of a column of this answer. Rename it.")
        names: dict[Any, Any] = {name: key.array.take(series) for name, key in self.keys.items()}
        names["date"] = self.dates._replace(days=days).labels()
        return pd.DataFrame(names | columns, copy=False)


def unused_name(name: str, keys: pd.DataFrame) -> str:
    """The name of a result column, with an underscore added if one of the user's has it."""
    return unused_name(f"{name}_", keys) if name in keys else name
