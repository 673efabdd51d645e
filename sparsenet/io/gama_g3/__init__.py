"""GNU Gama's geocentric format, gama-g3 XML."""

from sparsenet.io.gama_g3.reader import read

__all__ = ["read"]
