"""A network's stations as DNA and DynaML give them."""

import numpy as np
import polars as pl

from sparsenet.arrays import Flags
from sparsenet.errors import InputError, Problems, name_some
from sparsenet.geodesy.crs import ellipsoid_of, projection_of, utm
from sparsenet.geodesy.ellipsoid import GRS80, Ellipsoid
from sparsenet.network.model import Kind, Network, station_place
from sparsenet.network.types import EARTH_ONLY

CONTROL_CHARACTER = r"[\x00-\x1f\x7f\x{fffe}\x{ffff}]"


def require_earth(network: Network, target: str) -> None:
    settings = network.settings
    on_earth = (network.stations.kind != Kind.CARTESIAN).any() or EARTH_ONLY[network.observations.type].any()
    if settings.model == "local" or not (settings.model or settings.crs or on_earth):
        hint = "" if settings.model else " If its x, y, z are geocentric, say so with --model geocentric."
        raise InputError(f"{target} cannot hold a network in local coordinates: its stations lie on the earth.{hint}")
    figure = (
        ellipsoid_of(settings.crs) if settings.crs else Ellipsoid(*settings.ellipsoid) if settings.ellipsoid else GRS80
    )
    # WGS 84 is within 0.1 mm of GRS80, and passes.
    if abs(figure.semi_major - GRS80.semi_major) > 2e-4 or abs(figure.flattening - GRS80.flattening) > 3e-11:
        raise InputError(
            f"{target} cannot hold this network's ellipsoid (a = {figure.semi_major} m, "
            f"1/f = {figure.inverse_flattening}): its stations lie on GRS80."
        )


def refuse_stations(network: Network, bad: Flags, target: str, reason: str, problems: Problems) -> None:
    names = network.stations.name
    problems.add_each(
        np.flatnonzero(bad),
        lambda row: f"{station_place(network, row)}: {target} cannot hold station {names[row]}: {reason}.",
    )


def station_records(network: Network, target: str, problems: Problems, warnings: list[str]) -> pl.DataFrame:
    """name, constraints, type, zone, description, and the coordinates a, b, c in the order of the file."""
    stations, crs = network.stations, network.settings.crs
    kind, given = stations.kind.copy(), stations.coordinates.copy()
    missing = np.isnan(given)
    incomplete = missing[:, 0] | missing[:, 2]

    def refuse(bad: Flags, reason: str) -> None:
        refuse_stations(network, bad, target, reason, problems)

    unwritable = stations.name.str.contains(CONTROL_CHARACTER) | (stations.name != stations.name.str.strip_chars())
    refuse(unwritable.to_numpy(), "its name has a control character, or a space at one end")
    refuse(stations.excluded.sum(axis=1) > 0, "one of its components takes no part in the adjustment")
    refuse((kind == Kind.CARTESIAN) & incomplete & ~missing.all(axis=1), "it has only some of x, y and z")

    # Constraints follow the axes of the coordinates, so a station held in east, north or up needs a latitude.
    partly = stations.fixed.any(axis=1) & ~stations.fixed.all(axis=1)
    refuse(
        partly & stations.cartesian_axes & (kind != Kind.CARTESIAN), "it is fixed in x, y or z but not given by them"
    )
    turned = partly & ~stations.cartesian_axes & (kind == Kind.CARTESIAN)
    if turned.any():
        given[turned] = GRS80.geodetic(given[turned]) * [180 / np.pi, 180 / np.pi, 1]
    # DynAdjust's UTM is southern, whatever letter the zone has, and its heights are orthometric.
    unprojected = (kind == Kind.GRID) & ~((stations.zone < 0) & stations.orthometric)
    for zone in np.unique(stations.zone[unprojected & ~missing[:, 0]]):
        rows = unprojected & ~missing[:, 0] & (stations.zone == zone)
        projection = utm(int(zone), GRS80) if zone else projection_of(crs) if crs else None
        if projection is None:
            raise InputError(f"{target} needs the map projection of the eastings and northings. Give it with --crs.")
        given[rows, :2] = np.degrees(np.column_stack(projection.inverse(*given[rows, :2].T)))
        refuse(rows & np.isnan(given[:, 0]), "it lies outside the map projection")
    kind[turned | unprojected] = Kind.GEOGRAPHIC

    unlocated = stations.name.filter(incomplete)
    if len(unlocated):
        warnings.append(
            f"Coordinates that are not known are left blank, for {name_some(unlocated.to_list())}. "
            "sparsenet chains them. DynAdjust needs them: adjust first, and convert the result too."
        )
    if stations.datum.any():
        warnings.append(
            f"{target} cannot mark datum stations, so a free network will take its datum from all stations."
        )

    geographic = kind == Kind.GEOGRAPHIC
    order = np.where(geographic[:, None], [1, 0, 2], [0, 1, 2])
    held = np.take_along_axis(stations.fixed, order, axis=1) @ np.array([4, 2, 1])
    a, b, c = np.take_along_axis(given, order, axis=1).T
    form = np.select([kind == Kind.CARTESIAN, kind == Kind.GRID, stations.orthometric], [0, 1, 2], 3)
    return pl.DataFrame(
        {
            "name": stations.name,
            "constraints": pl.Series([f"{bits:03b}".replace("0", "F").replace("1", "C") for bits in range(8)])[held],
            "type": pl.Series(["XYZ", "UTM", "LLH", "LLh"])[form],
            "geographic": geographic,
            "a": a,
            "b": b,
            "c": c,
            "zone": pl.Series(np.where(kind == Kind.GRID, -stations.zone, 0)).replace(0, None).cast(pl.String),
            "description": stations.description.str.replace_all(CONTROL_CHARACTER, " "),
        },
        nan_to_null=True,
    )
