"""GNU Gama's format for local networks, gama-local XML."""

from sparsenet.io.gama_local.reader import read
from sparsenet.io.gama_local.writer import write

__all__ = ["read", "write"]
