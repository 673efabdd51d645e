"""Unknowns that are not coordinates: orientations, receiver clocks, and the extra unknowns of groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from math import pi, tau

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.errors import InputError
from sparsenet.models.geometry import EARTH_RADIUS
from sparsenet.network.model import Observations
from sparsenet.network.types import AZIMUTHS, DISTANCES, NAMES, VERTICAL_ANGLES, Type


class Nuisance(IntEnum):
    ORIENTATION = 0  # direction = azimuth − orientation
    CLOCK = 1  # pseudorange = range + clock, in metres
    SCALE = 2  # observed = computed + scale × observed
    AZIMUTH_BIAS = 3  # observed = computed + bias
    REFRACTION = 4  # Added to the coefficient of --refraction.


EXTRA = {Nuisance.SCALE: DISTANCES, Nuisance.AZIMUTH_BIAS: AZIMUTHS, Nuisance.REFRACTION: VERTICAL_ANGLES}


def group_labels(observations: Observations) -> tuple[Ints, list[str]]:
    """Each row's group as a code, and the groups' names. A row that names none is in the group of its type."""
    if observations.group.null_count() == len(observations):
        present = np.flatnonzero(np.bincount(observations.type, minlength=len(NAMES)))
        names = list(dict.fromkeys(NAMES[code] for code in present))
        code_of_type = np.array([names.index(name) if name in names else 0 for name in NAMES], np.int32)
        return code_of_type[observations.type], names
    labels = observations.group.fill_null(pl.Series(NAMES).gather(observations.type.astype(np.uint32)))
    distinct = labels.unique(maintain_order=True)
    return labels.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.int32), distinct.to_list()


@dataclass(frozen=True, eq=False)
class Nuisances:
    of_row: Ints  # The one nuisance unknown of each row, or -1.
    kind: Ints
    first_row: Ints  # A row of each, which gives its station, set or group.

    def __len__(self) -> int:
        return len(self.kind)

    @staticmethod
    def find(observations: Observations, estimate: Sequence[str]) -> "Nuisances":
        """`estimate` holds items such as "scale" (one for each group) or "scale:GROUP"."""
        of_row = np.full(len(observations), -1, np.int32)
        kinds: list[Ints] = [np.zeros(0, np.int8)]
        first_rows: list[Ints] = [np.zeros(0, np.int64)]

        def add(kind: Nuisance, rows: Ints, keys: Ints) -> None:
            _, first, code = np.unique(keys, return_index=True, return_inverse=True)
            of_row[rows] = code + sum(map(len, kinds))
            kinds.append(np.full(len(first), kind, np.int8))
            first_rows.append(rows[first])

        for kind, type_ in [(Nuisance.ORIENTATION, Type.DIRECTION), (Nuisance.CLOCK, Type.PSEUDORANGE)]:
            rows = np.flatnonzero(observations.type == type_)
            if len(rows):
                sets = observations.set[rows].rank("dense").fill_null(0).to_numpy().astype(np.int64)
                add(kind, rows, observations.origin[rows] * (sets.max() + 1) + sets)
        if estimate:
            group, names = group_labels(observations)
            chosen = {kind: np.zeros(len(group), bool) for kind in EXTRA}
            for item in estimate:
                name, _, wanted = item.partition(":")
                kind = Nuisance[name.upper()]
                in_group = np.array([not wanted or wanted == label for label in names], bool)[group]
                applies = EXTRA[kind][observations.type] & in_group
                if not applies.any():
                    raise InputError(f"--estimate {item}: the network has no observations to which it applies.")
                chosen[kind] |= applies
            for kind, applies in chosen.items():
                add(kind, np.flatnonzero(applies), group[applies])
        return Nuisances(of_row, np.concatenate(kinds), np.concatenate(first_rows))

    def partials(self, unknown: Ints, types: Ints, value: Floats, sight_length: Floats | None) -> Floats:
        """Partials of some rows by their nuisance unknowns, given the rows' types, values and lengths of sight."""
        kind = self.kind[unknown]
        partial = np.where(kind == Nuisance.SCALE, value, np.where(kind == Nuisance.ORIENTATION, -1.0, 1.0))
        if sight_length is not None:
            sign = np.where(types == Type.VERTICAL_ANGLE, 1.0, -1.0)
            partial = np.where(kind == Nuisance.REFRACTION, sign * sight_length / (2 * EARTH_RADIUS), partial)
        return partial

    def start(self, observations: Observations, computed: Floats, usable: Flags) -> Floats:
        """First values: medians for orientations and clocks, so that a gross error does not spoil them, else 0."""
        values = np.zeros(len(self))
        rows = np.flatnonzero(usable & (self.of_row >= 0))
        rows = rows[self.kind[self.of_row[rows]] <= Nuisance.CLOCK]
        if not len(rows):
            return values
        unknown = self.of_row[rows]
        turning = self.kind[unknown] == Nuisance.ORIENTATION
        gap = np.where(turning, 1.0, -1.0) * (computed[rows] - observations.value[rows])
        sines, cosines = (np.bincount(unknown, turning * wave(gap), len(self)) for wave in (np.sin, np.cos))
        values = np.arctan2(sines, cosines)
        gap = np.where(turning, wrapped(gap - values[unknown]), gap)
        counts = np.bincount(unknown, minlength=len(self))
        middle = np.cumsum(counts) - 1 - counts // 2
        values[counts > 0] += gap[np.lexsort((gap, unknown))][middle[counts > 0]]
        return values


def wrapped(angle: Floats) -> Floats:
    """The same angle within half a turn of zero. Small angles keep all their digits."""
    return angle - tau * np.floor((angle + pi) / tau)
