"""A bias learned from a survey or from another assay, and uncertain assumptions, against simulated truth."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import worlds
from scipy import special, stats

import jaxtest
from jaxtest import Beta, Normal
from jaxtest.series.model.false_zeros import false_zeros
from jaxtest.series.model.problem import Reports

GROUPED = {"by": "area", "group": "region", "fpr": 0.001, "fnr": 0.2}
ASSAYS = {
    "by": "name",
    "assay": "assay",
    "fpr": {"pcr": 0.001, "rapid": 0.004},
    "fnr": {"pcr": 0.1, "rapid": 0.3},
}


def error(result, truth):
    rows = result.estimates.merge(truth)
    return np.log(rows.prevalence / rows.truth).pow(2).mean() ** 0.5


def test_survey_intervals_cover():
    covers = []
    for seed in range(16):
        areas, survey = worlds.surveyed(seed)
        result = jaxtest.fit(areas, survey=survey, **GROUPED)
        covers.append(
            [worlds.cover(result.estimates, areas, "truth"), worlds.cover(result.bias, areas, "true_bias")]
        )
    assert all(0.92 < cover < 0.98 for cover in np.mean(covers, axis=0))


def test_the_bias_follows_growth_after_the_survey_ends():
    """The survey sees the stream's prevalence a week late. The best constant bias cannot follow that."""
    areas = worlds.surveyed(0)[0]
    truth = areas.assign(cases=areas.truth * areas.population).groupby(["region", "date"]).sum()
    late = (truth.cases / truth.population).groupby("region").shift().rename("late").reset_index()
    rng = np.random.default_rng(0)
    areas["positives"] = rng.binomial(areas.tests, 0.001 + 0.799 * 4 * areas.truth)
    survey = late[late.date.between(28, 196) & (late.date % 14 == 0)].assign(tests=200_000)
    survey["positives"] = rng.binomial(survey.tests, 0.001 + 0.799 * survey.late)
    bias = jaxtest.fit(areas, survey=survey, **GROUPED).bias
    true = special.logit(4 * truth.cases / truth.population).to_numpy() - special.logit(late.late)
    after = bias.date > 196
    assert (bias.bias - true)[after].pow(2).mean() ** 0.5 < 0.6 * true[after].std()
    assert true.between(bias.lower, bias.upper)[after].mean() > 0.9


def test_a_group_without_a_survey_has_a_wider_band_and_a_flag():
    areas, survey = worlds.surveyed(0)
    result = jaxtest.fit(areas, survey=survey[survey.region != 2], **GROUPED)
    assert (
        result.estimates.flag.str.contains("no_survey") == result.estimates.area.str.startswith("2")
    ).all()
    assert (result.bias.upper - result.bias.lower).groupby(result.bias.region).mean().idxmax() == 2
    assert len(result.plot_bias().axes) == 5


@pytest.mark.parametrize("last", [150, 400])
def test_an_area_that_wrongly_reports_no_positives_counts_as_blank(last):
    areas, survey = worlds.surveyed(0)
    silent = (areas.area == areas.area[areas.tests.idxmax()]) & (areas.date < last)
    for given in (None, survey):
        found, blank = (
            jaxtest.fit(areas.assign(positives=areas.positives.mask(silent, count)), survey=given, **GROUPED)
            for count in (0, np.nan)
        )
        assert (found.estimates.flag.str.contains("too_few_positives") == silent).all()
        np.testing.assert_allclose(found.estimates.prevalence, blank.estimates.prevalence, rtol=1e-6)
    assert worlds.cover(found.estimates[~silent], areas, "truth") > 0.9


def test_believable_zeros_are_left_alone():
    """Those of small areas, of areas far below their group, and of all but one in an outbreak."""
    rng, (series, days) = np.random.default_rng(0), np.divmod(np.arange(600 * 100), 100)
    group, tests = series // 10, rng.poisson(10 ** rng.uniform(0, 3, 600)[series])
    chance = np.where(group > 0, 0.01 * rng.lognormal(0, 1, 600)[series], 0.3 * (series == 0))
    tests[group == 0] = 1_000
    positives = rng.binomial(tests, chance)
    assert false_zeros(Reports(series, days, positives, tests - positives, None), group, None).mean() < 1e-3


def test_the_survey_has_its_own_accuracy():
    areas, survey = worlds.surveyed(0, fpr=0)
    same, perfect = (
        jaxtest.fit(areas, survey=survey, **GROUPED | {"fpr": 0}, survey_fnr=fnr) for fnr in (None, 0)
    )
    assert (perfect.estimates.prevalence / same.estimates.prevalence).mean() == pytest.approx(0.8, abs=0.01)


def test_small_areas_borrow_strength():
    areas = worlds.surveyed(1, areas=12)[0].assign(
        truth=lambda rows: stats.logistic.cdf(stats.logistic.ppf(rows.truth) + rows.true_bias)
    )
    small = areas[areas.tests < 400]
    alone = jaxtest.fit(areas, **GROUPED | {"group": None})
    assert error(jaxtest.fit(areas, **GROUPED), small) < 0.8 * error(alone, small)


def test_survey_on_the_command_line(run):
    areas, survey = worlds.surveyed(0)
    areas.to_csv("areas.csv", index=False)
    survey.to_csv("survey.csv", index=False)
    line = "fit areas.csv --by area --group region --survey survey.csv --fpr 0.001 --fnr 20/100 -o o.csv"
    status, _, summary = run(line, "--bias-output", "bias.csv", "--bias-plot", "bias.png")
    assert (status, "Survey rows used: 65 of 65" in summary) == (0, True)
    assert list(pd.read_csv("bias.csv")) == ["region", "date", "bias", "lower", "upper"]
    assert Path("bias.png").stat().st_size > 10_000


def test_two_assays_cover_and_beat_one():
    table = worlds.two_assays(0, 640)
    joint = jaxtest.fit(table, **ASSAYS, bias={"pcr": 0})
    known = jaxtest.fit(table, **ASSAYS, bias="true_bias")
    alone = jaxtest.fit(table[table.assay == "pcr"], by="name", fpr=0.001, fnr=0.1)
    assert 0.92 < worlds.cover(joint.estimates, table, "truth") < 0.98
    assert 0.92 < worlds.cover(joint.bias, table, "true_bias") < 0.98
    assert 0.92 < worlds.cover(known.estimates, table, "truth") < 0.98
    assert error(known, table) < error(joint, table) < error(alone, table)
    assert joint.estimates.groupby(["name", "date"]).prevalence.agg(np.ptp).max() < 1e-9

    first = table[table.name < 96]  # the gain depends on the sizes that the assays happen to have
    assert error(joint, first) < error(alone, first)
    assert error(known, first) < 0.8 * error(alone, first)


def test_an_assay_without_positives_yields_to_the_other():
    table = worlds.two_assays(1, 4).assign(
        tests=lambda rows: rows.tests * 10, positives=lambda rows: rows.positives * 10
    )
    table.loc[(table.assay == "rapid") & (table.date < 200), "positives"] = 0
    rows = jaxtest.fit(table, **ASSAYS, bias={"pcr": 0}).estimates.merge(table)
    assert rows[rows.positives == 0].flag.str.contains("set_aside").all()
    assert (rows.prevalence / rows.truth).between(0.6, 1.6).all()


def test_uncertain_assumptions_are_not_averaged_away():
    rng = np.random.default_rng(0)
    laws = {"fpr": Beta(4, 800), "fnr": Beta(20, 100), "bias": Normal(1, 0.2)}
    table = []
    for name in range(400):
        path = worlds.wave(rng, 0.9, (130, 260)) - 4
        stream = worlds.counts(
            rng,
            path + rng.normal(1, 0.2),
            10 ** rng.uniform(3, 5),
            rng.beta(4, 800),
            rng.beta(20, 100),
            name=name,
        )
        table.append(stream.assign(truth=stats.logistic.cdf(path)))
    table = pd.concat(table)
    for smooth in (True, False):
        assert (
            0.92
            < worlds.cover(jaxtest.fit(table, by="name", **laws, smooth=smooth).estimates, table, "truth")
            < 0.98
        )


def test_beta_from_an_interval():
    law = Beta.from_interval(0.844, *stats.beta.ppf([0.025, 0.975], 104, 20))
    assert (law.a, law.b) == pytest.approx((104, 20), rel=0.01)
    assert Beta.from_counts(103, 122) == Beta(104, 20)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"group": "date"}, "name of a result column"),
        ({"group": "positives_seen"}, "belongs to one group"),
        ({"smooth": False}, "need a smooth fit"),
        (
            {"survey": pd.DataFrame({"region": [9], "date": 0, "tests": 9, "positives": 1})},
            "no group named '9'",
        ),
        (
            {"survey": pd.DataFrame({"region": [1], "date": 900, "tests": 9, "positives": 1})},
            "No row of the survey",
        ),
        ({"survey_fpr": 0}, "but no survey"),
        ({"fpr": {"a": 0}}, "name the assay column"),
        ({"fpr": Normal(0.1, 0.1)}, "cannot be a Normal"),
    ],
)
def test_mistakes(options, cause):
    areas = worlds.surveyed(0)[0]
    with pytest.raises(jaxtest.InputError, match=cause):
        jaxtest.fit(areas.assign(positives_seen=areas.positives), **GROUPED | options)


def test_a_bias_is_not_learned_beyond_the_reference():
    table = worlds.two_assays(2, 64)
    table = table[(table.assay == "rapid") | (table.date < 240)]
    rows = jaxtest.fit(table, **ASSAYS, bias={"pcr": 0}).estimates.merge(table).query("240 <= date < 300")
    assert rows.truth.between(rows.lower, rows.upper).mean() > 0.9


def test_a_reference_or_survey_below_its_fpr_is_flagged():
    table = worlds.two_assays(1, 4)
    rows = jaxtest.fit(table, **ASSAYS | {"fpr": {"pcr": 0.3, "rapid": 0}}, bias={"pcr": 0}).estimates
    assert rows.flag.str.contains("contradicts_fpr|too_few_positives").all()
    areas, survey = worlds.surveyed(0)
    rows = jaxtest.fit(areas, survey=survey, **GROUPED, survey_fpr=0.05).estimates
    assert rows.flag.str.contains("contradicts_fpr").all()
