"""A sweep's Dataset as tidy tables, which hold only the rows that the input had."""

import json
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxtest.arrays import Integers
from jaxtest.tables.flags import TALLIED

_BY_SCENARIO = ("prevalence", "lower", "upper", "flag")


def _present(swept: xr.Dataset) -> tuple[Integers, pd.DataFrame]:
    """The cells with a row, and the names and the date of each. A row without counts still has a flag."""
    cells = np.flatnonzero(swept["tests"].notnull() | (swept["central_flag"] != ""))
    series, date = np.divmod(cells, swept.sizes["date"])
    keys = {name: swept[name].to_numpy()[series] for name in json.loads(swept.attrs["by"])}
    return cells, pd.DataFrame(keys | {"date": swept["date"].to_numpy()[date]})


def scenario_table(swept: xr.Dataset) -> pd.DataFrame:
    """A row for each scenario, series and date."""
    cells, keys = _present(swept)
    grid = swept["prevalence"].isel(series=0, date=0, drop=True)
    scenarios = pd.DataFrame(
        {
            name: swept[name].broadcast_like(grid).transpose(*grid.dims).to_numpy().ravel()
            for name in ("fpr", "fnr", "bias")
        }
    )
    columns: dict[Any, Any] = {}
    for labels, spread, times in ((scenarios, np.repeat, len(cells)), (keys, np.tile, grid.size)):
        for name, values in labels.items():
            few = values.astype("category").cat
            columns[name] = pd.Categorical.from_codes(spread(few.codes.to_numpy(), times), few.categories)

    def rows_of(name: str) -> Any:
        values = swept[name].to_numpy().reshape(grid.size, -1).take(cells, axis=1).ravel()
        if name != "flag":
            return values
        codes, flags = pd.factorize(values)
        return pd.Categorical.from_codes(codes, pd.Index(flags))

    with ThreadPoolExecutor() as pool:
        columns |= dict(zip(_BY_SCENARIO, pool.map(rows_of, _BY_SCENARIO), strict=True))
    return pd.DataFrame(columns, copy=False)


def summary_table(swept: xr.Dataset) -> pd.DataFrame:
    """A row for each series and date: the central estimate, the envelope, and each assumption's effect."""
    cells, table = _present(swept)
    columns = {name: swept[name] for name in ("tests", "positives")}
    columns |= {name: swept["central"].sel(limit=name) for name in swept["limit"].to_numpy()}
    columns |= {"flag": swept["central_flag"]}
    columns |= {name: swept[name] for name in ("lowest", "highest", "explaining_fpr") if name in swept}
    for measure in ("swing", "slope", "tipping_point"):
        for name in swept["assumption"].to_numpy() if measure in swept else ():
            columns[f"{name}_{measure}"] = swept[measure].sel(assumption=name)
    return table.assign(**{name: values.to_numpy().ravel()[cells] for name, values in columns.items()})


def series_table(swept: xr.Dataset) -> pd.DataFrame:
    """A row for each series, with its counts of rows as in a fit."""
    cells, _ = _present(swept)
    series, flags = cells // swept.sizes["date"], pd.Series(swept["central_flag"].to_numpy().ravel()[cells])
    table = pd.DataFrame(
        {name: swept[name].to_numpy() for name in [*json.loads(swept.attrs["by"]), "status"]}
    )
    table["rows"] = np.bincount(series)
    for name in TALLIED:
        table[name] = np.bincount(series, flags.str.contains(name)).astype(int)
    return table.assign(moved_most_by=swept["moved_most_by"].to_numpy())
