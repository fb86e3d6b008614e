"""`jaxtest.bias`: the bias of routine testing, from a random survey, a known prevalence or deaths."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from jaxtest.arrays import Floats
from jaxtest.assumptions.laws import Beta, Normal
from jaxtest.assumptions.levels import standard_score
from jaxtest.assumptions.rates_and_bias import Assumption
from jaxtest.errors import InputError
from jaxtest.report.assumed import Words, in_words, rates_in_words, survey_rates_in_words
from jaxtest.runtime.batching import map_rows
from jaxtest.runtime.devices import on_device
from jaxtest.samples.arguments import Rates, Rows
from jaxtest.samples.methods.joint import fit_log_odds
from jaxtest.samples.methods.posteriors import of_bias, of_bias_given
from jaxtest.samples.methods.sample import Sample, Shapes, moments
from jaxtest.samples.posterior import Posterior
from jaxtest.tables.flags import Flag, flag_names, flags_where
from jaxtest.tables.input import Source

_PRIOR = Normal(0.0, 3.0)


@on_device
def bias(
    positives: ArrayLike | None = None,
    tests: ArrayLike | None = None,
    survey_positives: ArrayLike | None = None,
    survey_tests: ArrayLike | None = None,
    *,
    negatives: ArrayLike | None = None,
    positivity: ArrayLike | None = None,
    prevalence: Rates = None,
    deaths: ArrayLike | None = None,
    population: ArrayLike | None = None,
    ifr: Rates = None,
    fpr: Rates = None,
    fnr: Rates = None,
    specificity: Rates = None,
    sensitivity: Rates = None,
    survey_fpr: Rates = None,
    survey_fnr: Rates = None,
    survey_specificity: Rates = None,
    survey_sensitivity: Rates = None,
    prior: Normal = _PRIOR,
    level: float = 0.95,
    data: Source | None = None,
    device: str = "auto",
) -> Posterior:
    """Estimate the bias of routine testing, by comparing it with an unbiased measure of the prevalence.

    The bias is the log odds ratio of being tested, infected against uninfected. Give the routine counts and
    one of three things: the counts of a random survey, the `prevalence`, or `deaths` with `population` and
    `ifr`. Each of these, and each rate, may be a number, a sequence or the name of a column of `data`.

    Args:
        positives: The number of positives in routine testing.
        tests: The number of routine tests.
        survey_positives: The number of positives in a random survey of the same population.
        survey_tests: The number of tests in that survey.
        negatives: The number of negative routine tests, in place of `positives` or `tests`.
        positivity: The share of routine tests that were positive, in place of `positives` or `tests`.
        prevalence: The true prevalence. If it is uncertain, give a `Beta` whose two numbers are above 1.
        deaths: The number of deaths from the infection. They measure the share who were ever infected.
        population: The number of people among whom the deaths were counted.
        ifr: The infection fatality ratio. If it is uncertain, give a `Beta` whose two numbers are above 1.
        fpr: The routine test's false-positive rate, as a proportion. If it is uncertain, give a `Beta`.
        fnr: The routine test's false-negative rate, in the same forms. Neither rate has a default.
        specificity: One minus the false-positive rate, in place of `fpr`.
        sensitivity: One minus the false-negative rate, in place of `fnr`.
        survey_fpr: The survey's false-positive rate. It defaults to the routine test's, if that is known.
        survey_fnr: The survey's false-negative rate. It defaults to the routine test's, if that is known.
        survey_specificity: The survey's specificity, in place of `survey_fpr`.
        survey_sensitivity: The survey's sensitivity, in place of `survey_fnr`.
        prior: The prior of the bias, as a `Normal` with an sd from 0.3 to 10.
        level: The level of the confidence interval and of the credible intervals.
        data: A path, a data frame or an `Input`, with a row for each sample. Counts are found in it without
            being named if their columns have usual names.
        device: "cpu", "gpu", or "auto" for a GPU if there is one.

    Returns:
        A `Posterior` of the bias. After the columns of `data`, its `summary` has the maximum-likelihood
            `estimate`, its `se` and its Wald interval (`laplace_lower`, `laplace_upper`), none of which uses
            the prior. These four are blank if a sample's corrected prevalence is 0 or 1. Then come the
            posterior's `mean`, `median`, `lower`, `upper`, `shortest_lower` and `shortest_upper`, and `flag`.

    Examples:
        >>> bias(2500, 25_000, 143, 919, fpr=0, fnr=0).summary.estimate.round(2).item()
        -0.51
        >>> bias(2500, 25_000, prevalence=0.1553, fpr=0, fnr=0).summary.estimate.round(2).item()
        -0.5
    """
    z = standard_score(level)
    if not (isinstance(prior, Normal) and abs(prior.mean) <= 20 and 0.3 <= prior.sd <= 10):
        raise InputError(
            f"prior must be a Normal with a mean within 20 and an sd of 0.3 to 10, not {prior!r}."
        )
    sources: dict[str, dict[str, Any]] = {
        "survey": {"survey_positives": survey_positives, "survey_tests": survey_tests},
        "prevalence": {"prevalence": prevalence},
        "deaths": {"deaths": deaths, "population": population, "ifr": ifr},
    }
    source = _only_source(sources)
    survey_rates = {
        "survey_fpr": survey_fpr,
        "survey_fnr": survey_fnr,
        "survey_specificity": survey_specificity,
        "survey_sensitivity": survey_sensitivity,
    }
    if source != "survey" and (idle := [name for name, rate in survey_rates.items() if rate is not None]):
        raise InputError(f"{idle[0]} belongs to a survey, and none is given. Leave it out.")
    rows = Rows(
        data,
        positives=positives,
        tests=tests,
        negatives=negatives,
        positivity=positivity,
        fpr=fpr,
        fnr=fnr,
        specificity=specificity,
        sensitivity=sensitivity,
        **sources[source],
        **survey_rates,
    )
    stream = rows.sample(rows.stated)
    rows.refuse(stream.tests == 0, "The routine sample has no tests")
    unbiased, words = {"survey": _survey, "prevalence": _prevalence, "deaths": _deaths}[source](rows)

    tested, of_tested = map_rows(fit_log_odds, stream)
    if isinstance(unbiased, Sample):
        everyone, of_everyone = map_rows(fit_log_odds, unbiased)
        law = of_bias(stream, unbiased, prior.mean, prior.sd)
    else:
        everyone, of_everyone = logit(unbiased), 0.0
        law = of_bias_given(stream, unbiased, prior.mean, prior.sd)
    exists = np.isfinite(tested) & np.isfinite(everyone)
    estimate = np.where(exists, tested, np.nan) - everyone
    se = np.sqrt(np.where(exists, of_tested + of_everyone, np.nan))
    reasons = {
        Flag.BELOW_FPR: tested == -np.inf,
        Flag.ABOVE_SENSITIVITY: tested == np.inf,
        Flag.SURVEY_BELOW_FPR: everyone == -np.inf,
        Flag.SURVEY_ABOVE_SENSITIVITY: everyone == np.inf,
    }
    laplace = {
        "estimate": estimate,
        "se": se,
        "laplace_lower": estimate - z * se,
        "laplace_upper": estimate + z * se,
    }
    summary = rows.beside(laplace | law.summary(level) | {"flag": flag_names(flags_where(reasons))})
    return Posterior(summary, law, level, [*rates_in_words(rows.stated), *words])


def _only_source(sources: dict[str, dict[str, Any]]) -> str:
    """The name of the one source of the prevalence whose arguments are given."""
    given = [name for name, own in sources.items() if any(value is not None for value in own.values())]
    if len(given) != 1:
        raise InputError(
            f"Give {'only ' if given else ''}one source of the prevalence: survey_positives and "
            "survey_tests; or prevalence; or deaths, population and ifr."
        )
    own = sources[given[0]]
    if missing := [name for name, value in own.items() if value is None]:
        raise InputError(f"Give {' and '.join(missing)} too: {', '.join(own)} go together.")
    return given[0]


def _survey(rows: Rows) -> tuple[Sample, Words]:
    stated = rows.stated
    keywords = "fpr", "fnr", "specificity", "sensitivity"
    of_survey = stated.for_survey(**{name: rows.arguments[f"survey_{name}"] for name in keywords})
    for rate in of_survey.borrowed_from(stated):
        if rate in stated.uncertain_rates:
            keyword = getattr(stated, rate).keyword
            raise InputError(
                f"With an uncertain {keyword}, give survey_{keyword} too, since the two are taken as "
                "independent. For one assay with validation counts, use maximum_likelihood."
            )
    survey = rows.sample(of_survey, "survey_")
    rows.refuse(survey.tests == 0, "The survey has no tests")
    return survey, survey_rates_in_words(of_survey, stated)


def _prevalence(rows: Rows) -> tuple[Sample | Floats, Words]:
    """An uncertain prevalence becomes the survey, with a perfect test, whose posterior is that Beta."""
    share, perfect = _share(rows, "prevalence"), rows.each(0.0)
    known = (
        Sample(share.a - 1, share.a + share.b - 2, perfect, perfect) if isinstance(share, Shapes) else share
    )
    return known, [("Prevalence", in_words(Assumption("prevalence", rows.arguments["prevalence"])))]


def _deaths(rows: Rows) -> tuple[Sample, Words]:
    """Death is a test of everyone, with no false positives and with the fatality ratio as its sensitivity."""
    deaths, people, ifr = rows.numbers("deaths"), rows.numbers("population"), _share(rows, "ifr")
    rows.refuse(people == 0, "population is 0")
    rows.refuse(
        deaths >= people * moments(ifr)[0],
        "The deaths divided by the ifr imply that the whole population or more was infected",
        "Is the ifr too small, or are deaths and population swapped?",
    )
    survival = Shapes(ifr.b, ifr.a) if isinstance(ifr, Shapes) else 1 - ifr
    words = [("Infection fatality ratio", in_words(Assumption("ifr", rows.arguments["ifr"])))]
    return Sample(deaths, people, rows.each(0.0), survival), words


def _share(rows: Rows, name: str) -> Floats | Shapes:
    if isinstance(law := rows.arguments[name], Beta):
        if min(law.a, law.b) <= 1:
            raise InputError(f"The Beta of {name} needs both its numbers to be above 1.")
        return Shapes(rows.each(law.a), rows.each(law.b))
    share = rows.proportions(name)
    rows.refuse((share == 0) | (share == 1), f"{name} is 0 or 1", "It must lie between them.")
    return share
