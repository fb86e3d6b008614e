"""The posterior of the regression, in coordinates that make it nearly normal.

A point holds an intercept, a score for each uncertain rate and each random term's sd, and the effects.

- The intercept includes the mean of the random intercepts, since the data fix their sum.
- A standard normal score t gives the exponential w = -log Phi(-t). That is an sd under its prior, and
  1 - exp(-w / b) is a rate under Beta(1, b).
- The fixed coefficients are turned to axes on which their prior is standard normal and the data's information
  is diagonal. They are then like random intercepts with an sd of 1.
- An effect u is held as v = u sqrt(1 / sd^2 + information), whose spread changes little with the sd.
- A higher FPR leaves fewer true positives, which lowers the intercept and the information on every effect.
  Both follow the log of the share that is left, which is here called the signal. So too for the FNR.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from jaxtest.arrays import Floats
from jaxtest.assumptions.laws import Beta
from jaxtest.kernels.positivity import Assumptions, readings
from jaxtest.samples.regression.likelihood import Cells, Likelihood, Parameters

_SOFTNESS = 3.0  # standard errors of the positivity, over which the signal fades


class _Unpacked(NamedTuple):
    at: Parameters
    log_odds: Floats
    """The log odds of the average person tested, without the random intercepts."""
    exponentials: Floats
    precision: Floats
    """The prior precision of each v."""
    unit: Floats
    """The u that a v of 1 stands for."""


class Model:
    """The log odds of the average person tested have a logistic prior, which is uniform in prevalence.

    Args:
        precision: The precision matrix of the normal prior of the fixed coefficients after the intercept.
        groups: The number of intercepts in each random term.
        laws: The distributions of the uncertain rates, by name.
    """

    def __init__(self, cells: Cells, precision: Floats, groups: list[int], laws: dict[str, Beta]) -> None:
        self.likelihood, self.fixed = Likelihood(cells, list(laws)), len(precision)
        self.scores = slice(1, 1 + len(laws) + len(groups))
        self.effects = slice(self.scores.stop, None)
        self.term = np.repeat(np.arange(len(groups) + 1), [self.fixed, *groups])
        self.membership = np.eye(len(groups) + 1)[1:, self.term]
        self.a, self.b = np.reshape([(law.a, law.b) for law in laws.values()], (-1, 2)).T[..., None]

        tests = cells.tests.sum()
        positivity = (cells.positives.sum() + 1) / (tests + 2)
        self.width = _SOFTNESS * math.sqrt(positivity * (1 - positivity) / tests)
        self.sides = np.array([1.0 if name == "fpr" else -1.0 for name in laws])
        self.readings = np.where(self.sides > 0, positivity, 1 - positivity)[:, None]
        self.usual_signals = self._signals(self.a / (self.a + self.b))
        means = np.average([cells.fpr, cells.fnr], axis=1, weights=cells.tests)
        self.log_odds = np.subtract(*np.arcsinh(([positivity, 1 - positivity] - means) / self.width))
        weights = _information(cells, special.expit(self.log_odds))

        fixed, random = cells.design[:, 1 : 1 + self.fixed], cells.design[:, 1 + self.fixed :]
        average = cells.tests @ fixed / tests
        squares = (fixed.T @ sparse.diags_array(weights) @ fixed).toarray()
        centred = squares - np.outer(weights @ fixed, weights @ fixed) / weights.sum()
        sizes, turn = np.linalg.eigh(precision)
        root = turn / np.sqrt(sizes)
        information, turn = np.linalg.eigh(root.T @ centred @ root)
        axes = root @ turn
        self.axes = np.vstack([-average @ axes, axes])
        self.information = np.append(information.clip(0), weights @ random)[:, None]
        self.total_information = weights.sum()
        self.shares = self.information[:, 0] * (self.term > 0) / weights.sum()

    @property
    def watched(self) -> int:
        """How many coordinates come before the random intercepts."""
        return self.scores.stop + self.fixed

    def start(self) -> tuple[Floats, Floats]:
        """A point with no effects, and a cautious width for each coordinate."""
        centre, widths = np.outer([0.0, 1.0], np.ones(self.scores.stop + len(self.term)))
        exponentials = np.append(self.b * np.log1p(self.a / self.b), np.full(len(self.membership), 0.4))
        centre[0], centre[self.scores] = self.log_odds, -special.ndtri_exp(-exponentials)
        widths[0], widths[self.scores] = (1 + self.total_information) ** -0.5, 0.5
        return centre, widths

    def prior_covariance(self) -> Floats:
        """The prior covariance of the intercept and the fixed coefficients."""
        covariance = self.axes @ self.axes.T
        covariance[0, 0] += math.pi**2 / 3
        return covariance

    def parameters(self, points: Floats) -> Parameters:
        return self._unpacked(points).at

    def log_density(self, points: Floats) -> Floats:
        at, log_odds, _, precision, _ = self._unpacked(points)
        total = self.likelihood.log(at) + log_odds - 2 * np.logaddexp(0, log_odds)
        total += ((self.a - 1) * np.log(at.rates)).sum(axis=0) - (points[self.scores] ** 2).sum(axis=0) / 2
        return total + (np.log(precision) - precision * points[self.effects] ** 2).sum(axis=0) / 2

    def gradient(self, points: Floats) -> Floats:
        at, log_odds, exponentials, precision, unit = self._unpacked(points)
        scores, v, count = points[self.scores], points[self.effects], len(self.axes)
        by_effect, by_rate = self.likelihood.slopes(at)
        by_log_odds = by_effect[:1] - np.tanh(log_odds / 2)
        by_u = np.concatenate([self.axes.T @ by_effect[:count], by_effect[count:]])
        by_v = (by_u - self.shares[:, None] * by_log_odds) * unit - precision * v
        by_log_unit = v * by_v + 1
        by_sd = self.membership @ (precision * (by_log_unit + v**2) - 1) / at.sds
        by_signal = self.sides[:, None] * by_log_odds + (by_log_unit * (precision - 1)).sum(axis=0)
        by_rate += (self.a - 1) / at.rates - by_signal / np.hypot(self.readings - at.rates, self.width)
        by_exponential = np.concatenate([by_rate * (1 - at.rates) / self.b, by_sd])
        by_score = by_exponential * np.exp(exponentials - scores**2 / 2) / math.sqrt(2 * math.pi) - scores
        return np.concatenate([by_log_odds, by_score, by_v])

    def _signals(self, rates: Floats) -> Floats:
        """The log of each reading's share less its error rate, bent so that it goes on below 0."""
        return np.arcsinh((self.readings - rates) / self.width)

    def _unpacked(self, points: Floats) -> _Unpacked:
        exponentials = -special.log_ndtr(-points[self.scores])
        rates, sds = -np.expm1(-exponentials[: len(self.b)] / self.b), exponentials[len(self.b) :]
        signals = self._signals(rates) - self.usual_signals
        sd = np.concatenate([np.ones_like(points[:1]), sds])[self.term]
        precision = 1 / (1 + self.information * (sd * np.exp(signals.sum(axis=0))) ** 2)
        unit = sd * np.sqrt(precision)
        u = unit * points[self.effects]
        log_odds = points[0] + self.sides @ signals - self.shares @ u
        effects = np.concatenate([self.axes @ u[: self.fixed], u[self.fixed :]])
        effects[0] += log_odds
        return _Unpacked(Parameters(effects, sds, rates), log_odds, exponentials, precision, unit)


def _information(cells: Cells, prevalence: float) -> Floats:
    """Each cell's Fisher information about its log odds."""
    positive, negative = readings(prevalence, 1 - prevalence, Assumptions(0.0, cells.fpr, cells.fnr))
    slope = (1 - cells.fpr - cells.fnr) * prevalence * (1 - prevalence)
    return cells.tests * slope**2 / (positive * negative)
