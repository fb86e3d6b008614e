"""`jaxtest.sweep`: a fit under many sets of assumptions."""

import math
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import logit

from jaxtest.arrays import Floats, Integers
from jaxtest.assumptions.laws import Beta, Normal
from jaxtest.assumptions.levels import standard_score
from jaxtest.assumptions.ranges import Value
from jaxtest.assumptions.rates_and_bias import Stated
from jaxtest.errors import InputError
from jaxtest.fitting.estimate import Interval, correct_interval
from jaxtest.kernels.positivity import Assumptions
from jaxtest.report.assumed import as_sentences
from jaxtest.report.progress import progress_bar
from jaxtest.runtime.batching import Progress, in_parallel, map_rows
from jaxtest.runtime.cluster import connected
from jaxtest.runtime.compiling import Compiled
from jaxtest.runtime.devices import on_device
from jaxtest.series.assumptions import pose
from jaxtest.series.cautions import without_cautions
from jaxtest.series.coarse_counts import examine
from jaxtest.series.inputs import Columns, Design, read_inputs
from jaxtest.series.model.fit import fit_problem
from jaxtest.series.rectangle import Rectangle
from jaxtest.series.result import FitResult, rectangle_of
from jaxtest.series.sweeps.page import write_sweep_page
from jaxtest.series.sweeps.scenarios import NAMES, Scenarios, read_scenarios
from jaxtest.series.sweeps.sensitivity import slopes, tipping_points
from jaxtest.series.tables import assemble
from jaxtest.tables.cells.columns import Names
from jaxtest.tables.estimates import ESTIMATES, judged
from jaxtest.tables.flags import flag_names
from jaxtest.tables.input import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Range = ArrayLike | Beta | Normal | Mapping[Hashable, ArrayLike | Beta | Normal]
Evaluate = Callable[[Floats], tuple[Floats, Integers]]
"""From a scenario to the three estimates and the flags of each row."""

_BYTES_PER_ESTIMATE = 40  # three numbers, and its flags as bits and as text
_OWN_NAMES = {*NAMES, "draw", "assumption", "end", "central", "lowest", "highest", "slope", "at_end", "swing"}
_OWN_NAMES |= {"tipping_point", "explaining_fpr", "moved_most_by", "limit", "central_flag"}


@on_device
def sweep(
    data: Source,
    *,
    fpr: Range | None = None,
    fnr: Range | None = None,
    bias: Range = 0.0,
    specificity: Range | None = None,
    sensitivity: Range | None = None,
    by: Names = None,
    date: Names = None,
    tests: Names = None,
    positives: Names = None,
    negatives: Names = None,
    positivity: Names = None,
    cumulative: bool = False,
    smooth: bool = True,
    method: str = "exact",
    population: Value | None = None,
    sampling: str = "with-replacement",
    survey: Source | None = None,
    group: Names = None,
    survey_fpr: Value | None = None,
    survey_fnr: Value | None = None,
    survey_specificity: Value | None = None,
    survey_sensitivity: Value | None = None,
    assay: str | None = None,
    level: float = 0.95,
    threshold: float | None = None,
    draws: int = 200,
    seed: int = 0,
    max_gigabytes: float = 4.0,
    progress: bool = True,
    device: str = "auto",
    precision: str = "float64",
    client: Any = None,
    borrow: bool = False,
    running: str | None = None,
    window: int | None = None,
    pool_size: Value | None = None,
    report: str | os.PathLike[str] | None = None,
    title: str | None = None,
    source: str | None = None,
) -> xr.Dataset:
    """`fit` at every combination of the assumptions, with what they do to the answer.

    The Dataset has prevalence, lower, upper and flag over (fpr, fnr, bias, series, date). If any assumption
    is a `Beta` or a `Normal`, all are drawn at random, and `draw` takes the place of the first three.

    Args:
        fpr, fnr, bias, specificity, sensitivity: Each a number, a sequence of numbers, or a law. With
            `assay`, a dict may give one assay such a range, and each of the others a number.
        threshold: A prevalence, for which to find each assumption's tipping point.
        draws, seed: How many scenarios to draw from the laws, and which.
        max_gigabytes: A larger result is refused.
        report, title, source: Where to write the central scenario's page, with the envelope of all the
            scenarios, and its heading and source as in `FitResult.report`.

    The other arguments are those of `fit`.
    """
    stated = Stated.of(bias=bias, fpr=fpr, fnr=fnr, specificity=specificity, sensitivity=sensitivity)
    scenarios = read_scenarios(stated, draws, seed, standard_score(level))
    if threshold is not None and not 0 <= threshold < 1:
        raise InputError(f"threshold is {threshold:g}, but must be a proportion below 1: write 2% as 0.02.")
    closed_form = sampling == "with-replacement" and all(each is None for each in (survey, assay, pool_size))
    if threshold is not None and not closed_form:
        raise InputError(
            "Tipping points are found only for one assay, sampled with replacement, without a survey or "
            "pools. Leave out the threshold."
        )
    counted = {"date": date, "tests": tests, "positives": positives}
    counted |= {"negatives": negatives, "positivity": positivity}
    design = Design(smooth, method, sampling, population, level, borrow, window, pool_size)
    inputs = read_inputs(data, survey, Columns(by, group, assay, counted, cumulative, running), design)
    ranges = examine(inputs, running=cumulative or running is not None)
    of_survey = {"fpr": survey_fpr, "fnr": survey_fnr}
    of_survey |= {"specificity": survey_specificity, "sensitivity": survey_sensitivity}

    def fit(stated: Stated, shown: bool = False) -> FitResult:
        posed = pose(inputs, stated, of_survey, ranges)
        with progress_bar("Fitting", enabled=shown) as advance:
            return assemble(inputs, posed, fit_problem(posed.problem, advance))

    def refit(scenario: Floats) -> tuple[Floats, Integers]:
        result = fit(scenarios.stated(scenario))
        return result.estimates[list(ESTIMATES)].to_numpy().T, result._flags

    with connected(client, device):
        # With a perfect test and no bias, the prevalence is the positivity, from which formulas follow.
        plain = fit(scenarios.stated(np.zeros(3) if closed_form else scenarios.central), progress)
        layout = _layout(plain, len(scenarios.values), max_gigabytes)
        evaluate = _corrector(plain) if closed_form and smooth and method == "exact" else refit
        with progress_bar("Sweeping", enabled=progress) as advance:
            values, flags = _run(evaluate, scenarios.values, layout, advance)
            singly, single_flags = _run(evaluate, scenarios.one_at_a_time(), layout, advance)
        central = fit(scenarios.stated(scenarios.central), progress) if report and closed_form else plain

    dims, shape = (*scenarios.sizes, "series", "date"), (*scenarios.sizes.values(), *layout.shape)
    swept = xr.Dataset(
        {name: (dims, part.reshape(shape)) for name, part in zip(ESTIMATES, values, strict=True)},
        {**scenarios.coordinates, **layout.coordinates, "assumption": list(NAMES), "end": ["low", "high"]},
        {"by": list(plain._by), "level": level, "summary": without_cautions(plain.summary)},
    )
    in_words = pose(inputs, scenarios.stated(scenarios.central), of_survey).in_words
    swept.attrs["central_scenario"] = f"The central scenario assumes the following. {as_sentences(in_words)}"
    swept["flag"] = dims, _text(flags).reshape(shape)
    swept["central_flag"] = dims[-2:], _text(single_flags[0])
    _add_summaries(swept, scenarios, values, singly)
    for name in ("tests", "positives"):
        swept[name] = dims[-2:], layout.spread(_summed(plain.estimates[name].to_numpy(), layout))
    swept["status"] = "series", plain.series["status"].to_numpy()
    if closed_form:
        _add_formulas(swept, plain.estimates["prevalence"].to_numpy(), scenarios.central, threshold, layout)
    if report:
        write_sweep_page(Path(report), swept, central, layout, title, source)
    return swept


def plot_sweep(swept: xr.Dataset, *, series: Any = None, date: Any = None) -> "Figure":
    """A fan, a tornado and a heat map for one series: by default the first, at its last estimate."""
    from matplotlib import pyplot

    from jaxtest.report.sensitivity import draw_sweep

    return draw_sweep(pyplot.figure, swept, series, date)


def _layout(plain: FitResult, scenarios: int, max_gigabytes: float) -> Rectangle:
    if taken := [
        name for name in plain._by if name in _OWN_NAMES or (name == "series" and len(plain._by) > 1)
    ]:
        raise InputError(f"The column {taken[0]!r} has a name that the result needs. Rename it.")
    layout = rectangle_of(plain, "A sweep")
    if (size := 1e-9 * _BYTES_PER_ESTIMATE * scenarios * math.prod(layout.shape)) > max_gigabytes:
        raise InputError(
            f"{scenarios:,} scenarios of {layout.shape[0]:,} series need {size:,.1f} GB, "
            f"above the limit of {max_gigabytes:g} GB. Take fewer of either, or raise max_gigabytes."
        )
    return layout


_corrected = Compiled(correct_interval)


def _corrector(plain: FitResult) -> Evaluate:
    """The smooth positivity does not depend on constant assumptions, so each scenario only corrects it."""
    log_odds = Interval(*logit(plain.estimates[list(ESTIMATES)].to_numpy().T))

    def evaluate(scenario: Floats) -> tuple[Floats, Integers]:
        estimate = _corrected(log_odds, Assumptions(**dict(zip(NAMES, scenario, strict=True))))
        return np.array(estimate.prevalence), judged(plain._flags.copy(), estimate)

    return evaluate


def _run(
    evaluate: Evaluate,
    scenarios: Floats,
    layout: Rectangle,
    progress: Progress,
) -> tuple[Floats, Integers]:
    values = np.empty((len(ESTIMATES), len(scenarios), *layout.shape))
    flags = np.zeros((len(scenarios), math.prod(layout.shape)), np.int64)

    def place(at: int) -> None:
        estimates, of_rows = evaluate(scenarios[at])
        values[:, at] = layout.spread(estimates[:, layout.firsts])
        flags[at, layout.cell] = np.bitwise_or.reduceat(of_rows, layout.firsts)

    for done, _ in enumerate(in_parallel(place, range(len(scenarios))), 1):
        progress(done, len(scenarios))
    return values, flags.reshape(-1, *layout.shape)


def _summed(counts: Floats, layout: Rectangle) -> Floats:
    """Over the assays of a series and date. It is blank only if all are."""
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


def _add_formulas(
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
