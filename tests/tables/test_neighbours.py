"""Neighbours, from pairs of names and from boundaries."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

from jaxtest import InputError, InputWarning
from jaxtest.tables.maps.neighbours import read_neighbours

KEYS = pd.DataFrame({"place": list("abcd")})
CHAIN = [[0, 1], [1, 2], [2, 3]]


def square(x, y=0.0, size=1.0):
    return [[[x, y], [x + size, y], [x + size, y + size], [x, y + size], [x, y]]]


def feature(coordinates, kind="Polygon", **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


def row_of_squares(scale=1.0, size=1.0):
    squares = [square(at * scale, 50 * scale, size * scale) for at in range(4)]
    return collection(
        *(feature(each, kind_of="area", label=name) for each, name in zip(squares, "abcd", strict=True))
    )


@pytest.mark.parametrize(
    "text",
    [
        "place,neighbour\na,b\nb,c\nc,d\n",
        "from;to\nb;a\na;b\nb;c\nd;c\nd;d\n",
        "a,b\nb,c\nc,d\n",
        "Areas that touch\n\nplace,neighbour\n A ,b\nb,c\nc,d\n",
        '"","place","neighbour"\n"1","a","b"\n"2","b","c"\n"3","c","d"\n',
        '[{"x": "a", "y": "b"}, {"x": "b", "y": "c"}, {"x": "c", "y": "d"}]',
    ],
)
def test_files_of_pairs(tmp_path, text):
    (path := tmp_path / "pairs.csv").write_text(text)
    assert read_neighbours(path, KEYS).pairs.tolist() == CHAIN


def test_a_row_of_names_that_columns_might_have_is_no_header(tmp_path):
    (path := tmp_path / "pairs.csv").write_text("county,neighbour\nClark,Day\nDay,Person\nPerson,Wake\n")
    keys = pd.DataFrame({"county": ["Clark", "Day", "Person", "Wake"]})
    assert read_neighbours(path, keys).pairs.tolist() == CHAIN


def test_codes_match_with_or_without_zeros_and_the_best_column_holds_the_places():
    keys = pd.DataFrame({"age": [1, 9] * 3, "code": np.repeat(["01", "02", "2A"], 2)})
    found = read_neighbours([(1, 2.0), ("2a", "002")], keys)
    assert (found.column, found.pairs.tolist()) == ("code", [[0, 1], [1, 2]])
    assert found.place.tolist() == [0, 0, 1, 1, 2, 2]


def test_unmatched_names_are_listed_on_both_sides():
    with pytest.warns(InputWarning, match="without neighbours: 'd'.*not used: 'z'"):
        assert read_neighbours([("a", "b"), ("b", "z"), ("c", None)], KEYS).pairs.tolist() == [[0, 1]]


@pytest.mark.parametrize("scale", [0.01, 20_000.0])
def test_small_gaps_are_closed_at_any_scale(scale):
    assert read_neighbours(row_of_squares(scale, 0.995), KEYS).pairs.tolist() == CHAIN
    with pytest.warns(InputWarning, match="all count as islands"):
        assert read_neighbours(row_of_squares(scale, 0.9), KEYS).pairs.shape == (0, 2)


def test_geojson_is_known_by_its_content(tmp_path):
    (path := tmp_path / "map.txt").write_bytes(gzip.compress(json.dumps(row_of_squares(), indent=1).encode()))
    assert read_neighbours(path, KEYS).pairs.tolist() == CHAIN


def test_pieces_islands_ids_and_crossed_outlines():
    bow_tie = [[[1, 0], [2, 1], [2, 0], [1, 1], [1, 0]]]
    pieces = [
        feature(square(0)) | {"id": "a"},
        feature(bow_tie) | {"id": "b"},
        feature([square(2), square(10)], "MultiPolygon") | {"id": "c"},
        feature(square(11)) | {"id": "a"},
        feature(square(20)) | {"id": "d"},
        feature([0, 0], "Point") | {"id": "capital"},
    ]
    with pytest.warns(InputWarning, match="not polygons: 1 feature"):
        assert read_neighbours(collection(*pieces), KEYS).pairs.tolist() == [[0, 1], [0, 2], [1, 2]]


def test_row_numbers_yield_to_codes_and_other_ties_are_refused():
    def numbered(name):
        return collection(
            *(feature(square(at), **{name: at + 1}, code=f"0{code}") for at, code in enumerate("132"))
        )

    keys = pd.DataFrame({"place": [1, 2, 3]})
    assert read_neighbours(numbered("OBJECTID"), keys).pairs.tolist() == [[0, 2], [1, 2]]
    with pytest.raises(InputError, match="'zone' and 'code' both match"):
        read_neighbours(numbered("zone"), keys)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([("x", "y")], "No name in the table .* 'x', 'y', while column 'place' has 'a'"),
        ([("a", "North"), ("b", "South")], "No row has two values of column 'place'"),
        ([("a", "b", "c")], "must be a pair"),
        (pd.DataFrame({"x": ["a"], "y": ["b"], "weight": [0]}), "needs two columns"),
        (collection(feature(square(0), code="E06")), "No name in the map .* code such as 'E06'"),
        (collection(feature(square(0))), "no properties"),
        (collection(feature([0, 0], "Point", name="a")), "no Polygon"),
        (collection(feature([[[0, 0], [1]]], name="a")), "Feature 1 .* damaged"),
        ({"a": ["b"]}, "FeatureCollection"),
        ({"type": "Topology"}, "TopoJSON"),
        ("areas.shp", "Convert it to GeoJSON"),
        ("absent.csv", "Cannot read absent.csv"),
    ],
)
def test_refusals(given, cause):
    with pytest.raises(InputError, match=f"In the neighbours: .*{cause}"):
        read_neighbours(given, KEYS)


@pytest.mark.filterwarnings("ignore::jaxtest.InputWarning")
@pytest.mark.parametrize(("country", "most_bridged"), [("england", 8), ("france", 1)])
def test_real_boundaries_give_the_known_pairs(public_data, country, most_bridged):
    pairs = public_data / "maps" / f"{country}-neighbours.csv"
    keys = pd.read_csv(pairs, dtype=str)[["place"]].drop_duplicates()
    known, found = (
        set(map(tuple, read_neighbours(path, keys).pairs.tolist()))
        for path in (pairs, public_data / "maps" / f"{country}.geojson")
    )
    assert known <= found
    assert len(found - known) <= most_bridged
