"""What a fit returns."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Integers
from jaxtest.errors import InputError
from jaxtest.fitting.estimate import Estimate
from jaxtest.fitting.smooth import Diagnostics
from jaxtest.tables.counts import Counts
from jaxtest.tables.flags import Flag, as_text, has, mark

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxtest.report.curves import Curves

_COUNTED = {"pooled": Flag.POOLED, "set_aside": Flag.SET_ASIDE, "withheld": Flag.WITHHELD}
_ESTIMATES = ("prevalence", "lower", "upper")
RESERVED_NAMES = ("date", "tests", "positives", *_ESTIMATES, "flag", "rows", *_COUNTED, *Diagnostics._fields)


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """The estimates of `jaxtest.fit`, sorted by series and date."""

    estimates: pd.DataFrame
    """A row per input row: the by columns, date, tests, positives, prevalence, lower, upper, flag."""
    series: pd.DataFrame
    """A row per series: the by columns, status ("converged", or why not), and diagnostics."""
    summary: str
    """One line on what was fitted, repaired and withheld."""
    _by: tuple[Hashable, ...]
    _level: float
    _flags: Integers

    def __repr__(self) -> str:
        return f"<FitResult: {self.summary}>"

    def plot(self, series: Sequence[Any] | None = None) -> "Figure":
        """Raw positivity, the prevalence and its band, a panel a series.

        `series` lists the names to draw, as tuples if there are several by columns. A figure holds 64
        panels, and says so in its title when there are more.
        """
        from matplotlib import pyplot

        chosen = range(len(self.series)) if series is None else self._positions(series)
        return self._curves().draw(pyplot.figure(), chosen)

    def _curves(self) -> "Curves":
        from jaxtest.report.curves import Curves

        return Curves(self.estimates, self.series, self._by, self._flags, self._level)

    def _positions(self, names: Sequence[Any]) -> list[int]:
        known = {
            key: at for at, key in enumerate(self.series[list(self._by)].itertuples(index=False, name=None))
        }
        names = names if pd.api.types.is_list_like(names) else [names]
        keys = [name if isinstance(name, tuple) else (name,) for name in names]
        if not keys:
            raise InputError("The list of series to draw is empty.")
        if unknown := [name for name, key in zip(names, keys, strict=True) if key not in known]:
            raise InputError(f"There is no series {unknown[0]!r}. The names are in result.series.")
        return [known[key] for key in keys]


class Fitted(NamedTuple):
    estimate: Estimate
    flags: Integers
    series: pd.DataFrame
    """The status of each series, then any diagnostics."""


def assemble(counts: Counts, fitted: Fitted, level: float) -> FitResult:
    prevalence, below, above = fitted.estimate
    flags = fitted.flags.copy()
    given = ~has(flags, Flag.WITHHELD)
    mark(flags, given & below.point & ~below.upper, Flag.BELOW_FPR)
    mark(flags, given & below.upper, Flag.CONTRADICTS_FPR)
    mark(flags, given & above.point & ~above.lower, Flag.ABOVE_SENSITIVITY)
    mark(flags, given & above.lower, Flag.CONTRADICTS_FNR)

    estimates = counts.keys.take(counts.rows.series).reset_index(drop=True)
    if counts.dates:
        estimates["date"] = counts.dates.labels()
    estimates["tests"], estimates["positives"] = map(_as_reported, (counts.rows.tests, counts.rows.positives))
    for name, values in zip(_ESTIMATES, prevalence, strict=True):
        estimates[name] = np.where(given, values, np.nan)
    estimates["flag"] = as_text(flags)

    tallies = {name: np.add.reduceat(has(flags, flag), counts.starts) for name, flag in _COUNTED.items()}
    series = counts.keys.assign(
        status=fitted.series["status"], rows=np.diff(counts.starts, append=len(flags)), **tallies
    ).join(fitted.series.drop(columns="status"))
    return FitResult(estimates, series, _summary(series, flags), tuple(counts.keys), level, flags)


def _as_reported(counts: np.ndarray) -> np.ndarray:
    return counts.astype(np.int64) if np.all(np.floor(counts) == counts) else counts


def _summary(series: pd.DataFrame, flags: Integers) -> str:
    faults = {
        Flag.MISSING_COUNT: "with a missing count",
        Flag.NO_TESTS: "without tests",
        Flag.NEGATIVE_COUNT: "with a negative count",
        Flag.POSITIVES_ABOVE_TESTS: "with positives above tests",
        Flag.LATE_NEGATIVES: "with late negatives",
        Flag.LATE_POSITIVES: "with late positives",
        Flag.BACKLOG: "with a backlog of negatives",
        Flag.FRACTIONAL_COUNT: "with a fractional count",
        Flag.TESTS_ABOVE_POPULATION: "with more tests than people",
    }
    outcomes = {
        Flag.POOLED: "pooled",
        Flag.SET_ASIDE: "set aside",
        Flag.WITHHELD: "withheld",
        Flag.CONTRADICTS_FPR: "contradicting the assumed FPR",
        Flag.CONTRADICTS_FNR: "contradicting the assumed FNR",
    }
    flagged = flags[flags != 0]

    def tally(phrases: dict[Flag, str]) -> str:
        counts = {phrase: has(flagged, flag).sum() for flag, phrase in phrases.items()}
        return ", ".join(f"{count:,} {phrase}" for phrase, count in counts.items() if count) or "none"

    converged = (series["status"] == "converged").sum()
    return (
        f"{converged:,} of {len(series):,} series converged. Rows: {len(flags):,}. "
        f"Faulty: {tally(faults)}. Repaired or in doubt: {tally(outcomes)}."
    )
