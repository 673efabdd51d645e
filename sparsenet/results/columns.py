"""Result tables as arrays, which become data frames only when someone asks for one."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from sparsenet.arrays import Ints
from sparsenet.io.column_writer import Column, Labels

Columns = dict[str, Column]


def labels(names: Sequence[str | None] | pl.Series, codes: Ints) -> Labels:
    """The name of each code, and none for -1."""
    return Labels(names if isinstance(names, pl.Series) else pl.Series(values=names, dtype=pl.String), codes)


def table(columns: Mapping[str, Column]) -> pl.DataFrame:
    """A frame in which NaN is null."""
    return pl.DataFrame([_series(column).alias(name) for name, column in columns.items()])


def taken(columns: Columns, rows: Ints) -> Columns:
    return {
        name: Labels(column.names, column.codes[rows]) if isinstance(column, Labels) else column[rows]
        for name, column in columns.items()
    }


def _series(column: Column) -> pl.Series:
    if isinstance(column, Labels):
        codes = np.where(column.codes < 0, len(column.names), column.codes.astype(np.uint32))
        return column.names.extend_constant(None, 1).gather(codes.astype(np.uint32, copy=False))
    return column if isinstance(column, pl.Series) else pl.Series(values=column, nan_to_null=True)
