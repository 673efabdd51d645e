"""The inverse of the normal matrix, on the pattern of that matrix."""

from dataclasses import dataclass

import numpy as np

from sparsenet.arrays import Floats, Ints
from sparsenet.jit import kernel
from sparsenet.linalg.blocks import Blocks
from sparsenet.linalg.design import Design
from sparsenet.linalg.pattern import Pattern, locate
from sparsenet.linalg.products import project_cofactors


@dataclass(frozen=True)
class Cofactors:
    """Q for every two unknowns that share a node or a block of observations, in the caller's numbering."""

    pattern: Pattern
    values: Floats

    def diagonal(self) -> Floats:
        return self.values[self.pattern.diagonal[self.pattern.column]]

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        """Q[rows, columns], broadcast together, from either triangle. ValueError for an entry off the pattern."""
        rows, columns = np.broadcast_arrays(np.asarray(rows, np.intp), np.asarray(columns, np.intp))
        pattern = self.pattern
        if rows.size and not (min(rows.min(), columns.min()) >= 0 and max(rows.max(), columns.max()) < pattern.size):
            raise ValueError(f"Unknowns are numbered from 0 to {pattern.size - 1}.")
        places = _places(pattern.indptr, pattern.indices, pattern.column[rows.ravel()], pattern.column[columns.ravel()])
        if (places < 0).any():
            first = np.argmax(places < 0)
            raise ValueError(f"Entry ({rows.flat[first]}, {columns.flat[first]}) is off the pattern of N.")
        return self.values[places].reshape(rows.shape)

    def add_low_rank(self, left: Floats, right: Floats) -> None:
        """Q += left @ right.T on the pattern. Both are (n, k), and their product must be symmetric."""
        pattern = self.pattern
        if left.ndim != 2 or left.shape != right.shape or len(left) != pattern.size:
            raise ValueError(f"Both factors must have the same shape, with {pattern.size} rows.")
        left, right = (np.ascontiguousarray(factor[pattern.unknown], np.float64) for factor in (left, right))
        _add_products(pattern.indptr, pattern.indices, self.values, left, right)

    def project(self, design: Design, blocks: Blocks) -> Blocks:
        """AQAᵀ for each block, laid out like `blocks`, whose values are not read."""
        return project_cofactors(self.pattern, self.values, design, blocks)


@kernel
def _places(indptr: Ints, indices: Ints, rows: Ints, columns: Ints) -> Ints:
    places = np.empty(len(rows), np.int64)
    for k in range(len(rows)):
        column = min(rows[k], columns[k])
        places[k] = locate(indices, indptr[column], indptr[column + 1], max(rows[k], columns[k]))
    return places


@kernel
def _add_products(indptr: Ints, indices: Ints, values: Floats, left: Floats, right: Floats) -> None:
    for column in range(len(indptr) - 1):
        for entry in range(indptr[column], indptr[column + 1]):
            total = 0.0
            for k in range(left.shape[1]):
                total += left[indices[entry], k] * right[column, k]
            values[entry] += total
