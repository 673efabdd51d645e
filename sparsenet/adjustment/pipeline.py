"""The whole adjustment: prepare, solve, reject and reweigh, then judge."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsenet.adjustment.nuisance import group_labels
from sparsenet.adjustment.options import Options
from sparsenet.adjustment.prepare import prepare
from sparsenet.adjustment.problem import Problem
from sparsenet.adjustment.solution import Solution, require_convergence, solve
from sparsenet.arrays import Floats, Ints
from sparsenet.errors import AdjustmentError, InputError
from sparsenet.linalg.blocks import Blocks
from sparsenet.linalg.design import Design
from sparsenet.linalg.solvers import solver_class
from sparsenet.linalg.threads import limited_threads
from sparsenet.network.model import Network
from sparsenet.quality import suspects
from sparsenet.quality.rejection import Snooper
from sparsenet.quality.two_marks import names_of_two_marks
from sparsenet.quality.variance import VarianceComponents
from sparsenet.results.result import Result
from sparsenet.results.summary import Verdict
from sparsenet.timing import Stopwatch

MOST_ALTERNATIONS = 10  # Between rejecting and reweighing.


def adjust(network: Network, **options: Any) -> Result:
    """Adjust a network. The options are the flags of `sparsenet adjust`, such as `reject=True` or `model="grid"`.

    Raises InputError for bad options or input, and AdjustmentError if the network cannot be adjusted.
    """
    if not isinstance(network, Network):
        raise InputError("adjust takes a Network, from sparsenet.read or sparsenet.Network.from_tables.")
    chosen = Options.checked(**options)
    if chosen.solver:
        solver_class(chosen.solver)
    stopwatch = Stopwatch()
    stopwatch.seconds["read"] = network.read_seconds
    with limited_threads(chosen.threads):
        return _adjust(prepare(network, chosen, stopwatch))


def _adjust(problem: Problem) -> Result:
    options, stage = problem.options, problem.stopwatch.stage
    solution, misclosure = solve(problem)
    datum = solution.equations.datum
    problem.fault(*datum.faults)
    problem.warnings += datum.warnings
    if options.strict and problem.faults:
        raise AdjustmentError("\n".join([*problem.faults, "Stopped by --strict."]))
    with stage("quality"):
        hints = suspects.large_misclosures(solution, misclosure) + names_of_two_marks(solution)
        problem.warnings += hints + suspects.repeated_records(problem)
        group, names = group_labels(problem.observations)
    confidence = options.confidence or problem.network.settings.confidence or 0.95
    components = None
    if options.variance_components:
        components = VarianceComponents(group, names)
    elif options.rescale:
        components = VarianceComponents(np.zeros_like(group), ["the network"])
    snooper = Snooper(solution, confidence, components.group if components else None) if options.reject else None
    if not snooper:
        require_convergence(solution, hints)
    solution = _reject_and_reweigh(solution, snooper, components)
    require_convergence(solution, hints)
    with stage("quality"):
        problem.warnings += snooper.warnings(solution) if snooper else []
        problem.warnings += components.warnings if components else []
        problem.warnings += suspects.unchecked_observations(solution)
        problem.warnings += suspects.barely_held_stations(solution) + suspects.coincident_stations(solution)
        factor_sd = components.sd if components and options.variance_components else None
        return Result(solution, Verdict(confidence, group, names, factor_sd, snooper))


def _reject_and_reweigh(solution: Solution, snooper: Snooper | None, components: VarianceComponents | None) -> Solution:
    if snooper is None:
        return components.estimate(solution) if components else solution
    if components is None:
        return snooper.run(solution)
    solution = snooper.run(components.roughly(solution))
    for _ in range(MOST_ALTERNATIONS):
        weighed = components.estimate(solution)
        solution = snooper.run(weighed)
        if solution is weighed:
            return solution
    return components.estimate(solution)


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """The last linearization of an adjustment, for studying solvers."""

    design: Design
    weights: Blocks
    misclosure: Floats  # Where the design was linearized, with 0 in rows that are not used.
    node: Ints
    shift: Floats  # The diagonal that anchors free parts.


def linear_system(network: Network, **options: Any) -> LinearSystem:
    solution, _ = solve(prepare(network, Options.checked(**options), Stopwatch()))
    require_convergence(solution, [])
    equations = solution.equations
    shift = np.zeros(equations.unknowns.count) if equations.shift is None else equations.shift
    misclosure = np.where(solution.used, solution.equations.misclosure, 0.0)
    return LinearSystem(equations.design, equations.weights, misclosure, equations.unknowns.node, shift)
