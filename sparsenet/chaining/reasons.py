"""Why a station could not be placed, as a clause that suits a message about one station or several."""

from collections.abc import Callable

import numpy as np

from sparsenet.arrays import Flags, Ints
from sparsenet.chaining.graph import parts
from sparsenet.chaining.links import DISTANCE, INCOMING, OUTGOING, Records
from sparsenet.chaining.locate import CONTRADICTED, DEGENERATE, MIRROR
from sparsenet.chaining.plane import Plane

UNTIED = "no observation leads to a located station"
TOO_FEW = "too few observations lead to located stations"
NO_START = (
    "the observations may be enough, but no station or rigid piece of the figure can be solved first,"
    " so approximate coordinates are needed"
)
NO_HEIGHT = "no height difference or zenith angle leads to a known height"
NO_POSITIONS = "no station has a position on the earth to start from"
IN_SPACE = {
    MIRROR: "the slope distances leave two mirror positions",
    DEGENERATE: "the distances in space do not fix all three coordinates",
}


def explain(plane: Plane, stations: Ints, name: Callable[[int], str], could_be_rigid: Flags) -> dict[int, str]:
    graph, frame = plane.graph, plane.frame
    placed = frame.placed
    links = graph.of(np.flatnonzero(~placed))
    links = links[links["other"] != graph.pole]
    inner = ~placed[links["other"]]
    pocket = parts(len(placed), links["station"][inner], links["other"][inner])
    contacts = np.unique(pocket[links["station"][~inner]] * len(placed) + links["other"][~inner])
    touched, hinge = np.divmod(contacts, len(placed))
    contact_count, size = np.bincount(touched, minlength=len(placed)), np.bincount(pocket)
    ambiguous = set(plane.ambiguous)
    reasons = {}
    for station in stations.tolist():
        own = graph.links[graph.start[station] : graph.start[station + 1]]
        own = own[placed[own["other"]]]
        status, group = frame.state["status"][station], pocket[station]
        if status == MIRROR:
            only_distances = np.count_nonzero(own["kind"] == DISTANCE) == len(own)
            cause = "the observations" if not only_distances else "two distances" if len(own) == 2 else "the distances"
            reasons[station] = f"{cause} leave two {'mirror' if only_distances else 'possible'} positions"
        elif station in ambiguous:
            reasons[station] = "a rigid figure fits the located stations in two ways"
        elif status == DEGENERATE and (own["kind"] == OUTGOING).all():
            reasons[station] = "the resection is on the danger circle through the sighted stations"
        elif status == DEGENERATE:
            reasons[station] = "the observations are in line, so they do not cross"
        elif status == CONTRADICTED:
            reasons[station] = "the observations contradict one another and meet at no point"
        elif could_be_rigid[station] and contact_count[group] != 1:
            reasons[station] = NO_START
        elif contact_count[group] == 0:
            reasons[station] = UNTIED
        elif contact_count[group] == 1 and size[group] > 1:
            reasons[station] = f"a flap can swing about {name(int(hinge[np.searchsorted(touched, group)]))}"
        else:
            oriented = (own["kind"] != INCOMING) | np.isfinite(frame.orientation[own["bundle"]])
            reasons[station] = _too_few(own[oriented], graph.pole, name)
            if size[group] > 1 and reasons[station] != TOO_FEW:
                reasons[station] += ", and the other observations lead to no located station"
    return reasons


def _too_few(links: Records, pole: int, name: Callable[[int], str]) -> str:
    kinds = links["kind"].tolist()
    others = [name(other) for other in links["other"].tolist() if other != pole]
    if kinds.count(OUTGOING) > 1:
        if len(kinds) > 2:
            return TOO_FEW
        if len(others) == 1:
            return f"one azimuth allows a slide along the line to {others[0]}"
        return f"one angle allows a move on a circle through {others[0]} and {others[1]}"
    if DISTANCE in kinds:
        return f"one distance allows a swing about {others[0]}"
    if INCOMING in kinds:
        return f"one direction allows a slide along the line from {others[0]}"
    return TOO_FEW
