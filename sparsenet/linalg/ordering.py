"""Fill-reducing orders of the graph of nodes."""

import numpy as np
from scipy import sparse

from sparsenet.arrays import Ints
from sparsenet.errors import InputError
from sparsenet.linalg.graph import Elimination, Graph, eliminate
from sparsenet.linalg.solvers import SOLVERS, available_solvers

# Dissection is tried once the factorization would take longer than finding the better order does.
FLOPS_PER_EDGE_WORTH_DISSECTING = 50_000


def available_orderings() -> list[str]:
    return ["amd", "nd"] if "cholmod" in available_solvers() else ["amd"]


def order_nodes(graph: Graph, method: str) -> Elimination:
    """Order by minimum degree ("amd"), by nested dissection ("nd"), or by whichever pays ("auto")."""
    if method not in ("auto", "amd", "nd"):
        raise InputError(f"There is no ordering {method!r}. Choose auto, amd or nd.")
    has_cholmod = "cholmod" in available_solvers()
    if method == "nd":
        return _dissect(graph)
    if graph.nodes < 3:
        return eliminate(graph, np.arange(graph.nodes), "amd")
    best = eliminate(graph, _cholmod_order(graph, "amd") if has_cholmod else _superlu_order(graph), "amd")
    if method == "auto" and has_cholmod and best.flops > FLOPS_PER_EDGE_WORTH_DISSECTING * len(graph.indices):
        try:
            return min(best, _dissect(graph), key=lambda elimination: elimination.flops)
        except InputError:  # This CHOLMOD has no METIS.
            return best
    return best


def _dissect(graph: Graph) -> Elimination:
    if "cholmod" not in available_solvers():
        raise InputError(f"Nested dissection needs CHOLMOD. Use --ordering amd. {SOLVERS['cholmod'].remedy}")
    from sksparse.cholmod import CholmodNotInstalledError

    try:
        return eliminate(graph, _cholmod_order(graph, "metis") if graph.nodes > 2 else np.arange(graph.nodes), "nd")
    except CholmodNotInstalledError:
        raise InputError("Nested dissection needs a CHOLMOD that was built with METIS. Use --ordering amd.") from None


def _cholmod_order(graph: Graph, method: str) -> Ints:
    from sparsenet.linalg.cholmod import analyze

    return np.array(analyze(graph.indptr, graph.indices, "simplicial", method, 8 * len(graph.indices)).P())


def _superlu_order(graph: Graph) -> Ints:
    """SuperLU's multiple minimum degree. SciPy offers it only with a factorization, so ask for one that drops all."""
    from scipy.sparse.linalg import spilu

    lower = sparse.csc_array((np.ones(len(graph.indices)), graph.indices, graph.indptr), (graph.nodes, graph.nodes))
    # Hubs go last, as in AMD: they would end up there anyway, and updating their degrees takes quadratic time.
    degree = np.diff(graph.indptr) + np.bincount(graph.indices)
    is_hub = degree > 10 * np.sqrt(graph.nodes)
    others = np.flatnonzero(~is_hub)
    if len(others) > 1:
        matrix = sparse.csc_array(lower[others][:, others] + 1e6 * sparse.eye_array(len(others)))
        matrix.indptr, matrix.indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
        factor = spilu(
            matrix, 0.5, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options={"SymmetricMode": True}
        )
        others = others[np.argsort(factor.perm_c)]
    return np.concatenate([others, np.flatnonzero(is_hub)])
