"""The `jaxtest` command. Each subcommand imports its verb when it runs, so that help comes at once."""

import sys
import warnings
from collections.abc import Sequence

import typer

from jaxtest.cli import accuracy, cohort, correct, fit, posterior, simulate, sweep
from jaxtest.errors import InputError, InputWarning

app = typer.Typer(
    help="Prevalence from test counts, corrected for test errors and testing bias.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    simulate.demo,
    fit.fit,
    sweep.sweep,
    cohort.cohort,
    correct.correct,
    correct.campaign,
    correct.project,
    posterior.posterior,
    posterior.bias,
    posterior.fatality,
    accuracy.accuracy,
    simulate.simulate,
):
    app.command()(command)


def main(arguments: Sequence[str] | None = None) -> None:
    try:
        with warnings.catch_warnings(action="always", category=InputWarning):
            warnings.showwarning = lambda message, *_, **__: typer.echo(f"Warning: {message}", err=True)
            app(arguments, prog_name="jaxtest")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
