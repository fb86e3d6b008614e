"""The steps of a joint fit that each series takes alone, given what it shares. See `runtime/runners.py`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.curves.hyperparameters import JOINTLY, HyperparameterPosterior
from jaxtest.fitting.curves.kalman import Expansion, Gaussian
from jaxtest.fitting.curves.mode import Mode
from jaxtest.fitting.curves.observations import elementwise_derivative
from jaxtest.fitting.curves.overdispersion import Overdispersion
from jaxtest.fitting.curves.path import Chain, Learned, Path, Round, Task, summarise
from jaxtest.fitting.curves.preparing import Series, prepare
from jaxtest.fitting.curves.weeks import Weeks
from jaxtest.fitting.joint.block import Likelihood, quadratic
from jaxtest.fitting.joint.elimination import likelihood_of, sensitivity_of
from jaxtest.fitting.joint.layout import Columns, Cosines
from jaxtest.fitting.joint.scaling import features_of, likelihood_of_exponents
from jaxtest.runtime.loops import by_series, cross_product


class Summary(NamedTuple):
    member: Values
    tests: Values
    """In the series' mean report, or 0 if it has none."""


class Surroundings(NamedTuple):
    """What the panel hands to each series."""

    coefficients: Values
    prior: Values
    """Over the grid of its hyperparameters."""
    exponents: Values
    log_tests: Values
    """These two scale its own path."""


class Evidence(NamedTuple):
    """What each series hands back. The first three are 0 for one that has no say."""

    of_coefficients: Likelihood
    of_exponents: Likelihood
    draws: Values
    log_evidence: Values


class Shares(NamedTuple):
    """The part that the shared terms have at each date."""

    variance: Values
    assay_bias: Gaussian | None
    """The learned bias of the report's assay."""


def prepared(_: Any, rows: tuple, real: Array, __: Any, gaussian: bool = False) -> tuple[Series, None]:
    """`rows` are the arguments of `prepare`. A series without tests is made up, and then given no weight."""
    days, positives, negatives, assumed, reference = rows
    tested = jnp.any((positives + negatives > 0) & real, 0)
    positives, negatives = (real * jnp.where(tested, each, 1.0) for each in (positives, negatives))
    return prepare(days * 1.0, positives, negatives, assumed, reference, gaussian).weighted(tested), None


def prepared_as_gaussian(common: Any, rows: tuple, real: Array, each: Any) -> tuple[Series, None]:
    return prepared(common, rows, real, each, gaussian=True)


def begin(_: Any, rows: tuple[Series, Columns], real: Array, __: Any) -> tuple[Any, tuple[Any, Summary]]:
    series, (by_date, by_each) = rows[0].weighted(real), _split(Round.first(rows[0], JOINTLY))
    tests = jnp.sum(series.counts.positives + series.counts.negatives, 0)
    return by_date, (by_each, Summary(rows[1].member[0], tests / jnp.maximum(series.observed.sum(0), 1)))


def improve(
    common: tuple[Cosines, Task], rows: Any, real: Array, each: Any
) -> tuple[Any, tuple[Any, Evidence]]:
    (cosines, task), ((series, columns), by_date), (by_each, around) = common, rows, each
    last = _joined(by_date, by_each)
    own, weeks, features = _surrounded(
        series.weighted(real), cosines, columns, around, last.mode.posterior.mean
    )
    now = last.improved(own, weeks, JOINTLY, around.prior, task)

    (mode, variance), counts, chain = now.mode.posterior, own.counts, now.chain(own, weeks)
    # The last term is from the determinant in Laplace's approximation. Without it, sparse counts would lead
    # the shared curves towards 50%, as they do in penalised quasi-likelihood.
    slope = counts.slope(mode) + elementwise_derivative(counts.curvature)(mode) * variance / 2
    data = Expansion(mode - series.centre, -now.overdispersion.weights(own) * slope, chain.curvature)
    given = now.given(own, weeks)
    of_exponents = likelihood_of_exponents(
        features * now.weighed.usual().smallness, given.steps, given.near(mode)
    )
    of_coefficients = by_series(
        lambda own, *rest: likelihood_of(cosines.design(own), *rest), columns, chain, data
    )
    # A series that has failed says nothing, and so spoils no other.
    sound = (columns.member[0] > 0) & own.observed.any(0) & jnp.isfinite(of_coefficients.gradient).all(0)
    said = jax.tree.map(lambda x: jnp.where(sound, x, 0), (of_coefficients, of_exponents, now.weighed.draws))
    evidence = Evidence(said[0], said[1], said[2], now.weighed.log_evidence)
    by_date, by_each = _split(now)
    return by_date, (by_each, evidence)


def finish(
    common: tuple[Cosines, Array], rows: Any, real: Array, each: Any
) -> tuple[tuple[Path, Shares], Learned]:
    (cosines, tolerance), ((series, columns), by_date), (by_each, around, covariance) = common, rows, each
    own, weeks, _ = _surrounded(series.weighted(real), cosines, columns, around, by_date[0].mean)
    last = _joined(by_date, by_each).at_mode(own, weeks, tolerance)

    def shares_of(columns: Columns, chain: Chain, mean: Array, covariance: Array) -> Shares:
        weights = sensitivity_of(cosines, columns, chain).T
        variance = jnp.sum(weights * cross_product(covariance, weights), 0)
        of_assays = cosines.design(columns) - cosines.of_infection(columns)
        return Shares(
            variance, Gaussian(of_assays @ mean, quadratic(of_assays, covariance)) if columns.assays else None
        )

    shares = by_series(shares_of, columns, last.chain(own, weeks), around.coefficients, covariance)
    path, learned = summarise(own, weeks, last, shares.variance)
    if shares.assay_bias is not None:
        path = path._replace(median=path.median - shares.assay_bias.mean)
    return (path, shares), learned


def sensitivity(cosines: Cosines, rows: tuple[Columns, Chain], real: Array, _: Any) -> tuple[Array, None]:
    """That of the log odds to each coefficient, shaped (column, date, series)."""
    columns, chain = rows
    chain = chain._replace(curvature=chain.curvature * real)
    return by_series(lambda *own: sensitivity_of(cosines, *own).T, columns, chain), None


def _surrounded(
    series: Series, cosines: Cosines, columns: Columns, around: Surroundings, path: Array
) -> tuple[Series, Weeks, Array]:
    """The series with the shared curves as its prior mean, its weeks, and the features of its scale.

    `path` is the last estimate of its log odds.
    """
    centre = series.centre + by_series(
        lambda own, mean: jnp.sum(cosines.design(own) * mean, 1), columns, around.coefficients
    )
    features = features_of(path, series.centre, around.log_tests)
    volatility = jnp.exp(jnp.sum(around.exponents[:, None] * features, 0))
    return (
        series._replace(centre=centre, volatility=volatility),
        Weeks.of(series.days / series.unit, series.observed),
        features,
    )


def _split(last: Round) -> tuple[Any, Any]:
    """The parts that have a value per date, and those that have one per series."""
    (path, status, steps), (level, *noise), (moments, *of_grid) = last
    return (path, noise, moments), (status, steps, level, of_grid)


def _joined(by_date: Any, by_each: Any) -> Round:
    (path, noise, moments), (status, steps, level, of_grid) = by_date, by_each
    return Round(
        Mode(path, status, steps), Overdispersion(level, *noise), HyperparameterPosterior(moments, *of_grid)
    )
