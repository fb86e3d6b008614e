import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxtest
from jaxtest import Beta, InputError, Normal

ROOT = Path(__file__).parents[2]
LIMITS = ["prevalence", "lower", "upper"]
CELLS = ["true_positives", "false_positives", "false_negatives", "true_negatives"]
KNOWN = ["clopper-pearson", "wilson", "blaker", "likelihood-ratio"]
WORST, BEST = {"sensitivity": 0.7, "specificity": 0.99}, {"sensitivity": 0.9, "specificity": 0.999}
PERFECT = {"fpr": 0, "fnr": 0}

# Kamae (2020), table 2: tests, positives, then under each accuracy
# TP, FP, FN, TN, errors, infected, prevalence, PPV and NPV.
TABLE_2 = {
    (316664, 8652): (
        (5565, 3087, 2385, 305627, 5472, 7950, 0.025, 0.643, 0.992),
        (8345, 307, 927, 307085, 1235, 9272, 0.029, 0.964, 0.997),
    ),
    (206886, 41035): (
        (39531, 1504, 16942, 148909, 18446, 56473, 0.273, 0.963, 0.898),
        (40874, 161, 4542, 161309, 4703, 45415, 0.22, 0.996, 0.973),
    ),
    (167000, 3795): (
        (2156, 1639, 924, 162281, 2563, 3080, 0.018, 0.568, 0.994),
        (3632, 163, 404, 162801, 567, 4036, 0.024, 0.957, 0.998),
    ),
    (103945, 9415): (
        (8497, 918, 3642, 90888, 4560, 12138, 0.117, 0.902, 0.961),
        (9321, 94, 1036, 93494, 1129, 10357, 0.1, 0.99, 0.989),
    ),
    (64621, 2630): (
        (2013, 617, 863, 61128, 1480, 2875, 0.044, 0.765, 0.986),
        (2568, 62, 285, 61706, 347, 2854, 0.044, 0.977, 0.995),
    ),
    (36747, 4499): (
        (4191, 308, 1796, 30452, 2104, 5988, 0.163, 0.932, 0.944),
        (4467, 32, 496, 31752, 528, 4964, 0.135, 0.993, 0.985),
    ),
    (30000, 11178): (
        (11036, 142, 4730, 14092, 4872, 15765, 0.526, 0.987, 0.749),
        (11160, 18, 1240, 17582, 1258, 12400, 0.413, 0.998, 0.934),
    ),
    (14901, 873): (
        (734, 139, 315, 13713, 453, 1049, 0.07, 0.841, 0.978),
        (859, 14, 95, 13933, 109, 955, 0.064, 0.984, 0.993),
    ),
}


def test_kamae_table_1():
    found = jaxtest.campaign(np.repeat([1, 1000, 10**7], 3), [0.1, 0.5, 0.9] * 3, **WORST)
    assert_allclose(found.false_positives, [0.009, 0.005, 0.001, 9, 5, 1, 90_000, 50_000, 10_000])
    assert_allclose(found.false_negatives, [0.03, 0.15, 0.27, 30, 150, 270, 300_000, 1_500_000, 2_700_000])


@pytest.mark.parametrize(("scenario", "accuracy"), [(0, WORST), (1, BEST)])
def test_kamae_table_2(scenario, accuracy):
    tests, positives = np.transpose(list(TABLE_2))
    printed = np.array([both[scenario] for both in TABLE_2.values()])
    found = jaxtest.correct(positives, tests, **accuracy)
    assert_allclose(found[[*CELLS, "errors", "infected"]].round(), printed[:, :6])
    assert_allclose(found[["prevalence", "ppv", "npv"]].round(3), printed[:, 6:])


def test_kamae_table_3():
    found = jaxtest.correct(1499, 28_464, deaths=49, sensitivity=[0.7, 0.9], specificity=[0.99, 0.999])
    counts = found[["false_positives", "false_negatives", "infected"]]
    assert_allclose(counts.round(), [[267, 528, 1760], [27, 164, 1636]])
    assert_allclose(
        found[["confirmed_fatality", "infected_fatality"]].round(3), [[0.033, 0.028], [0.033, 0.03]]
    )


def test_kamae_projection():
    dates, days = ["2020-03-05", "2020-03-28"], np.array([5, 28, 42, 61])
    at = pd.Timestamp("2020-02-29") + pd.to_timedelta(days, "D")
    found = jaxtest.project(dates, [361, 1760], rate=0.06, at=at).infected
    assert_allclose(found[:2], [361, 1760])
    assert np.polyfit(np.exp(0.06 * days), found, 1).round().tolist() == [348, -109]
    assert_allclose(jaxtest.project(dates, [0, 46], rate=0, at="2020-03-30").infected, 50)


@pytest.mark.parametrize("method", ["c-p", "wilson", "blaker"])
def test_epir_after_clipping(method):
    table = pd.read_csv(ROOT / "tests/reference/epir-intervals.csv").query("method == @method")
    given = {name: table[name] for name in ("positives", "tests", "sensitivity", "specificity")}
    found = jaxtest.correct(**given, interval=method.replace("c-p", "clopper-pearson"))
    peer = table[["estimate", "lower", "upper"]].to_numpy()
    step = 1e-4 / (table.sensitivity + table.specificity - 1).to_numpy()[:, None] * [0, 1, 1]
    assert (np.abs(found[LIMITS].to_numpy() - peer.clip(0, 1)) <= 1e-8 + step * (method == "blaker")).all()
    clipped = (np.abs(peer - peer.clip(0, 1)) > 1e-9).any(axis=1)
    assert ((found.flag != "") == clipped).all()


@pytest.mark.parametrize(("tests", "level"), [(1, 0.95), (7, 0.8), (31, 0.95), (60, 0.99)])
def test_blaker_against_its_definition(tests, level):
    counts = np.arange(tests + 1)
    found = jaxtest.correct(counts, tests, **PERFECT, interval="blaker", level=level)

    def accepted(count, shares):
        chances = stats.binom.pmf(counts, tests, shares[:, None])
        tails = np.minimum(chances.cumsum(1), chances[:, ::-1].cumsum(1)[:, ::-1])
        return (chances * (tails <= tails[:, [count]])).sum(1) > 1 - level

    for count, (lower, upper) in enumerate(found[["lower", "upper"]].to_numpy()):
        assert accepted(count, np.array([lower + 1e-9, upper - 1e-9])).all()
        outside = np.append(np.linspace(0, lower - 1e-9, 100), np.linspace(upper + 1e-9, 1, 100))
        assert not accepted(count, outside[(outside > 0) & (outside < 1)]).any()


def test_likelihood_ratio_limits_lose_half_a_chi_square():
    found = jaxtest.correct(20, 100, fpr=0.05, fnr=0.1, interval="likelihood-ratio")
    heights = stats.binom.logpmf(20, 100, 0.05 + 0.85 * found.loc[0, LIMITS].to_numpy(float))
    assert_allclose(heights[0] - heights[1:], stats.chi2.ppf(0.95, 1) / 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("counts", "sensitivity", "specificity", "printed", "digits"),
    [  # The examples of Lang and Reiczigel (2014).
        ((4060, 11284), (178, 179), (358, 359), (0.349, 0.372), 3),
        ((51, 2971), (32, 33), (20, 20), (0, 0.053), 3),
        ((259, 509), (84, 127), (96, 109), (0.58, 0.87), 2),
        ((51, 509), (23, 41), (187, 195), (0.037, 0.195), 3),
    ],
)
def test_lang_reiczigel(counts, sensitivity, specificity, printed, digits):
    found = jaxtest.correct(
        *counts, sensitivity=Beta.from_counts(*sensitivity), specificity=Beta.from_counts(*specificity)
    ).iloc[0]
    assert_allclose([round(found.lower, digits), round(found.upper, digits)], printed)
    positive, hit, clear = (k / n for k, n in (counts, sensitivity, specificity))
    assert_allclose(found.prevalence, (positive + clear - 1) / (hit + clear - 1))
    assert found.flag == ("" if printed[0] else "lower_clipped")


@pytest.mark.parametrize("interval", KNOWN)
def test_clipping_and_contradiction(interval):
    positives = np.array([5, 18, 22, 500, 895, 905, 990])
    found = jaxtest.correct(positives, 1000, sensitivity=0.9, specificity=0.98, interval=interval)
    assert found.flag.tolist() == [
        "contradicts_fpr",
        "below_fpr",
        "lower_clipped",
        "",
        "upper_clipped",
        "above_sensitivity",
        "contradicts_fnr",
    ]
    assert found.prevalence[[0, 1, 5, 6]].tolist() == [0, 0, 1, 1]
    assert_allclose(found.true_positives + found.false_positives, positives)
    assert_allclose(found[CELLS].sum(axis=1), 1000)
    assert_allclose(found.infected, 1000 * found.prevalence)


@pytest.mark.parametrize("interval", KNOWN)
def test_a_perfect_test_leaves_an_interval_at_the_ends(interval):
    found = jaxtest.correct([0, 50, 0, 10**11], [50, 50, 10**11, 10**11], **PERFECT, interval=interval)
    assert found.prevalence.tolist() == [0, 1, 0, 1]
    assert (found.upper > found.lower).all()
    assert found.notna().all(axis=None)
    assert (found.flag == "").all()


@pytest.mark.parametrize("fpr", [0.01, Beta.from_counts(2, 200)])
def test_bias_moves_the_odds_but_not_the_table_of_the_tested(fpr):
    plain, biased = (jaxtest.correct(200, 1000, fpr=fpr, fnr=0.2, bias=bias) for bias in (0, 1))
    assert_allclose(biased[LIMITS] / (1 - biased[LIMITS]) * np.e, plain[LIMITS] / (1 - plain[LIMITS]))
    assert_allclose(biased[CELLS], plain[CELLS])


def test_a_campaign_corrects_back_to_its_prevalence():
    assumed = {"fpr": 0.02, "fnr": 0.3, "bias": -0.7}
    planned = jaxtest.campaign(5000, [0.01, 0.6], **assumed)
    found = jaxtest.correct(planned.positives, 5000, **assumed)
    assert_allclose(found.prevalence, [0.01, 0.6])
    assert_allclose(found[CELLS], planned[CELLS])


def test_bad_rows_are_flagged_and_the_rest_corrected(run):
    lines = {
        "01,20,100,0.9,1": "",
        "02,,100,0.9,1": "missing_count;withheld",
        "03,<5,100,0.9,1": "missing_count;withheld",
        "04,-1,100,0.9,1": "negative_count;withheld",
        "05,200,100,0.9,1": "positives_above_tests;withheld",
        "06,0,0,0.9,0": "no_tests;withheld",
        "07,20,100,90,1": "withheld;bad_assumption",
        "08,20,100,0.01,1": "withheld;bad_assumption",
        "09,20.5,100,0.9,1": "fractional_count",
        "10,20,100,0.9,": "missing_count",
        "11,1,100,0.9,1": "below_fpr;too_few_cases",
    }
    Path("sites.csv").write_text("\n".join(["site,positives,tests,se,dead", *lines]))
    status, out, _ = run("correct sites.csv --fpr 0.02 --sensitivity se --deaths dead --interval blaker")
    found = pd.read_csv(io.StringIO(out), dtype={"site": str})
    assert status == 0
    assert found.flag.fillna("").tolist() == list(lines.values())
    assert found.site.tolist() == [line[:2] for line in lines]
    assert found.prevalence.isna().tolist() == ["withheld" in flag for flag in lines.values()]
    assert found.infected_fatality.notna().tolist() == [row in (0, 8) for row in range(11)]
    assert_allclose(found.prevalence[0], 0.18 / 0.88)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"positives": 200}, "positives exceed the tests"),
        ({"positives": 0, "tests": 0}, "tests is 0"),
        ({"positives": ["a", "b"]}, "not a count"),
        ({"positives": [None, np.nan]}, "missing"),
        ({"fnr": None}, "no default"),
        ({"fnr": [20, 30]}, "write 20% as 0.2"),
        ({"fpr": 0.95}, "no better than chance"),
        ({"interval": "wald"}, "clopper-pearson"),
        ({"interval": "lang-reiczigel"}, "needs validation counts"),
        ({"interval": "wilson", "fpr": Beta(3, 200)}, "as known"),
        ({"fpr": Beta(0.5, 200)}, "no validation study"),
        ({"fpr": Beta(1, 2), "fnr": 0.8}, "better than chance"),
        ({"bias": Normal(0, 1)}, "uncertain bias"),
        ({"level": 95}, "level"),
    ],
)
def test_refusals(changed, message):
    with pytest.raises(InputError, match=message):
        jaxtest.correct(**{"positives": 20, "tests": 100, "fpr": 0.01, "fnr": 0.1} | changed)


PROJECT = "project --dates 2020-03-05,2020-03-28 --infected 361,1760"


@pytest.mark.parametrize(
    ("line", "status", "text"),
    [
        ("correct --positives 50 --tests 3330 --sensitivity 103/122 --fpr 2/401", 0, "lower_clipped"),
        ("campaign --tests 1000 --prevalence 0.5 --fpr 0 --fnr 0.5", 0, "250,500,250,0,250,500,250,1,"),
        ("campaign --tests 1000 --prevalence 10 --fpr 0 --fnr 0", 2, "above 1"),
        ("campaign --tests 1000 --prevalence 0.1 --fpr 2/401 --fnr 0", 2, "as known"),
        (f"{PROJECT} --rate 0.06 --at 2020-03-05", 0, "2020-03-05,361"),
        (f"{PROJECT} --rate 0.06 --at 2020-01-01", 2, "below 0 on 2020-01-01"),
        (f"{PROJECT} --rate 6 --at 2021-01-01", 2, "overflows"),
        (f"{PROJECT} --rate 0.06 --at 5/4/2020", 2, "dates such as"),
    ],
)
def test_commands(run, line, status, text):
    code, out, error = run(line)
    assert code == status
    assert text in (error if status else out)


def test_kenya_sites(run, public_data):
    flags = "--positives total_positive --tests total_tested --fpr 0 --fnr 0"
    _, out, _ = run(f"correct {flags}", public_data / "kenya-malaria-sites.csv")
    found = pd.read_csv(io.StringIO(out))
    assert list(found)[:2] == ["longitude", "latitude"]
    assert_allclose(found.prevalence, found.total_positive / found.total_tested)
