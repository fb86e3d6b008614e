import io

import numpy as np
import pandas as pd
import pytest

import jaxtest
from jaxtest import InputError, InputWarning

SETTINGS = {"fpr": 0.008, "fnr": 0.168, "isolation": 5, "replicates": 95}
TESTS = jaxtest.simulate_cohort("clustered")[0]


def estimates(tests, **options):
    return jaxtest.cohort(tests, **SETTINGS | options).estimates


@pytest.mark.parametrize("schedule", [None, "min-max"])
def test_copies_of_a_person_in_one_cluster_add_nothing(schedule):
    alone = jaxtest.simulate_cohort("min-max", people=500)[0].assign(cluster=lambda tests: tests.person)
    copied = pd.concat([alone, alone.assign(person=alone.person.astype(str) + "b")]).astype({"person": str})
    copied["person"] = copied.person.str.replace(r"(\d+)$", r"\1a", regex=True).str.zfill(4)
    alone["person"] = alone.person.astype(str).str.zfill(3)
    once = estimates(alone, cluster="cluster", schedule=schedule)
    twice = estimates(copied, cluster="cluster", block=20, schedule=schedule)
    np.testing.assert_allclose(twice[["lower", "upper"]], once[["lower", "upper"]], atol=1e-9)
    if schedule is None:
        np.testing.assert_allclose(once.lower, estimates(alone).lower, atol=1e-12)


def test_clustered_schedules_are_covered():
    covered = []
    for seed in range(10):
        tests, truth = jaxtest.simulate_cohort("clustered", seed=seed)
        found = estimates(tests, cluster="cluster").merge(truth).dropna(subset="prevalence")
        covered += found.true_prevalence.between(found.lower, found.upper).tolist()
    assert np.mean(covered) > 0.92


def test_a_day_without_positives_has_an_upper_limit():
    found = estimates(TESTS.assign(result=0), cluster="cluster", fpr=0, fnr=0)
    np.testing.assert_allclose(found.upper * (found.tests / 4 + 1.5), 2.5, rtol=0.05)


def test_the_roster_may_hold_the_clusters(run):
    TESTS.drop(columns="cluster").to_csv("tests.csv", index=False)
    roster = pd.DataFrame({"person": range(1, 1009)}).assign(home=lambda table: (table.person + 3) // 4)
    roster[::-1].to_csv("roster.csv", index=False)
    line = "cohort tests.csv --fpr 0.008 --fnr 0.168 --isolation 5 --replicates 95 --roster roster.csv"
    _, output, told = run(line, "--cluster", "home")
    assert "1,008 people in 252 clusters" in told
    expected = estimates(TESTS.rename(columns={"cluster": "home"}), cluster="home", roster=roster)
    np.testing.assert_allclose(pd.read_csv(io.StringIO(output)).upper, expected.upper, rtol=1e-5)


def test_people_without_a_cluster_stand_alone():
    tests = TESTS.assign(cluster=TESTS.cluster.where((TESTS.person > 8) & TESTS.person.diff().ne(0)))
    assert (
        "1,002 people in 258 clusters"
        in jaxtest.cohort(tests, **SETTINGS, cluster="cluster", roster=1002).summary
    )


def test_faults_of_clusters_are_named_without_quoting_them():
    moved = TESTS.assign(cluster=np.where(TESTS.index == 1, "Ada's", "Bo's"))
    with pytest.raises(
        InputError, match=r"^1 people are in more than one cluster of 'cluster', first in row 2"
    ):
        estimates(moved, cluster="cluster")
    for value, message in (("Ada's", "one cluster"), (None, "is blank")):
        with pytest.raises(InputError, match=message):
            estimates(TESTS.assign(cluster=value), cluster="cluster")
    with pytest.raises(InputError, match="no column 'home'"):
        estimates(TESTS, cluster="home")
    with pytest.warns(InputWarning, match="only 10 of equal size"):
        estimates(TESTS.assign(cluster=TESTS.cluster % 10), cluster="cluster")


def test_a_roster_given_as_a_float_is_named():
    with pytest.raises(InputError, match="roster must be a whole number"):
        estimates(TESTS, roster=1000.0)
