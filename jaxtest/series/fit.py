"""`jaxtest.fit`: from a table of test counts to prevalence."""

from typing import Any

from jaxtest.assumptions.ranges import Value
from jaxtest.assumptions.rates_and_bias import PerAssay, Stated
from jaxtest.report.progress import progress_bar
from jaxtest.runtime.cluster import connected
from jaxtest.runtime.devices import on_device
from jaxtest.series.assumptions import pose
from jaxtest.series.coarse_counts import check_coarse_counts
from jaxtest.series.inputs import Columns, Design, read_inputs
from jaxtest.series.model.fit import fit_problem
from jaxtest.series.result import FitResult
from jaxtest.series.tables import assemble
from jaxtest.tables.cells.columns import Names
from jaxtest.tables.input import Source
from jaxtest.tables.maps.neighbours import Geography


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
    shared: Names = None,
    neighbours: Geography | None = None,
    covariates: Names = None,
) -> FitResult:
    """Estimate prevalence over time from counts of tests and positives.

    The estimates are corrected for the errors of the test and for the bias in who is tested. The counts
    cannot show either of these, so you must state the error rates. If you leave `bias` at 0 and give no
    survey, the result is the prevalence among the people who were tested.

    Args:
        data: The counts, as the path of a file, a pandas or Polars data frame, or an `Input`.
        fpr: The false-positive rate, as a proportion. Give a number, a column, or a `Beta` if it is
            uncertain.
        fnr: The false-negative rate, in the same forms as `fpr`.
        bias: The log odds ratio of being tested, for infected against uninfected people. Give a number, a
            column, or a `Normal` if it is uncertain.
        specificity: One minus the false-positive rate. Give either this or `fpr`.
        sensitivity: One minus the false-negative rate. Give either this or `fnr`.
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
            with a survey, and for sampling without replacement. The first two find a column named
            `population` by themselves.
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
        shared: Columns that are constant within a series, such as a region or an age band. Each value of each
            column gets a curve, which its series share. The columns may be nested or crossed.
        neighbours: The places that touch, which tend to be alike. Give pairs of values of one `by` column, as
            a table or a file with two columns, or give the boundaries as GeoJSON, in a file or a dict.
        covariates: Numeric columns that help to predict the prevalence. Each has one slope in log odds.

    Returns:
        A `FitResult`. Its table `estimates` has the `by` columns, `date`, `tests`, `positives`, `prevalence`,
            `lower`, `upper` and `flag`. Its methods give trends, forecasts, totals and reports.

    Raises:
        InputError: If the table or an argument cannot be used. Faulty counts are flagged instead.

    Examples:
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
    columns = Columns(by, group, assay, counted, cumulative, running, shared, covariates)
    inputs = read_inputs(data, survey, columns, design, neighbours)
    ranges = check_coarse_counts(inputs, running=columns.any_cumulative)
    stated = Stated.of(bias=bias, fpr=fpr, fnr=fnr, specificity=specificity, sensitivity=sensitivity)
    of_survey = {"fpr": survey_fpr, "fnr": survey_fnr}
    of_survey |= {"specificity": survey_specificity, "sensitivity": survey_sensitivity}
    posed = pose(inputs, stated, of_survey, ranges)
    with connected(client, device), progress_bar("Fitting", enabled=progress) as advance:
        fitted = fit_problem(posed.problem, advance)
    return assemble(inputs, posed, fitted)
