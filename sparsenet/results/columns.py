"""Small helpers for turning arrays into result tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from sparsenet.arrays import Ints


def labels(names: Sequence[str | None] | pl.Series, codes: Ints) -> pl.Series:
    """The name of each code, and null for -1."""
    names = pl.Series(values=names, dtype=pl.String).extend_constant(None, 1)
    return names.gather(np.where(codes < 0, len(names) - 1, codes).astype(np.uint32))


def table(columns: Mapping[str, Any]) -> pl.DataFrame:
    """A frame in which NaN is null."""
    return pl.DataFrame(
        [
            column.alias(name) if isinstance(column, pl.Series) else pl.Series(name, column, nan_to_null=True)
            for name, column in columns.items()
        ]
    )
