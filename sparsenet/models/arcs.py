"""Distances between the stations' foot points on the ellipsoid."""

from typing import Any

import numpy as np

from sparsenet.arrays import Ints
from sparsenet.models.geometry import Linearization
from sparsenet.models.sites import Sites
from sparsenet.network.model import Observations
from sparsenet.network.types import Type


def geodesics(observations: Observations, rows: Ints, sites: Sites, result: Linearization) -> None:
    """The geodesic s, and the arc at sea level s (1 + N / R), with the mean N and R in the line's azimuth."""
    from pyproj import Geod

    ellipsoid = sites.earth.ellipsoid
    origin, target = observations.origin[rows], observations.target[rows]
    start, end = sites.position[origin], sites.position[target]
    # Lists, because pyproj takes an array of one element for a scalar.
    ends = [column.tolist() if len(rows) == 1 else column for column in (*start.T[:2], *end.T[:2])]
    geod: Any = Geod(a=ellipsoid.semi_major, f=ellipsoid.flattening)
    forward, back, length = map(np.asarray, geod.inv(*ends, radians=True))
    meridian, prime_vertical = ellipsoid.radii((start[:, 1] + end[:, 1]) / 2)
    curvature = np.cos(forward) ** 2 / meridian + np.sin(forward) ** 2 / prime_vertical
    undulation = (sites.earth.geoid[origin, 0] + sites.earth.geoid[target, 0]) / 2
    scale = 1 + (observations.type[rows] == Type.SEA_LEVEL_DISTANCE) * undulation * curvature
    result.computed[rows] = length * scale
    for index, (station, azimuth) in enumerate([(origin, forward), (target, back)]):
        along = np.column_stack([np.sin(azimuth), np.cos(azimuth)])
        result.partials[rows, index, :2] = -along * scale[:, None] * sites.to_surface[station]


def chords(observations: Observations, rows: Ints, sites: Sites, result: Linearization) -> None:
    """The straight line between the foot points."""
    origin, target = observations.origin[rows], observations.target[rows]
    feet = sites.xyz - sites.position[:, 2:] * sites.axes[:, 2]
    chord = feet[target] - feet[origin]
    result.computed[rows] = length = np.linalg.norm(chord, axis=1)
    for index, (station, sign) in enumerate([(origin, -1), (target, 1)]):
        along = np.einsum("rij,rj->ri", sites.axes[station, :2], chord / length[:, None])
        result.partials[rows, index, :2] = sign * along * sites.to_surface[station]
