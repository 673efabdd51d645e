"""One DNA file: its header, and the records of a station file."""

import re
from itertools import pairwise

import numpy as np
import polars as pl

from sparsenet.arrays import Ints
from sparsenet.io.dna import STATION_RECORD, layout
from sparsenet.io.dna.kernels import NUMBER, PACKED
from sparsenet.io.dna.lines import Lines
from sparsenet.io.dna.measurements import read_measurements
from sparsenet.io.dynadjust.records import FileRecords, bad_epoch, decimal_year
from sparsenet.io.dynadjust.stations import station_table
from sparsenet.io.source import Reading, Source

_HEADER = re.compile(r"\s*!#=DNA\s*(?P<version>[\d.]+)\s*(?P<kind>[A-Z]{3})(?P<rest>.*)", re.IGNORECASE)
_DATE = r"\d+[./-]\d+[./-]\d+"
_HEADER_REST = re.compile(
    rf"\s*(?:{_DATE})?(?P<frame>.*?)(?:(?P<epoch>\d{{1,2}}\.\d+\.\d+|(?<=\s){_DATE})\s*|\s\s+|$)(?P<count>\d*)"
)


def read_file(source: Source, reading: Reading) -> FileRecords:
    file = FileRecords(source.index, source.name)
    lines = Lines(source, reading.problems)
    source.data = b""  # A national file's gigabytes are freed as soon as `lines` is.
    rows = lines.records()
    first = lines.line(rows[0])[:400].decode(errors="replace") if len(rows) else ""
    holds_stations, announced = bool(STATION_RECORD.match(first)), 0
    if first.lstrip().startswith("!#="):
        header = _HEADER.match(first)
        if not header or not header["version"].startswith("3.") or header["kind"].upper() not in ("STN", "MSR"):
            lines.refuse(rows[:1], lambda _: f"'{first[:15]}' is not the header of a DNA 3 STN or MSR file.")
            return file
        holds_stations, announced = header["kind"].upper() == "STN", _read_header(header["rest"], file, lines, rows)
        rows = rows[1:]
    if not len(rows):
        found = 0
    elif holds_stations:
        lines.refuse_tabs(rows, layout.DESCRIPTION.start)
        lines.choose_columns(rows, [20, 24], [23, 47, 67, 87])
        _refuse_cut_line(lines, rows[-1], [27, 47, 67, 87])
        file.stations, found = _stations(lines, rows), len(rows)
    else:
        lines.refuse_tabs(rows, layout.ID.start)
        lines.choose_columns(rows, [22, 42], [72, 76, 82, 90, 92, 99, 102, 122, 142])
        gnss_row = lines.byte(rows[-1:], 0)[0] == ord(" ")
        for edges in [[82, 102, 122, 142]] if gnss_row else [[76, 99, 106, 113], [90, 99]]:
            _refuse_cut_line(lines, rows[-1], edges)
        found = read_measurements(lines, rows, file)
    if found < announced and not lines.bad.any():
        reading.warnings.append(
            f"{file.name}: the header announces {announced:,} records, but there are {found:,}. Is the file cut short?"
        )
    return file


def _read_header(rest: str, file: FileRecords, lines: Lines, rows: Ints) -> int:
    """Take the frame and epoch, and return the number of records that the header announces."""
    parts = _HEADER_REST.fullmatch(rest.rstrip())
    assert parts  # The frame takes whatever the rest does not.
    file.frame = parts["frame"].strip() or None
    if parts["epoch"]:
        file.epoch = decimal_year(parts["epoch"])
        if file.epoch is None:
            lines.refuse(rows[:1], lambda _: bad_epoch(parts["epoch"]))
    return int(parts["count"] or 0)


def _refuse_cut_line(lines: Lines, row: int, edges: list[int]) -> None:
    """A number cut short is still a number. It shows as a last line with no line end that stops inside a field,
    although the field before is flush right."""
    if row == len(lines.starts) - 1:
        line = lines.line(row).decode("utf-8" if lines.wide[row] else "latin-1", errors="replace")
        if any(before < len(line) < edge and line[before - 1] != " " for before, edge in pairwise(edges)):
            lines.refuse(np.array([row]), lambda _: "the file ends in the middle of a number. Is it cut short?")


def _stations(lines: Lines, rows: Ints) -> pl.DataFrame:
    texts = {
        "name": layout.NAME,
        "constraints": layout.CONSTRAINTS,
        "type": layout.COORDINATE_TYPE,
        "zone": layout.ZONE,
        "description": layout.DESCRIPTION,
    }
    raw = pl.DataFrame({name: lines.texts(rows, field) for name, field in texts.items()})
    form = raw["type"].fill_null("").str.to_uppercase()
    coordinates = np.full((len(rows), 3), np.nan)
    for forms, style in [(["LLH"], PACKED), (["UTM", "XYZ"], NUMBER)]:
        chosen = form.is_in(forms).to_numpy()
        fields = list(zip(layout.COORDINATES, [style, style, NUMBER], strict=True))
        coordinates[chosen] = lines.numbers(rows[chosen], fields, required=False)
    # Only UTM has a zone. Elsewhere, digits that run on from the height mean that the columns have slipped.
    unzoned = rows[((form != "UTM") & raw["zone"].is_not_null()).to_numpy()]
    lines.refuse(
        unzoned[lines.filled(unzoned, [86, 87]).all(axis=1)], lambda _: "the third coordinate runs past column 87."
    )
    raw = raw.hstack(pl.from_numpy(coordinates, list("abc"), orient="row")).with_columns(line=pl.Series(rows + 1))
    return station_table(raw.filter(~lines.bad[rows]), lines.file, lines.problems)
