"""Linear constraints on singular normal equations, kept out of N so that it stays sparse.

M = N + EEᵀ is definite, where E weighs a few anchor unknowns. With F = [E B], U = M⁻¹F and S = FᵀU − diag(I, 0),
the least-squares solution under Bᵀδ = c is δ = M⁻¹b − U S⁻¹(FᵀM⁻¹b − [0, c]), and its cofactors are M⁻¹ − U S⁻¹Uᵀ.
Where the anchors are minimal constraints this is the S-transformation, and it stays exact where they are nearly so.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparsenet.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Constraints:
    """Independent systems of equations share the columns of B, so that one solve serves them all."""

    system: Ints  # Of each unknown.
    anchors: Ints  # (systems, k): unknowns, or -1 where a system has fewer constraints.
    border: Floats  # (unknowns, k): B.
    target: Floats  # (systems, k): c.

    def shift(self, weight: Floats) -> Floats:
        """The diagonal of EEᵀ, given a fitting weight for every unknown."""
        shift = np.zeros(len(weight))
        shift[self.anchors[self.anchors >= 0]] = weight[self.anchors[self.anchors >= 0]]
        return shift


class Correction:
    """What turns solutions and cofactors of M into those under the constraints."""

    def __init__(self, constraints: Constraints, shift: Floats, solve: Callable[[Floats], Floats]) -> None:
        self.constraints = constraints
        anchors, width = constraints.anchors, constraints.anchors.shape[1]
        self._order = np.argsort(constraints.system, kind="stable")
        self._starts = np.searchsorted(constraints.system[self._order], np.arange(len(anchors)))
        self.border = np.hstack([np.zeros_like(constraints.border), constraints.border])
        systems, slots = np.nonzero(anchors >= 0)
        self.border[anchors[systems, slots], slots] = np.sqrt(shift[anchors[systems, slots]])
        self.solved = solve(self.border)
        small = np.stack([self._by_system(self.border * column[:, None]) for column in self.solved.T], axis=2)
        diagonal = np.arange(2 * width)
        size = small[:, diagonal, diagonal]
        scale = 1 / np.sqrt(np.where(size > 0, size, 1.0))
        small[:, diagonal[:width], diagonal[:width]] -= 1
        small[:, diagonal[width:], diagonal[width:]] += anchors < 0
        scaling = scale[:, :, None] * scale[:, None, :]
        inverse = np.linalg.inv(small * scaling) * scaling
        self.weighted = np.zeros_like(self.solved)  # U S⁻¹
        for slot in diagonal:
            self.weighted += self.solved[:, slot, None] * inverse[constraints.system, slot]

    def apply(self, solution: Floats, homogeneous: bool = False) -> Floats:
        """The constrained solution from M⁻¹b. If `homogeneous`, c is taken as 0, which gives Q b."""
        gap = self._by_system(self.border * solution[:, None])
        if not homogeneous:
            gap[:, self.constraints.target.shape[1] :] -= self.constraints.target
        return solution - np.einsum("ij,ij->i", self.weighted, gap[self.constraints.system])

    def _by_system(self, values: Floats) -> Floats:
        if len(self._starts) == 1:
            return values.sum(axis=0, keepdims=True)
        return np.add.reduceat(values[self._order], self._starts)
