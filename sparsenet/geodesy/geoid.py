"""Geoid heights and deflections of the vertical, from a grid or from a table by station."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from sparsenet.arrays import Floats
from sparsenet.errors import InputError, place
from sparsenet.geodesy import ntv2, proj_grid
from sparsenet.io.names import appearances
from sparsenet.io.source import Reading, Source
from sparsenet.network.model import Input
from sparsenet.network.types import ARCSECOND

COLUMNS = ("undulation", "xi", "eta")
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
GEO_RECORD = rf"^(?P<name>.*?\S)\s+(?P<undulation>{NUMBER})\s+(?P<xi>{NUMBER})\s+(?P<eta>{NUMBER})$"


@dataclass(frozen=True, eq=False)
class Geoid:
    input: Input
    grid: Callable[[Floats, Floats], Floats] | None = None
    table: pl.DataFrame | None = None
    warnings: tuple[str, ...] = ()

    @property
    def is_grid(self) -> bool:
        return self.grid is not None

    def at(self, names: pl.Series, lon: Floats, lat: Floats) -> Floats:
        """(n, 3): N in metres, ξ = Φ − φ and η = (Λ − λ) cos φ in radians. NaN where the model has no value."""
        if self.table is not None:
            wanted = pl.DataFrame({"name": appearances(names.cast(pl.String))})
            found = wanted.join(self.table, on="name", how="left", maintain_order="left")
            return np.array(found.select(COLUMNS).to_numpy(), np.float64)
        values = np.full((len(lon), 3), np.nan)
        known = np.isfinite(lon) & np.isfinite(lat)
        if self.grid is not None and known.any():
            values[known] = self.grid(lon[known], lat[known])
        return values


def load_geoid(path: str, encoding: str | None = None) -> Geoid:
    """Read an NTv2, GTX or GeoTIFF grid, a `.geo` table or a native geoid table, recognised by its content."""
    file = Path(path)
    try:
        with file.open("rb") as stream:
            head = stream.read(64)
            if not (head.startswith(ntv2.MARK) or proj_grid.suffix_of(head)):
                return _load_table(file, encoding)
            stream.seek(0)
            record = Input(str(file), str(file.resolve()), hashlib.file_digest(stream, "sha256").hexdigest())
        if head.startswith(ntv2.MARK):
            return Geoid(record, partial(ntv2.interpolate, ntv2.read_grids(file.read_bytes(), record.name)))
        return Geoid(record, proj_grid.ProjGrid(file, head).interpolate)
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}.") from None


def _load_table(file: Path, encoding: str | None) -> Geoid:
    reading = Reading(encoding=encoding)
    source = reading.open(file)
    if _is_geo(source):
        table = _read_geo(source, reading)
    else:
        from sparsenet.io import native

        table = native.read([source], reading).geoid
    if table.is_empty():
        reading.problems.add(source.name, None, "this is not a geoid grid (NTv2, GTX, GeoTIFF) or a geoid table.")
    reading.problems.raise_if_any()
    absent = [pl.lit(None, pl.Float64).alias(column) for column in COLUMNS if column not in table.columns]
    table = table.with_columns(*absent, appearances(table["name"].cast(pl.String)))
    table = table.unique(["name", *COLUMNS], keep="first", maintain_order=True)
    twice = table.filter(pl.col("name").is_duplicated()).group_by("name", maintain_order=True).agg("line")
    reading.problems.add_each(
        range(len(twice)),
        lambda row: (
            f"{place(source.name, twice['line'][row][1])}: station {twice['name'][row]} already has "
            f"different geoid values on line {twice['line'][row][0]}."
        ),
    )
    reading.problems.raise_if_any()
    return Geoid(reading.inputs[0], table=table.select("name", *COLUMNS), warnings=tuple(reading.warnings))


def _is_geo(source: Source) -> bool:
    lines = [line.strip() for line in source.data[:65536].decode(errors="replace").split("\n")]
    records = [line for line in lines if line and not line.startswith(("#", "*"))]
    if any(re.search(r"\bundulation\b", line, re.IGNORECASE) for line in records[:50]):
        return False
    return lines[0].lower().startswith("# dna geoid") or any(re.match(GEO_RECORD, line[:300]) for line in records[:5])


def _read_geo(source: Source, reading: Reading) -> pl.DataFrame:
    """Lines of a name (which may hold spaces), N in metres, and ξ and η in arcseconds."""
    text = pl.col("text")
    table = (
        pl.DataFrame({"text": source.data.decode(errors="replace").split("\n")})
        .with_row_index("line", 1)
        .with_columns(text.str.strip_chars())
        .filter((text != "") & ~text.str.contains("^[#*]"))
        .select("line", text.str.extract_groups(GEO_RECORD))
        .unnest("text")
        .with_columns(
            pl.col("undulation").cast(pl.Float64, strict=False),
            pl.col("xi", "eta").cast(pl.Float64, strict=False) * ARCSECOND,
        )
    )
    bad = table.filter(~pl.all_horizontal(pl.col(COLUMNS).is_finite().fill_null(False)))["line"]
    reading.problems.add_each(
        bad, lambda line: f"{place(source.name, line)}: expected a station's name, N in metres, and ξ and η in seconds."
    )
    return table
