"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="The CSV file to write. Default: standard output.")
]
Seed = Annotated[int, typer.Option(help="The same seed gives the same counts.")]


def _number_or_column(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def stated(help: str) -> Any:
    """An option that takes a number, or the name of a column with a value per row."""
    return typer.Option(parser=_number_or_column, metavar="NUMBER|COLUMN", help=help)


def column(help: str) -> Any:
    return typer.Option(metavar="COLUMN", help=help)
