"""The maximum of the likelihood, and limits from its profile.

The search is over angles whose squared sines are the parameters. An estimate of 0 or 1 is then a peak like
any other, where on the scale of log odds it would lie at infinity.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import brentq

from jaxtest.arrays import Floats, Mask, Values
from jaxtest.errors import note
from jaxtest.fitting.newton import derivatives, descend
from jaxtest.runtime.compiling import Compiled
from jaxtest.runtime.precision import in_float64
from jaxtest.samples.latent.model import Cells, Priors, log_likelihood, near_peaks

_CLIMBS = 4
_MANY = 50
_SLIGHT = 1e-3  # people added to each tally, so that no start is at an edge
_INSIDE = 1e-5  # the angle by which a start, and the end of a profile, keep off an edge
_LONGEST_STEP = 0.15  # a longer one along a profile might land on the peak with the classes swapped


class Summit(NamedTuple):
    angles: Values
    misfit: Values
    curvature: Values


class Maximum(NamedTuple):
    params: Floats
    summit: Summit


@Compiled
def _climb(cells: Cells, start: Array, free: Array) -> Summit:
    """Maximise over the free angles. A held one gets a dummy normal term, so one program serves all."""

    def misfit(angles: Array) -> Array:
        params = jnp.sin(jnp.where(free, angles, start)) ** 2
        return jnp.where(free, 0, angles - start) @ (angles - start) / 2 - log_likelihood(cells, params)

    angles = descend(misfit, start)
    value, _, curvature = derivatives(misfit, angles)
    return Summit(angles, value, curvature)


@in_float64
def _climb_from(cells: Cells, start: Floats, free: Mask) -> Summit:
    start = np.where(free, np.clip(start, _INSIDE, np.pi / 2 - _INSIDE), start)
    angles, misfit, curvature = map(np.asarray, _climb(cells, start, free))
    return Summit(np.arctan2(np.abs(np.sin(angles)), np.abs(np.cos(angles))), float(misfit), curvature)


def _padded(cells: Cells) -> Cells:
    """With empty copies of the last cell and pattern, so that similar studies share a compiled shape."""

    def pad(values: Values, mode: Any) -> Values:
        extra = (1 << (len(values) - 1).bit_length()) - len(values)
        return np.pad(values, [(0, extra)] + [(0, 0)] * (values.ndim - 1), mode)

    return Cells._make([*(pad(values, "edge") for values in cells[:-1]), pad(cells.people, "constant")])


def _angles(params: Floats) -> Floats:
    return np.arcsin(np.sqrt(params))


def maximise(cells: Cells, priors: Priors) -> Maximum:
    """The highest peak found. An estimate within a thousandth of a person of 0 or 1 is put there."""
    cells, slight = _padded(cells), np.full_like(priors.a, _SLIGHT)
    starts = near_peaks(cells, priors._replace(a=slight, b=slight))
    distinct = np.unique(-log_likelihood(cells, starts).round(2), return_index=True)[1]
    summits = [_climb_from(cells, _angles(start), priors.free) for start in starts[distinct[:_CLIMBS]]]
    best = min(summits, key=lambda summit: summit.misfit)
    if priors.free.all() and not cells.is_upright(params := np.sin(best.angles) ** 2):
        best = _climb_from(cells, _angles(cells.mirrored(params)), priors.free)
    params = np.sin(best.angles) ** 2
    at_edge = np.minimum(params, 1 - params) < min(1e-6, 1e-3 / cells.people.sum())
    return Maximum(priors.with_known(np.where(at_edge, params.round(), params)), best)


def summarise(cells: Cells, maximum: Maximum, free: Mask, z: float) -> dict[str, Floats]:
    """The standard errors are from the curvature, so there is none at 0 or 1."""
    params, summit = maximum
    spread = np.sqrt(np.abs(np.diag(np.linalg.pinv(summit.curvature, hermitian=True))))
    if free.sum() > _MANY:
        note(f"The limits of {free.sum()} parameters may take minutes. A posterior is quicker.")
    cells, limits = _padded(cells), np.array([params, params])
    for at in np.flatnonzero(free).tolist():
        profile = _profile(cells, summit, free, at)
        for side, end in enumerate((0.0, np.pi / 2)):
            limits[side, at] = np.sin(_limit(profile, summit.angles[at], end, z * spread[at], z)) ** 2
    se = np.where((params > 0) & (params < 1), np.sin(2 * summit.angles) * spread, np.nan)
    return {"estimate": params, "se": np.where(free, se, 0.0), "lower": limits[0], "upper": limits[1]}


def _profile(cells: Cells, summit: Summit, free: Mask, at: int) -> Callable[[float], float]:
    """The root of the deviance with one angle held. Each climb starts from the last one nearer the peak."""
    is_held, peak, path = np.arange(free.size) == at, summit.angles[at], [summit.angles]

    @functools.cache
    def root_deviance(angle: float) -> float:
        before = (angles for angles in path if (angles[at] - peak) * (angle - angles[at]) >= 0)
        nearest = min(before, key=lambda angles: abs(angles[at] - angle))
        held = np.clip(angle, _INSIDE, np.pi / 2 - _INSIDE)
        found = _climb_from(cells, np.where(is_held, held, nearest), free & ~is_held)
        path.append(found.angles)
        return np.sqrt(2 * max(found.misfit - summit.misfit, 0))

    return lambda angle: 0.0 if angle == peak else root_deviance(angle)


def _limit(profile: Callable[[float], float], peak: float, end: float, step: float, z: float) -> float:
    """Where the profile first reaches `z` on the way to `end`."""
    inner, step = peak, max(1.2 * step, _INSIDE)
    while inner != end:
        step = min(step, _LONGEST_STEP)
        outer = end if abs(end - inner) <= step else inner + np.copysign(step, end - inner)
        if profile(outer) > z:
            return brentq(lambda angle: profile(angle) - z, inner, outer, xtol=1e-3 * step)
        inner, step = outer, 2 * step
    return end
