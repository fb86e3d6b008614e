"""The one reader. A file's kind is known by its content, whatever its name."""

import os

import pandas as pd

from jaxtest.errors import InputError
from jaxtest.tables.files.decoding import as_utf8
from jaxtest.tables.files.delimited import read_delimited
from jaxtest.tables.files.frames import as_cells, read_json, read_parquet
from jaxtest.tables.files.unpacking import STANDARD_INPUT, ZIP, read_bytes
from jaxtest.tables.input import Input, Source
from jaxtest.tables.table import Table, as_text

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_NO_TABLES = {b"<!doctype": "a web page", b"<html": "a web page", b"<?xml": "XML", b"%pdf": "a PDF"}


def read_table(source: Source) -> Table:
    stated = source if isinstance(source, Input) else Input(source)
    if isinstance(stated.source, str | os.PathLike):
        path = os.fspath(stated.source)
        name = "standard input" if path == STANDARD_INPUT else path
        return read_content(read_bytes(path, name), stated, name)
    return _not_empty(_typed(stated.source, stated, "The table"), "The table")


def read_content(data: bytes, stated: Input, name: str) -> Table:
    """The table in a file that has been read and unpacked."""
    return _not_empty(_read_file(data, stated, name), name)


def _not_empty(table: Table, name: str) -> Table:
    if table.cells.empty:
        raise InputError(f"{name} is empty: it has no rows of data.")
    return table


def read_beside(source: Source, role: str) -> Table:
    """A second table, such as a survey, whose sheet has a flag of its own."""
    try:
        return read_table(source)
    except InputError as error:
        told = str(error).replace("Give --header-row N", "Make it the first row")
        raise InputError(f"In the {role}: {told}".replace("--sheet", f"--{role}-sheet")) from None


def _typed(frame: object, stated: Input, name: str) -> Table:
    """Names of several levels are joined, as those of a header in two rows are."""
    cells = as_cells(frame, name)
    if not isinstance(cells.columns, pd.MultiIndex):
        return Table(cells, stated)
    texts = ([as_text(part) for part in label] for label in cells.columns)
    parts = [tuple(text for text in label if text and not text.startswith("Unnamed: ")) for label in texts]
    names = [" ".join(label) for label in parts]
    stacked = {name: label for name, label in zip(names, parts, strict=True) if len(label) > 1}
    return Table(cells.set_axis(names, axis=1), stated, stacked=stacked)


def _read_file(data: bytes, stated: Input, name: str) -> Table:
    if data.startswith((ZIP, _OLD_WORKBOOK)):
        from jaxtest.tables.files.workbooks import read_workbook

        return read_workbook(data, stated, name)
    if stated.sheet is not None:
        raise InputError(f"A sheet is given, but {name} is not a workbook.")
    if data.startswith(b"PAR1"):
        return _typed(read_parquet(data, name), stated, name)
    for start, kind in _NO_TABLES.items():
        if data[:100].lstrip().lower().startswith(start):
            raise InputError(f"{name} is {kind}, not a table. Download or save it as CSV.")
    text = as_utf8(data, stated.encoding, name)
    if b"".join(text[:100].split()).startswith((b"[{", b'{"')):
        return _typed(read_json(text, name), stated, name)
    return read_delimited(text, stated, name)
