"""CSV straight from arrays, for result tables of millions of rows.

Polars writes every other CSV. Here it would first spell out each row's names and round each number, which takes
longer than the factorization does.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from math import isinf, isnan
from pathlib import Path

import numpy as np
import polars as pl
from numpy import uintp as index  # Numba checks a signed index for being negative at every use.

from sparsenet.arrays import Floats, Ints
from sparsenet.io.csv_writer import guard
from sparsenet.jit import kernel

SIGNIFICANT = 7  # Digits of a number with no stated decimals.
TEXT, WHOLE, SHORT = -1, -2, -3  # A column's style, unless that is its number of decimals.
WIDEST_NUMBER = 44
CHUNK_BYTES = 1 << 23
POWERS = 10.0 ** np.arange(41)
DOT, ZERO, MINUS, COMMA, NEWLINE, EXPONENT = b".0-,\ne"


@dataclass(frozen=True, eq=False)
class Labels:
    """A text column as a code for each row, with -1 for none."""

    names: pl.Series
    codes: Ints

    def __len__(self) -> int:
        return len(self.codes)


Column = Labels | pl.Series | np.ndarray


def write_columns(columns: Mapping[str, Column], decimals: Mapping[str, int], path: Path, threads: int = 1) -> None:
    """Write text guarded against spreadsheets, NaN as nothing, and numbers with no trailing zeros."""
    count = len(next(iter(columns.values())))
    texts: list[pl.Series] = [pl.Series([""])]
    first_text: dict[int, int] = {}  # Columns of station names share theirs.
    plan = []
    for name, column in columns.items():
        if isinstance(column, pl.Series):
            empty = column.null_count() == count
            column = Labels(column.clear(), np.broadcast_to(-1, count)) if empty else Labels(column, np.arange(count))
        if isinstance(column, Labels):
            if id(column.names) not in first_text:
                first_text[id(column.names)] = sum(map(len, texts))
                texts.append(column.names)
            plan.append((column.codes, TEXT, first_text[id(column.names)]))
        else:
            plan.append((column, decimals.get(name, SHORT) if column.dtype.kind == "f" else WHOLE, 0))
    arrays, styles, bases = zip(*plan, strict=True)
    cells = _quoted(guard(pl.concat([text.alias("") for text in texts]).fill_null("")))
    lengths = cells.str.len_bytes().to_numpy().astype(np.int64)
    text = np.frombuffer(bytearray(cells.str.join("").item(), "utf-8"), np.uint8)
    layout = np.array(styles, np.int64), np.array(bases, np.int64), np.concatenate([[0], np.cumsum(lengths)]), text
    widest = len(styles) * WIDEST_NUMBER + styles.count(TEXT) * int(lengths.max())
    rows = max(1, CHUNK_BYTES // widest)

    def render(start: int) -> memoryview:
        values = np.array([array[start : start + rows] for array in arrays], np.float64)
        out = np.empty(values.shape[1] * widest, np.uint8)
        return out[: _render(values, *layout, out)].data

    starts = range(0, count, rows)
    with path.open("wb") as file, ThreadPoolExecutor(threads) as pool:
        file.write(",".join(columns).encode() + b"\n")
        for at in range(0, len(starts), 32):  # A few chunks at a time, so that a slow disk does not fill the memory.
            file.writelines((pool.map if threads > 1 else map)(render, starts[at : at + 32]))


def _quoted(cells: pl.Series) -> pl.Series:
    needs_quotes = cells.str.contains_any([",", '"', "\n", "\r"])
    if not needs_quotes.any():
        return cells
    return ('"' + cells.str.replace_all('"', '""', literal=True) + '"').zip_with(needs_quotes, cells)


@kernel
def _digits(out: Ints, at: int, number: int, least: int) -> int:
    """Write a whole number, padded with zeros to `least` digits, and return where it ends."""
    rest, count = np.uint64(number), max(least, 1)
    while number >= POWERS[index(count)]:
        count += 1
    for place in range(count):
        out[index(at + count - 1 - place)] = np.uint64(ZERO) + rest % np.uint64(10)
        rest //= np.uint64(10)
    return at + count


@kernel
def _render(values: Floats, styles: Ints, bases: Ints, text_start: Ints, text: Ints, out: Ints) -> int:
    """Rows of `values` (columns, rows) into `out`. Returns the number of bytes."""
    at = 0
    for row in range(values.shape[1]):
        for column in range(len(styles)):
            value, style = values[column, row], styles[column]
            if style == TEXT:
                cell = bases[column] + int(value) if value >= 0 else 0
                for source in range(text_start[index(cell)], text_start[index(cell + 1)]):
                    out[index(at)] = text[index(source)]
                    at += 1
            elif not isnan(value) and not isinf(value):
                size, exponent = abs(value), 0
                while size >= 1e15:
                    size, exponent = size / 10, exponent + 1
                whole, magnitude = int(size), 0  # 10 ** (magnitude − 1) <= size < 10 ** magnitude
                while size >= POWERS[index(magnitude)]:
                    magnitude += 1
                while style == SHORT and -30 < magnitude <= 0 and size * POWERS[index(1 - magnitude)] < 1:
                    magnitude -= 1
                decimals = max(SIGNIFICANT - magnitude if style == SHORT else min(style, 15 - magnitude), 1)
                fraction = int((size - whole) * POWERS[index(decimals)] + 0.5)
                if fraction >= POWERS[index(decimals)]:
                    whole, fraction = whole + 1, 0
                if value < 0 and whole + fraction > 0:
                    out[index(at)] = MINUS
                    at += 1
                at = _digits(out, at, whole, 1)
                if style != WHOLE:
                    out[index(at)] = DOT
                    point = at
                    at = _digits(out, at + 1, fraction, decimals)
                    while at > point + 2 and out[index(at - 1)] == ZERO:
                        at -= 1
                if exponent:
                    out[index(at)] = EXPONENT
                    at = _digits(out, at + 1, exponent, 1)
            out[index(at)] = COMMA
            at += 1
        out[index(at - 1)] = NEWLINE
    return at
