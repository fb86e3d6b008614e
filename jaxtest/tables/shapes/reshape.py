"""The one step between cells and counts. A table that has a column for each count passes untouched."""

from collections.abc import Hashable

from jaxtest.tables.cells.columns import get_column, has_column, role_of, split_names, words_of
from jaxtest.tables.cells.words import is_counting, measure_in
from jaxtest.tables.counts.results import ROLES
from jaxtest.tables.shapes.hints import lacking_negatives, likely_shape
from jaxtest.tables.shapes.joining import joined, read_positives
from jaxtest.tables.shapes.long.outcomes import find_outcomes
from jaxtest.tables.shapes.long.pivot import by_outcome
from jaxtest.tables.shapes.pairs import by_pairs, codes_among
from jaxtest.tables.shapes.shaped import Asked, Shaped, unmerged
from jaxtest.tables.shapes.where import conditions_of, met_by, selected
from jaxtest.tables.table import Table


def reshape(table: Table, asked: Asked) -> Shaped:
    """Rows are selected first, but a condition may also be on a column that the new shape has."""
    stated = table.stated
    conditions = conditions_of(stated)
    met = met_by(table, conditions)
    later = {name: values for name, values in conditions.items() if name not in met}
    asked = asked._replace(apart=[*asked.apart, *later])
    table = selected(table, met)
    if stated.positives_file is not None or stated.positives_sheet is not None:
        second = read_positives(stated)
        its_own = met_by(second, conditions)
        shaped = joined(table, selected(second, its_own), asked, narrowed=bool(set(met) - set(its_own)))
    else:
        shaped = _single(table, asked)
    for name in later:
        if not has_column(shaped.table, name):
            get_column(table, name, "where")
    return shaped._replace(table=selected(shaped.table, later))


def _single(table: Table, asked: Asked) -> Shaped:
    explicit = table.stated.outcome is not None or table.stated.count is not None
    if not explicit and _has_counts(table, asked):
        return Shaped(unmerged(table, _count_labels(table, asked)), asked.given)
    shaped = Shaped(table, asked.given)
    if outcomes := find_outcomes(table, asked):
        shaped = by_outcome(table, outcomes, asked)
        asked = asked._replace(given=shaped.given)
        if _has_counts(shaped.table, asked):
            return shaped
    if paired := by_pairs(shaped.table, asked):
        return paired._replace(made=[*shaped.made, *paired.made], found=[*shaped.found, *paired.found])
    return shaped._replace(
        table=unmerged(shaped.table, _count_labels(shaped.table, asked)),
        hint=lacking_negatives(shaped.table) or likely_shape(shaped.table, asked),
    )


def _has_counts(table: Table, asked: Asked) -> bool:
    """Whether the counts that the user names are columns or numbers, or else two have usual names."""
    if named := asked.counts.values():
        return all(
            not isinstance(name, str) or has_column(table, name)
            for names in named
            for name in split_names(table, names if isinstance(names, str | list | tuple) else None)
        )
    codes = codes_among(table)
    plain = [label for label in table.cells if label not in table.stacked and not codes & {*words_of(label)}]
    roles = set(map(role_of, plain))
    return len({"positives" if role == "cases" else role for role in roles}.intersection(ROLES)) > 1


def _count_labels(table: Table, asked: Asked) -> list[Hashable]:
    """The names of the columns that hold counts, if the table has merged cells."""
    if not table.merged:
        return []
    named = [name for names in asked.counts.values() for name in split_names(table, names)]
    labels = [get_column(table, name, "a count").name for name in named if has_column(table, name)]
    usual = [label for label in table.merged if measure_in(label) or is_counting(label)]
    return labels + [label for label in usual if label not in (*labels, *asked.labels(table))]
