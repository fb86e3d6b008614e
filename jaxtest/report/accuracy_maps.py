"""Maps of where a Gaussian approximation holds."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib import colors, ticker
from matplotlib.figure import Figure

from jaxtest.errors import InputError
from jaxtest.report.words import plain, round_percent

_SETTINGS = ("tests", "population", "prevalence", "bias", "fpr", "fnr")
_SHARES = ("prevalence", "fpr", "fnr", "coverage")


def draw_maps(new_figure: Callable[..., Figure], table: pd.DataFrame, level: float) -> Figure:
    """A column of panels for each pair of an exact distribution and a Gaussian."""
    varying = [name for name in _SETTINGS if name in table and table[name].nunique() > 1]
    # Rounded to whole people, one prevalence differs a little between populations.
    rounded = "prevalence" in varying and "population" in varying
    if rounded := rounded and table.groupby("population")["prevalence"].nunique().max() == 1:
        varying.remove("prevalence")
    if len(varying) != 2:
        raise InputError(
            f"A map needs two settings that vary, not {len(varying)} ({', '.join(varying) or 'none'}). "
            "Give two as ranges, and the others as single numbers."
        )
    across, up = varying
    pairs = table.groupby(["sampling", "method"], sort=False)
    figure = new_figure(figsize=(2.2 + 3.2 * max(len(pairs), 1.5), 6.6), layout="constrained")
    panels = figure.subplots(2, len(pairs), squeeze=False, sharex=True, sharey=True)
    measures = [
        ("total_variation", "total-variation distance", colors.LogNorm(1e-3, 1, clip=True), "magma_r"),
        (
            "coverage",
            f"coverage of {100 * level:g}% intervals",
            colors.TwoSlopeNorm(level, level / 2, 1),
            "RdBu",
        ),
    ]
    for row, (measure, label, norm, palette) in zip(panels, measures, strict=True):
        for axes, (_, part) in zip(row, pairs, strict=True):
            values, rules = (
                part.pivot(index=up, columns=across, values=name) for name in (measure, "rules_hold")
            )
            x, y = values.columns.to_numpy(float), values.index.to_numpy(float)
            (x_scale, x_edges), (y_scale, y_edges) = _scale(x), _scale(y)
            mesh = axes.pcolormesh(x_edges, y_edges, np.maximum(values, 1e-9), norm=norm, cmap=palette)
            if rules.stack().nunique() == 2:
                axes.contour(x, y, rules.to_numpy(float), [0.5], colors="#00a060", linestyles="--")
            axes.set(xscale=x_scale, yscale=y_scale)
            for axis, name in ((axes.xaxis, across), (axes.yaxis, up)):
                if name in _SHARES:
                    axis.set_major_formatter(_formatter(name))
                    axis.set_minor_formatter(ticker.NullFormatter())
        bar = figure.colorbar(mesh, ax=row, label=label, extend="min")
        bar.formatter = _formatter(measure)
        row[0].set_ylabel(up)
    for top, bottom, ((sampling, method), _) in zip(panels[0], panels[1], pairs, strict=True):
        top.set_title(f"{method}\nagainst {str(sampling).replace('-', ' ')}", fontsize=10)
        bottom.set_xlabel(across)
    fixed = ", ".join(
        f"prevalence about {round_percent(table[name].median(), 2)}"
        if rounded and name == "prevalence"
        else f"{name} {_written(name, table[name].iloc[0])}"
        for name in _SETTINGS
        if name in table and name not in varying
    )
    figure.suptitle(f"{fixed}\nThe dashed line bounds where the paper's rules hold.", fontsize=10)
    return figure


def _written(name: str, value: float) -> str:
    return round_percent(value) if name in _SHARES else plain(value, 6)


def _formatter(name: str) -> ticker.Formatter:
    return ticker.FuncFormatter(lambda value, _: _written(name, value))


def _scale(values: np.ndarray) -> tuple[str, np.ndarray]:
    """Linear or log, whichever spaces the values more evenly, and the edges of their cells."""
    logs = np.log(values) if values[0] > 0 else values
    log = np.diff(logs).max() / np.ptp(logs) < np.diff(values).max() / np.ptp(values)
    places = logs if log else values
    edges = np.concatenate([places[:1], (places[1:] + places[:-1]) / 2, places[-1:]])
    return ("log", np.exp(edges)) if log else ("linear", edges)
