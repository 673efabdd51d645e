"""AᵀPA and AQAᵀ, block by block, on the pattern of the normal matrix.

Each block works on a small dense matrix over the columns that it touches. A stays sparse in both products,
so a block of k observations costs about k² operations, not k³.
"""

from functools import partial
from itertools import pairwise

import numpy as np
from numpy import uintp as index  # Numba checks a signed index for being negative at every use.

from sparsenet.arrays import Floats, Ints
from sparsenet.jit import kernel
from sparsenet.linalg.blocks import Blocks
from sparsenet.linalg.design import Design
from sparsenet.linalg.pattern import Pattern, locate
from sparsenet.linalg.threads import in_threads, threads_for

FLOPS_PER_PARTIAL = 2000  # What BLAS would get done in the time that one entry of A takes here, generously.


def assemble_normals(pattern: Pattern, design: Design, weights: Blocks, normals: Floats) -> None:
    """Overwrite `normals` with AᵀPA."""
    normals[:] = 0.0
    _run(pattern, normals, design, weights, weights.values, True)


def project_cofactors(pattern: Pattern, cofactors: Floats, design: Design, blocks: Blocks) -> Blocks:
    """The blocks of AQAᵀ, laid out like `blocks`."""
    values = np.zeros(len(blocks.values))
    _run(pattern, cofactors, design, blocks, values, False)
    return blocks.with_values(values)


def _run(pattern: Pattern, entries: Floats, design: Design, blocks: Blocks, dense: Floats, assembling: bool) -> None:
    if design.columns != pattern.size or design.rows != len(blocks.rows):
        raise ValueError("The design matrix does not have the shape of the blocks and the normal equations.")

    def run_share(low: int, high: int, entries: Floats) -> bool:
        return _sandwich(
            (pattern.indptr, pattern.indices, entries, pattern.column),
            (design.indptr, design.indices, design.values),
            (blocks.start[low : high + 1], blocks.rows, blocks.offset[low : high + 1], dense),
            assembling,
        )

    # Blocks add to the same entries of N, so a second thread assembles a copy. More would cost too much memory.
    threads = threads_for(FLOPS_PER_PARTIAL * len(design.indices))
    targets = [entries, np.zeros(len(entries))] if assembling and threads > 1 else [entries] * threads
    bounds = pairwise(np.linspace(0, len(blocks), len(targets) + 1).astype(int).tolist())
    if not all(in_threads([partial(run_share, *share, target) for share, target in zip(bounds, targets, strict=True)])):
        raise ValueError("The design matrix joins unknowns that the pattern of the normal equations does not.")
    if targets[-1] is not entries:
        entries += targets[-1]


@kernel
def _sandwich(
    normal: tuple[Ints, Ints, Floats, Ints],
    design: tuple[Ints, Ints, Floats],
    blocks: tuple[Ints, Ints, Ints, Floats],
    assembling: bool,
) -> bool:
    """Add AᵀPA from `blocks` to `normal`, or write AQAᵀ from `normal` to `blocks`. False if off the pattern."""
    normal_indptr, normal_rows, entries, column_of = normal
    indptr, indices, partials = design
    start, rows, offset, dense = blocks
    most_partials, most_products = 0, 0
    for block in range(len(start) - 1):
        count = 0
        for slot in range(start[block], start[block + 1]):
            count += indptr[rows[slot] + 1] - indptr[rows[slot]]
        most_partials = max(most_partials, count)
        most_products = max(most_products, min(count, len(column_of)) * (start[block + 1] - start[block]))
    # The block's rows of A as one flat list, over the sorted columns that it touches.
    row, column = np.empty(most_partials, np.uint32), np.empty(most_partials, np.uint32)
    value, touched = np.empty(most_partials), np.empty(most_partials, np.uint32)
    local = np.zeros(len(column_of), np.uint32)
    half = np.empty(most_products)  # PA, or AT where Q = T + Tᵀ and T is triangular.
    line, from_end = np.zeros(most_partials), np.zeros(most_partials, np.int64)

    for block in range(len(start) - 1):
        size, base = start[block + 1] - start[block], offset[block]
        width, count = 0, 0
        for i in range(size):
            observation = rows[start[block] + i]
            for entry in range(indptr[observation], indptr[observation + 1]):
                this = column_of[index(indices[index(entry)])]
                if local[index(this)] == 0:
                    local[index(this)] = 1
                    slot = width
                    while slot > 0 and touched[index(slot - 1)] > this:
                        touched[index(slot)] = touched[index(slot - 1)]
                        slot -= 1
                    touched[index(slot)] = this
                    width += 1
                row[index(count)], column[index(count)], value[index(count)] = i, this, partials[index(entry)]
                count += 1 if partials[index(entry)] != 0.0 else 0
        for a in range(width):
            local[touched[a]] = a
        for k in range(count):
            column[k] = local[column[k]]
        for slot in range(width * size):
            half[slot] = 0.0

        if assembling:
            for j in range(size):
                for k in range(count):
                    half[index(j * width + column[k])] += value[k] * dense[index(base + j * size + row[k])]
        for a in range(width):
            local[touched[a]] = 0
            if assembling:
                for k in range(count):
                    if column[k] >= a:
                        line[column[k]] += value[k] * half[index(row[k] * width + a)]
            at, end = normal_indptr[touched[a]], normal_indptr[touched[a] + 1]
            for b in range(index(a), index(width)):
                if at == end or normal_rows[index(at)] != touched[b]:
                    # The columns of one node end alike, so the last column's answer usually holds.
                    guess = end - from_end[b]
                    hit = at <= guess < end and normal_rows[index(guess)] == touched[b]
                    at = guess if hit else locate(normal_rows, at, end, np.int32(touched[b]))
                    if at < 0:
                        return False
                    from_end[b] = end - at
                if assembling:
                    entries[index(at)] += line[b]
                    line[b] = 0.0
                else:
                    line[b] = entries[index(at)]
                at += 1
            if not assembling:
                line[a] *= 0.5
                for k in range(count):
                    if column[k] >= a:
                        half[index(row[k] * width + a)] += value[k] * line[column[k]]
        if not assembling:
            for j in range(size):
                for k in range(count):
                    dense[index(base + j * size + row[k])] += value[k] * half[index(j * width + column[k])]
            for i in range(size):
                for j in range(i + 1):
                    lower, upper = index(base + i * size + j), index(base + j * size + i)
                    dense[lower] = dense[upper] = dense[lower] + dense[upper]
    return True
