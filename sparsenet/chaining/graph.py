"""NetworkX traversal of graphs that are held as columns of edges."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from sparsenet.arrays import Flags, Floats, Ints

ANCHORED = -1


@dataclass(frozen=True)
class Forest:
    """Breadth-first spanning trees. A node with no parent is its own."""

    parent: Ints
    root: Ints  # ANCHORED where a path leads to an anchor, else the lowest node of the connected part.


def spanning_forest(first: Ints, second: Ints, anchors: Flags) -> Forest:
    """Trees that reach out from all the anchors at once, then one tree for each part with no anchor."""
    count = len(anchors)
    forest = Forest(np.arange(count), np.where(anchors, ANCHORED, np.arange(count)))
    tail, head = np.concatenate([first, second]), np.concatenate([second, first])
    useful = ~anchors[head]
    if not useful.any():
        return forest
    import networkx as nx

    tail, head = tail[useful].astype(np.int64), head[useful]
    degree = np.bincount(tail, minlength=count)
    start = np.concatenate([[0], np.cumsum(degree)]).data
    adjacent = (np.sort(tail * count + head) % count).data
    sources = np.flatnonzero(anchors & (degree > 0)).tolist()

    class Columns(nx.Graph):
        """A view of the edge columns: dictionaries of them would cost ten times the search. Node `count` is a hub."""

        def __len__(self) -> int:
            return count + 1

        def neighbors(self, node: int) -> object:
            return adjacent[start[node] : start[node + 1]] if node < count else sources

    graph = Columns()
    for source in chain([count], _unreached(forest, degree)):
        edges = np.fromiter(chain.from_iterable(nx.generic_bfs_edges(graph, source)), np.int64).reshape(-1, 2)
        parents, children = edges[edges[:, 0] < count].T
        forest.parent[children] = parents
        forest.root[children] = source if source < count else ANCHORED
    return forest


def _unreached(forest: Forest, degree: Ints) -> Iterator[int]:
    """Each node with an edge that no search has reached by the time it is asked for."""
    for node in np.flatnonzero((forest.root != ANCHORED) & (degree > 0)).tolist():
        if forest.root[node] == node:
            yield node


def parts(count: int, first: Ints, second: Ints) -> Ints:
    """For each node, the lowest node of its connected part."""
    return spanning_forest(first, second, np.zeros(count, bool)).root


def carry(values: Floats, first: Ints, second: Ints, difference: Floats) -> tuple[Floats, Ints]:
    """Carry known values (not NaN) along edges that say `values[second] − values[first]`. A value may be a row.

    Returns the values and each node's root. Where that is not ANCHORED, the value is relative to the root's.
    """
    known = np.isfinite(values) if values.ndim == 1 else np.isfinite(values).all(axis=1)
    forest = spanning_forest(first, second, known)
    step = np.zeros_like(values)
    backward, forward = forest.parent[first] == second, forest.parent[second] == first
    step[first[backward]] = -difference[backward]
    step[second[forward]] = difference[forward]
    # Pointer doubling sums every path in a number of rounds that is logarithmic in its length.
    ancestor = forest.parent
    while not np.array_equal(further := ancestor[ancestor], ancestor):
        step += step.take(ancestor, axis=0)
        ancestor = further
    origin = values.copy()
    origin[~known] = 0.0
    return origin.take(ancestor, axis=0) + step, forest.root


def middles(key: Ints, value: Floats, circular: bool = False) -> tuple[Ints, Ints]:
    """For each distinct key, in ascending order, the rows of its lower and upper median value."""
    _, first, group, size = np.unique(key, return_index=True, return_inverse=True, return_counts=True)
    if len(first) == len(key):
        return first, first
    if circular:  # The cut avoids half a turn, which is what a reading in the wrong face is off by.
        value = (value - value[first][group] + 2.5) % (2 * np.pi)
    order = np.lexsort((value, group))
    start = np.cumsum(size) - size
    return order[start + (size - 1) // 2], order[start + size // 2]


def carry_medians(
    values: Floats, first: Ints, second: Ints, difference: Floats, circular: bool = False
) -> tuple[Floats, Ints]:
    """`carry` for scalars, with the median of the edges between each two nodes."""
    low, high = np.minimum(first, second), np.maximum(first, second)
    difference = np.where(first == low, difference, -difference)
    lower, upper = middles(low.astype(np.int64) * len(values) + high, difference, circular)
    median = difference[lower] if circular else (difference[lower] + difference[upper]) / 2
    return carry(values, low[lower], high[lower], median)


def ranges(start: Ints, nodes: Ints) -> Ints:
    """The rows `start[node]:start[node + 1]` of all the nodes, end to end."""
    size = start[nodes + 1] - start[nodes]
    return np.repeat(start[nodes] - np.cumsum(size) + size, size) + np.arange(size.sum())
