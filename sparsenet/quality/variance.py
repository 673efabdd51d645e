"""Variance components: one factor for each group, iterated until each group's vᵀPv equals its redundancy."""

import numpy as np

from sparsenet.adjustment.solution import Solution
from sparsenet.arrays import Floats, Ints
from sparsenet.errors import name_some
from sparsenet.quality.rejection import resolve
from sparsenet.quality.snooping import LEAST_REDUNDANCY

TOLERANCE = 1e-4
MOST_ITERATIONS = 60
MOST_JOINT_GROUPS = 64  # Each costs a solve. With more, groups are treated as independent.
SMALLEST_RATIO = 1e-6  # Of a factor to the largest. A group that sinks so far fits too well to be estimated.
MEDIAN_OF_W_SQUARED = 0.454936


class VarianceComponents:
    def __init__(self, group: Ints, names: list[str]) -> None:
        self.group, self.names = group, names
        self.factors = np.ones(len(names))  # Relative to the input's variances.
        self.sd = np.full(len(names), np.nan)
        self.warnings: list[str] = []

    def roughly(self, solution: Solution) -> Solution:
        """Factors from the median of w², which gross errors hardly move: a start from which to reject them."""
        for _ in range(3):
            squares = solution.precision.rows.w**2
            rows = np.flatnonzero(squares > 0)
            counts = np.bincount(self.group[rows], minlength=len(self.names))
            middle = (np.cumsum(counts) - 1 - counts // 2)[counts >= 20]
            ratio = np.ones(len(counts))
            ratio[counts >= 20] = squares[rows][np.lexsort((squares[rows], self.group[rows]))][middle]
            ratio[counts >= 20] /= MEDIAN_OF_W_SQUARED
            if np.abs(np.log(ratio)).max() < 0.2:
                break
            solution = self._apply(solution, ratio)
        return solution

    def estimate(self, solution: Solution) -> Solution:
        """Förstner's update while far off, then Newton's with the average information, which also gives the sd."""
        estimated = np.ones(len(self.names), bool)
        present = np.bincount(self.group[solution.used], minlength=len(self.names)) > 0
        for _ in range(MOST_ITERATIONS):
            with solution.problem.stopwatch.stage("variance_components"):
                squares, redundancy = solution.sums_by_group(self.group)
                estimated &= (redundancy > LEAST_REDUNDANCY) & (squares > 1e-12 * redundancy)
                ratio = np.where(estimated, squares / np.where(estimated, redundancy, 1.0), 1.0)
                inverse = None
                if np.abs(np.log(ratio)).max() < 0.1:
                    inverse = self._inverse_information(solution, np.flatnonzero(estimated), redundancy)
                    newton = inverse @ (squares - redundancy)[estimated] / 2
                    ratio[estimated] = np.exp(np.clip(newton, -0.5, 0.5))
                if converged := inverse is not None and np.abs(np.log(ratio)).max() < TOLERANCE:
                    break
                estimated &= self.factors * ratio > SMALLEST_RATIO * (self.factors * ratio)[present].max()
                solution = self._apply(solution, np.where(estimated, ratio, 1.0))
        self.sd[:] = np.nan
        if converged and inverse is not None:
            self.sd[estimated] = np.sqrt(np.diag(inverse)) * self.factors[estimated]
        self.warnings = [] if converged else [f"The variance factors still change after {MOST_ITERATIONS} iterations."]
        if (present & ~estimated).any():
            names = name_some([self.names[at] for at in np.flatnonzero(present & ~estimated)])
            self.warnings.append(
                f"The variance factor of {names} cannot be estimated: there is too little redundancy, or too little "
                "misfit. It is left where the iteration stopped."
            )
        return solution

    def _apply(self, solution: Solution, ratio: Floats) -> Solution:
        self.factors = self.factors * ratio
        return resolve(solution, self.factors[self.group])

    def _inverse_information(self, solution: Solution, groups: Ints, redundancy: Floats) -> Floats:
        """Covariance of the factors' logarithms: the inverse of ½ vₐᵀ PQᵥP vᵦ, with vₐ the residuals of group a."""
        independent = np.diag(2 / redundancy[groups])
        if not 1 < len(groups) <= MOST_JOINT_GROUPS:
            return independent
        equations = solution.equations
        residuals = np.where(solution.used, solution.residuals, 0.0)
        loads, direct = [], []
        for group in groups:
            weighted = equations.weights.multiply(residuals * (self.group == group))
            loads.append(equations.design.transpose_multiply(weighted))
            direct.append(np.bincount(self.group, weighted * residuals, len(self.names))[groups])
        load = np.column_stack(loads)
        information = (np.array(direct) - load.T @ equations.times_cofactors(load)) / 2
        scale = np.sqrt(np.diag(independent))
        # Groups that the network cannot tell apart share the misfit as Förstner's update leaves it, with a wide sd.
        stiffness, modes = np.linalg.eigh(information * np.outer(scale, scale))
        return (modes / np.maximum(stiffness, 1e-4)) @ modes.T * np.outer(scale, scale)
