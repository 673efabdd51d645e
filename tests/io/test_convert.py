import re

import numpy as np
import pytest
from lxml import etree
from pyproj import Transformer

from sparsenet.cli import run
from sparsenet.errors import InputError
from sparsenet.geodesy.ellipsoid import GRS80
from sparsenet.io.convert import convert
from sparsenet.io.dynadjust import export
from sparsenet.io.formats import read
from sparsenet.network.types import ARCSECOND
from tests.support.dynadjust import assert_same_network, dense_covariance, dna_texts, saved

FORMATS = ["csv", "dna", "dynaml"]
MARKS = "id,lat,lon,h,fix\nA,-37,145,10,enu\nB,-37.01,145,12,\nC,-37,145.01,14,\n"
HEADER = "id,type,from,to,value,sd,set,ignore,instrument_height\n"
VECTORS = "id,from,to,dx,dy,dz,cxx,cxy,cxz,cyy,cyz,czz,ignore\n"


def converted(paths, to, folder, **options):
    """The network as it reads back, and the warnings."""
    done = convert(paths, to, folder / "out", **options)
    files = sorted((name for name in done.files if not name.endswith(".geo")), reverse=True)
    return read(*(folder / "out" / name for name in files)), "\n".join(done.warnings)


@pytest.mark.parametrize("to", FORMATS)
def test_all_twenty_types_read_back_the_same(tmp_path, monkeypatch, to):
    monkeypatch.setattr(export, "_ROWS_AT_A_TIME", 16)
    paths = saved(tmp_path, *dna_texts())
    network, warnings = converted(paths, to, tmp_path)
    assert_same_network(network, read(*paths))
    assert ("503" in network.observations.id, warnings) == (True, "")


@pytest.mark.parametrize("to", FORMATS)
@pytest.mark.parametrize(
    "files",
    [
        "formats/dsg.stn formats/dsg.msr",
        "formats/dsg.stn formats/dsg-retained.msr",
        "formats/TEST_ITRF05.SNX",
        "formats/testsnx1.snx",
        "dna/gnss-network.stn dna/gnss-network.msr",
        "dna/urban-network.stn dna/urban-network.msr",
        "dna/urban-networkstn.xml dna/urban-networkmsr.xml",
    ],
)
def test_corpus_files_read_back_the_same(tmp_path, corpus, files, to):
    paths = [corpus / name for name in files.split()]
    assert_same_network(converted(paths, to, tmp_path)[0], read(*paths))


def test_dynaml_is_valid_against_the_schema(tmp_path, corpus):
    schema = etree.XMLSchema(etree.parse(corpus / "formats/DynaML.xsd"))
    for name in convert(saved(tmp_path, *dna_texts()), "dynaml", tmp_path / "out").files:
        schema.assertValid(etree.parse(tmp_path / "out" / name))


@pytest.mark.parametrize("to", ["dna", "dynaml"])
class TestDynAdjustWriters:
    def test_scattered_sets_and_clusters_are_gathered(self, tmp_path, to):
        rows = ",direction,A,B,10,1,s,true\n,distance,A,B,5,0.1\n,direction,A,C,20,1,s\n,direction,A,B,30,1,t\n"
        vectors = VECTORS + "".join(f"{i},A,{end},{i},0,0,1,0,0,1,0,1\n" for i, end in enumerate("BCC", 1))
        paths = saved(tmp_path, MARKS, HEADER + rows, vectors, "first,second,covariance\n3.x,1.z,0.5\n")
        network, warnings = converted(paths, to, tmp_path)
        rows = network.observations
        np.testing.assert_allclose(np.degrees(rows.value[[0, 1, 3]]), [20, 10, 30])
        assert (list(np.flatnonzero(rows.ignored)), rows.set[0] == rows.set[1] != rows.set[3]) == ([1], True)
        assert list(rows.value[4::3]) == [1, 3, 2]
        assert (len(network.covariances.value), dense_covariance(network)[6, 7]) == (1, 0.5)
        assert "1 direction sets of one direction" in warnings

    @pytest.mark.parametrize(
        ("tables", "message"),
        [
            ([HEADER + ",pseudorange,A,B,2e7,1\n"], "line 2: .* the pseudorange from A to B: it has no such type"),
            ([HEADER + ",distance,A,B,5,\n"], "no standard deviation"),
            ([HEADER + ",x,A,,5,1\n"], "needs all three coordinates"),
            ([HEADER + ",height_difference,A,B,5,1,,,1.5\n"], "instrument and target heights"),
            ([HEADER + "1,distance,A,B,5,1\n2,distance,A,C,5,1\n", "first,second,covariance\n1,2,0.1\n"], "correlated"),
            (
                [
                    VECTORS + "1,A,B,1,2,3,1,0,0,1,0,1,\n2,A,C,1,2,3,1,0,0,1,0,1,true\n",
                    "first,second,covariance\n1.x,2.x,.1\n",
                ],
                "line 3: .* differs in its ignore flag",
            ),
            (["setting,value\ncrs,EPSG:4277\n"], "ellipsoid"),
            (["id,easting,northing,h\nD,1,2,3\n"], "--crs"),
        ],
    )
    def test_what_cannot_be_held_is_refused(self, tmp_path, to, tables, message):
        with pytest.raises(InputError, match=message):
            convert(saved(tmp_path, MARKS, *tables), to, tmp_path / "out")
        assert not (tmp_path / "out").exists()

    def test_x_y_z_are_not_taken_for_geocentric_unasked(self, tmp_path, to):
        paths = saved(tmp_path, "id,x,y,z,fix\nA,-4131186.469,2897197.716,-3888283.136,u\n")
        with pytest.raises(InputError, match="--model geocentric"):
            convert(paths, to, tmp_path / "out")
        stations = converted(paths, to, tmp_path, model="geocentric")[0].stations
        assert (list(stations.fixed[0]), stations.cartesian_axes[0]) == ([False, False, True], False)
        position = stations.coordinates * [np.pi / 180, np.pi / 180, 1]
        np.testing.assert_allclose(GRS80.geocentric(position), read(*paths).stations.coordinates, rtol=0, atol=1e-6)

    def test_projected_stations_become_geographic(self, tmp_path, to):
        paths = saved(tmp_path, "id,easting,northing,h,fix\nA,400000,5500000,3,e\n")
        network = converted(paths, to, tmp_path, crs="EPSG:25832")[0]
        expected = Transformer.from_crs("EPSG:25832", "EPSG:4258", always_xy=True).transform(400000, 5500000)
        np.testing.assert_allclose(network.stations.coordinates[0], [*expected, 3], rtol=0, atol=1e-10)
        assert (list(network.stations.fixed[0]), network.settings.frame[:6]) == ([True, False, False], "ETRS89")

    def test_accents_geoid_values_and_stations_without_coordinates(self, tmp_path, to):
        observations = HEADER + ",distance,Żółć <&>,B,5,0.1\n,azimuth,A,Żółć <&>,359.99999999999997,1\n"
        paths = saved(tmp_path, MARKS, observations, "id,undulation,xi,eta\nA,4.78,-7.1,3\n")
        network, warnings = converted(paths, to, tmp_path)
        assert network.stations.name[3] == "Żółć <&>"
        assert np.isnan(network.stations.coordinates[3]).all()
        assert (list(network.observations.target), network.observations.value[0]) == ([1, 3], 5)
        assert abs(np.sin(network.observations.value[1])) < 1e-12
        assert "left blank, for Żółć" in warnings
        assert (tmp_path / "out/network.geo").read_text().split("\n")[1].split() == ["A", "4.78", "-7.1", "3.0"]


def test_dna_names_a_station_that_does_not_fit(tmp_path):
    with pytest.raises(InputError, match=f"line 5: DNA cannot hold station {'N' * 21}"):
        convert(saved(tmp_path, MARKS + "N" * 21 + ",1,2,3,\n"), "dna", tmp_path / "out")


def test_dna_says_how_much_it_rounds(tmp_path):
    rows = ",azimuth,A,B,123.456789012,1\n,distance,A,B,1234567.123456789,0.00123456789\n,lon,A,,-170.123456789,1\n"
    paths = saved(tmp_path, MARKS, HEADER + rows)
    network, warnings = converted(paths, "dna", tmp_path)
    before, after = read(*paths).observations, network.observations
    lost = abs(before.value - after.value)
    measured = {
        "angles": max(lost[[0, 2]]) / ARCSECOND,
        "lengths": lost[1],
        "deviations": 100 * abs(after.sd[1] / before.sd[1] - 1),
    }
    stated = {what: float(size) for what, size in re.findall(r"(\w+) by up to ([\d.e-]+\d)", warnings)}
    assert stated == pytest.approx(measured, rel=0.06)
    assert "round" not in converted(paths, "dynaml", tmp_path)[1]


def test_the_command_converts_and_leaves_no_stale_table(tmp_path, capsys):
    out = tmp_path / "out"
    assert run(["convert", *map(str, saved(tmp_path, *dna_texts())), "--to", "csv", "--out", str(out)]) == 0
    assert (out / "vectors.csv").exists()
    paths = saved(tmp_path, "id,x,y,fix\nA,0,0,xy\nB,3,4,\n", HEADER + ",azimuth,A,B,50,10\n")
    arguments = ["convert", *map(str, paths), "--angle-unit", "gon", "--out", str(out), "--to"]
    assert run([*arguments, "csv"]) == run([*arguments, "gama-local"]) == 0
    assert not (out / "vectors.csv").exists()
    assert read(out / "network.gkf").observations.value[0] == pytest.approx(np.pi / 4)
    assert run([*arguments, "shape"]) == 2
    assert run(["convert", str(out / "stations.csv"), "--to", "csv", "--out", str(out)]) == 2
    assert "is an input" in capsys.readouterr().err
