"""A slight change in the input makes a slight change in the fit, and counts bound the error rates."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxtest
from jaxtest import Beta
from jaxtest.assumptions.laws import limits_of
from jaxtest.fitting import error_rates, smooth
from jaxtest.fitting.curves.observations import elementwise_derivative
from jaxtest.fitting.curves.reference import reading, reference_of
from jaxtest.kernels.positivity import Assumptions, apparent

DAYS = np.arange(60)
QUIET_THEN_BUSY = np.where(DAYS < 35, 0.001, 0.02)
SPECIFICITY = Beta.from_counts(99, 100)


def counts(positivity, tests, seed=0, **columns):
    positives = np.random.default_rng(seed).binomial(tests, positivity + 0 * DAYS)
    return pd.DataFrame({"day": DAYS, "tests": tests, "positives": positives, **columns})


def fit(table, **options):
    return jaxtest.fit(table, **{"fnr": 0.2, "bias": 0} | options)


def figures(table, **options):
    return fit(table, **options).estimates[["prevalence", "lower", "upper"]].to_numpy()


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("assumed", [(2.0, 0.01, 0.1), (-1.0, 0.05, 0.3), (0.5, 0.01, 0.1)])
def test_the_reference_is_mapped_exactly_and_goes_on_smoothly(assumed):
    assumed, reference = Assumptions(*assumed), Assumptions(0.5, 0.01, 0.1)
    prevalence = special.expit(np.linspace(-9, 9, 50))
    path, own = (
        special.logit(apparent(prevalence, 1 - prevalence, each)[0]) for each in (reference, assumed)
    )
    np.testing.assert_allclose(reading(path, assumed, reference).log_odds, own, rtol=1e-9)

    ends = special.logit([0.01, 0.9])
    path = np.concatenate([ends - 1e-9, ends + 1e-9, np.linspace(-12, 12, 99)])
    read = reading(path, assumed, reference)
    slope = elementwise_derivative(lambda at: reading(at, assumed, reference).log_odds)
    np.testing.assert_allclose(read.slope, slope(path), rtol=1e-9)
    np.testing.assert_allclose(read.bend, elementwise_derivative(slope)(path), atol=1e-9)
    assert np.all(read.slope > 0)
    for values in read:
        np.testing.assert_allclose(values[:2], values[2:4], atol=1e-5)


def test_the_reference_is_of_the_tested_dates():
    tests, rates = np.array([[0, 1], [1, 1], [3, 2]]), np.array([[0.0, 0.4], [0.1, 0.4], [0.3, 0.2]])
    own, shared = (reference_of(tests, Assumptions(rates, rates, rates), axis) for axis in (0, None))
    np.testing.assert_allclose([own.bias[0], own.fpr[0]], [[0.25, 0.3], [0.1, 0.2]])
    np.testing.assert_allclose([shared.bias[0], shared.fnr[0]], [[0.275, 0.275], [0.1, 0.1]])


@pytest.mark.parametrize("name", ["bias", "fpr", "fnr"])
def test_a_trace_added_to_one_cell_changes_nothing(name):
    stated = {"bias": 1.0, "fpr": 0.02, "fnr": 0.2}
    table = counts(0.02 + 0.01 * np.sin(DAYS / 10), 500, odd=stated[name] + 1e-12 * (DAYS == 7))
    np.testing.assert_allclose(figures(table, **stated | {name: "odd"}), figures(table, **stated), atol=1e-9)


@pytest.mark.parametrize(
    "shape",
    [
        1 - 0.5 * (DAYS == 7),
        1.0 * (DAYS != 7),
        1 + 0.2 * (DAYS == 7),
        0.1 + 0.9 * (DAYS > 30),
        0.8 + DAYS / 150,
    ],
    ids=["one low", "one zero", "one high", "step", "ramp"],
)
def test_a_column_of_fprs_passes_the_positivity_without_a_jump(shape):
    """The largest step of a scan is scanned again, twice. A jump would not shrink."""
    table, rates = counts(0.08 + 0.005 * np.sin(DAYS / 10), 300), np.linspace(0.06, 0.1, 32)
    for _ in range(3):
        each = (table.assign(name=name, rate=rate * shape) for name, rate in enumerate(rates))
        found = figures(pd.concat(each), by="name", fpr="rate").reshape(len(rates), -1)
        steps = np.abs(np.diff(found, axis=0)).max(axis=1)
        rates = np.linspace(*rates[steps.argmax() :][:2], len(rates))
    assert steps.max() < 1e-4


def test_a_date_without_tests_may_have_better_assumptions_than_any_other():
    table = counts(0.02, 500, rate=np.where(DAYS == 30, 0, 0.01), lean=np.where(DAYS == 30, 4.0, 0))
    table.loc[30, ["tests", "positives"]] = 0
    np.testing.assert_allclose(figures(table, fpr="rate", bias="lean"), figures(table, fpr=0.01), atol=2e-4)


@pytest.mark.parametrize("day", [-40, -5, -1, 21, 43, 61, 75])
def test_a_row_without_tests_changes_nothing(day):
    surge = 0.02 * np.exp(0.25 * np.clip(DAYS - 41, 0, 8) + 0.25 * (DAYS % 7 == 2))
    table = counts(surge, 2_000).drop([20, 21, 22, 43]).assign(day=lambda rows: rows.day + 100)
    more = pd.concat([table, pd.DataFrame({"day": [day + 100], "tests": 0, "positives": 0})]).sort_values(
        "day"
    )
    np.testing.assert_allclose(figures(more, fpr=0.001)[more.tests > 0], figures(table, fpr=0.001), rtol=1e-8)


@pytest.mark.usefixtures("unoptimised")
def test_the_evidence_is_low_under_rates_that_the_counts_contradict():
    positives = counts(0.05, 1_000).positives.to_numpy()
    fpr, fnr = np.array([[0.002, 0.02, 0.3, 0.002], [0.2, 0.2, 0.2, 0.97]])[..., None]
    as_number, as_column = (
        np.asarray(smooth(positives, 1_000, fpr=rate, fnr=fnr).log_evidence) for rate in (fpr, fpr + 0 * DAYS)
    )
    np.testing.assert_allclose(as_column, as_number, rtol=1e-9)
    assert as_number[0] == pytest.approx(as_number[1], rel=1e-12)
    for found, chance in zip(as_number[2:], (0.3, 0.03), strict=True):
        loss = np.diff(stats.binom.logpmf(positives.sum(), 60_000, [chance, positives.mean() / 1_000]))
        assert 0.7 < (as_number[0] - found) / loss.item() < 1.01


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("cap", [0.001, 0.02, 0.9])
def test_sure_counts_truncate_the_beta(cap):
    prior, scores, each = stats.beta(2, 100), np.linspace(-3, 3, 7), np.ones(9)
    shares = error_rates.Shares(special.logit(cap) * each, 1e12 * each, 0 * each, each / 9)
    found = jax.jit(error_rates.updated)(2.0, 100.0, prior.isf(1e-9), scores, shares)
    np.testing.assert_allclose(
        found.quantiles[:-1], prior.ppf(special.ndtr(scores[:-1]) * prior.cdf(cap)), rtol=5e-3
    )
    assert found.mean == pytest.approx(prior.expect(ub=cap, conditional=True), rel=0.01)


def test_quiet_weeks_cap_an_uncertain_fpr_in_every_answer():
    table = pd.concat(counts(QUIET_THEN_BUSY, 20_000, seed, name=seed, people=1e6) for seed in range(2))
    result = fit(table, by="name", specificity=SPECIFICITY, population="people")
    later = result.estimates.query("date > 45")
    assert later.prevalence.mean() == pytest.approx(0.024, rel=0.03)
    assert later.lower.min() > 0.02
    assert result.total().estimates.lower.iloc[-1] > 0.02
    assert result.forecast().prevalence.min() > 0.015
    assert np.quantile(np.asarray(result.draws(200))[..., -1], 0.05) > 0.02
    assert "too few tests were positive for the stated FPR" in result.summary


def test_the_fnr_is_capped_in_the_same_way():
    table = counts(QUIET_THEN_BUSY, 2_000)
    mirrored = figures(table.assign(positives=table.tests - table.positives), fpr=0.2, fnr=Beta(2, 100))
    np.testing.assert_allclose(1 - mirrored[:, [0, 2, 1]], figures(table, specificity=SPECIFICITY), atol=5e-4)


def test_one_faulty_row_sets_no_cap():
    table = counts(0.03, 5_000, name=0)
    faulty = [table.assign(positives=table.positives.mask(day == DAYS, 10)) for day in (0, 30, 59)]
    faulty.append(pd.concat([table, table.head(1).assign(name=1, positives=1)]))
    clean, *others = (fit(each, by="name", specificity=SPECIFICITY) for each in (table, *faulty))
    for result in others:
        assert result._posterior.laws[0].mean == pytest.approx(clean._posterior.laws[0].mean, rel=0.05)


@pytest.mark.parametrize(("rate", "tests"), [(0.001, 20), (0.01, 200), (0.01, 5_000)])
def test_sampling_error_does_not_drag_the_cap_down(rate, tests):
    table = pd.concat(counts(rate, tests, seed, name=seed) for seed in range(128))
    law = fit(table, by="name", specificity=SPECIFICITY)._posterior.laws[0]
    assert 0.9 < limits_of(law, 2)[1] / rate < 1.5
