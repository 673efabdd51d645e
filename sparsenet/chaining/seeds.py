"""Local frames: figures built in coordinates of their own, where no known station gives an orientation."""

from collections.abc import Iterator

import numpy as np

from sparsenet.arrays import Flags
from sparsenet.chaining.fitting import Fit, adopt, best_fits
from sparsenet.chaining.frame import Frame
from sparsenet.chaining.growth import BARRED
from sparsenet.chaining.links import DISTANCE, INCOMING, OUTGOING, Graph, Records
from sparsenet.chaining.locate import MIRROR
from sparsenet.chaining.surface import NOWHERE, travel

MOST_FAILED_SEEDS = 30
ARBITRARY_LENGTH = 1000.0
FAR_POLE = 1e6  # Nearer than this, a frame must know where it is before it can use azimuths.


def local_frames(
    graph: Graph, links: Records, allowed: Flags, unfitted: list[list[Frame]], attempt: int
) -> Iterator[list[Frame]]:
    """Frames grown from lines that no unfitted frame holds. A frame of distances comes with its mirror image."""
    links = links[links["other"] != graph.pole]
    line = links["station"].astype(np.int64) * len(allowed) + links["other"]
    _, first, group = np.unique(line, return_index=True, return_inverse=True)
    kinds = [np.bincount(group, links["kind"] == kind) > 0 for kind in (DISTANCE, INCOMING, OUTGOING)]
    seeds = links[first]  # A line's distance comes first among its links.
    degree = np.diff(graph.start)
    ties = np.minimum(degree[seeds["station"]], degree[seeds["other"]])
    if attempt:
        ties = np.random.default_rng(attempt).permutation(len(seeds))
    worth = 3 * kinds[0] + 2 * kinds[1] + 2 * kinds[2]
    seeds = seeds[np.lexsort((-ties, -worth))]
    for _ in range(MOST_FAILED_SEEDS):
        if len(seeds) == 0:
            return
        yield _grow_from(graph, seeds[0], allowed)
        held = unfitted[-1][0].placed
        seeds = seeds[1:][~(held[seeds["station"]] & held[seeds["other"]])[1:]]


def _grow_from(graph: Graph, seed: Records, allowed: Flags) -> list[Frame]:
    frame = Frame.empty(graph, allowed, scaled=bool(seed["kind"] == DISTANCE))
    frame.put(seed["station"], 0j, held=True)
    frame.put(seed["other"], complex(seed["value"] if frame.scaled else ARBITRARY_LENGTH), held=True)
    frame.step(0)
    frame.step(1)
    mirrored = frame.having(MIRROR)
    if frame.placed.sum() == 2 and len(mirrored):
        # The best-shaped triangle, on one side and on the other.
        state = frame.state[mirrored]
        station = mirrored[np.argmax(np.abs(state["best"] - state["rival"]) / np.abs(state["best"]))]
        versions = frame.branches(station)
    else:
        versions = [frame]
    for version in versions:
        _develop(version)
    return versions


def _develop(frame: Frame) -> None:
    """Grow a local frame, and let the distances and azimuths that it comes to hold carry it further."""
    frame.spread()
    graph = frame.graph
    while True:
        count = frame.placed.sum()
        if not frame.scaled:
            links = graph.of(np.flatnonzero(frame.placed))
            links = links[(links["kind"] == DISTANCE) & frame.placed[links["other"]] & (links["value"] > 0)]
            if len(links):
                spans = np.abs(frame.points[links["station"]] - frame.points[links["other"]])
                frame.rescale(float(np.median(links["value"] / spans)))
                frame.scaled = True
                frame.spread()
        azimuths = graph.of(np.array([graph.pole]))
        azimuths = azimuths[np.isfinite(frame.orientation[azimuths["bundle"]])]
        if len(azimuths) and abs(graph.pole_point) > FAR_POLE:
            north = np.exp(1j * (frame.orientation[azimuths["bundle"]] + azimuths["value"]))
            k = np.argmax((north * north.sum().conjugate()).real)
            pole = travel(frame.points[azimuths["other"][k]], abs(graph.pole_point) * north[k], graph.curvature)
            frame.put(graph.pole, pole, held=True)
            frame.spread()
            frame.points[graph.pole], frame.state["status"][graph.pole] = NOWHERE, BARRED
        if frame.scaled or frame.placed.sum() == count:
            return


def merge(versions: list[Frame], earlier: list[Frame]) -> bool:
    """Take an earlier frame into each version of a new one, if it fits them all in just one way."""
    if not (versions[0].placed & earlier[0].placed).any():
        return False
    fits: list[list[Fit]] = [best_fits(version, earlier) for version in versions]
    if any(len(found) != 1 for found in fits):
        return False
    for version, found in zip(versions, fits, strict=True):
        adopt(version, found[0])
        _develop(version)
    return True
