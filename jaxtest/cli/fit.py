"""`jaxtest fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxtest
from jaxtest.cli.options import Level, Output, column, stated


def fit(
    data: Annotated[Path, typer.Argument(help="A delimited text file with a row per series and date.")],
    fpr: Annotated[Any, stated("False-positive rate, as a proportion. Give this or --specificity.")] = None,
    fnr: Annotated[Any, stated("False-negative rate, as a proportion. Give this or --sensitivity.")] = None,
    bias: Annotated[Any, stated("Log odds ratio of being tested, infected against not.")] = 0.0,
    specificity: Annotated[Any, stated("1 - FPR.")] = None,
    sensitivity: Annotated[Any, stated("1 - FNR.")] = None,
    by: Annotated[list[str] | None, column("Names the series. Repeat it, or join columns by commas.")] = None,
    date: Annotated[str | None, column("Default: the one named date, day or week.")] = None,
    tests: Annotated[str | None, column("Default: the one named tests, tested or total_tests.")] = None,
    positives: Annotated[str | None, column("Default: the one named positives or positive.")] = None,
    smooth: Annotated[bool, typer.Option(help="A smooth path per series, or each row on its own.")] = True,
    method: Annotated[str, typer.Option(help="exact, gaussian or finite-gaussian.")] = "exact",
    population: Annotated[
        Any, stated("The people who could be tested. Used only without replacement.")
    ] = None,
    sampling: Annotated[
        str, typer.Option(help="with-replacement or without-replacement.")
    ] = "with-replacement",
    level: Level = 0.95,
    output: Output = None,
    series_output: Annotated[Path | None, typer.Option(help="A CSV file for each series' status.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="A .png or .svg of 64 series at most, or a .pdf of all.")
    ] = None,
    progress: Annotated[bool, typer.Option(help="Show a bar on long runs in a terminal.")] = True,
) -> None:
    """Estimate prevalence, with intervals, for every row of a table of tests and positives."""
    from jaxtest.report.pictures import check_picture_name
    from jaxtest.tables.read import read_table
    from jaxtest.tables.write import check_outputs, check_table_name, write_table

    check_outputs([output, series_output, plot], inputs=[data])
    check_table_name(output)
    check_table_name(series_output)
    check_picture_name(plot)

    table = read_table(data)
    result = jaxtest.fit(
        table,
        fpr=fpr,
        fnr=fnr,
        bias=bias,
        specificity=specificity,
        sensitivity=sensitivity,
        by=[name for given in by or [] for name in ([given] if given in table else given.split(","))],
        date=date,
        tests=tests,
        positives=positives,
        smooth=smooth,
        method=method,
        population=population,
        sampling=sampling,
        level=level,
        progress=progress,
    )
    write_table(result.estimates, output)
    typer.echo(result.summary, err=True)
    if series_output:
        write_table(result.series, series_output)
    if plot:
        from jaxtest.report.curves import PANELS

        result._curves().write(plot, range(len(result.series)))
        if len(result.series) > PANELS and plot.suffix.lower() != ".pdf":
            typer.echo(f"{plot} shows the first {PANELS} series. Name a .pdf to see them all.", err=True)
