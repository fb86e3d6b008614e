"""Smooth positivity for many series at once.

While a series' assumptions hold still, its path is the log odds of reading positive, and the fit does
not depend on them. Where they change, the path is the log odds of infection, which does not jump with them.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Floats, Integers, Values
from jaxtest.fitting.batching import Chunk, Progress, map_series
from jaxtest.fitting.compiling import compiled
from jaxtest.fitting.estimate import Interval
from jaxtest.fitting.neighbours import Neighbours
from jaxtest.fitting.observations import OfPositivity, OfPrevalence, shares
from jaxtest.fitting.path import Path, Series, fit_path
from jaxtest.fitting.weekdays import remove_weekday_pattern
from jaxtest.kernels.positivity import Assumptions, apparent, corrected

_WEEK = 7


class Reports(NamedTuple):
    """Rows sorted by series and then by day. A row that is only to be estimated has zero counts."""

    days: Integers
    positives: Floats
    negatives: Floats
    assumed: Assumptions


class Diagnostics(NamedTuple):
    """One value a series."""

    status: Values
    timescale_days: Values
    noise: Values
    degrees_of_freedom: Values
    steps: Values


def smooth_positivity(
    reports: Reports, starts: Integers, z: float, progress: Progress | None = None
) -> tuple[Interval, Diagnostics]:
    """The log odds of reading positive at each row, with limits `z` standard deviations away.

    Series begin at the rows `starts`. One without any tests is left NaN.
    """
    rows = len(reports.days)
    lengths = np.diff(starts, append=rows)
    tested = np.logical_or.reduceat(reports.positives + reports.negatives > 0, starts)
    changing = np.any(
        [np.minimum.reduceat(x, starts) < np.maximum.reduceat(x, starts) for x in reports.assumed], axis=0
    )
    log_odds = Interval(*np.full((len(Interval._fields), rows), np.nan))
    diagnostics = Diagnostics(*np.full((len(Diagnostics._fields), len(starts)), np.nan))

    done = 0
    for fit, chosen in ((_fit_steady, tested & ~changing), (_fit_changing, tested & changing)):
        series = np.flatnonzero(chosen)
        for chunk, (by_row, by_series) in map_series(
            _worker(fit, reports, z), starts[series], lengths[series]
        ):
            for whole, part in zip(log_odds, by_row, strict=True):
                whole[chunk.rows[chunk.real]] = part[chunk.real]
            for whole, part in zip(diagnostics, by_series, strict=True):
                whole[series[chunk.series]] = part[: len(chunk.series)]
            done += len(chunk.series)
            if progress:
                progress(done, int(tested.sum()))
    return log_odds, diagnostics


def _worker(
    fit: Callable[[Series, Assumptions, Neighbours, float], tuple[Interval, Path]], reports: Reports, z: float
) -> Callable[[Chunk], tuple[Interval, Diagnostics]]:
    def work(chunk: Chunk) -> tuple[Interval, Diagnostics]:
        days, positives, negatives, assumed = jax.tree.map(lambda column: column[chunk.rows], reports)
        repeated = np.diff(chunk.rows, prepend=-1) == 0
        positives[repeated] = negatives[repeated] = 0
        series, neighbours, unit = prepare(days, positives, negatives)
        log_odds, path = jax.device_get(fit(series, assumed, neighbours, z))
        return log_odds, Diagnostics(
            path.status, path.timescale * unit, path.noise, path.degrees_of_freedom, path.steps
        )

    return work


def prepare(days: Integers, positives: Floats, negatives: Floats) -> tuple[Series, Neighbours, Floats]:
    """A batch for `fit_path` on the positivity, its neighbours, and each series' unit of time in days.

    The unit is a day, except for reports rarer than weekly, where the priors stretch with the cadence.
    """
    observed = positives + negatives > 0
    neighbours = Neighbours(days, observed)
    unit = np.maximum(neighbours.cadence / _WEEK, 1)

    positives, negatives = positives.copy(), negatives.copy()
    if np.any(daily := neighbours.cadence < _WEEK):
        positives[daily], negatives[daily] = remove_weekday_pattern(
            days[daily], positives[daily], negatives[daily]
        )

    near_positives, near_negatives = neighbours.total(positives), neighbours.total(negatives)
    near_reports = neighbours.total(observed)
    series = Series(
        gaps=np.diff(days, prepend=days[:, :1]) / unit[:, None],
        counts=OfPositivity(positives, negatives),
        observed=observed,
        information=near_positives * near_negatives / (near_positives + near_negatives) / near_reports,
        centre=_log_odds(positives.sum(axis=1), negatives.sum(axis=1)),
        start=_log_odds(positives + near_positives / near_reports, negatives + near_negatives / near_reports),
    )
    return series, neighbours, unit


def _log_odds(positives: Floats, negatives: Floats) -> Floats:
    return np.log((positives + 0.5) / (negatives + 0.5))


def _limits(path: Path, z: float) -> Interval:
    margin = z * jnp.sqrt(path.variance)
    return Interval(path.mode, path.mode - margin, path.mode + margin)


def _fit_steady(
    series: Series, assumed: Assumptions, neighbours: Neighbours, z: float
) -> tuple[Interval, Path]:
    return _solve_positivity(series, z)


@compiled
def _solve_positivity(series: Series, z: float) -> tuple[Interval, Path]:
    path = jax.vmap(fit_path)(series)
    return _limits(path, z), path


def _fit_changing(
    series: Series, assumed: Assumptions, neighbours: Neighbours, z: float
) -> tuple[Interval, Path]:
    positives, negatives = series.counts
    tests = positives + negatives
    near_tests = neighbours.total(tests)

    def attainable(counts: Floats, error_rate: Floats) -> tuple[Floats, Floats, Floats]:
        """An error rate that the counts around allow, their share, and its standard error.

        No prevalence explains counts clearly below the error rate. Left so, they would pass for noise
        and blur the whole series. The fit uses a rate they allow; the correction uses the assumed one.
        """
        excess = neighbours.total(counts - tests * error_rate) / near_tests
        error = np.sqrt(neighbours.total(tests * error_rate) + 1) / near_tests
        return np.maximum(error_rate + np.minimum(excess + 2 * error, 0), 0), error_rate + excess, error

    fpr, nearby, low_margin = attainable(positives, assumed.fpr)
    fnr, _, high_margin = attainable(negatives, assumed.fnr)
    counts = OfPrevalence(positives, negatives, Assumptions(assumed.bias, fpr, fnr), np.clip(nearby, 0, 1))
    return _solve_prevalence(series._replace(counts=counts), low_margin / 2, high_margin / 2, z)


@compiled
def _solve_prevalence(
    series: Series, low_margin: Array, high_margin: Array, z: float
) -> tuple[Interval, Path]:
    """Start from the corrected positivity nearby, kept a margin inside what the error rates allow."""
    positives, negatives, assumed, nearby = series.counts
    infected, uninfected = corrected(
        jnp.maximum(nearby, assumed.fpr + low_margin),
        jnp.maximum(1 - nearby, assumed.fnr + high_margin),
        assumed,
    )
    tests = positives + negatives
    centre = jnp.log(jnp.sum(tests * infected, axis=1) / jnp.sum(tests * uninfected, axis=1))
    path = jax.vmap(fit_path)(series._replace(centre=centre, start=jnp.log(infected / uninfected)))
    pairs = (apparent(*shares(limit), assumed) for limit in _limits(path, z))
    return Interval(*(jnp.log(positive / negative) for positive, negative in pairs)), path
