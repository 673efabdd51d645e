"""Each classical figure, under rotation and relabelling."""

from itertools import combinations

import numpy as np
import pytest

from sparsenet.network.types import Type
from tests.support.chaining import Field, both_ways, mesh, path

POINTS = np.array([(0, 0), (1000, 50), (450, 800), (520, 300), (1300, 700), (-300, 600), (900, -500), (200, -400)])
DISTANCE, DIRECTION, ANGLE, AZIMUTH = Type.DISTANCE, Type.DIRECTION, Type.ANGLE, Type.AZIMUTH
TRAVERSE = path(0, 3, 4, 6, 7, 1)
FAN = [(3, 0), (3, 1), (3, 2)]

# Known stations, and observations.
FIGURES = {
    "polar": ([0, 1], {DIRECTION: [(0, 1), (0, 3)], DISTANCE: [(3, 0)]}),
    "azimuth out": ([0], {AZIMUTH: [(0, 3)], DISTANCE: [(0, 3)]}),
    "azimuth back": ([0], {AZIMUTH: [(3, 0)], DISTANCE: [(0, 3)]}),
    "two azimuths back": ([0, 1], {AZIMUTH: [(3, 0), (3, 1)]}),
    "set oriented by an azimuth": ([0], {AZIMUTH: [(3, 4)], DIRECTION: [(3, 4), (3, 0)], DISTANCE: [(0, 3), (3, 4)]}),
    "intersection": ([0, 1], {ANGLE: [(0, 3, 1), (1, 0, 3)]}),
    "sine law": ([0, 1], {ANGLE: [(0, 2, 1), (2, 1, 0)]}),
    "resection": ([0, 1, 2], {DIRECTION: FAN}),
    "resection from outside": ([0, 1, 3], {ANGLE: [(2, 0, 3), (2, 3, 1)]}),
    "free station": ([0, 1], {DIRECTION: FAN[:2], DISTANCE: FAN[:2]}),
    "three distances": ([0, 1, 2], {DISTANCE: FAN}),
    "mirror settled by an azimuth": ([0, 1, 2], {DISTANCE: FAN[:2], AZIMUTH: [(2, 3)]}),
    "mirror settled later": ([0, 1, 2], {DISTANCE: [(3, 0), (3, 1), (4, 1), (4, 2), (3, 4)]}),
    "mirror settled much later": (
        [0, 1, 5],
        {DISTANCE: [(3, 0), (3, 1), (4, 1), (4, 3), (2, 3), (2, 4), (2, 5)]},
    ),
    "traverse with no orientation": ([0, 1], {DIRECTION: both_ways(TRAVERSE), DISTANCE: TRAVERSE}),
    "traverse of angles": ([0, 1], {ANGLE: [(3, 4, 0), (4, 6, 3), (6, 7, 4), (7, 1, 6)], DISTANCE: TRAVERSE}),
    "traverse with a far azimuth": ([0], {DIRECTION: both_ways(TRAVERSE), DISTANCE: TRAVERSE, AZIMUTH: [(7, 1)]}),
    "traverse short of a distance": (
        [0, 1, 2],
        {DIRECTION: [*both_ways(TRAVERSE), (0, 2), (1, 2)], DISTANCE: np.delete(TRAVERSE, 2, axis=0)},
    ),
    "traverse that only sights control": (
        [0, 1, 2, 5],
        {DIRECTION: [*both_ways(path(3, 4, 6, 7)), (3, 0), (4, 2), (6, 1), (7, 5)], DISTANCE: path(3, 4, 6, 7)},
    ),
    "Hansen": ([0, 1], {DIRECTION: [(2, 0), (2, 1), (2, 4), (4, 0), (4, 1), (4, 2)]}),
    "Marek": ([0, 5, 1, 6], {DIRECTION: [(3, 0), (3, 5), (3, 4), (4, 1), (4, 6), (4, 3)]}),
    "far base and azimuth": (
        [0],
        {DIRECTION: both_ways([(0, 2), (0, 3), (2, 3), (2, 4), (3, 4)]), DISTANCE: [(2, 4)], AZIMUTH: [(4, 3)]},
    ),
    "vectors": ([0], {Type.VECTOR_X: TRAVERSE}),
    "vectors held by distances": (
        [0, 1, 5],
        {Type.VECTOR_X: [(3, 2), (2, 4)], DISTANCE: [(3, 0), (4, 1), (2, 5)]},
    ),
}


def survey(observations, points=POINTS, seed=0, noise=1e-6):
    turned = (points[:, 0] + 1j * points[:, 1]) * np.exp(1.1j * seed) + 5e6 * seed
    field = Field(np.column_stack([turned.real, turned.imag]), noise=noise, seed=seed)
    for kind, lines in observations.items():
        field.observe(kind, lines)
    return field


def observed(field):
    return np.unique([field.columns["origin"], field.columns["target"]])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("figure", FIGURES)
def test_figure_is_solved(figure, seed):
    known, observations = FIGURES[figure]
    field = survey(observations, seed=seed)
    result = field.chain(known, relabel=seed)
    assert result.reasons == {}
    assert all("arbitrary level" in warning for warning in result.warnings)  # No vector here reaches a height.
    assert field.errors(result)[observed(field)].max() < 0.1


@pytest.mark.parametrize(
    ("known", "observations", "reason"),
    [
        ([0, 1, 2], {DISTANCE: [(3, 0), (0, 1)]}, "one distance allows a swing about P0"),
        ([0, 1], {DISTANCE: FAN[:2]}, "two distances leave two mirror positions"),
        ([0, 1], {DIRECTION: [(0, 1), (0, 3)]}, "one direction allows a slide along the line from P0"),
        ([0], {AZIMUTH: [(3, 0)]}, "one azimuth allows a slide along the line to P0"),
        ([0, 1], {DIRECTION: FAN[:2]}, "one angle allows a move on a circle"),
        ([0, 1], {DISTANCE: [(0, 1), (1, 3), (1, 4), (3, 4)]}, "a flap can swing about P1"),
        ([0, 1, 2], {DISTANCE: [(0, 1), (0, 2), (1, 3), (1, 4), (3, 4)]}, "a flap can swing about P1"),
        ([0, 1], {DISTANCE: [(0, 3), (3, 4), (4, 1)]}, "one distance allows a swing about P0"),
        ([0, 1], {DIRECTION: [(3, 4)]}, "no observation leads to a located station"),
    ],
)
def test_loose_station_is_left_with_its_reason(known, observations, reason):
    result = survey(observations).chain(known, relabel=1)
    assert np.isnan(result.position[3, :2]).all()
    assert reason in result.reasons[3]


def test_danger_circle_is_refused_and_a_fourth_sight_cures_it():
    turn = np.array([0.0, 1.0, 2.2, 4.0])
    points = np.vstack([500 * np.column_stack([np.cos(turn), np.sin(turn)]), [900, 900]])
    assert "danger circle" in survey({DIRECTION: FAN}, points).chain([0, 1, 2]).reasons[3]
    field = survey({DIRECTION: [*FAN, (3, 4)]}, points)
    assert field.errors(field.chain([0, 1, 2, 4]))[3] < 0.02


def test_stations_in_line():
    points = np.array([(0, 0), (1000, 0), (2000, 0), (400, 0), (700, 300)])
    assert "in line" in survey({AZIMUTH: [(0, 3), (1, 3)]}, points, noise=0).chain([0, 1]).reasons[3]
    assert "mirror" in survey({DISTANCE: [(4, 0), (4, 1), (4, 2)]}, points).chain([0, 1, 2]).reasons[4]
    field = survey({DISTANCE: FAN[:2], DIRECTION: FAN[:2]}, points)
    assert field.errors(field.chain([0, 1]))[3] < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_precise_distances_settle_a_mirror_about_a_nearly_straight_base(seed):
    points = np.array([(0, 0), (1000, 0.5), (2000, 0), (700, 600)])
    field = survey({DISTANCE: FAN}, points, seed)
    assert field.errors(field.chain([0, 1, 2], relabel=seed))[3] < 0.02


def test_sets_at_one_station_keep_their_own_orientations():
    field = survey({DIRECTION: [(0, 1), (0, 3)], DISTANCE: [(0, 3), (0, 4), (0, 5)]})
    field.observe(DIRECTION, [(0, 3), (0, 4), (1, 0)], label="2").observe(DIRECTION, [(0, 2), (0, 5)], label="3")
    assert field.errors(field.chain([0, 1, 2]))[:6].max() < 0.02


def shape_error(field, result, scaled=True):
    """The largest error in a distance between stations, relative to the largest distance."""
    first, second = np.array(list(combinations(observed(field), 2))).T
    found, true = (np.hypot(*(xy[first, :2] - xy[second, :2]).T) for xy in (result.position, field.truth))
    return np.abs(found * (1 if scaled else true.max() / found.max()) - true).max() / true.max()


@pytest.mark.parametrize("known", [[], [7]])
@pytest.mark.parametrize("kinds", [[DIRECTION], [DISTANCE], [DIRECTION, DISTANCE], [Type.VECTOR_X]])
def test_free_network_gets_an_arbitrary_datum(kinds, known):
    points, lines = mesh(5, 5)
    field = survey({kind: both_ways(lines) for kind in kinds}, points)
    result = field.chain(known, relabel=3)
    assert result.reasons == {}
    assert shape_error(field, result, scaled=kinds != [DIRECTION]) < 1e-4
    assert any("arbitrary origin" in warning for warning in result.warnings) == (not known)
    assert any("mirror" in warning for warning in result.warnings) == (kinds == [DISTANCE])


def test_free_network_keeps_its_azimuth():
    field = survey({DIRECTION: both_ways(TRAVERSE), DISTANCE: TRAVERSE, AZIMUTH: [(4, 6)]}, seed=2)
    offset = (field.chain([]).position - field.truth)[observed(field), :2]
    assert np.ptp(offset, axis=0).max() < 0.05


def test_whole_network_that_mirrors_about_two_known_stations_is_chained_with_a_warning():
    field = survey({DISTANCE: list(combinations(range(6), 2))})
    result = field.chain([0, 1])
    assert shape_error(field, result) < 1e-4
    assert "mirror image" in result.warnings[0]


def test_disconnected_rigid_part_is_started_and_its_loose_station_is_not():
    triangle = both_ways([(3, 4), (4, 5), (5, 3)])
    result = survey({DIRECTION: [(0, 1), (0, 2), *triangle], DISTANCE: [(0, 2), (3, 4), (5, 6)]}).chain([0, 1])
    assert result.reasons == {6: "one distance allows a swing about P5"}
    assert np.hypot(*(result.position[4] - result.position[5])[:2]) == pytest.approx(np.hypot(1600, 100), abs=0.1)
