"""Slope distances and zenith angles, turned into horizontal distances and differences of height."""

from typing import NamedTuple

import numpy as np

from sparsenet.arrays import Floats, Ints
from sparsenet.chaining.graph import middles
from sparsenet.network.model import Observations
from sparsenet.network.types import VERTICAL_ANGLES, Type

REFRACTION = 0.13
LEAST_SLOPE = 0.05  # Below this cosine, a zenith angle and a height difference give no useful distance.
# Errors of a chained difference of height: constant, by length, and by squared length for curvature and refraction.
HEIGHT_SD, SLOPE_SD, CURVATURE_SD = 0.005, 3e-5, 3e-8


class Lines(NamedTuple):
    """Observations of one type, each turned to run from its lower-numbered station."""

    low: Ints
    high: Ints
    key: Ints
    value: Floats
    sd: Floats
    lift: Floats  # Height of the sight above the mark at `high`, less that at `low`.
    length: Floats
    sign: Floats  # −1 where it was observed from `high`.

    def median_for(self, key: Ints, value: Floats) -> Ints:
        """For each key, the row with that key whose value is the median, or −1."""
        rows = middles(self.key, value)[0]
        found = np.append(rows, -1)[np.searchsorted(self.key[rows], key)]
        return np.where(np.append(self.key, -1)[found] == key, found, -1)


def _lines(observations: Observations, rows: Ints, count: int) -> Lines:
    origin, target = observations.origin[rows].astype(np.int64), observations.target[rows].astype(np.int64)
    low, high, sign = np.minimum(origin, target), np.maximum(origin, target), np.where(origin < target, 1.0, -1.0)
    lift = np.nan_to_num(observations.target_height[rows]) - np.nan_to_num(observations.instrument_height[rows])
    value = observations.value[rows]
    value = np.where(observations.type[rows] == Type.VERTICAL_ANGLE, np.pi / 2 - value, value)
    return Lines(
        low, high, low * count + high, value, observations.sd[rows], sign * lift, observations.length[rows], sign
    )


def _pick(column: Floats, rows: Ints) -> Floats:
    return np.append(column, np.nan)[rows]


class Slopes:
    """`radius` is the earth's, or infinite in the local model."""

    def __init__(self, observations: Observations, rows: Ints, count: int, radius: float) -> None:
        kind = observations.type[rows]
        self.radius = radius
        self.ranges = _lines(observations, rows[kind == Type.SLOPE_DISTANCE], count)
        self.zeniths = _lines(observations, rows[VERTICAL_ANGLES[kind]], count)
        self.levels = _lines(observations, rows[kind == Type.DISTANCE], count)
        folded = self.zeniths.value % (2 * np.pi)
        self.zeniths.value[:] = np.minimum(folded, 2 * np.pi - folded)

    def mid_zenith(self, rows: Ints, length: Floats) -> Floats:
        """The zenith angle at the middle of the line, from low to high."""
        zenith = _pick(self.zeniths.value, rows)
        zenith = zenith - (1 - REFRACTION) * length * np.sin(zenith) / (2 * self.radius)
        return np.where(_pick(self.zeniths.sign, rows) > 0, zenith, np.pi - zenith)

    def _triangle(self, ranges: Ints, zeniths: Ints) -> tuple[Floats, Floats]:
        """Horizontal length and rise between the marks, from a distance and a zenith angle whose sights may differ."""
        slope, lift = _pick(self.ranges.value, ranges), _pick(self.zeniths.lift, zeniths)
        zenith = self.mid_zenith(zeniths, slope)
        offset = _pick(self.ranges.lift, ranges) - lift
        along = np.sqrt(slope**2 - (offset * np.sin(zenith)) ** 2) - offset * np.cos(zenith)
        return np.abs(along * np.sin(zenith)), along * np.cos(zenith) - lift

    def rises(self, span: Floats) -> tuple[Ints, Ints, Floats]:
        """Height differences of the zenith angles. `span` is each one's horizontal length by coordinates, or NaN."""
        zeniths = self.zeniths
        rows = np.arange(len(zeniths.key))
        rise = self._triangle(self.ranges.median_for(zeniths.key, self.ranges.value), rows)[1]
        measured = _pick(self.levels.value, self.levels.median_for(zeniths.key, self.levels.value))
        for length in (zeniths.length, measured, span):
            zenith = self.mid_zenith(rows, length)
            by_length = np.where(np.sin(zenith) > 1e-3, length / np.tan(zenith) - zeniths.lift, np.nan)
            rise = np.where(np.isnan(rise), by_length, rise)
        found = np.isfinite(rise)
        return zeniths.low[found], zeniths.high[found], rise[found]

    def spans(self, height: Floats, root: Ints, level: bool, shallow: bool) -> tuple[Ints, Ints, Floats, Floats]:
        """Horizontal distances at height zero, and their sd. Heights with the same `root` can be compared.

        A slope distance that nothing reduces is taken as horizontal if `level`. Zenith angles near the horizon give
        distances only if `shallow`, since those are good for little but to tell two mirror positions apart.
        """
        ranges, zeniths = self.ranges, self.zeniths

        def rise(lines: Lines) -> Floats:
            known = root[lines.low] == root[lines.high]
            return np.where(known, height[lines.high] - height[lines.low] + lines.lift, np.nan)

        upward = np.where(zeniths.sign > 0, zeniths.value, np.pi - zeniths.value)
        span = self._triangle(np.arange(len(ranges.key)), zeniths.median_for(ranges.key, upward))[0]
        span = np.where(np.isnan(span), np.sqrt(np.maximum(ranges.value**2 - rise(ranges) ** 2, 0)), span)
        guessed = np.isnan(span) & level
        span = np.where(guessed, ranges.value, span)
        span_sd = np.where(guessed, 0.003 * span, ranges.sd)
        # A steep zenith angle between known heights gives a distance, where none was measured.
        alone = ~np.isin(zeniths.key, np.concatenate([ranges.key, self.levels.key])) & np.isnan(zeniths.length)
        steep, slope = rise(zeniths) * np.tan(upward), np.abs(np.cos(upward))
        rise_sd = HEIGHT_SD + steep * (np.nan_to_num(zeniths.sd) + SLOPE_SD) + CURVATURE_SD * steep**2
        steep_sd = np.where(slope > LEAST_SLOPE, 0.01 * steep, np.maximum(0.01 * steep, rise_sd / slope))
        steep = np.where(alone & ((slope > LEAST_SLOPE) | (shallow & (steep_sd < 0.2 * steep))), steep, np.nan)
        low, high = np.concatenate([ranges.low, zeniths.low]), np.concatenate([ranges.high, zeniths.high])
        span, span_sd = np.concatenate([span, steep]), np.concatenate([span_sd, steep_sd])
        span = span / (1 + (height[low] + height[high]) / (2 * self.radius))
        found = span >= 0
        return low[found], high[found], span[found], span_sd[found]
