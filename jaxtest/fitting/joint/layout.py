"""From the terms of a model to the columns of its design and the tiers of its coefficients.

The columns are, in order: a few cosines for each assay whose bias is learned, the constant, the other
cosines, and the covariates. A model that would not fit in memory has fewer cosines, down to a least number.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Floats, Integers, Values, namespace
from jaxtest.fitting.joint.basis import Clock, Drift, spatial_patterns
from jaxtest.fitting.joint.block import Curves, Tiers
from jaxtest.fitting.joint.terms import Neighbours, Shared
from jaxtest.fitting.joint.variances import Hyperprior, LogNormal

# Sizes are in log odds. These priors are vague, since a panel usually says much more than they do.
_SHARED = Drift(size=LogNormal(0.3, 1.5), timescale=LogNormal(90.0, 1.5), roughnesses=(0.0, 0.1, 0.85))
_OF_ASSAYS = Drift(size=LogNormal(0.2, 1.0), timescale=LogNormal(90.0, 1.0), roughnesses=(0.0,))
_LEVELS, _VAGUE = LogNormal(0.5, 1.5), LogNormal(3.0, 0.0)  # of levels that differ, and of a lone value
_PATTERNS, _BROAD = 45, 6  # over a map. The broadest have their own size and timescale, and more cosines

_FEWEST_COSINES, _MOST_COSINES, _LOT = 8, 512, 8  # whole lots of cosines keep the compiled shapes few
_FINE, _COARSE = 4, 14  # days for each cosine, in a small panel and in a large one
_QUICK_COVARIANCES = 2e6  # numbers in all series' covariances, up to which a panel is small
_PER_ASSAY = 3  # an assay's bias is slower than an epidemic, and has one cosine in so many
_USUAL_COMMON, _MOST_COMMON = 1_536, 6_000  # coefficients in the dense tier
# Numbers in the largest arrays: of all series' covariances, of one design, and of the tiers' coupling.
_MOST_COVARIANCES, _MOST_DESIGN, _MOST_COUPLING = 1.3e7, 1.5e6, 6e7
_PER_ROW = 10  # or so many covariances for each row of counts, if that is more


class TooLarge(ValueError):
    """A model that is refused for its size, with the term that makes it so."""

    def __init__(self, term: Shared | Neighbours, curves: int) -> None:
        self.term = term
        self.reason = (
            f"Its {curves:,} curves would have to be solved together, beside another term that has as many "
            "or more. Leave it out, or give it fewer values."
        )
        super().__init__(f"The model is too large, because of a term {type(term).__name__}. {self.reason}")


class Columns(NamedTuple):
    """What the design is made from, with a value per date of each series."""

    date: Values
    """The row of the table of cosines."""
    member: Values
    """1, or 0 in a series that takes no part in the shared terms."""
    covariates: tuple[Values, ...]
    """Centred, with a standard deviation of 1."""
    assays: tuple[Values, ...]
    """For each assay whose bias is learned: 1 in its reports, and 0 in the others."""


def standardised(values: Values, weight: Values) -> tuple[Values, Values]:
    """A covariate as `Columns` has it, and its standard deviation over the dates that have weight."""
    xp, share = namespace(values, weight), weight / weight.sum()
    centred = values - (share * values).sum()
    variance = (share * centred**2).sum()
    scale = xp.sqrt(xp.where(variance > 1e-20 * (share * values**2).sum(), variance, 1))
    return centred / scale, scale


class Cosines(NamedTuple):
    """Tables shaped (date, cosine)."""

    of_curves: Values
    of_assays: Values

    def design(self, columns: Columns) -> Array:
        """The columns are on a new last axis."""
        parts = [own[..., None] * self.of_assays[columns.date] for own in columns.assays]
        parts += [columns.member[..., None] * self.of_curves[columns.date]]
        return jnp.concatenate(parts + [(columns.member * x)[..., None] for x in columns.covariates], -1)

    def of_infection(self, columns: Columns) -> Array:
        """The design without the assays' biases, which move the counts but not the prevalence."""
        return self.design(columns._replace(assays=tuple(0 * own for own in columns.assays)))


class Layout(NamedTuple):
    cosines: Cosines
    tiers: Tiers


class _Set(NamedTuple):
    """The curves of one term. Its loadings are a label for each series, or a row of weights."""

    term: Shared | Neighbours
    loadings: np.ndarray
    curves: int


def lay_out(
    terms: Sequence[Shared | Neighbours],
    clock: Clock,
    series: int,
    rows: int,
    covariates: int = 0,
    assays: int = 0,
) -> Layout:
    """The set of labelled curves that has the most is the local tier, and the others are common."""
    affordable = max(math.sqrt(max(_MOST_COVARIANCES, _PER_ROW * rows) / series), 4 * _LOT)
    room = min(affordable, _MOST_DESIGN / len(clock.times), _MOST_COSINES)
    wanted = np.clip(math.sqrt(_QUICK_COVARIANCES / series), clock.resolving(_COARSE), clock.resolving(_FINE))
    count = _LOT * max(min(math.ceil(wanted / _LOT), int(room / _LOT)), 1)
    slow, sets = max(count // _PER_ASSAY, _FEWEST_COSINES), _sets_of(terms, series)
    alike = np.column_stack([np.ones(series), *(each.loadings for each in sets)])
    _, first, cell = np.unique(alike, return_index=True, return_inverse=True, axis=0)
    sets = [each._replace(loadings=each.loadings[first]) for each in sets]
    count, constant, everyone = count if sets else 1, assays * slow, np.ones((len(first), 1))

    def curves(of: _Set, loadings: np.ndarray, width: int) -> Curves:
        # The level of a curve that all series share is the intercept.
        levels = () if np.all(of.loadings == of.loadings[0]) else (Hyperprior.flat(1, _LEVELS),)
        priors = *levels, clock.drift(width - 1, _SHARED)
        return Curves(loadings, priors, constant + 1 - len(levels), of.curves)

    def own(level: LogNormal) -> tuple[Hyperprior, ...]:
        flat = Hyperprior.flat(1, level)
        return *(flat, clock.drift(slow - 1, _OF_ASSAYS)) * assays, flat

    common = [Curves(everyone, own(_VAGUE), 0, 1)]
    if covariates:
        common.append(Curves(everyone, (Hyperprior.flat(covariates, _VAGUE),), constant + count, 1))
    none = _Set(Shared(), np.zeros(len(first), np.int64), 1)
    largest = max((x for x in sets if x.loadings.ndim == 1), key=lambda x: x.curves, default=none)
    others = sorted((each for each in sets if each is not largest), key=lambda each: each.curves)
    dense = constant + 1 + covariates
    for left, each in zip(range(len(others), 0, -1), others, strict=True):
        width = int(np.clip((_USUAL_COMMON - dense) // (left * each.curves), _FEWEST_COSINES, count))
        dense += each.curves * width
        if dense > _MOST_COMMON or largest.curves * _FEWEST_COSINES * dense > _MOST_COUPLING:
            raise TooLarge(each.term, each.curves)
        loadings = each.loadings if each.loadings.ndim > 1 else np.eye(each.curves)[each.loadings]
        common.append(curves(each, loadings, width))
    width = int(np.clip(_MOST_COUPLING / (largest.curves * dense), _FEWEST_COSINES, count))
    local = curves(largest, largest.loadings, 1 if largest is none else width)
    return Layout(
        Cosines(clock.cosines(count), clock.cosines(slow)), Tiers(own(_LEVELS), local, tuple(common), cell)
    )


def _sets_of(terms: Sequence[Shared | Neighbours], series: int) -> list[_Set]:
    """Without those that add nothing: a repeat, a map without pairs, or a curve for each series alone."""
    sets: dict[bytes, _Set] = {}
    for term in terms:
        if isinstance(term, Shared):
            labels = _in_order(labels_of(term.labels, np.zeros(series, np.int64)))
            found = [_Set(term, labels, int(labels.max() + 1) % series)]
        else:
            found = [_Set(term, own, own.shape[1]) for own in np.split(_patterns(term, series), [_BROAD], 1)]
        sets |= {each.loadings.tobytes(): each for each in found if each.curves}
    return list(sets.values())


def _patterns(term: Neighbours, series: int) -> Floats:
    pairs, labels = np.array(term.pairs, np.int64).reshape(-1, 2), labels_of(term.labels, np.arange(series))
    places = max(labels.max(), pairs.max(initial=0) if term.labels else 0) + 1
    if min(pairs.min(initial=0), labels.min()) < 0 or pairs.max(initial=0) >= places:
        raise ValueError(f"The places of Neighbours must be numbers from 0 to {places - 1}.")
    return spatial_patterns(pairs, places, _PATTERNS)[labels]


def labels_of(given: tuple[int, ...] | None, default: Integers) -> Integers:
    if given is not None and len(given) != len(default):
        raise ValueError(f"A term has {len(given):,} labels, but there are {len(default):,} series.")
    return default if given is None else np.array(given)


def _in_order(labels: Integers) -> Integers:
    """The same partition, numbered from 0 in order of first appearance."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]
