"""The questions that `jaxtest fit` can put to its result, and the files that take the answers."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxtest.cli.options.common import given
from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.values import column, file, option
from jaxtest.errors import InputError

if TYPE_CHECKING:
    from jaxtest.series.result import FitResult

_HUB_QUANTILES = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
_TRENDS, _FORECASTS = ("trend_output", "total_trend_output"), ("forecast_output", "total_forecast_output")
_TOTALS = ("total_output", "total_trend_output", "total_forecast_output", "total_report")
_NEEDS = {
    "trend_days": _TRENDS,
    "threshold": _TRENDS,
    "forecast": _FORECASTS,
    "hubverse": _FORECASTS,
    "total_by": _TOTALS,
    "total_partial": _TOTALS,
    "rank_date": ("rank_output",),
    "compare": ("compare_output",),
    "compare_output": ("compare",),
}


class Answers(Group):
    """Trends, forecasts, totals, comparisons and ranks."""

    trend_output: Annotated[
        Path | None, file("Write each series' growth rate, doubling time and probability of rising.")
    ] = None
    trend_days: Annotated[
        int | None, option("DAYS", "Measure the trend over this many days. The default is 7.")
    ] = None
    threshold: Annotated[
        float | None, option("NUMBER", "Add to the trends the probability that the prevalence is above this.")
    ] = None
    forecast: Annotated[int | None, option("DAYS", "Forecast this far ahead. The default is 21.")] = None
    forecast_output: Annotated[Path | None, file("Write the forecast of each series.")] = None
    hubverse: Annotated[
        bool | None, typer.Option("--hubverse", help="Write forecasts as quantiles, in the hubverse format.")
    ] = None
    total_by: Annotated[
        list[str] | None, column("Make a total for each value of this column, instead of one of all series.")
    ] = None
    total_partial: Annotated[
        bool | None,
        typer.Option(
            "--total-partial", help="Total the series that have an estimate, when others have none."
        ),
    ] = None
    total_output: Annotated[
        Path | None, file("Write the totals, which are mean prevalences weighted by population.")
    ] = None
    total_trend_output: Annotated[Path | None, file("Write the trends of the totals.")] = None
    total_forecast_output: Annotated[Path | None, file("Write the forecasts of the totals.")] = None
    total_report: Annotated[Path | None, file("Write an HTML report of the totals.")] = None
    compare: Annotated[tuple[str, str] | None, option("ONE OTHER", "Compare these two series.")] = None
    compare_output: Annotated[
        Path | None, file("Write the ratio of their prevalences, and the probability that ONE is higher.")
    ] = None
    rank_output: Annotated[Path | None, file("Write the rank of each series, with its interval.")] = None
    rank_date: Annotated[
        str | None, option("DATE", "Rank on this date, instead of the newest that most series have.")
    ] = None

    @property
    def has_totals(self) -> bool:
        return any(self[name] for name in _TOTALS)

    def tables(self) -> list[Path | None]:
        """The files to write. An option that would have no effect is refused."""
        for name, needed in _NEEDS.items():
            if self[name] is not None and not any(self[other] for other in needed):
                raise InputError(f"--{name} needs --{needed[0]}.".replace("_", "-"))
        return [self[name] for name in self.keys() if name.endswith("_output")]

    def write(self, result: "FitResult", title: str | None, source: str | None) -> None:
        from jaxtest.tables.write import write_table

        def ahead(result: "FitResult", trend: Path | None, forecast: Path | None) -> None:
            if trend:
                write_table(result.trend(**given(days=self.trend_days, threshold=self.threshold)), trend)
            if forecast:
                quantiles = _HUB_QUANTILES if self.hubverse else None
                write_table(result.forecast(**given(days=self.forecast, quantiles=quantiles)), forecast)

        ahead(result, self.trend_output, self.forecast_output)
        if self.compare:
            write_table(result.compare(*self.compare), self.compare_output)
        if self.rank_output:
            write_table(result.rank(self.rank_date), self.rank_output)
        if self.has_totals:
            total = result.total(self.total_by, bool(self.total_partial))
            typer.echo(total.summary, err=True)
            if self.total_output:
                write_table(total.estimates, self.total_output)
            if self.total_report:
                total.report(self.total_report, title=title, source=source)
            ahead(total, self.total_trend_output, self.total_forecast_output)
