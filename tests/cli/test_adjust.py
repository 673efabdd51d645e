"""`sparsenet adjust` as a user meets it: files, messages and exit statuses."""

import hashlib
import json
import shutil
import subprocess
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sparsenet
from sparsenet.cli import run
from sparsenet.io.csv_writer import unguard

STATIONS = "id,x,y,z,fix\nA,0,0,0,xyz\nB,100,0,1,xyz\nC,50,80,2,\n"
HEADER = "id,type,from,to,backsight,value,sd\n"
GOOD = "a,distance,A,C,,94.34,0.01\nb,distance,B,C,,94.35,0.01\nc,angle,A,B,C,57.995,5\n"
VECTORS = "from,to,dx,dy,dz,cxx,cxy,cxz,cyy,cyz,czz\n"


@pytest.fixture
def adjust(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*flags, out="out", **files):
        files = {"stations": STATIONS, "observations": HEADER + GOOD} | files
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        status = run(["adjust", *(f"{name}.csv" for name in files), "--out", out, *flags])
        return status, *capsys.readouterr()

    return command


def test_the_files_hold_what_python_gives(adjust, tmp_path):
    status, out, _ = adjust("--between", "A,C")
    assert status == 0 and "Converged" in out and "Results are in out" in out
    names = {path.name for path in (tmp_path / "out").glob("[!.]*")}
    assert names == {"summary.json", "coordinates.csv", "residuals.csv", "derived.csv", "report.html"}
    result = sparsenet.adjust(sparsenet.read("stations.csv", "observations.csv"))
    for name, frame in [("coordinates", result.coordinates), ("residuals", result.residuals)]:
        assert_frame_equal(pl.read_csv(f"out/{name}.csv", schema=frame.schema), frame, rel_tol=1e-6, abs_tol=1e-9)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["vtpv"] == pytest.approx(result.summary.vtpv)
    assert summary["inputs"][0] == {"file": "stations.csv", "sha256": hashlib.sha256(STATIONS.encode()).hexdigest()}
    assert {"read", "factorize", "selected_inverse", "write"} <= summary["timings"].keys()
    assert adjust("--no-report")[0] == 0
    assert {path.name for path in (tmp_path / "out").glob("[!.]*")} == names - {"derived.csv", "report.html"}


def test_the_names_in_the_results_are_those_released(adjust, tmp_path):
    adjust("--no-report", "--reject")
    headers = {path.stem: path.read_text().splitlines()[0] for path in (tmp_path / "out").glob("*.csv")}
    assert headers == {
        "coordinates": "id,status,fix,x,y,z,sd_x,sd_y,sd_z,ellipse_a,ellipse_b,ellipse_azimuth,confidence_a,"
        "confidence_b,confidence_height,reason",
        "residuals": "file,line,id,type,from,to,backsight,set,component,group,status,observed,adjusted,sd,residual,"
        "sd_adjusted,sd_residual,redundancy,w,tau,mdb,external_reliability",
        "rejections": "file,line,id,type,from,to,backsight,round,statistic,critical,estimated_error,unit,"
        "indistinguishable_from",
    }
    assert sparsenet.__all__ == [
        "AdjustmentError", "InputError", "Network", "Result", "__version__", "adjust", "adjust_archive", "read",
    ]  # fmt: skip


def test_many_faults_are_reported_at_once_and_earlier_results_stay(adjust, tmp_path):
    adjust("--no-report")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    rows = {
        "d,distance,A,A,,5,0.01": "joins a station to itself",
        "e,distance,A,C,,nan,0.01": "number",
        "f,distance,A,C,,5,0": "not positive",
        "g,distanse,A,C,,5,1": "distance",
        "h,angle,A,C,,5,1": "backsight",
        "i,angle,A,C,B,5-75-00,1": "minutes",
        "j,zenith,A,C,,190,1": "outside 0° to 180°",
        "k,distance,A,C,,-5,1": "not positive",
    }
    status, out, error = adjust(
        stations=STATIONS + "A,0,0,0.5,xyz\nD,,,,z\n",
        observations=HEADER + GOOD + "\n".join(rows) + "\n",
        vectors=VECTORS + "A,C,1,2,3,1,2,0,1,0,1\n",
        covariances="first,second,covariance\na,nobody,1e-6\na,b,1\n",
    )
    assert (status, out) == (2, "")
    expected = {f"observations.csv, line {line}:": words for line, words in enumerate(rows.values(), 5)}
    expected["stations.csv, line 5:"] = "other values in stations.csv, line 2"
    expected["stations.csv, line 6:"] = "fixed in a component that has no coordinate"
    expected["vectors.csv, line 2:"] = "not positive definite"
    expected["covariances.csv, line 2:"] = "nobody"
    expected["covariances.csv, line 3:"] = "not positive definite"
    for place, words in expected.items():
        assert any(line.startswith(place) and words in line for line in error.splitlines()), place
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_exit_statuses(adjust, tmp_path):
    spur = HEADER + GOOD + "d,distance,C,D,,5,0.01\n"
    status, _, error = adjust("--no-report", observations=spur)
    assert status == 0 and "Warning: Station D cannot be located" in error
    status, _, error = adjust("--strict", out="strict", observations=spur)
    assert status == 1 and "Station D" in error and not (tmp_path / "strict").exists()
    assert adjust("--confidence", "2")[0] == adjust("--no-such-flag")[0] == adjust("--between", "A,Z")[0] == 2
    status, _, error = adjust("missing.csv")
    assert status == 2 and "missing.csv" in error
    status, out, _ = adjust("--no-report", observations=HEADER + GOOD.replace("94.35", "95"))
    assert status == 0 and "FAILED" in out


def test_results_may_go_beside_the_inputs_but_never_over_them(adjust, tmp_path):
    assert adjust("--no-report", out=".")[0] == adjust("--no-report", out=".")[0] == 0
    assert (tmp_path / "stations.csv").read_text() == STATIONS
    status, _, error = adjust(out=".", coordinates="id,z\nE,1\n")
    assert status == 2 and "is an input" in error
    assert (tmp_path / "coordinates.csv").read_text() == "id,z\nE,1\n"


def test_formulas_in_names_are_guarded_in_every_table(adjust, tmp_path):
    name = "=2+5"
    files = {"stations": STATIONS, "observations": HEADER + GOOD + "d,direction,C,A,,0,1\ne,direction,C,B,,295.99,1\n"}
    adjust("--no-report", "--between", f"A,{name}", **{key: text.replace("C", name) for key, text in files.items()})
    for table, column in [("coordinates", "id"), ("residuals", "to"), ("parameters", "station"), ("derived", "to")]:
        cells = pl.read_csv(tmp_path / f"out/{table}.csv")[column]
        assert name not in cells and name in unguard(cells)


def test_chosen_stations_go_to_sinex_with_their_covariance(tmp_path):
    import numpy as np

    from sparsenet.simulate import simulate

    tables = simulate("gnss", 30, 1).tables
    result = sparsenet.adjust(sparsenet.Network.from_tables(**tables))
    names = result.coordinates.filter(status="adjusted")["id"][:3].to_list()
    result.write(tmp_path, report=False, sinex=names)
    again = sparsenet.adjust(sparsenet.read(tmp_path / "stations.snx"))
    np.testing.assert_allclose(again.covariance(names), result.covariance(names), atol=1e-12)
    chosen = result.coordinates.filter(pl.col("id").is_in(names))
    np.testing.assert_allclose(again.coordinates["x", "y", "z"], chosen["x", "y", "z"], rtol=0, atol=1e-6)


def loaded_by(arguments):
    script = "import sys\nfrom sparsenet.cli import run\nrun(sys.argv[1:])\nprint(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script, *map(str, arguments)], text=True).split())


def test_libraries_load_only_when_needed(data, tmp_path):
    assert not {"numba", "scipy", "numpy", "polars"} & loaded_by(["--help"])
    shutil.copy(data / "intersection/stations.csv", tmp_path)
    loaded = loaded_by(["adjust", tmp_path / "stations.csv", data / "intersection/observations.csv", "--out", tmp_path])
    assert "numba" in loaded and not {"networkx", "scipy.stats", "pyproj", "lxml"} & loaded
