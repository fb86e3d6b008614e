"""`jaxtest.project`: Kamae's exponential curve through two dates."""

import math
import numbers
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import exprel

from jaxtest.errors import InputError
from jaxtest.samples.arguments import Rows


def project(dates: Any, infected: ArrayLike, *, rate: float, at: Any) -> pd.DataFrame:
    """Extend the numbers infected on two dates along an exponential curve.

    The curve is `A exp(rate * days) + B`, as in Kamae (2020). Two points cannot tell the growth rate, so you
    must assume one, and the result has no interval. To forecast from a series of counts, use `fit`.

    Args:
        dates: Two different dates, such as "2020-03-28".
        infected: The number infected on each of the two dates.
        rate: The assumed growth rate per day. At 0 the curve is a straight line.
        at: The date or dates for which you want the number infected.

    Returns:
        A row for each date of `at`, with the columns `date` and `infected`.

    Examples:
        >>> found = project(["2020-03-05", "2020-03-28"], [361, 1760], rate=0.06, at="2020-04-11")
        >>> found.infected.round().item()
        4221.0
    """
    if not (isinstance(rate, numbers.Real) and math.isfinite(rate)):
        raise InputError(f"rate must be a number, the growth per day such as 0.06, not {rate!r}.")
    known, wanted = _dates("dates", dates), _dates("at", at)
    counts = Rows(None, infected=infected).numbers("infected")
    if len(known) != 2 or len(counts) != 2 or known[0] == known[1]:
        raise InputError("Give two different dates, and the number infected on each.")
    span, days = (known[1] - known[0]).days, (wanted - known[0]).days.to_numpy()
    with np.errstate(over="ignore", invalid="ignore"):
        share_of_rise = days * exprel(rate * days) / (span * exprel(rate * span))
        curve = counts[0] + (counts[1] - counts[0]) * share_of_rise
    for bad, fault in ((curve < 0, "is below 0"), (~np.isfinite(curve), "overflows")):
        if bad.any():
            raise InputError(
                f"At a rate of {rate:g} a day the curve {fault} on {wanted[bad][0]:%Y-%m-%d}. "
                "Check the rate, or keep closer to the two dates."
            )
    return pd.DataFrame({"date": wanted, "infected": curve})


def _dates(name: str, given: Any) -> pd.DatetimeIndex:
    cells = pd.Series(given if pd.api.types.is_list_like(given) else [given]).astype("str").str.strip()
    dates = pd.to_datetime(cells.str.removesuffix(" 00:00:00"), format="%Y-%m-%d", errors="coerce")
    if dates.empty or dates.isna().any():
        found = "nothing" if dates.empty else repr(cells[dates.isna()].iloc[0])
        raise InputError(f"{name} must hold dates such as 2020-03-28, not {found}.")
    return pd.DatetimeIndex(dates)
