"""The observations and vectors tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.io.native.angles import ANGLE_UNITS, METRE, UNITS, read_sds, read_values
from sparsenet.io.native.epochs import EPOCH_HINT, decimal_year
from sparsenet.io.native.header import HEIGHTS, VECTOR_COMPONENTS, keyword, suggestion
from sparsenet.io.native.sheet import Sheet, quoted
from sparsenet.network.types import ANGULAR, ARCSECOND, CC, NAMES, STATION_COUNT, TYPE_BY_NAME, Type

_FLAGS = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "x", "*", "ignore", "ignored"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n"), False),
    # TRUE and FALSE, as spreadsheets in other languages save them.
    **dict.fromkeys(("wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "pravda", "prawda"), True),
    **dict.fromkeys(("falsch", "faux", "falso", "onwaar", "nepravda", "fałsz"), False),
}
_FACES = {**dict.fromkeys(("l", "left", "1", "1.0", "i"), 1), **dict.fromkeys(("r", "right", "2", "2.0", "ii"), 2)}
_HEMISPHERES = np.full(len(Type), "", "U2")
_HEMISPHERES[[Type.LAT, Type.ASTRONOMIC_LATITUDE]] = "NS"
_HEMISPHERES[[Type.LON, Type.ASTRONOMIC_LONGITUDE]] = "EW"
COMPONENT_PAIRS = {"cxy": (0, 1), "cxz": (0, 2), "cyz": (1, 2)}


@dataclass
class Scalars:
    """One table's scalar observations, with its faulty rows still in place so that covariances can name them."""

    frame: pl.DataFrame
    bad: Flags
    sd_unit: Floats | None = None  # One unit of each row's sd, in metres or radians. None for vectors.
    within_vectors: Floats | None = None  # (vectors, 3): the covariances of COMPONENT_PAIRS.


def read_observations(sheet: Sheet) -> Scalars:
    sheet.require("type")
    types = sheet.keywords("type", lambda cell: TYPE_BY_NAME.get(keyword(cell)), 0, _unknown_type).astype(np.int8)
    angular = ANGULAR[types]
    sheet.require("value")
    values, in_gon = read_values(sheet, angular, _units(sheet, types), _HEMISPHERES[types])
    sd_unit = np.where(in_gon, CC, np.where(angular, ARCSECOND, 1.0))
    _check_unused_stations(sheet, types)
    sds = read_sds(sheet, angular & ~in_gon) * sd_unit
    columns = {"type": types, "value": values, "sd": sds, **_shared_columns(sheet)}
    columns |= sheet.texts("backsight", "set")
    if "length" in sheet.columns:
        columns["length"] = sheet.numbers("length")
    if "series" in sheet.columns:
        columns["series"] = _series(sheet)
    if "face" in sheet.columns:
        faces = sheet.keywords(
            "face", lambda cell: _FACES.get(cell.lower()), 0, lambda cell: f"face is {quoted(cell)}. Write L or R."
        )
        columns["face"] = faces.astype(np.int8)
    return Scalars(sheet.frame(columns), sheet.bad, sd_unit)


def read_vectors(sheet: Sheet) -> Scalars:
    count = len(sheet)
    sheet.require(*VECTOR_COMPONENTS, "cxx", "cyy", "czz")
    values = np.column_stack([sheet.numbers(name) for name in VECTOR_COMPONENTS]).ravel()
    sds = np.column_stack([_variances(sheet, name) for name in ("cxx", "cyy", "czz")]).ravel()
    np.sqrt(np.abs(sds, out=sds), out=sds)
    within = np.column_stack([sheet.numbers(name) for name in COMPONENT_PAIRS])
    if (empty := np.isnan(within)).any():
        sheet.fault(empty.sum(axis=1) % 3 > 0, lambda _: "give all of cxy, cxz and cyz, or none.")
        within[empty] = 0.0
    thrice = pl.Series(np.arange(3 * count, dtype=np.uint32) // 3)
    frame = sheet.frame(_shared_columns(sheet))[thrice]
    types = np.tile(np.array([Type.VECTOR_X, Type.VECTOR_Y, Type.VECTOR_Z], np.int8), count)
    frame = frame.hstack([pl.Series("type", types), pl.Series("value", values), pl.Series("sd", sds)])
    return Scalars(frame, np.repeat(sheet.bad, 3), within_vectors=within)


def _variances(sheet: Sheet, column: str) -> Floats:
    values = sheet.numbers(column)
    sheet.fault(
        values < 0, lambda row: f"the covariance is not positive definite: the variance {column} is {values[row]:g}."
    )
    return values


def _shared_columns(sheet: Sheet) -> dict[str, Any]:
    columns: dict[str, Any] = sheet.texts("from", "to", "id", "group", "frame")
    for name in HEIGHTS:
        if name in sheet.columns:
            columns[name] = np.nan_to_num(sheet.numbers(name))
    if "epoch" in sheet.columns:
        columns["epoch"] = sheet.keywords(
            "epoch", decimal_year, np.nan, lambda cell: f"epoch is {quoted(cell)}. {EPOCH_HINT}"
        )
    if "ignore" in sheet.columns:
        columns["ignored"] = sheet.keywords(
            "ignore",
            lambda cell: _FLAGS.get(cell.lower()),
            False,
            lambda cell: f"ignore is {quoted(cell)}. Write true or false, or leave it empty.",
        )
    return columns


def _unknown_type(cell: str) -> str:
    if keyword(cell) in ("vector", "baseline", "gnss", *VECTOR_COMPONENTS):
        return f"the type {quoted(cell)} is unknown. Vectors go in a table of their own, with columns dx, dy, dz."
    return f"the type {quoted(cell)} is unknown. {suggestion(cell, TYPE_BY_NAME)}"


def _units(sheet: Sheet, types: Ints) -> Ints:
    """Each row's unit. A unit of angles on a row of metres, as when a column is filled down, does no harm."""
    units = sheet.keywords(
        "unit",
        lambda cell: UNITS.get(cell.lower()),
        ANGLE_UNITS[sheet.reading.angle_unit],
        lambda cell: f"the unit {quoted(cell)} is unknown. Angles are in deg, gon or dms, and lengths in m.",
    )
    sheet.fault(ANGULAR[types] & (units == METRE), lambda row: f"the unit of {NAMES[types[row]]} cannot be metres.")
    return units


def _check_unused_stations(sheet: Sheet, types: Ints) -> None:
    """A station that the type has no use for shows a wrong type, or cells in the wrong columns."""
    count = STATION_COUNT[types]
    unused = sheet.given("to") & (count < 2)
    if unused.any():
        unused &= sheet.columns["to"].ne_missing(sheet.columns["from"]).to_numpy()
        sheet.fault(unused, lambda row: f"an observed {NAMES[types[row]]} is of `from` alone. Leave `to` empty.")
    sheet.fault(
        sheet.given("backsight") & (count < 3),
        lambda row: f"backsight is {sheet.quote('backsight', row)}, but the type {NAMES[types[row]]} has no backsight.",
    )


def _series(sheet: Sheet) -> Ints:
    numbers = sheet.numbers("series")
    whole = (numbers >= 0) & (numbers < 2**31) & (np.floor(numbers) == numbers)
    sheet.fault(
        sheet.given("series") & ~whole,
        lambda row: f"series is {sheet.quote('series', row)}. Number the rounds with whole numbers.",
    )
    return np.where(whole, numbers, -1).astype(np.int32)
