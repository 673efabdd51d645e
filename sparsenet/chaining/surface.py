"""The surface on which positions are chained, with each point a complex number: north + i·east.

The earth is mapped conformally to Gauss's sphere, and that stereographically to the plane. There the direct and inverse
problems of the sphere are one complex division each, so triangles close with their spherical excess. The local model
is the same with no curvature.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsenet.arrays import Floats
from sparsenet.geodesy.ellipsoid import Ellipsoid, horizon

Points = NDArray[np.complexfloating[Any, Any]]
NOWHERE = complex(np.nan, np.nan)


def sight(start: Any, end: Any, curvature: float) -> Any:
    """The inverse problem: the argument is the bearing at `start`, and the modulus 2R·tan(arc / 2R)."""
    return (end - start) / (1 + curvature * start.conjugate() * end)


def travel(start: Any, line: Any, curvature: float) -> Any:
    """The direct problem: the point whose `sight` from `start` is `line`."""
    return (line + start) / (1 - curvature * start.conjugate() * line)


def wrap(angle: Any) -> Any:
    return (angle + np.pi) % (2 * np.pi) - np.pi


class Flat:
    """The local model. An azimuth is an angle from the pole, which here is too far away for meridians to converge."""

    curvature = 0.0
    pole = 1e14 + 0j
    pole_azimuth = 0.0

    def project(self, position: Floats) -> Points:
        return position[:, 1] + 1j * position[:, 0]

    def unproject(self, points: Points) -> Floats:
        return np.column_stack([points.imag, points.real])

    def sight_length(self, arc: Floats) -> Floats:
        return arc


class Globe:
    """The ellipsoid about the middle of some positions. The scale is true to 2e-5 within 1,000 km."""

    def __init__(self, ellipsoid: Ellipsoid, positions: Floats) -> None:
        self.longitude, latitude = middle(positions)
        self.eccentricity = np.sqrt(ellipsoid.e2)
        latitude = np.clip(latitude, -1.56, 1.56)
        self.radius = float(np.sqrt(np.prod(ellipsoid.radii(np.array(latitude)))))
        self.curvature = 0.25 / self.radius**2
        # Gauss's sphere stretches longitudes, so it overlaps itself on the far side of the earth.
        far = (np.abs(wrap(positions[:, 0] - self.longitude)) > 3) & (np.abs(positions[:, 1]) < 1.3)
        self.stretch = 1.0 if far.any() else np.sqrt(1 + ellipsoid.e2 / (1 - ellipsoid.e2) * np.cos(latitude) ** 4)
        centre = np.arcsin(np.sin(latitude) / self.stretch)
        self.shift = np.arcsinh(np.tan(centre)) - self.stretch * self._isometric(latitude)
        self.axes = horizon(np.array([[0.0, centre, 0.0]]))[0]
        side = 1.0 if latitude >= 0 else -1.0  # The nearer pole.
        self.pole = complex(2 * self.radius * side * np.cos(centre) / (1 + side * np.sin(centre)))
        self.pole_azimuth = 0.0 if side > 0 else np.pi

    def _isometric(self, latitude: Any) -> Any:
        return np.arcsinh(np.tan(latitude)) - self.eccentricity * np.arctanh(self.eccentricity * np.sin(latitude))

    def project(self, position: Floats) -> Points:
        isometric = self.stretch * self._isometric(position[:, 1]) + self.shift
        longitude = self.stretch * wrap(position[:, 0] - self.longitude)
        cosine = 1 / np.cosh(isometric)
        east, north, up = self.axes @ [cosine * np.cos(longitude), cosine * np.sin(longitude), np.tanh(isometric)]
        return (north + 1j * east) * (2 * self.radius / (1 + up))

    def unproject(self, points: Points) -> Floats:
        half = points / (2 * self.radius)
        x, y, z = self.axes.T @ [2 * half.imag, 2 * half.real, 1 - np.abs(half) ** 2]
        isometric = (np.arcsinh(z / np.hypot(x, y)) - self.shift) / self.stretch
        sine = np.tanh(isometric)
        for _ in range(5):
            spherical = isometric + self.eccentricity * np.arctanh(self.eccentricity * sine)
            sine = np.tanh(spherical)
        return np.column_stack([wrap(np.arctan2(y, x) / self.stretch + self.longitude), np.arctan(np.sinh(spherical))])

    def sight_length(self, arc: Floats) -> Floats:
        return 2 * self.radius * np.tan(arc / (2 * self.radius))


def middle(positions: Floats) -> tuple[float, float]:
    """Longitude and latitude of the mean of the positions' verticals."""
    x, y, z = horizon(positions)[:, 2].mean(axis=0)
    return float(np.arctan2(y, x)), float(np.arctan2(z, np.hypot(x, y)))
