"""A cohort's estimate and interval: a BCa bootstrap, or Wald's for a known schedule without clusters."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from jaxtest.arrays import Floats, Integers
from jaxtest.cohorts.estimator import Daily, bucket, cells_of, chances_of_testing, estimate
from jaxtest.cohorts.histories import Records, Removal, steps_of
from jaxtest.cohorts.schedules import Schedule, expected_steps
from jaxtest.fitting.estimate import Interval
from jaxtest.runtime.batching import Progress, in_parallel

_WIDTH = 16  # replicates at a time


class Resampling(NamedTuple):
    replicates: int
    block: int
    """People left out together in the jackknife."""
    seed: int
    clusters: Integers | None
    """Each person's. A cluster is drawn, or left out, whole."""


def analyse(
    records: Records,
    removal: Removal,
    fpr: float,
    fnr: float,
    schedule: Schedule | None,
    resampling: Resampling,
    z: float,
    progress: Progress,
) -> tuple[Daily, Interval]:
    """A value for each day, unclipped. Without replicates or a schedule, the limits are NaN."""
    people, days = len(records), records.shape[1] - 1
    person, steps = steps_of(records, removal)
    strata = np.arange(days + 1) if days < 64 else np.unique(steps.stratum)
    cells, cell = cells_of(steps, strata, days)
    padding = (0, bucket(len(cell)) - len(cell))  # with a cell out of range, which the sums leave out
    layout = jax.device_put((cells, np.pad(person, padding), np.pad(cell, padding, constant_values=-1)))
    known = None if schedule is None else _known_chances(schedule, strata, days, fpr)

    def under(weights: Floats) -> Daily:
        return jax.device_get(estimate(*layout, weights, known, fpr, fnr, removal=removal))

    daily = Daily(*(values[:, 0] for values in under(np.ones((people, _WIDTH)))))
    point = daily.prevalence
    is_wald = known is not None and resampling.clusters is None
    if is_wald or not resampling.replicates:
        margin = z * np.sqrt(daily.variance) if is_wald else np.nan
        return daily, Interval(point, point - margin, point + margin)

    clusters = np.arange(people) if resampling.clusters is None else resampling.clusters
    count = clusters.max() + 1
    order = np.random.default_rng(resampling.seed).permutation(count)
    blocks = order[clusters] // max(resampling.block * count // people, 1)
    weightings: list[Callable[[], Floats]] = [
        functools.partial(_bootstrap_weights, clusters, [resampling.seed, number])
        for number in range(resampling.replicates)
    ]
    weightings += [functools.partial(_jackknife_weights, blocks, block) for block in range(blocks.max() + 1)]

    def chunk(first: int) -> Floats:
        chosen = np.minimum(first + np.arange(_WIDTH), len(weightings) - 1)
        return under(np.stack([weightings[at]() for at in chosen], axis=1)).prevalence

    parts, firsts = [], range(0, len(weightings), _WIDTH)
    for part in in_parallel(chunk, firsts):
        parts.append(part)
        progress(len(parts), len(firsts))
    bootstrap, jackknife = np.split(np.hstack(parts)[:, : len(weightings)], [resampling.replicates], axis=1)
    lower, upper = bca_limits(point, bootstrap, jackknife, z)
    if resampling.clusters is not None:
        upper = np.fmax(upper, _least_upper(daily, bootstrap, fpr, fnr, people / count, z))
    return daily, Interval(point, lower, upper)


def _least_upper(daily: Daily, bootstrap: Floats, fpr: float, fnr: float, size: float, z: float) -> Floats:
    """Jeffreys's upper limit, for each day's tests over the design effect of all days.

    Cases come in clusters, so a day's tests often miss them, and the bootstrap then has none to resample.
    With no positive on any day, the design effect is the mean `size` of a cluster.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = (1 - fpr - fnr) * daily.at_large / daily.non_removed
        floor = daily.pending / daily.at_large
        positivity = np.clip(fpr + slope * (daily.prevalence - floor), 0, 1)
        spread = np.ma.masked_invalid(bootstrap).std(axis=1).filled(0)
        binomial = np.nansum(daily.tests * positivity * (1 - positivity))
        effect = np.nansum((daily.tests * slope * spread) ** 2) / binomial if daily.positives.any() else size
        worth = daily.tests / np.fmax(effect, 1)
        limit = betaincinv(worth * positivity + 0.5, worth * (1 - positivity) + 0.5, ndtr(z))
        return floor + (limit - fpr) / slope


def _known_chances(schedule: Schedule, strata: Integers, days: int, fpr: float) -> jax.Array:
    steps, chances = expected_steps(schedule, strata, days)
    cells, cell = cells_of(steps, strata, days)
    return chances_of_testing(cells, np.bincount(cell, chances, len(cells.steps.day))[:, None], fpr)


def _bootstrap_weights(clusters: Integers, seed: list[int]) -> Floats:
    count = clusters.max() + 1
    drawn = np.random.default_rng(seed).integers(count, size=count)
    return np.bincount(drawn, minlength=count).astype(float)[clusters]


def _jackknife_weights(blocks: Integers, left_out: int) -> Floats:
    return (blocks != left_out).astype(float)


def bca_limits(point: Floats, bootstrap: Floats, jackknife: Floats, z: float) -> Floats:
    """Replicates are shaped (day, replicate). One in which nobody is at large counts as the estimate."""
    bootstrap, jackknife = (np.where(np.isfinite(x), x, point[:, None]) for x in (bootstrap, jackknife))
    gap, least = bootstrap - point[:, None], 0.5 / bootstrap.shape[1]
    below = np.where(np.abs(gap) < 1e-12, 0.5, gap < 0).mean(axis=1)
    shift = ndtri(np.clip(below, least, 1 - least))
    influence = jackknife.mean(axis=1, keepdims=True) - jackknife
    size = 6 * np.sum(influence**2, axis=1) ** 1.5
    acceleration = np.divide(np.sum(influence**3, axis=1), size, out=np.zeros_like(size), where=size > 1e-36)
    scores = shift + np.array([[-z], [z]])
    shares = ndtr(shift + scores / np.maximum(1 - acceleration * scores, 1e-9))
    return np.array([np.quantile(row, pair) for row, pair in zip(bootstrap, shares.T, strict=True)]).T
