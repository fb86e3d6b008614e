"""The time and memory of a fit in 50 groups, beside the plain fit of the same table.

    python benchmarks/joint_speed.py [SERIES]

All fits are from DataFrame to DataFrame, after compilation. They take turns, and the times are medians.
"""

import resource
import sys
import time

import numpy as np
import pandas as pd

import jaxtest

DAYS, GROUPS, TURNS = 365, 50, 5


def counts(series: int) -> pd.DataFrame:
    table = jaxtest.simulate(series=series, days=DAYS)
    return table.assign(region=pd.factorize(table["series"])[0] % GROUPS)


def seconds(table: pd.DataFrame, **terms: str) -> float:
    start = time.perf_counter()
    jaxtest.fit(table, by="series", fpr=0.005, fnr=0.2, progress=False, **terms)
    return time.perf_counter() - start


def main(series: int) -> None:
    many, few = counts(series), counts(series // 10)
    turns = [
        [seconds(many), seconds(many, group="region"), seconds(few, group="region")] for _ in range(TURNS + 1)
    ]
    plain, joint, tenth = np.median(turns[1:], axis=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1e-9 if sys.platform == "darwin" else 1e-6)
    print(
        f"{series:,} series of {DAYS} days in {GROUPS} groups take {joint:.1f} s, and {peak:.1f} GB at most."
    )
    print(f"{joint / plain:.1f} times the plain fit, and {joint / tenth:.1f} times a tenth of the series.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3_000)
