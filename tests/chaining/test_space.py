"""Heights, slope distances and satellites in the local model."""

from itertools import combinations

import numpy as np
import pytest

from sparsenet.network.types import Type
from tests.support.chaining import Field, both_ways, path

HILLS = [(0, 0, 10), (100, 5, 30), (45, 80, -20), (52, 30, 70), (130, 70, 25), (-30, 60, 45), (90, -50, -15)]
LINE = path(0, 3, 4, 6, 1)
SLOPE = Type.SLOPE_DISTANCE


def error(field, result, stations):
    return np.abs(result.position - field.truth)[stations].max()


def test_levelling_needs_no_positions():
    field = Field(HILLS).observe(Type.HEIGHT_DIFFERENCE, LINE).observe(Type.HEIGHT_DIFFERENCE, [(2, 5)])
    result = field.chain([], heights=[4], relabel=0)
    np.testing.assert_allclose(result.position[[0, 1, 3, 6], 2], [10, 30, 70, -15])
    assert result.position[5, 2] - result.position[2, 2] == pytest.approx(65)
    assert np.isnan(result.position[:, :2]).all()
    assert "arbitrary level" in result.warnings[0]


@pytest.mark.parametrize("kind", [Type.ZENITH, Type.VERTICAL_ANGLE])
def test_zenith_angles_with_a_length_are_pure_height_observations(kind):
    field = Field(HILLS).observe(kind, LINE, 1.5, 2.1, length=True)
    result = field.chain([], heights=[4], relabel=1)
    np.testing.assert_allclose(result.position[[0, 1, 3, 6], 2], [10, 30, 70, -15])
    assert result.reasons == {}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("heights", [Type.ZENITH, Type.HEIGHT_DIFFERENCE])
def test_slope_distances_are_reduced_though_the_sights_differ(heights, seed):
    field = Field(HILLS).observe(Type.DIRECTION, both_ways(LINE)).observe(SLOPE, LINE, 1.6, 0.2)
    field.observe(heights, LINE[:, ::-1], 1.4, 2.5)
    assert error(field, field.chain([0, 1], heights=[0], relabel=seed), [1, 3, 4, 6]) < 1e-6


def test_heights_follow_an_intersection():
    field = Field(HILLS).observe(Type.DIRECTION, [(0, 1), (0, 3), (1, 0), (1, 3)]).observe(Type.ZENITH, [(0, 3)], 1.5)
    assert error(field, field.chain([0, 1]), [3]) < 1e-6


def test_zenith_angle_and_levelling_give_a_distance():
    field = Field(HILLS).observe(Type.AZIMUTH, [(0, 3)]).observe(Type.ZENITH, [(3, 0)], 1.5)
    assert error(field, field.observe(Type.HEIGHT_DIFFERENCE, [(0, 3)]).chain([0]), [3]) < 1e-6


def test_plumbed_station():
    field = Field([(5, 7, 0), (5, 7, 30)]).observe(Type.ZENITH, [(0, 1)]).observe(SLOPE, [(0, 1)])
    assert error(field, field.chain([0]), [1]) < 1e-6


def test_three_slope_distances_leave_a_mirror():
    result = Field(HILLS).observe(SLOPE, [(3, 0), (3, 1), (3, 2)]).chain([0, 1, 2])
    assert result.reasons == {3: "the slope distances leave two mirror positions"}


@pytest.mark.parametrize(
    "more",
    [
        (SLOPE, [(5, 3)]),
        (Type.ZENITH, [(5, 3)]),
        (Type.DISTANCE, [(5, 3)]),
        (Type.AZIMUTH, [(5, 3)]),
        (SLOPE, [(4, 0), (4, 1), (4, 5), (4, 3)]),
    ],
)
def test_any_further_observation_settles_the_mirror_in_space(more):
    field = Field(HILLS, noise=1e-6).observe(SLOPE, [(3, 0), (1, 3), (3, 2)], 1.5, 0.3).observe(*more)
    assert error(field, field.chain([0, 1, 2, 5], relabel=2), [3]) < 0.01


def test_gross_error_in_space_is_outvoted():
    field = Field(HILLS).observe(SLOPE, [(3, other) for other in (0, 1, 2, 4, 5, 6)])
    field.columns["value"][1] += 40
    assert error(field, field.chain([0, 1, 2, 4, 5, 6]), [3]) < 1e-3


def test_height_from_slope_distances_alone():
    field = Field(HILLS).observe(SLOPE, [(3, 0), (3, 1)])
    assert error(field, field.chain([0, 1, 3], heights=[0, 1]), [3]) < 1e-3


@pytest.mark.parametrize("known", [[], [2], [2, 5], [0, 2, 5]])
def test_free_network_of_slope_distances_keeps_its_shape(known):
    first, second = np.array(list(combinations(range(7), 2))).T
    field = Field(HILLS).observe(SLOPE, np.column_stack([first, second]))
    result = field.chain(known)
    found = np.linalg.norm(result.position[first] - result.position[second], axis=1)
    np.testing.assert_allclose(found, field.columns["value"], atol=1e-3)
    assert any("mirror" in warning for warning in result.warnings)


def test_frame_of_slope_distances_is_fitted_to_control_that_no_station_sees_enough_of():
    truth = [*HILLS, (60, 30, 200), (20, 10, -90), (150, -20, 100)]
    inner = [2, 3, 4, 5, 6, 7]
    ties = [(control, inner[(2 * k + j) % 6]) for k, control in enumerate([0, 1, 8, 9]) for j in range(4)]
    field = Field(truth).observe(SLOPE, [*combinations(inner, 2), *ties])
    assert error(field, field.chain([0, 1, 8, 9]), inner) < 1e-3


@pytest.mark.parametrize(("kind", "count"), [(SLOPE, 3), (SLOPE, 4), (Type.PSEUDORANGE, 4), (Type.PSEUDORANGE, 5)])
def test_receiver_is_found_from_satellites(kind, count):
    sky = np.array([(14.2, -4.2, -22.4), (9.1, -16.9, -18.6), (19.4, -17.4, 4.8), (7.4, -24.9, 1.3), (25, -5, -7)])
    field = Field([*(1e6 * sky), (3764078, -4507379, -2483874)]).observe(kind, [(5, k) for k in range(count)])
    if count == 5:
        field.observe(kind, [(5, 0), (5, 2)], label="later")
    result = field.chain(list(range(5)))
    assert error(field, result, [5]) < 1
    assert result.warnings == []
