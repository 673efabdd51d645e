"""Every type's partials against finite differences, with the compiler on and off."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sparsenet.geodesy.crs import utm
from sparsenet.geodesy.ellipsoid import GRS80
from sparsenet.models.earth import Earth
from sparsenet.models.geocentric import GeocentricGeometry
from sparsenet.models.local import LocalGeometry
from sparsenet.network.model import Observations
from sparsenet.network.types import TRAITS, Type

EVERY = np.ones((3, 3), bool)
PLANE = np.array([[100.0, 200, 30], [4100, -2800, 420], [-1900, -1500, 5]])
LOCAL_TYPES = [kind for kind in Type if not TRAITS[kind].earth_only and kind != Type.ASTRONOMIC_AZIMUTH]


def line(kind, length=np.nan):
    stations = TRAITS[kind].stations
    row = Observations.between(kind, np.array([0]), np.array([1 if stations > 1 else -1]))
    return replace(
        row,
        backsight=np.array([2 if stations > 2 else -1], np.int32),
        instrument_height=np.array([1.5]),
        target_height=np.array([2.1]),
        length=np.array([length]),
    )


def earth(latitude, cartesian=False):
    geoid = np.array([[31.0, 4e-5, -3e-5], [32.5, -2e-5, 1e-5], [30.2, 0, 5e-5]])
    flags = np.array([cartesian, False, False])
    geometry = GeocentricGeometry(
        Earth(GRS80, utm(33, GRS80), pl.Series(list("ABC")), geoid, ~flags, geoid[:, 0], flags, 0.13)
    )
    return geometry, geometry.move(np.tile([np.radians(15.3), np.radians(latitude), 300], (3, 1)), PLANE, EVERY)


def check(geometry, position, row):
    partials = geometry.linearize(row, position).partials[0]
    numerical = np.zeros((3, 3))
    for index in np.ndindex(3, 3):
        step = np.zeros((3, 3))
        step[index] = 0.5
        ahead, behind = (
            geometry.linearize(row, geometry.move(position, way * step, EVERY)).computed[0] for way in (1, -1)
        )
        numerical[index] = ahead - behind
    assert np.abs(numerical).max() > 0
    assert not numerical[len(partials) :].any()
    # An antenna turns with its station's vertical: 2 m in the earth's radius.
    assert_allclose(partials, numerical[: len(partials)], atol=1e-6 * np.abs(numerical).max())


@pytest.mark.parametrize("refraction", [None, 0.13])
@pytest.mark.parametrize("kind", [*LOCAL_TYPES, Type.ASTRONOMIC_AZIMUTH])
def test_local(kind, refraction):
    check(LocalGeometry(refraction), PLANE, line(kind))


@pytest.mark.parametrize("latitude", [48.2, -33.0])
@pytest.mark.parametrize("kind", list(Type))
def test_geocentric(kind, latitude):
    geometry, position = earth(latitude)
    if kind == Type.ASTRONOMIC_LONGITUDE:
        geometry.earth.geoid[:, 2] /= 100  # η / cos φ changes with φ, which the partials leave out.
    check(geometry, position, line(kind))


@pytest.mark.parametrize("kind", [Type.DIRECTION, Type.ANGLE, Type.SLOPE_DISTANCE, Type.ZENITH])
def test_near_a_pole(kind):
    geometry, position = earth(89.95)
    geometry.earth.geoid[:, 1:] = 0
    check(geometry, position, line(kind))


@pytest.mark.parametrize("kind", [Type.VECTOR_Y, Type.DIRECTION, Type.HEIGHT_DIFFERENCE])
def test_unknowns_along_geocentric_axes(kind):
    check(*earth(48.2, cartesian=True), line(kind))


@pytest.mark.parametrize("kind", [Type.ZENITH, Type.VERTICAL_ANGLE])
def test_a_zenith_angle_with_its_own_length(kind):
    check(LocalGeometry(0.13), PLANE, line(kind, 5000.0))
    check(*earth(48.2), line(kind, 5000.0))


def test_geodetic_and_geocentric_coordinates_agree_with_proj():
    from pyproj import Transformer

    rng = np.random.default_rng(0)
    position = rng.uniform([-np.pi, -np.pi / 2, -1e4], [np.pi, np.pi / 2, 1e4], (200, 3))
    position[:3, 1:] = [[np.pi / 2, 0], [0, 0], [0.7, 2e7]]
    xyz = np.column_stack(Transformer.from_pipeline("+proj=cart +ellps=GRS80").transform(*position.T, radians=True))
    assert_allclose(GRS80.geocentric(position), xyz, rtol=0, atol=1e-8)
    assert_allclose(GRS80.geodetic(xyz)[1:] * [6e6, 6e6, 1], position[1:] * [6e6, 6e6, 1], rtol=0, atol=2e-8)


@pytest.mark.skipif("NUMBA_DISABLE_JIT" in os.environ, reason="this is the run that it starts")
def test_with_the_compiler_off(request):
    """Plain Python checks every index, which compiled kernels do not."""
    root = request.config.rootpath
    tests = [__file__, root / "tests/io/test_column_writer.py", root / "tests/linalg/test_blocks.py"]
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=root,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-3000:]
