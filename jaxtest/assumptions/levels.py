"""The coverage of an interval."""

import numbers
from statistics import NormalDist

from jaxtest.errors import InputError

Z_95 = 1.96
"""The standard score of a 95% interval, for steps that do not depend on the user's `level`."""


def check_level(level: float) -> None:
    if not (isinstance(level, numbers.Real) and 0 < level < 1):
        raise InputError(f"level must be a proportion between 0 and 1, such as 0.95, not {level!r}.")


def standard_score(level: float) -> float:
    """How many standard deviations an interval of this coverage reaches on each side."""
    check_level(level)
    return -NormalDist().inv_cdf((1 - level) / 2)
