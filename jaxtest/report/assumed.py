"""Assumptions in words, as pairs of label and text. Rates are in percent."""

from collections.abc import Iterable, Sequence

import numpy as np

from jaxtest.assumptions.laws import Beta, Normal, limits_of
from jaxtest.assumptions.levels import Z_95
from jaxtest.assumptions.rates_and_bias import Assumption, Stated, label_of
from jaxtest.report.words import plain, round_percent

Words = Sequence[tuple[str, str]]


def rates_in_words(stated: Stated, assays: Sequence[str] = ()) -> Words:
    """Under the names that the user chose: a specificity stays a specificity."""
    return [(label_of(rate.keyword), in_words(rate, assays)) for rate in (stated.fpr, stated.fnr)]


def survey_rates_in_words(of_survey: Stated, stream: Stated) -> Words:
    """Those that it does not borrow from the stream."""
    own = [getattr(of_survey, name) for name in ("fpr", "fnr") if name not in of_survey.borrowed_from(stream)]
    return [(f"{label_of(rate.keyword)} of the survey", in_words(rate)) for rate in own]


def in_words(assumption: Assumption, assays: Sequence[str] = ()) -> str:
    """An assay that is left out has its value learned.

    >>> in_words(Assumption("sensitivity", Beta(104, 20)))
    'about 83.9% (95% between 76.9% and 89.8%)'
    >>> in_words(Assumption("bias", {"pcr": 2.4}), ["pcr", "rapid"])
    'pcr: 2.4 (the infected have 11 times the odds of being tested); rapid: learned'
    """
    keyword, value = assumption.keyword, assumption.value
    if (given := assumption.by_assay) is not None:
        texts = {
            name: in_words(assumption.for_assay(name)) if name in given else "learned" for name in assays
        }
        return "; ".join(f"{name}: {text}" for name, text in texts.items())
    if isinstance(value, str):
        return "given for each row" if value == keyword else f"from the column {value}"
    if isinstance(value, Beta | Normal):
        mean, lower, upper = (
            assumed_value(keyword, each, 3) for each in (value.mean, *limits_of(value, Z_95))
        )
        return f"about {mean} (95% between {lower} and {upper})"
    return assumed_value(keyword, float(value)) + (
        f" ({odds_ratio(float(value))})" if keyword == "bias" else ""
    )


def assumed_value(keyword: str, value: float, digits: int = 6) -> str:
    return plain(value, digits) if keyword == "bias" else round_percent(value, digits)


def odds_ratio(bias: float) -> str:
    if bias == 0:
        return "testing is random"
    with np.errstate(over="ignore"):
        return (
            f"the infected have {plain(np.exp(bias), 2 + (abs(bias) < 0.1))} times the odds of being tested"
        )


def as_sentences(words: Iterable[tuple[str, str]]) -> str:
    return " ".join(f"{label}: {text.removesuffix('.')}." for label, text in words)
