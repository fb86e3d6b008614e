"""`jaxtest.fatality`: the infection fatality ratio, true and as biased testing shows it."""

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from jaxtest.arrays import Floats
from jaxtest.assumptions.laws import Normal
from jaxtest.assumptions.levels import check_level
from jaxtest.assumptions.ranges import read_in_range
from jaxtest.errors import InputError
from jaxtest.kernels import bias_function
from jaxtest.samples.arguments import Rows
from jaxtest.tables.input import Source


@jax.enable_x64(True)
def fatality(
    deaths: ArrayLike,
    population: ArrayLike,
    prevalence: ArrayLike,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    bias: ArrayLike = 0.0,
    random_deaths: bool = False,
    level: float = 0.95,
    data: Source | None = None,
) -> pd.DataFrame:
    """Give the infection fatality ratio, both as it is and as biased testing would show it.

    The prevalence must be the share who were ever infected, as from an antibody survey. The first six
    arguments may each be a number, a sequence or the name of a column of `data`.

    Args:
        deaths: The number of deaths from the infection.
        population: The number of people among whom the deaths were counted.
        prevalence: The share of that population who were ever infected.
        lower: The lower limit of the prevalence.
        upper: The upper limit of the prevalence. Give both limits or neither.
        bias: The log odds ratio of being tested, infected against uninfected. It changes only `observed`.
        random_deaths: Whether the limits should also allow for Poisson variation in the number of deaths.
        level: The confidence level for `random_deaths`. It should be the level of `lower` and `upper`.
        data: A path, a data frame or an `Input`, with a row for each population.

    Returns:
        The columns of `data`, and then `ifr` and `observed`. `ifr` is the deaths divided by the number
            infected. `observed` is the ratio that you would get by mistaking the prevalence among the tested
            for the population's. With limits or `random_deaths`, each has `_lower` and `_upper` columns.

    Examples:
        >>> fatality(7, 12_597, 0.1553, lower=0.1231, upper=0.1896).iloc[0, :3].round(4).tolist()
        [0.0036, 0.0029, 0.0045]
    """
    check_level(level)
    if isinstance(bias, Normal):
        raise InputError("bias must be one value for each row here, not a Normal.")
    if (lower is None) != (upper is None):
        raise InputError("Give both lower and upper, the limits of the prevalence, or neither.")
    rows = Rows(
        data, deaths=deaths, population=population, prevalence=prevalence, lower=lower, upper=upper, bias=bias
    )
    dead, people = rows.numbers("deaths"), rows.numbers("population")
    names = ["prevalence"] * 3 if lower is None else ["prevalence", "upper", "lower"]
    shares = np.array([rows.proportions(name) for name in names])
    share, most, least = shares
    rows.refuse((least > share) | (share > most), "prevalence is not between lower and upper")
    rows.refuse(share * people == 0, "Nobody is infected", "The population and prevalence must be above 0.")
    rows.refuse(dead > share * people, "There are more deaths than people infected")
    log_ratio = read_in_range(rows.table, "bias", rows.arguments["bias"])

    fewest = np.where(dead > 0, gammaincinv(dead, (1 - level) / 2), 0.0) if random_deaths else dead
    greatest = gammaincinv(dead + 1, (1 + level) / 2) if random_deaths else dead
    results = {}
    for name, factor in (("ifr", 1.0), ("observed", np.asarray(bias_function(shares, log_ratio)))):
        infected = people * shares * factor
        results[name] = dead / infected[0]
        if lower is not None or random_deaths:
            results[f"{name}_lower"] = _limit(dead, fewest, infected[0], infected[1], -1)
            results[f"{name}_upper"] = _limit(dead, greatest, infected[0], infected[2], 1)
    return rows.beside(results)


def _limit(
    deaths: Floats, deaths_limit: Floats, infected: Floats, infected_limit: Floats, side: int
) -> Floats:
    """A limit of the ratio: on the log scale, the squared margins of its two parts are added.

    Without deaths only their limit counts. It is infinite if there may be nobody infected.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        margin = np.hypot(np.log(deaths_limit / deaths), np.log(infected_limit / infected))
        without = np.where(deaths_limit > 0, deaths_limit / infected_limit, 0.0)
        return np.where(deaths > 0, deaths / infected * np.exp(side * margin), without)
