"""Horizontal chaining: growth from the known stations, then from local frames, then from an arbitrary datum."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sparsenet.arrays import Flags, Ints
from sparsenet.chaining.fitting import adopt, best_fits
from sparsenet.chaining.frame import Frame
from sparsenet.chaining.graph import parts
from sparsenet.chaining.growth import ARRIVED, PLACED, STALE
from sparsenet.chaining.links import INCOMING, Graph, Records
from sparsenet.chaining.locate import CONFLICT, LOOSE, MIRROR
from sparsenet.chaining.relax import relax
from sparsenet.chaining.seeds import local_frames, merge
from sparsenet.chaining.surface import NOWHERE, Points

RETRIES = 3
REPAIRS = 3
LARGE = 500
FAR_OUT = 250.0  # Tolerances: about a quarter of the line.
MOST_GUESSES = 5
SEEDS_BEFORE_UNFOLDING = 3


@dataclass
class Plane:
    """One attempt at placing every station of a graph."""

    frame: Frame
    find_parts: Callable[[], Ints] | None  # Each station's connected part. None forbids an arbitrary datum.
    attempt: int = 0
    mirror_guesses: list[int] = field(default_factory=list)
    unfolded: list[int] = field(default_factory=list)
    unscaled: list[Ints] = field(default_factory=list)  # Figures started at an arbitrary scale.
    started: list[int] = field(default_factory=list)  # At an arbitrary origin.
    forced: list[int] = field(default_factory=list)
    ambiguous: list[int] = field(default_factory=list)  # In a rigid frame that fits in two ways.

    hopeless: dict[bytes, list[int]] = field(default_factory=dict)  # Pockets that failed, and their `ambiguous`.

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
        while (count := self.missing().sum()) and (self._fit_frames() or self._force() or self._unfold()):
            self.frame.spread()
            if self.missing().sum() == count:
                return

    def _unfold(self) -> bool:
        """Go on along a chain of figures that could each fold back. A single one is left undecided."""
        trial = self.frame.unfolded(least=2) if self.find_parts is not None else None
        if trial is not None:
            self.unfolded += np.flatnonzero(trial.placed & ~self.frame.placed).tolist()
            self.frame = trial
        return trial is not None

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
        usable = ~missing[links["other"]] & ~swinging
        self.ambiguous = []
        progress = False
        for rows in np.split(order, np.flatnonzero(np.diff(pocket[order])) + 1) if len(order) else []:
            key, before = links["station"][rows].tobytes() + usable[rows].tobytes(), len(self.ambiguous)
            if key in self.hopeless:
                self.ambiguous += self.hopeless[key]
            elif self._fit_pocket(links[rows], allowed, free=pocket[rows[0]] >= len(missing)):
                progress = True
            else:
                self.hopeless[key] = self.ambiguous[before:]
        return progress

    def _fit_pocket(self, links: Records, allowed: Flags, free: bool) -> bool:
        unfitted: list[list[Frame]] = []
        for count, versions in enumerate(local_frames(self.graph, links, allowed, unfitted, self.attempt), 1):
            for earlier in list(unfitted):
                if merge(versions, earlier):
                    unfitted[:] = [other for other in unfitted if other is not earlier]
            fits = best_fits(self.frame, versions)
            for _ in range(2 if fits and self.graph.curvature and not fits[0].source.scaled else 0):
                fits[0].source.rescale(abs(fits[0].turn))  # On the earth, shape depends on size.
                fits = best_fits(self.frame, versions) or fits
            if len(fits) == 1:
                adopt(self.frame, fits[0])
                return True
            if fits:
                self.ambiguous += np.flatnonzero(versions[0].placed & ~self.frame.placed).tolist()
            unfitted.append(versions)
            if count == SEEDS_BEFORE_UNFOLDING and self._fit_unfolded(links, _largest(unfitted), free):
                return True
        if not unfitted:
            return False
        largest = _largest(unfitted)
        return self._fit_unfolded(links, largest, free) or (free and self._start(links, largest))

    def _fit_unfolded(self, links: Records, versions: list[Frame], free: bool) -> bool:
        """Unfold a frame that mirror positions have stopped, and keep it if it then suits the known stations."""
        if self.find_parts is None:
            return False
        grown = [frame for version in versions if (frame := version.unfolded()) is not None]
        if len(grown) < len(versions):
            return False
        before, fits = self.frame.placed, best_fits(self.frame, grown)
        if len(fits) == 1:
            trial = self.frame.copy()
            adopt(trial, fits[0])
            if not trial.agrees(np.flatnonzero(trial.placed & ~before)):
                return False
            self.frame = trial
        elif not (free and self._start(links, grown)):
            return False
        self.unfolded += np.flatnonzero(self.frame.placed & ~before).tolist()
        return True

    def _start(self, links: Records, versions: list[Frame]) -> bool:
        """Give the largest frame of a part whatever datum the part lacks."""
        assert self.find_parts is not None
        part = self.find_parts()
        members = np.flatnonzero(part == part[links["station"][0]])
        known, inside = members[self.frame.placed[members]], versions[0].placed
        if len(known) == 2 and not (inside[known].all() and inside.sum() > 3):
            return self._guess_side(members)
        if inside.sum() == 2 and not (versions[0].scaled and len(members) == 2):
            return False
        fits = best_fits(self.frame, versions, loose=True)
        if not fits:
            return False
        if len(fits) > 1 or (len(versions) > 1 and abs(versions[0].cost() - versions[1].cost()) < 1):
            self.mirror_guesses += np.flatnonzero(fits[0].source.placed & ~self.frame.placed).tolist()
        if not inside[known].any():
            self.started += members[~self.frame.placed[members]].tolist()
        if not fits[0].source.scaled and len(known) < 2:
            self.unscaled.append(np.flatnonzero(fits[0].source.placed[:-1]))
        adopt(self.frame, fits[0])
        return True

    def _guess_side(self, members: Ints) -> bool:
        """Take one side of the line between a part's two known stations, if that places more than one station."""
        for station in np.intersect1d(self.frame.having(MIRROR), members)[:MOST_GUESSES].tolist():
            trial = self.frame.branches(station)[0]
            trial.spread()
            new = np.intersect1d(np.flatnonzero(trial.placed & ~self.frame.placed), members)
            if len(new) > 1:
                self.frame.put(new, trial.points[new])
                self.mirror_guesses += new.tolist()
                return True
        return False

    def doubtful(self) -> list[int]:
        """The forced stations that misfit by more than the misclosure of a long chain would explain."""
        frame = self.frame
        links = self.graph.of(np.array(self.forced, int))
        far = np.unique(links["station"][np.abs(frame.misfits(links)) > FAR_OUT])
        if len(far) == 0:
            return []
        # Rays that cross at a small angle magnify a misclosure, so it is measured from the best compromise.
        links = self.graph.of(far)
        links = links[links["other"] != self.graph.pole]
        trial = frame.copy()
        for _ in range(3):
            relax(self.graph, trial.points, trial.orientation, far, frame.scaled, robust=False)
        length = np.abs(trial.points[links["station"]] - trial.points[links["other"]])
        points = frame.points[:-1][frame.placed[:-1]]
        extent = np.hypot(np.ptp(points.real), np.ptp(points.imag))
        return np.unique(links["station"][np.abs(trial.misfits(links)) > np.minimum(extent / length, FAR_OUT)]).tolist()

    def repair(self) -> bool:
        """Place the contradicted stations again, from all their neighbours. Returns whether none remain."""
        for _ in range(REPAIRS):
            frame = self.frame
            contradicted = frame.contradicted()
            suspects = contradicted[frame.state["turn"][contradicted] > 0]
            if len(suspects) == 0:
                return len(contradicted) == 0
            trial = frame.copy()
            trial.points[suspects] = NOWHERE
            trial.state["turn"][suspects] = 0
            trial.state["status"][self.graph.of(suspects)["other"]] = LOOSE
            trial.state["status"][trial.placed] = ARRIVED
            trial.state["status"][suspects] = STALE
            trial.orientation[:], trial.support[:] = np.nan, 0
            again = Plane(trial, None, hopeless=self.hopeless)
            again.solve()
            trial.orient_all()
            if trial.placed.sum() < frame.placed.sum() or trial.cost() > frame.cost() - 1:
                break
            self.frame, self.forced = trial, np.setdiff1d(self.forced, suspects).tolist() + again.forced
        return False


def _largest(frames: list[list[Frame]]) -> list[Frame]:
    return max(frames, key=lambda versions: versions[0].placed.sum())


def chain_plane(graph: Graph, points: Points, find_parts: Callable[[], Ints] | None) -> Plane:
    """Place what can be placed. `points` is NaN but for the known stations.

    If gross misfits remain, one of them may have misled the chain, so it is tried again from other starts.
    """
    points = np.append(points, graph.pole_point)
    known = np.flatnonzero(np.isfinite(points))
    attempts = []
    for attempt in range(1 + RETRIES):
        plane = Plane(Frame.empty(graph, np.ones(len(points), bool)), find_parts, attempt)
        plane.frame.put(known, points[known], held=True)
        plane.solve()
        plane.frame.orient_all()
        attempts.append(plane)
        if plane.repair() and not plane.forced:
            break
        if attempt and len(points) > LARGE and plane.frame.cost() > 0.5 * attempts[0].frame.cost():
            break  # The misfits are everywhere, as with rough coordinates, and no start will avoid them.
    if len(attempts) == 1:
        return attempts[0]
    return min(attempts, key=lambda plane: (-plane.frame.placed.sum(), plane.frame.cost()))
