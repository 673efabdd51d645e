"""The parametric, condition and combined methods. Residuals are adjusted minus observed."""

from collections.abc import Callable
from math import inf, sqrt
from typing import Any

import numpy as np
from scipy.sparse import hstack

from sparsenet.adjustment.options import Options
from sparsenet.arrays import Floats, Ints
from sparsenet.errors import AdjustmentError, InputError
from sparsenet.linalg.blocks import Blocks
from sparsenet.lsq.functions import EPSILON, Function
from sparsenet.lsq.inputs import covariance_blocks, matrix, numbered, vector
from sparsenet.lsq.solution import Solution, summarize
from sparsenet.lsq.steps import ParametricStep, general_step

OPTIONS = ("sigma", "confidence", "alpha", "power", "max_iterations", "solver")
MOST_HALVINGS = 30
NEGLIGIBLE = 1e-9  # A step's effect on the observations, as a share of their residuals.
NOISE_ALLOWANCE = 1e4  # A step that has stopped shrinking may be this much more than negligible.


def parametric(
    model: Any,
    observed: Any,
    start: Any = None,
    *,
    sd: Any = None,
    covariance: Any = None,
    jacobian: Any = None,
    **options: Any,
) -> Solution:
    """Find the parameters x for which model(x) = observed + v, with the least vᵀPv.

    `model` is a function, iterated from `start`, or the design matrix of a linear one. `jacobian(x)` gives its
    partials, dense or sparse; without it they are found numerically. The weights come from `sd` or `covariance`, and
    are 1 by default. The options are sigma, confidence, alpha, power, max_iterations and solver, as for `adjust`.
    """
    chosen, observed = _options(options), vector(observed, "observed")
    q = covariance_blocks(len(observed), sd, covariance)
    weights = q.inverse()
    if start is None and callable(model):
        raise InputError("A model that is a function needs start, the approximate parameters.")
    function = Function(model, jacobian, "model", len(observed), None if start is None else len(vector(start, "start")))
    x = np.zeros(function.arguments or 0) if start is None else vector(start, "start")
    computed, progress = function.finite(x, "at start"), _Progress(weights)
    for iteration in range(1, chosen.max_iterations + 1):
        a = function.jacobian(x, computed, "parameter {}".format)
        step = ParametricStep(a, computed - observed, weights, chosen.solver)
        magnitude = float(np.linalg.norm((abs(observed) + abs(a) @ abs(x)) * np.sqrt(weights.diagonal())))
        if progress.is_last(progress.norm(a @ step.correction), step.residuals, magnitude) or function.is_linear:
            return summarize(step, x + step.correction, observed, len(observed), q, weights, iteration, chosen)
        x, computed = _descend(function, x, step.correction, observed, computed, progress)
    moving = numbered("parameter", _largest(step.correction * np.sqrt(step.normals.diagonal())))
    raise AdjustmentError(_no_convergence(chosen, moving))


def condition(
    conditions: Callable[[Floats], Any],
    observed: Any,
    *,
    sd: Any = None,
    covariance: Any = None,
    jacobian: Any = None,
    **options: Any,
) -> Solution:
    """Find the residuals v for which conditions(observed + v) = 0, with the least vᵀPv.

    `conditions` may be a matrix B, for B(observed + v) = 0. The other arguments are as for `parametric`.
    """
    observed = vector(observed, "observed")
    function = Function(conditions, jacobian, "conditions", None, len(observed))
    return _iterate(function, observed, np.zeros(0), covariance_blocks(len(observed), sd, covariance), options)


def combined(
    conditions: Callable[[Floats, Floats], Any],
    observed: Any,
    start: Any,
    *,
    sd: Any = None,
    covariance: Any = None,
    jacobian: Any = None,
    **options: Any,
) -> Solution:
    """Find the residuals v and the parameters x for which conditions(observed + v, x) = 0, with the least vᵀPv.

    `jacobian(l, x)` gives a pair: the partials by the observations, and those by the parameters. The other arguments
    are as for `parametric`.
    """
    observed, start = vector(observed, "observed"), vector(start, "start")
    count = len(observed)
    if not callable(conditions):
        raise InputError("conditions must be a function of the observations and the parameters.")

    def joined_jacobian(point: Floats) -> Any:
        pair = jacobian(point[:count], point[count:]) if callable(jacobian) else jacobian
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError("jacobian must give two matrices: by the observations, and by the parameters.")
        by_observations = matrix(pair[0], "jacobian by the observations", joined.size, count)
        return hstack([by_observations, matrix(pair[1], "jacobian by the parameters", joined.size, len(start))])

    partials = None if jacobian is None else joined_jacobian
    joined: Function = Function(
        lambda point: conditions(point[:count], point[count:]), partials, "conditions", None, None
    )
    return _iterate(joined, observed, start, covariance_blocks(count, sd, covariance), options)


def _iterate(function: Function, observed: Floats, x: Floats, q: Blocks, options: dict[str, Any]) -> Solution:
    """Linearize at the adjusted observations. Linearizing at the observed ones would converge to another answer."""
    chosen, count, weights = _options(options), len(observed), q.inverse()
    residuals: Floats = np.zeros(count)
    progress, sd = _Progress(weights), np.sqrt(q.diagonal())

    def describe(argument: int) -> str:
        return f"observation {argument}" if argument < count else f"parameter {argument - count}"

    values = function.finite(np.concatenate([observed, x]), "at the values given")
    for iteration in range(1, chosen.max_iterations + 1):
        point = np.concatenate([observed + residuals, x])
        partials = function.jacobian(point, values, describe)
        b, a = partials[:, :count], partials[:, count:]
        step = general_step(a, b, values - b @ residuals, q, chosen.solver)
        # What rounding does to each condition, and what the step does to it, both in units of its own sd.
        spread = np.sqrt(b.power(2) @ (sd * sd))
        magnitude = np.linalg.norm(abs(partials) @ abs(point) / spread)
        change = step.residuals - residuals
        size = sqrt(progress.norm(change) ** 2 + np.sum((a @ step.correction / spread) ** 2))
        x, residuals = x + step.correction, step.residuals
        if progress.is_last(size, residuals, float(magnitude)) or function.is_linear:
            return summarize(step, x, observed, len(values), q, weights, iteration, chosen)
        values = function.tried(np.concatenate([observed + residuals, x]))
        if not np.isfinite(values).all():
            raise AdjustmentError(f"Iteration {iteration} left the domain of conditions. Start from better values.")
    if step.normals:
        moving = numbered("parameter", _largest(step.correction * np.sqrt(step.normals.diagonal())))
    else:
        moving = numbered("observation", _largest(change / sd))
    raise AdjustmentError(_no_convergence(chosen, moving))


class _Progress:
    """Judges steps by their effect on the observations, so that neither units nor the scale of the weights matter."""

    def __init__(self, weights: Blocks) -> None:
        self.weights = weights
        self.last_size, self.negligible = inf, 0.0

    def norm(self, values: Floats) -> float:
        with np.errstate(all="ignore"):
            return float(np.sqrt(abs(values @ self.weights.multiply(values))))

    def is_last(self, size: float, residuals: Floats, magnitude: float) -> bool:
        """Whether a step of this size is lost beside the residuals, or in the rounding of terms of this magnitude."""
        self.negligible = NEGLIGIBLE * self.norm(residuals) + EPSILON * magnitude
        has_stalled, self.last_size = size >= self.last_size, size
        return size <= self.negligible * (NOISE_ALLOWANCE if has_stalled else 1)


def _descend(
    function: Function, x: Floats, correction: Floats, observed: Floats, computed: Floats, progress: _Progress
) -> tuple[Floats, Floats]:
    """Take the step, halved until it does not raise vᵀPv by more than rounding could."""
    ceiling = progress.norm(computed - observed) + progress.negligible
    for halvings in range(MOST_HALVINGS):
        moved = x + correction / 2**halvings
        computed = function.tried(moved)
        if progress.norm(computed - observed) <= ceiling:
            return moved, computed
    raise AdjustmentError("The iteration does not converge: no step lowers vᵀPv. Check start and the Jacobian.")


def _largest(moves: Floats) -> Ints:
    return np.flatnonzero(abs(moves) >= 0.1 * abs(moves).max())


def _no_convergence(options: Options, moving: str) -> str:
    return (
        f"The iteration did not converge within max_iterations={options.max_iterations}; still moving: {moving}. "
        "Start from better values, check the Jacobian, or allow more iterations."
    )


def _options(given: dict[str, Any]) -> Options:
    for name in given.keys() - OPTIONS:
        raise InputError(f"There is no option {name}. The options are {', '.join(OPTIONS)}.")
    try:
        return Options.checked(**given)
    except InputError as error:  # Its messages name the flags of the command line.
        problems = (problem.replace("--", "").replace("max-", "max_") for problem in error.problems)
        raise InputError(*problems) from None
