"""`jaxtest.fit`: from a table of test counts to prevalence."""

from typing import Any

from jaxtest.assumptions.ranges import Value
from jaxtest.assumptions.rates_and_bias import PerAssay, Stated
from jaxtest.report.progress import progress_bar
from jaxtest.runtime.cluster import connected
from jaxtest.runtime.devices import on_device
from jaxtest.series.assumptions import pose
from jaxtest.series.coarse_counts import examine
from jaxtest.series.inputs import Columns, Design, read_inputs
from jaxtest.series.model.fit import fit_problem
from jaxtest.series.result import FitResult
from jaxtest.series.tables import assemble
from jaxtest.tables.cells.columns import Names
from jaxtest.tables.input import Source


@on_device
def fit(
    data: Source,
    *,
    fpr: PerAssay | None = None,
    fnr: PerAssay | None = None,
    bias: PerAssay = 0.0,
    specificity: PerAssay | None = None,
    sensitivity: PerAssay | None = None,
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
    progress: bool = True,
    device: str = "auto",
    precision: str = "float64",
    client: Any = None,
    borrow: bool = False,
    running: str | None = None,
    window: int | None = None,
    pool_size: Value | None = None,
) -> FitResult:
    """Estimate the prevalence behind each row of a table of tests and positives.

    Args:
        data: A path, a pandas or Polars frame, or an `Input`.
        fpr, fnr: The test's false-positive and false-negative rates, as proportions. Each is a number, a
            column name or a `Beta`. There is no default, but `specificity` and `sensitivity` may stand in.
        bias: The log odds ratio of being tested, infected against not. A number, a column or a `Normal`.
        by: The column or columns that name a series. Without any, the table is one series.
        date, tests, positives: Column names, needed only where they are not the usual ones. Several
            columns of a count are added up. Those of a date are its year, and its week or month.
        negatives, positivity: Either may stand in for the tests or the positives.
        cumulative: The counts are running totals.
        smooth: Fit a smooth path to each series. If false, estimate each row from its own counts.
        method: "exact", the paper's "gaussian", or "finite-gaussian", which allows for the population.
        population: The people who could be tested. A number or a column name.
        sampling: "without-replacement" if nobody is tested twice for one row.
        survey: Counts from random samples, on any dates. The bias is then learned from them.
        group: The column or columns that put series in groups, which share a bias and lend their shape.
        survey_fpr, survey_fnr, survey_specificity, survey_sensitivity: By default, the stream's.
        assay: A column that names the assay. The rates and the bias may then be dicts by assay, and an
            assay that the dict for `bias` leaves out has its bias learned.
        level: The coverage of the intervals.
        progress: Show a bar on long runs, if standard error is a terminal.
        device: "cpu", "gpu", or "auto" for a GPU if there is one. All of that kind share the work.
        precision: "float32" solves smooth paths in single precision, for up to a million tests a row.
        client: A Dask client, or a scheduler's address, whose workers share the series.
        borrow: Learn from all series how quick and how rough paths tend to be. Without it, and without
            groups, a series' result depends on no other.
        running: "tests" or "positives", if only that count is a running total.
        window: Each row sums this many days, which end on its date.
        pool_size: Each test is of a pool of this many: a number or a column. The result then has a row for
            each series and date, and the error rates are those of a pool.

    Raises:
        InputError: The data or an argument cannot be used. Faulty counts are flagged instead.

    >>> import pandas as pd
    >>> counts = pd.DataFrame({"tests": [1000, 1000], "positives": [90, 0]})
    >>> fit(counts, fpr=0.0, fnr=0.1, smooth=False).estimates[["prevalence", "lower", "upper"]].round(4)
       prevalence   lower   upper
    0         0.1  0.0815  0.1209
    1         0.0  0.0000  0.0021
    """
    counted = {"date": date, "tests": tests, "positives": positives}
    counted |= {"negatives": negatives, "positivity": positivity}
    design = Design(smooth, method, sampling, population, level, borrow, window, pool_size)
    inputs = read_inputs(data, survey, Columns(by, group, assay, counted, cumulative, running), design)
    ranges = examine(inputs, running=cumulative or running is not None)
    stated = Stated.of(bias=bias, fpr=fpr, fnr=fnr, specificity=specificity, sensitivity=sensitivity)
    of_survey = {"fpr": survey_fpr, "fnr": survey_fnr}
    of_survey |= {"specificity": survey_specificity, "sensitivity": survey_sensitivity}
    posed = pose(inputs, stated, of_survey, ranges)
    with connected(client, device), progress_bar("Fitting", enabled=progress) as advance:
        fitted = fit_problem(posed.problem, advance)
    return assemble(inputs, posed, fitted)
