"""How far each station moved between two runs, and whether that is large beside its precision."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from sparsenet.arrays import Floats
from sparsenet.batch.axes import from_own_axes, looks_geocentric
from sparsenet.batch.folders import MOVEMENTS
from sparsenet.errors import InputError
from sparsenet.geodesy.ellipsoid import GRS80, horizon
from sparsenet.io.csv_writer import unguard, write_csv
from sparsenet.io.output import publishing

NEGLIGIBLE = 1e-5  # Metres. The limit of a fixed coordinate, well above the rounding of the tables.
NUMBERS = ["x", "y", "z", "lat", "lon", "h", "orthometric_height"]
NUMBERS += ["ellipse_azimuth", "confidence_a", "confidence_b", "confidence_height"]


def compare_folders(old: str, new: str) -> dict[str, Any]:
    """Write movements.csv in the folder `new`, and return its figures for the index."""
    (before, old_axes), (after, new_axes) = _read(Path(old)), _read(Path(new))
    if (old_axes is None) != (new_axes is None):
        if not _is_geocentric(before if old_axes else after):
            raise InputError("one run is in the local model and the other is on the earth.")
        old_axes = new_axes
    table = movements(before, after, (old_axes, new_axes) if old_axes and new_axes else None)
    with publishing(new) as staging:
        write_csv(table, staging / MOVEMENTS)
    return {"largest_movement": table["movement"].max(), "large_movements": table["large"].sum()}


def movements(before: pl.DataFrame, after: pl.DataFrame, axes: tuple[str, str] | None) -> pl.DataFrame:
    """New minus old, in metres east, north and up. `axes` are those of the two tables, or None on the earth.

    The runs usually share their observations, so their errors are not independent and no joint test applies.
    A movement is large when it takes the old position outside the new confidence ellipse or height interval.
    """
    both = after.join(before, on="id", how="full", coalesce=True, suffix="_old", maintain_order="left_right")

    def now(*names: str) -> Floats:
        return both.select(names).to_numpy()

    def then(*names: str) -> Floats:
        return now(*(f"{name}_old" for name in names))

    heights = now("h", "orthometric_height") - then("h", "orthometric_height")
    if axes:
        shift = from_own_axes(now(*"xyz"), axes[1]) - from_own_axes(then(*"xyz"), axes[0])
    else:
        shift = np.einsum("nij,nj->ni", horizon(np.radians(now("lon", "lat"))), now(*"xyz") - then(*"xyz"))
        shift[:, 2] = np.where(np.isnan(shift[:, 2]), heights[:, 0], shift[:, 2])
    east, north, up = shift.T
    vertical = np.fmax(np.abs(up), np.abs(heights[:, 1]))
    horizontal = np.hypot(east, north)

    azimuth = np.radians(np.nan_to_num(now("ellipse_azimuth")[:, 0]))
    major, minor, interval = np.fmax(now("confidence_a", "confidence_b", "confidence_height"), NEGLIGIBLE).T
    along, across = east * np.sin(azimuth) + north * np.cos(azimuth), east * np.cos(azimuth) - north * np.sin(azimuth)
    ratio = np.fmax(np.hypot(along / major, across / minor), vertical / interval)
    movement = np.where(np.isnan(ratio), np.nan, np.hypot(*np.nan_to_num([horizontal, vertical])))
    if axes and _is_geocentric(after):  # The local model gave the precision along X, Y, Z, so only now are they turned.
        east, north, up = np.einsum("nij,nj->in", horizon(GRS80.geodetic(now(*"xyz"))), now(*"xyz") - then(*"xyz"))
    lengths = {"east": east, "north": north, "up": up, "orthometric_up": heights[:, 1], "movement": movement}
    return pl.DataFrame(
        {"id": both["id"], "old_status": both["status_old"], "new_status": both["status"]}
        | {name: np.round(length, 6) + 0.0 for name, length in lengths.items()}
        | {"ratio": np.round(ratio, 3)},
        nan_to_null=True,
    ).with_columns(large=pl.col("ratio") > 1)


def _is_geocentric(table: pl.DataFrame) -> bool:
    return bool(looks_geocentric(table.select(*"xyz").to_numpy()).any())


def _read(folder: Path) -> tuple[pl.DataFrame, str | None]:
    """The columns that are compared, null where absent or undetermined, and the axes of a local network."""
    try:
        axes = json.loads((folder / "summary.json").read_bytes())["axes"]
        table = pl.read_csv((folder / "coordinates.csv").read_bytes(), infer_schema=False)
        determined = pl.col("status") != "undetermined"
        numbers = {
            name: pl.when(determined).then(pl.col(name) if name in table else None).cast(pl.Float64) for name in NUMBERS
        }
        return table.select(unguard(table["id"]), "status", **numbers), axes
    except (OSError, ValueError, KeyError, TypeError, pl.exceptions.PolarsError):
        raise InputError(f"{folder}: its summary.json and coordinates.csv cannot be read as results.") from None
