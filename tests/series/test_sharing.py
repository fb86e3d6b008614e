"""Shared columns, neighbours and covariates, as far as the problem that the model is given."""

import sys

import numpy as np
import pandas as pd
import pytest

import jaxtest
from jaxtest import InputError
from jaxtest.series.model.fit import fit_problem
from jaxtest.tables.flags import Flag

RATES = {"fpr": 0.0, "fnr": 0.0}


@pytest.fixture
def counts():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([list("abc"), ["old", "young"], [0, 7, 14]])
    table = index.to_frame(index=False, name=["place", "age", "date"])
    table = table.assign(region=table.place.map({"a": "N", "b": "S", "c": "N"}), tests=500)
    table = table.assign(positives=rng.binomial(500, 0.1, 18), rain=np.arange(18.0), cold=rng.normal(size=18))
    return table.sample(frac=1, random_state=0)


class Posed(Exception):
    pass


@pytest.fixture
def posed(monkeypatch):
    """The problem of a fit or a sweep, which is not solved."""

    def stop(problem, _):
        raise Posed(problem)

    def posed(table, verb=jaxtest.fit, **options):
        monkeypatch.setattr(sys.modules[verb.__module__], "fit_problem", stop)
        with pytest.raises(Posed) as caught:
            verb(table, **{"by": ["place", "age"], **RATES, **options})
        return caught.value.args[0]

    return posed


@pytest.fixture
def row_by_row(monkeypatch):
    """Stands in for the model, with slopes and with these rows borrowed."""

    def install(borrowed=()):
        def fitted(problem, progress):
            found = fit_problem(problem._replace(smooth=False), progress)
            found.flags[list(borrowed)] |= Flag.BORROWED.value
            return found._replace(slopes=(np.array([0.5]), np.array([0.04])))

        monkeypatch.setattr(sys.modules[jaxtest.fit.__module__], "fit_problem", fitted)

    return install


def labels(problem):
    return [(name, each.tolist()) for name, each in problem.shared]


@pytest.mark.parametrize("verb", ["fit", "sweep"])
def test_the_terms_reach_the_model(counts, posed, verb):
    terms = {"shared": "region,age", "group": "Region", "covariates": ["rain", "cold"]}
    problem = posed(counts, getattr(jaxtest, verb), neighbours=[("b", "a"), ("c", "b")], **terms)
    assert labels(problem) == [("age", [0, 1] * 3), ("region", [0, 0, 1, 1, 0, 0])]
    assert [each.tolist() for each in problem.neighbours] == [[[0, 1], [1, 2]], [0, 0, 1, 1, 2, 2]]
    assert problem.covariates["rain"].tolist() == list(range(18))
    some = problem.at(np.array([0, 0, 17]))
    assert list(some.covariates) == ["rain", "cold"]
    assert some.covariates["rain"].tolist() == [0, 0, 17]


def test_a_group_of_several_columns_is_one_label_and_a_survey_alone_shares_none(counts, posed):
    assert labels(posed(counts, group=["region", "age"])) == [("region and age", [0, 1, 2, 3, 0, 1])]
    problem = posed(counts, survey=counts, population=1e5)
    assert (problem.shared, problem.method.borrow) == ((), False)


@pytest.mark.parametrize(
    "term", [{"shared": "age"}, {"group": "age"}, {"covariates": "rain"}, {"neighbours": ["ab", "bc"]}]
)
def test_each_term_implies_borrowing_and_needs_smoothing(counts, posed, term):
    term = {name: list(map(tuple, value)) if name == "neighbours" else value for name, value in term.items()}
    assert posed(counts, **term).method.borrow
    with pytest.raises(InputError, match="need a smooth fit"):
        posed(counts, smooth=False, **term)


def test_a_long_table_keeps_its_labels_and_covariates(counts, posed):
    wide = counts.assign(positive=counts.positives, negative=counts.tests - counts.positives)
    long = wide.melt(["place", "age", "date", "region", "rain"], ["positive", "negative"], "outcome", "count")
    problem = posed(long, shared="region", covariates="rain")
    assert labels(problem) == [("region", [0, 0, 1, 1, 0, 0])]
    assert problem.covariates["rain"].tolist() == list(range(18))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shared": "rain"}, "'rain', row .* one value for each series"),
        ({"shared": "regoin"}, "Did you mean 'region'"),
        ({"covariates": "region"}, "'region', row 1 .* must be numeric"),
        ({"covariates": "tests"}, "500 in every row"),
        ({"covariates": "positives"}, "cannot be a covariate"),
        ({"covariates": "gap"}, "'gap', row 3: '' is blank"),
        ({"covariates": "rain", "by": "place", "assay": "age"}, "another row of this series and date"),
        ({"covariates": "rain", "by": "place", "pool_size": 5}, "another row of this series and date"),
    ],
)
def test_refusals(counts, posed, options, cause):
    with pytest.raises(InputError, match=cause):
        posed(counts.assign(gap=counts.cold.mask(np.arange(18) == 2)), **options)


def test_slopes_and_words(counts, row_by_row, run):
    row_by_row()
    counts.to_csv("counts.csv", index=False)
    pd.DataFrame({"place": ["a", "c"], "neighbour": ["b", ""]}).to_csv("pairs.csv", index=False)
    line = "fit counts.csv --by place,age --fpr 0 --fnr 0 --shared region --neighbours pairs.csv"
    assert run(line, "--coefficients-output", "slopes.csv")[0] == 2
    assert run(line, "--covariates", "rain", "--coefficients-output", "slopes.csv")[0] == 0
    expected = {"covariate": "rain", "slope": 0.5, "lower": 0.108, "upper": 0.892}
    assert pd.read_csv("slopes.csv").round(3).to_dict("records") == [expected]

    result = jaxtest.fit(counts, by=["place", "age"], shared="region", neighbours="pairs.csv", **RATES)
    words = dict(result._assumptions)
    assert result.coefficients is None
    assert words["Shared curves"] == "one for all series; one for each region (2)"
    assert "1 pair by place, and 1 place without any" in words["Neighbours"]


def test_answers_pass_on_that_an_estimate_is_borrowed(counts, row_by_row):
    row_by_row([8, 11])
    result = jaxtest.fit(counts, by=["place", "age"], population=1e4, **RATES)
    assert "2 estimated from other series" in result.summary
    assert result.trend().flag[8] == result.compare("a,old", "b,old").flag[2] == "borrowed"
    assert result.total("place").estimates.flag[5] == "borrowed"
    total = result.total()
    assert total.estimates.flag.tolist() == total.trend().flag.tolist() == ["", "", "part_borrowed"]
