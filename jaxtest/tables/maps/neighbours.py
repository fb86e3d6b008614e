"""Reading which places are neighbours, from a table of pairs or from their boundaries."""

import dataclasses
import os
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Integers
from jaxtest.errors import InputError, hushed, warn
from jaxtest.tables.files.read import read_content, read_table
from jaxtest.tables.files.unpacking import read_bytes
from jaxtest.tables.input import Input, Source
from jaxtest.tables.maps.adjacency import touching
from jaxtest.tables.maps.boundaries import is_geojson, parse_geojson, read_boundaries
from jaxtest.tables.maps.places import Match, matches_of, no_match
from jaxtest.tables.shapes.shaped import listed
from jaxtest.tables.shapes.where import conditions_of, selected
from jaxtest.tables.table import Table, as_text

Geography = Source | Mapping[str, Any] | Sequence[tuple[Any, Any]]
"""Pairs of names as a table, a file or a list, or else GeoJSON as a file or a dict."""

_OTHER_MAPS = (".shp", ".dbf", ".gpkg", ".kml", ".kmz", ".gml")
_UNNAMED = re.compile(r"column \d|Unnamed: 0|")
_ALONE = "and so without neighbours"


class Neighbours(NamedTuple):
    column: Hashable
    """The column whose values are the places."""
    pairs: Integers
    """Place numbers, shaped (pair, 2). Each pair comes once, with the lower number first."""
    place: Integers
    """The place of each series."""


def read_neighbours(source: Geography, keys: pd.DataFrame) -> Neighbours:
    """`keys` has the naming columns, with a row for each series."""
    if not keys.shape[1]:
        raise InputError("Neighbours need a column of places. Name it with --by (by= in Python).")
    try:
        given = _opened(source, keys)
        match, pairs = _of_table(given, keys) if isinstance(given, Table) else _of_map(given, keys)
    except InputError as error:  # the flags for reading are those of the counts
        told = str(error).replace("Give --header-row N", "Make it the first row")
        told = told.replace("Give --sheet NAME", "Give the pairs a file of their own")
        raise InputError(f"In the neighbours: {told}") from None
    pairs = np.unique(np.sort(pairs[(pairs >= 0).all(axis=1) & (pairs[:, 0] != pairs[:, 1])]), axis=0)
    if not len(pairs):
        warn(f"No two places of column {match.places.column!r} are neighbours, so all count as islands.")
    return Neighbours(match.places.column, pairs, match.places.of_series)


def _opened(source: Any, keys: pd.DataFrame) -> Table | Mapping[str, Any]:
    """A file's kind is known by its content. A GeoDataFrame gives its GeoJSON."""
    stated = source if isinstance(source, Input) else Input(source)
    given: Any = getattr(stated.source, "__geo_interface__", stated.source)
    if isinstance(given, Mapping):
        return given
    if isinstance(given, list | tuple | np.ndarray):
        if not all(pd.api.types.is_list_like(pair) and len(pair) == 2 for pair in given):
            raise InputError("Each item of the list must be a pair of names.")
        return read_table(pd.DataFrame([tuple(pair) for pair in given], columns=["place", "neighbour"]))
    if not isinstance(given, str | os.PathLike):
        return read_table(stated)
    if (path := os.fspath(given)).lower().endswith(_OTHER_MAPS):
        raise InputError(f"{path} is a kind of map that jaxtest does not read. Convert it to GeoJSON.")
    data = read_bytes(path, path)
    return parse_geojson(data, path) if is_geojson(data) else _pairs_in_file(data, stated, path, keys)


def _pairs_in_file(data: bytes, stated: Input, name: str, keys: pd.DataFrame) -> Table:
    """Names alone do not show which row is the header, or that there is none. The places do."""
    if stated.header_row is not None or not _begins_with_two_cells(data, stated, name):
        return read_content(data, stated, name)
    table = read_content(data, dataclasses.replace(stated, header_row=1), name)
    if not any(match.score[0] for match in matches_of(list(map(as_text, table.cells.columns)), keys)):
        return table
    rows = np.vstack([table.cells.columns.to_numpy(object), table.cells.to_numpy(object)])
    return Table(pd.DataFrame(rows, [1, *table.cells.index], ["place", "neighbour"]), stated)


def _begins_with_two_cells(data: bytes, stated: Input, name: str) -> bool:
    """It may begin with a title instead."""
    try:
        with hushed():
            labels = read_content(data, dataclasses.replace(stated, header_row=1), name).cells.columns
    except InputError:
        return False
    return len(labels) == 2 and not any(_UNNAMED.fullmatch(str(label)) for label in labels)


def _of_table(table: Table, keys: pd.DataFrame) -> tuple[Match, Integers]:
    """A row with one name is an island."""
    columns = selected(table, conditions_of(table.stated)).columns()
    if len(columns) == 3 and _UNNAMED.fullmatch(str(columns[0].name)):  # the row numbers of R or pandas
        columns = columns[1:]
    if len(columns) != 2:
        raise InputError(
            "The table needs two columns, with a place and one of its neighbours in each row. It has "
            f"{len(columns):,}: {listed([column.name for column in columns])}."
        )
    names = [text for codes, texts in (column.texts() for column in columns) for text in texts[codes]]
    matches = matches_of(names, keys)
    if not (best := max(matches, key=lambda match: match.score)).score[0]:
        raise no_match(matches, "the table", listed(list(dict.fromkeys(names)), 3))
    pairs = best.found.reshape(2, -1).T
    if not (pairs >= 0).all(axis=1).any():
        raise InputError(
            f"No row has two values of column {best.places.column!r}. The first has "
            f"{listed(names[:: len(pairs)])}. Give a place and one of its neighbours in each row."
        )
    best.warn_of_unmatched("the table of neighbours", _ALONE)
    return best, pairs


def _of_map(geojson: Mapping[str, Any], keys: pd.DataFrame) -> tuple[Match, Integers]:
    boundaries = read_boundaries(geojson)
    match = boundaries.matched(keys)
    match.warn_of_unmatched("the map", _ALONE)
    used = match.found >= 0
    return match, match.found[used][touching(boundaries.shapes[used])]
