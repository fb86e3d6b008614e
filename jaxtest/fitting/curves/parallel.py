"""The Kalman filter and smoother as associative scans (Särkkä and García-Fernández, 2021).

The conditional distribution across a stretch of dates has the same form as that across one date. So stretches
can be joined in pairs, then pairs of pairs, and a pass over n dates takes about 2 log2(n) steps instead of n.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Stretch(NamedTuple):
    """Given the state x before it, the state at its end is normal about `matrix @ x + mean`.

    Each field ends in the two axes of a matrix, and a vector is a column.
    """

    matrix: Array
    mean: Array
    covariance: Array
    gradient: Array | None = None
    """The gradient at x = 0 of the log-likelihood of its data, if it has any."""
    precision: Array | None = None
    """The curvature of the same."""


def as_matrix(*rows: tuple[Array, ...]) -> Array:
    return jnp.stack([jnp.stack(row, -1) for row in rows], -2)


def chained(dates: Stretch, *, reverse: bool = False) -> tuple[Array, ...]:
    """The state after each date, from a state of 0: its two means, and then its three covariances."""
    _, mean, covariance, *_ = jax.lax.associative_scan(_joined, dates, reverse=reverse)
    return (
        mean[..., 0, 0],
        mean[..., 1, 0],
        covariance[..., 0, 0],
        covariance[..., 0, 1],
        covariance[..., 1, 1],
    )


def _joined(first: Stretch, second: Stretch) -> Stretch:
    if second.gradient is not None and second.precision is not None:
        first = _conditioned(first, second.gradient, second.precision)
    return first._replace(
        matrix=_product(second.matrix, first.matrix),
        mean=_product(second.matrix, first.mean) + second.mean,
        covariance=_product(second.matrix, first.covariance, second.matrix.mT) + second.covariance,
    )


def _conditioned(stretch: Stretch, gradient: Array, precision: Array) -> Stretch:
    """The stretch, conditioned on a later likelihood of the state at its end, in information form."""
    assert stretch.gradient is not None
    assert stretch.precision is not None
    shrink = _inverse(jnp.eye(2, dtype=gradient.dtype) + _product(stretch.covariance, precision))
    matrix, covariance = _product(shrink, stretch.matrix), _product(shrink, stretch.covariance)
    residual = gradient - _product(precision, stretch.mean)
    return Stretch(
        matrix,
        stretch.mean + _product(covariance, residual),
        (covariance + covariance.mT) / 2,
        stretch.gradient + _product(matrix.mT, residual),
        stretch.precision + _product(matrix.mT, precision, stretch.matrix),
    )


def _product(left: Array, *others: Array) -> Array:
    """As plain arithmetic, which a compiler can fuse with the rest."""
    for right in others:
        left = left[..., :, :1] * right[..., :1, :] + left[..., :, 1:] * right[..., 1:, :]
    return left


def _inverse(matrix: Array) -> Array:
    a, b, c, d = (matrix[..., row, column] for row in (0, 1) for column in (0, 1))
    return as_matrix((d, -b), (-c, a)) / (a * d - b * c)[..., None, None]
