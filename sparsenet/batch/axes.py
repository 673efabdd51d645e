"""What x, y, z stand for: a local network's own axes, such as "ne" for x north and y east, or geocentric ones."""

import numpy as np

from sparsenet.arrays import Flags, Floats
from sparsenet.geodesy.ellipsoid import GRS80

LOWEST_MARK, HIGHEST_MARK = -1e3, 1e4  # Metres.
NEAR_THE_SURFACE = 2e4
_DIRECTIONS = {"e": (0, 1), "w": (0, -1), "n": (1, 1), "s": (1, -1)}


def to_own_axes(east_north_up: Floats, axes: str) -> Floats:
    (first, first_sign), (second, second_sign) = (_DIRECTIONS[letter] for letter in axes)
    return east_north_up[:, [first, second, 2]] * [first_sign, second_sign, 1]


def from_own_axes(xyz: Floats, axes: str) -> Floats:
    east_north_up = np.array(xyz)
    for column, letter in enumerate(axes):
        axis, sign = _DIRECTIONS[letter]
        east_north_up[:, axis] = sign * xyz[:, column]
    return east_north_up


def at_the_surface(xyz: Floats) -> Flags:
    """The points that would lie near the earth's surface if they were geocentric."""
    semi_axes = GRS80.semi_major * np.array([1, 1, 1 - GRS80.flattening])
    return np.abs(np.linalg.norm(xyz / semi_axes, axis=1) - 1) * GRS80.semi_major < NEAR_THE_SURFACE


def looks_geocentric(xyz: Floats) -> Flags:
    """Those of them that cannot as well be an easting, a northing and a height, which can add up to the radius too."""
    x, y, z = xyz.T
    return at_the_surface(xyz) & ~((x > 0) & (y > 0) & (z > LOWEST_MARK) & (z < HIGHEST_MARK))
