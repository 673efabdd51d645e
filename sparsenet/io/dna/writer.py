"""Write a network as a DNA 3.01 station file and measurement file."""

from datetime import date
from pathlib import Path

import polars as pl

from sparsenet.errors import InputError, Problems
from sparsenet.io.dna import layout
from sparsenet.io.dna.layout import Field
from sparsenet.io.dynadjust.export import Export, export, write_geoid, write_in_order, write_lines
from sparsenet.io.dynadjust.export_clusters import MEMBER_VALUES, OWN_COVARIANCES
from sparsenet.io.dynadjust.export_stations import refuse_stations
from sparsenet.io.dynadjust.numerals import Numerals, only
from sparsenet.io.dynadjust.records import CROSS_COVARIANCES, XYZ
from sparsenet.network.model import Network

_HEADER_FRAME_WIDTH = 14
_STATIONS_AT_A_TIME = 200_000
_LEADS = pl.col("position") == 0


def write_files(network: Network, folder: Path, stem: str) -> list[str]:
    content = export(network, "DNA", _unfit_names(network))
    if unfit := _unfit_frames(pl.Series([content.frame]), _HEADER_FRAME_WIDTH):
        raise InputError(*unfit)
    numerals = Numerals("DNA")
    with (folder / f"{stem}.stn").open("wb") as file:
        file.write(_header("STN", content, content.stations.height))
        for stations in content.stations.iter_slices(_STATIONS_AT_A_TIME):
            write_lines(file, pl.select(_station_lines(stations, numerals)))
    if len(network.observations):
        with (folder / f"{stem}.msr").open("wb") as file:
            count = sum(table.filter(_LEADS).height for table in (content.scalars, content.members))
            file.write(_header("MSR", content, count))
            for piece in content.pieces():
                writers = zip(piece, [_scalar_lines, _member_lines, _cross_lines], strict=True)
                if parts := [(table, lines(table, numerals)) for table, lines in writers if table.height]:
                    write_in_order(file, parts)
    return content.warnings + numerals.warnings() + write_geoid(network, folder / f"{stem}.geo")


def _unfit_names(network: Network) -> Problems:
    problems, names, width = Problems(), network.stations.name, layout.NAME.width
    too_long = f"its name is longer than the field's {width} bytes. DynaML has no such limit"
    refuse_stations(network, (names.str.len_bytes() > width).to_numpy(), "DNA", too_long, problems)
    refuse_stations(network, names.str.starts_with("*").to_numpy(), "DNA", "a * in column 1 starts a comment", problems)
    problems.messages += _unfit_frames(network.observations.frame.drop_nulls().unique(), layout.FRAME.width)
    return problems


def _unfit_frames(frames: pl.Series, width: int) -> list[str]:
    unfit = frames.filter(~frames.str.contains(f"^[ -~]{{0,{width}}}$"))
    return [f"DNA cannot hold the frame name {frame!r} in its field of {width} ASCII characters." for frame in unfit]


def _header(kind: str, content: Export, count: int) -> bytes:
    made = f"{date.today():%d.%m.%Y}"
    return (
        f"!#=DNA 3.01 {kind}{made:>14}{content.frame:>{_HEADER_FRAME_WIDTH}}{content.epoch:>14}{count:>10}\n".encode()
    )


def _left(text: pl.Expr | pl.Series, field: Field) -> pl.Expr:
    """Padded by bytes, which is how DynAdjust counts columns."""
    text = (pl.lit(text) if isinstance(text, pl.Series) else text).cast(pl.String).fill_null("")
    return text.str.pad_end(field.width + text.str.len_chars().cast(pl.Int64) - text.str.len_bytes())


def _right(text: pl.Expr | pl.Series, field: Field) -> pl.Expr:
    return (pl.lit(text) if isinstance(text, pl.Series) else text).fill_null("").str.pad_start(field.width)


def _line(*fields: pl.Expr) -> pl.Expr:
    return pl.concat_str(fields).str.strip_chars_end(" ")


def _station_lines(table: pl.DataFrame, numerals: Numerals) -> pl.Expr:
    width = layout.COORDINATES[0].width - 1
    coordinates = [numerals.coordinate(table[name], table["geographic"], width) for name in "ab"]
    coordinates.append(numerals.number(table["c"], width))
    return _line(
        _left(table["name"], layout.NAME),
        pl.lit(table["constraints"] + " " + table["type"]),
        *map(_right, coordinates, layout.COORDINATES),
        _right(table["zone"], layout.ZONE),
        pl.lit(" " + table["description"].fill_null("")),
    )


def _start() -> pl.Expr:
    return pl.col("letter") + pl.when("ignored").then(pl.lit("*")).otherwise(pl.lit(" "))


def _scalar_lines(table: pl.DataFrame, numerals: Numerals) -> pl.Expr:
    value, packed, angular = table["value"], table["packed"], table["angular"]
    linear = numerals.number(only(~angular, value), layout.LINEAR.width)
    far_west = value < -99.9  # Its sign and three digits leave room for one decimal fewer.
    for chosen, decimals in [(packed & ~far_west, 6), (packed & far_west, 5)]:
        linear = numerals.angle(only(chosen, value), decimals).zip_with(chosen, linear)
    heights = [
        numerals.number(only(table["raised"], table[name]), field.width, "instrument and target heights")
        for name, field in zip(["instrument_height", "target_height"], layout.HEIGHTS, strict=True)
    ]
    further_directions = pl.when(pl.col("letter") == "D").then((pl.col("size") - 1).cast(pl.String))
    return _line(
        _start(),
        _left(pl.when(_LEADS).then("from"), layout.FIRST),
        _left(pl.when(_LEADS).then(pl.coalesce("backsight", "to")), layout.SECOND),
        _left(pl.when(~_LEADS | (pl.col("letter") == "A")).then("to").otherwise(further_directions), layout.THIRD),
        _right(linear, layout.LINEAR),
        _right(numerals.angle(only(angular & ~packed, value), 4, packed=False), layout.ANGLE),
        _right(numerals.number(table["sd"], layout.SD.width, "standard deviations", "%"), layout.SD),
        *map(_right, heights, layout.HEIGHTS),
        pl.lit(" " * (layout.EPOCH.start - layout.HEIGHTS[1].stop)),
        _right(pl.col("epoch"), layout.EPOCH),
        _left(pl.col("id"), layout.ID),
    )


def _covariance_cells(table: pl.DataFrame, names: list[str], numerals: Numerals) -> list[pl.Expr]:
    field = layout.COVARIANCES[0]
    return [_right(numerals.number(table[name], field.width, "covariances", "%"), field) for name in names]


def _member_lines(table: pl.DataFrame, numerals: Numerals) -> pl.Expr:
    scales = "".join("1.00".rjust(field.width) for field in layout.SCALES)
    head = _line(
        _start(),
        _left(pl.col("from"), layout.FIRST),
        _left(pl.coalesce("to", pl.when(_LEADS).then("coordinates")), layout.SECOND),
        _left(pl.when(_LEADS & (pl.col("letter") != "G")).then("size"), layout.COUNT),
        pl.when(_LEADS).then(pl.lit(scales)).otherwise(pl.lit(" " * len(scales))),
        _right(pl.when(_LEADS).then("frame"), layout.FRAME),
        _right(pl.when(_LEADS).then("epoch"), layout.EPOCH),
        _left(pl.col("id"), layout.ID),
    )
    own = _covariance_cells(table, OWN_COVARIANCES, numerals)
    rows = [head]
    for axis, (name, cells) in enumerate(zip(MEMBER_VALUES, [own[:1], own[1:3], own[3:]], strict=True)):
        value = numerals.coordinate(table[name], (table["form"] > XYZ) & (axis < 2), layout.VALUE.width)
        rows += [pl.lit("\n" + " " * layout.MARGIN.width), _right(value, layout.VALUE), *cells]
    return pl.concat_str(rows)


def _cross_lines(table: pl.DataFrame, numerals: Numerals) -> pl.Expr:
    row = " " * layout.COVARIANCES[0].start + "{}{}{}"
    return pl.format("\n".join([row] * 3), *_covariance_cells(table, CROSS_COVARIANCES, numerals))
