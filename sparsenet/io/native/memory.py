"""Tables held in memory as sheets: Polars or pandas frames, dicts of columns, and lists of rows."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from sparsenet.errors import InputError
from sparsenet.io.native.decimals import standardise_numbers
from sparsenet.io.native.header import LAYOUTS, RESULT, Header, keyword, table_named_by
from sparsenet.io.native.sheet import Sheet, known_columns, trimmed
from sparsenet.io.source import Reading
from sparsenet.network.model import Input


def read_table(table: str, content: Any, reading: Reading) -> Sheet | None:
    """Rows are numbered from 1, and None and NaN are empty cells. None if there is nothing at all in the table."""
    name = f"{table} table"
    given = _columns(content, name)
    if not given:
        return None
    is_result = table_named_by(set(map(keyword, given))) == RESULT
    positions = known_columns(Header(RESULT if is_result else table, list(given), 0), name, reading)
    cells = list(given.values())
    numeric = LAYOUTS[table].numbers + LAYOUTS[table].numbers_or_text
    columns = {column: as_cells(cells[position], column in numeric) for column, position in positions.items()}
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        counts = ", ".join(f"{column} has {len(values):,}" for column, values in columns.items())
        raise InputError(f"{name}: the columns differ in length: {counts}.")
    lines = np.arange(1, lengths.pop() + 1, dtype=np.int32)
    sheet = Sheet(table, reading.add_input(Input(name)), columns, lines, reading)
    standardise_numbers(sheet)
    return sheet


def as_cells(values: Any, numeric: bool) -> pl.Series:
    """A column as trimmed text or, if it is `numeric` and holds only numbers, as Float64."""
    if not isinstance(values, pl.Series):
        values = _series(values, numeric)
    if values.dtype.is_float():
        # Through text, so that a single-precision 0.1 stays 0.1.
        values = (values if values.dtype == pl.Float64 else values.cast(pl.String).cast(pl.Float64)).fill_nan(None)
        return values if numeric else values.cast(pl.String).str.strip_suffix(".0")
    if numeric and values.dtype.is_numeric():
        return values.cast(pl.Float64)
    if values.dtype.is_nested() or values.dtype in (pl.Object, pl.Binary, pl.Duration):
        values = _texts(values.to_list(), numeric)
    return trimmed(values.cast(pl.String))


def _series(values: Any, numeric: bool) -> pl.Series:
    if hasattr(values, "isna"):  # pandas, whose own markers of missing values Polars reads only through PyArrow.
        plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub"
        values = values.to_numpy() if plain else values.astype(object).where(values.notna(), None).tolist()
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fiubU":
        return pl.Series(values)
    values = list(values)
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {str}:
        return pl.Series(values, dtype=pl.String)
    if numeric and kinds <= {int, float, np.float64}:
        return pl.Series(values, dtype=pl.Float64, strict=False)
    return _texts(values, numeric)


def _texts(values: list[Any], numeric: bool) -> pl.Series:
    return pl.Series([_text(value, numeric) for value in values], dtype=pl.String)


def _text(value: Any, numeric: bool) -> str | None:
    if not isinstance(value, float | np.floating):
        return None if value is None else str(value)
    if math.isnan(value):
        return None
    text = str(value).removesuffix(".0")
    # Among text, the true number 1.234 must not look as if its point might mark thousands.
    return text + "0" if numeric and text[-4:-3] == "." and "e" not in text else text


def _columns(content: Any, name: str) -> dict[str, Any]:
    if isinstance(content, pl.LazyFrame):
        content = content.collect()
    if isinstance(content, pl.DataFrame):
        return content.to_dict()
    if hasattr(content, "reset_index") and hasattr(content, "columns"):
        if content.index.name is not None and content.index.name not in content.columns:
            content = content.reset_index()
        if content.columns.has_duplicates:
            raise InputError(f"{name}: a column appears twice.")
        content = dict(content.items())
    if isinstance(content, Mapping):
        for column, values in content.items():
            if isinstance(values, str | bytes | Mapping | set) or not isinstance(values, Iterable):
                raise InputError(f"{name}: the column '{column}' must be a list of values, one for each row.")
        return {str(column): values for column, values in content.items()}
    if isinstance(content, Iterable) and not isinstance(content, str | bytes):
        rows = list(content)
        if all(isinstance(row, Mapping) for row in rows):
            names = dict.fromkeys(column for row in rows for column in row)
            return {str(column): [row.get(column) for row in rows] for column in names}
    raise InputError(
        f"{name}: give a data frame, a dict of columns or a list of dicts. To read a file, use sparsenet.read."
    )
