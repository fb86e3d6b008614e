"""`jaxtest sweep`."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxtest
from jaxtest.cli.blank_runs import failing_if_blank
from jaxtest.cli.options.common import BIAS, FNR, FPR, SENSITIVITY, SPECIFICITY
from jaxtest.cli.options.files import Reading, check_files, warn_of_idle_population
from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.series import Columns, Data, Hardware, Model, Outputs, Sharing
from jaxtest.cli.options.values import file, option, values
from jaxtest.tables.input import Input


class Ranges(Group):
    """Accuracy and bias."""

    fpr: Annotated[Any, values(FPR)] = None
    fnr: Annotated[Any, values(FNR)] = None
    specificity: Annotated[Any, values(SPECIFICITY)] = None
    sensitivity: Annotated[Any, values(SENSITIVITY)] = None
    bias: Annotated[Any, values(BIAS)] = "0"


class Scenarios(Group):
    """Scenarios."""

    threshold: Annotated[
        float | None, option("NUMBER", "Find the value of each assumption that gives this prevalence.")
    ] = None
    draws: Annotated[
        int, option("NUMBER", "Draw this many scenarios if an assumption is a distribution.")
    ] = 200
    seed: Annotated[int, option("NUMBER", "The same seed gives the same draws.")] = 0
    max_gigabytes: Annotated[float, option("NUMBER", "Refuse a result that needs more memory than this.")] = (
        4.0
    )


class Files(Outputs):
    """Output files."""

    summary_output: Annotated[
        Path | None,
        file("Write the range over all scenarios, each assumption's effect and any tipping points."),
    ] = None
    plot: Annotated[Path | None, file("Draw a fan chart, a tornado plot and a heat map of one series.")] = (
        None
    )
    plot_series: Annotated[str | None, option("NAME", "Draw this series instead of the first.")] = None
    plot_date: Annotated[str | None, option("DATE", "Draw this date instead of the last estimated.")] = None


def sweep(
    data: Data,
    *,
    stated: Ranges,
    scenarios: Scenarios,
    columns: Columns,
    files: Files,
    model: Model,
    sharing: Sharing,
    reading: Reading,
    hardware: Hardware,
) -> None:
    """Fit under every combination of assumptions, and show which of them matter.

    This example tries three false-negative rates with five biases from 1.6 to 3.2:

    \b
      jaxtest sweep counts.csv --by state --fpr 0.0002 --fnr 0.1,0.2,0.3 \\
        --bias 1.6:3.2:5 --summary-output summary.csv --plot sweep.png

    VALUES is a number, a list, a range written as first:last:count, or a distribution to draw from, written
    as for fit. With --assay, give each assay its own, as in --fpr pcr=0.0002,rapid=0.002,0.004. The table of
    all scenarios goes to standard output only if no output file is named.
    """
    from jaxtest.report.pictures import write_picture
    from jaxtest.series.sweeps.tables import scenario_table, series_table, summary_table
    from jaxtest.tables.write import write_table

    counts = Input(data, **reading)
    check_files(
        [counts, sharing.survey, sharing.neighbours],
        [files.output, files.summary_output],
        [files.plot],
        files.report,
    )
    warn_of_idle_population(model.population, model.sampling, used=bool(sharing.survey))
    page: dict[str, Any] = {name: files[name] for name in ("report", "title", "source")}
    swept = jaxtest.sweep(
        counts, **stated, **scenarios, **columns, **model, **sharing.arguments(counts), **hardware, **page
    )
    blank = bool(swept["prevalence"].isnull().all())
    with failing_if_blank(summary_table(swept)) if blank else contextlib.nullcontext():
        if files.output or not (files.summary_output or files.plot or files.report):
            write_table(scenario_table(swept), files.output)
        if files.summary_output:
            write_table(summary_table(swept), files.summary_output)
        if files.plot:
            from matplotlib.figure import Figure

            from jaxtest.report.sensitivity import draw_sweep

            write_picture(files.plot, [draw_sweep(Figure, swept, files.plot_series, files.plot_date)])
    series = series_table(swept)
    most = ", ".join(
        f"{name} in {count:,}" for name, count in series["moved_most_by"].value_counts().items() if name
    )
    typer.echo(swept.attrs["summary"] + (f"\nSeries moved most by: {most}." if most else ""), err=True)
