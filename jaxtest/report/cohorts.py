"""A cohort's estimate beside its test-positive rate."""

import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from jaxtest.report.curves import PANELS, band, headed, panels
from jaxtest.report.pictures import ORANGE


def draw_cohort(figure: Figure, estimates: pd.DataFrame, level: float) -> Figure:
    """A panel for each pair of error rates."""
    by = ["fpr", "fnr"] if "fpr" in estimates else []
    parts = [part for _, part in estimates.groupby(by, sort=False)] if by else [estimates]
    for part, axes in zip(parts, panels(figure, [part[by].iloc[0] for part in parts[:PANELS]]), strict=False):
        when, point, lower, upper = (
            part[name].to_numpy() for name in ("day", "prevalence", "lower", "upper")
        )
        axes.vlines(when, part["test_positive_lower"], part["test_positive_upper"], color=ORANGE, alpha=0.5)
        axes.plot(when, part["test_positive_rate"], ".", color=ORANGE, label="corrected test-positive rate")
        band(axes, when, point, lower, upper, "prevalence", level)
        axes.set_ylim(0)
        axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
        if when.dtype.kind != "M":
            axes.locator_params(axis="x", integer=True)
            axes.set_xlabel("day", fontsize=8)
    return headed(figure, "Prevalence under repeated testing", by, len(parts))
