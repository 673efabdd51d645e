"""The columns of the page's tables, in the units shown: small lengths in mm and small angles in arcseconds."""

from collections.abc import Sequence
from math import floor, log10
from os.path import commonprefix
from pathlib import PurePath
from typing import Any

import numpy as np
import polars as pl

from sparsenet.adjustment.problem import Status
from sparsenet.arrays import Floats, Ints
from sparsenet.network.types import ANGULAR, TRAITS, Type
from sparsenet.report.packing import Column
from sparsenet.report.places import Plan
from sparsenet.report.selection import Selection, largest
from sparsenet.results.coordinates import STATUSES
from sparsenet.results.residuals import Conventions
from sparsenet.results.result import Result

MOST_IN_SMALL_TABLES = 20_000
TYPE_LABELS = [f"{TRAITS[code].name.replace('_', ' ')} {TRAITS[code].component or ''}".strip() for code in Type]
POSITIONS = {"lat": "Latitude (°)", "lon": "Longitude (°)", "easting": "Easting", "northing": "Northing"}


def decimals_for(sizes: Floats) -> int:
    """Two, or as many as give a typical value two significant digits."""
    sample = np.abs(sizes[:: len(sizes) // 1000 + 1])
    sample = np.sort(sample[(sample > 0) & (sample < np.inf)])
    return min(max(1 - floor(log10(sample[len(sample) // 2])), 2), 6) if len(sample) else 2


class _Source:
    """Some rows of a result table."""

    def __init__(self, frame: pl.DataFrame, rows: Ints | None = None) -> None:
        self.frame, self.rows = frame, rows

    def series(self, name: str) -> pl.Series:
        column = self.frame.get_column(name)
        return column if self.rows is None else column.gather(self.rows)

    def numbers(self, name: str) -> Floats:
        return self.series(name).to_numpy()

    def has(self, name: str) -> bool:
        return name in self.frame and self.frame.get_column(name).null_count() < self.frame.height

    def texts(self, titles: dict[str, str]) -> list[Column]:
        return [Column(name, title, self.series(name).to_list()) for name, title in titles.items() if self.has(name)]


def station_columns(result: Result, selection: Selection, plan: Plan | None, brief: bool) -> list[Column]:
    source, summary = _Source(result.coordinates, selection.stations), result.summary
    status = source.series("status").cast(pl.Enum(STATUSES)).to_physical().to_numpy().astype(np.int8)
    columns = [Column("id", "Station", source.series("id").to_list()), Column("status", "Status", status, 0, STATUSES)]
    columns += source.texts({"fix": "Fixed"})
    axes = "xyz" if summary.axes else "enu"
    sizes = {f"sd_{axis}": f"σ {axis} (mm)" for axis in axes} | {"ellipse_a": "a (mm)", "ellipse_b": "b (mm)"}
    millimetres = {name: 1000 * source.numbers(name) for name in sizes if source.has(name)}
    decimals = decimals_for(np.concatenate([np.zeros(0), *millimetres.values()]))
    if summary.axes:
        lengths = {axis: f"{axis} (m)" for axis in "xyz"}
    else:
        lengths = POSITIONS | {"h": "h (m)", "orthometric_height": "H (m)"}
    hints = {"h": "Ellipsoidal height", "orthometric_height": "Orthometric height"}
    hints |= {"ellipse_a": "Major semi-axis of the standard ellipse", "ellipse_b": "Its minor semi-axis"}
    for name, title in lengths.items():
        if source.has(name):
            digits = 9 if name in ("lat", "lon") else min(decimals + 2, 5)
            columns.append(Column(name, title, source.numbers(name), digits, hint=hints.get(name)))
    columns += [Column(name, sizes[name], size, decimals, hint=hints.get(name)) for name, size in millimetres.items()]
    if source.has("ellipse_a"):
        azimuth = np.where(millimetres["ellipse_a"] > 0, source.numbers("ellipse_azimuth"), np.nan)
        columns.append(Column("ellipse_azimuth", "Azimuth (°)", azimuth, 1, hint="Of the major axis, from north"))
    if summary.axes is None and source.has("x") and not brief:
        columns += [Column(axis, None, source.numbers(axis), 4) for axis in "xyz"]
    if source.has("reason"):
        files = short_names(result)
        reasons = [reason and with_short_names(reason, files) for reason in source.series("reason").to_list()]
        columns.append(Column("reason", "Why undetermined", reasons))
    if plan:
        columns += [Column(key, None, plan.points[:, axis], 3) for axis, key in enumerate(["right", "up"])]
        columns.append(Column("bearing", None, plan.azimuth, 1))
    if selection.rows is not None:
        count = len(result.coordinates)
        degree = sum(np.bincount(end + 1, minlength=count + 1)[1:] for end in result._solution.problem.ends)
        columns.append(Column("degree", None, _some(np.asarray(degree), selection.stations)))
    return columns


def observation_columns(result: Result, selection: Selection, brief: bool) -> list[Column]:
    """A `brief` table leaves out the columns that take most room."""
    problem, verdict = result._solution.problem, result._verdict
    observations, own, rows = problem.observations, Conventions(problem), selection.rows
    # The residuals table may have a vector's x and y the other way round from the engine. The swap undoes itself.
    engine_rows = rows
    if own.order is not None:
        engine_rows, rows = (own.order, None) if rows is None else (rows, own.order[rows])
    source = _Source(result.residuals, rows)
    kind = _some(own.type, engine_rows)
    columns = [] if brief else source.texts({"id": "Id"})
    columns.append(Column("type", "Type", kind, labels=TYPE_LABELS))
    renumbered = None
    if selection.stations is not None:
        renumbered = np.full(len(problem.start) + 1, -1, np.int32)
        renumbered[selection.stations] = np.arange(len(selection.stations))
    for key, end in zip(["from", "to", "backsight"], problem.ends, strict=False):
        stations = _some(end, engine_rows)
        columns.append(
            Column(key, key.title(), stations if renumbered is None else renumbered[stations], kind="station")
        )
    statuses = [status.name.lower() for status in Status]
    columns.append(Column("status", "Status", _some(problem.status, engine_rows), labels=statuses))

    angular = ANGULAR[kind]
    to_small = np.where(angular, 1.0, 1000.0)
    unit = "″" if angular.all() else "mm,\u00a0″" if angular.any() else "mm"
    sd = source.numbers("sd") * to_small
    decimals = decimals_for(sd)
    if not brief:
        for name in ("observed", "adjusted"):
            readings = source.numbers(name) * np.where(angular, 3600.0, 1.0)
            columns.append(Column(name, name.title(), readings, 5, kind="reading"))
    residual = source.numbers("residual") * to_small
    columns += [
        Column(
            "residual",
            f"Residual ({unit})",
            residual,
            decimals_for(residual),
            kind="score",
            hint="Adjusted less observed",
        ),
        Column("sd", f"σ ({unit})", sd, decimals, hint="A priori standard deviation of the observation"),
        Column("redundancy", "r", source.numbers("redundancy"), 2, hint="Redundancy number"),
        Column("w", "w", source.numbers("w"), 2, kind="score", hint="Standardized residual, a priori"),
        Column("tau", "τ", source.numbers("tau"), 2, kind="score", hint="Standardized residual, a posteriori"),
    ]
    if not brief:
        mdb, external = source.numbers("mdb") * to_small, source.numbers("external_reliability")
        columns.append(Column("mdb", f"MDB ({unit})", mdb, decimals - 1, hint="Minimal detectable bias"))
        columns.append(Column("external", "BNR", external, 1, hint="External reliability: bias-to-noise ratio"))
    if not set(verdict.group_names) <= {traits.name for traits in TRAITS.values()}:
        columns.append(_coded("group", "Group", _some(verdict.group, engine_rows), verdict.group_names))
    files = _some(observations.file, engine_rows)
    if files.min() != files.max():
        short = short_names(result)
        names = [short[source.name] for source in problem.network.inputs]
        columns.append(_coded("file", "File", files, names))
    return [*columns, Column("line", "Line", _some(observations.line, engine_rows))]


def rejection_columns(rejections: pl.DataFrame, names: dict[str, str]) -> list[Column]:
    rejections = rejections.with_columns(pl.col("file", "indistinguishable_from").str.replace_many(names))
    source = _Source(rejections, _most_notable(rejections["statistic"].to_numpy()))
    linear = (source.series("unit") == "m").to_numpy()
    error = source.numbers("estimated_error") * np.where(linear, 1000.0, 1.0)
    return [
        Column("round", "Round", source.numbers("round")),
        *source.texts({"id": "Id"}),
        Column("type", "Type", [name.replace("_", " ") for name in source.series("type")]),
        *source.texts({"from": "From", "to": "To", "backsight": "Backsight"}),
        Column("error", "Error", error, 2, kind="score", hint="Observed less what the other observations give"),
        Column("unit", "Unit", linear.astype(np.int8), labels=["″", "mm"]),
        Column("statistic", "Statistic", source.numbers("statistic"), 2),
        Column("critical", "Critical", source.numbers("critical"), 2),
        *source.texts({"file": "File"}),
        Column("line", "Line", source.numbers("line")),
        *source.texts({"indistinguishable_from": "Cannot be told from"}),
    ]


def parameter_columns(parameters: pl.DataFrame) -> list[Column]:
    """The few that belong to the whole network are kept before orientations and clocks."""
    source = _Source(parameters, _most_notable(parameters["station"].is_null().to_numpy().astype(float)))
    return [
        Column("type", "Type", [name.replace("_", " ") for name in source.series("type")]),
        *source.texts({"station": "Station", "set": "Set", "group": "Group"}),
        Column("value", "Value", source.numbers("value"), 6),
        *source.texts({"unit": "Unit"}),
        Column("sd", "σ", source.numbers("sd"), max(decimals_for(source.numbers("sd")), 3)),
        *source.texts({"sd_unit": "Unit of σ"}),
    ]


def group_columns(groups: dict[str, dict[str, Any]]) -> list[Column]:
    names = list(groups)
    kept = _most_notable(np.array([group["vtpv"] for group in groups.values()]))
    names = names if kept is None else [names[at] for at in kept]
    records = [groups[name] | (groups[name]["bias_test"] or {}) for name in names]

    def numbers(key: str, title: str, decimals: int | None, hint: str | None = None) -> Column:
        values = np.array([record.get(key) for record in records], float)
        digits = 0 if (values > 1e5).all() else decimals or decimals_for(values) + 1
        return Column(key, title, values, digits, kind="total", hint=hint)

    passed = np.array([record.get("passed", -1) for record in records], np.int8)
    return [
        Column("group", "Group", list(names)),
        Column("count", "Observations", np.array([record["count"] for record in records]), kind="total"),
        numbers("redundancy", "Redundancy", 2),
        numbers("vtpv", "vᵀPv", 2),
        numbers("variance_factor", "Variance factor", None, "Relative to the input weights"),
        numbers("variance_factor_sd", "Its σ", None),
        numbers("mean_w", "Mean w", 2),
        numbers("t", "t", 2, "Student's t of the mean"),
        Column("bias", "Test for bias", passed, labels=["failed", "passed"]),
    ]


def dop_columns(receivers: list[dict[str, Any]]) -> list[Column]:
    source = _Source(pl.DataFrame(receivers[:MOST_IN_SMALL_TABLES], infer_schema_length=None))
    figures = [Column(name, name.upper(), source.numbers(name), 2) for name in source.frame.columns if "dop" in name]
    return [*source.texts({"station": "Station", "set": "Set"}), *figures]


def short_names(result: Result) -> dict[str, str]:
    """The name of each input without the folder that they all share, which means nothing to the page's readers."""
    names = [source.name for source in result._solution.problem.network.inputs]
    start = commonprefix(names)  # noqa: RUF071 (cut back to a separator below)
    cut = max(start.rfind("/"), start.rfind("\\")) + 1
    return {name: name[cut:] for name in names}


def with_short_names(text: str, names: dict[str, str]) -> str:
    """Also for a message about the folder itself, which keeps its last name."""
    name, short = next(iter(names.items()), ("", ""))
    shared = name.removesuffix(short)
    if text.startswith(f"{shared[:-1]}: "):
        return PurePath(shared).name + text[len(shared) - 1 :]
    for name, short in names.items():
        text = text.replace(name, short)
    return text


def _some(values: np.ndarray, rows: Ints | None) -> np.ndarray:
    return values if rows is None else values[rows]


def _coded(key: str, title: str, codes: Ints, labels: Sequence[str]) -> Column:
    """With only the labels in use, if there are many."""
    if len(labels) > MOST_IN_SMALL_TABLES:
        used, codes = np.unique(codes, return_inverse=True)
        labels = [labels[code] for code in used.tolist()]
    return Column(key, title, codes, labels=labels)


def _most_notable(weight: Floats) -> Ints | None:
    return np.sort(largest(weight, MOST_IN_SMALL_TABLES)) if len(weight) > MOST_IN_SMALL_TABLES else None
