"""The stations and geoid tables."""

import re

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.io.native.angles import read_degrees
from sparsenet.io.native.sheet import Sheet, quoted
from sparsenet.network.model import Kind
from sparsenet.network.tables import EAST, NORTH, UP
from sparsenet.network.types import ARCSECOND

_ALL = EAST | NORTH | UP
_CARTESIAN = 8  # Beside the bits of the components: they were named as x, y, z.


def read_stations(sheet: Sheet) -> tuple[pl.DataFrame, bool]:
    """The stations, and whether their coordinates put the network on the earth."""
    sheet.require("id")
    columns, on_earth = _coordinates(sheet)
    fixed, datum, excluded = (_components(sheet, column) for column in ("fix", "datum", "exclude"))
    frame = sheet.frame(
        {
            "name": sheet.columns["id"],
            **columns,
            "fixed": fixed & _ALL,
            "datum": datum & _ALL,
            "excluded": excluded & _ALL,
            "cartesian_axes": _cartesian_axes(sheet, fixed, datum),
            **sheet.texts("description"),
        }
    )
    return _without_faults(frame, sheet), on_earth


def read_geoid(sheet: Sheet) -> pl.DataFrame:
    sheet.require("id")
    deflections = {name: sheet.numbers(name) * ARCSECOND for name in ("xi", "eta")}
    frame = sheet.frame({"name": sheet.columns["id"], "undulation": sheet.numbers("undulation"), **deflections})
    return _without_faults(frame, sheet)


def _without_faults(frame: pl.DataFrame, sheet: Sheet) -> pl.DataFrame:
    return frame.filter(~sheet.bad) if sheet.bad.any() else frame


def _coordinates(sheet: Sheet) -> tuple[dict[str, np.ndarray], bool]:
    x, y, z, easting, northing = map(sheet.numbers, ("x", "y", "z", "easting", "northing"))
    lat, lon = read_degrees(sheet, "lat", "NS"), read_degrees(sheet, "lon", "EW")
    h, orthometric_height = sheet.numbers("h"), sheet.numbers("orthometric_height")
    geographic, grid = _pair(sheet, "lat", "lon"), _pair(sheet, "easting", "northing")
    plane, has_z = sheet.given("x") | sheet.given("y"), sheet.given("z")
    has_h, has_orthometric = sheet.given("h"), sheet.given("orthometric_height")

    whole = sheet.given("x") & sheet.given("y") & has_z
    mixed = (plane | has_z) & (geographic | grid | has_h | has_orthometric)
    sheet.fault(
        mixed & ~whole,
        lambda _: (
            "the coordinate columns are mixed. x and y go with z. "
            "lat, lon and easting, northing go with h or orthometric_height."
        ),
    )
    cartesian = plane | has_z
    sheet.warn(mixed & whole, "x, y, z were used, and the row's other coordinates were not.")
    sheet.warn(~cartesian & geographic & grid, "lat, lon were used, and easting, northing were not.")
    sheet.warn(~cartesian & has_h & has_orthometric, "h was used, and orthometric_height was not.")

    # A row with no position is of the kind that the table's columns suggest.
    names = sheet.columns.keys()
    usual = Kind.GEOGRAPHIC if "lat" in names else Kind.GRID if "easting" in names else Kind.CARTESIAN
    with_height = Kind.GEOGRAPHIC if usual == Kind.CARTESIAN else usual
    kind = np.select(
        [cartesian, geographic, grid, has_h | has_orthometric],
        [Kind.CARTESIAN, Kind.GEOGRAPHIC, Kind.GRID, with_height],
        usual,
    ).astype(np.int8)
    only_orthometric = "orthometric_height" in names and "h" not in names
    columns = {
        "kind": kind,
        "x": _by_kind(kind, x, lon, easting),
        "y": _by_kind(kind, y, lat, northing),
        "z": np.where(cartesian, z, np.where(has_h, h, orthometric_height)),
        "orthometric": (kind != Kind.CARTESIAN) & ~has_h & (has_orthometric | only_orthometric),
        "zone": np.where(kind == Kind.GRID, _zones(sheet), 0).astype(np.int16),
    }
    return columns, bool((geographic | grid).any() or (usual != Kind.CARTESIAN and not cartesian.any()))


def _by_kind(kind: Ints, cartesian: Floats, geographic: Floats, grid: Floats) -> Floats:
    return np.where(kind == Kind.CARTESIAN, cartesian, np.where(kind == Kind.GEOGRAPHIC, geographic, grid))


def _pair(sheet: Sheet, one: str, other: str) -> Flags:
    """The rows that give a position in these two columns."""
    first, second = sheet.given(one), sheet.given(other)
    sheet.fault(first != second, lambda _: f"give both {one} and {other}, or neither.")
    return first | second


def _zones(sheet: Sheet) -> Ints:
    return sheet.keywords(
        "zone", _zone, 0, lambda cell: f"zone is {quoted(cell)}. Write a UTM zone from 1 to 60, as 55N, 55S or -55."
    )


def _zone(cell: str) -> int | None:
    match = re.fullmatch(r"([-−]?)([0-9]{1,2})(?:\.0)?\s*(n|s|north|south|)", cell.lower())
    if not match or not 1 <= int(match[2]) <= 60 or (match[1] and match[3]):
        return None
    return -int(match[2]) if match[1] or match[3].startswith("s") else int(match[2])


def _components(sheet: Sheet, column: str) -> Ints:
    return sheet.keywords(
        column, _bits, 0, lambda cell: f"{column} is {quoted(cell)}. Write letters from xyz, or letters from enu."
    ).astype(np.uint8)


def _bits(cell: str) -> int | None:
    letters = re.sub(r"[\s,;]", "", cell.lower())
    for alphabet, mark in [("xyz", _CARTESIAN), ("enu", 0)]:
        # A letter twice is no list of components: "nnn" may well mean no, no and no.
        if letters and set(letters) <= set(alphabet) and len(set(letters)) == len(letters):
            return mark + sum(bit for bit, letter in zip((EAST, NORTH, UP), alphabet, strict=True) if letter in letters)
    return None


def _cartesian_axes(sheet: Sheet, fixed: Ints, datum: Ints) -> Flags:
    """All three components mean the same in either alphabet, so a partial list decides."""
    fixed_xyz, datum_xyz = (fixed & _CARTESIAN) > 0, (datum & _CARTESIAN) > 0
    partly_fixed, partly_datum = (fixed & _ALL) % _ALL > 0, (datum & _ALL) % _ALL > 0
    sheet.fault(
        partly_fixed & partly_datum & (fixed_xyz != datum_xyz),
        lambda _: "fix and datum must use the same letters: both xyz, or both enu.",
    )
    return np.where(partly_fixed, fixed_xyz, np.where(partly_datum, datum_xyz, fixed_xyz | datum_xyz))
