"""Leave out what cannot be determined, and say why."""

import numpy as np

from sparsenet.adjustment.problem import ASPECT_OF_AXIS, HEIGHT, POSITION, Problem
from sparsenet.adjustment.trigonometric import keep_for_heights
from sparsenet.arrays import Flags, Ints
from sparsenet.errors import describe_some, name_some
from sparsenet.linalg.components import components
from sparsenet.network.model import observation_place
from sparsenet.network.types import NAMES

MOST_LISTED = 100  # In the warnings. coordinates.csv has every station's reason.


def lose(problem: Problem, aspects: Flags, reasons: dict[int, str]) -> None:
    """Mark (n, 2) aspects undetermined and their observations unusable. Stations with one reason share a warning."""
    aspects = _without_levelled_marks(problem, aspects)
    reasons = {station: reason for station, reason in reasons.items() if aspects[station].any()}
    names, rows = problem.network.stations.name, problem.rows_needing(aspects) & problem.in_play
    keeps_other: Flags = problem.involved(problem.in_play & ~rows).any(axis=1)
    by_cause: dict[tuple[str, str], list[int]] = {}
    for station, reason in reasons.items():
        what = "" if aspects[station].all() or not keeps_other[station] else "height"
        what = "position" if what and aspects[station, POSITION] else what
        by_cause.setdefault((what, reason), []).append(station)
        problem.reasons.setdefault(station, f"{what}: {reason}" if what else reason)
    causes = list(by_cause.items())

    def describe(index: int) -> str:
        (what, reason), stations = causes[index]
        listed = name_some(names[stations], MOST_LISTED)
        subject = f"tations {listed}" if len(stations) > 1 else f"tation {listed}"
        opening = f"The {what} of s{subject} cannot be found" if what else f"S{subject} cannot be located"
        if len(stations) == 1 and ", line " not in reason and index < MOST_LISTED:
            own = np.flatnonzero(rows & problem.rows_at(np.arange(len(names)) == stations[0]))
            reason += f" ({_places(problem, own)})" if len(own) else ""
        return f"{opening}: {reason}."

    problem.fault(*describe_some(range(len(causes)), describe, MOST_LISTED))
    problem.lost |= aspects
    problem.leave_out(rows)


def _without_levelled_marks(problem: Problem, aspects: Flags) -> Flags:
    """A station with nothing but zenith angles and their distances is a levelled mark, and needs no position."""
    unplaced = aspects[:, POSITION] & ~aspects[:, HEIGHT]
    lengths = keep_for_heights(problem, unplaced)
    if lengths.any():
        problem.leave_out(lengths)
        names = name_some(problem.network.stations.name.filter(unplaced & problem.stations_of(lengths)))
        problem.warnings.append(
            f"The zenith angles at {names} give heights alone, since no positions can be found. "
            "Their distances serve only as lengths."
        )
    involved = problem.involved(problem.in_play)
    placed = problem.stations_of(problem.in_play & problem.needs_position)
    return aspects & ~(unplaced & involved[:, HEIGHT] & ~placed)[:, None]


def lose_unobserved(problem: Problem) -> None:
    """Stations that no observation in use reaches, unless they are control or lost already."""
    stations = problem.network.stations
    idle = ~problem.stations_of(problem.in_play) & ~stations.fixed.any(axis=1) & ~problem.lost.any(axis=1)
    if not idle.any():
        return
    mentioned = problem.stations_of(np.ones(len(problem.status), bool))
    reasons = {
        station: "it is neither fixed nor adjusted"
        if stations.excluded[station].all()
        else "none of its observations can be used"
        if mentioned[station]
        else "nothing observes it"
        for station in np.flatnonzero(idle).tolist()
    }
    lose(problem, np.column_stack([idle, idle]), reasons)


def explain(problem: Problem, aspects: Flags) -> dict[int, str]:
    """Why each group of stations that can move together does so."""
    moving: Flags = aspects.any(axis=1)
    names = problem.network.stations.name
    rows = np.flatnonzero(problem.rows_needing(aspects) & problem.in_play)
    ends = np.column_stack([end[rows] for end in problem.ends])
    loose = np.where((ends >= 0) & moving[ends], ends, -1)
    leader = loose.max(axis=1)
    group = components(len(moving), np.tile(leader, loose.shape[1]), loose.T.ravel())
    order = np.argsort(group[leader], kind="stable")
    reasons: dict[int, str] = {}
    for chosen in np.split(order, np.flatnonzero(np.diff(group[leader][order])) + 1):
        members = np.setdiff1d(loose[chosen], [-1])
        hinges = np.setdiff1d(ends[chosen], [-1, *members])
        if len(members) == 1:
            involved = [problem.horizontal[rows[chosen]].any(), problem.vertical[rows[chosen]].any()]
            free = np.array(involved)[ASPECT_OF_AXIS] & ~problem.network.stations.fixed[members[0]]
            reason = _lone_reason(problem, rows[chosen], name_some(names[hinges]), int(free.sum()))
        elif len(hinges) == 1:
            reason = f"a flap of {len(members):,} stations is free to swing about {names[int(hinges[0])]}"
        elif len(hinges):
            reason = f"the ties to {name_some(names[hinges])} are too few or too weak to hold {len(members):,} stations"
        else:
            reason = "the observations do not make a rigid figure"
        if problem.options.estimate:
            reason += ", with the unknowns of --estimate"
        reasons |= dict.fromkeys(members.tolist(), reason)
    return reasons


def _lone_reason(problem: Problem, rows: Ints, neighbours: str, components_free: int) -> str:
    kinds = problem.observations.type[rows]
    nouns = sorted({NAMES[kind].replace("_", " ") for kind in kinds})
    places = _places(problem, rows)
    if len(rows) == 1:
        motion = f"swing about {neighbours}" if "distance" in nouns[0] else "move"
        return f"one {nouns[0]} ({places}) leaves it free to {motion}"
    noun = f"{nouns[0]}s" if len(nouns) == 1 else "observations"
    sets = np.setdiff1d(problem.nuisances.of_row[rows], [-1])
    absorbed = sum(
        np.isin(np.flatnonzero(problem.in_play & (problem.nuisances.of_row == at)), rows).all() for at in sets
    )
    if len(rows) - absorbed < components_free or len(np.unique(problem.observations.value[rows])) < components_free:
        return f"its {len(rows)} {noun} ({places}) are too few to fix it"
    return f"the geometry of its {len(rows)} {noun} ({places}) is degenerate, as when lines are collinear"


def _places(problem: Problem, rows: Ints) -> str:
    places = list(dict.fromkeys(observation_place(problem.network, row) for row in rows[:30]))
    return "; ".join(places[:6]) + ("; and more" if len(places) > 6 else "")
