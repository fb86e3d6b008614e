"""`jaxtest correct`, `jaxtest campaign` and `jaxtest project`."""

from typing import Annotated, Any

import jaxtest
from jaxtest.cli.options.common import AccuracyAndBias, Device, Level, Output
from jaxtest.cli.options.files import Reading, check_files
from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.samples import Counts, Data, optional_input, required
from jaxtest.cli.options.values import numbers, option, value


def correct(
    data: Data = None,
    *,
    counts: Counts,
    stated: AccuracyAndBias,
    interval: Annotated[
        str | None,
        option(
            "NAME",
            "Choose the interval: clopper-pearson (the default), wilson, blaker or likelihood-ratio. "
            "With validation counts it is lang-reiczigel.",
        ),
    ] = None,
    deaths: Annotated[Any, value("Give the deaths to add the case and infection fatality ratios.")] = None,
    level: Level = 0.95,
    output: Output = None,
    device: Device = "auto",
    reading: Reading,
) -> None:
    """Correct one survey, or each row of a table, for the test's errors.

    This example corrects 50 positives in 3,330 tests, with a test whose accuracy is known from validation:

    \b
      jaxtest correct --positives 50 --tests 3330 \\
        --sensitivity 103/122 --specificity 399/401

    A VALUE is a number or the name of a column. Rates are proportions, or validation counts as above.
    """
    from jaxtest.tables.write import write_table

    table = optional_input(data, reading)
    check_files([table], [output])
    counted = counts.arguments(data, reading)
    found = jaxtest.correct(
        **counted, **stated, interval=interval, deaths=deaths, level=level, data=table, device=device
    )
    write_table(found, output)


class Plan(Group):
    """Planned testing."""

    tests: Annotated[Any, value("Give the tests planned, or have a column named tests.")] = None
    prevalence: Annotated[Any, value("Give the proportion infected, or have a column named prevalence.")] = (
        None
    )


def campaign(
    data: Data = None,
    *,
    plan: Plan,
    stated: AccuracyAndBias,
    output: Output = None,
    reading: Reading,
) -> None:
    """Give the false positives and negatives to expect from planned testing.

    This example plans 100,000 tests where 1% of people are infected:

    \b
      jaxtest campaign --tests 100000 --prevalence 0.01 --fpr 0.005 --fnr 0.2

    A VALUE is a number or the name of a column.
    """
    from jaxtest.tables.write import write_table

    table = optional_input(data, reading)
    check_files([table], [output])
    write_table(jaxtest.campaign(**required(table, **plan), **stated, data=table), output)


def project(
    dates: Annotated[str, option("DATES", "Give two dates, with a comma between them.")],
    infected: Annotated[Any, numbers("Give the number infected on each of those dates.")],
    rate: Annotated[float, option("NUMBER", "Assume this growth rate per day.")],
    at: Annotated[str, option("DATES", "Project to these dates, with commas between them.")],
    output: Output = None,
) -> None:
    """Extend the numbers infected on two dates along an exponential curve.

    This example assumes a growth rate of 6% a day:

    \b
      jaxtest project --dates 2020-03-05,2020-03-28 --infected 361,1760 \\
        --rate 0.06 --at 2020-04-15
    """
    from jaxtest.tables.write import write_table

    check_files([], [output])
    write_table(jaxtest.project(dates.split(","), infected, rate=rate, at=at.split(",")), output)
