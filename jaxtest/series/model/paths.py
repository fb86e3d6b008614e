"""Smooth paths for many series that share nothing, by the code of `fitting.smooth`."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.fitting.curves.kalman import Gaussian
from jaxtest.fitting.curves.observations import scale_of
from jaxtest.fitting.curves.path import Learned, Path, fit_path
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.fitting.curves.preparing import Series, prepare
from jaxtest.fitting.curves.reference import reference_of
from jaxtest.runtime.batching import Progress, map_series, picked
from jaxtest.runtime.compiling import of_series
from jaxtest.series.model.problem import Reports
from jaxtest.series.posterior.joint import Chains, Deviation
from jaxtest.series.posterior.posterior import Readings
from jaxtest.sorted_rows import each_row, starts_of

_prepare, _fit_path = of_series(prepare), of_series(fit_path, narrowable=True)


class Paths(NamedTuple):
    """The posterior of some series' paths, with a value for each row."""

    path: Path
    positivity: Positivity
    deviation: Deviation
    """The joint distribution of the paths about their estimates."""
    learned: Learned
    """For each series. It is NaN for one that has no estimate."""
    assay_bias: Gaussian | None = None
    slopes: tuple[Floats, Floats] | None = None

    @property
    def readings(self) -> Readings:
        return Readings(self.positivity, self.path.gradient, self.path.chain.curvature)


def fit_paths(reports: Reports, gaussian: bool = False, progress: Progress | None = None) -> Paths:
    """Rows are sorted by series and day. A series without any tests is left NaN."""
    changing = gaussian | _changing(reports)

    def fit(changes: bool, rows: Mask | slice) -> tuple[tuple[Path, tuple], Learned]:
        given = picked(reports if changes else reports._replace(assumed=None), rows)  # type: ignore[arg-type]
        return map_series(functools.partial(_fit_chunk, gaussian), given[1:], given.series, progress)

    if changing.all() or not changing.any():
        (path, scale), learned = fit(changing[0], slice(None))
    else:
        rows = each_row(changing, reports.series)
        (by_row, by_series), ((steady, _), of_steady) = fit(True, rows), fit(False, ~rows)
        perfect = jax.tree.map(lambda _: 0.0, by_row[1])
        path, scale = jax.tree.map(functools.partial(_interleaved, rows), by_row, (steady, perfect))
        learned = jax.tree.map(functools.partial(_interleaved, changing), by_series, of_steady)
    return _as_paths(path, scale, learned, reports.series, reports.tested)


def fit_prepared(rows: Series, series: Integers, progress: Progress | None = None) -> Paths:
    """The same, for rows from `prepare`."""
    path, learned = map_series(_fit_prepared, rows, series, progress)
    return _as_paths(path, scale_of(rows.counts), learned, series, rows.observed)


def _as_paths(path: Path, scale: tuple, learned: Learned, series: Integers, observed: Mask) -> Paths:
    tested = np.logical_or.reduceat(observed, starts_of(series))
    learned = Learned(*(np.where(tested, values, np.nan) for values in learned))
    positivity = Positivity(*path[:3], each_row(learned.inverse_dof, series), *scale)
    return Paths(path, positivity, Chains(series, path.variance, path.chain), learned)


def _changing(reports: Reports) -> Mask:
    """The series whose assumptions change with the date, as the share sampled is taken to."""
    starts = starts_of(reports.series)
    changing = np.full(len(starts), reports.assumed.sampled is not None)
    for values in reports.assumed[:3]:
        changing |= np.maximum.reduceat(values, starts) > np.minimum.reduceat(values, starts)
    return changing


def _interleaved(chosen: Mask, values: Any, others: Any) -> Any:
    whole = np.empty((len(chosen), *values.shape[1:]), values.dtype)
    whole[chosen], whole[~chosen] = values, others
    return whole


def _fit_chunk(gaussian: bool, rows: tuple, real: Mask) -> tuple[tuple[Path, tuple], Learned]:
    days, positives, negatives, assumed = rows
    positives, negatives = positives * real, negatives * real
    reference = assumed and reference_of(positives + negatives, assumed)
    series = _prepare(days * 1.0, positives, negatives, assumed, reference, gaussian=gaussian)
    path, learned = _fit_path(series)
    return (path, scale_of(series.counts)), learned


def _fit_prepared(rows: Series, real: Mask) -> tuple[Path, Learned]:
    return _fit_path(rows.weighted(real))
