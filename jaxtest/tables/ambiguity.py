"""Questions that only the user can settle, gathered into one message with the flags that answer them."""

import re
import shlex
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar

from jaxtest.errors import InputError, hushed

T = TypeVar("T")
Answers = Mapping[str, Any]
"""The value to give each flag, by its name: a column, a list of columns, or an option of `Input`."""

SETTINGS = ("date_form", "decimal", "rates")
_SETTLED = re.compile(rf"Give --({'|'.join(SETTINGS).replace('_', '-')}) ([\w-]+) or ")


class Ambiguity(InputError):
    """Data that can be read in several ways. The last line has the flags for the likeliest."""

    def __init__(self, cause: str, answers: Answers | None = None) -> None:
        self.cause, self.answers = cause, answers or {}
        advice = f"\nTo go on with the first choice in each case, add: {as_flags(self.answers)}"
        super().__init__(cause + advice * bool(answers))


def quoted(value: object) -> str:
    """As it would be typed after a flag."""
    return shlex.quote(str(value))


def as_flags(answers: Answers) -> str:
    """The answers as they would be typed in a shell."""
    words = []
    for name, answer in answers.items():
        values: Sequence[Hashable] = answer if isinstance(answer, list) else [answer]
        for value in map(str, values):
            words.append(f"--{name.replace('_', '-')}{'=' if value[:1] == '-' else ' '}{quoted(value)}")
    return " ".join(words)


def asking_once(attempt: Callable[[Answers], T]) -> T:
    """After an ambiguity, try again with its likely answer, to learn what else the user would be asked."""
    try:
        return attempt({})
    except InputError as error:
        first, question = error, _as_ambiguity(error)
    causes: list[str] = []
    answers: dict[str, Any] = {}
    while question and set(question.answers) - set(answers):
        causes.append(question.cause)
        answers |= question.answers
        if "where" in answers:  # rows are selected before any attempt
            break
        try:
            with hushed():
                attempt(answers)
            break
        except InputError as error:
            if not (question := _as_ambiguity(error)):
                raise InputError("\n".join([*causes, f"With {as_flags(answers)}: {error}"])) from None
    raise first if len(causes) < 2 else Ambiguity("\n".join(causes), answers)


def _as_ambiguity(error: InputError) -> Ambiguity | None:
    """An error that offers a choice of options, in the words of `settle`, is an ambiguity too."""
    if isinstance(error, Ambiguity):
        return error
    choice = _SETTLED.search(str(error))
    return choice and Ambiguity(str(error), {choice[1].replace("-", "_"): choice[2]})
