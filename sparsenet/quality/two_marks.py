"""Find a name that seems to stand for two marks.

Some of such a station's observations then belong to a second point. Giving them one explains their misfit as well
as discarding all of the station's observations would, and far better than any single gross error does.
"""

from itertools import combinations

import numpy as np

from sparsenet.adjustment.solution import Solution
from sparsenet.arrays import Floats, Ints
from sparsenet.errors import name_some
from sparsenet.network.model import observation_place
from sparsenet.network.types import VECTOR, Type

STRIKING = 8.0  # |w|, in units of the network's typical one.
MOST_EXAMINED = 10
MOST_ROWS = 120
MOST_ENUMERATED = 9  # Ties. Beyond this, only the split that the residuals suggest is tried.


def names_of_two_marks(solution: Solution) -> list[str]:
    problem, observations = solution.problem, solution.problem.observations
    w = np.nan_to_num(np.abs(solution.precision.rows.w))
    if not w.max() > STRIKING:
        return []
    # In a small network the fault spoils every residual, and the typical one says nothing.
    tested = w[w > 0]
    typical = max(1.0, float(np.quantile(tested, 0.25)) / 0.319) if len(tested) > 300 else 1.0
    first = np.arange(len(w)) - np.where(VECTOR[observations.type], observations.type - Type.VECTOR_X, 0)
    worst = np.zeros(len(w))
    np.maximum.at(worst, first, w)
    rows = np.flatnonzero(worst > STRIKING * typical)
    messages = []
    for station in _candidates(solution, rows, worst[rows]).tolist():
        own = np.flatnonzero(solution.used & problem.rows_at(np.arange(len(problem.start)) == station))
        if len(own) <= MOST_ROWS and (found := _split(solution, station, own, first[own], typical)):
            apart, distance = found
            places = list(dict.fromkeys(observation_place(problem.network, row) for row in apart))
            messages.append(
                f"Station {problem.network.stations.name[station]} seems to be two marks about {distance:.3g} m apart. "
                f"These observations agree on the second: {name_some([f'({place})' for place in places])}."
            )
    return messages


def _candidates(solution: Solution, rows: Ints, w: Floats) -> Ints:
    """Stations where several records fail about equally. One gross error stands out from its neighbours."""
    ends = solution.problem.ends
    stations, w = np.concatenate([end[rows] for end in ends]), np.tile(w, len(ends))
    stations, w = stations[stations >= 0], w[stations >= 0]
    largest = np.zeros(len(solution.problem.start))
    np.maximum.at(largest, stations, w)
    several = np.bincount(stations, w > 0.3 * largest[stations], len(largest)) >= 3
    score = np.bincount(stations, w * w, len(largest)) * several
    order = np.argsort(-score, kind="stable")[:MOST_EXAMINED]
    return order[score[order] > 0]


def _split(solution: Solution, station: int, rows: Ints, record: Ints, typical: float) -> tuple[Ints, float] | None:
    """The rows that belong to a second mark, and its distance, if there is one."""
    equations, problem = solution.equations, solution.problem
    observations = problem.observations.take(rows)
    model = problem.geometry.linearize(observations, equations.position)
    ends = (observations.origin, observations.target, observations.backsight)[: model.partials.shape[1]]
    partials = np.sum([model.partials[:, at] * (end == station)[:, None] for at, end in enumerate(ends)], axis=0)
    partials *= np.column_stack([problem.horizontal[rows], problem.horizontal[rows], problem.vertical[rows]])
    tested, weighted = _tested(solution, rows), solution.precision.rows.weighted[rows]
    # A whole direction set is read from one mark.
    nuisance = problem.nuisances.of_row[rows]
    at_station = (observations.type == Type.DIRECTION) & (observations.origin == station)
    tie = np.unique(np.where(at_station, -1 - nuisance, record), return_inverse=True)[1]
    ties = tie.max() + 1
    if ties < 4:
        return None

    def explained(errors: Floats) -> tuple[float, Floats]:
        load = errors.T @ weighted
        size = np.linalg.pinv(errors.T @ tested @ errors, 1e-9, hermitian=True) @ load
        return float(load @ size), size

    unit = np.diag(observations.sd)
    everything = explained(unit)[0]
    if max(explained(unit[:, record == one])[0] for one in np.unique(record)) > 0.9 * everything:
        return None
    forces = np.column_stack([np.bincount(tie, weighted * column) for column in partials.T])
    splits = [forces @ np.linalg.svd(forces)[2][0] > 0]
    if ties <= MOST_ENUMERATED:
        groups = [group for size in range(2, ties - 1) for group in combinations(range(ties), size)]
        splits = [np.isin(np.arange(ties), group) for group in groups]
    splits = [split for split in splits if 2 <= split.sum() <= ties - 2]
    fits = [explained(partials * split[tie, None]) for split in splits]
    if not fits:
        return None
    best = max(range(len(fits)), key=lambda at: (round(fits[at][0] / everything, 9), -splits[at].sum()))
    share, offset = fits[best]
    apart = splits[best][tie]
    # A second mark must itself be overdetermined, or any two gross errors would pass for one.
    overdetermined = apart.sum() > np.linalg.matrix_rank(partials[apart])
    if (
        overdetermined
        and everything - share < max(0.02 * everything, 2 * len(rows) * typical**2)
        and share > 0.9 * everything
    ):
        return rows[apart], float(np.linalg.norm(offset))
    return None


def _tested(solution: Solution, rows: Ints) -> Floats:
    """PQᵥP among some rows, by one solve for each."""
    equations = solution.equations
    direct, loads = [], []
    for row in rows:
        column = equations.weights.multiply((np.arange(len(solution.used)) == row).astype(float))
        direct.append(column[rows])
        loads.append(equations.design.transpose_multiply(column))
    load = np.column_stack(loads)
    return np.array(direct) - load.T @ equations.times_cofactors(load)
