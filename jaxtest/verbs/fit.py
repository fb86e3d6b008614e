"""`jaxtest.fit`: from a table of test counts to prevalence."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers
from jaxtest.errors import InputError
from jaxtest.fitting.batching import Progress, map_rows
from jaxtest.fitting.estimate import correct_interval
from jaxtest.fitting.pointwise import fit_reports
from jaxtest.fitting.profile import fit_gaussian, fit_without_replacement
from jaxtest.fitting.smooth import Reports, smooth_positivity
from jaxtest.fitting.solver import MESSAGES, Status
from jaxtest.kernels.arguments import Testing, check_choice
from jaxtest.kernels.likelihood import METHODS
from jaxtest.kernels.positivity import Assumptions
from jaxtest.report.progress import progress_bar
from jaxtest.tables.counts import tidy_counts
from jaxtest.tables.faults import UNUSABLE, Rows, find_faults, own_faults
from jaxtest.tables.flags import Flag, has, mark
from jaxtest.tables.reach import within_reach
from jaxtest.tables.read import Source, read_table
from jaxtest.tables.repair import repair
from jaxtest.verbs.assumptions import Stated, read_assumptions, read_population, standard_score
from jaxtest.verbs.result import RESERVED_NAMES, FitResult, Fitted, assemble


def fit(
    data: Source,
    *,
    fpr: Stated | None = None,
    fnr: Stated | None = None,
    bias: Stated = 0.0,
    specificity: Stated | None = None,
    sensitivity: Stated | None = None,
    by: str | Sequence[str] | None = None,
    date: str | None = None,
    tests: str | None = None,
    positives: str | None = None,
    smooth: bool = True,
    method: str = "exact",
    population: Stated | None = None,
    sampling: str = "with-replacement",
    level: float = 0.95,
    progress: bool = True,
) -> FitResult:
    """Estimate the prevalence behind each row of a table of tests and positives.

    Args:
        data: A DataFrame, or the path of a delimited text file.
        fpr, fnr: The test's false-positive and false-negative rates, as proportions. Each is a number or
            a column name. There is no default, but `specificity` and `sensitivity` may stand in.
        bias: The log odds ratio of being tested, infected against not. A number or a column name.
        by: The column or columns that name a series. Without any, the table is one series.
        date, tests, positives: Column names, needed only where they are not the usual ones.
        smooth: Fit a smooth path to each series. If false, estimate each row from its own counts.
        method: "exact", the paper's "gaussian", or "finite-gaussian", which allows for the population.
        population: The people who could be tested. A number or a column name.
        sampling: "without-replacement" if nobody is tested twice for one row. Only then is `population` used.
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
    table = read_table(data)
    people = read_population(table, population, sampling)
    stated = read_assumptions(
        table, bias=bias, fpr=fpr, fnr=fnr, specificity=specificity, sensitivity=sensitivity
    )
    names: list[Hashable] = [] if by is None else list(by) if pd.api.types.is_list_like(by) else [by]
    counts = tidy_counts(table, by=names, date=date, tests=tests, positives=positives, as_time_series=smooth)
    if taken := [name for name in counts.keys if name in RESERVED_NAMES]:
        raise InputError(f"The by column {taken[0]!r} has the name of a result column. Rename it.")

    def by_row(values: Floats) -> Floats:
        return values[counts.order] if values.ndim else np.broadcast_to(values, len(table))

    model = _Model(Assumptions(*map(by_row, stated)), None, method != "exact", z)
    crowded = np.zeros(len(table), bool) if people is None else counts.rows.tests > by_row(people)
    if people is not None and method != "gaussian":
        model = model._replace(population=by_row(people))

    # A row with more tests than people is fitted as if its counts were blank.
    rows = counts.rows._replace(
        **{name: np.where(crowded, np.nan, getattr(counts.rows, name)) for name in ("positives", "tests")}
    )
    with progress_bar("Fitting", enabled=progress) as advance:
        fitted = (_fit_paths if smooth else _fit_rows)(rows, counts.starts, model, advance)
    fitted.flags[crowded] ^= (Flag.MISSING_COUNT | Flag.TESTS_ABOVE_POPULATION).value
    return assemble(counts, fitted, level)


class _Model(NamedTuple):
    assumed: Assumptions
    population: Floats | None
    """None is sampling with replacement."""
    gaussian: bool
    z: float


def _fit_paths(rows: Rows, starts: Integers, model: _Model, progress: Progress) -> Fitted:
    repaired = repair(rows)
    assumed = model.assumed
    if model.population is not None:
        assumed = assumed._replace(sampled=np.fmax(rows.tests / model.population, 0))
    assumed = jax.tree.map(repaired.pooled_mean, assumed)
    reports = Reports(rows.days, repaired.positives, repaired.tests - repaired.positives, assumed)
    log_odds, diagnostics = smooth_positivity(
        reports, starts, model.z, gaussian=model.gaussian, progress=progress
    )

    flags = repaired.flags
    mark(flags, ~within_reach(rows, ~has(flags, Flag.SET_ASIDE)), Flag.WITHHELD | Flag.NO_DATA_NEARBY)
    mark(flags, (diagnostics.status > Status.CONVERGED)[rows.series], Flag.WITHHELD | Flag.NOT_CONVERGED)
    series = pd.DataFrame(diagnostics._asdict()).astype({"steps": "Int64"})
    series["status"] = _status_text(diagnostics.status)
    return Fitted(map_rows(correct_interval, log_odds, assumed), flags, series)


def _fit_rows(rows: Rows, starts: Integers, model: _Model, progress: Progress) -> Fitted:
    in_sequence = np.all((np.diff(rows.days) > 0) | (np.diff(rows.series) > 0))
    flags = find_faults(rows) if in_sequence else own_faults(rows.positives, rows.tests)
    usable = ~has(flags, UNUSABLE)
    positives, tests = (np.where(usable, counts, 1.0) for counts in (rows.positives, rows.tests))
    z = np.full(len(flags), model.z)
    estimate, status = map_rows(
        fit_reports, positives, tests - positives, model.assumed, z, progress=progress
    )

    # All laws agree at prevalences of 0 and 1, so the binomial's verdict on the error rates stands.
    if model.gaussian or model.population is not None:
        if model.population is not None:
            positives, tests = np.round(positives), np.maximum(np.round(tests), 1)
        law = Testing(tests, np.zeros(len(flags)), model.assumed, model.population)
        solve = fit_gaussian if model.gaussian else fit_without_replacement
        prevalence = map_rows(solve, positives, law, z, costly=True, progress=progress)
        estimate = estimate._replace(prevalence=prevalence)

    mark(flags, ~usable, Flag.SET_ASIDE | Flag.WITHHELD)
    mark(flags, usable & (status != Status.CONVERGED), Flag.WITHHELD | Flag.NOT_CONVERGED)
    worst = np.fmax.reduceat(np.where(usable, status, np.nan), starts)
    return Fitted(estimate, flags, pd.DataFrame({"status": _status_text(worst)}))


def _status_text(status: np.ndarray) -> list[str]:
    return [
        "not fitted: no usable counts" if np.isnan(code) else MESSAGES[Status(int(code))] for code in status
    ]
