"""From the engine's east and north back to the axes that a file came in."""

import numpy as np

from sparsenet.arrays import Floats

DIRECTIONS = {"e": (1, 0, 0), "w": (-1, 0, 0), "n": (0, 1, 0), "s": (0, -1, 0)}


def own_axes(axes: str | None) -> Floats:
    """The rotation or mirror whose rows are the file's x, y and z in east, north and up."""
    x, y = list(axes or "en")
    return np.array([DIRECTIONS[x], DIRECTIONS[y], (0, 0, 1)], float)


def in_own_axes(vectors: Floats, axes: str | None) -> Floats:
    """(n, 3) east, north, up as the file's x, y, z. A NaN stays in its own component."""
    turn = own_axes(axes)
    return vectors[:, np.abs(turn).argmax(axis=1)] * turn.sum(axis=1) + 0.0
