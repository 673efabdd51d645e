"""A network as columns. Lengths are metres and angles radians, unless a field says otherwise."""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, Self

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.errors import place
from sparsenet.network.types import NAMES


class Kind(IntEnum):
    """What a station's three given coordinates mean."""

    CARTESIAN = 0  # East, north, up in the local model; geocentric X, Y, Z on the earth.
    GEOGRAPHIC = 1  # Longitude and latitude in degrees, and a height.
    GRID = 2  # Easting, northing and a height.


class _Columns:
    def take(self, rows: Ints) -> Self:
        """The same columns for the given rows."""
        return type(self)(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Stations(_Columns):
    name: pl.Series
    kind: Ints
    coordinates: Floats  # (n, 3), as `kind` says. NaN where not given.
    orthometric: Flags  # The height is above the geoid.
    zone: Ints  # UTM zone of a GRID station, negative in the south. 0: the network's CRS.
    fixed: Flags  # (n, 3): east, north, up.
    datum: Flags  # (n, 3): takes part in a free network's inner constraints.
    excluded: Flags  # (n, 3): takes no part, so observations that need it are left out.
    cartesian_axes: Flags  # `fixed` and `datum` were given as x, y, z: on the earth, the geocentric axes.
    undulation: Floats  # Geoid height N. NaN where not given, as are the deflections.
    xi: Floats  # Φ − φ.
    eta: Floats  # (Λ − λ) cos φ.
    description: pl.Series
    declared: Flags  # False for a station that appears only in observations.
    file: Ints  # Index into Network.inputs.
    line: Ints

    def __len__(self) -> int:
        return len(self.kind)


@dataclass(frozen=True, eq=False)
class Observations(_Columns):
    """One row for each scalar value, in input order. Horizontal angles run clockwise."""

    type: Ints
    origin: Ints  # The `from` station.
    target: Ints  # The `to` station, or -1.
    backsight: Ints  # Or -1.
    value: Floats
    sd: Floats  # NaN where it is to come from a specification or from field series.
    instrument_height: Floats
    target_height: Floats
    length: Floats  # Route of a levelled section, or horizontal distance of a zenith angle. NaN if none.
    ignored: Flags
    series: Ints  # Round of a raw field series, or -1.
    face: Ints  # 1 left, 2 right, 0 not a raw reading.
    epoch: Floats  # Decimal year, or NaN.
    id: pl.Series  # Text columns are null where empty. The three rows of a vector share one id.
    set: pl.Series  # Directions with the same origin and set share an orientation.
    group: pl.Series
    frame: pl.Series
    file: Ints
    line: Ints

    def __len__(self) -> int:
        return len(self.type)

    @staticmethod
    def between(kind: int, origin: Ints, target: Ints) -> "Observations":
        """Rows of one type from mark to mark, with no values: something for a model to compute."""
        count = len(origin)
        text, zeros, unknown = pl.Series(dtype=pl.String).clear(count), np.zeros(count), np.full(count, np.nan)
        none, first = np.full(count, -1, np.int32), np.zeros(count, np.int32)
        return Observations(
            np.full(count, kind, np.int8), origin.astype(np.int32), target.astype(np.int32), none, unknown, unknown,
            zeros, zeros, unknown, zeros > 0, none, first.astype(np.int8), unknown, text, text, text, text,
            first, first,
        )  # fmt: skip


@dataclass(frozen=True, eq=False)
class Covariances:
    """Covariances between distinct rows of the observations, each pair once, in metres and radians."""

    first: Ints
    second: Ints
    value: Floats

    def within(self, rows: Ints, count: int) -> "Covariances":
        """The pairs among `rows` of `count` observations, renumbered as in `Observations.take(rows)`."""
        renumbered = np.full(count, -1, np.int64)
        renumbered[rows] = np.arange(len(rows))
        first, second = renumbered[self.first], renumbered[self.second]
        kept = (first >= 0) & (second >= 0)
        return Covariances(first[kept], second[kept], self.value[kept])


@dataclass(frozen=True)
class Settings:
    """What the files say of the whole network. None leaves it to the options and their defaults."""

    model: str | None = None  # "local" or "geocentric", where the format implies one.
    crs: str | None = None
    ellipsoid: tuple[float, float] | None = None  # Semi-major axis and inverse flattening (0: a sphere).
    frame: str | None = None
    epoch: float | None = None
    axes: str | None = None  # Where the file's own x and y point, such as "ne". Results are reported in them.
    counterclockwise: bool | None = None  # The file's own angles run that way, and are reported so.
    sigma: str | None = None  # "apriori" or "aposteriori".
    confidence: float | None = None
    misclosure_limit: float | None = None  # Metres. Larger misclosures get a warning.
    title: str | None = None


@dataclass(frozen=True)
class Input:
    """A file (or sheet, or table in memory) that records came from."""

    name: str  # As shown in messages.
    path: str | None = None  # Absolute.
    sha256: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Stations and observations, checked and ready for `sparsenet.adjust`.

    Make one with `sparsenet.read` or `Network.from_tables`. Its attributes are internal.
    """

    stations: Stations
    observations: Observations
    covariances: Covariances
    settings: Settings
    inputs: tuple[Input, ...]
    warnings: tuple[str, ...] = ()
    read_options: tuple[tuple[str, Any], ...] = ()
    read_seconds: float = 0.0

    @staticmethod
    def from_tables(
        stations: Any = None,
        observations: Any = None,
        vectors: Any = None,
        covariances: Any = None,
        geoid: Any = None,
        *,
        angle_unit: str = "deg",
    ) -> "Network":
        """A network from tables with the native CSV columns: data frames, dicts of columns or lists of rows."""
        from sparsenet.io.native import network_from_tables

        tables = {
            "stations": stations,
            "observations": observations,
            "vectors": vectors,
            "covariances": covariances,
            "geoid": geoid,
        }
        return network_from_tables({name: table for name, table in tables.items() if table is not None}, angle_unit)

    def __repr__(self) -> str:
        return f"<Network: {len(self.stations):,} stations, {len(self.observations):,} scalar observations>"


def observation_place(network: Network, row: int) -> str:
    """'observations.csv, line 41'."""
    return place(network.inputs[network.observations.file[row]].name, int(network.observations.line[row]))


def station_place(network: Network, station: int) -> str:
    return place(network.inputs[network.stations.file[station]].name, int(network.stations.line[station]))


def observation_label(network: Network, row: int) -> str:
    """'the distance from A to B'."""
    observations, names = network.observations, network.stations.name
    noun = NAMES[observations.type[row]].replace("_", " ")
    origin, target, backsight = (
        int(end[row]) for end in (observations.origin, observations.target, observations.backsight)
    )
    origin_name = names[origin] if origin >= 0 else "?"
    if target < 0:
        return f"the observed {noun} of {origin_name}"
    if backsight >= 0:
        return f"the {noun} at {origin_name} from {names[backsight]} to {names[target]}"
    return f"the {noun} from {origin_name} to {names[target]}"
