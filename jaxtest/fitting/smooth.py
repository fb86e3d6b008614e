"""Smooth positivity for many series at once.

While a series' assumptions hold still, its path is the log odds of reading positive, and the fit does
not depend on them. Where they change, the path is the log odds of infection, which does not jump with them.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Floats, Integers, Mask, Values
from jaxtest.fitting.batching import Chunk, Progress, map_series
from jaxtest.fitting.compiling import compiled
from jaxtest.fitting.estimate import Interval
from jaxtest.fitting.neighbours import Neighbours
from jaxtest.fitting.observations import GaussianOfPrevalence, OfPrevalence, shares
from jaxtest.fitting.path import Path, Series, fit_path
from jaxtest.fitting.preparing import prepare
from jaxtest.kernels.positivity import Assumptions, apparent, corrected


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
    reports: Reports, starts: Integers, z: float, *, gaussian: bool = False, progress: Progress | None = None
) -> tuple[Interval, Diagnostics]:
    """The log odds of reading positive at each row, with limits `z` standard deviations away.

    Series begin at the rows `starts`. One without any tests is left NaN.
    """
    rows = len(reports.days)
    lengths = np.diff(starts, append=rows)
    tested = np.logical_or.reduceat(reports.positives + reports.negatives > 0, starts)
    changing = gaussian | _changing(reports.assumed, starts)
    log_odds = Interval(*np.full((len(Interval._fields), rows), np.nan))
    diagnostics = Diagnostics(*np.full((len(Diagnostics._fields), len(starts)), np.nan))

    done = 0
    for law, chosen in ((None, ~changing), (GaussianOfPrevalence if gaussian else OfPrevalence, changing)):
        series = np.flatnonzero(tested & chosen)
        work = functools.partial(_fit_chunk, reports, law, z)
        for chunk, (by_row, by_series) in map_series(work, starts[series], lengths[series]):
            for whole, part in zip(log_odds, by_row, strict=True):
                whole[chunk.rows[chunk.real]] = part[chunk.real]
            for whole, part in zip(diagnostics, by_series, strict=True):
                whole[series[chunk.series]] = part[: len(chunk.series)]
            done += len(chunk.series)
            if progress:
                progress(done, int(tested.sum()))
    return log_odds, diagnostics


def _changing(assumed: Assumptions, starts: Integers) -> Mask:
    if assumed.sampled is not None:  # without a bias, the share sampled does not move the positivity
        assumed = assumed._replace(sampled=assumed.sampled * (assumed.bias != 0))
    ranges = [
        np.maximum.reduceat(x, starts) - np.minimum.reduceat(x, starts) for x in jax.tree.leaves(assumed)
    ]
    return np.sum(ranges, axis=0) > 0


def _fit_chunk(
    reports: Reports, law: type[OfPrevalence] | None, z: float, chunk: Chunk
) -> tuple[Interval, Diagnostics]:
    """Without a `law` of the counts given the prevalence, the path is on the positivity."""
    days, positives, negatives, assumed = jax.tree.map(lambda column: column[chunk.rows], reports)
    repeated = np.diff(chunk.rows, prepend=-1) == 0
    positives[repeated] = negatives[repeated] = 0
    plain = law is None and assumed.sampled is None
    series, neighbours, unit = prepare(days, positives, negatives, None if plain else assumed)
    solved = (
        _solve_positivity(series, z) if law is None else _fit_prevalence(series, law, assumed, neighbours, z)
    )
    log_odds, path = jax.device_get(solved)
    return log_odds, Diagnostics(
        path.status, path.timescale * unit, path.noise, path.degrees_of_freedom, path.steps
    )


def _margin(path: Path, z: float) -> Array:
    """With few reports the noise is itself in doubt, and the quantile grows like Student's."""
    return z * (1 + (z**2 + 1) / 4 * path.doubt[:, None]) * jnp.sqrt(path.variance)


@compiled
def _solve_positivity(series: Series, z: float) -> tuple[Interval, Path]:
    path = jax.vmap(fit_path)(series)
    margin = _margin(path, z)
    return Interval(path.mode, path.mode - margin, path.mode + margin), path


def _fit_prevalence(
    series: Series, law: type[OfPrevalence], assumed: Assumptions, neighbours: Neighbours, z: float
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
    counts = law(positives, negatives, assumed._replace(fpr=fpr, fnr=fnr), np.clip(nearby, 0, 1))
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

    def reading(log_odds: Array) -> Array:
        return jnp.log(jnp.divide(*apparent(*shares(log_odds), assumed)))

    # Limits in the log odds of infection never reach 0 or 1, though counts at an error rate allow that.
    # Limits in the log odds of reading positive do, so the interval spans both.
    margin = _margin(path, z)
    point, straight = jax.jvp(reading, (path.mode,), (margin,))
    lower = jnp.minimum(reading(path.mode - margin), point - straight)
    return Interval(point, lower, jnp.maximum(reading(path.mode + margin), point + straight)), path
