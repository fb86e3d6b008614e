"""`jaxtest posterior`, `jaxtest bias` and `jaxtest fatality`: each takes numbers, or a table's columns."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxtest
from jaxtest.cli.options.common import (
    Accuracy,
    AccuracyAndBias,
    Bias,
    Device,
    Level,
    Likelihood,
    Output,
    SurveyRate,
    given,
)
from jaxtest.cli.options.files import Reading, check_files, warn_of_idle_population
from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.samples import CountsOrStandIns, Data, optional_input, required
from jaxtest.cli.options.values import value

Plot = Annotated[Path | None, typer.Option(help="The densities of 12 rows at most: .png, .svg or .pdf.")]


class Model(Likelihood):
    """Model."""

    population: Annotated[Any, value("The people who could be tested. Used only without replacement.")] = None
    prior: Annotated[Any, value("Of the prevalence, such as beta(1,9). Default: uniform.")] = None
    maximum: Annotated[float, typer.Option(help="The prevalence at which the prior ends.")] = 1.0
    level: Level = 0.95


def posterior(
    data: Data = None,
    *,
    counts: CountsOrStandIns,
    stated: AccuracyAndBias,
    model: Model,
    output: Output = None,
    plot: Plot = None,
    device: Device = "auto",
    reading: Reading,
) -> None:
    """Give the posterior of prevalence for one count, or for each row of a table.

    VALUE is a number or a column. An uncertain rate is 103/122, beta(104,20) or 0.85(0.77,0.90), and an
    uncertain bias is normal(2.4,0.4).
    """
    table = optional_input(data, reading)
    check_files([table], [output], [plot])
    result = jaxtest.posterior(**counts, **stated, **model, data=table, device=device)
    warn_of_idle_population(model.population, model.sampling)
    _write(result, output, plot)


class SurveyCounts(Group):
    """Survey."""

    survey_positives: Annotated[Any, value("Default: the column survey_positives.")] = None
    survey_tests: Annotated[Any, value("Default: the column survey_tests.")] = None


class SurveyAccuracy(Group):
    """Survey."""

    survey_fpr: SurveyRate = None
    survey_fnr: SurveyRate = None


class OtherSources(Group):
    """In place of a survey."""

    prevalence: Annotated[Any, value("The true prevalence, known or uncertain.")] = None
    ifr: Annotated[Any, value("The infection fatality ratio, known or uncertain, with the two below.")] = None
    deaths: Annotated[Any, value("Default: the column deaths.")] = None
    population: Annotated[Any, value("Default: the column population.")] = None


def bias(
    data: Data = None,
    *,
    counts: CountsOrStandIns,
    stated: Accuracy,
    survey: SurveyCounts,
    survey_rates: SurveyAccuracy,
    others: OtherSources,
    prior: Annotated[Any, value("Of the bias, for its posterior.")] = "normal(0,3)",
    level: Level = 0.95,
    output: Output = None,
    plot: Plot = None,
    device: Device = "auto",
    reading: Reading,
) -> None:
    """Estimate the bias of a stream of tests from a random survey, a known prevalence or deaths.

    VALUE is a number or a column. An uncertain rate is 103/122, beta(104,20) or 0.85(0.77,0.90).
    """
    table = optional_input(data, reading)
    check_files([table], [output], [plot])
    source = {**survey, **survey_rates, **others}
    if others.ifr is not None:
        source |= required(table, deaths=others.deaths, population=others.population)
    elif not given(**others):
        source |= required(table, **survey)
    result = jaxtest.bias(**counts, **stated, **source, prior=prior, level=level, data=table, device=device)
    _write(result, output, plot)


class Totals(Group):
    """Deaths and infections."""

    deaths: Annotated[Any, value("Default: the column deaths.")] = None
    population: Annotated[Any, value("Default: the column population.")] = None
    prevalence: Annotated[Any, value("The share ever infected. Default: the column prevalence.")] = None


def fatality(
    data: Data = None,
    *,
    totals: Totals,
    lower: Annotated[Any, value("The lower limit of the prevalence.")] = None,
    upper: Annotated[Any, value("Its upper limit.")] = None,
    bias: Bias = 0.0,
    random_deaths: Annotated[bool, typer.Option(help="Allow for Poisson chance in the deaths.")] = False,
    level: Level = 0.95,
    output: Output = None,
    reading: Reading,
) -> None:
    """Give the infection fatality ratio, true and as biased testing shows it.

    VALUE is a number or a column.
    """
    from jaxtest.tables.write import write_table

    table = optional_input(data, reading)
    check_files([table], [output])
    found = jaxtest.fatality(
        **required(table, **totals),
        lower=lower,
        upper=upper,
        bias=bias,
        random_deaths=random_deaths,
        level=level,
        data=table,
    )
    write_table(found, output)


def _write(result: "jaxtest.Posterior", output: Path | None, plot: Path | None) -> None:
    from jaxtest.report.pictures import write_picture
    from jaxtest.tables.write import write_table

    write_table(result.summary, output)
    if plot:
        from matplotlib.figure import Figure

        from jaxtest.samples.posterior import draw_posterior

        write_picture(plot, [draw_posterior(Figure, result)])
