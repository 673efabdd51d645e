"""From the records of DNA or DynaML files to Tables."""

import numpy as np
import polars as pl

from sparsenet.errors import place
from sparsenet.io.dynadjust.records import FORM_TYPES, TAKES_HEIGHTS, FileRecords, Members, nearest_day
from sparsenet.io.dynadjust.scales import apply_scales
from sparsenet.io.source import Reading
from sparsenet.network.model import Settings
from sparsenet.network.tables import Tables
from sparsenet.network.types import Type


def assemble(files: list[FileRecords], reading: Reading) -> Tables:
    """Join the files. Their members are released on the way, since national files fill the memory."""
    stations = _stacked([file.stations.with_columns(file=file.index) for file in files if file.stations.height])
    observations, covariances, offset = [], [], 0
    for file in files:
        rows, pairs = _observations(file, stations, reading)
        if rows.height:
            observations.append(rows.with_columns(file=pl.lit(file.index, pl.Int32)))
            covariances.append(
                pairs.with_columns(pl.col("first", "second") + offset) if offset and pairs.height else pairs
            )
            offset += rows.height
    return Tables(stations, _stacked(observations), _stacked(covariances), settings=_settings(files, reading))


def _stacked(frames: list[pl.DataFrame]) -> pl.DataFrame:
    frames = [frame for frame in frames if frame.height]
    return pl.concat(frames, how="diagonal_relaxed") if frames else pl.DataFrame()


def _settings(files: list[FileRecords], reading: Reading) -> Settings:
    framed = [file for file in files if file.stations.height and file.frame]
    dated = [(file.name, file.epoch) for file in files if file.stations.height and file.epoch]
    for file in framed[1:]:
        if str(file.frame).upper() != str(framed[0].frame).upper():
            reading.problems.messages.append(
                f"{file.name}: its stations are in {file.frame}, but those of {framed[0].name} are in "
                f"{framed[0].frame}. Transform one file to the other's frame first."
            )
    for file in files:
        if framed and file.frame and file.frame.upper() != str(framed[0].frame).upper() and file.scalars.height:
            geodetic = file.scalars.filter(pl.col("type").is_in([Type.LAT.value, Type.LON.value, Type.H.value]))
            if geodetic.height:
                reading.warnings.append(
                    f"{place(file.name, geodetic['line'][0])}: P, Q and R records are not transformed, so those of "
                    f"this file are taken to be in {framed[0].frame}, though its header says {file.frame}."
                )
    for name, epoch in dated[1:]:
        if epoch != dated[0][1]:
            reading.warnings.append(
                f"{name}: its stations are at the epoch {nearest_day(epoch)}, but are taken unmoved to be at "
                f"{nearest_day(dated[0][1])}, as those of {dated[0][0]} are."
            )
    return Settings(model="geocentric", frame=framed[0].frame if framed else None, epoch=dated[0][1] if dated else None)


def _observations(file: FileRecords, stations: pl.DataFrame, reading: Reading) -> tuple[pl.DataFrame, pl.DataFrame]:
    scalars = _without_idle_heights(file, reading) if file.scalars.height else file.scalars
    members, file.members = file.members, None
    if members is None or members.table.is_empty():
        return scalars.drop("order", strict=False), pl.DataFrame()
    with np.errstate(all="ignore"):  # An overflow is reported later, as a value that is not finite.
        apply_scales(members, stations, file.name, reading.problems)
    pairs = _covariances(members)
    rows = _member_rows(members, file)
    if scalars.is_empty():
        return rows, pairs
    order = np.argsort(np.concatenate([np.repeat(members.table["order"].to_numpy(), 3), scalars["order"]]), stable=True)
    moved_to = np.empty_like(order)
    moved_to[order] = np.arange(len(order))
    pairs = pairs.with_columns(pl.Series(end, moved_to[pairs[end].to_numpy()]) for end in ("first", "second"))
    return _stacked([rows, scalars.drop("order")])[order], pairs


def _without_idle_heights(file: FileRecords, reading: Reading) -> pl.DataFrame:
    heights = ("instrument_height", "target_height")
    takes = pl.lit(pl.Series(TAKES_HEIGHTS[file.scalars["type"].to_numpy()]))
    idle = file.scalars.filter(~takes & pl.any_horizontal(pl.col(heights) != 0))
    if idle.height:
        reading.warnings.append(
            f"{place(file.name, idle['line'][0])}: instrument and target heights apply only to types S, V and Z, "
            f"so they are not used here ({idle.height:,} in the file)."
        )
    return file.scalars.with_columns(pl.when(takes).then(name).otherwise(0.0).alias(name) for name in heights)


def _member_rows(members: Members, file: FileRecords) -> pl.DataFrame:
    table = members.table.with_columns(
        pl.col("frame").fill_null(pl.lit(file.frame, pl.String)),
        pl.col("epoch").fill_null(pl.lit(file.epoch, pl.Float64)),
    )
    given = [column for column in table.drop("form", "order") if column.null_count() < table.height]
    variances = members.covariance[:, [0, 2, 5]].ravel()
    # A negative variance keeps its sign, so that it is refused as an sd that is not positive.
    sd = np.copysign(np.sqrt(np.abs(variances)), variances)
    return pl.DataFrame(given)[np.repeat(np.arange(table.height, dtype=np.uint32), 3)].with_columns(
        type=pl.Series(FORM_TYPES[table["form"].to_numpy()].ravel()),
        value=pl.Series(members.values.ravel()),
        sd=pl.Series(sd),
    )


def _covariances(members: Members) -> pl.DataFrame:
    start = 3 * np.arange(members.table.height)[:, None]
    own = {"first": start + np.array([0, 0, 1]), "second": start + np.array([1, 2, 2])}
    own["value"] = members.covariance.take([1, 3, 4], axis=1)
    cross = {
        "first": 3 * members.pairs[:, :1] + np.repeat(np.arange(3), 3),
        "second": 3 * members.pairs[:, 1:] + np.tile(np.arange(3), 3),
        "value": members.cross,
    }
    pairs = _stacked([pl.DataFrame({name: cells.ravel() for name, cells in part.items()}) for part in (own, cross)])
    return pairs.filter(pl.col("value") != 0) if (pairs["value"] == 0).any() else pairs
