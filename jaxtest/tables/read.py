"""The one file reader. Every cell comes in as text, so that codes such as 01, 2A and NA survive."""

import csv
import os
import re
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from jaxtest.errors import InputError

Source = pd.DataFrame | str | os.PathLike[str]

_SEPARATORS = ",;\t|"


def read_table(source: Source) -> pd.DataFrame:
    """The table in a UTF-8 text file with a header row, or the frame with its named index as columns."""
    if isinstance(source, pd.DataFrame):
        if isinstance(source.index, pd.DatetimeIndex | pd.PeriodIndex) and source.index.name is None:
            source = source.rename_axis("date")
        levels = [name for name in source.index.names if name is not None and name not in source.columns]
        table, name = (source.reset_index(levels) if levels else source), "The table"
    elif isinstance(source, str | os.PathLike):
        table, name = _read_delimited(Path(source)), os.fspath(source)
    else:
        raise InputError(f"The data must be a pandas DataFrame or a path, not {type(source).__name__}.")
    if table.empty:
        raise InputError(f"{name} is empty: it has no rows of data.")
    return table


def _read_delimited(path: Path) -> pd.DataFrame:
    not_text = InputError(f"{path} is not UTF-8 text. Save it as CSV with the UTF-8 encoding.")
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header = next((line for line in file if line.strip("\r\n")), "")
            has_rows = any(line.strip() for line in file)
        if "\0" in header:
            raise not_text
        if not has_rows:
            return pd.DataFrame()
        splits = {separator: next(csv.reader([header], delimiter=separator)) for separator in _SEPARATORS}
        separator = max(splits, key=lambda candidate: len(splits[candidate]))
        table = pyarrow.csv.read_csv(
            path,
            parse_options=pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            convert_options=pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(splits[separator], pa.string())
            ),
        )
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except UnicodeDecodeError:
        raise not_text from None
    except (pa.ArrowInvalid, csv.Error) as error:
        cause = re.sub(r"(?s)(got \d+):.*", r"\1 in some row.", str(error))  # the row's text may be private
        raise (not_text if "UTF8" in cause else InputError(f"Cannot read {path}: {cause}")) from None
    return table.to_pandas()
