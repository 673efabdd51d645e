"""The usable observations of a network, in the forms that each way of chaining takes."""

from functools import cached_property

import numpy as np

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.chaining.graph import parts
from sparsenet.chaining.links import Distances, Rays, Records
from sparsenet.chaining.spatial import TIE
from sparsenet.chaining.theodolites import Angles
from sparsenet.network.model import Observations
from sparsenet.network.types import AZIMUTHS, HORIZONTAL, VERTICAL, VERTICAL_ANGLES, Type, among

LEVEL_DISTANCES = among(Type.DISTANCE, Type.CHORD, Type.SEA_LEVEL_DISTANCE)
RANGES = among(Type.SLOPE_DISTANCE, Type.PSEUDORANGE)


class Survey:
    def __init__(self, observations: Observations, usable: Flags, count: int) -> None:
        self.observations, self.count = observations, count
        self.rows = np.flatnonzero(usable & (observations.target >= 0) & np.isfinite(observations.value))
        self.type = observations.type[self.rows]

    def of(self, types: Flags) -> Ints:
        return self.rows[types[self.type]]

    def ends(self, rows: Ints) -> tuple[Ints, Ints]:
        return self.observations.origin[rows], self.observations.target[rows]

    def edges(self, rows: Ints) -> tuple[Ints, Ints]:
        """The lines of the rows, those to backsights too."""
        origin, target = self.ends(rows)
        backsight = self.observations.backsight[rows]
        return np.concatenate([origin, origin[backsight >= 0]]), np.concatenate([target, backsight[backsight >= 0]])

    @cached_property
    def vectors(self) -> tuple[Ints, Ints, Floats]:
        rows = self.of(among(Type.VECTOR_X))
        value = self.observations.value
        return *self.ends(rows), np.column_stack([value[rows], value[rows + 1], value[rows + 2]])

    @cached_property
    def horizontal_rows(self) -> Ints:
        rows = self.of(HORIZONTAL)
        return rows[~(VERTICAL_ANGLES[self.observations.type[rows]] & np.isfinite(self.observations.length[rows]))]

    @cached_property
    def horizontal_parts(self) -> Ints:
        return parts(self.count, *self.edges(self.horizontal_rows))

    @cached_property
    def vertical_parts(self) -> Ints:
        return parts(self.count, *self.ends(self.of(VERTICAL)))

    def around(self, missing: Flags) -> Flags:
        """The missing stations and those that share an observation with one."""
        origin, target = self.edges(self.horizontal_rows)
        near = missing.copy()
        near[origin[missing[target]]] = near[target[missing[origin]]] = True
        return near

    def could_be_rigid(self, lacking: Flags) -> Flags:
        """The stations in groups with no position that have as many observations as unknowns. `lacking` is (n, 2)."""
        observations, missing, count = self.observations, lacking[:, 0], self.count
        origin, target = self.edges(self.horizontal_rows)
        inner = missing[origin] & missing[target]
        group = parts(count, origin[inner], target[inner])
        outer = missing[origin] != missing[target]
        inside, outside = np.where(missing[origin], [origin, target], [target, origin])[:, outer]
        contacts = np.bincount(np.unique(group[inside].astype(np.int64) * count + outside) // count, minlength=count)

        rows = self.rows
        kind, (origin, target), backsight = self.type, self.ends(rows), observations.backsight[rows]
        rayed = (kind == Type.DIRECTION) | (kind == Type.ANGLE)
        owner = np.where(missing[origin], origin, np.where(missing[target] | (backsight < 0), target, backsight))
        ends = np.where(rayed, [origin, target], np.sort([origin, target], axis=0))
        distinct = np.unique(np.column_stack([kind, *ends, backsight])[missing[owner]], axis=0, return_index=True)[1]
        equations = np.bincount(group[owner[missing[owner]][distinct]], minlength=count)
        oriented = np.bincount(origin[kind == Type.DIRECTION], minlength=count) > 0
        unknowns = np.bincount(group, missing * (2 + lacking[:, 1] + oriented), count)
        spatial = np.bincount(group, lacking[:, 1], count) > 0
        datum = np.where(
            spatial, np.array([7, 4, 1, 0])[contacts.clip(max=3)], np.array([4, 2, 0])[contacts.clip(max=2)]
        )
        measured = missing[owner] & (RANGES | LEVEL_DISTANCES)[kind]
        datum -= (contacts < 2) & (np.bincount(group[owner[measured]], minlength=count) > 0)
        return missing & ((equations >= unknowns - datum) & (np.bincount(group, minlength=count) > 2))[group]

    def _sets(self, rows: Ints) -> Ints:
        """A number from 0 for each origin and set."""
        label = self.observations.set.gather(rows).cast(str).rank("dense").fill_null(0).to_numpy().astype(np.int64)
        return np.unique(label * self.count + self.observations.origin[rows], return_inverse=True)[1]

    def rays(self, near: Flags, pole_azimuth: float, courses: Distances, inferred: Angles | None = None) -> Rays:
        """Directions, angles and azimuths at the stations `near`. `courses` are further azimuths."""
        observations = self.observations
        directions, angles, azimuths = (
            rows[near[observations.origin[rows]]]
            for rows in map(self.of, (among(Type.DIRECTION), among(Type.ANGLE), AZIMUTHS))
        )
        paired = np.concatenate([angles, azimuths])
        origin = np.concatenate([observations.origin[paired], courses.origin])
        value = np.concatenate([observations.value[paired], courses.value])
        value[len(angles) :] -= pole_azimuth
        sd = np.concatenate([observations.sd[paired], courses.sd])
        backsight = np.concatenate([observations.backsight[angles], np.full(len(origin) - len(angles), self.count)])
        sets = self._sets(directions)
        bundle = sets.max(initial=-1) + 1 + np.arange(len(origin))
        rays = Rays(
            np.concatenate([sets, bundle, bundle]),
            np.concatenate([observations.origin[directions], origin, origin]),
            np.concatenate([observations.target[directions], observations.target[paired], courses.target, backsight]),
            np.concatenate([observations.value[directions], value, np.zeros(len(origin))]),
            np.concatenate([observations.sd[directions], sd, sd]),
        )
        if inferred is None:
            return rays
        further = Rays(
            np.tile(rays.bundle.max(initial=-1) + 1 + np.arange(len(inferred.value)), 2),
            np.tile(inferred.origin, 2),
            np.concatenate([inferred.target, inferred.backsight]),
            np.concatenate([inferred.value, 0 * inferred.value]),
            np.zeros(2 * len(inferred.value)),
        )
        return Rays(*(np.concatenate(column) for column in zip(rays, further, strict=True)))

    def distances(self) -> Distances:
        rows = self.of(LEVEL_DISTANCES)
        return Distances(*self.ends(rows), self.observations.value[rows], self.observations.sd[rows])

    def ties(self) -> Records:
        """Ranges, horizontal distances and zenith angles, from both ends, and pseudoranges from the receiver's."""
        observations = self.observations
        rows = self.of(RANGES | LEVEL_DISTANCES | VERTICAL_ANGLES)
        kind, value = observations.type[rows], observations.value[rows]
        steep = VERTICAL_ANGLES[kind]
        ties = np.zeros(len(rows), TIE)
        ties["other"], ties["station"] = self.ends(rows)
        ties["spatial"] = np.select([kind == Type.ZENITH, steep], [-np.cos(value), -np.sin(value)], RANGES[kind])
        ties["level"], ties["rising"] = LEVEL_DISTANCES[kind], steep
        ties["lift"] = np.nan_to_num(observations.instrument_height[rows]) - np.nan_to_num(
            observations.target_height[rows]
        )
        ties["value"], ties["sd"] = np.where(steep, 0, value), np.where(steep, 0, np.nan_to_num(observations.sd[rows]))
        clocked = kind == Type.PSEUDORANGE
        ties["clock"][clocked] = 1 + self._sets(rows[clocked])
        back = ties.copy()
        back["station"], back["other"] = ties["other"], ties["station"]
        back["lift"], back["rising"] = -ties["lift"], -ties["rising"]
        return np.concatenate([ties[~clocked], back])
