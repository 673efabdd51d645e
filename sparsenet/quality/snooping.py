"""Test statistics of records: a GNSS vector whole, and any other observation singly."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, chdtri

from sparsenet.adjustment.problem import Problem, Status
from sparsenet.adjustment.solution import Solution
from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.linalg.blocks import Blocks
from sparsenet.network.types import Type

WEAKEST_CHECK = 1e-6  # Below this share of its weight, a record's removal would leave a station undetermined.
LEAST_REDUNDANCY = 0.5  # A group with less keeps its weights.


@dataclass(frozen=True, eq=False)
class Tests:
    """For each record T, which is w² for a scalar. With no gross error it is χ², with one degree for each row."""

    statistic: Floats  # NaN where the record cannot be tested.
    critical: Floats
    error: Floats  # For each row: observed less what the other observations give.

    @property
    def excess(self) -> Floats:
        return np.nan_to_num(self.statistic - self.critical, nan=-np.inf)


class Records:
    def __init__(self, problem: Problem, group: Ints | None = None) -> None:
        self.problem, self.group = problem, group
        kind, in_play = problem.observations.type, problem.in_play
        x = np.flatnonzero(kind == Type.VECTOR_X)
        x = x[in_play[x] & in_play[x + 1] & in_play[x + 2]]
        size = in_play.astype(np.int64)
        size[x], size[x + 1], size[x + 2] = 3, 0, 0
        self.first = np.flatnonzero(size)
        self.size = size[self.first]
        self._vector = self.size == 3
        self._triples = x[:, None] + np.arange(3)
        self._places = problem.covariance.locate(self._triples[:, :, None], self._triples[:, None, :])

    def __len__(self) -> int:
        return len(self.first)

    @property
    def rejected(self) -> Flags:
        return self.problem.status[self.first] == Status.REJECTED

    def rows(self, records: Ints) -> Ints:
        first, size = self.first[records], self.size[records]
        return np.concatenate([first, first[size == 3] + 1, first[size == 3] + 2])

    def level(self, confidence: float) -> float:
        """The level of each test: Šidák's for the whole family at `confidence`, or --alpha if that is stricter."""
        return min(self.problem.options.alpha, float(-np.expm1(np.log(confidence) / len(self))))

    def test_used(self, solution: Solution, level: float) -> Tests:
        """T = (Pv)ᵀ(PQᵥP)⁻¹(Pv) over each record in use."""
        rows = solution.precision.rows
        statistic, solved = self._quadratic(rows.tested, rows.weighted, solution.equations.weights, ~self.rejected)
        return Tests(statistic, self._critical(solution, level, 0.0, 0), -solved)

    def test_rejected(self, solution: Solution, level: float) -> Tests:
        """The T that each rejected record would have if it alone were put back."""
        covariance, weights = solution.covariance, solution.equations.weights
        every = np.arange(len(covariance.rows))
        # I − ΣP takes from a rejected row what the used members of its block predict of it.
        filters = [covariance.product(weights), weights.product(covariance)]
        for each in filters:
            np.negative(each.values, out=each.values)
            each.values[covariance.locate(every, every)] += 1
        spread = covariance.with_values(covariance.values + solution.precision.adjusted.values)
        spread = filters[0].product(spread).product(filters[1])
        surprise = filters[0].multiply(np.nan_to_num(solution.residuals))
        statistic, _ = self._quadratic(spread, surprise, spread, self.rejected)
        critical = self._critical(solution, level, np.nan_to_num(statistic), self.size)
        return Tests(statistic, critical, -surprise)

    def _quadratic(self, matrix: Blocks, vector: Floats, scale: Blocks, wanted: Flags) -> tuple[Floats, Floats]:
        """gᵀM⁻¹g for each wanted record whose M is not negligible beside `scale`, and M⁻¹g for each row."""
        statistic, solved = np.full(len(self), np.nan), np.full(len(vector), np.nan)
        diagonal, full = matrix.diagonal(), scale.diagonal()
        single = wanted & ~self._vector & (diagonal[self.first] > WEAKEST_CHECK * full[self.first])
        rows = self.first[single]
        solved[rows] = vector[rows] / diagonal[rows]
        statistic[single] = solved[rows] * vector[rows]
        chosen = np.flatnonzero(wanted[self._vector])
        triples, blocks = self._triples[chosen], matrix.values[self._places[chosen]]
        adjugate = np.cross(blocks[:, [1, 2, 0]], blocks[:, [2, 0, 1]])
        determinant = np.einsum("ri,ri->r", blocks[:, 0], adjugate[:, 0])
        # 1 / (M⁻¹)ᵢᵢ is what checks a component once the other two are free.
        floor = WEAKEST_CHECK * full[triples]
        sound = (diagonal[triples] > floor) & (determinant[:, None] > floor * adjugate[:, [0, 1, 2], [0, 1, 2]])
        kept = sound.all(axis=1) & (determinant > 0)
        triples = triples[kept]
        solved[triples] = np.einsum("rij,rj->ri", adjugate[kept], vector[triples]) / determinant[kept, None]
        statistic[np.flatnonzero(self._vector)[chosen[kept]]] = (solved[triples] * vector[triples]).sum(axis=1)
        return statistic, solved

    def _critical(self, solution: Solution, level: float, more_vtpv: Floats | float, more_dof: Ints | int) -> Floats:
        """Critical T. `more_vtpv` and `more_dof` are what each record would add, if it is not in use."""
        by_w = np.where(self._vector, chdtri(3, level), chdtri(1, level))
        if self.group is not None:
            vtpv, dof = (sums[self.group[self.first]] for sums in solution.sums_by_group(self.group))
        elif self.problem.options.test == "tau":
            vtpv, dof = np.full(len(self), solution.vtpv), np.full(len(self), solution.dof)
        else:
            return by_w
        # Pope's tau: the share of vᵀPv that a record explains follows a beta distribution.
        rest, share = dof + more_dof - self.size, np.full(len(self), np.inf)
        for size in (1, 3):
            chosen = (self.size == size) & (rest > 1e-6)
            values, which = np.unique(rest[chosen], return_inverse=True)
            share[chosen] = 1 - betaincinv(values / 2, size / 2, level)[which]
        by_tau = share * np.maximum(vtpv + more_vtpv, 1e-12)
        return by_tau if self.group is None else np.where(dof + more_dof > LEAST_REDUNDANCY, by_tau, by_w)
