"""Options of the commands that fit a table of counts."""

from collections.abc import Container
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxtest.cli.options import column, stated

Data = Annotated[Path, typer.Argument(help="A delimited text file with a row per series and date.")]
By = Annotated[list[str] | None, column("Names the series. Repeat it, or join columns by commas.")]
Date = Annotated[str | None, column("Default: the one named date, day or week.")]
Tests = Annotated[str | None, column("Default: the one named tests, tested or total_tests.")]
Positives = Annotated[str | None, column("Default: the one named positives or positive.")]
Smooth = Annotated[bool, typer.Option(help="A smooth path per series, or each row on its own.")]
Method = Annotated[str, typer.Option(help="exact, gaussian or finite-gaussian.")]
Population = Annotated[Any, stated("The people who could be tested.")]
Sampling = Annotated[str, typer.Option(help="with-replacement or without-replacement.")]
Report = Annotated[Path | None, typer.Option(help="An HTML page to hand on, which works offline.")]
ShowProgress = Annotated[bool, typer.Option(help="Show a bar on long runs in a terminal.")]


def column_names(given: list[str] | None, table: Container[str]) -> list[str] | None:
    """Split at commas, unless the whole text names a column."""
    return given and [name for text in given for name in ([text] if text in table else text.split(","))]
