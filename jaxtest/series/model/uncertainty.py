"""Uncertain assumptions. Each is one number for all series and dates.

In a smooth fit the counts cap an error rate, as `fitting/error_rates.py` describes. The correction then uses
each possible value exactly. Anything else that depends on it, such as a learned bias, is fitted again at each
end of its 95% interval, and interpolated linearly between there and the fit at its mean.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.special import logit

from jaxtest.arrays import Floats
from jaxtest.assumptions.laws import Beta, Tabulated, limits_of
from jaxtest.assumptions.levels import Z_95
from jaxtest.fitting import error_rates
from jaxtest.fitting.estimate import Estimate
from jaxtest.fitting.marginals import SCORES, Effect
from jaxtest.fitting.solver import Status
from jaxtest.runtime.batching import map_rows, picked
from jaxtest.runtime.compiling import Compiled, sharded
from jaxtest.series.model.problem import Fitted, LearnedBias, Problem, Uncertain
from jaxtest.tables.flags import Flag, mark

_UNCHANGED = 1e-4  # the distance in total variation within which the stated distribution is kept
_LEAST_DATES = 1_024  # in a compiled shape

_fitted_shares, _updated = sharded(error_rates.fitted_shares), Compiled(error_rates.updated)


def fit_with_uncertainty(fit: Callable[[Problem], Fitted], problem: Problem) -> Fitted:
    fitted = fit(problem)
    if not problem.uncertain:
        return fitted

    if (capped := _with_capped_rates(problem, fitted)) is not problem:
        problem, fitted = capped, _corrected_for(capped, fitted) if fitted.steady else fit(capped)

    at_means, effects = _dependent(fitted), []
    for uncertain in problem.uncertain:
        slopes = []
        for value in limits_of(uncertain.law, Z_95):
            changed = problem.with_value(uncertain, value)
            other = _corrected_for(changed, fitted) if fitted.steady else fit(changed)
            slope = functools.partial(_slope, value - uncertain.law.mean)
            slopes.append(jax.tree.map(slope, _dependent(other), at_means))
            fitted = _judged_with(other, fitted)
        effects.append([Effect(*sides) for sides in zip(*slopes, strict=True)])
    mark(
        fitted.flags,
        (fitted.status > Status.CONVERGED)[problem.series] & problem.smooth,
        Flag.WITHHELD | Flag.NOT_CONVERGED,
    )

    def affected(bias: LearnedBias | None, effects: tuple[Effect, ...]) -> LearnedBias | None:
        return bias and bias._replace(law=bias.law._replace(effects=effects))

    on_prevalence, on_groups, on_assays = zip(*effects, strict=True)
    posterior = fitted.posterior._replace(
        prevalence=fitted.posterior.prevalence._replace(effects=on_prevalence),
        laws=tuple(uncertain.law for uncertain in problem.uncertain),
    )
    return fitted._replace(
        posterior=posterior,
        of_groups=affected(fitted.of_groups, on_groups),
        of_assays=affected(fitted.of_assays, on_assays),
    )


def _with_capped_rates(problem: Problem, fitted: Fitted) -> Problem:
    """The path of several assays or of pools is not the positivity of one test, so it caps nothing."""
    readings = fitted.posterior.readings
    if readings is None or problem.assay is not None or problem.pools is not None:
        return problem
    shares = functools.cache(lambda: map_rows(_fitted_shares, *readings))
    for at, uncertain in enumerate(problem.uncertain):
        if uncertain.name != "bias" and np.all(uncertain.rows) and (law := _capped(uncertain, shares())):
            all_uncertain = (
                *problem.uncertain[:at],
                uncertain._replace(law=law),
                *problem.uncertain[at + 1 :],
            )
            problem = problem.with_value(uncertain, law.mean)._replace(uncertain=all_uncertain)
    return problem


def _capped(uncertain: Uncertain, shares: error_rates.Shares) -> Tabulated | None:
    """None if the counts leave the stated distribution as it is."""
    stated, shares = uncertain.law, shares if uncertain.name == "fpr" else shares.mirrored()
    assert isinstance(stated, Beta)
    highest = limits_of(stated, SCORES[-1])[1]
    if not (low := np.flatnonzero((shares.tests > 0) & (shares.log_odds < logit(highest)))).size:
        return None
    padding = 0, max(1 << (low.size - 1).bit_length(), _LEAST_DATES) - low.size
    shares = jax.tree.map(lambda values: np.pad(values, padding), picked(shares, low))
    with jax.enable_x64(True):
        mean, quantiles, distance = jax.device_get(
            _updated(float(stated.a), float(stated.b), float(highest), SCORES, shares)
        )
    return Tabulated(float(mean), SCORES, quantiles) if distance > _UNCHANGED else None


def _corrected_for(problem: Problem, fitted: Fitted) -> Fitted:
    prevalence = fitted.posterior.prevalence._replace(assumed=problem.assumed)
    return fitted._replace(posterior=fitted.posterior._replace(prevalence=prevalence))


def _dependent(fitted: Fitted) -> tuple[Any, ...]:
    """The values that an assumption can move: those behind the prevalence, and each learned bias."""
    law = fitted.posterior.prevalence
    biases = (bias and bias.law.mean for bias in (fitted.of_groups, fitted.of_assays))
    return (map_rows(_centre, law.positivity), law.assumed), *biases


@sharded
def _centre(positivity: Any) -> jax.Array:
    return positivity.centre()


def _slope(change: float, values: Floats, before: Floats) -> Floats:
    """Most slopes are 0 or 1 throughout, and then take no memory."""
    with np.errstate(invalid="ignore"):
        slopes = np.nan_to_num((values - before) / change, posinf=0, neginf=0)
    return np.broadcast_to(slopes[0], slopes.shape) if np.ptp(slopes) == 0 else slopes


def _judged_with(other: Fitted, fitted: Fitted) -> Fitted:
    """A series must converge in every fit, and a row contradicts a rate only if it does so in all."""
    if fitted.of_rows is None or other.of_rows is None:
        return fitted._replace(status=np.where(other.status > 0, other.status, fitted.status))
    (prevalence, below, above), (_, also_below, also_above) = fitted.of_rows, other.of_rows
    below, above = (
        below._replace(upper=below.upper & also_below.upper),
        above._replace(lower=above.lower & also_above.lower),
    )
    return fitted._replace(of_rows=Estimate(prevalence, below, above))
