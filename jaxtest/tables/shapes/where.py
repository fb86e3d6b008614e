"""Keeping the rows that `where` asks for."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxtest.arrays import Mask
from jaxtest.errors import InputError, note
from jaxtest.tables.cells.columns import as_list, get_column, has_column
from jaxtest.tables.cells.date_forms import FORMS, is_date, plainly
from jaxtest.tables.input import Input
from jaxtest.tables.shapes.keys import days_of
from jaxtest.tables.shapes.shaped import listed
from jaxtest.tables.table import Column, Table, as_text

Conditions = Mapping[str, list[str]]
"""A row is kept if each of these columns has one of its values."""


def conditions_of(stated: Input) -> Conditions:
    if isinstance(stated.where, Mapping):
        return {name: [as_text(value) for value in as_list(values)] for name, values in stated.where.items()}
    conditions: dict[str, list[str]] = {}
    for condition in as_list(stated.where):
        name, equals, value = str(condition).partition("=")
        if not (equals and name.strip()):
            raise InputError(f"Write --where as COLUMN=VALUE, not {condition!r}.")
        conditions.setdefault(name.strip(), []).append(as_text(value))
    return conditions


def met_by(table: Table, conditions: Conditions) -> Conditions:
    """The conditions whose column the table has."""
    return {name: values for name, values in conditions.items() if has_column(table, name)}


def selected(table: Table, conditions: Conditions | None = None) -> Table:
    """By default, the conditions are those stated with the table."""
    if not (conditions := conditions_of(table.stated) if conditions is None else conditions):
        return table
    kept, told = np.ones(len(table), bool), []
    for name, values in conditions.items():
        column = get_column(table, name, "where")
        kept &= np.any([_holding(column, value) for value in values], axis=0)
        told.append(repr(column.name) if table.private else f"{column.name!r} is {' or '.join(values)}")
    if not kept.any():
        raise InputError(f"No row meets every --where at once: {' and '.join(told)}.")
    note(f"Keeping {kept.sum():,} of {len(table):,} rows, where {' and '.join(told)}.")
    return dataclasses.replace(table, cells=table.cells[kept])


def _holding(column: Column, value: str) -> Mask:
    """The rows that hold `value`: as it is written, or else in another case, or else as the same date."""
    codes, texts = column.texts()
    if (same := texts == value).any() or (same := texts.str.casefold() == value.casefold()).any():
        return np.asarray(same)[codes]
    if is_date(value) and all(map(is_date, texts[:20])) and (days := days_of([column])) is not None:
        meant = {form.read(plainly(value)) for form in FORMS} - {None}
        if len(meant) == 1 and (rows := days == meant.pop()).any():
            return rows
    few = not column.table.private and 2 * len(texts) <= len(codes)  # so that they name no people
    held = f" It has {listed(list(texts), 12)}." if few else ""
    raise InputError(f"No row has {value!r} in column {column.name!r} (given for where).{held}")
