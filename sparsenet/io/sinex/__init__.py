"""SINEX 2.02: estimates of site coordinates with their covariance matrix."""

from sparsenet.io.sinex.reader import read
from sparsenet.io.sinex.writer import write_solution

__all__ = ["read", "write_solution"]
