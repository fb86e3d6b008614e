"""`jaxtest.fit`: from a table of test counts to prevalence."""

import dataclasses
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtest.errors import InputError
from jaxtest.kernels.arguments import check_choice
from jaxtest.kernels.likelihood import METHODS
from jaxtest.report.progress import progress_bar
from jaxtest.tables.columns import get_column, has_column, refuse_cells
from jaxtest.tables.counts import series_numbers, tidy_counts
from jaxtest.tables.faults import Rows
from jaxtest.tables.flags import Flag
from jaxtest.tables.read import Source, read_table
from jaxtest.verbs import solving
from jaxtest.verbs.assumptions import (
    Stated,
    is_without_replacement,
    read_population,
    standard_score,
)
from jaxtest.verbs.doubts import solve_with_doubts
from jaxtest.verbs.result import RESERVED_NAMES, FitResult, assemble
from jaxtest.verbs.solving import Problem
from jaxtest.verbs.stated import labelled, read_stated
from jaxtest.verbs.survey import add_survey, read_groups

PerAssay = Stated | Mapping[Hashable, Stated]
Columns = str | Sequence[str] | None


def fit(
    data: Source,
    *,
    fpr: PerAssay | None = None,
    fnr: PerAssay | None = None,
    bias: PerAssay = 0.0,
    specificity: PerAssay | None = None,
    sensitivity: PerAssay | None = None,
    by: Columns = None,
    date: str | None = None,
    tests: str | None = None,
    positives: str | None = None,
    smooth: bool = True,
    method: str = "exact",
    population: Stated | None = None,
    sampling: str = "with-replacement",
    survey: Source | None = None,
    group: Columns = None,
    survey_fpr: Stated | None = None,
    survey_fnr: Stated | None = None,
    survey_specificity: Stated | None = None,
    survey_sensitivity: Stated | None = None,
    assay: str | None = None,
    level: float = 0.95,
    progress: bool = True,
) -> FitResult:
    """Estimate the prevalence behind each row of a table of tests and positives.

    Args:
        data: A DataFrame, or the path of a delimited text file.
        fpr, fnr: The test's false-positive and false-negative rates, as proportions. Each is a number, a
            column name or a `Beta`. There is no default, but `specificity` and `sensitivity` may stand in.
        bias: The log odds ratio of being tested, infected against not. A number, a column or a `Normal`.
        by: The column or columns that name a series. Without any, the table is one series.
        date, tests, positives: Column names, needed only where they are not the usual ones.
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

    Raises:
        InputError: The data or an argument cannot be used. Faulty counts are flagged instead.

    >>> counts = pd.DataFrame({"tests": [1000, 1000], "positives": [90, 0]})
    >>> fit(counts, fpr=0.0, fnr=0.1, smooth=False).estimates[["prevalence", "lower", "upper"]].round(4)
       prevalence   lower   upper
    0         0.1  0.0815  0.1209
    1         0.0  0.0000  0.0021
    """
    z = standard_score(level)
    check_choice("method", method, METHODS, InputError)
    finite = is_without_replacement(sampling, population)
    if (survey is not None or group is not None) and (assay is not None or not smooth):
        raise InputError("A survey or groups need a smooth fit of one assay. Leave out one or the other.")

    table, names = read_table(data), _as_list(by)
    columns = {"date": date, "tests": tests, "positives": positives}
    if assay is not None:
        assays = get_column(table, assay, "assay")
        if (blank := assays.isna() | (assays == "")).any():
            refuse_cells(assays, blank, "is blank, but every row needs an assay.")
    counts = tidy_counts(table, by=names + _as_list(assay), **columns, as_time_series=smooth)
    if taken := [name for name in [*counts.keys, *_as_list(group)] if name in RESERVED_NAMES]:
        raise InputError(f"The column {taken[0]!r} has the name of a result column. Rename it.")
    stated = {"bias": bias, "fpr": fpr, "fnr": fnr, "specificity": specificity, "sensitivity": sensitivity}
    assumed, doubts = read_stated(table, counts, assay, stated)
    if not smooth and np.isnan(assumed.bias).any():
        raise InputError("Learning an assay's bias needs a smooth fit. Give a bias for every assay.")

    if survey is not None and population is None and has_column(table, "population"):
        population = "population"
    if isinstance(population, str):
        get_column(table, population, "population")
    people = read_population(table, population) if finite or survey is not None else None
    people = None if people is None else counts.by_row(people)
    # A row with more tests than people is fitted as if its counts were blank.
    crowded = finite & (counts.rows.tests > (np.inf if people is None else people))
    blanked = (np.where(crowded, np.nan, values) for values in (counts.rows.positives, counts.rows.tests))
    rows = Rows(counts.rows.series, counts.rows.days, *blanked)
    series = series_numbers([counts.keys.iloc[:, at] for at in range(len(names))], len(counts.keys))[
        rows.series
    ]
    problem = Problem(rows, series, assumed, people, finite and method != "gaussian", method != "exact", z)

    of_survey = {
        "fpr": survey_fpr,
        "fnr": survey_fnr,
        "specificity": survey_specificity,
        "sensitivity": survey_sensitivity,
    }
    survey_table, groups = None if survey is None else read_table(survey), None
    if survey_table is None and any(value is not None for value in of_survey.values()):
        raise InputError("The survey's accuracy is given, but no survey.")
    if survey_table is not None or group is not None:
        # Without groups, the survey's columns say whether it is of each series or of all together.
        in_survey = [name for name in names if survey_table is not None and has_column(survey_table, name)]
        of_rows, groups = read_groups(table, _as_list(group) or in_survey, counts)
        problem = problem._replace(group=of_rows)
        if survey_table is not None:
            problem, doubts = add_survey(
                problem, doubts, survey_table, groups, counts, columns, stated, of_survey
            )

    solve = solving.fit_paths if assay is None else solving.fit_several_assays
    solve = solving.fit_rows if not smooth else solve if groups is None else solving.fit_grouped
    with progress_bar("Fitting", enabled=progress) as advance:
        fitted = solve_with_doubts(functools.partial(solve, progress=advance), problem, doubts)
    fitted.flags[crowded] ^= (Flag.MISSING_COUNT | Flag.TESTS_ABOVE_POPULATION).value
    result = assemble(
        counts, problem, fitted, len(names), groups, 0 if survey_table is None else len(survey_table), level
    )
    told = labelled(stated) + labelled(of_survey, " of the survey")
    told += [("Survey", "random samples, from which a bias is learned and added to the one above")] * (
        survey is not None
    )
    told += [
        ("Sampling", sampling),
        ("Method", method),
        ("Dates", "a smooth path" if smooth else "each on its own"),
    ]
    return dataclasses.replace(result, _assumptions=told)


def _as_list(names: Any) -> list[Hashable]:
    return [] if names is None else list(names) if pd.api.types.is_list_like(names) else [names]
