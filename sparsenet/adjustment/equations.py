"""The normal equations of a problem under its datum, watched for rank defects."""

import numpy as np

from sparsenet.adjustment.datum import Datum
from sparsenet.adjustment.unknowns import Unknowns
from sparsenet.arrays import Floats
from sparsenet.linalg.blocks import Blocks
from sparsenet.linalg.constraints import Correction
from sparsenet.linalg.design import Design
from sparsenet.linalg.normal import Cofactors, NormalEquations, SingularError

# Both are relative to the trace of the station's block of N, so that no rotation of the network changes a verdict.
SUSPECT_PIVOT = 1e-8
SUSPECT_EIGENVALUE = 1e-11


class SuspectRankError(Exception):
    """N is singular, or so nearly that the geometry must be examined."""

    def __init__(self, unknown: int, pivot: float, eigenvalue: float, design: Design, position: Floats) -> None:
        super().__init__(f"unknown {unknown} has a relative pivot of {pivot:.3g}")
        self.unknown, self.pivot, self.eigenvalue = unknown, pivot, eigenvalue
        self.design, self.position = design, position


class Equations:
    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns, self.problem = unknowns, unknowns.problem
        with self.problem.stopwatch.stage("datum"):
            self.datum = Datum(unknowns)
        self.normal: NormalEquations
        self.design: Design
        self.weights: Blocks
        self.position: Floats  # Where `design` was linearized,
        self.misclosure: Floats  # and W there.
        self.shift: Floats | None = None
        self._correction: Correction | None = None
        kinds = self.problem.observations.type[unknowns.in_play]
        self.linear = self.problem.geometry.is_linear(kinds, unknowns.adjusted)
        self.suspect_pivot, self.suspect_eigenvalue = SUSPECT_PIVOT, SUSPECT_EIGENVALUE

    def factorize(self, design: Design, weights: Blocks, position: Floats) -> None:
        """Raises SuspectRankError."""
        problem, node, stage = self.problem, self.unknowns.node, self.problem.stopwatch.stage
        if not hasattr(self, "normal"):
            with stage("order"):
                options = problem.options
                self.normal = NormalEquations(design, problem.covariance, node, options.solver, options.ordering)
        self.design, self.weights, self.position, self._correction = design, weights, position, None
        with stage("assemble"):
            self.normal.assemble(design, weights)
            trace = block_traces(self.normal.diagonal(), node)
        with stage("datum"):
            constraints = self.datum.constraints(position)
            self.shift = constraints.shift(trace) if constraints else None
        try:
            with stage("factorize"):
                self.normal.factorize(self.shift)
        except SingularError as error:
            raise SuspectRankError(error.column, 0.0, 0.0, design, position) from None
        with stage("solve"):
            self._check_rank(trace)
            if constraints and self.shift is not None:
                try:
                    self._correction = Correction(constraints, self.shift, self.normal.solve)
                except np.linalg.LinAlgError:
                    raise SuspectRankError(int(constraints.anchors.max()), 0.0, 0.0, design, position) from None

    def step(self, misclosure: Floats, homogeneous: bool = False) -> Floats:
        """δ = −N⁻¹AᵀPW, under the datum. A `homogeneous` step leaves the datum's conditions as they stand."""
        with self.problem.stopwatch.stage("solve"):
            step = self.normal.solve(-self.design.transpose_multiply(self.weights.multiply(misclosure)))
            return self._correction.apply(step, homogeneous) if self._correction else step

    def times_cofactors(self, columns: Floats) -> Floats:
        """Q times a vector, or each column of a matrix."""
        solved = self.normal.solve(columns)
        if self._correction is None:
            return solved
        if solved.ndim == 1:
            return self._correction.apply(solved, homogeneous=True)
        return np.column_stack([self._correction.apply(column, homogeneous=True) for column in solved.T])

    def cofactors(self) -> Cofactors:
        """Q on the pattern of N. This uses up the factor, which a later solve makes again."""
        with self.problem.stopwatch.stage("selected_inverse"):
            cofactors = self.normal.selected_inverse()
            if self._correction:
                cofactors.add_low_rank(-self._correction.weighted, self._correction.solved)
        return cofactors

    def _check_rank(self, trace: Floats) -> None:
        """Rounding can leave a large flap with a sound pivot, so a step of inverse iteration looks too."""
        if not len(trace):
            return
        pivots = self.normal.pivots() / trace
        eigenvalue = float(pivots.min())
        if not self.linear:  # A linear network's parts can only shift, with no lever to magnify the rounding.
            load = np.sqrt(trace) * np.sin(np.arange(1.0, len(trace) + 1) ** 2)
            yielded = self.normal.solve(load)
            eigenvalue = float(yielded @ load / (yielded @ (trace * yielded)))
        if not (pivots.min() > self.suspect_pivot and eigenvalue > self.suspect_eigenvalue):
            raise SuspectRankError(int(pivots.argmin()), float(pivots.min()), eigenvalue, self.design, self.position)


def block_traces(diagonal: Floats, node: np.ndarray) -> Floats:
    """For each unknown, the trace of its station's block. An empty block counts as 1."""
    trace = np.bincount(node, diagonal)[node]
    return np.where(trace > 0, trace, 1.0)
