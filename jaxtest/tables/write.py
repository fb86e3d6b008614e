"""Writing results: whole or not at all, and never over an input."""

import contextlib
import functools
import gzip
import json
import math
import os
import secrets
import sys
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import BinaryIO, cast

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from jaxtest.errors import InputError, warn
from jaxtest.runtime.threads import in_order
from jaxtest.tables.files.unpacking import STANDARD_INPUT

_FORMULA = r"(?s)(?:[=@\t\r]|[+-](?![0-9]+(?:\.[0-9]+)?$)).*"
_ROWS_AT_ONCE = 20_000
_TABLES, _PAGES = (".csv", ".tsv", ".xlsx", ".parquet", ".json"), (".html", ".htm", ".xhtml")
_REFUSED = (".xls", ".ods", ".html")
_OTHER_FORMATS = (
    ".xls .xlsm .xlsb .ods .numbers .rds .rda .rdata .fst .qs .dta .sav .zsav .por .sas7bdat .xpt .mat .rec "
    ".feather .arrow .ipc .pq .orc .avro .h5 .hdf .hdf5 .nc .zarr .npy .npz .pkl .pickle .tab .psv .jsonl "
    ".ndjson .geojson .xml .yaml .yml .toml .db .sqlite .sqlite3 .duckdb .sql .dbf .mdb .accdb .shp .gpkg "
    ".pdf .doc .docx .odt .rtf .ppt .pptx .odp .md .rmd .qmd .tex .ipynb .epub .png .svg .jpg .jpeg .gif "
    ".tif .tiff .webp .bmp .eps .ps .gz .zip .bz2 .xz .zst .lz4 .7z .rar .tar .tgz"
)
_KNOWN = {*_TABLES, *_PAGES, *_OTHER_FORMATS.split()}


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
        if path.is_file() and any(_is_same(path, source) for source in inputs):
            raise InputError(f"{path} is an input. Give the output another name.")


def _is_same(path: Path, source: Path) -> bool:
    try:
        status = os.fstat(0) if str(source) == STANDARD_INPUT else source.stat()
    except OSError:
        return False
    return os.path.samestat(path.stat(), status)


def _ending(path: Path | None) -> tuple[str, bool]:
    """The ending that names the format, and whether .gz follows it."""
    name = path.name.lower() if path else ""
    return Path(name.removesuffix(".gz")).suffix, name.endswith(".gz")


def check_table_name(path: Path | None) -> None:
    ending, advice = _ending(path)[0], f"the name of a table in {', '.join(_TABLES)} or .csv.gz."
    if ending in _REFUSED:
        raise InputError(f"Cannot write {path}: end {advice}")
    if ending in _KNOWN and ending not in _TABLES:
        warn(f"{path} will hold CSV, since jaxtest writes no {ending} tables. End {advice}")


def check_page_name(path: Path | None) -> None:
    if path is not None and (ending := path.suffix.lower()) in _KNOWN and ending not in _PAGES:
        printing = " For a PDF, print the page from a browser." if ending == ".pdf" else ""
        warn(f"{path} will hold HTML, since a report is a web page. End its name in .html.{printing}")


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
    """Write the format that the name asks for, and else CSV, to `path` or standard output."""
    path = None if str(path) == "-" else path
    ending, packed = _ending(path)
    writers: dict[str, Callable[[pd.DataFrame, BinaryIO], None]] = {
        ".tsv": functools.partial(_write_csv, separator="\t"),
        ".xlsx": _write_workbook,
        ".parquet": _write_parquet,
        ".json": _write_json,
    }
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(whole_file(path)) if path else sys.stdout.buffer
        if packed:  # without a name or a time, so that the same table gives the same bytes
            file = cast(BinaryIO, stack.enter_context(gzip.GzipFile("", "wb", 3, file, mtime=0)))
        writers.get(ending, _write_csv)(table, file)


def _typed(table: pd.DataFrame) -> pa.Table:
    names = list(map(str, table.columns))
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two columns are named {repeated[0]!r}, which JSON and Parquet forbid. Rename one.")
    return pa.table([_cells(column, for_csv=False) for _, column in table.items()], names=names)


def _write_parquet(table: pd.DataFrame, file: BinaryIO) -> None:
    import pyarrow.parquet

    pyarrow.parquet.write_table(_typed(table), file)


def _write_workbook(table: pd.DataFrame, file: BinaryIO) -> None:
    from jaxtest.tables.write_xlsx import write_xlsx

    columns = [_cells(column, for_csv=False) for _, column in table.items()]
    write_xlsx(pa.table(columns, names=list(map(str, table.columns))), file)


def _write_json(table: pd.DataFrame, file: BinaryIO) -> None:
    """A list with an object a row. A blank is null. JSON has no infinity, so that is the text "inf"."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, default=str).encode
    before = "["
    for batch in _typed(table).to_batches(_ROWS_AT_ONCE):
        for row in batch.to_pylist():
            try:
                line = encode(row)
            except ValueError:
                line = encode({key: str(x) if x in (math.inf, -math.inf) else x for key, x in row.items()})
            file.write(f"{before}\n{line}".encode())
            before = ","
    file.write(b"\n]\n" if len(table) else b"[]\n")


def _write_csv(table: pd.DataFrame, file: BinaryIO, separator: str = ",") -> None:
    """With ISO dates and every digit of each number. Slices are formatted on all cores."""
    names = _inert(pd.Series(table.columns).astype("str"))
    columns = [_cells(column, for_csv=True) for _, column in table.items()]
    # Arrow quotes all text or none, so quote only in a table where some cell needs it.
    text = (column.dictionary.to_pandas() for column in columns if isinstance(column, pa.DictionaryArray))
    quoted = any(values.str.contains(rf'["{separator}\r\n]').any() for values in text)
    options = pyarrow.csv.WriteOptions(
        include_header=False, delimiter=separator, quoting_style="needed" if quoted else "none"
    )
    cells = pa.table(columns, names=list(names))

    def lines(first: int) -> pa.Buffer:
        sink = pa.BufferOutputStream()
        pyarrow.csv.write_csv(cells.slice(first, _ROWS_AT_ONCE), sink, options)
        return sink.getvalue()

    file.write(pd.DataFrame(columns=names).to_csv(sep=separator, index=False, lineterminator="\n").encode())
    file.writelines(in_order(lines, range(0, len(table), _ROWS_AT_ONCE), pa.cpu_count()))


def _cells(column: pd.Series, for_csv: bool) -> pa.Array:
    """Numbers, dates, or text. In CSV, each distinct text or category is formatted only once."""
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "M":
        column = pa.array(column).to_pandas(date_as_object=False)
    if pd.api.types.is_datetime64_dtype(column):
        moments = pa.array(column)
        return moments if (column > column.dt.normalize()).any() else moments.cast(pa.date32())
    if pd.api.types.is_numeric_dtype(column):
        return pa.array(column)
    coded = isinstance(column.dtype, pd.CategoricalDtype)
    codes, distinct = (column.cat.codes.to_numpy(), column.cat.categories) if coded else pd.factorize(column)
    values = pd.Series(distinct)
    if values.dtype.kind in "iuf" or pd.api.types.is_datetime64_dtype(values):
        cells = _cells(values, for_csv)
    else:
        cells = pa.array(
            (_inert(values.astype("str")) if for_csv else values.astype("str")).tolist(), pa.string()
        )
    places = pa.array(codes, mask=codes < 0)
    return pa.DictionaryArray.from_arrays(places, cells.cast(pa.string())) if for_csv else cells.take(places)


def _inert(text: pd.Series) -> pd.Series:
    """An apostrophe before text that a spreadsheet would run as a formula."""
    formula = text.str.fullmatch(_FORMULA)
    return text.mask(formula, "'" + text) if formula.any() else text
