"""2,000 posteriors with Beta accuracies, beside prevalence::truePrev on a sample of the same counts."""

import numpy as np
import pandas as pd
from peers import machine, peak_gigabytes, run_r, timed

import jaxtest

ROWS, SAMPLE = 2_000, 25
SENSITIVITY, SPECIFICITY = jaxtest.Beta(104, 20), jaxtest.Beta(400, 3)


def main() -> None:
    random = np.random.default_rng(0)
    tests = np.round(10 ** random.uniform(2, 4, ROWS)).astype(int)
    positives = random.binomial(tests, 0.007 + 0.83 * 10 ** random.uniform(-2.5, -0.5, ROWS))

    def work() -> pd.DataFrame:
        return jaxtest.posterior(positives, tests, sensitivity=SENSITIVITY, specificity=SPECIFICITY).summary

    ours = timed(work) / ROWS
    shapes = {"se_a": SENSITIVITY.a, "se_b": SENSITIVITY.b, "sp_a": SPECIFICITY.a, "sp_b": SPECIFICITY.b}
    sampled, seconds = run_r(
        "trueprev.R", pd.DataFrame({"positives": positives, "tests": tests} | shapes).head(SAMPLE)
    )
    theirs = seconds / SAMPLE
    gap = (sampled - work().head(SAMPLE)[sampled.columns]).abs().to_numpy()
    print(machine())
    print(f"truePrev, one core: {1e3 * theirs:.0f} ms a posterior")
    print(f"jaxtest, compiled: {1e3 * ours:.2f} ms a posterior, {theirs / ours:.0f} times faster")
    print(f"Medians and limits differ by {np.median(gap):.1e} typically, and {gap.max():.1e} at most")
    print(f"Peak memory: {peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    main()
