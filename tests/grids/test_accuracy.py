"""Distances between the Gaussians and the exact laws."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxtest
from jaxtest.report.accuracy_maps import draw_maps

pytestmark = pytest.mark.usefixtures("unoptimised")


def test_known_distances_and_the_map(run):
    line = "accuracy --tests 1000 --prevalence 0.03:0.06:2 --bias 1,2 --fpr 0.01 --fnr 0.2 --population 1e4"
    status, output, _ = run(line, "--plot", "map.png")
    distance = (
        pd.read_csv(io.StringIO(output))
        .set_index(["prevalence", "bias", "sampling", "method"])
        .total_variation
    )
    assert status == 0
    assert distance[0.03, 1, "without-replacement", "finite-gaussian"] == pytest.approx(0.011, abs=5e-4)
    assert distance[0.03, 1, "without-replacement", "gaussian"] == pytest.approx(0.41, abs=5e-3)
    assert distance[0.03, 2, "without-replacement", "gaussian"] == pytest.approx(0.98, abs=5e-3)
    assert distance[0.03, 1, "with-replacement", "gaussian"] == pytest.approx(0.013, abs=5e-4)
    assert Path("map.png").stat().st_size > 10_000


def test_every_measure_against_scipy():
    row = jaxtest.accuracy(tests=40, prevalence=0.03, fpr=0, fnr=0).table.iloc[0]
    counts, law = np.arange(-40, 41), stats.binom(40, 0.03)
    exact, gaussian = law.pmf(counts), stats.norm.pdf(counts, law.mean(), law.std())
    gaussian /= gaussian.sum()
    limits = np.array([stats.binomtest(q, 40).proportion_ci(method="wilson") for q in range(41)])
    assert row.total_variation == pytest.approx(np.abs(exact - gaussian).sum() / 2)
    assert row.kl_divergence == pytest.approx(stats.entropy(exact, gaussian + 1e-300))
    assert row.tail_error == pytest.approx(0.025)  # no count is two standard deviations below the mean
    assert row.mean_estimate == pytest.approx(0.03)
    assert row.coverage == pytest.approx(exact[40:] @ ((limits[:, 0] <= 0.03) & (limits[:, 1] >= 0.03)))


def test_a_certain_count_is_at_no_distance():
    row = jaxtest.accuracy(tests=40, prevalence=0, fpr=0, fnr=0).table.iloc[0]
    assert (row.total_variation, row.kl_divergence, row.coverage) == (0, 0, 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--tests 1:5", "range"),
        ("--tests 50 --population 10", "more than a population"),
        ("--tests 9 --plot a.png", "two settings"),
    ],
)
def test_mistakes(run, options, cause):
    status, output, message = run(f"accuracy --prevalence 0.1 --fpr 0 --fnr 0 {options}")
    assert (status, output) == (2, "")
    assert cause in message


def test_sensitivities_and_specificities_add_last_columns(run):
    line = "accuracy --tests 40 --prevalence 0.03"
    by_rate, by_accuracy = (
        pd.read_csv(io.StringIO(run(f"{line} {rates}")[1]))
        for rates in ("--fpr 0.01 --fnr 0.3,0.1", "--specificity 0.99 --sensitivity 0.7,0.9")
    )
    expected = by_rate.assign(specificity=0.99, sensitivity=[0.7, 0.9])
    pd.testing.assert_frame_equal(by_accuracy, expected, check_exact=True)


def test_a_map_over_populations_that_round_the_prevalence_differently():
    found = jaxtest.accuracy(tests=[10, 20], population=[110, 170], prevalence=0.03, fpr=0.01, fnr=0.2)
    assert found.table.prevalence.nunique() == 2
    assert "prevalence about 2.8%" in draw_maps(Figure, found.table, 0.95).get_suptitle()
