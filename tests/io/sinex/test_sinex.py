import numpy as np
import pytest

from sparsenet.errors import InputError
from sparsenet.geodesy.ellipsoid import GRS80
from sparsenet.io.formats import read
from sparsenet.io.sinex import write_solution
from sparsenet.network.types import Type
from tests.support.damage import damaged
from tests.support.dynadjust import dense_covariance, read_texts

XYZ = np.array([[-4052052.6591, 4212836.0069, -2545104.7214], [-2713833.1856, 5303935.1213, -56951.888]])
ROOT = np.random.default_rng(3).normal(size=(12, 12))
COVARIANCE = (ROOT @ ROOT.T + np.eye(12)) * 1e-7
POSITIONS = [0, 1, 2, 6, 7, 8]
SITES = ("ALIC  A    1", "KARR  A    1")


def solution(triangle="L", kind="COVA", sites=SITES):
    """Two sites with velocities."""
    sd = np.sqrt(COVARIANCE.diagonal())
    correlation = COVARIANCE / np.outer(sd, sd)
    np.fill_diagonal(correlation, sd)
    matrix = {"COVA": COVARIANCE, "CORR": correlation, "INFO": np.linalg.inv(COVARIANCE)}[kind]
    lines = ["%=SNX 2.02 AAA 20:200:00000 AAA 20:183:00000 20:185:00000 P 00012 2 S"]
    lines += ["+FILE/COMMENT", " Aligned to ITRF2008 at first.", " Reference frame: IGS14", "-FILE/COMMENT"]
    lines.append("+SOLUTION/ESTIMATE")
    for i in range(12):
        name, unit, value = ("STA", "m", XYZ[i // 6, i % 3]) if i in POSITIONS else ("VEL", "m/y", 0.05)
        site = sites[i // 6]
        lines.append(f" {i + 1:5} {name}{'XYZ'[i % 3]}   {site} 20:184:00000 {unit:4} 2 {value:21.14E} {sd[i]:11.5E}")
    lines += ["-SOLUTION/ESTIMATE", f"+SOLUTION/MATRIX_ESTIMATE {triangle} {kind}", "*PARA1 PARA2"]
    for row in range(12):
        start, stop = (0, row + 1) if triangle == "L" else (row, 12)
        for column in range(start, stop, 3):
            cells = "".join(f" {value:21.14E}" for value in matrix[row, column : min(column + 3, stop)])
            lines.append(f" {row + 1:5} {column + 1:5}{cells}")
    return "\n".join([*lines, f"-SOLUTION/MATRIX_ESTIMATE {triangle} {kind}", "%ENDSNX", ""])


@pytest.mark.parametrize("triangle", ["L", "U"])
@pytest.mark.parametrize("kind", ["COVA", "CORR", "INFO"])
def test_every_form_of_matrix_gives_the_marginal_covariance(tmp_path, triangle, kind):
    network = read_texts(tmp_path, solution(triangle, kind))
    rows = network.observations
    assert list(rows.type) == [Type.X, Type.Y, Type.Z] * 2
    assert network.stations.name[rows.origin].to_list() == ["ALIC"] * 3 + ["KARR"] * 3
    np.testing.assert_array_equal(rows.value, XYZ.ravel())
    np.testing.assert_allclose(dense_covariance(network), COVARIANCE[np.ix_(POSITIONS, POSITIONS)], rtol=1e-10)
    assert (set(rows.frame), set(rows.epoch), network.settings.model) == ({"IGS14"}, {2020.5}, "geocentric")
    assert (network.settings.frame, network.settings.epoch) == ("IGS14", 2020.5)
    assert len(network.warnings) == 1
    assert "VELX, VELY and VELZ are marginalised" in network.warnings[0]


@pytest.mark.parametrize(
    ("sites", "names"),
    [(("ALIC  A    9", "ALIC  A   10"), ["ALIC_9", "ALIC"]), (("ALIC  A    1", "ALIC  B    1"), ["ALIC", "ALIC_B"])],
)
def test_several_solutions_of_a_site_are_stations_of_their_own(tmp_path, sites, names):
    network = read_texts(tmp_path, solution(sites=sites))
    assert network.stations.name.to_list() == names
    assert "several points or solutions" in network.warnings[1]


def test_sites_merge_with_stations_of_other_files(tmp_path):
    network = read_texts(tmp_path, solution(), solution("U"), "id,lat,lon,h,fix\nKARR,-0.5,117,109,u\n")
    assert (network.settings.frame, network.settings.epoch) == (None, None)
    karr = network.stations.name.to_list().index("KARR")
    assert (len(network.stations), list(network.stations.coordinates[karr])) == (2, [117, -0.5, 109])
    np.testing.assert_array_equal(dense_covariance(network)[:6, :6], dense_covariance(network)[6:, 6:])


def test_without_a_matrix_the_listed_sd_are_used(tmp_path):
    text = solution()
    network = read_texts(tmp_path, text[: text.index("+SOLUTION/MATRIX")] + "%ENDSNX\n")
    np.testing.assert_allclose(dense_covariance(network), np.diag(COVARIANCE.diagonal()[POSITIONS]), rtol=1e-5)
    assert "uncorrelated" in network.warnings[1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("%ENDSNX", "", "without %ENDSNX"),
        ("-SOLUTION/ESTIMATE\n", "", "line 6: the block SOLUTION/ESTIMATE is not closed"),
        ("-4.05205265910000E+06", "nan", "line 7: expected an index"),
        ("20:184:00000 m ", "20:400:00000 m ", "line 7: the time"),
        (" m    2", " mm   2", "line 7: the unit of STAX is 'mm'"),
        ("STAY   ALIC", "STAX   ALIC", "line 7: site ALIC needs STAX, STAY and STAZ once each"),
        ("     2 STAY", "     1 STAY", "line 8: parameter 1 is on line 7 too"),
        ("L COVA", "U COVA", "line 23: a value lies outside the triangle U"),
        ("L COVA", "L SRIF", "line 20: .* COVA, CORR or INFO"),
        ("\n     1     1 ", "\n    13     1 ", "line 22: a value belongs to a parameter"),
        ("\n     1     1 ", "\n     1     1 inf ", "line 22: expected two parameter numbers"),
        ("\n     1     1 ", "\n*    1     1 ", "no variance for the estimate on line 7"),
        ("\n     1     1  ", "\n     1     1 -", "line 7: .* not positive"),
    ],
)
def test_faults_name_their_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_texts(tmp_path, solution().replace(old, new))


def test_damaged_files_give_a_network_or_a_clear_error(tmp_path):
    refused = 0
    for seed in range(200):
        text = solution("LU"[seed % 2], ["COVA", "CORR", "INFO"][seed % 3])
        try:
            assert np.isfinite(dense_covariance(read_texts(tmp_path, damaged(text.encode(), seed)))).all()
        except InputError as error:
            assert "file0" in str(error)
            refused += 1
    assert refused > 50


def test_a_written_solution_keeps_its_columns_and_reads_back(tmp_path):
    path = tmp_path / "solution.snx"
    write_solution(path, ["ALIC", "7"], XYZ, COVARIANCE[:6, :6], GRS80, "GDA2020", 2020.5, 1.25)
    lines = path.read_text().splitlines()
    assert max(map(len, lines)) <= 80
    assert lines[0][32:] == "20:184:00000 20:184:00000 C 00006 1 S"
    assert lines[lines.index("+SITE/ID") + 1][44:] == "133 53  7.9 -23 40 12.4   603.3"
    assert lines[lines.index("+SITE/ID") + 2][56:62] == " -0 33"
    estimate = lines[lines.index("+SOLUTION/ESTIMATE") + 5]
    assert (estimate[7:13], estimate[14:18], float(estimate[47:68])) == ("STAY  ", "7   ", XYZ[1, 1])
    network = read(path)
    np.testing.assert_array_equal(network.observations.value, XYZ.ravel())
    np.testing.assert_allclose(dense_covariance(network), COVARIANCE[:6, :6], rtol=1e-13)
    assert (network.observations.frame[0], network.observations.epoch[0], network.warnings) == ("GDA2020", 2020.5, ())


def test_a_fixed_station_reads_back_fixed(tmp_path):
    covariance = np.zeros((6, 6))
    covariance[3:, 3:] = COVARIANCE[:3, :3]
    write_solution(tmp_path / "s.snx", ["A", "B"], XYZ, covariance, GRS80, None, None, None)
    network = read(tmp_path / "s.snx")
    assert network.stations.fixed.tolist() == [[True] * 3, [False] * 3]
    np.testing.assert_array_equal(network.stations.coordinates[0], XYZ[0])
    np.testing.assert_allclose(dense_covariance(network), COVARIANCE[:3, :3], rtol=1e-13)


@pytest.mark.parametrize("name", ["ALICE", "A B", "Å"])
def test_a_name_that_is_no_site_code_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=f"cannot be written: {name}"):
        write_solution(tmp_path / "s.snx", ["A", name], XYZ, COVARIANCE[:6, :6], GRS80, None, None, 1.0)
    assert not list(tmp_path.iterdir())


def test_published_files(corpus):
    network = read(corpus / "formats/TEST_ITRF05.SNX")
    assert network.observations.value[0] == -4052052.65910111
    assert dense_covariance(network)[8, 3] == 0.447259912299920e-08
    assert len(read(corpus / "formats/testsnx1.snx").covariances.value) == 60 * 59 // 2
