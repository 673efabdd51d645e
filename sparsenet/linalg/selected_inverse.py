"""Z = (LLᵀ)⁻¹ on the pattern of L, by Takahashi's recurrence over supernodes, in place.

For a supernode with the columns J and the rows R below them, and Y = L_RJ L_JJ⁻¹:

    Z_RJ = -Z_RR Y        Z_JJ = (L_JJ L_JJᵀ)⁻¹ - Yᵀ Z_RJ

Z_RR lies within the supernode's ancestors, so the tree is worked from its roots down, and its branches are independent.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy import uintp as index  # Numba checks a signed index for being negative at every use.

from sparsenet.arrays import Floats, Ints
from sparsenet.jit import kernel
from sparsenet.linalg.blas import (
    INNER,
    PLAIN,
    Blas,
    blas_for_one_thread,
    invert_and_divide,
    negated_product,
    negated_symmetric_product,
)
from sparsenet.linalg.pattern import locate
from sparsenet.linalg.supernodes import Layout, Supernodes
from sparsenet.linalg.threads import blas_threads, in_threads, pools_for, threads_for

MOST_BY_LOOPS = 1500  # width × height². Below this, calling BLAS costs more than the arithmetic.
MOST_ROWS_MIRRORED = 200  # BLAS has a quick way with small general products, but not with symmetric ones.
PANEL = 128  # Z_JJ is updated in panels of columns, which skips most of its upper triangle.
BRANCHES_PER_THREAD = 8


def invert_in_place(supernodes: Supernodes, values: Floats, flops: float) -> None:
    """Overwrite the factor `values`, which took `flops` to make, with the selected inverse."""
    layout, threads = supernodes.layout(), threads_for(flops)
    if threads == 1:
        with pools_for(flops):
            _invert(layout, values, np.arange(len(supernodes.first) - 2, -1, -1), blas_for_one_thread())
        return

    def invert_each(sequences: Iterator[Ints]) -> None:
        for sequence in sequences:
            _invert(layout, values, sequence, blas_for_one_thread())

    trunk, branches = _split_tree(layout, BRANCHES_PER_THREAD * threads)
    with blas_threads(threads):
        _invert(layout, values, trunk, blas_for_one_thread())
    with blas_threads(1):
        in_threads([partial(invert_each, iter(branches))] * threads)


def workspace_bytes(supernodes: Supernodes, flops: float) -> int:
    """The largest supernode's, for each thread that can be at work on one of that size."""
    height = np.diff(supernodes.row_start)
    return 8 * int(np.sort(height * (height - np.diff(supernodes.first)))[-threads_for(flops) :].sum())


def _split_tree(layout: Layout, parts: int) -> tuple[Ints, list[Ints]]:
    """The top of the tree, and groups of whole subtrees below it. Parents come before their children in each."""
    first, row_start, rows, _, owner = layout
    width, height = np.diff(first), np.diff(row_start)
    parent = np.where(height > width, owner[rows[np.minimum(row_start[:-1] + width, len(rows) - 1)]], -1)
    # Beside the arithmetic, each supernode pays for gathering Z_RR and for its calls.
    group = _group_subtrees(parent, (width + 30.0) * height * height + 1e5, parts)
    order: Ints = np.argsort(-group, kind="stable")[::-1].copy()
    trunk, *branches = np.split(order, np.searchsorted(group[order], np.arange(group.max() + 1)))
    return trunk, branches


@kernel
def _group_subtrees(parent: Ints, cost: Floats, parts: int) -> Ints:
    """A group for each supernode, or -1 if its subtree has more than one part of the whole cost."""
    total = 0.0
    for supernode in range(len(parent)):
        if parent[supernode] >= 0:
            cost[parent[supernode]] += cost[supernode]
        else:
            total += cost[supernode]
    group = np.empty(len(parent), np.int64)
    current, load = 0, 0.0
    for supernode in range(len(parent) - 1, -1, -1):
        if cost[supernode] > total / parts:
            group[supernode] = -1
        elif parent[supernode] >= 0 and group[parent[supernode]] >= 0:
            group[supernode] = group[parent[supernode]]
        else:
            if load + cost[supernode] > total / parts:
                current, load = current + 1, 0.0
            group[supernode] = current
            load += cost[supernode]
    return group


@kernel
def _invert(layout: Layout, values: Floats, sequence: Ints, blas: Blas) -> None:
    first, row_start, rows, value_start, owner = layout
    most, most_rows = 1, 1
    for supernode in sequence:
        height = row_start[supernode + 1] - row_start[supernode]
        most = max(most, height * (height - first[supernode + 1] + first[supernode]))
        most_rows = max(most_rows, height)
    work, line, place = np.empty(most), np.empty(most_rows), np.empty(most_rows, np.int64)

    for supernode in sequence:
        width = first[supernode + 1] - first[supernode]
        height = row_start[supernode + 1] - row_start[supernode]
        below, base, top = height - width, value_start[supernode], row_start[supernode] + width
        ancestor, source_height = -1, 0
        for j in range(below):
            column = rows[top + j]
            if owner[column] != ancestor:
                ancestor = owner[column]
                source, end = row_start[ancestor], row_start[ancestor + 1]
                source_height = end - source
                at = source + column - first[ancestor]
                for i in range(j, below):
                    if rows[index(at)] != rows[index(top + i)]:
                        at = locate(rows, at, end, rows[top + i])
                    place[index(i)] = at - source
                    at += 1
            origin = value_start[ancestor] + (column - first[ancestor]) * source_height
            for i in range(j, below):
                work[index(j * below + i)] = values[index(origin + place[index(i)])]

        if width * height * height <= MOST_BY_LOOPS:
            _by_loops(values, base, width, height, work, line)
            continue
        for j in range(width):
            for i in range(below):
                work[index((below + j) * below + i)] = values[index(base + j * height + width + i)]
        corner, known = np.intp(values.ctypes.data) + 8 * base, np.intp(work.ctypes.data)
        side, ratio = corner + 8 * width, known + 8 * below * below
        invert_and_divide(blas, below, width, (corner, height), (ratio, below))
        if below == 0:
            continue
        if below <= MOST_ROWS_MIRRORED:
            for j in range(below):
                for i in range(j):
                    work[index(j * below + i)] = work[index(i * below + j)]
            negated_product(blas, PLAIN, below, width, below, (known, below), (ratio, below), (side, height))
        else:
            negated_symmetric_product(blas, below, width, (known, below), (ratio, below), (side, height))
        for j in range(0, width, PANEL):
            left, right = (ratio + 8 * j * below, below), (side + 8 * j * height, height)
            panel = (corner + 8 * j * (height + 1), height)
            negated_product(blas, INNER, width - j, min(PANEL, width - j), below, left, right, panel)


@kernel
def _by_loops(values: Floats, base: int, width: int, height: int, known: Floats, line: Floats) -> None:
    """The recurrence for one column at a time, from the last. `known` holds Z_RR."""
    below = height - width
    for j in range(width - 1, -1, -1):
        this = base + j * height
        for i in range(j + 1, height):
            line[index(i)] = 0.0
        for k in range(j + 1, height):
            source = values if k < width else known
            origin = base + k * height if k < width else (k - width) * below - width
            factor = values[index(this + k)]
            total = source[index(origin + k)] * factor
            for i in range(k + 1, height):
                line[index(i)] += source[index(origin + i)] * factor
                total += source[index(origin + i)] * values[index(this + i)]
            line[index(k)] += total
        scale, total = 1.0 / values[this + j], 1.0
        for i in range(j + 1, height):
            total += line[index(i)] * values[index(this + i)]
            values[index(this + i)] = -scale * line[index(i)]
        values[this + j] = total * scale * scale
