"""`jaxtest.campaign`: the results and errors to expect from planned testing."""

import pandas as pd
from numpy.typing import ArrayLike

from jaxtest.arrays import each_array
from jaxtest.errors import InputError
from jaxtest.samples.arguments import Rows
from jaxtest.samples.methods.correction import expect_results
from jaxtest.tables.input import Source


def campaign(
    tests: ArrayLike,
    prevalence: ArrayLike,
    *,
    fpr: ArrayLike | None = None,
    fnr: ArrayLike | None = None,
    bias: ArrayLike = 0.0,
    specificity: ArrayLike | None = None,
    sensitivity: ArrayLike | None = None,
    data: Source | None = None,
) -> pd.DataFrame:
    """Give the positives, false positives and false negatives to expect from planned testing.

    This is `correct` in reverse. Each argument but `data` may be a number, a sequence or the name of a column
    of `data`. The rates and the bias are taken as known, so none may be a `Beta` or a `Normal`.

    Args:
        tests: The number of tests planned.
        prevalence: The share of the population that is infected.
        fpr: The false-positive rate, as a proportion.
        fnr: The false-negative rate, as a proportion. Neither rate has a default.
        bias: The log odds ratio of being tested, infected against uninfected. It is 0 in a random sample.
        specificity: One minus the false-positive rate, in place of `fpr`.
        sensitivity: One minus the false-negative rate, in place of `fnr`.
        data: A path, a data frame or an `Input`, with a row for each plan.

    Returns:
        The columns of `data`, and then the expected `positives`, `infected`, `true_positives`,
            `false_positives`, `false_negatives`, `true_negatives` and `errors` among the people tested, and
            the predictive values `ppv` and `npv`.

    Examples:
        >>> found = campaign(1000, 0.1, sensitivity=0.7, specificity=0.99)
        >>> found.loc[0, ["false_positives", "false_negatives"]].round(6).tolist()
        [9.0, 30.0]
    """
    rows = Rows(
        data,
        tests=tests,
        prevalence=prevalence,
        bias=bias,
        fpr=fpr,
        fnr=fnr,
        specificity=specificity,
        sensitivity=sensitivity,
    )
    assumed = each_array(rows.each, rows.stated.read(rows.table))
    if rows.stated.laws:
        raise InputError("A campaign takes the error rates and bias as known. Give each as a number.")
    share = rows.proportions("prevalence")
    positives, table = expect_results(rows.numbers("tests"), share, assumed)
    return rows.beside({"positives": positives} | table._asdict())
