"""Write network.gpkg: stations, observation lines and error ellipses, for a GIS."""

from math import floor, log10
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from sparsenet.arrays import Floats
from sparsenet.errors import InputError
from sparsenet.geodesy.crs import displaced
from sparsenet.report.gis_crs import Target, target_of
from sparsenet.report.places import azimuthal, best_positions
from sparsenet.results.result import Result

POINT, LINE, POLYGON = 1, 2, 3  # The codes of well-known binary.
GEOMETRY_NAMES = {POINT: "Point", LINE: "LineString", POLYGON: "Polygon"}
CORNERS = 36
ELLIPSE_COLUMNS = ["id", "status", "ellipse_a", "ellipse_b", "ellipse_azimuth", "confidence_a", "confidence_b"]


def write_geopackage(result: Result, path: Path) -> None:
    """Layers have the rows and columns of the result tables. What has no position has no geometry."""
    try:
        from pyogrio import errors, raw
    except ImportError:
        raise InputError(
            'A GeoPackage needs pyogrio. Install the gis extra, with pip install ".[gis]" in the sparsenet folder.'
        ) from None
    position = best_positions(result._solution)
    target = target_of(result, position)
    points = target.convert(position)
    ellipses, rings, exaggeration = _ellipses(result, position, target)
    layers = [
        ("stations", POINT, result.coordinates, _binary(POINT, points[:, None]), "Adjusted stations"),
        ("observations", LINE, result.residuals, _lines(result, points), "One line for each scalar observation"),
        ("ellipses", POLYGON, ellipses, _binary(POLYGON, rings), f"Standard ellipses, enlarged {exaggeration:g} times"),
    ]
    Path(path).unlink(missing_ok=True)
    for name, kind, table, geometry, description in layers:
        fields = [_field(column) for column in table.iter_columns()]
        try:
            raw.write(
                str(path),
                geometry,
                [values for values, _ in fields],
                table.columns,
                field_mask=[mask for _, mask in fields],
                layer=name,
                driver="GPKG",
                geometry_type=GEOMETRY_NAMES[kind],
                crs=target.wkt,
                layer_options={"DESCRIPTION": description},
                dataset_options={"VERSION": "1.2"},  # Older releases of QGIS warn of anything later.
            )
        except (errors.DataSourceError, errors.DataLayerError) as error:
            raise InputError(f"{Path(path).name} cannot be written: {error}") from None


def _field(column: pl.Series) -> tuple[np.ndarray, np.ndarray | None]:
    """Values, and for whole numbers which are missing. NaN and None speak for themselves."""
    if column.dtype.is_integer() and column.null_count():
        return column.fill_null(0).to_numpy(), column.is_null().to_numpy()
    return column.to_numpy(), None


def _binary(kind: int, vertices: Floats) -> np.ndarray:
    """Well-known binary of (n, k, 2) vertices, and None where one is not finite."""
    count, size, _ = vertices.shape
    head = {POINT: [POINT], LINE: [LINE, size], POLYGON: [POLYGON, 1, size]}[kind]
    layout: Any = [("order", "u1"), ("head", "<u4", (len(head),)), ("vertices", "<f8", (size, 2))]
    records = np.empty(count, layout)
    records["order"], records["head"], records["vertices"] = 1, head, vertices
    geometry = records.view(f"V{records.itemsize}").astype(object)
    geometry[~np.isfinite(vertices).all(axis=(1, 2))] = None
    return geometry


def _lines(result: Result, points: Floats) -> np.ndarray:
    """An angle runs from its backsight through its station to its target. An observed coordinate has no line."""
    observations = result._solution.problem.observations
    padded = np.vstack([points, [np.nan, np.nan]])
    ends = np.column_stack([observations.backsight, observations.origin, observations.target])
    geometry, angles = _binary(LINE, padded[ends[:, 1:]]), observations.backsight >= 0
    geometry[angles] = _binary(LINE, padded[ends[angles]])
    return geometry


def _ellipses(result: Result, position: Floats, target: Target) -> tuple[pl.DataFrame, Floats, float]:
    """The table, the closed anticlockwise rings, and how many times they are enlarged."""
    drawn = (result.coordinates["ellipse_a"] > 0).fill_null(False)
    table = result.coordinates.filter(drawn).select(ELLIPSE_COLUMNS)
    major, minor, azimuth = (table[name].to_numpy()[:, None] for name in ELLIPSE_COLUMNS[2:5])
    exaggeration = _exaggeration(result, position, major) if table.height else 1.0
    turn, azimuth = -2 * np.pi * (np.arange(CORNERS + 1) % CORNERS) / CORNERS, np.radians(azimuth)
    # A station free along one line only would have a ring with no area, which is no valid polygon.
    along, across = exaggeration * major * np.cos(turn), exaggeration * np.maximum(minor, major / 1000) * np.sin(turn)
    east = (along * np.sin(azimuth) + across * np.cos(azimuth)).ravel()
    north = (along * np.cos(azimuth) - across * np.sin(azimuth)).ravel()
    x, y = np.repeat(position[drawn.to_numpy()], CORNERS + 1, axis=0).T
    earth = result._solution.problem.earth
    corners = displaced(earth.ellipsoid, x, y, east, north) if earth else (x + east, y + north)
    rings = target.convert(np.column_stack(corners)).reshape(-1, CORNERS + 1, 2)
    return table.with_columns(exaggeration=pl.lit(exaggeration)), rings, exaggeration


def _exaggeration(result: Result, position: Floats, major: Floats) -> float:
    """A round factor that makes the larger ellipses about a fifth as long as a typical line."""
    problem = result._solution.problem
    earth, observations = problem.earth, problem.observations
    points = azimuthal(earth.ellipsoid, position, np.zeros(len(position))).points if earth else position
    rows = np.flatnonzero(observations.target >= 0)
    rows = rows[:: len(rows) // 10_000 + 1]
    lengths = np.hypot(*(points[observations.target[rows]] - points[observations.origin[rows]]).T)
    lengths = lengths[lengths > 0]
    # Ranges to satellites are no measure of the ground.
    typical = min(float(np.median(lengths)), 500e3) if len(lengths) else 100.0
    wanted = min(max(0.2 * typical / float(np.quantile(major, 0.9)), 1.0), 1e9)
    power = 10.0 ** floor(log10(wanted))
    return next((digit * power for digit in (5, 2) if digit * power <= wanted), power)
