"""Write a network as a DynaML station file and measurement file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

import polars as pl

from sparsenet.errors import Problems
from sparsenet.io.dynadjust.export import Export, export, write_geoid, write_in_order, write_lines
from sparsenet.io.dynadjust.export_stations import CONTROL_CHARACTER
from sparsenet.io.dynadjust.numerals import Numerals
from sparsenet.io.dynadjust.records import BASELINE, CROSS_COVARIANCES, XYZ
from sparsenet.network.model import Network

_STATIONS_AT_A_TIME = 200_000
_LEADS = pl.col("position") == 0
_ENDS = pl.col("position") == pl.col("size") - 1
_FLAG = pl.when("ignored").then(pl.lit("*")).otherwise(pl.lit(""))


def write(network: Network, folder: Path, stem: str) -> list[str]:
    """Write STEMstn.xml and STEMmsr.xml, the names that DynAdjust gives such a pair, and return the warnings."""
    content = export(network, "DynaML", Problems())
    numerals = Numerals("DynaML")
    with _document(folder / f"{stem}stn.xml", "Station File", content) as file:
        for stations in content.stations.iter_slices(_STATIONS_AT_A_TIME):
            write_lines(file, stations.select(_station(stations, numerals)))
    if len(network.observations):
        with _document(folder / f"{stem}msr.xml", "Measurement File", content) as file:
            for scalars, members, cross in content.pieces():
                # A member's closing tags follow its cross-covariances.
                closing = members.with_columns(later=pl.col("size"))
                parts = [
                    (scalars, _scalar(scalars, numerals)),
                    (members, _member_start(members, numerals)),
                    (cross, _cross(cross, numerals)),
                    (closing, _member_end()),
                ]
                write_in_order(file, [(table, text.str.strip_suffix("\n")) for table, text in parts])
    return content.warnings + write_geoid(network, folder / f"{stem}.geo")


@contextmanager
def _document(path: Path, kind: str, content: Export) -> Iterator[BinaryIO]:
    frame, epoch = quoteattr(content.frame), quoteattr(content.epoch)
    with path.open("wb") as file:
        file.write(b'<?xml version="1.0" encoding="UTF-8"?>\n')
        file.write(
            f'<DnaXmlFormat type="{kind}" referenceframe={frame} epoch={epoch} '
            'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
            'xsi:noNamespaceSchemaLocation="DynaML.xsd">\n'.encode()
        )
        yield file
        file.write(b"</DnaXmlFormat>\n")


def _text(column: str | pl.Expr) -> pl.Expr:
    text = (pl.col(column) if isinstance(column, str) else column).str.replace_all(CONTROL_CHARACTER, " ")
    return text.str.replace_many(["&", "<", ">"], ["&amp;", "&lt;", "&gt;"])


def _leaf(depth: int, tag: str, content: pl.Expr | pl.Series) -> pl.Expr:
    """A line with one element, or null where the content is."""
    return pl.format(f"{'  ' * depth}<{tag}>{{}}</{tag}>\n", content)


def _tag(depth: int, tag: str) -> pl.Expr:
    return pl.lit(f"{'  ' * depth}<{tag}>\n")


def _joined(*lines: pl.Expr) -> pl.Expr:
    return pl.concat_str(lines, ignore_nulls=True)


def _station(table: pl.DataFrame, numerals: Numerals) -> pl.Expr:
    return _joined(
        _tag(1, "DnaStation"),
        _leaf(2, "Name", _text("name")),
        _leaf(2, "Constraints", pl.col("constraints")),
        _leaf(2, "Type", pl.col("type")),
        _tag(2, "StationCoord"),
        _leaf(3, "Name", _text("name")),
        _leaf(3, "XAxis", numerals.coordinate(table["a"], table["geographic"]).fill_null("")),
        _leaf(3, "YAxis", numerals.coordinate(table["b"], table["geographic"]).fill_null("")),
        _leaf(3, "Height", numerals.number(table["c"]).fill_null("")),
        _leaf(3, "HemisphereZone", pl.col("zone")),
        _tag(2, "/StationCoord"),
        _leaf(2, "Description", _text("description").fill_null("")),
        pl.lit("  </DnaStation>"),
    )


def _opening() -> list[pl.Expr]:
    return [_tag(1, "DnaMeasurement"), _leaf(2, "Type", pl.col("letter")), _leaf(2, "Ignore", _FLAG)]


def _scalar(table: pl.DataFrame, numerals: Numerals) -> pl.Expr:
    value, sd = numerals.coordinate(table["value"], table["angular"]), numerals.number(table["sd"])
    first = _joined(
        *_opening(),
        _leaf(2, "Epoch", pl.col("epoch")),
        _leaf(2, "First", _text("from")),
        _leaf(2, "Second", _text(pl.coalesce("backsight", "to"))),
        _leaf(2, "Third", _text(pl.when(pl.col("letter") == "A").then("to"))),
        _leaf(2, "Value", value),
        _leaf(2, "StdDev", sd),
        pl.when("raised").then(_leaf(2, "InstHeight", numerals.number(table["instrument_height"]))),
        pl.when("raised").then(_leaf(2, "TargHeight", numerals.number(table["target_height"]))),
        _leaf(2, "MeasurementID", pl.col("id")),
        pl.when(pl.col("letter") == "D").then(_leaf(2, "Total", pl.col("size") - 1)),
    )
    further = _joined(
        _tag(2, "Directions"),
        _leaf(3, "Ignore", _FLAG),
        _leaf(3, "Target", _text("to")),
        _leaf(3, "Value", value),
        _leaf(3, "StdDev", sd),
        _leaf(3, "MeasurementID", pl.col("id")),
        _tag(2, "/Directions"),
    )
    return _joined(pl.when(_LEADS).then(first).otherwise(further), pl.when(_ENDS).then(_tag(1, "/DnaMeasurement")))


def _by_form(depth: int, of_baseline: str, of_point: str) -> pl.Expr:
    return pl.when(pl.col("form") == BASELINE).then(_tag(depth, of_baseline)).otherwise(_tag(depth, of_point))


def _member_start(table: pl.DataFrame, numerals: Numerals) -> pl.Expr:
    header = _joined(
        *_opening(),
        _leaf(2, "ReferenceFrame", _text("frame")),
        _leaf(2, "Epoch", pl.col("epoch")),
        *(_leaf(2, f"{letter}scale", pl.lit("1")) for letter in "VPLH"),
        _leaf(2, "Coords", pl.col("coordinates")),
        pl.when(pl.col("letter") != "G").then(_leaf(2, "Total", pl.col("size"))),
    )
    return _joined(
        pl.when(_LEADS).then(header),
        _leaf(2, "First", _text("from")),
        _leaf(2, "Second", _text("to")),
        _by_form(2, "GPSBaseline", "Clusterpoint"),
        *(_leaf(3, name.upper(), numerals.coordinate(table[name], table["form"] > XYZ)) for name in "xy"),
        _leaf(3, "Z", numerals.number(table["z"])),
        _leaf(3, "MeasurementID", pl.col("id")),
        *(
            _leaf(3, f"Sigma{name.upper()}", numerals.number(table[name]))
            for name in ["xx", "xy", "xz", "yy", "yz", "zz"]
        ),
    )


def _cross(table: pl.DataFrame, numerals: Numerals) -> pl.Expr:
    return _joined(
        _by_form(3, "GPSCovariance", "PointCovariance"),
        *(_leaf(4, name, numerals.number(table[name])) for name in CROSS_COVARIANCES),
        _by_form(3, "/GPSCovariance", "/PointCovariance"),
    )


def _member_end() -> pl.Expr:
    return _joined(_by_form(2, "/GPSBaseline", "/Clusterpoint"), pl.when(_ENDS).then(_tag(1, "/DnaMeasurement")))
