"""The manual's examples run, each page in a folder of its own, and print what the page says.

A `python` block is executed, an `sh` block holds commands, and a `text` block under a file's name is that
file. An `output` block is part of what the block before it prints. A `bash` block cannot run here.
"""

import itertools
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main
from manual import PAGES, ROOT, blocks, commands, first_line_missing
from matplotlib import pyplot

import jaxtest
from jaxtest import fitting, kernels
from jaxtest.cli import app

COMMANDS = typer.main.get_command(app).commands
ALL_COMPILATION = {"calibrating.md", "kernels.md", "own-model.md"}


def pages_with(*languages):
    pages = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pages_with("python", "sh")
def test_examples(page, run, capfd, request):
    if page.name in ALL_COMPILATION:
        request.getfixturevalue("unoptimised")
    names, printed = {}, ""
    for block in blocks(page):
        if block.language == "text" and block.file:
            Path(block.file).write_text(block.text, encoding="utf-8")
        elif block.language == "python":
            exec(compile(block.text, page.name, "exec"), names)
            printed = "".join(capfd.readouterr())
        elif block.language == "sh":
            printed = ""
            for program, *arguments in commands(block.text):
                assert program == "jaxtest"
                status, out, err = run("", *arguments)
                assert status == 0, err
                printed += out + err
        elif block.language == "output":
            missing = first_line_missing(block.text, printed)
            assert missing is None, f"The page shows\n{missing}\nbut the example prints\n{printed}"
    pyplot.close("all")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_examples_in_r(tmp_path):
    probe = f"reticulate::use_python({json.dumps(sys.executable)}, TRUE); reticulate::import('os')"
    if subprocess.run(["Rscript", "-e", probe], capture_output=True).returncode:
        pytest.skip("R has no reticulate that can start this Python")
    code, shown = (
        "".join(each.text for each in blocks(ROOT / "docs/r.md", kind)) for kind in ("r", "output")
    )
    (tmp_path / "page.R").write_text(code, encoding="utf-8")
    path = {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    ran = subprocess.run(["Rscript", "page.R"], cwd=tmp_path, env=os.environ | path, capture_output=True)
    assert ran.returncode == 0, ran.stderr.decode()
    assert first_line_missing(shown, ran.stdout.decode()) is None, ran.stdout.decode()


def test_the_site_builds_with_sound_links_and_every_public_name(tmp_path):
    """The build is strict: a missing page, heading or picture fails it."""
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    for name in ("mkdocs.yml", "CHANGELOG.md"):
        shutil.copy(ROOT / name, tmp_path)
    build = [Path(sys.executable).with_name("zensical"), "build"]
    built = subprocess.run(build, cwd=tmp_path, capture_output=True, text=True)
    assert built.returncode == 0, built.stdout + built.stderr
    index = json.loads((tmp_path / "site" / "search.json").read_text(encoding="utf-8"))
    places = {entry["location"] for entry in index["items"]}
    public = {
        f"{module.__name__}.{name}" for module in (jaxtest, fitting, kernels) for name in module.__all__
    }
    assert public - {place.partition("#")[2] for place in places} == {"jaxtest.fitting", "jaxtest.kernels"}
    assert {f"commands.html#{name}" for name in COMMANDS} <= places
    for link in re.findall(r"\]\((?!https?:)([^)]+)", (ROOT / "README.md").read_text(encoding="utf-8")):
        assert (ROOT / link.partition("#")[0]).exists(), link
        assert "#" not in link or link.removeprefix("docs/").replace(".md#", ".html#") in places, link


def check_flags(name, *words):
    """Parse a command line without running it."""
    COMMANDS[name].make_context(name, list(itertools.takewhile(lambda word: word[0] not in "|<>&", words)))


def test_commands_that_cannot_run_here_parse():
    lines = [words for page in PAGES for block in blocks(page, "bash") for words in commands(block.text)]
    lines = [words[1:] for words in lines if Path(words[0]).name == "jaxtest" and words[1] in COMMANDS]
    assert lines
    for line in lines:
        if "--help" not in line:
            check_flags(*line)


@pytest.mark.parametrize("name", sorted(set(COMMANDS) - {"demo"}))
def test_help_has_an_example_and_a_sentence_for_each_option(name, run):
    ((program, command, *words),) = commands(COMMANDS[name].help.split("\b\n")[1].split("\n\n")[0])
    assert (program, command) == ("jaxtest", name)
    check_flags(command, *words)
    if not words[0].endswith(".csv"):
        status, _, message = run(command, *words)
        assert status == 0, message
    for option in COMMANDS[name].params:
        assert re.fullmatch(r"[A-Z]\S*( \S+){3,}\.", option.help), option.name


@pytest.mark.parametrize(
    ("shown", "matches"),
    [
        ("a,0.123,40", True),
        ("a, 0.12, 40\nlast", True),
        ("a,...,40", True),
        ("a,0.125,40", False),
        ("a,0.123,41", False),
        ("a,...,0", False),
        ("b,0.123,40", False),
        ("a,0.123", False),
        ("last\nfirst", False),
    ],
)
def test_output_is_compared_to_the_digits_shown(shown, matches):
    assert (first_line_missing(shown, "first\na,0.12345,40\nlast\n") is None) == matches
