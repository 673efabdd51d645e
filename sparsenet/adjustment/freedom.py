"""The motions of each connected part that change no observation and no control: its datum defect.

They are found on a flat stand-in for the part. On the ellipsoid a shift of a terrestrial network is only nearly
free, but nobody means to take a network's position from the flattening.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sparsenet.adjustment.nuisance import Nuisance
from sparsenet.adjustment.problem import ASPECT_OF_AXIS, HEIGHT, POSITION, Problem
from sparsenet.adjustment.unknowns import Unknowns
from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.errors import name_some
from sparsenet.geodesy.ellipsoid import horizon
from sparsenet.linalg.components import components
from sparsenet.models.geocentric import GeocentricGeometry
from sparsenet.models.local import LocalGeometry
from sparsenet.network.types import STATION_COUNT, VECTOR, Type

NEGLIGIBLE = 1e-7  # Singular value, among responses of order 1.
SAMPLE = 50  # Rows of each type that are tried first. They usually leave nothing free.

FLAT_TYPE = np.arange(len(Type), dtype=np.int8)
FLAT_TYPE[[Type.CHORD, Type.SEA_LEVEL_DISTANCE]] = Type.DISTANCE
FLAT_TYPE[Type.ELLIPSOIDAL_HEIGHT_DIFFERENCE] = Type.HEIGHT_DIFFERENCE
OBSERVED_AXIS = np.full(len(Type), 2)
OBSERVED_AXIS[[Type.X, Type.LON, Type.EASTING, Type.ASTRONOMIC_LONGITUDE]] = 0
OBSERVED_AXIS[[Type.Y, Type.LAT, Type.NORTHING, Type.ASTRONOMIC_LATITUDE]] = 1


@dataclass(frozen=True, eq=False)
class Freedom:
    """Free motions of one part: combinations of shifts x, y, a turn about z, a scale, tilts x, y, and a shift z."""

    aspect: int  # HEIGHT for a shift of heights, POSITION for all else.
    stations: Ints
    moving: Flags  # (k, 3): the part's unknowns.
    controlled: bool  # It has some control, though not enough.
    combinations: Floats  # (7, defect)
    frame: "_Frame | None"  # None for a shift of heights along each station's own vertical.
    lift: Floats | float = 0.0  # (k, 7): taken off each motion in z, to keep controlled heights still.

    @property
    def defect(self) -> int:
        return self.combinations.shape[1]

    def describe(self) -> str:
        """Such as "orientation and scale"."""
        turns = np.abs(self.combinations).max(axis=1) > 1e-6
        shifts = self.defect > np.linalg.matrix_rank(self.combinations[2:6], 1e-6)
        kinds = {"position": shifts, "orientation": turns[2], "scale": turns[3], "tilt": turns[4:6].any()}
        return name_some([name for name, free in kinds.items() if free])

    def motions(self, problem: Problem, position: Floats) -> Floats:
        """(k, 3, defect) along the stations' own axes, 0 where a component is not an unknown of the part."""
        if self.frame is None:
            return self.moving[:, :, None].astype(float)
        motions = _similarity(self.frame.coordinates(problem, position, self.stations))
        motions[:, 2] -= self.lift
        motions = motions @ self.combinations
        if isinstance(problem.geometry, GeocentricGeometry):
            axes = problem.geometry.step_axes(position)[self.stations]
            axes[np.isnan(axes).any(axis=(1, 2))] = self.frame.axes
            motions = np.linalg.solve(axes.transpose(0, 2, 1), self.frame.axes.T @ motions)
        return motions * self.moving[:, :, None]


@dataclass(frozen=True, eq=False)
class _Frame:
    """Axes at the centre of a part, with the part's radius as their unit."""

    centre: Floats
    axes: Floats
    radius: float
    curved: bool

    @staticmethod
    def of(problem: Problem, stations: Ints) -> "_Frame":
        points = problem.geometry.cartesian(problem.start)[stations]
        known = np.isfinite(points)
        centre = np.where(known, points, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        radius = float(np.abs(np.where(known, points - centre, 0)).max()) or 1.0
        if problem.earth is None or problem.cartesian[stations].any():
            return _Frame(centre, np.eye(3), radius, curved=False)
        return _Frame(centre, horizon(problem.earth.ellipsoid.geodetic(centre[None]))[0], radius, curved=True)

    def coordinates(self, problem: Problem, position: Floats, stations: Ints, flat: bool = False) -> Floats:
        points = np.nan_to_num(problem.geometry.cartesian(position)[stations] - self.centre) @ self.axes.T
        if flat and self.curved:
            points[:, 2] = position[stations, 2]
        return points / self.radius


def _similarity(points: Floats) -> Floats:
    """(k, 3, 7): how each point moves under each of the seven motions."""
    x, y, z = points.T
    motions = np.zeros((len(points), 3, 7))
    motions[:, 0, 0] = motions[:, 1, 1] = motions[:, 2, 6] = 1
    motions[:, 0, 2], motions[:, 1, 2] = -y, x
    motions[:, :, 3] = points
    motions[:, 1, 4], motions[:, 2, 4] = -z, y
    motions[:, 0, 5], motions[:, 2, 5] = z, -x
    return motions


class Parts:
    """Connected parts, for positions and for heights apart, with the freedoms of each."""

    def __init__(self, unknowns: Unknowns, extras_known: bool = False) -> None:
        """With `extras_known`, as if no scale, azimuth bias or refraction were estimated."""
        self.unknowns, self.problem, self._extras_known = unknowns, unknowns.problem, extras_known
        problem, observations = self.problem, self.problem.observations
        kind, count = observations.type, len(problem.start)
        absolute = unknowns.in_play & (STATION_COUNT[kind] == 1)
        self.relative = unknowns.in_play & ~absolute
        self.control = problem.held & unknowns.involved[:, ASPECT_OF_AXIS]
        self.control[observations.origin[absolute], OBSERVED_AXIS[kind[absolute]]] = True
        links = self.relative & (kind != Type.VECTOR_Y)
        if problem.earth:
            links &= kind != Type.VECTOR_Z
        # Node s is the position of station s, and node count + s its height.
        across, upward = self._pairs(links & problem.horizontal), self._pairs(links & problem.vertical)
        self.levels = components(count, *upward)
        tied = np.flatnonzero(problem.stations_of(links & problem.horizontal & problem.vertical) | problem.cartesian)
        level_leader = np.zeros(count, np.int64)
        level_leader[self.levels] = np.arange(count)
        first = np.concatenate([across[0], tied, count + np.arange(count)])
        second = np.concatenate([across[1], count + tied, count + level_leader[self.levels]])
        self.body = components(2 * count, first, second).reshape(2, count).T
        self.freedoms: list[Freedom] = []
        # For each aspect, the defect of each part that has any control.
        self.controlled_defects: tuple[list[int], list[int]] = ([], [])
        self._find_height_shifts()
        self._find_body_motions()

    def _pairs(self, rows: Flags) -> tuple[Ints, Ints]:
        origin, *others = (end[rows] for end in self.problem.ends)
        return np.tile(origin, len(others)), np.concatenate(others)

    def _find_height_shifts(self) -> None:
        problem, unknowns = self.problem, self.unknowns
        held = np.bincount(self.levels, self.control[:, 2]) > 0
        self.controlled_defects[HEIGHT].extend(
            [0] * bool(held.any() or (problem.held[:, 2] & unknowns.involved[:, POSITION]).any())
        )
        free = unknowns.involved[:, HEIGHT] & ~held[self.levels]
        if not free.any():
            return
        in_space = problem.stations_of(self.relative & VECTOR[problem.observations.type]) & bool(problem.earth)
        for _, stations in _grouped(self.levels, free):
            moving, frame = unknowns.adjusted[stations] & [False, False, True], None
            if in_space[stations].any():
                body = self.body[stations[0], HEIGHT]
                moving = unknowns.adjusted[stations]
                frame = _Frame.of(problem, np.flatnonzero((self.body == body).any(axis=1)))
            self.freedoms.append(Freedom(HEIGHT, stations, moving, False, np.eye(7)[:, 6:], frame))

    def _find_body_motions(self) -> None:
        problem, involved = self.problem, self.unknowns.involved
        self._rows_of_body: dict[int, Ints] | None = None
        members = np.flatnonzero(involved.ravel())
        placed = np.bincount(self.body[:, POSITION], involved[:, POSITION], self.body.max() + 1) > 0
        bodies = self.body.ravel()[members]
        for body, chosen in _grouped(bodies, placed[bodies]):
            nodes = members[chosen]
            stations = nodes[np.concatenate([[True], np.diff(nodes // 2) != 0])] // 2
            inside = (involved[stations] & (self.body[stations] == body))[:, ASPECT_OF_AXIS]
            freedom = self._body_freedom(body, stations, inside, _Frame.of(problem, stations))
            if self.control[stations, :2].any():
                self.controlled_defects[POSITION].append(freedom.defect if freedom else 0)
            if freedom:
                self.freedoms.append(freedom)

    def _body_freedom(self, body: int, stations: Ints, inside: Flags, frame: _Frame) -> Freedom | None:
        problem = self.problem
        control = self.control[stations] & inside
        held = np.flatnonzero(control.any(axis=1))
        at_control = _similarity(frame.coordinates(problem, problem.start, stations[held], flat=True))
        # Each run of connected heights may also shift as a whole, which takes up the mean over its control.
        lift_of_level = np.zeros((self.levels[stations].max() - self.levels[stations].min() + 1, 7))
        level = self.levels[stations] - self.levels[stations].min()
        upright = control[held, 2]
        np.add.at(lift_of_level, level[held[upright]], at_control[upright, 2])
        lift_of_level /= np.maximum(np.bincount(level[held[upright]], minlength=len(lift_of_level)), 1)[:, None]
        at_control[:, 2] -= lift_of_level[level[held]]
        free = np.eye(7)[:, : 6 if inside[:, 2].any() else 4]
        free = _unresisted(free, at_control[control[held]] @ free)
        if not free.shape[1]:
            return None
        points = frame.coordinates(problem, problem.start, stations, flat=True)
        motions = _similarity(points)
        # A run with no control has that shift as a freedom of its own, which must not be counted here again.
        afloat = inside[:, 2] & ~np.isin(level, level[held[upright]])
        np.add.at(lift_of_level, level[afloat], motions[afloat, 2] / np.bincount(level[afloat])[level[afloat], None])
        lift = lift_of_level[level]
        motions[:, 2] -= lift
        motions *= inside[:, :, None]
        rows = self._rows(body)
        kind = problem.observations.type[rows]
        sample = np.concatenate([rows[:0], *(rows[kind == code][:SAMPLE] for code in np.unique(kind))])
        for chosen in [sample, rows] if len(sample) < len(rows) else [rows]:
            if free.shape[1] and len(chosen):
                free = _unresisted(free, self._responses(chosen, rows, stations, points, motions @ free))
        moving = self.unknowns.adjusted[stations] & inside
        if free.shape[1] and moving.any():
            _, size, directions = np.linalg.svd(motions[moving] @ free, full_matrices=False)
            free = free @ directions[size > NEGLIGIBLE].T
            if free.shape[1]:
                return Freedom(POSITION, stations, moving, bool(control[:, :2].any()), free, frame, lift)
        return None

    def _rows(self, body: int) -> Ints:
        if self._rows_of_body is None:
            problem = self.problem
            of_row = self.body[problem.observations.origin, np.where(problem.horizontal, POSITION, HEIGHT)]
            self._rows_of_body = dict(_grouped(of_row, self.relative))
        return self._rows_of_body.get(body, np.zeros(0, np.int64))

    def _responses(self, rows: Ints, all_rows: Ints, stations: Ints, points: Floats, motions: Floats) -> Floats:
        """How each row changes under each motion, relative to the size of its own line."""
        problem = self.problem
        observations = problem.observations.take(rows)
        ends = [
            np.where(end < 0, -1, np.searchsorted(stations, end)).astype(np.int32)
            for end in (observations.origin, observations.target, observations.backsight)
        ]
        kind = FLAT_TYPE[observations.type]
        kind[(kind == Type.SLOPE_DISTANCE) & ~problem.vertical[rows]] = Type.DISTANCE
        kind[~problem.horizontal[rows]] = Type.HEIGHT_DIFFERENCE
        zeros = np.zeros(len(rows))
        flat = replace(
            observations, type=kind, origin=ends[0], target=ends[1], backsight=ends[2],
            instrument_height=zeros, target_height=zeros, length=zeros + np.nan,
        )  # fmt: skip
        model = LocalGeometry().linearize(flat, points)
        partials = np.nan_to_num(model.partials, posinf=0, neginf=0)
        response = sum(np.einsum("ri,rid->rd", partials[:, end], motions[ends[end]]) for end in range(len(partials[0])))
        response = np.asarray(response)
        # A nuisance unknown that belongs to this part alone takes up what it can.
        of_row = problem.nuisances.of_row
        if (of_row[rows] >= 0).any():
            counts = [
                np.bincount(of_row[at] + 1, minlength=len(problem.nuisances) + 1) for at in (all_rows, self.relative)
            ]
            unknown = of_row[rows] + 1
            absorbs = (unknown > 0) & (counts[0] == counts[1])[unknown]
            absorbs &= (problem.nuisances.kind[of_row[rows]] <= Nuisance.CLOCK) | (not self._extras_known)
            lengths = np.linalg.norm(points[ends[1]] - points[ends[0]], axis=1)
            by_nuisance = absorbs * problem.nuisances.partials(of_row[rows], kind, model.computed, lengths)
            norm = np.bincount(unknown, by_nuisance**2)[unknown]
            for column in response.T:
                column -= by_nuisance * np.bincount(unknown, by_nuisance * column)[unknown] / np.where(norm, norm, 1)
        size = np.linalg.norm(partials[:, 1], axis=1) * np.linalg.norm(points[ends[1]] - points[ends[0]], axis=1)
        return response / np.where(size > 0, size, 1.0)[:, None]


def _unresisted(motions: Floats, responses: Floats) -> Floats:
    """The combinations of `motions` (columns) to which nothing responds."""
    if not len(responses):
        return motions
    _, size, directions = np.linalg.svd(np.linalg.qr(responses, mode="r"))
    return motions @ directions[int((size > NEGLIGIBLE).sum()) :].T


def _grouped(labels: Ints, chosen: Flags) -> Iterator[tuple[int, Ints]]:
    """Each label among the chosen items, with its items in order."""
    items = np.flatnonzero(chosen)
    items = items[np.argsort(labels[items], kind="stable")]
    for group in np.split(items, np.flatnonzero(np.diff(labels[items])) + 1) if len(items) else []:
        yield int(labels[group[0]]), group
