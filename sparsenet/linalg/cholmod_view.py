"""CHOLMOD's supernodal arrays, reached in place.

scikit-sparse offers the factor only through `Factor.L()`, which converts and copies it and more than doubles the peak
memory. Using the C structure avoids that, but relies on two layouts that nobody promises. So no pointer is followed
until all that is known around it has matched, and any mismatch gives None.
"""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sparsenet.arrays import Floats
from sparsenet.linalg.supernodes import Supernodes

INDEX_TYPES = {0: np.int32, 2: np.int64}  # CHOLMOD_INT and CHOLMOD_LONG.
PATTERN_ONLY, REAL, DOUBLE, NATURAL = 0, 1, 0, 0


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class _Factor(ctypes.Structure):
    """The start of `cholmod_factor`, with the names that cholmod.h gives."""

    _fields_ = (
        _fields(ctypes.c_size_t, "n minor")
        + _fields(ctypes.c_void_p, "Perm ColCount IPerm")
        + _fields(ctypes.c_size_t, "nzmax")
        + _fields(ctypes.c_void_p, "p i x z nz next prev")
        + _fields(ctypes.c_size_t, "nsuper ssize xsize maxcsize maxesize")
        + _fields(ctypes.c_void_p, "super pi px s")
        + _fields(ctypes.c_int, "ordering is_ll is_super is_monotonic itype xtype dtype")
    )


class _Borrowed:
    """Lends C memory to NumPy, and keeps its owner alive for as long as any view of it."""

    def __init__(self, owner: Any, address: int, count: int, dtype: Any) -> None:
        self.owner = owner
        self.__array_interface__ = {
            "version": 3,
            "data": (address, False),
            "shape": (count,),
            "typestr": np.dtype(dtype).str,
        }


def view_supernodes(factor: Any, size: int) -> Supernodes | None:
    """The layout of an analysed factor of `size` columns in natural order."""
    if (found := _structure(factor, size)) is None:
        return None
    index = INDEX_TYPES[found.itype]
    first, row_start, value_start = (
        np.array(_Borrowed(factor, address, found.nsuper + 1, index), np.int64)
        for address in (found.super, found.pi, found.px)
    )
    width, height = np.diff(first), np.diff(row_start)
    if not (
        first[0] == row_start[0] == value_start[0] == 0
        and (first[-1], row_start[-1], value_start[-1]) == (size, found.ssize, found.xsize)
        and ((width > 0) & (height >= width) & (np.diff(value_start) == width * height)).all()
    ):
        return None
    rows = np.asarray(_Borrowed(factor, found.s, found.ssize, index)).astype(np.int32, copy=False)
    ascends = rows[1:] > rows[:-1]
    ascends[row_start[1:-1] - 1] = True
    if not (
        ascends.all()
        and np.array_equal(rows[row_start[:-1]], first[:-1])
        and np.array_equal(rows[row_start[:-1] + width - 1], first[1:] - 1)
        and rows[row_start[1:] - 1].max() < size
    ):
        return None
    return Supernodes(first, row_start, rows, value_start)


@contextmanager
def holding(factor: Any, size: int, values: Floats) -> Iterator[None]:
    """Inside, an analysis that `view_supernodes` accepted is a numeric factor, whose values are those of our array.

    CHOLMOD fills a numeric factor where it lies. NumPy asks the system for huge pages, which makes a first
    factorization much quicker than in CHOLMOD's own memory, and the array outlives the factor.
    """
    found = _structure(factor, size)
    if found is None or found.xsize != len(values):
        raise RuntimeError("CHOLMOD's analysis has changed since it was checked.")
    try:
        found.x, found.xtype, found.is_ll = values.ctypes.data, REAL, 1
        yield
    finally:
        found.x, found.xtype, found.minor = None, PATTERN_ONLY, size


def _structure(factor: Any, size: int) -> _Factor | None:
    # After its header, the extension type holds just two pointers: to its Common object and to the C factor.
    words = ctypes.c_void_p * 2
    if sys.implementation.name != "cpython" or type(factor).__basicsize__ != object.__basicsize__ + ctypes.sizeof(
        words
    ):
        return None
    common, address = words.from_address(id(factor) + object.__basicsize__)
    if common != id(getattr(factor, "_common", None)) or not address:
        return None
    found = _Factor.from_address(address)
    matches = (
        found.n == found.minor == size
        and (found.ordering, found.is_super, found.is_monotonic, found.dtype) == (NATURAL, 1, 1, DOUBLE)
        and found.itype in INDEX_TYPES
        and found.xtype == PATTERN_ONLY
        and 0 < found.nsuper <= size <= found.ssize <= found.xsize <= size * size
        and all((found.super, found.pi, found.px, found.s))
        and not any((found.p, found.i, found.x, found.z, found.nz))
    )
    return found if matches else None
