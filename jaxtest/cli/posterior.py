"""`jaxtest posterior`, `jaxtest bias` and `jaxtest fatality`: each takes numbers, or a table's columns."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxtest
from jaxtest.cli.options import Level, Output, stated
from jaxtest.errors import InputError

Data = Annotated[Path | None, typer.Argument(help="A delimited text file, if values are given as columns.")]
Positives = Annotated[Any, stated("Positive tests. Default: the column positives.")]
Tests = Annotated[Any, stated("Tests done. Default: the column tests.")]
Fpr = Annotated[Any, stated("False-positive rate, as a proportion. Give this or --specificity.")]
Fnr = Annotated[Any, stated("False-negative rate, as a proportion. Give this or --sensitivity.")]
Specificity = Annotated[Any, stated("1 - FPR.")]
Sensitivity = Annotated[Any, stated("1 - FNR.")]
Bias = Annotated[Any, stated("Log odds ratio of being tested, infected against not.")]
Plot = Annotated[Path | None, typer.Option(help="The densities of 12 rows at most: .png, .svg or .pdf.")]


def posterior(
    data: Data = None,
    positives: Positives = None,
    tests: Tests = None,
    fpr: Fpr = None,
    fnr: Fnr = None,
    bias: Bias = 0.0,
    specificity: Specificity = None,
    sensitivity: Sensitivity = None,
    prior: Annotated[Any, stated("Of the prevalence, such as beta(1,9). Default: uniform.")] = None,
    maximum: Annotated[float, typer.Option(help="The prevalence at which the prior ends.")] = 1.0,
    method: Annotated[str, typer.Option(help="exact, gaussian or finite-gaussian.")] = "exact",
    population: Annotated[
        Any, stated("The people who could be tested. Used only without replacement.")
    ] = None,
    sampling: Annotated[
        str, typer.Option(help="with-replacement or without-replacement.")
    ] = "with-replacement",
    level: Level = 0.95,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Give the posterior of prevalence for one count, or for each row of a table.

    VALUE is a number or a column. An uncertain rate is 103/122, beta(104,20) or 0.85(0.77,0.90), and an
    uncertain bias is normal(1,0.3).
    """
    _check_files(data, output, plot)
    result = jaxtest.posterior(
        **_required(data, positives=positives, tests=tests),
        fpr=fpr,
        fnr=fnr,
        bias=bias,
        specificity=specificity,
        sensitivity=sensitivity,
        prior=prior,
        maximum=maximum,
        method=method,
        population=population,
        sampling=sampling,
        level=level,
        data=data,
    )
    _write(result, output, plot)


def bias(
    data: Data = None,
    positives: Positives = None,
    tests: Tests = None,
    survey_positives: Annotated[Any, stated("Default: the column survey_positives.")] = None,
    survey_tests: Annotated[Any, stated("Default: the column survey_tests.")] = None,
    fpr: Fpr = None,
    fnr: Fnr = None,
    specificity: Specificity = None,
    sensitivity: Sensitivity = None,
    survey_fpr: Annotated[Any, stated("Default: the stream's.")] = None,
    survey_fnr: Annotated[Any, stated("Default: the stream's.")] = None,
    prior: Annotated[Any, stated("Of the bias, for its posterior.")] = "normal(0,3)",
    level: Level = 0.95,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Estimate the bias of a stream of tests from a random survey of the same population.

    VALUE is a number or a column. An uncertain rate is 103/122, beta(104,20) or 0.85(0.77,0.90).
    """
    _check_files(data, output, plot)
    result = jaxtest.bias(
        **_required(data, positives=positives, tests=tests),
        **_required(data, survey_positives=survey_positives, survey_tests=survey_tests),
        fpr=fpr,
        fnr=fnr,
        specificity=specificity,
        sensitivity=sensitivity,
        survey_fpr=survey_fpr,
        survey_fnr=survey_fnr,
        prior=prior,
        level=level,
        data=data,
    )
    _write(result, output, plot)


def fatality(
    data: Data = None,
    deaths: Annotated[Any, stated("Default: the column deaths.")] = None,
    population: Annotated[Any, stated("Default: the column population.")] = None,
    prevalence: Annotated[Any, stated("The share ever infected. Default: the column prevalence.")] = None,
    lower: Annotated[Any, stated("The lower limit of the prevalence.")] = None,
    upper: Annotated[Any, stated("Its upper limit.")] = None,
    bias: Bias = 0.0,
    random_deaths: Annotated[bool, typer.Option(help="Allow for Poisson chance in the deaths.")] = False,
    level: Level = 0.95,
    output: Output = None,
) -> None:
    """Give the infection fatality ratio, true and as biased testing shows it.

    VALUE is a number or a column.
    """
    from jaxtest.tables.write import write_table

    _check_files(data, output, None)
    given = _required(data, deaths=deaths, population=population, prevalence=prevalence)
    table = jaxtest.fatality(
        **given, lower=lower, upper=upper, bias=bias, random_deaths=random_deaths, level=level, data=data
    )
    write_table(table, output)


def _required(data: Path | None, **given: Any) -> dict[str, Any]:
    """Each value, or else the column of its name."""
    for name, value in given.items():
        if value is None and data is None:
            raise InputError(f"Give --{name.replace('_', '-')}, or a table with a column {name}.")
    return {name: name if value is None else value for name, value in given.items()}


def _check_files(data: Path | None, output: Path | None, plot: Path | None) -> None:
    from jaxtest.report.pictures import check_picture_name
    from jaxtest.tables.write import check_outputs, check_table_name

    check_outputs([output, plot], inputs=[data] if data else [])
    check_table_name(output)
    check_picture_name(plot)


def _write(result: "jaxtest.Posterior", output: Path | None, plot: Path | None) -> None:
    from jaxtest.report.pictures import write_picture
    from jaxtest.tables.write import write_table

    write_table(result.summary, output)
    if plot:
        from matplotlib.figure import Figure

        write_picture(plot, [result._draw(Figure)])
