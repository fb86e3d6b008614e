"""Options of the commands that take single samples, as numbers or as a table's columns."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxtest.cli.options import stated
from jaxtest.errors import InputError

Data = Annotated[Path | None, typer.Argument(help="A delimited text file, if values are given as columns.")]
Positives = Annotated[Any, stated("Positive tests. Default: the column positives.")]
Tests = Annotated[Any, stated("Tests done. Default: the column tests.")]
Fpr = Annotated[Any, stated("False-positive rate, as a proportion. Give this or --specificity.")]
Fnr = Annotated[Any, stated("False-negative rate, as a proportion. Give this or --sensitivity.")]
Specificity = Annotated[Any, stated("1 - FPR.")]
Sensitivity = Annotated[Any, stated("1 - FNR.")]
Bias = Annotated[Any, stated("Log odds ratio of being tested, infected against not.")]


def required(data: Path | None, **given: Any) -> dict[str, Any]:
    """Each value, or else the column of its name."""
    for name, value in given.items():
        if value is None and data is None:
            raise InputError(f"Give --{name.replace('_', '-')}, or a table with a column {name}.")
    return {name: name if value is None else value for name, value in given.items()}


def check_files(data: Path | None, output: Path | None, plot: Path | None) -> None:
    from jaxtest.report.pictures import check_picture_name
    from jaxtest.tables.write import check_outputs, check_table_name

    check_outputs([output, plot], inputs=[data] if data else [])
    check_table_name(output)
    check_picture_name(plot)
