"""`jaxtest simulate` and `jaxtest demo`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxtest
from jaxtest.cli.options.common import BIAS, FNR, FPR, SENSITIVITY, SPECIFICITY, Output, given
from jaxtest.cli.options.files import check_files
from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.values import file, option
from jaxtest.errors import InputError

Series = Annotated[int, option("NUMBER", "Simulate this many series.")]
Seed = Annotated[
    int, option("NUMBER", "The same seed gives the same counts, with the same version of NumPy.")
]
Folder = Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="Write the files here.")]


class Rates(Group):
    """Accuracy."""

    fpr: Annotated[float | None, option("NUMBER", f"{FPR} The default is 0.005, or 0.008 in a cohort.")] = (
        None
    )
    fnr: Annotated[float | None, option("NUMBER", f"{FNR} The default is 0.2, or 0.168 in a cohort.")] = None
    specificity: Annotated[float | None, option("NUMBER", SPECIFICITY)] = None
    sensitivity: Annotated[float | None, option("NUMBER", SENSITIVITY)] = None


class Counts(Group):
    """Daily counts."""

    series: Series = 10
    tests: Annotated[
        float | None, option("NUMBER", "Do this many tests a day on average, instead of 30 to 30,000.")
    ] = None
    shape: Annotated[
        str | None,
        option("NAME", "Give every series one shape, waves, peak or flat, instead of each in turn."),
    ] = None
    bias: Annotated[float, option("NUMBER", BIAS)] = 0.0
    noise: Annotated[float, option("NUMBER", "Vary the bias by day with this standard deviation.")] = 0.0
    faults: Annotated[bool, typer.Option(help="Add weekday patterns, late results and revisions.")] = False


class Cohort(Group):
    """A cohort, in place of daily counts."""

    cohort: Annotated[
        str | None, option("NAME", "Simulate repeated testing under this scenario, such as min-max.")
    ] = None
    people: Annotated[int | None, option("NUMBER", "Follow this many people. The default is 1,000.")] = None
    isolation: Annotated[int | None, option("DAYS", "Isolate positives this long. The default is 5.")] = None
    period: Annotated[int | None, option("DAYS", "Test this often in a rotation. The default is 7.")] = None
    truth_output: Annotated[Path | None, file("Write the cohort's true prevalence on each day.")] = None


def simulate(
    *,
    counts: Counts,
    rates: Rates,
    cohort: Cohort,
    days: Annotated[
        int | None, option("DAYS", "Simulate this many days. The default is 365, or 21 in a cohort.")
    ] = None,
    seed: Seed = 0,
    output: Output = None,
) -> None:
    """Write daily test counts with the true prevalence beside them, or a cohort's tests.

    This example makes a year of six places, with the faults of a real file:

    \b
      jaxtest simulate --series 6 --faults --fpr 0.0002 --bias 2.4 -o counts.csv
    """
    from jaxtest.series import simulate as defaults
    from jaxtest.tables.write import write_table

    check_files([], [output, cohort.truth_output])
    common = given(days=days, seed=seed)
    of_cohort = given(people=cohort.people, isolation=cohort.isolation, period=cohort.period)
    if cohort.cohort is not None:
        if counts.tests or counts.shape or counts.bias or counts.noise or counts.faults:
            raise InputError("--tests, --shape, --bias, --noise and --faults are not for a --cohort.")
        results, truth = jaxtest.simulate_cohort(cohort.cohort, **common, **given(**rates), **of_cohort)
        write_table(results, output)
        if cohort.truth_output:
            write_table(truth, cohort.truth_output)
        return
    if of_cohort or cohort.truth_output:
        raise InputError("--people, --isolation, --period and --truth-output need a --cohort.")
    write_table(jaxtest.simulate(**counts, **common, **given(**rates)), output)
    usual = given(
        fpr=None if rates.specificity else defaults.FPR, fnr=None if rates.sensitivity else defaults.FNR
    )
    used = usual | given(**rates)
    flags = " ".join(f"--{name} {value}" for name, value in used.items())
    typer.echo(f"Fit these counts with: --by series {flags} --bias {counts.bias}", err=True)


def demo(output: Folder = Path("jaxtest-demo"), series: Series = 300, seed: Seed = 0) -> None:
    """Simulate faulty counts, fit them, say how close the fit came, and write a report."""
    from jaxtest.series.demo import demo

    typer.echo(demo(output, series, seed))
