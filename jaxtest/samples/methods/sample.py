"""A sample's counts, with error rates that are known or have Beta distributions."""

from typing import NamedTuple

from jaxtest.arrays import Values, each_array


class Shapes(NamedTuple):
    """The two shape parameters of a Beta distribution."""

    a: Values
    b: Values


Rate = Values | Shapes


class Sample(NamedTuple):
    """Counts, with all but the prevalence and the bias that their likelihood depends on."""

    positives: Values
    tests: Values
    fpr: Rate
    fnr: Rate
    population: Values = None

    def take(self, rows: Values) -> "Sample":
        return each_array(lambda array: array[rows], self)


def moments(rate: Rate) -> tuple[Values, Values]:
    """The mean and variance of a rate, known or not."""
    if not isinstance(rate, Shapes):
        return rate, 0 * rate
    size = rate.a + rate.b
    return rate.a / size, rate.a * rate.b / (size**2 * (size + 1))
