"""Putting the stated assumptions to a fit's rows. They may differ by row or by assay, and be uncertain."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtest.arrays import Floats, Mask
from jaxtest.assumptions.levels import standard_score
from jaxtest.assumptions.rates_and_bias import Assumption, Stated
from jaxtest.errors import InputError, prefixed
from jaxtest.kernels.positivity import Assumptions
from jaxtest.report.assumed import in_words, rates_in_words, survey_rates_in_words
from jaxtest.series.inputs import Inputs, series_of
from jaxtest.series.model.problem import Method, Problem, Uncertain
from jaxtest.series.sharing import Sharing
from jaxtest.tables.counts.pools import Pools
from jaxtest.tables.counts.ranges import Ranges
from jaxtest.tables.table import how_many

LEARNED_BIAS = "Learned bias"
"""The label of a bias that a survey shows."""


class Posed(NamedTuple):
    problem: Problem
    in_words: list[tuple[str, str]]
    """The assumptions as pairs of label and text, for reports and plots."""


def pose(
    inputs: Inputs, stated: Stated, survey_rates: Mapping[str, Any], ranges: Ranges | None = None
) -> Posed:
    """`survey_rates` has the survey's own accuracy under the keywords of `Stated`, or None for each."""
    counts, design, assays = inputs.counts, inputs.design, inputs.assays
    by_assay = _by_assay(stated, assays)
    holding: list[tuple[Stated, Mask | bool]] = [(stated, True)]
    if by_assay:
        holding = [(own, np.asarray(assays == name)[counts.rows.series]) for name, own in by_assay.items()]
        assumed = _by_row(inputs, holding)
        references = _references(stated, by_assay)
        learned = np.array([name not in references for name in np.array(assays, str)])
        assumed = assumed._replace(bias=np.where(learned[counts.rows.series], np.nan, assumed.bias))
    else:
        assumed = jax.tree.map(counts.by_row, stated.read(inputs.table))
    if inputs.pools is not None:
        _check_alike_in_a_date(inputs, inputs.pools, [own for own, _ in holding])
    if not design.smooth and np.isnan(assumed.bias).any():
        raise InputError("Learning an assay's bias needs a smooth fit. Give a bias for every assay.")

    of_survey, survey = None, None
    if inputs.survey is not None:
        of_survey = _of_survey(stated, by_assay, survey_rates)
        with prefixed("In the survey: "):
            survey = inputs.survey.reports(of_survey)
    elif any(rate is not None for rate in survey_rates.values()):
        raise InputError("The survey's accuracy is given, but no survey.")

    rows = counts.rows if ranges is None else ranges.filling(counts.rows)
    if inputs.barred.any():
        positives, tests = (np.where(inputs.barred, np.nan, values) for values in rows[2:])
        rows = rows._replace(positives=positives, tests=tests)
    problem = Problem(
        rows,
        series_of(inputs),
        assumed,
        inputs.people,
        smooth=design.smooth,
        finite=design.sampling == "without-replacement" and design.method != "gaussian",
        method=Method(gaussian=design.method != "exact", borrow=inputs.borrow),
        z=standard_score(design.level),
        assay=None if assays is None else np.unique(assays, return_inverse=True)[1][rows.series],
        group=inputs.group,
        survey=survey,
        uncertain=_uncertain(holding, of_survey),
        ranges=ranges,
        breaks=counts.breaks if counts.breaks.any() else None,
        window=design.window or 1,
        pools=inputs.pools,
        aggregate=inputs.aggregate,
    )
    if inputs.sharing is not None:
        labels, touching, covariates = inputs.sharing
        neighbours = (touching.pairs, touching.place) if touching and len(touching.pairs) else None
        problem = problem._replace(shared=labels, neighbours=neighbours, covariates=covariates)
    return Posed(problem, _in_words(stated, of_survey, list(by_assay), inputs))


def _check_alike_in_a_date(inputs: Inputs, pools: Pools, stated: list[Stated]) -> None:
    for own in stated:
        for name, values in own.read(inputs.table)._asdict().items():
            if (
                np.ndim(values)
                and (differs := values[pools.order] != inputs.counts.by_row(values)[pools.row]).any()
            ):
                raise InputError(
                    f"In row {inputs.table.cells.index[pools.order[differs][0]]}, the {name} is not that of "
                    "the other pools of its date. If they had different tests, name the assay's column."
                )


def _by_assay(stated: Stated, assays: np.ndarray | None) -> dict[str, Stated]:
    """Each assay's own assumptions. A dict of rates must name every assay, and one of biases at least one."""
    apart = [each for _, each in stated.items() if each.by_assay is not None]
    if not apart:
        return {}
    if assays is None:
        raise InputError(f"{apart[0].keyword} is given by assay, so name the assay column too.")
    for each in apart:
        named, found = set(each.by_assay or ()), set(assays)
        if wrong := named - found or (set() if each.keyword == "bias" and named else found - named):
            raise InputError(
                f"{each.keyword} and the data disagree on the assay {min(wrong)!r}. "
                f"The assays are: {', '.join(sorted(found))}."
            )
    return {name: stated.for_assay(name) for name in np.unique(assays)}


def _references(stated: Stated, by_assay: dict[str, Stated]) -> list[str]:
    """The assays whose bias is given. The others' is learned."""
    return list(stated.bias.by_assay or by_assay)


def _by_row(inputs: Inputs, holding: list[tuple[Stated, Mask | bool]]) -> Assumptions:
    values: Floats = np.empty((3, len(inputs.counts.order)))
    for stated, rows in holding:
        values[:, rows] = [inputs.counts.by_row(x)[rows] for x in stated.read(inputs.table)[:3]]
    return Assumptions(*values)


def _of_survey(stated: Stated, by_assay: dict[str, Stated], rates: Mapping[str, Any]) -> Stated:
    """By default the survey has the routine test's rates, or those of the one assay with a given bias."""
    references = _references(stated, by_assay)
    routine = by_assay[references[0]] if len(references) == 1 else stated
    of_survey = routine.for_survey(**rates)
    if lacking := [name for name, each in of_survey.items() if each.by_assay is not None]:
        raise InputError(
            f"The survey needs one {lacking[0]}, but it is given by assay. Give survey_{lacking[0]}."
        )
    return of_survey


def _uncertain(holding: list[tuple[Stated, Mask | bool]], of_survey: Stated | None) -> tuple[Uncertain, ...]:
    """An assumption that several assays share, or that the survey shares, is one unknown."""
    found: dict[Assumption, Uncertain] = {}
    for stated, rows in holding + ([] if of_survey is None else [(of_survey, False)]):
        for name, law in stated.laws.items():
            so_far = found.get(assumption := getattr(stated, name), Uncertain(name, law))
            found[assumption] = Uncertain(name, law, so_far.rows | rows, stated is of_survey)
    return tuple(found.values())


def _in_words(
    stated: Stated, of_survey: Stated | None, assays: list[str], inputs: Inputs
) -> list[tuple[str, str]]:
    design = inputs.design
    words, bias = list(rates_in_words(stated, assays)), in_words(stated.bias, assays)
    if of_survey is None:
        words.append(("Bias", bias))
    else:
        words += [*survey_rates_in_words(of_survey, stated), (LEARNED_BIAS, "from the survey")]
        if stated.bias.value != 0:
            words.append(("Known part of the bias", bias))
    model = (
        "a smooth curve through the dates" if design.smooth else "each row on its own",
        f"sampling {design.sampling.replace('-', ' ')}",
        f"{design.method.replace('gaussian', 'Gaussian')} likelihood",
    )
    if (design.window or 1) > 1:
        words.append(("Counts", f"each row sums {design.window} days"))
    if design.pool_size is not None:
        words.append(("Counts", "of pools, while the prevalence is among their members"))
    return [*words, ("Model", "; ".join(model)), *_sharing_in_words(inputs)]


def _sharing_in_words(inputs: Inputs) -> list[tuple[str, str]]:
    if not inputs.borrow:
        return []
    labels, neighbours, covariates = inputs.sharing or Sharing((), None, {})
    curves = ["one for all series", *(f"one for each {name} ({of.max() + 1:,})" for name, of in labels)]
    words = [("Shared curves", "; ".join(curves))]
    if neighbours is not None:
        pairs, islands = neighbours.pairs, len(np.setdiff1d(neighbours.place, neighbours.pairs))
        alone = f", and {how_many(islands, 'place')} without any" if islands else ""
        touching = f"{how_many(len(pairs), 'pair')} by {neighbours.column}{alone}"
        words.append(("Neighbours", f"places that touch tend to be alike ({touching})"))
    if covariates:
        words.append(("Covariates", f"{', '.join(covariates)} (linear in the log odds, alike in all series)"))
    return words
