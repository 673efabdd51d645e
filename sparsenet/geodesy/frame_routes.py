"""Choose the transformation between two reference frames, among those that PROJ can run without a download."""

import math
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsenet.arrays import Flags, Floats
from sparsenet.geodesy.crs import offline
from sparsenet.geodesy.frame_names import Frame, find_frame

HUBS = ("ITRF2020", "ITRF2014", "ITRF2008", "ITRF2000", "ETRS89", "WGS 84")
COARSE = 1.0  # Metres. A transformation no better than this mostly just declares two frames equal.
STEP = 1000.0  # Metres, for the Jacobian.


@dataclass(frozen=True)
class Route:
    """Transformations of geocentric coordinates, applied in turn."""

    steps: tuple[Any, ...]
    missing_grids: tuple[str, ...] = ()  # A better transformation needs these.

    @property
    def name(self) -> str:
        parts = [part for step in self.steps for part in step.description.split(" + ")]
        return " + ".join(part for part in parts if not part.startswith("Conversion from"))

    @property
    def ballpark(self) -> bool:
        return not self.steps or "ballpark" in self.name.lower()

    @property
    def accuracy(self) -> float:
        """Metres, as published. Infinite if unknown."""
        known = not self.ballpark and all(step.accuracy >= 0 for step in self.steps)
        return sum(step.accuracy for step in self.steps) if known else math.inf

    @property
    def time_dependent(self) -> bool:
        return any(re.search(r"t_epoch|deformation|defmodel", step.definition) for step in self.steps)

    def apply(self, xyz: Floats, epoch: Floats) -> Floats:
        """(n, 3) coordinates in the target frame, at decimal years `epoch`. NaN where PROJ fails."""
        x, y, z = np.vstack([xyz, xyz[:1]]).T  # One element alone would be taken for a scalar.
        time = np.nan_to_num(np.append(epoch, epoch[:1]), nan=np.inf)
        with offline():
            for step in self.steps:
                x, y, z, _ = step.transform(x, y, z, time)
        moved = np.column_stack([x, y, z])[:-1]
        return np.where(np.isfinite(moved), moved, np.nan)

    def jacobian(self, xyz: Floats, moved: Floats, epoch: Floats) -> Floats:
        """(n, 3, 3) partials of `moved`, which is `apply(xyz, epoch)`."""
        return np.stack([(self.apply(xyz + step, epoch) - moved) / STEP for step in STEP * np.eye(3)], axis=2)

    def covers(self, lon: Floats, lat: Floats) -> Flags:
        """Whether each point is where the transformations are published for."""
        inside = np.ones(len(lon), bool)
        for area in filter(None, (step.area_of_use for step in self.steps)):
            width = (area.east - area.west) % 360 or 360
            inside &= (np.degrees(lon) - area.west) % 360 <= width
            inside &= (np.degrees(lat) >= area.south) & (np.degrees(lat) <= area.north)
        return inside


def find_route(source: Frame, target: Frame, lon: Floats, lat: Floats) -> Route:
    """The best route for the given points (there may be none). It has no steps if PROJ knows no way at all."""
    area = _area(lon, lat)
    best = _direct(source, target, area)
    if best.accuracy < COARSE:
        return best
    # PROJ passes through one other frame at most, which is too few for some pairs.
    for hub in map(find_frame, HUBS):
        if hub.name not in (source.name, target.name):
            first, second = _direct(source, hub, area), _direct(hub, target, area)
            if first.accuracy + second.accuracy < (best.accuracy if best.ballpark else min(best.accuracy, COARSE)):
                best = Route(
                    first.steps + second.steps, best.missing_grids + first.missing_grids + second.missing_grids
                )
    return best


def _direct(source: Frame, target: Frame, area: Any) -> Route:
    from pyproj.exceptions import ProjError
    from pyproj.transformer import TransformerGroup

    with offline(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Missing grids are reported with the result.
        try:
            group = TransformerGroup(source.crs, target.crs, area_of_interest=area)
        except (ProjError, IndexError):  # pyproj fails so on a method that PROJ cannot run.
            return Route(())
        steps = tuple(group.transformers[:1])
        better = [
            operation
            for operation in group.unavailable_operations
            if not group.best_available and 0 <= operation.accuracy < Route(steps).accuracy
        ]
        grids = [grid.short_name for operation in better[:1] for grid in operation.grids if not grid.available]
    return Route(steps, tuple(grids))


def _area(lon: Floats, lat: Floats) -> Any:
    from pyproj.aoi import AreaOfInterest

    if not len(lon):
        return None
    from_first = (np.degrees(lon - lon[0]) + 180) % 360 - 180  # So that a box may span the 180° meridian.
    west, east = (np.degrees(lon[0]) + np.array([from_first.min() - 1e-3, from_first.max() + 1e-3]) + 180) % 360 - 180
    south, north = np.clip(np.degrees([lat.min(), lat.max()]) + np.array([-1e-3, 1e-3]), -90, 90)
    return AreaOfInterest(west, south, east, north)
