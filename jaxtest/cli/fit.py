"""`jaxtest fit`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxtest
from jaxtest.cli.blank_runs import failing_if_blank
from jaxtest.cli.options.answers import Answers
from jaxtest.cli.options.common import AccuracyAndBias
from jaxtest.cli.options.files import Reading, check_files, warn_of_idle_population
from jaxtest.cli.options.series import Columns, Data, Hardware, Model, Outputs, Sharing
from jaxtest.cli.options.values import file
from jaxtest.errors import InputError
from jaxtest.runtime.process import load_programs_early
from jaxtest.tables.input import Input


class Files(Outputs):
    """Output files."""

    plot: Annotated[
        Path | None, file("Draw the curves. A .png or .svg shows 64 series at most, and a .pdf shows all.")
    ] = None
    series_output: Annotated[Path | None, file("Write the status and diagnostics of each series.")] = None
    bias_output: Annotated[Path | None, file("Write the bias learned from a survey or another assay.")] = None
    bias_plot: Annotated[Path | None, file("Draw that learned bias.")] = None
    coefficients_output: Annotated[
        Path | None, file("Write the slope of each covariate, in log odds per unit.")
    ] = None


def fit(
    data: Data,
    *,
    stated: AccuracyAndBias,
    columns: Columns,
    files: Files,
    answers: Answers,
    model: Model,
    sharing: Sharing,
    reading: Reading,
    hardware: Hardware,
) -> None:
    """Estimate prevalence over time, with intervals, from a table of tests and positives.

    This example fits a curve for each state, and writes the estimates and a report:

    \b
      jaxtest fit counts.csv --by state --fpr 0.0002 --fnr 0.2 --bias 2.4 \\
        -o estimates.csv --report report.html

    A VALUE is a number or the name of a column. Rates are proportions, so write 0.2 for 20%. If a rate is
    uncertain, give its validation counts as 103/122, its estimate and interval as '0.85(0.77,0.9)', or a
    distribution as 'beta(3,200)'. Write an uncertain bias as 'normal(2.4,0.4)'.

    With --assay, give each assay its own value, as in --fnr pcr=0.1,antigen=0.3. An assay that is left out
    of --bias has its bias learned.
    """
    load_programs_early()
    from jaxtest.tables.write import write_table

    counts = Input(data, **reading)
    tables = [files.output, files.series_output, files.bias_output, files.coefficients_output]
    tables += answers.tables()
    if files.coefficients_output and not sharing.covariates:
        raise InputError("--coefficients-output needs --covariates.")
    pictures = [files.plot, files.bias_plot]
    check_files(
        [counts, sharing.survey, sharing.neighbours], tables, pictures, files.report, answers.total_report
    )
    weighted = bool(sharing.survey or answers.rank_output) or answers.has_totals
    warn_of_idle_population(model.population, model.sampling, used=weighted)
    result = jaxtest.fit(counts, **stated, **columns, **model, **sharing.arguments(counts), **hardware)
    if result.bias is None and (files.bias_output or files.bias_plot):
        raise InputError("There is no learned bias to write. Give --survey, or leave an assay out of --bias.")
    with failing_if_blank(result.estimates):
        write_table(result.estimates, files.output)
        typer.echo(result.summary, err=True)
        if files.series_output:
            write_table(result.series, files.series_output)
        if result.bias is not None and files.bias_output:
            write_table(result.bias, files.bias_output)
        if result.coefficients is not None and files.coefficients_output:
            write_table(result.coefficients, files.coefficients_output)
        if files.bias_plot:
            _draw_bias(result, files.bias_plot)
        if files.report:
            result.report(files.report, title=files.title, source=files.source)
        if files.plot:
            _draw_curves(result, files.plot)
        answers.write(result, files.title, files.source)


def _draw_bias(result: "jaxtest.FitResult", path: Path) -> None:
    from matplotlib.figure import Figure

    from jaxtest.report.pictures import write_picture
    from jaxtest.series.showing import plot_bias

    write_picture(path, [plot_bias(result, Figure())])


def _draw_curves(result: "jaxtest.FitResult", path: Path) -> None:
    from jaxtest.report.curves import PANELS
    from jaxtest.series.showing import curves_of

    curves_of(result).write(path, range(len(result.series)))
    if len(result.series) > PANELS and path.suffix.lower() != ".pdf":
        typer.echo(f"{path} shows the first {PANELS} series. Name a .pdf to see them all.", err=True)
