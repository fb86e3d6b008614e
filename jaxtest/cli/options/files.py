"""The files that a command reads and writes."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.values import column, file, option
from jaxtest.errors import warn
from jaxtest.tables.input import DATE_FORMS, Input

_LAYOUT = "separator header_row footer_rows where outcome count positives_file positives_sheet".split()  # noqa: SIM905


class Reading(Group):
    """Reading the file."""

    sheet: Annotated[str | None, option("NAME", "Read this sheet of a workbook, by name or number.")] = None
    encoding: Annotated[
        str | None, option("NAME", "Name the encoding of a text file that is not Unicode, such as cp1250.")
    ] = None
    separator: Annotated[
        str | None, option("TEXT", "Split the columns at this character, or at each tab or space.")
    ] = None
    header_row: Annotated[
        int | None, option("NUMBER", "Take the column names from this row, counting from 1.")
    ] = None
    footer_rows: Annotated[
        int | None, option("NUMBER", "Leave out this many rows at the end. With 0, every row is kept.")
    ] = None
    decimal: Annotated[str | None, option("NAME", "Say whether the decimal mark is a point or a comma.")] = (
        None
    )
    date_form: Annotated[
        str | None, option("NAME", f"Say how the dates are written: {', '.join(DATE_FORMS)}.")
    ] = None
    rates: Annotated[
        str | None, option("NAME", "Say whether a positivity is given as a proportion or in percent.")
    ] = None
    missing: Annotated[
        list[str] | None,
        option("CODE", "Treat this code, such as -99, as a missing count. Repeat it for more."),
    ] = None
    where: Annotated[
        list[str] | None, option("COLUMN=VALUE", "Keep only the rows with this value. Repeat it for more.")
    ] = None
    outcome: Annotated[
        str | None,
        column(
            "This column says what each row counts, or holds each test's result. Any options for the tests, "
            "positives or negatives then name its values."
        ),
    ] = None
    count: Annotated[
        str | None, column("This column holds the count of each outcome. Without it, a row is one test.")
    ] = None
    positives_file: Annotated[
        str | None, file("Read the positives from this file, and the tests from the first.")
    ] = None
    positives_sheet: Annotated[str | None, option("NAME", "Read the positives from this sheet.")] = None


def file_argument(help: str) -> Any:
    kinds = "It may be CSV or other text, gzip, zip, Parquet, JSON or a workbook. Write - for standard input."
    return typer.Argument(metavar="FILE", help=f"{help} {kinds}")


def beside(data: Input, path: str | Path, sheet: str | None) -> Input:
    """A second file, whose text, numbers and dates are taken to be written like the first one's."""
    own: dict[str, Any] = dict.fromkeys(_LAYOUT)
    return dataclasses.replace(data, source=path, sheet=sheet, **own)


def warn_of_idle_population(population: object, sampling: str, used: bool = False) -> None:
    """`used` says whether a survey or a total needs it."""
    if population is not None and sampling == "with-replacement" and not used:
        warn(
            "Nothing uses --population, so it changes no result. Did you mean to add --sampling "
            "without-replacement?"
        )


def check_files(
    inputs: Sequence[Any],
    tables: Sequence[Path | None],
    pictures: Sequence[Path | None] = (),
    *pages: Path | None,
) -> None:
    """Refuse, before any work is done, the outputs that could not or must not be written."""
    from jaxtest.report.pictures import check_picture_name
    from jaxtest.tables.write import check_outputs, check_page_name, check_table_name

    sources = [getattr(given, "source", given) for given in inputs]
    sources += [getattr(given, "positives_file", None) for given in inputs]
    paths = [Path(os.fspath(source)) for source in sources if source]
    check_outputs([*tables, *pictures, *pages], paths)
    for table in tables:
        check_table_name(table)
    for picture in pictures:
        check_picture_name(picture)
    for page in pages:
        check_page_name(page)
