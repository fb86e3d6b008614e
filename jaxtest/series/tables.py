"""From the arrays of a fit to the tables and the summary of its result."""

from collections.abc import Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers
from jaxtest.fitting.curves.path import DIAGNOSTICS
from jaxtest.fitting.estimate import Interval
from jaxtest.fitting.solver import MESSAGES
from jaxtest.runtime import devices
from jaxtest.runtime.threads import usable_cores
from jaxtest.series.answers.timeline import Origin
from jaxtest.series.assumptions import Posed
from jaxtest.series.cautions import cautions_on, with_cautions
from jaxtest.series.inputs import Inputs
from jaxtest.series.model.fit import estimate_rows
from jaxtest.series.model.problem import Fitted, LearnedBias, Problem
from jaxtest.series.result import FitResult
from jaxtest.tables.cells.numbers import as_reported
from jaxtest.tables.counts.tidy import Counts
from jaxtest.tables.estimates import ESTIMATES, judged
from jaxtest.tables.flags import TALLIED, Flag, flag_names, has, mark
from jaxtest.tables.input import file_name


def assemble(inputs: Inputs, posed: Posed, fitted: Fitted) -> FitResult:
    counts, problem = inputs.counts, posed.problem
    estimate, starts = estimate_rows(fitted, problem.z), problem.starts
    flags, barred = judged(fitted.flags, estimate), np.flatnonzero(inputs.barred)
    # These rows were fitted as blank, so their true faults take the place of that flag.
    flags[barred] ^= inputs.barred[barred] | Flag.MISSING_COUNT.value
    if problem.ranges is not None:
        mark(flags, np.isnan(counts.rows.positives + counts.rows.tests), Flag.MISSING_COUNT)
    if problem.breaks is not None:
        mark(flags, problem.breaks, Flag.UNIT_CHANGE)
    estimates = _estimates(counts, estimate.prevalence, flags)

    keys = inputs.keys
    tallies = {
        name: np.bincount(problem.series[has(flags, flag)], minlength=len(starts))
        for name, flag in TALLIED.items()
    }
    status = pd.Series(fitted.status).map(MESSAGES).fillna("not fitted: no usable counts").astype("str")
    series = keys.assign(status=status, rows=np.diff(starts, append=len(flags)), **tallies)
    if fitted.learned is not None:
        series = series.assign(**{name: getattr(fitted.learned, name) for name in DIAGNOSTICS})
        series = series.astype({"steps": "Int64"})

    bias = _biases(inputs, fitted, estimates["date"], problem.z) if problem.smooth else None
    summary = _summary(series, flags)
    if inputs.survey is not None:
        summary += f" Survey rows used: {fitted.survey_rows_used:,} of {len(inputs.survey.table):,}."
    cautions = cautions_on(inputs, problem, fitted, estimates, flags)
    dates, sources = counts.dates, counts.order
    if problem.assay is not None:
        order = np.lexsort((counts.rows.days, problem.series))
        estimates, flags = estimates.take(order).reset_index(drop=True), flags[order]
        dates, sources = dates and dates._replace(days=dates.days[order]), sources[order]
        if not problem.smooth:
            fitted = fitted._replace(posterior=fitted.posterior.reordered(order))
    group = None if inputs.group is None else inputs.group[starts]
    assay = None if problem.assay is None else counts.keys.columns[-1]
    origin = Origin(
        inputs.table, sources, dates, inputs.design.population, group, inputs.borrow, assay, inputs.aggregate
    )
    return FitResult(
        estimates,
        series,
        with_cautions(summary, cautions),
        bias,
        tuple(keys),
        inputs.design.level,
        flags,
        posed.in_words,
        fitted.posterior,
        devices.current().platform,
        file_name(inputs.table.stated),
        cautions,
        origin,
        _coefficients(problem, fitted),
    )


def _coefficients(problem: Problem, fitted: Fitted) -> pd.DataFrame | None:
    if not problem.covariates or fitted.slopes is None:
        return None
    slope, variance = map(np.asarray, fitted.slopes)
    margin, names = problem.z * np.sqrt(variance), list(problem.covariates)
    return pd.DataFrame(
        {"covariate": names, "slope": slope, "lower": slope - margin, "upper": slope + margin}
    )


def _biases(inputs: Inputs, fitted: Fitted, dates: pd.Series, z: float) -> pd.DataFrame | None:
    """The groups' biases, then the assays'. Each kind leaves the naming columns of the other blank."""

    def table(bias: LearnedBias, names: pd.DataFrame, owner: Integers) -> pd.DataFrame:
        point, lower, upper = fitted.posterior.estimate_bias(bias.law, z)
        owners = names.take(owner[bias.rows]).reset_index(drop=True)
        return owners.assign(date=dates.array.take(bias.rows), bias=point, lower=lower, upper=upper)

    tables = []
    if fitted.of_groups and inputs.groups is not None and inputs.group is not None:
        tables.append(table(fitted.of_groups, inputs.groups, inputs.group))
    if fitted.of_assays:
        tables.append(table(fitted.of_assays, inputs.counts.keys, inputs.counts.rows.series))
    if len(tables) < 2:
        return tables[0] if tables else None
    names = dict.fromkeys(name for each in tables for name in each.columns[:-4])
    both = pd.concat(
        [each.astype(dict.fromkeys(each.columns[:-4], "str")) for each in tables], ignore_index=True
    )
    return both[[*names, *tables[0].columns[-4:]]].fillna(dict.fromkeys(names, ""))


def _estimates(counts: Counts, prevalence: Interval, flags: Integers) -> pd.DataFrame:
    """Filling new memory is most of the work, so the columns are made side by side."""
    rows, withheld = counts.rows, has(flags, Flag.WITHHELD)

    def given(values: Floats) -> Floats:
        values[withheld] = np.nan
        return values

    with ThreadPoolExecutor(usable_cores()) as pool:
        columns: dict[Hashable, Future[Any]] = {
            name: pool.submit(key.array.take, rows.series) for name, key in counts.keys.items()
        }
        if counts.dates:
            columns["date"] = pool.submit(counts.dates.labels)
        columns["tests"] = pool.submit(as_reported, rows.tests)
        columns["positives"] = pool.submit(as_reported, rows.positives)
        for name, values in zip(ESTIMATES, prevalence, strict=True):
            columns[name] = pool.submit(given, values)
        columns["flag"] = pool.submit(flag_names, flags)
    return pd.DataFrame({name: column.result() for name, column in columns.items()}, copy=False)


def _summary(series: pd.DataFrame, flags: Integers) -> str:
    faults = {
        Flag.MISSING_COUNT: "with a missing count",
        Flag.NO_TESTS: "without tests",
        Flag.NEGATIVE_COUNT: "with a negative count",
        Flag.POSITIVES_ABOVE_TESTS: "with positives above tests",
        Flag.LATE_NEGATIVES: "with late negatives",
        Flag.LATE_POSITIVES: "with late positives",
        Flag.INCOMPLETE: "with negatives that may yet arrive",
        Flag.BACKLOG: "with a backlog of negatives",
        Flag.OUTLIER: "far from the reports nearby",
        Flag.HEAPED_TOTAL: "with a heaped total",
        Flag.UNIT_CHANGE: "at a change of unit",
        Flag.CENSORED: "known only within a range",
        Flag.TOO_FEW_POSITIVES: "with too few positives to believe",
        Flag.FRACTIONAL_COUNT: "with a fractional count",
        Flag.TESTS_ABOVE_POPULATION: "with more tests than people",
    }
    outcomes = {
        Flag.POOLED: "pooled",
        Flag.SET_ASIDE: "set aside",
        Flag.WITHHELD: "withheld",
        Flag.BORROWED: "estimated from other series",
        Flag.NO_SURVEY: "in a group without a survey",
        Flag.BIAS_UNKNOWN: "of an assay whose bias could not be learned",
        Flag.CONTRADICTS_FPR: "contradicting the assumed FPR",
        Flag.CONTRADICTS_FNR: "contradicting the assumed FNR",
    }
    flagged = flags[flags != 0]

    def tally(phrases: dict[Flag, str]) -> str:
        counts = {phrase: has(flagged, flag).sum() for flag, phrase in phrases.items()}
        return ", ".join(f"{count:,} {phrase}" for phrase, count in counts.items() if count) or "none"

    converged = (series["status"] == "converged").sum()
    return (
        f"{converged:,} of {len(series):,} series converged. Rows: {len(flags):,}. "
        f"Faulty: {tally(faults)}. Repaired or in doubt: {tally(outcomes)}."
    )
