from math import pi, radians

import numpy as np
import pytest

from sparsenet.network.model import Kind
from sparsenet.network.types import ARCSECOND, CC, TRAITS, TYPE_BY_NAME
from tests.support.native import OBSERVATIONS, TABLES, VECTORS, pairs, read_texts, refusal

HEADER = "type,from,to,value,sd,unit\n"
ANGLE = 40 + 12 / 60 + 12.35 / 3600


def test_all_tables_in_any_order(tmp_path):
    network = read_texts(
        tmp_path, *(TABLES[name] for name in ("covariances", "geoid", "observations", "vectors", "stations"))
    )
    stations, observations = network.stations, network.observations
    assert network.warnings == ()
    assert network.settings.model is None
    assert stations.name.to_list() == ["007", "São José", "7", "P4", "New"]
    assert stations.coordinates[1].tolist() == [1337.544, -996.249, 10.25]
    assert (stations.fixed[1].tolist(), stations.datum[1].tolist()) == ([True, True, False], [False, False, True])
    assert stations.xi[0] == pytest.approx(radians(-7.168 / 3600))
    assert stations.undulation[4] == 4.801
    assert observations.value[:7] == pytest.approx(
        [radians(ANGLE), 123.4567 * pi / 200, 1244.512, -2.924, 1234.567, -20.125, 3.5]
    )
    assert observations.sd[:7] == pytest.approx(
        [1.5 * ARCSECOND, 10 * CC, 0.012, np.nan, 0.01, 0.02, 0.03], nan_ok=True
    )
    assert observations.line.tolist() == [2, 3, 4, 5, 2, 2, 2, 3, 3, 3]
    assert (observations.set[1], observations.series[1], observations.face[1]) == ("01", 2, 2)
    assert observations.ignored.nonzero()[0].tolist() == [1]
    assert observations.epoch[[4, 9]].tolist() == [2020.5, 2021.0]
    within = {(4, 5): 2e-5, (4, 6): -1e-5, (5, 6): 3e-5, (7, 9): 1e-5, (8, 9): 3e-5}
    named = {(0, 1): 0.25 * ARCSECOND * CC, (4, 9): 1e-5, (2, 5): -2e-5}
    assert pairs(network) == pytest.approx(within | named, abs=0, rel=1e-12)


@pytest.mark.parametrize("repeats", [1, 100])
def test_every_type_by_name(tmp_path, repeats):
    ends = {1: "A,,", 2: "A,B,", 3: "A,B,C"}
    rows = [
        f"{name.replace('_', ' ').title()},{ends[TRAITS[code].stations]},30,1\n" for name, code in TYPE_BY_NAME.items()
    ]
    observations = read_texts(tmp_path, "type,from,to,backsight,value,sd\n" + "".join(rows) * repeats).observations
    assert observations.type.tolist() == list(TYPE_BY_NAME.values()) * repeats
    assert observations.value == pytest.approx([pi / 6 if TRAITS[code].angular else 30 for code in observations.type])


@pytest.mark.parametrize(
    "text",
    [
        *("40-12-12.35", "40 12 12.35", "40:12:12.35", "40°12'12.35\"", "40° 12′ 12.35″", "40º12’12.35”"),
        *("40°12'12.35''", "40˚12´12.35´´", "40°12'12\".35", "40d12m12.35s", "40°12'12.35", '"40°12\'12,35"""'),
        *("40–12–12.35", "40° 12 12.35", "040-12-12.350"),
    ],
)
@pytest.mark.parametrize("unit", ["deg", "gon"])
def test_sexagesimal_angles_are_always_degrees(tmp_path, text, unit):
    rows = f"azimuth,A,B,{text},2,\nvertical_angle,A,B,-0-30-60,2,\nazimuth,A,C,{text},2,\n"
    observations = read_texts(tmp_path, HEADER + rows, angle_unit=unit).observations
    assert np.degrees(observations.value) == pytest.approx([ANGLE, -31 / 60, ANGLE], rel=1e-14)
    assert observations.sd == pytest.approx(2 * ARCSECOND)


def test_plain_angles_take_the_rows_unit_then_the_option(tmp_path):
    rows = "40.121235,1,", "40.3,1,", "100,1,GON", "370.5,1,deg", "40.5°,1,gon", "-0.3,1,"
    text = HEADER + "".join(f"direction,A,B,{row}\n" for row in rows)
    observations = read_texts(tmp_path, text, angle_unit="dms").observations
    assert np.degrees(observations.value) == pytest.approx([ANGLE, 40.5, 90, 10.5, 40.5, 359.5], rel=1e-14)
    assert observations.sd / ARCSECOND == pytest.approx([1, 1, 0.324, 1, 1, 1])


def test_many_faults_are_named_at_once(tmp_path):
    faults = {
        "distanse,A,B,1,1,": "Did you mean 'distance'?",
        "distance,A,B,nan,1,": "not a finite number",
        "distance,A,B,1,inf,": "not a finite number",
        "distance,A,B,1,NaN,": "not a finite number",
        "distance,A,B,1-2-3,1,": "not a finite number",
        "distance,A,B,,1,": "'value' is empty",
        "distance,A,B,1,1,ft": "unit 'ft' is unknown",
        "azimuth,A,B,1,1,m": "cannot be metres",
        "azimuth,A,B,10-75-00,1,": "60 minutes or more",
        "azimuth,A,B,10-05-60.1,1,": "more than 60 seconds",
        "azimuth,A,B,10.7500,1,dms": "60 minutes or more",
        "azimuth,A,B,10-05,1,": "not an angle",
        "azimuth,A,B,10.5°30',1,": "not an angle",
        "azimuth,A,B,10°30'S,1,": "not an angle",
        "x,A,B,10,1,": "Leave `to` empty",
        "distance,A,A,1,1,": "itself",
    }
    messages = refusal(tmp_path, HEADER + "".join(f"{row}\n" for row in faults)).splitlines()
    assert len(messages) == len(faults)
    for line, expected in enumerate(faults.values(), 2):
        assert any(f"0.csv, line {line}: " in message and expected in message for message in messages), expected


def test_rows_of_one_table_use_different_coordinates(tmp_path):
    network = read_texts(
        tmp_path,
        "id,x,y,z,lat,lon,easting,northing,zone,h,orthometric_height,fix,exclude\n"
        "A,1,2,3,,,,,,,,z,\nB,,,,20°30'S,W 42 15 00,,,,5,,EN,\nC,,,,,,500000,7000000,55S,,6,u,en\nD,,,,,,,,,,7,u,\n",
        angle_unit="gon",
    )
    stations = network.stations
    assert network.settings.model == "geocentric"
    assert stations.kind.tolist() == [Kind.CARTESIAN, Kind.GEOGRAPHIC, Kind.GRID, Kind.GEOGRAPHIC]
    np.testing.assert_array_equal(
        stations.coordinates, [[1, 2, 3], [-42.25, -20.5, 5], [5e5, 7e6, 6], [np.nan, np.nan, 7]]
    )
    assert stations.orthometric.tolist() == [False, False, True, True]
    assert stations.cartesian_axes.tolist() == [True, False, False, False]
    assert stations.zone.tolist() == [0, 0, -55, 0]
    assert stations.excluded[2].tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,lat,lon,z\nA,1,2,3\n", "line 2: the coordinate columns are mixed"),
        ("id,lat,lon\nA,1,\n", "line 2: give both lat and lon"),
        ("id,lat,lon\nA,10°E,10°N\n", "line 2: lat is '10°E'"),
        ("id,x,y,fix\nA,1,2,yes\n", "line 2: fix is 'yes'"),
        ("id,x,y,z,fix,datum\nA,1,2,3,xy,u\n", "line 2: fix and datum"),
        ("id,easting,northing,zone\nA,1,2,61\n", "line 2: zone is '61'"),
        ("name,x,y\nA,1,2\n", "'name' is unknown, and is not read. Did you mean 'id'?"),
        ("id,x,X\nA,1,2\n", "line 1: the column 'x' appears twice"),
        ("id,status,x,y,sd_x\nA,fixed,1,2,0\n", "sparsenet convert"),
        ("file,line,type,from,to,observed,adjusted,sd,residual\n", "sparsenet convert"),
        ("type,from,to,backsight,value\ndistance,A,B,100.5,0.01\n", "line 2: backsight is '100.5'"),
        (VECTORS.replace("2021-01-01", "01/02/2021"), "line 3: epoch is '01/02/2021'"),
        (VECTORS.replace(",0.0004,", ",-0.0004,"), "line 3: the covariance is not positive definite"),
        (VECTORS.replace(",0.0,", ",,"), "line 3: give all of cxy"),
        ("setting,value\nconfidense,0.9\n", "line 2: the setting 'confidense' is unknown. Did you mean 'confidence'?"),
        ("setting,value\nconfidence,95\n", "line 2: confidence is '95'"),
        ("setting,value\nsemi_major_axis,6378137\n", "line 2: an ellipsoid needs both"),
        ("setting,value\nframe,A\nframe,B\n", "line 3: frame is set to another value"),
    ],
)
def test_bad_tables(tmp_path, text, expected):
    assert expected in refusal(tmp_path, text)


def test_unknown_column_gets_a_suggestion(tmp_path):
    (warning,) = read_texts(tmp_path, "type,from,to,value,sd,instrument_hieght\ndistance,A,B,1,1,2\n").warnings
    assert "Did you mean 'instrument_height'?" in warning


@pytest.mark.parametrize("text", ["2020.5", "2020-07-02", "02.07.2020", "2020-07-02T00:00:00", "2 Jul 2020"])
def test_epochs(tmp_path, text):
    assert read_texts(tmp_path, VECTORS.replace("2020.5", text)).observations.epoch[0] == 2020.5


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("a1,a9,0.1", "2.csv, line 2: no observation has the id 'a9'"),
        ("a1,v1,0.1", "as in v1.x"),
        ("a1,a1,0.1", "2.csv, line 2: first and second are the same"),
        ("a1,a2,0.1\na2,a1,0.1", "2.csv, line 3: this covariance is given twice: here and on line 2"),
        ("a1,a2,15.1", "2.csv, line 2: the covariance of 'a1' and 'a2'"),
        ("v1.x,v1.y,0.00001", "given twice"),
    ],
)
def test_bad_covariances(tmp_path, rows, expected):
    assert expected in refusal(tmp_path, OBSERVATIONS, VECTORS, f"first,second,covariance\n{rows}\n")


def test_an_id_may_repeat_unless_a_covariance_names_it(tmp_path):
    repeated = OBSERVATIONS.replace("h1", "d1")
    assert (
        len(read_texts(tmp_path, repeated, VECTORS, "first,second,covariance\na1,v2.X,0.001\n").covariances.value) == 6
    )
    message = refusal(tmp_path, repeated, "first,second,covariance\na1,d1,0.001\n")
    assert all(where in message for where in ("1.csv, line 2", "0.csv, line 4", "0.csv, line 5"))


def test_one_bad_row_does_not_upset_the_covariances(tmp_path):
    message = refusal(tmp_path, OBSERVATIONS.replace("40-12-12.35", "x"), VECTORS, TABLES["covariances"])
    assert len(message.splitlines()) == 1


def test_covariances_with_no_observations(tmp_path):
    assert "no observation has the id 'a1'" in refusal(tmp_path, TABLES["covariances"])
