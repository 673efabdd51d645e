"""Where the marks stand, and which pairs of them are observed. Positions are metres on a plane."""

from math import ceil, sqrt

import numpy as np
from numpy.random import Generator
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree

from sparsenet.arrays import Floats, Ints

STATIONS_PER_REFERENCE = 100
NEIGHBOURS_IN_REACH = 30  # This sets the fill: about 22 million nonzeros in L at 100,000 stations, with AMD.
REFERENCES_IN_REACH = 4
SHARE_TIED_TO_REFERENCE = 0.25
STATIONS_PER_TOWN = 400
STATIONS_PER_JUNCTION = 25


def with_terrain(plane: Floats, rng: Generator) -> Floats:
    """(n, 3) points on rolling hills, between 50 and 1,150 m high, rounded to 0.1 mm."""
    height = 600 + rng.uniform(-5, 5, len(plane))
    for amplitude, wavelength in [(350, 170e3), (150, 37e3), (45, 6e3)]:
        height += amplitude * np.sin(2 * np.pi * plane / wavelength + rng.uniform(0, 2 * np.pi, 2)).prod(axis=1)
    return np.round(np.column_stack([plane, height]), 4)


def spread_out(plane: Floats, most: int = 4) -> Ints:
    """Up to `most` of the points, and at most half of them, each as far as can be from those before."""
    chosen = [int(np.argmin(plane.sum(axis=1)))]
    gap = np.full(len(plane), np.inf)
    while len(chosen) < min(most, len(plane) // 2):
        gap = np.minimum(gap, np.hypot(*(plane - plane[chosen[-1]]).T))
        chosen.append(int(np.argmax(gap)))
    return np.array(chosen)


def triangles(count: int, side: float, rng: Generator, braced: float = 0.0) -> tuple[Floats, Ints]:
    """A disc of uneven triangles, and their sides. A share `braced` of the quadrilaterals get a second diagonal."""
    reach = ceil(0.65 * sqrt(count)) + 2
    column, row = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    lattice = np.column_stack([column + row % 2 / 2 - 0.49, row * sqrt(0.75) - 0.28])  # Centred inside a triangle.
    lattice = lattice[rng.permutation(np.argsort(np.hypot(*lattice.T), kind="stable")[:count])]
    pairs = _distinct(KDTree(lattice).query_pairs(1.8, output_type="ndarray"), count)
    is_side = np.hypot(*(lattice[pairs[:, 0]] - lattice[pairs[:, 1]]).T) < 1.1
    pairs = pairs[is_side | (rng.random(len(pairs)) < braced)]
    return side * (lattice + rng.uniform(-0.17, 0.17, lattice.shape)), pairs


def lines(count: int, section: float, rng: Generator) -> tuple[Floats, Ints, int]:
    """Winding lines between junctions: the marks, the sections and the number of junctions, which come first."""
    junctions = min(count, max(3, count // STATIONS_PER_JUNCTION))
    corners, routes = triangles(junctions, 1.0, rng)
    between = np.bincount(rng.permutation(len(routes))[np.arange(count - junctions) % len(routes)], None, len(routes))
    corners *= section * (between.mean() + 1)
    route = np.repeat(np.arange(len(routes)), between)
    step = np.arange(len(route)) - (np.cumsum(between) - between)[route] + 1
    start = corners[routes[route, 0]]
    stride = (corners[routes[route, 1]] - start) / (between[route, None] + 1)
    along, across = rng.uniform(-0.2, 0.2, (2, len(route), 1))
    marks = start + (step[:, None] + along) * stride + across * stride[:, ::-1] * [1, -1]

    mark = junctions + np.arange(len(route))
    inward = np.column_stack([np.where(step == 1, routes[route, 0], mark - 1), mark])
    last = np.where(between > 0, junctions + np.cumsum(between) - 1, routes[:, 0])
    sections = np.vstack([inward, np.column_stack([last, routes[:, 1]])])
    by_route = np.argsort(np.concatenate([route, np.arange(len(routes))]), kind="stable")
    return np.vstack([corners, marks]), sections[by_route], junctions


def towns_and_country(count: int, width: float, rng: Generator) -> Floats:
    """Marks in a square: half of them crowd into towns of very unequal size. The first few are all in the country."""
    plane = rng.uniform(-width / 2, width / 2, (count, 2))
    size = rng.lognormal(0, 1, max(1, count // STATIONS_PER_TOWN))
    size /= size.sum()
    centres = rng.uniform(-0.45 * width, 0.45 * width, (len(size), 2))
    town = rng.choice(len(size), count // 2, p=size)
    radius = 0.1 * width * np.sqrt(size[town, None])
    plane[count - len(town) :] = centres[town] + radius * rng.standard_normal((len(town), 2))
    return plane


def reference_count(count: int) -> int:
    """The first so many marks of a GNSS network are its reference stations."""
    return min(count, max(8, count // STATIONS_PER_REFERENCE))


def baselines(plane: Floats, rng: Generator) -> Ints:
    """Three baselines for each mark, forming one connected network in which each mark is on at least three."""
    count, references = len(plane), reference_count(len(plane))
    everyone = np.arange(count)
    neighbours = KDTree(plane).query(plane, min(count, NEIGHBOURS_IN_REACH + 1))[1][:, 1:]
    near_references = KDTree(plane[:references]).query(plane, min(references, REFERENCES_IN_REACH))[1]

    def ties(marks: Ints, table: Ints) -> Ints:
        return np.column_stack([np.repeat(marks, table.shape[1]), table[marks].ravel()])

    if references > 8:
        backbone = Delaunay(plane[:references]).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    else:
        backbone = np.column_stack([np.arange(references), np.roll(np.arange(references), 1)])
    tied = rng.choice(count, int(count * SHARE_TIED_TO_REFERENCE), replace=False)
    to_references = np.column_stack([tied, near_references[tied, rng.integers(0, near_references.shape[1], len(tied))]])
    pairs = np.vstack([ties(everyone, neighbours[:, :3]), backbone, to_references])

    _, part = connected_components(coo_array((np.ones(len(pairs)), pairs.T), (count, count)), directed=False)
    one_of_each_island = np.unique(part, return_index=True)[1]
    pairs = _distinct(
        np.vstack([pairs, ties(one_of_each_island[one_of_each_island > 0], near_references[:, :2])]), count
    )

    farther = _distinct(ties(everyone, rng.permuted(neighbours, axis=1)[:, :6]), count)
    farther = farther[~np.isin(farther @ [count, 1], pairs @ [count, 1], assume_unique=True)]
    pairs = np.vstack([pairs, farther[rng.permutation(len(farther))[: max(0, 3 * count - len(pairs))]]])
    # A tiny network has too few pairs, so some are observed again.
    pairs = np.resize(pairs, (max(3 * count, len(pairs)), 2))
    pairs = np.where(rng.random((len(pairs), 1)) < 0.5, pairs, pairs[:, ::-1])
    return pairs[np.argsort(pairs[:, 0], kind="stable")]


def _distinct(pairs: Ints, count: int) -> Ints:
    """Each unordered pair of different marks once, sorted."""
    low, high = pairs.min(axis=1).astype(np.int64), pairs.max(axis=1)
    keys = np.sort((low * count + high)[low != high])
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], count))
