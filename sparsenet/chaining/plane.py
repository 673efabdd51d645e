"""Horizontal chaining: growth from the known stations, then from local frames, then from an arbitrary datum."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from sparsenet.arrays import Flags, Ints
from sparsenet.chaining.fitting import Fit, adopt, best_fits
from sparsenet.chaining.frame import Frame
from sparsenet.chaining.graph import parts
from sparsenet.chaining.growth import ARRIVED, PLACED, STALE
from sparsenet.chaining.links import DISTANCE, INCOMING, OUTGOING, Graph, Records
from sparsenet.chaining.locate import CONFLICT, GROSS, LOOSE, MIRROR
from sparsenet.chaining.surface import NOWHERE, Points

MOST_FAILED_SEEDS = 30
ARBITRARY_LENGTH = 1000.0
RETRIES = 3


@dataclass
class Plane:
    """One attempt at placing every station of a graph."""

    frame: Frame
    find_parts: Callable[[], Ints] | None  # Each station's connected part. None forbids an arbitrary datum.
    attempt: int = 0
    mirror_guesses: list[int] = field(default_factory=list)
    started: list[int] = field(default_factory=list)  # At an arbitrary origin.
    forced: list[int] = field(default_factory=list)
    ambiguous: list[int] = field(default_factory=list)  # In a rigid frame that fits in two ways.

    @property
    def graph(self) -> Graph:
        return self.frame.graph

    def missing(self) -> Flags:
        return (self.frame.state["status"] < PLACED) & (np.diff(self.graph.start) > 0)

    def solve(self) -> None:
        if self.attempt:  # The known stations may be what led the first attempt astray.
            self.frame.step(0)
            self._fit_frames()
        self.frame.spread()
        while self.missing().any() and (self._fit_frames() or self._force()):
            self.frame.spread()

    def _force(self) -> bool:
        """Go on in spite of observations that disagree."""
        frame, before = self.frame, self.frame.turn
        links = self.graph.of(np.flatnonzero(self.missing()))
        unsure = links["other"][(links["kind"] == INCOMING) & np.isnan(frame.orientation[links["bundle"]])]
        frame.state["status"][unsure[frame.placed[unsure]]] = ARRIVED
        if frame.step(1, force=True):
            return True
        conflicts = frame.having(CONFLICT)
        links = self.graph.of(conflicts)
        cost = frame.state["cost"] + 1e-9 * np.arange(len(frame.state))
        yielding = (frame.state["status"][links["other"]] == CONFLICT) & (cost[links["other"]] < cost[links["station"]])
        chosen = np.setdiff1d(conflicts, links["station"][yielding])
        if len(chosen):
            self.forced += chosen.tolist()
            frame.put(chosen, frame.state["best"][chosen])
        return frame.turn > before

    def _fit_frames(self) -> bool:
        """Build local frames in each pocket of missing stations, until one fits."""
        missing = self.missing()
        links = self.graph.of(np.flatnonzero(missing))
        allowed = missing.copy()
        allowed[links["other"]] = True
        # An unoriented bundle joins the stations that it sights.
        swinging = (links["kind"] == INCOMING) & np.isnan(self.frame.orientation[links["bundle"]])
        joining = missing[links["other"]] | swinging
        pocket = parts(len(missing), links["station"][joining], links["other"][joining])[links["station"]]
        worthwhile = np.isin(pocket, pocket[joining])
        if self.find_parts is not None:
            part = self.find_parts()
            free = np.bincount(part, self.frame.placed[:-1])[part[links["station"]]] <= 2
            pocket = np.where(free, len(missing) + part[links["station"]], pocket)
            worthwhile |= free
        order = np.flatnonzero(worthwhile)[np.argsort(pocket[worthwhile], kind="stable")]
        self.ambiguous = []
        progress = False
        for rows in np.split(order, np.flatnonzero(np.diff(pocket[order])) + 1) if len(order) else []:
            progress |= self._fit_pocket(links[rows], allowed, free=pocket[rows[0]] >= len(missing))
        return progress

    def _fit_pocket(self, links: Records, allowed: Flags, free: bool) -> bool:
        unfitted: list[list[Frame]] = []
        for versions in self._local_frames(links, allowed, unfitted):
            for earlier in list(unfitted):
                if _merge(versions, earlier):
                    unfitted[:] = [other for other in unfitted if other is not earlier]
            fits = best_fits(self.frame, versions)
            if len(fits) == 1:
                adopt(self.frame, fits[0])
                return True
            if fits:
                self.ambiguous += np.flatnonzero(versions[0].placed & ~self.frame.placed).tolist()
            unfitted.append(versions)
        return free and bool(unfitted) and self._start(links, max(unfitted, key=lambda frames: frames[0].placed.sum()))

    def _start(self, links: Records, versions: list[Frame]) -> bool:
        """Give the largest frame of a part whatever datum the part lacks."""
        assert self.find_parts is not None
        part = self.find_parts()
        members = np.flatnonzero(part == part[links["station"][0]])
        known, inside = members[self.frame.placed[members]], versions[0].placed
        if len(known) == 2 and not (inside[known].all() and inside.sum() > 3):
            return False
        if inside.sum() == 2 and not (versions[0].scaled and len(members) == 2):
            return False
        fits = best_fits(self.frame, versions, loose=True)
        if not fits:
            return False
        if len(fits) > 1 or (len(versions) > 1 and abs(versions[0].cost() - versions[1].cost()) < 1):
            self.mirror_guesses += np.flatnonzero(fits[0].source.placed & ~self.frame.placed).tolist()
        if len(known) == 0:
            self.started += members.tolist()
        adopt(self.frame, fits[0])
        return True

    def _local_frames(self, links: Records, allowed: Flags, unfitted: list[list[Frame]]) -> Iterator[list[Frame]]:
        """Frames grown from lines that no unfitted frame holds. A frame of distances comes with its mirror image."""
        links = links[links["other"] != self.graph.pole]
        line = links["station"].astype(np.int64) * len(allowed) + links["other"]
        _, first, group = np.unique(line, return_index=True, return_inverse=True)
        kinds = [np.bincount(group, links["kind"] == kind) > 0 for kind in (DISTANCE, INCOMING, OUTGOING)]
        seeds = links[first]  # A line's distance comes first among its links.
        degree = np.diff(self.graph.start)
        ties = np.minimum(degree[seeds["station"]], degree[seeds["other"]])
        if self.attempt:
            ties = np.random.default_rng(self.attempt).permutation(len(seeds))
        worth = 3 * kinds[0] + 2 * kinds[1] + 2 * kinds[2]
        seeds = seeds[np.lexsort((-ties, -worth))]
        for _ in range(MOST_FAILED_SEEDS):
            if len(seeds) == 0:
                return
            yield _grow_from(self.graph, seeds[0], allowed)
            held = unfitted[-1][0].placed
            seeds = seeds[1:][~(held[seeds["station"]] & held[seeds["other"]])[1:]]

    def repair(self) -> None:
        """Place again, from all their neighbours, the stations that many of their observations contradict."""
        for _ in range(3):
            frame = self.frame
            links = self.graph.of(np.flatnonzero(frame.state["turn"] > 0))
            misfit = np.abs(frame.misfits(links))
            gross, total = (
                np.bincount(links["station"], flags, len(frame.state)) for flags in (misfit > GROSS, misfit >= 0)
            )
            suspects = np.flatnonzero((gross > 1) & (3 * gross >= total))
            if len(suspects) == 0:
                return
            trial = frame.copy()
            trial.points[suspects] = NOWHERE
            trial.state["turn"][suspects] = 0
            trial.state["status"][self.graph.of(suspects)["other"]] = LOOSE
            trial.state["status"][trial.placed] = ARRIVED
            trial.state["status"][suspects] = STALE
            trial.orientation[:], trial.support[:] = np.nan, 0
            again = Plane(trial, None)
            again.solve()
            again.orient_all()
            if trial.placed.sum() < frame.placed.sum() or trial.cost() > frame.cost() - 1:
                return
            self.frame, self.forced = trial, np.setdiff1d(self.forced, suspects).tolist() + again.forced

    def orient_all(self) -> None:
        frame = self.frame
        unsure = self.graph.bundle_station[np.isnan(frame.orientation)]
        frame.state["status"][unsure[frame.placed[unsure]]] = ARRIVED
        frame.step(0, force=True)


def chain_plane(graph: Graph, points: Points, find_parts: Callable[[], Ints] | None) -> Plane:
    """Place what can be placed. `points` holds the known stations and, last, the pole.

    If gross misfits remain, one of them may have misled the chain, so it is tried again from other starts.
    """
    known = np.flatnonzero(np.isfinite(points))
    attempts = []
    for attempt in range(1 + RETRIES):
        plane = Plane(Frame.empty(graph, np.ones(len(points), bool)), find_parts, attempt)
        plane.frame.put(known, points[known], held=True)
        plane.solve()
        plane.orient_all()
        plane.repair()
        attempts.append(plane)
        links = graph.touching(np.flatnonzero(plane.frame.state["turn"] > 0))
        gross = links[np.abs(plane.frame.misfits(links)) > GROSS]
        ends = np.concatenate([gross["station"], gross["other"]])
        if len(np.unique(ends)) == len(ends) and not plane.forced:  # Lone misfits are the gross errors themselves.
            break
    if len(attempts) == 1:
        return attempts[0]
    return min(attempts, key=lambda plane: (-plane.frame.placed.sum(), plane.frame.cost()))


def _grow_from(graph: Graph, seed: Records, allowed: Flags) -> list[Frame]:
    frame = Frame.empty(graph, allowed, scaled=bool(seed["kind"] == DISTANCE))
    frame.put(seed["station"], 0j, held=True)
    frame.put(seed["other"], complex(seed["value"] if frame.scaled else ARBITRARY_LENGTH))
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
        _spread_and_scale(version)
    return versions


def _spread_and_scale(frame: Frame) -> None:
    """Grow a local frame, and give it the scale of the distances that it comes to hold."""
    frame.spread()
    if frame.scaled:
        return
    links = frame.graph.of(np.flatnonzero(frame.placed))
    links = links[(links["kind"] == DISTANCE) & frame.placed[links["other"]] & (links["value"] > 0)]
    if len(links):
        scale = np.median(links["value"] / np.abs(frame.points[links["station"]] - frame.points[links["other"]]))
        frame.points[:] *= scale
        frame.state["status"][frame.placed] = ARRIVED
        frame.scaled = True
        frame.spread()


def _merge(versions: list[Frame], earlier: list[Frame]) -> bool:
    """Take an earlier frame into each version of a new one, if it fits them all in just one way."""
    if not (versions[0].placed & earlier[0].placed).any():
        return False
    fits: list[list[Fit]] = [best_fits(version, earlier) for version in versions]
    if any(len(found) != 1 for found in fits):
        return False
    for version, found in zip(versions, fits, strict=True):
        adopt(version, found[0])
        _spread_and_scale(version)
    return True
