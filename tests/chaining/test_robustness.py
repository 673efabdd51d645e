"""Long chains, gross errors and rough control."""

import numpy as np
import pytest

from sparsenet.network.types import Type
from tests.support.chaining import Field, both_ways, mesh, path

KINDS = [[Type.DIRECTION], [Type.DISTANCE], [Type.DIRECTION, Type.DISTANCE]]


def network(size, kinds, seed=0, braced=False):
    points, lines = mesh(size, size, seed=seed)
    if braced:
        lines = np.argwhere(np.triu(np.hypot(*(points[:, None] - points).T) < 2100, 1))
    field = Field(points, noise=1e-5, seed=seed)
    for kind in kinds:
        field.observe(kind, both_ways(lines) if kind == Type.DIRECTION else lines)
    return field


@pytest.mark.parametrize("kinds", KINDS)
@pytest.mark.parametrize("known", [[0, 1, 60], [0, 59, 3540, 3599]])
def test_errors_do_not_build_up_across_a_mesh(kinds, known):
    field = network(60, kinds)
    result = field.chain(known, relabel=0)
    assert (result.reasons, result.warnings) == ({}, [])
    assert field.errors(result).max() < 50  # A twentieth of a side, 60 sides away.


@pytest.mark.parametrize("kinds", KINDS)
@pytest.mark.parametrize("seed", range(12))
def test_one_gross_error_at_the_control_does_not_wreck_the_chain(kinds, seed):
    field = network(4, kinds, seed, braced=kinds == [Type.DISTANCE])
    known = [0, 1, 4] if seed % 2 else [0, 3, 15]
    row = field.random.choice(np.flatnonzero(np.isin(field.columns["origin"], known)))
    field.columns["value"][row] += 400 if field.columns["type"][row] == Type.DISTANCE else [0.05, 1, np.pi][seed % 3]
    assert field.errors(field.chain(known, relabel=seed)).max() < 20


def test_many_gross_errors():
    field = network(30, [Type.DIRECTION])
    field.columns["value"][field.random.choice(len(field.columns["value"]), 50)] += 1
    assert field.errors(field.chain([0, 29, 899])).max() < 50


def test_one_wrong_control_station_is_outvoted():
    field = network(8, [Type.DIRECTION])
    given = field.truth.copy()
    given[7, 0] += 3000
    errors = field.errors(field.chain([0, 7, 56, 63, 27], given=given))
    assert np.delete(errors, 7).max() < 20


@pytest.mark.parametrize("kinds", KINDS)
def test_gaps_among_rough_coordinates_are_filled(kinds):
    field = network(12, kinds, braced=kinds == [Type.DISTANCE])
    given = field.truth + field.random.normal(0, 20, field.truth.shape)
    result = field.chain(np.flatnonzero(field.random.random(144) < 0.5), given=given)
    assert field.errors(result).max() < 200


def test_long_traverse_with_no_orientation():
    steps = 200 * np.exp(1j * np.random.default_rng(0).normal(0, 0.5, 3000))
    points, legs = np.cumsum(steps), path(*range(3000))
    field = Field(np.column_stack([points.real, points.imag]), noise=1e-5)
    field.observe(Type.DIRECTION, both_ways(legs)).observe(Type.DISTANCE, legs)
    assert field.errors(field.chain([0, 2999], relabel=0)).max() < 100


def test_figure_with_no_scale_that_misses_its_one_known_station_is_started_with_a_warning():
    field = Field([(0, 0), (900, 100), (400, 700), (1200, 900), (300, 1500)])
    field.observe(Type.DIRECTION, [(2, 3), (2, 4), (3, 2), (4, 2), (4, 3), (0, 2)]).observe(Type.AZIMUTH, [(2, 3)])
    assert "P2, P3 and P4, so they were started at an arbitrary origin" in field.chain([0, 1]).warnings[0]


@pytest.mark.parametrize("misclosure", [0.5, 1, 2, 4, 8])
def test_traverses_that_meet_with_a_misclosure_leave_no_station_out(misclosure):
    for seed in range(40):
        random = np.random.default_rng(seed)
        points = np.cumsum(300 * np.exp(1j * random.normal(0, 0.1, 4)))
        field = Field(np.column_stack([points.real, points.imag]))
        field.observe(Type.ANGLE, [(1, 2, 0), (2, 3, 1)]).observe(Type.DISTANCE, [(0, 1), (1, 2)])
        given = field.truth.copy()
        given[0, :2] += random.normal(0, misclosure, 2)
        assert field.errors(field.chain([0, 2, 3], given=given))[1] < 10 * misclosure
