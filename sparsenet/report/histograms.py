"""Histograms of the standardized residuals and of the redundancy numbers."""

from dataclasses import dataclass
from math import pi, sqrt

import numpy as np

from sparsenet.arrays import Floats
from sparsenet.report.verdict import Limits, figure
from sparsenet.results.result import Result

REACH = 4.0  # Scores beyond this are counted in one bar at each end.


@dataclass(frozen=True)
class Histogram:
    """Places across and heights are shares of the plot, from 0 to 1."""

    title: str
    caption: str
    bars: list[tuple[float, float, int, bool]]  # Left edge, height, count, and whether it is wholly out of bounds.
    width: float
    ticks: list[tuple[float, str]]
    levels: list[tuple[float, str]]
    limits: list[float]
    curve: list[tuple[float, float]]


def histograms(result: Result, limits: Limits) -> list[Histogram]:
    rows, factor = result._solution.precision.rows, result.summary.variance_factor
    w = result.residuals["w"].drop_nulls().to_numpy()
    if not len(w):
        return []
    drawn = [_of_scores("Standardized residuals w", w, limits.w)]
    if factor:
        drawn.append(_of_scores("Studentized residuals τ", w / sqrt(factor), limits.tau))
    return [*drawn, _of_redundancy(rows.redundancy[~np.isnan(rows.redundancy)])]


def _of_scores(title: str, scores: Floats, critical: float | None) -> Histogram:
    step = 0.25 if len(scores) > 400 else 0.5
    inner, span = round(2 * REACH / step), 2 * (REACH + step)
    counts = np.bincount(np.clip((scores + REACH) / step + 1, 0, inner + 1).astype(np.intp), minlength=inner + 2)
    across = np.linspace(-REACH, REACH, 49)
    expected = len(scores) * step * np.exp(-(across**2) / 2) / sqrt(2 * pi)
    top, levels = _levels(max(counts.max(), expected.max()))
    nearest = np.abs((np.arange(inner + 2) + 0.5) * step - span / 2) - step / 2
    caption = f"Mean {scores.mean():.2f}, RMS {figure(sqrt(np.square(scores).mean()), 3)}.".replace("-0.00", "0.00")
    if critical:
        caption += f" {int((np.abs(scores) > critical).sum()):,} of {len(scores):,} beyond ±{critical:.2f}."
    names = {-4: "≤ −4", -2: "−2", 0: "0", 2: "2", 4: "≥ 4"}
    return Histogram(
        title,
        caption.replace("-", "−"),
        _bars(counts, top, nearest >= (critical or np.inf)),
        1 / len(counts),
        [(0.5 + at / span, name) for at, name in names.items()],
        levels,
        [0.5 + side * critical / span for side in (-1, 1)] if critical and critical <= REACH else [],
        list(zip((0.5 + across / span).tolist(), (expected / top).tolist(), strict=True)),
    )


def _of_redundancy(redundancy: Floats) -> Histogram:
    counts = np.bincount(np.clip(redundancy * 20, 0, 19).astype(np.intp), minlength=20)
    top, levels = _levels(counts.max())
    caption = f"Mean {redundancy.mean():.2f}. {counts[:2].sum():,} below 0.1, where an error is hard to detect."
    ticks = [(at / 5, f"{at / 5:g}") for at in range(6)]
    return Histogram(
        "Redundancy numbers r", caption, _bars(counts, top, np.arange(20) < 2), 0.05, ticks, levels, [], []
    )


def _bars(counts: np.ndarray, top: float, alarming: np.ndarray) -> list[tuple[float, float, int, bool]]:
    bars = enumerate(zip(counts.tolist(), alarming.tolist(), strict=True))
    return [(at / len(counts), count / top, count, alarm) for at, (count, alarm) in bars if count]


def _levels(highest: float) -> tuple[float, list[tuple[float, str]]]:
    """The count at the top of the plot, and round counts up to it."""
    step = next(size * 10**power for power in range(12) for size in (1, 2, 5) if 4 * size * 10**power >= highest)
    top = -int(-highest // step) * step
    return top, [(count / top, f"{count:,}") for count in range(0, top + 1, step)]
