"""Places that learn from each other, scored on real counts that the fit has not seen.

    python benchmarks/small_areas.py DATA [thinned] [jumps]

DATA is the folder of the agencies' files. `thinned` draws a few tests from each weekly row, fits those, and
scores the fit on the rest of the row. `jumps` stops England's file at each week in which some area's
positivity leapt, and asks whether that area's upper limit reached it.
"""

import argparse
import functools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logit

import jaxtest

ENOUGH_LEFT = 500  # tests, for the rest of a row to serve as its truth
fit = functools.partial(jaxtest.fit, fpr=0, fnr=0, progress=False)


def weekly(path: Path, by: str, tests: str, positives: str, **options: object) -> pd.DataFrame:
    """With the `by` columns named place and age, and without impossible rows."""
    rows = fit(path, by=by, tests=tests, positives=positives, smooth=False, **options).estimates
    rows = rows.rename(columns=dict(zip(by.split(","), ("place", "age"), strict=False)))
    keys = [*rows.columns.intersection(["place", "age"]), pd.Grouper(key="date", freq="W")]
    rows = rows.groupby(keys)[["tests", "positives"]].sum().astype(int).reset_index()
    return rows[rows.positives.between(0, rows.tests)]


def panels(data: Path) -> dict[str, tuple[pd.DataFrame, int, dict]]:
    """The counts, the tests that the median row keeps, and the terms that the panel allows."""
    counts = "Total Number of Tests Performed", "New Positives"
    new_york = weekly(data / "new-york-counties-daily.csv", "County", *counts)
    pairs = pd.read_csv(data / "maps/new-york-neighbours.csv")
    new_york = new_york[new_york.place.isin(pairs.place) & new_york.date.between("2020-10-11", "2022-02-27")]
    france = weekly(data / "france-department-age-weekly.csv", "dep,cl_age90", "T", "P")
    france = france[(france.age.astype(int) > 0) & (france.place.str.len() == 2)]
    states = weekly(data / "us-states-daily.csv", "state", "totalTestResultsIncrease", "positiveIncrease")
    england = weekly(data / "england/areas.csv", "area", "tests", "positives")
    return {
        "New York's counties": (new_york, 50, {"neighbours": pairs}),
        "England's areas": (england, 50, {"neighbours": data / "maps/england-neighbours.csv"}),
        "France by department and age": (france, 20, {"shared": ["place", "age"]}),
        "US states": (states.query("date > '2020-04-06' and positives < 0.6 * tests"), 50, {}),
    }


def held_out(rows: pd.DataFrame, kept: int, **terms: object) -> str:
    """The root-mean-square error in points, and the coverage. Both allow for the truth's sampling error."""
    rng = np.random.default_rng(1)
    results = rows.positives, rows.tests - rows.positives
    positives, negatives = (rng.binomial(each, kept / rows.tests.median()) for each in results)
    by = list(rows.columns.intersection(["place", "age"]))
    found = fit(rows.assign(positives=positives, tests=positives + negatives), by=by, **terms).estimates
    rest = rows.assign(yes=results[0] - positives, no=results[1] - negatives).drop(
        columns=["tests", "positives"]
    )
    rest = rest.merge(found).query(f"yes + no >= {ENOUGH_LEFT}").dropna(subset="prevalence")

    tests = rest.yes + rest.no
    squares = (rest.prevalence - rest.yes / tests) ** 2 - rest.yes * rest.no / tests**3
    miss = np.log((rest.yes + 0.5) / (rest.no + 0.5)) - logit(rest.prevalence)
    reach = logit(rest.upper.where(miss > 0, rest.lower)) - logit(rest.prevalence)
    covered = miss**2 < reach**2 + 1.96**2 * (1 / (rest.yes + 0.5) + 1 / (rest.no + 0.5))
    return f"{100 * np.sqrt(squares.mean()):.2f}, {covered.mean():.0%}"


def thinned(data: Path) -> None:
    print(
        "| Panel | Tests in the median row | Alone | With `borrow` | With its other terms |\n"
        + "|---" * 5
        + "|"
    )
    for name, (rows, kept, terms) in panels(data).items():
        alone, borrowing = held_out(rows, kept), held_out(rows, kept, borrow=True)
        print(
            f"| {name} | {kept} | {alone} | {borrowing} | {held_out(rows, kept, **terms) if terms else ''} |"
        )


def jumps(data: Path) -> None:
    """At least 30 positives, twice the last week's, and 2.5 times the last fortnight's positivity."""
    rows = pd.read_csv(data / "england/areas.csv", parse_dates=["date"]).sort_values(["area", "date"])
    last, earlier = (rows.groupby("area")[["tests", "positives"]].shift(weeks) for weeks in (1, 2))
    before = (last + earlier).eval("positives / tests")
    leaps = rows[
        (rows.positives >= np.maximum(30, 2 * last.positives)) & (rows.positives >= 2.5 * before * rows.tests)
    ]
    for terms in ({"group": "region"}, {"neighbours": data / "maps/england-neighbours.csv"}):
        found = pd.concat(
            fit(rows[rows.date <= date], by="area", **terms).estimates.merge(own[["area", "date"]])
            for date, own in leaps.groupby("date")
        )
        above, outliers = (
            (found.positives / found.tests > found.upper).mean(),
            found.flag.str.contains("outlier").mean(),
        )
        print(f"With {', '.join(terms)}: {len(found)} jumps, {above:.1%} missed, {outliers:.1%} outliers")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=["thinned", "jumps"])
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in given.parts:
        {"thinned": thinned, "jumps": jumps}[part](given.data)
