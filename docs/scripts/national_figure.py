"""Redraw figure 3 of Böttcher, D'Orsogna and Chou (2021) from The COVID Tracking Project's national file."""

import argparse
from pathlib import Path

from matplotlib import dates, ticker
from matplotlib.figure import Figure

import jaxtest

SCENARIOS = {(0.0, 0.2, 0.0): "C0-", (0.04, 0.2, 0.0): "k-", (0.04, 0.1, 0.0): "k--", (0.04, 0.2, 1.0): "k-."}


def draw(path: Path) -> Figure:
    columns = {"tests": "totalTestResultsIncrease", "positives": "positiveIncrease"}
    days = jaxtest.fit(path, fpr=0, fnr=0, smooth=False, **columns).estimates.set_index("date")
    days = days.loc["2020-03-01":, ["tests", "positives"]]
    weeks = days.rolling("7D").sum()

    figure = Figure((11, 4), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    left.bar(days.index, days["tests"] / 1e6, 1, color="lightsteelblue", label="tests")
    left.bar(days.index, days["positives"] / 1e6, 1, color="firebrick", label="positives")
    left.set_ylabel("millions a day")
    left.legend(frameon=False, loc="upper center")
    share = left.twinx()
    share.plot(weeks["positives"] / weeks["tests"], "k")
    share.set(ylabel="positivity over 7 days", ylim=0)

    for (fpr, fnr, bias), style in SCENARIOS.items():
        rows = jaxtest.fit(weeks, fpr=fpr, fnr=fnr, bias=bias, smooth=False).estimates
        right.plot(
            rows["date"], rows["prevalence"], style, label=f"FPR {fpr:.0%}, FNR {fnr:.0%}, bias {bias:g}"
        )
    right.set(ylabel="corrected prevalence", ylim=0)
    right.legend(frameon=False)
    right.xaxis.set_major_formatter(dates.ConciseDateFormatter(right.xaxis.get_major_locator()))
    for axes in (share, right):
        axes.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    figure.suptitle(
        "After figure 3 of Böttcher, D'Orsogna and Chou (2021). Data: The COVID Tracking Project", fontsize=10
    )
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(__file__).parents[1] / "images" / "figure-3.png"
    )
    arguments = parser.parse_args()
    draw(arguments.file).savefig(arguments.output, dpi=100)
