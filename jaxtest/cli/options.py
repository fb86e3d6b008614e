"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="The CSV file to write. Default: standard output.")
]
Level = Annotated[float, typer.Option(help="The coverage of the intervals.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same counts.")]


def _number_or_column(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def stated(help: str) -> Any:
    """An option that takes a number, or the name of a column with a value per row."""
    return typer.Option(parser=_number_or_column, metavar="NUMBER|COLUMN", help=help)


def _numbers(text: str) -> list[float]:
    import numpy as np

    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, count = text.removesuffix(":log").split(":")
        spaced = np.geomspace if text.endswith(":log") else np.linspace
        if not 1 <= int(count) <= 100_000:
            raise typer.BadParameter(f"the range {text!r} must have from 1 to 100,000 values.")
        return [float(f"{value:.12g}") for value in spaced(float(first), float(last), int(count))]
    except ValueError:
        raise typer.BadParameter(
            f"{text!r} is no number, list such as 0,0.01,0.05, or range such as 0:0.05:11 or 10:1e5:9:log."
        ) from None


def numbers(help: str) -> Any:
    """An option that takes a number, a list, or a range as first:last:count."""
    return typer.Option(parser=_numbers, metavar="NUMBERS", help=help)


def column(help: str) -> Any:
    return typer.Option(metavar="COLUMN", help=help)
