"""Tables whose cells have types already: frames, Parquet and JSON. Every row is kept."""

import json
from collections.abc import Iterable
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxtest.errors import InputError
from jaxtest.tables import limits

_ROWS_AT_ONCE = 4096
_EXACT_IN_FLOATS = 2**53
_NA_OF_R = -(2**31)  # how reticulate hands over a missing integer


def read_parquet(data: bytes, name: str) -> pa.Table:
    """In batches, since a file does not say how large it is once decoded."""
    import pyarrow.parquet

    try:
        file, batches, size = pyarrow.parquet.ParquetFile(pa.BufferReader(data)), [], 0
        limits.ROWS.check(file.metadata.num_rows, name)
        for batch in file.iter_batches(_ROWS_AT_ONCE):
            limits.unpacked(len(data)).check(size := size + batch.nbytes, name)
            batches.append(batch)
        return pa.Table.from_batches(batches, file.schema_arrow)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"Cannot read the Parquet file {name}, which may be cut short: {error}") from None


def read_json(text: bytes, name: str) -> pd.DataFrame:
    try:
        records = json.loads(text, parse_int=lambda digits: int(digits) if len(digits) < 19 else digits)
    except (ValueError, RecursionError) as error:
        raise InputError(f"Cannot read {name} as JSON: {error}.") from None
    if not (isinstance(records, list) and all(isinstance(record, dict) for record in records)):
        raise InputError(f"{name} is JSON, but not a list with an object for each row.")
    return pd.DataFrame(records)


def as_cells(frame: Any, name: str) -> pd.DataFrame:
    """With rows numbered from 1, a named index among the columns, and lists and the like as text."""
    try:
        if hasattr(frame, "collect_schema"):
            frame = _from_polars(frame.lazy().collect())
        if hasattr(frame, "__arrow_c_stream__") and not isinstance(frame, pd.DataFrame | pd.Series):
            frame = _from_arrow(pa.table(frame), name)
        if isinstance(frame, pd.DataFrame):
            return _from_pandas(frame, name)
    except pa.ArrowException as error:
        raise InputError(
            f"{name} is not a data frame, or has a type of column that cannot be read: {error}"
        ) from None
    raise InputError(f"The data must be a path, or a pandas or Polars frame, not {type(frame).__name__}.")


def _from_polars(frame: Any) -> pa.Table:
    """Types that Arrow lacks go as text."""
    foreign = [column for column in frame if str(column.dtype) in ("Object", "Int128", "UInt128")]
    return frame.with_columns(type(column)(column.name, _texts(column)) for column in foreign).to_arrow()


def _from_arrow(table: pa.Table, name: str) -> pd.DataFrame:
    limits.ROWS.check(len(table), name)
    return _as_pandas(
        pa.table(list(map(_plain, table.columns)), names=table.column_names, metadata=table.schema.metadata)
    )


def _as_pandas(cells: pa.Table | pa.ChunkedArray) -> Any:
    """As floats, long codes would lose digits."""
    return cells.to_pandas(date_as_object=False, integer_object_nulls=True)


def _from_pandas(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    limits.ROWS.check(len(frame), name)
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    cells = (frame.reset_index(levels) if levels else frame).set_axis(pd.RangeIndex(1, len(frame) + 1))
    for at, (_, column) in enumerate(cells.items()):
        if isinstance(column.dtype, pd.ArrowDtype):
            held = pa.chunked_array(pa.array(column))
            if (plain := _plain(held)) is not held:
                column = _as_pandas(plain)
                cells.isetitem(at, column.array)
        if column.dtype in ("int32", "int64") and column.min() == _NA_OF_R:
            cells.isetitem(at, column.astype("Int64").mask(column == _NA_OF_R).array)
        kind = pd.api.types.infer_dtype(column) if column.dtype == object else ""
        if kind.startswith(("mixed", "unknown")):
            flat = column.map(lambda cell: str(cell) if pd.api.types.is_list_like(cell) else cell)
            cells.isetitem(at, flat)  # type: ignore[arg-type]
        elif kind == "bytes" or (kind == "integer" and column.dropna().abs().max() > _EXACT_IN_FLOATS):
            cells.isetitem(at, pd.array(_texts(column.where(column.notna(), None)), "str"))
    return cells


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without the encodings and the rarer types on which pandas fails. A usual column comes back itself."""
    kind, types = column.type, pa.types
    if types.is_dictionary(kind):
        values = (_plain(pa.chunked_array([part.dictionary])).take(part.indices) for part in column.chunks)
        return pa.chunked_array([chunk for part in values for chunk in part.chunks] or [pa.nulls(0)])
    if types.is_run_end_encoded(kind):
        return _plain(pc.run_end_decode(column))
    if types.is_string_view(kind):
        return column.cast(pa.large_string())
    if types.is_float16(kind):
        return column.cast(pa.float64())
    foreign = isinstance(kind, pa.BaseExtensionType) and not kind.extension_name.startswith("pandas.")
    if foreign or types.is_nested(kind) or types.is_interval(kind) or "binary" in str(kind):
        return pa.chunked_array([_texts(column.to_pylist())], pa.large_string())
    return column


def _texts(cells: Iterable[object]) -> list[str | None]:
    def text(cell: object) -> str:
        return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)

    return [None if cell is None else text(cell) for cell in cells]
