"""`jaxtest.posterior`: the posterior of prevalence from one count, for many counts at once."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxtest.arrays import Floats
from jaxtest.assumptions.laws import Beta, Normal
from jaxtest.assumptions.levels import check_level
from jaxtest.assumptions.sampling import is_without_replacement, read_population
from jaxtest.errors import InputError, check_choice
from jaxtest.kernels.likelihood import METHODS
from jaxtest.report.assumed import Words, in_words, rates_in_words
from jaxtest.runtime.devices import on_device
from jaxtest.samples.arguments import Rates, Rows
from jaxtest.samples.methods.posteriors import Continuous, Likelihood, of_prevalence
from jaxtest.samples.methods.sample import Shapes, moments
from jaxtest.samples.methods.whole_people import WholePeople, of_infected
from jaxtest.tables.flags import Flag, flag_names, flags_where
from jaxtest.tables.input import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_PRIOR_SHAPE = 0.05  # below this the prior has mass at prevalences that float64 cannot hold


@dataclass(frozen=True, eq=False)
class Posterior:
    """The result of `posterior` or `bias`: a posterior distribution for each row of counts.

    Attributes:
        summary: A row for each posterior, with its `mean` and `median`, the equal-tailed credible interval
            (`lower`, `upper`), the shortest credible interval (`shortest_lower`, `shortest_upper`) and a
            `flag`. The columns of `data` come first. `bias` adds the columns that its own entry lists.
    """

    summary: pd.DataFrame
    _law: Continuous | WholePeople = field(repr=False)
    _level: float = field(repr=False)
    _assumptions: Words = field(repr=False)

    def density(self, at: ArrayLike) -> Floats:
        """Give each row's posterior density at the values that you choose.

        Without replacement the density is a step function. Among N people, the probability that k are
        infected is `density(k / N) / (N + 1)`.

        Args:
            at: One or more values of the prevalence, or of the bias for a result of `bias`.

        Returns:
            An array whose first axis has the rows of `summary`, and whose other axes are those of `at`.
        """
        values = np.asarray(at, np.float64)
        if not np.isfinite(values).all():
            raise InputError("The density needs finite values to be read at.")
        rows = np.arange(len(self.summary)).reshape(-1, *[1] * values.ndim)
        return self._law.density(rows, values)

    def plot(self) -> "Figure":
        """Draw the densities of the first 12 rows, each with its median and equal-tailed interval.

        Returns:
            A Matplotlib figure, which its `savefig` method writes to a file.
        """
        from matplotlib import pyplot

        return draw_posterior(pyplot.figure, self)


def draw_posterior(new_figure: Callable[..., "Figure"], found: Posterior) -> "Figure":
    from jaxtest.report.densities import PANELS, draw_densities

    law, count, tail = found._law, len(found.summary), min(1e-3, (1 - found._level) / 4)
    first, last = law.quantile(np.outer([tail, 1 - tail], np.ones(count)))[:, :PANELS]
    rows, values = np.arange(len(first))[:, None], np.linspace(first, last, 400, axis=1)
    curves = values, law.density(rows, values), law.attainable(rows, values)
    return draw_densities(new_figure, law.name, curves, found.summary, found._level, found._assumptions)


@on_device
def posterior(
    positives: ArrayLike | None = None,
    tests: ArrayLike | None = None,
    *,
    negatives: ArrayLike | None = None,
    positivity: ArrayLike | None = None,
    fpr: Rates = None,
    fnr: Rates = None,
    bias: ArrayLike | Normal = 0.0,
    specificity: Rates = None,
    sensitivity: Rates = None,
    prior: Beta | None = None,
    maximum: float = 1.0,
    method: str = "exact",
    population: ArrayLike | None = None,
    sampling: str = "with-replacement",
    level: float = 0.95,
    data: Source | None = None,
    device: str = "auto",
) -> Posterior:
    """Give the Bayesian posterior of the prevalence in one sample, or in each row of a table.

    Each count, rate, bias and population may be a number, a sequence or the name of a column of `data`. Rows
    are analysed separately. The posterior is found by numerical integration, so every run gives the same one.

    Args:
        positives: The number of positive tests.
        tests: The number of tests done.
        negatives: The number of negative tests, in place of `positives` or `tests`.
        positivity: The share of tests that were positive, in place of `positives` or `tests`.
        fpr: The false-positive rate, as a proportion. If it is uncertain, give a `Beta` whose two numbers are
            0.5 or more.
        fnr: The false-negative rate, in the same forms. Neither rate has a default.
        bias: The log odds ratio of being tested, infected against uninfected. It is 0 in a random sample. If
            it is uncertain, give a `Normal`.
        specificity: One minus the false-positive rate, in place of `fpr`.
        sensitivity: One minus the false-negative rate, in place of `fnr`.
        prior: The prior of the prevalence, as a `Beta`. The default is uniform.
        maximum: The highest prevalence that the prior allows.
        method: The likelihood: "exact", or one of the approximations "gaussian" and "finite-gaussian". The
            last needs sampling without replacement.
        population: The number of people who could be tested. It is used only without replacement.
        sampling: "with-replacement", or "without-replacement" if nobody was tested twice. The exact method
            then gives the posterior of the whole number of people infected, as a share of the population.
        level: The probability that each credible interval holds.
        data: A path, a data frame or an `Input`, with a row for each sample. Counts are found in it without
            being named if their columns have usual names.
        device: "cpu", "gpu", or "auto" for a GPU if there is one.

    Returns:
        A `Posterior`. Its `summary` has the columns of `data`, and then `mean`, `median`, `lower`, `upper`,
            `shortest_lower`, `shortest_upper` and `flag`.

    Examples:
        >>> found = posterior(50, 3330, sensitivity=Beta(104, 20), specificity=Beta(400, 3))
        >>> found.summary.loc[0, ["median", "lower", "upper"]].round(4).tolist()
        [0.0106, 0.0013, 0.0189]
    """
    check_level(level)
    finite = is_without_replacement(sampling, population)
    check_choice("method", method, METHODS, InputError)
    if not (isinstance(maximum, numbers.Real) and 1e-12 <= maximum <= 1):
        raise InputError(f"maximum must be a proportion from 1e-12 to 1, not {maximum!r}.")
    prior = Beta(1.0, 1.0) if prior is None else prior
    if not isinstance(prior, Beta) or min(prior.a, prior.b) < _LEAST_PRIOR_SHAPE:
        raise InputError(f"prior must be a Beta with numbers of {_LEAST_PRIOR_SHAPE} or more, not {prior!r}.")
    rows = Rows(
        data,
        positives=positives,
        tests=tests,
        negatives=negatives,
        positivity=positivity,
        fpr=fpr,
        fnr=fnr,
        bias=bias,
        specificity=specificity,
        sensitivity=sensitivity,
        population=population,
    )
    sample = rows.sample(rows.stated)
    fpr_mean, fnr_mean = moments(sample.fpr)[0], moments(sample.fnr)[0]
    people = read_population(rows.table, rows.arguments["population"])
    if finite and people is not None:
        rows.refuse(sample.tests > people, "tests is above the population", "Sample with replacement.")
        fractional = (sample.positives % 1 > 0) | (sample.tests % 1 > 0)
        rows.refuse(fractional, "A count is fractional", "Sampling without replacement needs whole ones.")
        if method == "finite-gaussian":
            certain = (sample.tests == people) & (fpr_mean + fnr_mean == 0)
            rows.refuse(certain, "A census with a perfect test has no Gaussian", "Use the exact method.")
        sample = sample._replace(population=rows.each(people))
    elif method == "finite-gaussian":
        raise InputError("The finite Gaussian needs sampling without replacement, and a population.")

    centre = rows.each(rows.stated.bias.read(rows.table))
    sd = bias.sd if isinstance(bias, Normal) else None
    given = Likelihood.of(sample, centre, sd, method), Shapes(prior.a, prior.b), float(maximum)
    law = of_infected(*given) if finite and method == "exact" else of_prevalence(*given)
    rows.refuse(np.isinf(law.curves.peak), f"No prevalence up to {maximum:g} could give the counts")
    reasons = {
        Flag.BELOW_FPR: sample.positives < sample.tests * fpr_mean,
        Flag.ABOVE_SENSITIVITY: sample.tests - sample.positives < sample.tests * fnr_mean,
    }
    summary = rows.beside(law.summary(level) | {"flag": flag_names(flags_where(reasons))})
    return Posterior(
        summary, law, level, [*rates_in_words(rows.stated), ("Bias", in_words(rows.stated.bias))]
    )
