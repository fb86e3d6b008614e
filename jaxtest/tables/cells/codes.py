"""Codes for a missing value, such as -99: those that the user names, and those that the data reveal."""

import re
from collections.abc import Hashable

import numpy as np

from jaxtest.arrays import Floats, Mask
from jaxtest.errors import InputError, warn
from jaxtest.tables.input import Input
from jaxtest.tables.table import as_text

_CUSTOMARY = re.compile(r"[789]|66|77|88|([1-9])\1{2,}|9+[6-9]|9{2,}\.9+")
_FAR = 10
LEAN_HIGH = "If they hide small numbers of positives, the estimates from the other rows tend to be too high."


def stated_codes(stated: Input) -> tuple[list[str], list[float]]:
    """The user's codes as text in lower case, and the numeric ones as numbers too."""
    given = [] if stated.missing is None else np.ravel(np.array(stated.missing, object)).tolist()
    if odd := [code for code in given if not isinstance(code, str | int | float | np.number)]:
        raise InputError(f"missing must be text, a number or a list of them, not {type(odd[0]).__name__}.")
    texts = [as_text(code).lower().replace("\u2212", "-").removesuffix("%").rstrip() for code in given]
    numbers = [text.replace(",", ".") for text in texts if re.fullmatch(r"[+-]?\d+(?:\.\d*|,\d\d?)?", text)]
    return texts, list(map(float, numbers))


def is_among(values: Floats, codes: list[float] | Floats) -> Mask:
    """Also where a code such as 99.9 has been through single precision."""
    return np.isin(values, np.concatenate([codes, np.asarray(codes, np.float32)]))


def is_customary(values: Floats) -> Mask:
    """Which look as codes do: 9, 88, 99, 98, 777, 999.9 and so on, of either sign."""
    texts = (f"{abs(value):.{12 if value.is_integer() else 6}g}" for value in values.tolist())
    return np.array([bool(_CUSTOMARY.fullmatch(text)) for text in texts], bool)


def count_codes(counts: Floats) -> Floats:
    """Negative values that are not revisions, and a 999 or the like far above every other count."""
    codes = _heaped(counts[counts < 0], len(counts))
    top = np.fmax.reduce(counts, initial=0)
    if top >= 999 and set(f"{top:.0f}") == {"9"}:
        others = counts[(counts >= 0) & (counts < top)]
        if np.sum(counts == top) > 1 and len(others) >= 4 and top > _FAR * others.max() > 0:
            return np.append(codes, top)
    return codes


def rate_codes(rates: Floats, unit: str | None) -> Floats:
    """Values below 0 or above 100%. Without a unit, a 99 is one if all the other rates are proportions."""
    most = 1 if unit == "proportion" or (unit is None and _only_codes_pass_one(rates)) else 100
    impossible = rates[(rates < 0) | (rates > most)]
    values, times = np.unique(impossible, return_counts=True)
    customary = is_customary(values) | (values == -1)
    repeated = times[customary].sum() > max(1, times[~customary].sum() / 4)  # and not by chance, among many
    return np.union1d(_heaped(impossible, len(rates)), values[customary & repeated])


def _only_codes_pass_one(rates: Floats) -> bool:
    above = np.unique(rates[rates > 1])
    largest = rates[rates <= 1].max(initial=0)
    return bool(0 < len(above) < 5 and is_customary(above).all() and above[0] > _FAR * largest > 0)


def _heaped(impossible: Floats, rows: int) -> Floats:
    """Revisions come in all sizes, whereas a code is far commoner than the values about it.

    One that looks like a code needs to occur only two or three times. Any other, such as -1, must fill a
    tenth of the rows or occur fifty times.
    """
    values, times = np.unique(impossible[np.isfinite(impossible)], return_counts=True)
    size, customary = np.abs(values), times > 1
    customary[customary] = is_customary(values[customary])
    customary &= (times > 2) | (size >= 99)
    common = (times >= 5) & (10 * times >= rows)
    reach, unsuspected = np.maximum(size / 2, 10), np.where(customary | common, 0, times)
    before = np.append(0, np.cumsum(unsuspected))
    near = before[values.searchsorted(values + reach, "right")] - before[values.searchsorted(values - reach)]
    rivals = near - unsuspected
    by_look = customary & (times - 1 > 10 * rivals / size)
    return values[by_look | (common & (times > 10 * rivals)) | (times >= 50 * (rivals + 1))]


def without_codes(values: Floats, codes: Floats, name: Hashable, kind: str, quietly: bool = False) -> Floats:
    """With NaN for each code. `kind` says what the values are."""
    if not len(codes):
        return values
    coded = np.isin(values, codes)
    if not quietly:
        listed = " or ".join(f"{code:.12g}" for code in codes)
        warn(
            f"Column {name!r} has {listed} in {coded.sum():,} rows, which is taken as a code for a missing "
            f"{kind}. {LEAN_HIGH} To confirm the code, give --missing {codes[0]:.12g}."
        )
    return np.where(coded, np.nan, values)


def without_codes_above(positives: Floats, tests: Floats, name: Hashable, quietly: bool = False) -> Floats:
    """With NaN for a largest value such as 999, if it is repeated and the tests rule it out."""
    top = np.array([np.fmax.reduce(positives, initial=0)])
    if top[0] < 99 or not is_customary(top)[0]:
        return positives
    above, at_top = positives > tests, positives == top
    ruled_out = np.sum(above & at_top)
    is_code = ruled_out > max(1, np.sum(above & ~at_top)) and 2 * ruled_out >= at_top.sum()
    return without_codes(positives, top, name, "count", quietly) if is_code else positives
