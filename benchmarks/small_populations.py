"""Coverage of the smooth fit without replacement, in chance outbreaks among a few people."""

import warnings

import numpy as np
import pandas as pd
from answers_coverage import chance_outbreaks

import jaxtest

SERIES, DAYS = 320, 120
ERROR_RATES = [(0.0, 0.0), (0.005, 0.1)]


def coverage(people: int, tests: int, fpr: float, fnr: float) -> dict[str, float]:
    rng = np.random.default_rng(0)
    infected = np.rint(people * chance_outbreaks(people, SERIES, DAYS)).astype(int).ravel()
    found = rng.hypergeometric(infected, people - infected, tests)
    positives = rng.binomial(found, 1 - fnr) + rng.binomial(tests - found, fpr)
    series, day = np.divmod(np.arange(SERIES * DAYS), DAYS)
    table = pd.DataFrame({"series": series, "day": day, "tests": tests, "positives": positives})
    estimates = jaxtest.fit(
        table, by="series", fpr=fpr, fnr=fnr, population=people, sampling="without-replacement"
    ).estimates
    covered = (estimates["lower"] <= infected / people) & (infected / people <= estimates["upper"])
    return {
        "coverage": covered.mean(),
        "days_with_none": np.mean(infected == 0),
        "coverage_on_those": covered[infected == 0].mean(),
    }


def main() -> None:
    warnings.simplefilter("ignore", jaxtest.InputWarning)
    cases = [
        {"people": people, "tests": round(share * people), "fpr": fpr, "fnr": fnr}
        for fpr, fnr in ERROR_RATES
        for people in (50, 100, 300)
        for share in (0.5, 0.8, 1.0)
    ]
    print(pd.DataFrame([case | coverage(**case) for case in cases]).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
