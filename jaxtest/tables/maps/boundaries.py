"""Reading the boundaries of areas from GeoJSON, and finding the property that names them."""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtest.errors import InputError, note, warn
from jaxtest.tables.cells.columns import words_of
from jaxtest.tables.files.decoding import as_utf8
from jaxtest.tables.maps.places import Match, matches_of, no_match
from jaxtest.tables.shapes.shaped import listed
from jaxtest.tables.table import as_text, how_many

_OPENING = re.compile(rb"(?:\xef\xbb\xbf)?\s*\{")
_MEMBERS = re.compile(rb'"(?:features|geometry|coordinates|arcs)"\s*:')
_ROW_NUMBERS = {"id", "fid", "objectid", "gid", "ogcfid", "cartodbid"}
_MAP = "the map"


class Boundaries(NamedTuple):
    """A value for each feature. Several features may make up one place."""

    shapes: np.ndarray
    """Valid Shapely polygons and multipolygons, in the file's own coordinates."""
    properties: dict[str, list[str]]
    """As text, with the features' `id` among them."""

    def matched(self, keys: pd.DataFrame) -> Match:
        """By the property and the column of `keys` that have the most names in common."""
        tried = [(name, each) for name, texts in self.properties.items() for each in matches_of(texts, keys)]
        merits = [_merit(*each) for each in tried]
        highest = max(merits)
        (name, best), *tied = (each for each, merit in zip(tried, merits, strict=True) if merit == highest)
        if not best.score[0]:
            firsts = [f"{name} such as {max(texts[:5])!r}" for name, texts in self.properties.items()]
            raise no_match([each for _, each in tried], _MAP, ", ".join(firsts[:6]))
        for other, rival in tied:
            if rival.places.column == best.places.column and not np.array_equal(rival.found, best.found):
                raise InputError(
                    f"The map's properties {name!r} and {other!r} both match column {best.places.column!r}, "
                    "but give its names to different areas. Name the column as the right property is named."
                )
        note(f"Matching the map's {name!r} to column {best.places.column!r}.")
        return best


def _merit(name: str, match: Match) -> tuple[float, bool]:
    """A property that only numbers the features can match numeric codes by chance, so it counts half."""
    word = "".join(words_of(name))
    namesake = word == "".join(words_of(match.places.column))
    return match.score[0] / (2 if word in _ROW_NUMBERS and not namesake else 1), namesake


def is_geojson(data: bytes) -> bool:
    return bool(_OPENING.match(data) and _MEMBERS.search(data))


def parse_geojson(data: bytes, name: str) -> Mapping[str, Any]:
    try:
        return json.loads(as_utf8(data, None, name))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"Cannot read {name} as GeoJSON, and it may be cut short: {error}.") from None


def read_boundaries(geojson: Mapping[str, Any]) -> Boundaries:
    """The features that are areas. An outline that crosses itself is repaired."""
    kind = geojson.get("type")
    if kind == "Topology":
        raise InputError("The map is TopoJSON. Convert it to GeoJSON.")
    features = [geojson] if kind == "Feature" else geojson.get("features")
    if not (isinstance(features, list | tuple) and all(isinstance(each, Mapping) for each in features)):
        raise InputError("The map must be a GeoJSON FeatureCollection, with a feature for each area.")

    shapes = [_area(each.get("geometry"), at) for at, each in enumerate(features, 1)]
    if not (areas := [at for at, shape in enumerate(shapes) if shape is not None]):
        raise InputError("The map has no Polygon or MultiPolygon. It needs the outlines of the areas.")
    if others := [at for at, shape in enumerate(shapes, 1) if shape is None]:
        warn(f"Left out of the map, as not polygons: {how_many(len(others), 'feature')} ({listed(others)}).")

    records = [_properties(features[at]) for at in areas]
    if not (names := dict.fromkeys(name for record in records for name in record)):
        raise InputError("The map's features have no properties or ids, so nothing names the areas.")
    properties = {name: [record.get(name, "") for record in records] for name in names}
    return Boundaries(np.array([shapes[at] for at in areas], object), properties)


def _properties(feature: Mapping[str, Any]) -> dict[str, str]:
    own = feature.get("properties")
    found = dict(own) if isinstance(own, Mapping) else {}
    if "id" in feature:
        found["ID" if "id" in found else "id"] = feature["id"]
    return {str(name): as_text(value) for name, value in found.items() if np.isscalar(value)}


def _area(geometry: Any, number: int) -> Any:
    """The polygons of a geometry as one valid shape, or None if it has none."""
    import shapely
    from shapely.geometry import shape

    if geometry is None:
        return None
    try:
        with np.errstate(invalid="ignore"):
            whole = shape(geometry)
        if not np.isfinite(shapely.get_coordinates(whole)).all():
            raise ValueError("a coordinate is not a number")
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(whole)))
    except (shapely.errors.ShapelyError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"Feature {number:,} of the map has a damaged geometry: {error}.") from None
    polygons = parts[shapely.area(parts) > 0]
    return None if not polygons.size else polygons[0] if polygons.size == 1 else shapely.union_all(polygons)
