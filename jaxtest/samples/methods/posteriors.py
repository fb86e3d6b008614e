"""The posteriors of prevalence (4.4) and of bias (5.3), and what is reported of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit

from jaxtest.arrays import Floats, Integers
from jaxtest.kernels.positivity import Assumptions, corrected
from jaxtest.runtime.batching import map_rows
from jaxtest.runtime.compiling import sharded
from jaxtest.samples.methods.densities import Curves, LogDensity, tabulate, through
from jaxtest.samples.methods.marginal import log_marginal
from jaxtest.samples.methods.sample import Sample, Shapes, moments

LOG_ODDS = np.array([-600.0, -60, -20, -10, -4, 0, 4, 20, 600])
_SCORES = np.array([-5.0, -2.5, -1, 0, 1, 2.5, 5])
_PRIOR_SCORES = np.array([-40.0, -10, -4, -1.5, 0, 1.5, 4, 10, 40])
_NEGLIGIBLE = -30.0  # a log-density this far below its peak
_corrected = sharded(corrected)


class Scale(NamedTuple):
    """How a quantity follows from a place on the line: as `maximum` times its sigmoid, or as itself."""

    maximum: float | None = None

    def value(self, place: Floats) -> Floats:
        return place if self.maximum is None else self.maximum * expit(place)

    def place(self, value: Floats) -> Floats:
        if self.maximum is None:
            return value
        return logit(np.clip(value / self.maximum, 1e-15, 1 - 1e-15))

    def log_slope(self, place: Floats) -> Floats:
        if self.maximum is None:
            return np.zeros_like(place)
        return np.log(self.maximum) + log_expit(place) + log_expit(-place)


class Likelihood(NamedTuple):
    """The likelihood of the prevalence, for each row of counts."""

    sample: Sample
    bias: Floats
    bias_sd: float | None
    """If this is given, the bias is normal with this sd."""
    method: str
    likely: Floats
    """Prevalences across its peak."""

    @staticmethod
    def of(sample: Sample, bias: Floats, bias_sd: float | None, method: str) -> "Likelihood":
        return Likelihood(sample, bias, bias_sd, method, _likely(sample, bias))

    def at(self, row: Integers, prevalence: Floats) -> Floats:
        """The log-likelihood of each of these rows at its prevalence."""
        sample, bias = self.sample.take(row), self.bias[row]
        if self.bias_sd is None:
            return log_marginal(sample, prevalence, bias, self.method)
        shifts = Scale(1.0).place(self.likely[row]) - Scale(1.0).place(prevalence)[:, None]
        return _over_bias(sample, prevalence, bias, self.bias_sd, shifts, self.method)


class Continuous(NamedTuple):
    """The posteriors of a quantity that may take any value on its scale, one for each row."""

    curves: Curves
    scale: Scale

    @property
    def name(self) -> str:
        return "bias" if self.scale.maximum is None else "prevalence"

    def summary(self, level: float) -> dict[str, Floats]:
        on_line, each, scale = self.curves.quantiles(), np.arange(self.curves.first.size), self.scale

        def quantile(chance: Floats) -> Floats:
            value = scale.value(on_line(chance))
            if scale.maximum is None:
                return value
            return np.where(chance <= 0, 0, np.where(chance >= 1 - 1e-15, scale.maximum, value))

        quantiles = quantile(np.outer([0.5, (1 - level) / 2, (1 + level) / 2], np.ones(each.size)))
        return summary_columns(self.curves.mean(scale.value), quantiles, shortest(quantile, level, each))

    def quantile(self, chance: Floats) -> Floats:
        return self.scale.value(self.curves.quantiles()(chance))

    def density(self, rows: Integers, values: Floats) -> Floats:
        place, maximum = self.scale.place(values), self.scale.maximum
        log_density = self.curves.log_density(rows, place) - self.curves.log_total()[rows]
        inside = maximum is None or (values >= 0) & (values <= maximum)
        return np.exp(log_density - self.scale.log_slope(place)) * inside

    def attainable(self, rows: Integers, values: Floats) -> Floats:
        """The value whose density is that at each of these."""
        return values


def of_prevalence(likelihood: Likelihood, prior: Shapes, maximum: float) -> Continuous:
    """The posteriors of prevalence, under a Beta prior that is cut off at `maximum`."""
    scale, likely = Scale(maximum), likelihood.likely

    def log_density(row: Integers, place: Floats) -> Floats:
        prevalence, rest = scale.value(place), 1 - maximum + maximum * expit(-place)
        log_prior = (prior.a - 1) * np.log(prevalence) + (prior.b - 1) * np.log(rest)
        return likelihood.at(row, prevalence) + log_prior + scale.log_slope(place)

    fixed = np.append(LOG_ODDS, scale.place(moments(prior)[0]))
    start = np.hstack([scale.place(likely), np.tile(fixed, (len(likely), 1))])
    return Continuous(tabulate(log_density, start), scale)


def of_bias(stream: Sample, survey: Sample, mean: float, sd: float) -> Continuous:
    """The posterior of the bias at each prevalence, averaged over the survey's posterior of prevalence.

    Routine counts depend only on logit(prevalence) + bias. That sum is passed as a bias on a prevalence of
    1/2, which keeps the digits of a prevalence close to 1.
    """
    zero = np.zeros_like(stream.tests)
    surveyed = of_prevalence(Likelihood.of(survey, zero, None, "exact"), Shapes(1.0, 1.0), 1.0).curves
    tested = Scale(1.0).place(_likely(stream, zero))
    typical = surveyed.quantiles()(expit(2.5 * _SCORES)[:, None] + zero).T

    # The denominator of 5.2 is smooth, so the nodes that serve the survey serve the quotient too.
    kept = surveyed.height > _NEGLIGIBLE
    row, place = surveyed.curve[kept], surveyed.place[kept]
    shifts = tested[row] - place[:, None] - mean
    evidence = _over_bias(stream.take(row), zero[row] + 0.5, place + mean, sd, shifts, "exact")
    weights = through(row, place, surveyed.height[kept] - evidence, floor=-np.inf)
    ends = np.stack([end.reduceat(place, weights.first) for end in (np.minimum, np.maximum)], axis=1)

    def log_density(row: Integers, bias: Floats) -> Floats:
        def joint(pair: Integers, place: Floats) -> Floats:
            even = np.full_like(place, 0.5)
            likelihood = log_marginal(stream.take(row[pair]), even, place + bias[pair], "exact")
            return likelihood + weights.log_density(row[pair], place)

        start = np.hstack([typical[row], tested[row] - bias[:, None], ends[row]])
        return _log_integral(joint, start, ends[row]) - ((bias - mean) / sd) ** 2 / 2

    start = np.hstack([tested - typical[:, ::-1], zero[:, None] + mean + sd * _PRIOR_SCORES])
    return Continuous(tabulate(log_density, start), Scale())


def of_bias_given(stream: Sample, prevalence: Floats, mean: float, sd: float) -> Continuous:
    """The posterior of the bias at a known prevalence (5.2)."""
    place, zero = logit(prevalence), np.zeros_like(prevalence)

    def log_density(row: Integers, bias: Floats) -> Floats:
        likelihood = log_marginal(stream.take(row), zero[row] + 0.5, place[row] + bias, "exact")
        return likelihood - ((bias - mean) / sd) ** 2 / 2

    tested = Scale(1.0).place(_likely(stream, zero))
    start = np.hstack([tested - place[:, None], zero[:, None] + mean + sd * _PRIOR_SCORES])
    return Continuous(tabulate(log_density, start), Scale())


def summary_columns(mean: Floats, quantiles: Floats, shortest: Floats) -> dict[str, Floats]:
    """The mean, the median, the interval with equal tails, and the shortest one."""
    names = "mean", "median", "lower", "upper", "shortest_lower", "shortest_upper"
    return dict(zip(names, (mean, *quantiles, *shortest), strict=True))


def shortest(quantile: Callable[[Floats], Floats], level: float, each: Integers) -> Floats:
    """The shortest interval, by a search on ever finer grids for the probability that lies below it."""
    tail, reach = np.full(each.size, (1 - level) / 2), (1 - level) / 2
    for _ in range(7):
        tails = np.clip(tail + reach * np.linspace(-1, 1, 7)[:, None], 0, 1 - level)
        limits = quantile(np.stack([tails, tails + level]))
        best = np.argmin(limits[1] - limits[0], axis=0)
        tail, reach = tails[best, each], reach / 3
    return limits[:, best, each]


def _likely(sample: Sample, bias: Floats) -> Floats:
    """For each row, prevalences across the peak of the likelihood, to start from."""
    (fpr, of_fpr), (fnr, of_fnr) = moments(sample.fpr), moments(sample.fnr)
    centre, variance = moments(Shapes(sample.positives + 0.5, sample.tests - sample.positives + 0.5))
    sd = np.sqrt(variance + (1 - centre) ** 2 * of_fpr + centre**2 * of_fnr)
    observed = sample.positives / np.maximum(sample.tests, 1)
    positive = np.clip(observed[:, None] + sd[:, None] * _SCORES, 0, 1)
    sampled = None if sample.population is None else sample.tests / sample.population
    assumed = Assumptions(*(x if x is None else x.repeat(_SCORES.size) for x in (bias, fpr, fnr, sampled)))
    return map_rows(_corrected, positive.ravel(), 1 - positive.ravel(), assumed)[0].reshape(positive.shape)


def _over_bias(
    sample: Sample, prevalence: Floats, mean: Floats, sd: float, shifts: Floats, method: str
) -> Floats:
    """The log-likelihood averaged over a normal bias. It peaks near `shifts` from the mean."""

    def joint(row: Integers, shift: Floats) -> Floats:
        likelihood = log_marginal(sample.take(row), prevalence[row], mean[row] + shift, method)
        return likelihood - (shift / sd) ** 2 / 2

    start = np.hstack([shifts, np.tile(sd * _PRIOR_SCORES, (mean.size, 1))])
    reach = min(sd * 40 + 30, 200)
    return _log_integral(joint, start, np.array([[-reach, reach]]))


def _log_integral(log_density: LogDensity, start: Floats, ends: Floats) -> Floats:
    return tabulate(log_density, np.clip(start, ends[:, :1], ends[:, 1:])).log_total()
