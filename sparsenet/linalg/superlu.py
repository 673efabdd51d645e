"""SciPy's SuperLU as a Cholesky solver: symmetric mode with no pivoting gives N = L D Lᵀ, with U = D Lᵀ."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrsv
from scipy.sparse.linalg import splu

from sparsenet.arrays import Floats
from sparsenet.errors import AdjustmentError
from sparsenet.linalg.pattern import Pattern
from sparsenet.linalg.solvers import SOLVERS, SingularError
from sparsenet.linalg.supernodes import Supernodes

MOST_ENTRIES = 2**31 - 1  # SciPy builds SuperLU with 32-bit indices.


class Solver:
    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._factor: Any = None
        self.supernodes = Supernodes.of(pattern)
        stored = int(self.supernodes.value_start[-1])
        if max(stored, 2 * len(pattern.indices)) > MOST_ENTRIES:
            raise AdjustmentError(
                f"The factor would have {stored:,} entries, more than SuperLU can index. {SOLVERS['cholmod'].remedy}"
            )
        # SuperLU's L and U, and SciPy's copy of each, which is the only way to the pivots; then the supernodal copy.
        self.memory = 48 * pattern.elimination.nonzeros + 8 * stored + 48 * len(pattern.indices) + 400 * pattern.size

    def factorize(self, values: Floats) -> Floats:
        self._factor = None
        matrix = self._pattern.symmetric(values)
        factor = _decompose(matrix)
        if factor is None:
            raise SingularError(_find_zero_pivot(matrix))
        pivots = _pivots(factor)
        if not (pivots > 0).all():
            del factor  # Or the traceback would keep it while the caller makes another.
            raise SingularError(int(np.argmin(pivots > 0)))
        self._factor = factor
        return pivots

    def solve(self, right: Floats) -> Floats:
        return self._factor.solve(right)

    def take_factor(self) -> Floats:
        lower, scale = self._factor.L, np.sqrt(_pivots(self._factor))
        self._factor = None
        lower.data *= np.repeat(scale, np.diff(lower.indptr))
        return self.supernodes.scatter(lower)

    def release(self) -> None:
        self._factor = None


def _decompose(matrix: sparse.csc_array) -> Any:
    """The factorization, or None if a whole column vanished."""
    dtrsv([[1.0]], [1.0])  # BLAS must map its buffer before SuperLU takes all the address space that it can get.
    try:
        return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, options={"SymmetricMode": True})
    except RuntimeError as error:
        if "singular" in str(error):
            return None
        if "malloc" in str(error).lower():
            raise MemoryError(str(error)) from None
        raise


def _pivots(factor: Any) -> Floats:
    """D. SuperLU leaves the diagonal only where it finds a zero there."""
    return np.where(factor.perm_r == np.arange(factor.shape[0]), factor.U.diagonal(), 0.0)


def _find_zero_pivot(matrix: sparse.csc_array) -> int:
    """SciPy does not say which column vanished. With a slightly larger diagonal, it has the smallest pivot."""
    diagonal = matrix.diagonal()
    if not (diagonal > 0).all():
        return int(np.argmin(diagonal > 0))
    factor, nudge = None, 2.0**-48
    while factor is None:
        matrix.setdiag(diagonal * (1 + nudge))
        factor, nudge = _decompose(matrix), 16 * nudge
    share = _pivots(factor) / diagonal
    return int(np.argmin(share) if (share > 0).all() else np.argmin(share > 0))
