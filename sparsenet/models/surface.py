"""The ellipsoid and grid models: positions on a surface, with heights held or adjusted apart.

An observation's computed value is the geodesic's (or the grid chord's) less its reductions, and each reduction is the
difference of two exact values. The sum is therefore the exact value in space, which is computed directly. Its partials
are those of the geodesic or chord together with those of the reductions. `reductions` lists the terms.
"""

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.errors import InputError, name_some
from sparsenet.geodesy.crs import Projection, displaced, inverted
from sparsenet.models.earth import Earth
from sparsenet.models.geocentric import HEIGHTS, IN_SPACE, GeocentricGeometry
from sparsenet.models.geometry import Linearization
from sparsenet.models.reductions import reduction_table
from sparsenet.network.model import Observations
from sparsenet.network.types import VERTICAL_ANGLES, Type, among

SPATIAL = IN_SPACE | among(Type.PSEUDORANGE)  # Splitting these would lose their correlations, so they stay whole.


class EllipsoidGeometry(GeocentricGeometry):
    """A step is metres of arc along the parallel and the meridian on the ellipsoid, and metres of height."""

    plane: Projection | None = None

    def __init__(self, earth: Earth, heights: str) -> None:
        super().__init__(earth)
        self.heights_held = heights == "held"

    def arc_per_step(self, position: Floats) -> Floats:
        """(n, 2, 2): metres east and north on the ellipsoid for a unit of each horizontal unknown."""
        return np.broadcast_to(np.eye(2), (len(position), 2, 2))

    def _lifted(self, position: Floats) -> Floats:
        """The same at the station's own height."""
        return self.arc_per_step(position) / np.nan_to_num(self.sites(position).to_surface, nan=1.0)[:, :, None]

    def involves(self, observations: Observations) -> tuple[Flags, Flags]:
        spatial, of_height = SPATIAL[observations.type], (HEIGHTS | VERTICAL_ANGLES)[observations.type]
        return ~of_height, (spatial | of_height) & (not self.heights_held)

    def linearize(self, observations: Observations, position: Floats) -> Linearization:
        result, lifted = super().linearize(observations, position), self._lifted(position)
        ends = (observations.origin, observations.target, observations.backsight)[: result.partials.shape[1]]
        for end, station in enumerate(ends):
            result.partials[:, end, :2] = np.einsum("ri,rij->rj", result.partials[:, end, :2], lifted[station])
        horizontal, vertical = self.involves(observations)
        result.partials[~horizontal, :, :2] = 0.0
        result.partials[~vertical, :, 2] = 0.0
        return result

    def step_axes(self, position: Floats) -> Floats:
        """(n, 3, 3): the rows are the geocentric displacements for a unit of each unknown. They are not of length 1."""
        axes = self.sites(position).axes.copy()
        axes[:, :2] = self._lifted(position).transpose(0, 2, 1) @ axes[:, :2]
        return axes

    def move(self, position: Floats, step: Floats, adjusted: Flags) -> Floats:
        lon, lat = displaced(self.earth.ellipsoid, position[:, 0], position[:, 1], step[:, 0], step[:, 1])
        return np.where(adjusted, np.column_stack([lon, lat, position[:, 2] + step[:, 2]]), position)

    def offset(self, position: Floats, start: Floats) -> Floats:
        here, there = (
            self.earth.ellipsoid.geocentric(np.column_stack([at[:, :2], np.zeros(len(at))])) for at in (position, start)
        )
        arcs = np.einsum("nij,nj->ni", self.sites(position).axes[:, :2], here - there)
        steps = np.einsum("nij,nj->ni", inverted(self.arc_per_step(position)), arcs)
        return np.column_stack([steps, position[:, 2] - start[:, 2]])

    def is_linear(self, kinds: Ints, adjusted: Flags) -> bool:
        return bool(HEIGHTS[kinds].all())

    def reductions(self, observations: Observations, position: Floats) -> pl.DataFrame:
        return reduction_table(observations, position, self.earth, self.plane)


class GridGeometry(EllipsoidGeometry):
    """A step is grid metres towards grid east and grid north, and metres of height."""

    plane: Projection

    def __init__(self, earth: Earth, heights: str) -> None:
        super().__init__(earth, heights)
        assert earth.projection is not None
        self.plane = earth.projection
        self._latest: tuple[Floats, Floats] | None = None
        self._checked = False

    def arc_per_step(self, position: Floats) -> Floats:
        if self._latest is None or self._latest[0] is not position:
            arcs = inverted(self.plane.jacobian(position[:, 0], position[:, 1]) * self.plane.to_metres[:, None])
            self._latest = position, np.where(np.isfinite(arcs).all(axis=(1, 2), keepdims=True), arcs, np.eye(2))
        return self._latest[1]

    def move(self, position: Floats, step: Floats, adjusted: Flags) -> Floats:
        step = np.where(adjusted, step, 0.0)
        moving = adjusted[:, :2].any(axis=1)
        # A step over the edge of the map has no inverse, but it can still be taken on the ellipsoid.
        arcs = np.einsum("nij,nj->ni", self.arc_per_step(position), step[:, :2])
        moved = super().move(
            position, np.column_stack([arcs, step[:, 2]]), np.column_stack([moving, moving, adjusted[:, 2]])
        )
        grid = np.column_stack(self.plane.forward(*position[moving, :2].T)) + step[moving, :2] / self.plane.to_metres
        on_map = np.column_stack(self.plane.inverse(*grid.T))
        moved[moving, :2] = np.where(np.isnan(on_map), moved[moving, :2], on_map)
        return moved

    def settle(self, position: Floats, adjusted: Flags) -> Floats:
        if not self._checked:
            lon, lat, _ = position.T
            off_map = adjusted[:, :2].any(axis=1) & ~np.isnan(lon) & np.isnan(self.plane.forward(lon, lat)[0])
            if off_map.any():
                names = name_some(self.earth.names.filter(off_map).to_list())
                raise InputError(f"The projection of {self.plane.name} is not defined at {names}.")
            self.plane.require_conformal(lon, lat)
            self._checked = True
        return super().settle(position, adjusted)
