"""The cautions in the summary of a fit, about assumptions that the counts call into question."""

import decimal
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri, rel_entr

from jaxtest.arrays import Floats, Integers
from jaxtest.assumptions.laws import Distribution, limits_of
from jaxtest.assumptions.levels import Z_95
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.runtime.batching import map_rows
from jaxtest.runtime.compiling import sharded
from jaxtest.series.inputs import Inputs
from jaxtest.series.model.problem import Fitted, Problem, Uncertain
from jaxtest.series.model.surveyed import contradicting_groups
from jaxtest.sorted_rows import distinct_dates, weighted_means
from jaxtest.tables.flags import Flag, has
from jaxtest.tables.table import as_text

_IMPLAUSIBLE = 0.2  # over twice what random surveys found in England at the height of COVID-19
_CAPPED = 2 / 3  # of its stated mean, below which a capped error rate is worth a caution
_MARK = " Caution: "
_MOST_NAMED = 5
_MOST_SUMS_NAMED = 12
_POOLED_DAYS = 28
_NEWTON_STEPS = 6
_MISREPORTED = Flag.LATE_NEGATIVES | Flag.LATE_POSITIVES | Flag.BACKLOG | Flag.POOLED | Flag.SET_ASIDE


class _Places(NamedTuple):
    """Words for where a row is."""

    inputs: Inputs
    estimates: pd.DataFrame

    def series(self, row: int) -> str:
        return _name(self.estimates.iloc[row, : len(self.inputs.by)])

    def when(self, row: int, on: str = "on") -> str:
        if "date" not in self.estimates:
            return f"in row {self.inputs.table.cells.index[self.inputs.counts.order[row]]}"
        date = self.estimates["date"].iloc[row]
        return f"{on} {date:%Y-%m-%d}" if isinstance(date, pd.Timestamp) else f"{on} date {date}"

    def row(self, row: int, on: str = "on") -> str:
        return f"in {self.series(row)} {self.when(row, on)}" if self.inputs.by else self.when(row, on)


class _Suspects(NamedTuple):
    """Places whose positivity may be below the FPR, which is the least that it can be."""

    subject: str
    fpr: Floats
    upper: Callable[[float], Floats]
    """The upper limits of their positivity, at a standard score."""
    place: Callable[[int], str]
    among: int
    """How many places there were to choose from."""


def cautions_on(
    inputs: Inputs, problem: Problem, fitted: Fitted, estimates: pd.DataFrame, flags: Integers
) -> list[str]:
    """Whole sentences. `estimates` and `flags` are in the order of the problem's rows."""
    places = _Places(inputs, estimates)
    suspects = [*_in_counts(problem, fitted, flags, places), *_in_survey(problem, inputs.groups)]
    said = [_largest_fpr(each, problem.z) for each in suspects]
    said += map(_capped, problem.uncertain, fitted.posterior.laws)
    said += [_among_the_tested(problem, inputs), _implausibly_high(problem, estimates, places), _sums(inputs)]
    return [sentences for sentences in said if sentences]


def cautions_on_sweep(inputs: Inputs, central: Problem, flags: Integers) -> list[str]:
    """Those that need no fit of the central scenario. `flags` are that scenario's."""
    said = []
    if count := has(flags, Flag.CONTRADICTS_FPR).sum():
        said.append(f"The counts contradict the FPR on {count:,} of the dates. Try lower values.")
    if unbiased := _among_the_tested(central, inputs):
        said.append(unbiased)
    said = [each.replace("The", "In the central scenario, the", 1) for each in said]
    return [*said, sums] if (sums := _sums(inputs)) else said


def with_cautions(summary: str, cautions: list[str]) -> str:
    return _MARK.join([summary, *cautions])


def without_cautions(summary: str) -> str:
    """For a report, which shows the cautions separately, and for a sweep, which has other assumptions."""
    return summary.partition(_MARK)[0]


def _largest_fpr(suspects: _Suspects, z: float) -> str | None:
    """The upper limit of the positivity, where that falls furthest short of the assumed FPR."""
    limits, fpr = suspects.upper(z), suspects.fpr
    if not (short := np.flatnonzero(limits < fpr)).size:
        return None
    at = short[np.argmin(limits[short] / fpr[short])]
    largest = decimal.Context(2, decimal.ROUND_DOWN).create_decimal(limits[at])
    # Some of many limits miss by chance. After Bonferroni's correction, any does as seldom as one alone.
    beyond_chance = np.any(suspects.upper(-ndtri(ndtr(-z) / suspects.among)) < fpr)
    doubt = "" if beyond_chance else ", though chance alone could do that among so many rows"
    return (
        f"{suspects.subject} contradict the assumed FPR of {fpr[at]:.3g}{doubt}. The largest FPR that they "
        f"allow is {largest:f}, which is the upper limit of their positivity {suspects.place(at)}."
    )


def _capped(stated: Uncertain, used: Distribution) -> str | None:
    if stated.name == "bias" or used.mean > _CAPPED * stated.law.mean:
        return None
    (lower, upper), results = limits_of(used, Z_95), "positive" if stated.name == "fpr" else "negative"
    return (
        f"At times too few tests were {results} for the stated {stated.name.upper()}, whose mean is "
        f"{stated.law.mean:.2g}. The fit uses what the counts allow, which is {used.mean:.2g} (95% interval "
        f"{lower:.2g} to {upper:.2g}). Check that no {results}s are missing where they are rarest."
    )


def _in_counts(problem: Problem, fitted: Fitted, flags: Integers, places: _Places) -> Iterator[_Suspects]:
    """The flagged rows, by their path of positivity or else by their counts.

    A path of infection will not do, because the positivity that it implies leans on the assumed FPR.
    """
    flagged, fpr = np.flatnonzero(has(flags, Flag.CONTRADICTS_FPR)), problem.assumed.fpr
    path = fitted.posterior.prevalence.positivity
    if isinstance(path, Positivity) and path.through is None and problem.assay is None:
        if flagged.size:
            law = jax.tree.map(lambda values: values[flagged], path)
            upper = functools.partial(_upper_of_path, law)
            yield _Suspects("The counts", fpr[flagged], upper, lambda at: places.row(flagged[at]), len(flags))
        return

    def pooled(subject: str, rows: Integers) -> _Suspects:
        streams, days, positives, tests = problem.rows.pick(rows)
        first, pool, on = np.arange(len(rows)), np.arange(len(rows)), "on"
        if problem.smooth:
            (first, pool), on = distinct_dates(streams, days // _POOLED_DAYS), "in the weeks from"
        upper = functools.partial(_upper_of_counts, np.bincount(pool, positives), np.bincount(pool, tests))
        rates = weighted_means(fpr[rows], tests, pool)
        return _Suspects(subject, rates, upper, lambda at: places.row(rows[first[at]], on), len(flags))

    if not (flagged := flagged[~has(flags[flagged], _MISREPORTED)]).size:
        return
    if (names := places.inputs.assays) is None:
        yield pooled("The counts", flagged)
        return
    for name in np.unique(names):
        if (rows := flagged[(names == name)[problem.rows.series[flagged]]]).size:
            yield pooled(f"The {name} counts", rows)


def _in_survey(problem: Problem, names: pd.DataFrame | None) -> Iterator[_Suspects]:
    """A group's survey is judged as a whole."""
    survey = problem.survey
    if survey is None or names is None or not (groups := contradicting_groups(survey, problem.z)).size:
        return

    def place(at: int) -> str:
        return f"in {_name(names.iloc[groups[at]])} over all dates" if names.shape[1] else "over all dates"

    positives, tests = (np.bincount(survey.series, each)[groups] for each in (survey.positives, survey.tests))
    upper = functools.partial(_upper_of_counts, positives, tests)
    fpr = weighted_means(survey.assumed.fpr, survey.tests, survey.series)[groups]
    yield _Suspects("The survey's counts", fpr, upper, place, len(names))


def _upper_of_path(positivity: Positivity, z: float) -> Floats:
    return expit(map_rows(_log_odds, positivity, np.full(len(positivity.median), z)))


@sharded
def _log_odds(positivity: Positivity, z: jax.Array) -> jax.Array:
    return positivity.log_odds(z)


def _upper_of_counts(positives: np.ndarray, tests: np.ndarray, z: float) -> Floats:
    """The likelihood-ratio limit, by which rows are flagged. In NumPy, it has nothing to compile."""
    limits, bounded = np.ones(len(tests)), positives < tests
    positives, tests = positives[bounded], tests[bounded]
    negatives = tests - positives
    log_odds = np.log((positives + z * np.sqrt(positives * tests / negatives) + z**2 / 2) / negatives)
    for _ in range(_NEWTON_STEPS):
        due = tests * expit(log_odds)
        misfit = rel_entr(positives, due) + rel_entr(negatives, tests * expit(-log_odds))
        log_odds -= (misfit - z**2 / 2) / (due - positives)
    limits[bounded] = expit(log_odds)
    return limits


def _among_the_tested(problem: Problem, inputs: Inputs) -> str | None:
    """With several assays, only the given biases matter, because the others are learned against them."""
    bias, whose = problem.assumed.bias, ""
    doubted = any(uncertain.name == "bias" for uncertain in problem.uncertain)
    if problem.survey is not None or doubted or np.any((bias > 0) | (bias < 0)):
        return None
    if inputs.assays is not None and np.isnan(of_streams := bias[inputs.counts.starts]).any():
        whose = f" of {_listed(np.unique(inputs.assays[of_streams == 0]).tolist())}"
    return (
        f"The bias{whose} is 0, so the result is the prevalence among the tested. "
        "Unless they were chosen at random, give a bias or a survey to estimate that of the population."
    )


def _implausibly_high(problem: Problem, estimates: pd.DataFrame, places: _Places) -> str | None:
    """The whole interval must be that high, so that few tests alone raise no alarm."""
    if not (rows := np.flatnonzero(estimates["lower"].to_numpy() > _IMPLAUSIBLE)).size:
        return None
    lengths = np.bincount(series := problem.series[rows])
    longest = np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)]
    rows, prevalence = rows[series == longest[0]], estimates["prevalence"].to_numpy()
    peak = rows[np.argmax(prevalence[rows])]
    extent = f", and reaches {prevalence[peak]:.0%} {places.row(peak)}"
    if len(longest) > 1:
        names = [places.series(row) for row in np.searchsorted(problem.series, longest[:_MOST_NAMED])]
        more = [f"{len(longest) - len(names):,} more series"] if len(longest) > len(names) else []
        extent = f" in {_listed(names + more)}. It stays so for longest in {names[0]}"
        extent += f", where it reaches {prevalence[peak]:.0%} {places.when(peak)}"
    return (
        f"The prevalence is clearly above {_IMPLAUSIBLE:.0%} at times{extent}. That is implausibly high for "
        "an acute infection in a whole population: the bias may be too low, or negatives may be missing."
    )


def _sums(inputs: Inputs) -> str | None:
    if inputs.aggregate is None:
        return None
    keys = inputs.keys[inputs.aggregate]
    names = [_name(key) for _, key in keys.head(_MOST_SUMS_NAMED).astype(object).iterrows()]
    names += [f"{len(keys) - len(names):,} more series"] * (len(keys) > len(names))
    what, whose = ("is the sum", "It keeps its own estimates, but is")
    if len(keys) > 1:
        what, whose = ("are sums", "They keep their own estimates, but are")
    return (
        f"By the counts, {_listed(names)} {what} of other series. {whose} left out of shared terms, totals "
        "and ranks, so that nobody counts twice."
    )


def _name(key: pd.Series) -> str:
    return " / ".join(map(as_text, key))


def _listed(names: list[str]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else names[0]
