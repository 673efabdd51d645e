"""One network on its way through an adjustment: what is in use, and what was left out and why."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from sparsenet.adjustment.nuisance import Nuisances
from sparsenet.adjustment.options import Options
from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.linalg.blocks import Blocks
from sparsenet.models.earth import Earth
from sparsenet.models.geometry import Geometry
from sparsenet.network.model import Network, Observations
from sparsenet.timing import Stopwatch

POSITION, HEIGHT = 0, 1  # A station's two aspects: the columns of the (n, 2) arrays here.
ASPECT_OF_AXIS = [POSITION, POSITION, HEIGHT]


class Status(IntEnum):
    USED = 0
    REJECTED = 1
    IGNORED = 2
    UNUSABLE = 3


@dataclass(eq=False)
class Problem:
    network: Network  # With field series reduced and GNSS in the network's frame.
    options: Options
    model: str
    geometry: Geometry
    earth: Earth | None
    stopwatch: Stopwatch
    observations: Observations  # The network's, with every sd filled in.
    horizontal: Flags  # Whether each row bears on its stations' positions,
    vertical: Flags  # and on their heights.
    needs_position: Flags  # Whether it cannot be computed without the positions.
    status: Ints
    start: Floats  # Approximate position, to which a free network's corrections refer.
    given: Flags  # (n, 2): the aspect has a declared value.
    lost: Flags  # (n, 2): the aspect is undetermined.
    warnings: list[str]
    faults: list[str] = field(default_factory=list)  # The warnings that --strict refuses.
    reasons: dict[int, str] = field(default_factory=dict)  # Why each lost station is so.
    transformations: list[dict[str, Any]] = field(default_factory=list)
    held: Flags = field(init=False)  # (n, 3): fixed, or a height that the observations cannot give.
    covariance: Blocks = field(init=False)  # Of the observations, as input.
    nuisances: Nuisances = field(init=False)

    def __post_init__(self) -> None:
        self.held = self.network.stations.fixed

    @property
    def used(self) -> Flags:
        return self.status == Status.USED

    @property
    def in_play(self) -> Flags:
        """Rows of the design matrix. Rejected ones stay in it with no weight, so that they can be tried again."""
        return self.status <= Status.REJECTED

    @property
    def cartesian(self) -> Flags:
        """Stations whose unknowns lie along the geocentric axes, so that position and height cannot be parted."""
        return self.earth.cartesian if self.earth else np.zeros(len(self.start), bool)

    @property
    def ends(self) -> list[Ints]:
        """The columns of stations: from, to and, if any row has one, backsight."""
        observations = self.observations
        backsights = [observations.backsight] if observations.backsight.max(initial=-1) >= 0 else []
        return [observations.origin, observations.target, *backsights]

    def stations_of(self, rows: Flags) -> Flags:
        touched = np.zeros(len(self.start) + 1, bool)  # The last place takes the -1 of an absent end.
        if rows.any():
            every = rows.all()
            for end in self.ends:
                touched[end if every else end[rows]] = True
        return touched[:-1]

    def rows_at(self, stations: Flags) -> Flags:
        if not stations.any():
            return np.zeros(len(self.status), bool)
        padded = np.append(stations, False)
        return np.logical_or.reduce([padded[end] for end in self.ends])

    def involved(self, rows: Flags) -> Flags:
        """(n, 2): the aspects of each station that these rows bear on."""
        placed = self.stations_of(rows & self.horizontal)
        alike = np.array_equal(self.horizontal, self.vertical)
        aspects = np.column_stack([placed, placed if alike else self.stations_of(rows & self.vertical)])
        aspects[self.cartesian & aspects.any(axis=1)] = True
        return aspects

    def rows_needing(self, aspects: Flags) -> Flags:
        """Rows that cannot do without these (n, 2) aspects."""
        for_position, for_height = (self.rows_at(aspects[:, aspect]) for aspect in (POSITION, HEIGHT))
        return (self.needs_position & for_position) | (self.vertical & for_height)

    def observe(self, observations: Observations) -> None:
        """Take these columns for the observations, with what each row then bears on."""
        self.observations = observations
        self.horizontal, self.vertical = self.geometry.involves(observations)
        self.needs_position = self.horizontal | Geometry.involves(self.geometry, observations)[0]

    def leave_out(self, rows: Flags) -> None:
        self.status[rows & self.in_play] = Status.UNUSABLE

    def fault(self, *messages: str) -> None:
        self.faults += messages
        self.warnings += messages
