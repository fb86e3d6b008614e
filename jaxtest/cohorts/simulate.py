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
    """A table of tests (person, day, result, prompted, cluster), and one of each day's true_prevalence.

    Isolation is 5 days, the FPR 0.008 and the FNR 0.168 unless given. In a "rotation" of `period` days the
    test is perfect and nobody returns. `cluster_hazard` is the daily chance of infecting each cluster-mate.
    """
    check_choice("scenario", scenario, simulator.SCENARIOS, InputError)
    check_whole(1, people=people, days=days, period=period)
    check_whole(0, seed=seed, isolation=isolation or 0)
    if days > MOST_DAYS or people * days > MOST_PERSON_DAYS or not 0 <= cluster_hazard <= 1:
        raise InputError(f"The limits are {MOST_DAYS:,} days, 1e9 person-days, and a hazard from 0 to 1.")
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
