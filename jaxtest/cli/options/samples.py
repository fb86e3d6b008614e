"""Options of the commands that take single samples, as numbers or as a table's columns."""

from typing import Annotated, Any

from jaxtest.cli.options.files import Reading, file_argument
from jaxtest.cli.options.groups import Group
from jaxtest.cli.options.values import value
from jaxtest.errors import InputError, check_choice
from jaxtest.tables.input import Input

Data = Annotated[str | None, file_argument("Give a table if any VALUE names a column.")]

_WHOLES = {"proportion": 1, "percent": 100}
_SHAPING = ("where", "outcome", "count", "positives_file", "positives_sheet")


class Counts(Group):
    """Counts (found by their usual names in a table, unless given)."""

    positives: Annotated[
        Any, value("Give the number of positive tests. Write A+B to add up two columns.")
    ] = None
    tests: Annotated[Any, value("Give the number of tests done.")] = None
    negatives: Annotated[Any, value("Give the negative tests in place of the tests or the positives.")] = None
    positivity: Annotated[
        Any, value("Give the share of tests that were positive in place of the tests or the positives.")
    ] = None

    def arguments(self, data: str | None, reading: Reading) -> dict[str, Any]:
        """Without a table, no reader applies --rates to the positivity."""
        if data is not None or reading.rates is None or not isinstance(self.positivity, float):
            return {**self}
        check_choice("rates", reading.rates, _WHOLES, InputError)
        if self.positivity > (whole := _WHOLES[reading.rates]):
            raise InputError(f"With --rates {reading.rates}, --positivity cannot be above {whole}.")
        return {**self, "positivity": self.positivity / whole}


def optional_input(data: str | None, reading: Reading) -> Input | None:
    if data is None and (idle := [name for name in _SHAPING if reading[name] is not None]):
        raise InputError(f"--{idle[0].replace('_', '-')} says how to read a table, but no table is given.")
    return None if data is None else Input(data, **reading)


def required(data: Input | None, **options: Any) -> dict[str, Any]:
    """Each value, or else the column of its name."""
    for name, option in options.items():
        if option is None and data is None:
            raise InputError(f"Give --{name.replace('_', '-')}, or a table with a column {name}.")
    return {name: name if option is None else option for name, option in options.items()}
