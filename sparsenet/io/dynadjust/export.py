"""A network as the records that DNA and DynaML are written from, or the reasons why they cannot hold it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Ints
from sparsenet.errors import Problems
from sparsenet.geodesy.frame_names import find_frame
from sparsenet.io.dynadjust import records
from sparsenet.io.dynadjust.export_clusters import MEMBER_VALUES, cluster_records, find_members
from sparsenet.io.dynadjust.export_stations import require_earth, station_records
from sparsenet.io.dynadjust.records import FORM_TYPES, LETTERS, TAKES_HEIGHTS
from sparsenet.network.model import Network, observation_label, observation_place
from sparsenet.network.types import ANGULAR, ARCSECOND, DISTANCES, Type

_HELD = np.isin(np.arange(len(Type)), [*LETTERS, *FORM_TYPES.ravel()])
_ROWS_AT_A_TIME = 150_000
_LEVELLING_SD = 0.001  # Metres per √km.


@dataclass
class Export:
    """`record` orders the measurements, and `position` the `size` directions or members within one.

    Angles are degrees, and their sd arcseconds. Epochs are text.
    """

    stations: pl.DataFrame  # name, constraints, type, a, b, c, zone, description
    scalars: pl.DataFrame
    members: pl.DataFrame
    cross: pl.DataFrame  # One row for each pair of members: the earlier one's position, `later`, and m11 to m33.
    frame: str
    epoch: str
    warnings: list[str]

    def pieces(self) -> Iterator[list[pl.DataFrame]]:
        """Scalars, members and cross-covariances for a few records at a time, to bound the memory for their text."""
        frames = [self.scalars, self.members, self.cross]
        end = max(frame["record"][-1] + 1 if frame.height else 0 for frame in frames)
        for start in range(0, end, _ROWS_AT_A_TIME):
            bounds = [np.searchsorted(frame["record"], [start, start + _ROWS_AT_A_TIME]) for frame in frames]
            yield [frame[int(low) : int(high)] for frame, (low, high) in zip(frames, bounds, strict=True)]


def export(network: Network, target: str, problems: Problems) -> Export:
    """Raises InputError, with the `problems` that the caller has found, if the format named `target` cannot hold it."""
    require_earth(network, target)
    observations, settings = network.observations, network.settings
    frame = settings.frame or (find_frame(settings.crs).name if settings.crs else "")
    warnings: list[str] = []

    def refuse(bad: Flags, reason: str) -> None:
        problems.add_each(
            np.flatnonzero(bad),
            lambda row: (
                f"{observation_place(network, row)}: {target} cannot hold {observation_label(network, row)}: {reason}."
            ),
        )

    stations = station_records(network, target, problems, warnings)
    refuse(~_HELD[observations.type], "it has no such type")
    refuse((observations.series >= 0) | (observations.face > 0), "it is a raw reading. Run `sparsenet reduce` first")
    raised = (observations.instrument_height != 0) | (observations.target_height != 0)
    raised &= ~TAKES_HEIGHTS[observations.type]
    level = (ANGULAR | DISTANCES)[observations.type]
    refuse(raised & ~level, "it has instrument and target heights only for slope distances, zenith and vertical angles")
    levelled = np.isnan(observations.sd) & (observations.type == Type.HEIGHT_DIFFERENCE) & (observations.length > 0)
    refuse(np.isnan(observations.sd) & ~levelled, "it has no standard deviation")
    refuse((observations.epoch < 1) | (observations.epoch > 9998), "its epoch is not a date")
    rows, form = find_members(network, refuse)
    problems.raise_if_any()
    members, cross = cluster_records(network, rows, form, refuse)
    problems.raise_if_any()

    scalar = np.ones(len(observations), np.bool_)
    scalar[rows] = False
    sd = np.where(levelled, _LEVELLING_SD * np.sqrt(observations.length / 1000), observations.sd)
    scalars = _scalar_records(network, np.flatnonzero(scalar), sd)
    ids = observations.id.str.contains("^[0-9]{1,9}$").fill_null(True)
    epochs = np.unique(np.append(observations.epoch[~np.isnan(observations.epoch)], settings.epoch or []))
    days = {float(epoch): records.nearest_day(epoch) for epoch in epochs}
    lone = scalars.filter((pl.col("letter") == "D") & (pl.col("size") == 1)).height
    rounded = any(abs((records.decimal_year(day) or 0) - epoch) > 1e-9 for epoch, day in days.items())
    notes = [
        (
            raised.any(),
            "has no instrument and target heights for horizontal angles and distances, so they are left out",
        ),
        (levelled.any(), "needs an sd for each height difference, so those with none are given 1 mm per √km"),
        (np.isfinite(observations.length).any(), "has no place for the `length` of an observation, so it is left out"),
        (observations.group.count(), "has no groups, so their names are left out"),
        (not ids.all(), "ids are whole numbers of up to 9 digits, so other ids are left out"),
        (rounded, "epochs are dates, so they are rounded to the nearest day"),
        (lone, f"is written with {lone:,} direction sets of one direction, which DynAdjust refuses"),
        (not frame, "names the stations' frame, but the input does not: DynAdjust will take its default"),
        (settings.sigma or settings.confidence, "has no place for --sigma and --confidence: give them as options"),
    ]
    warnings += [f"{target} {text}." for applies, text in notes if applies]

    def finished(table: pl.DataFrame) -> pl.DataFrame:
        row = table["row"]
        return table.with_columns(
            id=pl.when(ids[row]).then(observations.id[row]),
            epoch=pl.Series(observations.epoch[row.to_numpy()]).replace_strict(
                days, default=None, return_dtype=pl.String
            ),
        )

    members = members.with_columns(
        pl.when(pl.col("form") > records.XYZ).then(pl.col(name).degrees()).otherwise(name).alias(name)
        for name in MEMBER_VALUES[:2]
    )
    epoch = days[settings.epoch] if settings.epoch else ""
    return Export(stations, finished(scalars), finished(members), cross, frame, epoch, warnings)


def _scalar_records(network: Network, rows: Ints, sd: np.ndarray) -> pl.DataFrame:
    observations, names = network.observations.take(rows), network.stations.name
    kind = observations.type
    table = pl.DataFrame(
        {
            "row": rows,
            "letter": pl.Series(kind).replace_strict(LETTERS, return_dtype=pl.String),
            "angular": ANGULAR[kind],
            "packed": records.POSITION_ANGLES[kind],
            "raised": TAKES_HEIGHTS[kind],
            "from": names[observations.origin],
            "to": names.gather(pl.Series(observations.target).replace(-1, None)),
            "backsight": names.gather(pl.Series(observations.backsight).replace(-1, None)),
            "value": np.where(ANGULAR[kind], np.degrees(observations.value), observations.value),
            "sd": sd[rows] / np.where(ANGULAR[kind], ARCSECOND, 1),
            "instrument_height": observations.instrument_height,
            "target_height": observations.target_height,
            "ignored": observations.ignored,
            "set": observations.set,
        }
    )
    record = pl.when(pl.col("letter") == "D").then(pl.col("row").min().over("letter", "from", "set")).otherwise("row")
    # The flag of a set's first direction ignores the whole set, so an ignored direction must not come first.
    first_used = pl.col("row").filter(~pl.col("ignored")).min().over("record")
    return (
        table.with_columns(record=record)
        .with_columns(follows=(pl.col("row") != first_used).fill_null(True))
        .sort("record", "follows", "row")
        .with_columns(position=pl.int_range(pl.len()).over("record"), size=pl.len().over("record"))
    )


def write_geoid(network: Network, path: Path) -> list[str]:
    """Write the stations' geoid values, if they have any, as a `.geo` table. Returns the warnings."""
    stations = network.stations
    values = {"n": stations.undulation, "xi": stations.xi / ARCSECOND, "eta": stations.eta / ARCSECOND}
    table = pl.DataFrame({"name": stations.name, **values}, nan_to_null=True)
    table = table.filter(pl.any_horizontal(pl.col(list(values)).is_not_null()))
    if table.is_empty():
        return []
    cells = [pl.col(name).fill_null(0).round(6).cast(pl.String).str.pad_start(12) for name in values]
    with path.open("wb") as file:
        file.write(b"# DNA geoid file: station, N in metres, and the deflections xi and eta in seconds.\n")
        write_lines(file, table.select(pl.concat_str(pl.col("name").str.pad_end(40), *cells, separator=" ")))
    zeros = " Values that were not given are written as 0." if any(table.null_count().row(0)) else ""
    return [f"The geoid values are in {path.name}: adjust with `--geoid {path.name}`.{zeros}"]


def write_in_order(file: BinaryIO, parts: list[tuple[pl.DataFrame, pl.Expr]]) -> None:
    """Write each table's text, one line or several for each row, merged by record, position and `later`."""
    texts = [
        table.select(
            "record", "position", later=pl.col("later") if "later" in table else pl.lit(0, pl.Int64), text=text
        )
        for table, text in parts
    ]
    write_lines(file, pl.concat(texts, how="vertical_relaxed").sort("record", "position", "later").select("text"))


def write_lines(file: BinaryIO, lines: pl.DataFrame) -> None:
    file.flush()  # Polars writes to the descriptor itself.
    lines.write_csv(file, include_header=False, quote_style="never")
