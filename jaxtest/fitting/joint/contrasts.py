"""The posterior variances of many linear combinations of the block's coefficients.

A combination is a sum of g' c[s] over some series s. Their numbers differ from one combination to the next,
so this works on NumPy arrays, outside any compiled program.
"""

import numpy as np
from scipy.sparse import csr_array

from jaxtest.arrays import Floats, Integers
from jaxtest.fitting.joint.block import Coefficients, Tiers
from jaxtest.sorted_rows import distinct_dates, spans_of, starts_of

_VALUES_AT_ONCE = 10_000_000


def variances_of(
    posterior: Coefficients, tiers: Tiers, weights: Floats, series: Integers, owner: Integers
) -> Floats:
    """Each row of `weights` is a g, for that `series`, in the combination `owner`.

    The owners rise from 0 without a gap, and none has a series twice. The last columns may be left out.
    """
    weights = np.pad(weights, [(0, 0), (0, tiers.width - weights.shape[1])])
    alone, found = np.bincount(owner)[owner] == 1, np.zeros(owner[-1] + 1)
    found[owner[alone]] = np.vecdot(
        _products(own := weights[alone], posterior.covariance, series[alone]), own
    )
    if (rows := np.flatnonzero(~alone)).size:
        several, number = np.unique(owner[rows], return_inverse=True)
        lot = number * len(posterior.factors.common.mean) // _VALUES_AT_ONCE
        parts = (
            _across_series(posterior, tiers, weights[rows[at]], series[rows[at]], number[at] - number[at][0])
            for at in spans_of(starts_of(lot), 1)
        )
        found[several] = np.concatenate(list(parts))
    return found


def _across_series(
    posterior: Coefficients, tiers: Tiers, weights: Floats, series: Integers, owner: Integers
) -> Floats:
    """The transpose of `Factors.coefficients` takes each g to the tiers' independent noise."""
    (private, local, common), count = posterior.factors, owner[-1] + 1
    own = weights[:, : private.mean.shape[1]]
    variance = np.bincount(owner, np.sum(_products(own, private.root, series) ** 2, 1))
    weights = weights - _products(own, private.gain, series)

    labels = tiers.local.loadings[tiers.cell[series]]
    first, pair = distinct_dates(owner, labels)
    of_labels = _sums(pair, len(first)) @ weights[:, tiers.local.columns]
    variance += np.bincount(owner[first], np.sum(_products(of_labels, local.root, labels[first]) ** 2, 1))

    of_all = []
    for curves in tiers.common:
        part = np.ascontiguousarray(weights[:, curves.columns])
        of_all += [_sums(owner, count, loading[tiers.cell[series]]) @ part for loading in curves.loadings.T]
    whole = np.concatenate(of_all, 1)
    for label, at in _by_label(labels[first]):
        whole[owner[first[at]]] -= of_labels[at] @ local.gain[label]
    return variance + np.sum((whole @ common.root) ** 2, 1)


def _sums(owner: Integers, count: int, weight: Floats | float = 1.0) -> csr_array:
    return csr_array((weight * np.ones(len(owner)), (owner, np.arange(len(owner)))), (count, len(owner)))


def _products(vectors: Floats, matrices: Floats, labels: Integers) -> Floats:
    """Each vector times the matrix of its label, without a copy of that matrix for each."""
    products = np.empty((len(vectors), matrices.shape[-1]))
    for label, at in _by_label(labels):
        products[at] = vectors[at] @ matrices[label]
    return products


def _by_label(labels: Integers) -> list[tuple[int, Integers]]:
    order = np.argsort(labels, kind="stable")
    return [(labels[at[0]], at) for at in np.split(order, starts_of(labels[order])[1:]) if at.size]
