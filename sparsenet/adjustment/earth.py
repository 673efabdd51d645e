"""Put a network on the earth: its ellipsoid, its stations' geodetic positions, and the geoid."""

import numpy as np

from sparsenet.adjustment.options import Options
from sparsenet.arrays import Flags, Floats
from sparsenet.errors import InputError, Problems, name_some
from sparsenet.geodesy.ellipsoid import GRS80, Ellipsoid
from sparsenet.models.earth import Earth
from sparsenet.models.geocentric import GeocentricGeometry
from sparsenet.models.sites import Sites
from sparsenet.network.model import Input, Kind, Network, observation_place, station_place
from sparsenet.network.types import Type, among

DEEPEST = -200_000.0  # Metres. Coordinates further below the ellipsoid cannot be geocentric.


def earth_geometry(network: Network, model: str, options: Options, warnings: list[str]) -> GeocentricGeometry:
    """The geometry of an earth model. Its geoid is filled in by `load_geoid_values` and `complete_geoid`."""
    stations, settings = network.stations, network.settings
    crs = options.crs or settings.crs
    ellipsoid = Ellipsoid(*settings.ellipsoid) if settings.ellipsoid else GRS80
    projection = None
    if not crs and not settings.ellipsoid and (frame := options.frame or settings.frame):
        ellipsoid = _ellipsoid_of_frame(frame, warnings)
    if crs:
        from sparsenet.geodesy.crs import ellipsoid_of, projection_of, warnings_of

        projection, of_crs = projection_of(crs), ellipsoid_of(crs)
        if settings.ellipsoid and not np.allclose(settings.ellipsoid, [of_crs.semi_major, of_crs.inverse_flattening]):
            warnings.append(f"The ellipsoid of {crs} is used in place of the one that the input names.")
        ellipsoid = of_crs
        warnings += warnings_of(crs)
    on_grid = np.flatnonzero(among(Type.EASTING, Type.NORTHING)[network.observations.type])
    if projection is None and len(on_grid):
        raise InputError(f"{observation_place(network, on_grid[0])}: an easting or northing needs a projected --crs.")
    partly_fixed = stations.cartesian_axes & stations.fixed.any(axis=1) & ~stations.fixed.all(axis=1)
    cartesian = partly_fixed & (stations.kind == Kind.CARTESIAN)
    if (partly_fixed & ~cartesian).any():
        warnings.append(
            f"The letters x, y, z in the `fix` of {_names(network, partly_fixed & ~cartesian)} are taken for east, "
            "north and up, because the coordinates are not geocentric."
        )
    earth = Earth(
        ellipsoid,
        projection,
        stations.name,
        np.nan_to_num(np.column_stack([stations.undulation, stations.xi, stations.eta])),
        ~np.isnan(stations.undulation),
        np.where(stations.orthometric, stations.coordinates[:, 2], np.nan),
        cartesian,
        options.refraction or 0.0,
    )
    if model == "geocentric":
        return GeocentricGeometry(earth)
    if cartesian.any():
        raise InputError(
            f"The {model} model cannot hold single geocentric coordinates, as {_names(network, cartesian)} ask. "
            "Fix them with the letters e, n, u."
        )
    from sparsenet.models.surface import EllipsoidGeometry, GridGeometry

    if model == "grid" and projection is None:
        raise InputError("--model grid needs a projected --crs, such as EPSG:28355.")
    return (GridGeometry if model == "grid" else EllipsoidGeometry)(earth, options.heights)


def _ellipsoid_of_frame(frame: str, warnings: list[str]) -> Ellipsoid:
    from sparsenet.geodesy.frame_names import find_frame, is_common, key

    if is_common(frame) and key(frame) != "WGS84":
        return GRS80
    try:
        return find_frame(frame).ellipsoid
    except InputError as error:
        warnings.append(f"The GRS80 ellipsoid is used, because {error}")
        return GRS80


def given_positions(network: Network, earth: Earth) -> Floats:
    """Longitude, latitude and height as declared, NaN where not. Orthometric heights still lack N."""
    stations, problems = network.stations, Problems()
    position = stations.coordinates.copy()

    def refuse(bad: Flags, fault: str) -> None:
        problems.add_each(
            np.flatnonzero(bad), lambda row: f"{station_place(network, row)}: station {stations.name[row]} {fault}."
        )

    missing = np.isnan(position)
    geocentric = (stations.kind == Kind.CARTESIAN) & ~missing.all(axis=1)
    refuse(geocentric & missing.any(axis=1), "needs all of x, y, z: on the earth they are geocentric")
    if geocentric.any():
        position[geocentric] = earth.ellipsoid.geodetic(position[geocentric])
    refuse(geocentric & (position[:, 2] < DEEPEST), "lies deep inside the earth: x, y, z must be geocentric")
    geographic = stations.kind == Kind.GEOGRAPHIC
    position[geographic, :2] = np.radians(position[geographic, :2])
    on_grid = (stations.kind == Kind.GRID) & ~missing[:, 0]
    for zone in np.unique(stations.zone[on_grid]).tolist():
        from sparsenet.geodesy.crs import utm

        rows = on_grid & (stations.zone == zone)
        projection = utm(zone, earth.ellipsoid) if zone else earth.projection
        if projection is None:
            refuse(rows, "has an easting and northing, which need a projected --crs")
            continue
        position[rows, :2] = np.column_stack(projection.inverse(position[rows, 0], position[rows, 1]))
        refuse(rows & ~np.isfinite(position[:, 0]), "lies outside the domain of the projection")
    problems.raise_if_any()
    return position


def load_geoid_values(
    network: Network, earth: Earth, position: Floats, options: Options, warnings: list[str]
) -> Input | None:
    """Take what --geoid has for the stations as they stand, and return its file."""
    if not options.geoid:
        return None
    from sparsenet.geodesy.geoid import load_geoid

    geoid = load_geoid(options.geoid, dict(network.read_options).get("encoding"))
    warnings += geoid.warnings
    if earth.has_undulation.any():
        warnings.append(f"{options.geoid} takes precedence over the geoid values in the input.")
    earth.read_geoid(geoid, position)
    earth.grid = geoid if geoid.is_grid else None
    return geoid.input


def complete_geoid(network: Network, earth: Earth, position: Floats, active: Flags, warnings: list[str]) -> None:
    """Read the grid at the chained stations too, and say which `active` stations have no geoid value."""
    if earth.grid:
        outside = active & ~np.isnan(position[:, 0]) & ~earth.read_geoid(earth.grid, position)
        if outside.any():
            raise InputError(f"{earth.grid.input.name}: the geoid grid does not cover {_names(network, outside)}.")
    observations = network.observations
    orthometric = ~np.isnan(earth.orthometric)
    levelled = among(Type.HEIGHT_DIFFERENCE, Type.ORTHOMETRIC_HEIGHT, Type.SEA_LEVEL_DISTANCE)[observations.type]
    for end in (observations.origin[levelled], observations.target[levelled]):
        orthometric[end[end >= 0]] = True
    earth.orthometric_in_use = bool((orthometric & active).any())
    if not earth.has_undulation.any():
        if earth.orthometric_in_use:
            warnings.append("There are orthometric heights and no geoid, so N = 0 is used. Give one with --geoid.")
    elif (lacking := active & ~earth.has_undulation).any():
        warnings.append(f"The geoid has no value for {_names(network, lacking)}, so N = ξ = η = 0 is used there.")
    astronomic = among(Type.ASTRONOMIC_AZIMUTH, Type.ASTRONOMIC_LATITUDE, Type.ASTRONOMIC_LONGITUDE)
    if astronomic[observations.type[~observations.ignored]].any() and not earth.geoid[:, 1:].any():
        warnings.append("There are astronomic observations and no deflections of the vertical, so ξ = η = 0 is used.")
    at_pole = astronomic[observations.type] & Sites(earth, position).northless[observations.origin]
    if (at_pole := at_pole & ~observations.ignored).any():
        where = observation_place(network, int(at_pole.argmax()))
        raise InputError(f"{where}: astronomic north and longitude are not defined so near a pole.")


def _names(network: Network, chosen: Flags) -> str:
    return ("stations " if chosen.sum() > 1 else "station ") + name_some(network.stations.name.filter(chosen))
