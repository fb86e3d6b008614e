"""Smooth paths for many series at once, by the code of `fitting.smooth`."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.assumptions.levels import Z_95
from jaxtest.fitting.curves.hyperparameters import PRIOR
from jaxtest.fitting.curves.kalman import Gaussian
from jaxtest.fitting.curves.observations import scale_of, shares
from jaxtest.fitting.curves.path import Learned, Path, Site, fit_path
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.fitting.curves.preparing import Series, prepare
from jaxtest.fitting.curves.reference import reference_of
from jaxtest.kernels.positivity import Assumptions, apparent, corrected, shares_at
from jaxtest.runtime.batching import Progress, map_rows, map_series, picked
from jaxtest.runtime.compiling import of_series, sharded
from jaxtest.series.model.borrowing import borrowed_prior
from jaxtest.series.model.problem import Method, Reports
from jaxtest.series.posterior.joint import Chains, Deviation, Sum
from jaxtest.series.posterior.posterior import Readings
from jaxtest.sorted_rows import each_row, starts_of

_prepare, _fit_path = of_series(prepare), of_series(fit_path, narrowable=True)


class Baseline(NamedTuple):
    """A prior mean for each row's path, on both scales, and how far series usually depart from it.

    Where it is NaN, a series has its own level.
    """

    positivity: Floats
    infection: Floats
    amplitude: Floats


class Paths(NamedTuple):
    """The posterior of some series' paths, with a value for each series and date."""

    series: Integers
    days: Integers
    positivity: Positivity
    assumed: Assumptions
    """The assumptions that turn the positivity into prevalence."""
    deviation: Deviation
    """The joint distribution of the paths about their estimates."""
    of_infection: Mask
    """For each series: whether its path is of infection, or else of positivity."""
    learned: Learned
    outlier: Mask
    """For each report: whether it kept less than half of its weight."""
    gradient: Floats
    curvature: Floats
    site: Site | None = None

    @property
    def readings(self) -> Readings:
        return Readings(self.positivity, self.gradient, self.curvature)

    def with_deviation(self, own: Deviation, *others: Deviation) -> "Paths":
        """`own` replaces the paths' deviation. The uncertainty in the noise applies to that part alone."""
        deviation = Sum((own, *others))
        variance = deviation.variance
        inverse_dof = self.positivity.inverse_dof * own.variance / variance
        return self._replace(
            positivity=self.positivity._replace(variance=variance, inverse_dof=inverse_dof),
            deviation=deviation,
        )

    def as_normal(self) -> tuple[Gaussian, Gaussian]:
        """The log odds of reading positive, and of infection, as normals with the same 95% intervals."""
        return map_rows(_as_normal, self.positivity, self.assumed)


def fit_paths(
    reports: Reports, method: Method, progress: Progress | None, baseline: Baseline | None = None
) -> Paths:
    """Rows are sorted by series and day. A series without any tests is left NaN."""

    def fit_sample(rows: Mask, prior: Floats) -> Learned:
        sample, leaning = picked((reports, baseline), rows)
        return _fit_paths(sample, method.gaussian, prior, None, leaning).learned

    prior = borrowed_prior(fit_sample, reports.series, reports.tested) if method.borrow else PRIOR
    return _fit_paths(reports, method.gaussian, prior, progress, baseline)


def _fit_paths(
    reports: Reports, gaussian: bool, prior: Floats, progress: Progress | None, baseline: Baseline | None
) -> Paths:
    changing = gaussian | _changing(reports)

    def fit(changes: bool, rows: Mask | slice) -> tuple[tuple[Path, tuple], Learned]:
        given = reports if changes else reports._replace(assumed=None)  # type: ignore[arg-type]
        given, leaning = picked((given, baseline), rows)
        work = functools.partial(_fit_chunk, gaussian, prior)
        return map_series(work, (given[1:], leaning), given.series, progress)

    if changing.all() or not changing.any():
        (path, scale), learned = fit(changing[0], slice(None))
    else:
        rows = each_row(changing, reports.series)
        (by_row, by_series), ((steady, _), of_steady) = fit(True, rows), fit(False, ~rows)
        perfect = jax.tree.map(lambda _: 0.0, by_row[1])
        path, scale = jax.tree.map(functools.partial(_interleaved, rows), by_row, (steady, perfect))
        learned = jax.tree.map(functools.partial(_interleaved, changing), by_series, of_steady)

    learned = _where_tested(learned, reports.series, reports.tested)
    inverse_dof = each_row(learned.inverse_dof, reports.series)
    positivity = Positivity(path.median, path.variance, path.skew, inverse_dof, *scale)
    chains = Chains(reports.series, path.variance, path.chain)
    series, days, *_, assumed = reports
    counted = path.outlier, path.gradient, path.chain.curvature, path.site
    of_infection = changing & (positivity.reference is None)
    return Paths(series, days, positivity, assumed, chains, of_infection, learned, *counted)


def prepare_rows(reports: Reports, gaussian: bool) -> Series:
    """What `solve_rows` takes for paths of infection, with a value per row."""
    return map_series(functools.partial(_prepare_only, gaussian), reports[1:], reports.series)[0]


def solve_rows(
    rows: Series, series: Integers, borrow: bool = False, prior: Floats = PRIOR
) -> tuple[Path, Chains, Learned]:
    """Each path, its deviation, and what was learned."""

    def solve(chosen: Mask | slice, prior: Floats) -> tuple[Path, Learned]:
        return map_series(functools.partial(_solve_chunk, prior), *picked((rows, series), chosen))

    prior = borrowed_prior(lambda *sample: solve(*sample)[1], series, rows.observed) if borrow else prior
    path, learned = solve(slice(None), prior)
    return path, Chains(series, path.variance, path.chain), _where_tested(learned, series, rows.observed)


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


def _where_tested(learned: Learned, series: Integers, observed: Mask) -> Learned:
    tested = np.logical_or.reduceat(observed, starts_of(series))
    return Learned(*(np.where(tested, values.T, np.nan).T for values in learned))


def _prepare_chunk(gaussian: bool, rows: tuple, real: Mask, of_infection: bool = False) -> Series:
    days, positives, negatives, assumed = rows
    positives, negatives = positives * real, negatives * real
    reference = None if assumed is None or of_infection else reference_of(positives + negatives, assumed)
    return _prepare(days * 1.0, positives, negatives, assumed, reference, gaussian=gaussian)


def _prepare_only(gaussian: bool, rows: tuple, real: Mask) -> tuple[Series, None]:
    return _prepare_chunk(gaussian, rows, real, of_infection=True), None


def _fit_chunk(gaussian: bool, prior: Floats, rows: tuple, real: Mask) -> tuple[tuple[Path, tuple], Learned]:
    series, baseline = _prepare_chunk(gaussian, rows[0], real), rows[1]
    through, reference = scale = scale_of(series.counts)
    if baseline is not None:
        centre = baseline.positivity if through is None else baseline.infection
        if reference is not None:
            centre = np.log(np.divide(*apparent(*shares_at(centre), jax.device_get(reference))))
        series = leaning_on(jax.device_get(series), centre, baseline.amplitude)
    path, learned = _fit_path(series, _for_each(prior, real))
    return (path, scale), learned


def _solve_chunk(prior: Floats, rows: Series, real: Mask) -> tuple[Path, Learned]:
    return _fit_path(rows.weighted(real), _for_each(prior, real))


def _for_each(prior: Floats, real: Mask) -> Floats:
    return np.repeat(prior[:, None], real.shape[1], axis=1)


def leaning_on(rows: Series, centre: Floats, amplitude: Floats) -> Series:
    """The rows with this prior mean and standard deviation, wherever the mean is not NaN."""
    own = np.isnan(centre)
    return rows._replace(
        centre=np.where(own, rows.centre, centre), amplitude=np.where(own, rows.amplitude, amplitude)
    )


@sharded
def _as_normal(positivity: Positivity, assumed: Assumptions) -> tuple[Gaussian, Gaussian]:
    """For the log odds of infection, the positivity is kept a standard error inside the error rates."""
    centre, lower, upper = positivity.centre(), positivity.log_odds(-Z_95), positivity.log_odds(Z_95)
    error = (shares(upper)[0] - shares(lower)[0]) / (2 * Z_95)

    def room(share: Array, error_rate: Array) -> Array:
        return jnp.maximum(share - error_rate, jnp.minimum(error, share / 2))

    over, under = map(room, shares(centre), (assumed.fpr, assumed.fnr))
    infected, uninfected = corrected(assumed.fpr + over, assumed.fnr + under, assumed)
    return (
        Gaussian(centre, ((upper - lower) / (2 * Z_95)) ** 2),
        Gaussian(jnp.log(infected / uninfected), (error / over + error / under) ** 2),
    )
