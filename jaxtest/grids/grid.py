"""`jaxtest.grid`: the log-likelihood of many observations over a product of parameter axes."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from jaxtest.assumptions.ranges import read_axes, read_given_axes
from jaxtest.errors import InputError, check_choice, warn
from jaxtest.grids.rates import read_rate_axes
from jaxtest.grids.tiles import Observed, evaluate
from jaxtest.kernels.arguments import PARAMETERS
from jaxtest.kernels.likelihood import METHODS
from jaxtest.report.progress import progress_bar
from jaxtest.runtime.devices import on_device


@on_device
def grid(
    positives: ArrayLike,
    tests: ArrayLike,
    *,
    prevalence: ArrayLike,
    fpr: ArrayLike | None = None,
    fnr: ArrayLike | None = None,
    specificity: ArrayLike | None = None,
    sensitivity: ArrayLike | None = None,
    bias: ArrayLike = 0.0,
    population: ArrayLike | None = None,
    method: str = "exact",
    summed: bool = False,
    profile: str | Sequence[str] = (),
    max_gigabytes: float = 4.0,
    progress: bool = True,
    device: str = "auto",
) -> xr.DataArray:
    """Evaluate the log-likelihood of test counts at every combination of the parameters.

    Each parameter is one number or a sequence, and each sequence becomes a dimension of the result. As in
    `sweep`, the error rates' dimensions are always called `fpr` and `fnr`. If you give specificities or
    sensitivities, the result also has them as a coordinate along that dimension.

    Args:
        positives: The positive tests of each observation, such as a place on a day. The index of a pandas
            Series labels the observations.
        tests: The tests of each observation, or one number for all.
        prevalence: The proportions of the population that are infected.
        fpr: The false-positive rates. Give this or `specificity`.
        fnr: The false-negative rates. Give this or `sensitivity`.
        specificity: The specificities, each `1 - fpr`.
        sensitivity: The sensitivities, each `1 - fnr`.
        bias: The log odds ratios of being tested, infected against uninfected.
        population: The number of people behind each observation, or one number for all. Giving it means
            that nobody is tested twice (sampling without replacement).
        method: `"exact"`, `"gaussian"` or `"finite-gaussian"`, as in `kernels.log_likelihood`.
        summed: Whether to add the log-likelihoods of all the observations.
        profile: The names of the parameters to maximise over. Each becomes a coordinate that holds its best
            value, so naming them all gives the best point of the grid. Ties go to the first value.
        max_gigabytes: A larger result is refused before any work is done.
        progress: Whether to show a progress bar during a long run.
        device: `"auto"`, `"cpu"` or `"gpu"`.

    Returns:
        An `xarray.DataArray` over `prevalence`, `bias`, `fpr`, `fnr` and `observation`, without the
            dimensions that are single numbers, profiled or summed. An impossible count has the value -inf.

    Examples:
        >>> shares = [0.05, 0.1, 0.2]
        >>> best = grid([8, 12], 100, prevalence=shares, fpr=0, fnr=0, summed=True, profile="prevalence")
        >>> best.prevalence.item()
        0.1
    """
    check_choice("method", method, METHODS, InputError)
    observed = _read_observed(positives, tests, population)
    rates = read_rate_axes(fpr=fpr, fnr=fnr, specificity=specificity, sensitivity=sensitivity)
    axes = read_axes(prevalence=prevalence, bias=bias) | {name: axis.rates for name, axis in rates.items()}
    profiled = _read_profile(profile, {axis.keyword: name for name, axis in rates.items()})
    kept = [name for name in PARAMETERS if name not in profiled]

    dims = {name: axes[name] for name in kept if axes[name].ndim}
    if not summed and any(np.asarray(values).ndim for values in (positives, tests, population)):
        series = (values for values in (positives, tests) if isinstance(values, pd.Series))
        dims["observation"] = np.asarray(
            next((values.index for values in series), range(len(observed.tests)))
        )
    labels = {name: {name: axes[name]} for name in profiled}
    for name in labels.keys() & rates:
        labels[name][rates[name].keyword] = rates[name].given
    shape = [len(along) for along in dims.values()]
    arrays = 1 + bool(profiled) + sum(map(len, labels.values()))
    if (size := 8e-9 * math.prod(shape) * arrays) > max_gigabytes:
        raise InputError(
            f"The result has {math.prod(shape):,} values and needs {size:,.1f} GB, above the limit of "
            f"{max_gigabytes:g} GB. Use summed or profile, shorten the axes, or raise max_gigabytes."
        )

    ordered = {name: np.atleast_1d(axes[name]) for name in kept + profiled}
    with progress_bar("Evaluating", enabled=progress) as advance:
        values, best = evaluate(observed, ordered, profiled, summed=summed, method=method, progress=advance)
    coordinates: dict[str, object] = {**{name: axes[name] for name in kept}, **dims}
    for name, axis in rates.items():
        if name in kept and axis.keyword != name:
            coordinates[axis.keyword] = ([name] if name in dims else [], axis.given)
    if best is not None:
        impossible = np.isneginf(values)
        for name in reversed(profiled):
            for label, along in labels[name].items():
                at_best = np.atleast_1d(along)[best % along.size]
                at_best[impossible] = np.nan
                coordinates[label] = (list(dims), at_best.reshape(shape))
            best //= axes[name].size
    return xr.DataArray(values.reshape(shape), coordinates, list(dims), name="log_likelihood")


def _read_profile(profile: str | Sequence[str], aliases: dict[str, str]) -> list[str]:
    """The distinct parameters that `profile` names. A rate may go by the keyword that gave it."""
    parameters = {name: name for name in PARAMETERS} | aliases
    names = [profile] if isinstance(profile, str) else list(profile)
    for name in names:
        check_choice("profile", name, parameters, InputError)
    return list(dict.fromkeys(parameters[name] for name in names))


def _read_observed(positives: ArrayLike, tests: ArrayLike, population: ArrayLike | None) -> Observed:
    given = read_axes(positives=positives, tests=tests) | read_given_axes(population=population)
    if len({values.size for values in given.values() if values.ndim}) > 1:
        raise InputError(f"{', '.join(given)} must be equally long, or single numbers.")
    _check_order(positives, tests, population)
    table = np.stack(np.broadcast_arrays(*map(np.atleast_1d, given.values())))
    wrong = (np.diff(table, axis=0) < 0).any(axis=0)
    if population is not None:
        wrong |= (table % 1 > 0).any(axis=0)
    if wrong.any():
        at = np.argmax(wrong)
        counts = ", ".join(f"{name} {value:.15g}" for name, value in zip(given, table[:, at], strict=True))
        raise InputError(
            f"Observation {at} has {counts}. The positives cannot exceed the tests, nor the tests the "
            "population. With a population, all three must be whole numbers."
        )
    return Observed(table[0], table[1], None if population is None else table[2])


def _check_order(*counts: ArrayLike | None) -> None:
    indexes = [values.index for values in counts if isinstance(values, pd.Series)]
    if any(not other.equals(indexes[0]) and set(other) == set(indexes[0]) for other in indexes[1:]):
        warn(
            "The Series of counts have the same labels in different orders, but grid pairs them by position. "
            "Put them in one order first, as with sort_index()."
        )
