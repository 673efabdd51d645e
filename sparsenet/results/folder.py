"""Write a result folder."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import polars as pl

from sparsenet.errors import InputError, name_some
from sparsenet.io.column_writer import write_columns
from sparsenet.io.csv_writer import write_csv
from sparsenet.io.output import publishing
from sparsenet.linalg.threads import limited_threads, threads_for
from sparsenet.results.files import RESULT_FILES
from sparsenet.results.result import Result

# Decimals that keep 0.1 µm, or its like in degrees. Other numbers are written with seven significant digits.
DECIMALS = dict.fromkeys(["x", "y", "z", "h", "easting", "northing", "orthometric_height"], 7)
DECIMALS |= dict.fromkeys(["lat", "lon", "observed", "adjusted"], 12) | {"residual": 9}
FLOPS_PER_ROW = 50_000  # What BLAS would get done in the time that one row of residuals takes to write.


def write_folder(
    result: Result,
    folder: str | os.PathLike[str],
    report: bool,
    gis: bool,
    between: Sequence[Sequence[str]],
    sinex: Sequence[str],
) -> None:
    problem = result._solution.problem
    stage = problem.stopwatch.stage
    with publishing(folder, problem.network.inputs, RESULT_FILES) as staging:
        with stage("write"):
            tables = {
                "derived.csv": result.between(between) if between else None,
                "parameters.csv": result.parameters if len(problem.nuisances) and result.parameters.height else None,
                "rejections.csv": result.rejections,
                "reductions.csv": result.reductions,
            }
            for name, table in tables.items():
                if table is not None:
                    write_csv(table, staging / name)
            _write_large_tables(result, staging)
            if sinex:
                _write_sinex(result, list(sinex), staging / "stations.snx")
        if gis:
            from sparsenet.report.geopackage import write_geopackage

            with stage("gis"):
                write_geopackage(result, staging / "network.gpkg")
        if report:
            from sparsenet.report.page import write_report

            with stage("report"):
                write_report(result, staging / "report.html")
        text = json.dumps(asdict(result.summary), indent=1, ensure_ascii=False, allow_nan=False)
        (staging / "summary.json").write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def _write_large_tables(result: Result, staging: Path) -> None:
    problem = result._solution.problem
    with limited_threads(problem.options.threads):
        threads = threads_for(FLOPS_PER_ROW * len(problem.status))
    write_columns(result._coordinate_columns, DECIMALS, staging / "coordinates.csv", threads)
    write_columns(result._residual_columns, DECIMALS, staging / "residuals.csv", threads)


def _write_sinex(result: Result, names: list[str], path: Path) -> None:
    from sparsenet.io.sinex import write_solution
    from sparsenet.results.derived import station_indices

    solution, summary = result._solution, result.summary
    if solution.problem.earth is None:
        raise InputError("--sinex needs an earth model: SINEX holds geocentric coordinates.")
    names = list(dict.fromkeys(names))
    chosen = result.coordinates[station_indices(solution, names)]
    flat = chosen.filter(pl.any_horizontal(pl.col("x", "sd_e", "sd_u").is_null()))
    if flat.height:
        raise InputError(f"SINEX needs a position and a height, and {name_some(flat['id'])} has not both adjusted.")
    xyz, covariance = chosen.select("x", "y", "z").to_numpy(), result.covariance(names, "xyz")
    ellipsoid = solution.problem.earth.ellipsoid
    write_solution(
        path, names, xyz, covariance, ellipsoid, summary.frame, summary.epoch, summary.variance_factor or 1.0
    )
