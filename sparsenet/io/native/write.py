"""A network as native CSV tables that read back as the same network."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.errors import InputError, name_some
from sparsenet.io.csv_writer import write_csv
from sparsenet.io.native.covariances import scalar_ids
from sparsenet.io.native.header import LAYOUTS, VECTOR_COMPONENTS
from sparsenet.io.native.observations import COMPONENT_PAIRS
from sparsenet.io.native.settings import setting_rows
from sparsenet.network.model import Covariances, Kind, Network, Observations, Stations, observation_place
from sparsenet.network.types import ANGULAR, ARCSECOND, NAMES, VECTOR, Type

_ALWAYS = {"stations": ("fix",), "observations": ("to", "sd", "unit"), "vectors": tuple(COMPONENT_PAIRS)}


def write(network: Network, folder: Path, stem: str = "") -> list[str]:
    """Write the tables that the network needs, each as STEM-TABLE.csv or TABLE.csv, and return warnings."""
    warnings: list[str] = []
    _check_names(network.stations.name)
    observations, pairs = network.observations, network.covariances
    leader = np.arange(len(observations))  # The first row of each record.
    leader -= np.where(VECTOR[observations.type], observations.type - Type.VECTOR_X, 0)
    within = leader[pairs.first] == leader[pairs.second]
    between = Covariances(pairs.first[~within], pairs.second[~within], pairs.value[~within])
    ids = _usable_ids(observations, leader, between, warnings)
    settings = setting_rows(network.settings)
    tables = {
        "stations": lambda: _stations(network.stations),
        "observations": lambda: _observations(network, ids),
        "vectors": lambda: _vectors(network, ids, within),
        "covariances": lambda: _covariances(observations, ids, between),
        "geoid": lambda: _geoid(network.stations),
        "settings": lambda: pl.DataFrame({"setting": list(settings), "value": list(settings.values())}),
    }
    for table, make in tables.items():
        frame = make()
        if frame.height:
            kept = LAYOUTS[table].required + _ALWAYS.get(table, ())
            columns = [column for column in frame if column.name in kept or not _is_empty(column)]
            write_csv(pl.DataFrame(columns), folder / (f"{stem}-{table}.csv" if stem else f"{table}.csv"))
    return warnings


def _is_empty(column: pl.Series) -> bool:
    return bool(column.is_nan().all()) if column.dtype.is_float() else column.null_count() == len(column)


def _check_names(names: pl.Series) -> None:
    unfit = names.filter((names.str.strip_chars() != names) | names.str.contains('[\r\n]|^"[^"]*$|^$'))
    if len(unfit):
        raise InputError(
            "Native tables cannot hold a station name with a line break, a space at either end or a lone quote at "
            f"its start: {name_some([repr(name) for name in unfit.head(1000)])}."
        )


def _words(words: list[str | None], codes: np.ndarray) -> pl.Series:
    return pl.Series(words, dtype=pl.Enum(list(dict.fromkeys(filter(None, words))))).gather(codes.astype(np.uint32))


def _letters(flags: Flags, cartesian: Flags) -> pl.Series:
    words = [
        "".join(letter for axis, letter in enumerate(alphabet) if bits >> axis & 1) or None
        for alphabet in ("enu", "xyz")
        for bits in range(8)
    ]
    return _words(words, flags @ np.array([1, 2, 4]) + 8 * cartesian)


def _unless(values: np.ndarray, absent: Any) -> pl.Series:
    """The values, with nulls for those that an empty cell stands for."""
    return pl.Series(values).set(pl.Series(values == absent), None)


def _stations(stations: Stations) -> pl.DataFrame:
    stations = stations.take(np.flatnonzero(stations.declared))
    cartesian, geographic, grid = (stations.kind == kind for kind in Kind)
    first, second, third = stations.coordinates.T
    coordinates = {
        "x": (cartesian, first),
        "y": (cartesian, second),
        "z": (cartesian, third),
        "lat": (geographic, second),
        "lon": (geographic, first),
        "easting": (grid, first),
        "northing": (grid, second),
        "h": (~cartesian & ~stations.orthometric, third),
        "orthometric_height": (~cartesian & stations.orthometric, third),
    }
    flags = {"fix": stations.fixed, "datum": stations.datum, "exclude": stations.excluded}
    return pl.DataFrame(
        {
            "id": stations.name,
            **{name: np.where(rows, values, np.nan) for name, (rows, values) in coordinates.items()},
            "zone": _unless(stations.zone, 0),
            **{name: _letters(axes, stations.cartesian_axes) for name, axes in flags.items()},
            "description": stations.description,
        }
    )


def _geoid(stations: Stations) -> pl.DataFrame:
    values = {"undulation": stations.undulation, "xi": _arcseconds(stations.xi), "eta": _arcseconds(stations.eta)}
    given = ~(np.isnan(stations.undulation) & np.isnan(stations.xi) & np.isnan(stations.eta))
    return pl.DataFrame({"id": stations.name, **values}).filter(given)


def _tidy(values: Floats) -> Floats:
    """Drop the last-digit noise of a change of unit, so that 0.3 is not written as 0.30000000000000004."""
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = np.round(values, 12)
        return np.where(np.abs(rounded - values) <= 2 * np.abs(np.spacing(values)), rounded, values)


def _arcseconds(radians: Floats) -> Floats:
    return _tidy(radians / ARCSECOND)


def _names(network: Network, stations: Ints) -> pl.Series:
    return network.stations.name.gather(_unless(stations, -1))


def _shared_columns(observations: Observations, rows: Ints) -> dict[str, Any]:
    return {
        "instrument_height": _unless(observations.instrument_height[rows], 0).fill_null(np.nan),
        "target_height": _unless(observations.target_height[rows], 0).fill_null(np.nan),
        "frame": observations.frame.gather(rows),
        "epoch": observations.epoch[rows],
        "group": observations.group.gather(rows),
        "ignore": _words([None, "true"], observations.ignored[rows]),
    }


def _observations(network: Network, ids: pl.Series) -> pl.DataFrame:
    observations = network.observations
    rows = np.flatnonzero(~VECTOR[observations.type])
    types, value, sd = observations.type[rows], observations.value[rows], observations.sd[rows]
    angular = ANGULAR[types]
    return pl.DataFrame(
        {
            "id": ids.gather(rows),
            "type": _words(list(NAMES), types),
            "from": _names(network, observations.origin[rows]),
            "to": _names(network, observations.target[rows]),
            "backsight": _names(network, observations.backsight[rows]),
            "value": np.where(angular, _tidy(np.degrees(value)), value),
            "sd": _tidy(np.where(angular, sd / ARCSECOND, sd)),
            "unit": _words(["m", "deg"], angular),
            "set": observations.set.gather(rows),
            "series": _unless(observations.series[rows], -1),
            "face": _words([None, "L", "R"], observations.face[rows]),
            "length": observations.length[rows],
            **_shared_columns(observations, rows),
        }
    )


def _vectors(network: Network, ids: pl.Series, within: Flags) -> pl.DataFrame:
    observations, pairs = network.observations, network.covariances
    rows = np.flatnonzero(observations.type == Type.VECTOR_X)
    ignored = observations.ignored
    if len(partly := rows[(ignored[rows] != ignored[rows + 1]) | (ignored[rows] != ignored[rows + 2])]):
        where = observation_place(network, int(partly[0]))
        raise InputError(f"{where}: native tables cannot hold a vector of which only some components are ignored.")
    # A pair's two rows add up to 1, 2 or 3 more than twice the vector's first: xy, xz or yz.
    first, second = pairs.first[within], pairs.second[within]
    vector = np.searchsorted(rows, first, side="right") - 1
    covariances = np.zeros((3, len(rows)))
    covariances[first + second - 2 * rows[vector] - 1, vector] = pairs.value[within]
    cxx, cyy, czz = (_tidy(observations.sd[rows + axis] ** 2) for axis in range(3))
    cxy, cxz, cyz = covariances
    return pl.DataFrame(
        {
            "id": ids.gather(rows),
            "from": _names(network, observations.origin[rows]),
            "to": _names(network, observations.target[rows]),
            **{name: observations.value[rows + axis] for axis, name in enumerate(VECTOR_COMPONENTS)},
            **{"cxx": cxx, "cxy": cxy, "cxz": cxz, "cyy": cyy, "cyz": cyz, "czz": czz},
            **_shared_columns(observations, rows),
        }
    )


def _covariances(observations: Observations, ids: pl.Series, pairs: Covariances) -> pl.DataFrame:
    if not len(pairs.value):
        return pl.DataFrame()
    keys = scalar_ids(ids, observations.type)
    unit = np.where(ANGULAR[observations.type], ARCSECOND, 1.0)
    values = _tidy(pairs.value / (unit[pairs.first] * unit[pairs.second]))
    return pl.DataFrame({"first": keys.gather(pairs.first), "second": keys.gather(pairs.second), "covariance": values})


def _usable_ids(observations: Observations, leader: Ints, pairs: Covariances, warnings: list[str]) -> pl.Series:
    """The ids, with a new one for each record that a covariance must name and whose own is missing or shared."""
    ids = observations.id
    if not len(pairs.value):
        return ids
    keys = scalar_ids(ids, observations.type)
    named, unfit = np.zeros((2, len(ids)), bool)
    named[leader[pairs.first]] = named[leader[pairs.second]] = True
    unfit[leader[(keys.is_null() | keys.is_duplicated()).to_numpy()]] = True
    renamed = pl.Series((named & unfit)[leader])
    prefix = "obs"
    while ids.str.starts_with(prefix).any():
        prefix += "_"
    if len(replaced := ids.filter(renamed).drop_nulls().unique(maintain_order=True)):
        warnings.append(
            "Correlated observations need ids of their own, so these shared ids were replaced: "
            f"{name_some(replaced.to_list())}."
        )
    numbers = np.cumsum(leader == np.arange(len(leader)))
    return (prefix + pl.Series(numbers).cast(pl.String)).zip_with(renamed, ids)
