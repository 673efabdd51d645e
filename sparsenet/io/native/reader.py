"""Sheets, from files or from memory, joined into one set of tables."""

import time
from dataclasses import replace
from typing import Any

import polars as pl

from sparsenet.errors import InputError
from sparsenet.io.names import build_with_one_spelling
from sparsenet.io.native.covariances import join_observations
from sparsenet.io.native.delimited import read_sheet
from sparsenet.io.native.header import LAYOUTS
from sparsenet.io.native.memory import read_table
from sparsenet.io.native.observations import read_observations, read_vectors
from sparsenet.io.native.settings import read_settings
from sparsenet.io.native.sheet import Sheet
from sparsenet.io.native.stations import read_geoid, read_stations
from sparsenet.io.source import ZIP_MARK, Reading, Source
from sparsenet.network.model import Network
from sparsenet.network.tables import Tables
from sparsenet.network.types import Type, among

_ON_EARTH = among(Type.LAT, Type.LON, Type.EASTING, Type.NORTHING)


def read(sources: list[Source], reading: Reading) -> Tables:
    """Read CSV files and workbooks. Faults go to `reading.problems`."""
    found: list[Sheet | InputError] = []
    for source in sources:
        try:
            if source.data.startswith(ZIP_MARK):
                from sparsenet.io.native.workbook import read_workbook

                found += read_workbook(source, reading)
            else:
                found.append(read_sheet(source, reading))
        except InputError as error:
            found.append(error)
    empty = [sheet for sheet in found if isinstance(sheet, Sheet) and not len(sheet)]
    reading.warnings += [f"{sheet.name}: the {sheet.table} table has a header but no rows." for sheet in empty]
    return _tables(found, reading)


def network_from_tables(tables: dict[str, Any], angle_unit: str = "deg") -> Network:
    """A network from tables in memory, keyed by the names of the native tables."""
    started = time.perf_counter()
    reading = Reading(angle_unit)
    found: list[Sheet | InputError] = []
    for table, content in tables.items():
        try:
            if (sheet := read_table(table, content, reading)) is not None:
                found.append(sheet)
        except InputError as error:
            found.append(error)
    if not found:
        raise InputError("No tables were given, or all are empty.")
    network = build_with_one_spelling([_tables(found, reading)], reading)
    return replace(network, read_options=(("angle_unit", angle_unit),), read_seconds=time.perf_counter() - started)


def _tables(found: list[Sheet | InputError], reading: Reading) -> Tables:
    sheets: dict[str, list[Sheet]] = {table: [] for table in LAYOUTS}
    parts = []
    for item in found:
        if isinstance(item, InputError):
            reading.problems.messages += item.problems
        elif item.table in ("observations", "vectors"):
            parts.append(read_vectors(item) if item.table == "vectors" else read_observations(item))
            item.columns.clear()  # Frees the cells of a national file before the next step copies its rows.
        else:
            sheets[item.table].append(item)
    stations = [read_stations(sheet) for sheet in sheets["stations"]]
    complete = not any(isinstance(item, InputError) for item in found)
    observations, covariances = join_observations(parts, sheets["covariances"], complete)
    settings = read_settings(sheets["settings"])
    observed_on_earth = any(
        _ON_EARTH[part.frame["type"].to_numpy()].any() for part in parts if part.sd_unit is not None
    )
    if settings.model is None and (observed_on_earth or any(on_earth for _, on_earth in stations)):
        settings = replace(settings, model="geocentric")
    geoid = _stacked([read_geoid(sheet) for sheet in sheets["geoid"]])
    return Tables(_stacked([frame for frame, _ in stations]), observations, covariances, geoid, settings)


def _stacked(frames: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(frames, how="diagonal") if frames else pl.DataFrame()
