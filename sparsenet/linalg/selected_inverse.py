"""Z = (LLᵀ)⁻¹ on the pattern of L, by Takahashi's recurrence over supernodes, in place.

For a supernode with the columns J and the rows R below them, and Y = L_RJ L_JJ⁻¹:

    Z_RJ = -Z_RR Y        Z_JJ = (L_JJ L_JJᵀ)⁻¹ - Yᵀ Z_RJ

Z_RR lies within the pattern of the supernode's ancestors, so the tree is worked from its roots down.
"""

import numpy as np

from sparsenet.arrays import Floats, Ints
from sparsenet.jit import kernel
from sparsenet.linalg.blas import (
    Blas,
    blas_for_one_thread,
    invert_and_divide,
    negated_symmetric_product,
    subtract_inner_product,
)
from sparsenet.linalg.pattern import locate
from sparsenet.linalg.supernodes import Layout, Supernodes
from sparsenet.linalg.threads import pools_for


def invert_in_place(supernodes: Supernodes, values: Floats, flops: float) -> None:
    """Overwrite the factor `values`, which took `flops` to make, with the selected inverse."""
    blas = blas_for_one_thread()
    with pools_for(flops):
        _invert(supernodes.layout(), values, np.arange(len(supernodes.first) - 1)[::-1].copy(), blas)


def workspace_bytes(supernodes: Supernodes) -> int:
    height = np.diff(supernodes.row_start)
    return 8 * int((height * (height - np.diff(supernodes.first))).max())


@kernel
def _invert(layout: Layout, values: Floats, sequence: Ints, blas: Blas) -> None:
    first, row_start, rows, value_start, owner = layout
    most, most_rows = 1, 1
    for supernode in sequence:
        height = row_start[supernode + 1] - row_start[supernode]
        most = max(most, height * (height - first[supernode + 1] + first[supernode]))
        most_rows = max(most_rows, height)
    work = np.empty(most)
    place = np.empty(most_rows, np.int64)
    for supernode in sequence:
        width = first[supernode + 1] - first[supernode]
        height = row_start[supernode + 1] - row_start[supernode]
        below, base, top = height - width, value_start[supernode], row_start[supernode] + width
        ancestor, source, source_height = -1, 0, 0
        for j in range(below):
            column = rows[top + j]
            if owner[column] != ancestor:
                ancestor = owner[column]
                source, end = row_start[ancestor], row_start[ancestor + 1]
                source_height = end - source
                at = source + column - first[ancestor]
                for i in range(j, below):
                    at = locate(rows, at, end, rows[top + i])
                    place[i] = at - source
                    at += 1
            origin = value_start[ancestor] + (column - first[ancestor]) * source_height
            for i in range(j, below):
                work[j * below + i] = values[origin + place[i]]
        for j in range(width):
            for i in range(below):
                work[(below + j) * below + i] = values[base + j * height + width + i]
        corner = (np.intp(values.ctypes.data) + 8 * base, height)
        side = (corner[0] + 8 * width, height)
        known = (np.intp(work.ctypes.data), below)
        ratio = (known[0] + 8 * below * below, below)
        invert_and_divide(blas, below, width, corner, ratio)
        if below:
            negated_symmetric_product(blas, below, width, known, ratio, side)
            subtract_inner_product(blas, width, width, below, ratio, side, corner)
