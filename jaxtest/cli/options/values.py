"""Kinds of option, and how their text becomes numbers, distributions and dicts by assay."""

import re
from collections.abc import Callable
from typing import Any

import typer

from jaxtest.assumptions.laws import Beta, Normal
from jaxtest.errors import InputError


def _parse_value(text: str) -> Any:
    """0.02, 103/122, beta(3,200), 0.85(0.77,0.90), normal(2.4,0.4), or else the name of a column."""
    if "=" in str(text):  # a value for each assay
        parts = [part.partition("=") for part in re.split(r",(?![^(]*\))", text)]
        return {name.strip(): _parse_value(own) for name, _, own in parts}
    number = r"([-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?)"
    forms: dict[str, Callable[..., Any]] = {
        f"{number}/{number}": Beta.from_counts,
        rf"beta\({number},{number}\)": Beta,
        rf"{number}\({number},{number}\)": Beta.from_interval,
        rf"normal\({number},{number}\)": Normal,
    }
    try:
        for form, make in forms.items():
            if match := re.fullmatch(form, str(text).lower().replace(" ", "")):
                return make(*map(float, match.groups()))
        return float(text)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None
    except ValueError:
        return text


def value(help: str) -> Any:
    """An option that takes a number, a distribution, or the name of a column with a value per row."""
    return typer.Option(parser=_parse_value, metavar="VALUE", help=help)


def parse_numbers(text: str) -> list[float]:
    import numpy as np

    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, count = text.removesuffix(":log").split(":")
        spaced = np.geomspace if text.endswith(":log") else np.linspace
        if not 1 <= int(count) <= 100_000:
            raise typer.BadParameter(f"the range {text!r} must have from 1 to 100,000 values.")
        return [float(f"{number:.12g}") for number in spaced(float(first), float(last), int(count))]
    except ValueError:
        raise typer.BadParameter(
            f"{text!r} is no number, list such as 0,0.01,0.05, or range such as 0:0.05:11 or 10:1e5:9:log."
        ) from None


def numbers(help: str) -> Any:
    """An option that takes a number, a list, or a range as first:last:count."""
    return typer.Option(parser=parse_numbers, metavar="NUMBERS", help=help)


def _parse_numbers_or_distribution(text: str) -> Any:
    return parsed if isinstance(parsed := _parse_value(text), Beta | Normal) else parse_numbers(text)


def _parse_values(text: str) -> Any:
    """Numbers or a distribution, or those of each assay as pcr=0.0002,rapid=0.002,0.004."""
    if "=" not in text:
        return _parse_numbers_or_distribution(text)
    by_assay = {}
    for part in re.split(r",(?=[^,]*=)", text):
        name, _, own = map(str.strip, part.partition("="))
        if not (name and own) or name in by_assay:
            raise typer.BadParameter(
                f"{text!r} must name each assay once, before its values, as in pcr=0.0002,rapid=0.002,0.004."
            )
        by_assay[name] = _parse_numbers_or_distribution(own)
    return by_assay


def values(help: str) -> Any:
    """An option that takes numbers or a distribution, for all rows or by assay."""
    return typer.Option(parser=_parse_values, metavar="VALUES", help=help)


def option(takes: str, help: str) -> Any:
    """A plain option. `takes` stands for its value in the help."""
    return typer.Option(metavar=takes, help=help)


def column(help: str) -> Any:
    return option("COLUMN", help)


def file(help: str) -> Any:
    return option("FILE", help)
