import numpy as np
import pytest
from pyproj import Transformer

from sparsenet.errors import InputError
from sparsenet.io.dna import looks_like_dna
from sparsenet.io.formats import read
from sparsenet.network.model import Kind
from sparsenet.network.types import ARCSECOND, NAMES, Type
from tests.support.damage import damaged
from tests.support.dynadjust import (
    MATRIX,
    assert_same_network,
    cluster_lines,
    dense_covariance,
    dna_texts,
    read_texts,
    scalar_line,
    station_line,
)

STN, MSR = dna_texts()


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return read_texts(tmp_path_factory.mktemp("dna"), STN, MSR)


def test_stations(network):
    stations = network.stations
    assert stations.name.to_list() == ["ALPHA", "BRAVO 2", "007", "DELTA"]
    assert list(stations.kind) == [Kind.GEOGRAPHIC, Kind.GEOGRAPHIC, Kind.GRID, Kind.CARTESIAN]
    expected = [
        [144 + 57 / 60 + 36.5 / 3600, -37.5, 100.5],
        [-1.5 / 3600, -0.5, 20.25],
        [320236.275, 5813988.8399, 31.477],
        [-4131186.469, 2897197.716, -3888283.136],
    ]
    np.testing.assert_allclose(stations.coordinates, expected, rtol=1e-15)
    assert stations.fixed.astype(int).tolist() == [[1, 1, 1], [0, 1, 0], [1, 0, 1], [0, 1, 0]]
    assert list(stations.cartesian_axes) == [False, False, False, True]
    assert list(stations.orthometric) == [True, False, True, False]
    assert list(stations.zone) == [0, 0, -55, 0]
    assert stations.description.to_list() == ["first mark", None, "<trig> & co", None]
    assert (network.settings.model, network.settings.frame, network.settings.epoch) == ("geocentric", "GDA2020", 2020)
    assert network.warnings == ()


def test_scalar_types(network):
    rows = network.observations
    assert " ".join(NAMES[code] for code in rows.type[:18]) == (
        "angle azimuth chord distance orthometric_height astronomic_latitude astronomic_longitude astronomic_azimuth "
        "height_difference sea_level_distance lat lon h slope_distance slope_distance zenith vertical_angle direction"
    )
    assert (rows.origin[0], rows.backsight[0], rows.target[0]) == (0, 1, 2)
    seconds = [91 * 3600 + 41 * 60 + 49.5, -(37 * 3600 + 1800 + 11.22049), -1.5, -(56 * 60 + 33.0467)]
    np.testing.assert_allclose(rows.value[[0, 5, 11, 16]] / ARCSECOND, seconds, rtol=1e-14)
    assert (rows.sd[0], rows.sd[2], rows.value[8]) == (20 * ARCSECOND, 0.456, -51.387)
    assert (rows.instrument_height[13], rows.target_height[13]) == (1.606, 1.565)
    assert (rows.id[1], rows.line[1], rows.file[1]) == ("501", 5, 1)


def test_direction_sets_and_ignore_flags(network):
    rows = network.observations
    assert list(rows.origin[17:22]) == [0] * 5
    assert list(rows.target[17:22]) == [1, 2, 3, 3, 1]
    assert rows.set[17:22].rle_id().to_list() == [0, 0, 0, 1, 1]
    assert list(np.flatnonzero(rows.ignored)) == [14, 18, 20, 21, 25, 26, 27]


def test_frames_and_epochs_default_to_the_files(network):
    rows = network.observations
    assert [rows.frame[row] for row in (0, 22, 25, 33, 34)] == [None, "ITRF2014", "GDA2020", "GDA2020", "GDA94"]
    assert list(rows.epoch[[22, 25, 34]]) == [2020.5, 2020, 1994]


def test_covariances_are_scaled_once_and_along_the_horizon(network):
    matrix = dense_covariance(network)
    np.testing.assert_allclose(matrix[22:25, 22:25], 4 * MATRIX[:3, :3], rtol=1e-12)
    grid = Transformer.from_crs("EPSG:7855", "EPSG:7844", always_xy=True).transform(320236.275, 5813988.8399)
    axes = np.zeros((6, 6))
    for at, (lon, lat) in [(0, np.radians([144 + 57 / 60 + 36.5 / 3600, -37.5])), (3, np.radians(grid))]:
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        east = np.array([-np.sin(lon), np.cos(lon), 0])
        axes[at : at + 3, at : at + 3] = [np.cross(up, east), east, up]
    factors = np.sqrt(np.outer(*[[3, 5, 7, 3, 5, 7]] * 2))
    np.testing.assert_allclose(axes @ matrix[28:34, 28:34] @ axes.T, 2 * factors * (axes @ MATRIX @ axes.T), rtol=1e-9)
    assert list(network.observations.type[34:40]) == [
        Type.X,
        Type.Y,
        Type.Z,
        Type.LAT,
        Type.LON,
        Type.ORTHOMETRIC_HEIGHT,
    ]
    factors = np.outer(*[[2e-6, 3e-6, 4] * 2] * 2)
    np.testing.assert_allclose(matrix[37:, 37:], MATRIX * factors, rtol=1e-12)
    assert np.degrees(network.observations.value[37]) == pytest.approx(-37.5, abs=1e-13)


def test_numbers_of_up_to_15_digits_are_exact(tmp_path):
    rng = np.random.default_rng(2)
    texts = [
        f"{rng.normal() * 10.0 ** rng.integers(-9, 7):.{rng.integers(9)}{rng.choice(list('eEf'))}}" for _ in range(600)
    ]
    lines = [station_line(f"P{i}", "FFF", "XYZ", *texts[i : i + 3]) for i in range(0, 600, 3)]
    coordinates = read_texts(tmp_path, "\n".join(lines) + "\n").stations.coordinates
    assert coordinates.ravel().tolist() == [float(text) for text in texts]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "  \t\r\n"),
        lambda text: text.replace("\n", "\n\n* note\n"),
        lambda text: "\n".join(line[:1].lower() + line[1:] if " MSR " in text else line for line in text.split("\n")),
        lambda text: text.replace("CFC UTM", "cfc utm").replace("XYZ", "xyz").replace("!#=DNA", "!#=dna"),
        lambda text: text.replace("e-0", "D-0").replace(" 55 ", "S55 "),
        lambda text: text.replace("  1.606  1.565 ", "   1.606  1.565"),
        lambda text: text.replace("107 21 43.7701", " 1072143.77010"),
        lambda text: text.rstrip(),
        lambda text: text.replace("H ALPHA ", "H ALPHA\N{NO-BREAK SPACE}"),
    ],
)
def test_ways_of_saving_a_file(tmp_path, network, change):
    assert (change(STN), change(MSR)) != (STN, MSR)
    assert_same_network(read_texts(tmp_path, change(STN), change(MSR)), network)


@pytest.mark.parametrize("name", ["Müller", "Żółć źródło", "É" * 10, "ÉABCDEFGHIJKLMNOPQR"])
@pytest.mark.parametrize("by_bytes", [False, True])
def test_accented_names_padded_by_characters_or_by_bytes(tmp_path, network, name, by_bytes):
    padded = name.encode().ljust(20).decode() if by_bytes else name.ljust(20)
    other = read_texts(tmp_path, *(text.replace("ALPHA".ljust(20), padded) for text in (STN, MSR)))
    assert other.stations.name.to_list() == [name, "BRAVO 2", "007", "DELTA"]
    for column in ("origin", "target", "value", "sd"):
        np.testing.assert_array_equal(getattr(other.observations, column), getattr(network.observations, column))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2310.58", "    nan", "line 6: the value .* 'nan', which is not a number"),
        ("2310.58", "  1e999", "line 6: the value"),
        ("2310.58", "2310,58", "line 6: the value"),
        ("2310.58  ", "  2310.58", "line 6: columns 77 to 90 should be blank"),
        ("0.456  ", "  0.456", "line 6: the standard deviation runs past"),
        ("0.456", "     ", "line 6: the standard deviation .* is missing"),
        ("91 41 49", "91 75 49", "line 4: the angle"),
        ("-37.301122049", "-37.306122049", "line 9: the value .* dd.mmssss"),
        ("\nK ", "\nW ", "line 11: the type 'W'"),
        ("\nK ", "\nK#", "line 11: column 2"),
        ("\nK BRAVO 2 ", "\nK BRAVO 2\t", "line 11: a tab"),
        ("BRAVO 2             2", "BRAVO 2             3", "line 21: the direction set has a count of 3 .* holds 2"),
        (
            "DELTA               2",
            "DELTA               3",
            "line 34: the cluster has a count of 3 members, but holds 2",
        ),
        ("02.07.2020", "31.02.2020", "line 26: the epoch"),
        ("      4.00", "     -4.00", "line 26: a variance scale"),
        ("ALPHA               LLH", "ALPHA               llh", "ambiguous"),
        ("CCC LLH", "CXC LLH", "line 3: the constraints"),
        (" 55 ", " 61 ", "line 5: station 007 has the UTM zone '61'"),
        ("-37.30 ", "-97.30 ", "line 3: station ALPHA has a latitude outside"),
        ("3.01 STN", "1.00 STN", "line 1: .* DNA 3"),
    ],
)
def test_faults_name_their_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_texts(tmp_path, STN.replace(old, new), MSR.replace(old, new))


def test_a_file_cut_anywhere_is_never_read_in_silence(tmp_path):
    last_record = MSR.index("\nY ALPHA")
    for end in [*range(last_record - 25, last_record - 1, 2), *range(last_record, len(MSR) - 1, 37), len(MSR) - 2]:
        try:
            assert "cut short" in read_texts(tmp_path, STN, MSR[:end]).warnings[0]
            assert MSR[end - 1 : end + 1].count("\n")
        except InputError as error:
            assert "line" in str(error)


def test_many_faults_are_reported_at_once(tmp_path):
    with pytest.raises(InputError) as caught:
        read_texts(
            tmp_path, STN, MSR.replace("2310.58", "2310.5x").replace("30.125", "30.12x").replace("0.266", "-0.26")
        )
    assert [problem.split(":")[0].split()[-1] for problem in caught.value.problems] == ["6", "29", "7"]


def test_station_files_in_two_frames_do_not_merge(tmp_path):
    with pytest.raises(InputError, match=r"file1: its stations are in GDA94, but those of .*file0 are in GDA2020"):
        read_texts(tmp_path, STN, STN.replace("GDA2020", "  GDA94"))


def test_sets_of_two_files_stay_apart(tmp_path):
    rows = read_texts(tmp_path, STN, MSR, MSR).observations
    assert rows.set.drop_nulls().n_unique() == 4


def test_scales_along_the_horizon_need_a_position(tmp_path):
    with pytest.raises(InputError, match=r"line 34: .* need the position of ALPHA"):
        read_texts(tmp_path, MSR)


def test_recognition_without_a_header():
    baseline = cluster_lines("G", "", (), "", "", MATRIX[:3, :3], [(("A", "B"), "123")])[0]
    for line in [STN.split("\n")[2], scalar_line("L", "AB", "1.0", "0.1"), baseline]:
        assert looks_like_dna(f"* comment\n\n{line}\n".encode())
    for text in ["", "id,x,y\nA,1,2\n", "A note on the survey, which was made in 1990 by the crew of boat number 2"]:
        assert not looks_like_dna(text.encode())


def test_threads_read_the_same_numbers_and_find_the_same_faults(tmp_path, monkeypatch):
    def outcome(seed):
        try:
            return read_texts(tmp_path, STN.encode(), damaged(MSR.encode(), seed)).observations.value.tolist()
        except InputError as error:
            return str(error)

    alone = [outcome(seed) for seed in range(20)]
    assert {type(each) for each in alone} == {list, str}
    monkeypatch.setattr("sparsenet.io.dna.lines._ROWS", 2)
    monkeypatch.setattr("sparsenet.io.dna.lines.threads_for", lambda flops: 3)
    assert [outcome(seed) for seed in range(20)] == alone


def test_damaged_files_give_a_network_or_a_clear_error(tmp_path):
    refused = 0
    for seed in range(150):
        texts = [STN.encode(), MSR.encode()]
        texts[seed % 3 > 0] = damaged(texts[seed % 3 > 0], seed)
        try:
            assert np.isfinite(read_texts(tmp_path, *texts).observations.value).all()
        except InputError as error:
            assert "file" in str(error)
            refused += 1
    assert refused > 50


def test_the_urban_network_is_the_same_in_both_formats(corpus):
    one = read(corpus / "dna/urban-network.stn", corpus / "dna/urban-network.msr")
    other = read(corpus / "dna/urban-networkstn.xml", corpus / "dna/urban-networkmsr.xml")
    np.testing.assert_allclose(one.stations.coordinates, other.stations.coordinates, rtol=0, atol=2e-4)
    np.testing.assert_array_equal(one.observations.target, other.observations.target)
    np.testing.assert_allclose(one.observations.value, other.observations.value, rtol=1e-12)
    np.testing.assert_allclose(dense_covariance(one), dense_covariance(other), rtol=1e-9)
