"""`jaxtest.regress` against quadrature, maximum likelihood and plain sums, and its rules for faulty input."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit

import jaxtest
from jaxtest import Beta, InputError, InputWarning
from jaxtest.samples.regression import chains

KNOWN = {"sensitivity": 0.85, "specificity": 0.98}
PERFECT = {"fpr": 0, "fnr": 0}
QUANTILES = [0.5, 0.025, 0.975]


def counts(positives, tests, name="job"):
    return pd.DataFrame({name: list("abcdef")[: len(positives)], "positives": positives, "tests": tests})


def numbers(table):
    return table.select_dtypes("number").to_numpy()


def quantiles(values, log_weights):
    values, log_weights = (part.ravel() for part in np.broadcast_arrays(values, log_weights))
    order = np.argsort(values)
    weights = np.exp(log_weights[order] - log_weights.max())
    return np.interp(QUANTILES, (weights.cumsum() - weights / 2) / weights.sum(), values[order])


def assert_near(found, exact):
    """Within a tenth of the interval's width."""
    np.testing.assert_allclose(np.ravel(found), exact, rtol=0, atol=(exact[2] - exact[1]) / 10)


@pytest.fixture(scope="module")
def cells():
    """Of a large survey, with the true prevalence of each."""
    table = pd.DataFrame(itertools.product([5, 20, 45, 70], "fm", "ABCDEF"), columns=["age", "sex", "place"])
    random = np.random.default_rng(0)
    place = table["place"].map(dict(zip("ABCDEF", [-0.8, -0.4, 0, 0, 0.4, 0.8], strict=True)))
    truth = expit(-2.5 + 0.02 * table["age"] + (table["sex"] == "m") * (0.8 - 0.01 * table["age"]) + place)
    return table.assign(
        tests=2000,
        positives=random.binomial(2000, 0.02 + 0.83 * truth),
        population=random.integers(100, 9000, len(table)),
        truth=truth,
    )


@pytest.fixture(scope="module")
def model(cells):
    return jaxtest.regress(cells, "age * sex + (1|place)", **KNOWN)


@pytest.mark.parametrize("positives", [(30, 70), (5, 9), (0, 40)], ids=["common", "near-fpr", "separated"])
def test_two_groups_and_an_uncertain_fpr_match_quadrature(positives):
    found = jaxtest.regress(counts(positives, [300, 200]), "job", fpr=Beta(4, 250), fnr=0.15)
    mean, slope, fpr = np.ix_(np.linspace(-12, 0, 121), np.linspace(-7, 9, 161), np.linspace(1e-4, 0.06, 50))
    shares = expit(mean - 0.4 * slope), expit(mean + 0.6 * slope)
    log_weights = (
        stats.logistic.logpdf(mean) + stats.norm.logpdf(slope, 0, 1.5) + stats.beta.logpdf(fpr, 4, 250)
    )
    for count, tests, share in zip(positives, (300, 200), shares, strict=True):
        log_weights = log_weights + stats.binom.logpmf(count, tests, fpr + (0.85 - fpr) * share)
    assert_near(np.log(numbers(found.coefficients)[1]), quantiles(slope, log_weights))
    assert_near(numbers(found.parameters), quantiles(fpr, log_weights))
    people = pd.DataFrame({"job": ["b", "a"], "population": [1, 3]})
    assert_near(
        numbers(found.poststratify(people)), quantiles(0.75 * shares[0] + 0.25 * shares[1], log_weights)
    )


def test_random_intercepts_match_quadrature():
    positives = [3, 9, 14, 20, 22, 35]
    found = jaxtest.regress(counts(positives, 80, "place"), "(1|place)", **KNOWN)
    mean, sd, z = np.ix_(np.linspace(-4, 1, 101), np.linspace(0.01, 5, 120), np.linspace(-5, 5, 121))
    share, prior = expit(mean + sd * z), stats.norm.pdf(z)
    each = [stats.binom.pmf(count, 80, 0.02 + 0.83 * share) * prior for count in positives]
    log_weights = (
        sum(np.log(part.sum(axis=2, keepdims=True)) for part in each) + stats.logistic.logpdf(mean) - sd
    )
    assert_near(numbers(found.parameters), quantiles(sd, log_weights))

    with pytest.warns(InputWarning, match="The data lack 1 of the population table's values of place"):
        by_place = found.poststratify(pd.DataFrame({"place": ["a", "new"], "population": 1}), by="place")
    first = each[0] / each[0].sum(axis=2, keepdims=True)
    assert_near(numbers(by_place)[0], quantiles(share, log_weights + np.log(first + 1e-300)))
    assert_near(numbers(by_place)[1], quantiles(share, log_weights + np.log(prior)))
    assert ["not_sampled" in flag for flag in by_place["flag"]] == [False, True]

    with pytest.warns(InputWarning, match="has no place"):
        averaged = found.poststratify(pd.DataFrame({"population": [1]}))
    assert_near(
        numbers(averaged), quantiles(np.sum(share * prior, 2, keepdims=True) / prior.sum(), log_weights)
    )


def test_a_large_sample_gives_the_maximum_likelihood_in_the_columns_own_units(cells):
    male, places = (cells["sex"] == "m") * 1.0, pd.get_dummies(cells["place"], dtype=float).drop(columns="C")
    design = np.column_stack([np.ones(len(cells)), cells["age"], male, places, cells["age"] * male])

    def scaled_residuals(coefficients):
        chance = 0.02 + 0.83 * expit(design @ coefficients)
        return (cells["positives"] - 2000 * chance) / np.sqrt(2000 * chance * (1 - chance))

    best = optimize.least_squares(scaled_residuals, np.zeros(9))
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    found = jaxtest.regress(cells, "age * sex + C(place, ref='c')", **KNOWN).coefficients
    assert list(found["term"]) == [
        "intercept",
        "age",
        "sex[m]",
        *(f"place[{p}]" for p in "ABDEF"),
        "age:sex[m]",
    ]
    assert list(found["reference"]) == ["", "", "f", *"CCCCC", "f"]
    assert set(found["flag"]) == {""}
    for row, centre, error in zip(np.log(numbers(found)), best.x, errors, strict=True):
        assert_near(row, centre + 1.96 * error * np.array([0, -1, 1]))


def test_the_reference_level_does_not_move_a_prevalence():
    table, people = (
        counts([0, 9, 12, 10], [5, 30, 30, 30]),
        counts([0] * 4, 1).assign(population=[9, 1, 1, 1]),
    )
    one, other = (jaxtest.regress(table, f"C(job, ref={r})", **KNOWN).poststratify(people) for r in "ad")
    assert_near(numbers(one), numbers(other)[0])


def test_poststratifying_recovers_each_parts_truth(cells, model):
    found = model.poststratify(cells[::-1], by=["sex", "place"])
    sums = cells.assign(infected=cells["truth"] * cells["population"]).groupby(["sex", "place"]).sum()
    assert list(found.columns) == ["sex", "place", "prevalence", "lower", "upper", "flag"]
    assert list(zip(found["sex"], found["place"], strict=True)) == list(sums.index)
    np.testing.assert_allclose(found["prevalence"], sums["infected"] / sums["population"], atol=0.01)


def test_cells_that_were_not_sampled_are_predicted(model):
    table = pd.DataFrame({"Age": np.linspace(10, 60, 300), "Sex": "F", "place": "c", "population": 1})
    found = model.poststratify(table, by="age")
    np.testing.assert_allclose(logit(found["prevalence"]), -2.5 + 0.02 * table["Age"], atol=0.08)


def test_people_in_any_order_give_the_same_numbers_as_their_counts():
    table = counts([8, 20], 60)
    people = pd.DataFrame({"job": np.repeat(list("aabb"), [8, 52, 20, 40])})
    people["result"] = np.repeat(["positive", "negative"] * 2, [8, 52, 20, 40])
    one, other = (jaxtest.regress(t, "job", **KNOWN) for t in (table, people.sample(frac=1, random_state=0)))
    pd.testing.assert_frame_equal(one.coefficients, other.coefficients, check_exact=True)


def test_a_column_gives_each_row_its_own_rates():
    table = counts([2500, 4700], 10_000).assign(se=[0.5, 0.9], sp=[1.0, 0.96])
    found = jaxtest.regress(table, "job", sensitivity="se", specificity="sp")
    np.testing.assert_allclose(found.coefficients["odds_ratio"], 1, atol=0.01)


def test_nested_intercepts_tell_apart_one_label_in_two_districts():
    table = pd.DataFrame(itertools.product("NS", "123"), columns=["district", "village"])
    table = table.assign(tests=2000, positives=[200, 600, 1000, 1000, 200, 600], population=1)
    found = jaxtest.regress(table, "(1|district/village)", **PERFECT)
    assert list(found.parameters["parameter"]) == ["sd(district)", "sd(district:village)"]
    by_village = found.poststratify(table, by="district,village")
    np.testing.assert_allclose(by_village["prevalence"], table["positives"] / 2000, atol=0.005)


def test_more_groups_than_the_metric_couples():
    random = np.random.default_rng(1)
    positives = random.binomial(30, expit(random.normal(-1, 0.8, 220)))
    table = pd.DataFrame({"village": range(220), "tests": 30, "positives": positives})
    sd = jaxtest.regress(table, "(1|village)", **PERFECT).parameters.iloc[0]
    assert 0.6 < sd["lower"] < 0.8 < sd["upper"] < 1


@pytest.mark.parametrize(
    ("positives", "rates", "flag"),
    [
        ([100, 250], KNOWN, ""),
        ([0, 300], PERFECT, "prior_matters"),
        ([0, 1000], PERFECT, "prior_matters"),
        ([22, 30], KNOWN, "prior_matters;near_fpr"),
        ([0, 0], KNOWN, "below_fpr;prior_matters;near_fpr"),
        ([1000, 1000], KNOWN, "above_sensitivity;prior_matters"),
    ],
)
def test_flags(positives, rates, flag):
    found = jaxtest.regress(counts(positives, 1000), "job", **rates).coefficients
    assert found["flag"][1] == flag
    assert np.isfinite(np.log(numbers(found))).all()


@pytest.mark.parametrize("seed", range(5))
def test_no_chain_is_left_behind_in_a_large_survey(cells, seed, monkeypatch):
    monkeypatch.setattr(chains, "_MOST_STEPS", 1000)
    positives = np.random.default_rng(seed).binomial(2000, 0.02 + 0.83 * cells["truth"])
    rates = {"fpr": Beta(3, 300), "fnr": Beta(28, 155)}
    found = jaxtest.regress(cells.assign(positives=positives), "C(age) + sex + (1|place)", **rates)
    assert "not_converged" not in found.coefficients["flag"][0]


def test_chains_that_run_out_of_steps_are_flagged(monkeypatch):
    monkeypatch.setattr(chains, "_MOST_STEPS", 0)
    monkeypatch.setattr(chains, "_ENOUGH", 1e9)
    monkeypatch.setattr(chains, "_FEWEST_EFFECTIVE", 1e9)
    with pytest.warns(InputWarning, match="did not converge"):
        found = jaxtest.regress(counts([100, 250], 1000), "job", **KNOWN)
    assert found.poststratify(counts([0, 0], 1).assign(population=1))["flag"][0] == "not_converged"


@pytest.mark.parametrize(
    ("values", "terms"),
    [
        (["10-14", "5-9", "<5"], ["x[5-9]", "x[10-14]"]),
        (["01", "02", "10"], ["x[02]", "x[10]"]),
        (["1.5", "2", "10"], ["x"]),
        ([True, False, True], ["x[True]"]),
        (pd.Categorical(["high", "low", "mid"], ["none", "low", "mid", "high"]), ["x[mid]", "x[high]"]),
    ],
)
def test_a_column_is_numbers_or_levels_in_their_natural_order(values, terms):
    found = jaxtest.regress(counts([5, 9, 7], 30).assign(x=values), "x", **KNOWN)
    assert list(found.coefficients["term"][1:]) == terms


def test_pools_are_not_taken_for_people_in_silence():
    with pytest.warns(InputWarning, match="'pool size' suggests pools"):
        jaxtest.regress(counts([5, 9], 30).assign(**{"pool size": 50}), "job", **KNOWN)


def test_rows_with_a_blank_are_left_out_with_a_warning():
    table = counts([5, 9, 7], 30).assign(job=["a", "b", None])
    with pytest.warns(InputWarning, match="Left out: 1 row with no job"):
        found = jaxtest.regress(table, "job", **KNOWN)
    assert found.coefficients.equals(jaxtest.regress(table[:2], "job", **KNOWN).coefficients)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("jb", KNOWN, "no column 'jb'.*Did you mean 'job'"),
        ("tests", KNOWN, "'tests' has one value in every row"),
        ("C(job, ref=z)", KNOWN, "has no 'z' to be its reference"),
        ("size", KNOWN, r"'3\+' is not a number.*C\(size\)"),
        ("job", {"fpr": 0}, "Give fnr or sensitivity"),
        ("job", {"fpr": 0.9, "fnr": 0.9}, "no better than chance"),
        ("job", {"fpr": Beta(0.1, 9), "fnr": 0}, "0.5 or more"),
        ("job", KNOWN | {"prior_sd": 0}, "prior_sd must be"),
        ("job", KNOWN | {"level": 95}, "level must be"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(InputError, match=message):
        jaxtest.regress(counts([5, 9, 7], 30).assign(size=["1", "2", "3+"]), formula, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sex": "x"}, r"'x' is not in the data, which have 'f', 'm'.*\(1\|sex\)"),
        ({"age": [np.nan]}, "Column 'age', row 1: '' is blank"),
        ({"place": ""}, "Column 'place', row 1: '' is missing"),
        ({"population": -1}, "negative"),
    ],
)
def test_refusals_of_a_population(model, change, message):
    table = pd.DataFrame({"age": [30], "sex": "f", "place": "A", "population": 1} | change)
    with pytest.raises(InputError, match=f"In the population table: .*{message}"):
        model.poststratify(table)


def test_the_command(run, cells, model):
    cells.to_csv("cells.csv", index=False)
    line = "regress cells.csv --sensitivity 0.85 --specificity 0.98"
    status, out, _ = run(
        f"{line} --poststratify cells.csv --by sex --coefficients-output odds.csv --parameters-output sd.csv",
        *("--formula", "age * sex + (1|place)"),
    )
    assert status == 0
    written = {io.StringIO(out): model.poststratify(cells, "sex"), "odds.csv": model.coefficients}
    for source, expected in (written | {"sd.csv": model.parameters}).items():
        np.testing.assert_allclose(
            numbers(pd.read_csv(source, keep_default_na=False)), numbers(expected), rtol=1e-4
        )
    status, _, error = run(f"{line} --formula sex --by sex")
    assert (status, "go with --poststratify" in error) == (2, True)


def test_belgium_agrees_with_nuts(public_data):
    """The limits are from 60,000 draws, by benchmarks/regress_nuts.py."""
    survey = pd.read_csv(public_data / "belgium/serosurvey.csv").query("round == 3")
    rates = {"sensitivity": Beta.from_counts(154, 181), "specificity": Beta.from_counts(322, 326)}
    found = jaxtest.regress(survey, "age + sex + (1|province)", **rates)
    assert_near(numbers(found.poststratify(public_data / "belgium/population.csv")), [0.054, 0.0349, 0.0726])
    assert_near(numbers(found.parameters)[0], [0.88, 0.43, 2.02])
