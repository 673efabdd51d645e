"""What the three methods return."""

from dataclasses import dataclass, field
from math import nan, sqrt
from typing import Any

import numpy as np

from sparsenet.adjustment.options import Options
from sparsenet.arrays import Floats
from sparsenet.linalg.blocks import Blocks
from sparsenet.linalg.normal import NormalEquations
from sparsenet.lsq.inputs import choose
from sparsenet.lsq.steps import Step
from sparsenet.quality.global_test import global_test
from sparsenet.quality.reliability import reliability

COLUMNS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Solution:
    """Estimates and statistics, in the units of the input. A statistic that does not exist is NaN.

    `sigma` says how `sd`, `sd_adjusted`, `sd_residual` and `covariance()` are scaled. `w`, `mdb` and
    `external_reliability` are always a priori, and `tau` is always a posteriori.
    """

    parameters: Floats
    sd: Floats
    adjusted: Floats = field(repr=False)
    residuals: Floats = field(repr=False)  # Adjusted minus observed.
    sd_adjusted: Floats = field(repr=False)
    sd_residual: Floats = field(repr=False)
    redundancy: Floats = field(repr=False)
    w: Floats = field(repr=False)
    tau: Floats = field(repr=False)
    mdb: Floats = field(repr=False)
    external_reliability: Floats = field(repr=False)
    dof: int
    vtpv: float
    variance_factor: float
    global_test: dict[str, Any] = field(repr=False)
    sigma: str
    iterations: int
    _normals: NormalEquations | None = field(repr=False)

    def covariance(self, which: Any = None) -> Floats:
        """The dense covariance matrix of the parameters with these numbers, or of all."""
        chosen = choose(which, len(self.parameters))
        cofactors = np.empty((len(chosen), len(chosen)))
        if self._normals is not None:
            for low in range(0, len(chosen), COLUMNS_AT_ONCE):
                units = np.arange(len(self.parameters))[:, None] == chosen[low : low + COLUMNS_AT_ONCE]
                cofactors[:, low : low + COLUMNS_AT_ONCE] = self._normals.solve(units.astype(float))[chosen]
        return (cofactors + cofactors.T) / 2 * (self.variance_factor if self.sigma == "aposteriori" else 1.0)


def summarize(
    step: Step,
    parameters: Floats,
    observed: Floats,
    equations: int,
    covariance: Blocks,
    weights: Blocks,
    iterations: int,
    options: Options,
) -> Solution:
    residuals, dof = step.residuals, equations - len(parameters)
    variances, adjusted = step.cofactors()
    used = np.ones(len(observed), bool)
    figures = reliability(covariance, weights, adjusted, residuals, used, options.alpha, options.power)
    vtpv = float(residuals @ figures.weighted)
    variance_factor = vtpv / dof if dof else nan
    sigma = (options.sigma or "aposteriori") if dof else "apriori"
    scale = sqrt(variance_factor) if sigma == "aposteriori" else 1.0
    return Solution(
        parameters=parameters,
        sd=scale * np.sqrt(variances),
        adjusted=observed + residuals,
        residuals=residuals,
        sd_adjusted=scale * figures.sd_adjusted,
        sd_residual=scale * figures.sd_residual,
        redundancy=figures.redundancy,
        w=figures.w,
        tau=figures.w / (sqrt(variance_factor) or nan),
        mdb=figures.mdb,
        external_reliability=figures.external,
        dof=dof,
        vtpv=vtpv,
        variance_factor=variance_factor,
        global_test=global_test(vtpv, dof, options.confidence or 0.95),
        sigma=sigma,
        iterations=iterations,
        _normals=step.normals,
    )
