"""The tables of observations: residuals.csv, rejections.csv, reductions.csv and parameters.csv."""

from math import tau
from typing import Any

import numpy as np
import polars as pl

from sparsenet.adjustment.nuisance import Nuisance, group_labels, wrapped
from sparsenet.adjustment.problem import Problem, Status
from sparsenet.adjustment.solution import Solution
from sparsenet.arrays import Floats, Ints
from sparsenet.models.geocentric import GeocentricGeometry
from sparsenet.network.model import observation_place
from sparsenet.network.types import ANGULAR, ARCSECOND, NAMES, TRAITS, WRAPS, Type, among
from sparsenet.quality.rejection import Snooper
from sparsenet.results.axes import own_axes
from sparsenet.results.columns import Columns, labels, table, taken
from sparsenet.results.coordinates import known_aspects, variance_scale
from sparsenet.results.summary import Summary, Verdict

LONGITUDES = among(Type.LON, Type.ASTRONOMIC_LONGITUDE)


class Conventions:
    """Each row's type and sign in the file's own axes and sense of rotation, and its units in the results."""

    def __init__(self, problem: Problem) -> None:
        settings, kind = problem.network.settings, problem.observations.type
        own_type, sign = np.arange(len(Type), dtype=np.int8), np.ones(len(Type))
        if not problem.earth:
            for own, direction in enumerate(own_axes(settings.axes)):
                for first in (Type.X, Type.VECTOR_X):
                    engine = first + np.abs(direction).argmax()
                    own_type[engine], sign[engine] = first + own, direction.sum()
            sign[WRAPS] = -1 if settings.counterclockwise else 1
        self._kind, self._sign, self._present = kind, sign, np.bincount(kind, minlength=len(Type)) > 0
        self.type = own_type[kind]
        self.order: Ints | None = None  # Puts the rows of a vector back as x, y, z.
        if own_type[Type.VECTOR_X] != Type.VECTOR_X:
            self.order = np.arange(len(kind)) + (kind == Type.VECTOR_X) - (kind == Type.VECTOR_Y)

    def value(self, values: Floats) -> Floats:
        """Metres, or degrees."""
        turning = np.flatnonzero((WRAPS & ~LONGITUDES)[self._kind])
        values = self._times(values, self._sign * np.where(ANGULAR, 360 / tau, 1.0), copy=bool(len(turning)))
        values[turning] %= 360
        return values

    def size(self, values: Floats) -> Floats:
        """Metres, or arcseconds."""
        return self._times(values, np.where(ANGULAR, 1 / ARCSECOND, 1.0))

    def signed(self, values: Floats) -> Floats:
        return self._times(values, self._sign)

    def _times(self, values: Floats, by_type: Floats, copy: bool = False) -> Floats:
        return values * by_type[self._kind] if copy or (by_type[self._present] != 1).any() else values


def _identity(problem: Problem, rows: Ints | slice, own_type: Ints) -> dict[str, Any]:
    observations, names = problem.observations, problem.network.stations.name
    return {
        "file": labels([source.name for source in problem.network.inputs], observations.file[rows]),
        "line": observations.line[rows],
        "id": observations.id[rows],
        "type": labels(NAMES, own_type[rows]),
        "from": labels(names, observations.origin[rows]),
        "to": labels(names, observations.target[rows]),
        "backsight": labels(names, observations.backsight[rows]),
    }


def residual_columns(solution: Solution, summary: Summary, verdict: Verdict) -> Columns:
    problem, rows = solution.problem, solution.precision.rows
    observations, own = problem.observations, Conventions(problem)
    residual, sd_adjusted = solution.residuals, rows.sd_adjusted
    if not problem.in_play.all():
        unoriented = ~np.append(solution.equations.unknowns.estimated, True)[problem.nuisances.of_row]
        blind = ~problem.in_play & (problem.rows_needing(~known_aspects(solution)) | unoriented)
        residual, sd_adjusted = np.where(blind, np.nan, residual), np.where(problem.in_play, sd_adjusted, np.nan)
    scale = np.sqrt(variance_scale(summary))
    sd = observations.sd if solution.factors is None else observations.sd * np.sqrt(solution.factors)
    w = own.signed(rows.w)
    columns: Columns = _identity(problem, slice(None), own.type) | {
        "set": observations.set,
        "component": labels([TRAITS[code].component for code in Type], own.type),
        "group": labels(verdict.group_names, verdict.group),
        "status": labels([status.name.lower() for status in Status], problem.status),
        "observed": own.value(observations.value),
        "adjusted": own.value(observations.value + residual),
        "sd": own.size(sd),
        "residual": own.size(own.signed(residual)),
        "sd_adjusted": own.size(scale * sd_adjusted),
        "sd_residual": own.size(scale * rows.sd_residual),
        "redundancy": rows.redundancy,
        "w": w,
        "tau": w / np.sqrt(summary.variance_factor or np.nan),
        "mdb": own.size(rows.mdb),
        "external_reliability": rows.external,
    }
    return columns if own.order is None else taken(columns, own.order)


def rejection_table(solution: Solution, snooper: Snooper) -> pl.DataFrame:
    """In the order of rejection. The error is observed less what the final adjustment gives; a vector's is a length."""
    problem, records = solution.problem, snooper.records
    chosen = np.array(list(snooper.rejections), np.int64)
    rows, vector, own = records.first[chosen], records.size[chosen] == 3, Conventions(problem)
    error = own.size(own.signed(records.test_rejected(solution, snooper.level).error))
    length = np.sqrt(sum(error[rows + step * vector] ** 2 for step in range(3)))
    rivals = [
        "; ".join(observation_place(problem.network, records.first[rival]) for rival in snooper.rivals(record)) or None
        for record in snooper.rejections
    ]
    rejections = snooper.rejections.values()
    return table(
        _identity(problem, rows, own.type)
        | {
            "round": np.array([rejection.round for rejection in rejections], np.int64),
            "statistic": np.array([rejection.statistic for rejection in rejections]),
            "critical": np.array([rejection.critical for rejection in rejections]),
            "estimated_error": np.where(vector, length, error[rows]),
            "unit": labels(["m", "arcsec"], ANGULAR[own.type[rows]].astype(int)),
            "indistinguishable_from": pl.Series(values=rivals, dtype=pl.String),
        }
    )


def reduction_table(solution: Solution) -> pl.DataFrame | None:
    problem = solution.problem
    reductions = problem.geometry.reductions(problem.observations, solution.fit.evaluation.state.position)
    if reductions is None:
        return None
    joined = table(_identity(problem, slice(None), problem.observations.type)).hstack(reductions.fill_nan(None))
    return joined.filter(pl.col("reduced").is_not_null() & pl.Series(problem.status != Status.UNUSABLE))


def parameter_table(solution: Solution, summary: Summary) -> pl.DataFrame:
    problem, state = solution.problem, solution.fit.evaluation.state
    chosen = np.flatnonzero(solution.equations.unknowns.estimated)
    kind, rows = problem.nuisances.kind[chosen], problem.nuisances.first_row[chosen]
    observations, value = problem.observations, state.nuisances[chosen].copy()
    orientation, of_station = kind == Nuisance.ORIENTATION, kind <= Nuisance.CLOCK
    if isinstance(problem.geometry, GeocentricGeometry) and orientation.any():
        value += orientation * problem.geometry.sites(state.position).meridian_turn[observations.origin[rows]]
    value = np.where(orientation, value % tau, np.where(kind == Nuisance.AZIMUTH_BIAS, wrapped(value), value))
    value += (kind == Nuisance.REFRACTION) * (problem.options.refraction or 0.0)
    group, group_names = group_labels(observations.take(rows))
    sd = np.sqrt(np.maximum(solution.precision.nuisances[chosen], 0) * variance_scale(summary))
    return table(
        {
            "type": labels([kind.name.lower() for kind in Nuisance], kind),
            "station": labels(problem.network.stations.name, np.where(of_station, observations.origin[rows], -1)),
            "set": labels(observations.set[rows], np.where(of_station, np.arange(len(rows)), -1)),
            "group": labels(group_names, np.where(of_station, -1, group)),
            "value": value * np.array([360 / tau, 1, 1e6, 360 / tau, 1])[kind],
            "sd": sd * np.array([1 / ARCSECOND, 1, 1e6, 1 / ARCSECOND, 1])[kind],
            "unit": labels(["deg", "m", "ppm", "deg", None], kind),
            "sd_unit": labels(["arcsec", "m", "ppm", "arcsec", None], kind),
        }
    )
