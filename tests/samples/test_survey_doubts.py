"""Tables that could be read in two ways get a question or a warning, and the answer settles them."""

import numpy as np
import pandas as pd
import pytest

import jaxtest
from jaxtest import Input, InputError, InputWarning
from jaxtest.samples.latent.inputs import read_study
from jaxtest.samples.latent.latent_class import _law
from jaxtest.samples.regression.regress import _warn_of_pools
from jaxtest.samples.regression.variables import Factor
from jaxtest.samples.surveys.population import read_population_table
from jaxtest.tables.files.read import read_table

PERFECT = {"fpr": 0, "fnr": 0}
RESULTS = np.tile([1, 0, 0, 0, 0], 8)
PATTERNS = pd.DataFrame({"a": [1, 1, 0, 0], "b": [1, 0, 1, 0], "n": [14, 4, 9, 528]})


def counted(data, **named):
    return jaxtest.survey(data, **PERFECT, **named).loc[0, ["positives", "tests"]].tolist()


@pytest.mark.parametrize("name", ["screened", "children", "sample_size", "size", "dogs"])
def test_rare_positives_are_not_taken_for_people(name):
    table = pd.DataFrame({"site": list("ABCD"), "positives": [1, 0, 1, 0], name: [30, 31, 28, 30]})
    with pytest.raises(InputError, match=f"--tests {name}"):
        counted(table)
    assert counted(table, tests=name) == [2, 119]


def test_a_persons_other_columns_raise_no_doubt():
    rows = np.arange(40)
    table = pd.DataFrame({"positive": RESULTS, "age": rows + 20, "children": rows % 3, "sample": rows + 1})
    assert counted(table) == counted(table.assign(result=RESULTS)) == [8, 40]


@pytest.mark.parametrize("name", ["n_pools", "pools"])
def test_counts_of_pools_are_not_lost(name):
    table = pd.DataFrame({"result": [1, 0, 1, 0], "pool_size": [5, 5, 10, 10], name: [3, 41, 5, 63]})
    with pytest.raises(InputError, match=f"--outcome result --count {name}"):
        counted(table)
    assert counted(Input(table, outcome="result", count=name)) == [8, 112]


@pytest.mark.parametrize("name", ["positive", "seropositive"])
def test_an_outcome_is_not_taken_over_the_results(name):
    table = pd.DataFrame({name: RESULTS, "outcome": [0, 1] * 20})
    with pytest.raises(InputError, match=f"'outcome' or '{name}'"):
        counted(table)
    assert counted(table, positives=name) == [8, 40]


def test_tubes_are_not_taken_for_tests():
    table = pd.DataFrame({"igg": RESULTS, "samples": [1, 2, 3, 1] * 10})
    with pytest.raises(InputError, match=r"--tests samples.*--outcome igg"):
        counted(table, positives="igg")
    assert counted(table, positives="igg", tests="samples") == [8, 70]


def test_members_are_not_taken_for_pools():
    table = pd.DataFrame({"positive": RESULTS, "tested": [5, 10] * 20, "pool_size": [5, 10] * 20})
    with pytest.raises(InputError, match="count its members"):
        counted(table)
    assert counted(table.drop(columns="tested")) == [8, 40]


def test_named_results_are_not_stopped_by_a_measurement():
    table = pd.DataFrame({"igg": RESULTS, "altitude": np.where(RESULTS, 100, 900) + np.arange(40)})
    with pytest.warns(InputWarning, match="Each row is taken as one test"):
        assert counted(table.assign(site=[f"S{at}" for at in range(40)]), positives="igg") == [8, 40]


def test_totals_are_noticed_in_frames():
    table = pd.DataFrame({"site": ["A", "B", "Total"], "tests": [30, 30, 60], "positives": [2, 5, 7]})
    with pytest.warns(InputWarning, match="sums of other rows: row 3"):
        assert counted(table) == [7, 60]
    with pytest.warns(InputWarning, match="calls row 3 a total"):
        counted(table.assign(tests=[30, 30, 61]))
    sites = pd.concat([PATTERNS.assign(site=site) for site in ("1", "2", "Total")])
    with pytest.warns(InputWarning, match="calls row 9 a total"):
        read_study(read_table(sites), "a,b", None, "n")


def test_a_population_is_no_density_and_keeps_its_keys():
    table = pd.DataFrame({"cases": ["lo", "hi"], "sex": "f", "population density": [1, 8], "n": [50, 60]})
    population = read_population_table(table)
    assert population.people.tolist() == [50, 60]
    assert population.keys[0].name == "cases"


def test_values_are_no_name_of_a_column():
    with pytest.raises(InputError, match="name of a column"):
        jaxtest.latent_class(PATTERNS, results=["a", "b"], count=PATTERNS.n)


def test_an_accuracy_near_one_can_be_passed_on():
    law = _law({"lower": 0.99, "upper": 1, "mean": 0.9994, "se": 0.0008}, 0.95)
    table = pd.DataFrame({"tests": [100], "positives": [20]})
    assert jaxtest.survey(table, specificity=law, fnr=0).prevalence[0] == pytest.approx(0.2)


@pytest.mark.parametrize("levels", [["-2", "-1", "0", "1"], ["0.25", "0.5", "1", "10"]])
def test_the_reference_is_the_least_number(levels):
    column = read_table(pd.DataFrame({"x": levels[::-1]})).column(0)
    assert Factor.of(column).levels.cells.tolist() == levels


def test_regress_knows_the_usual_names_of_a_pools_size():
    with pytest.warns(InputWarning, match="suggests pools"):
        _warn_of_pools(read_table(pd.DataFrame({"NUMBER OF MOSQUITOES": [5]})), [])


def test_a_positivity_stands_in_for_the_positives():
    table = pd.DataFrame({"job": ["clerk", "nurse"], "seen": [200, 100], "share": [0.1, 0.25]})
    named = {"tests": "seen", "positivity": "share"}
    assert counted(table, **named) == [45, 300]
    found = jaxtest.regress(table, "job", **PERFECT, **named).coefficients
    assert found.odds_ratio[1] == pytest.approx(3, rel=0.1)


def test_a_group_named_like_a_result_keeps_its_column():
    table = pd.DataFrame({"flag": ["a", "b"], "flag_given": ["c", "d"], "tests": 100, "positives": 20})
    found = jaxtest.survey(table, by=["flag", "flag_given"], **PERFECT)
    assert list(found)[:2] == ["flag_given_given", "flag_given"]
