"""Write a result folder."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import polars as pl

from sparsenet.errors import InputError, name_some
from sparsenet.io.csv_writer import write_csv
from sparsenet.io.output import publishing
from sparsenet.results.files import RESULT_FILES
from sparsenet.results.result import Result

# Decimals that keep 0.1 µm, or its like in degrees. Other numbers are written with seven significant digits or more.
DECIMALS = dict.fromkeys(["x", "y", "z", "h", "easting", "northing", "orthometric_height"], 7)
DECIMALS |= dict.fromkeys(["lat", "lon"], 12) | dict.fromkeys(["observed", "adjusted", "residual"], 10)
SHORT = ("sd", "ellipse_a", "ellipse_b", "confidence", "redundancy", "w", "tau", "mdb", "external_reliability")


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
                "coordinates.csv": result.coordinates,
                "residuals.csv": result.residuals,
                "parameters.csv": result.parameters if len(problem.nuisances) and result.parameters.height else None,
                "rejections.csv": result.rejections,
                "reductions.csv": result.reductions,
            }
            for name, table in tables.items():
                if table is not None:
                    write_csv(_rounded(table), staging / name)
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


def _rounded(table: pl.DataFrame) -> pl.DataFrame:
    def rounded(column: pl.Series) -> pl.Series:
        if column.name in DECIMALS:
            return column.round(DECIMALS[column.name])
        short = column.name in SHORT or column.name.partition("_")[0] in SHORT
        return column.cast(pl.Float32) if short and column.dtype == pl.Float64 else column

    return pl.DataFrame([rounded(column) for column in table.iter_columns()])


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
