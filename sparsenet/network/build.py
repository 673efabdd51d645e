"""Join what the readers found into one checked Network."""

from collections.abc import Sequence
from dataclasses import fields
from math import tau
from typing import Any

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Ints
from sparsenet.errors import InputError, Problems, name_some, place
from sparsenet.network.checks import MAX_BLOCK, check_network
from sparsenet.network.model import Covariances, Input, Network, Observations, Settings, Stations
from sparsenet.network.tables import COVARIANCES, GEOID, OBSERVATIONS, STATIONS, Schema, Tables
from sparsenet.network.types import WRAPS, Type

__all__ = ["MAX_BLOCK", "build_network"]

ENDS = ("from", "to", "backsight")


def build_network(
    tables: Sequence[Tables], inputs: Sequence[Input], problems: Problems, warnings: Sequence[str]
) -> Network:
    """Check and index the readers' tables. Raises InputError with the readers' problems and those found here."""
    notes = list(warnings)
    declared = _Joined([part.stations for part in tables], STATIONS)
    records = _Joined([part.observations for part in tables], OBSERVATIONS)
    stations = _distinct_stations(declared, inputs, problems)
    stations, ends = _index_stations(stations, records)
    geoid = _geoid_by_station(_Joined([part.geoid for part in tables], GEOID), stations, inputs, problems, notes)
    network = Network(
        _station_columns(stations, geoid),
        _observation_columns(records, ends),
        _covariances(tables),
        _merged_settings([part.settings for part in tables], problems, notes),
        tuple(inputs),
        tuple(notes),
    )
    check_network(network, problems)
    problems.raise_if_any()
    if not len(network.stations):
        raise InputError(f"{name_some([source.name for source in inputs])}: no stations or observations were found.")
    return network


class _Joined:
    """Several readers' frames end to end, one column at a time, with the schema's defaults."""

    def __init__(self, frames: list[pl.DataFrame], schema: Schema) -> None:
        self.frames = [frame for frame in frames if frame.height]
        self.schema = schema
        self.height = sum(frame.height for frame in self.frames)

    def text(self, name: str) -> pl.Series:
        parts = [frame[name].cast(pl.String) if name in frame else _no_text(frame.height) for frame in self.frames] or [
            _no_text(0)
        ]
        return (parts[0] if len(parts) == 1 else pl.concat(parts)).alias(name)

    def array(self, name: str) -> np.ndarray:
        dtype, default = self.schema[name]
        column = np.zeros(self.height, _NUMPY_TYPES[dtype])
        at = 0
        for frame in self.frames:
            if name in frame:
                series = frame[name] if frame[name].dtype == dtype else frame[name].cast(dtype)
                column[at : at + frame.height] = (
                    series.fill_null(default) if series.has_nulls() else series
                ).to_numpy()
            elif default != 0:
                column[at : at + frame.height] = default
            at += frame.height
        return column

    def columns(self) -> dict[str, Any]:
        return {
            name: self.text(name) if dtype == pl.String else self.array(name)
            for name, (dtype, _) in self.schema.items()
        }


_NUMPY_TYPES: dict[Any, Any] = {
    pl.Int8: np.int8,
    pl.UInt8: np.uint8,
    pl.Int16: np.int16,
    pl.Int32: np.int32,
    pl.Int64: np.int64,
    pl.Float64: np.float64,
    pl.Boolean: np.bool_,
}


def _no_text(count: int) -> pl.Series:
    return pl.Series(dtype=pl.String).clear(count)


def _distinct_stations(declared: _Joined, inputs: Sequence[Input], problems: Problems) -> dict[str, Any]:
    """One row for each name. A bare mention in one file gives way to a full declaration in another."""
    columns = declared.columns()
    names = columns["name"]

    def where(row: int) -> str:
        return place(inputs[columns["file"][row]].name, int(columns["line"][row]))

    kept = names.is_not_null().to_numpy().copy()
    problems.add_each(np.flatnonzero(~kept), lambda row: f"{where(row)}: a station has no name.")
    if kept.all() and names.n_unique() == len(names):
        return columns
    xyz = np.column_stack([columns[axis] for axis in "xyz"])
    bare = np.isnan(xyz).all(axis=1) & (columns["fixed"] == 0) & (columns["datum"] == 0)
    code = names.rank("dense").fill_null(0).to_numpy()
    order = np.lexsort((bare, code))
    starts = np.flatnonzero(np.concatenate([[True], np.diff(code[order]) != 0]))
    leader = np.empty(len(code), np.int64)
    leader[order] = np.repeat(order[starts], np.diff(np.append(starts, len(code))))
    same = ((xyz == xyz[leader]) | (np.isnan(xyz) & np.isnan(xyz[leader]))).all(axis=1)
    for name in ("fixed", "datum", "excluded"):
        same &= columns[name] == columns[name][leader]
    for name in ("kind", "orthometric", "zone"):
        same &= bare | (columns[name] == columns[name][leader])
    same |= bare & (columns["file"] != columns["file"][leader])
    problems.add_each(
        np.flatnonzero(kept & ~same),
        lambda row: f"{where(row)}: station {names[row]} is declared with other values in {where(leader[row])}.",
    )
    rows = np.flatnonzero(kept & (leader == np.arange(len(code))))
    return {name: column[rows] for name, column in columns.items()}


def _index_stations(stations: dict[str, Any], records: _Joined) -> tuple[dict[str, Any], list[Ints]]:
    """Each observation's stations as indices, after adding those that only observations name."""
    named, kind = [records.text(end) for end in ENDS], records.array("type")
    ends = [_record_positions(stations["name"], names, kind) for names in named]
    stations["declared"] = np.ones(len(stations["name"]), bool)
    new = [np.flatnonzero((end < 0) & names.is_not_null().to_numpy()) for end, names in zip(ends, named, strict=True)]
    rows = np.concatenate(new)
    if not len(rows):
        return stations, ends
    order = np.argsort(rows, kind="stable")
    mentions = pl.concat([names[at].alias("name") for names, at in zip(named, new, strict=True)])[order]
    first = np.flatnonzero(mentions.is_first_distinct().to_numpy())
    at = rows[order][first]
    found = pl.DataFrame({"name": mentions[first], **{key: records.array(key)[at] for key in ("file", "line")}})
    added: dict[str, Any] = _Joined([found], STATIONS).columns() | {"declared": np.zeros(len(at), bool)}
    for end, names, unknown in zip(ends, named, new, strict=True):
        end[unknown] = len(stations["name"]) + _positions(added["name"], names[unknown])
    joined = {
        key: pl.concat([column, added[key]]) if isinstance(column, pl.Series) else np.concatenate([column, added[key]])
        for key, column in stations.items()
    }
    return joined, ends


def _record_positions(names: pl.Series, wanted: pl.Series, kind: Ints) -> Ints:
    """`_positions` for observations, looking up a vector's station once for its three rows."""
    starts = (kind != Type.VECTOR_Y) & (kind != Type.VECTOR_Z)
    if starts.all() or wanted.null_count() == len(wanted):
        return _positions(names, wanted)
    return _positions(names, wanted.filter(starts))[np.cumsum(starts) - 1]


def _positions(names: pl.Series, wanted: pl.Series) -> Ints:
    """Where each wanted name stands among the distinct `names`, or -1."""
    if not len(names) or wanted.null_count() == len(wanted):
        return np.full(len(wanted), -1, np.int32)
    codes = wanted.cast(pl.Enum(names), strict=False).to_physical()
    return codes.cast(pl.Int32).fill_null(-1).to_numpy(writable=True)


def _geoid_by_station(
    table: _Joined, stations: dict[str, Any], inputs: Sequence[Input], problems: Problems, notes: list[str]
) -> np.ndarray:
    geoid = np.full((len(stations["name"]), 3), np.nan)
    if not table.height:
        return geoid
    columns = table.columns()
    station = _positions(stations["name"], columns["name"])
    values = np.column_stack([columns[name] for name in ("undulation", "xi", "eta")])
    known = np.flatnonzero(station >= 0)
    leader = np.zeros(len(geoid), np.int64)
    leader[station[known[::-1]]] = known[::-1]
    geoid[station[known]] = values[leader[station[known]]]

    def where(row: int) -> str:
        return place(inputs[columns["file"][row]].name, int(columns["line"][row]))

    differs = ~np.isclose(geoid[station[known]], values[known], rtol=0, atol=0, equal_nan=True).all(axis=1)
    problems.add_each(
        known[differs],
        lambda row: (
            f"{where(row)}: station {columns['name'][row]} has other geoid values in {where(leader[station[row]])}."
        ),
    )
    if len(known) < len(station):
        strangers = columns["name"].filter(pl.Series(station < 0))
        notes.append(f"The geoid table lists stations that the network does not have: {name_some(list(strangers))}.")
    return geoid


def _station_columns(stations: dict[str, Any], geoid: np.ndarray) -> Stations:
    def by_axis(bits: Ints) -> Flags:
        return bits[:, None] & np.array([1, 2, 4], np.uint8) != 0

    columns = dict(stations)
    columns["coordinates"] = np.column_stack([columns.pop(axis) for axis in "xyz"])
    columns |= {name: by_axis(columns[name]) for name in ("fixed", "datum", "excluded")}
    undulation, xi, eta = geoid.T.copy()
    return Stations(**columns, undulation=undulation, xi=xi, eta=eta)


def _observation_columns(records: _Joined, ends: list[Ints]) -> Observations:
    columns: dict[str, Any] = {
        name: records.text(name) if dtype == pl.String else records.array(name)
        for name, (dtype, _) in OBSERVATIONS.items()
        if name not in ENDS
    }
    kind, value = columns["type"], columns["value"]
    turning = np.flatnonzero(WRAPS[kind] & (kind != Type.LON) & (kind != Type.ASTRONOMIC_LONGITUDE))
    turning = turning[np.isfinite(value[turning])]
    value[turning] %= tau
    return Observations(origin=ends[0], target=ends[1], backsight=ends[2], **columns)


def _covariances(tables: Sequence[Tables]) -> Covariances:
    pairs = _Joined([part.covariances for part in tables], COVARIANCES)
    first, second = pairs.array("first"), pairs.array("second")
    if len(tables) > 1:
        heights = [part.observations.height for part in tables]
        shift = np.repeat(np.cumsum([0, *heights[:-1]]), [part.covariances.height for part in tables])
        first, second = first + shift, second + shift
    value = pairs.array("value")
    if value.all():
        return Covariances(first, second, value)
    return Covariances(first[value != 0], second[value != 0], value[value != 0])


def _merged_settings(settings: list[Settings], problems: Problems, notes: list[str]) -> Settings:
    merged = {}
    for field in fields(Settings):
        said = list(dict.fromkeys(value for part in settings if (value := getattr(part, field.name)) is not None))
        merged[field.name] = said[0] if said else None
        if len(said) < 2 or field.name == "title":
            continue
        conflict = f"The files differ in their {field.name.replace('_', ' ')}: {name_some([str(it) for it in said])}."
        if field.name in ("model", "crs", "ellipsoid", "frame"):
            problems.messages.append(f"{conflict} They cannot form one network.")
        else:
            notes.append(f"{conflict} The first is used.")
    return Settings(**merged)
