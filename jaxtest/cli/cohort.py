"""`jaxtest cohort`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxtest
from jaxtest.cli.options.common import AccuracyLists, Date, Level, Output, Running
from jaxtest.cli.options.files import Reading, beside, check_files, file_argument
from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.values import column, file, option, parse_numbers
from jaxtest.tables.input import Input


class Columns(Group):
    """Columns (the first three are found by their usual names, unless given)."""

    person: Annotated[str | None, column("This column identifies the person who was tested.")] = None
    date: Date = None
    result: Annotated[str | None, column("This column holds the result of each test.")] = None
    prompted: Annotated[str | None, column("This column marks tests prompted by symptoms or tracing.")] = None
    cluster: Annotated[
        str | None, column("This column names groups, such as households, that are tested together.")
    ] = None


class Isolation(Group):
    """Isolation."""

    isolation: Annotated[int, option("DAYS", "People isolate for this long after a positive result.")]
    delay: Annotated[int, option("DAYS", "Isolation starts this long after the positive test.")] = 0
    exemption: Annotated[
        int, option("DAYS", "People are not tested for this long after a positive test.")
    ] = 0


class Estimation(Group):
    """Estimates and intervals."""

    first_of_week: Annotated[bool, typer.Option(help="Use only a person's first test of a week.")] = False
    min_tests: Annotated[int, option("NUMBER", "Give no estimate for a day with fewer tests than this.")] = 1
    replicates: Annotated[int, option("NUMBER", "Use this many bootstrap replicates for the intervals.")] = (
        399
    )
    block: Annotated[
        int | None,
        option(
            "NUMBER", "Put this many people in a jackknife block. The default is 1% of them, or at least 10."
        ),
    ] = None
    seed: Annotated[int, option("NUMBER", "The same seed gives the same intervals.")] = 0
    level: Level = 0.95


def cohort(
    data: Annotated[
        str, file_argument("This table has a row for each test, with a person, date and result.")
    ],
    *,
    removal: Isolation,
    stated: AccuracyLists,
    columns: Columns,
    estimation: Estimation,
    roster: Annotated[
        str | None,
        file("List everyone subject to testing, or give their number, so that the untested count."),
    ] = None,
    roster_sheet: Annotated[str | None, option("NAME", "Read this sheet of the roster's workbook.")] = None,
    schedule: Annotated[
        str | None,
        option(
            "TEXT",
            "Name a known schedule (random, max-gap, once-per-period or min-max), or list the probabilities "
            "of a test 1, 2, ... days after the last. By default it is learned from the data.",
        ),
    ] = None,
    output: Output = None,
    plot: Annotated[Path | None, file("Draw the daily estimates in a .png, .svg or .pdf.")] = None,
    shuffled_output: Annotated[
        Path | None, file("Write the tests with people's histories shuffled, which gives the same estimates.")
    ] = None,
    reading: Reading,
    running: Running,
) -> None:
    """Estimate daily prevalence where people are tested repeatedly and isolate when positive.

    In this example, people isolate for five days:

    \b
      jaxtest cohort tests.csv --fpr 0.008 --fnr 0.168 --isolation 5 -o daily.csv

    NUMBERS is one number, or a list such as 0.1,0.2. With lists, every pair of error rates is run.
    """
    from jaxtest.report.pictures import write_picture
    from jaxtest.tables.write import write_table

    tests = Input(data, **reading)
    everyone = (
        int(roster) if roster and roster.isdecimal() else roster and beside(tests, roster, roster_sheet)
    )
    check_files([tests, None if isinstance(everyone, int) else everyone], [output, shuffled_output], [plot])
    known = parse_numbers(schedule) if schedule and not schedule[0].isalpha() else schedule
    found = jaxtest.cohort(
        tests, roster=everyone, schedule=known, **removal, **stated, **columns, **estimation, **running
    )
    write_table(found.estimates, output)
    typer.echo(found.summary, err=True)
    if shuffled_output:
        write_table(found.shuffled(), shuffled_output)
    if plot:
        from matplotlib.figure import Figure

        from jaxtest.report.cohorts import draw_cohort

        write_picture(plot, [draw_cohort(Figure(), found.estimates, estimation.level, found._rates)])
