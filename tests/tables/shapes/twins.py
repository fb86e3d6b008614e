"""A tidy table, its twins in the shapes that agencies publish, and the reading of each."""

import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from jaxtest import Input
from jaxtest.series.inputs import Columns, Design, read_inputs

CASES = Path(__file__).parents[2] / "cases"


SMOOTH = Design(*(Design._field_defaults.get(name) for name in Design._fields))._replace(
    smooth=True, method="exact", sampling="with-replacement", level=0.95
)


def tidy(name):
    return pd.read_csv(CASES / f"{name}.tidy.csv", keep_default_na=False)


PLACES = tidy("wide-places")


TESTS = (
    "Table 1\ncode,name,region,1/22/20,1/23/20,Total\n1,A,N,100,120,220\n2,B,N,200,220,420\n3,C,S,10,20,30\n"
)


POSITIVES = "Area,2020-01-23,2020-01-22,2020-01-24\nB,8,7,1\nA,6,5,2\nD,1,1,1\n"


def inputs(content, by=None, survey=None, assay=None, group=None, cumulative=False, **options):
    """The inputs of a fit. Text and bytes are written to files. Options go to `Input` or name columns."""

    def as_source(content, name):
        if isinstance(content, str | bytes):
            (path := Path(folder, name)).write_bytes(
                content.encode() if isinstance(content, str) else content
            )
            return path
        return content

    settings = {name: options.pop(name) for name in Input.__annotations__ if name in options}
    named = {"by": by, "group": group, "assay": assay, "counted": options, "cumulative": cumulative}
    columns = Columns(**dict.fromkeys(Columns._fields) | named)
    with tempfile.TemporaryDirectory() as folder:
        if "positives_file" in settings:
            settings["positives_file"] = as_source(settings["positives_file"], "positives")
        source = Input(as_source(content, "in"), **settings)
        return read_inputs(source, as_source(survey, "survey"), columns, SMOOTH)


def read(*source, **options):
    counts = inputs(*source, **options).counts
    keys = counts.keys.take(counts.rows.series).reset_index(drop=True)
    dates = counts.dates.labels().astype("datetime64[D]").astype(str)
    return keys.assign(date=dates, tests=counts.rows.tests, positives=counts.rows.positives)


def same(found, expected):
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True), check_dtype=False)


def by_outcome(table=PLACES, positive="Positive", negative="Negative"):
    wide = table.assign(**{positive: table.positives, negative: table.tests - table.positives})
    names = [name for name in table if name not in ("tests", "positives")]
    return wide.melt(names, [positive, negative], var_name="result", value_name="n")


def line_list():
    rows = by_outcome().loc[lambda long: long.index.repeat(long.n)].drop(columns="n")
    rng = np.random.default_rng(0)
    people = {"name": [f"Ada {at}" for at in range(len(rows))], "age": rng.integers(0, 90, len(rows))}
    return rows.assign(**people, serial=range(len(rows))).sample(frac=1, random_state=0)


def as_parquet(frame):
    return frame.to_parquet()


def as_workbook(frame):
    frame.to_excel(file := io.BytesIO(), index=isinstance(frame.columns, pd.MultiIndex))
    return file.getvalue()
