"""The posterior of the number infected, which is a whole number when nobody is tested twice.

One method serves any population. The nodes are whole numbers, and the log of the chance is interpolated
between them. Where few numbers are likely, each of them becomes a node, and the sums are exact.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import betaln, expit

from jaxtest.arrays import Floats, Integers
from jaxtest.kernels.finite import possible_infected
from jaxtest.kernels.positivity import Assumptions
from jaxtest.samples.methods.densities import Curves, tabulate
from jaxtest.samples.methods.posteriors import LOG_ODDS, Likelihood, shortest, summary_columns
from jaxtest.samples.methods.sample import Shapes, moments

# The error allowed in one gap, as a share of the mass: at most, and per cubed count of likely numbers.
_TOLERANCE, _TOLERANCE_OF_FEW = 5e-5, 1e-13
_LEAST_ERROR = 1e-6  # at an inflection, a cubic can seem right by chance
_TIE = 1e-12  # a chance that rounding keeps just short of another has reached it


def of_infected(likelihood: Likelihood, prior: Shapes, maximum: float) -> "WholePeople":
    """Each person is infected with one chance that has the Beta prior, so the number is beta-binomial."""
    sample = likelihood.sample
    people, rates = sample.population, Assumptions(0.0, moments(sample.fpr)[0], moments(sample.fnr)[0])
    fewest, most = map(np.asarray, possible_infected(sample.positives, sample.tests, people, rates))
    most = np.minimum(most, np.floor(maximum * people * (1 + 1e-15)))

    def log_chance(row: Integers, infected: Floats) -> Floats:
        count = np.minimum(infected, people[row])
        log_prior = _log_ways(count, prior.a) + _log_ways(people[row] - count, prior.b)
        return np.where(infected > most[row], -np.inf, likelihood.at(row, count / people[row]) + log_prior)

    low, high = fewest[:, None], np.maximum(most, fewest)[:, None]
    start = [
        people[:, None] * likelihood.likely,
        people[:, None] * moments(prior)[0],
        low + (high - low) * expit(LOG_ODDS),
        high - 1,
    ]
    # Two impossible numbers close each curve, so that the last possible one begins a gap.
    nodes = np.hstack([np.clip(np.round(np.hstack(start)), low, high), high + np.array([1, 2])])
    return WholePeople(tabulate(log_chance, nodes, _halved), people)


class WholePeople:
    """The posteriors of prevalence, as shares of the population, one for each row."""

    name = "prevalence"

    def __init__(self, curves: Curves, people: Floats) -> None:
        self.curves, self._people, self._rows = curves, people, np.arange(len(people))
        masses = _sums(curves, np.arange(curves.place.size), curves.width)
        self._totals = np.add.reduceat(masses, curves.first)
        self._below = curves.shares_below(masses)
        self._most = np.maximum.reduceat(curves.place, curves.first) - 2

    def summary(self, level: float) -> dict[str, Floats]:
        """Each interval holds at least `level`, both its ends included."""
        curves, each = self.curves, np.ones(self._rows.size)
        weighted = _sums(curves, np.arange(curves.place.size), curves.width, lambda count: count)
        mean = np.add.reduceat(weighted, curves.first) / self._totals
        quantiles = self._quantile(np.outer([0.5, (1 - level) / 2, (1 + level) / 2], each))
        return summary_columns(*(x / self._people for x in (mean, quantiles, self._shortest(level))))

    def quantile(self, chance: Floats) -> Floats:
        """For a plot: a number's chance is spread over its own part of the line, as in `density`."""
        return self._spread_quantile(chance) / (self._people + 1)

    def density(self, rows: Integers, values: Floats) -> Floats:
        """Each of the N + 1 numbers has an equal part of the line from 0 to 1, which holds its own share."""
        chance = self._chance(rows, self._count(rows, values))
        return chance * (self._people[rows] + 1) * ((values >= 0) & (values <= 1))

    def attainable(self, rows: Integers, values: Floats) -> Floats:
        return self._count(rows, values) / self._people[rows]

    def _count(self, rows: Integers, values: Floats) -> Floats:
        return np.clip(np.floor(values * (self._people[rows] + 1)), 0, self._people[rows])

    def _chance(self, rows: Integers, count: Floats) -> Floats:
        height = self.curves.log_density(rows, count) - self.curves.peak[rows]
        return np.exp(height) / self._totals[rows] * (count <= self._most[rows])

    def _chance_below(self, count: Floats) -> Floats:
        gap = self.curves.last_gap_below(self.curves.place, self._rows, count)
        length = np.clip(count - self.curves.place[gap], 0, self.curves.width[gap])
        return self._below[gap] + _sums(self.curves, gap, length) / self._totals

    def _quantile(self, chance: Floats) -> Floats:
        """The least number whose chance, with that of all below it, reaches this."""
        curves, chance = self.curves, chance - _TIE
        gap = curves.last_gap_below(self._below, self._rows, chance)
        wanted = (chance - self._below[gap]) * self._totals
        short, enough = np.zeros(gap.shape), curves.width[gap]
        while np.any(enough - short > 1):
            middle = np.ceil((short + enough) / 2)
            reached = (_sums(curves, gap, middle) >= wanted) | (middle == enough)
            short, enough = np.where(reached, short, middle), np.where(reached, middle, enough)
        return np.minimum(curves.place[gap] + short, self._most)

    def _spread_quantile(self, chance: Floats) -> Floats:
        count = self._quantile(chance)
        own = np.maximum(self._chance(self._rows, count), _TIE)
        return count + np.clip((chance - self._chance_below(count)) / own, 0, 1)

    def _shortest(self, level: float) -> Floats:
        """The fewest numbers, and of those the likeliest. They start beside the shortest spread interval."""
        near = np.floor(shortest(self._spread_quantile, level, self._rows)[0])
        lower = np.clip(near + np.array([[-1], [0], [1]]), self.curves.place[self.curves.first], self._most)
        below = self._chance_below(lower)
        upper = self._quantile(below + level)
        held = self._chance_below(upper + 1) - below
        best = np.argmin(np.where(held < level - 2 * _TIE, np.inf, upper - lower - held), axis=0)
        return np.stack([lower, upper])[:, best, self._rows]


def _log_ways(count: Floats, shape: Floats) -> Floats:
    """log Gamma(count + shape) / count!, less a constant, with its digits kept at any count."""
    return -betaln(count + 1, shape) - np.log(count + shape)


def _sums(
    curves: Curves, gap: Integers, length: Floats, weight: Callable[[Floats], Floats] | None = None
) -> Floats:
    """Over the first `length` whole numbers of each gap, by Gauss's three-point rule for sums.

    It is exact for up to three numbers, and for any polynomial of the fifth degree.
    """
    variance = np.maximum(length**2 - 1, 0) / 12
    square = np.where(length > 1, (3 * length**2 - 7) / 20, 0)
    outer = variance / np.where(length > 1, 2 * square, 1)
    offsets = np.maximum(length - 1, 0) / 2 + np.multiply.outer([-1, 0, 1], np.sqrt(square))
    values = np.exp(curves.within(gap, offsets / np.maximum(curves.width[gap], 1)))
    if weight:
        values *= weight(curves.place[gap] + offsets)
    return length * (outer * (values[0] + values[2]) + (1 - 2 * outer) * values[1])


def _halved(curves: Curves) -> tuple[Integers, Floats]:
    """The gaps to halve, and a whole number in each. Less error is allowed where few numbers are likely."""
    numbers = np.maximum(curves.rough_totals(), 1)
    tolerance = np.minimum(_TOLERANCE_OF_FEW * numbers**3, _TOLERANCE) * numbers
    gaps = np.flatnonzero(
        (curves.possible_error(_LEAST_ERROR) > tolerance[curves.curve]) & (curves.width > 1)
    )
    return gaps, curves.place[gaps] + curves.width[gaps] // 2
