"""Quantities of each station on the earth that several kernels share, computed when first needed."""

from dataclasses import dataclass
from functools import cached_property
from math import radians

import numpy as np

from sparsenet.arrays import Flags, Floats
from sparsenet.geodesy.ellipsoid import horizon
from sparsenet.models.earth import Earth

# Nearer a pole than this, true north swings as a station moves, so directions refer to the Greenwich meridian.
POLAR_LATITUDE = radians(89.5)


@dataclass(frozen=True, eq=False)
class Sites:
    earth: Earth
    position: Floats

    @cached_property
    def xyz(self) -> Floats:
        return self.earth.ellipsoid.geocentric(self.position)

    @cached_property
    def axes(self) -> Floats:
        """(n, 3, 3): east, north and up, along the ellipsoid's normal."""
        return horizon(self.position)

    @cached_property
    def radii(self) -> Floats:
        """(n, 2): radii of curvature eastward and northward, at the station's height."""
        meridian, prime_vertical = self.earth.ellipsoid.radii(self.position[:, 1])
        return np.column_stack([prime_vertical, meridian]) + self.position[:, 2:]

    @cached_property
    def to_surface(self) -> Floats:
        """(n, 2): metres on the ellipsoid for a metre east, and north, at the station's height."""
        return 1 - self.position[:, 2:] / self.radii

    @cached_property
    def polar(self) -> Flags:
        return np.abs(self.position[:, 1]) > POLAR_LATITUDE

    @cached_property
    def meridian_turn(self) -> Floats:
        """What is taken off a true azimuth to give a direction before its orientation: 0 but near a pole."""
        return np.where(self.polar, np.sign(self.position[:, 1]) * self.position[:, 0], 0.0)

    @cached_property
    def northless(self) -> Flags:
        """Stations so near a pole that astronomic longitude is ill defined. Their horizons lean, but do not turn."""
        return np.abs(self.earth.geoid[:, 1:]).max(axis=1) > 0.1 * np.cos(self.position[:, 1])

    @cached_property
    def tilt(self) -> Floats:
        """(n, 3, 3): rotations from the ellipsoid's horizon to the plumb line's, with astronomic north."""
        _, xi, eta = self.earth.geoid.T
        shift = np.column_stack([eta / np.cos(self.position[:, 1]), xi, np.zeros(len(xi))])
        tilt = horizon(self.position + shift) @ self.axes.transpose(0, 2, 1)
        polar = np.flatnonzero(self.northless)
        tilt[polar] = np.eye(3)
        tilt[polar, 2, 0], tilt[polar, 2, 1] = eta[polar], xi[polar]
        tilt[polar, 0, 2], tilt[polar, 1, 2] = -eta[polar], -xi[polar]
        return tilt
