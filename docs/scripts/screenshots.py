"""Redraw the demo's report and curves, and the tutorial's sweep, into docs/images."""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

DOCS = Path(__file__).resolve().parents[1]


def tutorial_commands() -> list[list[str]]:
    blocks = re.findall(r"```sh\n(.*?)```", (DOCS / "tutorial.md").read_text(encoding="utf-8"), re.DOTALL)
    return [shlex.split(line) for line in "".join(blocks).replace("\\\n", "").splitlines()]


def photograph(page: Path, picture: Path) -> None:
    """The top of the page on a laptop, in the Chromium that is on PATH."""
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        tab.set_viewport_size({"width": 1366, "height": 580})
        tab.goto(page.as_uri())
        tab.wait_for_selector("#overview .line", state="attached")
        tab.screenshot(path=picture)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, images = Path(name), DOCS / "images"
        for command in (["jaxtest", "demo", "-o", "demo"], *tutorial_commands()):
            subprocess.run([sys.executable, "-m", *command], cwd=folder, check=True)
        shutil.copy(folder / "demo" / "curves.png", images / "demo.png")
        shutil.copy(folder / "sweep.png", images / "sweep.png")
        photograph(folder / "demo" / "report.html", images / "report.png")


if __name__ == "__main__":
    main()
