"""Combine face left and face right into one pointing for each target in each series."""

from dataclasses import dataclass
from math import pi, tau

import numpy as np

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.geodesy.series.grouping import circular_medians, firsts, labels, means, signed, turns
from sparsenet.network.model import Observations
from sparsenet.network.types import ANGULAR, ARCSECOND, AZIMUTHS, VERTICAL_ANGLES, Type


@dataclass(frozen=True)
class Pointings:
    """One row for each angle in each series, and for each reading of a length."""

    of_reading: Ints  # The pointing that each reading belongs to.
    reading: Ints  # Its first reading.
    type: Ints
    setup: Ints  # Same type, station and set.
    line: Ints  # Will be averaged into one observation.
    series: Ints  # Same setup and series.
    value: Floats
    weight: Floats  # One reading has weight 1.
    face_gap: Floats  # Right minus left, less what is usual there. NaN with one face.
    one_face: Flags
    uncorrected: Flags  # One face, and no pair nearby that gives the collimation or index error.


def combine_faces(readings: Observations) -> Pointings:
    code = readings.type
    is_direction = code == Type.DIRECTION
    setup = labels(code, readings.origin, readings.set)
    heights = [np.where(is_direction, 0.0, height) for height in (readings.instrument_height, readings.target_height)]
    line = labels(setup, readings.target, readings.backsight, *heights)
    value, face = _vertical_angles_in_face_left(readings)
    value[AZIMUTHS[code] & (face == 2)] -= pi
    # With no series numbers, the nth reading of a target in each face belongs to the nth series.
    unnumbered = -1 - turns(labels(line, face, readings.series))
    series = labels(setup, np.where(readings.series >= 0, readings.series, unnumbered))
    pointing = labels(line, np.where(ANGULAR[code], series, np.arange(len(code))))
    first = firsts(pointing)
    face[is_direction & (face == 0) & (np.abs(signed(value - value[first][pointing])) > pi / 2)] = 2

    is_right = (face == 2) & ANGULAR[code]
    (left, left_count), (right, right_count) = (_face_means(pointing, value, side) for side in (~is_right, is_right))
    code, is_direction, setup, series = code[first], is_direction[first], setup[first], series[first]
    paired = (left_count > 0) & (right_count > 0)
    gap = signed(right - left)
    usual = circular_medians(setup, gap)
    # The circle may be moved between faces, so directions take the gap of their own series where it has one.
    in_series = circular_medians(series, gap)
    usual = np.where(is_direction & ~np.isnan(in_series), in_series, usual)
    one_face = ~paired & ANGULAR[code] & (np.bincount(pointing, face) > 0)
    uncorrected = one_face & np.isnan(usual)
    usual = np.where(np.isnan(usual), np.where(is_direction, pi, 0.0), usual)
    face_gap = signed(gap - usual)

    # Half the usual gap is the index error. For directions it is common to the series, whose orientation absorbs it.
    shift = np.where(is_direction | ~(paired | one_face), 0.0, usual / 2)
    combined = np.where(paired, left + face_gap / 2, np.where(left_count > 0, left, right - usual)) + shift
    weight = np.where(paired, 4 * left_count * right_count / (left_count + right_count), left_count + right_count)
    face_gap = np.where(is_direction | (np.abs(usual) < pi / 180), face_gap, gap)
    return Pointings(
        pointing, first, code, setup, line[first], series, combined, weight, face_gap, one_face, uncorrected
    )


def unnumbered_in_doubt(readings: Observations) -> Ints:
    """The first reading of each set of directions whose rounds have no numbers, and cannot be told by counting."""
    rows = np.flatnonzero((readings.type == Type.DIRECTION) & (readings.series < 0))
    if not len(rows):
        return rows
    setup = labels(readings.origin[rows], readings.set[rows])
    sight = labels(setup, readings.target[rows], readings.face[rows])
    count = np.bincount(sight)[sight]
    first = firsts(setup)
    uneven = np.bincount(setup, count != count[first][setup]) > 0
    # If the circle never moved, it hardly matters which round a reading is put in.
    value = readings.value[rows]
    moved = np.bincount(setup, np.abs(signed(value - value[firsts(sight)][sight])) > 30 * ARCSECOND) > 0
    return rows[first[uneven & moved]]


def _vertical_angles_in_face_left(readings: Observations) -> tuple[Floats, Ints]:
    value, face = readings.value.copy(), readings.face.copy()
    elevation = readings.type == Type.VERTICAL_ANGLE
    value[elevation] = signed(value[elevation])
    over = VERTICAL_ANGLES[readings.type] & (np.abs(value) > np.where(elevation, pi / 2, pi))
    value[over] = np.where(elevation, signed(pi - value), tau - value)[over]
    face[over] = 2
    return value, face


def _face_means(pointing: Ints, value: Floats, in_face: Flags) -> tuple[Floats, np.ndarray]:
    count = np.bincount(pointing, in_face)
    reference = np.full(len(count), np.nan)
    reference[pointing[in_face]] = value[in_face]
    return reference + means(pointing, signed(value - reference[pointing]), in_face), count
