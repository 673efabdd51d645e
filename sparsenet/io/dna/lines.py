"""The lines of a DNA file, read a whole column at a time."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.errors import Problems, place
from sparsenet.io.dna.kernels import BLANK, NEWLINE, NUMBER, PACKED, SEXAGESIMAL, read_numbers, read_texts, trim_lines
from sparsenet.io.dna.layout import Field
from sparsenet.io.source import Source
from sparsenet.linalg.threads import in_threads, threads_for

_BLOCK = 1 << 20
_ROWS = 1 << 15
_FLOPS_PER_ROW = 10_000  # What BLAS would get done in the time that one line's numbers take to read.
_EXPECTED = {
    NUMBER: "a number",
    PACKED: "an angle written dd.mmssss",
    SEXAGESIMAL: "degrees, minutes and seconds, with minutes and seconds under 60",
}


class Lines:
    """Rows count lines from 0. A row with a fault is marked in `bad`, and only its first fault is reported."""

    def __init__(self, source: Source, problems: Problems) -> None:
        self.file, self.problems, self.raw = source.name, problems, source.data
        self.data = np.frombuffer(source.data, np.uint8)
        self.stops = np.append(self._find(lambda block: block == NEWLINE), len(self.data))
        self.starts = np.append(0, self.stops[:-1] + 1)
        trim_lines(self.data, self.starts, self.stops)
        self.wide = np.zeros(len(self.starts), np.bool_)
        self.bad = np.zeros(len(self.starts), np.bool_)

    def _find(self, test: Callable[[Ints], Flags]) -> Ints:
        blocks = range(0, len(self.data), _BLOCK)
        return np.concatenate([np.flatnonzero(test(self.data[at : at + _BLOCK])) + at for at in blocks])

    def records(self) -> Ints:
        """The rows that are neither blank nor comments."""
        rows = np.flatnonzero(self.stops > self.starts)
        return rows[self.data[self.starts[rows]] != ord("*")]

    def byte(self, rows: Ints, column: int) -> Ints:
        at = self.starts[rows] + column
        return np.where(at < self.stops[rows], self.data.take(at, mode="clip"), ord(" "))

    def line(self, row: int) -> bytes:
        return self.raw[self.starts[row] : self.stops[row]]

    def cell(self, row: int, field: Field) -> str:
        return (self.texts(np.array([row]), field)[0] or "")[:40]

    def refuse(self, rows: Ints, describe: Callable[[int], str]) -> None:
        rows = rows[~self.bad[rows]]
        self.bad[rows] = True
        self.problems.add_each(rows, lambda row: f"{place(self.file, row + 1)}: {describe(row)}")

    def refuse_tabs(self, rows: Ints, before: int) -> None:
        """Editors disagree on a tab's width, so the fields after one could be any."""
        if b"\t" in self.raw:
            tabs = self._find(lambda block: block == ord("\t"))
            row = np.searchsorted(self.starts, tabs, side="right") - 1
            inside = row[(tabs < self.stops[row]) & (tabs - self.starts[row] < before)]
            self.refuse(
                np.intersect1d(inside, rows),
                lambda _: "a tab hides which columns the fields are in. Replace the tabs with spaces.",
            )

    def choose_columns(self, rows: Ints, left_edges: Sequence[int], right_edges: Sequence[int]) -> None:
        """Editors pad an accented name by characters, and DynAdjust by bytes. Take the count that fits the fields."""
        if self.raw.isascii():
            return
        accented = np.searchsorted(self.starts, self._find(lambda block: block >= 0xC0), side="right") - 1
        accented = np.intersect1d(accented, rows)

        def fit(line: str) -> int:
            filled = [character != " " for character in line[:200].ljust(200)]
            return sum(filled[edge] - filled[edge - 1] for edge in left_edges) + sum(
                filled[edge - 1] - filled[edge] for edge in right_edges
            )

        sample = [self.line(row) for row in accented[:: len(accented) // 300 + 1]]
        if sum(fit(line.decode(errors="replace")) - fit(line.decode("latin-1")) for line in sample) >= 0:
            self.wide[accented] = True

    def texts(self, rows: Ints, field: Field) -> pl.Series:
        """Null where blank."""
        joined = read_texts(self.data, self.starts, self.stops, self.wide, rows, field.start, field.stop)
        if len(joined) == len(rows):
            return pl.repeat(None, len(rows), dtype=pl.String, eager=True)
        texts = pl.Series([joined[:-1].tobytes().decode(errors="replace")]).str.split("\n")[0]
        if joined.max() >= 128:
            texts = texts.str.strip_chars()  # No-break spaces would make another station of the same name.
        return texts.replace("", None) if (texts == "").any() else texts

    def parse(self, rows: Ints, fields: Sequence[tuple[Field, int]]) -> Floats:
        """One column for each (field, style): NaN where blank, and infinite where malformed."""
        columns = np.array([(field.start, field.stop, style) for field, style in fields], np.int64)
        return read_numbers(self.data, self.starts, self.stops, self.wide, rows, columns)

    def filled(self, rows: Ints, columns: Sequence[int]) -> Flags:
        """Whether each of the columns holds a character other than a space."""
        return np.isinf(self.parse(rows, [(Field("", column, column + 1), BLANK) for column in columns]))

    def numbers(
        self,
        rows: Ints,
        fields: Sequence[tuple[Field, int]],
        blank: Sequence[Field] = (),
        required: bool = True,
    ) -> Floats:
        """As `parse`, but refuses the rows with a malformed field or with text in a `blank` one."""
        everything = [*fields, *((field, BLANK) for field in blank)]
        numbers = np.empty((len(rows), len(fields)))
        faulty = np.empty(len(rows), np.bool_)

        def read_blocks(starts: Iterator[int]) -> None:
            for at in starts:
                block = self.parse(rows[at : at + _ROWS], everything)
                numbers[at : at + _ROWS] = wanted = block[:, : len(fields)]
                wrong = np.isinf(block)
                if required:
                    wrong[:, : len(fields)] |= np.isnan(wanted)
                faulty[at : at + _ROWS] = wrong.any() and wrong.any(axis=1)

        in_threads([partial(read_blocks, iter(range(0, len(rows), _ROWS)))] * threads_for(_FLOPS_PER_ROW * len(rows)))
        self.refuse(rows[faulty], lambda row: self._describe(row, everything))
        return numbers

    def _describe(self, row: int, fields: Sequence[tuple[Field, int]]) -> str:
        numbers = self.parse(np.array([row]), fields)[0]
        malformed = np.isinf(numbers)
        field, style = fields[int(np.argmax(malformed if malformed.any() else np.isnan(numbers)))]
        columns = f"columns {field.start + 1} to {field.stop}"
        if style == BLANK:
            return f"{columns} should be blank in this record, but hold '{self.cell(row, field)}'."
        if malformed.any():
            return f"the {field.name} ({columns}) is '{self.cell(row, field)}', which is not {_EXPECTED[style]}."
        return f"the {field.name} ({columns}) is missing."
