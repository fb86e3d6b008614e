"""The part of `fitting.smooth` that fits shared terms, and the joint draws that they need."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Values
from jaxtest.fitting.curves.path import Chain
from jaxtest.fitting.joint.basis import Clock
from jaxtest.fitting.joint.block import Factors, Tiers
from jaxtest.fitting.joint.elimination import sensitivity_of
from jaxtest.fitting.joint.layout import Columns, Layout, labels_of, lay_out, standardised
from jaxtest.fitting.joint.rounds import fit_jointly, prepare_jointly
from jaxtest.fitting.joint.routine import Routine, within_rates
from jaxtest.fitting.joint.survey import BiasDesign, BiasLayout, Samples, learn_bias
from jaxtest.fitting.joint.terms import Covariate, Neighbours, Shared, Survey, Term
from jaxtest.fitting.smoothing.counts import Counts, Smoothed, are_possible, saturated
from jaxtest.fitting.solver import Status
from jaxtest.kernels.arguments import as_float64, nan_unless
from jaxtest.kernels.positivity import Assumptions
from jaxtest.runtime.runners import Traced


class SharedErrors(NamedTuple):
    """What the shared coefficients add to a draw of the paths."""

    factors: Factors
    layout: Layout
    columns: Columns

    def draw(self, chain: Chain, key: Array, count: int) -> Array:
        cosines, tiers = self.layout
        weights = jax.vmap(sensitivity_of, (None, 0, 0))(cosines, self.columns, chain)
        return jnp.einsum("stc,nsc->nst", weights, _errors(self.factors, tiers, key, count))


class BiasErrors(NamedTuple):
    """The uncertainty in the bias that a survey shows."""

    variance: Values
    factors: Factors
    tiers: Tiers
    design: BiasDesign

    def draw(self, key: Array, count: int) -> Array:
        return jax.vmap(self.design.times)(_errors(self.factors, self.tiers, key, count))


def _errors(factors: Factors, tiers: Tiers, key: Array, count: int) -> Array:
    keys = jax.random.split(key, len(factors))
    noise = [
        jax.random.normal(own, (count, *tier.mean.shape)) for own, tier in zip(keys, factors, strict=True)
    ]
    return jax.vmap(Factors.error, (None, None, 0))(factors, tiers, noise)


def checked(terms: Sequence[Term], days: Any, shape: tuple[int, ...]) -> Clock:
    """The clock of the one set of dates that terms need."""
    if not isinstance(terms, Sequence) or not all(isinstance(term, Term) for term in terms):
        raise ValueError("terms must be a list of Shared, Neighbours, Covariate or Survey, as in [Shared()].")
    if sum(isinstance(term, Survey) for term in terms) > 1:
        raise ValueError("A fit can have one Survey. Give it a row for each label.")
    if len(shape) > 2 or (days is not None and np.size(days) != shape[-1]):
        raise ValueError(
            f"With terms, the counts must be shaped (series, date), and days must have one number for each "
            f"date. But they have the shapes {shape} and {np.shape(days)}. Use vmap for several panels."
        )
    if days is None:
        return Clock.of(np.arange(shape[-1], dtype=float))
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(days))
    return Clock.of((jnp if traced else np).asarray(days, float).ravel())


def fit_with_terms(
    counts: Counts, terms: Sequence[Term], clock: Clock, alike: bool
) -> tuple[Smoothed, SharedErrors] | None:
    """None if no term but a survey has any effect. `alike` says that each assumption is one number."""
    shape = counts.days.shape
    curves = [term for term in terms if isinstance(term, Shared | Neighbours)] if shape[0] > 1 else []
    covariates = [
        _in_shape(term.values, shape, "A Covariate") for term in terms if isinstance(term, Covariate)
    ]
    if not (curves or covariates):
        return None
    return _fit(
        counts,
        covariates,
        lay_out(curves, clock, shape[0], math.prod(shape), len(covariates)),
        bool(curves),
        alike,
    )


@jax.jit(static_argnames=("shares", "alike"))
def _fit(
    counts: Counts, covariates: list[Array], layout: Layout, shares: bool, alike: bool
) -> tuple[Smoothed, SharedErrors]:
    """A series that is impossible is fitted as one without tests, so that it spoils no other."""
    shape, possible = counts.days.shape, counts.possible()
    for values in covariates:
        possible &= jnp.isfinite(values).all(1)

    def kept(values: Array) -> Array:
        return jnp.broadcast_to(jnp.where(possible[:, None], values, 0), shape)

    positives, negatives, assumed, covariates = jax.tree.map(kept, (*counts[1:], covariates))
    tested = positives + negatives > 0
    series = prepare_jointly(Traced(), counts.days, positives, negatives, None if alike else assumed)
    covariates = [standardised(values, 1.0 * tested)[0] for values in covariates]
    columns = Columns(jnp.broadcast_to(jnp.arange(shape[1]), shape), jnp.ones(shape), tuple(covariates), ())
    joint = fit_jointly(Traced(), series, columns, layout)

    known = possible & (tested.any() if shares else tested.any(1))
    learned = joint.learned._replace(status=jnp.where(known, joint.learned.status, Status.NOT_FINITE))
    found = Smoothed.of(
        joint.path, learned, series.counts, assumed, learned.inverse_dof[:, None] * joint.own_share
    )
    return found, SharedErrors(joint.coefficients.factors, layout, columns)


def with_survey(
    found: Smoothed, counts: Counts, survey: Survey, clock: Clock, population: Array | None
) -> tuple[Smoothed, Assumptions, BiasErrors]:
    """The assumptions gain the learned bias."""
    series, dates = shape = counts.days.shape
    rows = math.prod(np.broadcast_shapes(np.shape(survey.positives), np.shape(survey.tests))[:-1])
    labels = labels_of(survey.labels, np.arange(series) * (rows > 1))
    if labels.min() < 0 or labels.max() >= rows or (survey.labels is None and rows not in (1, series)):
        raise ValueError(
            f"The Survey has {rows:,} rows, so it needs a label from 0 to {rows - 1:,} for each series."
        )
    counted = (
        None if values is None else _in_shape(values, (rows, dates), "A Survey")
        for values in (survey.positives, survey.tests, survey.fpr, survey.fnr)
    )
    people = population if survey.population is None else survey.population
    people = None if people is None else _in_shape(people, shape, "The population of a Survey")
    return _with_survey(found, counts, tuple(counted), people, BiasLayout.of(clock, labels, rows))


@jax.jit
def _with_survey(
    found: Smoothed, counts: Counts, survey: tuple, population: Array | None, layout: BiasLayout
) -> tuple[Smoothed, Assumptions, BiasErrors]:
    (positives, tests, *rates), present = (
        survey,
        jnp.broadcast_to(found.converged[:, None], counts.days.shape),
    )
    routine_tests, assumed = jax.tree.map(
        lambda values: jnp.where(present, values, 0), (counts.positives + counts.negatives, counts.assumed)
    )

    def of_routine(rate: Array) -> Array:
        sums, series = (jax.ops.segment_sum(x, layout.labels, len(tests)) for x in (rate, 1.0 * present))
        return sums / jnp.maximum(series, 1)

    fpr, fnr = (
        of_routine(usual) if own is None else own for own, usual in zip(rates, assumed[1:3], strict=True)
    )
    samples = Samples(positives, tests - positives, Assumptions(0.0, fpr, fnr))
    positivity = within_rates(found.positivity, assumed)
    bias = learn_bias(
        Routine(counts.days[0], positivity, assumed, routine_tests, population, 1.0 * present),
        samples,
        layout,
    )

    sound = jnp.all((positives >= 0) & (tests >= positives) & are_possible(samples.assumed))
    sound &= jnp.any(present * tests[layout.labels] > 0) & (population is None or jnp.all(population > 0))
    converged = found.converged & sound & jnp.isfinite(bias.log_evidence)
    share = (bias.log_evidence + saturated(*samples[:2]).sum()) / jnp.maximum(converged.sum(), 1)
    return (
        found._replace(converged=converged, log_evidence=nan_unless(converged, found.log_evidence + share)),
        assumed._replace(bias=nan_unless(converged[:, None], assumed.bias + bias.of_series.mean)),
        BiasErrors(bias.of_series.variance, bias.coefficients.factors, layout.tiers, bias.design),
    )


def _in_shape(values: Any, shape: tuple[int, ...], what: str) -> Array:
    (values,) = as_float64(values)
    try:
        return jnp.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"{what} has the shape {values.shape}, which does not broadcast to {shape}."
        ) from None
