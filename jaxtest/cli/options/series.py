"""Options of the commands that fit a table of counts."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxtest.cli.options.common import Date, Level, Likelihood, Output, Running, SurveyAccuracy, given
from jaxtest.cli.options.files import beside, file_argument
from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.values import column, file, option, value
from jaxtest.tables.input import Input

Data = Annotated[str, file_argument("This table holds the tests and positives of each series by date.")]


class Columns(Group):
    """Columns (dates and counts are found by their usual names, unless given)."""

    by: Annotated[
        list[str] | None,
        column("Fit a series for each value of this column, such as a place. Join several by commas."),
    ] = None
    date: Date = None
    tests: Annotated[list[str] | None, column("Take the tests from this column. Write A+B to add two.")] = (
        None
    )
    positives: Annotated[
        list[str] | None, column("Take the positives from this column. Write A+B to add two.")
    ] = None
    negatives: Annotated[
        list[str] | None, column("Use this column of negatives in place of the tests or the positives.")
    ] = None
    positivity: Annotated[
        list[str] | None, column("Use this column of test positivity in place of the tests or the positives.")
    ] = None
    cumulative: Annotated[
        bool, typer.Option("--cumulative", help="Both counts are cumulative, so use their increases.")
    ] = False
    running: Annotated[
        str | None, option("NAME", "Write tests or positives if only that one count is cumulative.")
    ] = None
    window: Annotated[
        int | None, option("DAYS", "Each row is a rolling sum of this many days, ending on its date.")
    ] = None
    pool_size: Annotated[Any, value("Each test is of a pool of this many individuals.")] = None


class Outputs(Group):
    """Output files."""

    output: Output = None
    report: Annotated[Path | None, file("Write a report as one HTML file, which works offline.")] = None
    title: Annotated[str | None, option("TEXT", "Give the report this title.")] = None
    source: Annotated[
        str | None, option("TEXT", "Credit the counts to this source in the report, instead of to the file.")
    ] = None


class Model(Likelihood):
    """Model."""

    smooth: Annotated[
        bool, typer.Option(help="Fit a smooth curve to each series, or else estimate each row on its own.")
    ] = True
    borrow: Annotated[
        bool,
        typer.Option(
            "--borrow",
            help="Give all series a common curve, whose size is learned, and learn from them together how "
            "much to smooth. --group, --shared, --neighbours and --covariates imply it.",
        ),
    ] = False
    level: Level = 0.95


class _Survey(Group):
    survey: Annotated[Path | None, file("Learn the bias from this table of a random survey's counts.")] = None
    survey_sheet: Annotated[str | None, option("NAME", "Read this sheet of the survey's workbook.")] = None


class Sharing(SurveyAccuracy, _Survey):
    """Survey, shared terms and assays."""

    group: Annotated[
        list[str] | None,
        column("Series with the same value here, such as a region, share a curve and a survey's bias."),
    ] = None
    shared: Annotated[
        list[str] | None,
        column("Give each value of this column a curve that its series share. Join several by commas."),
    ] = None
    neighbours: Annotated[
        Path | None, file("Let places that touch learn from each other. Give pairs of names, or GeoJSON.")
    ] = None
    covariates: Annotated[
        list[str] | None, column("Learn a slope for this numeric column. Join several by commas.")
    ] = None
    assay: Annotated[
        str | None, column("This column names the kind of test. All kinds measure the same prevalence.")
    ] = None

    def arguments(self, counts: Input) -> dict[str, Any]:
        """Those that were given, with the survey and the neighbours as files beside the counts."""
        survey = self.survey and beside(counts, self.survey, self.survey_sheet)
        neighbours = self.neighbours and beside(counts, self.neighbours, None)
        return given(**{**self, "survey": survey, "survey_sheet": None, "neighbours": neighbours})


class Hardware(Running):
    """Running."""

    precision: Annotated[
        str, option("NAME", "Compute in float64, or in float32, which suits a consumer GPU.")
    ] = "float64"
    client: Annotated[
        str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Fit on this Dask cluster.")
    ] = None
