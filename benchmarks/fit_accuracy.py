"""Coverage and error of the smooth fit on simulated truth, beside mgcv on the same counts."""

import itertools

import numpy as np
import pandas as pd
from peers import mgcv

import jaxtest

FPR, FNR = 0.005, 0.2
SERIES_PER_CASE = 25


def scores(truth: pd.Series, point: pd.Series, lower: pd.Series, upper: pd.Series) -> tuple[float, float]:
    return truth.between(lower, upper).mean(), ((point - truth) ** 2).mean()


def main() -> None:
    rows = []
    cases = itertools.product(("waves", "peak", "flat"), (30, 300, 3_000, 30_000), (0.0, 0.2))
    for seed, (shape, tests, noise) in enumerate(cases):
        counts = jaxtest.simulate(
            series=SERIES_PER_CASE, shape=shape, tests=tests, noise=noise, fpr=FPR, fnr=FNR, seed=seed
        )
        ours = jaxtest.fit(counts, fpr=FPR, fnr=FNR, by="series").estimates[["prevalence", "lower", "upper"]]
        theirs = ((mgcv(counts)[0] - FPR) / (1 - FPR - FNR)).clip(0, 1)
        both = [scores(counts["true_prevalence"], *(fit[name] for name in fit)) for fit in (ours, theirs)]
        rows.append((shape, tests, noise, *both[0], *both[1]))

    table = pd.DataFrame(rows, columns=["shape", "tests", "noise", "cover", "mse", "mgcv cover", "mgcv mse"])
    for by in ("all", "shape", "tests", "noise"):
        means = table.assign(all="all").groupby(by)[["cover", "mgcv cover", "mse", "mgcv mse"]].mean()
        means["RMSE / mgcv's"] = np.sqrt(means.pop("mse") / means.pop("mgcv mse"))
        print(means.round(3), end="\n\n")
    table["RMSE / mgcv's"] = np.sqrt(table.pop("mse") / table.pop("mgcv mse"))
    print(table.round(3).to_string(index=False))


if __name__ == "__main__":
    main()
