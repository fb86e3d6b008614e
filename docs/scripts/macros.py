"""What the site fills in from the code: the help of every command, and the changelog."""

import html
import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import typer.main

from jaxtest.cli import app

CHANGELOG = Path(__file__).parents[2] / "CHANGELOG.md"


def define_env(env: Any) -> None:
    env.macro(changelog)
    env.macro(commands)


def changelog() -> str:
    return CHANGELOG.read_text(encoding="utf-8").replace("](docs/", "](")


def commands() -> str:
    group: Any = typer.main.get_command(app)
    return "\n\n".join(help_of(name, command) for name, command in group.commands.items())


def help_of(name: str, command: Any) -> str:
    parts = [f"## {name}", *map(paragraph, inspect.cleandoc(command.help).split("\n\n"))]
    for heading, records in command.sections(command.make_context(name, [], resilient_parsing=True)).items():
        rows = [f"| `{flag}` | {prose(text).replace('|', '&#124;')} |" for flag, text in records]
        parts.append("\n".join([f"| {heading} | |", "|---|---|", *rows]))
    return "\n\n".join(parts)


def paragraph(text: str) -> str:
    """Help marks an example with a backspace, so that it is not wrapped."""
    return f"```bash{textwrap.dedent(text[1:])}\n```" if text.startswith("\b") else prose(text)


def prose(text: str) -> str:
    return re.sub(r"--[a-z-]*[a-z]", r"`\g<0>`", html.escape(text, quote=False))
