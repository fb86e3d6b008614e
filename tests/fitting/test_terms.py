"""`fitting.smooth` with terms: against `fit`, NUTS, finite differences and its own draws."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
import worlds
from numpyro import distributions
from numpyro.infer import MCMC, NUTS
from scipy.special import expit, logit

import jaxtest
from jaxtest.fitting import Covariate, Neighbours, Shared, Survey, smooth

pytestmark = pytest.mark.usefixtures("x64", "unoptimised")
RATES = {"fpr": 0.001, "fnr": 0.2}
AREAS, SURVEY = worlds.surveyed(0, regions=2, areas=3)
POSITIVES, TESTS, PEOPLE = (
    AREAS[x].to_numpy(float).reshape(6, -1) for x in ("positives", "tests", "population")
)
REGION, PAIRS = np.repeat([0, 1], 3), np.array([[0, 1], [1, 2], [2, 3], [3, 4], [3, 5]])
RAIN = np.random.default_rng(0).normal(size=TESTS.shape)
SURVEYED = np.zeros((2, 2, len(worlds.DAYS)))
SURVEYED[:, SURVEY.region, SURVEY.date // 7] = SURVEY.positives, SURVEY.tests


def with_all_terms(positives=POSITIVES, tests=TESTS, days=worlds.DAYS):
    survey = Survey(*SURVEYED, REGION, population=PEOPLE)
    terms = [Shared(), Shared(REGION), Neighbours(PAIRS), Covariate(RAIN), survey]
    return smooth(positives, tests, **RATES, days=days, terms=terms)


def test_fit_gives_the_same_and_so_do_the_draws():
    curve, names = with_all_terms(), AREAS.area.unique()
    pairs = AREAS.iloc[:0, :0].assign(place=names[PAIRS[:, 0]], neighbour=names[PAIRS[:, 1]])
    options = {"group": "region", "neighbours": pairs, "covariates": "rain", "survey": SURVEY}
    result = jaxtest.fit(AREAS.assign(rain=RAIN.ravel()), by="area", **RATES, **options, level=0.8)
    lower, upper = map(np.asarray, curve.interval(0.8))
    assert curve.converged.all()
    for name, values in {"prevalence": curve.prevalence, "lower": lower, "upper": upper}.items():
        np.testing.assert_allclose(np.ravel(values), result.estimates[name], rtol=1e-6)

    draws = np.asarray(curve.sample(jax.random.key(0), 4_000))
    np.testing.assert_allclose([(draws < lower).mean(axis=0), (draws > upper).mean(axis=0)], 0.1, atol=0.025)
    ours, of_fit = (np.corrcoef(x[:, :, 30].T) for x in (draws, result.draws(4_000).values))
    np.testing.assert_allclose(ours, of_fit, atol=0.08)
    assert ours[0, 1] > 0.2


def test_a_series_without_tests_is_estimated_and_an_impossible_one_spoils_no_other():
    positives, tests = POSITIVES.copy(), TESTS.copy()
    positives[1], tests[1] = 0, 0
    blank, truth = with_all_terms(positives, tests), AREAS.truth.to_numpy().reshape(6, -1)
    lower, upper = blank.interval()
    assert blank.converged.all()
    assert np.mean((lower[1] < truth[1]) & (truth[1] < upper[1])) > 0.9
    assert np.corrcoef(np.log(blank.prevalence[1]), np.log(truth[1]))[0, 1] > 0.9

    positives[1, 5] = np.nan
    spoiled, others = with_all_terms(positives, tests), np.arange(6) != 1
    assert np.array_equal(spoiled.converged, others)
    assert np.isnan([spoiled.prevalence[1], *(limit[1] for limit in spoiled.interval())]).all()
    np.testing.assert_allclose(spoiled.prevalence[others], blank.prevalence[others], rtol=0.3)


def test_panels_under_vmap_with_traced_days():
    panels = np.stack([POSITIVES, POSITIVES // 2])
    curves = jax.jit(jax.vmap(lambda positives, days: with_all_terms(positives, days=days), (0, None)))(
        panels, worlds.DAYS
    )
    np.testing.assert_allclose(curves.prevalence[0], with_all_terms().prevalence, rtol=1e-6)
    draws, (_, upper) = curves.sample(jax.random.key(0), 500), curves.interval(0.8)
    assert draws.shape == (500, *panels.shape)
    assert np.mean(draws > upper) == pytest.approx(0.1, abs=0.02)


def test_gradients_through_groups_and_a_survey_agree_with_finite_differences():
    """An answer of one area depends on the counts of the others, and on the survey."""

    @jax.jit
    @jax.value_and_grad
    def answer(given, chosen):
        survey = Survey(given["surveyed"], SURVEYED[1], REGION, fnr=given["survey_fnr"])
        terms = [Shared(), Shared(REGION), survey]
        curve = smooth(given["positives"], TESTS, fpr=0.001, fnr=given["fnr"], days=worlds.DAYS, terms=terms)
        lower, upper = curve.interval()
        return (
            jnp.stack([curve.prevalence[0, -1], upper[0, 30] - lower[0, 30], curve.log_evidence.sum()])
            @ chosen
        )

    given = {
        "positives": POSITIVES,
        "surveyed": SURVEYED[0],
        "fnr": np.array(0.2),
        "survey_fnr": np.array(0.15),
    }
    rng, others = np.random.default_rng(1), (np.arange(6) > 0)[:, None]
    moves = {"positives": 1e-2 * others, "surveyed": 1e-2, "fnr": 1e-4, "survey_fnr": 1e-4}
    for chosen in np.eye(3):
        slopes = answer(given, chosen)[1]
        assert all(np.isfinite(slope).all() for slope in slopes.values())
        for name, step in moves.items():
            move = step * rng.random(given[name].shape) * (given[name] > 0)
            ahead, behind = (
                answer(given | {name: np.asarray(given[name] + side * move)}, chosen)[0] for side in (1, -1)
            )
            assert ahead != behind
            np.testing.assert_allclose(
                np.sum(slopes[name] * move), (ahead - behind) / 2, rtol=0.01, err_msg=name
            )


def test_a_small_panel_against_nuts():
    """The sampler's model is written from the manual, with dense covariances and no cosines or grids."""
    rng, days, tests = np.random.default_rng(3), 7.0 * np.arange(20), 150
    truth = np.sin(days / 25) - 2.5 + rng.normal(0, 0.4, (8, 1)) + rng.normal(0, 0.06, (8, 20)).cumsum(axis=1)
    positives, apart = rng.binomial(tests, expit(truth)), np.abs(days[:, None] - days)

    def process(name, count, size, timescale, roughness):
        u = apart / numpyro.sample(
            f"{name} timescale", distributions.LogNormal(np.log(timescale[0]), timescale[1])
        )
        root = jnp.linalg.cholesky((1 + u * (1 - 2 * roughness / 5)) * jnp.exp(-u) + 1e-6 * np.eye(20))
        scores = numpyro.sample(name, distributions.Normal().expand([count, 20]))
        return (
            numpyro.sample(f"{name} size", distributions.LogNormal(np.log(size[0]), size[1]))
            * scores
            @ root.T
        )

    def model():
        spread = numpyro.sample("spread", distributions.LogNormal(np.log(0.5), 1.5))
        intercept = numpyro.sample("intercept", distributions.Normal(-2.5, 3))
        levels = numpyro.sample("levels", distributions.Normal(intercept, spread).expand([8, 1]))
        curves = process("common", 1, (0.3, 1.5), (90, 1.5), 0.1) + process(
            "own", 8, (0.15, 1), (40, 0.9), 0.85
        )
        log_odds = numpyro.deterministic("log_odds", levels + curves)
        numpyro.sample("positives", distributions.Binomial(tests, logits=log_odds), obs=positives)

    curve = smooth(positives, tests, fpr=0, fnr=0, days=days, terms=[Shared()])
    jax.config.update("jax_disable_most_optimizations", False)
    chain = MCMC(NUTS(model, max_tree_depth=8), num_warmup=500, num_samples=1_500, progress_bar=False)
    chain.run(jax.random.key(0))
    sampled, ours = np.asarray(chain.get_samples()["log_odds"]), logit(curve.sample(jax.random.key(0), 4_000))
    for summary in (lambda x: x, lambda x: x.mean(axis=1), lambda x: x[:, 0] - x[:, 1]):
        expected, found = summary(sampled), summary(ours)
        errors = (np.median(found, axis=0) - np.median(expected, axis=0)) / expected.std(axis=0)
        assert np.sqrt(np.mean(errors**2)) < 0.4
        assert 0.9 < np.median(found.std(axis=0) / expected.std(axis=0)) < 1.25


@pytest.mark.parametrize(
    ("terms", "more", "cause"),
    [
        (lambda: Shared(), {}, "must be a list"),
        (lambda: [Shared([0, 1])], {}, "2 labels, but there are 6 series"),
        (lambda: [Shared(list("aabbcc"))], {}, "whole numbers"),
        (lambda: [Neighbours([[0, 6]])], {}, "from 0 to 5"),
        (lambda: [Neighbours([0, 1, 2])], {}, r"shape \(pair, 2\)"),
        (lambda: [Covariate(np.ones(5))], {}, "does not broadcast"),
        (lambda: [Survey(*SURVEYED)], {}, "needs a label from 0 to 1"),
        (lambda: [Survey(*SURVEYED, REGION)] * 2, {}, "one Survey"),
        (lambda: [Shared()], {"days": TESTS.cumsum(axis=1)}, "one number for each date"),
    ],
)
def test_mistakes_are_named(terms, more, cause):
    with pytest.raises(ValueError, match=cause):
        smooth(POSITIVES, TESTS, **RATES, **more, terms=terms())


def test_labels_cannot_be_traced():
    with pytest.raises(ValueError, match="Give a NumPy array"):
        jax.jit(Shared)(REGION)
