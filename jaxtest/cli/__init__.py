"""The `jaxtest` command. Each subcommand imports its function when it runs, so that help comes at once."""

import contextlib
import functools
import gc
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Annotated

import typer

import jaxtest
from jaxtest.cli import accuracy, cohort, correct, fit, latent, posterior, regress, simulate, survey, sweep
from jaxtest.cli.ending import ending_tidily
from jaxtest.cli.options.groups import GroupedCommand, with_groups
from jaxtest.errors import InputError, InputWarning
from jaxtest.runtime.process import healed, make_room, set_up_jax

app = typer.Typer(
    help="Estimate prevalence from test counts, corrected for test errors and testing bias.",
    epilog="Start with `jaxtest demo`. `jaxtest COMMAND --help` gives a command's options and an example.",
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
    survey.survey,
    regress.regress,
    latent.latent_class,
    survey.sample_size,
    posterior.posterior,
    posterior.bias,
    posterior.fatality,
    accuracy.accuracy,
    simulate.simulate,
):
    summary = (command.__doc__ or "").partition("\n")[0]  # or the list of commands would cut it short
    app.command(cls=GroupedCommand, short_help=summary)(with_groups(command))


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"jaxtest {jaxtest.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    set_up_jax()


def run() -> None:
    """The command as a process of its own. Searching JAX's many objects for garbage would slow it."""
    gc.set_threshold(2_000_000)
    try:
        main()
    finally:
        make_room()
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> None:
    try:
        with _speaking(), ending_tidily():
            app(arguments, prog_name="jaxtest")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)


class _Voice(logging.Handler):
    """Says each thing once, on standard error."""

    def __init__(self) -> None:
        super().__init__()
        self.say = functools.cache(lambda message: typer.echo(message, err=True))

    def emit(self, record: logging.LogRecord) -> None:
        self.say(record.getMessage())


@contextlib.contextmanager
def _speaking() -> Iterator[None]:
    """Notes and warnings go to standard error, as plain sentences."""
    logger, handler = logging.getLogger("jaxtest"), _Voice()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(action="always", category=InputWarning):
            warnings.showwarning = lambda message, *_, **__: (
                None if healed(str(message)) else handler.say(f"Warning: {message}")
            )
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
