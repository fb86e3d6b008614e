"""`jaxtest.sweep`: a fit under many sets of assumptions."""

import math
import numbers
import os
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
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
from jaxtest.runtime.batching import Progress, in_parallel
from jaxtest.runtime.cluster import connected
from jaxtest.runtime.compiling import Compiled
from jaxtest.runtime.devices import on_device
from jaxtest.series.assumptions import pose
from jaxtest.series.cautions import cautions_on_sweep, with_cautions
from jaxtest.series.coarse_counts import check_coarse_counts
from jaxtest.series.inputs import Columns, Design, read_inputs
from jaxtest.series.model.fit import fit_problem
from jaxtest.series.rectangle import Rectangle
from jaxtest.series.result import FitResult, rectangle_of
from jaxtest.series.sweeps.dataset import Runs, add_formulas, as_dataset
from jaxtest.series.sweeps.page import write_sweep_page
from jaxtest.series.sweeps.scenarios import NAMES, read_scenarios
from jaxtest.series.tables import assemble
from jaxtest.tables.cells.columns import Names
from jaxtest.tables.estimates import ESTIMATES, judged
from jaxtest.tables.input import Source
from jaxtest.tables.maps.neighbours import Geography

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
    shared: Names = None,
    neighbours: Geography | None = None,
    covariates: Names = None,
) -> xr.Dataset:
    """Run a sensitivity analysis: fit the counts under every combination of the error rates and the bias.

    If any assumption is a `Beta` or a `Normal`, the scenarios are drawn at random instead.

    Args:
        data: The counts, as the path of a file, a pandas or Polars data frame, or an `Input`.
        fpr: The false-positive rates to try: a number, a list or a `Beta`. With `assay`, a dict may give such
            a range to one assay, and a number to each of the others.
        fnr: The false-negative rates to try, in the same forms as `fpr`.
        bias: The biases to try: a number, a list or a `Normal`, or a dict of these by assay.
        specificity: The specificities to try, in place of `fpr`. The result is still labelled by `fpr`.
        sensitivity: The sensitivities to try, in place of `fnr`. The result is still labelled by `fnr`.
        by: The column or columns that name a series, such as a county. Without any, the table is one series.
        date: The column of dates, if jaxtest does not find it by name. It may be a year and a week or month.
        tests: The column of tests, if jaxtest does not find it by name. Several columns are added up.
        positives: The column of positives, if jaxtest does not find it. Several columns are added up.
        negatives: A column of negatives, to use in place of the tests or the positives.
        positivity: A column of test positivity, to use in place of the tests or the positives.
        cumulative: Whether the counts are cumulative.
        smooth: Whether to fit a smooth curve to each series. If false, each row is estimated on its own.
        method: The likelihood: "exact", or the approximation "gaussian" or "finite-gaussian".
        population: The number of people who could be tested, as a number or a column. It is used for totals,
            with a survey, and for sampling without replacement.
        sampling: "with-replacement", or "without-replacement" if nobody is tested twice for one row.
        survey: A table of dated counts from random samples, from which to learn the bias.
        group: The column or columns that put the series in groups, such as regions. Each group gets a curve,
            as with `shared`, and a survey is matched to the groups. Several columns name one group together.
        survey_fpr: The false-positive rate of the survey's test, if it differs from `fpr`.
        survey_fnr: The false-negative rate of the survey's test, if it differs from `fnr`.
        survey_specificity: The specificity of the survey's test, in place of `survey_fpr`.
        survey_sensitivity: The sensitivity of the survey's test, in place of `survey_fnr`.
        assay: A column that names the kind of test. The error rates and the bias may then be dicts by assay.
            If the dict for `bias` leaves an assay out, the bias of that assay is learned.
        level: The probability that an interval holds the true prevalence.
        threshold: A prevalence. The result then has the value of each assumption that gives this estimate.
        draws: The number of scenarios to draw, if any assumption is a distribution.
        seed: The seed of those draws.
        max_gigabytes: The largest result to allow.
        progress: Whether to show a progress bar on long runs, if standard error is a terminal.
        device: "cpu", "gpu", or "auto" for a GPU if there is one. All devices of that kind share the work.
        precision: "float64", or "float32" for smooth fits with up to a million tests a row.
        client: A Dask client, or the address of a scheduler, whose workers share the series.
        borrow: Whether all series get a common curve, whose size is learned, and learn together how much to
            smooth. `group`, `shared`, `neighbours` and `covariates` imply it.
        running: "tests" or "positives", if only that count is cumulative.
        window: The number of days, if each row is a rolling sum that ends on its date.
        pool_size: The number of specimens in each pool, as a number or a column, if the tests are of pools.
            The error rates are then those of the test on a pool.
        report: An HTML file to write, with the central scenario and the envelope of all the scenarios.
        title: The heading of that report.
        source: Where the counts came from, for that report. By default it is the name of their file.
        shared: Columns that are constant within a series, such as a region or an age band. Each value of each
            column gets a curve, which its series share. The columns may be nested or crossed.
        neighbours: The places that touch, which tend to be alike. Give pairs of values of one `by` column, as
            a table or a file with two columns, or give the boundaries as GeoJSON, in a file or a dict.
        covariates: Numeric columns that help to predict the prevalence. Each has one slope in log odds.

    Returns:
        An `xarray.Dataset`. Its variables `prevalence`, `lower`, `upper` and `flag` have the dimensions
            `fpr`, `fnr`, `bias`, `series` and `date`, or `draw` in place of the first three. The summaries
            are `central`, `central_flag`, `lowest`, `highest`, `at_end`, `swing`, `moved_most_by` and, where
            they apply, `slope`, `explaining_fpr` and `tipping_point`. It also holds `tests`, `positives` and
            `status`.
    """
    stated = Stated.of(bias=bias, fpr=fpr, fnr=fnr, specificity=specificity, sensitivity=sensitivity)
    scenarios = read_scenarios(stated, draws, seed, standard_score(level))
    if threshold is not None and not (isinstance(threshold, numbers.Real) and 0 <= threshold < 1):
        raise InputError(f"threshold is {threshold}, but must be a proportion below 1: write 2% as 0.02.")
    closed_form = sampling == "with-replacement" and all(each is None for each in (survey, assay, pool_size))
    if threshold is not None and not closed_form:
        raise InputError(
            "Tipping points are found only for one assay, sampled with replacement, without a survey or "
            "pools. Leave out the threshold."
        )
    counted = {"date": date, "tests": tests, "positives": positives}
    counted |= {"negatives": negatives, "positivity": positivity}
    design = Design(smooth, method, sampling, population, level, borrow, window, pool_size)
    columns = Columns(by, group, assay, counted, cumulative, running, shared, covariates)
    inputs = read_inputs(data, survey, columns, design, neighbours)
    ranges = check_coarse_counts(inputs, running=columns.any_cumulative)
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
            runs = _run(evaluate, scenarios.values, layout, advance)
            one_at_a_time = _run(evaluate, scenarios.one_at_a_time(), layout, advance)
        central = fit(scenarios.stated(scenarios.central), progress) if report and closed_form else plain

    swept = as_dataset(plain, scenarios, layout, runs, one_at_a_time)
    posed = pose(inputs, scenarios.stated(scenarios.central), of_survey)
    in_words = as_sentences(posed.in_words)
    cautions = cautions_on_sweep(inputs, posed.problem, one_at_a_time.flags[0])
    swept.attrs["central_scenario"] = f"The central scenario assumes the following. {in_words}"
    swept.attrs["summary"] = with_cautions(swept.attrs["summary"], cautions)
    if closed_form:
        add_formulas(swept, plain.estimates["prevalence"].to_numpy(), scenarios.central, threshold, layout)
    if report:
        write_sweep_page(Path(report), swept, central, layout, title, source)
    return swept


def plot_sweep(swept: xr.Dataset, *, series: Any = None, date: Any = None) -> "Figure":
    """Plot a sensitivity analysis for one series.

    The figure shows the curves of all the scenarios. For one date, it also has a tornado plot of how far each
    assumption moves the estimate, and a heat map of the estimate.

    Args:
        swept: The result of `sweep`.
        series: The name of the series. By default it is the first that has an estimate.
        date: The date of the tornado plot and the heat map. By default it is the last with an estimate that
            is not a forecast.

    Returns:
        A Matplotlib figure.
    """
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


def _run(evaluate: Evaluate, scenarios: Floats, layout: Rectangle, progress: Progress) -> Runs:
    values = np.empty((len(ESTIMATES), len(scenarios), *layout.shape))
    flags = np.zeros((len(scenarios), math.prod(layout.shape)), np.int64)

    def place(at: int) -> None:
        estimates, of_rows = evaluate(scenarios[at])
        values[:, at] = layout.spread(estimates[:, layout.firsts])
        flags[at, layout.cell] = np.bitwise_or.reduceat(of_rows, layout.firsts)

    for done, _ in enumerate(in_parallel(place, range(len(scenarios))), 1):
        progress(done, len(scenarios))
    return Runs(values, flags.reshape(-1, *layout.shape))
