"""From a problem's rows to the joint model of `fitting/joint/`, and back."""

import functools
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers
from jaxtest.errors import InputError
from jaxtest.fitting.curves.observations import scale_of
from jaxtest.fitting.curves.path import Chain, Learned
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.fitting.curves.preparing import Series
from jaxtest.fitting.joint import each_series
from jaxtest.fitting.joint.basis import Clock
from jaxtest.fitting.joint.layout import Columns, Layout, TooLarge, lay_out, standardised
from jaxtest.fitting.joint.rounds import STEPS, fit_jointly, prepare_jointly
from jaxtest.fitting.joint.terms import Neighbours, Shared
from jaxtest.runtime.batching import Progress, padded_length
from jaxtest.runtime.runners import FromHost
from jaxtest.series.model.paths import Paths
from jaxtest.series.model.problem import Problem, Reports
from jaxtest.series.posterior.joint import Chains, Linear, Sum
from jaxtest.sorted_rows import each_row, starts_of


class Model(NamedTuple):
    """A problem's terms. The columns have a value for each of its rows."""

    layout: Layout
    columns: Columns
    scales: Floats
    """The standard deviation of each covariate."""
    borrows: bool
    """Whether the series share curves, so that one can be estimated where it has no counts."""


def model_of(problem: Problem) -> Model | None:
    """None if there is no term. A model that is too large is refused."""
    member, tested = problem.members[problem.series], problem.rows.tests > 0
    terms: dict[Shared | Neighbours, str] = {}
    if (problem.method.borrow or problem.survey) and np.count_nonzero(
        np.bincount(problem.series, member & tested)
    ) > 1:
        terms[Shared()] = "borrow"
        terms |= {Shared(labels): f"the column {name!r}" for name, labels in problem.shared}
        if problem.group is not None:
            terms[Shared(problem.group[problem.starts])] = "group"
        if problem.neighbours is not None:
            terms[Neighbours(*problem.neighbours)] = "neighbours"
    learned = (
        np.zeros(0) if problem.assay is None else np.unique(problem.assay[np.isnan(problem.assumed.bias)])
    )
    if not ((terms or problem.covariates or len(learned)) and tested.any()):
        return None

    date, days = pd.factorize(problem.rows.days, sort=True)
    try:
        layout = lay_out(
            list(terms),
            Clock.of(days * 1.0),
            len(problem.starts),
            len(date),
            len(problem.covariates),
            len(learned),
        )
    except TooLarge as error:
        raise InputError(f"The model is too large, because of {terms[error.term]}. {error.reason}") from None
    padding = [(0, padded_length(len(days)) - len(days)), (0, 0)]  # so that few shapes are compiled
    layout = layout._replace(cosines=jax.tree.map(lambda table: np.pad(table, padding), layout.cosines))
    covariates = [standardised(values, 1.0 * (member & tested)) for values in problem.covariates.values()]
    assays = tuple(1.0 * (problem.assay == assay) for assay in learned)
    columns = Columns(date, 1.0 * member, tuple(values for values, _ in covariates), assays)
    return Model(layout, columns, np.array([scale for _, scale in covariates]), bool(terms))


def fit_reports_jointly(reports: Reports, model: Model, gaussian: bool, progress: Progress) -> Paths:
    alike = not gaussian and reports.assumed.sampled is None and not any(map(np.ptp, reports.assumed[:3]))
    rows = prepare_jointly(
        FromHost(reports.series), *reports[1:4], None if alike else reports.assumed, gaussian
    )
    return fit_prepared_jointly(rows, reports.series, model, progress)


def fit_prepared_jointly(rows: Series, series: Integers, model: Model, progress: Progress) -> Paths:
    (cosines, tiers), columns, starts = model.layout, model.columns, starts_of(series)
    joint = fit_jointly(FromHost(series, progress, STEPS), rows, columns, model.layout)
    path, learned, coefficients, shares = joint
    tested = np.logical_or.reduceat(rows.observed, starts)
    known = tested | (model.borrows and tested.any()) & (columns.member[starts] > 0)
    learned = Learned(*(np.where(known, values, np.nan) for values in learned))

    inverse_dof = each_row(learned.inverse_dof, series) * joint.own_share
    positivity = Positivity(*path[:3], inverse_dof, *scale_of(rows.counts))
    sensitivity = functools.partial(_sensitivity, cosines, columns, path.chain, series)
    own = Chains(series, path.variance - shares.variance, path.chain)
    deviation = Sum((own, Linear(series, shares.variance, sensitivity, coefficients, tiers)))
    slopes = None
    if count := len(model.scales):
        variances = np.diag(coefficients.covariance[0])[-count:]
        slopes = coefficients.mean[0, -count:] / model.scales, variances / model.scales**2
    return Paths(path, positivity, deviation, learned, shares.assay_bias, slopes)


def _sensitivity(cosines: tuple, columns: Columns, chain: Chain, series: Integers) -> Floats:
    return FromHost(series).each(each_series.sensitivity, cosines, (columns, chain), ())[0]
