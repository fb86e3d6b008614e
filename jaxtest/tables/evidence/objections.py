"""Where the rest of a table contradicts the counts: a stop, or a warning if the user named both."""

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Mask
from jaxtest.errors import InputError, note, warn
from jaxtest.tables.ambiguity import as_flags
from jaxtest.tables.cells.columns import FILLERS, words_of
from jaxtest.tables.evidence.headings import heading_of
from jaxtest.tables.evidence.spare import (
    Evidence,
    Reading,
    columns_used,
    labels_used,
    last_digit,
    mostly,
    quiet_numbers,
)
from jaxtest.tables.table import Column

_FAR = np.log(1.5)  # more than a rolling average lags by, row after row
_APART = np.log(1.1)
_MATERIAL = 0.1  # of a row's tests
_ROUNDING = 10  # counts may be published to the nearest 5 or 10
_GLANCE = 500


def checked(evidence: Evidence, reading: Reading, named: Reading, running: bool) -> Reading:
    """The reading, or a better one that keeps the named columns."""
    if "positivity" in reading:
        return reading
    if better := _as_percentages(evidence, reading, named) or _without_pending(evidence, reading, named):
        return better
    if not running:  # the positivity beside running totals is often that of the day
        _check_positivity(evidence, reading, named)
    return reading


def _object(reading: Reading, named: Reading, cause: str, better: Reading | None) -> None:
    advice = f"Give {_flags(better)}" if better else "Name other columns"
    if len(named) == 2:
        warn(f"{cause} {advice}, unless you mean the counts that you named.")
    else:
        raise InputError(f"{cause} {advice}. To keep these, name both: {_flags(reading)}")


def _flags(reading: Reading) -> str:
    return as_flags({role: "+".join(str(c.name) for c in columns) for role, columns in reading.items()})


def _names(columns: list[Column]) -> str:
    return " and ".join(repr(column.name) for column in columns)


def _as_percentages(evidence: Evidence, reading: Reading, named: Reading) -> Reading | None:
    """Positives with decimals, never above 100, beside whole tests."""
    if set(reading) != {"tests", "positives"} or len(reading["positives"]) > 1:
        return None
    (column,), tested = reading["positives"], {"tests": reading["tests"]}
    if column.cells.dtype.kind in "iub":
        return None
    glance = column.pick(slice(None, None, len(column.cells) // _GLANCE + 1))
    if glance.plain_numbers() is None and glance.cells.astype("str").str.contains("%").mean() > 0.5:
        return None if "positives" in named else tested | {"positivity": [column]}
    if not np.any(quiet_numbers(glance) % 1 > 0):
        return None
    counts = evidence.counts(reading)
    values, tests = (count[counts.usable & (counts.positives > 0)] for count in counts)
    if (
        len(set(values)) < 3
        or np.mean(values % 1 > 0) < 0.5
        or values.max() > 100
        or not mostly(tests % 1 == 0)
    ):
        return None
    if "positives" not in named:
        for negatives in evidence.spare(reading, "negatives"):
            if evidence.gives_rate(column, counted := tested | {"negatives": [negatives]}):
                return counted
    proven = _are_shares_of(values, tests)
    if proven and "positives" not in named:
        warn(
            f"Column {column.name!r} looks like a percentage or a proportion of the tests, and is read as "
            f"one. If it holds counts, give {_flags(reading)}"
        )
        return tested | {"positivity": [column]}
    like_shares = last_digit(values) >= 0.01 or values.max() < 1
    if proven or (like_shares and np.any(tests != 100) and not _grow_with(values, tests)):
        warn(
            f"Column {column.name!r} looks like a percentage, but is read as a count. If it is one, the "
            f"estimates are wrong: give {_flags({'positivity': [column]})} (positivity= in Python) instead."
        )
    return None


def _are_shares_of(values: Floats, tests: Floats) -> bool:
    """Whether each value is the rounded share of a whole number of its tests, as chance would not make it."""
    unit, step = 100 if values.max() > 1 else 1, max(last_digit(values), 1e-6)
    off = np.abs(np.round(values * tests / unit) * unit / tests - values)
    by_chance = np.log(np.minimum(step * tests / unit, 1)).sum()
    return bool(np.all(off <= 0.501 * step) and by_chance < np.log(0.02) and len(set(tests)) > 2)


def _grow_with(values: Floats, tests: Floats) -> bool:
    """As counts do, and percentages do not."""
    x, y = (np.log(each) - np.log(each).mean() for each in (tests, values))
    return bool(x.std() > 0.3 and x @ y > 0.5 * x @ x)


def _without_pending(evidence: Evidence, reading: Reading, named: Reading) -> Reading | None:
    """Positives and negatives, where the tests include some that have no result."""
    if "tests" not in reading:
        return None
    third = "negatives" if "positives" in reading else "positives"
    triples = [{**reading, third: [column]} for column in evidence.spare(reading, third)]
    for counts in sorted(triples, key=lambda counts: evidence.left_over(counts) is None)[:1]:
        better = {role: counts[role] for role in ("positives", "negatives")}
        if (pending := evidence.left_over(counts)) and "tests" not in named:
            left_out = f"{np.nansum([quiet_numbers(column) for column in pending]):,.0f} in {_names(pending)}"
            note(f"The tests in {_names(reading['tests'])} include {left_out}, which are left out.")
            return better
        _check_sum(evidence, reading, named, counts, pending)
    if not triples and "tests" not in named:
        _check_pending(evidence, reading)
    return None


def _check_sum(
    evidence: Evidence, reading: Reading, named: Reading, counts: Reading, pending: list[Column] | None
) -> None:
    """Negatives that add up in most rows are surely of these tests. Others may be of people, or averaged."""
    tests, short, telling = evidence.shortfall(counts)
    tests, short = tests[telling], short[telling]
    lacking, above = (sign * short > _MATERIAL * tests + _ROUNDING for sign in (1, -1))
    better = {role: counts[role] for role in ("positives", "negatives")}
    cause = (
        f"The positives and negatives in {_names(columns_used(better))} do not sum to the tests in "
        f"{_names(reading['tests'])}"
    )
    if lacking.any() and (
        pending or (np.mean(np.abs(short) < 0.05 * tests) > 0.5 and np.mean(short < 0) < 0.02)
    ):
        rest = f"are in {_names(pending)}" if pending else "may be pending"
        worst = f"up to {np.max((short / tests)[lacking]):.0%} of a row's tests {rest}"
        _object(reading, named, f"{cause}: {worst}, and would count as negative.", better)
    elif len(named) < 2 and (mostly(lacking) or mostly(above & (-short < 2 * tests))):
        warn(f"{cause}. If they are all the results, give {_flags(better)}.")


def _check_pending(evidence: Evidence, reading: Reading) -> None:
    """Without negatives, nothing shows whether the tests include those that are pending."""
    for column in evidence.spare(reading, "pending"):
        counts, pending = evidence.counts(reading), evidence.values(column)
        many = pending > _MATERIAL * counts.tests + _ROUNDING
        if many.any() and not np.any(pending > counts.tests) and not evidence.confirms(reading):
            warn(
                f"Column {column.name!r} counts tests without a result. If {_names(reading['tests'])} "
                "includes them, the estimates are too low: take them out of it."
            )


def _check_positivity(evidence: Evidence, reading: Reading, named: Reading) -> None:
    if not (spare := evidence.spare(reading, "positivity")):
        return
    if any(evidence.gives_rate(rate, reading) for rate in evidence.kind("positivity", "rate")):
        return
    rate, shares = spare[0], evidence.counts(reading).shares
    rates, slack = evidence.rates(rate)
    telling = (shares > 0) & (shares < 1) & (rates > 4 * slack) & (rates <= 100)
    if not telling.any() or np.mean(rates > 100) > 0.1:
        return
    shares, rates = shares[telling], rates[telling]
    units = (100,) if np.median(rates) > 1 else (1, 100)
    unit = min(units, key=lambda unit: abs(np.median(np.log(rates / unit / shares))))
    gaps = np.log(rates / unit / shares)
    if np.median(np.abs(gaps)) < _APART:
        return

    # The positivity may rightly be of more than the user's positives, of other counts, or of the population.
    positives = reading.get("positives", [])
    subjects = [heading_of(column.name).subject for column in positives]
    narrower = np.median(gaps) > 0 and any(words - heading_of(rate.name).subject for words in subjects)
    per_head = rates.max() > 1 and set(words_of(rate.name)) - FILLERS == {"positive", "rate"}
    matching = [pair for pair in evidence.pairs({}) if evidence.gives_rate(rate, pair)]
    kept = {column.name for column in positives} if narrower else labels_used(reading)
    better = next((pair for pair in matching if labels_used(pair) & kept), None)
    if better or not (narrower or per_head or matching or _is_averaged(evidence, telling, rates, gaps)):
        cause = (
            f"The table's own {rate.name!r} is typically {np.median(rates) / unit:.2%}, but "
            f"{_names(columns_used(reading))} give {np.median(shares):.2%}."
        )
        _object(reading, named, cause, better)


def _is_averaged(evidence: Evidence, rows: Mask, rates: Floats, gaps: Floats) -> bool:
    """An average over time meets the rows' own shares, or is much steadier, or keeps moving towards them."""
    if not (mostly(gaps > _FAR) or mostly(gaps < -_FAR)):
        return True
    logs = np.log(rates)
    if len(gaps) >= 5 and logs.std() < 0.5 * np.std(logs - gaps):
        return True
    steps = np.diff(pd.Series(logs).groupby(evidence.days()[rows]).mean())
    return bool(steps.size and np.mean(steps * np.median(gaps) <= 0) > 0.75)


def refuse_swapped(reading: Reading, positives: Floats, tests: Floats, otherwise: str = "") -> None:
    above = np.count_nonzero(positives > tests) if set(reading) == {"tests", "positives"} else 0
    if above > 1 and above >= 9 * np.count_nonzero(positives < tests):
        swapped = {"tests": reading["positives"], "positives": reading["tests"]}
        raise InputError(
            f"The positives exceed the tests in {above:,} of {len(tests):,} rows. {otherwise}"
            f"Are they swapped? If so, give {_flags(swapped)}"
        )
