"""Pooled tests. The pools of a date are replaced by equally informative, perfect tests of individuals."""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import digamma, log_expit, polygamma, xlogy

from jaxtest.arrays import Floats, Integers
from jaxtest.kernels.positivity import Assumptions, in_pools, readings, shares_at
from jaxtest.series.model.coarse.equivalents import Pair, equivalent
from jaxtest.series.model.problem import Problem, Reports
from jaxtest.tables.counts.faults import own_faults
from jaxtest.tables.flags import Flag, mark

_SCORES = np.linspace(-7, 7, 36)


def as_members(problem: Problem) -> tuple[Reports, Integers]:
    """The reports and their flags. Nothing is repaired, as pools may well be all positive or negative."""
    assert problem.pools is not None
    (row, sizes, positives, negatives, _), rows = problem.pools, problem.rows
    flags, count = own_faults(rows.positives, rows.tests), len(rows.days)
    pooled = np.bincount(row, minlength=count) > 0
    mark(flags, ~pooled, Flag.SET_ASIDE)
    place, rates = (
        (np.cumsum(pooled) - 1)[row],
        Assumptions(0.0, *(x[row, None] for x in problem.assumed[1:3])),
    )
    by_date = csr_array((np.ones(len(row)), (place, np.arange(len(row)))), (pooled.sum(), len(row)))

    def moments(predicted: Pair, counts: Pair) -> Pair:
        """By numerical integration over the log odds, around where the current counts put them."""
        (a, b), (so_far_a, so_far_b) = np.array(predicted)[..., None], np.add(predicted, counts)[..., None]
        spread = np.sqrt(polygamma(1, so_far_a) + polygamma(1, so_far_b))
        log_odds = digamma(so_far_a) - digamma(so_far_b) + spread * _SCORES
        infected, uninfected = shares_at(log_odds)
        chances = np.maximum(
            readings(*in_pools(infected[place], uninfected[place], sizes[:, None]), rates), 1e-300
        )
        logs = by_date @ (xlogy(positives[:, None], chances[0]) + xlogy(negatives[:, None], chances[1]))
        logs += a * log_expit(log_odds) + b * log_expit(-log_odds)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        mean: Floats = np.average(infected, 1, weights)
        return mean, np.average((infected - mean[:, None]) ** 2, 1, weights) + 1e-300

    none = np.zeros(count)
    perfect = Assumptions(np.nan_to_num(problem.assumed.bias), none, none)
    reports = Reports(rows.series, rows.days, none, none, perfect)
    if not pooled.any():
        return reports, flags
    true = np.maximum(positives - rates.fpr[:, 0] * (positives + negatives), 0)
    start = by_date @ true, by_date @ (sizes * (negatives + positives / 2))
    return equivalent(reports, pooled, start, by_date @ (sizes * (positives + negatives)), moments), flags
