"""`jaxtest accuracy`."""

from pathlib import Path
from typing import Annotated, Any

import jaxtest
from jaxtest.cli.options.common import BIAS, AccuracyLists, Device, Level, Output
from jaxtest.cli.options.files import check_files
from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.values import file, numbers


class Settings(Group):
    """Settings to compare."""

    tests: Annotated[Any, numbers("Give the numbers of tests done.")]
    prevalence: Annotated[Any, numbers("Give the proportions of people infected.")]
    bias: Annotated[Any, numbers(BIAS)] = "0"
    population: Annotated[
        Any, numbers("Give a population to add sampling without replacement, and the finite Gaussian.")
    ] = None


def accuracy(
    settings: Settings,
    stated: AccuracyLists,
    level: Level = 0.95,
    output: Output = None,
    plot: Annotated[Path | None, file("Draw a map over two of the settings in a .png, .svg or .pdf.")] = None,
    device: Device = "auto",
) -> None:
    """Measure how far the Gaussian approximations are from the exact distributions.

    This example checks nine sample sizes from 10 to 100,000 at two prevalences:

    \b
      jaxtest accuracy --tests 10:1e5:9:log --prevalence 0.001,0.05 \\
        --fpr 0.001 --fnr 0.2

    NUMBERS is one number, a list, or a range written as first:last:count. Add :log for even ratios.
    """
    from jaxtest.report.pictures import write_picture
    from jaxtest.tables.write import write_table

    check_files([], [output], [plot])
    table = jaxtest.accuracy(**settings, **stated, level=level, device=device).table
    if plot:
        from matplotlib.figure import Figure

        from jaxtest.report.accuracy_maps import draw_maps

        write_picture(plot, [draw_maps(Figure, table, level)])
    write_table(table, output)
