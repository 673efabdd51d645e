"""What the adjustment asks of a model of space."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.network.model import Observations
from sparsenet.network.types import HORIZONTAL, VERTICAL, VERTICAL_ANGLES

EARTH_RADIUS = 6_371_000.0


@dataclass(frozen=True, eq=False)
class Linearization:
    """Values computed from a position, before any orientation, clock or other nuisance unknown is applied."""

    computed: Floats  # (m,), in the observations' own terms. NaN where a station lacks a needed coordinate.
    partials: Floats  # (m, ends, 3): by the step of from, to and (if any row has one) backsight.

    @staticmethod
    def blank(observations: Observations) -> "Linearization":
        ends = 3 if observations.backsight.max(initial=-1) >= 0 else 2
        return Linearization(np.full(len(observations), np.nan), np.zeros((len(observations), ends, 3)))


class Geometry(ABC):
    """A position is (n, 3): east, north, up on a plane; longitude, latitude (radians), height on the earth.

    A step is (n, 3) metres along each station's own three axes of unknowns: two horizontal ones, then the vertical.
    A zenith or vertical angle whose `length` is finite is an observation of heights alone.
    """

    def involves(self, observations: Observations) -> tuple[Flags, Flags]:
        """Whether each row bears on its stations' positions, and on their heights. Other partials are not used."""
        heights_alone = VERTICAL_ANGLES[observations.type] & ~np.isnan(observations.length)
        return HORIZONTAL[observations.type] & ~heights_alone, VERTICAL[observations.type]

    @abstractmethod
    def linearize(self, observations: Observations, position: Floats) -> Linearization:
        """Computed values and their partials."""

    @abstractmethod
    def move(self, position: Floats, step: Floats, adjusted: Flags) -> Floats:
        """The position after a step. Components that are not `adjusted` (n, 3) keep their values."""

    @abstractmethod
    def offset(self, position: Floats, start: Floats) -> Floats:
        """position − start, as a step along the axes at `position`."""

    @abstractmethod
    def is_linear(self, kinds: Ints, adjusted: Flags) -> bool:
        """Whether one step is exact for observations of these types."""

    @abstractmethod
    def cartesian(self, position: Floats) -> Floats:
        """Coordinates in metres, in one set of axes for all stations."""

    @abstractmethod
    def lines(self, position: Floats, origin: Ints, target: Ints) -> tuple[Floats, Floats]:
        """Horizontal length and rise of each line, good enough for weights and warnings. An unknown rise is 0."""

    def settle(self, position: Floats, adjusted: Flags) -> Floats:
        """Update whatever depends on where the stations are, such as a geoid, and return the position to go on from."""
        return position

    def to_horizon(self, linearized: Floats, final: Floats) -> Floats | None:
        """(n, 3, 3): east, north and up metres at `final` for a unit step at `linearized`. None: they are the same."""
        return None

    def reductions(self, observations: Observations, position: Floats) -> pl.DataFrame | None:
        """The reductions applied to each row, where the model makes any: metres and arcseconds, as in the results."""
        return None
