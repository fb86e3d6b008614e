"""The prior of the smoothing parameters, learned from all series by empirical Bayes."""

from collections.abc import Callable

import numpy as np

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.fitting.curves.hyperparameters import PRIOR
from jaxtest.fitting.curves.path import Learned
from jaxtest.fitting.solver import Status
from jaxtest.sorted_rows import each_row, starts_of

_MOST_SERIES = 512
_LEAST_KEPT = 0.02  # of the usual prior, so that a series may still do what no other has done
_FITS, _STEPS = 3, 3


def borrowed_prior(fit: Callable[[Mask, Floats], Learned], series: Integers, tested: Mask) -> Floats:
    """`fit` fits the rows of a mask under a prior.

    Of many series an evenly spaced sample is fitted, which depends on nothing but their order.
    """
    usable = np.flatnonzero(np.logical_or.reduceat(tested, starts_of(series)))
    if len(usable) < 2:
        return PRIOR
    chosen = usable[np.linspace(0, len(usable) - 1, min(len(usable), _MOST_SERIES)).round().astype(int)]
    rows, prior = each_row(np.isin(np.arange(len(starts_of(series))), chosen), series), PRIOR
    for _ in range(_FITS):
        learned = fit(rows, prior)
        draws = learned.draws[learned.status == Status.CONVERGED]
        prior = likelier(prior, draws / prior, draws.sum(axis=1), PRIOR, _STEPS)  # each step saves a fit
    return prior


def likelier(prior: Floats, likelihood: Floats, counts: Floats, usual: Floats, steps: int) -> Floats:
    """Update the prior by steps of the EM algorithm. `counts` weights the rows of `likelihood`."""
    kept = max(1, _LEAST_KEPT * counts.sum()) * usual
    for _ in range(steps):
        prior = prior * ((counts / (likelihood @ prior)) @ likelihood) + kept
        prior /= prior.sum()
    return prior
