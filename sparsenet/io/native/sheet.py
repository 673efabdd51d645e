"""One table's cells, wherever they came from, read column by column with faults named by line."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.errors import InputError, place
from sparsenet.io.native.header import LAYOUTS, RESULT, Header, suggestion
from sparsenet.io.source import Reading

_FEW_ROWS = 2000  # Below this, Polars' fixed cost for each call outweighs the work.
# What a spreadsheet saves for a formula that failed, such as #N/A, #REF! or #NAME?, in its various languages.
_ERROR_VALUE = r"^#(?:N/[AD]|N[VB]|[¡¿]?[\p{Lu}/]+0?[!?]|#+)$"
_KEYWORDS = ("type", "setting")


@dataclass
class Sheet:
    table: str
    file: int
    columns: dict[str, pl.Series]  # Trimmed text, or Float64 in columns of numbers. Null where empty.
    line: Ints
    reading: Reading
    bad: Flags = field(init=False)  # Rows with a fault, which are dropped.
    _given: dict[str, Flags] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        self.bad = np.zeros(len(self.line), bool)

    def __len__(self) -> int:
        return len(self.line)

    @property
    def name(self) -> str:
        return self.reading.inputs[self.file].name

    def place(self, row: int) -> str:
        return place(self.name, int(self.line[row]))

    def quote(self, column: str, row: int) -> str:
        return quoted(self.columns[column][row])

    def fault(self, rows: Flags, describe: Callable[[int], str]) -> None:
        """Report these rows, except those that have been reported already, and mark them to be dropped."""
        if rows.any():
            fresh = np.flatnonzero(rows & ~self.bad)
            self.reading.problems.add_each(fresh, lambda row: f"{self.place(row)}: {describe(row)}")
            self.bad |= rows

    def warn(self, rows: Flags, text: str) -> None:
        """One warning for all these rows."""
        if count := int(np.count_nonzero(rows)):
            others = f" and {count - 1:,} more" if count > 1 else ""
            self.reading.warnings.append(f"{self.place(int(rows.argmax()))}{others}: {text}")

    def given(self, column: str) -> Flags:
        cells = self.columns.get(column)
        if cells is None or not cells.has_nulls():
            return np.full(len(self), cells is not None)
        if column not in self._given:
            self._given[column] = cells.is_not_null().to_numpy()
        return self._given[column]

    def require(self, *columns: str) -> None:
        for column in columns:
            self.fault(~self.given(column), lambda _, name=column: f"the cell '{name}' is empty.")  # type: ignore[misc]

    def plain_numbers(self, column: str) -> Floats:
        """The cells that are numbers, and NaN for all others."""
        if column not in self.columns:
            return np.full(len(self), np.nan)
        return self.columns[column].cast(pl.Float64, strict=False).to_numpy()

    def numbers(self, column: str) -> Floats:
        """A column of finite numbers. NaN where empty."""
        values = self.plain_numbers(column)
        self.check_finite(column, values)
        return values

    def check_finite(self, column: str, values: Floats) -> None:
        if column in self.columns and not (finite := np.isfinite(values)).all():
            self.fault(
                self.given(column) & ~finite,
                lambda row: f"{column} is {self.quote(column, row)}, which is not a finite number.",
            )

    def keywords(
        self, column: str, meaning: Callable[[str], Any], empty: Any, complaint: Callable[[str], str]
    ) -> np.ndarray:
        """A column with few distinct cells. `meaning` gives a cell's value, or None if it has none."""
        cells = self.columns.get(column)
        if cells is None or cells.null_count() == len(cells):
            return np.full(len(self), empty)
        cells = cells.cast(pl.String)
        words, codes = _factorize(cells)
        meanings = [empty if word is None else meaning(word) for word in words]
        if None in meanings:
            self.fault(np.array([value is None for value in meanings])[codes], lambda row: complaint(cells[row]))
        return np.array([empty if value is None else value for value in meanings])[codes]

    def texts(self, *columns: str) -> dict[str, pl.Series]:
        return {column: self.columns[column] for column in columns if column in self.columns}

    def frame(self, columns: dict[str, Any]) -> pl.DataFrame:
        """These columns, with each row's file and line."""
        columns = {**columns, "file": np.full(len(self), self.file, np.int32), "line": self.line}
        return pl.DataFrame([pl.Series(name, values) for name, values in columns.items()])


def _factorize(cells: pl.Series) -> tuple[list[str | None], Ints]:
    """The distinct cells, and where each cell stands among them."""
    if len(cells) <= _FEW_ROWS:
        seen: dict[str | None, int] = {}
        codes = np.array([seen.setdefault(cell, len(seen)) for cell in cells.to_list()])
        return list(seen), codes
    words = cells.unique().drop_nulls()
    physical = cells.cast(pl.Enum(words)).to_physical().cast(pl.Int32)
    return [*words, None], physical.fill_null(len(words)).to_numpy()


def quoted(cell: Any) -> str:
    """A cell for a message: short, on one line and with no control characters."""
    text = "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(cell)[:61])
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def known_columns(header: Header, name: str, reading: Reading) -> dict[str, int]:
    """The position of each known column. Warns of the others, and raises InputError if the header will not do."""
    where = place(name, header.line)
    if header.table == RESULT:
        raise InputError(
            f"{name}: this is a table of results, not an input. "
            "`sparsenet convert` writes adjusted stations as input for another run."
        )
    layout = LAYOUTS[header.table]
    names = header.names
    absent = [column for column in layout.columns if column not in names]
    positions: dict[str, int] = {}
    faults, unknown = [], []
    for position, (cell, column) in enumerate(zip(header.cells, names, strict=True)):
        if column in positions:
            faults.append(f"{where}: the column '{column}' appears twice. Letter case does not tell columns apart.")
        elif column in layout.columns:
            positions[column] = position
        elif column:
            hint = suggestion(cell, absent or layout.columns)
            unknown.append(f"{where}: the column {quoted(cell.strip())} is unknown, and is not read. {hint}")
    missing = [column for column in layout.required if column not in positions]
    faults += [f"{where}: the {header.table} table needs a column '{column}'." for column in missing]
    if faults:
        raise InputError(*faults, *unknown)
    reading.warnings += unknown
    return positions


def check_title(header: Header, cells: Sequence[str], where: str, reading: Reading) -> None:
    """Warn of a line above the header that looks like a row of the table, as after sorting with the header."""
    layout = LAYOUTS[header.table]
    row = {name: cell.strip() for name, cell in zip(header.names, cells, strict=False)}
    numeric = any(row.get(name, "").lstrip("+-")[:1].isdigit() for name in layout.numbers + layout.numbers_or_text)
    if numeric and len(cells) == len(header.cells) and all(row.get(name) for name in layout.required):
        reading.warnings.append(f"{where}: this looks like data, but is above the header and is not read.")


def commented_out(column: str, first: pl.Series) -> Flags:
    """The rows that start with # where a keyword belongs. `first` is the first column, and `column` its name."""
    if column not in _KEYWORDS or first.dtype != pl.String:
        return np.zeros(len(first), bool)
    return (first.str.starts_with("#") & ~first.str.contains(_ERROR_VALUE)).fill_null(False).to_numpy()


def check_hashes(sheet: Sheet, first_column: str) -> None:
    """A name may start with #. But so does a failed formula, and a row that someone meant to comment out."""
    for column, cells in sheet.texts("id", "from", "to", "backsight").items():
        failed = cells.str.contains(_ERROR_VALUE).fill_null(False).to_numpy()
        sheet.fault(
            failed,
            lambda row, name=column: f"the cell '{name}' holds the error {sheet.columns[name][row]}.",  # type: ignore[misc]
        )
    if sheet.table in ("observations", "vectors") and first_column in sheet.columns:
        hashed = sheet.columns[first_column].cast(pl.String).str.starts_with("#").fill_null(False).to_numpy()
        if not hashed.all():
            text = f"the # was read as part of '{first_column}', not as a comment. To leave a row out, use `ignore`."
            sheet.warn(hashed, text)


def trimmed(cells: pl.Series) -> pl.Series:
    """Text with no space at its ends, and null where empty."""
    cells = cells.str.strip_chars()
    empty = cells == ""
    return cells.set(empty, None) if empty.any() else cells
