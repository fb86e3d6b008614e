"""`jaxtest.survey`: the prevalence in a survey with weights, strata, clusters or pools."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats
from jaxtest.assumptions.laws import Beta
from jaxtest.assumptions.levels import check_level
from jaxtest.assumptions.rates_and_bias import Stated
from jaxtest.errors import InputError, warn
from jaxtest.kernels.positivity import Assumptions, readings
from jaxtest.samples.arguments import clear_of
from jaxtest.samples.row_assumptions import validated
from jaxtest.samples.surveys.columns import point_out_design, read_design, read_pool_sizes
from jaxtest.samples.surveys.design import Design, Positivity, weighted_positivity
from jaxtest.samples.surveys.limits import Rate, infected_limits, infected_share
from jaxtest.samples.surveys.pools import PoolLikelihood
from jaxtest.samples.surveys.records import read_records
from jaxtest.samples.surveys.standardising import read_population_cells, standardise
from jaxtest.tables.cells.columns import Names, as_list
from jaxtest.tables.cells.numbers import as_reported
from jaxtest.tables.counts.pools import MEMBERS_AS_TESTS, are_members
from jaxtest.tables.flags import Flag, flag_names, flags_where
from jaxtest.tables.input import Source

_FEW = 30  # positives or negatives, below which unequal weights may make the variance look too small
_CROWDED = 0.2  # the share of positive pools from which unequal prevalences bias the estimate


class _Found(NamedTuple):
    prevalence: Floats
    lower: Floats
    upper: Floats
    positivity: Positivity
    flags: dict[Flag, Any]


def survey(
    data: Source,
    *,
    fpr: float | Beta | None = None,
    fnr: float | Beta | None = None,
    specificity: float | Beta | None = None,
    sensitivity: float | Beta | None = None,
    by: Names = None,
    weight: str | None = None,
    strata: Names = None,
    cluster: Names = None,
    poststratify: Source | None = None,
    pool_size: float | str | None = None,
    positives: Names = None,
    tests: Names = None,
    negatives: Names = None,
    positivity: Names = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimate prevalence from a survey with weights, strata, clusters or pools, allowing for test errors.

    Weights, strata and clusters are used only if you name their columns. For a subgroup, use `by` and do not
    filter the rows first, because the variance depends on all the clusters.

    Args:
        data: A path, a data frame or an `Input`. A row is one person or pool with a result, or has counts.
        fpr: The false-positive rate of the whole survey, as a proportion. For validation counts, give
            `Beta.from_counts`.
        fnr: The false-negative rate, in the same forms. Neither rate has a default.
        specificity: One minus the false-positive rate, in place of `fpr`.
        sensitivity: One minus the false-negative rate, in place of `fnr`.
        by: The column or columns that name the groups for which you want separate estimates.
        weight: The column of sampling weights. In a row of counts, each test has the row's weight.
        strata: The column or columns that name the strata.
        cluster: The column or columns that name the primary sampling units, which are nested in the strata.
        poststratify: A table with a row for each cell of the population and a column `population`. If each
            row of `data` has all the counts of one cell, you may name its column of populations instead.
        pool_size: The number of individuals in each pool, or the column that has it. By default, a column
            with a usual name, such as `pool size`, is used. The error rates are then those of a pool.
        positives: The column that has each row's result, or its number of positives. It is needed only if the
            column has an unusual name, as are the next three.
        tests: The column that has each row's number of tests.
        negatives: The column that has each row's number of negatives, in place of `positives` or `tests`.
        positivity: The column that has each row's share of positives, in place of `positives` or `tests`.
        level: The confidence level of the intervals.

    Returns:
        A row for each group, with the columns of `by`, the unweighted `tests` and `positives`, and
            `prevalence`, `lower`, `upper`, `design_effect` and `flag`.

    Examples:
        >>> counts = pd.DataFrame({"village": list("ABCDEF"), "tests": 30, "positives": [0, 2, 6, 1, 12, 3]})
        >>> found = survey(counts, cluster="village", sensitivity=0.9, specificity=0.99)
        >>> found.loc[0, ["prevalence", "lower", "upper", "design_effect"]].astype(float).round(2).tolist()
        [0.14, 0.01, 0.4, 5.62]
    """
    check_level(level)
    stated = Stated.of(fpr=fpr, fnr=fnr, specificity=specificity, sensitivity=sensitivity)
    rates = _read_rates(stated)
    named = _column_names(by=by, weight=weight, strata=strata, cluster=cluster)
    named += [name for name in (pool_size, poststratify) if isinstance(name, str)]
    records = read_records(
        data, named, positives=positives, tests=tests, negatives=negatives, positivity=positivity
    )
    plan = {"weight": weight, "strata": strata, "cluster": cluster, "poststratify": poststratify}
    point_out_design(records.table, plan, named)
    table, design, names = read_design(records, by, weight, strata, cluster)
    tested, positive = design.total(design.tests), design.total(design.positives)

    if (sizes := read_pool_sizes(table, pool_size)) is not None:
        if poststratify is not None:
            raise InputError(
                "Pools cannot be poststratified. Give the cells as --by and average their estimates, or give "
                "each pool a --weight."
            )
        if tests is None and are_members(design.positives, design.tests, sizes):
            raise InputError(f"{MEMBERS_AS_TESTS} If it counts pools, name it with --tests.")
        found = _of_pools(design, sizes, rates, level, simple=all(part is None for part in plan.values()))
    elif poststratify is not None:
        cells = read_population_cells(poststratify, table, design, names)
        design, expected, sampled, incomplete = standardise(design, cells)
        found = _of_tests(design, expected, sampled, rates, level)
        found.flags[Flag.EMPTY_CELL] = incomplete
    else:
        found = _of_tests(design, None, tested, rates, level)

    if not stated.laws and (weight is not None or poststratify is not None):
        _warn_of_light_weights(found.positivity, np.minimum(positive, tested - positive))
    results = {"tests": as_reported(tested), "positives": as_reported(positive)} | _judged(
        found, design, tested
    )
    return pd.concat([clear_of(names, results).reset_index(drop=True), pd.DataFrame(results)], axis=1)


def _read_rates(stated: Stated) -> tuple[Rate, Rate]:
    for rate in (stated.fpr, stated.fnr):
        if isinstance(rate.value, str) or np.ndim(rate.value) or rate.by_assay:
            raise InputError(
                f"{rate.keyword} must be one number for the whole survey, or validation counts such as "
                "103/122 (jaxtest.Beta.from_counts(103, 122) in Python)."
            )
    fpr, fnr = stated._replace(fpr=validated(stated.fpr), fnr=validated(stated.fnr)).read_rates()
    laws = stated.uncertain_rates
    return Rate(float(fpr), laws.get("fpr")), Rate(float(fnr), laws.get("fnr"))


def _column_names(**given: Any) -> list[Hashable]:
    for role, names in given.items():
        if isinstance(names, pd.Series | np.ndarray) or (role == "weight" and np.ndim(names)):
            raise InputError(f"{role} must be the name of a column of the data, and not its values.")
    return [name for names in given.values() for name in as_list(names)]


def _of_tests(
    design: Design, expected: Floats | None, sampled: Floats, rates: tuple[Rate, Rate], level: float
) -> _Found:
    """The share of tests whose specimen is infected."""
    positivity, (fpr, fnr) = weighted_positivity(design, expected), rates
    size = positivity.effective_size(sampled, level, capped=bool(fpr.law or fnr.law))
    limits = infected_limits(positivity.share, size, fpr, fnr, level)
    margin = 1 - 1e-12  # a share that equals the error rate may round to just under it
    flags = {
        Flag.BELOW_FPR: positivity.share < margin * fpr.value,
        Flag.ABOVE_SENSITIVITY: 1 - positivity.share < margin * fnr.value,
    }
    return _Found(infected_share(positivity.share, *rates), *limits, positivity, flags)


def _of_pools(design: Design, sizes: Floats, rates: tuple[Rate, Rate], level: float, simple: bool) -> _Found:
    """The estimate is the weighted likelihood's. Its score equates a weighted positivity to its expectation.

    So where the likelihood's own limits do not hold, those of that positivity are turned into prevalence.
    """
    assumed, tested = Assumptions(0.0, rates[0].value, rates[1].value), design.total(design.tests)
    pools, kind = PoolLikelihood.of(design, sizes, assumed)
    peak = pools.peak(level)
    log_odds = pools.steadied(peak.prevalence, tested)
    leverage, expected = pools.leverage(log_odds), readings(*pools.infected(log_odds), assumed)[0]
    found = _of_tests(
        design._replace(weight=design.weight * leverage[kind]), expected[kind], tested, rates, level
    )
    found.flags[Flag.BELOW_FPR] &= peak.prevalence == 0
    found.flags[Flag.ABOVE_SENSITIVITY] &= peak.prevalence == 1
    lower, upper = (pools.prevalence_at(limit, leverage) for limit in (found.lower, found.upper))
    if simple:
        found.flags[Flag.TWO_MODES] = peak.two_modes
        exact = not (rates[0].law or rates[1].law)
        lower = np.where(exact, peak.lower, np.where(peak.two_modes, np.minimum(lower, peak.lower), lower))
        upper = np.where(exact, peak.upper, np.where(peak.two_modes, np.maximum(upper, peak.upper), upper))
    elif sizes.max() > 1 and (most := np.max(design.total(design.positives) / tested)) > _CROWDED:
        warn(
            f"{most:.0%} of a group's pools are positive. With so many, the estimate is biased "
            "low if prevalence differs much between its strata or clusters."
        )
    return found._replace(prevalence=peak.prevalence, lower=lower, upper=upper)


def _warn_of_light_weights(positivity: Positivity, rarer: Floats) -> None:
    if np.any((rarer < _FEW) & (positivity.size > 1.5 * positivity.kish)):
        warn(
            "A group has few positives or few negatives, and they have light weights, so its interval may be "
            "too narrow. If you give the accuracy as validation counts, such as 103/122, the interval allows "
            "for that."
        )


def _judged(found: _Found, design: Design, tests: Floats) -> dict[str, Any]:
    """The columns of results. A group has no limits unless some stratum has two of its clusters."""
    prevalence, lower, upper, positivity, flags = found
    blank = (positivity.freedom < 1) & (design.cluster is not None)
    lone = positivity.lone & (design.stratum.any() or design.cluster is not None)
    if lone.any():
        warn(
            f"A stratum has only one {'test' if design.cluster is None else 'cluster'}. It is compared with "
            "the whole group, which tends to widen the limits. If you can, merge it with a similar stratum."
        )
    for flag, stronger, beyond in (
        (Flag.BELOW_FPR, Flag.CONTRADICTS_FPR, upper == 0),
        (Flag.ABOVE_SENSITIVITY, Flag.CONTRADICTS_FNR, lower == 1),
    ):
        flags = flags | {flag: flags[flag] & (blank | ~beyond), stronger: beyond & ~blank}
    return {
        "prevalence": prevalence,
        "lower": np.where(blank, np.nan, np.minimum(lower, prevalence)),
        "upper": np.where(blank, np.nan, np.maximum(upper, prevalence)),
        "design_effect": np.where(blank | (tests <= 1), np.nan, (tests - 1) / positivity.size),
        "flag": flag_names(flags_where(flags | {Flag.LONE_CLUSTER: lone | blank})),
    }
