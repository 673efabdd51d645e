"""Published and real networks against their expected values, through the command line."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from lxml import etree

import sparsenet
from sparsenet.cli import run
from tests.support.networks import SOLVERS

DATA = Path(__file__).resolve().parents[1] / "data"
# Its expected values are not the least-squares solution: see the last test.
DISPUTED = "2019-prager.case.json"


def differences(path, solver, out):
    case = json.loads(path.read_text())
    files = [
        str(path.parent / item) if (path.parent / item).is_file() else item for item in case["inputs"] + case["args"]
    ]
    if run(["adjust", *files, "--solver", solver, "--no-report", "--out", str(out)]):
        return ["not adjusted"]
    tolerance = {"coordinate": 5e-5, "vtpv": 1e-3, "sd": 5e-3} | case.get("tolerance", {})
    summary = json.loads((out / "summary.json").read_text())
    found = [
        key
        for key, wanted in case["summary"].items()
        if not abs(summary[key] - wanted) <= (tolerance["vtpv"] * wanted + 1e-4) * (key == "vtpv")
    ]
    rows = {row["id"]: row for row in pl.read_csv(out / "coordinates.csv", infer_schema=False).to_dicts()}
    for name, columns in case["stations"].items():
        for key, wanted in columns.items():
            allowed = tolerance["coordinate"] if key in ("x", "y", "z") else tolerance["sd"] * wanted + 2e-6
            found += [f"{key} of {name}"] * (not abs(float(rows[name][key] or "nan") - wanted) <= allowed)
    return found


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("path", sorted(DATA.rglob("*.case.json")), ids=lambda path: path.name)
def test_examples(path, solver, tmp_path):
    assert differences(path, solver, tmp_path) == []


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("folder", ["czech", "gama-g3", "gama-local", "railway", "blunders", "dna"])
def test_corpus(corpus, folder, solver, tmp_path):
    paths = [path for path in sorted((corpus / folder).glob("*.case.json")) if path.name != DISPUTED]
    assert paths
    assert {path.name: found for path in paths if (found := differences(path, solver, tmp_path))} == {}


def example(name, **options):
    return sparsenet.adjust(sparsenet.read(*sorted((DATA / name).glob("*.csv"))), **options)


def test_the_worst_section_at_imbituba():
    residuals = example("levelling-imbituba").residuals
    assert residuals["w"].abs().arg_max() == 9
    assert (residuals["w"][9], residuals["redundancy"][9]) == pytest.approx((-4.268, 0.7063), abs=5e-4)


def test_the_gross_error_at_vicosa():
    assert example("vicosa-triangulation").residuals["w"][11] == pytest.approx(-21.84, abs=0.005)
    assert example("vicosa-triangulation", reject=True, max_rejections=1).rejections["id"].to_list() == ["a12"]


def test_heights_from_reciprocal_zenith_angles():
    rows = example("reciprocal-zeniths").coordinates[1:]
    assert rows["z"].to_list() == pytest.approx([702.091, 712.981, 661.098], abs=5e-4)
    assert rows["sd_z"].to_list() == pytest.approx([0.170, 0.279, 0.157], abs=5e-4)


def test_the_pdop_of_four_ranges():
    assert np.sqrt(np.trace(example("gps-ranges", sigma="apriori").covariance(["receiver"]))) == pytest.approx(
        2.6098, abs=5e-5
    )


def test_the_crane_runway_fits_its_observations_better_than_its_expected_values_do(corpus):
    """Two zenith angles run 1.8 m to a target 0.1 m high. The expected coordinates miss them by over 100 sd."""
    path = corpus / "gama-local" / DISPUTED
    result = sparsenet.adjust(sparsenet.read(path.with_name("2019-prager.gkf")))
    sets = list(etree.parse(path.with_name("2019-prager.gkf")).iter("{*}obs"))

    def vtpv(points):
        total, cc = 0.0, np.pi / 2e6
        for group in sets:
            orientations = []
            for row in group.iterchildren("{*}*"):
                kind, value = etree.QName(row).localname, float(row.get("val"))
                x, y, z = points[row.get("to").strip()] - points[group.get("from")] + [0, 0, float(row.get("to_dh", 0))]
                sd = float(row.get("stdev", 1 if kind == "s-distance" else 3))
                if kind == "s-distance":
                    total += ((np.linalg.norm([x, y, z]) - value) * 1000 / sd) ** 2
                elif kind == "z-angle":
                    total += ((np.arctan2(np.hypot(x, y), z) / cc - value * 1e4) / sd) ** 2
                else:
                    orientations.append(((np.arctan2(y, x) / cc - value * 1e4) % 4e6, sd))
            angles, sd = np.array(orientations).T
            total += (((angles - np.average(angles, weights=sd**-2)) / sd) ** 2).sum()
        return total

    ours = {row[0]: np.array(row[1:]) for row in result.coordinates["id", "x", "y", "z"].rows()}
    case = json.loads(path.read_text())
    expected = ours | {name: np.array([row[axis] for axis in "xyz"]) for name, row in case["stations"].items()}
    assert result.summary.dof == case["summary"]["dof"]
    assert vtpv(ours) == pytest.approx(result.summary.vtpv)
    assert vtpv(ours) < case["summary"]["vtpv"] < vtpv(expected)
