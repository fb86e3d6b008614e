"""From a result to its pictures and its page. Matplotlib and Jinja are imported only when they are needed."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtest.errors import InputError
from jaxtest.report.assumed import odds_ratio
from jaxtest.report.findings import Findings
from jaxtest.series.assumptions import LEARNED_BIAS
from jaxtest.series.cautions import without_cautions
from jaxtest.sorted_rows import WEEK

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxtest.report.curves import Curves
    from jaxtest.series.result import FitResult


def findings_of(result: "FitResult") -> Findings:
    step, trend = _usual_step(result), None
    with contextlib.suppress(InputError):  # rows without dates have none
        trend = result.trend(max(step, WEEK))
    return Findings(
        result._estimates,
        result._series,
        result._by,
        result._level,
        _assumptions(result),
        _forecast(result, step),
        trend,
        max(step, WEEK),
        result.bias,
        without_cautions(result.summary),
        result._cautions,
    )


def curves_of(result: "FitResult") -> "Curves":
    from jaxtest.report.curves import Curves

    forecast = _forecast(result, _usual_step(result))
    return Curves(
        result._estimates, result._series, result._by, result._level, _assumptions(result), forecast
    )


def plot(result: "FitResult", series: Sequence[Any] | None) -> "Figure":
    from matplotlib import pyplot

    chosen = range(len(result._series)) if series is None else result._positions(series)
    return curves_of(result).draw(pyplot.figure(), chosen)


def plot_bias(result: "FitResult", figure: "Figure | None" = None) -> "Figure":
    from matplotlib import pyplot

    from jaxtest.report.curves import draw_bias

    if result.bias is None:
        raise InputError("No bias was learned. That takes a survey, or an assay without a given bias.")
    return draw_bias(figure or pyplot.figure(), result.bias, result._level, _assumptions(result))


def write_page(result: "FitResult", path: Path, title: str | None, source: str | None) -> None:
    from jaxtest.report.page.writing import write_report

    write_report(path, findings_of(result), title, source)


def _usual_step(result: "FitResult") -> int:
    """The days from one date to the next."""
    with contextlib.suppress(InputError), result._answering("A report") as timeline:
        return int(np.median(timeline.steps))
    return 1


def _forecast(result: "FitResult", step: int) -> pd.DataFrame | None:
    """Three weeks ahead, or fewer if no series supports that. Reports further apart get one step."""
    for days in (3 * WEEK, 2 * WEEK, WEEK) if step <= 3 * WEEK else (step + step // 2,):
        with contextlib.suppress(InputError):
            return result.forecast(days)
    return None


def _assumptions(result: "FitResult") -> list[tuple[str, str]]:
    """The assumptions in words, with the size of any bias that was learned from a survey."""
    return [
        (label, text + _size_of_learned(result) if label == LEARNED_BIAS else text)
        for label, text in result._assumptions
    ]


def _size_of_learned(result: "FitResult") -> str:
    if result.bias is None:
        return ""
    of_survey, assay = result.bias, result._origin.assay
    if assay in of_survey.columns[:-4]:  # then the table has the biases of assays too
        of_survey = of_survey[of_survey[assay] == ""]
    if (values := of_survey["bias"].dropna()).empty:
        return ""
    span, typical = f"between {values.min():.1f} and {values.max():.1f}", round(values.median(), 1)
    return f", {span}, and typically {typical:.1f} ({odds_ratio(typical)})"
