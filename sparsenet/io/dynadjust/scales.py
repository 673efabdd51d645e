"""The variance, latitude, longitude and height scales of GNSS records."""

import numpy as np
import polars as pl

from sparsenet.arrays import Floats
from sparsenet.errors import Problems, place
from sparsenet.geodesy.crs import utm
from sparsenet.geodesy.ellipsoid import GRS80, horizon
from sparsenet.io.dynadjust.records import BASELINE, TRIANGLE, XYZ, Members
from sparsenet.network.model import Kind


def apply_scales(members: Members, stations: pl.DataFrame, file: str, problems: Problems) -> None:
    """Scale the covariances in place. All four scales multiply variances.

    The last three act along north, east and up: at a point itself, and at a baseline's first station.
    """
    scales, members.scales = members.scales, None
    if scales is None or (scales == 1).all():
        return
    members.covariance *= scales[:, :1]
    members.cross *= scales[members.pairs[:, 0], 0, None, None]
    rows = np.flatnonzero((scales[:, 1:] != 1).any(axis=1))
    if not len(rows):
        return
    table = members.table[rows]
    form = table["form"].to_numpy()
    factors = np.sqrt(scales[rows, 1:])
    position = _positions(table["from"], stations)
    position = np.where(np.isnan(position), _positions(table["to"], stations), position)
    position[form == XYZ] = GRS80.geodetic(members.values[rows[form == XYZ]])[:, :2]
    lost = np.flatnonzero((form == BASELINE) & np.isnan(position[:, 0]) & (np.ptp(factors, axis=1) > 0))
    problems.add_each(
        lost,
        lambda i: (
            f"{place(file, table['line'][i])}: the latitude, longitude and height scales need the position of "
            f"{table['from'][i]}. Give it coordinates in a station file of the same format."
        ),
    )
    axes = horizon(np.nan_to_num(position))[:, [1, 0, 2]]
    axes[form > XYZ] = np.eye(3)
    stretch = np.einsum("nki,nk,nkj->nij", axes, factors, axes)
    own = stretch @ members.covariance[rows][:, TRIANGLE] @ stretch
    members.covariance[rows] = own[:, *np.tril_indices(3)]
    scaled = np.isin(members.pairs[:, 0], rows)  # A cluster's members share their scales.
    earlier, later = np.searchsorted(rows, members.pairs[scaled]).T
    members.cross[scaled] = stretch[earlier] @ members.cross[scaled] @ stretch[later]


def _positions(names: pl.Series, stations: pl.DataFrame) -> Floats:
    """Longitude and latitude in radians, or NaN."""
    if stations.is_empty():
        return np.full((len(names), 2), np.nan)
    located = stations.filter(pl.col("x").is_not_nan()).unique("name", keep="first")
    found = names.to_frame("name").join(located, on="name", how="left", maintain_order="left")
    kind, zone = found["kind"].fill_null(-1).to_numpy(), found["zone"].fill_null(0).to_numpy()
    given = found.select("x", "y", "z").to_numpy(writable=True)
    position = np.radians(given[:, :2])
    for number in np.unique(zone[kind == Kind.GRID]):
        position[zone == number] = np.column_stack(utm(int(number), GRS80).inverse(*given[zone == number, :2].T))
    position[kind == Kind.CARTESIAN] = GRS80.geodetic(given[kind == Kind.CARTESIAN])[:, :2]
    return np.where(np.isfinite(position), position, np.nan)
