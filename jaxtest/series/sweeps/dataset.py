"""The Dataset that a sweep returns: every scenario, and summaries of what each assumption does."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxtest.arrays import Floats, Integers
from jaxtest.kernels.positivity import Assumptions
from jaxtest.runtime.batching import map_rows
from jaxtest.series.cautions import without_cautions
from jaxtest.series.rectangle import Rectangle
from jaxtest.series.result import FitResult
from jaxtest.series.sweeps.scenarios import NAMES, Scenarios
from jaxtest.series.sweeps.sensitivity import slopes, tipping_points
from jaxtest.tables.estimates import ESTIMATES
from jaxtest.tables.flags import flag_names


class Runs(NamedTuple):
    values: Floats
    """Shaped (estimate or limit, scenario, series, date)."""
    flags: Integers
    """Shaped (scenario, series, date)."""


def as_dataset(
    fitted: FitResult, scenarios: Scenarios, layout: Rectangle, runs: Runs, one_at_a_time: Runs
) -> xr.Dataset:
    """`fitted` is any one fit. It gives the counts, the status and the summary."""
    dims, shape = (*scenarios.sizes, "series", "date"), (*scenarios.sizes.values(), *layout.shape)
    by = json.dumps(list(map(str, fitted._by)), ensure_ascii=False)  # NetCDF 3 has no lists of text
    swept = xr.Dataset(
        {name: (dims, part.reshape(shape)) for name, part in zip(ESTIMATES, runs.values, strict=True)},
        {**scenarios.coordinates, **layout.coordinates, "assumption": list(NAMES), "end": ["low", "high"]},
        {"by": by, "level": fitted._level, "summary": without_cautions(fitted.summary)},
    )
    swept["flag"] = dims, _text(runs.flags).reshape(shape)
    swept["central_flag"] = dims[-2:], _text(one_at_a_time.flags[0])
    _add_summaries(swept, scenarios, runs.values, one_at_a_time.values)
    for name in ("tests", "positives"):
        swept[name] = dims[-2:], layout.spread(_summed(fitted.estimates[name].to_numpy(), layout))
    swept["status"] = "series", fitted.series["status"].to_numpy()
    return swept


def _summed(counts: Floats, layout: Rectangle) -> Floats:
    """The sum over the assays of a series and date. It is blank only if all are."""
    given = np.logical_or.reduceat(~np.isnan(counts), layout.firsts)
    return np.where(given, np.add.reduceat(np.nan_to_num(counts), layout.firsts), np.nan)


def _text(flags: Integers) -> np.ndarray:
    codes, distinct = pd.factorize(flags.ravel())
    return flag_names(distinct).to_numpy(object)[codes].reshape(flags.shape)


def _add_summaries(swept: xr.Dataset, scenarios: Scenarios, values: Floats, singly: Floats) -> None:
    place = ("series", "date")
    swept["central"] = ("limit", *place), singly[:, 0]
    swept.coords["limit"] = list(ESTIMATES)
    swept["lowest"], swept["highest"] = (place, np.fmin.reduce(values[1])), (place, np.fmax.reduce(values[2]))
    ends = singly[0, 1:].reshape(2, len(NAMES), *singly.shape[2:])
    swept["at_end"] = ("end", "assumption", *place), ends
    swept["swing"] = ("assumption", *place), np.abs(ends[1] - ends[0])
    total = np.nansum(swept["swing"].to_numpy(), axis=-1)
    swept["moved_most_by"] = (
        "series",
        np.where(total.max(axis=0) > 0, np.array(NAMES)[total.argmax(axis=0)], ""),
    )
    swept.attrs |= {
        f"{name}_range": [low, middle, high]
        for name, low, middle, high in zip(
            NAMES, scenarios.ends[0], scenarios.central, scenarios.ends[1], strict=True
        )
    }


def add_formulas(
    swept: xr.Dataset, positivity: Floats, central: Floats, threshold: float | None, layout: Rectangle
) -> None:
    assumed = Assumptions(
        **{name: np.full(len(positivity), value) for name, value in zip(NAMES, central, strict=True)}
    )

    def by_assumption(found: Assumptions) -> tuple[Sequence[str], Floats]:
        values = np.where(np.isnan(positivity), np.nan, [getattr(found, name) for name in NAMES])
        return ("assumption", "series", "date"), layout.spread(values)

    swept["slope"] = by_assumption(map_rows(slopes, positivity, assumed))
    swept["explaining_fpr"] = ("series", "date"), layout.spread(positivity)
    if threshold is not None:
        thresholds = np.full(len(positivity), float(threshold))
        swept["tipping_point"] = by_assumption(map_rows(tipping_points, positivity, assumed, thresholds))
        swept.attrs["threshold"] = threshold
