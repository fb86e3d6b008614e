"""`jaxtest latent-class`."""

from typing import Annotated, Any

import typer

import jaxtest
from jaxtest.cli.options.common import Device, Level, Output, given
from jaxtest.cli.options.files import Reading, check_files, file_argument
from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.values import column, value
from jaxtest.tables.input import Input


class Priors(Group):
    """Priors."""

    sensitivity: Annotated[
        Any, value("Give one prior for every test, or name some, as in pcr=beta(90,10),rapid=60/80.")
    ] = None
    specificity: Annotated[
        Any, value("Write these priors likewise. A plain number, as in culture=1, is taken as known.")
    ] = None
    fnr: Annotated[Any, value("Give priors for the false-negative rates in place of --sensitivity.")] = None
    fpr: Annotated[Any, value("Give priors for the false-positive rates in place of --specificity.")] = None
    prevalence: Annotated[Any, value("Give one prior for every population, or name some.")] = None


def latent_class(
    data: Annotated[
        str, file_argument("This table has a row for each person or, with --count, each pattern of results.")
    ],
    *,
    results: Annotated[list[str], column("Name the column of each test, with commas between them.")],
    by: Annotated[
        list[str] | None, column("This column names populations that differ in prevalence.")
    ] = None,
    priors: Priors,
    posterior: Annotated[bool, typer.Option(help="Give a posterior even if no prior is stated.")] = False,
    level: Level = 0.95,
    output: Output = None,
    device: Device = "auto",
    reading: Reading,
) -> None:
    """Estimate prevalence and each test's accuracy without a gold standard.

    In this example, everyone in two districts had the same two tests:

    \b
      jaxtest latent-class people.csv --results pcr,rapid --by district

    The result is the maximum likelihood estimate or, with priors, a posterior. Write a prior as 103/122,
    '0.85(0.77,0.9)' or 'beta(104,20)'. A prior that is left out is uniform. The output's column beta can be
    given to other commands as an uncertain sensitivity or specificity.
    """
    from jaxtest.tables.write import write_table

    table = Input(data, **reading)
    check_files([table], [output])
    found = jaxtest.latent_class(
        table,
        results=results,
        by=by,
        priors=given(**priors) or None,
        posterior=posterior,
        level=level,
        device=device,
    )
    write_table(found.estimates, output)
