"""`jaxtest.correct`: the prevalence and the test's errors in single surveys, many at once."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxtest.arrays import Floats, Integers, Mask, each_array
from jaxtest.assumptions.laws import Beta, Normal
from jaxtest.assumptions.levels import check_level
from jaxtest.errors import InputError, check_choice
from jaxtest.samples.arguments import Rates, Rows
from jaxtest.samples.methods.correction import INTERVALS, PaddedRate, correct_surveys
from jaxtest.samples.row_assumptions import read_row_assumptions
from jaxtest.tables.cells.numbers import lenient_counts
from jaxtest.tables.counts.faults import UNUSABLE, own_faults
from jaxtest.tables.estimates import ESTIMATES, judged
from jaxtest.tables.flags import Flag, flag_names, has, mark
from jaxtest.tables.input import Source


def correct(
    positives: ArrayLike | None = None,
    tests: ArrayLike | None = None,
    *,
    negatives: ArrayLike | None = None,
    positivity: ArrayLike | None = None,
    fpr: Rates = None,
    fnr: Rates = None,
    bias: ArrayLike = 0.0,
    specificity: Rates = None,
    sensitivity: Rates = None,
    interval: str | None = None,
    deaths: ArrayLike | None = None,
    level: float = 0.95,
    data: Source | None = None,
    device: str = "auto",
) -> pd.DataFrame:
    """Correct the prevalence in one sample, or in each row of a table, for the test's errors.

    This is the Rogan-Gladen estimate, with a confidence interval. Each count, rate and bias may be a number,
    a sequence or the name of a column of `data`. A row that cannot be used is left blank with a flag that
    says why, and the other rows are still corrected.

    Args:
        positives: The number of positive tests.
        tests: The number of tests done.
        negatives: The number of negative tests, in place of `positives` or `tests`.
        positivity: The share of tests that were positive, in place of `positives` or `tests`.
        fpr: The false-positive rate, as a proportion. For validation counts, give `Beta.from_counts`.
        fnr: The false-negative rate, in the same forms. Neither rate has a default.
        bias: The log odds ratio of being tested, infected against uninfected. It is 0 in a random sample.
        specificity: One minus the false-positive rate, in place of `fpr`.
        sensitivity: One minus the false-negative rate, in place of `fnr`.
        interval: "clopper-pearson" (the default), "wilson", "blaker" or "likelihood-ratio". If a rate is a
            `Beta`, the only choice is "lang-reiczigel".
        deaths: The number of deaths among the people tested, if you want fatality ratios.
        level: The confidence level of the interval.
        data: A path, a data frame or an `Input`, with a row for each sample. Counts are found in it without
            being named if their columns have usual names.
        device: "cpu", "gpu", or "auto" for a GPU if there is one. Only "likelihood-ratio" uses it.

    Returns:
        The columns of `data`, and then `prevalence`, `lower` and `upper` for the population. For the people
            tested, it has `infected`, `true_positives`, `false_positives`, `false_negatives`,
            `true_negatives`, `errors`, and the predictive values `ppv` and `npv`. With `deaths`, it has
            `confirmed_fatality` and `infected_fatality`. The last column is `flag`.

    Examples:
        >>> found = correct(1499, 28_464, sensitivity=0.7, specificity=0.99)
        >>> found.loc[0, ["infected", "false_positives", "false_negatives"]].astype(float).round().tolist()
        [1760.0, 267.0, 528.0]
    """
    check_level(level)
    if isinstance(bias, Normal):
        raise InputError("These intervals cannot allow for an uncertain bias. `posterior` takes a Normal.")
    rows = Rows(
        data,
        positives=positives,
        tests=tests,
        negatives=negatives,
        positivity=positivity,
        deaths=deaths,
        bias=bias,
        fpr=fpr,
        fnr=fnr,
        specificity=specificity,
        sensitivity=sensitivity,
    )
    assumed, plausible = read_row_assumptions(rows)
    laws = rows.stated.uncertain_rates
    interval = _choose(interval, uncertain=bool(laws))
    padded = None
    if laws:
        padded = _padded(rows, laws.get("fpr"), assumed.fpr), _padded(rows, laws.get("fnr"), assumed.fnr)
        plausible = plausible & (padded[0].rate + padded[1].rate < 1)
    positive, tested = rows.results(strict=False)
    flags = own_faults(positive, tested)
    usable = plausible & ~has(flags, UNUSABLE)
    if not usable.any():
        _refuse(rows, flags, plausible)
    kept = each_array(lambda array: array[usable], (positive, tested - positive, assumed, padded))
    found = correct_surveys(*kept, interval=interval, level=level, device=device)
    estimate, table, converged = each_array(lambda part: _placed(part, usable), found)

    mark(flags, ~usable, Flag.WITHHELD)
    mark(flags, usable & ~converged, Flag.NOT_CONVERGED)
    mark(flags, ~plausible, Flag.BAD_ASSUMPTION)
    prevalence, below, above = estimate
    mark(flags, below.lower & ~below.point & ~below.upper, Flag.LOWER_CLIPPED)
    mark(flags, above.upper & ~above.point & ~above.lower, Flag.UPPER_CLIPPED)
    results = dict(zip(ESTIMATES, prevalence, strict=True)) | table._asdict()
    if deaths is not None:
        dead = np.sum([lenient_counts(column) for column in rows.columns("deaths")], axis=0)
        mark(flags, np.isnan(dead), Flag.MISSING_COUNT)
        mark(flags, dead < 0, Flag.NEGATIVE_COUNT)
        given = usable & (dead >= 0)
        for name, cases in (("confirmed_fatality", positive), ("infected_fatality", table.infected)):
            results[name] = _fatality(np.where(given, dead, np.nan), cases)
            mark(flags, given & np.isnan(results[name]), Flag.TOO_FEW_CASES)
    return rows.beside(results | {"flag": flag_names(judged(flags, estimate))})


def _choose(interval: str | None, *, uncertain: bool) -> str:
    if interval is None:
        return "lang-reiczigel" if uncertain else "clopper-pearson"
    check_choice("interval", interval, INTERVALS, InputError)
    if uncertain and interval != "lang-reiczigel":
        raise InputError(
            f"The {interval} interval would take an uncertain error rate as known. Use lang-reiczigel, or "
            "give the rate as a number."
        )
    if not uncertain and interval == "lang-reiczigel":
        raise InputError(
            "The lang-reiczigel interval needs validation counts, such as --sensitivity 103/122 "
            "(sensitivity=Beta.from_counts(103, 122) in Python)."
        )
    return interval


def _padded(rows: Rows, law: Beta | None, known: Floats) -> PaddedRate:
    if law is None:
        return PaddedRate(known, rows.each(0.0))
    return PaddedRate(rows.each(law.mean), rows.each(law.mean * (1 - law.mean) / (law.a + law.b)))


def _refuse(rows: Rows, flags: Integers, plausible: Mask) -> None:
    """With no row to correct, say what is wrong instead of giving a blank table."""
    try:
        rows.counts()
    except InputError as error:
        raise InputError(f"No row can be corrected.\n{error}" if rows.size > 1 else str(error)) from None
    rows.refuse(has(flags, Flag.NO_TESTS), "tests is 0", "No row can be corrected.")
    rows.refuse(~plausible, "The error rates do not show a test that is better than chance")


def _placed(values: np.ndarray, usable: Mask) -> np.ndarray:
    """The values in their rows, with NaN or False in the others."""
    whole = np.full(len(usable), False if values.dtype == bool else np.nan, values.dtype)
    whole[usable] = values
    return whole


def _fatality(deaths: Floats, cases: Floats) -> Floats:
    """Deaths per case, or NaN where that is no proportion. A count of cases may round to just too few."""
    enough = (cases > 0) & (deaths <= cases * (1 + 1e-12))
    return np.minimum(np.divide(deaths, cases, out=np.full(len(cases), np.nan), where=enough), 1)
