"""The Gaussian block of shared coefficients, solved by block elimination.

Each series has a design matrix, and its counts give a Gaussian likelihood for the coefficients c[s] of that
matrix's columns. Those coefficients are sums over three tiers, each with independent normal priors:

    c[s] = private[s] + local[label of s] + sum over k of loading[s, k] * common[k]

The precision is then an arrow of arrows. The private coefficients are eliminated series by series, and the
local ones label by label. Only the common tier needs a dense Cholesky factor, so the cost is linear in the
number of series and of labels.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxtest.arrays import Values
from jaxtest.fitting.joint.variances import Hyperprior, first_variances, updated_variances
from jaxtest.runtime.loops import by_matrix


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Curves:
    """Curves that have one prior. Each has a coefficient for each of some adjacent columns of the design."""

    loadings: Values
    """Shaped (cell, curve). In the local tier it is instead the number of each cell's curve."""
    priors: tuple[Hyperprior, ...]
    """For the columns in turn."""
    first: int = field(metadata={"static": True})
    count: int = field(metadata={"static": True})

    @property
    def width(self) -> int:
        return sum(prior.width for prior in self.priors)

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + self.width)


class Tiers(NamedTuple):
    private: tuple[Hyperprior, ...]
    """For the first columns of the design."""
    local: Curves
    common: tuple[Curves, ...]
    cell: Values
    """Of each series. The series of a cell have the same label and loadings, and are summed at once."""

    @property
    def width(self) -> int:
        """The columns of the design."""
        return max(curves.columns.stop for curves in (self.local, *self.common))

    def first_variances(self) -> tuple[Array, ...]:
        """The prior variances to start from: of the private tier, the local one, and each common set."""
        return tuple(map(first_variances, (self.private, *(x.priors for x in (self.local, *self.common)))))

    def split(self, common: Values) -> list[Values]:
        """From a last axis of all common coefficients, to the two axes (curve, column) for each set."""
        ends = np.cumsum([0, *(each.count * each.width for each in self.common)])
        return [
            common[..., start:end].reshape(*common.shape[:-1], each.count, each.width)
            for each, start, end in zip(self.common, ends, ends[1:], strict=False)
        ]


class Likelihood(NamedTuple):
    """The log-likelihood `gradient @ c - c @ precision @ c / 2`, in information form."""

    gradient: Values
    precision: Values

    def at(self, point: Array) -> Array:
        return jnp.sum(point * (self.gradient - times(self.precision, point) / 2), -1)


class Conditional(NamedTuple):
    """A tier given the coefficients x above it: `mean - gain @ x + root @ standard normal noise`."""

    mean: Values
    gain: Values
    root: Values


class Factors(NamedTuple):
    """The posterior of the block, as each tier's distribution given those above it."""

    private: Conditional
    """For each series, given the sum of its other coefficients."""
    local: Conditional
    """For each label, given the common coefficients."""
    common: Conditional

    def coefficients(self, tiers: Tiers, private: Array, local: Array, common: Array) -> Array:
        """Shaped (series, column), at this noise for each tier. At no noise they are the posterior mean."""
        common = self.common.mean + self.common.root @ common
        local = self.local.mean - self.local.gain @ common + times(self.local.root, local)
        shared = jnp.zeros((len(tiers.local.loadings), tiers.width))
        shared = shared.at[:, tiers.local.columns].add(local[tiers.local.loadings])
        for curves, values in zip(tiers.common, tiers.split(common), strict=True):
            shared = shared.at[:, curves.columns].add(curves.loadings @ values)
        shared = shared[tiers.cell]
        own = self.private.mean - times(self.private.gain, shared) + times(self.private.root, private)
        return shared.at[:, : own.shape[1]].add(own)

    def error(self, tiers: Tiers, noise: Sequence[Array]) -> Array:
        """A draw of the coefficients less their mean, from noise in the shapes of the tiers' means."""
        return Factors(*(tier._replace(mean=0 * tier.mean) for tier in self)).coefficients(tiers, *noise)


class Coefficients(NamedTuple):
    """The posterior of the block."""

    mean: Values
    """Shaped (series, column)."""
    covariance: Values
    """Within each series. That between series follows from the factors."""
    factors: Factors


def solve_block(
    tiers: Tiers, data: Likelihood, variances: tuple[Array, ...], updates: int
) -> tuple[Coefficients, Array, tuple[Array, ...]]:
    """The posterior, the log of the likelihood's mean under the prior, and the next prior variances.

    `data` has the series on its first axis. The local and common variances are first updated so many times.
    """
    own = slice(0, len(variances[0]))
    private, of_private = _eliminate(
        variances[0], Likelihood(data.gradient[:, own], data.precision[:, own, own]), data.precision[:, own]
    )
    rest = Likelihood(
        data.gradient - times(private.gain.mT, data.gradient[:, own]),
        data.precision - _thin_product(data.precision[:, own].mT, private.gain),
    )
    cells = len(tiers.local.loadings)
    assembled = _assemble(tiers, Likelihood(*(jax.ops.segment_sum(x, tiers.cell, cells) for x in rest)))

    def update(last: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        return _solve_shared(tiers, *assembled, last)[-1], None

    shared = jax.lax.scan(jax.checkpoint(update), variances[1:], length=updates)[0]
    local, common, of_shared, shared = _solve_shared(tiers, *assembled, shared)
    factors = Factors(private, local, common)
    mean = factors.coefficients(tiers, *(0 * tier.mean for tier in factors))

    # With x the sum of the tiers above, c = x + private, where the private part moves with x by its gain.
    above = _shared_covariance(tiers, factors)[tiers.cell]
    crossed = -_thin_product(private.gain, above)
    variance = private.root @ private.root.mT - crossed @ private.gain.mT
    whole, placed = slice(0, tiers.width), functools.partial(_placed, width=tiers.width)
    covariance = (
        above + placed(crossed, own, whole) + placed(crossed.mT, whole, own) + placed(variance, own, own)
    )
    own_mean = variances[0] * (data.gradient[:, own] - times(data.precision[:, own], mean))
    updated = updated_variances(tiers.private, variances[0], own_mean, jnp.diagonal(variance, 0, 1, 2))
    return Coefficients(mean, covariance, factors), of_private + of_shared, (updated, *shared)


def times(matrices: Array, vectors: Array) -> Array:
    """A batch of products of a matrix and a vector."""
    return jnp.sum(matrices * vectors[..., None, :], -1)


def _thin_product(left: Array, right: Array) -> Array:
    """A batch of products of small matrices, as plain arithmetic that the compiler can fuse."""
    return jnp.sum(left[..., None] * right[:, None], 2)


def _placed(part: Array, rows: slice, columns: slice, width: int) -> Array:
    """A batch of blocks, each in a square matrix that is otherwise 0."""
    return jnp.pad(part, [(0, 0), (rows.start, width - rows.stop), (columns.start, width - columns.stop)])


def quadratic(rows: Array, covariance: Array) -> Array:
    """The variance of each row times a vector that has this covariance."""
    return jnp.sum(rows @ covariance * rows, -1)


def _eliminate(variance: Array, data: Likelihood, coupling: Array) -> tuple[Conditional, Array]:
    """Integrate out a batch of coefficients. `coupling` is their joint precision with those that are left."""
    root = by_matrix(_root_of_inverse, data.precision + jnp.diag(1 / variance))
    whitened = times(root.mT, data.gradient)
    log_evidence = jnp.sum(whitened**2 / 2 + jnp.log(jnp.diagonal(root, 0, -2, -1) / jnp.sqrt(variance)))
    return Conditional(times(root, whitened), root @ root.mT @ coupling, root), log_evidence


def _root_of_inverse(precision: Array) -> Array:
    """The upper triangular R for which R R' is the covariance."""
    if len(precision) < 2:
        return jax.lax.rsqrt(precision)
    factor = jnp.linalg.cholesky(precision, symmetrize_input=False)
    return solve_triangular(factor, jnp.eye(len(factor)), lower=True).T


def _assemble(tiers: Tiers, data: Likelihood) -> tuple[Likelihood, Array, Likelihood]:
    """Sums over the cells: the likelihoods of the local and the common tier, and their coupling."""
    local, (gradient, precision) = tiers.local, data

    def by_label(values: Array) -> Array:
        return jax.ops.segment_sum(values, local.loadings, local.count)

    def with_local(curves: Curves) -> Array:
        part = precision[:, local.columns, curves.columns]
        sums = jax.lax.map(lambda loading: by_label(loading[:, None, None] * part), curves.loadings.T)
        return jnp.moveaxis(sums, 0, 2).reshape(local.count, local.width, curves.count * curves.width)

    def between(one: Curves, other: Curves) -> Array:
        pairs = one.loadings[:, :, None] * other.loadings[:, None]
        sums = jnp.einsum("skl,sij->kilj", pairs, precision[:, one.columns, other.columns])
        return sums.reshape(one.count * one.width, -1)

    return (
        Likelihood(
            by_label(gradient[:, local.columns]), by_label(precision[:, local.columns, local.columns])
        ),
        jnp.concatenate([with_local(curves) for curves in tiers.common], -1),
        Likelihood(
            jnp.concatenate([(each.loadings.T @ gradient[:, each.columns]).ravel() for each in tiers.common]),
            jnp.block([[between(one, other) for other in tiers.common] for one in tiers.common]),
        ),
    )


def _solve_shared(
    tiers: Tiers, of_labels: Likelihood, coupling: Array, of_all: Likelihood, variances: tuple[Array, ...]
) -> tuple[Conditional, Conditional, Array, tuple[Array, ...]]:
    """The local and the common tier, their log evidence, and their updated prior variances."""
    local, of_local = _eliminate(variances[0], of_labels, coupling)
    schur = Likelihood(
        of_all.gradient - jnp.tensordot(local.mean, coupling, 2),
        of_all.precision - jnp.tensordot(coupling, local.gain, ((0, 1), (0, 1))),
    )
    prior = [jnp.tile(each, curves.count) for curves, each in zip(tiers.common, variances[1:], strict=True)]
    common, of_common = _eliminate(jnp.concatenate(prior), schur, schur.precision[:, :0])

    means = local.mean - local.gain @ common.mean, *tiers.split(common.mean)
    spreads = (
        jnp.sum(local.root**2, -1) + jnp.sum((local.gain @ common.root) ** 2, -1),
        *tiers.split(jnp.sum(common.root**2, -1)),
    )
    priors = (curves.priors for curves in (tiers.local, *tiers.common))
    return (
        local,
        common,
        of_local + of_common,
        tuple(map(updated_variances, priors, variances, means, spreads)),
    )


def _shared_covariance(tiers: Tiers, factors: Factors) -> Array:
    """That of the sum of each cell's local and common coefficients, shaped (cell, column, column)."""
    (_, gain, root), labels, columns = factors.local, tiers.local.loadings, tiers.local.columns
    common = factors.common.root @ factors.common.root.T
    crossed = -gain @ common
    placed = functools.partial(_placed, width=tiers.width)

    def with_local(curves: Curves, values: Array) -> Array:
        def add(total: Array, curve: tuple[Array, Array]) -> tuple[Array, None]:
            return total + curve[0][:, None, None] * curve[1][labels], None

        nothing = jnp.zeros((len(labels), tiers.local.width, curves.width))
        return jax.lax.scan(add, nothing, (curves.loadings.T, jnp.moveaxis(values, 2, 0)))[0]

    total = placed((root @ root.mT - crossed @ gain.mT)[labels], columns, columns)
    for one, with_labels, rows in zip(tiers.common, tiers.split(crossed), tiers.split(common), strict=True):
        part = placed(with_local(one, with_labels), columns, one.columns)
        total += part + part.mT
        for other, values in zip(tiers.common, tiers.split(jnp.moveaxis(rows, 0, -1)), strict=True):
            pairs = one.loadings[:, :, None] * other.loadings[:, None]
            total += placed(jnp.einsum("skl,kilj->sij", pairs, values), one.columns, other.columns)
    return total
