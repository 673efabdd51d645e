"""Propagation of covariances."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from sparsenet.arrays import Floats
from sparsenet.errors import InputError
from sparsenet.lsq.functions import Function
from sparsenet.lsq.inputs import choose, covariance_blocks, vector


@dataclass(frozen=True, eq=False)
class Propagated:
    """A function's `values`, their standard deviations, and their covariance matrix."""

    values: Floats
    sd: Floats
    _covariance: sparse.csr_array = field(repr=False)

    def covariance(self, which: Any = None) -> Floats:
        """The dense covariance matrix of the values with these numbers, or of all."""
        chosen = choose(which, len(self.values))
        return self._covariance[chosen][:, chosen].toarray()


def propagate(
    function: Any, values: Any, *, sd: Any = None, covariance: Any = None, jacobian: Any = None
) -> Propagated:
    """y = f(x) and its covariance G Σ Gᵀ, to first order. Σ may be singular.

    `function` is f, or the matrix G of a linear one. `jacobian` is G or a function that gives it, dense or sparse.
    """
    if sd is None and covariance is None:
        raise InputError("Give the sd or the covariance of the values.")
    point = vector(values, "values")
    given = covariance_blocks(len(point), sd, covariance, may_be_singular=True).matrix()
    checked = Function(function, jacobian, "function", None, len(point))
    results = checked.finite(point, "at these values")
    partials = checked.jacobian(point, results, "value {}".format)
    product = partials @ given @ partials.T
    return Propagated(results, np.sqrt(np.maximum(product.diagonal(), 0.0)), (product + product.T) / 2)
