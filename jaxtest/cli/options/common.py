"""Options of commands of every kind."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.values import column, numbers, option, value

Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Write the results to this .csv, .tsv, .csv.gz, .xlsx, .parquet or .json file, instead of to "
        "standard output.",
    ),
]
Level = Annotated[float, option("NUMBER", "Give intervals with this coverage, as a proportion.")]
Device = Annotated[
    str, option("NAME", "Compute on the cpu or the gpu. With auto, use a GPU if there is one.")
]
Date = Annotated[
    list[str] | None, column("Take the dates from this column, or from two columns written as YEAR,WEEK.")
]
BIAS = (
    "This is the log odds ratio of being tested, for infected against uninfected people. It is 0 for a "
    "random sample."
)
Bias = Annotated[Any, value(BIAS)]
FPR = "The false-positive rate is the proportion of uninfected people who test positive."
FNR = "The false-negative rate is the proportion of infected people who test negative."
SPECIFICITY = "The specificity is 1 minus the false-positive rate. Give either this or --fpr."
SENSITIVITY = "The sensitivity is 1 minus the false-negative rate. Give either this or --fnr."


class Accuracy(Group):
    """Accuracy."""

    fpr: Annotated[Any, value(FPR)] = None
    fnr: Annotated[Any, value(FNR)] = None
    specificity: Annotated[Any, value(SPECIFICITY)] = None
    sensitivity: Annotated[Any, value(SENSITIVITY)] = None


class AccuracyLists(Group):
    """Accuracy."""

    fpr: Annotated[Any, numbers(FPR)] = None
    fnr: Annotated[Any, numbers(FNR)] = None
    specificity: Annotated[Any, numbers(SPECIFICITY)] = None
    sensitivity: Annotated[Any, numbers(SENSITIVITY)] = None


class AccuracyAndBias(Accuracy):
    """Accuracy and bias."""

    bias: Bias = 0.0


class SurveyAccuracy(Group):
    """Accuracy of the survey's test."""

    survey_fpr: Annotated[Any, value("Give the survey's false-positive rate, if it differs.")] = None
    survey_fnr: Annotated[Any, value("Give the survey's false-negative rate, if it differs.")] = None
    survey_specificity: Annotated[Any, value("Give the survey's specificity in place of --survey-fpr.")] = (
        None
    )
    survey_sensitivity: Annotated[Any, value("Give the survey's sensitivity in place of --survey-fnr.")] = (
        None
    )


class Likelihood(Group):
    """Likelihood."""

    method: Annotated[
        str, option("NAME", "Use the exact likelihood, or the gaussian or finite-gaussian approximation.")
    ] = "exact"
    population: Annotated[
        Any,
        value(
            "This is the number of people who could be tested. Sampling without replacement needs it. A "
            "survey or a total uses it too, or else a column named population."
        ),
    ] = None
    sampling: Annotated[
        str,
        option(
            "NAME", "Choose without-replacement if nobody is tested twice for one row. It needs --population."
        ),
    ] = "with-replacement"


class Running(Group):
    """Running."""

    progress: Annotated[bool, typer.Option(help="Show a progress bar on long runs in a terminal.")] = True
    device: Device = "auto"


def given(**options: Any) -> dict[str, Any]:
    """Those that have a value, so that the function's defaults hold for the rest."""
    return {name: option for name, option in options.items() if option is not None}
