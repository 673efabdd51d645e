"""The coordinate reference system of a GeoPackage, and the way into it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsenet.arrays import Floats
from sparsenet.errors import InputError
from sparsenet.geodesy.crs import horizontal_crs, offline, projection_of
from sparsenet.results.result import Result

if TYPE_CHECKING:
    from pyproj import CRS

# GDAL stores a system of exactly this name as the standard's undefined Cartesian one, srs_id -1.
UNDEFINED = 'LOCAL_CS["Undefined Cartesian SRS",UNIT["metre",1]]'


@dataclass(frozen=True)
class Target:
    wkt: str
    # From (n, 2) east and north in metres, or longitude and latitude in radians, to x and y in the order of a GIS.
    convert: Callable[[Floats], Floats]


def target_of(result: Result, position: Floats) -> Target:
    summary = result.summary
    if summary.ellipsoid is None:
        return _local(summary.crs)
    crs = horizontal_crs(summary.crs) if summary.crs else _geographic(summary.frame, summary.ellipsoid)
    if crs.is_geocentric:
        crs = _on_datum(crs)
    zones = np.setdiff1d(result._solution.problem.network.stations.zone, [0])
    if not crs.is_projected and len(zones) == 1:
        crs = _in_zone(crs, int(zones[0]))
    return _on_earth(crs.to_2d(), position)


def _local(name: str | None) -> Target:
    """Local coordinates are taken to be metres on the grid of a projected CRS, if one is named."""
    projection = projection_of(name) if name else None
    if not name or projection is None:
        return Target(UNDEFINED, lambda points: points)
    crs = horizontal_crs(name)
    # A GIS puts the easting first, but leaves a southing and a westing in the order of the CRS.
    order = -1 if crs.axis_info[0].direction == "south" and crs.axis_info[1].direction == "west" else 1
    return Target(crs.to_wkt(), lambda points: (points / projection.to_metres)[:, ::order])


def _on_earth(crs: "CRS", position: Floats) -> Target:
    from pyproj import Transformer

    base: Any = crs.geodetic_crs
    unit = base.axis_info[0].unit_conversion_factor
    meridian = base.prime_meridian.longitude * base.prime_meridian.unit_conversion_factor
    # A network astride 180° runs on past it, so that its lines do not cross the whole map.
    longitude = position[~np.isnan(position[:, 0]), 0] - meridian
    astride = len(longitude) and np.ptp(longitude % (2 * np.pi)) < np.pi < np.ptp(_within(longitude, -np.pi))
    west = 0.0 if astride and not crs.is_projected else -np.pi

    def convert(points: Floats) -> Floats:
        angles = np.column_stack([_within(points[:, 0] - meridian, west), points[:, 1]]) / unit
        if not crs.is_projected:
            return angles
        with offline():
            padded = np.vstack([angles, np.full((2, 2), np.nan)])  # One point alone would be taken for a scalar.
            return np.column_stack(Transformer.from_crs(base, crs, always_xy=True).transform(*padded.T))[:-2]

    return Target(crs.to_wkt(), convert)


def _within(longitude: Floats, west: float) -> Floats:
    return longitude - 2 * np.pi * np.floor((longitude - west) / (2 * np.pi))


def _geographic(frame: str | None, ellipsoid: list[float]) -> "CRS":
    """That of the frame, if it is on the network's ellipsoid. Otherwise the datum is left unknown."""
    from pyproj import CRS

    from sparsenet.geodesy.frame_names import find_frame

    semi_major, inverse_flattening = map(float, ellipsoid)
    try:
        known = find_frame(frame) if frame else None
    except InputError:
        known = None  # With --no-transform, a frame's name is only a label.
    if known and np.allclose([known.ellipsoid.semi_major, known.ellipsoid.inverse_flattening], ellipsoid, rtol=1e-8):
        return _on_datum(known.crs)
    shape = f"+rf={inverse_flattening!r}" if inverse_flattening else f"+b={semi_major!r}"
    return CRS(f"+proj=longlat +a={semi_major!r} {shape} +type=crs")


def _on_datum(geocentric: "CRS") -> "CRS":
    from pyproj import CRS

    described = geocentric.to_json_dict()
    datum = {part: value for part, value in described.items() if part.startswith("datum")}
    axes = CRS.from_epsg(4326).to_json_dict()["coordinate_system"]
    return _listed(CRS({"type": "GeographicCRS", "name": geocentric.name, "coordinate_system": axes, **datum}))


def _in_zone(geographic: "CRS", zone: int) -> "CRS":
    from pyproj.crs import ProjectedCRS
    from pyproj.crs.coordinate_operation import UTMConversion

    hemisphere = "S" if zone < 0 else "N"
    name = f"{geographic.name} / UTM zone {abs(zone)}{hemisphere}"
    crs = ProjectedCRS(UTMConversion(str(abs(zone)), hemisphere), name, geodetic_crs=geographic.to_2d())
    return _listed(crs) if geographic.to_epsg(100) else crs


def _listed(crs: "CRS") -> "CRS":
    """The same system under its EPSG code, by which a GIS knows it."""
    from pyproj import CRS

    code = crs.to_epsg()
    return CRS.from_epsg(code) if code else crs
