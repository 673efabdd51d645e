"""Write report.html: one file that needs no network."""

import base64
import hashlib
from dataclasses import asdict
from functools import cache
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from markupsafe import Markup

from sparsenet.adjustment.options import Options
from sparsenet.network.types import ANGULAR, Type, among
from sparsenet.quality.global_test import confidence_factor
from sparsenet.report import places, tables
from sparsenet.report.assets import joined, template
from sparsenet.report.histograms import histograms
from sparsenet.report.packing import pack
from sparsenet.report.selection import Selection, select
from sparsenet.report.verdict import Limits, shortened, verdict
from sparsenet.results.result import Result

MOST_STATIONS = 150_000
MOST_ROWS = 1_000_000
MOST_ROWS_IN_FULL = 200_000
MOST_PACKED_BYTES = 23_000_000
MOST_INPUTS = 200
LONGEST_HEADING = 100
# They share one scope, and only the last runs anything.
SCRIPTS = ["dom", "unpack", "table", "network", "layout", "symbols", "grid", "draw", "map", "panel", "main"]
STYLES = ["verdict", "page", "print"]
DIRECTIONS = {"e": "east", "n": "north", "w": "west", "s": "south"}


def write_report(result: Result, path: Path) -> None:
    limits = Limits.of(result.summary)
    script, script_hash = _script()
    pieces = template("page").generate(
        verdict(result, limits) | _titles(result) | _provenance(result),
        **_data(result, limits),
        histograms=histograms(result, limits),
        style=joined(*(f"styles/{name}.css" for name in STYLES)),
        script=script,
        script_hash=script_hash,
        linked=True,
    )
    with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
        file.writelines(pieces)


@cache
def _script() -> tuple[Markup, str]:
    """With its hash, by which the page's security policy lets this script run and no other."""
    script = joined(*(f"scripts/{name}.js" for name in SCRIPTS))
    return script, base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


def _data(result: Result, limits: Limits) -> dict[str, Any]:
    """The packed tables, and how many rows each holds of how many. They shrink until they fit."""
    solution, summary = result._solution, result.summary
    position = places.best_positions(solution)
    mapped = places.is_mappable(solution, position)
    small = {"groups": tables.group_columns(summary.groups)}
    totals = {"stations": summary.stations, "observations": len(solution.used), "groups": len(summary.groups)}
    if result.rejections is not None and summary.rejected:
        small["rejections"] = tables.rejection_columns(result.rejections, tables.short_names(result))
        totals["rejections"] = summary.rejected
    if len(solution.problem.nuisances) and (count := result.parameters.height):
        small["parameters"], totals["parameters"] = tables.parameter_columns(result.parameters), count
    if summary.dop:
        small["dop"], totals["dop"] = tables.dop_columns(summary.dop), len(summary.dop)
    most_stations, most_rows = MOST_STATIONS, MOST_ROWS
    brief = totals["observations"] > MOST_ROWS_IN_FULL
    while True:
        selection = select(result, most_stations, most_rows, mapped)
        plan = _plan(result, position, selection) if mapped else None
        columns = small | {
            "stations": tables.station_columns(result, selection, plan, brief),
            "observations": tables.observation_columns(result, selection, brief),
        }
        packed = pack(columns, _facts(result, limits, plan) | {"totals": totals})
        held = {name: len(table[0].values) for name, table in columns.items()}
        if len(packed) <= MOST_PACKED_BYTES or most_stations < 100:
            return {"packed": Markup(packed), "held": held, "totals": totals, "brief": brief, "mapped": mapped}
        most_stations, most_rows = most_stations * 2 // 3, min(most_rows, held["observations"]) // 2 + 1


def _plan(result: Result, position: np.ndarray, selection: Selection) -> places.Plan:
    kept = slice(None) if selection.stations is None else selection.stations
    return places.plan(result._solution, position[kept], result.coordinates["ellipse_azimuth"].to_numpy()[kept])


def _facts(result: Result, limits: Limits, plan: places.Plan | None) -> dict[str, Any]:
    summary = result.summary
    confidence, dof = summary.global_test["confidence"], summary.dof if summary.sigma == "aposteriori" else None
    return {
        "critical": asdict(limits),
        "confidence": confidence,
        "ellipseFactor": confidence_factor(2, confidence, dof),
        "heightFactor": confidence_factor(1, confidence, dof),
        "axes": summary.axes,
        "globe": plan.globe if plan else None,
        "angular": ANGULAR.tolist(),
        "geographic": among(Type.LAT, Type.LON).tolist(),
    }


def _titles(result: Result) -> dict[str, str]:
    """The first line of the input's own title, else the name of its file or folder."""
    title = (result.summary.title or "").strip()
    first, _, rest = title.partition("\n")
    if 0 < len(first) <= LONGEST_HEADING:
        return {"heading": first.strip(), "description": shortened(rest.strip())}
    paths = [PurePath(source.path) for source in result._solution.problem.network.inputs if source.path]
    heading = "Network"
    if paths:
        tabular = paths[0].suffix.lower() == ".csv" and len(paths) > 1
        heading = paths[0].parent.name if tabular else paths[0].stem
    return {"heading": heading or "Network", "description": shortened(title)}


def _provenance(result: Result) -> dict[str, Any]:
    summary, defaults = result.summary, vars(Options())
    x, y = (DIRECTIONS[letter] for letter in summary.axes or "en")
    ellipsoid, short = summary.ellipsoid, tables.short_names(result)
    reference = {
        "Model": summary.model,
        "Axes": summary.axes and f"x {x}, y {y}, z up",
        "CRS": summary.crs and shortened(summary.crs),
        "Ellipsoid": ellipsoid and f"a = {ellipsoid[0]:,.3f} m, 1/f = {ellipsoid[1]:.12g}",
        "Frame": summary.frame,
        "Epoch": summary.epoch and f"{summary.epoch:.3f}",
        "Solver": f"{summary.solver}, {summary.ordering} ordering",
    }
    options = [
        (
            name.replace("_", "-"),
            tables.with_short_names(_spelt(value), short),
            name in defaults and value != defaults[name],
        )
        for name, value in summary.options.items()
        if value is not None and value != []
    ]
    return {
        "reference": {name: text for name, text in reference.items() if text},
        "options": options,
        "inputs": [source | {"file": short[source["file"]]} for source in summary.inputs[:MOST_INPUTS]],
        "transformations": [
            "; ".join(f"{key.replace('_', ' ')}: {_spelt(value)}" for key, value in step.items() if value is not None)
            for step in summary.transformations[:MOST_INPUTS]
        ],
    }


def _spelt(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return shortened(", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value))
