"""Give a network's fixed stations the coordinates of a control file."""

import os
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl

from sparsenet.adjustment.options import Options
from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.batch.axes import at_the_surface, looks_geocentric, to_own_axes
from sparsenet.batch.control_frame import require_same_frame, require_same_grid
from sparsenet.errors import InputError, Problems, name_some
from sparsenet.io.formats import read
from sparsenet.network.model import Kind, Network, Stations, station_place
from sparsenet.network.types import STATION_COUNT

COORDINATE_NAMES = {
    Kind.CARTESIAN: ("x", "y", "z"),
    Kind.GEOGRAPHIC: ("lon", "lat", "h"),
    Kind.GRID: ("easting", "northing", "h"),
}


def read_control(path: str, reading: dict[str, Any]) -> Network:
    """`reading` holds the keyword arguments of `read`."""
    status = os.stat(path)
    return _read_once(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns, **reading)


@lru_cache(maxsize=2)
def _read_once(path: str, *_signs_of_change: int, **reading: Any) -> Network:
    control = read(path, **reading)
    if np.isnan(control.stations.coordinates).all():
        raise InputError(f"{path}: gives no station any coordinates, so it cannot serve as control.")
    return control


def replace_control(network: Network, control: Network, model: str, options: Options) -> tuple[Network, pl.DataFrame]:
    """The network with new coordinates for its fixed stations, and a table of the old and new values.

    Only the fixed components change, except where geocentric coordinates make the three inseparable.
    """
    stations, source = network.stations, control.inputs[0]
    listed = np.flatnonzero(control.stations.declared | ~np.isnan(control.stations.coordinates).all(axis=1))
    pairs = (
        pl.DataFrame({"id": stations.name})
        .with_row_index("own")
        .join(pl.DataFrame({"id": control.stations.name[listed], "new": listed}), on="id", maintain_order="left")
    )
    rows, new_rows = pairs["own"].to_numpy().astype(np.int64), pairs["new"].to_numpy()
    is_fixed = stations.fixed[rows].any(axis=1)
    warnings = [*control.warnings, *_weighted_control(network, rows[~is_fixed], source.name)]
    rows, new_rows = rows[is_fixed], new_rows[is_fixed]
    old, new = stations.take(rows), control.stations.take(new_rows)

    on_earth = model != "local"
    taken, faults = _on_earth(old, new) if on_earth else _on_plane(old, new, network.settings.axes or "en", control)
    problems = Problems()
    for fault, bad in faults.items():
        for row in np.flatnonzero(bad)[:5]:
            problems.messages.append(f"{station_place(control, new_rows[row])}: station {old.name[int(row)]} {fault}.")
    problems.raise_if_any()
    if taken[:, :2].any() or (taken[:, 2] & ~new.orthometric & (on_earth or _is_geocentric(new))).any():
        warnings += require_same_frame(network, control, options)
    on_grid = taken[:, 0] & (new.kind == Kind.GRID) & (new.zone == 0)
    require_same_grid(network, control, options, new.coordinates[on_grid, :2], old.zone[on_grid])
    if len(idle := np.flatnonzero(~taken.any(axis=1))):
        names = name_some(old.name[idle].to_list())
        warnings.append(f"{source.name} lists {names}, but gives none of the fixed coordinates, so the old ones stay.")

    merged = {name: getattr(stations, name).copy() for name in ("coordinates", "kind", "zone", "orthometric")}
    merged["coordinates"][rows] = np.where(taken, new.coordinates, old.coordinates)
    if on_earth:
        # Eastings with no zone of their own are in the zone of those that they replace.
        merged["zone"][rows] = np.where(taken[:, 0] & (new.zone != 0), new.zone, old.zone)
        merged["kind"][rows] = np.where(taken[:, 0], new.kind, old.kind)
        merged["orthometric"][rows] = np.where(taken[:, 2], new.orthometric, old.orthometric)
    stations = replace(stations, **merged)
    if taken.any():
        names = name_some(old.name[np.flatnonzero(taken.any(axis=1))].to_list())
        warnings.append(f"{source.name} replaced the control coordinates of {names}.")
    changes = _changes(old, stations.take(rows), taken, None if on_earth else network.settings.axes or "en")
    settings = (
        replace(network.settings, model="geocentric") if on_earth else network.settings
    )  # Whatever the new kinds.
    network = replace(network, stations=stations, settings=settings, inputs=(*network.inputs, source))
    return replace(network, warnings=(*network.warnings, *warnings)), changes


def _on_plane(old: Stations, new: Stations, axes: str, control: Network) -> tuple[Flags, dict[str, Flags]]:
    """Which of east, north and up to take in the local model, and the stations that cannot take them, by reason."""
    taken = old.fixed & ~np.isnan(new.coordinates)
    horizontal, cartesian = taken[:, :2].any(axis=1), new.kind == Kind.CARTESIAN
    geocentric = _is_geocentric(new) & ~_is_geocentric(old)
    hint = ". If its x, y, z are geocentric, use --model geocentric" * bool(at_the_surface(old.coordinates).any())

    def distance_from(coordinates: Floats) -> Floats:
        return np.hypot(*np.where(taken, new.coordinates - coordinates, 0)[:, :2].T)

    shift = distance_from(old.coordinates)
    swapped = (shift > 1) & (shift > 100 * distance_from(to_own_axes(old.coordinates, axes)))
    return taken, {
        "has geocentric coordinates, and the network is local": taken.any(axis=1) & geocentric,
        f"has a latitude and longitude, and the network is local{hint}": horizontal & (new.kind == Kind.GEOGRAPHIC),
        f"has an ellipsoidal height, and the network is local{hint}": taken[:, 2] & ~cartesian & ~new.orthometric,
        f"has grid coordinates or a height, and the network's look geocentric{hint}": (
            taken.any(axis=1) & ~cartesian & _is_geocentric(old) & (new.orthometric | (new.kind == Kind.GRID))
        ),
        f"seems to be in the network's own axes ({axes}), but in a table x is east and y is north": (
            swapped & (control.settings.axes is None)
        ),
    }


def _on_earth(old: Stations, new: Stations) -> tuple[Flags, dict[str, Flags]]:
    """As `_on_plane`, for the earth models."""
    given = ~np.isnan(new.coordinates)
    listed = given.any(axis=1)
    cartesian = listed & (new.kind == Kind.CARTESIAN)
    was_cartesian = listed & (old.kind == Kind.CARTESIAN)
    taken = old.fixed & given
    taken[:, :2] = taken[:, :2].any(axis=1, keepdims=True)
    inseparable = cartesian | was_cartesian
    taken[inseparable] = True
    along_axes = was_cartesian & old.cartesian_axes & ~old.fixed.all(axis=1)
    return taken, {
        "needs geocentric x, y, z, as the network is on the earth": cartesian & ~at_the_surface(new.coordinates),
        "needs a position and a height, to replace geocentric x, y, z": was_cartesian & ~cartesian & ~given.all(axis=1),
        "needs geocentric x, y, z, as the network fixes only some of them": along_axes & ~cartesian,
    }


def _is_geocentric(stations: Stations) -> Flags:
    return (stations.kind == Kind.CARTESIAN) & looks_geocentric(stations.coordinates)


def _weighted_control(network: Network, rows: Ints, source: str) -> list[str]:
    observations = network.observations
    observed = np.isin(rows, observations.origin[STATION_COUNT[observations.type] == 1])
    holding = rows[observed | network.stations.datum[rows].any(axis=1)]
    if not len(holding):
        return []
    names = name_some(network.stations.name[holding].to_list())
    return [f"{source} was not applied to {names}: only fixed stations are replaced, not weighted or datum stations."]


def _changes(old: Stations, new: Stations, taken: Flags, axes: str | None) -> pl.DataFrame:
    """A row for each coordinate that was replaced. With `axes`, the network is local and they are its own."""
    before, after = old.coordinates, new.coordinates
    if axes:
        before, after, taken = to_own_axes(before, axes), to_own_axes(after, axes), to_own_axes(1.0 * taken, axes) != 0

    def coordinate(stations: Stations, row: int, axis: int) -> str:
        if axes:
            return "xyz"[axis]
        name = COORDINATE_NAMES[Kind(stations.kind[row])][axis]
        return "orthometric_height" if name == "h" and stations.orthometric[row] else name

    records = [
        (old.name[row], coordinate(old, row, axis), before[row, axis], coordinate(new, row, axis), after[row, axis])
        for row, axis in np.argwhere(taken).tolist()
    ]
    schema = {"id": str, "old_coordinate": str, "old_value": float, "new_coordinate": str, "new_value": float}
    return pl.DataFrame(records, schema, orient="row")
