"""Warnings for what is probably a mistake, though it does not stop an adjustment."""

from collections.abc import Callable

import numpy as np

from sparsenet.adjustment.problem import POSITION, Problem
from sparsenet.adjustment.solution import Solution
from sparsenet.arrays import Floats, Ints
from sparsenet.errors import name_some
from sparsenet.network.model import observation_label, observation_place
from sparsenet.network.types import ANGULAR, ARCSECOND, VECTOR, Type

LARGE_MISCLOSURE = 1.0  # Metres, along or across the line.
UNCHECKED = 1e-3  # Redundancy.
SAME_PLACE = (0.02, 0.1)  # Metres: the limits on three standard deviations of two stations' difference.
BARELY_HELD = 0.1  # A priori standard deviation of a position, over the longest line from it.
MOST_NAMED = 5


def large_misclosures(solution: Solution, misclosure: Floats) -> list[str]:
    """Beyond the file's own limit, or else beyond 1 m, 10 sd and 20 times the median."""
    problem, observations = solution.problem, solution.problem.observations
    size = np.abs(misclosure)
    angular = np.flatnonzero(ANGULAR[observations.type])
    if len(angular):
        origin, target = observations.origin[angular], observations.target[angular]
        length = np.hypot(*problem.geometry.lines(problem.start, origin, target))
        size[angular] *= np.where(target < 0, 6.4e6, np.where(np.isnan(length), observations.length[angular], length))
    limit = problem.network.settings.misclosure_limit
    rows = np.flatnonzero(problem.in_play & (size > (limit or LARGE_MISCLOSURE)))
    if len(rows) and not limit:
        # Chained lines close exactly, and say nothing of how rough the approximations are.
        rough = size[problem.in_play & (size > 1e-6)]
        limit = max(LARGE_MISCLOSURE, 20 * float(np.median(rough)) if len(rough) >= 10 else 0)
        rows = rows[(size[rows] > limit) & (np.abs(misclosure[rows]) > 10 * observations.sd[rows])]
    if len(rows) and solution.fit.converged:
        # A chain drifts. That is no mistake of the user's, unless the adjustment cannot take it out.
        chained = problem.rows_needing(~problem.given)[rows]
        rows = rows[~chained | (np.abs(solution.precision.rows.w[rows]) > 4)]
    if not len(rows):
        return []

    def amount(row: int) -> str:
        if ANGULAR[observations.type[row]]:
            return f" by {abs(misclosure[row]) / ARCSECOND:,.0f}″"
        return f" by {abs(misclosure[row]):,.3f} m"

    listed = listed_records(problem, rows[np.argsort(-size[rows], kind="stable")], amount)
    return [f"Large misclosures before the adjustment, over {limit:.3g} m at the approximate coordinates: {listed}."]


def repeated_records(problem: Problem) -> list[str]:
    """Rows with the same type, stations, value, sd and heights, and differences copied in reverse."""
    observations = problem.observations
    kind = observations.type
    rows = np.flatnonzero(problem.in_play & (kind != Type.VECTOR_Y) & (kind != Type.VECTOR_Z))
    vector, origin, target = VECTOR[kind[rows]], observations.origin[rows], observations.target[rows]
    reverse = (vector | (kind[rows] == Type.HEIGHT_DIFFERENCE)) & (origin > target)
    parts = [np.where(reverse, target, origin), np.where(reverse, origin, target)]
    parts += [np.where(reverse, -1, 1) * observations.value[rows + step * vector] + 0.0 for step in range(3)]
    # Many sets start at 0.
    parts.append(np.where(parts[2] == 0, problem.nuisances.of_row[rows], -1))
    others = kind, observations.backsight, observations.sd, observations.instrument_height, observations.target_height
    parts += [column[rows] for column in others]
    key = np.zeros(len(rows), np.uint64)
    for part in parts:
        bits = part.view(np.uint64) if part.dtype == np.float64 else part.astype(np.uint64)
        key = (key ^ (key >> np.uint64(29)) ^ bits) * np.uint64(0x9E3779B97F4A7C15)
    if np.diff(np.sort(key)).all():
        return []
    order = np.argsort(key, kind="stable")
    later, earlier = order[1:], order[:-1]
    same = np.logical_and.reduce([part[later] == part[earlier] for part in parts])
    original = dict(zip(rows[later[same]].tolist(), rows[earlier[same]].tolist(), strict=True))
    if not original:
        return []
    listed = listed_records(
        problem, np.sort(list(original)), lambda row: f" repeats {observation_place(problem.network, original[row])}"
    )
    return [f"Repeated records, which count twice: {listed}."]


def unchecked_observations(solution: Solution) -> list[str]:
    rows = np.flatnonzero(solution.used & (solution.precision.rows.checked < UNCHECKED))
    if not len(rows):
        return []
    listed = listed_records(solution.problem, rows)
    return [f"Nothing checks these observations (redundancy near zero), so an error in one would not show: {listed}."]


def coincident_stations(solution: Solution) -> list[str]:
    """Stations that cannot be told apart, in position and (where both have one) in height."""
    problem, unknowns = solution.problem, solution.equations.unknowns
    position = solution.fit.evaluation.state.position
    stations = np.flatnonzero(unknowns.involved[:, POSITION] & ~solution.equations.datum.floating)
    feet = position.copy()
    feet[:, 2] = 0
    points = (problem.earth.ellipsoid.geocentric(feet) if problem.earth else feet)[stations]
    # Sorted along a direction that no street follows, near points are near neighbours.
    along = points @ [0.60653066, 0.70710678, 0.36345626]
    order = np.argsort(along)
    along, points, stations = along[order], points[order], stations[order]
    variance = np.abs(np.trace(solution.precision.stations, axis1=1, axis2=2))
    pairs: list[tuple[int, int]] = []
    near = np.arange(len(order))
    for gap in range(1, 50):
        near = near[near + gap < len(order)]
        near = near[along[near + gap] - along[near] < SAME_PLACE[1]]
        if not len(near):
            break
        rise = np.nan_to_num(position[stations[near + gap], 2] - position[stations[near], 2])
        limit = np.clip(3 * np.sqrt(variance[stations[near + gap]] + variance[stations[near]]), *SAME_PLACE)
        same = near[np.hypot(np.linalg.norm(points[near + gap] - points[near], axis=1), rise) < limit]
        pairs += zip(stations[same].tolist(), stations[same + gap].tolist(), strict=True)
    if not pairs:
        return []
    names = problem.network.stations.name
    pairs = sorted((min(pair), max(pair)) for pair in pairs)
    listed = [f"{names[a]} = {names[b]}" for a, b in pairs[:20]] + [""] * (len(pairs) - 20)
    return [f"Two names are at the same position, and may be one mark: {name_some(listed, 20)}."]


def barely_held_stations(solution: Solution) -> list[str]:
    """Where the geometry is close to degenerate, linear precisions mean little."""
    problem, observations = solution.problem, solution.problem.observations
    rows = np.flatnonzero(solution.used & (observations.target >= 0) & problem.horizontal & ~VECTOR[observations.type])
    if not len(rows):
        return []
    position, longest = solution.fit.evaluation.state.position, np.zeros(len(problem.start))
    length = np.hypot(*problem.geometry.lines(position, observations.origin[rows], observations.target[rows]))
    for end in (observations.origin, observations.target):
        np.maximum.at(longest, end[rows], length)
    sd = np.sqrt(np.maximum(np.trace(solution.precision.stations, axis1=1, axis2=2), 0))
    weak = (longest > 0) & (sd > BARELY_HELD * longest)
    if not weak.any():
        return []
    names = name_some(problem.network.stations.name.filter(weak))
    return [f"Barely determined, with a standard deviation over a tenth of the longest line: {names}."]


def listed_records(problem: Problem, rows: Ints, detail: Callable[[int], str] = lambda row: "") -> str:
    """The first few records among these rows, and a count of the rest."""
    kind, network = problem.observations.type[rows], problem.network
    first = np.unique(rows - np.where(VECTOR[kind], kind - Type.VECTOR_X, 0), return_index=True)[1]
    rows = rows[np.sort(first)]
    shown = [
        f"{observation_label(network, row)} ({observation_place(network, row)}){detail(row)}"
        for row in rows[:MOST_NAMED].tolist()
    ]
    return "; ".join(shown) + (f"; and {len(rows) - MOST_NAMED:,} more" if len(rows) > MOST_NAMED else "")
