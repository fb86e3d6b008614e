"""The distributions with which a user states an uncertain assumption."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

from jaxtest.assumptions.levels import check_level, standard_score
from jaxtest.errors import InputError


@dataclass(frozen=True)
class Beta:
    """An uncertain proportion, such as a sensitivity or a false-positive rate.

    Give it in place of a number, and its uncertainty enters the intervals. It is usually easier to make one
    with `Beta.from_counts` or `Beta.from_interval` than to choose the two parameters yourself.

    Args:
        a: The first shape parameter, which is `shape1` in R's `dbeta`. It must be above 0.
        b: The second shape parameter. The density is proportional to `x^(a - 1) * (1 - x)^(b - 1)`.
    """

    a: float
    b: float

    def __post_init__(self) -> None:
        if not (_are_finite(self.a, self.b) and self.a > 0 and self.b > 0):
            raise InputError(f"A Beta needs two positive numbers, not {self.a!r} and {self.b!r}.")

    @classmethod
    def from_counts(cls, count: float, total: float) -> "Beta":
        """Make the distribution from the counts of a validation study.

        The prior is uniform, so the result is `Beta(count + 1, total - count + 1)`.

        Args:
            count: The numerator. For a sensitivity, it is the known positives that tested positive.
            total: The denominator. For a sensitivity, it is all the known positives.

        Examples:
            >>> Beta.from_counts(103, 122)
            Beta(a=104, b=20)
        """
        if not 0 <= count <= total:
            raise InputError(
                f"{count:g} of {total:g} cannot be validation counts. The first must be from 0 to the second."
            )
        return cls(count + 1, total - count + 1)

    @classmethod
    def from_interval(cls, estimate: float, lower: float, upper: float, level: float = 0.95) -> "Beta":
        """Make the distribution from a published estimate and its confidence interval.

        The estimate becomes the mode. That leaves one free parameter for two limits, so the distribution's
        equal-tailed interval comes as close to yours as it can, but may not match it.

        Args:
            estimate: The published estimate, as a proportion.
            lower: The lower limit of its interval.
            upper: The upper limit of its interval.
            level: The confidence level of that interval.
        """
        from scipy import optimize, special

        check_level(level)
        if not (0 <= lower <= estimate <= upper <= 1 and lower < upper):
            raise InputError(
                f"{estimate:g} ({lower:g} to {upper:g}) must be proportions, with the estimate between its "
                "limits."
            )

        def beta(log_size: float) -> "Beta":
            return cls.from_counts(estimate * math.exp(log_size), math.exp(log_size))

        def miss(log_size: float) -> float:
            tried = beta(log_size)
            limits = special.betaincinv(tried.a, tried.b, [(1 - level) / 2, (1 + level) / 2])
            return math.hypot(limits[0] - lower, limits[1] - upper)

        return beta(optimize.minimize_scalar(miss, bounds=(-5, 25), method="bounded").x)

    @property
    def mean(self) -> float:
        """The mean, `a / (a + b)`, which `fit` uses for its point estimates unless the counts cap it."""
        return self.a / (self.a + self.b)


@dataclass(frozen=True)
class Normal:
    """An uncertain bias, which is a log odds ratio.

    Give it in place of a number, and its uncertainty enters the intervals.

    Args:
        mean: Your best estimate of the bias.
        sd: Its standard deviation, which must be above 0. With `Normal(2.4, 0.4)`, the bias has a 95%
            probability of lying between 1.6 and 3.2.
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        if not (_are_finite(self.mean, self.sd) and self.sd > 0):
            raise InputError(f"A Normal needs a mean and a positive sd, not {self.mean!r} and {self.sd!r}.")

    @classmethod
    def from_interval(cls, lower: float, upper: float, level: float = 0.95) -> "Normal":
        """Make the distribution from an interval for the bias. The mean is the interval's midpoint.

        Args:
            lower: The lower limit, as a log odds ratio.
            upper: The upper limit.
            level: The probability that the bias lies between the limits.

        Examples:
            >>> round(Normal.from_interval(1.6, 3.2).sd, 2)
            0.41
        """
        if not (_are_finite(lower, upper) and lower < upper):
            raise InputError(f"An interval needs two numbers, the lower first, not {lower!r} and {upper!r}.")
        return cls((lower + upper) / 2, (upper - lower) / (2 * standard_score(level)))


@dataclass(frozen=True, eq=False)
class Tabulated:
    """An error rate's distribution after the counts have updated it."""

    mean: float
    scores: Any
    """Standard normal scores, in rising order."""
    quantiles: Any
    """One at each score."""


Distribution = Beta | Normal | Tabulated


def _are_finite(*values: Any) -> bool:
    try:
        return all(map(math.isfinite, values))
    except TypeError:
        return False


def quantile_of(law: Distribution, shares: Any) -> Any:
    import numpy as np
    from scipy import special

    if isinstance(law, Tabulated):
        return np.interp(special.ndtri(shares), law.scores, law.quantiles)
    if isinstance(law, Normal):
        return law.mean + law.sd * special.ndtri(shares)
    return special.betaincinv(law.a, law.b, shares)


def limits_of(law: Distribution, z: float) -> Any:
    """The equal-tailed interval with the same coverage as `z` standard deviations of a normal."""
    return quantile_of(law, [NormalDist().cdf(-z), NormalDist().cdf(z)])
