"""Solve a problem: leave out what is undetermined, iterate, and give the precision and reliability of the fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsenet.adjustment.equations import Equations, SuspectRankError
from sparsenet.adjustment.iteration import Fit, iterate, weighted_squares
from sparsenet.adjustment.problem import Problem, Status
from sparsenet.adjustment.unknowns import Unknowns
from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.errors import AdjustmentError, name_some
from sparsenet.linalg.blocks import Blocks
from sparsenet.quality.diagnosis import explain, lose, lose_unobserved
from sparsenet.quality.mobility import mobile_aspects
from sparsenet.quality.reliability import Reliability, reliability
from sparsenet.quality.screening import wild_rows

PATIENCE = 20  # Iterations before a station is given up.
UNSETTLED = (
    "the iteration finds no place for it: its geometry is degenerate, or its observations contradict each other "
    "or its approximate coordinates"
)
DRAGGED = 1e4  # vᵀPv for each row at which the approximate coordinates may be the better start.
ILL_CONDITIONED = 1e-13
HOPELESS = 1e-15


@dataclass(eq=False)
class Precision:
    """A priori cofactors."""

    stations: Floats  # (n, 3, 3), along the axes of the unknowns where they were linearized.
    nuisances: Floats  # NaN for those not estimated.
    adjusted: Blocks  # A Q Aᵀ
    rows: Reliability


@dataclass(eq=False)
class Solution:
    """Valid until its equations are factorized again."""

    equations: Equations
    fit: Fit
    used: Flags
    covariance: Blocks  # Of the observations, times `factors`.
    factors: Floats | None  # Variance factor of each row, where the weights were estimated.

    @property
    def problem(self) -> Problem:
        return self.equations.problem

    @cached_property
    def residuals(self) -> Floats:
        """Adjusted − observed. Before convergence, those of the last linear step."""
        misclosure, equations = self.fit.evaluation.misclosure, self.equations
        if self.fit.converged:
            return misclosure
        return misclosure + equations.design.multiply(equations.step(misclosure))

    @cached_property
    def vtpv(self) -> float:
        return weighted_squares(self.equations.weights, self.residuals)

    @property
    def dof(self) -> int:
        return int(self.used.sum()) - self.equations.unknowns.count + self.equations.datum.defect

    @cached_property
    def precision(self) -> Precision:
        equations, unknowns, options = self.equations, self.equations.unknowns, self.problem.options
        residuals = self.residuals
        if not options.reject:  # Only a further solution would use them, and memory peaks now.
            self.fit.evaluation.partials = None
        cofactors = equations.cofactors()
        with self.problem.stopwatch.stage("quality"):
            stations = np.zeros((len(unknowns.column), 3, 3))
            for i in range(3):
                for j in range(i + 1):
                    both = np.flatnonzero(unknowns.adjusted[:, i] & unknowns.adjusted[:, j])
                    entries = cofactors.entries(unknowns.column[both, i], unknowns.column[both, j])
                    stations[both, i, j] = stations[both, j, i] = entries
            nuisances = np.full(len(unknowns.estimated), np.nan)
            columns = unknowns.nuisance_column[unknowns.estimated]
            nuisances[unknowns.estimated] = cofactors.entries(columns, columns)
            adjusted = cofactors.project(equations.design, self.covariance)
            del cofactors
            rows = reliability(
                self.covariance, equations.weights, adjusted, residuals, self.used, options.alpha, options.power
            )
        return Precision(stations, nuisances, adjusted, rows)

    def sums_by_group(self, group: Ints) -> tuple[Floats, Floats]:
        """Each group's share of vᵀPv, and of the degrees of freedom."""
        rows = self.precision.rows
        squares = np.where(self.used, self.residuals * rows.weighted, 0.0)
        return np.bincount(group, squares), np.bincount(group, np.where(self.used, rows.redundancy, 0.0))

    def again(self, factors: Floats | None) -> "Solution":
        """Solve from this state with the rows now in use, and these variance factors. Raises SuspectRankError."""
        problem = self.problem
        covariance = problem.covariance if factors is None else problem.covariance.scaled(np.sqrt(factors))
        used = problem.used
        weights, start = covariance.inverse(used), self.fit.evaluation
        if not self.equations.linear and self.vtpv > DRAGGED * len(used):
            first = self.equations.unknowns.first_evaluation()
            start = min(start, first, key=lambda each: weighted_squares(weights, each.misclosure))
        fit = iterate(self.equations, weights, start)
        return Solution(self.equations, fit, used, covariance, factors)


def solve(problem: Problem) -> tuple[Solution, Floats]:
    """The solution of all that can be adjusted, and the misclosures that it started from. It may not have converged."""
    while problem.used.any():
        with problem.stopwatch.stage("prepare"):
            equations = Equations(Unknowns(problem))
        if equations.datum.loose.any():
            outcome: tuple[Solution, Floats] | _Loose = _Loose(equations.datum.loose)
        else:
            outcome = _attempt_without_wild_rows(equations) or _attempt(equations)
        if isinstance(outcome, tuple):
            return outcome
        with problem.stopwatch.stage("diagnose"):
            reasons = explain(problem, outcome.aspects)
            lose(problem, outcome.aspects, dict.fromkeys(reasons, UNSETTLED) if outcome.wandered else reasons)
            lose_unobserved(problem)
    raise AdjustmentError("\n".join([*problem.faults, "The network has no observation that can be adjusted."]))


@dataclass(frozen=True, eq=False)
class _Loose:
    aspects: Flags  # (n, 2): what proves undetermined.
    wandered: bool = False  # It was sound where it started, and the iteration took it far away.


def _attempt_without_wild_rows(equations: Equations) -> tuple[Solution, Floats] | _Loose | None:
    """None if there are none, or if stations need them."""
    problem = equations.problem
    if not problem.options.reject or not len(wild := wild_rows(problem)):
        return None
    problem.status[wild] = Status.REJECTED
    outcome = _attempt(equations)
    if isinstance(outcome, _Loose):
        problem.status[wild] = Status.USED
        if problem.rows_needing(outcome.aspects)[wild].any():
            return None
    return outcome


def _attempt(equations: Equations) -> tuple[Solution, Floats] | _Loose:
    """A solution with its first misclosures, or else what proves undetermined."""
    problem, used = equations.problem, equations.problem.used
    while True:
        with problem.stopwatch.stage("prepare"):
            evaluation, weights = equations.unknowns.first_evaluation(), problem.covariance.inverse(used)
        try:
            fit = iterate(equations, weights, evaluation)
        except SuspectRankError as suspect:
            with problem.stopwatch.stage("diagnose"):
                loose = mobile_aspects(equations, suspect.design, suspect.position)
            if loose.any():
                return _Loose(loose, _wandered(problem, loose, suspect.position))
            accept_weakness(equations, suspect)
            continue
        if not fit.converged and (loose := _unsettled(equations, fit)).any():
            return _Loose(loose, wandered=True)
        return Solution(equations, fit, used, problem.covariance, None), evaluation.misclosure


def _wandered(problem: Problem, aspects: Flags, position: Floats) -> bool:
    """Whether these stations are all further from their start than a tenth of their typical line."""
    observations, stations = problem.observations, aspects.any(axis=1)
    rows = problem.rows_at(stations) & problem.used & (observations.target >= 0)
    lengths = problem.geometry.lines(problem.start, observations.origin[rows], observations.target[rows])[0]
    moves = np.linalg.norm(np.nan_to_num(problem.geometry.offset(position, problem.start)[stations]), axis=1)
    return bool(rows.any() and moves.min() > np.median(lengths) / 10)


def accept_weakness(equations: Equations, suspect: SuspectRankError) -> None:
    """The geometry is sound, so N is merely ill conditioned. Go on, unless rounding would decide the result."""
    problem, node = equations.problem, int(equations.unknowns.node[suspect.unknown])
    if node >= len(problem.start):
        node = int(problem.observations.origin[problem.nuisances.first_row[node - len(problem.start)]])
    name = problem.network.stations.name[node]
    weakest = min(suspect.pivot, suspect.eigenvalue)
    cause = "Standard deviations there differ too widely, or it is held too weakly, or a gross error has moved it."
    if not weakest > HOPELESS:
        raise AdjustmentError(f"The equations cannot be solved accurately around station {name}. {cause}")
    warning = f"The equations are ill conditioned around station {name}, so precisions may err by 0.1% or more. {cause}"
    if weakest < ILL_CONDITIONED and warning not in problem.warnings:
        problem.warnings.append(warning)
    equations.suspect_pivot = min(equations.suspect_pivot, suspect.pivot / 10)
    equations.suspect_eigenvalue = min(equations.suspect_eigenvalue, suspect.eigenvalue / 10)


def _unsettled(equations: Equations, fit: Fit) -> Flags:
    """(n, 2): a few stations that still swing widely after a fair number of iterations, while the rest stand still."""
    step = equations.unknowns.by_station(fit.last_step)
    moves = np.column_stack([np.hypot(step[:, 0], step[:, 1]), np.abs(step[:, 2])])
    swinging = moves > max(moves.max() / 10, 1e-3)
    few = 4 * swinging.any(axis=1).sum() <= equations.unknowns.involved.any(axis=1).sum()
    return swinging & few & (fit.iterations >= PATIENCE)


def require_convergence(solution: Solution, hints: list[str]) -> None:
    if solution.fit.converged:
        return
    problem = solution.problem
    moves = np.linalg.norm(solution.equations.unknowns.by_station(solution.fit.last_step), axis=1)
    moving = np.argsort(-moves, kind="stable")[: max(int((moves > 1e-6).sum()), 1)]
    names = problem.network.stations.name
    listed = [f"{names[int(at)]} ({moves[at]:.3g} m)" for at in moving[:20]] + [""] * (len(moving) - 20)
    count = solution.fit.iterations
    verdict = (
        f"The adjustment has not converged after {count} iteration{'s' * (count > 1)}. These stations still move: "
        f"{name_some(listed, 20)}. Check their approximate coordinates, look for gross errors, "
        "or raise --max-iterations."
    )
    raise AdjustmentError("\n".join([*hints, verdict]))
