"""The geocentric model: every observation in three dimensions, each angle in its station's own horizon."""

from collections.abc import Callable

import numpy as np

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.geodesy.ellipsoid import horizon
from sparsenet.models import arcs, points, sights
from sparsenet.models.earth import Earth
from sparsenet.models.geometry import EARTH_RADIUS, Geometry, Linearization
from sparsenet.models.sites import Sites
from sparsenet.network.model import Observations
from sparsenet.network.types import AZIMUTHS, CARTESIAN_COORDINATE, VECTOR, VERTICAL_ANGLES, Type, among

IN_SPACE = VECTOR | CARTESIAN_COORDINATE
HEIGHTS = among(Type.HEIGHT_DIFFERENCE, Type.ELLIPSOIDAL_HEIGHT_DIFFERENCE, Type.H, Type.ORTHOMETRIC_HEIGHT)
SIGHTS = AZIMUTHS | VERTICAL_ANGLES | among(Type.DIRECTION, Type.ANGLE, Type.SLOPE_DISTANCE, Type.PSEUDORANGE)

# Which types each function fills in.
FAMILIES: list[tuple[Flags, Callable[[Observations, Ints, Sites, Linearization], None]]] = [
    (IN_SPACE, points.in_space),
    (HEIGHTS, points.heights),
    (among(Type.LAT, Type.LON, Type.ASTRONOMIC_LATITUDE, Type.ASTRONOMIC_LONGITUDE), points.geographic),
    (among(Type.EASTING, Type.NORTHING), points.on_grid),
    (SIGHTS, sights.sight_lines),
    (among(Type.DISTANCE, Type.SEA_LEVEL_DISTANCE), arcs.geodesics),
    (among(Type.CHORD), arcs.chords),
]


class GeocentricGeometry(Geometry):
    """A step is metres east, north and up at the station's own height."""

    def __init__(self, earth: Earth) -> None:
        self.earth = earth
        self._sites: Sites | None = None

    def sites(self, position: Floats) -> Sites:
        if self._sites is None or self._sites.position is not position:
            self._sites = Sites(self.earth, position)
        return self._sites

    def involves(self, observations: Observations) -> tuple[Flags, Flags]:
        horizontal, vertical = super().involves(observations)
        in_space = IN_SPACE[observations.type]
        return horizontal | in_space, vertical | in_space

    def linearize(self, observations: Observations, position: Floats) -> Linearization:
        result, sites = Linearization.blank(observations), self.sites(position)
        present = np.bincount(observations.type, minlength=len(Type)) > 0
        for family, fill in FAMILIES:
            if (family & present).any():
                fill(observations, np.flatnonzero(family[observations.type]), sites, result)
        if self.earth.cartesian.any():
            ends = (observations.origin, observations.target, observations.backsight)[: result.partials.shape[1]]
            for end, station in enumerate(ends):
                rows = np.flatnonzero((station >= 0) & self.earth.cartesian[station])
                partials = result.partials[rows, end]
                result.partials[rows, end] = np.einsum("ri,rij->rj", partials, sites.axes[station[rows]])
        return result

    def step_axes(self, position: Floats) -> Floats:
        """(n, 3, 3): the rows are the directions of each station's unknowns, in geocentric axes."""
        axes = self.sites(position).axes
        if self.earth.cartesian.any():
            return np.where(self.earth.cartesian[:, None, None], np.eye(3), axes)
        return axes

    def move(self, position: Floats, step: Floats, adjusted: Flags) -> Floats:
        xyz = self.sites(position).xyz + np.einsum("ni,nij->nj", step, self.step_axes(position))
        moved = self.earth.ellipsoid.geodetic(xyz)
        height_alone = ~adjusted[:, :2].any(axis=1) & ~self.earth.cartesian
        moved[height_alone, 2] = position[height_alone, 2] + step[height_alone, 2]
        return np.where(adjusted | self.earth.cartesian[:, None], moved, position)

    def offset(self, position: Floats, start: Floats) -> Floats:
        difference = self.sites(position).xyz - self.earth.ellipsoid.geocentric(start)
        offset = np.einsum("nij,nj->ni", self.step_axes(position), difference)
        unplaced = np.isnan(position[:, 0])
        offset[unplaced, 2] = position[unplaced, 2] - start[unplaced, 2]
        return offset

    def is_linear(self, kinds: Ints, adjusted: Flags) -> bool:
        if HEIGHTS[kinds].all():
            return not self.earth.cartesian.any()
        whole = (adjusted.all(axis=1) | ~adjusted.any(axis=1) | self.earth.cartesian).all()
        return bool(whole and IN_SPACE[kinds].all())

    def cartesian(self, position: Floats) -> Floats:
        return self.sites(position).xyz

    def lines(self, position: Floats, origin: Ints, target: Ints) -> tuple[Floats, Floats]:
        up = self.sites(position).axes[:, 2]
        rise = np.nan_to_num(position[target, 2] - position[origin, 2])
        return EARTH_RADIUS * np.linalg.norm(up[target] - up[origin], axis=1), rise

    def settle(self, position: Floats, adjusted: Flags) -> Floats:
        return self.earth.settle(position, adjusted)

    def to_horizon(self, linearized: Floats, final: Floats) -> Floats:
        turn = horizon(final) @ self.step_axes(linearized).transpose(0, 2, 1)
        turn[np.isnan(final[:, 0]) | np.isnan(linearized[:, 0])] = np.eye(3)
        return turn
