import hashlib

import numpy as np
import polars as pl
import pytest

from sparsenet.errors import InputError
from sparsenet.geodesy.crs import utm
from sparsenet.geodesy.ellipsoid import GRS80
from sparsenet.geodesy.geoid import load_geoid
from sparsenet.network.types import ARCSECOND
from tests.support.damage import damaged
from tests.support.geoid_grids import geotiff, gtx, ntv2

UNITS = np.array([1, ARCSECOND, ARCSECOND])
BOX = (-38.0, -37.0, 144.0, 145.5, 0.25)


def bowl(lon, lat):
    x, y = lon - 144, lat + 38
    return 5 + x * x - 2 * y * y + x * y, 3 * x - y * y, x * x * y


def plane(lon, lat):
    return 5 + 2 * (lon - 144) - 3 * (lat + 38), 0 * lon, 0 * lon


@pytest.fixture
def load(tmp_path):
    def load(data, name="model, one.dat"):
        (tmp_path / name).write_bytes(data)
        return load_geoid(str(tmp_path / name))

    return load


def values(geoid, lon, lat):
    return geoid.at(pl.Series(["P"] * len(lon)), np.radians(lon), np.radians(lat)) / UNITS


@pytest.mark.parametrize("order", "<>")
def test_ntv2_reproduces_a_quadratic_right_to_the_edges(load, order):
    data = ntv2([(*BOX, bowl)], order)
    geoid = load(data)
    lon, lat = np.meshgrid(np.linspace(144, 145.5, 23), np.linspace(-38, -37, 19))
    assert values(geoid, lon.ravel(), lat.ravel()) == pytest.approx(np.reshape(bowl(lon, lat), (3, -1)).T, abs=2e-6)
    assert geoid.is_grid
    assert geoid.input.sha256 == hashlib.sha256(data).hexdigest()


def test_ntv2_is_exact_at_nodes_and_catmull_rom_between(load):
    nodes = np.random.default_rng(1).normal(size=(3, 5, 7)).astype(np.float32).astype(float)
    geoid = load(ntv2([(*BOX, lambda lon, lat: nodes)]))
    lon, lat = np.meshgrid(np.linspace(145.5, 144, 7), np.linspace(-38, -37, 5))
    assert (values(geoid, lon.ravel(), lat.ravel())[:, 0] == nodes[0].ravel()).all()
    halfway = nodes[:, 2, 1:5] @ np.array([-1, 9, 9, -1]) / 16
    assert values(geoid, [144.875], [-37.5])[0] == pytest.approx(halfway, abs=1e-9)


def test_the_finest_sub_grid_wins(load):
    geoid = load(ntv2([(*BOX, plane), (-37.75, -37.5, 144.5, 145.0, 0.125, bowl)]))
    found = values(geoid, [144.7, 144.2], [-37.6, -37.6])[:, 0]
    assert found == pytest.approx([bowl(144.7, -37.6)[0], plane(144.2, -37.6)[0]], abs=1e-6)


def test_nodes_without_data_do_not_leak(load):
    def holed(lon, lat):
        return np.where(lon < 144.1, -999, plane(lon, lat)[0]), 0 * lon, 0 * lon

    found = values(load(ntv2([(*BOX, holed)])), [144.1, 144.3], [-37.6, -37.6])[:, 0]
    assert found == pytest.approx([np.nan, plane(144.3, -37.6)[0]], abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("write", [lambda *grid: ntv2([grid]), gtx, geotiff])
def test_grids_span_180_degrees_and_end_at_their_limits(load, write):
    geoid = load(write(-18.0, -17.0, 179.0, 181.0, 0.5, lambda lon, lat: (lon - 170, 0 * lon, 0 * lon)))
    found = values(geoid, [179.8, -179.7, -178.9, 179.8, np.nan], [-17.3, -17.3, -17.3, -16.9, np.nan])
    assert found[:2, 0] == pytest.approx([9.8, 10.3])
    assert np.isnan(found[2:]).all()


@pytest.mark.parametrize("write", [gtx, geotiff])
def test_deflections_are_the_downward_slope(load, write):
    lon, lat = np.array([144.6, 144.0001, 145.4999]), np.array([-37.4, -37.9999, -37.0001])
    meridian, prime_vertical = GRS80.radii(np.radians(lat))
    xi, eta = np.degrees(3) / meridian, -np.degrees(2) / (prime_vertical * np.cos(np.radians(lat)))
    found = values(load(write(*BOX, plane)), lon, lat)
    assert found[:, 0] == pytest.approx(plane(lon, lat)[0], abs=1e-6)
    assert found[:, 1:] == pytest.approx(np.column_stack([xi, eta]) / ARCSECOND, abs=2e-3)


@pytest.mark.parametrize("data", [ntv2([(*BOX, bowl)]), gtx(*BOX, bowl), geotiff(*BOX, bowl)], ids=range(3))
def test_damaged_grids_give_errors_or_values(load, data):
    for length in (0, 9, 60, 170, len(data) - 30):
        with pytest.raises(InputError, match="model, one"):
            load(data[:length])
    random = np.random.default_rng(2)
    for _ in range(4 if data.startswith(b"II") else 40):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[random.integers(len(data), size=3)] = random.integers(256, size=3)
        try:
            assert values(load(damaged.tobytes()), [144.6], [-37.4]).shape == (1, 3)
        except InputError as error:
            assert "model, one" in str(error)


def test_a_tiff_that_crashes_proj_is_an_error(load):
    data = bytearray(geotiff(*BOX, bowl))
    entries = len(data) - 4 - 13 * 12
    data[entries + 7 * 12], data[entries + 4 * 12 + 1] = 23, 85  # No RowsPerStrip: PROJ 9.5 divides by zero.
    with pytest.raises(InputError, match="PROJ cannot read"):
        load(bytes(data))


def test_a_datum_shift_grid_is_not_a_geoid(load):
    with pytest.raises(InputError, match="not a geoid"):
        load(ntv2([(*BOX, bowl)], target="GDA2020"))


@pytest.mark.parametrize(
    "text",
    [
        "# DNA geoid file.\r\n007        4.780  -7.168  -4.144\r\nOLD TRIG 2   1.5 2 3\r\n",
        "id,undulation,xi,eta\n007,4.780,-7.168,-4.144\nOLD TRIG 2,1.5,2,3\n",
        "id\tundulation\txi\teta\n007\t4.780\t-7.168\t-4.144\nOLD TRIG 2\t1.5\t2\t3\n",
    ],
)
def test_tables(load, text):
    geoid = load(text.encode("utf-16"))
    found = geoid.at(pl.Series(["OLD TRIG 2", "7", "007"]), np.zeros(3), np.zeros(3)) / UNITS
    assert found == pytest.approx(np.array([[1.5, 2, 3], [np.nan] * 3, [4.78, -7.168, -4.144]]), nan_ok=True)
    assert not geoid.is_grid


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A 1 2 3\nB 1 2\n", "line 2: expected"),
        ("A 1 2 3\nB 1e999 2 3\n", "line 2: expected"),
        ("A 1 2 3\nB 1 2 3\nA 2 2 3\n", "line 3: station A already has different geoid values on line 1"),
        ("id,x,y\nA,1,2\n", "not a geoid"),
    ],
)
def test_bad_tables(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text.encode())


def test_a_table_matches_names_that_look_the_same(load):
    geoid = load("Vic\u0327osa 1 2 3\nS\u00e3o\u00a0Tom\u00e9 4 5 6\n".encode())
    found = geoid.at(pl.Series(["Vi\u00e7osa", "Sa\u0303o Tom\u00e9"]), np.zeros(2), np.zeros(2))
    assert found[:, 0].tolist() == [1, 4]


@pytest.mark.parametrize(
    "text", [b"A 1.5 2 3\nB 4.25 -7.1 0.4\n", b"id,undulation,xi,eta\nA,1.5,2,3\nB,4.25,-7.1,0.4\n"]
)
def test_damaged_tables_give_errors_or_values(load, text):
    refused = 0
    for seed in range(60):
        try:
            assert not np.isinf(load(damaged(text, seed)).at(pl.Series(["A", "B"]), np.zeros(2), np.zeros(2))).any()
        except InputError:
            refused += 1
    assert 0 < refused < 60


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        load_geoid(str(tmp_path / "none.gsb"))


def test_urban_grid_agrees_with_dynadjust(corpus):
    lines = [line for line in (corpus / "dna/urban-network.stn").read_text().splitlines() if line[24:27] == "UTM"]
    names = pl.Series([line[:20].strip() for line in lines])
    place = utm(-55, GRS80).inverse(*np.array([[line[27:47], line[47:67]] for line in lines], float).T)
    grid, table = (
        load_geoid(str(corpus / "dna" / name)) for name in ("urban-network-geoid.gsb", "urban-interpolated.geo")
    )
    assert len(names) == 149
    assert (np.abs(grid.at(names, *place) - table.at(names, *place)) / UNITS < [0.006, 0.03, 0.03]).all()
