"""Apply a frame transformation to vectors and observed points, and propagate their covariances."""

from dataclasses import dataclass, replace

import numpy as np

from sparsenet.arrays import Floats, Ints
from sparsenet.geodesy.ellipsoid import Ellipsoid, horizon
from sparsenet.geodesy.frame_routes import Route
from sparsenet.network.model import Covariances, Network, Observations
from sparsenet.network.types import Type

TRIPLES = (
    (Type.VECTOR_X, Type.VECTOR_Y, Type.VECTOR_Z),
    (Type.X, Type.Y, Type.Z),
    (Type.LON, Type.LAT, Type.H),
    (Type.LON, Type.LAT, Type.ORTHOMETRIC_HEIGHT),
)
# Each type's place in its triple, or -1.
SLOT = np.array([next((triple.index(code) for triple in TRIPLES if code in triple), -1) for code in Type])
GNSS = SLOT >= 0


@dataclass(frozen=True)
class Move:
    rows: Ints  # (n, 3)
    values: Floats  # (n, 3), in the new frame.
    jacobian: Floats  # (n, 3, 3): new values by old.


def triples_of(observations: Observations, rows: Ints) -> tuple[Ints, Ints]:
    """(n, 3) rows of whole vectors and points, each in the order of TRIPLES, and the rows that belong to none."""
    slot = SLOT[observations.type[rows]]
    if len(rows) % 3:
        counts = np.bincount(observations.origin[rows])
        return np.empty((0, 3), np.int64), rows[counts[observations.origin[rows]] % 3 > 0]
    triples = np.take_along_axis(rows.reshape(-1, 3), np.argsort(slot.reshape(-1, 3), axis=1), axis=1)
    whole = (observations.type[triples][:, None, :] == np.array(TRIPLES)).all(axis=2).any(axis=1)
    whole &= np.ptp(observations.origin[triples], axis=1) == 0
    return triples[whole], triples[~whole].ravel()


def move_triples(
    observations: Observations,
    triples: Ints,
    start: Floats,
    epoch: Floats,
    route: Route,
    source: Ellipsoid,
    target: Ellipsoid,
) -> Move:
    """`start` holds the geocentric coordinates of each point or vector's start, NaN if nothing says where it is."""
    old, types = observations.value[triples], observations.type[triples]
    start = np.where(np.isnan(start), [source.semi_major, 0.0, 0.0], start)
    values = route.apply(start, epoch)
    jacobian = route.jacobian(start, values, epoch)

    vector = types[:, 0] == Type.VECTOR_X
    values[vector] = route.apply(start[vector] + old[vector], epoch[vector]) - values[vector]

    geographic = types[:, 0] == Type.LON
    new = target.geodetic(values[geographic])
    by_new, by_old = _geocentric_partials(target, new), _geocentric_partials(source, old[geographic])
    to_new = by_new.transpose(0, 2, 1) / (by_new**2).sum(axis=1)[:, :, None]  # Its columns are orthogonal.
    values[geographic], jacobian[geographic] = new, to_new @ jacobian[geographic] @ by_old

    levelled = types[:, 2] == Type.ORTHOMETRIC_HEIGHT  # A height above the geoid is the same in every frame.
    values[levelled, 2], jacobian[levelled, 2] = old[levelled, 2], [0.0, 0.0, 1.0]
    jacobian[np.isnan(values).any(axis=1)] = np.nan
    return Move(triples, values, jacobian)


def _geocentric_partials(ellipsoid: Ellipsoid, position: Floats) -> Floats:
    meridian, prime_vertical = ellipsoid.radii(position[:, 1])
    height = position[:, 2]
    metres = [(prime_vertical + height) * np.cos(position[:, 1]), meridian + height, np.ones(len(height))]
    return horizon(position).transpose(0, 2, 1) * np.column_stack(metres)[:, None, :]


def apply_moves(network: Network, moves: list[Move], frame: str) -> Network:
    """The network with the new values, and with J Σ Jᵀ as the covariance of all its observations."""
    from scipy import sparse

    observations, pairs = network.observations, network.covariances
    shape = (len(observations),) * 2
    triples = np.concatenate([move.rows for move in moves])
    rows = triples.ravel()
    change = np.concatenate([move.jacobian for move in moves]) - np.eye(3)
    places = np.repeat(triples, 3, axis=1).ravel(), np.tile(triples, 3).ravel()
    jacobian = sparse.csr_array((change.ravel(), places), shape) + sparse.eye_array(shape[0], format="csr")
    half = sparse.csr_array((pairs.value, (pairs.first, pairs.second)), shape)
    covariance = jacobian @ (half + half.T + sparse.diags_array(np.nan_to_num(observations.sd) ** 2)) @ jacobian.T
    upper = sparse.triu(covariance, 1, format="coo")

    value, sd = observations.value.copy(), observations.sd.copy()
    value[rows] = np.concatenate([move.values for move in moves]).ravel()
    sd[rows] = np.where(np.isnan(sd[rows]), np.nan, np.sqrt(covariance.diagonal()[rows]))
    frames = observations.frame.clone().scatter(np.sort(rows), frame)
    return replace(
        network,
        observations=replace(observations, value=value, sd=sd, frame=frames),
        covariances=Covariances(upper.row.astype(pairs.first.dtype), upper.col.astype(pairs.second.dtype), upper.data),
    )
