"""`jaxtest.sample_size`: how many people to test, for a margin or to detect any infection."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincc, betaln

from jaxtest.arrays import Floats
from jaxtest.assumptions.laws import Beta, quantile_of
from jaxtest.assumptions.levels import standard_score
from jaxtest.assumptions.sampling import read_population
from jaxtest.kernels.positivity import Assumptions, readings
from jaxtest.samples.arguments import Rates, Rows
from jaxtest.tables.cells.numbers import as_numbers
from jaxtest.tables.flags import Flag, flag_names, flags_where
from jaxtest.tables.input import Source

_MOST_TESTS = 10**10
_TIE = 1e-9  # a chance that equals its bound may round to either side

Tail = Callable[[int, int], float]
"""The chance of a count of positives or more, in a number of tests."""


def sample_size(
    prevalence: ArrayLike,
    *,
    fpr: Rates = None,
    fnr: Rates = None,
    specificity: Rates = None,
    sensitivity: Rates = None,
    margin: ArrayLike | None = None,
    population: ArrayLike | None = None,
    design_effect: ArrayLike = 1.0,
    level: float = 0.95,
    data: Source | None = None,
) -> pd.DataFrame:
    """Give the number of people to test, either to estimate a prevalence or to detect any infection.

    With a `margin` the aim is to estimate, and without one it is to detect. Each argument but `level` and
    `data` may be a number, a sequence or the name of a column of `data`.

    Args:
        prevalence: The prevalence that you expect or, without a margin, the lowest that you need to detect.
        fpr: The false-positive rate, as a proportion. If it is uncertain, give a `Beta`.
        fnr: The false-negative rate, in the same forms. Neither rate has a default.
        specificity: One minus the false-positive rate, in place of `fpr`.
        sensitivity: One minus the false-negative rate, in place of `fnr`.
        margin: Half the width of the confidence interval that you want: 0.02 for 2 percentage points.
        population: The number of people who could be tested. By default it is unlimited.
        design_effect: The factor by which clusters or weights will inflate the variance. It needs a margin.
        level: The confidence level. Without a margin, it is the probability of reaching the right
            conclusion, both when there is infection and when there is none.
        data: A path, a data frame or an `Input`, with a row for each plan.

    Returns:
        The columns of `data`, and then `tests` and `flag`. If no sample is large enough, `tests` is blank and
            the flag is `unreachable`. Without a margin there is also `cutoff`, the number of positives at
            which to conclude that infection is present.

    Examples:
        >>> int(sample_size(0.02, margin=0.01, sensitivity=0.8, specificity=0.995).tests[0])
        1244
        >>> int(sample_size(0.02, sensitivity=0.9, specificity=1, population=500).tests[0])
        143
    """
    z = standard_score(level)
    rows = Rows(
        data,
        prevalence=prevalence,
        fpr=fpr,
        fnr=fnr,
        specificity=specificity,
        sensitivity=sensitivity,
        margin=margin,
        population=population,
        design_effect=design_effect,
    )
    share, effect = rows.proportions("prevalence"), rows.numbers("design_effect", as_numbers)
    rows.refuse(share == 0, "prevalence is 0", "Give the one that you expect, or the least to be detected.")
    rows.refuse(effect == 0, "design_effect is 0", "It is 1 for a simple random sample.")
    known = read_population(rows.table, rows.arguments["population"])
    people = rows.each(np.inf if known is None else known)
    rates = zip(("fpr", "fnr"), rows.stated.read_rates(rows.table), strict=True)
    false, missed = (_Rate(rows.each(mean), rows.stated.uncertain_rates.get(name)) for name, mean in rates)

    if margin is None:
        rows.refuse(effect != 1, "design_effect needs a margin", "Detection assumes a simple random sample.")
        cases = zip(share, people, false.at(level), false.at(1 - level), missed.at(level), strict=True)
        tests, cutoff = np.transpose([_to_detect(*case, level=level) for case in cases])
        sizes = {"tests": tests, "cutoff": cutoff}
    else:
        reach = rows.proportions("margin")
        rows.refuse(reach == 0, "margin is 0", "For 2 percentage points either way, give 0.02.")
        rows.refuse(share == 1, "prevalence is 1", "Write 1% as 0.01.")
        sizes = {"tests": _for_margin(share, (reach / z) ** 2, people, effect, false, missed)}
    whole = {name: pd.array(size, "Int64") for name, size in sizes.items()}
    flag = flag_names(flags_where({Flag.UNREACHABLE: np.isnan(sizes["tests"])}))
    return rows.beside({"tests": whole.pop("tests"), "flag": flag} | whole)


class _Rate(NamedTuple):
    mean: Floats
    law: Beta | None

    @property
    def variance(self) -> Floats:
        return self.mean * (1 - self.mean) / (self.law.a + self.law.b + 1 if self.law else np.inf)

    def at(self, share: float) -> Floats:
        """A quantile, which for a known rate is that rate."""
        return np.full_like(self.mean, quantile_of(self.law, share)) if self.law else self.mean


@np.errstate(divide="ignore", invalid="ignore")
def _for_margin(
    f: Floats, variance: Floats, people: Floats, effect: Floats, fpr: _Rate, fnr: _Rate
) -> Floats:
    """The least n with effect [f(1 - f)(N - n)/(N - 1) + noise] / n + rates <= variance.

    `noise` is the variance from the test's errors, and `rates` that from uncertainty about their rates. A
    finite population shrinks neither.
    """
    youden = 1 - fpr.mean - fnr.mean
    noise = (f * fnr.mean * (1 - fnr.mean) + (1 - f) * fpr.mean * (1 - fpr.mean)) / youden**2
    room = (variance - (f**2 * fnr.variance + (1 - f) ** 2 * fpr.variance) / youden**2) / effect
    each = f * (1 - f) / np.maximum(people - 1, _TIE)
    tests = np.ceil((f * (1 - f) + each + noise) / (room + each) * (1 - 1e-13))
    return np.where((room > 0) & (tests <= np.minimum(people, _MOST_TESTS)), tests, np.nan)


def _to_detect(
    share: float, people: float, fpr: float, least_fpr: float, fnr: float, *, level: float
) -> tuple[float, float]:
    """The fewest tests, and their cut-off, that are right with chance `level` with infection and without.

    The power rises with the size in a sawtooth. The power of a randomised rule, which tosses a coin at its
    cut-off, rises steadily and is never lower, so the search starts from the size that such a rule needs.
    """
    most, alarm = int(min(people, _MOST_TESTS)), _binomial_tail(fpr)
    if people < math.inf:
        power = _finite_tail(int(people), math.ceil(share * people * (1 - 1e-12)), least_fpr, fnr)
    else:
        power = _binomial_tail(readings(share, 1 - share, Assumptions(0.0, least_fpr, fnr))[0])

    def cutoff(tests: int) -> int:
        return _least(lambda count: alarm(count, tests) <= 1 - level + _TIE, 1, tests)

    def with_coin(tests: int) -> float:
        count = cutoff(tests)
        toss = (1 - level - alarm(count, tests)) / (alarm(count - 1, tests) - alarm(count, tests))
        return toss * power(count - 1, tests) + (1 - toss) * power(count, tests)

    def reaching(count: int, start: int) -> int:
        return _least(lambda tests: power(count, tests) >= level - _TIE, start, most)

    tests = _least(lambda tests: with_coin(tests) >= level - _TIE, 1, most)
    while tests <= most:
        if (more := reaching(count := cutoff(tests), tests)) == tests:
            return tests, count
        tests = more
    return math.nan, math.nan


def _least(holds: Callable[[int], bool], low: int, high: int) -> int:
    """The first number from which on it `holds`, or one above `high`. The steps double, and then halve."""
    step, high = 1, high + 1
    while low < high:
        probe = min(low + step - 1, (low + high) // 2)
        low, high, step = (low, probe, step) if holds(probe) else (probe + 1, high, 2 * step)
    return low


def _binomial_tail(chance: float) -> Tail:
    def tail(count: int, tests: int) -> float:
        return float(betainc(count, tests - count + 1, chance)) if 0 < count <= tests else float(count <= 0)

    return tail


def _finite_tail(people: int, infected: int, fpr: float, fnr: float) -> Tail:
    """Some number M of the whole population would read positive, and the sample is hypergeometric in them."""
    from scipy.signal import convolve

    (first, true), (second, false) = _binomial(infected, 1 - fnr), _binomial(people - infected, fpr)
    chances, least = convolve(true, false), first + second
    marked = least + np.arange(len(chances) - 1)

    def drawn(count: ArrayLike, marked: ArrayLike, tests: int) -> Floats:
        ways = _log_choose(marked, count) + _log_choose(
            np.subtract(people, marked), np.subtract(tests, count)
        )
        return np.exp(ways - _log_choose(people, tests))

    def tail(count: int, tests: int) -> float:
        counts = _bulk(tests, least / people)
        bulk = drawn(counts, least, tests)
        # One more marked person is the count-th in the sample with this chance.
        steps = drawn(count - 1, marked, tests) * (tests - count + 1) / (people - marked)
        return float(chances @ np.cumsum(np.append(bulk[counts >= count].sum() / bulk.sum(), steps)))

    return tail


def _bulk(trials: int, chance: float) -> np.ndarray:
    """The counts that hold all of a binomial's mass but a rounding."""
    mean, reach = trials * chance, 8 * math.sqrt(trials * chance * (1 - chance)) + 20
    return np.arange(max(int(mean - reach), 0), min(int(mean + reach), trials) + 1)


def _binomial(trials: int, chance: float) -> tuple[int, Floats]:
    """The first count of the bulk, and the chance of each."""
    counts = _bulk(trials, chance)
    at_most = np.where(counts < trials, betaincc(counts + 1, np.maximum(trials - counts, 1), chance), 1.0)
    return int(counts[0]), np.diff(at_most, prepend=0.0)


def _log_choose(total: ArrayLike, chosen: ArrayLike) -> Floats:
    chosen, rest = np.asarray(chosen), np.subtract(total, chosen)
    ways = -np.log1p(total) - betaln(np.abs(chosen) + 1, np.abs(rest) + 1)
    return np.where((chosen >= 0) & (rest >= 0), ways, -np.inf)
