"""Densities on a line, many at once: found by halving where they need it, and read by interpolation.

Between nodes a log-density is the cubic through the four nearest, which is exact for a normal density or
an exponential tail. Each curve has its own number of nodes, so all are laid end to end in flat arrays.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxtest.arrays import Floats, Integers
from jaxtest.sorted_rows import changes

LogDensity = Callable[[Integers, Floats], Floats]
"""A function of the curve's number and the place on it, up to a constant for each curve."""

_TOLERANCE = 2e-4  # the share of the mass by which two quadratics may disagree in one gap
_FLOOR = -300.0
_NARROWEST = 1e-10
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_ROOTS, _WEIGHTS = (_ROOTS + 1) / 2, _WEIGHTS / 2


class Curves(NamedTuple):
    """Nodes in order of curve and place. A gap has the index of the node that begins it."""

    curve: Integers
    place: Floats
    height: Floats
    """The log-density, less the curve's `peak`."""
    peak: Floats
    first: Integers
    width: Floats
    """0 at a curve's last node."""
    rise: Floats
    bends: tuple[Floats, Floats]
    """How far the quadratics through the node before, and the node after, lie above the chord's middle."""
    blend: tuple[Floats, Floats]
    """The cubic lies above the chord by t (1 - t) (blend[0] + blend[1] t), at a fraction t of the gap."""

    def within(self, gap: Integers, fraction: Floats) -> Floats:
        """The height at a fraction of the way through a gap."""
        bulge = fraction * (1 - fraction) * (self.blend[0][gap] + self.blend[1][gap] * fraction)
        rise = self.rise[gap]
        # Beside a cliff the cubic is wild. Such a gap is left whole only if it holds no mass.
        return self.height[gap] + np.clip(
            rise * fraction + bulge, np.minimum(rise, 0) - 1, np.maximum(rise, 0) + 1
        )

    def integrals(self, weight: Callable[[Floats], Floats] | None = None) -> Floats:
        """Over each gap, of the density or of its product with a function of the place."""
        values = np.exp(self.within(np.arange(self.place.size), _ROOTS[:, None]))
        if weight:
            values *= weight(self.place + self.width * _ROOTS[:, None])
        return self.width * _average(values)

    def log_total(self) -> Floats:
        return self.peak + np.log(np.add.reduceat(self.integrals(), self.first))

    def mean(self, function: Callable[[Floats], Floats]) -> Floats:
        return np.divide(*(np.add.reduceat(self.integrals(f), self.first) for f in (function, None)))

    def log_density(self, curve: Integers, place: Floats) -> Floats:
        """Up to the constant that the curve was given with, and -inf beyond its ends."""
        gap = self.last_gap_below(self.place, curve, place)
        fraction = (place - self.place[gap]) / self.width[gap]
        height = self.within(gap, np.clip(fraction, 0, 1))
        return np.where((fraction >= 0) & (fraction <= 1), self.peak[curve] + height, -np.inf)

    def quantiles(self) -> Callable[[Floats], Floats]:
        """The quantile function, for chances shaped (..., curve)."""
        masses = self.integrals()
        totals = np.add.reduceat(masses, self.first)
        below = self.shares_below(masses)

        def quantile(chance: Floats) -> Floats:
            gap = self.last_gap_below(below, np.arange(totals.size), chance)
            wanted = np.clip((chance - below[gap]) * totals[self.curve[gap]], 0, masses[gap])
            # Start from the answer for a straight line, which Newton's method bends to the cubic.
            rise = np.clip(np.where(self.rise[gap] == 0, 1e-9, self.rise[gap]), -30, 30)
            fraction = np.log1p(wanted / masses[gap] * np.expm1(rise)) / rise
            for _ in range(3):
                reached = fraction * _average(np.exp(self.within(gap, np.multiply.outer(_ROOTS, fraction))))
                step = (wanted / self.width[gap] - reached) / np.exp(self.within(gap, fraction))
                fraction = np.clip(fraction + np.clip(step, -0.2, 0.2), 0, 1)
            return self.place[gap] + fraction * self.width[gap]

        return quantile

    def shares_below(self, masses: Floats) -> Floats:
        """The share of its curve's mass that lies before each gap."""
        shares = masses / np.add.reduceat(masses, self.first)[self.curve]
        below = np.cumsum(shares) - shares
        return below - below[self.first][self.curve]

    def last_gap_below(self, rising: Floats, curve: Integers, value: Floats) -> Integers:
        low, high = self.first[curve], np.append(self.first[1:], self.place.size)[curve] - 1
        for _ in range(int(np.max(high - low)).bit_length()):
            middle = (low + high) // 2
            passed = rising[middle] <= value
            low, high = np.where(passed, middle, low), np.where(passed, high, middle)
        return low

    def possible_error(self, least_error: float = 0.0) -> Floats:
        """The mass that each gap may hold, times a rough relative error of its cubic and of its integral."""
        before, after = self.bends
        mass = self.width * np.exp(self.height + np.maximum(self.rise, 0))
        error = np.abs(before - after) + (np.abs(before + after) / 4) ** 6 + (np.abs(self.rise) / 16) ** 6
        return mass * np.clip(error, least_error, 30)

    def rough_totals(self) -> Floats:
        return np.add.reduceat(self.width * np.exp(self.height + self.rise / 2), self.first)


def _halved(curves: Curves) -> tuple[Integers, Floats]:
    """The gaps whose error may be too large, and their middles."""
    coarse = curves.possible_error() > _TOLERANCE * curves.rough_totals()[curves.curve]
    gaps = np.flatnonzero(coarse & (curves.width > _NARROWEST))
    return gaps, curves.place[gaps] + curves.width[gaps] / 2


def tabulate(
    log_density: LogDensity, start: Floats, halved: Callable[[Curves], tuple[Integers, Floats]] = _halved
) -> Curves:
    """Follow each curve from its row of `start`, whose least and greatest places are its ends.

    The gaps beside the highest node are halved until they are smooth, so one peak is found however narrow.
    A second peak needs a starting place on its slopes. A curve that is -inf at all of them has that `peak`.
    """
    start = np.sort(start)
    distinct = np.diff(start, prepend=-np.inf) > _NARROWEST
    curve, place = np.nonzero(distinct)[0], start[distinct]
    value = log_density(curve, place)
    while True:
        curves = through(curve, place, value)
        gaps, middles = halved(curves)
        if not gaps.size:
            return curves
        value = np.insert(value, gaps + 1, log_density(curve[gaps], middles))
        curve, place = np.insert(curve, gaps + 1, curve[gaps]), np.insert(place, gaps + 1, middles)


def through(curve: Integers, place: Floats, value: Floats, floor: float = _FLOOR) -> Curves:
    """The curves through these nodes, of which each has three at least."""
    if np.isnan(value).any():
        raise FloatingPointError("A density is NaN. Please report the counts and assumptions that gave this.")
    begins = changes(curve)
    ends, first = np.roll(begins, -1), np.flatnonzero(begins)
    peak = np.maximum.reduceat(value, first)
    height = np.maximum(value - np.where(np.isfinite(peak), peak, 0)[curve], floor)
    width, rise = (np.where(ends, 0, np.roll(x, -1) - x) for x in (place, height))

    span = np.where(ends, 1, width)
    previous, following = np.roll(span, 1), np.roll(span, -1)
    second = (rise / span - np.roll(rise / span, 1)) / (span + previous)  # divided differences
    before = np.where(begins, np.roll(second, -1), second)
    after = np.where(np.roll(ends, -1), second, np.roll(second, -1))
    third = (after - before) / (previous + span + following)
    blend = -(width**2) * (before + third * previous), -(width**3) * third
    bends = -(width**2) * before / 4, -(width**2) * after / 4
    return Curves(curve, place, height, peak, first, width, rise, bends, blend)


def _average(values: Floats) -> Floats:
    """Of values at the roots, which are on the first axis."""
    return np.einsum("r,r...->...", _WEIGHTS, values)
