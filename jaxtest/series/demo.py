"""The demo: simulate faulty counts, fit them, compare the result with the truth, and write a report."""

import dataclasses
import time
from pathlib import Path

from jaxtest.errors import InputError
from jaxtest.series.cautions import without_cautions
from jaxtest.series.fit import fit
from jaxtest.series.showing import curves_of
from jaxtest.series.simulate import simulate
from jaxtest.tables.write import check_outputs, write_table

_FPR, _FNR, _BIAS = 0.0002, 0.2, 2.4
_PANELS = 12


def demo(folder: Path, series: int, seed: int) -> str:
    """Write the counts, the estimates, a picture and the report into `folder`, and say what was done."""
    counts = simulate(series=series, fpr=_FPR, fnr=_FNR, bias=_BIAS, noise=0.15, faults=True, seed=seed)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    counts_file, table_file, picture_file, report_file = files = [
        folder / name for name in ("counts.csv", "estimates.csv", "curves.png", "report.html")
    ]
    check_outputs(files)

    began = time.perf_counter()
    result = fit(counts, fpr=_FPR, fnr=_FNR, bias=_BIAS, by="series")
    seconds = time.perf_counter() - began
    # The assumptions are the true ones, so a caution against them would only puzzle.
    result = dataclasses.replace(result, summary=without_cautions(result.summary), _cautions=())

    rows = result.estimates.merge(counts[["series", "date", "true_prevalence"]], validate="1:1")
    write_table(counts, counts_file)
    write_table(rows, table_file)
    curves = dataclasses.replace(curves_of(result), estimates=rows)
    curves.write(picture_file, range(min(series, _PANELS)))
    result.report(report_file, title="Prevalence in simulated places", source="jaxtest demo")

    given = rows.dropna(subset="prevalence")
    truth, raw = given["true_prevalence"], given["positives"] / given["tests"].where(given["tests"] > 0)
    missed, raw_missed = (100 * (values - truth).abs().median() for values in (given["prevalence"], raw))
    covered = truth.between(given["lower"], given["upper"]).mean()
    return "\n".join(
        [
            f"Simulated {series:,} faulty daily series at FPR {_FPR}, FNR {_FNR} and bias {_BIAS}.",
            f"Fitted them in {seconds:.1f} s, compilation included.",
            result.summary,
            f"Median error: {missed:.2f} percentage points, against {raw_missed:.2f} for raw positivity.",
            f"The 95% intervals hold the truth on {covered:.1%} of days.",
            f"Wrote {counts_file}, {table_file} and {picture_file}.",
            f"Open the report in a browser: {report_file.resolve().as_uri()}",
        ]
    )
