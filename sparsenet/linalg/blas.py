"""SciPy's BLAS and LAPACK for kernels.

A kernel that names a C function cannot be cached, so the routines travel as an argument. Matrices are column-major and
given as (address, leading dimension), which lets a routine work on part of a supernode where it lies.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from sparsenet.arrays import Floats, Ints
from sparsenet.jit import kernel

# The routines, then the letters, the scalars and room for the integers, all of which Fortran takes by address.
Blas = tuple[Any, Any, Any, Any, Any, Ints, Floats, Ints]
Matrix = tuple[int | np.intp, int]
PLAIN, INNER = np.False_, np.True_  # Numba would compile a version for each of Python's own constants.
LETTERS = b"NTLR"
N, T, L, R = range(4)
SCALARS = (0.0, 1.0, -1.0)
ZERO, ONE, MINUS_ONE = 0, 8, 16  # Offsets in bytes, like those of the letters.


def blas_for_one_thread() -> Blas:
    return (
        _routine("blas", "dgemm", 13),
        _routine("blas", "dsymm", 12),
        _routine("blas", "dtrmm", 11),
        _routine("lapack", "dtrtri", 6),
        _routine("lapack", "dlauum", 5),
        np.array(list(LETTERS), np.uint8),
        np.array(SCALARS),
        np.zeros(6, np.int32),
    )


@cache
def _routine(library: str, name: str, arguments: int) -> Any:
    from numba.extending import get_cython_function_address

    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * arguments)(address)


@kernel
def _addresses(blas: Blas) -> tuple[Any, Any, Any]:
    return np.intp(blas[5].ctypes.data), np.intp(blas[6].ctypes.data), np.intp(blas[7].ctypes.data)


@kernel
def negated_product(blas: Blas, inner: np.bool_, m: int, n: int, k: int, a: Matrix, b: Matrix, c: Matrix) -> None:
    """C -= AᵀB if `inner`, and otherwise C = -AB. C is m by n, and B has k rows."""
    letter, scalar, at = _addresses(blas)
    sizes = blas[7]
    sizes[0], sizes[1], sizes[2], sizes[3], sizes[4], sizes[5] = m, n, k, a[1], b[1], c[1]
    form, minus, kept = letter + (T if inner else N), scalar + MINUS_ONE, scalar + (ONE if inner else ZERO)
    blas[0](form, letter + N, at, at + 4, at + 8, minus, a[0], at + 12, b[0], at + 16, kept, c[0], at + 20)


@kernel
def negated_symmetric_product(blas: Blas, m: int, n: int, a: Matrix, b: Matrix, c: Matrix) -> None:
    """C = -AB, where C is m by n and A is symmetric, given by its lower triangle."""
    letter, scalar, at = _addresses(blas)
    sizes = blas[7]
    sizes[0], sizes[1], sizes[2], sizes[3], sizes[4] = m, n, a[1], b[1], c[1]
    minus, zero = scalar + MINUS_ONE, scalar + ZERO
    blas[1](letter + L, letter + L, at, at + 4, minus, a[0], at + 8, b[0], at + 12, zero, c[0], at + 16)


@kernel
def invert_and_divide(blas: Blas, m: int, n: int, a: Matrix, b: Matrix) -> None:
    """B = BA⁻¹, then A = (AAᵀ)⁻¹, where B is m by n and A is lower triangular with no zero on its diagonal."""
    letter, scalar, at = _addresses(blas)
    sizes = blas[7]
    sizes[0], sizes[1], sizes[2], sizes[3] = m, n, a[1], b[1]
    blas[3](letter + L, letter + N, at + 4, a[0], at + 8, at + 16)
    if m > 0:
        blas[2](letter + R, letter + L, letter + N, letter + N, at, at + 4, scalar + ONE, a[0], at + 8, b[0], at + 12)
    blas[4](letter + L, at + 4, a[0], at + 8, at + 16)
