"""Kernels that spread a frame over the graph, placing the best-determined stations first."""

from math import inf, isnan, log1p

import numpy as np

from sparsenet.arrays import Floats, Ints
from sparsenet.chaining.links import CENTRING_SLACK, DISTANCE, INCOMING, OUTGOING, RELATIVE_SLACK, Records
from sparsenet.chaining.locate import (
    CANDIDATE,
    CHECKED,
    EVIDENCE,
    LOCUS,
    LOOSE,
    MOST_EVIDENCE,
    MOST_LOCI,
    STRONG,
    WEAK,
    bearing,
    locate,
    sight,
    travel,
    wrap,
)
from sparsenet.jit import kernel

# Further states of a station: to be looked at again; given a position that its neighbours have not yet heard of;
# placed; and kept out of this frame.
STALE, ARRIVED, PLACED, BARRED = range(LOOSE + 1, LOOSE + 5)

STATE = np.dtype(
    [
        ("point", np.complex128),  # NaN until placed.
        ("best", np.complex128),
        ("rival", np.complex128),
        ("cost", np.float64),
        ("status", np.int32),
        ("turn", np.int32),  # When it was placed.
    ]
)
MOST_RAYS_OF_A_BUNDLE = 10
DISSENT = 0.03  # Radians between two votes for an orientation that cannot both be right.
SETTLED = 3  # Lines that must agree before an orientation is final.
VOTE = np.dtype([("value", np.float64), ("weight", np.float64), ("tolerance", np.float64), ("line", np.int64)])


@kernel
def _gather(
    links: Records, state: Records, orientation: Floats, scaled: bool, curvature: float, seen: Records
) -> tuple[int, complex]:
    """Fill `seen` from one station's links, in a plane centred on a neighbour. Returns the count and that centre."""
    count, run, centre, centred = 0, 0, 0j, False
    for link in links:
        point, kind = state[link["other"]]["point"], link["kind"]
        if isnan(point.real) or (kind == DISTANCE and not scaled):
            continue
        if kind == INCOMING and isnan(orientation[link["bundle"]]):
            continue
        if kind == OUTGOING:
            same = run > 0 and seen[count - 1]["bundle"] == link["bundle"]
            if run == 1 and not same:  # A lone ray says nothing.
                count -= 1
            if (same and run == MOST_RAYS_OF_A_BUNDLE) or count == MOST_EVIDENCE:
                continue
            run = run + 1 if same else 1
        elif count >= MOST_EVIDENCE - MOST_RAYS_OF_A_BUNDLE:
            continue
        if not centred and link["other"] != len(state) - 1:
            centre, centred = point, True
        item = seen[count]
        item["kind"], item["bundle"], item["point"] = kind, link["bundle"], point
        item["value"], item["sd"] = link["value"], link["sd"]
        count += 1
    if run == 1:
        count -= 1
    for item in seen[:count]:
        if item["kind"] == INCOMING:
            item["value"] += orientation[item["bundle"]] - 2 * bearing(
                1 + curvature * centre.conjugate() * item["point"]
            )
        item["point"] = sight(centre, item["point"], curvature)
    return count, centre


@kernel
def _orient(
    links: Records,
    bundle: int,
    state: Records,
    orientation: Floats,
    support: Ints,
    curvature: float,
    force: bool,
    votes: Records,
) -> None:
    """Orient a bundle at a placed station by consensus, or leave it unoriented if there is none and no `force`.

    Reciprocal rays count for most: carried through them, an orientation is untouched by errors of position.
    """
    here = state[links[0]["station"]]["point"]
    count, lines, longest = 0, 0, 0.0
    for link in links:
        there = state[link["other"]]["point"]
        if link["kind"] != OUTGOING or link["bundle"] != bundle or isnan(there.real) or count + 2 > len(votes):
            continue
        line = sight(here, there, curvature)
        if abs(line) == 0:
            continue
        polar = link["other"] == len(state) - 1
        tolerance = 3 * link["sd"] + RELATIVE_SLACK + CENTRING_SLACK / abs(line)
        vote = votes[count]
        vote["value"], vote["tolerance"], vote["line"] = bearing(line) - link["value"], tolerance, lines
        vote["weight"] = 1.0 if polar else -abs(line)
        longest = max(longest, 0.0 if polar else abs(line))
        count += 1
        for back in links:
            if back["kind"] == INCOMING and back["other"] == link["other"] and not isnan(orientation[back["bundle"]]):
                twist = orientation[back["bundle"]] + back["value"] - bearing(sight(there, here, curvature))
                vote = votes[count]
                vote["value"], vote["tolerance"] = votes[count - 1]["value"] + twist, tolerance + 3 * back["sd"]
                vote["weight"], vote["line"] = 1.0, lines
                count += 1
                break
        lines += 1
    if count == 0:
        return
    least, chosen = inf, 0.0
    for vote in votes[:count]:
        if vote["weight"] < 0:  # From coordinates: long lines are the better.
            vote["weight"] = 0.003 * (vote["weight"] / longest) ** 2
        total = -vote["weight"] * 1e-3
        for other in votes[:count]:
            total += log1p((wrap(other["value"] - vote["value"]) / other["tolerance"]) ** 2)
        if total < least:
            least, chosen = total, vote["value"]
        if total < 0.5:
            break
    shift, total, agreeing, last = 0.0, 0.0, 0, -1
    for vote in votes[:count]:
        gap = wrap(vote["value"] - chosen)
        if abs(gap) < DISSENT + vote["tolerance"]:
            weight = vote["weight"] / (vote["tolerance"] ** 2 + gap**2)
            shift, total = shift + weight * gap, total + weight
            agreeing += vote["line"] != last
            last = vote["line"]
    if force or 2 * agreeing > lines or agreeing >= SETTLED:
        orientation[bundle], support[bundle] = chosen + shift / total, SETTLED if force else agreeing
    else:
        orientation[bundle], support[bundle] = np.nan, 0


@kernel
def grow(
    links: Records,
    start: Ints,
    state: Records,
    orientation: Floats,
    support: Ints,
    curvature: float,
    scaled: bool,
    slack: float,
    force: bool,
    turn: int,
    most: int,
) -> int:
    """Place up to `most` stations, numbering them from `turn`, and return how many.

    Distances are left out unless the frame is `scaled`. `force` orients bundles whose rays disagree.
    """
    size = len(state)
    seen, loci = np.empty(MOST_EVIDENCE, EVIDENCE), np.empty(MOST_LOCI, LOCUS)
    candidates, votes = np.empty(MOST_LOCI * MOST_LOCI, CANDIDATE), np.empty(2 * MOST_RAYS_OF_A_BUNDLE, VOTE)
    # First-in-first-out rings of the stations that have arrived, are stale, are strong and are weak.
    ring, waiting = np.empty((4, size), np.int64), np.zeros((4, size), np.bool_)
    ends = np.zeros((4, 2), np.int64)
    for station in range(size):
        _enqueue(ring, waiting, ends, station, state[station]["status"])
    placed = 0
    while True:
        tier = 0
        while tier < 4 and ends[tier, 0] == ends[tier, 1]:
            tier += 1
        if tier == 4 or (tier > 0 and placed >= most):
            return placed
        station = ring[tier, ends[tier, 0] % size]
        ends[tier, 0] += 1
        waiting[tier, station] = False
        entry, own = state[station], links[start[station] : start[station + 1]]
        if _tier(entry["status"]) != tier:
            continue
        if tier == 1:
            count, centre = _gather(own, state, orientation, scaled, curvature, seen)
            status, best, rival, entry["cost"] = locate(seen[:count], loci, candidates, curvature, slack)
            entry["best"], entry["rival"] = travel(centre, best, curvature), travel(centre, rival, curvature)
            entry["status"] = status
            if status != CHECKED:
                _enqueue(ring, waiting, ends, station, entry["status"])
                continue
        if tier > 0:
            entry["point"], entry["turn"] = entry["best"], turn + placed
            placed += 1
        entry["status"] = PLACED
        last = -1
        for k in range(len(own) - 1, -1, -1):  # Its own bundles first.
            link = own[k]
            other, bundle = link["other"] + 0, link["bundle"] + 0  # Widened, so that the callees have one signature.
            origin = station if link["kind"] == OUTGOING else other
            if (
                link["kind"] != DISTANCE
                and bundle != last
                and support[bundle] < SETTLED
                and not isnan(state[origin]["point"].real)
            ):
                rays, before = links[start[origin] : start[origin + 1]], orientation[bundle]
                _orient(rays, bundle, state, orientation, support, curvature, force, votes)
                last = bundle
                if not abs(wrap(orientation[bundle] - before)) < RELATIVE_SLACK:
                    for ray in rays:
                        if ray["kind"] == OUTGOING and state[ray["other"]]["status"] < STALE:
                            state[ray["other"]]["status"] = STALE
                            _enqueue(ring, waiting, ends, ray["other"] + 0, state[ray["other"]]["status"])
            if state[other]["status"] < STALE:
                state[other]["status"] = STALE
                _enqueue(ring, waiting, ends, other, state[other]["status"])


@kernel
def _tier(status: int) -> int:
    return 0 if status == ARRIVED else 1 if status == STALE else 2 if status == STRONG else 3 if status == WEAK else -1


@kernel
def _enqueue(ring: Ints, waiting: Ints, ends: Ints, station: int, status: int) -> None:
    tier = _tier(status)
    if tier >= 0 and not waiting[tier, station]:
        waiting[tier, station] = True
        ring[tier, ends[tier, 1] % ring.shape[1]] = station
        ends[tier, 1] += 1
