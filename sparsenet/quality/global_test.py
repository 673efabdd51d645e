"""Tests of the variance factor, and the factors that turn standard deviations into confidence regions."""

from math import sqrt
from typing import Any

from scipy.special import chdtri, fdtri


def global_test(vtpv: float, dof: int, confidence: float) -> dict[str, Any]:
    """χ² tests of vᵀPv, and Fisher's form: the variance factor against F(dof, ∞), two-sided.

    With no degrees of freedom there is nothing to test, and bounds and verdicts are None.
    """
    test: dict[str, Any] = {"confidence": confidence, "statistic": vtpv}
    if dof <= 0:
        untested = {"lower": None, "upper": None, "passed": None}
        return test | {"one_sided": untested, "two_sided": dict(untested), "fisher": {"statistic": None} | untested}

    def verdict(value: float, lower: float, upper: float) -> dict[str, Any]:
        return {"lower": lower, "upper": upper, "passed": bool(lower <= value <= upper)}

    alpha = 1 - confidence
    lower, upper = float(chdtri(dof, 1 - alpha / 2)), float(chdtri(dof, alpha / 2))
    return test | {
        "one_sided": verdict(vtpv, 0.0, float(chdtri(dof, alpha))),
        "two_sided": verdict(vtpv, lower, upper),
        "fisher": {"statistic": vtpv / dof} | verdict(vtpv / dof, lower / dof, upper / dof),
    }


def confidence_factor(dimensions: int, confidence: float, dof: int | None) -> float:
    """Scale from one sigma to a confidence region. `dof` is that of an estimated variance factor, else None."""
    if dof is None:
        return sqrt(chdtri(dimensions, 1 - confidence))
    return sqrt(dimensions * fdtri(dimensions, dof, confidence))
