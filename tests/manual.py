"""Reading the examples out of the manual's pages, and comparing what they print with what a page shows."""

import re
import shlex
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_BLOCK = re.compile(r"(?:`([^`\s]+\.\w+)`:\n\n)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_NUMBER = r"(?<![\d.])(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(?!\d)"


class Block(NamedTuple):
    file: str  # the name that ends the line above, if any
    language: str
    text: str


def blocks(page, *languages):
    found = [Block(*parts) for parts in _BLOCK.findall(page.read_text(encoding="utf-8"))]
    return [block for block in found if not languages or block.language in languages]


def commands(text):
    lines = text.replace("\\\n", "").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def first_line_missing(shown, printed):
    """The first line shown that was not printed, in order. Lines that are not shown may lie between."""
    lines = iter(printed.splitlines())
    for wanted in shown.splitlines():
        if wanted.strip(" .") and not any(_matches(wanted, line) for line in lines):
            return wanted
    return None


def _matches(wanted, line):
    """White space is ignored, `...` is any text, and numbers agree to the digits shown."""
    parts = re.split(_NUMBER, wanted)
    texts = [
        ".*".join(r"\s*".join(map(re.escape, run.split())) for run in p.split("...")) for p in parts[::2]
    ]
    found = re.fullmatch(r"\s*" + rf"\s*{_NUMBER}\s*".join(texts) + r"\s*", line)
    return found is not None and all(map(_rounds_to, found.groups(), parts[1::2]))


def _rounds_to(printed, shown):
    """Both may be rounded, and machines differ in the last digit, so a decimal may be off by one."""
    exponent = Decimal(shown).as_tuple().exponent
    unit = Decimal("0.5") if shown.lstrip("-").isdigit() else Decimal(10) ** exponent
    return abs(Decimal(printed) - Decimal(shown)) <= unit
