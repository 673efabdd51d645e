"""Residual statistics and Baarda's reliability, rigorous for correlated observations."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from sparsenet.arrays import Flags, Floats
from sparsenet.linalg.blocks import Blocks

UNCHECKED = 1e-8  # (PQᵥP)ᵢᵢ / Pᵢᵢ below which nothing checks an observation, and it has no w.


@dataclass(frozen=True, eq=False)
class Reliability:
    """A priori figures for each row, in the observation's unit. NaN where a row is not used or cannot be tested."""

    weighted: Floats  # Pv
    tested: Blocks  # PQᵥP, the cofactors of Pv.
    checked: Floats  # (PQᵥP)ᵢᵢ / Pᵢᵢ, in [0, 1]. The redundancy number, for an uncorrelated row.
    redundancy: Floats  # (QᵥP)ᵢᵢ
    sd_adjusted: Floats
    sd_residual: Floats
    w: Floats  # (Pv)ᵢ / √(PQᵥP)ᵢᵢ
    mdb: Floats
    external: Floats  # The bias-to-noise ratio in the unknowns of an error of that size.


def noncentrality(alpha: float, power: float) -> float:
    """Baarda's δ₀: the shift of w that a two-sided test at level alpha finds with this power."""
    return float(ndtri(power) - ndtri(alpha / 2))


def reliability(
    covariance: Blocks,
    weights: Blocks,
    adjusted: Blocks,
    residuals: Floats,
    used: Flags,
    alpha: float = 0.001,
    power: float = 0.8,
) -> Reliability:
    """From Σ, P (zero in rows not used), A N⁻¹ Aᵀ and v."""
    influence = adjusted.product(weights)
    tested = weights.product(influence)
    np.subtract(weights.values, tested.values, out=tested.values)
    weighted, variance, adjusted_variance = weights.multiply(residuals), tested.diagonal(), adjusted.diagonal()
    unused = np.where(used, 0.0, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        checked = np.clip(variance / weights.diagonal(), 0, 1)
        testable = checked > UNCHECKED
        root = np.sqrt(np.where(testable, variance, np.nan))
        shift = noncentrality(alpha, power)
        return Reliability(
            weighted,
            tested,
            checked,
            np.where(testable, 1 - influence.diagonal(), unused),
            np.sqrt(np.maximum(adjusted_variance, 0)),
            np.sqrt(np.maximum(covariance.diagonal() - adjusted_variance, 0)) + unused,
            weighted / root,
            shift / root,
            shift * np.sqrt(1 / np.where(testable, checked, np.nan) - 1),
        )
