"""Sparse normal equations. Vectors and indices are in the caller's numbering: the order of elimination is hidden."""

import numpy as np
from scipy import sparse

from sparsenet.arrays import Floats, Ints
from sparsenet.linalg.blocks import Blocks
from sparsenet.linalg.cofactors import Cofactors
from sparsenet.linalg.design import Design
from sparsenet.linalg.graph import eliminate, node_graph
from sparsenet.linalg.memory import require_memory
from sparsenet.linalg.ordering import order_nodes
from sparsenet.linalg.pattern import Pattern, count_entries
from sparsenet.linalg.products import assemble_normals
from sparsenet.linalg.selected_inverse import invert_in_place, workspace_bytes
from sparsenet.linalg.solvers import SingularError, default_solver, solver_class
from sparsenet.linalg.threads import pools_for

__all__ = ["Cofactors", "NormalEquations", "SingularError", "normal_matrix"]


class NormalEquations:
    """N = AᵀPA for design matrices of one structure, which is ordered and analysed once.

    `node` gives each unknown's node: any number from 0 up, shared by unknowns that belong together, such as a
    station's coordinates. Raises AdjustmentError if the factorization cannot fit in memory.
    """

    def __init__(
        self, design: Design, blocks: Blocks, node: Ints, solver: str | None = None, ordering: str = "auto"
    ) -> None:
        self.solver = solver or default_solver()
        make_solver = solver_class(self.solver)
        graph, node = node_graph(design, blocks, node)
        elimination = order_nodes(graph, ordering)
        self.ordering = elimination.method
        self.factor_nonzeros = elimination.nonzeros
        self.flops = elimination.flops

        # The counts alone refuse a hopeless case, whose full analysis might not fit either.
        entries = count_entries(elimination)
        require_memory(8 * self.factor_nonzeros + 20 * entries, len(node), self.factor_nonzeros)
        self._pattern = Pattern.expanded(elimination, node)
        self._solver = make_solver(self._pattern) if len(node) else None
        self.memory_estimate = 16 * entries  # Bytes still to be taken: N, its cofactors, and the solver's.
        if self._solver:
            self.memory_estimate += self._solver.memory + workspace_bytes(self._solver.supernodes, self.flops)
        advice = "" if self.solver == "cholmod" else "The cholmod solver needs far less."
        require_memory(self.memory_estimate, len(node), self.factor_nonzeros, advice)

        self._values = np.zeros(entries)
        self._shift: Floats | None = None
        self._pivots: Floats | None = None
        self._has_factor = False

    def assemble(self, design: Design, weights: Blocks) -> None:
        """Set N = AᵀPA. An earlier factor no longer counts."""
        self._pivots, self._has_factor = None, False
        assemble_normals(self._pattern, design, weights, self._values)

    def diagonal(self) -> Floats:
        return self._values[self._pattern.diagonal[self._pattern.column]]

    def matrix(self) -> sparse.csc_array:
        """N in full, with its structural zeros."""
        return self._pattern.symmetric(self._values, self._pattern.unknown)

    def factorize(self, shift: Floats | None = None) -> None:
        """Factorize N + diag(shift), leaving N as it is. Raises SingularError at a pivot that is not positive."""
        pattern, values = self._pattern, self._values
        self._shift = None if shift is None else np.array(np.broadcast_to(shift, pattern.size), np.float64)
        self._pivots, self._has_factor = None, False
        diagonal = values[pattern.diagonal]
        try:
            if self._shift is not None:
                values[pattern.diagonal] = diagonal + self._shift[pattern.unknown]
            pivots = self._factorize_values()
        except SingularError as error:
            raise SingularError(int(pattern.unknown[error.column])) from None
        finally:
            values[pattern.diagonal] = diagonal
        self._pivots, self._has_factor = pivots[pattern.column], True

    def pivots(self) -> Floats:
        """The squared diagonal of L, for each unknown."""
        if self._pivots is None:
            self.factorize(self._shift)
        return np.array(self._pivots)

    def solve(self, rhs: Floats) -> Floats:
        """(N + diag(shift))⁻¹ rhs, for a vector or the columns of a matrix. Factorizes again if it has to."""
        rhs = np.asarray(rhs, np.float64)
        if rhs.ndim not in (1, 2) or len(rhs) != self._pattern.size:
            raise ValueError(f"The right-hand side must have {self._pattern.size} rows, not the shape {rhs.shape}.")
        if self._solver is None or not rhs.size:
            return np.zeros(rhs.shape)
        self._require_factor()
        columns = rhs.reshape(len(rhs), -1)[self._pattern.unknown]
        with pools_for(min(self.flops, self.factor_nonzeros * columns.shape[1])):
            return self._solver.solve(columns)[self._pattern.column].reshape(rhs.shape)

    def selected_inverse(self) -> Cofactors:
        """(N + diag(shift))⁻¹ on the pattern of N. This uses the factor up, and frees its memory."""
        if self._solver is None:
            return Cofactors(self._pattern, np.zeros(0))
        self._require_factor()
        self._has_factor = False
        supernodes, values = self._solver.supernodes, self._solver.take_factor()
        invert_in_place(supernodes, values, self.flops)
        return Cofactors(self._pattern, supernodes.gather(values, self._pattern))

    def release(self) -> None:
        """Free the factor's memory."""
        self._has_factor = False
        if self._solver:
            self._solver.release()

    def _require_factor(self) -> None:
        if not self._has_factor:
            self.factorize(self._shift)

    def _factorize_values(self) -> Floats:
        if self._solver is None:
            return np.zeros(0)
        # An entry that is not finite shows on the diagonal. Neither library reliably reports one.
        diagonal = self._values[self._pattern.diagonal]
        _require_positive(diagonal)
        with pools_for(self.flops):
            pivots = self._solver.factorize(self._values)
        _require_positive(pivots)
        return pivots


def normal_matrix(design: Design, weights: Blocks, node: Ints) -> sparse.csc_array:
    """AᵀPA in full, with its structural zeros, whether or not its factor would fit in memory."""
    graph, node = node_graph(design, weights, node)
    pattern = Pattern.expanded(eliminate(graph, np.arange(graph.nodes), "natural"), node)
    values = np.empty(len(pattern.indices))
    assemble_normals(pattern, design, weights, values)
    return pattern.symmetric(values, pattern.unknown)


def _require_positive(pivots: Floats) -> None:
    good = (pivots > 0) & (pivots < np.inf)
    if not good.all():
        raise SingularError(int(np.argmin(good)))
