"""Long tables and line lists, summed to a row for each series and date with a column for each count."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.errors import InputError, note, warn
from jaxtest.tables import limits
from jaxtest.tables.ambiguity import quoted
from jaxtest.tables.cells.columns import get_column, not_found, words_of
from jaxtest.tables.cells.words import measure_in, result_of
from jaxtest.tables.counts.results import ROLES
from jaxtest.tables.shapes.keys import (
    days_of,
    first_rows,
    is_constant,
    kind_of,
    numbered,
    when_of,
    without_times,
)
from jaxtest.tables.shapes.long.layout import find_counts, layout_of
from jaxtest.tables.shapes.long.outcomes import Outcomes, held
from jaxtest.tables.shapes.long.sums import (
    Parts,
    check_sums,
    summed,
    total_of,
    warn_of_copied_tests,
    warn_of_mixtures,
)
from jaxtest.tables.shapes.shaped import (
    Asked,
    Shaped,
    free_name,
    listed,
    unmerged,
    with_cells,
)
from jaxtest.tables.shapes.wide import date_headings, melted, one_measure
from jaxtest.tables.table import Column, Table, as_text, how_many

_MOST_UNKNOWN = 0.1  # of the tests


def by_outcome(table: Table, outcomes: Outcomes, asked: Asked) -> Shaped:
    """The counts may also be spread over a column for each date or place."""
    headings = {} if table.stated.count else date_headings(table)
    counts = [] if headings else find_counts(table, outcomes, asked)
    if len(counts) > 1:
        headings = {list(table.cells).index(column.name): as_text(column.name) for column in counts}
    if not headings:
        table = unmerged(table, [column.name for column in counts])
        return _pivoted(table, outcomes, counts[0].name if counts else None, asked)
    count = free_name(table, "count")
    wide = melted(table, one_measure(table, headings, count), asked)
    column = get_column(wide.table, outcomes.column.name, "outcome")
    asked = asked._replace(given=wide.given, apart=[*asked.apart, *wide.made])
    shaped = _pivoted(wide.table, outcomes._replace(column=column, codes=column.texts()[0]), count, asked)
    return shaped._replace(made=wide.made)


def _pivoted(table: Table, outcomes: Outcomes, count: Hashable | None, asked: Asked) -> Shaped:
    """Without a `count`, each row is a person's test."""
    table = dataclasses.replace(table, private=count is None)
    rest = with_cells(table, table.cells.drop(columns=[outcomes.column.name, count], errors="ignore"))
    when = [without_times(c) for c in when_of(rest, asked.given.get("date"), asked.by is not None)]
    if not when:
        _check_undated(rest, outcomes, asked)
    columns = {column.name: column for column in [*rest.columns(), *when]}
    named = [columns[name] for name in asked.labels(rest)]
    with ThreadPoolExecutor() as pool:
        list(pool.map(Column.distinct, when + named))
    if count is None and (blank := _undated(when)) is not None:
        warn(f"Left out as undated: {how_many(blank.sum(), 'test')}, the first in {table.row(blank)}.")
        dated = outcomes._replace(codes=outcomes.codes[~blank])
        return _pivoted(with_cells(table, table.cells[~blank]), dated, None, asked)

    found = [] if count is None or asked.by else _own_names(outcomes, columns, named + when, asked)
    keys = found + named + when
    days = days_of(when) if when else None
    parts = [column.names()[0] for column in (keys if days is None else found + named)]
    group = numbered(parts if days is None else [*parts, days], len(table))
    first = first_rows(group)
    subject = f"A table of {len(first):,} rows and {len(outcomes.values):,} outcomes"
    limits.OUTCOME_CELLS.check(len(first) * len(outcomes.values), subject)
    spare = [column for column in columns.values() if column not in keys]
    varying = [column for column in spare if not is_constant(column, group, first)]

    if count is None:
        counts = _tallied(outcomes, group, asked)
        warn_of_copied_tests(table, group)
    else:
        values = get_column(table, count, "count")
        counts = _gathered(outcomes, values, group, check_sums(outcomes, values, group, varying), asked)
    warn_of_mixtures(varying)
    first = first[counts.index]
    kept = {name: c.distinct() for name, c in columns.items() if c not in varying and name not in counts}
    cells = {name: texts.take(codes[first]).set_axis(counts.index) for name, (codes, texts) in kept.items()}
    whole = pd.DataFrame(cells | dict(counts.items())).set_axis(table.cells.index[first])
    _tell(outcomes, count, [column.name for column in keys])
    given = {**asked.given, **{role: role for role in asked.counts}}
    return Shaped(with_cells(table, whole), given, found=[column.name for column in found])


def _check_undated(table: Table, outcomes: Outcomes, asked: Asked) -> None:
    """Dates under an unusual name must not be summed over unseen."""
    dates = [c.name for c in table.columns() if kind_of(c) == "dates" and "birth" not in words_of(c.name)]
    if dates and asked.by is not None:
        raise InputError(
            f"Found no date column of a usual name, but {listed(dates)} holds dates. Give --date "
            f"{quoted(dates[0])} (date= in Python)."
        )
    if asked.dated:
        headed = result_of(as_text(outcomes.column.name)) is None  # or the first person passes for a header
        raise not_found(dataclasses.replace(table, private=not headed), "date")


def _own_names(
    outcomes: Outcomes, columns: Mapping[Hashable, Column], known: Sequence[Column], asked: Asked
) -> list[Column]:
    """The further columns that tell rows apart. Other dates do that for samples, but name no series."""
    keys = layout_of(outcomes, list(columns.values()), np.arange(len(outcomes.codes)), kept=0.5).keys
    return [key for key in keys if key not in known and (asked.by is None or kind_of(key) != "dates")]


def _tell(outcomes: Outcomes, count: Hashable | None, keys: Sequence[Hashable]) -> None:
    kind = "a line list" if count is None else f"long, with counts in {count!r}"
    roles = [
        f"{role} from {listed([outcomes.values[at] for at in ats])}" for role, ats in outcomes.roles.items()
    ]
    meanings = f" Of {outcomes.column.name!r}, taking {'; '.join(roles)}." if roles else ""
    note(f"The table is {kind}, and is summed {f'by {listed(keys)}' if keys else 'to one row'}.{meanings}")


def _undated(when: Sequence[Column]) -> Mask | None:
    """The rows with a blank date, unless that is none or all."""
    for column in when:
        codes, values = column.distinct()
        blank = np.array([not as_text(value) for value in values.tolist()])
        if blank.any() and not blank.all():
            return blank[codes]
    return None


def _tallied(outcomes: Outcomes, group: Integers, asked: Asked) -> pd.DataFrame:
    """The counts of a line list, by group. Only rows with a result count as tests."""
    size, roles = len(outcomes.values), outcomes.roles
    all_negative = len(roles.get("negatives", [])) + outcomes.void.sum() == size and "negatives" in roles
    if not outcomes.are_results or (len(roles) < 2 and not all_negative):
        raise _unnamed(outcomes)
    cell = group * size
    cell += outcomes.codes
    tally = np.bincount(cell, minlength=(group.max() + 1) * size).reshape(-1, size)
    _report_rest(outcomes, tally.sum(axis=0), asked)
    tests, positives, negatives = (tally[:, roles.get(role, [])].sum(axis=1) for role in ROLES[:3])
    if "tests" not in roles:
        tests = positives + negatives
    elif "positives" not in roles:
        positives = tests - negatives
    counts = pd.DataFrame({"tests": tests, "positives": positives})
    return counts.assign(negatives=negatives) if "negatives" in asked.counts else counts


def _gathered(outcomes: Outcomes, count: Column, group: Integers, parts: Parts, asked: Asked) -> pd.DataFrame:
    """A column for each role, and for each other indicator, by group.

    A result without a row is 0, but an indicator is missing. Groups with only other indicators are left out.
    """
    roles, size = outcomes.roles, int(group.max()) + 1
    used = [at for places in roles.values() for at in places]
    others = {at: value for at, value in enumerate(outcomes.values) if at not in used}
    if len(roles) + sum(bool(measure_in(value)) for value in others.values()) < 2:
        raise _unnamed(outcomes)
    by_results = outcomes.are_results and len(roles) > 1
    zero = by_results and not asked.running
    wanted = np.bincount(group, np.isin(outcomes.codes, used) | by_results | (len(roles) < 2)) > 0
    needed = sorted(roles, key=lambda role: (role not in asked.counts, ROLES.index(role)))[:2]

    def part(places: Sequence[int]) -> tuple[Column, Integers]:
        mine = np.flatnonzero(parts.rows & np.isin(outcomes.codes, places))
        return count.pick(mine), group[mine]

    counts = {role: summed(*part(ats), size, zero, adds=role != "positivity") for role, ats in roles.items()}
    for role in needed:
        has = np.bincount(parts.strata, np.isin(outcomes.codes, roles[role])) > 0
        lacking = (np.isin(outcomes.codes, used) | by_results) & ~has[parts.strata]
        if lacking.any():
            warn(
                f"There is no row of {role} to go with {count.table.row(lacking)} "
                f"({how_many(len(np.unique(parts.strata[lacking])), 'such case')}). They are taken as "
                f"{'0' if zero else 'missing, and so is any sum of them'}."
            )
        if not zero:
            counts[role] = counts[role].mask(np.bincount(group, lacking) > 0)
    if by_results:
        totals = np.array([total_of(part([at])[0]) for at in range(len(outcomes.values))])
        _report_rest(outcomes, totals, asked)
        _check_totals(outcomes, totals)
    else:
        for at, name in others.items():
            if name and name not in counts:
                counts[name] = summed(*part([at]), size, zero=False, adds=measure_in(name) in ROLES[:3])
    return pd.DataFrame(counts)[wanted]


def _check_totals(outcomes: Outcomes, totals: Floats) -> None:
    """Rows that give all tests should be the sum of the results, with or without those that are neither."""
    least = totals[[at for places in outcomes.roles.values() for at in places]].sum()
    most = np.delete(totals, list(outcomes.derived)).sum()
    for at in outcomes.derived:
        value = outcomes.values[at]
        if measure_in(value) != "positivity" and not 0.95 * least <= totals[at] <= 1.05 * most:
            warn(
                f"The rows {value!r} add up to {totals[at]:,.0f}, but the results to {most:,.0f}. The "
                "tests are taken as positives plus negatives. To use those rows instead, give --tests "
                f"{quoted(value)}."
            )


def _report_rest(outcomes: Outcomes, totals: Floats | Integers, asked: Asked) -> None:
    """Results that are neither positive nor negative. Words that are not known may hide either."""
    rest = np.ones(len(totals), bool)
    rest[[at for places in outcomes.roles.values() for at in places]] = False
    rest[list(outcomes.derived)] = False
    unknown = rest & ~outcomes.void
    suspect = any(measure_in(outcomes.values[at]) for at in np.flatnonzero(unknown))
    if len(asked.counts) < 2 and (suspect or totals[unknown].sum() > _MOST_UNKNOWN * totals.sum()):
        raise _unnamed(outcomes)
    if not (rest := rest & (totals != 0)).any():
        return
    totals, unit = (outcomes.rows, "row") if asked.running else (totals, "result")
    shown = rest & (outcomes.void | (outcomes.rows > 2))  # a rare text may name someone
    told = [f"{totals[at]:,.0f} {outcomes.values[at]!r}" for at in np.flatnonzero(shown)[:8]]
    told = [text.replace("''", "blank") for text in told]
    if (other := rest & ~shown).any():
        first = outcomes.column.table.row(other[outcomes.codes])
        told.append(f"{totals[other].sum():,.0f} in other words, first in {first}")
    left_out = how_many(totals[rest].sum(), unit)
    warn(f"Left out as neither positive nor negative: {left_out} ({', '.join(told)}).")


def _unnamed(outcomes: Outcomes) -> InputError:
    return InputError(
        f"The words in column {outcomes.column.name!r} do not show which are the positives and which the "
        f"other tests.{held(outcomes.column)} Name the values with --positives, and with --negatives or "
        "--tests. Join several by +."
    )
