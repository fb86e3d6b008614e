"""`jaxtest.regress`: logistic regression through an imperfect test, and poststratification."""

import dataclasses
import numbers
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers
from jaxtest.assumptions.laws import Beta
from jaxtest.assumptions.levels import check_level
from jaxtest.assumptions.rates_and_bias import Stated
from jaxtest.errors import InputError, note, prefixed, warn
from jaxtest.samples.arguments import checked_betas, clear_of
from jaxtest.samples.regression.chains import sample
from jaxtest.samples.regression.design import ColumnFinder, Design, as_matrix, read_design
from jaxtest.samples.regression.formula import parse
from jaxtest.samples.regression.likelihood import Cells, Parameters
from jaxtest.samples.regression.model import Model
from jaxtest.samples.regression.prediction import Prediction, predict
from jaxtest.samples.surveys.columns import pool_columns
from jaxtest.samples.surveys.population import read_population_table
from jaxtest.samples.surveys.records import Records, read_records
from jaxtest.tables.cells.columns import Names, as_list, get_columns
from jaxtest.tables.flags import Flag, flag_names, flags_where
from jaxtest.tables.input import Source
from jaxtest.tables.shapes.keys import first_rows, numbered
from jaxtest.tables.table import Table

Rate = float | str | Beta | None

_POSSIBLE = 0.05  # the chance at which false positives may be most of the positives
_DRAWS_FOR_A_FLAG = 400
_MANY_CELLS = 50_000


class _Fit(NamedTuple):
    design: Design
    draws: Parameters
    even_prevalence: Floats
    """Draws of the prevalence at which half of the positives are false."""
    flags: int
    """The flags that apply to every row of every result."""
    level: float


@dataclass(frozen=True, eq=False)
class Regression:
    """The result of `regress`. Estimates are posterior medians, with equal-tailed credible intervals.

    Attributes:
        coefficients: A row for each coefficient, with its `term`, the `reference` level that it is compared
            with, `odds_ratio`, `lower`, `upper` and `flag`. The intercept's row has the baseline odds.
        parameters: A row for the standard deviation of each random term and for each uncertain rate, with
            `parameter`, `estimate`, `lower` and `upper`.
    """

    coefficients: pd.DataFrame
    parameters: pd.DataFrame
    _fit: _Fit = field(repr=False)

    def poststratify(self, table: Source, by: Names = None) -> pd.DataFrame:
        """Estimate the prevalence in a population, by weighting the model's prediction for each of its cells.

        A cell need not have been sampled, and nor need a level of a random term, such as a village.

        Args:
            table: A path, a data frame or an `Input`, with a row for each cell. It has the formula's columns
                and a column `population`, which holds numbers of people or shares.
            by: The column or columns of `table` that name the parts for which you want separate estimates.

        Returns:
            A row for each part, with the columns of `by`, `prevalence`, `lower`, `upper` and `flag`.
        """
        fit, population = self._fit, read_population_table(table)
        peopled = population.people > 0
        cells = dataclasses.replace(population.table, cells=population.table.cells[peopled])
        with prefixed("In the population table: "):
            keys = [key.names() for key in get_columns(cells, by, "by")]
            prediction, unsampled = predict(fit.design, fit.draws, cells)
        part = numbered([codes for codes, _ in keys], len(cells))
        summaries = [
            (_quantiles(draws, fit.level), np.mean(draws < fit.even_prevalence, axis=1))
            for draws in prediction.prevalence(population.people[peopled], part)
        ]
        limits, swamped = (np.concatenate(parts, axis=-1) for parts in zip(*summaries, strict=True))
        reasons = {Flag.NEAR_FPR: swamped > _POSSIBLE, Flag.NOT_SAMPLED: np.bincount(part, unsampled) > 0}
        results = _columns("prevalence", limits) | {"flag": flag_names(flags_where(reasons) | fit.flags)}
        named = pd.DataFrame({names.name: names.array[codes[first_rows(part)]] for codes, names in keys})
        return clear_of(named, results).assign(**results)


def regress(
    data: Source,
    formula: str,
    *,
    fpr: Rate = None,
    fnr: Rate = None,
    specificity: Rate = None,
    sensitivity: Rate = None,
    positives: Names = None,
    tests: Names = None,
    negatives: Names = None,
    positivity: Names = None,
    prior_sd: float = 1.5,
    level: float = 0.95,
) -> Regression:
    """Fit a Bayesian logistic regression of true infection, allowing for the test's errors.

    An uncertain error rate is a parameter of the model, so the data update it. Sampling weights are not used:
    put the variables that decided the sampling in the formula, and poststratify.

    Args:
        data: A path, a data frame or an `Input`. A row is one person with a result, or has counts.
        formula: The right side of a formula in R's style, such as `"age * sex + C(dose) + (1|village)"`.
        fpr: The false-positive rate: a proportion, a column of them, or a `Beta` if it is uncertain.
        fnr: The false-negative rate, in the same forms. Neither rate has a default.
        specificity: One minus the false-positive rate, in place of `fpr`.
        sensitivity: One minus the false-negative rate, in place of `fnr`.
        positives: The column that has each row's result, or its number of positives. It is needed only if the
            column has an unusual name, as are the next three.
        tests: The column that has each row's number of tests.
        negatives: The column that has each row's number of negatives, in place of `positives` or `tests`.
        positivity: The column that has each row's share of positives, in place of `positives` or `tests`.
        prior_sd: The standard deviation of the normal prior of each log odds ratio, from 0.01 to 10. For a
            numeric column, the prior is on the effect of one standard deviation of that column.
        level: The probability that each credible interval holds.

    Returns:
        A `Regression`, which has the odds ratios in `coefficients` and gives prevalences by `poststratify`.

    Examples:
        >>> counts = pd.DataFrame({"job": ["clerk", "nurse"], "tests": [900, 900], "positives": [100, 250]})
        >>> model = regress(counts, "job", sensitivity=0.85, specificity=0.97)
        >>> model.coefficients.loc[1, "term"], round(model.coefficients.loc[1, "odds_ratio"])
        ('job[nurse]', 4)
        >>> people = pd.DataFrame({"job": ["clerk", "nurse"], "population": [9000, 1000]})
        >>> model.poststratify(people)["prevalence"].round(2).item()
        0.12
    """
    check_level(level)
    if not (isinstance(prior_sd, numbers.Real) and 0.01 <= prior_sd <= 10):
        raise InputError(f"prior_sd must be a number from 0.01 to 10, not {prior_sd!r}.")
    stated = Stated.of(fpr=fpr, fnr=fnr, specificity=specificity, sensitivity=sensitivity)
    laws, parsed = checked_betas(stated), parse(formula)
    named = [*parsed.names, *(rate.value for rate in stated if isinstance(rate.value, str))]
    records = read_records(
        data, named, positives=positives, tests=tests, negatives=negatives, positivity=positivity
    )
    design, records, columns = read_design(parsed, records)
    _warn_of_pools(records.table, [*(columns(name).name for name in parsed.names), *as_list(tests)])
    cells = _summed(design, records, columns, stated)
    if len(cells.tests) > _MANY_CELLS:
        note(f"Fitting {len(cells.tests):,} distinct rows. Rounding the formula's numbers would be quicker.")

    model = Model(cells, design.precision(prior_sd), [group.size for group in design.groupings], laws)
    points, converged = sample(model, *model.start(), model.watched)
    if not converged:
        warn(
            "The Markov chains did not converge, so the intervals may be too narrow. Simplify the formula, "
            "or give the error rates as numbers."
        )
    draws = model.parameters(points)
    means = {name: np.average(getattr(cells, name), weights=cells.tests) for name in ("fpr", "fnr")}
    rates = means | dict(zip(laws, draws.rates, strict=True))
    observed = cells.positives.sum() / cells.tests.sum()
    reasons = {
        Flag.NOT_CONVERGED: not converged,
        Flag.BELOW_FPR: observed < means["fpr"],
        Flag.ABOVE_SENSITIVITY: observed > 1 - means["fnr"],
    }
    even = np.broadcast_to(rates["fpr"] / (rates["fpr"] + 1 - rates["fnr"]), points.shape[1])
    fit = _Fit(design, draws, even, int(flags_where(reasons)), level)
    return Regression(_coefficients(fit, model, cells), _parameters(fit, stated), fit)


def _warn_of_pools(table: Table, used: list[Hashable]) -> None:
    if labels := [name for name in pool_columns(table) if name not in used]:
        warn(f"Column {labels[0]!r} suggests pools, but regress takes each test to be of one individual.")


def _summed(design: Design, records: Records, columns: ColumnFinder, stated: Stated) -> Cells:
    """Rows that the model cannot tell apart are one cell. Cells are sorted, so the rows' order is lost."""
    size = len(records.table)
    entries = design.entries(columns, size)
    entries += [(grouping.read(columns), np.ones(size)) for grouping in design.groupings]
    rates = [np.broadcast_to(rate, size) for rate in stated.read_rates(records.table)]
    values = [*rates, *(value for _, value in entries)]
    ranks = [pd.factorize(value, sort=True)[0] for value in values if np.ptp(value)]
    cell = numbered([*ranks, *(place for place, _ in entries)], size)
    firsts = first_rows(cell)
    matrix = as_matrix(entries, [*design.widths, *(grouping.size for grouping in design.groupings)], firsts)
    positives, tests = (np.bincount(cell, part).astype(float) for part in (records.positives, records.tests))
    return Cells(matrix, positives, tests - positives, *(rate[firsts] for rate in rates))


def _coefficients(fit: _Fit, model: Model, cells: Cells) -> pd.DataFrame:
    units = fit.design.to_own_units()
    draws = units @ fit.draws.effects[: len(units)]
    # For a normal likelihood, this is the share by which the prior draws an estimate towards 0.
    shrinkage = draws.var(axis=1) / np.diag(units @ model.prior_covariance() @ units.T)
    swayed = (shrinkage > 0.25) | (shrinkage * np.abs(draws.mean(axis=1)) > draws.std(axis=1) / 2)
    few = slice(None, None, draws.shape[1] // _DRAWS_FOR_A_FLAG)
    tested = Prediction(cells.design, np.ascontiguousarray(fit.draws.effects[:, few]))
    (prevalence,) = tested.prevalence(cells.tests, np.zeros(len(cells.tests), np.int64))
    swamped = np.full(len(draws), np.mean(prevalence < fit.even_prevalence[few]) > _POSSIBLE)
    flags: Integers = flags_where({Flag.PRIOR_MATTERS: swayed, Flag.NEAR_FPR: swamped}) | fit.flags
    with np.errstate(over="ignore"):
        ratios = _columns("odds_ratio", np.exp(_quantiles(draws, fit.level)))
    named = {"term": fit.design.labels(), "reference": fit.design.references()}
    return pd.DataFrame(named | ratios | {"flag": flag_names(flags)})


def _parameters(fit: _Fit, stated: Stated) -> pd.DataFrame:
    """A rate is given as it was stated: as an error rate, or as an accuracy."""
    draws = {f"sd({g.name})": sd for g, sd in zip(fit.design.groupings, fit.draws.sds, strict=True)}
    for name, rate in zip(stated.uncertain_rates, fit.draws.rates, strict=True):
        draws[getattr(stated, name).keyword] = getattr(stated, name).converted(rate)
    limits = _quantiles(np.reshape(list(draws.values()), (-1, len(fit.even_prevalence))), fit.level)
    return pd.DataFrame({"parameter": pd.array(list(draws), "str")} | _columns("estimate", limits))


def _quantiles(draws: Floats, level: float) -> Floats:
    return np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=1)


def _columns(estimate: str, quantiles: Floats) -> dict[Any, Any]:
    return dict(zip((estimate, "lower", "upper"), quantiles, strict=True))
