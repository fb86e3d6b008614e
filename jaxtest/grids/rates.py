"""The error rates of a grid, which a user may give as specificities and sensitivities."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxtest.arrays import Floats
from jaxtest.assumptions.ranges import read_axes
from jaxtest.assumptions.rates_and_bias import Stated


class RateAxis(NamedTuple):
    """The values of one error rate. A single number has no dimension."""

    rates: Floats
    keyword: str
    """The argument that gave them."""
    given: Floats
    """That argument's own values, to the last digit."""


def read_rate_axes(**keywords: ArrayLike | None) -> dict[str, RateAxis]:
    """The axes "fpr" and "fnr", from the keywords fpr or specificity, and fnr or sensitivity."""
    stated, axes = Stated.of(**keywords), {}
    for name, rate in (("fpr", stated.fpr), ("fnr", stated.fnr)):
        given = read_axes(**{rate.keyword: rate.value})[rate.keyword]
        rounded = rate.read_axis().reshape(given.shape)
        # Rounding turns 1 - 0.99 into 0.01, but must not turn a nearly perfect test into a perfect one.
        axes[name] = RateAxis(np.where(rounded == 0, rate.converted(given), rounded), rate.keyword, given)
    return axes
