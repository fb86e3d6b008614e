"""Writing results: whole or not at all, and never over an input."""

import contextlib
import os
import secrets
import sys
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from jaxtest.errors import InputError

_FORMULA = r"(?s)(?:[=@\t\r]|[+-](?![0-9]+(?:\.[0-9]+)?$)).*"
_OTHER_FORMATS = (".parquet", ".json", ".xlsx", ".xls", ".ods", ".gz", ".tsv", ".html")


def check_outputs(outputs: Collection[Path | None], inputs: Collection[Path] = ()) -> None:
    """Refuse, before any work is done, the outputs that could not or must not be written."""
    paths = [path for path in outputs if path is not None]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("Two outputs have the same name. Give each its own.")
    for path in paths:
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder.")
        if not path.resolve().parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input. Give the output another name.")


def check_table_name(path: Path | None) -> None:
    if path is not None and path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"Cannot write {path}: tables are written as CSV, so end the name in .csv.")


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has succeeded."""
    try:
        if path.exists() and not path.is_file():  # a device or a pipe, which must not be replaced
            with path.open("wb") as file:
                yield file
            return
        target = path.resolve()
        draft = target.with_name(f".{secrets.token_hex(8)}.partial")
        try:
            with draft.open("xb") as file:
                yield file
            if target.exists():
                draft.chmod(target.stat().st_mode)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def write_table(table: pd.DataFrame, path: Path | None) -> None:
    """Write CSV to `path` or standard output, with ISO dates and every digit of each number."""
    names = _inert(pd.Series(table.columns).astype("str"))
    cells = pa.table([_cells(column) for _, column in table.items()], names=list(names))
    with whole_file(path) if path else contextlib.nullcontext(sys.stdout.buffer) as file:
        file.write(pd.DataFrame(columns=names).to_csv(index=False, lineterminator="\n").encode())
        # Arrow quotes all text or none, so quote only in a table where some cell needs it.
        text = (column for _, column in table.items() if isinstance(column.dtype, pd.StringDtype))
        quoted = any(pd.Series(column.unique()).str.contains(r'[",\r\n]').any() for column in text)
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if quoted else "none")
        pyarrow.csv.write_csv(cells, file, options)


def _cells(column: pd.Series) -> pa.Array:
    if pd.api.types.is_datetime64_dtype(column):
        return pa.array(column).cast(pa.date32())
    return pa.array(column if pd.api.types.is_numeric_dtype(column) else _inert(column.astype("str")))


def _inert(text: pd.Series) -> pd.Series:
    """An apostrophe before text that a spreadsheet would run as a formula."""
    formula = text.str.fullmatch(_FORMULA)
    return text.mask(formula, "'" + text) if formula.any() else text
