"""A tiny clean file, and the reading of any text or bytes."""

import io
import tempfile
import zipfile
from pathlib import Path

from jaxtest import Input
from jaxtest.tables.counts.tidy import tidy_counts
from jaxtest.tables.files.read import read_table

HEAD = "date,tests,positives\n"


CLEAN = HEAD + "2021-01-13,4880,50\n2021-01-14,970,7\n"


def read(content, by=None, cumulative=False, **options):
    """Text, bytes or a frame, as a tidy frame. Options go to `Input` or name columns."""
    settings = {name: options.pop(name) for name in Input.__annotations__ if name in options}
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(content, str | bytes):
            (path := Path(folder, "in")).write_bytes(
                content.encode() if isinstance(content, str) else content
            )
            content = path
        table = read_table(Input(content, **settings))
    counts = tidy_counts(table, by, options, as_time_series=True, cumulative=cumulative)
    keys = counts.keys.take(counts.rows.series).reset_index(drop=True)
    return keys.assign(date=counts.dates.labels(), tests=counts.rows.tests, positives=counts.rows.positives)


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()
