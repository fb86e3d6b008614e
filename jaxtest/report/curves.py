"""Prevalence curves, a panel a series."""

import math
import textwrap
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxtest.arrays import Integers
from jaxtest.report.pictures import BLUE, GREY, ORANGE, RED, write_picture
from jaxtest.report.progress import progress_bar
from jaxtest.tables.flags import Flag, has

PANELS = 64
_REPAIRED = Flag.POOLED | Flag.SET_ASIDE | Flag.LATE_NEGATIVES | Flag.LATE_POSITIVES


@dataclass(frozen=True)
class Curves:
    """A fit's two tables, ready to draw. A `true_prevalence` column among the estimates is drawn too."""

    estimates: pd.DataFrame
    series: pd.DataFrame
    by: Sequence[Hashable]
    flags: Integers
    level: float

    def write(self, path: Path, chosen: Sequence[int]) -> None:
        """Only a PDF has more than one page."""
        if path.suffix.lower() != ".pdf":
            write_picture(path, [self.draw(Figure(), chosen)])
            return

        def pages() -> Iterator[Figure]:
            with progress_bar("Drawing") as advance:
                for first in range(0, len(chosen), PANELS):
                    advance(first, len(chosen))
                    yield self.draw(Figure(), chosen[first : first + PANELS])

        write_picture(path, pages())

    def draw(self, figure: Figure, chosen: Sequence[int]) -> Figure:
        """Draw the series at these positions."""
        shown = chosen[:PANELS]
        across = math.ceil(math.sqrt(len(shown) / 1.6))
        down = math.ceil(len(shown) / across)
        width, height = max(3.7 * across, 8), max(2.1 * down, 3.2) + 1.0
        figure.set_size_inches(width, height)
        margins = {
            "left": 0.65 / width,
            "right": 1 - 0.2 / width,
            "bottom": 0.5 / height,
            "top": 1 - 1.0 / height,
        }
        grid = figure.add_gridspec(down, across, wspace=0.22, hspace=0.5, **margins)

        ends = np.cumsum(self.series["rows"].to_numpy())
        legend: dict[str, Artist] = {}
        for cell, at in enumerate(shown):
            axes, about = figure.add_subplot(grid[cell]), self.series.iloc[at]
            rows = slice(ends[at] - about["rows"], ends[at])
            _panel(axes, self.estimates.iloc[rows], self.flags[rows], self.level)
            name = textwrap.shorten(", ".join(map(str, about.iloc[: len(self.by)])), 200)[:44]
            axes.set_title(name, loc="left", fontsize=10, fontweight="bold", pad=3, parse_math=False)
            if about["status"] != "converged":
                axes.text(
                    0.5, 0.5, about["status"], transform=axes.transAxes, ha="center", fontsize=8, color=RED
                )
            handles, labels = axes.get_legend_handles_labels()
            legend |= zip(labels, handles, strict=True)

        title = "Prevalence" + (f" by {', '.join(map(str, self.by))}" if self.by else "")
        if len(chosen) > len(shown):
            title += f": the first {len(shown)} of {len(chosen):,} series"
        figure.suptitle(title, x=margins["left"], y=1 - 0.1 / height, ha="left", parse_math=False)
        figure.legend(
            legend.values(),
            legend.keys(),
            loc="upper left",
            bbox_to_anchor=(margins["left"], 1 - 0.35 / height),
            borderaxespad=0,
            ncols=int(width / 1.3),
            frameon=False,
            columnspacing=1.0,
            handletextpad=0.4,
            fontsize=9,
        )
        return figure


def _panel(axes: Axes, rows: pd.DataFrame, flags: Integers, level: float) -> None:
    when = rows["date"].to_numpy() if "date" in rows else np.arange(1, len(rows) + 1)
    raw = (rows["positives"] / rows["tests"].where(rows["tests"] > 0)).to_numpy()
    repaired = has(flags, _REPAIRED)
    top = _top_of_scale(rows, raw[~repaired])

    for which, colour, label in (
        (~repaired, GREY, "raw positivity"),
        (repaired, ORANGE, "faulty or pooled"),
    ):
        if np.any(inside := which & (raw >= 0) & (raw <= top)):
            axes.plot(when[inside], raw[inside], ".", color=colour, ms=3, mew=0, label=label, clip_on=False)
        if np.any(above := which & (raw > top)):
            axes.plot(when[above], np.full(above.sum(), top), "^", color=colour, ms=3, mew=0, clip_on=False)
    if np.any(raw > top):
        axes.plot([], [], "^", color=GREY, ms=4, mew=0, label="above the scale")

    estimate, lower, upper = (rows[name].to_numpy() for name in ("prevalence", "lower", "upper"))
    axes.fill_between(when, lower, upper, color=BLUE, alpha=0.25, lw=0, label=f"{100 * level:g}% interval")
    axes.plot(when, estimate, color=BLUE, lw=1.2, label="prevalence", zorder=3)
    given = np.pad(np.isfinite(estimate), 1)
    if np.any(lone := given[1:-1] & ~given[:-2] & ~given[2:]):  # a line through one point is invisible
        axes.vlines(when[lone], lower[lone], upper[lone], color=BLUE, alpha=0.4)
        axes.plot(when[lone], estimate[lone], "o", color=BLUE, ms=2.5)
    if "true_prevalence" in rows:
        axes.plot(when, rows["true_prevalence"], "k--", lw=0.8, label="truth", zorder=4)

    shaded = (
        (Flag.WITHHELD, GREY, "withheld"),
        (Flag.CONTRADICTS_FPR | Flag.CONTRADICTS_FNR, RED, "contradicts FPR or FNR"),
    )
    for flag, colour, label in shaded:
        if np.any(which := has(flags, flag)):
            axes.fill_between(when, 0, top * which, step="mid", color=colour, alpha=0.13, lw=0, label=label)

    axes.set_ylim(0, top)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    if when.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=2, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        axes.xaxis.get_offset_text().set_fontsize(8)
    axes.tick_params(labelsize=8, length=2)
    axes.spines[["top", "right"]].set_visible(False)


def _top_of_scale(rows: pd.DataFrame, sound: np.ndarray) -> float:
    """Room for the whole curve and most of the rest, so that a few wild days do not flatten it."""
    tops = [rows["prevalence"].max(), rows["upper"].quantile(0.95), pd.Series(sound).quantile(0.95)]
    top = np.nan_to_num([*tops, rows["true_prevalence"].max() if "true_prevalence" in rows else 0]).max()
    return min(1.0, 1.15 * top) if top > 0 else 1.0
