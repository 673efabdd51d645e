"""Joint covariances of stations, and the precision of quantities derived from them."""

from collections.abc import Sequence
from dataclasses import replace
from math import tau

import numpy as np
import polars as pl

from sparsenet.adjustment.problem import ASPECT_OF_AXIS
from sparsenet.adjustment.solution import Solution
from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.errors import InputError, name_some
from sparsenet.geodesy.ellipsoid import horizon
from sparsenet.models.geocentric import GeocentricGeometry
from sparsenet.network.model import Observations
from sparsenet.network.types import ARCSECOND, HORIZONTAL, VERTICAL, Type
from sparsenet.quality.ellipses import ellipse
from sparsenet.results.columns import labels, table
from sparsenet.results.coordinates import known_aspects, stated_axes

COLUMNS_PER_SOLVE = 48
QUANTITIES = {
    "distance": Type.DISTANCE,
    "slope_distance": Type.SLOPE_DISTANCE,
    "azimuth": Type.AZIMUTH,
    "height_difference": Type.HEIGHT_DIFFERENCE,
}


def station_indices(solution: Solution, names: Sequence[str], need_results: bool = True) -> Ints:
    """Raises InputError for a station that is unknown or has no result."""
    wanted = pl.Series([str(name) for name in names], dtype=pl.String)
    found = wanted.cast(pl.Enum(solution.problem.network.stations.name), strict=False).to_physical()
    if found.has_nulls():
        raise InputError(f"The network has no station {name_some(wanted.filter(found.is_null()))}.")
    stations = found.to_numpy().astype(np.int64)
    problem = solution.problem
    lost = problem.lost[stations].any(axis=1) & ~solution.equations.unknowns.involved[stations].any(axis=1)
    if need_results and lost.any():
        raise InputError(f"There is no result for {name_some(wanted.filter(lost))}, which is undetermined.")
    return stations


def joint_cofactors(solution: Solution, stations: Ints) -> Floats:
    """(k, 3, k, 3), a priori, in each station's east, north and up. Components that are not adjusted have 0."""
    equations = solution.equations
    columns = equations.unknowns.column[stations].ravel()
    free = np.flatnonzero(columns >= 0)
    joint: Floats = np.zeros((len(columns), len(columns)))
    for start in range(0, len(free), COLUMNS_PER_SOLVE):
        chunk = free[start : start + COLUMNS_PER_SOLVE]
        units = np.zeros((equations.unknowns.count, len(chunk)))
        units[columns[chunk], np.arange(len(chunk))] = 1
        joint[np.ix_(free, chunk)] = equations.times_cofactors(units)[columns[free]]
    joint = ((joint + joint.T) / 2).reshape(len(stations), 3, len(stations), 3)
    turn = solution.problem.geometry.to_horizon(equations.position, solution.fit.evaluation.state.position)
    return joint if turn is None else turned(joint, turn[stations])


def turned(joint: Floats, turn: Floats) -> Floats:
    """A (k, 3, k, 3) covariance with each station's axes changed by its own 3 × 3 matrix."""
    return np.einsum("iab,ibjc,jdc->iajd", turn, joint, turn, optimize=True)


def derived_table(solution: Solution, pairs: Sequence[Sequence[str]], variance_scale: float) -> pl.DataFrame:
    if any(isinstance(pair, str) or len(pair) != 2 or pair[0] == pair[1] for pair in pairs):
        raise InputError("Derived quantities need pairs of two different stations.")
    problem, position = solution.problem, solution.fit.evaluation.state.position
    ends = station_indices(solution, [name for pair in pairs for name in pair], need_results=False).reshape(-1, 2)
    covariance = np.zeros((len(ends), 2, 3, 2, 3))
    for start in range(0, len(ends), COLUMNS_PER_SOLVE):
        chunk = ends[start : start + COLUMNS_PER_SOLVE]
        joint = joint_cofactors(solution, chunk.ravel()).reshape(len(chunk), 2, 3, len(chunk), 2, 3)
        covariance[start : start + len(chunk)] = variance_scale * np.einsum("peapfb->peafb", joint)
    geometry = problem.geometry
    if problem.earth:
        geometry = GeocentricGeometry(replace(problem.earth, cartesian=np.zeros(len(position), bool)))
    known: Flags = known_aspects(solution)[ends].all(axis=1)
    stated: Flags = stated_axes(solution)[ends].all(axis=1)
    stated = stated[:, [0, 2]] & known
    names = problem.network.stations.name
    columns = {"from": labels(names, ends[:, 0]), "to": labels(names, ends[:, 1])}
    values = {}
    for name, kind in QUANTITIES.items():
        model = geometry.linearize(Observations.between(kind, ends[:, 0], ends[:, 1]), position)
        needs = np.array([HORIZONTAL[kind], VERTICAL[kind]])
        partials = np.where(needs[ASPECT_OF_AXIS], model.partials, 0.0)
        variance = np.einsum("pea,peafb,pfb->p", partials, covariance, partials)
        value, sd = model.computed, np.sqrt(np.maximum(variance, 0))
        if kind == Type.AZIMUTH:
            value, sd = np.degrees(value % tau), sd / ARCSECOND
        values[name] = np.where(known[:, needs].all(axis=1), value, np.nan)
        values[f"sd_{name}"] = np.where(stated[:, needs].all(axis=1), sd, np.nan)
    # The difference of the two positions, in the horizon of the first.
    difference = np.tile(np.stack([-np.eye(3), np.eye(3)], axis=1), (len(ends), 1, 1, 1))
    if problem.earth:
        difference[:, :, 1] = horizon(position[ends[:, 0]]) @ horizon(position[ends[:, 1]]).transpose(0, 2, 1)
    relative = ellipse(np.einsum("piea,peafb,pjfb->pij", difference, covariance, difference))
    for name, column in zip(["ellipse_a", "ellipse_b", "ellipse_azimuth"], relative, strict=True):
        values[name] = np.where(stated[:, 0], column, np.nan)
    return table({**columns, **values})
