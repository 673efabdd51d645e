"""Every chosen solver with every chosen ordering, and the files that record them."""

import json
import os
import pickle
import platform
import tempfile
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

from sparsenet.adjustment.options import CHOICES, Options
from sparsenet.adjustment.pipeline import linear_system
from sparsenet.bench.trial import System, Trial, run_apart
from sparsenet.errors import AdjustmentError, InputError
from sparsenet.io.output import publishing
from sparsenet.linalg.normal import normal_matrix
from sparsenet.linalg.ordering import available_orderings
from sparsenet.linalg.solvers import available_solvers, solver_class
from sparsenet.linalg.threads import limited_threads
from sparsenet.network.model import Network
from sparsenet.timing import Stopwatch
from sparsenet.version import __version__

FORMAT_VERSION = 1
RECORD_FILE = "bench.json"
MATRIX_FILES = ("A.mtx", "P.mtx", "N.mtx", "w.mtx", "shift.mtx")


def plan(solvers: Sequence[str], orderings: Sequence[str]) -> list[tuple[str, str]]:
    """The pairs to try: those named, or all that are installed."""
    for solver in solvers:
        solver_class(solver)
    for ordering in orderings:
        if ordering not in CHOICES["ordering"]:
            raise InputError(f"--ordering must be one of {', '.join(CHOICES['ordering'])}, not {ordering!r}.")
    return list(dict.fromkeys(product(solvers or available_solvers(), orderings or available_orderings())))


def system_of(network: Network, options: dict[str, Any]) -> System:
    with limited_threads(Options.checked(**options).threads):
        found = linear_system(network, **options)
    if not found.design.columns:
        raise AdjustmentError("The network has no unknowns, so there is nothing to measure.")
    return System(found.design, found.weights, found.misclosure, found.node, found.shift)


def run_trials(system: System, pairs: Sequence[tuple[str, str]], threads: int | None, repeat: int) -> list[Trial]:
    trials = []
    with tempfile.TemporaryDirectory(prefix="sparsenet-bench-") as scratch:
        system_file = Path(scratch, "system.pickle")
        try:
            with system_file.open("wb") as file:
                pickle.dump(system, file, pickle.HIGHEST_PROTOCOL)
        except OSError as error:
            raise AdjustmentError(f"{system_file}: cannot be written: {error.strerror}. Set TMPDIR.") from None
        for solver, ordering in pairs:
            with Stopwatch().stage(f"{solver} with {ordering}"):
                trials.append(run_apart(system_file, solver, ordering, threads, repeat))
    return trials


def write(
    folder: Path, network: Network, system: System, options: dict[str, Any], trials: list[Trial], export: bool
) -> None:
    record = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "inputs": [{"file": source.name, "sha256": source.sha256} for source in network.inputs],
        "options": options,
        "machine": _describe_machine(),
        "unknowns": int(system.design.columns),
        "rows": system.design.rows,
        "design_nonzeros": len(system.design.indices),
        "trials": trials,
    }
    with publishing(folder, network.inputs, supersedes=MATRIX_FILES) as staging:
        (staging / RECORD_FILE).write_text(json.dumps(record, indent=2) + "\n")
        if export:
            _export_matrices(system, staging)


def _describe_machine() -> dict[str, Any]:
    from psutil import virtual_memory
    from threadpoolctl import threadpool_info

    facts = ("prefix", "version", "architecture", "num_threads")
    return {
        "platform": platform.platform(),
        "cores": os.cpu_count(),
        "memory": virtual_memory().total,
        "blas": [{fact: pool.get(fact) for fact in facts} for pool in threadpool_info() if pool["user_api"] == "blas"],
    }


def _export_matrices(system: System, folder: Path) -> None:
    """Write MATRIX_FILES in Matrix Market format, with their structural zeros."""
    from scipy.io import mmwrite

    normal = normal_matrix(system.design, system.weights, system.node)
    normal.setdiag(normal.diagonal() + system.shift)
    contents = [
        (system.design.matrix(), "general", "A: the design matrix, with v = A x + w"),
        (system.weights.matrix(), "symmetric", "P: the weights"),
        (normal, "symmetric", "N = A'PA + diag(shift), with N x = -A'Pw"),
        (system.misclosure[:, None], "general", "w: computed minus observed"),
        (system.shift[:, None], "general", "shift: what anchors a free network"),
    ]
    for name, (matrix, symmetry, comment) in zip(MATRIX_FILES, contents, strict=True):
        with (folder / name).open("wb") as file:
            mmwrite(file, matrix, comment=comment, symmetry=symmetry)
