import sqlite3
import sys
from contextlib import closing

import numpy as np
import polars as pl
import pytest
from pyproj import CRS, Geod, Transformer

import sparsenet
from sparsenet.report.geopackage import write_geopackage
from tests.support.report_networks import example, faulty, in_axes, on_earth

raw = pytest.importorskip("pyogrio.raw")
pytestmark = pytest.mark.filterwarnings("error")
MELBOURNE = [(-37.8, 144.9), (-37.7, 145.0), (-37.85, 145.1)]


@pytest.fixture
def layers(tmp_path):
    def layers(result):
        """By name: the CRS, the vertices of each feature, and the fields."""
        write_geopackage(result, tmp_path / "network.gpkg")
        found = {}
        for name, offset in {"stations": 5, "observations": 9, "ellipses": 13}.items():
            meta, _, geometry, fields = raw.read(tmp_path / "network.gpkg", layer=name)
            shapes = [each and np.frombuffer(each, "<f8", offset=offset).reshape(-1, 2) for each in geometry]
            found[name] = meta["crs"], shapes, dict(zip(meta["fields"], fields, strict=True))
        return found

    return layers


def test_a_local_network(layers, tmp_path):
    result = faulty()
    found = layers(result)
    _, points, fields = found["stations"]
    assert fields["id"].tolist() == result.coordinates["id"].to_list()
    np.testing.assert_array_equal(np.vstack(points[:6]), result.coordinates.select("x", "y")[:6])
    assert points[6].tolist() == [[500, 0]] and np.isnan(fields["x"][6])  # Undetermined, and shown where it was given.
    assert points[7] is None
    _, lines, fields = found["observations"]
    np.testing.assert_array_equal(fields["w"], result.residuals["w"].to_numpy())
    np.testing.assert_array_equal(lines[fields["status"].tolist().index("rejected")], np.vstack([points[1], points[4]]))
    with closing(sqlite3.connect(tmp_path / "network.gpkg")) as database:
        assert database.execute("select distinct srs_id from gpkg_contents").fetchall() == [(-1,)]


def test_an_angle_runs_through_its_station(layers, data):
    found = layers(example(data, "vicosa-triangulation"))
    places = dict(zip(found["stations"][2]["id"], found["stations"][1], strict=True))
    np.testing.assert_array_equal(found["observations"][1][0], np.vstack([places[name] for name in "CAB"]))


def test_levelling_keeps_its_rows(layers, data):
    found = layers(example(data, "levelling-imbituba"))
    assert [found[name][1] for name in found] == [[None] * 11, [None] * 16, []]


@pytest.mark.parametrize(
    ("axes", "crs", "expected"),
    [
        ("sw", None, (1000, 2000)),
        ("ne", "EPSG:2193", (1000, 2000)),
        ("sw", "EPSG:5513", (-2000, -1000)),
        ("en", "EPSG:2263", (1000 * 3937 / 1200, 2000 * 3937 / 1200)),
    ],
)
def test_local_axes(layers, tmp_path, axes, crs, expected):
    name, points, _ = layers(in_axes(tmp_path, axes, crs=crs, model="local"))["stations"]
    np.testing.assert_allclose(points[0][0], expected)
    assert crs is None or name == crs


@pytest.mark.parametrize(
    ("places", "options", "code"),
    [
        (MELBOURNE, {"crs": "EPSG:7855"}, 7855),
        (MELBOURNE, {"frame": "GDA2020"}, 7844),
        (MELBOURNE, {"crs": "EPSG:7842"}, 7844),
        (MELBOURNE, {"frame": "ITRF2014", "epoch": 2020.0}, 9000),
        (MELBOURNE, {}, None),
        ([(-41, 174), (-41.1, 174.2), (-40.9, 174.1)], {"crs": "EPSG:2193"}, 2193),
        ([(48, 2), (48.1, 2.2), (47.9, 2.1)], {"crs": "EPSG:4807"}, 4807),
        ([(-17, 179.9), (-17, -179.9), (-16.9, 179.99999)], {}, None),
        ([(-89.9, 0), (-89.9, 120), (-89.9, -120)], {"crs": "EPSG:3031"}, 3031),
    ],
)
def test_on_the_earth(layers, places, options, code):
    result = on_earth(places, **options)
    found = layers(result)
    crs = CRS(found["stations"][0])
    assert crs.to_epsg(100) == code
    figure = crs.ellipsoid
    geod = Geod(a=figure.semi_major_metre, rf=figure.inverse_flattening)
    back = Transformer.from_crs(crs, f"+proj=longlat +a={geod.a} +b={geod.b} +type=crs", always_xy=True).transform
    stations = result.coordinates
    assert max(geod.inv(*back(*np.vstack(found["stations"][1]).T), stations["lon"], stations["lat"])[2]) < 1e-3
    if crs.is_geographic:
        assert max(np.ptp(line[:, 0]) for line in found["observations"][1]) < 1
    _, rings, fields = found["ellipses"]
    assert fields["id"].tolist() == ["P1", "P2"]
    for ring, row in zip(rings, stations.filter(pl.col("ellipse_a") > 0).to_dicts(), strict=True):
        azimuth, _, radius = geod.inv(np.full(len(ring), row["lon"]), np.full(len(ring), row["lat"]), *back(*ring.T))
        axes = np.array([radius.max(), radius.min()]) / fields["exaggeration"][0]
        np.testing.assert_allclose(axes, [row["ellipse_a"], row["ellipse_b"]], rtol=1e-4)
        assert abs(np.sin(np.radians(azimuth[radius.argmax()] - row["ellipse_azimuth"]))) < 1e-4
        assert 500 < radius.max() < 10_000
        assert ring[0].tolist() == ring[-1].tolist()


def test_stations_in_one_utm_zone(layers, corpus):
    files = [corpus / "dna" / f"urban-network.{ending}" for ending in ("stn", "msr")]
    result = sparsenet.adjust(sparsenet.read(*files))
    crs, points, _ = layers(result)["stations"]
    assert crs == "EPSG:28355"  # GDA94 / MGA zone 55.
    np.testing.assert_allclose(np.vstack(points), result.coordinates.select("easting", "northing"), rtol=0, atol=1e-5)


def test_without_pyogrio(data, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(sparsenet.InputError, match="gis extra"):
        write_geopackage(example(data, "trilateration"), tmp_path / "network.gpkg")
