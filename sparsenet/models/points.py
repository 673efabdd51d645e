"""Observed coordinates on the earth, and their differences: vectors and levelling."""

from functools import partial

import numpy as np

from sparsenet.arrays import Floats, Ints
from sparsenet.jit import kernel
from sparsenet.linalg.threads import in_threads, threads_for
from sparsenet.models.geometry import Linearization
from sparsenet.models.sites import Sites
from sparsenet.network.model import Observations
from sparsenet.network.types import Type

FLOPS_PER_ROW = 10_000  # What BLAS would get done while one row waits for its stations to come from memory.


def in_space(observations: Observations, rows: Ints, sites: Sites, result: Linearization) -> None:
    """Components of geocentric vectors and points, at the antennas."""
    ends = observations.origin, observations.target, observations.instrument_height, observations.target_height
    arguments = observations.type, *ends, sites.xyz, sites.axes, result.computed, result.partials
    shares = np.array_split(rows, threads_for(FLOPS_PER_ROW * len(rows)))
    in_threads([partial(_in_space, share, *arguments) for share in shares])


@kernel
def _in_space(
    rows: Ints,
    kinds: Ints,
    origins: Ints,
    targets: Ints,
    instrument_heights: Floats,
    target_heights: Floats,
    xyz: Floats,
    axes: Floats,
    computed: Floats,
    partials: Floats,
) -> None:
    for row in rows:
        origin, target = origins[row], targets[row]
        axis = kinds[row] - (Type.X.value if target < 0 else Type.VECTOR_X.value)
        start = xyz[origin, axis] + instrument_heights[row] * axes[origin, 2, axis]
        if target < 0:
            computed[row] = start
            for step in range(3):
                partials[row, 0, step] = axes[origin, step, axis]
        else:
            computed[row] = xyz[target, axis] + target_heights[row] * axes[target, 2, axis] - start
            for step in range(3):
                partials[row, 0, step] = -axes[origin, step, axis]
                partials[row, 1, step] = axes[target, step, axis]


def heights(observations: Observations, rows: Ints, sites: Sites, result: Linearization) -> None:
    """Heights and their differences. Levelled ones are orthometric: H = h − N."""
    kind, origin, target = observations.type[rows], observations.origin[rows], observations.target[rows]
    orthometric = (kind == Type.HEIGHT_DIFFERENCE) | (kind == Type.ORTHOMETRIC_HEIGHT)
    start, end = (sites.position[at, 2] - orthometric * sites.earth.geoid[at, 0] for at in (origin, target))
    result.computed[rows] = np.where(target < 0, start, end - start)
    result.partials[rows, 0, 2] = np.where(target < 0, 1.0, -1.0)
    result.partials[rows, 1, 2] = target >= 0


def geographic(observations: Observations, rows: Ints, sites: Sites, result: Linearization) -> None:
    """Latitudes and longitudes. Astronomic ones are Φ = φ + ξ and Λ = λ + η / cos φ."""
    kind, station = observations.type[rows], observations.origin[rows]
    longitude, latitude, _ = sites.position[station].T
    astronomic = (kind == Type.ASTRONOMIC_LATITUDE) | (kind == Type.ASTRONOMIC_LONGITUDE)
    northward = (kind == Type.LAT) | (kind == Type.ASTRONOMIC_LATITUDE)
    _, xi, eta = sites.earth.geoid[station].T * astronomic
    result.computed[rows] = np.where(northward, latitude + xi, longitude + eta / np.cos(latitude))
    result.partials[rows, 0, 0] = ~northward / (sites.radii[station, 0] * np.cos(latitude))
    result.partials[rows, 0, 1] = northward / sites.radii[station, 1]


def on_grid(observations: Observations, rows: Ints, sites: Sites, result: Linearization) -> None:
    """Eastings and northings in the network's projection."""
    projection, station = sites.earth.projection, observations.origin[rows]
    assert projection is not None
    longitude, latitude, _ = sites.position[station].T
    axis, each = (observations.type[rows] == Type.NORTHING).astype(int), np.arange(len(rows))
    result.computed[rows] = np.column_stack(projection.forward(longitude, latitude))[each, axis]
    result.partials[rows, 0, :2] = projection.jacobian(longitude, latitude)[each, axis] * sites.to_surface[station]
