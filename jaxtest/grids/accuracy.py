"""`jaxtest.accuracy`: how close each Gaussian approximation is to each exact distribution."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxtest.arrays import Floats
from jaxtest.assumptions.levels import standard_score
from jaxtest.assumptions.ranges import read_axes, read_given_axes
from jaxtest.assumptions.rates_and_bias import Stated
from jaxtest.errors import InputError
from jaxtest.grids.distances import distances, widest_window, window
from jaxtest.grids.rates import RateAxis, read_rate_axes
from jaxtest.kernels import gaussian_rules
from jaxtest.kernels.arguments import Testing
from jaxtest.kernels.positivity import Assumptions
from jaxtest.report.progress import progress_bar
from jaxtest.runtime.devices import on_device

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SETTINGS = 1_000_000
_COUNTS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class AccuracyResult:
    """The result of `accuracy`.

    Attributes:
        table: A row for each combination of the settings, exact distribution and approximation. The columns
            are the settings, `sampling`, `method`, `total_variation`, `kl_divergence`, `tail_error`,
            `mean_estimate`, `coverage` and `rules_hold`. The error rates are always given as `fpr` and
            `fnr`. If you gave `specificity` or `sensitivity`, it is added as a last column.
    """

    table: pd.DataFrame
    _level: float = field(repr=False)

    def plot(self) -> "Figure":
        """Draw maps of the total variation distance and the coverage. Exactly two settings must vary.

        Returns:
            A Matplotlib figure.
        """
        from matplotlib import pyplot

        from jaxtest.report.accuracy_maps import draw_maps

        return draw_maps(pyplot.figure, self.table, self._level)


@on_device
def accuracy(
    *,
    tests: ArrayLike,
    prevalence: ArrayLike,
    fpr: ArrayLike | None = None,
    fnr: ArrayLike | None = None,
    specificity: ArrayLike | None = None,
    sensitivity: ArrayLike | None = None,
    bias: ArrayLike = 0.0,
    population: ArrayLike | None = None,
    level: float = 0.95,
    progress: bool = True,
    device: str = "auto",
) -> AccuracyResult:
    """Measure how far the Gaussian approximations are from the exact distribution of the positives.

    Each setting is one number or a sequence, and every combination is evaluated by exact sums. The tests,
    the population and the number infected are rounded to whole numbers, and the table shows the values used.

    Args:
        tests: The numbers of tests.
        prevalence: The proportions of the population that are infected.
        fpr: The false-positive rates. Give this or `specificity`.
        fnr: The false-negative rates. Give this or `sensitivity`.
        specificity: The specificities, each `1 - fpr`.
        sensitivity: The sensitivities, each `1 - fnr`.
        bias: The log odds ratios of being tested, infected against uninfected.
        population: The numbers of people who could be tested. Giving it adds sampling without replacement
            and the finite Gaussian to the comparison, so that each combination has four rows instead of one.
        level: The nominal coverage of the intervals that are checked.
        progress: Whether to show a progress bar during a long run.
        device: `"auto"`, `"cpu"` or `"gpu"`.

    Returns:
        An `AccuracyResult`, with a `table` and a `plot` method.

    Examples:
        >>> table = accuracy(tests=1000, prevalence=0.03, bias=1, fpr=0.01, fnr=0.2).table
        >>> table.total_variation.round(3).item()
        0.013
    """
    z = standard_score(level)
    rates = read_rate_axes(fpr=fpr, fnr=fnr, specificity=specificity, sensitivity=sensitivity)
    axes = read_axes(tests=tests, prevalence=prevalence, bias=bias)
    axes |= {name: axis.rates for name, axis in rates.items()} | read_given_axes(population=population)
    settings = _settings(axes)
    batches = settings.groupby(widest_window(settings["tests"].to_numpy()).cumsum() // _COUNTS_AT_ONCE)
    parts = []
    with progress_bar("Comparing", enabled=progress) as advance:
        for done, (_, batch) in enumerate(batches):
            advance(done, len(batches))
            parts += _compare(batch, z)
    table = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    return AccuracyResult(_with_given_rates(table, rates), level)


def _with_given_rates(table: pd.DataFrame, rates: dict[str, RateAxis]) -> pd.DataFrame:
    """The table, with a last column for any specificities or sensitivities that were given."""
    for name, axis in rates.items():
        if axis.keyword != name:
            table[axis.keyword] = table[name].map(dict(zip(axis.rates.flat, axis.given.flat, strict=True)))
    return table


def _settings(axes: dict[str, Floats]) -> pd.DataFrame:
    """A row for each distinct combination of the axes' values."""
    if (count := math.prod(values.size for values in axes.values())) > _MOST_SETTINGS:
        raise InputError(f"The settings have {count:,} combinations, and the limit is {_MOST_SETTINGS:,}.")
    Stated.of(fpr=axes["fpr"].max(), fnr=axes["fnr"].max()).read_rates()
    product = pd.MultiIndex.from_product(list(map(np.atleast_1d, axes.values())), names=list(axes))
    settings = product.to_frame(index=False)
    for name in {"tests", "population"} & set(axes):
        settings[name] = settings[name].round().astype("int64")
    if settings["tests"].min() < 1:
        raise InputError("tests must be 1 or more.")
    if "population" in settings:
        if (most := settings["tests"].max()) > (fewest := settings["population"].min()):
            raise InputError(f"{most:,} tests are more than a population of {fewest:,} allows.")
        infected = (settings["prevalence"] * settings["population"]).round()
        settings["prevalence"] = infected / settings["population"]
    return settings.drop_duplicates(ignore_index=True)


def _compare(settings: pd.DataFrame, z: float) -> list[pd.DataFrame]:
    column = {name: values.to_numpy(np.float64) for name, values in settings.items()}
    assumed = Assumptions(column["bias"], column["fpr"], column["fnr"])
    binomial = Testing(column["tests"], column["prevalence"], assumed, None)
    laws = [("with-replacement", "gaussian", binomial)]
    if "population" in column:
        laws.append(
            ("without-replacement", "finite-gaussian", binomial._replace(population=column["population"]))
        )
    rules = gaussian_rules(
        binomial.tests, binomial.prevalence, bias=assumed.bias, fpr=assumed.fpr, fnr=assumed.fnr
    )

    parts = []
    for sampling, _, law in laws:
        exact = window(law)
        for _, method, approximated in laws:
            found = distances(exact, approximated, z)._asdict()
            parts.append(
                settings.assign(sampling=sampling, method=method, **found, rules_hold=np.asarray(rules.all))
            )
    return parts
