"""`jaxtest survey` and `jaxtest sample-size`."""

import os
from typing import Annotated, Any

import jaxtest
from jaxtest.cli.options.common import Accuracy, Level, Output
from jaxtest.cli.options.files import Reading, beside, check_files, file_argument
from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.samples import Data, optional_input, required
from jaxtest.cli.options.values import column, file, option, value
from jaxtest.tables.input import Input


class Results(Group):
    """Results (found by their usual names, unless given)."""

    positives: Annotated[str | None, column("This column holds the positives, or each row's result.")] = None
    tests: Annotated[str | None, column("This column holds the number of tests done.")] = None
    negatives: Annotated[
        str | None, column("Use this column of negatives in place of the tests or the positives.")
    ] = None
    positivity: Annotated[
        str | None, column("Use this column of test positivity in place of the tests or the positives.")
    ] = None


class Design(Group):
    """Design."""

    by: Annotated[list[str] | None, column("Give an estimate for each value of this column.")] = None
    weight: Annotated[str | None, column("This column holds the sampling weight of each test.")] = None
    strata: Annotated[list[str] | None, column("This column names the strata.")] = None
    cluster: Annotated[
        list[str] | None, column("This column names the primary sampling units, such as villages.")
    ] = None
    pool_size: Annotated[
        Any, value("Each test is of a pool of this many. A column with a usual name is found by itself.")
    ] = None


def survey(
    data: Annotated[str, file_argument("This table has a row for each person or pool, or holds counts.")],
    *,
    stated: Accuracy,
    design: Design,
    poststratify: Annotated[
        str | None,
        file("Standardise to this table of cells and their population, or to a column of populations."),
    ] = None,
    results: Results,
    level: Level = 0.95,
    output: Output = None,
    reading: Reading,
) -> None:
    """Estimate prevalence from a survey with weights, strata, clusters or pools.

    In this example, villages were sampled within regions:

    \b
      jaxtest survey people.csv --weight weight --strata region --cluster village \\
        --sensitivity 103/122 --specificity 0.995

    A rate is a proportion. If it is uncertain, give its validation counts as 103/122, its estimate and
    interval as '0.85(0.77,0.9)', or a distribution as 'beta(104,20)'.
    """
    from jaxtest.tables.write import write_table

    table = Input(data, **reading)
    is_a_file = poststratify is not None and os.path.exists(poststratify)
    cells = beside(table, str(poststratify), None) if is_a_file else poststratify
    check_files([table, cells if is_a_file else None], [output])
    write_table(jaxtest.survey(table, **stated, **design, **results, poststratify=cells, level=level), output)


class Aim(Group):
    """Aim."""

    margin: Annotated[
        Any, value("Aim for an interval of this half-width. Without it, the aim is to detect any infection.")
    ] = None
    population: Annotated[Any, value("Give the size of the population, if it is not very large.")] = None
    design_effect: Annotated[Any, value("Allow for this design effect. It goes with --margin.")] = 1.0
    level: Annotated[
        float, option("NUMBER", "This is the coverage of the interval, or the probability of detection.")
    ] = 0.95


def sample_size(
    data: Data = None,
    *,
    prevalence: Annotated[
        Any, value("Give the expected prevalence, or the least to detect, or have a column of this name.")
    ] = None,
    aim: Aim,
    stated: Accuracy,
    output: Output = None,
    reading: Reading,
) -> None:
    """Give the tests needed to estimate a prevalence within a margin, or to detect any infection.

    This example estimates a prevalence near 10% to within two percentage points:

    \b
      jaxtest sample-size --prevalence 0.1 --margin 0.02 --fpr 0.005 --fnr 0.2

    A VALUE is a number or the name of a column. An uncertain rate is written as 103/122, '0.85(0.77,0.9)' or
    'beta(104,20)'.
    """
    from jaxtest.tables.write import write_table

    table = optional_input(data, reading)
    check_files([table], [output])
    found = jaxtest.sample_size(**required(table, prevalence=prevalence), **aim, **stated, data=table)
    write_table(found, output)
