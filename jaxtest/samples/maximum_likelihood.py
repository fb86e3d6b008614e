"""`jaxtest.maximum_likelihood`: any of prevalence, bias, FPR and FNR, from all the counts at hand."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
from scipy.linalg import null_space

from jaxtest.arrays import Floats, Values
from jaxtest.assumptions.levels import standard_score
from jaxtest.assumptions.ranges import read_given_axes
from jaxtest.assumptions.rates_and_bias import Stated
from jaxtest.errors import InputError, check_choice, prefixed
from jaxtest.fitting.curves.observations import elementwise_derivative
from jaxtest.kernels.arguments import PARAMETERS
from jaxtest.samples.arguments import Rows
from jaxtest.samples.methods.joint import KINDS, Problem, end_of_search, fit_joint, natural
from jaxtest.tables.cells.columns import get_column
from jaxtest.tables.input import Source

_RATE_OF = {"specificity": "fpr", "sensitivity": "fnr"}
_WIDEST = 100.0  # a standard error of log odds, beyond which the interval is the whole range


@dataclass(frozen=True, eq=False)
class MaximumLikelihood:
    """The result of `maximum_likelihood`.

    Attributes:
        estimates: A row for each free parameter, indexed by its name, with `estimate`, `se`, `lower` and
            `upper`. The limits are Wald's, on the log-odds scale for a proportion.
        covariance: The covariance matrix of the estimates, with the same names on its rows and columns.
    """

    estimates: pd.DataFrame
    covariance: pd.DataFrame


def maximum_likelihood(
    data: Source,
    *,
    free: str | Sequence[str],
    prevalence: float | None = None,
    bias: float | None = None,
    fpr: float | None = None,
    fnr: float | None = None,
    specificity: float | None = None,
    sensitivity: float | None = None,
    survey_fpr: float | None = None,
    survey_fnr: float | None = None,
    survey_specificity: float | None = None,
    survey_sensitivity: float | None = None,
    level: float = 0.95,
) -> MaximumLikelihood:
    """Estimate any of the prevalence, the bias and the test's error rates jointly, by maximum likelihood.

    Each of the four parameters is either named in `free` or given a value. All counts are taken to come from
    one assay, unless you give the survey known rates of its own.

    Args:
        data: A path, a data frame or an `Input`, with the columns `kind`, `positives` and `tests`. The kind
            is "stream" for routine testing, "survey" for a random sample, and "infected" or "uninfected" for
            a validation study. Rows of the same kind are added.
        free: The parameters to estimate: any of "prevalence", "bias", "fpr" (or "specificity") and "fnr"
            (or "sensitivity").
        prevalence: The known prevalence. It is not needed if there are only validation counts.
        bias: The known log odds ratio of being tested, infected against uninfected. It is needed only for
            routine testing.
        fpr: The known false-positive rate.
        fnr: The known false-negative rate.
        specificity: One minus the false-positive rate, in place of `fpr`.
        sensitivity: One minus the false-negative rate, in place of `fnr`.
        survey_fpr: The survey's known false-positive rate, if it used another assay.
        survey_fnr: The survey's known false-negative rate, if it used another assay.
        survey_specificity: The survey's specificity, in place of `survey_fpr`.
        survey_sensitivity: The survey's sensitivity, in place of `survey_fnr`.
        level: The confidence level of the intervals.

    Returns:
        A `MaximumLikelihood`, with the `estimates` and their `covariance`.

    Raises:
        InputError: The counts cannot tell the free parameters apart, or an estimate is at the end of its
            range, where it has no standard error.
    """
    z = standard_score(level)
    positives, tests = _pooled(Rows(data))
    labels = _free_labels(free)
    given = _numbers(
        prevalence=prevalence, bias=bias, fpr=fpr, fnr=fnr, specificity=specificity, sensitivity=sensitivity
    )
    valued = {_RATE_OF.get(name, name) for name in given}
    unused = {"bias": not tests[0], "prevalence": not tests[:2].any()}
    for name in PARAMETERS:
        if name in labels and name in valued:
            raise InputError(f"{labels[name]} is both free and given. Leave out one of the two.")
        if name not in labels and name not in valued and not unused.get(name):
            raise InputError(f"Give {name} a value, or name it in free.")
    values = dict.fromkeys(labels, 0.0) | given
    share, stated = values.pop("prevalence", 0.0), Stated.of(**values)
    known = np.array([share, stated.bias.read(), *stated.read_rates()])
    own = _survey_rates(
        stated, fpr=survey_fpr, fnr=survey_fnr, specificity=survey_specificity, sensitivity=survey_sensitivity
    )

    chosen, names = np.isin(PARAMETERS, list(labels)), list(labels.values())
    with jax.enable_x64(True):
        centre, working = _fit(Problem(positives, tests, chosen, known, own), names)
        if np.where(chosen, natural(centre), known)[2:].sum() >= 1:
            raise InputError(
                "The likeliest test is no better than chance. Are infected and uninfected swapped?"
            )
        # The logit of an accuracy is minus that of its error rate.
        sign = np.array([-1.0 if labels.get(name) in _RATE_OF else 1.0 for name in PARAMETERS])
        margin = np.zeros(len(PARAMETERS))
        margin[chosen] = z * np.sqrt(np.diag(working))
        point, lower, upper = np.asarray(natural(sign * centre + np.outer([0, -1, 1], margin)))[:, chosen]
        slope = (sign * np.asarray(elementwise_derivative(natural)(centre)))[chosen]
    covariance, index = working * np.outer(slope, slope), pd.Index(names, name="parameter")
    columns = {"estimate": point, "se": np.sqrt(np.diag(covariance)), "lower": lower, "upper": upper}
    return MaximumLikelihood(pd.DataFrame(columns, index), pd.DataFrame(covariance, index, names))


def _free_labels(free: str | Sequence[str]) -> dict[str, str]:
    """The free parameters in the model's order, each with the name that the user gave it."""
    names = [free] if isinstance(free, str) else list(free)
    if not names:
        raise InputError(f"free is empty. Name some of {', '.join(PARAMETERS)}.")
    for name in names:
        check_choice("Each name in free", name, (*PARAMETERS, *_RATE_OF), InputError)
        if _RATE_OF.get(name) in names:
            raise InputError(f"Name {_RATE_OF[name]} or {name} in free, not both: each is 1 minus the other.")
    labels = {_RATE_OF.get(name, name): name for name in names}
    return {name: labels[name] for name in PARAMETERS if name in labels}


def _survey_rates(stated: Stated, **given: float | None) -> Floats:
    """The survey's own FPR and FNR, with NaN for a rate that it shares."""
    with prefixed("In the survey: "):
        numbers = _numbers(**given)
    survey = stated.for_survey(**numbers)
    return np.where(np.isin(["fpr", "fnr"], survey.borrowed_from(stated)), np.nan, survey.read_rates())


def _pooled(rows: Rows) -> tuple[Floats, ...]:
    column = get_column(rows.table, "kind", "the kind of each count")
    kind = pd.Index(KINDS).get_indexer(pd.Index(column.cells.astype("str").str.strip().str.lower()))
    if (kind < 0).any():
        column.refuse(kind < 0, f"is not one of {', '.join(KINDS)}.")
    return tuple(np.bincount(kind, counts, len(KINDS)).astype(np.float64) for counts in rows.counts())


def _numbers(**given: float | None) -> dict[str, float]:
    """The values that are not None, checked by name."""
    for name, value in given.items():
        if value is not None and np.ndim(value):
            raise InputError(f"{name} must be one number.")
    return {name: float(value) for name, value in read_given_axes(**given).items()}


def _fit(problem: Problem, names: list[str]) -> tuple[Values, Floats]:
    """The peak and the free parameters' covariance on the working scale, or else the reason for none."""
    peak, slopes = jax.device_get(fit_joint(problem))
    slopes, covariance = slopes[:, problem.free], peak.covariance[np.ix_(problem.free, problem.free)]
    blind = null_space(slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300), 1e-10)
    if lost := [name for name, row in zip(names, blind, strict=True) if np.linalg.norm(row) > 1e-8]:
        fault = f"say nothing of {lost[0]}" if len(lost) == 1 else f"cannot tell {' and '.join(lost)} apart"
        raise InputError(f"These counts {fault}. Give a value, or add a survey or validation counts.")
    if peak.converged and np.diag(covariance).max() < _WIDEST**2:
        return peak.params, covariance
    misfit, errors = jax.device_get(end_of_search(problem))
    if not np.isfinite(misfit):
        raise InputError("The values given make these counts impossible. Check the error rates.")
    loose = [name for name, error in zip(names, errors[problem.free], strict=True) if error > _WIDEST]
    if peak.converged and len(loose) > 1:
        raise InputError(f"These counts cannot tell {' and '.join(loose)} apart: the likelihood is flat.")
    if loose:
        raise InputError(
            f"The likelihood is greatest with {' and '.join(loose)} at a limit of its range, or too near "
            "one to tell, where it has no standard error. "
            "Give it a value, or use jaxtest.posterior."
        )
    raise InputError("The fit has not converged. The counts may be too few for it.")
