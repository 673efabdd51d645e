"""Block-diagonal matrices over the observations: covariances, weights and A N⁻¹ Aᵀ."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.jit import kernel
from sparsenet.linalg.components import components

LARGEST_BY_LOOPS = 48  # Larger blocks go to LAPACK and BLAS.
SMALLEST_PIVOT = 1e-13  # Relative to its diagonal entry. Below this, rounding decides the sign.


class IndefiniteBlocksError(ValueError):
    """Covariance blocks that are not positive definite. `blocks` holds their numbers."""

    def __init__(self, blocks: Ints) -> None:
        super().__init__(f"{len(blocks)} covariance blocks are not positive definite")
        self.blocks = blocks


class BlockTooLargeError(ValueError):
    def __init__(self, row: int, size: int) -> None:
        super().__init__(f"{size} correlated values from row {row} on")
        self.row, self.size = row, size


@dataclass(frozen=True, eq=False)
class Blocks:
    """Block k covers `rows[start[k]:start[k + 1]]`, and is dense by rows in `values[offset[k]:offset[k + 1]]`."""

    start: Ints
    rows: Ints
    offset: Ints
    values: Floats

    @staticmethod
    def from_pairs(
        variances: Floats, first: Ints, second: Ints, covariances: Floats, largest: int | None = None
    ) -> "Blocks":
        """The symmetric matrix with these entries. Rows linked by pairs share a block; repeated pairs add up."""
        first, second = np.require(first, np.int64, ("C", "W")), np.require(second, np.int64, ("C", "W"))
        block = components(len(variances), first, second)
        sizes = np.bincount(block)
        rows = np.argsort(block, kind="stable")
        start = np.concatenate([[0], np.cumsum(sizes)])
        if largest is not None and sizes.max(initial=0) > largest:
            raise BlockTooLargeError(int(rows[start[sizes.argmax()]]), int(sizes.max()))
        offset = np.concatenate([[0], np.cumsum(sizes * sizes)])
        values = np.zeros(offset[-1])
        diagonal, pairs = np.require(variances, np.float64, ("C", "W")), np.require(covariances, np.float64, ("C", "W"))
        _fill(start, rows, offset, values, block, diagonal, first, second, pairs)
        return Blocks(start, rows, offset, values)

    def __len__(self) -> int:
        return len(self.start) - 1

    def members(self, block: int) -> Ints:
        return self.rows[self.start[block] : self.start[block + 1]]

    def dense(self, block: int) -> Floats:
        """A view of one block."""
        size = self.start[block + 1] - self.start[block]
        return self.values[self.offset[block] : self.offset[block + 1]].reshape(size, size)

    def with_values(self, values: Floats) -> "Blocks":
        return replace(self, values=values)

    @cached_property
    def block_of_row(self) -> Ints:
        block = np.empty(len(self.rows), np.int64)
        block[self.rows] = np.repeat(np.arange(len(self)), np.diff(self.start))
        return block

    def locate(self, first: Ints, second: Ints) -> Ints:
        """Places in `values` of the entries (first, second). Each pair must share a block."""
        place = np.empty(len(self.rows), np.int64)
        place[self.rows] = np.arange(len(self.rows))
        block = self.block_of_row[first]
        start = self.start[block]
        return self.offset[block] + (place[first] - start) * (self.start[block + 1] - start) + place[second] - start

    def diagonal(self) -> Floats:
        return _diagonal(self.start, self.rows, self.offset, self.values)

    def multiply(self, vector: Floats) -> Floats:
        """This matrix times a vector. A zero entry times NaN counts as zero, so unused rows may hold anything."""
        return _multiply(self.start, self.rows, self.offset, self.values, np.require(vector, np.float64, ("C", "W")))

    def product(self, other: "Blocks") -> "Blocks":
        """This matrix times another of the same layout."""
        result = self.with_values(_product(self.start, self.offset, self.values, other.values))
        for block in self._large():
            np.matmul(self.dense(block), other.dense(block), out=result.dense(block))
        return result

    def scaled(self, factors: Floats) -> "Blocks":
        """D M D, with the factors on the diagonal of D."""
        return self.with_values(_scaled(self.start, self.rows, self.offset, self.values, factors))

    def inverse(self, used: Flags | None = None) -> "Blocks":
        """The inverse of the rows and columns in use, with zeros in the others."""
        return self._whole_inverse if used is None or used.all() else self._inverse(np.require(used, bool, ("C", "W")))

    @cached_property
    def _whole_inverse(self) -> "Blocks":
        return self._inverse(np.ones(len(self.rows), bool))

    def _inverse(self, used: Flags) -> "Blocks":
        failed = np.zeros(len(self), bool)
        result = self.with_values(np.zeros(len(self.values)))
        _invert(self.start, self.rows, self.offset, self.values, used, result.values, failed)
        for block in self._large():
            kept = np.flatnonzero(used[self.members(block)])
            inverse = _dense_inverse(self.dense(block)[np.ix_(kept, kept)])
            if inverse is None:
                failed[block] = True
            else:
                result.dense(block)[np.ix_(kept, kept)] = inverse
        if failed.any():
            raise IndefiniteBlocksError(np.flatnonzero(failed))
        return result

    def matrix(self) -> Any:
        """A copy as a SciPy array."""
        from scipy.sparse import csr_array

        sizes = np.diff(self.start)
        block = np.repeat(np.arange(len(self)), sizes * sizes)
        row, column = np.divmod(np.arange(len(self.values)) - self.offset[block], sizes[block])
        places = self.rows[self.start[block] + row], self.rows[self.start[block] + column]
        return csr_array((self.values, places), shape=(len(self.rows), len(self.rows)))

    def _large(self) -> list[int]:
        return np.flatnonzero(np.diff(self.start) > LARGEST_BY_LOOPS).tolist()


def _dense_inverse(matrix: Floats) -> Floats | None:
    from scipy.linalg.lapack import dpotrf, dpotri

    if not len(matrix):
        return matrix
    factor, failed = dpotrf(matrix, lower=True)
    if failed or not (np.diag(factor) ** 2 > SMALLEST_PIVOT * np.diag(matrix)).all():
        return None
    lower = dpotri(factor, lower=True, overwrite_c=True)[0]
    return lower + np.tril(lower, -1).T


@kernel
def _fill(
    start: Ints,
    rows: Ints,
    offset: Ints,
    values: Floats,
    block: Ints,
    variances: Floats,
    first: Ints,
    second: Ints,
    covariances: Floats,
) -> None:
    place = np.empty(len(rows), np.int64)
    for k in range(len(start) - 1):
        size = start[k + 1] - start[k]
        for i in range(size):
            place[rows[start[k] + i]] = i
            values[offset[k] + i * size + i] = variances[rows[start[k] + i]]
    for pair in range(len(first)):
        k, i, j = block[first[pair]], place[first[pair]], place[second[pair]]
        size = start[k + 1] - start[k]
        values[offset[k] + i * size + j] += covariances[pair]
        values[offset[k] + j * size + i] += covariances[pair]


@kernel
def _diagonal(start: Ints, rows: Ints, offset: Ints, values: Floats) -> Floats:
    diagonal = np.empty(len(rows))
    for k in range(len(start) - 1):
        size = start[k + 1] - start[k]
        for i in range(size):
            diagonal[rows[start[k] + i]] = values[offset[k] + i * size + i]
    return diagonal


@kernel
def _multiply(start: Ints, rows: Ints, offset: Ints, values: Floats, vector: Floats) -> Floats:
    product = np.empty(len(rows))
    for k in range(len(start) - 1):
        size = start[k + 1] - start[k]
        for i in range(size):
            total = 0.0
            for j in range(size):
                entry = values[offset[k] + i * size + j]
                if entry != 0:
                    total += entry * vector[rows[start[k] + j]]
            product[rows[start[k] + i]] = total
    return product


@kernel
def _product(start: Ints, offset: Ints, left: Floats, right: Floats) -> Floats:
    product = np.empty(len(left))
    for k in range(len(start) - 1):
        size, at = start[k + 1] - start[k], offset[k]
        if size > LARGEST_BY_LOOPS:
            continue
        for i in range(size):
            for j in range(size):
                total = 0.0
                for inner in range(size):
                    total += left[at + i * size + inner] * right[at + inner * size + j]
                product[at + i * size + j] = total
    return product


@kernel
def _scaled(start: Ints, rows: Ints, offset: Ints, values: Floats, factors: Floats) -> Floats:
    scaled = np.empty(len(values))
    for k in range(len(start) - 1):
        size = start[k + 1] - start[k]
        for i in range(size):
            for j in range(size):
                at = offset[k] + i * size + j
                scaled[at] = values[at] * factors[rows[start[k] + i]] * factors[rows[start[k] + j]]
    return scaled


@kernel
def _invert(start: Ints, rows: Ints, offset: Ints, values: Floats, used: Flags, inverse: Floats, failed: Flags) -> None:
    """Cholesky factor L of each small block, then L⁻¹ in its place, then L⁻ᵀL⁻¹."""
    kept = np.empty(LARGEST_BY_LOOPS, np.int64)
    factor = np.empty((LARGEST_BY_LOOPS, LARGEST_BY_LOOPS))
    for k in range(len(start) - 1):
        size, at = start[k + 1] - start[k], offset[k]
        if size > LARGEST_BY_LOOPS:
            continue
        count = 0
        for i in range(size):
            if used[rows[start[k] + i]]:
                kept[count] = i
                count += 1
        for i in range(count):
            for j in range(i + 1):
                entry = values[at + kept[i] * size + kept[j]]
                total = entry
                for inner in range(j):
                    total -= factor[i, inner] * factor[j, inner]
                if j < i:
                    factor[i, j] = total * factor[j, j]
                elif total > SMALLEST_PIVOT * entry and entry > 0:
                    factor[i, i] = 1 / sqrt(total)
                else:
                    failed[k] = True
                    factor[i, i] = 1.0
        for i in range(count):
            for j in range(i):
                total = 0.0
                for inner in range(j, i):
                    total -= factor[i, inner] * factor[inner, j]
                factor[i, j] = total * factor[i, i]
        for i in range(count):
            for j in range(i + 1):
                total = 0.0
                for inner in range(i, count):
                    total += factor[inner, i] * factor[inner, j]
                inverse[at + kept[i] * size + kept[j]] = total
                inverse[at + kept[j] * size + kept[i]] = total
