"""CHOLMOD's supernodal factorization, through scikit-sparse."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from sksparse import cholmod

from sparsenet.arrays import Floats, Ints
from sparsenet.linalg.cholmod_view import holding, view_supernodes
from sparsenet.linalg.pattern import Pattern
from sparsenet.linalg.solvers import SingularError
from sparsenet.linalg.supernodes import Supernodes

LARGEST_32_BIT_COUNT = 2**31 - 1


class Solver:
    """Works in an array of ours if CHOLMOD's structures are as expected, and otherwise through `Factor.L()`."""

    def __init__(self, pattern: Pattern) -> None:
        # Supernodes are stored as padded rectangles, which can hold about three times the nonzeros.
        most_entries = 4 * pattern.elimination.nonzeros
        self._indptr, self._indices = _index_arrays(pattern.indptr, pattern.indices, most_entries)
        self._analysis = analyze(self._indptr, self._indices, "supernodal", "natural", most_entries)
        self._size = pattern.size
        self._factor: Any = None  # The array, or a Factor.
        viewed = view_supernodes(self._analysis, pattern.size)
        self.in_place = viewed is not None
        self.supernodes = viewed or Supernodes.of(pattern)
        self._diagonal = self.supernodes.diagonal()
        # `Factor.L()` holds a converted factor and its copy, both with indices and padding, beside our own.
        bytes_per_entry = 8 if self.in_place else 44
        self.memory = bytes_per_entry * int(self.supernodes.value_start[-1]) + 80 * pattern.size

    def factorize(self, values: Floats) -> Floats:
        if self._factor is None:
            self._factor = np.empty(self.supernodes.value_start[-1]) if self.in_place else self._analysis.copy()
        try:
            with self._numeric() as factor:
                factor.cholesky_inplace(_matrix(self._indptr, self._indices, values))
        except cholmod.CholmodNotPositiveDefiniteError as error:
            error.factor = None  # It stays attached to our error as its context, and cannot be pickled.
            raise SingularError(int(error.column)) from None
        return self._factor[self._diagonal] ** 2 if self.in_place else np.array(self._factor.D())

    def solve(self, right: Floats) -> Floats:
        with self._numeric() as factor:
            return factor.solve_A(right)

    def take_factor(self) -> Floats:
        factor, self._factor = self._factor, None
        if self.in_place:
            return factor
        with _calling_cholmod():
            return self.supernodes.scatter(factor.L())

    def release(self) -> None:
        self._factor = None

    @contextmanager
    def _numeric(self) -> Iterator[Any]:
        with _calling_cholmod():
            if self.in_place:
                with holding(self._analysis, self._size, self._factor):
                    yield self._analysis
            else:
                yield self._factor


def analyze(indptr: Ints, indices: Ints, mode: str, ordering: str, most_entries: int) -> Any:
    """Analyse a sorted lower triangle, with indices wide enough to count `most_entries`."""
    indptr, indices = _index_arrays(indptr, indices, most_entries)
    matrix = _matrix(indptr, indices, np.zeros(len(indices)))
    with _calling_cholmod():
        return cholmod.analyze(matrix, mode=mode, ordering_method=ordering, use_long=indices.dtype == np.int64)


def _index_arrays(indptr: Ints, indices: Ints, most_entries: int) -> tuple[Ints, Ints]:
    index = np.int64 if most_entries > LARGEST_32_BIT_COUNT else np.int32
    return indptr.astype(index, copy=False), indices.astype(index, copy=False)


def _matrix(indptr: Ints, indices: Ints, values: Floats) -> sparse.csc_matrix:
    # SciPy's constructor would scan the indices, and narrow them where they fit in 32 bits.
    matrix = sparse.csc_matrix((len(indptr) - 1, len(indptr) - 1))
    matrix.indptr, matrix.indices, matrix.data = indptr, indices, values
    matrix.has_canonical_format = True
    return matrix


@contextmanager
def _calling_cholmod() -> Iterator[None]:
    """Keep CHOLMOD's own OpenMP loops serial, and report a lack of memory as Python does.

    Those loops only copy. They ask for four threads whatever the limit is, and then spin against the BLAS threads.
    """
    openmp = _openmp()
    if openmp:
        levels = openmp.omp_get_max_active_levels()
        openmp.omp_set_max_active_levels(0)
    try:
        yield
    except (cholmod.CholmodOutOfMemoryError, cholmod.CholmodTooLargeError) as error:
        raise MemoryError(str(error)) from None
    finally:
        if openmp:
            openmp.omp_set_max_active_levels(levels)


@cache
def _openmp() -> ctypes.CDLL | None:
    """The OpenMP runtime that CHOLMOD is linked to, unless its BLAS needs that runtime for threads of its own."""
    try:
        library = ctypes.CDLL(cholmod.__file__)
    except OSError:
        return None
    blas_has_own_threads = hasattr(library, "openblas_get_parallel") and library.openblas_get_parallel() != 2
    return library if blas_has_own_threads and hasattr(library, "omp_set_max_active_levels") else None
