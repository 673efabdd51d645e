"""The unknowns of a problem, and the design matrix and misclosures at one state of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsenet.adjustment.nuisance import Nuisance, wrapped
from sparsenet.adjustment.problem import ASPECT_OF_AXIS, Problem
from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.jit import kernel
from sparsenet.linalg.design import Design
from sparsenet.network.types import VERTICAL_ANGLES, WRAPS


@dataclass(frozen=True, eq=False)
class State:
    position: Floats
    nuisances: Floats


@dataclass(eq=False)
class Evaluation:
    """The model at one state."""

    state: State
    misclosure: Floats  # W = computed − observed. NaN where a station has no coordinates.
    partials: Floats | None  # Released once the design matrix is made of them.
    nuisance_partials: Floats


class Unknowns:
    """Columns of A: the adjusted components of the stations in order, then the nuisance unknowns in use."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.in_play = problem.in_play
        self.involved = problem.involved(self.in_play)
        self.adjusted = self.involved[:, ASPECT_OF_AXIS] & ~problem.held
        self.coordinate_count = int(self.adjusted.sum())
        self.column = np.full(self.adjusted.shape, -1, np.int32)
        self.column[self.adjusted] = np.arange(self.coordinate_count)
        of_row = problem.nuisances.of_row
        self.nuisance_rows = np.flatnonzero(of_row >= 0)
        self.estimated = np.zeros(len(problem.nuisances), bool)
        self.estimated[of_row[self.nuisance_rows[self.in_play[self.nuisance_rows]]]] = True
        self.count = self.coordinate_count + int(self.estimated.sum())
        self.nuisance_column = np.full(len(self.estimated), -1, np.int32)
        self.nuisance_column[self.estimated] = np.arange(self.coordinate_count, self.count)
        self._wrapping = np.flatnonzero(WRAPS[problem.observations.type])

    @cached_property
    def node(self) -> Ints:
        """The station of each unknown. Each nuisance unknown is a node of its own, after the stations."""
        extra = len(self.adjusted) + np.flatnonzero(self.estimated)
        return np.concatenate([np.nonzero(self.adjusted)[0], extra]).astype(np.int32)

    def first_evaluation(self) -> Evaluation:
        problem = self.problem
        position = problem.geometry.settle(problem.start, self.adjusted)
        return self.evaluate(State(position, np.zeros(len(self.estimated))), fit_nuisances=True)

    def evaluate(self, state: State, fit_nuisances: bool = False) -> Evaluation:
        problem, rows = self.problem, self.nuisance_rows
        observations, nuisances = problem.observations, problem.nuisances
        with problem.stopwatch.stage("linearize"), np.errstate(all="ignore"):
            model = problem.geometry.linearize(observations, state.position)
            misclosure, by_nuisance = model.computed - observations.value, np.zeros(len(observations))
            if len(rows):
                if fit_nuisances:
                    state = State(state.position, nuisances.start(observations, model.computed, self.in_play))
                unknown, lengths = nuisances.of_row[rows], self._sight_lengths(state.position)
                by_nuisance[rows] = nuisances.partials(
                    unknown, observations.type[rows], observations.value[rows], lengths
                )
                misclosure[rows] += by_nuisance[rows] * state.nuisances[unknown]
            misclosure[self._wrapping] = wrapped(misclosure[self._wrapping])
        return Evaluation(state, misclosure, model.partials, by_nuisance)

    def design(self, evaluation: Evaluation) -> Design:
        problem, observations = self.problem, self.problem.observations
        assert evaluation.partials is not None
        with problem.stopwatch.stage("linearize"):
            indptr, indices, values = _design(
                self.in_play,
                observations.origin,
                observations.target,
                observations.backsight,
                problem.horizontal,
                problem.vertical,
                problem.cartesian,
                self.column,
                evaluation.partials,
                problem.nuisances.of_row,
                self.nuisance_column,
                evaluation.nuisance_partials,
            )
        evaluation.partials = None
        return Design(indptr, indices, values, self.count)

    def by_station(self, vector: Floats) -> Floats:
        """(n, 3): the coordinates' entries of a vector over the unknowns, with 0 for the rest."""
        spread = np.zeros(self.adjusted.shape)
        spread[self.adjusted] = vector[: self.coordinate_count]
        return spread

    def stepped(self, state: State, step: Floats) -> State:
        nuisances = state.nuisances.copy()
        nuisances[self.estimated] += step[self.coordinate_count :]
        with self.problem.stopwatch.stage("linearize"), np.errstate(invalid="ignore"):
            geometry = self.problem.geometry
            moved = geometry.move(state.position, self.by_station(step), self.adjusted)
            return State(geometry.settle(moved, self.adjusted), nuisances)

    def _sight_lengths(self, position: Floats) -> Floats | None:
        if not (self.problem.nuisances.kind == Nuisance.REFRACTION).any():
            return None
        observations, rows = self.problem.observations, self.nuisance_rows
        level, rise = self.problem.geometry.lines(position, observations.origin[rows], observations.target[rows])
        # Each model takes the length that it uses for the given coefficient.
        length = np.hypot(level, rise) if self.problem.earth else level
        stated = VERTICAL_ANGLES[observations.type[rows]] & ~np.isnan(observations.length[rows])
        return np.where(stated, observations.length[rows], length)


@kernel
def _design(
    in_play: Flags,
    origins: Ints,
    targets: Ints,
    backsights: Ints,
    horizontal: Flags,
    vertical: Flags,
    cartesian: Flags,
    column: Ints,
    partials: Floats,
    nuisance: Ints,
    nuisance_column: Ints,
    nuisance_partials: Floats,
) -> tuple[Ints, Ints, Floats]:
    """The pattern follows from the rows' types and stations alone. Pages that are never written cost no memory."""
    most = len(in_play) * (3 * partials.shape[1] + 1)
    indptr, indices, values = np.empty(len(in_play) + 1, np.int64), np.empty(most, np.int32), np.empty(most)
    count = 0
    for row in range(len(in_play)):
        indptr[row] = count
        if not in_play[row]:
            continue
        for end in range(partials.shape[1]):
            station = origins[row] if end == 0 else targets[row] if end == 1 else backsights[row]
            if station < 0:
                continue
            for axis in range(3):
                involved = cartesian[station] or (vertical[row] if axis == 2 else horizontal[row])
                if involved and column[station, axis] >= 0:
                    indices[count], values[count] = column[station, axis], partials[row, end, axis]
                    count += 1
        if nuisance[row] >= 0:
            indices[count], values[count] = nuisance_column[nuisance[row]], nuisance_partials[row]
            count += 1
    indptr[len(in_play)] = count
    return indptr, indices[:count], values[:count]
