"""Measurements made inside a process. Each imports only what it needs, as imports are part of what is measured."""

import builtins
import os
import platform
import sys
from importlib.metadata import distributions
from pathlib import Path
from time import perf_counter
from typing import Any

from benchmarks.suite.one_run import peak_memory

LIBRARIES = ("sparsenet", "numpy", "scipy", "numba", "polars", "scikit-sparse")


def floor(folder: str) -> float:
    """Seconds of one bare factorization, with its ordering and analysis."""
    from scipy.sparse import csc_matrix, load_npz
    from sksparse.cholmod import cholesky

    normal = csc_matrix(load_npz(Path(folder, "N.npz")))
    began = perf_counter()
    factor = cholesky(normal, mode="supernodal", ordering_method="amd")
    seconds = perf_counter() - began
    del factor  # Freeing it is no part of the time.
    return seconds


def own_peak(arguments: list[str]) -> int:
    """Peak bytes of a command's own process, without its workers."""
    _command(arguments)
    return peak_memory()


def libraries(arguments: list[str]) -> dict[str, list[str]]:
    """The modules of other packages that a command names in its own imports, and all that it ends up loading."""
    named: list[str] = []
    plain_import = builtins.__import__

    def recording_import(name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        if (globals or {}).get("__name__", "").startswith("sparsenet"):
            named.extend([name, *(f"{name}.{member}" for member in fromlist or ())])
        return plain_import(name, globals, locals, fromlist, level)

    before = set(sys.modules)
    builtins.__import__ = recording_import  # type: ignore[assignment]
    _command(arguments)
    builtins.__import__ = plain_import
    others = {"sparsenet", *sys.stdlib_module_names}
    loaded = [
        name
        for name, module in list(sys.modules.items())
        if name not in before and name.partition(".")[0] not in others
        if getattr(getattr(module, "__spec__", None), "name", None) == name
    ]
    return {"named": [name for name in dict.fromkeys(named) if name in loaded], "loaded": loaded}


def machine() -> dict[str, Any]:
    from psutil import virtual_memory

    described = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    model = described.partition("model name")[2].partition("\n")[0].strip(" \t:")
    return {
        "processor": model or platform.processor(),
        "cores": os.cpu_count(),
        "memory": virtual_memory().total,
        "load": os.getloadavg()[0],
        "platform": platform.platform(),
        "python": platform.python_version(),
        "versions": {each.name: each.version for each in distributions() if each.name in LIBRARIES},
        "environment": {name: value for name, value in os.environ.items() if name.startswith(("OMP_", "OPENBLAS_"))},
    }


def _command(arguments: list[str]) -> None:
    from sparsenet.cli import run

    if status := run(arguments):
        sys.exit(status)
