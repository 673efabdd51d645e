"""The simulator's own geometry on GRS80. It shares no code with the engine, so that each checks the other."""

from dataclasses import dataclass

import numpy as np

from sparsenet.arrays import Floats, Ints

SEMI_MAJOR = 6378137.0
FLATTENING = 1 / 298.257222101
CENTRE_LATITUDE, CENTRE_LONGITUDE = -25.0, 135.0
WIDEST = 3.5e6  # Metres. Larger networks grow denser instead of wider.


@dataclass(frozen=True)
class Globe:
    """Marks on the earth."""

    geographic: Floats  # (n, 3): latitude and longitude in degrees, and ellipsoidal height.
    xyz: Floats

    def horizon(self, stations: Ints) -> Floats:
        """(n, 3, 3): the rows are each station's east, north and up in geocentric axes."""
        latitude, longitude = np.radians(self.geographic[stations, :2]).T
        east = np.column_stack([-np.sin(longitude), np.cos(longitude), np.zeros(len(stations))])
        up = _normal(latitude, longitude)
        return np.stack([east, np.cross(up, east), up], axis=1)

    def sight(self, pairs: Ints, instrument: Floats, target: Floats) -> Floats:
        """East, north and up from an instrument over each pair's first mark to a target over its second."""
        here, there = self.horizon(pairs[:, 0]), self.horizon(pairs[:, 1])
        line = self.xyz[pairs[:, 1]] - self.xyz[pairs[:, 0]]
        line += target[:, None] * there[:, 2] - instrument[:, None] * here[:, 2]
        return np.einsum("nij,nj->ni", here, line)


def wrap_on_earth(points: Floats) -> Globe:
    """Lay (n, 3) east, north and height on the ellipsoid around a fixed centre, roughly keeping areas."""
    latitude = np.round(CENTRE_LATITUDE + np.degrees(points[:, 1] / SEMI_MAJOR), 10)
    longitude = np.round(CENTRE_LONGITUDE + np.degrees(points[:, 0] / SEMI_MAJOR / np.cos(np.radians(latitude))), 10)
    normal = _normal(np.radians(latitude), np.radians(longitude))
    squared_axes = (SEMI_MAJOR * np.array([1, 1, 1 - FLATTENING])) ** 2
    foot = squared_axes * normal / np.sqrt(normal**2 @ squared_axes)[:, None]
    return Globe(np.column_stack([latitude, longitude, points[:, 2]]), foot + points[:, 2:] * normal)


def _normal(latitude: Floats, longitude: Floats) -> Floats:
    from_axis = np.cos(latitude)
    return np.column_stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), np.sin(latitude)])
