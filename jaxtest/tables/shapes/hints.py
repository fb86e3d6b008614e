"""The likely shape of a table in which no counts were found, and the flags that would read it."""

from jaxtest.tables.ambiguity import quoted
from jaxtest.tables.cells.columns import role_of
from jaxtest.tables.cells.words import is_counting, is_identifying, measure_in, result_of
from jaxtest.tables.shapes.keys import kind_of, some_texts
from jaxtest.tables.shapes.long.outcomes import held, outcome_candidates
from jaxtest.tables.shapes.shaped import Asked, listed
from jaxtest.tables.shapes.wide import date_headings
from jaxtest.tables.table import Column, Table

_SECOND = "the tests as the file and the positives with --positives-file FILE or --positives-sheet NAME"
_VALUES = "name its values with --positives, and with --tests or --negatives"


def likely_shape(table: Table, asked: Asked) -> str:
    kinds = {column: kind_of(column) for column in table.columns()}
    numbers = [c for c, kind in kinds.items() if kind == "numbers" and c.name not in asked.labels(table)]
    few = [
        column
        for column, kind in kinds.items()
        if kind != "dates" and column.name not in asked.labels(table) and _has_few_values(column, kind)
    ]
    if date_headings(table):
        return (
            f"The table seems wide, with a column for each date. Give {_SECOND}. If a column says which rows "
            f"are which, give it as --outcome, and {_VALUES}."
        )
    if table.stated.outcome is not None:
        return "The outcomes are now columns."
    if len(rivals := outcome_candidates(table, asked)) > 1:
        flags = " or ".join(f"--outcome {quoted(each.column.name)}" for each in rivals[:6])
        return f"Several columns hold results, as in a line list. Choose one: {flags}."
    positives = [column.name for column in numbers if measure_in(column.name) == "positives"]
    if len(positives) > 1 and sum(measure_in(column.name) == "tests" for column in numbers) == 1:
        return (
            f"There seems to be a column of positives for each of several series: {listed(positives)}. Name "
            "one, or add some up as A+B. For a series from each, give --tests and --positives the word that "
            "such columns share, as in --tests tests --positives positive."
        )
    counts = [column for column in numbers if column not in few and not is_identifying(column.name)]
    if few and (len(counts) < 3 or any(measure_in(column.name) for column in few)):
        column = next((c for c in few if measure_in(c.name) or role_of(c.name) == "result"), few[-1])
        count = [c for c in counts if is_counting(c.name)] or counts * (kinds[column] == "names")
        shape = (
            "is long, with a row for each outcome" if count else "is a line list, with a row for each test"
        )
        flags = f"--outcome {quoted(column.name)}" + (f" --count {quoted(count[0].name)}" if count else "")
        return f"If the table {shape}, give {flags}, and {_VALUES}.{held(column)}"
    if len(numbers) > 1 and not any(measure_in(column.name) for column in numbers):
        return f"If the table is wide, with a column for each place, give {_SECOND}."
    return f"If the other count is in a second table, give {_SECOND}." if len(numbers) == 1 else ""


def _has_few_values(column: Column, kind: str) -> bool:
    texts = some_texts(column)
    coded = kind == "names" or set(texts) <= {"0", "1", "2", "9", ""}
    return coded and 1 < len(texts) <= min(12, len(column.cells) / 2)


def lacking_negatives(table: Table) -> str:
    """A list with only positive results may be one of cases, so it is not taken for a list of tests."""
    for column in table.columns():
        if role_of(column.name) == "result" and set(map(result_of, some_texts(column))) == {"positives"}:
            return (
                f"The results in {column.name!r} are all positive. Add the rows of the negative tests. If "
                "there were none, give columns that count the tests and the positives."
            )
    return ""
