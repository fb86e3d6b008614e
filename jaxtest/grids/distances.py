"""How far a Gaussian is from an exact distribution, and what that does to an analysis that trusts it."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from scipy import special

from jaxtest.arrays import Floats, Integers, Values
from jaxtest.fitting.profile import gaussian_half_deviance, moment_estimate
from jaxtest.kernels.arguments import Testing
from jaxtest.kernels.gaussian import gaussian_moments, log_gaussian
from jaxtest.kernels.likelihood import log_chance
from jaxtest.runtime.batching import map_rows, picked
from jaxtest.sorted_rows import starts_from

_REACH_SDS, _REACH_COUNTS = 9, 25  # a window reaches their sum on each side of the mean


class Distances(NamedTuple):
    total_variation: Values
    kl_divergence: Values
    tail_error: Values
    mean_estimate: Values
    coverage: Values


class Window(NamedTuple):
    """For several settings, the counts that hold all but 1e-15 of an exact law, end to end."""

    setting: Integers
    counts: Floats
    log_chances: Floats


def widest_window(tests: Floats) -> Floats:
    """About the most counts that a window holds: no variance is above a quarter of the tests."""
    return _REACH_SDS * np.sqrt(tests) + 2 * _REACH_COUNTS


def window(law: Testing) -> Window:
    mean, variance = map_rows(_moments, law)
    reach = _REACH_SDS * np.sqrt(variance) + _REACH_COUNTS
    first, last = np.maximum(np.floor(mean - reach), 0), np.minimum(np.ceil(mean + reach), law.tests)
    lengths = (last - first + 1).astype(int)
    setting = np.repeat(np.arange(len(lengths)), lengths)
    counts = np.arange(len(setting)) + (first - starts_from(lengths))[setting]
    return Window(setting, counts, map_rows(log_chance, counts, picked(law, setting)))


def distances(exact: Window, law: Testing, z: float) -> Distances:
    """From `exact` to the Gaussian for `law`, whose density is scaled to sum to 1 over the whole numbers."""
    setting, counts, log_chances = exact
    chances = np.exp(log_chances)
    mean, variance = map_rows(_moments, law)
    log_density, estimate, excess = map_rows(_analyse, counts, picked(law, setting))

    # Above a variance of 2 the sum is 1 to rounding, and below it 16 terms on each side are all of it.
    near = np.round(mean)[:, None] + np.arange(-16, 17)
    lattice = map_rows(_log_gaussian, near, mean[:, None], variance[:, None])
    log_density = log_density - np.where(variance > 2, 0, special.logsumexp(lattice, axis=1))[setting]

    def total(values: Floats) -> Floats:
        return np.bincount(setting, values).astype(float)

    seen = chances > 0
    surprise = np.subtract(log_chances, log_density, where=seen, out=np.zeros_like(chances))
    score = (counts - mean[setting]) / np.sqrt(variance + 1e-9)[setting]
    tails = np.array([total(chances * (side * score > z)) for side in (-1, 1)])
    return Distances(
        total_variation=total(np.maximum(chances - np.exp(log_density), 0)),
        kl_divergence=np.maximum(total(chances * surprise), 0),
        tail_error=np.abs(tails - special.ndtr(-z)).max(axis=0),
        mean_estimate=total(chances * estimate),
        coverage=total(chances * (excess <= z**2 / 2)),
    )


_log_gaussian = jax.jit(log_gaussian)


@jax.jit
def _moments(law: Testing) -> tuple[Array, Array]:
    tests, prevalence, assumed, _ = law.checked()
    return gaussian_moments(tests, prevalence, assumed)


@jax.jit
def _analyse(counts: Array, law: Testing) -> tuple[Array, Array, Array]:
    """The Gaussian's log-density, its estimate, and how much worse than that it finds the truth."""
    law = law.checked()
    estimate = moment_estimate(counts, law)
    excess = gaussian_half_deviance(counts, law) - gaussian_half_deviance(
        counts, law._replace(prevalence=estimate)
    )
    return log_gaussian(counts, *_moments(law)), estimate, excess
