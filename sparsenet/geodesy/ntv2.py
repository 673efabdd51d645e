"""Geoid grids in the NTv2 layout: each node holds N in metres, then the deflections ξ and η."""

import struct
from dataclasses import dataclass

import numpy as np

from sparsenet.arrays import Flags, Floats
from sparsenet.errors import InputError
from sparsenet.geodesy.frame_names import is_common
from sparsenet.network.types import ARCSECOND

MARK = b"NUM_OREC"
RECORD = 16  # Bytes in a header record (a name and a value), and in a node.
HEADER = 11 * RECORD
UNITS = {"SECONDS": ARCSECOND, "MINUTES": 60 * ARCSECOND, "DEGREES": 3600 * ARCSECOND}
LARGEST_UNDULATION = 200.0  # Metres. Larger values, such as -999, mark nodes with no data.
ON_NODE = 1e-8  # Of a cell. Header limits carry rounding errors.


@dataclass(frozen=True)
class Grid:
    """One sub-grid. Rows run north and columns run west from its south-east corner. Angles are radians."""

    south: float
    east: float
    row_step: float
    column_step: float
    nodes: Floats  # (rows, columns, 3), as stored.
    unit: float  # Radians in one unit of the stored deflections.

    def locate(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats, Flags]:
        """Fractional row and column of each point, and whether it is on the grid."""
        margin = ON_NODE * self.column_step
        places = [
            (lat - self.south) / self.row_step,
            ((self.east - lon + margin) % (2 * np.pi) - margin) / self.column_step,
        ]
        row, column = (np.where(np.abs(at - np.round(at)) <= ON_NODE, np.round(at), at) for at in places)
        rows, columns = self.nodes.shape[:2]
        return row, column, (row >= 0) & (row <= rows - 1) & (column >= 0) & (column <= columns - 1)

    def interpolate(self, row: Floats, column: Floats) -> Floats:
        """Bicubic values, or bilinear ones beside a node with no data."""
        values = self._weighted(row, column, cubic=True)
        gaps = np.isnan(values).any(axis=1)
        values[gaps] = self._weighted(row[gaps], column[gaps], cubic=False)
        return values * [1.0, self.unit, self.unit]

    def _weighted(self, row: Floats, column: Floats, cubic: bool) -> Floats:
        rows, row_weights = _stencil(row, self.nodes.shape[0], cubic)
        columns, column_weights = _stencil(column, self.nodes.shape[1], cubic)
        total = np.zeros((len(row), 3))
        for i, j in np.ndindex(4, 4):
            nodes, weight = self.nodes[rows[i], columns[j]], row_weights[i] * column_weights[j]
            present = (np.abs(nodes[:, 0]) <= LARGEST_UNDULATION) & np.isfinite(nodes).all(axis=1)
            total += np.where(present[:, None], nodes, 0.0) * weight[:, None]
            total[~present & (weight != 0)] = np.nan
        return total


def _stencil(at: Floats, count: int, cubic: bool) -> tuple[np.ndarray, Floats]:
    """(4, n) indices and weights of the nodes about each place along one axis."""
    cell = np.minimum(at.astype(np.int64), count - 2)
    t = at - cell
    indices = np.clip(cell + np.arange(-1, 3)[:, None], 0, count - 1)
    if not cubic or count == 2:
        return indices, np.array([0 * t, 1 - t, t, 0 * t])
    weights = np.array([t * ((2 - t) * t - 1), t * t * (3 * t - 5) + 2, t * ((4 - 3 * t) * t + 1), t * t * (t - 1)]) / 2
    # A node beyond the edge continues the parabola through the last three. Repeating the edge would flatten the slope.
    for at_edge, inward in ((cell == 0, weights), (cell == count - 2, weights[::-1])):
        inward[:, at_edge] += np.array([-1, 3, -3, 1])[:, None] * inward[0, at_edge]
    return indices, weights


def interpolate(grids: list[Grid], lon: Floats, lat: Floats) -> Floats:
    """(n, 3) N, ξ and η from the finest sub-grid that has data at each point. NaN where none has."""
    values = np.full((len(lon), 3), np.nan)
    for grid in sorted(grids, key=lambda grid: grid.row_step * grid.column_step):
        row, column, inside = grid.locate(lon, lat)
        inside &= np.isnan(values[:, 0])
        values[inside] = grid.interpolate(row[inside], column[inside])
    return values


def read_grids(data: bytes, name: str) -> list[Grid]:
    def damaged(reason: str) -> InputError:
        return InputError(f"{name}: the NTv2 grid is damaged: {reason}.")

    order = "<" if data[8:12] == struct.pack("<i", 11) else ">"
    if len(data) < HEADER or data[8:12] != struct.pack(order + "i", 11):
        raise damaged("its header is not whole")
    count, unit_name, source, target, source_axis, target_axis = struct.unpack_from(
        order + "40xi4x 8x8s 24x8s 8x8s 8xd 24xd", data
    )
    unit_name, source, target = (text.decode("latin-1").strip(" \0").upper() for text in (unit_name, source, target))
    if unit_name not in UNITS:
        raise InputError(f"{name}: NTv2 grids in {unit_name!r} are not supported, only in {', '.join(UNITS)}.")
    if (source != target and is_common(target)) or (target_axis > 0 and abs(source_axis - target_axis) > 1):
        raise InputError(f"{name}: this NTv2 grid shifts positions from {source!r} to {target!r}. It is not a geoid.")
    if count < 1:
        raise damaged("it has no sub-grids")
    unit, offset, grids = UNITS[unit_name], HEADER, []
    for number in range(1, count + 1):
        if len(data) < offset + HEADER:
            raise damaged(f"it ends before sub-grid {number}")
        *limits, nodes = struct.unpack_from(order + "64x" + "8xd" * 6 + "8xi", data, offset)
        south, north, east, west, row_step, column_step = (limit * unit for limit in limits)  # West is positive.
        if not (row_step > 0 and column_step > 0 and -1.6 < south < north < 1.6 and -7 < east < west < 7):
            raise damaged(f"the limits of sub-grid {number} are impossible")
        cells = np.array([(north - south) / row_step, (west - east) / column_step])
        if not (cells < nodes).all() or np.abs(cells - cells.round()).max() > 0.01 or cells.min() < 0.5:
            raise damaged(f"the limits of sub-grid {number} do not match its spacing")
        rows, columns = (int(value) + 1 for value in cells.round())
        if rows * columns != nodes:
            raise damaged(f"sub-grid {number} should have {rows * columns:,} nodes, but counts {nodes:,}")
        offset += HEADER
        if len(data) < offset + RECORD * nodes:
            raise damaged(f"it ends inside sub-grid {number}")
        values = np.frombuffer(data, order + "f4", 4 * nodes, offset).reshape(rows, columns, 4)[:, :, :3]
        grids.append(Grid(south, -east, (north - south) / (rows - 1), (west - east) / (columns - 1), values, unit))
        offset += RECORD * nodes
    return grids
