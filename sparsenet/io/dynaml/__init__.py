"""DynaML, DynAdjust's XML format."""

from sparsenet.io.dynaml.reader import read
from sparsenet.io.dynaml.writer import write

__all__ = ["read", "write"]
