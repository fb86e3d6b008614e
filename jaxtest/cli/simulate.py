"""`jaxtest simulate` and `jaxtest demo`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxtest
from jaxtest.cli.options import Output, Seed

Series = Annotated[int, typer.Option(help="How many series.")]


def simulate(
    series: Series = 10,
    days: Annotated[int, typer.Option(help="Days in each series.")] = 365,
    tests: Annotated[float | None, typer.Option(help="Mean tests a day. Default: from 30 to 30,000.")] = None,
    shape: Annotated[str | None, typer.Option(help="waves, peak or flat. Default: each in turn.")] = None,
    fpr: Annotated[float, typer.Option(help="False-positive rate.")] = 0.005,
    fnr: Annotated[float, typer.Option(help="False-negative rate.")] = 0.2,
    bias: Annotated[float, typer.Option(help="Log odds ratio of being tested, infected against not.")] = 0.0,
    noise: Annotated[float, typer.Option(help="Day-to-day standard deviation of the bias.")] = 0.0,
    faults: Annotated[bool, typer.Option(help="Add weekday patterns, late results and revisions.")] = False,
    seed: Seed = 0,
    output: Output = None,
) -> None:
    """Write daily test counts, with the true prevalence beside them."""
    from jaxtest.tables.write import check_outputs, check_table_name, write_table

    check_outputs([output])
    check_table_name(output)
    counts = jaxtest.simulate(
        series=series,
        days=days,
        tests=tests,
        shape=shape,
        fpr=fpr,
        fnr=fnr,
        bias=bias,
        noise=noise,
        faults=faults,
        seed=seed,
    )
    write_table(counts, output)
    typer.echo(f"Fit these counts with: --by series --fpr {fpr} --fnr {fnr} --bias {bias}", err=True)


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write to.")] = Path(
        "jaxtest-demo"
    ),
    series: Series = 300,
    seed: Seed = 0,
) -> None:
    """Simulate faulty counts, fit them, draw them, and say how close the fit came."""
    from jaxtest.verbs.demo import demo

    typer.echo(demo(output, series, seed))
