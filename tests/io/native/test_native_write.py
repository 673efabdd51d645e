from dataclasses import replace

import polars as pl
import pytest

import sparsenet
from sparsenet.io.native.write import write
from sparsenet.network.model import Settings
from tests.support.native import TABLES, assert_same_network, read_texts


def round_trip(network, tmp_path, **options):
    (folder := tmp_path / "out").mkdir()
    warnings = write(network, folder)
    files = [folder / f"{table}.csv" for table in (*TABLES, "settings")]
    assert set(folder.iterdir()) <= set(files)
    again = sparsenet.read(*(file for file in files if file.exists()), **options)
    assert again.warnings == ()
    return again, warnings


def test_tables_and_settings_survive_whatever_the_angle_unit(tmp_path):
    settings = Settings(
        "local", "+proj=utm +zone=23", (6378388.0, 297.0), "GDA94", 1994.25, "sw", True, "apriori", 0.9, 1.0, "=A, b\nc"
    )
    network = replace(read_texts(tmp_path, *TABLES.values()), settings=settings)
    again, warnings = round_trip(network, tmp_path, angle_unit="gon")
    assert_same_network(again, network)
    assert warnings == []


def test_stations_of_every_kind(tmp_path):
    text = (
        "id,x,y,z,lat,lon,easting,northing,zone,h,orthometric_height,fix,datum,exclude\n"
        "A,1,2,3,,,,,,,,z,x,\nB,,,,-20.123456789012,-42.5,,,,5,,en,,u\nC,,,,,,5e5,7e6,-55,,6,,enu,\n"
    )
    network = read_texts(tmp_path, text)
    assert_same_network(round_trip(network, tmp_path)[0], network)


def test_awkward_names(tmp_path):
    names = [
        "-5",
        "=A1",
        "'=x",
        "''@y",
        "'plain",
        "+",
        "007",
        'a "b", c',
        '"q"',
        "x;y",
        "#1",
        "# 2",
        "id",
        '="7"',
        "nan",
    ]
    observations = {
        "type": ["distance"] * 14,
        "from": names[1:],
        "to": names[:-1],
        "value": [1.5] * 14,
        "group": names[1:],
    }
    network = sparsenet.Network.from_tables({"id": names}, observations)
    assert_same_network(round_trip(network, tmp_path)[0], network)


@pytest.mark.parametrize("ids", [[None] * 10, ["obs1"] * 10])
def test_correlations_survive_missing_or_shared_ids(tmp_path, ids):
    network = read_texts(tmp_path, *TABLES.values())
    network = replace(network, observations=replace(network.observations, id=pl.Series(ids, dtype=pl.String)))
    again, warnings = round_trip(network, tmp_path)
    assert_same_network(again, network, apart_from=["id"])
    assert len(warnings) == (ids[0] is not None)


def test_only_the_tables_needed_are_written(tmp_path):
    network = read_texts(tmp_path, "type,from,to,value,length\nheight_difference,A,B,-1.5,200\n")
    write(network, tmp_path, "net")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0.csv", "net-observations.csv"]
    expected = "type,from,to,value,sd,unit,length\nheight_difference,A,B,-1.5,,m,200.0\n"
    assert (tmp_path / "net-observations.csv").read_text() == expected


def test_a_name_that_would_change_is_refused(tmp_path):
    network = sparsenet.Network.from_tables({"id": ["A\nB"]})
    with pytest.raises(sparsenet.InputError, match="line break"):
        write(network, tmp_path)
