"""What a reader returns: data frames that still name their stations. `build.build_network` checks and joins them."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from sparsenet.network.model import Settings

EAST, NORTH, UP = 1, 2, 4  # Bits of the `fixed`, `datum` and `excluded` columns.

# Each column's type, and the value that a null or an absent column stands for. Meanings are as in `model`.
Schema = dict[str, tuple[Any, Any]]
NAN = float("nan")

STATIONS: Schema = {
    "name": (pl.String, None),
    "kind": (pl.Int8, 0),
    "x": (pl.Float64, NAN),  # Or longitude, or easting.
    "y": (pl.Float64, NAN),  # Or latitude, or northing.
    "z": (pl.Float64, NAN),  # Or height.
    "orthometric": (pl.Boolean, False),
    "zone": (pl.Int16, 0),
    "fixed": (pl.UInt8, 0),
    "datum": (pl.UInt8, 0),
    "excluded": (pl.UInt8, 0),
    "cartesian_axes": (pl.Boolean, False),
    "description": (pl.String, None),
    "file": (pl.Int32, 0),
    "line": (pl.Int32, 0),
}

OBSERVATIONS: Schema = {
    "type": (pl.Int8, -1),
    "from": (pl.String, None),
    "to": (pl.String, None),
    "backsight": (pl.String, None),
    "value": (pl.Float64, NAN),
    "sd": (pl.Float64, NAN),
    "instrument_height": (pl.Float64, 0.0),
    "target_height": (pl.Float64, 0.0),
    "length": (pl.Float64, NAN),
    "ignored": (pl.Boolean, False),
    "series": (pl.Int32, -1),
    "face": (pl.Int8, 0),
    "epoch": (pl.Float64, NAN),
    "id": (pl.String, None),
    "set": (pl.String, None),
    "group": (pl.String, None),
    "frame": (pl.String, None),
    "file": (pl.Int32, 0),
    "line": (pl.Int32, 0),
}

# `first` and `second` are row numbers in the same Tables' observations. Zeros may be left out.
COVARIANCES: Schema = {"first": (pl.Int64, -1), "second": (pl.Int64, -1), "value": (pl.Float64, NAN)}

GEOID: Schema = {
    "name": (pl.String, None),
    "undulation": (pl.Float64, NAN),
    "xi": (pl.Float64, NAN),
    "eta": (pl.Float64, NAN),
    "file": (pl.Int32, 0),
    "line": (pl.Int32, 0),
}


@dataclass
class Tables:
    """Records in metres and radians (station latitudes and longitudes in degrees), with the columns above."""

    stations: pl.DataFrame = field(default_factory=pl.DataFrame)
    observations: pl.DataFrame = field(default_factory=pl.DataFrame)
    covariances: pl.DataFrame = field(default_factory=pl.DataFrame)
    geoid: pl.DataFrame = field(default_factory=pl.DataFrame)
    settings: Settings = field(default_factory=Settings)
