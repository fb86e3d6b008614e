"""What a fit returns."""

import contextlib
import difflib
import os
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtest.arrays import Integers
from jaxtest.assumptions.ranges import check_whole
from jaxtest.errors import InputError
from jaxtest.runtime import devices
from jaxtest.series import showing
from jaxtest.series.answers import ranks, trends
from jaxtest.series.answers.forecasts.tables import forecast
from jaxtest.series.answers.timeline import Origin, Timeline
from jaxtest.series.answers.totals.tables import total
from jaxtest.series.posterior.posterior import Posterior
from jaxtest.series.rectangle import Rectangle
from jaxtest.tables.cells.columns import Names
from jaxtest.tables.flags import Flag, has

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """The result of `jaxtest.fit`: its tables, and methods that ask further questions of the fit.

    You may sort or edit the tables. The methods always work from the fit as it was made.

    Attributes:
        estimates: A row for each row of the input, sorted by series and date. The columns are the `by`
            columns, any assay, `date`, `tests`, `positives`, `prevalence`, `lower`, `upper` and `flag`.
            Pooled tests have one row for each series and date.
        series: A row for each series. The columns are the `by` columns, `status` ("converged", or why not),
            and the counts `rows`, `pooled`, `set_aside` and `withheld`. A smooth fit adds `timescale_days`,
            `noise`, `degrees_of_freedom`, `steps` and `daily_walk`.
        summary: One line that says what was fitted, repaired and withheld, followed by any cautions.
        bias: The bias that was learned from a survey or for an assay, or None. The columns name the group,
            or the series and assay, and are followed by `date`, `bias`, `lower` and `upper`.
        coefficients: A row for each covariate, or None without any. The columns are `covariate`, `slope`,
            `lower` and `upper`, in log odds per unit of the covariate.
    """

    estimates: pd.DataFrame
    series: pd.DataFrame
    summary: str
    bias: pd.DataFrame | None
    _by: tuple[Hashable, ...]
    _level: float
    _flags: Integers
    _assumptions: Sequence[tuple[str, str]]
    _posterior: Posterior
    _device: str
    _source: str | None  # the name of the file of counts
    _cautions: Sequence[str]
    _origin: Origin
    coefficients: pd.DataFrame | None = None
    _estimates: pd.DataFrame = field(init=False)
    _series: pd.DataFrame = field(init=False)

    def __post_init__(self) -> None:
        # The methods need the rows in the posterior's order, however the user sorts or edits the tables.
        # pandas copies on write, so these take no memory until then.
        object.__setattr__(self, "_estimates", self.estimates.copy(deep=False))
        object.__setattr__(self, "_series", self.series.copy(deep=False))

    def __repr__(self) -> str:
        return f"<FitResult: {self.summary}>"

    def trend(self, days: int = 7, threshold: float | None = None) -> pd.DataFrame:
        """Estimate how fast each series is growing or declining, on each of its dates.

        The growth rate looks back: it is `log(prevalence / earlier prevalence) / days`. It is blank at the
        start of a series, and where either prevalence may be 0.

        Args:
            days: The number of days over which to measure the growth.
            threshold: A prevalence. If you give one, the table has the probability of being above it.

        Returns:
            A DataFrame with the `by` columns, `date`, `growth` (per day), `lower`, `upper`, `doubling_days`
                (negative for a halving time), `p_rising`, `trend` (a class, such as "likely growing"),
                `p_above` if there is a threshold, and `flag`.
        """
        with self._answering("A trend") as timeline:
            return trends.trend(timeline, days, threshold)

    def forecast(self, days: int = 21, quantiles: Sequence[float] | None = None) -> pd.DataFrame:
        """Forecast the prevalence of each series, from a smooth fit.

        A daily series gets a row for each day, and a weekly one for each week. If a series is too short, or
        its last counts are too old, its rows are blank and have a flag.

        Args:
            days: How many days to forecast beyond the last date of the table.
            quantiles: Probabilities, such as `[0.025, 0.5, 0.975]`. If you give them, the table is in the
                hubverse format, and also forecasts the test positivity that will be reported.

        Returns:
            A DataFrame with the `by` columns, `date`, `horizon`, `prevalence`, `lower`, `upper` and `flag`.
                With `quantiles`, the columns are `reference_date`, `target`, `horizon`, `target_end_date`,
                `location`, `output_type`, `output_type_id` and `value`.
        """
        with self._answering("A forecast") as timeline:
            return forecast(timeline, days, quantiles)

    def total(self, by: Names = None, partial: bool = False) -> "FitResult":
        """Combine the series into the prevalence of a larger area, weighting each by its population.

        The populations are those that you gave to `fit`, or else those in a column named `population`. A
        series that is the sum of others is left out, unless its total has nothing else.

        Args:
            by: The column or columns of the data that name the larger areas, such as a state. They must be
                constant within each series. By default there is one total of all the series.
            partial: Whether to use the series that have an estimate on a date when others have none. A last
                column, `covered`, then has their share of the population. By default such a date is withheld.

        Returns:
            A `FitResult` with a series for each total. In its table `series`, the column `parts` counts the
                series that make up the total.
        """
        with self._answering("A total") as timeline:
            changes = total(timeline, by, partial)
        which = "the series that have an estimate on each date" if partial else "the series"
        words = [*self._assumptions, ("Total", f"The mean of {which}, weighted by their populations.")]
        return replace(self, **changes, _assumptions=list(dict(words).items()))

    def compare(self, one: Any, other: Any) -> pd.DataFrame:
        """Estimate the prevalence ratio of two series, on each date that both have.

        A bias that both series share largely cancels, so the ratio can be far more certain than either
        prevalence. The ratio is blank where either prevalence may be 0.

        Args:
            one: The name of the series in the numerator. With several `by` columns, give a tuple.
            other: The name of the series in the denominator.

        Returns:
            A DataFrame with the columns `date`, `ratio`, `lower`, `upper`, `p_higher` (the probability that
                `one` is higher) and `flag`.
        """
        with self._answering("A comparison") as timeline:
            return trends.compare(timeline, *self._positions([one, other]))

    def rank(self, date: Any = None) -> pd.DataFrame:
        """Rank the series by their prevalence on one date, with an interval for each rank.

        The intervals come from joint draws with a fixed seed, so they are the same every time. A series with
        no estimate for the date, or one that is the sum of others, is blank and has a flag.

        Args:
            date: The date. By default it is the newest on which most series have an estimate.

        Returns:
            A DataFrame in order of rank, with the `by` columns, `date`, `rank` (1 is the highest estimate),
                `lower`, `upper`, `p_above_total` and `flag`. `p_above_total` is the probability of being
                above the mean of the ranked series, which is weighted by their populations if there are any.
        """
        with self._answering("A ranking") as timeline:
            return ranks.rank(timeline, date)

    def draws(self, count: int, seed: int = 0, *, max_gigabytes: float = 4.0) -> "xr.DataArray":
        """Draw whole prevalence curves from the posterior.

        Use them for any quantity that involves several dates or series. The draws keep the correlation
        between dates, and between series that share a group, a survey or an uncertain assumption.

        Args:
            count: The number of draws.
            seed: The seed of the random numbers. The same seed gives the same draws.
            max_gigabytes: The largest result to allow. A larger one is refused before any work is done.

        Returns:
            An `xarray.DataArray` of prevalence with the dimensions `draw`, `series` and `date`. It is NaN
                where a series lacks a date or the estimate is withheld. The coordinate `is_forecast` marks
                the dates after a series' last counts.
        """
        import xarray as xr

        check_whole(1, count=count)
        check_whole(0, seed=seed)
        rectangle = rectangle_of(self, "Drawing")
        flags = self._flags[rectangle.firsts]
        if (size := 8e-9 * count * rectangle.shape[0] * rectangle.shape[1]) > max_gigabytes:
            raise InputError(
                f"{count:,} draws of {rectangle.shape[0]:,} series need {size:,.1f} GB, above the limit of "
                f"{max_gigabytes:g} GB. Take fewer draws, or raise max_gigabytes."
            )
        values, done = np.empty((count, *rectangle.shape)), 0
        withheld = has(flags, Flag.WITHHELD)
        with devices.using(devices.find(self._device)):
            for lot in self._posterior.draws(np.random.default_rng(seed), count):
                values[done : (done := done + len(lot))] = rectangle.spread(np.where(withheld, np.nan, lot))
        ahead = ("series", "date"), rectangle.spread(has(flags, Flag.FORECAST).astype(float)) == 1
        coordinates = rectangle.coordinates | {"draw": np.arange(count), "is_forecast": ahead}
        return xr.DataArray(values, coordinates, ("draw", "series", "date"), name="prevalence")

    def plot(self, series: Sequence[Any] | None = None) -> "Figure":
        """Plot the test positivity, and the prevalence with its interval, in a panel for each series.

        A figure holds up to 64 panels. If there are more series, its title says so.

        Args:
            series: The names of the series to plot, by default all. With several `by` columns, give tuples.

        Returns:
            A Matplotlib figure.
        """
        return showing.plot(self, series)

    def plot_bias(self) -> "Figure":
        """Plot the learned bias with its interval, in a panel for each group or assay, up to 64.

        Returns:
            A Matplotlib figure.
        """
        return showing.plot_bias(self)

    def report(
        self, path: str | os.PathLike[str], *, title: str | None = None, source: str | None = None
    ) -> None:
        """Write a report as one HTML file, which opens with the latest estimates and trends.

        The file needs no internet connection and no other files, so you can send it on as it is.

        Args:
            path: The file to write.
            title: The heading of the report.
            source: Where the counts came from. By default it is the name of their file.
        """
        showing.write_page(self, Path(path), title, source or self._source)

    @contextlib.contextmanager
    def _answering(self, needed_by: str) -> Iterator[Timeline]:
        """`needed_by` begins the message if the table has no dates."""
        tables = self._estimates, self._series, self._by, self._flags
        with devices.using(devices.find(self._device)):
            yield Timeline.of(*tables, self._posterior, self._level, self._origin, needed_by)

    def _positions(self, names: Sequence[Any]) -> list[int]:
        """A name may also be given as text, with commas between its parts."""
        keys = list(self._series[list(self._by)].itertuples(index=False, name=None))
        texts = {mark.join(map(str, key)): at for mark in (",", ", ") for at, key in enumerate(keys)}
        known: dict[Any, int] = {(text,): at for text, at in texts.items()}
        known |= {key: at for at, key in enumerate(keys)}
        names = names if pd.api.types.is_list_like(names) else [names]
        wanted = [tuple(name) if isinstance(name, tuple | list) else (name,) for name in names]
        if not wanted:
            raise InputError("The list of series to draw is empty.")
        if unknown := [name for name, key in zip(names, wanted, strict=True) if key not in known]:
            close = difflib.get_close_matches(str(unknown[0]), texts, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else "The names are in the table of series."
            raise InputError(f"There is no series {unknown[0]!r}. {hint}")
        return [known[key] for key in wanted]


def rectangle_of(result: FitResult, needed_by: str) -> Rectangle:
    with result._answering(needed_by) as timeline:
        return Rectangle.of(timeline)
