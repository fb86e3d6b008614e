"""Single surveys, each corrected on its own: the estimate, a choice of interval, the two-by-two table."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from jaxtest import proportions
from jaxtest.arrays import Floats, Mask, Values, each_array
from jaxtest.assumptions.levels import standard_score
from jaxtest.errors import note
from jaxtest.fitting.estimate import Estimate, Interval, correct_interval
from jaxtest.kernels.positivity import Assumptions, among_tested, corrected, readings
from jaxtest.kernels.two_by_two import TwoByTwo, two_by_two
from jaxtest.runtime.threads import in_order, usable_cores

_OF_POSITIVITY = {
    "clopper-pearson": proportions.clopper_pearson,
    "wilson": proportions.wilson,
    "blaker": proportions.blaker,
}
INTERVALS = (*_OF_POSITIVITY, "likelihood-ratio", "lang-reiczigel")
_BLOCK = 16_384  # rows that a thread takes at a time


class PaddedRate(NamedTuple):
    """An error rate as (k + 1) / (n + 2) of its validation counts, and the variance of that. 0 if known."""

    rate: Values
    variance: Values


class Correction(NamedTuple):
    estimate: Estimate
    table: TwoByTwo
    converged: Values


def correct_surveys(
    positives: Floats,
    negatives: Floats,
    assumed: Assumptions,
    padded: tuple[PaddedRate, PaddedRate] | None,
    *,
    interval: str,
    level: float,
    device: str,
) -> Correction:
    """Every array has a value for each survey. The `padded` FPR and FNR are for Lang and Reiczigel."""
    z = standard_score(level)
    if interval == "likelihood-ratio":
        estimate, converged = _searched(positives, negatives, assumed, z, device=device)
        return Correction(estimate, _observed(positives, negatives, assumed), converged)
    if device not in ("auto", "cpu"):
        from jaxtest.runtime.devices import find

        find(device)  # a wrong choice is refused, whatever the interval
    note("Device: cpu, since this interval needs no search.")

    def work(first: int) -> tuple[Estimate, TwoByTwo]:
        counts, known, rates = each_array(
            lambda array: array[first : first + _BLOCK], ((positives, negatives), assumed, padded)
        )
        if rates is not None:
            estimate = _lang_reiczigel(*counts, known, *rates, z)
        else:
            limits = _OF_POSITIVITY[interval](*counts, level)
            estimate = correct_interval(Interval(_log_odds(*counts), *map(logit, limits)), known)
        return estimate, _observed(*counts, known)

    blocks = in_order(work, range(0, len(positives), _BLOCK), usable_cores())
    return Correction(
        *each_array(lambda *parts: np.concatenate(parts), *blocks), np.ones(len(positives), bool)
    )


def _searched(
    positives: Floats, negatives: Floats, assumed: Assumptions, z: float, *, device: str
) -> tuple[Estimate, Mask]:
    """JAX takes longer to import than the other intervals take to work out, so it is imported here."""
    from jaxtest.fitting.pointwise import fit_reports
    from jaxtest.fitting.solver import Status
    from jaxtest.runtime.batching import map_rows
    from jaxtest.runtime.devices import on_device

    search = on_device(lambda device: map_rows(fit_reports, positives, negatives, assumed, z + 0 * positives))
    estimate, status, _ = search(device=device)
    return estimate, status == Status.CONVERGED


def expect_results(tests: Floats, prevalence: Floats, assumed: Assumptions) -> tuple[Floats, TwoByTwo]:
    """The other direction: the positives and the two-by-two table that so many tests should give."""
    shares = among_tested(prevalence, 1 - prevalence, assumed.bias, None)
    positive, negative = readings(*shares, assumed)
    return tests * positive, two_by_two(tests * positive, tests * negative, *shares, assumed)


def _observed(positives: Floats, negatives: Floats, assumed: Assumptions) -> TwoByTwo:
    tests = positives + negatives
    shares = corrected(positives / tests, negatives / tests, assumed._replace(bias=0.0))
    return two_by_two(positives, negatives, *shares, assumed)


@np.errstate(divide="ignore")
def _log_odds(positives: Floats, negatives: Floats) -> Floats:
    return np.log(positives) - np.log(negatives)


def _lang_reiczigel(
    positives: Floats, negatives: Floats, assumed: Assumptions, fpr: PaddedRate, fnr: PaddedRate, z: float
) -> Estimate:
    """Lang and Reiczigel (2014): a Wald interval from padded counts, shifted for its skew.

    It is built before clipping, for the share infected among the tested. Padding can move it off the
    estimate when the validation is small, and it is then stretched to reach it.
    """
    size = positives + negatives + z**2
    positive, youden = (positives + z**2 / 2) / size, 1 - fpr.rate - fnr.rate
    share = (positive - fpr.rate) / youden
    variance = positive * (1 - positive) / size + share**2 * fnr.variance + (1 - share) ** 2 * fpr.variance
    centre = share + 2 * z**2 * (share * fnr.variance - (1 - share) * fpr.variance)
    lower, upper = (centre + side * z * np.sqrt(variance) / youden for side in (-1, 1))

    free = _log_odds(positives, negatives)
    point, below, above = (part.point for part in correct_interval(Interval(free, free, free), assumed))
    least, most = (
        corrected(limit, 1 - limit, Assumptions(assumed.bias, 0.0, 0.0))[0] for limit in (lower, upper)
    )
    least, most = np.minimum(least, point), np.maximum(most, point)
    return Estimate(
        Interval(point, least, most),
        Interval(below, lower < 0, most == 0),
        Interval(above, least == 1, upper > 1),
    )
