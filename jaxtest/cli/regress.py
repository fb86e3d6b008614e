"""`jaxtest regress`."""

from pathlib import Path
from typing import Annotated

import jaxtest
from jaxtest.cli.options.common import Accuracy, Level, Output
from jaxtest.cli.options.files import Reading, beside, check_files, file_argument
from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.values import column, file, option
from jaxtest.cli.survey import Results
from jaxtest.errors import InputError
from jaxtest.tables.input import Input


class Model(Group):
    """Model."""

    formula: Annotated[str, option("TEXT", "Give the terms as in R, such as 'age + sex + (1|village)'.")]
    prior_sd: Annotated[
        float, option("NUMBER", "Give each log odds ratio a normal prior with this standard deviation.")
    ] = 1.5
    level: Level = 0.95


class Population(Group):
    """Poststratification."""

    poststratify: Annotated[
        Path | None, file("Estimate the prevalence in this table of cells and their population.")
    ] = None
    poststratify_sheet: Annotated[str | None, option("NAME", "Read this sheet of that workbook.")] = None
    by: Annotated[list[str] | None, column("Give a prevalence for each value of this column of it.")] = None


def regress(
    data: Annotated[str, file_argument("This table has a row for each person, or holds counts.")],
    *,
    model: Model,
    stated: Accuracy,
    results: Results,
    population: Population,
    output: Output = None,
    coefficients_output: Annotated[
        Path | None, file("Write the odds ratios here, as when --output takes the prevalences.")
    ] = None,
    parameters_output: Annotated[
        Path | None, file("Write the standard deviations of the random effects, and any uncertain rates.")
    ] = None,
    reading: Reading,
) -> None:
    """Give odds ratios through an imperfect test or, with --poststratify, a population's prevalence.

    This example has a random intercept for each village:

    \b
      jaxtest regress people.csv --formula 'age + sex + (1|village)' \\
        --sensitivity 103/122 --specificity 0.995

    A VALUE is a number or the name of a column. An uncertain rate is written as 103/122, '0.85(0.77,0.9)' or
    'beta(104,20)'.
    """
    from jaxtest.tables.write import write_table

    if population.poststratify is None and (population.by or population.poststratify_sheet):
        raise InputError("--by and --poststratify-sheet go with --poststratify, which names the population.")
    table = Input(data, **reading)
    check_files([table, population.poststratify], [output, coefficients_output, parameters_output])
    fitted = jaxtest.regress(table, **model, **stated, **results)
    answer = fitted.coefficients
    if population.poststratify is not None:
        people = beside(table, population.poststratify, population.poststratify_sheet)
        answer = fitted.poststratify(people, population.by)
    write_table(answer, output)
    for path, other in ((coefficients_output, fitted.coefficients), (parameters_output, fitted.parameters)):
        if path is not None:
            write_table(other, path)
