"""The bias that a random survey shows in each group, and so in each of its series."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, logit

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.errors import InputError
from jaxtest.fitting.curves.kalman import Gaussian
from jaxtest.fitting.curves.observations import OfPrevalence
from jaxtest.fitting.solver import Status
from jaxtest.runtime.batching import picked
from jaxtest.series.model.groups import Groups
from jaxtest.series.model.paths import Paths
from jaxtest.series.model.problem import Reports
from jaxtest.series.model.survey_bias.covariates import features_of, of_departures, of_groups
from jaxtest.series.model.survey_bias.prior import Places
from jaxtest.series.model.survey_bias.process import BiasProcess, Survey, learn_bias
from jaxtest.series.posterior.joint import picking
from jaxtest.sorted_rows import distinct_dates, starts_of, weighted_means, window_sums
from jaxtest.tables.counts.faults import Rows

_MOST_ROWS = 768
_REACH = 7  # days beyond a group's first and last report


@dataclass(frozen=True, eq=False)
class _OfSeries:
    """The deviation of each series' bias: that of its cell, and of the slopes times its own covariates."""

    process: BiasProcess
    cell: Integers
    change: Floats

    @property
    def variance(self) -> Floats:
        process, change = self.process, self.change
        more = np.sum(
            change * (2 * process.with_slopes[self.cell] + change @ process.slopes_covariance), axis=1
        )
        return process.at_places.variance[self.cell] + more

    def variance_of(self, sums: csr_array) -> Floats:
        return self.process.variance_of(
            sums @ picking(self.cell, len(self.process.places.day)), sums @ self.change
        )

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        at_places, slopes = self.process.draw(rng, count)
        return at_places[:, self.cell] + slopes @ self.change.T


class Surveyed(NamedTuple):
    """What the survey adds to the assumed bias."""

    of_cells: Gaussian
    of_series: Floats
    deviation: _OfSeries
    used: Mask
    """The survey's rows that lie within their group's dates."""
    status: int


def bias_from_survey(
    survey: Reports, groups: Groups, paths: Paths, effort: Floats, population: Floats | None
) -> Surveyed:
    """The bias may depend on the growth, the log odds and the tests per head, `effort / population`.

    The survey shows by how much. Each series then departs from its group's bias as its own three values
    depart from the group's.
    """
    cell, group, days = groups.cell, groups.paths.series, groups.paths.days
    routine, own = groups.paths.as_normal()[1], paths.as_normal()[1].mean
    of_cells, of_series = np.zeros(len(group)), np.zeros(len(cell))
    if population is not None:
        of_cells = np.log(np.bincount(cell, effort) / np.bincount(cell, population))
        of_series = np.log(effort / population)
    features = features_of(group, days, routine.mean, of_cells)
    covariates = of_groups(group, days, features)
    change = of_departures(features_of(paths.series, paths.days, own, of_series) - features[cell])

    first, last = (ends.reduceat(days, starts_of(group))[survey.series] for ends in (np.minimum, np.maximum))
    used = (first - _REACH <= survey.days) & (survey.days <= last + _REACH)
    used &= (groups.paths.learned.status == Status.CONVERGED)[survey.series]
    if not used.any():
        raise InputError("No row of the survey falls within the dates for which its group has usable counts.")

    # One clock runs through all groups, so that one interpolation serves them.
    span = np.ptp(days) + 1
    clock = survey.series * span + np.clip(survey.days, first, last)

    def surveyed(values: Floats) -> Floats:
        return np.interp(clock[used], group * span + days, values)

    survey = picked(survey, used)
    usual = np.average(surveyed(routine.mean), weights=survey.positives + 0.5)
    rarity = np.tanh((usual - routine.mean) / 2)
    covariates -= np.apply_along_axis(surveyed, 0, covariates).mean(axis=0)
    seen = _binned(
        survey,
        Gaussian(*map(surveyed, routine)),
        np.apply_along_axis(surveyed, 0, covariates),
        surveyed(rarity),
    )
    process = learn_bias(seen, Places(group, days * 1.0, covariates, rarity))

    # The survey is of the group's people, so its series must average to the group's prevalence by head.
    # Their tests stand in for heads where there is no population.
    bias = process.at_places.mean[cell] + change @ process.slopes
    heads = np.where(np.isfinite(own), effort if population is None else population, 0)
    prevalence = np.nan_to_num(expit(own - bias))
    excess = logit(weighted_means(prevalence, heads, cell)) - (routine.mean - process.at_places.mean)
    bias += np.nan_to_num(excess, posinf=0, neginf=0)[cell]
    change -= np.stack([weighted_means(x, heads * prevalence, cell)[cell] for x in change.T], axis=1)
    return Surveyed(process.at_places, bias, _OfSeries(process, cell, change), used, process.status)


def _binned(survey: Reports, routine: Gaussian, covariates: Floats, rarity: Floats) -> Survey:
    """The survey, with neighbouring dates of a group summed as far as is needed to keep the algebra small."""
    days, width = survey.days - survey.days.min(), 1
    while True:
        first, cell = distinct_dates(survey.series, days // width)
        if len(first) <= _MOST_ROWS or width > days.max():
            break
        width *= 2

    def mean(values: np.ndarray) -> Floats:
        return weighted_means(values, survey.tests, cell)

    positives, negatives = np.bincount(cell, survey.positives), np.bincount(cell, survey.negatives)
    return Survey(
        Places(
            survey.series[first], mean(survey.days), np.apply_along_axis(mean, 0, covariates), mean(rarity)
        ),
        Gaussian(np.log(mean(np.exp(routine.mean))), mean(routine.variance)),
        OfPrevalence(
            positives, negatives, jax.tree.map(mean, survey.assumed), positives / (positives + negatives)
        ),
    )


def contradicting_groups(survey: Reports, z: float) -> Integers:
    """The groups whose survey has clearly fewer positives than its errors alone would give."""
    seen, false = (
        np.bincount(survey.series, x) for x in (survey.positives, survey.tests * survey.assumed.fpr)
    )
    return np.flatnonzero(seen < false - z * np.sqrt(false))


def usual_tests(rows: Rows) -> Floats:
    """The mean tests of the reports within three days of each row, interpolated where there are none."""
    clock, counted = rows.series * (np.ptp(rows.days) + 8) + rows.days, rows.tests > 0
    tests = window_sums(np.where(counted, rows.tests, 0), rows.series, rows.days, 3, 3)
    usual = tests / np.maximum(window_sums(counted, rows.series, rows.days, 3, 3), 1)
    known = usual > 0
    return np.interp(clock, clock[known], usual[known]) if known.any() else np.ones(len(clock))
