"""What every model on the earth knows of its surroundings."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Floats
from sparsenet.geodesy.ellipsoid import Ellipsoid

if TYPE_CHECKING:
    from sparsenet.geodesy.crs import Projection
    from sparsenet.geodesy.geoid import Geoid


@dataclass(eq=False)
class Earth:
    ellipsoid: Ellipsoid
    projection: "Projection | None"
    names: pl.Series
    geoid: Floats  # (n, 3): N, ξ, η of each station in metres and radians, 0 where unknown.
    has_undulation: Flags
    orthometric: Floats  # Each station's given orthometric height, or NaN.
    cartesian: Flags  # Stations partly fixed along X, Y or Z. Those are the axes of their unknowns.
    refraction: float = 0.0
    grid: "Geoid | None" = None
    orthometric_in_use: bool = False

    def read_geoid(self, geoid: "Geoid", position: Floats) -> Flags:
        """Take the values that a geoid has for the stations, and return which stations it has N for."""
        values = geoid.at(self.names, position[:, 0], position[:, 1])
        self.geoid = np.where(np.isnan(values), self.geoid, values)
        found = ~np.isnan(values[:, 0])
        self.has_undulation = self.has_undulation | found
        return found

    def settle(self, position: Floats, adjusted: Flags) -> Floats:
        """Read the geoid grid where the stations now are. A held orthometric height follows it."""
        if self.grid is None:
            return position
        self.read_geoid(self.grid, position)
        held = ~adjusted[:, 2] & ~np.isnan(self.orthometric)
        position = position.copy()
        position[held, 2] = self.orthometric[held] + self.geoid[held, 0]
        return position
