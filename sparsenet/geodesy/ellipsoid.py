"""The ellipsoid, and conversions between geodetic and geocentric coordinates.

A geodetic position is (longitude, latitude, ellipsoidal height) in radians and metres: the order of east, north, up.
"""

from dataclasses import dataclass
from math import atan2, cos, hypot, sin, sqrt

import numpy as np

from sparsenet.arrays import Floats
from sparsenet.jit import kernel


@dataclass(frozen=True)
class Ellipsoid:
    semi_major: float
    inverse_flattening: float  # 0 for a sphere.

    @property
    def flattening(self) -> float:
        return 1 / self.inverse_flattening if self.inverse_flattening else 0.0

    @property
    def e2(self) -> float:
        """The square of the first eccentricity."""
        return self.flattening * (2 - self.flattening)

    def radii(self, latitude: Floats) -> tuple[Floats, Floats]:
        """Radii of curvature in the meridian (M) and in the prime vertical (N)."""
        w2 = 1 - self.e2 * np.sin(latitude) ** 2
        prime_vertical = self.semi_major / np.sqrt(w2)
        return prime_vertical * (1 - self.e2) / w2, prime_vertical

    def geocentric(self, position: Floats) -> Floats:
        """X, Y, Z of (n, 3) geodetic positions."""
        longitude, latitude, height = position.T
        sine = np.sin(latitude)
        prime_vertical = self.semi_major / np.sqrt(1 - self.e2 * sine**2)
        from_axis = (prime_vertical + height) * np.cos(latitude)
        z = (prime_vertical * (1 - self.e2) + height) * sine
        return np.column_stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), z])

    def geodetic(self, xyz: Floats) -> Floats:
        """Geodetic positions of (n, 3) geocentric coordinates."""
        return _geodetic(np.array(xyz, np.float64, order="C"), float(self.semi_major), self.flattening)


GRS80 = Ellipsoid(6378137.0, 298.257222101)


def horizon(position: Floats) -> Floats:
    """(n, 3, 3) rotations whose rows are the east, north and up unit vectors in geocentric axes."""
    sin_lon, cos_lon = np.sin(position[:, 0]), np.cos(position[:, 0])
    sin_lat, cos_lat = np.sin(position[:, 1]), np.cos(position[:, 1])
    east = [-sin_lon, cos_lon, np.zeros(len(position))]
    north = [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]
    up = [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
    return np.stack(east + north + up, axis=1).reshape(-1, 3, 3)


@kernel
def _geodetic(xyz: Floats, a: float, flattening: float) -> Floats:
    """Bowring's iteration on the reduced latitude. Three rounds reach rounding error from the crust to orbit."""
    b = a * (1 - flattening)
    e2 = flattening * (2 - flattening)
    position = np.empty_like(xyz)
    for i in range(len(xyz)):
        x, y, z = xyz[i, 0], xyz[i, 1], xyz[i, 2]
        from_axis = hypot(x, y)
        rise, run = z, from_axis * (1 - e2)
        for _ in range(3):
            norm = hypot(b * rise, a * run)
            if norm > 0:
                sine, cosine = b * rise / norm, a * run / norm
                rise, run = z + e2 / (1 - e2) * b * sine**3, max(from_axis - e2 * a * cosine**3, 0.0)
        latitude = atan2(rise, run)
        sine = sin(latitude)
        position[i, 0] = atan2(y, x)
        position[i, 1] = latitude
        position[i, 2] = from_axis * cos(latitude) + z * sine - a * sqrt(1 - e2 * sine * sine)
    return position
