"""The pattern of the normal matrix, in the order of elimination."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sparsenet.arrays import Floats, Ints
from sparsenet.jit import kernel
from sparsenet.linalg.graph import Elimination, inverse_permutation


@dataclass(frozen=True)
class Pattern:
    """The lower triangle of N by columns. Each column is sorted and starts with its diagonal."""

    indptr: Ints  # int64
    indices: Ints  # int32
    unknown: Ints  # int32: the caller's number of each column.
    column: Ints  # int32: the column of each of the caller's unknowns.
    elimination: Elimination

    @staticmethod
    def expanded(elimination: Elimination, node: Ints) -> "Pattern":
        """Give each edge of the ordered graph a full block. `node` is the node of each unknown before ordering."""
        graph = elimination.graph
        unknown = np.argsort(inverse_permutation(elimination.order)[node], kind="stable").astype(np.int32)
        first = np.concatenate([[0], np.cumsum(graph.size)])
        indices = np.empty(count_entries(elimination), np.int32)
        indptr = _expand(graph.indptr, graph.indices, first, indices)
        return Pattern(indptr, indices, unknown, inverse_permutation(unknown), elimination)

    @property
    def size(self) -> int:
        return len(self.unknown)

    @property
    def diagonal(self) -> Ints:
        """Where each column's diagonal entry is stored."""
        return self.indptr[:-1]

    def symmetric(self, values: Floats, numbering: Ints | None = None) -> sparse.csc_array:
        """Both triangles, explicit zeros included, with column k renamed numbering[k]."""
        rows = self.indices
        columns: Ints = np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.indptr))
        if numbering is not None:
            rows, columns = numbering[rows], numbering[columns]
        off = rows != columns
        places = np.concatenate([columns[off], rows]), np.concatenate([rows[off], columns])
        return sparse.csc_array((np.concatenate([values[off], values]), places), shape=(self.size, self.size))


def count_entries(elimination: Elimination) -> int:
    """The number of entries in the lower triangle of N."""
    graph, size = elimination.graph, elimination.graph.size
    if not graph.nodes:
        return 0
    height = np.add.reduceat(size[graph.indices], graph.indptr[:-1])
    return int((size * height - size * (size - 1) // 2).sum())


@kernel
def locate(indices: Ints, low: int, end: int, wanted: int | np.integer) -> int:
    """Where `wanted` is in the sorted indices[low:end], or -1. Quickest when it comes first."""
    if low < end and indices[low] == wanted:
        return low
    high = end
    while low < high:
        middle = (low + high) >> 1
        if indices[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low if low < end and indices[low] == wanted else -1


@kernel
def _expand(node_indptr: Ints, neighbours: Ints, first: Ints, indices: Ints) -> Ints:
    indptr = np.zeros(first[-1] + 1, np.int64)
    count = 0
    for node in range(len(first) - 1):
        for column in range(first[node], first[node + 1]):
            for edge in range(node_indptr[node], node_indptr[node + 1]):
                for row in range(max(column, first[neighbours[edge]]), first[neighbours[edge] + 1]):
                    indices[count] = row
                    count += 1
            indptr[column + 1] = count
    return indptr
