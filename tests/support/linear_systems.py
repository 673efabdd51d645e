"""Seeded random least-squares problems, with dense twins to check against."""

import os
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse

from sparsenet.linalg.blocks import Blocks
from sparsenet.linalg.design import Design
from sparsenet.linalg.normal import NormalEquations
from sparsenet.linalg.solvers import available_solvers

needs_cholmod = pytest.mark.skipif(
    "cholmod" not in available_solvers() and not os.environ.get("SPARSENET_REQUIRE_CHOLMOD"),
    reason="CHOLMOD is not installed",
)
each_solver = pytest.mark.parametrize("solver", [pytest.param("cholmod", marks=needs_cholmod), "superlu"])


@dataclass
class Problem:
    design: Design
    weights: Blocks
    node: np.ndarray

    def normals(self, solver=None, ordering="auto"):
        normals = NormalEquations(self.design, self.weights, self.node, solver, ordering)
        normals.assemble(self.design, self.weights)
        return normals

    def dense_design(self):
        return self.design.matrix().toarray()

    def dense_normals(self):
        return self.dense_design().T @ dense_blocks(self.weights) @ self.dense_design()


def dense_blocks(blocks):
    dense = np.zeros((len(blocks.rows), len(blocks.rows)))
    for k in range(len(blocks.start) - 1):
        rows = blocks.rows[blocks.start[k] : blocks.start[k + 1]]
        dense[np.ix_(rows, rows)] = blocks.values[blocks.offset[k] : blocks.offset[k + 1]].reshape(len(rows), -1)
    return dense


def uncorrelated(matrix):
    """Unit weights, and a node for each unknown."""
    matrix = sparse.csr_array(matrix, dtype=float)
    rows, columns = matrix.shape
    design = Design(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data, columns)
    weights = Blocks(np.arange(rows + 1), np.arange(rows), np.arange(rows + 1), np.ones(rows))
    return Problem(design, weights, np.arange(columns, dtype=np.int32))


def random_problem(seed, nodes=40, reach=6, cluster=0):
    """Full rank, with shuffled rows and unknowns, gaps in the node numbers, explicit zeros and empty rows."""
    random = np.random.default_rng(seed)
    owner = random.permutation(np.repeat(np.arange(nodes), random.integers(1, 4, nodes)))
    blocks = [[[unknown]] for unknown in range(len(owner))] + [[[]]]
    for _ in range(2 * nodes):
        ends = (random.integers(nodes) + random.integers(reach, size=random.integers(2, 4))) % nodes
        unknowns = np.flatnonzero(np.isin(owner, ends))
        blocks.append([random.permutation(unknowns)[: random.integers(7)] for _ in range(random.integers(1, 4))])
    if cluster:
        blocks.append([random.choice(len(owner), 2, replace=False) for _ in range(cluster)])
    listed = [row for block in blocks for row in block]
    place = random.permutation(len(listed))
    rows = [listed[k] for k in np.argsort(place)]
    indptr = np.cumsum([0, *map(len, rows)])
    values = random.normal(size=indptr[-1]) * (random.random(indptr[-1]) > 0.2)
    values[indptr[place[: len(owner)]]] = 1.0
    design = Design(indptr, np.concatenate(rows).astype(np.int32), values, len(owner))
    size = np.array([len(block) for block in blocks])
    roots = [random.normal(size=(k, k)) for k in size]
    dense = np.concatenate([(root @ root.T / len(root) + np.eye(len(root))).ravel() for root in roots])
    weights = Blocks(np.cumsum([0, *size]), place, np.cumsum([0, *size**2]), dense)
    return Problem(design, weights, (7 * owner + 3).astype(np.int32))


def check_against_dense(problem, solver=None, ordering="auto"):
    normals, dense = problem.normals(solver, ordering), problem.dense_normals()
    inverse = np.linalg.inv(dense)
    close = {"rtol": 0, "atol": 1e-11}
    np.testing.assert_allclose(normals.matrix().toarray(), dense, **close)
    np.testing.assert_allclose(normals.diagonal(), dense.diagonal(), **close)
    normals.factorize()
    assert np.log(normals.pivots()).sum() == pytest.approx(np.linalg.slogdet(dense)[1], rel=1e-12)
    right = np.random.default_rng(0).normal(size=(len(dense), 3))
    np.testing.assert_allclose(normals.solve(right), inverse @ right, **close)
    cofactors = normals.selected_inverse()
    stored = normals.matrix().tocoo()
    np.testing.assert_allclose(cofactors.entries(stored.row, stored.col), inverse[stored.row, stored.col], **close)
    np.testing.assert_allclose(cofactors.diagonal(), inverse.diagonal(), **close)
    design = problem.dense_design()
    expected = np.where(dense_blocks(problem.weights) != 0, design @ inverse @ design.T, 0)
    np.testing.assert_allclose(dense_blocks(cofactors.project(problem.design, problem.weights)), expected, **close)
    np.testing.assert_allclose(normals.solve(right[:, 0]), inverse @ right[:, 0], **close)
