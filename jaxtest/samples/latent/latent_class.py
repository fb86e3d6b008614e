"""`jaxtest.latent_class`: prevalence and each test's accuracy, without a gold standard."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Mask
from jaxtest.assumptions.laws import Beta
from jaxtest.assumptions.levels import standard_score
from jaxtest.errors import InputError, check_choice, warn
from jaxtest.runtime.devices import on_device
from jaxtest.samples.arguments import clear_of
from jaxtest.samples.latent import checks, likelihood
from jaxtest.samples.latent.inputs import KINDS, Study, read_priors, read_study
from jaxtest.samples.latent.posterior import draw
from jaxtest.tables.cells.columns import Names
from jaxtest.tables.files.read import read_table
from jaxtest.tables.flags import Flag, flag_names, flags_where
from jaxtest.tables.input import Source

_WIDE = 0.5
_LEAST_SHAPE = 1  # correct and survey take no smaller one


@dataclass(frozen=True, eq=False)
class LatentClass:
    """The result of `latent_class`.

    Attributes:
        estimates: A row for each prevalence, sensitivity and specificity, which `parameter`, `test` and the
            columns of `by` name. The other columns are `estimate`, `se`, `lower`, `upper`, `mean` (for a
            posterior only), `beta` and `flag`. `beta` is a matching Beta distribution, written as the
            commands take it.
    """

    estimates: pd.DataFrame
    _laws: dict[tuple[str, str], Beta | float] = field(repr=False)

    def accuracy(self, test: str) -> dict[str, Beta | float]:
        """Give one test's sensitivity and specificity in the form that the other functions take.

        For example, `jaxtest.correct(90, 900, **found.accuracy("pcr"))` corrects a new sample. The two are
        passed as independent, so any correlation between their estimates is lost.

        Args:
            test: The name of the test's column.

        Returns:
            A dict with the keys "sensitivity" and "specificity". Each is a `Beta`, or a number if known.
        """
        check_choice("test", str(test), [name for kind, name in self._laws if kind == KINDS[1]], InputError)
        return {kind: self._laws[kind, str(test)] for kind in KINDS[1:]}


@on_device
def latent_class(
    data: Source,
    *,
    results: Names,
    by: Names = None,
    count: str | None = None,
    priors: Beta | Mapping[str, Any] | None = None,
    posterior: bool = False,
    level: float = 0.95,
    device: str = "auto",
) -> LatentClass:
    """Estimate prevalence and each test's sensitivity and specificity, without a gold standard.

    This is Hui and Walter's latent class model. It assumes that the tests err independently, given a person's
    true state. It needs three tests, or two tests in populations that differ in prevalence, or else priors.

    Args:
        data: A path, a data frame or an `Input`, with a row for each person or each pattern of results.
        results: The columns of 2 to 15 tests. A blank or inconclusive result counts as a test not done.
        by: The column or columns that name up to 200 populations. Each population has its own prevalence,
            and all share the sensitivities and specificities.
        count: The column that has the number of people in each row. By default a row is one person.
        priors: A dict with any of the keys "sensitivity", "specificity", "fnr", "fpr" and "prevalence". Each
            holds a `Beta`, a known number, or a dict of these by test or population. One `Beta` in place of
            the dict serves every parameter. With any `Beta` the result is a posterior, and parameters that
            are left out get uniform priors. Otherwise the estimates maximise the likelihood.
        posterior: Whether to give a posterior even if no prior is a `Beta`.
        level: The level of the profile-likelihood or credible intervals.
        device: "cpu", "gpu", or "auto" for a GPU if there is one. Only maximum likelihood uses it.

    Returns:
        A `LatentClass`, with the `estimates`.

    Examples:
        >>> counts = {"site": [1] * 4 + [2] * 4, "mantoux": [1, 1, 0, 0] * 2, "tine": [1, 0] * 4}
        >>> counts["n"] = [14, 4, 9, 528, 887, 31, 37, 367]
        >>> found = latent_class(pd.DataFrame(counts), results=["mantoux", "tine"], by="site", count="n")
        >>> found.estimates["estimate"].round(3).tolist()
        [0.027, 0.717, 0.966, 0.969, 0.993, 0.984]
    """
    z = standard_score(level)
    study = read_study(read_table(data), results, by, count)
    stated, has_priors = read_priors(priors, study)
    cells, is_posterior = study.cells, posterior or has_priors
    checks.check_priors(cells, stated)
    identified = checks.is_identified(cells, stated, is_posterior)
    if is_posterior:
        draws = draw(cells, stated)
        found, peak, settled = draws.summary(level), draws.peak, draws.settled
    else:
        maximum = likelihood.maximise(cells, stated)
        checks.check_maximum(cells, stated, maximum.params)
        found, peak = likelihood.summarise(cells, maximum, stated.free, z), maximum.params
        settled = np.ones_like(stated.free)
    checks.check_fit(cells, stated, peak)
    barely = identified and checks.needs_unseen_difference(cells, stated)
    _warn_of_faults(study, found["estimate"], settled)

    reasons: dict[Flag, Any] = {
        Flag.NOT_CONVERGED: ~settled,
        Flag.NOT_IDENTIFIED: not identified,
        Flag.WEAKLY_IDENTIFIED: identified & (barely | (found["upper"] - found["lower"] > _WIDE)),
        Flag.AT_BOUNDARY: np.isin(found["estimate"], (0, 1)),
    }
    flags = flags_where({flag: rows & stated.free for flag, rows in reasons.items()})
    laws = [_law(row, level) for row in pd.DataFrame(found).to_dict("records")]
    names = [(kind, name) for kind in KINDS for name in study.names(kind)]
    table = _labelled(study, found | {"beta": list(map(_as_typed, laws)), "flag": flag_names(flags)})
    return LatentClass(table, dict(zip(names, laws, strict=True)))


def _warn_of_faults(study: Study, estimate: Floats, settled: Mask) -> None:
    for test in np.compress(study.cells.youden(estimate) < 0, study.tests):
        warn(f"Test {str(test)!r} comes out worse than chance. Are its positives and negatives swapped?")
    if not settled.all():
        warn("The Markov chains did not converge, so the flagged rows are rough. Firmer priors would help.")


def _law(found: Mapping[Any, float], level: float) -> Beta | float:
    """The Beta with a posterior's mean and variance, or else with a maximum's mode and limits."""
    if found["lower"] == found["upper"]:
        return found["estimate"]
    if (mean := found.get("mean")) is None:
        law = Beta.from_interval(found["estimate"], found["lower"], found["upper"], level)
    else:
        size = mean * (1 - mean) / found["se"] ** 2 - 1
        law = Beta(max(mean * size, _LEAST_SHAPE), max((1 - mean) * size, _LEAST_SHAPE))
    return Beta(float(f"{law.a:.5g}"), float(f"{law.b:.5g}"))


def _as_typed(law: Beta | float) -> str:
    """As the commands take it."""
    return f"beta({law.a:.12g},{law.b:.12g})" if isinstance(law, Beta) else f"{law:.12g}"


def _labelled(study: Study, columns: dict[str, Any]) -> pd.DataFrame:
    kinds = [kind for kind in KINDS for _ in study.names(kind)]
    tests = pd.Series([None] * len(study.populations) + 2 * study.tests, dtype="str")
    table = pd.DataFrame({"parameter": kinds, "test": tests} | columns)
    populations = clear_of(study.populations.convert_dtypes().reindex(table.index), table.columns)
    return pd.concat([table.iloc[:, :2], populations, table.iloc[:, 2:]], axis=1)
