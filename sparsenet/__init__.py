"""Least-squares adjustment of large geodetic networks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sparsenet.errors import AdjustmentError, InputError
from sparsenet.version import __version__

if TYPE_CHECKING:
    from sparsenet.adjustment.pipeline import adjust
    from sparsenet.results.result import Result
    from sparsenet.io.formats import read
    from sparsenet.network.model import Network

__all__ = ["AdjustmentError", "InputError", "Network", "Result", "__version__", "adjust", "read"]

# Loaded on first use, so that `sparsenet --help` does not pay for Numba and SciPy.
_HOMES = {
    "Network": "sparsenet.network.model",
    "Result": "sparsenet.results.result",
    "adjust": "sparsenet.adjustment.pipeline",
    "read": "sparsenet.io.formats",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sparsenet' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
