"""Gauss-Newton iteration with step control."""

from dataclasses import dataclass

import numpy as np

from sparsenet.adjustment.equations import Equations
from sparsenet.adjustment.problem import Problem
from sparsenet.adjustment.unknowns import Evaluation
from sparsenet.arrays import Floats
from sparsenet.errors import AdjustmentError, describe_some
from sparsenet.linalg.blocks import Blocks
from sparsenet.linalg.design import Design
from sparsenet.network.model import observation_label, observation_place

TOLERANCE = 1e-6  # Metres.
LONG_STEP = 20.0  # Metres. Its rounding error could come near the tolerance.
SHORTEST_STEP = 1e-3  # Fraction of the full step.


@dataclass(frozen=True, eq=False)
class Fit:
    evaluation: Evaluation  # At the last state. Once converged, its misclosures are the residuals.
    iterations: int
    converged: bool
    last_step: Floats


def iterate(equations: Equations, weights: Blocks, evaluation: Evaluation) -> Fit:
    """Minimise WᵀPW from a state. A linear network takes one factorization."""
    unknowns, problem = equations.unknowns, equations.problem
    previous = np.inf
    for iteration in range(1, problem.options.max_iterations + 1):
        if evaluation.partials is None:
            evaluation = unknowns.evaluate(evaluation.state)
        design = unknowns.design(evaluation)
        _require_finite(problem, design, evaluation)
        equations.factorize(design, weights, evaluation.state.position)
        equations.misclosure = evaluation.misclosure
        step = equations.step(evaluation.misclosure)
        if equations.linear:
            return _refine(equations, evaluation, step)
        size = _size(equations, step)
        cost = weighted_squares(weights, evaluation.misclosure)
        gain = weighted_squares(weights, design.multiply(step))
        # In a long, weak network rounding alone moves stations by more than the tolerance.
        at_rounding = previous / 2 < size < 1e-3 and gain < 1e-6 * max(cost / len(weights.rows), 1.0)
        if size < TOLERANCE or at_rounding:
            return Fit(unknowns.evaluate(unknowns.stepped(evaluation.state, step)), iteration, True, step)
        # Where positions and heights are adjusted apart, the solution is not quite the least WᵀPW.
        if size < min(previous / 10, 1e-3) or (size < 1.0 and problem.model in ("ellipsoid", "grid")):
            evaluation = unknowns.evaluate(unknowns.stepped(evaluation.state, step))
        else:
            evaluation = _controlled_step(equations, evaluation, step, cost, gain)
        previous = size
    return Fit(evaluation, problem.options.max_iterations, False, step)


def weighted_squares(weights: Blocks, values: Floats) -> float:
    """vᵀPv. Rows with no weight may hold NaN."""
    weighted = weights.multiply(values)
    return float(np.dot(weighted, np.where(weighted == 0, 0.0, values)))


def _size(equations: Equations, step: Floats) -> float:
    """The largest move in metres. Nuisance unknowns enter linearly, so they have settled when the stations have."""
    return float(np.abs(step[: equations.unknowns.coordinate_count]).max(initial=0))


def _refine(equations: Equations, evaluation: Evaluation, step: Floats) -> Fit:
    """Take a linear network's step. After a long one, solve again with the same factor to shed rounding."""
    unknowns = equations.unknowns
    evaluation = unknowns.evaluate(unknowns.stepped(evaluation.state, step))
    if _size(equations, step) > LONG_STEP:
        step = equations.step(evaluation.misclosure, homogeneous=True)
        if _size(equations, step) > TOLERANCE / 100:
            evaluation = unknowns.evaluate(unknowns.stepped(evaluation.state, step))
    return Fit(evaluation, 1, True, step)


def _controlled_step(equations: Equations, start: Evaluation, step: Floats, cost: float, gain: float) -> Evaluation:
    """The full step if it gives half the fall in WᵀPW that it promises (`gain`), else the best shorter one."""
    unknowns, weights = equations.unknowns, equations.weights

    def tried(move: Floats) -> tuple[float, Evaluation]:
        evaluation = unknowns.evaluate(unknowns.stepped(start.state, move))
        reached = weighted_squares(weights, evaluation.misclosure)
        return (reached if np.isfinite(reached) else np.inf), evaluation

    reached, best = tried(step)
    if cost - reached > gain / 2 or _size(equations, step) < 10 * TOLERANCE or gain < 1e-12 * cost:
        return best
    least = reached
    if np.isfinite(reached):
        # A step that swings a limb stretches it too. The same factor takes the stretch out again.
        bend = equations.step(best.misclosure, homogeneous=True)
        bent, evaluation = tried(step + bend)
        if cost - bent > gain / 2:
            return evaluation
    fraction = 1.0
    while fraction > SHORTEST_STEP:
        curvature = (reached - cost + 2 * gain * fraction) / fraction**2
        fraction = float(np.clip(gain / curvature, fraction / 10, fraction * 0.7)) if curvature > 0 else fraction / 2
        reached, evaluation = tried(fraction * step)
        if reached < least:
            least, best = reached, evaluation
        if cost - least > gain * fraction / 10:
            return best
    # Nothing helps where a step only restores the datum, and that must be taken whole.
    return tried(step)[1] if equations.datum.freedoms and gain < 1e-6 * max(cost, 1.0) else best


def _require_finite(problem: Problem, design: Design, evaluation: Evaluation) -> None:
    bad = problem.in_play & ~np.isfinite(evaluation.misclosure)
    if not np.isfinite(design.values.sum()):
        bad[np.searchsorted(design.indptr, np.flatnonzero(~np.isfinite(design.values)), side="right") - 1] = True
    if bad.any():
        network = problem.network
        messages = describe_some(
            np.flatnonzero(bad),
            lambda row: (
                f"{observation_place(network, row)}: {observation_label(network, row)} cannot be computed, because "
                "its stations are at the same position. Correct their coordinates, or leave them empty to be chained."
            ),
        )
        raise AdjustmentError("\n".join(messages))
