"""The command line, from file to file."""

import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import jaxtest

GOOD = "date,tests,positives\n2021-01-01,100,5\n2021-01-02,100,7\n"
FIT = "fit in.csv --fpr 0.005 --fnr 0.2"


def read(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def test_simulate_then_fit_equals_the_library(run):
    assert run("simulate --series 2 --faults -o in.csv")[0] == 0
    status, _, summary = run(f"{FIT} --by series -o out.csv --series-output series.csv --plot curves.png")
    expected = jaxtest.fit(jaxtest.simulate(series=2, faults=True), fpr=0.005, fnr=0.2, by="series")
    exactly = dict.fromkeys(["prevalence", "lower", "upper"], float)  # pandas 3.0 drops the last digits
    written = pd.read_csv("out.csv", parse_dates=["date"], converters=exactly).fillna({"flag": ""})
    assert (status, summary.splitlines()[-1]) == (0, expected.summary)
    pd.testing.assert_frame_equal(written, expected.estimates, check_exact=True)
    assert pd.read_csv("series.csv").status.tolist() == ["converged"] * 2
    assert Path("curves.png").read_bytes().startswith(b"\x89PNG")


def test_demo(run):
    status, report, _ = run("demo --series 6")
    assert status == 0
    assert "6 of 6 series converged" in report
    assert len(pd.read_csv("jaxtest-demo/estimates.csv")) == 6 * 365
    assert Path("jaxtest-demo/curves.png").stat().st_size > 10_000
    assert report.strip().endswith(Path("jaxtest-demo/report.html").resolve().as_uri())
    assert "Prevalence in simulated places" in Path("jaxtest-demo/report.html").read_text(encoding="utf-8")


def test_simulate_takes_a_sensitivity_and_a_specificity(run):
    line = "simulate --series 2 --days 9"
    status, counts, advice = run(f"{line} --sensitivity 0.75 --specificity 0.875")
    assert (status, counts) == run(f"{line} --fnr 0.25 --fpr 0.125")[:2]
    assert "--specificity 0.875 --sensitivity 0.75 --bias 0.0" in advice
    assert "--fpr" not in advice
    assert run(f"{line} --sensitivity 0.8 --fnr 0.2")[0] == 2


def test_semicolons_weeks_and_codes(run):
    lines = [f"{code};{week};5;100" for code in ("01", "1", "2A", "NA") for week in ("2020-S53", "2021-S01")]
    Path("in.csv").write_text("\n".join(["dep;week;P;T", *lines]))
    table = read(run(f"{FIT} --by dep --tests T --positives P --no-smooth")[1])
    assert table.dep.unique().tolist() == ["01", "1", "2A", "NA"]
    assert table.date.unique().tolist() == ["2020-12-28", "2021-01-04"]


def test_a_formula_stays_text(run):
    Path("in.csv").write_text('name,tests,positives\n"=SUM(1,2)",100,5\n-3,100,5\n')
    assert set(read(run(f"{FIT} --by name --no-smooth")[1]).name) == {"'=SUM(1,2)", "-3"}


@pytest.mark.parametrize("suffix", ["csv", "parquet", "json"])
def test_output_opens_again_whole(run, suffix):
    assert run(f"simulate --series 2 --days 30 -o in.{suffix}")[0] == 0
    assert run(f"fit in.{suffix} --fpr 0.005 --fnr 0.2 --by series -o out.json")[0] == 0
    expected = jaxtest.fit(jaxtest.simulate(series=2, days=30), fpr=0.005, fnr=0.2, by="series").estimates
    assert json.loads(Path("out.json").read_text()) == expected.astype({"date": str}).to_dict("records")


def test_standard_input_and_sums(run, monkeypatch):
    text = "site\tA\tB\tnegatives\n 01 \t1 000\t200\t8 800\n2\tX\t3\t90\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode("utf-16"))))
    _, output, told = run("correct - --fpr 0 --fnr 0 --positives A+B")
    assert read(output)[["site", "tests", "positives", "flag"]].to_numpy().tolist() == [
        ["01", "10000", "1200", ""],
        ["2", "", "", "missing_count;withheld"],
    ]
    assert "negatives from 'negatives'" in told


def test_running_totals_that_open_late_and_fall(run):
    daily = jaxtest.simulate(series=1, days=60, tests=2000)
    totals = daily.assign(tests=daily.tests.cumsum() + 10**6, positives=daily.positives.cumsum() + 4 * 10**5)
    totals.loc[30, ["tests", "positives"]] = 0
    totals.to_csv("in.csv", index=False)
    found = pd.read_csv(io.StringIO(run(f"{FIT} --cumulative")[1]))
    assert found.tests.sum() == totals.tests.iloc[-1]
    assert found.flag.dropna().to_dict() == {
        0: "heaped_total;set_aside",
        30: "negative_count;set_aside",
        31: "heaped_total;set_aside",
    }
    expected = jaxtest.fit(daily.drop([0, 30, 31]), fpr=0.005, fnr=0.2).estimates.prevalence
    assert found.prevalence.drop([0, 30, 31]).tolist() == pytest.approx(expected.tolist(), rel=1e-3)


@pytest.mark.parametrize("interrupt", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_no_partial_file(run, monkeypatch, interrupt):
    def interrupted(table, file):
        file.write(b"half")
        os.kill(os.getpid(), interrupt)

    Path("out.csv").write_text("earlier")
    monkeypatch.setattr("jaxtest.tables.write._write_csv", interrupted)
    assert run("simulate -o out.csv")[0] == 128 + interrupt
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"out.csv": "earlier"}


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (GOOD, "--fpr 0.5 --fnr 0.5", "FPR + FNR is 1"),
        (GOOD, "--fpr 0 --fnr 20", "write 20% as 0.2"),
        (GOOD, "--fpr 0 --fnr 20%", "write 20% as 0.2"),
        (GOOD, "--fpr nan --fnr 0", "fpr is nan"),
        (GOOD, "--fpr 0", "Give fnr or sensitivity"),
        (GOOD, "--fpr 0 --fnr 0 --sensitivity 1", "not both"),
        (GOOD, "--fpr 0 --fnr 0 --level 95", "level must be"),
        (GOOD, "--fpr 0 --fnr 0 --tests test", "no column 'test'"),
        (GOOD, "--fpr 0 --fnr 0 --plot a.txt", "Cannot draw"),
        (GOOD, "--fpr 0 --fnr 0 --series-output in.csv", "is an input"),
        (GOOD, "--fpr 0 --fnr 0 --plot none/a.png", "no folder"),
        (GOOD, "--fpr 0 --fnr 0 --method normal", "method must be one of"),
        (GOOD, "--fpr 0 --fnr 0 --sampling without-replacement", "needs the population"),
        (GOOD + "9999-12-31,5,1\n", "--fpr 0 --fnr 0", "9999-12-31"),
        ("", "--fpr 0 --fnr 0", "empty"),
        ("date,tests,positives\n", "--fpr 0 --fnr 0", "empty"),
        (GOOD.replace("positives", "x"), "--fpr 0 --fnr 0", "no positives column"),
        (GOOD.replace(",7", ",seven"), "--fpr 0 --fnr 0", "'seven'"),
        (GOOD.replace("01-02", "02-30"), "--fpr 0 --fnr 0", "2021-02-30"),
        (GOOD.replace("01-02", "01-01"), "--fpr 0 --fnr 0", "--by"),
        (GOOD, "--fpr 0 --fnr 0 --encoding klingon", "no encoding"),
        (GOOD, "--fpr 0 --fnr 0 --sheet 1", "not a workbook"),
        (GOOD, "--fpr 0 --fnr 0 --tests tests --positives positives --negatives date", "Give two of"),
    ],
)
def test_a_mistake_is_named_and_touches_nothing(run, content, options, cause):
    Path("in.csv").write_text(content)
    Path("out.csv").write_text("earlier")
    status, output, message = run(f"fit in.csv -o out.csv {options}")
    assert (status, output) == (2, "")
    assert cause in message
    assert {path.name: path.read_text() for path in Path().iterdir()} == {
        "in.csv": content,
        "out.csv": "earlier",
    }


def test_help_needs_no_jax_or_pandas():
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jaxtest", "fit", "--help"], capture_output=True, text=True
    )
    assert "--fpr" in shown.stdout
    assert "jaxlib" not in shown.stderr
    assert "pandas" not in shown.stderr


def test_a_note_is_given_once(run):
    Path("in.csv").write_text("tests,positives\n5,9\n")
    status, _, message = run("correct in.csv --fpr 0 --fnr 0")
    assert (status, message.count("Taking tests from")) == (2, 1)


def test_a_positivity_that_is_a_number_follows_its_stated_unit(run):
    line = "correct --tests 1000 --fpr 0 --fnr 0 --positivity"
    assert float(read(run(f"{line} 0.5 --rates percent")[1]).prevalence[0]) == pytest.approx(0.005)
    assert float(read(run(f"{line} 0.5 --rates proportion")[1]).prevalence[0]) == pytest.approx(0.5)
    assert run(f"{line} 10 --rates proportion")[0] == 2


def test_a_survey_refuses_rows_whose_tests_cannot_be_known(run):
    Path("in.csv").write_text("village,positives,positivity\na,5,0.1\nb,0,0\nc,8,0.2\n")
    status, _, message = run("survey in.csv --fpr 0 --fnr 0 --positives positives --positivity positivity")
    assert (status, "would bias" in message) == (2, True)


def test_a_survey_says_how_to_leave_out_other_results(run):
    Path("in.csv").write_text("result\n" + "1\n" * 5 + "2\n" * 30 + "9\n" * 5)
    line = "survey in.csv --fpr 0 --fnr 0 --outcome result --positives 1 --negatives 2"
    assert "repeating --where" in run(line)[2]
    found = read(run(f"{line} --where result=1 --where result=2")[1])
    assert float(found.prevalence[0]) == pytest.approx(1 / 7)
