"""Horizontal observations as a graph: each station's distances, and its rays out and in.

A ray is a direction in a bundle that shares one orientation. An angle is a bundle of two rays, and an azimuth is an
angle from the pole, which is the graph's last station.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsenet.arrays import Floats, Ints
from sparsenet.chaining.graph import carry_medians, middles, ranges
from sparsenet.chaining.surface import Flat, Globe, Points, sight, wrap

DISTANCE, INCOMING, OUTGOING = 0, 1, 2
# An observation agrees with approximate coordinates within three standard deviations, plus these.
RELATIVE_SLACK = 1e-3
CENTRING_SLACK = 0.003

Records = NDArray[Any]
LINK = np.dtype(
    [
        ("station", np.int32),
        ("other", np.int32),
        ("kind", np.int32),
        ("bundle", np.int32),  # Of a ray, whichever end it is seen from.
        ("value", np.float64),
        ("sd", np.float64),
    ]
)


class Rays(NamedTuple):
    bundle: Ints
    origin: Ints
    target: Ints
    value: Floats
    sd: Floats


class Distances(NamedTuple):
    origin: Ints
    target: Ints
    value: Floats
    sd: Floats


@dataclass(frozen=True)
class Graph:
    links: Records  # By station, then kind, then bundle.
    start: Ints
    bundle_count: int
    curvature: float
    pole_point: complex

    @property
    def pole(self) -> int:
        return len(self.start) - 2

    def of(self, stations: Ints) -> Records:
        return self.links.take(ranges(self.start, stations))

    def touching(self, stations: Ints) -> Records:
        """One link for each observation at any of the stations."""
        links = self.of(stations)
        inside = np.zeros(self.pole + 1, bool)
        inside[stations] = True
        second = (links["kind"] == INCOMING) | ((links["kind"] == DISTANCE) & (links["other"] < links["station"]))
        return links[~(second & inside[links["other"]])]


def build_graph(count: int, rays: Rays, distances: Distances, surface: Flat | Globe) -> Graph:
    """The graph of `count` stations and the pole, with repeated observations reduced to their medians."""
    size = count + 1
    rays = _merge_bundles(rays, size)
    low, high = np.sort([distances.origin, distances.target], axis=0).astype(np.int64)
    kept = _representatives(low * size + high, distances.value, circular=False)
    low, high, length, sd = low[kept], high[kept], distances.value[kept], distances.sd[kept]
    columns = {
        "station": [low, high, rays.target, rays.origin],
        "other": [high, low, rays.origin, rays.target],
        "kind": [np.repeat([DISTANCE, INCOMING, OUTGOING], [2 * len(low), len(rays.sd), len(rays.sd)])],
        "bundle": [np.zeros(2 * len(low), int), rays.bundle, rays.bundle],
        "value": [length, length, rays.value, rays.value],
        "sd": [sd, sd, rays.sd, rays.sd],
    }
    station = np.concatenate(columns["station"])
    order = np.argsort(station, kind="stable")
    links = np.empty(len(order), LINK)
    for name, pieces in columns.items():
        links[name] = np.nan_to_num(np.concatenate(pieces)[order])
    start = np.searchsorted(station[order], np.arange(size + 1))
    return Graph(links, start, rays.bundle.max(initial=0) + 1, surface.curvature, surface.pole)


def _merge_bundles(rays: Rays, size: int) -> Rays:
    """Join the bundles at a station that share a target. The result is sorted by bundle."""
    bundle, value = rays.bundle, rays.value
    line = rays.origin.astype(np.int64) * size + rays.target
    _, first, group = np.unique(line, return_index=True, return_inverse=True)
    first = first[group]
    shared = bundle != bundle[first]
    if shared.any():
        unknown = np.full(bundle.max() + 1, np.nan)
        turn = (value[first] - value)[shared]
        offset, root = carry_medians(unknown, bundle[first][shared], bundle[shared], turn, circular=True)
        bundle, value = root[bundle], value + offset[bundle]
    kept = _representatives(bundle.astype(np.int64) * size + rays.target, value, circular=True)
    return Rays(bundle[kept], rays.origin[kept], rays.target[kept], value[kept], rays.sd[kept])


def _representatives(key: Ints, value: Floats, circular: bool) -> Ints:
    """Each key's median row, or both of two that disagree."""
    lower, upper = middles(key, value, circular)
    gap = value[upper] - value[lower]
    disagree = np.abs(wrap(gap)) > 5 * RELATIVE_SLACK if circular else gap > 5 * RELATIVE_SLACK * value[upper]
    return np.column_stack([lower, upper])[np.column_stack([np.ones(len(lower), bool), disagree])]


def misfits(
    links: Records, here: Points, there: Points, orientation: Floats, curvature: float
) -> tuple[Floats, Floats]:
    """Computed minus observed in units of each link's tolerance, and that tolerance.

    `here` and `there` are the ends of each link, and `orientation` that of its bundle. They may have leading axes.
    """
    incoming, ranged = links["kind"] == INCOMING, links["kind"] == DISTANCE
    line = sight(np.where(incoming, there, here), np.where(incoming, here, there), curvature)
    length = np.abs(line)
    slack = np.where(ranged, RELATIVE_SLACK * links["value"] + CENTRING_SLACK, RELATIVE_SLACK + CENTRING_SLACK / length)
    tolerance = 3 * links["sd"] + slack
    error = np.where(ranged, length - links["value"], wrap(np.angle(line) - orientation - links["value"]))
    return error / tolerance, tolerance


def penalty(misfit: Floats) -> Any:
    """A sum over the last axis in which no gross error can outweigh the consensus. NaNs count for nothing."""
    return np.nansum(np.log1p(misfit * misfit), axis=-1)
