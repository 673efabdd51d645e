"""The table of stations: coordinates.csv."""

from typing import Any

import numpy as np
import polars as pl

from sparsenet.adjustment.problem import ASPECT_OF_AXIS
from sparsenet.adjustment.solution import Solution
from sparsenet.arrays import Flags, Floats
from sparsenet.io.column_writer import Labels
from sparsenet.models.earth import Earth
from sparsenet.quality.ellipses import ellipse
from sparsenet.quality.global_test import confidence_factor
from sparsenet.results.axes import in_own_axes
from sparsenet.results.columns import Columns, labels
from sparsenet.results.summary import Summary

STATUSES = ["adjusted", "fixed", "floating", "undetermined"]


def variance_scale(summary: Summary) -> float:
    """What multiplies a priori variances of adjusted quantities."""
    return summary.variance_factor or 0.0 if summary.sigma == "aposteriori" else 1.0


def known_aspects(solution: Solution) -> Flags:
    """(n, 2): positions and heights that are adjusted, or else were given and are not in doubt."""
    problem = solution.problem
    return (stated_axes(solution)[:, [0, 2]] | problem.given) & ~problem.lost


def stated_axes(solution: Solution) -> Flags:
    """(n, 3): the components that have a precision, being adjusted or fixed."""
    problem = solution.problem
    return (solution.equations.unknowns.adjusted | problem.network.stations.fixed) & ~problem.lost[:, ASPECT_OF_AXIS]


def coordinate_columns(solution: Solution, summary: Summary) -> Columns:
    problem, unknowns = solution.problem, solution.equations.unknowns
    stations, final = problem.network.stations, solution.fit.evaluation.state.position
    position = np.where(known_aspects(solution)[:, ASPECT_OF_AXIS], final, np.nan)
    covariance = solution.precision.stations * variance_scale(summary)
    turn = problem.geometry.to_horizon(solution.equations.position, final)
    if turn is not None:
        covariance = turn @ covariance @ turn.transpose(0, 2, 1)
    held = problem.held & ~problem.cartesian[:, None]
    covariance *= ~(held[:, :, None] | held[:, None, :])
    stated = stated_axes(solution)
    sd = np.where(stated, np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0)), np.nan)
    major, minor, azimuth = (np.where(stated[:, :2].all(axis=1), value, np.nan) for value in ellipse(covariance))

    wholly_fixed = stations.fixed.any(axis=1) & ~unknowns.adjusted.any(axis=1)
    status = np.select([problem.lost.any(axis=1), solution.equations.datum.floating, wholly_fixed], [3, 2, 1], 0)
    columns: dict[str, Any] = {"id": stations.name, "status": labels(STATUSES, status), "fix": _fix(solution, summary)}
    if problem.earth:
        columns |= _on_earth(solution, problem.earth, position, sd)
    else:
        columns |= dict(zip("xyz", in_own_axes(position, summary.axes).T, strict=True))
        columns |= dict(zip(["sd_x", "sd_y", "sd_z"], np.abs(in_own_axes(sd, summary.axes)).T, strict=True))
    confidence, dof = summary.global_test["confidence"], summary.dof if summary.sigma == "aposteriori" else None
    in_plane = confidence_factor(2, confidence, dof)
    reasons = pl.Series(dtype=pl.String).clear(len(stations))
    if problem.reasons:
        lost = sorted(problem.reasons)
        reasons = reasons.scatter(lost, [problem.reasons[station] for station in lost])
    return (
        columns
        | {"ellipse_a": major, "ellipse_b": minor, "ellipse_azimuth": azimuth}
        | {"confidence_a": in_plane * major, "confidence_b": in_plane * minor}
        | {"confidence_height": confidence_factor(1, confidence, dof) * sd[:, 2], "reason": reasons}
    )


def _fix(solution: Solution, summary: Summary) -> Labels:
    problem = solution.problem
    fixed = np.abs(in_own_axes(problem.network.stations.fixed.astype(float), summary.axes))
    spellings = [
        "".join(letter for bit, letter in enumerate(letters) if code >> bit & 1) or None
        for letters in ("xyz", "enu")
        for code in range(8)
    ]
    in_horizon = bool(problem.earth) & ~problem.cartesian
    return labels(spellings, (fixed @ [1, 2, 4]).astype(int) + 8 * in_horizon)


def _on_earth(solution: Solution, earth: Earth, position: Floats, sd: Floats) -> dict[str, Floats]:
    longitude, latitude, height = position.T
    xyz = earth.ellipsoid.geocentric(position)
    xyz[np.isnan(position).any(axis=1)] = np.nan
    columns = dict(zip("xyz", xyz.T, strict=True))
    columns |= {"lat": np.degrees(latitude), "lon": np.degrees(longitude), "h": height}
    columns |= dict(zip(["sd_e", "sd_n", "sd_u"], sd.T, strict=True))
    zones = np.setdiff1d(solution.problem.network.stations.zone, [0])
    projection = earth.projection
    if projection is None and len(zones) == 1:
        from sparsenet.geodesy.crs import utm

        projection = utm(int(zones[0]), earth.ellipsoid)
    if projection:
        columns["easting"], columns["northing"] = projection.forward(longitude, latitude)
    if earth.has_undulation.any() or earth.orthometric_in_use:
        stated = earth.has_undulation | (not earth.has_undulation.any()) | ~np.isnan(earth.orthometric)
        columns["orthometric_height"] = np.where(stated, height - earth.geoid[:, 0], np.nan)
    return columns
