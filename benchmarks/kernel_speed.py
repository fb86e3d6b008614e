"""The likelihood kernels beside SciPy, and a billion evaluations in bounded memory."""

import time

import numpy as np
from peers import machine, peak_gigabytes, timed
from scipy import stats

import jaxtest
from jaxtest.kernels import log_likelihood

BIAS, FPR, FNR = 1.0, 0.05, 0.1
POINTS = 100_000


def double_sum(positives: int, tests: int, infected: int, population: int) -> float:
    """The paper's sum, over only those terms that can be above 0."""
    sampled, found = np.arange(min(tests, infected) + 1), np.arange(positives + 1)[:, None]
    errors = stats.binom.pmf(found, sampled, 1 - FNR) * stats.binom.pmf(
        positives - found, tests - sampled, FPR
    )
    return errors.sum(axis=0) @ stats.nchypergeom_fisher.pmf(
        sampled, population, infected, tests, np.exp(BIAS)
    )


def exact_seconds(tests: int) -> float:
    """For a point, at counts within three standard deviations of the mean."""
    positives = np.round(0.11 * tests + np.linspace(-3, 3, POINTS) * 0.3 * tests**0.5)
    options = {"bias": BIAS, "fpr": FPR, "fnr": FNR, "population": 10 * tests}
    return timed(lambda: log_likelihood(positives, tests, 0.03, **options), 5) / POINTS


def main() -> None:
    print(machine())
    scipy = timed(lambda: double_sum(110, 1_000, 300, 10_000), 21)
    few, many = exact_seconds(1_000), exact_seconds(1_000_000)
    print(f"Without replacement: SciPy's double sum takes {1e3 * scipy:.2f} ms at 1e3 tests")
    print(f"  1e3 tests: {1e6 * few:.2f} microseconds, {scipy / few:,.0f} times faster")
    print(f"  1e6 tests: {1e6 * many:.2f} microseconds, {scipy / many:,.0f} times; {many / few:.2f} of 1e3's")

    prevalence, positives = np.linspace(0.001, 0.2, POINTS), np.arange(50.0, 150)
    chance = (prevalence * (1 - FNR) + (1 - prevalence) * FPR)[:, None]
    scipy = timed(lambda: stats.binom.logpmf(positives, 1_000, chance), 5)
    kernel = timed(lambda: log_likelihood(positives, 1_000, prevalence[:, None], fpr=FPR, fnr=FNR), 9)
    labelled = timed(lambda: jaxtest.grid(positives, 1_000, prevalence=prevalence, fpr=FPR, fnr=FNR), 9)
    fill = timed(lambda: np.full((POINTS, 100), 1.0), 9)
    print(f"With replacement, 100,000 x 100: SciPy takes {1e3 * scipy:.0f} ms; a fill {1e3 * fill:.1f} ms")
    for name, seconds in (("log_likelihood", kernel), ("grid", labelled)):
        print(f"  {name}: {1e3 * seconds:.1f} ms, {scipy / seconds:.0f} times; {seconds / fill:.1f} fills")

    axes = {"prevalence": prevalence[::100], "bias": np.linspace(0, 2, 25)}
    axes |= {"fpr": np.linspace(0, 0.05, 20), "fnr": np.linspace(0, 0.3, 20)}
    for reduction in (
        {"summed": True},
        {"profile": ["bias", "fpr", "fnr"]},
        {"summed": True, "profile": list(axes)},
    ):
        began = time.perf_counter()
        jaxtest.grid(positives, 1_000, **axes, **reduction)
        print(f"1e9 evaluations, {reduction}: {time.perf_counter() - began:.1f} s")
    print(f"Peak memory of all the above: {peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    main()
