"""A local network's own axes, such as "ne" for x north and y east."""

import numpy as np

from sparsenet.arrays import Floats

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
