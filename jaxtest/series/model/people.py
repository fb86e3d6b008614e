"""The last term of a fit without replacement: whole people, and the bounds that the counts prove."""

import numpy as np

from jaxtest.arrays import Floats, Integers
from jaxtest.assumptions.laws import limits_of
from jaxtest.fitting.curves.path import Site
from jaxtest.fitting.people.bounds import People, proven
from jaxtest.fitting.people.exact import WINDOW, Counted, CountedPositivity, Date, count_people, wholeness
from jaxtest.runtime.batching import map_rows, picked
from jaxtest.runtime.compiling import sharded
from jaxtest.series.model.problem import Fitted, Problem
from jaxtest.tables.flags import Flag, has

_FAR = 5.0  # standard deviations within which an uncertain error rate is sure to lie

_wholeness, _count_people = sharded(wholeness), sharded(count_people)


def in_people(fitted: Fitted, problem: Problem, first: Integers | slice, site: Site | None) -> Fitted:
    """`first` is a row of each date. Without a `site`, as of several assays, no term is replaced."""
    assert problem.population is not None
    law, population = fitted.posterior.prevalence, problem.population[first]
    path, own = law.positivity, ~has(fitted.flags, Flag.POOLED | Flag.SET_ASIDE | Flag.CENSORED)
    rows = problem.rows
    counts = np.where(own, rows.positives, 0.0), np.where(own, rows.tests - rows.positives, 0.0)

    assumed = law.assumed if path.through is None else path.through._replace(bias=law.assumed.bias)
    whole = np.zeros(len(population))
    if not problem.method.gaussian:
        sampled = _sampled((counts[0] + counts[1]) / problem.population, problem.series, fitted.dates)
        whole = map_rows(_wholeness, path, assumed, population, sampled)
    people = People(*_bounds(problem, counts, fitted.dates, population), population, whole)
    law = law._replace(people=people)

    if (few := np.flatnonzero(whole)).size:
        if site is None:
            nothing = np.zeros(len(whole))
            site, counts = Site(nothing, nothing, nothing, nothing), (nothing, nothing)
        dates = picked(Date(path, site, *counts, assumed, people), few)
        counted = Counted(np.zeros(len(whole)), np.zeros((len(whole), WINDOW)))
        counted.first[few], counted.chances[few] = map_rows(_count_people, dates, costly=True)
        law = law._replace(positivity=CountedPositivity(path, counted, assumed, people))
    return fitted._replace(posterior=fitted.posterior._replace(prevalence=law))


def _sampled(shares: Floats, series: Integers, dates: Integers | slice) -> Floats:
    """The share of the population tested on each date, or its series' mean share if that is larger."""
    usual = np.bincount(series, shares) / np.maximum(np.bincount(series, shares > 0), 1)
    return _largest(np.maximum(shares, usual[series]), dates)


def _largest(values: Floats, dates: Integers | slice) -> Floats:
    """The maximum over the assays of each series and date."""
    if isinstance(dates, slice):
        return values
    largest = np.full(dates.max() + 1, -np.inf)
    np.maximum.at(largest, dates, values)
    return largest


def _bounds(
    problem: Problem, counts: tuple[Floats, Floats], dates: Integers | slice, population: Floats
) -> tuple[Floats, Floats]:
    """The fewest and most infected people that any assay proves, at any value of an uncertain rate."""
    for uncertain in problem.uncertain:
        problem = problem.with_value(uncertain, limits_of(uncertain.law, _FAR)[1])
    fewest, most = proven(*counts, population[dates], problem.assumed.fpr, problem.assumed.fnr)
    fewest, most = _largest(fewest, dates), -_largest(-most, dates)
    # Assays that contradict each other leave all that lies between them.
    return np.clip(np.minimum(fewest, most), 0, None), np.clip(np.maximum(fewest, most), None, population)
