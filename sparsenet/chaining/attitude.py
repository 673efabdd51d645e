"""How a frame of slope distances lies in space, from all that ties it to the known stations and to the vertical."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsenet.arrays import Floats, Ints
from sparsenet.chaining.links import CENTRING_SLACK, RELATIVE_SLACK, Rays, Records, penalty
from sparsenet.chaining.locate import GROSS, MARGIN
from sparsenet.chaining.search import descend
from sparsenet.chaining.surface import wrap

STARTS = 24  # Of each handedness.
MOST_OF_A_KIND = 40
DISTINCT = 0.005  # Of the frame's size.


class Attitude(NamedTuple):
    points: Floats
    tilted: bool  # The tilt is arbitrary.
    mirrored: bool  # A different placement fits as well.


@dataclass(frozen=True)
class Evidence:
    """In east, north and up from a point at height zero on a sphere of `radius`, which may be infinite."""

    plumb: Floats  # (n, 3): a point on the plumb line of each station with a known position, else NaN.
    height: Floats  # NaN if unknown.
    rises: tuple[Ints, Ints, Floats]  # Known differences of height.
    ties: Records
    rays: Rays  # Target n is north.
    radius: float
    distortion: float  # Metres by which the frame's own shape may be out.


def settle(frame: Floats, evidence: Evidence) -> Attitude:
    """Turn, shift and mirror a frame (NaN outside it) to suit the evidence. It stays put unless that fits better."""
    judge = _Judge(frame, evidence)
    random = np.random.default_rng(0).normal(size=(2 * STARTS, 3, 3))
    starts, triangle = np.linalg.qr(random)
    starts *= np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None]  # Which makes them uniform.
    starts *= (np.sign(np.linalg.det(starts)) * np.repeat([1, -1], STARTS))[:, None, None]
    starts[0] = np.eye(3)
    shifts = np.zeros((len(starts), 3))
    stay = penalty(judge.misfits(starts[:1], shifts[:1]))[0]
    turns, shifts, _ = judge.improve(starts, shifts)
    for _ in range(2):  # So that a gross error loses its pull.
        turns, shifts, jacobians = judge.improve(turns, shifts, robust=True)
    costs = penalty(judge.misfits(turns, shifts))
    best = int(np.argmin(costs.round(1)))
    tied = np.flatnonzero(costs < costs[best] + MARGIN)

    # A tilt is arbitrary if the other motions can make up for it.
    normal = jacobians[best].T @ jacobians[best] + 1e-3 * np.eye(6)
    tilted = bool(np.diag(np.linalg.inv(normal))[:2].max() > 1)
    members = frame[judge.inside]
    some = judge.moved(members[:: -(-len(members) // 200)], turns, shifts)
    gap = (some[tied] - some[best]) / judge.size
    differs = np.abs(gap).max(axis=(1, 2)) > DISTINCT
    if np.count_nonzero(np.isfinite(evidence.plumb[judge.stations, 0])) < 2:  # A turn about the vertical is datum.
        flipped = np.linalg.det(turns[tied]) * np.linalg.det(turns[best]) < 0
        differs &= flipped | (np.ptp(gap[..., 2], axis=1) > DISTINCT)
    if stay >= costs[best] + 0.1:
        frame = judge.moved(frame, turns[best], shifts[best])
    return Attitude(frame, tilted, bool(differs.any()))


def _some(rows: Ints) -> Ints:
    return rows[:: max(1, -(-len(rows) // MOST_OF_A_KIND))]


def _rotation(vector: Floats) -> Floats:
    """Cayley's rotation, by about the length of a short vector."""
    skew = np.cross(np.eye(3), vector[..., None, :] / 2)
    return np.eye(3) + 2 * (skew + skew @ skew) / (1 + (vector**2).sum(axis=-1) / 4)[..., None, None]


class _Judge:
    """A sample of the evidence that bears on a frame."""

    def __init__(self, frame: Floats, evidence: Evidence) -> None:
        self.evidence = evidence
        self.inside = inside = np.isfinite(frame[:, 0])
        self.centre = frame[inside].mean(axis=0)
        self.size = float(np.linalg.norm(frame[inside] - self.centre, axis=1).max())
        placed, levelled = np.isfinite(evidence.plumb[:, 0]), np.isfinite(evidence.height)
        self.plumbed, self.levelled = (_some(np.flatnonzero(inside & known)) for known in (placed, levelled))
        usable = inside | (placed & levelled)

        rows = _some(np.flatnonzero(inside[evidence.rises[0]] & inside[evidence.rises[1]]))
        self.low, self.high, self.rise = (column[rows] for column in evidence.rises)
        ties = evidence.ties
        ties = ties[inside[ties["station"]] & usable[ties["other"]] & (ties["clock"] == 0)]
        ranged = (ties["rising"] == 0) & (ties["level"] == 0)
        kinds = ranged & ~inside[ties["other"]], ties["rising"] != 0, ties["level"] != 0
        self.ties = ties[np.concatenate([_some(np.flatnonzero(kind)) for kind in kinds])]

        rays, count = evidence.rays, len(frame)
        seen = np.append(inside | placed, True)
        rows = np.flatnonzero(seen[rays.origin] & seen[rays.target])
        rows = rows[np.lexsort((rays.target[rows], rays.bundle[rows]))]
        back, fore, moves = rows[:-1], rows[1:], np.append(inside, False)
        moving = moves[rays.origin[back]] | moves[rays.target[back]] | moves[rays.target[fore]]
        angles = _some(np.flatnonzero((rays.bundle[back] == rays.bundle[fore]) & moving))
        self.back, self.fore = back[angles], fore[angles]

        sighted = [column[rows] for column in (rays.origin, rays.target) for rows in (self.back, self.fore)]
        ends = [self.plumbed, self.levelled, self.low, self.high, self.ties["station"], self.ties["other"], *sighted]
        self.stations = np.setdiff1d(np.concatenate(ends), [count])
        self.points = np.where(inside[:, None], frame, evidence.plumb)[self.stations]

    def moved(self, points: Floats, turn: Floats, shift: Floats) -> Floats:
        return (points - self.centre) @ turn.swapaxes(-1, -2) + self.centre + self.size * shift[..., None, :]

    def improve(self, turn: Floats, shift: Floats, robust: bool = False) -> tuple[Floats, Floats, Floats]:
        """Least squares from each start. The Jacobians are by turns about, then shifts along, east, north and up."""
        weight = 1 / np.hypot(1, self.misfits(turn, shift) / GROSS) ** 2 if robust else 1.0
        found, _, jacobians = descend(
            lambda step: weight * self.misfits(_rotation(step[..., :3]) @ turn, shift + step[..., 3:]),
            np.zeros((len(turn), 6)),
        )
        return _rotation(found[:, :3]) @ turn, shift + found[:, 3:], jacobians

    def misfits(self, turn: Floats, shift: Floats) -> Floats:
        """In tolerances, for placements with any leading axes."""
        evidence, ties, rays = self.evidence, self.ties, self.evidence.rays
        points = np.where(self.inside[self.stations, None], self.moved(self.points, turn, shift), self.points)

        def at(stations: Ints) -> Floats:
            return points[..., np.searchsorted(self.stations, stations).clip(max=len(self.stations) - 1), :]

        def height(stations: Ints) -> Floats:
            point = at(stations)
            return point[..., 2] + (point[..., :2] ** 2).sum(axis=-1) / (2 * evidence.radius)

        def bearing(rows: Ints) -> Floats:
            line = at(rays.target[rows]) - at(rays.origin[rows])
            north = rays.target[rows] == len(self.inside)
            return np.where(north, 0.0, np.arctan2(line[..., 0], line[..., 1])) - rays.value[rows]

        slack = RELATIVE_SLACK * self.size + CENTRING_SLACK + evidence.distortion
        aside = at(self.plumbed) - evidence.plumb[self.plumbed]
        lengths = [aside[..., 0], aside[..., 1], height(self.levelled) - evidence.height[self.levelled]]
        lengths.append(height(self.high) - height(self.low) - self.rise)
        line = at(ties["station"]) - at(ties["other"])
        level = np.hypot(line[..., 0], line[..., 1])
        rise = height(ties["station"]) - height(ties["other"]) - ties["lift"]
        tie = ties["spatial"] * np.hypot(level, line[..., 2] - ties["lift"]) + ties["level"] * level
        tie += ties["rising"] * rise - ties["value"]
        angle = wrap(bearing(self.fore) - bearing(self.back))
        angle /= 2 * slack / self.size + 3 * np.nan_to_num(rays.sd[self.fore])
        return np.concatenate([*(gap / slack for gap in lengths), tie / (slack + 3 * ties["sd"]), angle], axis=-1)
