"""One linearized problem, A δ + B v + w = 0, solved for the least vᵀPv. Q = P⁻¹ is the observations' covariance."""

from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sparsenet.arrays import Floats
from sparsenet.errors import AdjustmentError
from sparsenet.linalg.blocks import Blocks, IndefiniteBlocksError
from sparsenet.linalg.design import Design
from sparsenet.linalg.normal import NormalEquations, SingularError
from sparsenet.lsq.inputs import numbered

# Of N scaled to a unit diagonal. Below this, rounding leaves hardly three digits of the covariances.
SMALLEST_EIGENVALUE = 1e-13
UNDETERMINED = (
    "The normal equations are singular: the observations do not determine {}. "
    "Hold a parameter, add observations, centre the data, or start from other values."
)
DEPENDENT = (
    "The conditions are not independent in the observations: see {}. "
    "Each must involve an observation, and none may follow from the others."
)


class Step(Protocol):
    correction: Floats  # δ
    residuals: Floats  # v

    @property
    def normals(self) -> NormalEquations | None:
        """Those of the parameters, if there are any."""

    def cofactors(self) -> tuple[Floats, Blocks]:
        """The variances of the parameters, and the covariance of the adjusted observations on the blocks of Q."""


class ParametricStep:
    """B = -I."""

    def __init__(self, a: sparse.csr_array, w: Floats, weights: Blocks, solver: str | None) -> None:
        self.design, self._weights = _design(a), weights
        self.normals: NormalEquations = _factorized(self.design, weights, solver, "parameter")
        # The second pass wins back the digits that forming N loses.
        self.correction, self.residuals = np.zeros(a.shape[1]), w
        for _ in range(2):
            self.correction -= self.normals.solve(a.T @ weights.multiply(self.residuals))
            self.residuals = a @ self.correction + w

    def cofactors(self) -> tuple[Floats, Blocks]:
        inverse = self.normals.selected_inverse()
        return inverse.diagonal(), inverse.project(self.design, self._weights)


class _LinkedStep:
    """M = BQBᵀ is factorized as sparse normal equations, and M⁻¹A is dense. For few parameters, or none."""

    def __init__(self, a: sparse.csr_array, b: sparse.csr_array, w: Floats, q: Blocks, solver: str | None) -> None:
        self._design, self._q = _design(b.T.tocsr()), q
        self._conditions = _factorized(self._design, q, solver, "condition")
        self._spread = self._conditions.solve(a.toarray())
        self.correction: Floats = np.zeros(0)
        self.normals = None
        if count := a.shape[1]:
            dense = (a.T @ self._spread).ravel()
            whole = Blocks(np.array([0, count]), np.arange(count), np.array([0, len(dense)]), dense)
            self.normals = _factorized(_design(sparse.eye_array(count, format="csr")), whole, solver, "parameter")
            self.correction = -self.normals.solve(self._spread.T @ w)
        self.residuals = -q.multiply(b.T @ self._conditions.solve(a @ self.correction + w))

    def cofactors(self) -> tuple[Floats, Blocks]:
        inverse = self._conditions.selected_inverse()
        variances: Floats = np.zeros(0)
        if self.normals:
            parameters = self.normals.solve(np.eye(len(self.correction)))
            inverse.add_low_rank(-self._spread @ parameters, self._spread)
            variances = parameters.diagonal().copy()
        return variances, _adjusted(self._q, inverse.project(self._design, self._q))


class _GroupedStep:
    """M = BQBᵀ falls into small blocks, so the problem is a parametric one with the weights M⁻¹."""

    def __init__(self, a: sparse.csr_array, b: sparse.csr_array, w: Floats, q: Blocks, solver: str | None) -> None:
        self._b, self._q = b, q
        # Conditions on one block of Q share a block of M, even where their covariance happens to be zero.
        links, m = sparse.triu(_links(b, q), 1, "coo"), b @ q.matrix() @ b.T
        grouped = Blocks.from_pairs(np.zeros(len(w)), links.row, links.col, np.zeros(links.nnz))
        m = m.tocoo()
        grouped.values[grouped.locate(m.row, m.col)] = m.data
        try:
            self._weights = grouped.inverse()
        except IndefiniteBlocksError as error:
            raise AdjustmentError(DEPENDENT.format(numbered("condition", grouped.members(error.blocks[0])))) from None
        self._reduced = ParametricStep(a, w, self._weights, solver)
        self.correction, self.normals = self._reduced.correction, self._reduced.normals
        self.residuals = -q.multiply(b.T @ self._weights.multiply(self._reduced.residuals))

    def cofactors(self) -> tuple[Floats, Blocks]:
        variances, projected = self._reduced.cofactors()
        weights, q = self._weights, self._q
        correlates = weights.with_values(weights.values - weights.product(projected).product(weights).values)
        spread = sparse.coo_array(self._b.T @ correlates.matrix() @ self._b)
        kept = q.block_of_row[spread.row] == q.block_of_row[spread.col]
        values = np.zeros(len(q.values))
        values[q.locate(spread.row[kept], spread.col[kept])] = spread.data[kept]
        return variances, _adjusted(q, q.with_values(values))


def general_step(a: sparse.csr_array, b: sparse.csr_array, w: Floats, q: Blocks, solver: str | None) -> Step:
    """Whichever way needs the smaller dense arrays."""
    if a.shape[1]:
        groups = np.bincount(connected_components(_links(b, q), directed=False)[1])
        if groups @ groups < a.shape[0] * a.shape[1]:
            return _GroupedStep(a, b, w, q, solver)
    return _LinkedStep(a, b, w, q, solver)


def _links(b: sparse.csr_array, q: Blocks) -> sparse.csr_array:
    """Which conditions involve the same block of observations."""
    touches = sparse.csr_array((np.ones(b.nnz), q.block_of_row[b.indices], b.indptr), (b.shape[0], len(q)))
    return touches @ touches.T


def _adjusted(q: Blocks, weighted_residuals: Blocks) -> Blocks:
    """Q - Qv, from P Qv P."""
    return q.with_values(q.values - q.product(weighted_residuals).product(q).values)


def _design(matrix: sparse.csr_array) -> Design:
    return Design(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data, matrix.shape[1])


def _factorized(design: Design, weights: Blocks, solver: str | None, noun: str) -> NormalEquations:
    """Normal equations of full rank, or an error that names the unknowns in their null space."""
    normals = NormalEquations(design, weights, np.arange(design.columns), solver)
    normals.assemble(design, weights)
    diagonal = normals.diagonal()
    if not np.isfinite(diagonal).all():
        raise AdjustmentError("The normal equations overflow. Start from better values, or use other units.")
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    try:
        normals.factorize()
        if _weakest_mode(normals, scale)[0] > SMALLEST_EIGENVALUE:
            return normals
    except SingularError:
        pass
    normals.factorize(10 * SMALLEST_EIGENVALUE * scale * scale)
    mode = abs(_weakest_mode(normals, scale)[1])
    named = numbered(noun, np.flatnonzero(mode > 1e-4 * mode.max()))
    raise AdjustmentError((UNDETERMINED if noun == "parameter" else DEPENDENT).format(named))


def _weakest_mode(normals: NormalEquations, scale: Floats) -> tuple[float, Floats]:
    """By inverse iteration. Pivots would not do: the rounding in a pivot that should be zero grows with the size."""
    mode = np.random.default_rng(0).normal(size=len(scale))
    for _ in range(3):
        mode = scale * normals.solve(scale * mode / np.linalg.norm(mode))
    return 1 / float(np.linalg.norm(mode)), mode
