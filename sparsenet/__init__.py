"""Least-squares adjustment of large geodetic networks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sparsenet.errors import AdjustmentError, InputError
from sparsenet.version import __version__

if TYPE_CHECKING:
    from sparsenet.adjustment.pipeline import adjust
    from sparsenet.batch.run import run_batch as adjust_archive
    from sparsenet.io.formats import read
    from sparsenet.network.model import Network
    from sparsenet.results.result import Result

__all__ = ["AdjustmentError", "InputError", "Network", "Result", "__version__", "adjust", "adjust_archive", "read"]

# Loaded on first use, so that `sparsenet --help` does not pay for Numba and SciPy.
_HOMES = {
    "Network": ("sparsenet.network.model", "Network"),
    "Result": ("sparsenet.results.result", "Result"),
    "adjust": ("sparsenet.adjustment.pipeline", "adjust"),
    "adjust_archive": ("sparsenet.batch.run", "run_batch"),
    "read": ("sparsenet.io.formats", "read"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sparsenet' has no attribute {name!r}")
    module, attribute = _HOMES[name]
    return getattr(import_module(module), attribute)


def __dir__() -> list[str]:
    return list(__all__)
