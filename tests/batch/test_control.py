from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import sparsenet
from sparsenet import InputError, Network
from sparsenet.adjustment.options import Options
from sparsenet.batch.control import read_control, replace_control
from sparsenet.batch.movements import NUMBERS, movements
from sparsenet.batch.setting import suit_options
from sparsenet.simulate import simulate

GAMA = """<gama-local><network axes-xy="sw"><points-observations>
<point id="A" x="1000" y="5000" z="10" fix="xy" adj="z"/><point id="B" x="1100" y="5000" adj="xy"/>
<obs from="A"><distance to="B" val="100" stdev="1"/></obs></points-observations></network></gama-local>"""


def control(**columns):
    return Network.from_tables(stations={name: np.atleast_1d(value).tolist() for name, value in columns.items()})


@pytest.fixture
def south_west(tmp_path):
    (tmp_path / "net.gkf").write_text(GAMA)
    return sparsenet.read(tmp_path / "net.gkf")


def test_only_fixed_components_change_and_are_reported_in_the_networks_own_axes(south_west):
    new = control(id=["B", "A", "Z"], x=[0, -5000.2, 0], y=[0, -1000.1, 0], z=[0, 99, 0])
    network, changes = replace_control(south_west, new, "local", Options())
    assert changes.rows() == [("A", "x", 1000, "x", 1000.1), ("A", "y", 5000, "y", 5000.2)]
    assert network.stations.coordinates[0].tolist() == [-5000.2, -1000.1, 10]
    assert network.stations.coordinates[1, :2].tolist() == [-5000, -1100]
    assert network.warnings[-1].endswith("replaced the control coordinates of A.")
    assert south_west.stations.coordinates[0, 0] == -5000


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": 1000.1, "y": 5000.2}, "own axes"),
        ({"lat": 50, "lon": 15}, "latitude and longitude"),
        ({"x": 4e6, "y": 1e6, "z": 4.85e6}, "geocentric"),
    ],
)
def test_control_of_the_wrong_kind_is_refused(south_west, columns, message):
    with pytest.raises(InputError, match=f"station A .*{message}"):
        replace_control(south_west, control(id="A", **columns), "local", Options())


def test_geocentric_control_moves_a_network_given_in_latitude_and_longitude():
    simulation = simulate("gnss", 20, 1, noise=False)
    network = Network.from_tables(**simulation.tables)
    shifted = simulation.truth.select("id", pl.col("x") + 0.5, "y", "z")
    moved, changes = replace_control(network, Network.from_tables(stations=shifted), "geocentric", Options())
    assert changes["id"].n_unique() == 4
    adjusted = sparsenet.adjust(moved).coordinates
    assert adjusted["x", "y", "z"].to_numpy() == pytest.approx(shifted["x", "y", "z"].to_numpy(), abs=2e-6)
    with pytest.raises(InputError, match="needs geocentric"):
        replace_control(network, control(id=changes["id"][0], x=1, y=2, z=3), "geocentric", Options())


def test_a_new_height_leaves_the_position_and_weighted_control_is_named():
    network = Network.from_tables(
        stations={"id": ["A", "W"], "lat": [50, 51], "lon": [15, 15], "h": [300, 200], "fix": ["enu", None]},
        observations={"type": ["h"], "from": ["W"], "value": [200], "sd": [0.01]},
    )
    network, changes = replace_control(
        network, control(id=["A", "W"], orthometric_height=[255, 155]), "geocentric", Options()
    )
    assert changes.rows() == [("A", "h", 300, "orthometric_height", 255)]
    assert network.stations.coordinates.tolist() == [[15, 50, 255], [15, 51, 200]]
    assert network.stations.orthometric.tolist() == [True, False]
    assert any("not applied to W" in warning for warning in network.warnings)


def declaring(network, **settings):
    return replace(network, settings=replace(network.settings, **settings))


PLACE, GRID = {"lat": -37, "lon": 145, "h": 100}, {"easting": 322000, "northing": 5903000, "h": 100}
XYZ = {"x": -4177700.0, "y": 2925260.0, "z": -3817450.0}


@pytest.mark.parametrize(
    ("old", "own", "new", "declared", "message"),
    [
        (PLACE, {"frame": "GDA2020"}, XYZ, {"frame": "GDA94"}, "in GDA94, but the network is in GDA2020"),
        (GRID, {"crs": "EPSG:7855"}, GRID, {"crs": "EPSG:28355"}, "EPSG:28355.*EPSG:7855"),
        (GRID, {"crs": "EPSG:7855"}, GRID, {"crs": "EPSG:7854"}, "EPSG:7854.*EPSG:7855"),
        (GRID | {"zone": "55S"}, {"frame": "GDA2020"}, GRID, {"crs": "EPSG:7854"}, "EPSG:7854.*zone 55S"),
        (PLACE, {"frame": "ITRF2014", "epoch": 2020}, XYZ, {"frame": "IGS14", "epoch": 2010}, "2010.00.*2020.00"),
        (PLACE, {"frame": "GDA2020", "epoch": 2020}, XYZ, {"frame": "gda 2020", "epoch": 2010}, None),
        (GRID | {"zone": "55S"}, {"frame": "GDA2020"}, GRID, {"crs": "EPSG:7855"}, None),
        (GRID, {"crs": "EPSG:7855"}, PLACE, {"crs": "EPSG:7854"}, None),
        (PLACE, {"frame": "GDA2020"}, {"orthometric_height": 95}, {"frame": "GDA94"}, None),
    ],
)
def test_control_must_be_in_the_networks_frame_epoch_and_grid(old, own, new, declared, message):
    network, new = control(id="A", fix="enu", **old), declaring(control(id="A", **new), **declared)
    for arguments in [
        (declaring(network, **own), new, "geocentric", Options()),
        (network, new, "geocentric", Options(**own)),
    ]:
        if message:
            with pytest.raises(InputError, match=message):
                replace_control(*arguments)
        else:
            assert set(replace_control(*arguments)[1]["id"]) == {"A"}


def test_the_reading_options_reach_the_control_file(tmp_path):
    (tmp_path / "new.csv").write_text("id\tz\nA\t1,100\n")
    read = [read_control(str(tmp_path / "new.csv"), {"decimal": mark}) for mark in ("comma", "point")]
    assert [new.stations.coordinates[0, 2] for new in read] == [1.1, 1100]


@pytest.mark.parametrize(("old", "model"), [({"z": 100, "fix": "z"}, "local"), (XYZ | {"fix": "xyz"}, "geocentric")])
def test_a_misspelt_column_and_the_station_that_it_leaves_as_it_was_are_named(tmp_path, old, model):
    (tmp_path / "new.csv").write_text("id,x,y,heigth\nA,,,100.05\nZ,5,5,1\n")
    new = read_control(str(tmp_path / "new.csv"), {})
    network, changes = replace_control(control(id="A", **old), new, model, Options())
    assert changes.is_empty()
    assert "heigth" in " ".join(network.warnings) and "lists A, but gives none" in network.warnings[-1]


@pytest.mark.parametrize("new", [PLACE, GRID, {"orthometric_height": 95}])
def test_geocentric_coordinates_in_the_local_model_refuse_other_control_with_a_hint(new):
    with pytest.raises(InputError, match="use --model geocentric"):
        replace_control(control(id="A", fix="xyz", **XYZ), control(id="A", **new), "local", Options())


def test_only_a_network_that_is_certainly_local_does_without_the_options_for_the_earth():
    options = {"model": None, "geoid": "geoid.gsb", "heights": "held"}
    observed = {"type": list(XYZ), "from": ["A"] * 3, "value": list(XYZ.values()), "sd": [0.01] * 3}
    quito, doubtful = control(id="A", x=1271616, y=-6250190, z=-5529), control(id="A", x=5e5, y=6.36e6, z=100)
    for network in (quito, Network.from_tables(observations=observed), control(id="A", **PLACE), doubtful):
        warned, kept, model = suit_options(network, options)
        assert (kept, model) == (options, "geocentric")
        assert any("taken as geocentric" in warning for warning in warned.warnings) == (network is doubtful)
    for network in (declaring(quito, model="local"), control(id="A", x=5e5, y=5.9e6, z=100), control(id="A", z=1)):
        warned, kept, model = suit_options(network, options)
        assert (kept["geoid"], kept["heights"], model) == (None, "apart", "local")
        assert [warning.split()[0] for warning in warned.warnings[-2:]] == ["--geoid", "--heights"]


def test_geocentric_coordinates_of_the_local_model_move_east_north_and_up():
    precision = {"confidence_a": [1], "confidence_b": [1], "confidence_height": [0.1]}  # Along X, Y and Z.
    before = coordinates("AG", x=[0, 0], y=[-6378137] * 2, z=[0, 0])
    after = coordinates("A", x=[0.01], y=[-6378137.02], z=[0.03], **precision)
    table = movements(before, after, ("en", "en"))
    assert table["east", "north", "up", "ratio"].rows() == [(0.01, 0.03, 0.02, 0.3), (None,) * 4]


def coordinates(names, **columns):
    table = pl.DataFrame({"id": list(names)}).with_columns(status=pl.lit("adjusted"))
    return table.with_columns(
        **{name: pl.Series(columns.get(name, [None] * len(table)), dtype=float) for name in NUMBERS}
    )


def test_a_movement_is_judged_in_its_own_direction_whatever_the_axes():
    before = coordinates("ABG", x=[0, 0, 0], y=[0, 0, 0])
    ellipse = {"ellipse_azimuth": [60] * 3, "confidence_a": [0.02] * 3, "confidence_b": [0.005] * 3}
    sine, cosine = 0.01 * np.sqrt(0.75), 0.005  # A moves 1 cm along the major axis, and B across it.
    after = coordinates("ABN", x=[-cosine, sine, 0], y=[-sine, -cosine, 0], **ellipse)
    table = movements(before, after, ("en", "sw"))
    assert table["id", "movement", "ratio", "large"].rows() == [
        ("A", 0.01, 0.5, False),
        ("B", 0.01, 2.0, True),
        ("N", None, None, None),
        ("G", None, None, None),
    ]
    assert table["east", "north"].row(0) == (0.00866, 0.005)


def test_on_the_earth_movements_are_east_north_and_up_and_a_new_geoid_shows():
    place = {"lat": [0, 0], "lon": [90, 90], "confidence_height": [0.1, 0.1]}
    before = coordinates("AB", x=[0, 0], y=[6378137] * 2, z=[0, 0], orthometric_height=[5, 5], **place)
    after = coordinates("AB", x=[1, 0], y=[6378139, 6378137], z=[3, 0], orthometric_height=[7, 5.2], **place)
    table = movements(before, after, None)
    assert table["east", "north", "up", "orthometric_up"].rows() == [(-1, 3, 2, 2), (0, 0, 0, 0.2)]
    assert table["ratio"][1] == 2
