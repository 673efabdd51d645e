"""Statistics by group, with the t test for bias."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from sparsenet.adjustment.solution import Solution
from sparsenet.arrays import Floats, Ints
from sparsenet.network.types import Type, among

# An orientation or a clock takes up any bias in these.
UNBIASED = among(Type.DIRECTION, Type.PSEUDORANGE)


def group_statistics(
    solution: Solution, group: Ints, names: list[str], factor_sd: Floats | None, confidence: float
) -> dict[str, dict[str, Any]]:
    """`factor_sd` is the precision of each group's variance factor, where those were iterated."""
    count, used, w = len(names), solution.used, solution.precision.rows.w
    squares, redundancy = solution.sums_by_group(group)
    applied = np.ones(count)
    if solution.factors is not None:
        applied[group] = solution.factors
    tested = ~np.isnan(w) & ~UNBIASED[solution.problem.observations.type]
    w = np.where(tested, w, 0.0)
    sample = np.bincount(group, tested, count)
    with np.errstate(all="ignore"):
        factor = np.where(redundancy > 1e-6, applied * squares / redundancy, np.nan)
        if factor_sd is None:
            factor_sd = factor * np.sqrt(2 / redundancy)
        mean = np.bincount(group, w, count) / sample
        spread = np.sqrt(np.bincount(group, tested * (w - mean[group]) ** 2, count) / (sample - 1))
        t = np.where(spread > 1e-6 * np.abs(mean), mean / spread * np.sqrt(sample), np.nan)
        critical = stdtrit(sample - 1, (1 + confidence) / 2)
    counts = np.bincount(group, used, count)
    statistics = {}
    for at, name in enumerate(names):
        bias = None
        if np.isfinite(t[at]):
            bias = {"mean_w": mean[at], "t": t[at], "critical": critical[at]}
            bias = {key: float(value) for key, value in bias.items()} | {"passed": bool(abs(t[at]) <= critical[at])}
        statistics[name] = {
            "count": int(counts[at]),
            "vtpv": float(squares[at]),
            "redundancy": float(redundancy[at]),
            "variance_factor": _finite(factor[at]),
            "variance_factor_sd": _finite(factor_sd[at]),
            "bias_test": bias,
        }
    return statistics


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
