"""The local model: x east, y north, z up, with parallel verticals."""

from math import atan2, hypot, isnan, pi, sqrt

import numpy as np

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.jit import kernel
from sparsenet.models.geometry import EARTH_RADIUS, Geometry, Linearization
from sparsenet.network.model import Observations
from sparsenet.network.types import CARTESIAN_COORDINATE, VECTOR, Type, among

LINEAR = VECTOR | CARTESIAN_COORDINATE | among(Type.HEIGHT_DIFFERENCE, Type.ORTHOMETRIC_HEIGHT)


class LocalGeometry(Geometry):
    """With a coefficient of refraction k, a zenith angle gains (1 − k) d / 2R for curvature and refraction."""

    def __init__(self, refraction: float | None = None) -> None:
        self.bending = 0.0 if refraction is None else (1 - refraction) / (2 * EARTH_RADIUS)

    def linearize(self, observations: Observations, position: Floats) -> Linearization:
        result = Linearization.blank(observations)
        _linearize(
            observations.type,
            observations.origin,
            observations.target,
            observations.backsight,
            observations.target_height - observations.instrument_height,
            observations.length,
            np.require(position, np.float64, ("C", "W")),
            self.bending,
            result.computed,
            result.partials,
        )
        return result

    def move(self, position: Floats, step: Floats, adjusted: Flags) -> Floats:
        return position + step

    def offset(self, position: Floats, start: Floats) -> Floats:
        return position - start

    def is_linear(self, kinds: Ints, adjusted: Flags) -> bool:
        return bool(LINEAR[kinds].all())

    def cartesian(self, position: Floats) -> Floats:
        return position

    def lines(self, position: Floats, origin: Ints, target: Ints) -> tuple[Floats, Floats]:
        difference = position[target] - position[origin]
        return np.hypot(difference[:, 0], difference[:, 1]), np.nan_to_num(difference[:, 2])


@kernel
def azimuth(east: float, north: float) -> tuple[float, float, float]:
    """Azimuth of a plane line, clockwise from north in radians, and its partials by the target's east and north."""
    squared_length = east * east + north * north
    return atan2(east, north), north / squared_length, -east / squared_length


@kernel
def zenith(level: float, rise: float) -> tuple[float, float, float]:
    """Zenith angle of a line in radians, and its partials by the line's horizontal length and by its rise."""
    squared_length = level * level + rise * rise
    return atan2(level, rise), rise / squared_length, -level / squared_length


@kernel
def _linearize(
    kinds: Ints,
    origins: Ints,
    targets: Ints,
    backsights: Ints,
    raised: Floats,
    lengths: Floats,
    position: Floats,
    bending: float,
    computed: Floats,
    partials: Floats,
) -> None:
    """`raised` is the target's height above its mark less the instrument's."""
    for row in range(len(kinds)):
        kind, origin, target = kinds[row], origins[row], targets[row]
        if target < 0:
            axis = 0 if kind == Type.X else 1 if kind == Type.Y else 2
            computed[row] = position[origin, axis]
            partials[row, 0, axis] = 1.0
            continue
        east = position[target, 0] - position[origin, 0]
        north = position[target, 1] - position[origin, 1]
        up = position[target, 2] - position[origin, 2]
        rise = up + raised[row]
        value, by_east, by_north, by_up = 0.0, 0.0, 0.0, 0.0
        if kind == Type.HEIGHT_DIFFERENCE:
            value, by_up = up, 1.0
        elif kind == Type.VECTOR_X:
            value, by_east = east, 1.0
        elif kind == Type.VECTOR_Y:
            value, by_north = north, 1.0
        elif kind == Type.VECTOR_Z:
            value, by_up = rise, 1.0
        elif kind == Type.DISTANCE:
            value = hypot(east, north)
            by_east, by_north = east / value, north / value
        elif kind == Type.SLOPE_DISTANCE or kind == Type.PSEUDORANGE:
            value = sqrt(east * east + north * north + rise * rise)
            by_east, by_north, by_up = east / value, north / value, rise / value
        elif kind == Type.ZENITH or kind == Type.VERTICAL_ANGLE:
            level = hypot(east, north) if isnan(lengths[row]) else lengths[row]
            value, by_level, by_up = zenith(level, rise)
            value += bending * level
            if isnan(lengths[row]) and level > 0:
                by_east, by_north = (by_level + bending) * east / level, (by_level + bending) * north / level
            if kind == Type.VERTICAL_ANGLE:
                value, by_east, by_north, by_up = pi / 2 - value, -by_east, -by_north, -by_up
        else:
            value, by_east, by_north = azimuth(east, north)
        partials[row, 1, 0], partials[row, 1, 1], partials[row, 1, 2] = by_east, by_north, by_up
        if kind == Type.ANGLE:
            back = backsights[row]
            back_value, back_east, back_north = azimuth(
                position[back, 0] - position[origin, 0], position[back, 1] - position[origin, 1]
            )
            partials[row, 2, 0], partials[row, 2, 1] = -back_east, -back_north
            value, by_east, by_north = value - back_value, by_east - back_east, by_north - back_north
        partials[row, 0, 0], partials[row, 0, 1], partials[row, 0, 2] = -by_east, -by_north, -by_up
        computed[row] = value
