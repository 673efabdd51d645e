"""Sides, tilts, scales and shapes that no single observation gives."""

from itertools import combinations, product

import numpy as np
import pytest

import sparsenet
from sparsenet.cli import run
from sparsenet.network.types import Type
from tests.support.chaining import Field, both_ways, path

SLOPE, ZENITH, LEVELLING = Type.SLOPE_DISTANCE, Type.ZENITH, Type.HEIGHT_DIFFERENCE
DISTANCE, DIRECTION = Type.DISTANCE, Type.DIRECTION


def hills(count, seed, size=(500, 500, 120), earth=False):
    points = np.random.default_rng(seed).uniform(0, 1, (count, 3)) * size
    if earth:
        points = points * [1 / 4.5e6, 1 / 6.4e6, 1] + [2.0, 0.8, 300]
    return Field(points, earth, noise=2e-6, seed=seed)


def pairs(count):
    return list(combinations(range(count), 2))


def shape_error(field, result):
    found, true = (np.linalg.norm(xyz[:, None] - xyz, axis=-1) for xyz in (np.nan_to_num(result.position), field.truth))
    return np.abs(found - true).max()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("earth", [False, True])
def test_zenith_angles_choose_which_way_up_a_frame_of_slope_distances_lies(earth, seed):
    field = hills(7, seed, earth=earth).observe(SLOPE, pairs(7)).observe(ZENITH, [(3, 4), (5, 6), (2, 4)])
    result = field.chain([0, 1], relabel=seed)
    np.testing.assert_allclose(result.position[:, 2], field.truth[:, 2], atol=0.2)
    assert ["mirror images" in warning and "tilt" not in warning for warning in result.warnings] == [True]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("more", [(LEVELLING, [(3, 4)]), (DIRECTION, [(3, 4), (3, 5)])])
def test_observation_between_new_stations_settles_the_mirror_in_space(more, seed):
    field = hills(7, seed).observe(SLOPE, pairs(7)).observe(*more)
    result = field.chain([0, 1, 2], relabel=seed)
    np.testing.assert_allclose(result.position, field.truth, atol=0.1)
    assert result.warnings == []


@pytest.mark.parametrize("seed", range(3))
def test_further_heights_fix_the_tilt(seed):
    field = hills(7, seed).observe(SLOPE, pairs(7))
    result = field.chain([0, 1], heights=[0, 1, 2], relabel=seed)
    assert shape_error(field, result) < 0.05
    assert ["mirror images" in warning and "tilt" not in warning for warning in result.warnings] == [True]
    assert "tilt" in field.chain([0, 1]).warnings[0]


@pytest.mark.parametrize("seed", [1, 12, 25])
def test_instrument_heights_neither_bend_a_frame_nor_hide_its_mirror_image(seed):
    field = hills(7, seed, (100, 100, 24)).observe(SLOPE, pairs(7), 1.6, 0.2)
    result = field.observe(ZENITH, [(3, 4), (2, 5), (5, 6)], 1.6, 0.2).chain([0, 1])
    np.testing.assert_allclose(result.position[:, 2], field.truth[:, 2], atol=0.5)
    assert "mirror images" in result.warnings[0]


def test_repeated_ranges_do_not_crowd_out_a_zenith_angle():
    field = hills(5, 0).observe(SLOPE, [(4, 0), (4, 1), (4, 2)] * 5).observe(ZENITH, [(3, 4)])
    np.testing.assert_allclose(field.chain([0, 1, 2, 3]).position, field.truth, atol=0.05)


@pytest.mark.parametrize("side", [1, -1])
def test_shallow_zenith_angle_settles_a_mirror_in_the_plane(side):
    field = Field([(0, 0, 0), (400, 0, 2), (100, 600, 12), (250, side * 200, 5)], noise=2e-6)
    field.observe(DISTANCE, [(0, 3), (1, 3)]).observe(ZENITH, [(0, 3), (2, 3)])
    np.testing.assert_allclose(field.chain([0, 1, 2]).position, field.truth, atol=0.05)


def test_misclosures_of_a_large_clean_traverse_network_are_not_called_gross(tmp_path):
    assert run(["simulate", "traverse", "20000", "--seed", "1", "--out", str(tmp_path)]) == 0
    result = sparsenet.adjust(sparsenet.read(tmp_path / "stations.csv", tmp_path / "observations.csv"))
    assert not result.summary.warnings


def test_distances_that_cannot_meet_are_called_gross():
    field = Field([(0, 0), (1000, 0), (500, 900), (500, 300)], noise=1e-6).observe(DISTANCE, [(3, 0), (3, 1), (3, 2)])
    field.columns["value"][0] *= 0.5
    assert "disagree grossly" in field.chain([0, 1, 2]).warnings[0]


@pytest.mark.parametrize(("instruments", "seed"), [(4, 0), (5, 1), (6, 2)])
def test_free_multilateration(instruments, seed):
    field = hills(16, seed, (10, 10, 4)).observe(SLOPE, list(product(range(instruments), range(instruments, 16))))
    result = field.chain([], relabel=seed)
    assert result.reasons == {}
    assert shape_error(field, result) < 0.005


@pytest.mark.parametrize("seed", range(3))
def test_theodolites_that_do_not_see_each_other(seed):
    sights = list(product(range(3), range(3, 9)))
    field = hills(9, seed, (10, 10, 4)).observe(DIRECTION, sights).observe(ZENITH, sights, 1.5)
    np.testing.assert_allclose(field.chain([3, 4], relabel=seed).position, field.truth, atol=0.005)
    assert shape_error(field, field.observe(SLOPE, [(3, 4)]).chain([], relabel=seed)) < 0.005


@pytest.mark.parametrize(
    ("kind", "instruments", "targets", "reason"),
    [(DIRECTION, 3, 8, "may be enough"), (SLOPE, 4, 6, "may be enough"), (SLOPE, 4, 5, "too few")],
)
def test_figure_that_is_not_chained_has_a_true_reason(kind, instruments, targets, reason):
    count = instruments + targets
    result = hills(count, 0).observe(kind, list(product(range(instruments), range(instruments, count)))).chain([])
    assert [reason in found for found in result.reasons.values()] == [True] * count


def braced(rows, columns, jitter=0.0):
    points = 100.0 * np.column_stack(np.divmod(np.arange(rows * columns), columns))
    lines = np.argwhere(np.triu(np.hypot(*(points[:, None] - points).T) < 150, 1))
    points += np.random.default_rng(0).uniform(-jitter, jitter, points.shape)
    return Field(points, noise=1e-5).observe(DISTANCE, lines)


@pytest.mark.parametrize(
    ("layout", "known"), [((6, 6), [0, 5, 30, 35]), ((12, 2), [0, 1, 22, 23]), ((12, 2, 15), [0, 1, 2])]
)
def test_figures_that_could_fold_are_unfolded_with_a_warning(layout, known):
    field = braced(*layout)
    result = field.chain(known, relabel=1)
    assert field.errors(result).max() < 0.5
    assert ["unfolded" in warning for warning in result.warnings] == [True]


def test_free_chain_of_braced_quadrilaterals():
    field = braced(12, 2, 15)
    assert shape_error(field, field.chain([])) < 0.05


def test_one_quadrilateral_that_could_fold_is_not_guessed():
    assert set(braced(3, 2, 15).chain([0, 1, 2, 3]).reasons) == {4, 5}


@pytest.mark.parametrize("size", [(10, 10, 4), (500, 500, 6)])
@pytest.mark.parametrize("source", ["levelling", "heights", "sights", "bar"])
def test_scale_of_a_free_triangulation_comes_from_its_heights(source, size):
    sights = both_ways(pairs(6)[:-1])
    field = (
        hills(6, 0, size).observe(DIRECTION, sights).observe(ZENITH, sights, 1.5, 1.2 if source == "sights" else 1.5)
    )
    if source == "levelling":
        field.observe(LEVELLING, path(0, 1, 2))
    if source == "bar":
        field.observe(SLOPE, [(4, 5)])
    result = field.chain([], heights=[0, 1] if source == "heights" else [], relabel=0)
    assert shape_error(field, result) < 0.01 * size[0]
