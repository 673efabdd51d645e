import json

import numpy as np
import pytest

import sparsenet
from sparsenet.errors import InputError
from sparsenet.io.convert import convert
from sparsenet.io.formats import read
from sparsenet.network.model import Kind
from tests.support.dynadjust import saved

LOCAL = "id,status,fix,x,y,z,sd_x\n007,adjusted,x,1,2,3,0\n'=B,floating,,4,5,,0.1\nC,undetermined,z,7,8,9,\n"
EARTH = (
    "id,status,fix,x,y,z,lat,lon,h,sd_e,orthometric_height\n"
    "A,adjusted,y,1,6378137,2,0,90,0,0,-4\nB,adjusted,u,6378142,0,0,0,0,5,0.1,1\nC,undetermined,,,,,,,,,\n"
)


def result(folder, coordinates, **summary):
    (folder / "result").mkdir()
    (folder / "result/coordinates.csv").write_text(coordinates)
    (folder / "result/summary.json").write_text(json.dumps(summary))
    return folder / "result"


def next_input(folder, *paths):
    convert(paths, "csv", folder / "next")
    return read(folder / "next")


@pytest.mark.parametrize(
    ("axes", "east_north", "fixed"),
    [
        ("en", [1, 2], [True, False]),
        ("ne", [2, 1], [False, True]),
        ("sw", [-2, -1], [False, True]),
        ("wn", [-1, 2], [True, False]),
    ],
)
def test_local_results_come_back_from_their_own_axes(tmp_path, axes, east_north, fixed):
    network = next_input(tmp_path, result(tmp_path, LOCAL, model="local", axes=axes) / "coordinates.csv")
    stations = network.stations
    assert (stations.name.to_list(), network.settings.axes) == (["007", "=B", "C"], axes)
    np.testing.assert_array_equal(stations.coordinates[[0, 2]], [[*east_north, 3], [np.nan, np.nan, 9]])
    assert list(stations.fixed[0]) == [*fixed, False]


def test_stations_on_the_earth_keep_the_axes_of_their_fix(tmp_path):
    folder = result(tmp_path, EARTH, model="grid", ellipsoid=[6378137, 298.257222101], frame="GDA94", epoch=1994)
    network = next_input(tmp_path, folder)
    stations = network.stations
    np.testing.assert_array_equal(stations.coordinates, [[1, 6378137, 2], [0, 0, 5], [np.nan] * 3])
    assert (list(stations.kind[:2]), list(stations.cartesian_axes[:2])) == (
        [Kind.CARTESIAN, Kind.GEOGRAPHIC],
        [True, False],
    )
    assert (network.settings.model, network.settings.frame, network.settings.epoch) == ("geocentric", "GDA94", 1994)


def test_a_result_replaces_the_coordinates_of_other_files(tmp_path):
    files = saved(tmp_path, "id,x,y,datum\nD,0,0,\n007,5,5,xy\n", "type,from,to,value,sd\ndistance,007,D,2,0.1\n")
    network = next_input(tmp_path, result(tmp_path, LOCAL, model="local"), *files)
    assert network.stations.name.to_list() == ["D", "007", "=B", "C"]
    assert (list(network.stations.coordinates[1]), network.stations.datum[1, 1]) == ([1, 2, 3], True)
    assert (network.observations.origin[0], network.observations.target[0]) == (1, 0)


@pytest.mark.parametrize(
    ("table", "summary", "message"),
    [
        (LOCAL, {}, "summary.json: is missing or damaged"),
        (LOCAL.replace(",4,", ",nan,"), {"model": "local"}, "line 3: 'nan' is not a value of x"),
        (LOCAL.replace(",z,7", ",q,7"), {"model": "local"}, "line 4: 'q' is not a value of fix"),
    ],
)
def test_a_damaged_result_is_refused(tmp_path, table, summary, message):
    with pytest.raises(InputError, match=message):
        next_input(tmp_path, result(tmp_path, table, **summary))


def test_a_fix_needs_its_coordinate(tmp_path):
    folder = result(tmp_path, LOCAL.replace(",z,7,8", ",xz,,"), model="local")
    done = convert([folder], "csv", tmp_path / "next")
    assert list(read(tmp_path / "next").stations.fixed[2]) == [False, False, True]
    assert done.warnings[0].endswith("coordinates that it lacks: C.")


@pytest.mark.parametrize("to", ["csv", "dna", "dynaml"])
def test_a_second_run_starts_where_the_first_ended(tmp_path, to):
    vectors = "from,to,dx,dy,dz,cxx,cxy,cxz,cyy,cyz,czz\n" + "".join(
        f"{ends},{values},1e-4,0,0,1e-4,0,1e-4\n"
        for ends, values in [("A,B", "100,0,0"), ("B,C", "0,200,0"), ("A,C", "100.03,200,0")]
    )
    paths = saved(tmp_path, "id,lat,lon,orthometric_height,fix\nA,-37,145,10,enu\n", vectors)
    first = sparsenet.adjust(read(*paths))
    first.write(tmp_path / "first", report=False)
    assert "no geoid" in convert([tmp_path / "first", paths[1]], to, tmp_path / "next").warnings[0]
    network = read(tmp_path / "next")
    expected = first.coordinates.select("lon", "lat", "h").to_numpy()
    assert (abs(network.stations.coordinates - expected) < [1e-10, 1e-10, 1e-6]).all()
    second = sparsenet.adjust(network).summary
    assert (second.dof, second.vtpv) == (3, pytest.approx(3))
