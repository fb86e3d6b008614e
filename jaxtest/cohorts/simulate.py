"""`jaxtest.simulate_cohort`: a cohort's tests, with the true prevalence."""

import numpy as np
import pandas as pd

from jaxtest.assumptions.ranges import check_whole
from jaxtest.assumptions.rates_and_bias import Stated
from jaxtest.cohorts import simulator
from jaxtest.cohorts.people import MOST_DAYS, MOST_PERSON_DAYS, as_table
from jaxtest.errors import InputError, check_choice
from jaxtest.tables.cells.dates import Dates


def simulate_cohort(
    scenario: str = "min-max",
    *,
    people: int = 1_000,
    days: int = 21,
    isolation: int | None = None,
    fpr: float | None = None,
    fnr: float | None = None,
    specificity: float | None = None,
    sensitivity: float | None = None,
    cluster_hazard: float = 0.1,
    period: int = 7,
    seed: int = 0,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate an outbreak among people who are tested on a schedule and isolate when positive.

    People live in clusters of four, and 2% are infected at the start. The `"rotation"` scenario differs: by
    default its test is perfect and nobody returns from isolation, and its risk of infection is small and
    steady.

    Args:
        scenario: A schedule: `"random"`, `"max-gap"`, `"once-per-period"`, `"min-max"` or `"rotation"`. Or
            the min-max schedule with one of `cohort`'s assumptions broken: `"recovery"`,
            `"varying-sensitivity"`, `"symptomatic"`, `"tracing"` or `"clustered"`.
        people: The number of people.
        days: The number of days.
        isolation: The days of isolation after a positive result. The default is 5.
        fpr: The false-positive rate. The default is 0.008.
        fnr: The false-negative rate. The default is 0.168.
        specificity: The specificity, in place of `fpr`.
        sensitivity: The sensitivity, in place of `fnr`.
        cluster_hazard: The daily probability that an infectious person infects a given member of their
            cluster.
        period: The days between a person's tests in a rotation.
        seed: The seed of the random numbers. Another version of NumPy may give another table.

    Returns:
        Two tables. The first has a row for each test, with `person`, `day`, `result`, `prompted` and
            `cluster`. The second has each `day` and its `true_prevalence`.
    """
    check_choice("scenario", scenario, simulator.SCENARIOS, InputError)
    check_whole(1, people=people, days=days, period=period)
    check_whole(0, seed=seed, isolation=isolation or 0)
    if days > MOST_DAYS or people * days > MOST_PERSON_DAYS:
        raise InputError(f"A cohort can have {MOST_DAYS:,} days and 1e9 person-days at most. Ask for fewer.")
    if not 0 <= cluster_hazard <= 1:
        raise InputError(f"cluster_hazard must be a probability between 0 and 1, not {cluster_hazard!r}.")
    usual_stay, usual_fpr, usual_fnr = (days, 0.0, 0.0) if scenario == "rotation" else (5, 0.008, 0.168)
    fpr = usual_fpr if fpr is None and specificity is None else fpr
    fnr = usual_fnr if fnr is None and sensitivity is None else fnr
    stated = Stated.of(fpr=fpr, fnr=fnr, specificity=specificity, sensitivity=sensitivity)
    fpr, fnr = map(float, stated.read_rates())
    stay = usual_stay if isolation is None else isolation
    world = simulator.World(scenario, people, days, stay, fpr, fnr, cluster_hazard, period)
    records, prompted, truth = simulator.simulate(world, np.random.default_rng(seed))
    dates = Dates(np.arange(1, days + 1), False)
    tests = as_table(records, dates, prompted)
    tests["cluster"] = simulator.cluster_of(tests["person"].to_numpy() - 1) + 1
    return tests, pd.DataFrame({"day": dates.days, "true_prevalence": truth})
