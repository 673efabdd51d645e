"""Connected components of a graph given as pairs."""

import numpy as np

from sparsenet.arrays import Ints
from sparsenet.jit import kernel


def components(count: int, first: Ints, second: Ints) -> Ints:
    """The component of each of `count` nodes, numbered in the order of their first nodes.

    A pair with a negative member links nothing.
    """
    return _components(count, np.require(first, np.int64, ("C", "W")), np.require(second, np.int64, ("C", "W")))


@kernel
def _components(count: int, first: Ints, second: Ints) -> Ints:
    parent = np.empty(count, np.int64)
    for node in range(count):
        parent[node] = node
    for pair in range(len(first)):
        a, b = first[pair], second[pair]
        if a < 0 or b < 0:
            continue
        while parent[a] != a:
            parent[a] = parent[parent[a]]
            a = parent[a]
        while parent[b] != b:
            parent[b] = parent[parent[b]]
            b = parent[b]
        parent[max(a, b)] = min(a, b)
    # A parent precedes its children, so it already holds its label.
    labels = 0
    for node in range(count):
        if parent[node] == node:
            parent[node] = labels
            labels += 1
        else:
            parent[node] = parent[parent[node]]
    return parent
