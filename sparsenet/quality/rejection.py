"""Iterated data snooping that rejects many independent gross errors in each round."""

from dataclasses import dataclass

import numpy as np

from sparsenet.adjustment.equations import SuspectRankError
from sparsenet.adjustment.problem import Status
from sparsenet.adjustment.solution import Solution, accept_weakness
from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.errors import describe_some, name_some
from sparsenet.network.model import observation_label, observation_place
from sparsenet.quality.mobility import mobile_aspects
from sparsenet.quality.snooping import Records, Tests
from sparsenet.quality.suspects import listed_records

GUARDED_SIZE = 200  # In a larger network, rejection stops at a tenth of the records.
REACH = 0.01  # Of the worst T in a round. Smaller ones may be its echoes, and wait for the next.
HUB = 60  # Records. A station with more is held too firmly to carry an error from one to another.
TIE = 1e-6  # Relative difference in T between records that check only each other.
AS_LIKELY = 3.84  # A neighbour whose T is this near explains the misfit as well, at the 5% level.
MOST_RETURNS = 2  # So that no record goes to and fro for ever.


@dataclass(frozen=True)
class Rejection:
    round: int
    statistic: float  # |w| or |tau|. For a vector, the square root of its χ² statistic.
    critical: float
    rivals: tuple[int, ...]  # Records that it cannot be told from.


class Snooper:
    """Remembers its rejections, so that it can be run again when the weights change."""

    def __init__(self, solution: Solution, confidence: float, group: Ints | None = None) -> None:
        """With `group`, the weights are being estimated, and each record is judged by its group's own tau."""
        self.problem = problem = solution.problem
        self.records = Records(problem, group)
        self.level = self.records.level(confidence)
        self.rejections: dict[int, Rejection] = {}
        self.round = 0
        self._returns = np.zeros(len(self.records), int)
        self._vital = np.zeros(len(self.records), bool)
        self._guard = -(-len(self.records) // 10) if len(self.records) > GUARDED_SIZE else len(self.records)
        limit = problem.options.max_rejections
        self._most = self._guard if limit is None else min(limit, self._guard)
        self._nodes = self._carriers(solution)
        if self.records.rejected.any():
            self._adopt_screened(solution)

    def run(self, solution: Solution) -> Solution:
        """Reject until no record fails, offer the rejected ones again, and repeat until neither changes anything."""
        while True:
            with self.problem.stopwatch.stage("reject", f"(round {self.round + 1})"):
                tests = self.records.test_used(solution, self.level)
                chosen, tie = self._worst_of_each_neighbourhood(tests)
                room = self._most - len(self.rejections)
                if len(chosen) and room > 0:
                    solution = self._reject(solution, chosen[:room], tests, tie)
                    continue
                if not self.rejections:
                    return solution
                offered = self.records.test_rejected(solution, self.level)
                back = np.flatnonzero((offered.statistic <= offered.critical) & (self._returns < MOST_RETURNS))
                if not len(back) and self._most < self._guard:
                    back = self._outranked(offered.excess, tests.excess[chosen])
                if not len(back):
                    return solution
                self._returns[back] += 1
                self.problem.status[self.records.rows(back)] = Status.USED
                for record in back.tolist():
                    del self.rejections[record]
                solution = resolve(solution, solution.factors)

    def _adopt_screened(self, solution: Solution) -> None:
        """Take over what was set aside before the first solution, as round 0."""
        offered, nuisance = self.records.test_rejected(solution, self.level), self.problem.nuisances.of_row
        for record in np.flatnonzero(self.records.rejected).tolist():
            own = nuisance[self.records.first[record]]
            partners = np.flatnonzero((nuisance[self.records.first] == own) & ~self.records.rejected & (own >= 0))
            statistic, critical = np.sqrt([offered.statistic[record], offered.critical[record]]).tolist()
            self.rejections[record] = Rejection(0, statistic, critical, tuple(partners.tolist()) * (len(partners) == 1))

    def _outranked(self, rejected_excess: Floats, waiting_excess: Floats) -> Ints:
        """Under --max-rejections: the least of the rejected records, where a worse one is waiting for its place."""
        records = np.flatnonzero(self.records.rejected & (self._returns < MOST_RETURNS))
        records = records[np.argsort(rejected_excess[records], kind="stable")][: len(waiting_excess)]
        return records[rejected_excess[records] * (1 + TIE) < waiting_excess[: len(records)]]

    def warnings(self, solution: Solution) -> list[str]:
        excess = self.records.test_used(solution, self.level).excess
        failing = np.argsort(-excess, kind="stable")[: int((excess > 0).sum())]
        messages = []
        if len(failing) and len(self.rejections) >= self._guard:
            messages.append(
                f"Rejection stopped at a tenth of the observations ({len(self.rejections):,}), and {len(failing):,} "
                "more fail. So many are not gross errors: the weights look wrong. Check the standard deviations and "
                "their units, or use --variance-components, --rescale or --test tau."
            )
        elif len(failing):
            cause = "--max-rejections was reached" if len(self.rejections) >= self._most else "stations depend on them"
            listed = listed_records(self.problem, self.records.first[failing])
            messages.append(f"Some observations still fail the test, and are kept because {cause}: {listed}.")
        messages += self._abandoned_control()
        doubtful = [record for record in self.rejections if self.rivals(record)]
        return messages + describe_some(
            doubtful,
            lambda record: (
                f"The rejected error cannot be told apart between {self._describe(record)}, which was rejected, and "
                f"{name_some([self._describe(rival) for rival in self.rivals(record)], 5)}."
            ),
        )

    def _abandoned_control(self) -> list[str]:
        problem, rejected = self.problem, self.records.rejected
        ends = np.column_stack([end[self.records.first] for end in problem.ends]) + 1
        lost, ties = (np.bincount(at.ravel(), minlength=len(problem.start) + 1)[1:] for at in (ends[rejected], ends))
        stations = np.flatnonzero(problem.network.stations.fixed.any(axis=1) & (lost >= 2) & (2 * lost >= ties))
        return describe_some(
            stations,
            lambda at: (
                f"{lost[at]} of the {ties[at]} observations of the fixed station {problem.network.stations.name[at]} "
                "were rejected. Its coordinates may be what is wrong."
            ),
        )

    def rivals(self, record: int) -> list[int]:
        return [rival for rival in self.rejections[record].rivals if rival not in self.rejections]

    def _describe(self, record: int) -> str:
        network, row = self.problem.network, self.records.first[record]
        return f"{observation_label(network, row)} ({observation_place(network, row)})"

    def _carriers(self, solution: Solution) -> Ints:
        """(records, k): the stations and nuisance unknowns through which an error spreads to other records, or -1."""
        problem, first = self.problem, self.records.first
        nuisance = problem.nuisances.of_row[first]
        nodes = np.column_stack(
            [*(end[first] for end in problem.ends), nuisance + len(problem.start) * (nuisance >= 0)]
        )
        carries = np.zeros(len(problem.start) + len(problem.nuisances) + 1, bool)
        carries[solution.equations.unknowns.node] = True
        carries[:-1] &= np.bincount(nodes[nodes >= 0], minlength=len(carries) - 1) <= HUB
        return np.where(carries[nodes], nodes, -1)

    def _worst_of_each_neighbourhood(self, tests: Tests) -> tuple[Ints, Ints]:
        """Records to reject, worst first, and for every record the failing class that it ties with, or -1."""
        excess = np.where(self._vital, -np.inf, tests.excess)
        failing = np.flatnonzero(excess > 0)
        failing = failing[np.argsort(-excess[failing], kind="stable")]
        tie = np.full(len(excess), -1)
        if not len(failing):
            return failing, tie
        statistic = tests.statistic[failing]
        rank = np.concatenate([[0], np.cumsum(np.abs(np.diff(statistic)) > TIE * statistic[1:])])
        tie[failing] = rank
        nodes = self._nodes[failing]
        best_at = np.full(self._nodes.max() + 2, len(failing))
        np.minimum.at(best_at, nodes, rank[:, None])
        best_at[-1] = len(failing)
        outranked = np.bincount(rank, best_at[nodes].min(axis=1) < rank) > 0
        leader = np.full(rank[-1] + 1, len(excess))
        np.minimum.at(leader, rank, failing)
        return leader[~outranked & (tests.statistic[leader] >= REACH * statistic[0])], tie

    def _reject(self, solution: Solution, chosen: Ints, tests: Tests, tie: Ints) -> Solution:
        """Records that can each be spared may not be spared together: then the worse half goes first."""
        problem = self.problem
        by_tau = problem.options.test == "tau" and self.records.group is None
        scale = solution.vtpv / solution.dof if by_tau else 1.0
        while True:
            problem.status[self.records.rows(chosen)] = Status.REJECTED
            try:
                after = resolve(solution, solution.factors, unless_mobile=True)
                break
            except SuspectRankError:
                problem.status[self.records.rows(chosen)] = Status.USED
                if len(chosen) == 1:
                    self._vital[chosen] = True
                    return resolve(solution, solution.factors)
                chosen = chosen[: len(chosen) // 2]
        self.round += 1
        rivals = self._rivals(chosen, tests.statistic, tie)
        for record in chosen.tolist():
            statistic, critical = np.sqrt([tests.statistic[record] / scale, tests.critical[record] / scale]).tolist()
            self.rejections[record] = Rejection(self.round, statistic, critical, tuple(sorted(rivals.get(record, ()))))
        return after

    def _rivals(self, chosen: Ints, statistic: Floats, tie: Ints) -> dict[int, set[int]]:
        others: Flags = tie >= 0
        others[chosen] = False
        failing = np.flatnonzero(others)
        owner_of_class, owner_at = np.full(tie.max() + 1, -1), np.full(self._nodes.max() + 2, -1)
        owner_of_class[tie[chosen]] = chosen
        owner_at[self._nodes[chosen]] = chosen[:, None]
        owner_at[-1] = -1
        rivals: dict[int, set[int]] = {}
        for owner in [owner_of_class[tie[failing]], *owner_at[self._nodes[failing]].T]:
            near = (owner >= 0) & (statistic[failing] > statistic[owner] * (1 - TIE) - AS_LIKELY)
            for record, rival in zip(owner[near].tolist(), failing[near].tolist(), strict=True):
                rivals.setdefault(record, set()).add(rival)
        return rivals


def resolve(solution: Solution, factors: Floats | None, unless_mobile: bool = False) -> Solution:
    """Solve again after a change of weights. With `unless_mobile`, SuspectRankError means that a station came loose."""
    while True:
        try:
            return solution.again(factors)
        except SuspectRankError as suspect:
            equations = solution.equations
            if unless_mobile and (
                suspect.pivot < 1e-15 or mobile_aspects(equations, suspect.design, suspect.position).any()
            ):
                raise
            accept_weakness(equations, suspect)
