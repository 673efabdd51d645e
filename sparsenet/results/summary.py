"""The figures of an adjustment as a whole: summary.json."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sparsenet.adjustment.nuisance import Nuisance
from sparsenet.adjustment.solution import Solution
from sparsenet.arrays import Floats, Ints
from sparsenet.network.types import Type
from sparsenet.quality.global_test import global_test
from sparsenet.quality.groups import group_statistics
from sparsenet.quality.rejection import Snooper
from sparsenet.version import __version__

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Verdict:
    """What was decided on the way to a solution."""

    confidence: float
    group: Ints
    group_names: list[str]
    factor_sd: Floats | None
    snooper: Snooper | None


@dataclass(frozen=True)
class Summary:
    """The fields of summary.json, which docs/results.md describes."""

    format_version: int
    version: str
    title: str | None
    converged: bool
    iterations: int
    stations: int
    observations: int
    unknowns: int
    datum_defect: int
    dof: int
    vtpv: float
    variance_factor: float | None
    global_test: dict[str, Any]
    rejected: int
    undetermined: int
    floating: int
    groups: dict[str, dict[str, Any]]
    dop: list[dict[str, Any]]
    sigma: str
    model: str
    axes: str | None
    crs: str | None
    ellipsoid: list[float] | None
    frame: str | None
    epoch: float | None
    transformations: list[dict[str, Any]]
    solver: str
    ordering: str
    timings: dict[str, float]
    warnings: list[str]
    options: dict[str, Any]
    inputs: list[dict[str, Any]]


def summarize(solution: Solution, verdict: Verdict) -> Summary:
    problem, equations = solution.problem, solution.equations
    network, options, settings, dof = problem.network, problem.options, problem.network.settings, solution.dof
    sigma = options.sigma or settings.sigma or "aposteriori"
    if dof <= 0 and sigma == "aposteriori":
        sigma = "apriori"
        problem.warnings.append("There are no degrees of freedom, so nothing is tested and precisions are a priori.")
    ellipsoid = problem.earth.ellipsoid if problem.earth else None
    lost = problem.lost.any(axis=1)
    return Summary(
        format_version=FORMAT_VERSION,
        version=__version__,
        title=settings.title,
        converged=solution.fit.converged,
        iterations=solution.fit.iterations,
        stations=len(network.stations),
        observations=int(solution.used.sum()),
        unknowns=equations.unknowns.count,
        datum_defect=equations.datum.defect,
        dof=dof,
        vtpv=solution.vtpv,
        variance_factor=solution.vtpv / dof if dof > 0 else None,
        global_test=global_test(solution.vtpv, dof, verdict.confidence),
        rejected=len(verdict.snooper.rejections) if verdict.snooper else 0,
        undetermined=int(lost.sum()),
        floating=int((equations.datum.floating & ~lost).sum()),
        groups=group_statistics(solution, verdict.group, verdict.group_names, verdict.factor_sd, verdict.confidence),
        dop=_dilution_of_precision(solution),
        sigma=sigma,
        model=problem.model,
        axes=None if problem.earth else settings.axes or "en",
        crs=options.crs or settings.crs,
        ellipsoid=[ellipsoid.semi_major, ellipsoid.inverse_flattening] if ellipsoid else None,
        frame=options.frame or settings.frame or _datum_of(options.crs or settings.crs if ellipsoid else None),
        epoch=settings.epoch if options.epoch is None else options.epoch,
        transformations=problem.transformations,
        solver=equations.normal.solver,
        ordering=equations.normal.ordering,
        timings=problem.stopwatch.seconds,
        warnings=list(dict.fromkeys(problem.warnings)),
        options=asdict(options) | {"estimate": list(options.estimate)} | dict(network.read_options),
        inputs=[{"file": source.name, "sha256": source.sha256} for source in network.inputs],
    )


def _datum_of(crs: str | None) -> str | None:
    if crs is None:
        return None
    from sparsenet.geodesy.crs import horizontal_crs

    base = horizontal_crs(crs).geodetic_crs
    return None if base is None or base.name.lower().startswith("unknown") else base.name


def _dilution_of_precision(solution: Solution) -> list[dict[str, Any]]:
    """From (AᵀA)⁻¹ of each receiver's own pseudoranges, by its position and clock."""
    problem = solution.problem
    rows = np.flatnonzero(solution.used & (problem.observations.type == Type.PSEUDORANGE))
    if not len(rows):
        return []
    nuisances = problem.nuisances
    model = problem.geometry.linearize(problem.observations.take(rows), solution.fit.evaluation.state.position)
    design = np.column_stack([model.partials[:, 0], np.ones(len(rows))])
    normal = np.zeros((len(nuisances), 4, 4))
    np.add.at(normal, nuisances.of_row[rows], design[:, :, None] * design[:, None, :])
    clocks = np.flatnonzero((nuisances.kind == Nuisance.CLOCK) & (np.linalg.matrix_rank(normal, hermitian=True) == 4))
    variances = np.diagonal(np.linalg.inv(normal[clocks]), axis1=1, axis2=2)
    shares = {"gdop": [0, 1, 2, 3], "pdop": [0, 1, 2], "hdop": [0, 1], "vdop": [2], "tdop": [3]}
    observations, names = problem.observations, problem.network.stations.name
    return [
        {"station": names[int(observations.origin[row])], "set": observations.set[row]}
        | {name: float(np.sqrt(variance[axes].sum())) for name, axes in shares.items()}
        for row, variance in zip(nuisances.first_row[clocks].tolist(), variances, strict=True)
    ]
