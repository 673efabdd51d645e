"""A set of stations placed in one system of coordinates, and how it grows."""

from dataclasses import dataclass, replace

import numpy as np

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.chaining.growth import ARRIVED, BARRED, PLACED, STALE, STATE, grow
from sparsenet.chaining.links import DISTANCE, OUTGOING, Graph, Records, misfits, penalty
from sparsenet.chaining.locate import GROSS, LOOSE, MARGIN, MIRROR
from sparsenet.chaining.relax import relax
from sparsenet.chaining.surface import NOWHERE, Points

LEAST_BATCH = 100
STRAIN = 0.15  # Penalty of a newly placed station at which errors have begun to build up.
LOOK_AHEAD = 12  # Stations placed after each trial of a mirror position.
MOST_TRIALS = 32
DEEPEST_TRIAL = 10
FINE_SLACK = 0.02


@dataclass
class Frame:
    graph: Graph
    state: Records
    orientation: Floats  # Of each bundle: the bearing of its zero. NaN if unknown.
    support: Ints
    scaled: bool = True
    turn: int = 1  # Stations of turn 0 are held.

    @staticmethod
    def empty(graph: Graph, allowed: Flags, scaled: bool = True) -> "Frame":
        state = np.zeros(graph.pole + 1, STATE)
        state["point"] = NOWHERE
        state["status"] = np.where(allowed, LOOSE, BARRED)
        state["status"][graph.pole] = BARRED
        bundles = graph.bundle_count
        return Frame(graph, state, np.full(bundles, np.nan), np.zeros(bundles, np.int8), scaled)

    @property
    def points(self) -> Points:
        return self.state["point"]

    @property
    def placed(self) -> Flags:
        return np.isfinite(self.points.real)

    def having(self, status: int) -> Ints:
        return np.flatnonzero(self.state["status"] == status)

    def copy(self) -> "Frame":
        state = self.state.view(np.uint8).copy().view(STATE)  # Far quicker than field by field.
        return replace(self, state=state, orientation=self.orientation.copy(), support=self.support.copy())

    def rescale(self, factor: float) -> None:
        self.points[:] *= factor
        placed = self.placed
        if self.graph.curvature * np.abs(self.points[placed]).max() ** 2 > 1e-5:  # The spherical excess has changed.
            for _ in range(2):
                relax(self.graph, self.points, self.orientation, np.flatnonzero(self.state["turn"] > 0), self.scaled)
        self.state["status"][placed] = ARRIVED

    def orient_all(self) -> None:
        """Orient even the bundles whose rays disagree."""
        links, status = self.graph.links, self.state["status"].copy()
        unsure = links["station"][(links["kind"] == OUTGOING) & np.isnan(self.orientation[links["bundle"]])]
        self.state["status"][unsure[self.placed[unsure]]] = ARRIVED
        self.step(0, force=True)
        self.state["status"] = status

    def put(self, stations: Ints | int, points: Points | complex, held: bool = False) -> None:
        self.points[stations] = points
        self.state["status"][stations] = ARRIVED
        self.state["turn"][stations] = 0 if held else self.turn
        self.turn += not held and np.size(stations) > 0

    def misfits(self, links: Records) -> Floats:
        """In tolerances. NaN where an end is not placed or a bundle not oriented."""
        here, there = self.points[links["station"]], self.points[links["other"]]
        misfit = misfits(links, here, there, self.orientation[links["bundle"]], self.graph.curvature)[0]
        return misfit if self.scaled else np.where(links["kind"] == DISTANCE, np.nan, misfit)

    def cost(self) -> float:
        return float(penalty(self.misfits(self.graph.touching(np.flatnonzero(self.placed)))))

    def contradicted(self) -> Ints:
        """The stations at which at least two observations, and a third of all, misfit grossly."""
        links = self.graph.links
        links = links[(self.state["turn"] > 0)[links["station"]] | (self.state["turn"] > 0)[links["other"]]]
        misfit = np.abs(self.misfits(links))
        gross, total = np.bincount(links["station"], misfit > GROSS), np.bincount(links["station"], misfit >= 0)
        return np.flatnonzero((gross > 1) & (3 * gross >= total))

    def step(self, most: int, slack: float = 1.0, force: bool = False) -> int:
        """Place up to `most` of the stations that have one clear position."""
        graph = self.graph
        count = grow(
            graph.links, graph.start, self.state, self.orientation, self.support,
            graph.curvature, self.scaled, slack, force, self.turn, most,
        )  # fmt: skip
        self.turn += count
        return count

    def spread(self, force: bool = False) -> None:
        """Place all that can be placed without a guess, relaxing the newest stations whenever errors build up."""
        undecided = np.zeros(len(self.state), bool)
        marks = [self.turn]
        while True:
            batch = max(LEAST_BATCH, int(4 * np.sqrt(self.turn)))
            if self.step(batch, force=force) < batch and not self._choose_mirror(undecided):
                return
            if self.turn - marks[-1] >= batch:
                marks.append(self.turn)
                self._relieve(marks)

    def unfolded(self, least: int = 1) -> "Frame | None":
        """The frame grown on, taking each figure of distances that could fold over a line to lie away from the rest.

        None if that takes fewer than `least` guesses, or if the observations contradict them.
        """
        if self._outward() is None:
            return None
        trial, guesses, marks = self.copy(), 0, [self.turn]
        while True:
            batch = max(LEAST_BATCH, int(4 * np.sqrt(trial.turn)))
            if trial.step(batch) < batch:
                if (choice := trial._outward()) is None:
                    break
                trial.put(*choice)
                guesses += 1
            if trial.turn - marks[-1] >= batch:
                marks.append(trial.turn)
                trial._relieve(marks)
        return trial if guesses >= least and trial.agrees(np.flatnonzero(trial.placed & ~self.placed)) else None

    def agrees(self, stations: Ints) -> bool:
        """Whether no observation at the stations misfits grossly, and most fit."""
        misfit = np.abs(self.misfits(self.graph.of(stations)))
        return not (misfit > GROSS).any() and bool((misfit > 1).sum() <= (misfit <= 1).sum())

    def _outward(self) -> tuple[int, complex] | None:
        """Of the mirrored stations that another one checks, the one with the clearest outer side, and that position.

        A station is unlikely to be near one that it has no observation with.
        """
        state, size = self.state, len(self.state)
        links = self.graph.of(self.having(MIRROR))
        checked = links["station"][(state["status"][links["other"]] == MIRROR) & (links["kind"] == DISTANCE)]
        links = links[np.isin(links["station"], checked) & (state["status"][links["other"]] == PLACED)]
        station = np.repeat(links["station"].astype(np.int64), np.diff(self.graph.start)[links["other"]])
        beyond = self.graph.of(links["other"])["other"]
        strange = ~np.isin(station * size + beyond, links["station"].astype(np.int64) * size + links["other"])
        strange &= state["status"][beyond] == PLACED
        if not strange.any():
            return None
        station, beyond = station[strange], self.points[beyond[strange]]
        stations, first = np.unique(station, return_index=True)
        best, rival = (np.minimum.reduceat(np.abs(state[side][station] - beyond), first) for side in ("best", "rival"))
        k = np.argmax(np.abs(best - rival) / (best + rival))
        return int(stations[k]), state["best" if best[k] > rival[k] else "rival"][stations[k]]

    def _relieve(self, marks: list[int]) -> None:
        """Relax the last batches if they are strained: every second time twice as many, every fourth four times..."""
        turn = self.state["turn"]
        newest = self.state["cost"][turn >= marks[-2]]
        if np.count_nonzero(newest > STRAIN) > len(newest) / 4:
            batches = len(marks) - 1
            since = marks[max(batches - 2 * (batches & -batches), 0)]
            relax(self.graph, self.points, self.orientation, np.flatnonzero(turn >= since), self.scaled)
            self.state["status"][self.state["status"] < LOOSE] = STALE

    def _choose_mirror(self, undecided: Flags) -> bool:
        """Settle one station that has two positions, by what follows from each. Failures are noted in `undecided`."""
        mirrored = self.having(MIRROR)
        for station in mirrored[~undecided[mirrored]].tolist():
            point = self._look_ahead(station)
            if point is not None:
                self.put(station, point)
                return True
            undecided[station] = True
        if len(mirrored):  # A small difference still tells, if the observations are precise.
            trial = self.copy()
            trial.state["status"][mirrored] = STALE
            trial.state["status"][self.state["status"] == LOOSE] = BARRED
            trial.step(len(mirrored), slack=FINE_SLACK)
            decided = mirrored[trial.placed[mirrored] & (trial.state["cost"][mirrored] < 1)]
            self.put(decided, trial.points[decided])
            return len(decided) > 0
        return False

    def _look_ahead(self, station: int) -> complex | None:
        """A beam search through the mirror choices that follow this one, until all that fit began the same way."""
        neighbours = self.graph.of(np.array([station]))
        if (self.state["status"][neighbours["other"]] >= PLACED).all() and not np.isnan(
            self.orientation[neighbours["bundle"][neighbours["kind"] != DISTANCE]]
        ).any():
            return None
        beam = [(trial, trial.points[station]) for trial in self.branches(station)]
        for _ in range(DEEPEST_TRIAL):
            costs = np.array([trial.state["cost"].sum() for trial, _ in beam])
            beam = [beam[k] for k in np.flatnonzero(costs < costs.min() + 2 * MARGIN)]
            if len({start for _, start in beam}) == 1:
                return beam[0][1]
            following = [trial._next_mirror(self.turn) for trial, _ in beam]
            if len(beam) > MOST_TRIALS or max(following) < 0:
                break
            beam = [
                (branch, start)
                for (trial, start), choice in zip(beam, following, strict=True)
                for branch in (trial.branches(choice) if choice >= 0 else [trial])
            ]
        return None

    def branches(self, station: int) -> list["Frame"]:
        """The frame grown a little from each of a station's two positions."""
        trials = [self.copy(), self.copy()]
        for trial, side in zip(trials, ("best", "rival"), strict=True):
            trial.put(station, self.state[side][station])
            trial.step(LOOK_AHEAD)
        return trials

    def _next_mirror(self, since: int) -> int:
        """Of the mirrored stations beside those placed `since`, the one likeliest to close a loop. Or −1."""
        status = self.state["status"]
        beside = self.graph.of(np.flatnonzero(self.state["turn"] >= since))["other"]
        beside = np.unique(beside[status[beside] == MIRROR])
        if len(beside) == 0:
            return -1
        links = self.graph.of(beside)
        onward = self.graph.of(links["other"])
        ties = np.bincount(onward["station"], status[onward["other"]] == PLACED) / np.bincount(links["other"]).clip(1)
        promise = np.where(status[links["other"]] < PLACED, 10.0 ** ties[links["other"]].clip(0, 2), 0.0)
        return int(beside[np.argmax(np.bincount(np.searchsorted(beside, links["station"]), promise))])
