"""AᵀPA and AQAᵀ, block by block, on the pattern of the normal matrix.

Each block works on a small dense matrix over the columns that it touches. A stays sparse in both products,
so a block of k observations costs about k² operations, not k³.
"""

import numpy as np

from sparsenet.arrays import Floats, Ints
from sparsenet.jit import kernel
from sparsenet.linalg.blocks import Blocks
from sparsenet.linalg.design import Design
from sparsenet.linalg.pattern import Pattern, locate


def assemble_normals(pattern: Pattern, design: Design, weights: Blocks, normals: Floats) -> None:
    """Overwrite `normals` with AᵀPA."""
    normals[:] = 0.0
    _run(pattern, normals, design, weights, weights.values, True)


def project_cofactors(pattern: Pattern, cofactors: Floats, design: Design, blocks: Blocks) -> Blocks:
    """The blocks of AQAᵀ, laid out like `blocks`."""
    values = np.zeros(len(blocks.values))
    _run(pattern, cofactors, design, blocks, values, False)
    return Blocks(blocks.start, blocks.rows, blocks.offset, values)


def _run(pattern: Pattern, entries: Floats, design: Design, blocks: Blocks, dense: Floats, assembling: bool) -> None:
    if design.columns != pattern.size or len(design.indptr) - 1 != len(blocks.rows):
        raise ValueError("The design matrix does not have the shape of the blocks and the normal equations.")
    fits = _sandwich(
        (pattern.indptr, pattern.indices, entries),
        (design.indptr, pattern.column[design.indices], design.values),
        (blocks.start, blocks.rows, blocks.offset, dense),
        assembling,
    )
    if not fits:
        raise ValueError("The design matrix joins unknowns that the pattern of the normal equations does not.")


@kernel
def _sandwich(
    normal: tuple[Ints, Ints, Floats],
    design: tuple[Ints, Ints, Floats],
    blocks: tuple[Ints, Ints, Ints, Floats],
    assembling: bool,
) -> bool:
    """Add AᵀPA from `blocks` to `normal`, or write AQAᵀ from `normal` to `blocks`. False if off the pattern."""
    normal_indptr, normal_rows, entries = normal
    indptr, columns, partials = design
    start, rows, offset, dense = blocks
    unknowns = len(normal_indptr) - 1
    local = np.empty(unknowns, np.int32)
    local[:] = -1
    touched = np.empty(unknowns, np.int32)
    most = 0
    for block in range(len(start) - 1):
        nonzeros = 0
        for slot in range(start[block], start[block + 1]):
            nonzeros += indptr[rows[slot] + 1] - indptr[rows[slot]]
        width = min(nonzeros, unknowns)
        most = max(most, width * (start[block + 1] - start[block]))
    half = np.empty(most)  # (PA)ᵀ or (AQ)ᵀ: a row for each touched column.
    line = np.empty(unknowns)

    for block in range(len(start) - 1):
        first, size, base = start[block], start[block + 1] - start[block], offset[block]
        width = 0
        for i in range(size):
            for entry in range(indptr[rows[first + i]], indptr[rows[first + i] + 1]):
                column = columns[entry]
                if local[column] < 0:
                    local[column] = 0
                    slot = width
                    while slot > 0 and touched[slot - 1] > column:
                        touched[slot] = touched[slot - 1]
                        slot -= 1
                    touched[slot] = column
                    width += 1
        for a in range(width):
            local[touched[a]] = a
        for slot in range(width * size):
            half[slot] = 0.0

        if assembling:
            for i in range(size):
                for entry in range(indptr[rows[first + i]], indptr[rows[first + i] + 1]):
                    target = local[columns[entry]] * size
                    for j in range(size):
                        half[target + j] += partials[entry] * dense[base + i * size + j]
        for a in range(width):
            at, end = normal_indptr[touched[a]], normal_indptr[touched[a] + 1]
            if assembling:
                for b in range(width):
                    line[b] = 0.0
                for i in range(size):
                    for entry in range(indptr[rows[first + i]], indptr[rows[first + i] + 1]):
                        line[local[columns[entry]]] += partials[entry] * half[a * size + i]
            for b in range(a, width):
                at = locate(normal_rows, at, end, touched[b])
                if at < 0:
                    return False
                if assembling:
                    entries[at] += line[b]
                else:
                    line[b] = entries[at]
                at += 1
            if not assembling:
                # With Q = T + Tᵀ, where T is a triangle with half the diagonal, one triangle is enough.
                line[a] *= 0.5
                for i in range(size):
                    total = 0.0
                    for entry in range(indptr[rows[first + i]], indptr[rows[first + i] + 1]):
                        if local[columns[entry]] >= a:
                            total += partials[entry] * line[local[columns[entry]]]
                    half[a * size + i] = total
        if not assembling:
            for i in range(size):
                for entry in range(indptr[rows[first + i]], indptr[rows[first + i] + 1]):
                    source = local[columns[entry]] * size
                    for j in range(size):
                        dense[base + i * size + j] += partials[entry] * half[source + j]
            for i in range(size):
                for j in range(i + 1):
                    total = dense[base + i * size + j] + dense[base + j * size + i]
                    dense[base + i * size + j] = dense[base + j * size + i] = total
        for a in range(width):
            local[touched[a]] = -1
    return True
