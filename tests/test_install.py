"""A plain installation outside the checkout: wheels only, no extras, and nowhere to put Numba's cache."""

import json
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import polars as pl
import pytest

import sparsenet
from sparsenet.simulate import simulate

pytestmark = [pytest.mark.install, pytest.mark.xdist_group("install")]

ROOT = Path(__file__).resolve().parents[1]
CZECH = ROOT.parent / "shared" / "corpus" / "czech" / "vyberova_udrzba.xml"
# Root ignores mode bits only by this capability. Another user might not be able to reach root's Python at all.
OBEYING_MODES = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if os.geteuid() == 0 else []


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def pip(environment, *arguments):
    no_compiler = os.environ | {"CC": "false", "CXX": "false", "PYTHONPATH": ""}
    run(sys.executable, "-m", "pip", "--python", environment / "bin" / "python", *arguments, env=no_compiler)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a repository of its own, so that uncommitted changes are tested too."""
    folder = tmp_path_factory.mktemp("repository")
    shutil.copytree(ROOT / "sparsenet", folder / "sparsenet", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    isolated = {"PATH": os.environ["PATH"], "HOME": str(folder)}
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Snapshot"]):
        run(*git, *arguments, env=isolated)
    return folder


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """A virtual environment that both tests share, so that the dependencies are installed once."""
    folder = tmp_path_factory.mktemp("environment")
    venv.create(folder, symlinks=True)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """Input files, and the coordinates and vtpv that they must give."""
    if CZECH.exists():
        case = json.loads(CZECH.with_suffix(".case.json").read_text())
        rows = [{"id": name} | {axis: at[axis] for axis in "xyz"} for name, at in case["stations"].items()]
        return [CZECH], pl.DataFrame(rows), case["summary"]["vtpv"]
    folder = tmp_path_factory.mktemp("network")
    simulate("gnss", 3000, seed=1).write(folder)
    files = [folder / "stations.csv", folder / "vectors.csv"]
    result = sparsenet.adjust(sparsenet.read(*files))
    return files, result.coordinates.select("id", "x", "y", "z"), result.summary.vtpv


@pytest.mark.skipif(bool(OBEYING_MODES) and not shutil.which("setpriv"), reason="root needs setpriv to obey modes")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_plain_read_only_installation_adjusts_a_national_network(source, repository, environment, network, tmp_path):
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", repository)  # By way of the sdist.
        (requirement,) = (tmp_path / "dist").glob("*.whl")
    else:
        requirement = f"git+{repository.as_uri()}"
    pip(environment, "uninstall", "--yes", "sparsenet")
    pip(environment, "install", "--only-binary=:all:", "--no-compile", requirement)
    (package,) = environment.glob("lib/python*/site-packages/sparsenet")
    home, out = tmp_path / "home", tmp_path / "out"
    home.mkdir()
    files, expected, vtpv = network

    bare = {"HOME": str(home), "PATH": str(environment / "bin"), "OPENBLAS_NUM_THREADS": "1"}
    launch = [*OBEYING_MODES, "env", "-i", *(f"{name}={value}" for name, value in bare.items())]
    run("chmod", "-R", "a-w", environment, home)
    try:
        for folder in (home, package):
            probe = subprocess.run([*launch, "python", "-c", "open('probe', 'w')"], cwd=folder, capture_output=True)
            assert b"PermissionError" in probe.stderr
        done = run(*launch, "sparsenet", "adjust", *files, "--out", out, cwd=tmp_path)
    finally:
        run("chmod", "-R", "u+w", environment, home)

    summary = json.loads((out / "summary.json").read_text())
    assert summary["solver"] == "superlu" and "CHOLMOD" in done.stderr
    assert summary["vtpv"] == pytest.approx(vtpv, rel=1e-3)
    found = expected.select("id").join(
        pl.read_csv(out / "coordinates.csv", schema_overrides={"id": pl.String}), on="id", maintain_order="left"
    )
    assert found["x", "y", "z"].to_numpy() == pytest.approx(expected["x", "y", "z"].to_numpy(), abs=5e-5)
    assert "</html>" in (out / "report.html").read_text(encoding="utf-8")
    assert relative_files(package) == relative_files(repository / "sparsenet")


def relative_files(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}
