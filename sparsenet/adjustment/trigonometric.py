"""Trigonometric levelling: zenith angles that observe heights alone, because their stations have no positions."""

from dataclasses import replace

import numpy as np

from sparsenet.adjustment.problem import POSITION, Problem
from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.network.types import VERTICAL_ANGLES, Type


def settle_lengths(problem: Problem) -> None:
    """A zenith angle's `length` stands in for its stations' positions only where the network lacks those."""
    observations = problem.observations
    with_length = VERTICAL_ANGLES[observations.type] & ~np.isnan(observations.length)
    if with_length.any():
        placed = problem.involved(problem.used)[:, POSITION] | problem.network.stations.fixed[:, :2].all(axis=1)
        needless = with_length & ~problem.rows_at(~placed)
        problem.observe(replace(observations, length=np.where(needless, np.nan, observations.length)))


def keep_for_heights(problem: Problem, unplaced: Flags) -> Flags:
    """Give the zenith angles at stations with no position their own lengths. Returns the distances so used.

    A length is the row's own, else the mean horizontal distance measured on its line, else the slope one × sin Z.
    """
    observations = problem.observations
    kind, near = observations.type, problem.used & problem.rows_at(unplaced)
    rows = np.flatnonzero(near & VERTICAL_ANGLES[kind] & np.isnan(observations.length))
    if not len(rows):
        return np.zeros(len(kind), bool)
    low, high = (
        np.minimum(observations.origin, observations.target),
        np.maximum(observations.origin, observations.target),
    )
    line = low.astype(np.int64) * len(unplaced) + high
    level, slope = (near & (kind == type_) for type_ in (Type.DISTANCE, Type.SLOPE_DISTANCE))
    angle = observations.value[rows]
    from_slope = _mean_on(line[rows], line[slope], observations.value[slope])
    from_slope *= np.where(kind[rows] == Type.ZENITH, np.sin(angle), np.cos(angle))
    length = observations.length.copy()
    stated = problem.network.observations.length[rows]
    for source in (from_slope, _mean_on(line[rows], line[level], observations.value[level]), stated):
        length[rows] = np.where(source > 1e-3, source, length[rows])
    problem.observe(replace(observations, length=length))
    return (level | slope) & np.isin(line, line[rows][~np.isnan(length[rows])])


def _mean_on(wanted: Ints, lines: Ints, values: Floats) -> Floats:
    """The mean of the values on each wanted line, or NaN."""
    distinct, code = np.unique(np.concatenate([wanted, lines]), return_inverse=True)
    total, count = (np.bincount(code[len(wanted) :], weights, len(distinct)) for weights in (values, None))
    return (total / np.where(count, count, np.nan))[code[: len(wanted)]]
