"""Approximate coordinates for the stations that have none.

Vectors and levelling come first, being linear. Only if something is still missing is the terrestrial chain loaded.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Floats
from sparsenet.chaining.graph import ANCHORED, carry
from sparsenet.geodesy.ellipsoid import Ellipsoid
from sparsenet.network.model import Observations
from sparsenet.network.types import Type, among

LEVELLED = among(Type.HEIGHT_DIFFERENCE, Type.ELLIPSOIDAL_HEIGHT_DIFFERENCE)


@dataclass(frozen=True)
class Chain:
    position: Floats  # (n, 3). NaN where unreachable.
    reasons: dict[int, str]  # For each station that lacks a needed part, a clause that says why.
    warnings: list[str]  # Guesses that the user must know of.


def chain_local(
    position: Floats, observations: Observations, usable: Flags, needed: Flags, names: pl.Series | None = None
) -> Chain:
    """Fill in the NaNs of (n, 3) east, north, up. `needed` is (n, 2): whether a station needs a position, a height."""
    return _chain(position, observations, usable, needed, None, names)


def chain_earth(
    position: Floats,
    observations: Observations,
    usable: Flags,
    needed: Flags,
    ellipsoid: Ellipsoid,
    names: pl.Series | None = None,
) -> Chain:
    """Fill in the NaNs of (n, 3) longitude, latitude (radians) and ellipsoidal height."""
    return _chain(position, observations, usable, needed, ellipsoid, names)


def _chain(
    given: Floats,
    observations: Observations,
    usable: Flags,
    needed: Flags,
    ellipsoid: Ellipsoid | None,
    names: pl.Series | None,
) -> Chain:
    position = _carry_linear(given, observations, usable, ellipsoid)
    if not (np.isnan(position) & needed[:, [0, 0, 1]]).any():
        return Chain(position, {}, [])
    from sparsenet.chaining.rounds import chain_in_rounds

    def name(station: int) -> str:
        return f"station {station}" if names is None else str(names[int(station)])

    with np.errstate(all="ignore"):  # NaN stands for "not known" throughout.
        position, reasons, warnings = chain_in_rounds(position, observations, usable, needed, ellipsoid, name)
    return Chain(np.where(np.isnan(given), position, given), reasons, warnings)


def _carry_linear(given: Floats, observations: Observations, usable: Flags, ellipsoid: Ellipsoid | None) -> Floats:
    def carried(values: Floats, rows: np.ndarray, difference: Floats) -> Floats:
        values, root = carry(values, observations.origin[rows], observations.target[rows], difference)
        values[root != ANCHORED] = np.nan
        return values

    position = np.array(given, np.float64)
    rows = np.flatnonzero(usable & (observations.type == Type.VECTOR_X))
    if len(rows):
        vectors = np.column_stack([observations.value[rows + axis] for axis in range(3)])
        if ellipsoid is None:
            position[:, :2] = carried(position[:, :2], rows, vectors[:, :2])
        else:
            position = ellipsoid.geodetic(carried(ellipsoid.geocentric(position), rows, vectors))
        position = np.where(np.isnan(given), position, given)
    rising = LEVELLED | (among(Type.VECTOR_Z) & (ellipsoid is None))
    rows = np.flatnonzero(usable & rising[observations.type])
    position[:, 2] = carried(position[:, 2], rows, observations.value[rows])
    return position
