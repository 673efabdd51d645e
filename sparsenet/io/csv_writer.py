"""Every CSV that we write, with users' text guarded against spreadsheets, and the reverse of the guard."""

from pathlib import Path
from typing import IO, Any

import polars as pl

# Text that a spreadsheet would run gets a leading apostrophe. So does text that already looks guarded,
# which is what lets the reader take exactly one apostrophe off again.
_FORMULA = r"['\s]*[=+\-@\t\r＝＋－＠]"


def guard(text: pl.Series) -> pl.Series:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if text.null_count() == len(text) or not text.str.contains(f"^{_FORMULA}").any():
        return text
    return text.str.replace(f"^({_FORMULA})", "'${1}")


def unguard(text: pl.Series) -> pl.Series:
    """Undo `guard`."""
    return text.str.replace(f"^'({_FORMULA})", "${1}")


def write_csv(frame: pl.DataFrame, path: Path | str | IO[bytes], **options: Any) -> None:
    """Write UTF-8 CSV with text guarded and NaN left empty. `options` go to Polars' `write_csv`.

    Numbers must be in numeric columns: a negative number in a text column is guarded like any other text.
    """
    pl.DataFrame([_safe(column) for column in frame.iter_columns()]).write_csv(path, **options)


def _safe(column: pl.Series) -> pl.Series:
    if column.dtype.is_float():
        return column.fill_nan(None) if column.is_nan().any() else column
    if isinstance(column.dtype, pl.Enum):
        categories = column.dtype.categories
        guarded = guard(categories)
        return column if guarded is categories else guarded.gather(column.to_physical()).alias(column.name)
    if column.dtype in (pl.String, pl.Categorical):
        return guard(column.cast(pl.String))
    return column
