"""Approximate coordinates for the stations that have none."""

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
    warnings: list[str]


def chain_local(
    position: Floats, observations: Observations, usable: Flags, needed: Flags, names: pl.Series | None = None
) -> Chain:
    """Fill in the NaNs of (n, 3) east, north, up. `needed` is (n, 2): a position, a height."""
    given, position = position, position.copy()
    rows = np.flatnonzero(usable & (observations.type == Type.VECTOR_X))
    steps = observations.value[rows[:, None] + np.arange(2)]
    position[:, :2] = carry(position[:, :2], observations.origin[rows], observations.target[rows], steps)[0]
    rows = np.flatnonzero(usable & (LEVELLED[observations.type] | (observations.type == Type.VECTOR_Z)))
    position[:, 2] = carry(
        position[:, 2], observations.origin[rows], observations.target[rows], observations.value[rows]
    )[0]
    position = np.where(np.isnan(given) & needed[:, [0, 0, 1]], position, given)
    return Chain(position, {}, [])


def chain_earth(
    position: Floats,
    observations: Observations,
    usable: Flags,
    needed: Flags,
    ellipsoid: Ellipsoid,
    names: pl.Series | None = None,
) -> Chain:
    """Fill in the NaNs of (n, 3) longitude, latitude (radians) and ellipsoidal height."""
    rows = np.flatnonzero(usable & (observations.type == Type.VECTOR_X))
    steps = observations.value[rows[:, None] + np.arange(3)]
    xyz, root = carry(ellipsoid.geocentric(position), observations.origin[rows], observations.target[rows], steps)
    xyz[root != ANCHORED] = np.nan
    position = np.where(np.isnan(position), ellipsoid.geodetic(xyz), position)
    rows = np.flatnonzero(usable & LEVELLED[observations.type])
    height, root = carry(position[:, 2], observations.origin[rows], observations.target[rows], observations.value[rows])
    position[:, 2] = np.where(root == ANCHORED, height, np.nan)
    missing = np.flatnonzero((needed & np.isnan(position[:, 1:])).any(axis=1))
    return Chain(position, dict.fromkeys(missing.tolist(), "no observation ties it to a located station"), [])
