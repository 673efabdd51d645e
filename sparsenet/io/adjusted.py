"""The adjusted stations of an earlier result, as input for the next run."""

import json
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from sparsenet.errors import InputError, Problems, name_some, place
from sparsenet.geodesy.frame_names import key
from sparsenet.io.csv_writer import unguard
from sparsenet.io.formats import identify
from sparsenet.io.source import Reading
from sparsenet.network.build import build_network
from sparsenet.network.model import Input, Kind, Network, Settings, Stations
from sparsenet.network.tables import EAST, NORTH, UP, Tables

_NUMBERS = ["x", "y", "z", "lat", "lon", "h", "orthometric_height"]
_AXES = ["en", "ne", "es", "se", "wn", "nw", "ws", "sw"]


def coordinates_file(path: Path) -> Path | None:
    """The table of coordinates that a path stands for, if it is a result folder or one of a result's files."""
    table = path / "coordinates.csv" if path.is_dir() else path
    return table if identify(table) == "result" else None


def read_adjusted(table: Path) -> Network:
    """A network of stations alone. They keep their `fix`, and undetermined ones have no other coordinates."""
    reading = Reading()
    source = reading.open(table)
    rows = _rows(source.data, source.name)
    summary = table.with_name("summary.json")
    settings = _settings(summary)
    missing = pl.col("status") == "undetermined"
    cartesian = pl.col("fix").str.contains("[xyz]")
    held = [pl.col("fix").str.contains(f"[{letters}]") for letters in ("xe", "yn", "zu")]
    if settings.model == "local":
        axes = settings.axes or "en"
        along = [-pl.col(name) if towards in "ws" else pl.col(name) for name, towards in zip("xy", axes, strict=True)]
        if axes[0] in "ns":
            along.reverse()
            held[:2] = [pl.col("fix").str.contains(f"[{letters}]") for letters in ("ye", "xn")]
        kind, given, orthometric = pl.lit(int(Kind.CARTESIAN)), [*along, pl.col("z")], pl.lit(False)
    else:
        by_xyz = pl.col("x").is_not_null() & (cartesian | pl.col("lat").is_null())
        kind = pl.when(by_xyz).then(int(Kind.CARTESIAN)).otherwise(int(Kind.GEOGRAPHIC))
        geographic = [pl.col("lon"), pl.col("lat"), pl.coalesce("h", "orthometric_height")]
        given = [pl.when(by_xyz).then(name).otherwise(other) for name, other in zip("xyz", geographic, strict=True)]
        orthometric = ~by_xyz & pl.col("h").is_null() & pl.col("orthometric_height").is_not_null()
        if rows.select(
            (pl.col("h") == pl.col("orthometric_height")).all() & pl.col("orthometric_height").count().gt(0)
        ).item():
            reading.warnings.append(
                f"{source.name}: the run had no geoid, so its heights h are not truly ellipsoidal. "
                "Do not hold them fixed in a run with one."
            )
    # What was fixed is not in doubt, unless the result leaves it empty.
    lost = pl.any_horizontal(fixed & value.is_null() for fixed, value in zip(held, given, strict=True))
    if freed := rows.filter(lost)["id"].to_list():
        reading.warnings.append(f"{source.name}: these lose the fix of coordinates that it lacks: {name_some(freed)}.")
    held = [fixed & value.is_not_null() for fixed, value in zip(held, given, strict=True)]
    kept = [held[0] | held[1], held[0] | held[1], held[2]]
    stations = rows.select(
        "line",
        *(
            pl.when(~missing | keep).then(value).alias(name)
            for name, value, keep in zip("xyz", given, kept, strict=True)
        ),
        name=pl.col("id"),
        kind=kind,
        orthometric=orthometric,
        fixed=pl.sum_horizontal(fixed.cast(pl.UInt8) * bit for fixed, bit in zip(held, (EAST, NORTH, UP), strict=True)),
        cartesian_axes=cartesian,
    )
    inputs = [*reading.inputs, Input(str(summary), str(summary.resolve()))]
    return build_network([Tables(stations, settings=settings)], inputs, reading.problems, reading.warnings)


def _rows(data: bytes, name: str) -> pl.DataFrame:
    try:
        texts = pl.read_csv(data, infer_schema=False)
    except pl.exceptions.PolarsError:
        raise InputError(f"{name}: this is not a result table as sparsenet wrote it.") from None
    if not {"id", "status", "fix"} <= set(texts.columns):
        raise InputError(f"{name}: of a result, only coordinates.csv can be converted, as sparsenet wrote it.")
    texts = texts.with_columns(pl.lit(None, pl.String).alias(column) for column in _NUMBERS if column not in texts)
    rows = texts.select(
        pl.col(_NUMBERS).cast(pl.Float64, strict=False),
        pl.col("status", "fix").fill_null(""),
        id=unguard(texts["id"]),
    ).with_row_index("line", 2)
    problems = Problems()
    faults = {column: texts[column].is_not_null() & ~rows[column].is_finite().fill_null(False) for column in _NUMBERS}
    faults["fix"] = ~rows["fix"].str.contains("^([xyz]*|[enu]*)$")
    for column, faulty in faults.items():
        problems.add_each(
            faulty.arg_true(),
            lambda row, c=column: f"{place(name, row + 2)}: '{texts[c][row]}' is not a value of {c}.",  # type: ignore[misc]
        )
    problems.raise_if_any()
    return rows


def _settings(path: Path) -> Settings:
    try:
        summary = json.loads(path.read_bytes())
        figure, epoch = summary.get("ellipsoid"), summary.get("epoch")
        numbers = list(figure.values()) if isinstance(figure, dict) else figure
        settings = Settings(
            model={"local": "local", **dict.fromkeys(["geocentric", "ellipsoid", "grid"], "geocentric")}[
                summary["model"]
            ],
            axes=summary.get("axes") and _AXES[_AXES.index(summary["axes"])],
            crs=summary.get("crs") and str(summary["crs"]),
            frame=summary.get("frame") and str(summary["frame"]),
            epoch=None if epoch is None else float(epoch),
            ellipsoid=(float(numbers[0]), float(numbers[1])) if numbers else None,
        )
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        raise InputError(
            f"{path}: is missing or damaged. It must lie beside the coordinates, since it says what they mean."
        ) from None
    return Settings("local", axes=settings.axes) if settings.model == "local" else replace(settings, axes=None)


def with_adjusted(network: Network, adjusted: Network) -> Network:
    """The network with the coordinates and `fix` of the adjusted stations. Those that it lacks are added."""
    old, new = network.stations, replace(adjusted.stations, file=adjusted.stations.file + len(network.inputs))
    numbered = old.name.to_frame("name").with_row_index("row")
    found = new.name.to_frame("name").join(numbered, on="name", how="left", maintain_order="left")["row"]
    known = found.is_not_null().to_numpy()
    rows = found.drop_nulls().to_numpy()
    columns: dict[str, Any] = {}
    for name in (field.name for field in fields(Stations)):
        before, after = getattr(old, name), getattr(new, name)
        if isinstance(before, pl.Series):
            columns[name] = pl.concat([before, after.filter(~known)])
            continue
        columns[name] = np.concatenate([before, after[~known]])
        if name not in ("datum", "excluded", "undulation", "xi", "eta"):
            columns[name][rows] = after[known]
    unadjusted = np.isfinite(old.coordinates).sum(axis=1) > 0
    unadjusted[rows] = False
    left = name_some(old.name.filter(unadjusted).to_list())
    notes = [f"These stations are not in the result, and keep their given coordinates: {left}."] if left else []
    return replace(
        network,
        stations=Stations(**columns),
        settings=_merged(network.settings, adjusted.settings, left),
        inputs=network.inputs + adjusted.inputs,
        warnings=(*network.warnings, *adjusted.warnings, *notes),
    )


def _merged(files: Settings, result: Settings, unadjusted: str) -> Settings:
    if files.model and files.model != result.model:
        raise InputError(f"The result is {result.model}, but the other files are {files.model}.")
    if unadjusted and files.frame and result.frame and key(files.frame) != key(result.frame):
        raise InputError(f"The result is in {result.frame}, but {unadjusted} would stay in {files.frame}.")
    return replace(files, **{name: value for name, value in vars(result).items() if value is not None})
