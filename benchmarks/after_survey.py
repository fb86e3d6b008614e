"""The 90 days after a survey ends: the fit beside a bias that is held constant.

    python benchmarks/after_survey.py FOLDER

The folder holds nhs-regions/ and england/, each with its counts and survey.csv. A survey is cut every 55
days, and its next 90 days are scored by binomial deviance. The constant is the mean bias so far, weighted by
1 / (1 / positives + 0.04), on the positivity of the week around each date. A held-out row is covered if its
count is within the central 95% of the counts that the fit's draws would give.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit, rel_entr

import jaxtest

AHEAD, APART = pd.Timedelta(days=90), "55D"
WORLDS = 8
Row = tuple[str, str, str]


def deviance(rows: pd.DataFrame, prevalence: pd.Series) -> float:
    expected, negatives = rows.tests * prevalence, rows.tests - rows.positives
    return 2 * float(np.sum(rel_entr(rows.positives, expected) + rel_entr(negatives, rows.tests - expected)))


def with_stream(survey: pd.DataFrame, counts: pd.DataFrame) -> pd.DataFrame:
    """The survey's rows within the counts' dates, each with the log odds of the week around it."""
    daily = counts.groupby(["region", "date"])[["tests", "positives"]].sum()
    weeks = daily.reset_index("region").groupby("region").rolling("7D", center=True).sum()
    return survey.merge(logit(weeks.positives / weeks.tests).rename("stream").reset_index())


def scores(counts: pd.DataFrame, survey: pd.DataFrame, cuts: pd.DatetimeIndex) -> np.ndarray:
    """Over all cuts: the fit's deviance, the constant's, the rows covered and the rows scored."""
    survey, total = with_stream(survey, counts), np.zeros(4)
    counts = counts.groupby(["region", "date"], as_index=False).sum(numeric_only=True)
    for cut in cuts:
        before, after = survey[survey.date <= cut], survey[(survey.date > cut) & (survey.date <= cut + AHEAD)]
        seen = before[before.positives > 0]
        biases = seen.stream - logit(seen.positives / seen.tests)
        constant = np.average(biases, weights=1 / (1 / seen.positives + 0.04))

        result = jaxtest.fit(counts, fpr=0, fnr=0, by="region", survey=before.drop(columns="stream"))
        after = after.merge(result.estimates[["region", "date", "prevalence"]])
        draws = result.draws(400).sel(series=after.region.to_xarray(), date=after.date.to_xarray()).values
        at_most, at_least = (
            tail(after.positives.values - less, after.tests.values, draws).mean(axis=0)
            for tail, less in ((stats.binom.cdf, 0), (stats.binom.sf, 1))
        )
        deviances = deviance(after, after.prevalence), deviance(after, expit(after.stream - constant))
        total += *deviances, np.sum(np.minimum(at_most, at_least) > 0.025), len(after)
    return total


def simulated(seed: int, drift: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Weekly counts of seven regions, and a fortnightly survey. The bias walks by `drift` a week."""
    rng, weeks, regions = np.random.default_rng(seed), np.arange(52), 7

    def wave(size: float, count: int) -> np.ndarray:
        return size * np.sin(2 * np.pi * (weeks / rng.uniform(15, 40, (count, 1)) + rng.random((count, 1))))

    def walk(step: float, count: int) -> np.ndarray:
        return rng.normal(0, step, (count, len(weeks))).cumsum(axis=1)

    def table(log_odds: np.ndarray, tests: int) -> pd.DataFrame:
        dates = pd.date_range("2020-05-31", periods=len(weeks), freq="7D")
        index = pd.MultiIndex.from_product([list("ABCDEFG"), dates], names=["region", "date"])
        positives = rng.binomial(tests, expit(log_odds)).ravel()
        return pd.DataFrame({"tests": tests, "positives": positives}, index).reset_index()

    truth = wave(1.0, 1) + wave(0.4, regions) + rng.normal(-4.8, 0.3, (regions, 1))
    bias = 2 + walk(drift, 1) + walk(drift / 3, regions)
    return table(truth + bias, 50_000), table(truth, 10_000)[::2]


def described(case: str, total: np.ndarray, most: float) -> Row:
    ours, constant, covered, scored = total
    return (
        f"The 90 days after a survey ends: {case}",
        f"deviance {ours / constant:.2f} of a constant bias's; {covered / scored:.0%} covered",
        f"at most {most}; 90% covered",
    )


def trends_called(areas: pd.DataFrame, survey: pd.DataFrame) -> Row:
    """Every third week, take the areas whose newest trend is 97.5% sure at a stated bias.

    This counts those that are still called growing or declining when the bias is learned.
    """
    clear = kept = 0
    for cut in pd.date_range("2020-09-27", "2021-03-14", freq="21D"):
        stated, learned = (
            jaxtest.fit(
                areas[areas.date <= cut], fpr=0.0002, fnr=0.2, by="area", group="region", **bias
            ).trend()
            for bias in ({"bias": 2.4}, {"survey": survey[survey.date <= cut]})
        )
        called = ~stated.p_rising.between(0.025, 0.975) & (stated.date == cut)
        clear, kept = clear + called.sum(), kept + (called & (learned.trend == stated.trend)).sum()
    return "England's newest trends, with its survey", f"{kept / clear:.0%} of {clear:,} still called", "70%"


def rows(data: Path) -> list[Row]:
    """Each case, what was measured, and what is required."""

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(data / name, parse_dates=["date"])

    def cuts(last: str) -> pd.DatetimeIndex:
        return pd.date_range("2020-11-01", last, freq=APART)

    ons = scores(read("nhs-regions/counts.csv"), read("nhs-regions/survey.csv"), cuts("2021-10-31"))
    react = scores(read("england/areas.csv"), read("england/survey.csv"), cuts("2021-04-30"))
    found = [described("NHS regions and the ONS", ons, 0.85), described("England and REACT-1", react, 1.2)]
    for case, drift in (("simulated constant bias", 0.0), ("simulated drifting bias", 0.06)):
        total = np.sum(
            [scores(*simulated(seed, drift), cuts("2021-02-28")) for seed in range(WORLDS)], axis=0
        )
        found.append(described(case, total, 1.2))

    found.append(trends_called(read("england/areas.csv"), read("england/survey.csv")))
    folder = data / "england"
    result = jaxtest.fit(
        folder / "areas.csv", fpr=0, fnr=0, by="area", group="region", survey=folder / "survey.csv"
    )
    areas = read("england/survey-by-area.csv").merge(result.estimates[["area", "date", "prevalence"]])
    return [*found, ("England by area", f"deviance {deviance(areas, areas.prevalence):.0f}", "at most 748")]


if __name__ == "__main__":
    for row in rows(Path(sys.argv[1])):
        print(*row, sep=" | ")
