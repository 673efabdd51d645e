"""Least squares for your own models, with the linear algebra and the statistics of the network engine."""

from sparsenet.lsq.methods import combined, condition, parametric
from sparsenet.lsq.propagation import Propagated, propagate
from sparsenet.lsq.solution import Solution

__all__ = ["Propagated", "Solution", "combined", "condition", "parametric", "propagate"]
