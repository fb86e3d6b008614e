"""Time `jaxtest.correct` on a million surveys beside epiR's `epi.prev`, and compare their answers."""

import argparse
import functools
import time

import numpy as np
import pandas as pd
from peers import machine, run_r, timed

import jaxtest


def surveys(count: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    tests = np.exp(random.uniform(np.log(50), np.log(50_000), count)).astype(int)
    sensitivity, specificity = random.uniform(0.7, 0.99, count), random.uniform(0.95, 0.999, count)
    prevalence = random.uniform(0, 0.4, count)
    positives = random.binomial(tests, prevalence * sensitivity + (1 - prevalence) * (1 - specificity))
    return pd.DataFrame(
        {"positives": positives, "tests": tests, "sensitivity": sensitivity, "specificity": specificity}
    )


def correct(table: pd.DataFrame, interval: str = "clopper-pearson") -> pd.DataFrame:
    return jaxtest.correct(**{name: table[name] for name in table}, interval=interval)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--epir-rows", type=int, default=200_000, help="the first rows, which epiR takes too")
    options = parser.parse_args()
    table = surveys(options.rows)
    print(machine())

    began = time.perf_counter()
    found = correct(table)
    first = (time.perf_counter() - began) / len(table)
    later = timed(functools.partial(correct, table), repeats=1) / len(table)
    peer, seconds = run_r("epir.R", table.head(options.epir_rows))
    theirs = seconds / len(peer)
    ours = found[["prevalence", "lower", "upper"]].head(len(peer)).to_numpy()
    print(f"epiR, {len(peer):,} rows: {theirs * 1e6:.1f} us a row")
    for name, each in (("with import and compilation", first), ("compiled", later)):
        print(f"jaxtest, {len(table):,} rows, {name}: {each * 1e6:.2f} us a row, {theirs / each:.1f}x")
    print(f"largest difference after clipping: {np.abs(ours - peer.clip(0, 1).to_numpy()).max():.1e}")

    some = table.head(50_000)
    for interval in ("wilson", "likelihood-ratio", "blaker"):
        each = timed(functools.partial(correct, some, interval), repeats=1) / len(some)
        print(f"jaxtest, {len(some):,} rows, {interval}: {each * 1e6:.1f} us a row")


if __name__ == "__main__":
    main()
