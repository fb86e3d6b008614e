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
    SurveyAccuracy,
    given,
)
from jaxtest.cli.options.files import Reading, check_files, warn_of_idle_population
from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.samples import Counts, Data, optional_input, required
from jaxtest.cli.options.values import file, option, value
from jaxtest.errors import InputError

Plot = Annotated[Path | None, file("Draw the posterior densities of up to 12 rows in a .png, .svg or .pdf.")]
Deaths = Annotated[Any, value("Give the number of deaths, or have a column named deaths.")]
Population = Annotated[Any, value("Give the size of the population, or have a column named population.")]


class Model(Likelihood):
    """Model."""

    population: Annotated[
        Any, value("This is the number of people who could be tested, for sampling without replacement.")
    ] = None
    prior: Annotated[
        Any, value("Give the prevalence this prior, such as 'beta(1,9)', not a uniform one.")
    ] = None
    maximum: Annotated[float, option("NUMBER", "Rule out any prevalence above this.")] = 1.0
    level: Level = 0.95


def posterior(
    data: Data = None,
    *,
    counts: Counts,
    stated: AccuracyAndBias,
    model: Model,
    output: Output = None,
    plot: Plot = None,
    device: Device = "auto",
    reading: Reading,
) -> None:
    """Give the posterior of prevalence for one count, or for each row of a table.

    This example has 50 positives in 3,330 tests, by a test whose accuracy is known from validation:

    \b
      jaxtest posterior --positives 50 --tests 3330 \\
        --sensitivity 103/122 --specificity 399/401 --plot posterior.png

    A VALUE is a number or the name of a column. An uncertain rate is written as 103/122, '0.85(0.77,0.9)' or
    'beta(104,20)', and an uncertain bias as 'normal(2.4,0.4)'.
    """
    table = optional_input(data, reading)
    check_files([table], [output], [plot])
    result = jaxtest.posterior(
        **counts.arguments(data, reading), **stated, **model, data=table, device=device
    )
    warn_of_idle_population(model.population, model.sampling)
    _write(result, output, plot)


class SurveyCounts(Group):
    """Survey."""

    survey_positives: Annotated[
        Any, value("Give the survey's positives, or have a column named survey_positives.")
    ] = None
    survey_tests: Annotated[Any, value("Give the survey's tests, or have a column named survey_tests.")] = (
        None
    )


class OtherSources(Group):
    """In place of a survey."""

    prevalence: Annotated[Any, value("Give the true prevalence, which may be uncertain.")] = None
    ifr: Annotated[
        Any, value("Give the infection fatality ratio, which may be uncertain, with deaths and a population.")
    ] = None
    deaths: Deaths = None
    population: Population = None


def bias(
    data: Data = None,
    *,
    counts: Counts,
    stated: Accuracy,
    survey: SurveyCounts,
    survey_rates: SurveyAccuracy,
    others: OtherSources,
    prior: Annotated[Any, value("Give the bias this prior.")] = "normal(0,3)",
    level: Level = 0.95,
    output: Output = None,
    plot: Plot = None,
    device: Device = "auto",
    reading: Reading,
) -> None:
    """Estimate the bias of routine testing from a random survey, a known prevalence or deaths.

    This example compares routine tests with a random survey of the same population:

    \b
      jaxtest bias --positives 900 --tests 10000 --fpr 0.0002 --fnr 0.2 \\
        --survey-positives 40 --survey-tests 5000

    A VALUE is a number or the name of a column. An uncertain rate is written as 103/122, '0.85(0.77,0.9)' or
    'beta(104,20)'.
    """
    table = optional_input(data, reading)
    check_files([table], [output], [plot])
    source = {**survey, **survey_rates, **others}
    if others.ifr is not None:
        source |= required(table, deaths=others.deaths, population=others.population)
    elif not given(**others):
        source |= required(table, **survey)
    counted = counts.arguments(data, reading)
    result = jaxtest.bias(**counted, **stated, **source, prior=prior, level=level, data=table, device=device)
    _write(result, output, plot)


class Totals(Group):
    """Deaths and infections."""

    deaths: Deaths = None
    population: Population = None
    prevalence: Annotated[
        Any, value("Give the proportion ever infected, or have a column named prevalence.")
    ] = None


def fatality(
    data: Data = None,
    *,
    totals: Totals,
    lower: Annotated[Any, value("Give the lower limit of that prevalence.")] = None,
    upper: Annotated[Any, value("Give the upper limit of that prevalence.")] = None,
    bias: Bias = 0.0,
    random_deaths: Annotated[bool, typer.Option(help="Allow for Poisson variation in the deaths.")] = False,
    level: Level = 0.95,
    output: Output = None,
    reading: Reading,
) -> None:
    """Give the infection fatality ratio, true and as biased testing shows it.

    This example has 8 deaths in a town where 15% of people were infected:

    \b
      jaxtest fatality --deaths 8 --population 12600 --prevalence 0.15

    A VALUE is a number or the name of a column.
    """
    from jaxtest.tables.write import write_table

    if isinstance(totals.prevalence, jaxtest.Beta):
        raise InputError("Give --prevalence as a number, and its interval as --lower and --upper.")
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
