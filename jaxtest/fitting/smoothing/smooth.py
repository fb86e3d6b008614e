"""`fitting.smooth`: the smooth curve of prevalence through counts over time, on arrays."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtest.fitting.curves.observations import shares
from jaxtest.fitting.curves.path import Learned, Path, Site, fit_path
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.fitting.curves.preparing import prepare
from jaxtest.fitting.curves.reference import reference_of
from jaxtest.fitting.joint.terms import Survey, Term
from jaxtest.fitting.people.bounds import People, proven
from jaxtest.fitting.people.exact import WINDOW, Counted, CountedPositivity, Date, count_people, wholeness
from jaxtest.fitting.smoothing.counts import Counts, Smoothed
from jaxtest.fitting.smoothing.curve import Curve
from jaxtest.fitting.smoothing.with_terms import checked, fit_with_terms, with_survey
from jaxtest.kernels.arguments import as_float64, nan_unless
from jaxtest.kernels.positivity import Assumptions, corrected
from jaxtest.runtime import devices
from jaxtest.runtime.batching import map_chunks, width_for
from jaxtest.runtime.compiling import FOR_CHUNKS, Compiled, transposed
from jaxtest.runtime.precision import in_float64
from jaxtest.runtime.runners import in_chunks
from jaxtest.runtime.slabs import is_plain_cpu_call

_COUNTLESS = 1e30  # people, who stand in for an infinite population


@in_float64
def smooth(
    positives: ArrayLike,
    tests: ArrayLike,
    *,
    fpr: ArrayLike,
    fnr: ArrayLike,
    bias: ArrayLike = 0.0,
    days: ArrayLike | None = None,
    population: ArrayLike | None = None,
    terms: Sequence[Term] = (),
) -> Curve:
    """Fit a smooth prevalence curve to each series of counts. This is `jaxtest.fit` on arrays.

    The fit learns each series' smoothness, overdispersion and weekday pattern, and it works under `jit`,
    `vmap` and `grad`. It repairs no reporting faults. A series with a NaN, with an impossible count or
    assumption, or with no tests at all does not converge, and its results are NaN.

    All arguments broadcast together, with the dates on the last axis. So an assumption may be one number,
    a value for each date, or a value for each series with a last axis of length 1.

    Args:
        positives: The number of tests that read positive on each date.
        tests: The number of tests on each date. Give 0 for a date without a report.
        fpr: The false-positive rate, which is `1 - specificity`.
        fnr: The false-negative rate, which is `1 - sensitivity`.
        bias: The log odds ratio of being tested, infected against uninfected. A random sample has 0.
        days: The day number of each date, in rising order. The default is 0, 1, 2 and so on.
        population: The number of people who could be tested. Giving it means that nobody is tested twice
            on a date. Where only a few numbers of infected people are plausible, limits and draws are whole
            numbers of people, and their gradient is 0.
        terms: What the series have in common: any of `Shared`, `Neighbours` and `Covariate`, and one
            `Survey`. The counts must then be shaped (series, date), with one set of days. `fit` always has
            `Shared()` among its terms when it borrows. A series without tests is estimated from shared
            curves.

    Returns:
        A `Curve`, with the estimate in `prevalence`, and methods for intervals and draws.

    Examples:
        >>> curve = smooth([48, 61, 55, 70, 74, 91], 1000, fpr=0.0002, fnr=0.2, bias=2.4)
        >>> f"{curve.prevalence.tolist()[-1]:.2f}", bool(curve.converged)
        ('0.01', True)
    """
    given = as_float64(positives, tests, days, population, bias, fpr, fnr)
    shapes = [values.shape for values in given if values is not None]
    try:
        shape = jnp.broadcast_shapes(*shapes)
    except ValueError:
        shape = ()
    if not (shape and shape[-1]):
        raise ValueError(
            f"The arguments must broadcast together, with at least one date on the last axis, but have the "
            f"shapes {shapes}. Give a value for each series a last axis of length 1."
        )
    counts = _by_series(*given[:4], Assumptions(*given[4:]), shape=shape)
    found, shared, assumed, learned = None, None, counts.assumed, None
    if terms:
        clock, alike = checked(terms, days, shape), population is None and all(x.size == 1 for x in given[4:])
        found, shared = fit_with_terms(counts, terms, clock, alike) or (None, None)
    if found is None:
        in_threads = len(counts.days) > width_for(shape[-1]) and is_plain_cpu_call(jax.tree.leaves(counts))
        found = _fit_on_each_core(counts) if in_threads else _fit_in_a_program(counts)
    if survey := next((term for term in terms or () if isinstance(term, Survey)), None):
        found, assumed, learned = with_survey(found, counts, survey, clock, given[3])

    converged, evidence, positivity, chain, site = found
    curve = Curve(
        _corrected(positivity, assumed), converged, evidence, positivity, assumed, chain, counts[1:3]
    )
    if site is not None:
        curve = _in_people(curve, site, jnp.broadcast_to(given[3], shape).reshape(counts.days.shape))
    return replace(curve if len(shape) == 2 else _in_shape(curve, shape[:-1]), _shared=shared, _bias=learned)


@functools.partial(jax.jit, static_argnames="shape")
def _by_series(
    positives: Array,
    tests: Array,
    days: Array | None,
    population: Array | None,
    assumed: Assumptions,
    shape: tuple[int, ...],
) -> Counts:
    """Shaped (series, date)."""

    def rows(values: Any, dates: int) -> Any:
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (*shape[:-1], dates)).reshape(-1, dates), values)

    if population is not None:
        assumed = assumed._replace(sampled=tests / population)
    changing = population is not None or any(x.shape[-1:] > (1,) for x in jax.tree.leaves(assumed))
    days = jnp.arange(shape[-1], dtype=float) if days is None else days
    days, positives, negatives = rows((days, positives, tests - positives), shape[-1])
    return Counts(days, positives, negatives, rows(assumed, shape[-1] if changing else 1))


def _fit(counts: Counts) -> Smoothed:
    days, positives, negatives, assumed = counts
    changing = assumed.sampled is not None or assumed.fpr.shape[1] > 1
    positives = nan_unless(counts.possible()[:, None], positives)
    path, learned, used = _fit_path(days, positives, negatives, assumed if changing else None)
    return Smoothed.of(path, learned, used, assumed, learned.inverse_dof[:, None])


@transposed
@jax.checkpoint
def _fit_path(
    days: Array, positives: Array, negatives: Array, assumed: Assumptions | None
) -> tuple[Path, Learned, Any]:
    """A gradient works this out again for each chunk, which bounds its memory."""
    reference = assumed and reference_of(positives + negatives, assumed)
    series = prepare(days, positives, negatives, assumed, reference)
    return *fit_path(series), series.counts


_fit_chunk = Compiled(_fit, cpu_options=FOR_CHUNKS)


def _fit_on_each_core(counts: Counts) -> Smoothed:
    with devices.using(devices.Hardware(tuple(counts.days.devices()), "cpu")):
        return jax.device_put(
            map_chunks(_fit_chunk, [jax.device_get(counts)], width_for(counts.days.shape[1]))
        )


@jax.jit
def _fit_in_a_program(counts: Counts) -> Smoothed:
    return in_chunks(_fit, counts)


@jax.jit
def _corrected(positivity: Positivity, assumed: Assumptions) -> Array:
    return corrected(*shares(positivity.centre()), assumed)[0]


@functools.partial(jax.jit, static_argnums=1)
def _in_shape(curve: Curve, series: tuple[int, ...]) -> Curve:
    return jax.tree.map(lambda x: x.reshape(series + x.shape[1:]), curve)


@jax.jit
def _in_people(curve: Curve, site: Site, population: Array) -> Curve:
    """For arrays shaped (series, date). The exact distribution is not evaluated unless some date needs it."""
    path, assumed, (positives, negatives) = curve._positivity, curve._assumed, curve._counts
    population = jnp.minimum(population, _COUNTLESS)
    assert path.through is not None
    through = path.through._replace(bias=assumed.bias)
    bounds = proven(positives, negatives, population, assumed.fpr, assumed.fnr)
    usual = assumed.sampled.sum(axis=1) / jnp.maximum(jnp.sum(assumed.sampled > 0, axis=1), 1)
    sampled = jnp.maximum(assumed.sampled, usual[:, None])
    people = People(*bounds, population, wholeness(path, through, population, sampled))
    dates = jax.tree.map(
        lambda x: jnp.broadcast_to(x, population.shape).ravel(),
        Date(path, site, positives, negatives, through, people),
    )
    unused = Counted(jnp.zeros(population.size), jnp.zeros((population.size, WINDOW)))
    counted = jax.lax.cond(jnp.any(people.whole > 0), count_people, lambda _: unused, dates)
    counted = jax.tree.map(lambda x: x.reshape(population.shape + x.shape[1:]), counted)
    posterior = CountedPositivity(path, counted, through, people)
    return replace(
        curve, prevalence=people.held(corrected(*shares(posterior.centre()), assumed)[0]), _counted=posterior
    )
