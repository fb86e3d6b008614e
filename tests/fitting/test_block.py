"""The elimination of own paths and of the tiers of shared coefficients, against dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracle import correlations
from scipy import linalg, optimize

from jaxtest.fitting import Neighbours, Shared
from jaxtest.fitting.curves.kalman import Expansion, shocks
from jaxtest.fitting.curves.path import Chain
from jaxtest.fitting.curves.prior import Hyperparameters, spans_of, step_of
from jaxtest.fitting.joint.basis import Clock, Drift, spatial_patterns
from jaxtest.fitting.joint.block import Curves, Likelihood, Tiers, solve_block
from jaxtest.fitting.joint.contrasts import variances_of
from jaxtest.fitting.joint.elimination import likelihood_of, sensitivity_of
from jaxtest.fitting.joint.layout import Columns, TooLarge, lay_out
from jaxtest.fitting.joint.variances import Hyperprior, LogNormal

pytestmark = pytest.mark.usefixtures("x64", "unoptimised")
SERIES, DATES = 8, 12
RING = np.stack([np.arange(7), np.roll(np.arange(7), 1)], axis=1)  # the last place is an island


def dense_prior(tiers, variances):
    """The covariance of all series' coefficients, from the definition of the tiers."""

    def placed(variance, first):
        return np.diag(np.pad(variance, (first, tiers.width - first - len(variance))))

    labels = tiers.local.loadings[tiers.cell]
    prior = np.kron(np.eye(len(labels)), placed(variances[0], 0))
    prior += np.kron(labels[:, None] == labels, placed(variances[1], tiers.local.first))
    for curves, variance in zip(tiers.common, variances[2:], strict=True):
        loadings = curves.loadings[tiers.cell]
        prior += np.kron(loadings @ loadings.T, placed(variance, curves.first))
    return prior


def test_every_kind_of_term_together_has_the_dense_posterior():
    rng, shape = np.random.default_rng(0), (SERIES, DATES)
    days = rng.integers(3, 12, DATES).cumsum() * 1.0
    terms = [Shared(), Shared(np.arange(SERIES) % 3), Shared(np.arange(SERIES) // 4), Neighbours(RING)]
    cosines, tiers = lay_out(terms, Clock.of(days), SERIES, SERIES * DATES, covariates=1, assays=1)
    rapid, member = 1.0 * (rng.random(shape) < 0.4), np.ones(shape)
    columns = Columns(np.tile(np.arange(DATES), (SERIES, 1)), member, (rng.normal(size=shape),), (rapid,))
    curvature = rng.uniform(1, 40, shape) * (rng.random(shape) < 0.8) * (np.arange(SERIES) != 2)[:, None]
    readings, points = rng.normal(size=shape), rng.uniform([0.01, 0, 0.05], [0.1, 1, 0.4], (SERIES, 3))
    own = Hyperparameters(*(member * values[:, None] for values in points.T))
    chains = Chain(member * days, 2 * member, own, curvature, 0 * member)
    variances = tuple(np.asarray(x) * rng.uniform(0.5, 2, len(x)) for x in tiers.first_variances())

    @jax.jit
    def eliminated(cosines, tiers):
        data = jax.vmap(likelihood_of)(
            cosines.design(columns), chains, Expansion(readings, 0 * member, curvature)
        )
        posterior, log_evidence, _ = solve_block(tiers, data, variances, 0)
        noise = [jnp.zeros_like(tier.mean) for tier in posterior.factors]
        roots = jax.jacfwd(lambda noise: posterior.factors.error(tiers, noise).ravel())(noise)
        weights = jax.vmap(sensitivity_of, (None, 0, 0))(cosines, columns, chains)
        return posterior, log_evidence, jnp.hstack([x.reshape(len(x), -1) for x in roots]), weights

    posterior, log_evidence, root, weights = jax.device_get(eliminated(cosines, tiers))

    design, wanted = (linalg.block_diag(*x) for x in (cosines.design(columns), cosines.of_infection(columns)))
    prior, seen = dense_prior(tiers, variances), curvature.ravel() > 0
    paths = linalg.block_diag(*((2 * size) ** 2 * correlations(days, *rest) for *rest, size in points))
    alone = paths[seen][:, seen] + np.diag(1 / curvature.ravel()[seen])
    together, data = alone + design[seen] @ prior @ design[seen].T, readings.ravel()[seen]
    gain = np.linalg.solve(together, design[seen] @ prior).T
    covariance = prior - gain @ design[seen] @ prior
    np.testing.assert_allclose(posterior.mean.ravel(), gain @ data, atol=1e-9)
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-9)
    blocks = covariance.reshape(SERIES, tiers.width, SERIES, tiers.width)
    np.testing.assert_allclose(posterior.covariance, np.einsum("sisj->sij", blocks), atol=1e-9)
    with_terms, without = (
        data @ np.linalg.solve(x, data) + np.linalg.slogdet(x)[1] for x in (together, alone)
    )
    assert log_evidence == pytest.approx((without - with_terms) / 2, abs=1e-8)

    # The log odds of infection: the own path given the coefficients, and what those add.
    crossed = (wanted @ prior @ design.T + paths)[:, seen]
    of_log_odds = wanted @ prior @ wanted.T + paths - crossed @ np.linalg.solve(together, crossed.T)
    of_own = paths - paths[:, seen] @ np.linalg.solve(alone, paths[seen])
    moved = linalg.block_diag(*weights) @ root
    np.testing.assert_allclose(of_own + moved @ moved.T, of_log_odds, atol=1e-9)

    series, owner = np.array([0, 1, 5, 3, 2, 7, 6]), np.array([0, 0, 0, 1, 2, 2, 3])
    sums, parts = np.zeros((4, SERIES, tiers.width)), rng.normal(size=(7, tiers.width))
    sums[owner, series] = parts
    expected = np.einsum("asi,sitj,atj->a", sums, blocks, sums)
    np.testing.assert_allclose(variances_of(posterior, tiers, parts, series, owner), expected, rtol=1e-8)


def test_a_learned_size_is_the_peak_of_the_dense_evidence():
    rng, labels = np.random.default_rng(1), np.arange(240) % 60
    precision = np.eye(5) * rng.uniform(2, 30, (240, 1, 5))
    readings = rng.normal(0, 0.7, (60, 5))[labels] + rng.normal(size=(240, 5)) / np.sqrt(precision.sum(1))
    known = LogNormal(0.1, 0.0)
    tiers = Tiers(
        (Hyperprior.flat(0, known),),
        Curves(np.arange(60), (Hyperprior.flat(5, LogNormal(0.2, 1.5)),), 0, 60),
        (Curves(np.ones((60, 1)), (Hyperprior.flat(5, known),), 0, 1),),
        labels,
    )
    data = Likelihood(precision.sum(1) * readings, precision)
    learned = jax.jit(solve_block, static_argnums=3)(tiers, data, tiers.first_variances(), 8)[2][1]

    def deviance(size):
        shared = size**2 * (labels[:, None] == labels) + 0.1**2
        matrices = shared + np.eye(240) / precision.sum(1).T[:, None]
        return np.linalg.slogdet(matrices)[1].sum() + np.sum(
            readings.T[..., None] * np.linalg.solve(matrices, readings.T[..., None])
        )

    peak = optimize.minimize_scalar(deviance, bounds=(0.1, 3), method="bounded").x
    np.testing.assert_allclose(np.sqrt(learned), peak, rtol=0.01)


def test_the_shocks_give_the_derivative_of_the_dense_evidence():
    rng = np.random.default_rng(2)
    days, readings = rng.integers(1, 9, 20).cumsum() * 1.0, rng.normal(size=20)
    steps = step_of(spans_of(days), Hyperparameters(0.05, 0.4))
    squares, freedom = jax.jit(shocks)(steps, Expansion(readings, 0 * days, np.full(20, 5.0)))
    prior = correlations(days, 0.05, 0.4)
    inverse = np.linalg.inv(prior + np.eye(20) / 5)
    assert squares.sum() == pytest.approx(readings @ inverse @ prior @ inverse @ readings)
    assert freedom.sum() == pytest.approx(np.trace(inverse @ prior))


@pytest.mark.parametrize("roughness", [0.0, 0.85])
def test_the_cosines_have_the_covariance_of_the_process(roughness):
    days = np.arange(0, 600, 3.0)
    clock = Clock.of(days)
    prior = clock.drift(400, Drift(LogNormal(1.0, 0.0), LogNormal(14.0, 0.01), (roughness,)))
    cosines = clock.cosines(401)[:, 1:]
    found, expected = (
        cosines * (prior.chances @ prior.spectra) @ cosines.T,
        correlations(days, 1 / 14, roughness),
    )
    difference = found - expected  # the constant is left to the levels
    np.testing.assert_allclose(difference, difference.mean(), atol=0.03)


@pytest.mark.parametrize("places", [30, 1_200])
def test_spatial_patterns_give_the_covariance_of_a_besag_field(places):
    """On a chain, whose Laplacian has cosines as its eigenvectors. Two more places are islands."""
    pairs = np.stack([np.arange(places - 1), np.arange(1, places)], axis=1)
    found = spatial_patterns(np.vstack([pairs, pairs[::2, ::-1]]), places + 2, 10)
    angles = np.pi * np.arange(1, 11) / places
    expected = np.cos(angles * (np.arange(places)[:, None] + 0.5)) / np.sin(angles / 2)
    expected /= np.sqrt(np.mean(np.sum(expected**2, axis=1)))
    np.testing.assert_allclose(found[:-2] @ found[:-2].T, expected @ expected.T, atol=1e-6)
    assert not found[-2:].any()


def test_only_one_term_may_have_very_many_curves():
    clock, number = Clock.of(np.arange(50.0)), np.arange(4_000)
    assert (
        lay_out([Shared(number // 2), Shared(number % 20)], clock, 4_000, 200_000).tiers.local.count == 2_000
    )
    with pytest.raises(TooLarge, match="1,000 curves"):
        lay_out([Shared(number // 2), Shared(number % 1_000)], clock, 4_000, 200_000)
