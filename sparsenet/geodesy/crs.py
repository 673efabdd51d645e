"""Coordinate reference systems: their ellipsoids and map projections, through PROJ.

Longitudes and latitudes are radians, east of Greenwich, whatever the CRS's own angle unit and prime meridian.
Grid coordinates keep the CRS's own unit and signs: `easting` is its east-west axis and `northing` its
north-south axis, in whichever order the CRS lists them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsenet.arrays import Floats
from sparsenet.errors import InputError
from sparsenet.geodesy.ellipsoid import Ellipsoid, horizon

if TYPE_CHECKING:
    from pyproj import CRS

STEP = 20.0  # Metres. Central differences are then good to about 1e-10.
CONFORMAL_WITHIN = 1e-7  # Largest relative difference between the scales in two directions: 0.01″ in an angle.
ROUND_TRIP_WITHIN = 1e-6  # Metres.


@contextmanager
def offline() -> Iterator[None]:
    """Keep PROJ from downloading grids, whatever the environment or the calling program has set."""
    from pyproj import network

    enabled = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(enabled)


def horizontal_crs(text: str) -> "CRS":
    """The CRS without its vertical part or attached datum shift."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        crs = CRS.from_user_input(text)
    except (CRSError, UnicodeError):
        raise InputError(f"The CRS {text!r} is not known. Give a code such as EPSG:7855, or WKT.") from None
    while crs.is_compound or crs.is_bound:
        crs = (crs.source_crs if crs.is_bound else None) or crs.sub_crs_list[0]
    if crs.geodetic_crs is None or crs.ellipsoid is None:
        raise InputError(f"The CRS {text!r} ({crs.name}) has no ellipsoid. Give a geographic or projected CRS.")
    return crs


def ellipsoid_of(crs: str) -> Ellipsoid:
    figure: Any = horizontal_crs(crs).ellipsoid
    return Ellipsoid(figure.semi_major_metre, figure.inverse_flattening)


@lru_cache(maxsize=64)
def projection_of(crs: str) -> "Projection | None":
    """The map projection of a CRS, or None if it is not projected."""
    return Projection(crs) if horizontal_crs(crs).is_projected else None


@lru_cache(maxsize=128)
def utm(zone: int, ellipsoid: Ellipsoid) -> "Projection":
    """A UTM zone, negative in the southern hemisphere."""
    if not 1 <= abs(zone) <= 60:
        raise InputError(f"There is no UTM zone {abs(zone)}: zones run from 1 to 60.")
    figure = f"+a={float(ellipsoid.semi_major)!r} +f={float(ellipsoid.flattening)!r}"
    return Projection(f"+proj=utm +zone={abs(zone)} {'+south ' if zone < 0 else ''}{figure} +type=crs")


def warnings_of(crs: str) -> list[str]:
    """How coordinates in this CRS are read and written, where that could surprise."""
    parsed, projection = horizontal_crs(crs), projection_of(crs)
    warnings = []
    if parsed.prime_meridian and parsed.prime_meridian.longitude:
        warnings.append(
            f"{parsed.name} counts longitude from {parsed.prime_meridian.name}, but lat and lon are read and "
            "written in degrees from Greenwich."
        )
    if projection and projection.unit != 1:
        warnings.append(
            f"Eastings and northings are in the unit of {parsed.name}, the {parsed.axis_info[0].unit_name}. "
            "Heights, distances and all other lengths are metres."
        )
    if projection and min(projection.signs) < 0:
        easting, northing = np.where(np.array(projection.signs) < 0, ["westing", "southing"], ["easting", "northing"])
        warnings.append(f"In {parsed.name}, the easting column holds the {easting} and northing holds the {northing}.")
    return warnings


class Projection:
    """A map projection on its CRS's own datum. Results are NaN where the projection is not defined."""

    def __init__(self, crs: str) -> None:
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

        projected = horizontal_crs(crs)
        base: Any = projected.geodetic_crs
        self.name = projected.name if projected.name != "unknown" else crs
        self.method = projected.coordinate_operation.method_name if projected.coordinate_operation else "unknown"
        self.ellipsoid = ellipsoid_of(crs)
        self.unit = projected.axis_info[0].unit_conversion_factor  # Metres in one unit of the grid.
        self._grid_order, self.signs = _axes(projected)  # A sign is -1 for an axis that points west or south.
        self.to_metres = self.unit * np.array(self.signs)  # Times grid coordinates: metres to grid east and north.
        self._base_order, base_signs = _axes(base)
        self._base_units = [sign * base.axis_info[0].unit_conversion_factor for sign in base_signs]
        self._prime_meridian = base.prime_meridian.longitude * base.prime_meridian.unit_conversion_factor
        try:
            with offline():
                self._transformer = Transformer.from_crs(base, projected)
        except ProjError:
            raise InputError(f"PROJ cannot compute the projection of {self.name} ({self.method}).") from None

    def forward(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        angles = (np.asarray(lon) - self._prime_meridian) / self._base_units[0], np.asarray(lat) / self._base_units[1]
        easting, northing = self._run(angles[:: self._base_order], "FORWARD")[:: self._grid_order]
        return easting, northing

    def inverse(self, easting: Floats, northing: Floats) -> tuple[Floats, Floats]:
        grid = np.column_stack([easting, northing]).astype(np.float64)
        lon, lat = self._run(tuple(grid.T)[:: self._grid_order], "INVERSE")[:: self._base_order]
        lon, lat = lon * self._base_units[0] + self._prime_meridian, lat * self._base_units[1]
        lon = np.where(np.abs(lon) > np.pi, (lon + np.pi) % (2 * np.pi) - np.pi, lon)
        # Some of PROJ's inverses are short series, and some answer for points that are off the map.
        for attempts_left in (2, 1, 0):
            misfit = grid - np.column_stack(self.forward(lon, lat))
            size = np.hypot(*misfit.T) * self.unit
            lost = ~(size < (100.0 if attempts_left else ROUND_TRIP_WITHIN))
            lon[lost] = lat[lost] = np.nan
            rough = np.flatnonzero(~lost & (size > ROUND_TRIP_WITHIN / 10))
            if not (len(rough) and attempts_left):
                break
            step = np.einsum("nij,nj->ni", inverted(self.jacobian(lon[rough], lat[rough])), misfit[rough])
            lon[rough], lat[rough] = displaced(self.ellipsoid, lon[rough], lat[rough], *step.T)
        return lon, lat

    def jacobian(self, lon: Floats, lat: Floats) -> Floats:
        """(n, 2, 2) partials of (easting, northing) by metres (east, north) on the ellipsoid."""
        here = np.column_stack(self.forward(lon, lat))
        columns = []
        for east, north in STEP * np.eye(2):
            ahead = np.column_stack(self.forward(*displaced(self.ellipsoid, lon, lat, east, north))) - here
            behind = here - np.column_stack(self.forward(*displaced(self.ellipsoid, lon, lat, -east, -north)))
            # Beside the edge of the map, one neighbour is on the far side of it.
            ahead = np.where((np.hypot(*ahead.T) > 2 * np.hypot(*behind.T))[:, None], behind, ahead)
            behind = np.where((np.hypot(*behind.T) > 2 * np.hypot(*ahead.T))[:, None], ahead, behind)
            columns.append((ahead + behind) / (2 * STEP))
        return np.stack(columns, axis=2)

    def require_conformal(self, lon: Floats, lat: Floats) -> None:
        """Raise InputError unless the projection keeps angles at the given points, and in the country about them."""
        known = np.flatnonzero(np.isfinite(lon) & np.isfinite(lat))
        known = known[:: max(1, len(known) // 500)]
        if not len(known):
            return
        # Any projection may be true along one line, so look 50 km to the side as well.
        east, north = np.repeat([[0.0, 35e3, -45e3], [0.0, 35e3, 20e3]], len(known), axis=1)
        known = np.tile(known, 3)
        jacobian = self.jacobian(*displaced(self.ellipsoid, lon[known], lat[known], east, north))
        largest, smallest = np.linalg.svd(jacobian[np.isfinite(jacobian).all(axis=(1, 2))], compute_uv=False).T
        distortion = (largest - smallest) / (largest + smallest)
        # One-sided differences at the edge of the map are rougher, so a few points do not decide.
        if len(distortion) and np.median(distortion) > CONFORMAL_WITHIN / 2:
            seconds = np.degrees(2 * np.arcsin(distortion.max())) * 3600
            raise InputError(
                f"The projection of {self.name} ({self.method}) is not conformal: its scale depends on direction, "
                f"and it distorts angles by up to {seconds:,.2f}″ around this network. Use a conformal projection "
                "such as transverse Mercator, or --model ellipsoid."
            )

    def _run(self, pair: tuple[Floats, ...], direction: str) -> tuple[Floats, ...]:
        with offline():
            # Plain arrays of one element would be taken for scalars.
            padded = [np.append(np.asarray(values, np.float64), [np.nan, np.nan]) for values in pair]
            first, second = self._transformer.transform(padded[0], padded[1], direction=direction)
        good = np.isfinite(first) & np.isfinite(second)
        return np.where(good, first, np.nan)[:-2], np.where(good, second, np.nan)[:-2]


def displaced(
    ellipsoid: Ellipsoid, lon: Floats, lat: Floats, east: Floats | float, north: Floats | float
) -> tuple[Floats, Floats]:
    """Longitude and latitude after a short step in metres, in the tangent plane. It holds at the poles too."""
    position = np.column_stack([lon, lat, np.zeros(np.size(lon))])
    axes = horizon(position)
    step = np.reshape(east, (-1, 1)) * axes[:, 0] + np.reshape(north, (-1, 1)) * axes[:, 1]
    x, y, z = (ellipsoid.geocentric(position) + step).T
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y) * (1 - ellipsoid.e2))


def inverted(matrices: Floats) -> Floats:
    """Inverses of (n, 2, 2) matrices. NaN passes through."""
    a, b, c, d = matrices.reshape(-1, 4).T
    return (np.column_stack([d, -b, -c, a]) / (a * d - b * c)[:, None]).reshape(-1, 2, 2)


def _axes(crs: "CRS") -> tuple[int, tuple[int, int]]:
    """The step (1 or -1) that puts the east-west axis first, and the signs of the axes in that order."""
    first, second = crs.axis_info[:2]
    if first.direction == second.direction:  # Polar: both axes run along meridians.
        return (-1 if first.name.lower().startswith("north") else 1), (1, 1)
    order = -1 if first.direction in ("north", "south") else 1
    across, along = (first, second)[::order]
    return order, (-1 if across.direction == "west" else 1, -1 if along.direction == "south" else 1)
