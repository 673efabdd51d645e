"""What must not change a result, and the coverage of confidence ellipses."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sparsenet
from sparsenet.simulate import simulate
from tests.support.networks import random_survey

KINDS = ["direction", "angle", "slope_distance", "zenith", "height_difference"]
PRECISIONS = ["sd_x", "sd_y", "sd_z", "ellipse_a", "ellipse_b"]


@pytest.fixture(params=[None, {}], ids=["fixed", "free"])
def survey(request):
    return random_survey(1, KINDS, fix=request.param)


def test_order_and_names(survey):
    survey = random_survey(1, [*KINDS, "vector"], fix=survey.fix)
    rng, tables = np.random.default_rng(0), survey.tables()
    renamed = {name: f"station {9 - at}" for at, name in enumerate(survey.truth)}
    shuffled = {
        name: [{key: renamed.get(cell, cell) for key, cell in rows[at].items()} for at in rng.permutation(len(rows))]
        for name, rows in tables.items()
    }
    first, second = survey.adjust(), sparsenet.adjust(sparsenet.Network.from_tables(**shuffled))
    columns = ["x", "y", "z", *PRECISIONS]
    assert_allclose(first.coordinates[columns], second.coordinates.sort("id", descending=True)[columns], atol=1e-9)
    statistics = [result.residuals.sort("id", "component")["residual", "w", "mdb"] for result in (first, second)]
    assert_allclose(*statistics, atol=1e-6)


def test_a_common_scale_of_the_weights(survey):
    scaled = deepcopy(survey)
    for row in scaled.rows:
        row["sd"] *= 37
    first, second = survey.adjust(), scaled.adjust()
    assert second.summary.vtpv == pytest.approx(first.summary.vtpv / 37**2)
    columns = ["x", "y", "z", *PRECISIONS, "confidence_a"]
    assert_allclose(first.coordinates[columns], second.coordinates[columns], atol=1e-9)
    columns = ["residual", "redundancy", "tau", "sd_adjusted", "sd_residual"]
    assert_allclose(first.residuals[columns], second.residuals[columns], atol=1e-6)


def test_a_rotation_and_a_shift(survey):
    angle, shift = 2.1, np.array([5e5, -6e6, 1e3])
    turn = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    moved = replace(survey, approximate={name: turn @ point + shift for name, point in survey.approximate.items()})
    first, second = survey.adjust(), moved.adjust()
    assert second.summary.vtpv == pytest.approx(first.summary.vtpv, rel=1e-6)
    assert_allclose(
        first.coordinates["x", "y", "z"].to_numpy() @ turn.T + shift,
        second.coordinates["x", "y", "z"],
        rtol=0,
        atol=1e-7,
    )
    assert_allclose(first.coordinates[PRECISIONS[2:]], second.coordinates[PRECISIONS[2:]], rtol=1e-6)
    turned = (second.coordinates["ellipse_azimuth"] - first.coordinates["ellipse_azimuth"]).to_numpy()[2:] % 180
    assert_allclose(turned, np.degrees(angle), atol=1e-3)
    assert_allclose(first.residuals["w", "redundancy"], second.residuals["w", "redundancy"], atol=1e-5)


def test_angles_either_side_of_zero():
    survey = random_survey(2, ["direction", "distance"], correlated=False)
    expected = survey.adjust()
    for name in survey.truth:
        rows = [row for row in survey.rows if row["type"] == "direction" and row["from"] == name]
        zero = rows[0]["value"] - (1e-7 if name < "P3" else -1e-7)
        for row in rows:
            row["value"] -= zero
    result = survey.adjust()
    assert_allclose(result.residuals["residual"], expected.residuals["residual"], atol=1e-6)
    assert result.residuals.filter(type="direction")["adjusted"].is_between(0, 360, "left").all()


@pytest.mark.parametrize("sigma", ["apriori", "aposteriori"])
def test_confidence_regions_cover_the_truth_95_times_in_100(sigma):
    inside, within = [], []
    for seed in range(150):
        simulation = simulate("gnss", 12, seed, known=12)
        result = sparsenet.adjust(sparsenet.Network.from_tables(**simulation.tables), sigma=sigma)
        rows = result.coordinates.join(simulation.truth, on="id", suffix="_true").filter(status="adjusted")
        lon, lat, azimuth = (np.radians(rows[name].to_numpy()) for name in ("lon", "lat", "ellipse_azimuth"))
        x, y, z = (rows[f"{axis}_true"].to_numpy() - rows[axis].to_numpy() for axis in "xyz")
        east, north = (
            y * np.cos(lon) - x * np.sin(lon),
            z * np.cos(lat) - np.sin(lat) * (x * np.cos(lon) + y * np.sin(lon)),
        )
        along, across = (
            east * np.sin(azimuth) + north * np.cos(azimuth),
            east * np.cos(azimuth) - north * np.sin(azimuth),
        )
        inside += list(np.hypot(along / rows["confidence_a"], across / rows["confidence_b"]) <= 1)
        within += list((rows["h_true"] - rows["h"]).abs() <= rows["confidence_height"])
    # Stations of one network err together, so the share has a standard deviation of about 0.01.
    assert 0.925 < np.mean(inside) < 0.975
    assert 0.925 < np.mean(within) < 0.975
