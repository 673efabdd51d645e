"""Zenith angles between stations that have, or lack, positions."""

import numpy as np
import pytest

from tests.support.networks import Survey, having, random_survey, station


@pytest.mark.parametrize("kind", ["slope_distance", "distance"])
@pytest.mark.parametrize("placed", [False, True])
def test_a_line_of_trigonometric_levelling(kind, placed):
    points = {name: np.array([100.0 * at, 30 * at**2, 100 + 7 * np.sin(at)]) for at, name in enumerate("ABCD")}
    survey = Survey(points, dict.fromkeys("AD", "xyz" if placed else "z"))
    survey.approximate = {
        name: [None, None, points[name][2] if name in "AD" else None] for name in points if not placed
    }
    for start, end in ["AB", "BC", "CD"]:
        survey.add("zenith", start, end, instrument_height=1.5, target_height=1.8)
        survey.add(kind, start, end, instrument_height=1.5, target_height=1.8)
    result = survey.adjust(strict=True)
    assert result.summary.dof == 1
    assert result.coordinates["z"].to_list() == pytest.approx([point[2] for point in points.values()], abs=1e-6)
    assert result.coordinates["sd_x"][1:3].null_count() == 2
    assert any("give heights alone" in warning for warning in result.summary.warnings)


def test_a_height_carried_through_a_station_with_no_position():
    survey = random_survey(1, ["distance", "height_difference"], correlated=False)
    survey.truth |= {"Q": np.array([5.0, 6, 7]), "R": np.array([9.0, 9, 9])}
    survey.approximate |= dict.fromkeys("QR", (None,) * 3)
    survey.add("zenith", "P0", "Q")
    survey.add("slope_distance", "P0", "Q")
    survey.add("height_difference", "Q", "R")
    result = survey.adjust()
    assert not having(result, "floating") and station(result, "R")["z"] == pytest.approx(9, abs=1e-6)


def test_a_level_sight_from_control_with_no_height():
    survey = Survey(
        {"A": np.zeros(3), "B": np.array([100.0, 0, 0]), "P": np.array([50.0, 50, 0])}, {"A": "xy", "B": "xy"}
    )
    survey.approximate = {"A": [0, 0, None], "B": [100, 0, None], "P": [None] * 3}
    for start, back in ["AB", "BA"]:
        survey.add("angle", start, "P", backsight=back)
    survey.add("slope_distance", "A", "P")
    survey.add("zenith", "A", "P")
    result = survey.adjust()
    assert (result.summary.datum_defect, result.summary.dof) == (1, 1)
    assert result.coordinates["x", "y"].row(2) == pytest.approx((50, 50), abs=1e-6)


def test_derived_quantities_to_an_undetermined_station_are_empty():
    survey = random_survey(2, ["distance"], correlated=False)
    survey.truth["Q"] = np.array([5.0, 6, 7])
    survey.add("distance", "P0", "Q")
    assert survey.adjust().between([("P0", "Q"), ("P0", "P2")])["distance"].is_null().to_list() == [True, False]
