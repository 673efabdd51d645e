"""Observations made from true coordinates, for testing the chain."""

import numpy as np
import polars as pl
from scipy.spatial import Delaunay

from sparsenet.chaining.chain import chain_earth, chain_local
from sparsenet.geodesy.ellipsoid import GRS80, horizon
from sparsenet.network.model import Observations
from sparsenet.network.types import ANGULAR, HORIZONTAL, VERTICAL, Type


class Field:
    """True stations, as east, north, up or on the earth, and what has been observed among them."""

    def __init__(self, truth, earth=False, noise=0.0, seed=0):
        truth = np.array(truth, float)
        self.truth = np.column_stack([truth, np.zeros((len(truth), 3 - truth.shape[1]))])
        self.earth, self.noise, self.random = earth, noise, np.random.default_rng(seed)
        self.xyz = GRS80.geocentric(self.truth) if earth else self.truth
        self.axes = horizon(self.truth) if earth else np.tile(np.eye(3), (len(truth), 1, 1))
        self.zero = self.random.uniform(0, 2 * np.pi, len(truth))
        self.columns = {}

    def _line(self, origin, target, instrument=0.0, reflector=0.0):
        line = (
            self.xyz[target] + reflector * self.axes[target, 2] - self.xyz[origin] - instrument * self.axes[origin, 2]
        )
        return np.einsum("kij,kj->ki", self.axes[origin], line).T

    def _azimuth(self, origin, target):
        return np.arctan2(*self._line(origin, target)[:2])

    def observe(self, kind, lines, instrument=0.0, reflector=0.0, label=None, length=False):
        """`lines` holds from and to, and for an angle the backsight. Noise is in radians or relative."""
        origin, target, *backsight = np.array(lines).T
        east, north, up = self._line(origin, target, instrument, reflector)
        level, slope = np.hypot(east, north), np.sqrt(east**2 + north**2 + up**2)
        if self.earth and kind == Type.DISTANCE:
            from pyproj import Geod

            level = Geod(ellps="GRS80").inv(*self.truth[origin, :2].T, *self.truth[target, :2].T, radians=True)[2]
        azimuth = np.arctan2(east, north)
        value = {
            Type.DISTANCE: level,
            Type.SLOPE_DISTANCE: slope,
            Type.PSEUDORANGE: slope + 1e4 * self.zero[origin] + 3e4 * bool(label),
            Type.AZIMUTH: azimuth % (2 * np.pi),
            Type.DIRECTION: (azimuth - self.zero[origin] - bool(label)) % (2 * np.pi),
            Type.ANGLE: (azimuth - self._azimuth(origin, backsight[0])) % (2 * np.pi) if backsight else None,
            Type.ZENITH: np.arccos(up / slope),
            Type.VERTICAL_ANGLE: np.arcsin(up / slope),
            Type.HEIGHT_DIFFERENCE: self.truth[target, 2] - self.truth[origin, 2],
            Type.VECTOR_X: (self.xyz[target] - self.xyz[origin]).ravel(),
        }[kind]
        if kind == Type.VECTOR_X:
            kind = np.tile(kind + np.arange(3), len(origin))
            origin, target, slope = (np.repeat(column, 3) for column in (origin, target, slope))
        sd = self.noise * np.where(ANGULAR[kind], 1.0, slope)
        new = {
            "type": kind,
            "origin": origin,
            "target": target,
            "backsight": backsight[0] if backsight else -1,
            "value": value + sd * self.random.normal(size=len(origin)),
            "sd": sd if self.noise else np.nan,
            "instrument_height": instrument,
            "target_height": reflector,
            "length": level if length else np.nan,
            "set": np.array(label, object),
        }
        for name, column in new.items():
            column = np.broadcast_to(column, len(origin))
            self.columns[name] = np.concatenate([self.columns.get(name, column[:0]), column])
        return self

    def chain(self, known, heights=None, relabel=None, given=None):
        """Chain from the `known` stations. With `relabel`, a seed, stations are renumbered for the while."""
        count, columns = len(self.truth), dict(self.columns)
        position = np.full((count, 3), np.nan)
        position[known, :2] = (self.truth if given is None else given)[known, :2]
        heights = known if heights is None else heights
        position[heights, 2] = self.truth[heights, 2]
        number = np.arange(count) if relabel is None else np.random.default_rng(relabel).permutation(count)
        needed = np.zeros((count + 1, 2), bool)
        kind = columns["type"]
        for end in ("origin", "target", "backsight"):
            columns[end] = np.append(number, -1)[columns[end]]
            needed[columns[end][HORIZONTAL[kind] & np.isnan(columns["length"])], 0] = True
            needed[columns[end][VERTICAL[kind]], 1] = True
        columns["set"] = pl.Series(columns["set"].tolist(), dtype=pl.String)
        nothing, text = np.zeros(len(kind), int), pl.repeat(None, len(kind), dtype=pl.String, eager=True)
        observations = Observations(
            **columns, ignored=nothing > 0, series=nothing - 1, face=nothing, epoch=nothing * np.nan,
            id=text, group=text, frame=text, file=nothing, line=nothing,
        )  # fmt: skip
        original = np.argsort(number)
        names = pl.Series([f"P{station}" for station in original])
        position = position[original]
        position.flags.writeable = False
        arguments = position, observations, nothing == 0, needed[:-1]
        result = chain_earth(*arguments, GRS80, names) if self.earth else chain_local(*arguments, names)
        np.testing.assert_array_equal(result.position[np.isfinite(position)], position[np.isfinite(position)])
        reasons = {int(original[station]): reason for station, reason in result.reasons.items()}
        return type(result)(result.position[number], reasons, result.warnings)

    def errors(self, result):
        """Each station's horizontal error."""
        if not self.earth:
            return np.hypot(*(result.position - self.truth)[:, :2].T)
        found = np.column_stack([result.position[:, :2], self.truth[:, 2]])
        return np.linalg.norm(GRS80.geocentric(found) - self.xyz, axis=1)


def both_ways(lines):
    lines = np.array(lines)
    return np.concatenate([lines, lines[:, ::-1]])


def path(*stations):
    return np.column_stack([stations[:-1], stations[1:]])


def mesh(rows, columns, side=1000.0, seed=0):
    """A jittered lattice, and the sides of its triangles."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    points = np.column_stack([column + 0.5 * (row % 2), 0.87 * row])
    points += np.random.default_rng(seed).uniform(-0.25, 0.25, points.shape)
    triangles = Delaunay(points).simplices
    lines = np.unique(np.sort(np.concatenate([triangles[:, :2], triangles[:, 1:], triangles[:, ::2]])), axis=0)
    return points * side, lines[np.hypot(*(points[lines[:, 0]] - points[lines[:, 1]]).T) < 2.2]
