"""`jaxtest accuracy`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxtest
from jaxtest.cli.options.common import Device, Level, Output
from jaxtest.cli.options.files import check_files
from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.values import numbers


class Settings(Group):
    """Settings."""

    tests: Annotated[Any, numbers("Tests done.")]
    prevalence: Annotated[Any, numbers("The share infected.")]
    fpr: Annotated[Any, numbers("The false-positive rates. Give this or --specificity.")] = None
    fnr: Annotated[Any, numbers("The false-negative rates. Give this or --sensitivity.")] = None
    specificity: Annotated[Any, numbers("The specificities, each 1 minus a false-positive rate.")] = None
    sensitivity: Annotated[Any, numbers("The sensitivities, each 1 minus a false-negative rate.")] = None
    bias: Annotated[Any, numbers("Log odds ratio of being tested, infected against not.")] = "0"
    population: Annotated[Any, numbers("Adds sampling without replacement, and the finite Gaussian.")] = None


def accuracy(
    settings: Settings,
    level: Level = 0.95,
    output: Output = None,
    plot: Annotated[Path | None, typer.Option(help="A map over two settings: .png, .svg or .pdf.")] = None,
    device: Device = "auto",
) -> None:
    """Measure how far the Gaussian approximations are from the exact laws.

    NUMBERS is one number, a list such as 0,0.01,0.05, or a range such as 0:0.05:11 or 10:1e5:9:log.
    """
    from jaxtest.report.pictures import write_picture
    from jaxtest.tables.write import write_table

    check_files([], [output], [plot])
    table = jaxtest.accuracy(**settings, level=level, device=device).table
    if plot:
        from matplotlib.figure import Figure

        from jaxtest.report.accuracy_maps import draw_maps

        write_picture(plot, [draw_maps(Figure, table, level)])
    write_table(table, output)
