"""The supernodal layout of a Cholesky factor, which every solver hands to the selected inverse."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sparsenet.arrays import Floats, Ints
from sparsenet.jit import kernel
from sparsenet.linalg.graph import transpose
from sparsenet.linalg.pattern import Pattern

Layout = tuple[Ints, Ints, Ints, Ints, Ints]


@dataclass(frozen=True)
class Supernodes:
    """Runs of columns of L that have the same rows.

    Supernode s has the columns first[s]:first[s + 1] and the sorted rows[row_start[s]:row_start[s + 1]], which begin
    with its own columns. Its values are a column-major rectangle from value_start[s], whose upper corner is unused.
    """

    first: Ints  # int64
    row_start: Ints  # int64
    rows: Ints  # int32
    value_start: Ints  # int64

    @staticmethod
    def of(pattern: Pattern) -> "Supernodes":
        """The layout with no padding, from structure alone."""
        tree = pattern.elimination
        size, height = tree.graph.size, tree.height
        continues = (tree.parent[:-1] == np.arange(1, len(size))) & (height[:-1] - size[:-1] == height[1:])
        opens = np.concatenate([[True], ~continues])
        first = np.append((np.cumsum(size) - size)[opens], pattern.size)
        row_start = np.concatenate([[0], np.cumsum(height[opens])])
        value_start = np.concatenate([[0], np.cumsum(height[opens] * np.diff(first))])
        supernodes = Supernodes(first, row_start, np.empty(row_start[-1], np.int32), value_start)
        parent = (np.cumsum(opens) - 1)[tree.parent[np.append(opens[1:], True)]]
        _list_rows(*transpose(pattern.indptr, pattern.indices, pattern.size), supernodes.layout(), parent)
        return supernodes

    def layout(self) -> Layout:
        """The four arrays and the supernode of each column, as the kernels take them."""
        owner = np.repeat(np.arange(len(self.first) - 1, dtype=np.int32), np.diff(self.first))
        return self.first, self.row_start, self.rows, self.value_start, owner

    def diagonal(self) -> Ints:
        """Where each column's diagonal entry is stored."""
        width = np.diff(self.first)
        step = np.diff(self.row_start) + 1
        origin = self.value_start[:-1] - self.first[:-1] * step
        return np.repeat(origin, width) + np.arange(self.first[-1]) * np.repeat(step, width)

    def scatter(self, lower: sparse.csc_array) -> Floats:
        """The values of a lower triangular factor in this layout. It may lack zeros, or hold extra ones."""
        values = np.zeros(self.value_start[-1])
        indptr, indices = lower.indptr.astype(np.int64), lower.indices.astype(np.int32, copy=False)
        if not _scatter(self.layout(), values, indptr, indices, lower.data):
            raise ValueError("The factor has an entry that the symbolic analysis does not.")
        return values

    def gather(self, values: Floats, pattern: Pattern) -> Floats:
        """The entries of `values` that lie on the pattern of N."""
        return _gather(self.layout(), values, pattern.indptr, pattern.indices)


@kernel
def _list_rows(start: Ints, earlier: Ints, layout: Layout, parent: Ints) -> None:
    """Row i of L reaches every supernode on the way up the tree from an entry in row i of N."""
    _, row_start, rows, _, owner = layout
    count = np.zeros(len(parent), np.int64)
    for row in range(len(owner)):
        for entry in range(start[row], start[row + 1]):
            supernode = owner[earlier[entry]]
            while count[supernode] == 0 or rows[row_start[supernode] + count[supernode] - 1] != row:
                rows[row_start[supernode] + count[supernode]] = row
                count[supernode] += 1
                if supernode != owner[row]:
                    supernode = parent[supernode]


@kernel
def _scatter(layout: Layout, values: Floats, indptr: Ints, indices: Ints, data: Floats) -> bool:
    first, row_start, rows, value_start, owner = layout
    place = np.zeros(len(owner), np.int64)
    for supernode in range(len(first) - 1):
        top, height = row_start[supernode], row_start[supernode + 1] - row_start[supernode]
        for k in range(height):
            place[rows[top + k]] = k
        for column in range(first[supernode], first[supernode + 1]):
            base = value_start[supernode] + (column - first[supernode]) * height
            for entry in range(indptr[column], indptr[column + 1]):
                k = place[indices[entry]]
                if k < height and rows[top + k] == indices[entry]:
                    values[base + k] = data[entry]
                elif data[entry] != 0.0:
                    return False
    return True


@kernel
def _gather(layout: Layout, values: Floats, indptr: Ints, indices: Ints) -> Floats:
    first, row_start, rows, value_start, owner = layout
    gathered = np.empty(len(indices))
    place = np.zeros(len(owner), np.int32)
    for supernode in range(len(first) - 1):
        top, height = row_start[supernode], row_start[supernode + 1] - row_start[supernode]
        for k in range(height):
            place[rows[top + k]] = k
        for column in range(first[supernode], first[supernode + 1]):
            base = value_start[supernode] + (column - first[supernode]) * height
            for entry in range(indptr[column], indptr[column + 1]):
                gathered[entry] = values[base + place[indices[entry]]]
    return gathered
