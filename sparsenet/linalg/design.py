"""The sparse design matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsenet.arrays import Floats, Ints
from sparsenet.jit import kernel


@dataclass(frozen=True, eq=False)
class Design:
    """A in compressed rows. The pattern is structural: zeros stay in it, and no row repeats a column."""

    indptr: Ints  # int64
    indices: Ints  # int32
    values: Floats
    columns: int

    @property
    def rows(self) -> int:
        return len(self.indptr) - 1

    def multiply(self, x: Floats) -> Floats:
        """A x."""
        product = np.zeros(self.rows)
        _multiply(self.indptr, self.indices, self.values, np.array(x, np.float64), product, False)
        return product

    def transpose_multiply(self, y: Floats) -> Floats:
        """Aᵀ y. Entries of y that belong to empty rows are not read."""
        product = np.zeros(self.columns)
        _multiply(self.indptr, self.indices, self.values, np.require(y, np.float64, ("C", "W")), product, True)
        return product

    def matrix(self) -> Any:
        """A copy as a SciPy array."""
        from scipy.sparse import csr_array

        return csr_array((self.values, self.indices, self.indptr), shape=(self.rows, self.columns), copy=True)


@kernel
def _multiply(indptr: Ints, indices: Ints, values: Floats, given: Floats, product: Floats, transposed: bool) -> None:
    for row in range(len(indptr) - 1):
        for entry in range(indptr[row], indptr[row + 1]):
            if transposed:
                product[indices[entry]] += values[entry] * given[row]
            else:
                product[row] += values[entry] * given[indices[entry]]
