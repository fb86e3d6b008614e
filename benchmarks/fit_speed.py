"""The smooth fit of 3,000 series of 365 days, beside mgcv on a sample of the same series."""

from peers import machine, mgcv, peak_gigabytes, timed

import jaxtest

SERIES, DAYS, SAMPLE = 3_000, 365, 90


def main() -> None:
    counts = jaxtest.simulate(series=SERIES, days=DAYS, noise=0.1)
    ours = timed(lambda: jaxtest.fit(counts, fpr=0.005, fnr=0.2, by="series")) / SERIES
    theirs = mgcv(counts.head(SAMPLE * DAYS))[1]
    print(machine())
    print(f"mgcv, one core: {1e3 * theirs:.1f} ms a series")
    print(
        f"jaxtest, table to table, compiled: {1e3 * ours:.2f} ms a series, {theirs / ours:.0f} times faster"
    )
    print(f"Peak memory: {peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    main()
