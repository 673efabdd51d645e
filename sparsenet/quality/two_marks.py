"""Find a name that seems to stand for two marks, or a fixed station that is not where its coordinates say.

Some of such a station's observations then belong to a second point. Giving them one explains their misfit as well
as discarding all of the station's observations would, and far better than any single gross error does.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from sparsenet.adjustment.solution import Solution
from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.network.model import observation_place
from sparsenet.network.types import VECTOR, Type
from sparsenet.quality.snooping import Records

STRIKING = 8.0  # |w|, in units of the network's typical one.
MOST_EXAMINED = 10
NEAR = 3  # Lines from a station, within which one gross error may be the cause of its misfit.
MOST_ROWS = 120
MOST_ENUMERATED = 9  # Ties. Beyond this, the search starts from the split that the residuals suggest.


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
    messages, candidates = [], _candidates(solution, rows, worst[rows]).tolist()
    if not candidates:
        return []
    records, most_explained = Records(problem), 0.0
    statistic = np.nan_to_num(records.test_used(solution, 0.001).statistic)
    for station in candidates:
        near = solution.used & problem.rows_at(np.arange(len(problem.start)) == station)
        own = np.flatnonzero(near)
        for _ in range(NEAR):
            near = problem.rows_at(problem.stations_of(near))
        one_error = statistic[near[records.first]].max()
        if len(own) <= MOST_ROWS and (found := _split(solution, station, own, first[own], typical, one_error)):
            (apart, distance, share), name = found, problem.network.stations.name[station]
            # Control that is out pulls against all the rest, which then seems to be out too, but explains less.
            if len(apart) == len(own) and share < 0.9 * most_explained:
                continue
            most_explained = max(most_explained, share)
            places = "; ".join(dict.fromkeys(observation_place(problem.network, row) for row in apart))
            messages.append(
                f"The observations put the fixed station {name} about {distance:.3g} m from its given coordinates."
                if len(apart) == len(own)
                else f"Station {name} seems to be two marks about {distance:.3g} m apart. "
                f"These observations agree on the second: {places}."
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


def _split(
    solution: Solution, station: int, rows: Ints, record: Ints, typical: float, one_error: float
) -> tuple[Ints, float, float] | None:
    """The rows that belong to a second mark, its distance, and the vᵀPv that it explains. Control may move whole.

    `one_error` is the most of vᵀPv that any single record near the station explains.
    """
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

    def explained(errors: Floats) -> tuple[float, Floats]:
        load = errors.T @ weighted
        size = np.linalg.pinv(errors.T @ tested @ errors, 1e-9, hermitian=True) @ load
        return float(load @ size), size

    unit = np.diag(observations.sd)
    everything = explained(unit)[0]
    if everything - one_error < max(0.1 * everything, 100 * typical**2):
        return None
    candidates = [np.ones(len(rows), bool)] if problem.network.stations.fixed[station].any() else []
    if ties >= 4:
        forces = np.column_stack([np.bincount(tie, weighted * column) for column in partials.T])
        split = _best_split(forces, lambda split: explained(partials * split[tie, None])[0] / everything)
        candidates += [split[tie]] * bool(2 <= split.sum() <= ties - 2)
    tolerated = min(max(0.02 * everything, 2 * len(rows) * typical**2), (everything - one_error) / 5)
    for apart in candidates:
        share, offset = explained(partials * apart[:, None])
        # A second mark must itself be overdetermined, or any two gross errors would pass for one.
        if apart.sum() > np.linalg.matrix_rank(partials[apart]) and everything - share < tolerated:
            return rows[apart], float(np.linalg.norm(offset)), share
    return None


def _best_split(forces: Floats, share: Callable[[Flags], float]) -> Flags:
    """The ties, two or more on each side, that explain most. `forces` are their pulls on the station."""
    ties = len(forces)

    def merit(split: Flags) -> tuple[float, int]:
        return (round(share(split), 9) if 2 <= split.sum() <= ties - 2 else -1.0), -int(split.sum())

    if ties <= MOST_ENUMERATED:
        groups = (group for size in range(2, ties - 1) for group in combinations(range(ties), size))
        return max((np.isin(np.arange(ties), group) for group in groups), key=merit)
    best = forces @ np.linalg.svd(forces)[2][0] > 0
    while merit(better := max([~best, *(best ^ np.eye(ties, dtype=bool))], key=merit)) > merit(best):
        best = better
    return best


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
