"""Which stations and observations go into the page, when not all of them fit."""

from dataclasses import dataclass

import numpy as np

from sparsenet.adjustment.problem import Status
from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.results.result import Result


@dataclass(frozen=True, eq=False)
class Selection:
    """Indices in input order, or None for all. Every station of a kept row is kept."""

    stations: Ints | None
    rows: Ints | None


def largest(values: Floats, count: int) -> Ints:
    """Indices of the `count` largest values, largest first, with ties in input order. NaN is never among them."""
    # The bar that a sample sets spares partitioning them all.
    sample = np.sort(-values[::64])
    floor = -sample[count] if count < len(sample) and not np.isnan(sample[count]) else -np.inf
    chosen = np.flatnonzero(values >= floor)
    if len(chosen) > count:
        known = values[chosen]
        bar = np.partition(known, -count)[-count]
        chosen = np.concatenate([chosen[known > bar], chosen[known == bar][:count]])
    return chosen[np.argsort(-values[chosen], kind="stable")][:count]


def station_weakness(result: Result) -> list[Floats]:
    """Each station's major semi-axis, and the sd of its height, in metres."""
    coordinates = result.coordinates
    return [coordinates[name].to_numpy() for name in ("ellipse_a", "sd_u" if result.summary.axes is None else "sd_z")]


def select(result: Result, most_stations: int, most_rows: int, mapped: bool) -> Selection:
    """First what was rejected or left out, the worst and the weakest; then as much of the rest as fits."""
    solution = result._solution
    problem = solution.problem
    station_count, row_count = len(problem.start), len(problem.status)
    if station_count <= most_stations and row_count <= most_rows:
        return Selection(None, None)
    size = np.nan_to_num(np.abs(solution.precision.rows.w))
    share = max(min(most_stations // 20, most_rows // 4), 1)
    rows = np.zeros(row_count, bool)
    rows[largest(size, share)] = True
    rows[largest(-solution.precision.rows.redundancy, share // 4 + 1)] = True
    rows[np.flatnonzero(problem.status == Status.REJECTED)[: 2 * share]] = True
    rows[np.flatnonzero(problem.status == Status.UNUSABLE)[: share // 2]] = True
    stations = np.ones(station_count, bool)
    if station_count > most_stations:
        stations = problem.stations_of(rows)
        for notable in (problem.lost.any(axis=1), problem.network.stations.fixed.any(axis=1)):
            stations[np.flatnonzero(notable)[:share]] = True
        for weakness in station_weakness(result):
            stations[largest(weakness, share)] = True
        # A map needs a sample from everywhere. A graph needs neighbours, and files list those together.
        _fill(stations, most_stations, evenly=mapped)
    possible = ~rows & ~problem.rows_at(~stations)
    if (room := most_rows - int(rows.sum())) > 0:
        rows[largest(np.where(possible, size, np.nan), room)] = True
    return Selection(None if stations.all() else np.flatnonzero(stations), np.flatnonzero(rows))


def _fill(chosen: Flags, most: int, evenly: bool) -> None:
    others, room = np.flatnonzero(~chosen), max(most - int(chosen.sum()), 0)
    chosen[others[np.linspace(0, len(others) - 1, room).astype(int)] if evenly else others[:room]] = True
