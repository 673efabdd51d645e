"""CSV text as a sheet. A regular file is parsed typed in one pass, and any other record by record, in Polars."""

import re
from typing import Any

import numpy as np
import polars as pl

from sparsenet.arrays import Ints
from sparsenet.errors import InputError, place
from sparsenet.io.csv_writer import unguard
from sparsenet.io.limits import MAX_COLUMNS
from sparsenet.io.native.decimals import standardise_numbers
from sparsenet.io.native.header import LAYOUTS, Header, find_text_header, split_line
from sparsenet.io.native.sheet import Sheet, check_hashes, check_title, commented_out, known_columns, trimmed
from sparsenet.io.source import HEAD_BYTES, Reading, Source

_CHUNK_BYTES = 2**25
_BLOCK_BYTES = 2**18
# A quote opens a cell only at its start, so the seconds sign in 40°12'12" is plain text.
_QUOTED = r' *"(?:[^"]|"")*" *'


def read_sheet(source: Source, reading: Reading) -> Sheet:
    data = source.data
    header = find_text_header(data[:HEAD_BYTES])
    if header is None:
        raise InputError(f"{source.name}: no header of a native table was found.")
    if len(header.cells) > MAX_COLUMNS:
        raise InputError(f"{place(source.name, header.line)}: too many columns: the limit is {MAX_COLUMNS:,}.")
    positions = known_columns(header, source.name, reading)
    start = 0
    for line in range(1, header.line + 1):
        above, start = start, data.find(b"\n", start) + 1 or len(data)
        if line < header.line:
            title = split_line(data[above:start].decode(), header.separator)
            check_title(header, title, place(source.name, line), reading)

    cells = _read_regular(data, start, header)
    if cells is not None:
        lines: Ints = np.arange(header.line + 1, header.line + 1 + len(cells[0]), dtype=np.int32)
        counts: Ints = np.full(len(lines), len(header.cells), np.int32)
    else:
        cells, lines, counts = _read_records(data, start, header)
    has_hashes = b"#" in data
    kept = _rows_with_data(cells, counts, header, has_hashes)
    if kept is not None:
        cells, lines, counts = [column.filter(kept) for column in cells], lines[kept], counts[kept]

    columns = {name: cells[position] for name, position in positions.items()}
    sheet = Sheet(header.table, source.index, columns, lines, reading)
    if len(sheet):
        _check_ending(sheet, header, data, counts)
        _check_counts(sheet, header, cells, counts)
        if b'"' in data:
            _check_line_breaks(sheet, header)
        if has_hashes:
            check_hashes(sheet, header.names[0])
    if b"'" in data:
        sheet.columns = {name: unguard(text) if text.dtype == pl.String else text for name, text in columns.items()}
    standardise_numbers(sheet, header.separator)
    return sheet


def _read_regular(data: bytes, start: int, header: Header) -> list[pl.Series] | None:
    """The columns, if each line is one row with as many cells as the header. Numbers are typed where they all parse."""
    if start == len(data):
        return None
    layout, mark = LAYOUTS[header.table], _sure_decimal_mark(data, start, header.separator)
    as_text: dict[str, Any] = {str(position): pl.String for position in range(len(header.cells))}
    typed = {str(at): pl.Float64 if name in layout.numbers else pl.String for at, name in enumerate(header.names)}
    for schema in [typed, as_text] if mark else [as_text]:
        try:
            frame = pl.read_csv(
                data,
                has_header=False,
                skip_lines=header.line,
                separator=header.separator,
                quote_char=None,
                schema=schema,
                decimal_comma=mark == ",",
            )
            break
        except pl.exceptions.PolarsError:
            continue
    else:
        return None
    # Polars refuses long rows but pads short ones, so the total number of separators shows whether any was short.
    tail = data[max(start, len(data) - 256) :]
    height = frame.height - max(len(tail) - len(tail.rstrip(b"\n")) - 1, 0)
    if height <= 0 or _count(data, start, header.separator) != height * (frame.width - 1):
        return None
    columns = [column.slice(0, height) for column in frame.iter_columns()]
    has_quotes = data.find(b'"', start) >= 0
    if has_quotes and any(_opens_quote(column).any() for column in columns if column.dtype == pl.String):
        return None
    if not has_quotes and not _may_be_padded(data, start, header.separator):
        return columns
    return [_cleaned(column, has_quotes) if column.dtype == pl.String else column for column in columns]


def _may_be_padded(data: bytes, start: int, separator: str) -> bool:
    spaces = b" \t\v\f".replace(separator.encode(), b"")
    return not data.isascii() or any(data.find(space, start) >= 0 for space in spaces)


def _sure_decimal_mark(data: bytes, start: int, separator: str) -> str | None:
    """The decimal mark, if the first rows prove it and the other mark is nowhere."""
    if separator == ",":
        return "."
    for mark, other in [(".", b","), (",", b".")]:
        proof = rf"[{separator}] *-?(?:(?:0|\d{{4,}})[{mark}]\d+|\d+[{mark}](?:\d\d?|\d{{4,}}))[{separator}\n]"
        if data.find(other, start) < 0 and re.search(proof.encode(), data[start : start + HEAD_BYTES]):
            return mark
    return None


def _count(data: bytes, start: int, character: str) -> int:
    """As `bytes.count`, but several times faster."""
    codes, code = np.frombuffer(data, np.uint8), ord(character)
    blocks = (codes[at : at + _BLOCK_BYTES] for at in range(start, len(data), _BLOCK_BYTES))
    return sum(int(np.count_nonzero(block == code)) for block in blocks)


def _opens_quote(cells: pl.Series) -> pl.Series:
    return cells.str.contains('^ *"') & ~cells.str.contains(f"^{_QUOTED}$")


def _cleaned(cells: pl.Series, has_quotes: bool) -> pl.Series:
    cells = trimmed(cells)
    if not has_quotes or not cells.str.ends_with('"').any():
        return cells
    inner = cells.str.slice(1).str.strip_suffix('"').str.replace_all('""', '"', literal=True)
    cells = inner.zip_with(cells.str.contains(f"^{_QUOTED}$").fill_null(False), cells)
    # Spreadsheets keep leading zeros in a cell that is written ="007".
    return trimmed(cells.str.replace(r'^="([0-9]+)"$', "${1}"))


def _read_records(data: bytes, start: int, header: Header) -> tuple[list[pl.Series], Ints, Ints]:
    """Columns of text, each record's first line and its number of cells. An extra column joins all surplus cells."""
    separator, width = header.separator, len(header.cells)
    cell = f"(?:{_QUOTED}|[^{separator}\\n]*)"
    parts: list[pl.DataFrame] = []
    line = header.line + 1
    while not parts or start < len(data):
        end = _chunk_end(data, start)
        text = data[start:end].decode().removesuffix("\n")
        has_quotes = '"' in text
        if has_quotes:
            found = pl.Series([text + "\n"]).str.extract_all(f"{cell}(?:[{separator}]{cell})*\\n")[0]
            spans = found.str.count_matches("\n", literal=True).to_numpy().astype(np.int32)
            lines, records = line + np.cumsum(spans, dtype=np.int32) - spans, found.str.strip_suffix("\n")
        else:
            records = pl.Series([text]).str.split("\n")[0]
            lines = np.arange(line, line + len(records), dtype=np.int32)
        filled = records.str.contains(f"[^\\s{separator}]")
        records, lines = records.filter(filled), lines[filled.to_numpy()]
        if has_quotes:
            rows = (records + separator).str.extract_all(f"{cell}[{separator}]")
            rows = rows.list.eval(pl.element().str.strip_suffix(separator))
        else:
            rows = records.str.split(separator)
        columns = [rows.list.get(position, null_on_oob=True) for position in range(width)]
        columns.append(rows.list.slice(width).list.join(""))
        columns = [*(_cleaned(column, has_quotes) for column in columns), rows.list.len(), pl.Series(lines)]
        parts.append(pl.DataFrame({str(position): column for position, column in enumerate(columns)}))
        start, line = end, line + text.count("\n") + 1
    *cells, counts, first_lines = pl.concat(parts).iter_columns()
    return cells, first_lines.to_numpy(), counts.to_numpy()


def _chunk_end(data: bytes, start: int) -> int:
    """A line end some way on, moved a little further if that takes it out of a quoted cell."""
    first = end = data.find(b"\n", start + _CHUNK_BYTES) + 1 or len(data)
    quotes = data.count(b'"', start, end)
    for _ in range(1000):
        if quotes % 2 == 0 or end == len(data):
            return end
        start, end = end, data.find(b"\n", end) + 1 or len(data)
        quotes += data.count(b'"', start, end)
    return first


def _rows_with_data(cells: list[pl.Series], counts: Ints, header: Header, has_hashes: bool) -> np.ndarray | None:
    """False for empty rows, comments and repeats of the header. None if there are none."""
    first = cells[0]
    is_text = first.dtype == pl.String
    if not first.has_nulls() and not (is_text and (has_hashes or (first == header.cells[0].strip()).any())):
        return None
    alone = np.ones(len(first), bool)
    for column in cells[1:]:
        alone &= column.is_null().to_numpy()
    dropped = alone & first.is_null().to_numpy()
    if is_text:
        # "#12,,," may be a station with no coordinates.
        remark = first.str.contains(r"^#(\s|$)").fill_null(False).to_numpy()
        hashed = first.str.starts_with("#").fill_null(False).to_numpy()
        dropped |= (remark & (counts < len(header.cells))) | (hashed & alone & (header.table != "stations"))
        dropped |= commented_out(header.names[0], first)
    if len(header.cells) > 1 and all(column.dtype == pl.String for column in cells):
        pairs = zip(cells, header.cells, strict=False)
        dropped |= np.all([column.eq_missing(name.strip() or None).to_numpy() for column, name in pairs], axis=0)
    return ~dropped if dropped.any() else None


def _named_width(header: Header) -> int:
    return max(position for position, name in enumerate(header.names) if name) + 1


def _check_ending(sheet: Sheet, header: Header, data: bytes, counts: Ints) -> None:
    """Look for signs that a file with no final line end was cut short."""
    tail = data[-HEAD_BYTES:].decode(errors="replace").rsplit("\n", 6)[1:]
    if not tail or not tail[-1].strip() or (tail[-1].startswith("#") and header.separator not in tail[-1]):
        return
    last = np.arange(len(sheet)) == len(sheet) - 1
    width = _named_width(header)
    if counts[-1] < width and (counts[:-1] >= width).all():
        sheet.fault(last, lambda _: f"the file ends after {counts[-1]} of this row's {width} cells. Is it truncated?")
        return
    lengths = [len(line.rpartition(header.separator)[2].strip()) for line in tail[-len(sheet) :]]
    if len(lengths) == 1 or lengths[-1] < max(lengths[:-1]):
        sheet.warn(last, "the file stops with no line end. Check that its last cell was not cut short.")


def _check_counts(sheet: Sheet, header: Header, cells: list[pl.Series], counts: Ints) -> None:
    width, names = len(header.cells), header.names
    hint = " A comma inside a number or a name needs quotes." if header.separator == "," else ""

    def mismatch(row: int) -> str:
        return f"the row has {counts[row]} cell{'s' * int(counts[row] != 1)}, but the header has {width}."

    if len(cells) > width:
        # Empty surplus cells are harmless if all rows have them. In a few rows, they show cells pushed to the right.
        harmless = cells[width].is_null().to_numpy() & (counts == counts.min())
        sheet.fault((counts > width) & ~harmless, lambda row: mismatch(row) + hint)
        needed = max(at for at, name in enumerate(names) if name in (*LAYOUTS[header.table].required, "sd")) + 1
        sheet.fault(counts < needed, mismatch)
        short = (counts < _named_width(header)) & ~sheet.bad
        sheet.warn(short, f"fewer cells than the header's {width}. The last columns were taken to be empty.")
    for position, name in enumerate(names):
        if not name:
            filled = cells[position].is_not_null().to_numpy()
            sheet.warn(filled, f"column {position + 1} has no name in the header, and is not read.")


def _check_line_breaks(sheet: Sheet, header: Header) -> None:
    """A stray quote swallows the rows up to the next quote, or is left at the start of its cell."""
    for name, cells in sheet.columns.items():
        if name == "description":
            row_inside = f"\\n(?:[^\\n]*[{header.separator}]){{{len(header.cells) - 1}}}"
            rows = cells.str.contains(row_inside).fill_null(False).to_numpy()
            sheet.warn(rows, "the description runs over lines that look like rows. Is there a stray quote?")
        elif cells.dtype == pl.String and sheet.table != "settings":
            rows = cells.str.contains('\n|^"[^"]*$').fill_null(False).to_numpy()
            text = f"the cell '{name}' holds a line break, or a quote that is not closed."
            sheet.fault(rows, lambda _, text=text: text)  # type: ignore[misc]
