"""Jacobians of the ellipsoid and grid models, and each reduction against its textbook formula."""

import numpy as np
import polars as pl
import pyproj
import pytest

import sparsenet
from sparsenet.adjustment.earth import earth_geometry
from sparsenet.adjustment.options import Options
from sparsenet.network.types import Type
from tests.support.earth_survey import GEOD, SECOND, Survey, geocentric

UTM = "+proj=utm +zone=29 +ellps=GRS80"
WEST_SOUTH_IN_FEET = "+proj=tmerc +lon_0=-9 +axis=wsu +units=us-ft +ellps=GRS80"


def model_of(survey, model, crs=UTM, **options):
    network = sparsenet.Network.from_tables(**survey.tables({}))
    return earth_geometry(network, model, Options(crs=crs, **options), []), network.observations


def every_type(**more):
    survey = Survey(size=3, deflection=10, **more).directions().distances().zeniths().levelling().gnss()
    survey.azimuths([(0, 1), (4, 8)])
    for kind in ("distance", "chord", "sea_level_distance"):
        survey.observe(kind, 1, 5, survey.geodesic(1, 5)[1], 0.01)
    survey.observe("azimuth", 3, 7, survey.geodesic(3, 7)[0], 1.0)
    return survey.observe("angle", 4, 5, (survey.sight(4, 5)[0] - survey.sight(4, 1)[0]) % 360, 1.0, backsight="P1")


def reductions(survey, model, crs=UTM, **options):
    geometry, observations = model_of(survey, model, crs, **options)
    ends = {"kind": observations.type, "i": observations.origin, "j": observations.target}
    return geometry.reductions(observations, survey.position).hstack(pl.DataFrame(ends))


def rows(table, kind):
    found = table.filter(pl.col("kind") == int(kind)).to_dicts()
    assert found
    return [(row["i"], row["j"], row) for row in found]


def radius(lat, azimuth):
    w2 = 1 - GEOD.es * np.sin(lat) ** 2
    return GEOD.a / np.sqrt(w2) / (np.cos(azimuth) ** 2 * w2 / (1 - GEOD.es) + np.sin(azimuth) ** 2)


@pytest.mark.parametrize(
    ("model", "crs", "centre"),
    [
        ("ellipsoid", UTM, (-8, 39.5)),
        ("ellipsoid", UTM, (180, -17)),
        ("grid", UTM, (-6.5, 39.5)),
        ("grid", WEST_SOUTH_IN_FEET, (-6.5, 39.5)),
        ("grid", "+proj=merc +ellps=GRS80", (179.99, 65)),
    ],
)
def test_partials_match_finite_differences(model, crs, centre):
    survey = every_type(centre=centre)
    geometry, observations = model_of(survey, model, crs)
    position, free = survey.position, np.ones((9, 3), bool)
    partials = geometry.linearize(observations, position).partials
    horizontal, vertical = geometry.involves(observations)
    for station, axis in np.ndindex(9, 3):
        step = np.zeros((9, 3))
        step[station, axis] = 0.5
        ahead, behind = (geometry.move(position, sign * step, free) for sign in (1, -1))
        numeric = geometry.linearize(observations, ahead).computed - geometry.linearize(observations, behind).computed
        ends = np.column_stack([observations.origin, observations.target, observations.backsight]) == station
        expected = np.where(vertical if axis == 2 else horizontal, numeric, 0)
        error = np.abs((partials[:, :, axis] * ends).sum(axis=1) - expected)
        assert (error <= 1e-5 * np.abs(partials).max(axis=(1, 2))).all()
        assert geometry.offset(ahead, position) == pytest.approx(step, abs=1e-6)
        displacement = geocentric(*ahead[station]) - geocentric(*behind[station])
        assert geometry.step_axes(position)[station, axis] == pytest.approx(displacement, abs=1e-6)


def test_heights_and_positions_are_apart():
    survey = every_type()
    geometry, observations = model_of(survey, "ellipsoid")
    horizontal, vertical = geometry.involves(observations)
    assert set(observations.type[horizontal & vertical]) == {Type.VECTOR_X, Type.VECTOR_Y, Type.VECTOR_Z}
    assert set(observations.type[~horizontal]) == {Type.ZENITH, Type.HEIGHT_DIFFERENCE}
    assert not model_of(survey, "grid", heights="held")[0].involves(observations)[1].any()


def test_horizontal_angles_against_the_textbook():
    survey = every_type(side=40_000)
    table = reductions(survey, "ellipsoid")
    second_eccentricity = GEOD.es / (1 - GEOD.es)
    for i, j, row in rows(table, Type.DIRECTION) + rows(table, Type.ASTRONOMIC_AZIMUTH):
        azimuth, length = survey.geodesic(i, j)
        azimuth, zenith = np.radians([azimuth, survey.sight(i, j)[1]])
        lat = (survey.position[i, 1] + survey.position[j, 1]) / 2
        tilt = (survey.eta[i] * np.cos(azimuth) - survey.xi[i] * np.sin(azimuth)) / np.tan(zenith)
        skew = GEOD.es * survey.position[j, 2] / (2 * radius(lat, 0)) * np.sin(2 * azimuth) * np.cos(lat) ** 2
        bend = -second_eccentricity * length**2 / (12 * GEOD.a**2) * np.sin(2 * azimuth) * np.cos(lat) ** 2
        assert row["deflection"] == pytest.approx(tilt / SECOND, abs=0.002)
        assert row["skew_normal"] == pytest.approx(skew / SECOND, abs=0.003)
        assert row["to_geodesic"] == pytest.approx(bend / SECOND, abs=5e-5)
        assert row["sd_reduced"] == pytest.approx(row["sd"])
    for i, j, row in rows(table, Type.ASTRONOMIC_AZIMUTH):
        assert row["laplace"] == pytest.approx(-survey.eta[i] * np.tan(survey.position[i, 1]) / SECOND)
        assert row["reduced"] == pytest.approx(survey.geodesic(i, j)[0], abs=1e-9)
    angle = (survey.geodesic(4, 5)[0] - survey.geodesic(4, 1)[0]) % 360
    assert rows(table, Type.ANGLE)[0][2]["reduced"] == pytest.approx(angle, abs=1e-9)
    assert rows(table, Type.AZIMUTH)[0][2]["deflection"] is None
    assert rows(table, Type.VECTOR_X)[0][2]["reduced"] is None


def test_distances_against_the_textbook():
    survey = every_type(side=40_000)
    table = reductions(survey, "ellipsoid")

    def arc(i, j, slope, low, high):
        curve = radius((survey.position[i, 1] + survey.position[j, 1]) / 2, np.radians(survey.geodesic(i, j)[0]))
        chord = np.sqrt((slope**2 - (high - low) ** 2) / ((1 + low / curve) * (1 + high / curve)))
        return 2 * curve * np.arcsin(chord / (2 * curve))

    for i, j, row in rows(table, Type.SLOPE_DISTANCE):
        heights = survey.position[[i, j], 2] + [1.5, 4.0]
        assert row["reduced"] == pytest.approx(arc(i, j, row["observed"], *heights), abs=0.001)
        assert row["sd_reduced"] == pytest.approx(
            arc(i, j, row["observed"] + row["sd"], *heights) - arc(i, j, row["observed"], *heights), rel=1e-5
        )
    i, j, row = rows(table, Type.CHORD)[0]
    assert row["reduced"] == pytest.approx(arc(i, j, row["observed"], 0, 0), abs=1e-5)
    i, j, row = rows(table, Type.SEA_LEVEL_DISTANCE)[0]
    assert row["to_arc"] == pytest.approx(-row["observed"] * survey.undulation[[i, j]].mean() / 6.37e6, rel=0.003)


def test_zenith_angles_and_levelling_against_the_textbook():
    survey = every_type()
    table = reductions(survey, "ellipsoid", refraction=0.13)
    for i, j, row in rows(table, Type.ZENITH):
        azimuth = np.radians(survey.geodesic(i, j)[0])
        along = survey.xi[i] * np.cos(azimuth) + survey.eta[i] * np.sin(azimuth)
        assert row["deflection"] == pytest.approx(along / SECOND, abs=0.001)
        assert row["refraction"] == pytest.approx(0.13 * survey.sight(i, j)[2] / (2 * 6_371_000) / SECOND, abs=0.002)
    for i, j, row in rows(table, Type.HEIGHT_DIFFERENCE):
        assert row["reduced"] == pytest.approx(survey.position[j, 2] - survey.position[i, 2], abs=1e-9)


@pytest.mark.parametrize("crs", ["+proj=tmerc +lon_0=-9 +ellps=GRS80", WEST_SOUTH_IN_FEET])
def test_map_reductions_against_the_textbook(crs):
    survey = every_type(centre=(-7.0, 39.5))
    table = reductions(survey, "grid", crs)
    x, y = pyproj.Proj("+proj=tmerc +lon_0=-9 +ellps=GRS80")(*np.degrees(survey.position[:, :2]).T)
    squared_radius = radius(np.radians(39.5), 0) * radius(np.radians(39.5), np.pi / 2)
    for i, j, row in rows(table, Type.DIRECTION):
        expected = -(y[j] - y[i]) * (2 * x[i] + x[j]) / (6 * squared_radius)
        assert row["arc_to_chord"] == pytest.approx(expected / SECOND, abs=0.005)
    for i, j, row in rows(table, Type.SLOPE_DISTANCE):
        assert row["line_scale"] == pytest.approx(
            1 + (x[i] ** 2 + x[i] * x[j] + x[j] ** 2) / (6 * squared_radius), abs=5e-8
        )
        assert row["reduced"] == pytest.approx(np.hypot(x[j] - x[i], y[j] - y[i]), abs=0.001)
    for i, j, row in rows(table, Type.ASTRONOMIC_AZIMUTH):
        lon, lat, _ = survey.position[i]
        convergence = np.arctan(np.tan(lon + np.radians(9)) * np.sin(lat))
        assert row["convergence"] == pytest.approx(-convergence / SECOND, abs=0.02)
        assert row["reduced"] == pytest.approx(np.degrees(np.arctan2(x[j] - x[i], y[j] - y[i])) % 360, abs=1e-7)


def test_a_line_across_the_edge_of_the_map_has_no_grid_value():
    survey = Survey(centre=(179.99, 65), size=3).distances()
    for i, j, row in rows(reductions(survey, "grid", "+proj=merc +ellps=GRS80"), Type.SLOPE_DISTANCE):
        assert (row["reduced"] is None) == (survey.position[i, 0] * survey.position[j, 0] < 0)
