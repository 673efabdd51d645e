"""Where the stations are drawn."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsenet.adjustment.problem import POSITION
from sparsenet.adjustment.solution import Solution
from sparsenet.arrays import Floats
from sparsenet.geodesy.ellipsoid import Ellipsoid, horizon


@dataclass(frozen=True, eq=False)
class Plan:
    points: Floats  # (n, 2) metres to the right and up. NaN for a station with no position.
    azimuth: Floats  # Of each ellipse's major axis, in degrees clockwise from the top of the map.
    globe: dict[str, Any] | None  # The projection's centre in radians and its two radii, for the graticule.


def best_positions(solution: Solution) -> Floats:
    """(n, 2) east and north, or longitude and latitude in radians. Approximate where undetermined, else NaN."""
    problem = solution.problem
    final = solution.fit.evaluation.state.position[:, :2]
    adjusted = solution.equations.unknowns.involved[:, POSITION] & ~problem.lost[:, POSITION]
    position = np.where(adjusted[:, None], final, problem.start[:, :2])
    position[~np.isfinite(position).all(axis=1)] = np.nan
    return position


def is_mappable(solution: Solution, position: Floats) -> bool:
    """False for a levelling network in which most marks have no position, or all have the same one."""
    placed = position[~np.isnan(position[:, 0])]
    if solution.equations.unknowns.involved[:, POSITION].any():
        return bool(len(placed))
    return 2 * len(placed) >= len(position) and bool((placed != placed[0]).any())


def plan(solution: Solution, position: Floats, azimuth: Floats) -> Plan:
    earth = solution.problem.earth
    return azimuthal(earth.ellipsoid, position, azimuth) if earth else Plan(position, azimuth, None)


def azimuthal(ellipsoid: Ellipsoid, position: Floats, azimuth: Floats) -> Plan:
    """An azimuthal equidistant map about the middle of the network: it has no seam at 180° and holds at the poles.

    The ellipsoid's normals are projected, and scaled by the two radii of curvature at the centre.
    """
    axes = horizon(position)
    normal = axes[:, 2]
    x, y, z = np.nansum(normal, axis=0)
    centre = np.array([[np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]])
    turn = horizon(centre)[0]
    meridian, prime_vertical = ellipsoid.radii(centre[0, 1])
    radii = np.array([prime_vertical, meridian])

    def project(directions: Floats) -> Floats:
        east, north, up = np.einsum("ij,nj->in", turn, directions)
        arc, bearing = np.arctan2(np.hypot(east, north), up), np.arctan2(east, north)
        return np.column_stack([arc * np.sin(bearing), arc * np.cos(bearing)]) * radii

    points, angle = project(normal), np.radians(azimuth)[:, None]
    along = (np.sin(angle) * axes[:, 0] / prime_vertical + np.cos(angle) * axes[:, 1] / meridian) * 10.0
    ahead = project(normal + along) - points
    globe = {"lon": centre[0, 0], "lat": centre[0, 1], "radii": radii.tolist()}
    return Plan(points, np.degrees(np.arctan2(ahead[:, 0], ahead[:, 1])) % 180, globe)
