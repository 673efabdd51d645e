"""The sheets of an .xlsx workbook that hold native tables."""

import io
import re
import warnings
import zipfile
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date, time, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
import openpyxl
import polars as pl
from openpyxl.utils import column_index_from_string

from sparsenet.errors import InputError, place
from sparsenet.io.csv_writer import unguard
from sparsenet.io.limits import MAX_COLUMNS, MAX_WORKBOOK_BYTES, MAX_WORKBOOK_EXPANSION
from sparsenet.io.native.decimals import standardise_numbers
from sparsenet.io.native.header import LAYOUTS, TITLE_LINES, find_header
from sparsenet.io.native.memory import as_cells
from sparsenet.io.native.sheet import Sheet, check_hashes, check_title, commented_out, known_columns
from sparsenet.io.source import HEAD_BYTES, Reading, Source

_LAST_ROW = 2**20  # Of any spreadsheet program's sheet.
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})["']""")
# A number format such as 0°00'00.00" or 0-00-00, without its quotes and backslashes.
_PACKED_ANGLE = re.compile(r"[0#]+(?:[°º˚] ?00['′’´] ?00|-00-00|:00:00| 00 00)(?:\.[0#]+)?['′’´″”]*")

_Merges = set[tuple[int, int, int]]  # The column from 0, and the first and last row, of cells merged downwards.


@dataclass(frozen=True)
class _Unreadable:
    reason: str


@dataclass(frozen=True)
class _Formatted:
    """A number whose format changes its meaning: 7 as the name 007, or 401212 as the angle 40-12-12."""

    number: float | str
    text: str


@dataclass
class _Grid:
    title: str
    hidden: bool
    rows: dict[int, list[Any]] = field(default_factory=dict)  # By row number. Only rows that hold something.


def read_workbook(source: Source, reading: Reading) -> Iterator[Sheet | InputError]:
    """Each sheet that holds a table, or the reason that it cannot be read."""
    found = False
    for grid in _load(source):
        name = f"{source.name}, sheet {grid.title}"
        try:
            sheet = _sheet(grid, name, source, reading)
        except InputError as error:
            found = True
            yield error
            continue
        if sheet is not None:
            found = True
            yield sheet
        elif grid.rows:
            reading.warnings.append(f"{name}: it has no header of a native table, and is not read.")
    if not found:
        raise InputError(f"{source.name}: no sheet has the header of a native table, such as type,from,to,value,sd.")


def _load(source: Source) -> list[_Grid]:
    try:
        has_formulas, merges = _inspect(source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and extensions that openpyxl would not write back.
            formulas = _formula_cells(source.data) if has_formulas else {}
            return [
                _grid(sheet, formulas.get(sheet.title, set()), merges.get(sheet._worksheet_path, set()))
                for sheet in _worksheets(source.data, True)
            ]
    except InputError:
        raise
    except Exception as error:  # A damaged package fails in zipfile, zlib, XML or openpyxl, with errors of any class.
        detail = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(f"{source.name}: the workbook is damaged or truncated ({detail}).") from None


def _inspect(source: Source) -> tuple[bool, dict[str, _Merges]]:
    """Refuse what is not safe to unpack. Tell whether there are formulas, and each part's merged cells, which
    openpyxl does not give when it streams a sheet."""
    has_formulas = False
    merges: dict[str, _Merges] = {}
    with zipfile.ZipFile(io.BytesIO(source.data)) as package:
        if not any(name.startswith("xl/workbook") and name.endswith(".xml") for name in package.namelist()):
            raise InputError(f"{source.name}: this zip file is not an .xlsx workbook. Unpack it, or save it as .xlsx.")
        size = sum(part.file_size for part in package.infolist())
        if size > min(MAX_WORKBOOK_BYTES, 2**24 + MAX_WORKBOOK_EXPANSION * len(source.data)):
            raise InputError(
                f"{source.name}: the workbook is too large: it unpacks to {size:,} bytes. The limit is "
                f"{MAX_WORKBOOK_BYTES:,} bytes, and {MAX_WORKBOOK_EXPANSION} times its own size. Save it as CSV."
            )
        for part in package.infolist():
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("unknown compression")
            with package.open(part) as file:
                text = b""
                while chunk := file.read(HEAD_BYTES):
                    text = text[-64:] + chunk.replace(b"\0", b"")
                    if b"<!ENTITY" in text:
                        raise InputError(f"{source.name}: the workbook declares XML entities, which are not expanded.")
                    has_formulas = has_formulas or ("worksheets" in part.filename and bool(_FORMULA.search(text)))
                    merges.setdefault(part.filename, set()).update(
                        (column_index_from_string(column.decode()) - 1, int(top), int(bottom))
                        for column, top, bottom in _MERGED.findall(text)
                    )
    return has_formulas, merges


def _worksheets(data: bytes, values: bool) -> list[Any]:
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)
    if len(book.sheetnames) != _declared_sheets(data):
        raise ValueError("a sheet is missing")  # openpyxl passes over it without a word.
    return book.worksheets


def _declared_sheets(data: bytes) -> int:
    with zipfile.ZipFile(io.BytesIO(data)) as package:
        part = min(name for name in package.namelist() if name.startswith("xl/workbook") and name.endswith(".xml"))
        return len(re.findall(rb"<(?:\w+:)?sheet\s", package.read(part)))


def _rows(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if number > _LAST_ROW:
            raise ValueError(f"it has more than {_LAST_ROW:,} rows")
        yield number, cells[:MAX_COLUMNS]


def _formula_cells(data: bytes) -> dict[str, set[tuple[int, int]]]:
    return {
        sheet.title: {(cell.row, cell.column) for _, cells in _rows(sheet) for cell in cells if cell.data_type == "f"}
        for sheet in _worksheets(data, False)
    }


def _grid(sheet: Any, formulas: set[tuple[int, int]], merges: _Merges) -> _Grid:
    grid = _Grid(sheet.title, sheet.sheet_state != "visible")
    for number, cells in _rows(sheet):
        row = [_content(cell, (number, column) in formulas) for column, cell in enumerate(cells, 1)]
        while row and row[-1] is None:
            row.pop()
        if row:
            grid.rows[number] = row
    _fill_merged(grid.rows, merges)
    return grid


def _fill_merged(rows: dict[int, list[Any]], merges: _Merges) -> None:
    """A cell merged over several rows, such as a set-up's station or instrument height, holds for each of them."""
    numbers, done = list(rows), (-1, 0)
    for column, top, bottom in sorted(merges):
        if (column, top) <= done or column >= len(rows.get(top, ())):
            continue
        done = column, bottom
        for number in numbers[bisect_right(numbers, top) : bisect_right(numbers, bottom)]:
            rows[number] += [None] * (column + 1 - len(rows[number]))
            rows[number][column] = rows[top][column]


def _content(cell: Any, is_formula: bool) -> Any:
    value = cell.value
    if value is None:
        unsaved = is_formula and cell.data_type == "n"
        return _Unreadable("a formula with no saved value. Open the workbook and save it again") if unsaved else None
    if cell.data_type == "e":
        return _Unreadable(f"the error {value}")
    if isinstance(value, str):
        return value.strip() or None
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second, microseconds=value.microsecond)
    if isinstance(value, timedelta):  # Spreadsheets hold 40:12:12.35 as a duration.
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if cell.data_type == "n" and re.fullmatch(r"00+|0+\.0+", pattern := cell.number_format):
        text = f"{value:0{len(pattern)}.{len(pattern.partition('.')[2])}f}"
        return _Formatted(value, text) if float(text) == value else value
    if cell.data_type == "n" and _shows_packed_angle(cell.number_format):
        minutes, seconds = divmod(round(abs(value), 8), 100)
        angle = f"{'-' * (value < 0)}{minutes // 100:.0f}:{minutes % 100:02.0f}:{seconds:011.8f}"
        return _Formatted(angle, str(value))
    return value


@lru_cache(maxsize=256)
def _shows_packed_angle(pattern: str) -> bool:
    return _PACKED_ANGLE.fullmatch(re.sub(r'["\\]', "", pattern.partition(";")[0]).strip()) is not None


def _sheet(grid: _Grid, name: str, source: Source, reading: Reading) -> Sheet | None:
    top = {
        number: ["" if cell is None else str(_shown(cell, True)) for cell in row]
        for number, row in zip(grid.rows, list(grid.rows.values())[:TITLE_LINES], strict=False)
    }
    header = find_header((number, "", cells) for number, cells in top.items())
    if header is None:
        return None
    positions = known_columns(header, name, reading)
    for number, cells in top.items():
        if number < header.line:
            check_title(header, (cells + [""] * MAX_COLUMNS)[: len(header.cells)], place(name, number), reading)
    if grid.hidden:
        reading.warnings.append(f"{name}: the sheet is hidden, but was read like any other.")
    body = {number: row for number, row in grid.rows.items() if number > header.line}
    first = pl.Series([row[0] if isinstance(row[0], str) else None for row in body.values()], dtype=pl.String)
    comments = commented_out(header.names[0], first)
    body = {number: row for (number, row), comment in zip(body.items(), comments, strict=True) if not comment}
    file = reading.add_input(replace(reading.inputs[source.index], name=name))
    sheet = Sheet(header.table, file, {}, np.array(list(body), np.int32), reading)
    for column, position in positions.items():
        _add_column(sheet, column, [row[position] if position < len(row) else None for row in body.values()])
    named = {position for position, column in enumerate(header.names) if column}
    stray = [any(cell is not None and at not in named for at, cell in enumerate(row)) for row in body.values()]
    sheet.warn(np.array(stray, bool), "a cell has no name above it in the header, and is not read.")
    check_hashes(sheet, header.names[0])
    standardise_numbers(sheet)
    return sheet


def _add_column(sheet: Sheet, column: str, contents: list[Any]) -> None:
    layout = LAYOUTS[sheet.table]
    numeric = column in layout.numbers + layout.numbers_or_text
    if column not in ("epoch", "description", "set", "group") and sheet.table != "settings":
        turned = _Unreadable("a date. The spreadsheet may have changed what was typed: format the column as text")
        contents = [turned if isinstance(content, date) else content for content in contents]
    sheet.fault(
        np.array([isinstance(content, _Unreadable) for content in contents], bool),
        lambda row: f"the cell '{column}' holds {contents[row].reason}.",
    )
    cells = as_cells([_shown(content, numeric) for content in contents], numeric)
    sheet.columns[column] = unguard(cells) if cells.dtype == pl.String else cells


def _shown(content: Any, numeric: bool) -> Any:
    if isinstance(content, _Formatted):
        return content.number if numeric else content.text
    return None if isinstance(content, _Unreadable) else content
