import numpy as np
import pytest
from pyproj import Geod

from sparsenet.network.types import Type
from tests.support.chaining import Field, both_ways, mesh

PLACES = [(15, 50), (-47, -23), (179.9, 0.1), (100, 89.8), (-20, -89.9)]


def country(place, size=11, side=12e3, relief=1500.0):
    points, lines = mesh(size, size, side)
    east, north = (points - points.mean(axis=0)).T
    longitude, latitude, _ = Geod(ellps="GRS80").fwd(
        *np.tile(np.array(place, float), (len(east), 1)).T, np.degrees(np.arctan2(east, north)), np.hypot(east, north)
    )
    height = np.random.default_rng(1).uniform(0, relief, len(east))
    return Field(np.column_stack([np.radians(longitude), np.radians(latitude), height]), earth=True), lines


@pytest.mark.parametrize("place", PLACES)
def test_triangulation_from_one_origin_an_azimuth_and_a_baseline(place):
    field, lines = country(place, relief=0)
    field.observe(Type.DIRECTION, both_ways(lines)).observe(Type.AZIMUTH, [(0, 1)]).observe(Type.DISTANCE, [(0, 1)])
    result = field.chain([0], relabel=0)
    assert field.errors(result).max() < 0.05  # With no spherical excess it would be metres.
    assert (result.reasons, result.warnings) == ({}, [])


@pytest.mark.parametrize("place", [*PLACES[:3], (100, 87)])
def test_azimuth_and_sloping_baseline_far_from_the_origin(place):
    field, lines = country(place)
    field.observe(Type.DIRECTION, both_ways(lines)).observe(Type.ZENITH, both_ways(lines), 1.5, 4.0)
    field.observe(Type.AZIMUTH, [(119, 120)]).observe(Type.SLOPE_DISTANCE, [(60, 61)])
    result = field.chain([0], relabel=0)
    assert field.errors(result).max() < 30
    assert np.abs(result.position - field.truth)[:, 2].max() < 1


@pytest.mark.parametrize("kind", [Type.DIRECTION, Type.DISTANCE])
def test_continental_network_is_fitted_to_its_corners(kind):
    field, lines = country((135, -25), size=30, side=80e3, relief=0)
    assert field.errors(field.observe(kind, both_ways(lines)).chain([0, 29, 870, 899])).max() < 200


@pytest.mark.parametrize("place", PLACES)
def test_vectors_are_exact(place):
    field, lines = country(place)
    result = field.observe(Type.VECTOR_X, lines).chain([17], relabel=0)
    assert field.errors(result).max() < 1e-6
    np.testing.assert_allclose(result.position[:, 2], field.truth[:, 2], atol=1e-6)


def test_vectors_from_a_position_and_a_height_at_different_stations():
    field, lines = country(PLACES[0])
    result = field.observe(Type.VECTOR_X, lines).chain([17], heights=[100])
    assert field.errors(result).max() < 30
    np.testing.assert_allclose(result.position[:, 2], field.truth[:, 2], atol=0.5)


@pytest.mark.parametrize("place", PLACES)
def test_vectors_and_triangulation_lead_into_each_other(place):
    field, lines = country(place)
    band = lines // 33
    field.observe(Type.VECTOR_X, lines[band[:, 0] % 2 == 0])
    field.observe(Type.DIRECTION, both_ways(lines[band[:, 0] % 2 == 1]))
    field.observe(Type.ZENITH, lines[band[:, 0] % 2 == 1])
    result = field.chain([0])
    assert result.reasons == {}
    assert field.errors(result).max() < 5


@pytest.mark.parametrize("place", PLACES[:3])
def test_a_distant_vector_gives_scale_and_orientation(place):
    field, lines = country(place, relief=100)
    result = field.observe(Type.DIRECTION, both_ways(lines)).observe(Type.VECTOR_X, [(108, 120)]).chain([0])
    assert field.errors(result).max() < 30


def test_floating_part_starts_among_the_known_stations_and_needs_some():
    field, _ = country(PLACES[2])
    field.observe(Type.VECTOR_X, [(0, 1), (50, 51), (51, 52)])
    result = field.chain([0])
    assert result.reasons == {}
    assert np.linalg.norm(result.position[50, :2] - field.truth[0, :2]) < 0.01
    assert "arbitrary origin" in result.warnings[0]
    assert set(field.chain([]).reasons) == {0, 1, 50, 51, 52}


def test_receiver_on_the_earth():
    sky = [(0.2, 0.9, 2e7), (0.9, 0.5, 2e7), (-0.5, 0.6, 2e7), (0.3, 0.0, 2e7)]
    field = Field([*sky, (0.25, 0.8, 300)], earth=True).observe(Type.PSEUDORANGE, [(4, k) for k in range(4)])
    assert field.errors(field.chain([0, 1, 2, 3]))[4] < 1


def test_slope_distances_with_no_heights_still_give_positions():
    field, lines = country(PLACES[0], size=5, relief=50)
    result = field.observe(Type.SLOPE_DISTANCE, lines).chain([0, 4, 20], heights=[])
    assert field.errors(result).max() < 5
    assert np.isnan(result.position[:, 2]).all()
