import numpy as np
import pyproj
import pytest

from sparsenet.errors import InputError
from sparsenet.geodesy.crs import ellipsoid_of, offline, projection_of, utm, warnings_of
from sparsenet.geodesy.ellipsoid import GRS80, Ellipsoid


def point(lon, lat):
    return np.radians([lon]), np.radians([lat])


def test_ellipsoids():
    assert ellipsoid_of("EPSG:7855") == GRS80
    assert ellipsoid_of("EPSG:5514") == Ellipsoid(6377397.155, 299.1528128)
    assert ellipsoid_of("+proj=longlat +R=6371000") == Ellipsoid(6371000, 0)
    assert ellipsoid_of("EPSG:4302").semi_major == pytest.approx(6378293.645, abs=1e-3)  # Defined in Clarke's feet.


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:7842", "EPSG:9707"])
def test_no_projection(crs):
    assert projection_of(crs) is None


@pytest.mark.parametrize("crs", ["EPSG:999999", "no such thing", "", "EPSG:5711", "+proj=nothing"])
def test_unknown_or_useless_crs(crs):
    for function in (ellipsoid_of, projection_of):
        with pytest.raises(InputError, match="The CRS"):
            function(crs)


@pytest.mark.parametrize(
    ("crs", "origin", "false_origin"),
    [
        ("EPSG:31467", (9, 0), (3_500_000, 0)),  # Northing comes first.
        ("EPSG:27572", (2.33722917, 46.8), (600_000, 2_200_000)),  # Grads from Paris.
        ("EPSG:2263", (-74, 40 + 1 / 6), (984_250, 0)),  # US survey feet.
        ("EPSG:27700", (-2, 49), (400_000, -100_000)),
        ("EPSG:7405", (-2, 49), (400_000, -100_000)),  # The same, with heights.
        ("+proj=utm +zone=33 +ellps=bessel +towgs84=500,80,400", (15, 0), (500_000, 0)),  # No datum shift.
    ],
)
def test_the_origin_maps_to_the_false_origin(crs, origin, false_origin):
    projection = projection_of(crs)
    assert np.ravel(projection.forward(*point(*origin))) == pytest.approx(false_origin, abs=1e-3)
    assert np.degrees(projection.inverse(*np.array([false_origin], float).T)).ravel() == pytest.approx(origin, abs=1e-8)


def test_krovak_keeps_its_signs_and_says_so():
    east_north = np.ravel(projection_of("EPSG:5514").forward(*point(15, 50)))
    for crs in ("EPSG:5513", "EPSG:2065"):
        assert np.ravel(projection_of(crs).forward(*point(15, 50))) == pytest.approx(-east_north, abs=1e-4)
    assert "holds the westing" in warnings_of("EPSG:5513")[0]
    assert "foot" in warnings_of("EPSG:2263")[0]
    assert "Paris" in warnings_of("EPSG:4807")[0]
    assert warnings_of("EPSG:5514") == []


def test_polar_axes():
    assert np.ravel(projection_of("EPSG:32661").forward(*point(90, 89))) == pytest.approx([2111026.5, 2e6], abs=0.1)


def test_utm_jacobian_holds_scale_and_convergence():
    factors = pyproj.Proj("EPSG:7855").get_factors(144.2, -37.5)
    jacobian = utm(-55, GRS80).jacobian(*point(144.2, -37.5))[0]
    turn = np.radians(factors.meridian_convergence)
    expected = factors.meridional_scale * np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    assert jacobian == pytest.approx(expected, abs=1e-8)
    with pytest.raises(InputError, match="zone 61"):
        utm(61, GRS80)


def test_failures_are_nan():
    lon, lat = utm(31, GRS80).inverse(np.array([5e5, 1e12, np.nan]), np.array([1e6, 1e12, 0.0]))
    assert np.isnan(lon).tolist() == np.isnan(lat).tolist() == [False, True, True]
    assert utm(31, GRS80).forward(np.empty(0), np.empty(0))[0].shape == (0,)


@pytest.mark.parametrize(
    ("crs", "lon", "lat"),
    [
        ("EPSG:5514", 15, 50),
        ("EPSG:2056", 8, 47),
        ("EPSG:28992", 5, 52),
        ("EPSG:27200", 174, -41),
        ("EPSG:8441", 47, -19),
        ("EPSG:3031", 0, -90),
        ("EPSG:3395", 180, 10),
        ("EPSG:2053", 29, -26),
    ],
)
def test_conformal_projections_pass_and_invert(crs, lon, lat):
    projection = projection_of(crs)
    projection.require_conformal(*point(lon, lat))
    grid = projection.forward(*point(lon - 0.5, lat + 0.5))
    assert np.degrees(projection.inverse(*grid)).ravel() == pytest.approx([lon - 0.5, lat + 0.5], abs=2e-11)


@pytest.mark.parametrize(
    ("crs", "lon", "lat"), [("EPSG:3857", 10, 50), ("EPSG:3035", 10, 52), ("EPSG:3068", 13.6, 52.4)]
)
def test_other_projections_are_refused_even_at_their_centre(crs, lon, lat):
    with pytest.raises(InputError, match="not conformal: its scale depends on direction"):
        projection_of(crs).require_conformal(*point(lon, lat))


def test_offline_turns_the_network_off_and_restores_it():
    before = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(True)
    try:
        with offline():
            assert not pyproj.network.is_network_enabled()
        assert pyproj.network.is_network_enabled()
    finally:
        pyproj.network.set_network_enabled(before)
