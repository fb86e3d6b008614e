"""The smooth fit, against simulated truth."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import jaxtest

ACCURACY = {"fpr": 0.005, "fnr": 0.2}
LIMITS = ["prevalence", "lower", "upper"]
DAY = np.arange(365)


def fit(counts, **options):
    return jaxtest.fit(counts, **ACCURACY | options)


def covered(counts, result):
    return counts.true_prevalence.between(result.estimates.lower, result.estimates.upper)


def draw(truth, tests=20_000, bias=0.0, fpr=0.005, fnr=0.2, seed=0):
    infected = expit(logit(truth) + bias)
    positives = np.random.default_rng(seed).binomial(tests, infected * (1 - fnr) + (1 - infected) * fpr)
    return pd.DataFrame(
        {"day": DAY, "tests": tests, "positives": positives, "bias": bias, "fpr": fpr, "fnr": fnr}
    )


@pytest.mark.parametrize(("noise", "faults"), [(0.0, False), (0.3, False), (0.15, True)])
def test_intervals_cover_the_truth(noise, faults):
    counts = jaxtest.simulate(series=240, noise=noise, faults=faults, bias=0.7, seed=4)
    result = fit(counts, by="series", bias=0.7)
    hits = covered(counts, result)
    assert (result.series.status == "converged").all()
    assert 0.93 < hits.mean() < 0.98
    assert hits.groupby(counts.series.str[4:]).mean().min() > 0.9


def test_weekly_dates_with_gaps():
    counts = jaxtest.simulate(series=240, noise=0.1, seed=5)
    counts = counts[counts.date.dt.day_of_week == 2].sample(frac=0.85, random_state=0).sort_index()
    counts = counts.reset_index(drop=True)
    assert 0.93 < covered(counts, fit(counts, by="series")).mean() < 0.98


def test_noise_is_learned():
    counts = jaxtest.simulate(series=16, tests=20_000, noise=0.3, fpr=0, fnr=0, seed=6)
    assert fit(counts, by="series").series.noise.median() == pytest.approx(0.3, rel=0.1)


def test_weekday_pattern_stays_out_of_the_curve():
    truth = expit(-3 + np.sin(DAY / 25))
    plain = fit(draw(truth)).estimates
    patterned = fit(draw(truth, bias=np.array([0.3, 0, -0.2, -0.3, -0.3, -0.1, 0.4])[DAY % 7])).estimates
    error = np.log(patterned.prevalence / truth)
    assert np.ptp(error.groupby(DAY % 7).mean()) < 0.005
    assert error.std() < 1.5 * np.log(plain.prevalence / truth).std()


@pytest.mark.parametrize(
    ("name", "before", "after"), [("bias", 0, 1.5), ("fpr", 0.001, 0.03), ("fnr", 0.1, 0.6)]
)
def test_a_step_in_an_assumption_leaves_no_spike(name, before, after):
    truth = expit(-3 + 0.8 * np.sin(DAY / 40))
    counts = draw(truth, **{name: np.where(DAY < 180, before, after)})
    estimates = fit(counts, bias="bias", fpr="fpr", fnr="fnr").estimates
    assert np.abs(estimates.prevalence / truth - 1).max() < 0.06
    assert np.abs(np.diff(np.log(estimates.prevalence / truth))).max() < 0.005
    assert ((estimates.lower < truth) & (truth < estimates.upper)).mean() > 0.85


@pytest.mark.parametrize("assumed", [0.02, np.where(DAY < 300, 0.02, 0.021)], ids=["steady", "changing"])
def test_positivity_below_the_fpr_has_a_low_limit_and_a_flag(assumed):
    truth = 0.002 + 0.1 * expit((np.abs(DAY - 180) - 130) / 10)
    estimates = fit(draw(truth, tests=3_000, fpr=0.0).assign(fpr=assumed), fpr="fpr").estimates
    quiet = estimates[130:230]
    assert (quiet.upper < 0.005).all()
    assert (quiet.flag == "contradicts_fpr").all()
    np.testing.assert_allclose(estimates.prevalence[:15], (0.8 * truth[:15] - 0.02) / 0.78, rtol=0.15)


@pytest.mark.parametrize(("name", "weekday", "weekend"), [("bias", 0, 1), ("fpr", 0.001, 0.03)])
def test_a_weekday_pattern_in_an_assumption_is_corrected_once(name, weekday, weekend):
    counts = draw(0.01, **{name: np.where(DAY % 7 < 5, weekday, weekend)})
    np.testing.assert_allclose(fit(counts, bias="bias", fpr="fpr").estimates.prevalence, 0.01, rtol=0.03)


def test_changing_assumptions_let_the_interval_reach_zero():
    counts = draw(1e-9 + 0.05 * np.exp(-(((DAY - 30) / 12) ** 2)), fnr=np.where(DAY < 200, 0.2, 0.3))
    assert (fit(counts, fnr="fnr").estimates.lower[100:] == 0).mean() > 0.9


def test_short_series_allow_for_doubt_about_the_noise():
    counts = jaxtest.simulate(series=320, days=5, tests=10_000, noise=0.3, shape="flat")
    assert covered(counts, fit(counts, by="series")).mean() > 0.88


def test_running_totals_draw_a_warning():
    counts = jaxtest.simulate(series=1)
    with pytest.warns(jaxtest.InputWarning, match="running totals"):
        fit(counts.assign(tests=counts.tests.cumsum(), positives=counts.positives.cumsum()))


def test_bad_series_leave_the_others_alone():
    good = draw(expit(-3 + np.sin(DAY / 25))).assign(name="good")
    bad = [
        good.assign(name="never tested", tests=0, positives=0),
        good.assign(name="no positives", positives=0),
        good.assign(name="all positive", positives=good.tests),
        good.assign(name="huge", tests=10**10, positives=np.where(DAY % 2, 10**3, 10**10 - 10**3)),
        good.head(1).assign(name="one day"),
    ]
    result = fit(pd.concat([good, *bad]), by="name")
    estimates, status = result.estimates.set_index("name"), result.series.set_index("name").status
    np.testing.assert_allclose(estimates.loc["good", LIMITS], fit(good).estimates[LIMITS], rtol=1e-9)
    assert status["never tested"] == "not fitted: no usable counts"
    assert (status[["good", "no positives", "one day"]] == "converged").all()
    assert estimates.loc["no positives", "upper"].max() < 0.001
    assert (estimates.prevalence.isna() == estimates.flag.str.contains("withheld")).all()


def test_row_order_does_not_matter_and_the_input_is_kept():
    counts = jaxtest.simulate(series=3, faults=True)
    shuffled = counts.sample(frac=1, random_state=0)
    before = shuffled.copy()
    estimates = fit(shuffled, by="series").estimates
    pd.testing.assert_frame_equal(shuffled, before)
    pd.testing.assert_frame_equal(estimates, fit(counts, by="series").estimates)
    pd.testing.assert_frame_equal(estimates.iloc[:, :4], counts.iloc[:, :4])


def test_sensitivity_and_specificity_stand_in():
    counts = jaxtest.simulate(series=1)
    other = jaxtest.fit(counts, sensitivity=0.8, specificity=0.995)
    np.testing.assert_allclose(other.estimates[LIMITS], fit(counts).estimates[LIMITS], rtol=1e-9)


def test_new_data_and_settings_compile_nothing(caplog):
    fit(jaxtest.simulate(series=20), by="series")
    counts = jaxtest.simulate(series=37, days=300)
    jax.config.update("jax_log_compiles", True)
    try:
        fit(counts, by="series", fpr=0.01, level=0.9)
    finally:
        jax.config.update("jax_log_compiles", False)
    assert "Compiling" not in caplog.text


def test_series_with_steady_and_changing_assumptions_fit_as_they_do_alone():
    truth = expit(-3 + np.sin(DAY / 25))
    parts = [draw(truth, bias=bias).assign(name=name) for name, bias in enumerate([0.5, DAY / 365, 0.0])]
    together = fit(pd.concat(parts), by="name", bias="bias").estimates
    alone = pd.concat([fit(part, bias="bias").estimates for part in parts])
    np.testing.assert_allclose(together[LIMITS], alone[LIMITS], rtol=1e-9)


def test_plot_has_a_panel_a_series():
    result = fit(jaxtest.simulate(series=5, faults=True), by="series")
    assert [axes.get_title("left") for axes in result.plot().axes] == list(result.series.series)
    (axes,) = result.plot(["2-peak"]).axes
    (curve,) = (line for line in axes.lines if line.get_label() == "prevalence")
    np.testing.assert_array_equal(curve.get_ydata(), result.estimates.prevalence[365:730])
    with pytest.raises(jaxtest.InputError, match="no series 'x'"):
        result.plot(["x"])


def test_a_copied_row_among_assays_with_their_own_rates():
    counts = pd.DataFrame({"day": 1, "assay": ["a", "b"], "tests": 1000, "positives": [45, 80]})
    totals = pd.concat([counts, counts.assign(day=2, tests=2000, positives=[90, 160])])
    options = {"assay": "assay", "fpr": 0, "fnr": {"a": 0.1, "b": 0.2}, "cumulative": True, "smooth": False}
    with pytest.warns(jaxtest.InputWarning, match="is a copy"):
        found = jaxtest.fit(pd.concat([totals, totals.tail(1)]), **options).estimates
    assert found.prevalence.tolist() == pytest.approx([0.05, 0.1, 0.05, 0.1])


@pytest.mark.parametrize("wrong", [{"series": 2.5}, {"days": 30.0}, {"seed": None}, {"seed": -1}], ids=str)
def test_a_simulation_needs_whole_numbers(wrong):
    with pytest.raises(jaxtest.InputError, match="must be a whole number"):
        jaxtest.simulate(**wrong)
