"""Lines of sight on the earth: slope distances, and angles in the horizon of the instrument."""

from math import cos, hypot, isnan, pi, sin, sqrt, tan

import numpy as np

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.jit import kernel
from sparsenet.models.geometry import EARTH_RADIUS, Linearization
from sparsenet.models.local import azimuth, zenith
from sparsenet.models.sites import Sites
from sparsenet.network.model import Observations
from sparsenet.network.types import Type

Triple = tuple[float, float, float]


def sight_lines(observations: Observations, rows: Ints, sites: Sites, result: Linearization) -> None:
    """Angles refer to the plumb line, but for the geodetic azimuth. Refraction takes k S / 2R off a zenith angle."""
    _sight_lines(
        rows,
        observations.type,
        observations.origin,
        observations.target,
        observations.backsight,
        observations.instrument_height,
        observations.target_height,
        observations.length,
        np.require(sites.position, np.float64, ("C", "W")),
        sites.xyz,
        sites.axes,
        sites.tilt,
        sites.radii,
        sites.polar,
        np.ascontiguousarray(sites.earth.geoid[:, 0]),
        float(sites.earth.refraction),
        result.computed,
        result.partials,
    )
    directions = rows[observations.type[rows] == Type.DIRECTION]
    result.computed[directions] -= sites.meridian_turn[observations.origin[directions]]


@kernel
def _turn(matrices: Floats, at: int, vector: Triple) -> Triple:
    x, y, z = vector
    return (
        matrices[at, 0, 0] * x + matrices[at, 0, 1] * y + matrices[at, 0, 2] * z,
        matrices[at, 1, 0] * x + matrices[at, 1, 1] * y + matrices[at, 1, 2] * z,
        matrices[at, 2, 0] * x + matrices[at, 2, 1] * y + matrices[at, 2, 2] * z,
    )


@kernel
def _turn_back(matrices: Floats, at: int, vector: Triple) -> Triple:
    x, y, z = vector
    return (
        matrices[at, 0, 0] * x + matrices[at, 1, 0] * y + matrices[at, 2, 0] * z,
        matrices[at, 0, 1] * x + matrices[at, 1, 1] * y + matrices[at, 2, 1] * z,
        matrices[at, 0, 2] * x + matrices[at, 1, 2] * y + matrices[at, 2, 2] * z,
    )


@kernel
def _measure(kind: int, line: Triple, refraction: float) -> tuple[float, Triple]:
    """The value of a line given as east, north, up, and its partials by those."""
    east, north, up = line
    slope = sqrt(east * east + north * north + up * up)
    if kind == Type.SLOPE_DISTANCE or kind == Type.PSEUDORANGE:
        return slope, (east / slope, north / slope, up / slope)
    if kind == Type.ZENITH or kind == Type.VERTICAL_ANGLE:
        level = hypot(east, north)
        value, by_level, by_up = zenith(level, up)
        bending = refraction / (2 * EARTH_RADIUS)
        outward = (by_level / level if level > 0 else 0.0) - bending / slope
        return value - bending * slope, (outward * east, outward * north, by_up - bending * up / slope)
    value, by_east, by_north = azimuth(east, north)
    return value, (by_east, by_north, 0.0)


@kernel
def _twist(kind: int, latitude: float, polar: bool) -> float:
    """How far a line's reference direction turns for a radian of arc that its station moves east."""
    if not polar or kind == Type.AZIMUTH or kind == Type.ASTRONOMIC_AZIMUTH:
        return tan(latitude)
    if kind == Type.DIRECTION:
        return (-1.0 if latitude > 0 else 1.0) * cos(latitude) / (1 + abs(sin(latitude)))
    return 0.0


@kernel
def _sight_lines(
    rows: Ints,
    kinds: Ints,
    origins: Ints,
    targets: Ints,
    backsights: Ints,
    instrument_heights: Floats,
    target_heights: Floats,
    lengths: Floats,
    position: Floats,
    xyz: Floats,
    axes: Floats,
    tilt: Floats,
    radii: Floats,
    polar: Flags,
    undulation: Floats,
    refraction: float,
    computed: Floats,
    partials: Floats,
) -> None:
    for row in rows:
        kind, origin = kinds[row], origins[row]
        if (kind == Type.ZENITH or kind == Type.VERTICAL_ANGLE) and not isnan(lengths[row]):
            rise = position[targets[row], 2] - undulation[targets[row]] - position[origin, 2] + undulation[origin]
            value, _, by_up = zenith(lengths[row], rise + target_heights[row] - instrument_heights[row])
            value += (1 - refraction) * lengths[row] / (2 * EARTH_RADIUS)
            sign = -1.0 if kind == Type.VERTICAL_ANGLE else 1.0
            computed[row] = pi / 2 - value if kind == Type.VERTICAL_ANGLE else value
            partials[row, 0, 2], partials[row, 1, 2] = -sign * by_up, sign * by_up
            continue
        computed[row] = pi / 2 if kind == Type.VERTICAL_ANGLE else 0.0
        twist = _twist(kind, position[origin, 1], polar[origin])
        for end in range(1, 3 if kind == Type.ANGLE else 2):
            target = targets[row] if end == 1 else backsights[row]
            raised = target_heights[row] if end == 1 else 0.0
            sign = -1.0 if end == 2 or kind == Type.VERTICAL_ANGLE else 1.0
            apart = (
                xyz[target, 0] - xyz[origin, 0] + raised * axes[target, 2, 0],
                xyz[target, 1] - xyz[origin, 1] + raised * axes[target, 2, 1],
                xyz[target, 2] - xyz[origin, 2] + raised * axes[target, 2, 2],
            )
            east, north, up = _turn(axes, origin, apart)
            line = (east, north, up - instrument_heights[row])
            if kind == Type.AZIMUTH:
                value, gradient = _measure(kind, line, refraction)
            else:
                value, gradient = _measure(kind, _turn(tilt, origin, line), refraction)
                gradient = _turn_back(tilt, origin, gradient)
            computed[row] += sign * value
            at_target = _turn(axes, target, _turn_back(axes, origin, gradient))
            for step in range(3):
                partials[row, end, step] = sign * at_target[step]
                partials[row, 0, step] -= sign * gradient[step]
            # The horizon turns as its station moves.
            by_east, by_north, by_up = gradient
            turning = twist * (by_east * north - by_north * east) + by_up * east - by_east * up
            partials[row, 0, 0] += sign * turning / radii[origin, 0]
            partials[row, 0, 1] += sign * (by_up * north - by_north * up) / radii[origin, 1]
