"""The sparse Cholesky solvers, and what a new one must provide: one module, and one line in SOLVERS."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple, Protocol

from sparsenet.arrays import Floats
from sparsenet.errors import AdjustmentError, InputError

if TYPE_CHECKING:
    from sparsenet.linalg.pattern import Pattern
    from sparsenet.linalg.supernodes import Supernodes


class SingularError(AdjustmentError):
    """The factorization met a pivot that is not positive, at the unknown `column`."""

    def __init__(self, column: int) -> None:
        super().__init__(column)
        self.column = column

    def __str__(self) -> str:
        return f"The observations do not determine unknown {self.column}."


class Solver(Protocol):
    """Factorizes matrices of one pattern, which is not empty, in the order given: it neither reorders nor pivots."""

    supernodes: "Supernodes"  # The layout of the values that `take_factor` returns.
    memory: int  # Bytes that a factorization and `take_factor` will need at their peak.

    def __init__(self, pattern: "Pattern") -> None:
        """Do the symbolic analysis. Allocate nothing of the factor's size."""

    def factorize(self, values: Floats) -> Floats:
        """Factorize the matrix with these finite entries, and return the squared diagonal of L.

        Raise SingularError at the first pivot that is not positive, and stay usable.
        """

    def solve(self, right: Floats) -> Floats:
        """Solve for the columns of an (n, k) array."""

    def take_factor(self) -> Floats:
        """Give up L, laid out by `supernodes`. The caller overwrites it, and its memory must go when the array does."""

    def release(self) -> None:
        """Free the factor, if there is one, and keep the analysis."""


class Entry(NamedTuple):
    module: str  # It defines the class `Solver`.
    library: str  # The solver is available if this can be imported.
    remedy: str


# In order of preference.
SOLVERS = {
    "cholmod": Entry(
        "sparsenet.linalg.cholmod",
        "sksparse.cholmod",
        "To get CHOLMOD, install SuiteSparse and OpenBLAS (apt install libsuitesparse-dev libopenblas-dev, "
        "or brew install suite-sparse), then: pip install 'sparsenet[cholmod]'",
    ),
    "superlu": Entry("sparsenet.linalg.superlu", "scipy", "Install SciPy."),
}


def available_solvers() -> list[str]:
    return [name for name, entry in SOLVERS.items() if _can_import(entry.library)]


def default_solver() -> str:
    return available_solvers()[0]


def solver_class(name: str) -> type[Solver]:
    if name not in SOLVERS:
        raise InputError(f"There is no solver {name!r}. Choose {' or '.join(SOLVERS)}.")
    if name not in available_solvers():
        raise InputError(f"The solver {name} is not installed. Use --solver {default_solver()}. {SOLVERS[name].remedy}")
    return import_module(SOLVERS[name].module).Solver


@cache
def _can_import(library: str) -> bool:
    try:
        import_module(library)
    except (ImportError, ValueError):  # An extension built for another NumPy raises ValueError.
        return False
    return True
