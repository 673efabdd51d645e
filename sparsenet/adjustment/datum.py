"""The datum of free parts: anchors that make N definite, and the inner constraints that replace them."""

import numpy as np

from sparsenet.adjustment.freedom import Freedom, Parts
from sparsenet.adjustment.problem import HEIGHT, POSITION
from sparsenet.adjustment.unknowns import Unknowns
from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.errors import AdjustmentError, name_some
from sparsenet.linalg.components import components
from sparsenet.linalg.constraints import Constraints

MOST_NAMED = 30


class Datum:
    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns, self.problem = unknowns, unknowns.problem
        parts = Parts(unknowns)
        self.freedoms = parts.freedoms
        self.defect = sum(freedom.defect for freedom in self.freedoms)
        if self.defect and self.problem.options.estimate:
            self._require_estimable_extras()
        self.floating = np.zeros(len(self.problem.start), bool)
        self.loose = np.zeros((len(self.floating), 2), bool)  # Lone stations that swing about control: not a datum.
        self.warnings: list[str] = []
        self.faults: list[str] = []
        self._carriers = [self._carrier(freedom) for freedom in self.freedoms]
        self._note_floating(parts)
        if self.freedoms:
            self._system = self._systems()

    def constraints(self, position: Floats) -> Constraints | None:
        """Bᵀδ = c, which makes the datum stations' total corrections least, with anchors far apart."""
        if not self.freedoms:
            return None
        unknowns, system = self.unknowns, self._system
        offset = np.nan_to_num(self.problem.geometry.offset(position, self.problem.start))
        of_freedom = [system[unknowns.column[free.stations][free.moving][0]] for free in self.freedoms]
        width = int(np.bincount(of_freedom, [free.defect for free in self.freedoms]).max())
        border = np.zeros((unknowns.count, width))
        anchors, target = np.full((system.max() + 1, width), -1), np.zeros((system.max() + 1, width))
        taken = np.zeros(len(anchors), int)
        anchored = np.zeros(unknowns.count, bool)
        for freedom, carrier, at in zip(self.freedoms, self._carriers, of_freedom, strict=True):
            columns = unknowns.column[freedom.stations][freedom.moving]
            motions = freedom.motions(self.problem, position)[freedom.moving]
            slots = slice(taken[at], taken[at] + freedom.defect)
            taken[at] += freedom.defect
            border[columns, slots] = motions * carrier[:, None]
            target[at, slots] = -offset[freedom.stations][freedom.moving] @ border[columns, slots]
            anchors[at, slots] = columns[choose_anchors(motions, self.anchor_merit(freedom) * ~anchored[columns])]
            anchored[anchors[at, slots]] = True
        return Constraints(system, anchors, border, target)

    @staticmethod
    def anchor_merit(freedom: Freedom) -> Floats:
        """Heights anchor a shift of heights. Positions anchor the rest, so far as they can."""
        upright = np.nonzero(freedom.moving)[1] == 2
        return np.where(upright == (freedom.aspect == HEIGHT), 1.0, 0.5)

    def _require_estimable_extras(self) -> None:
        if sum(freedom.defect for freedom in Parts(self.unknowns, extras_known=True).freedoms) < self.defect:
            freedom = next(freedom for freedom in self.freedoms if freedom.aspect == POSITION)
            raise AdjustmentError(
                f"--estimate {name_some(self.problem.options.estimate)} cannot be done: nothing else fixes the "
                f"{freedom.describe()} of {self._names(freedom, 5)}. Add control, or estimate fewer groups."
            )

    def _carrier(self, freedom: Freedom) -> Flags:
        """Which of a part's unknowns carry its inner constraints."""
        stations = self.problem.network.stations
        marked = stations.datum[freedom.stations][freedom.moving]
        if marked.any():
            motions = freedom.motions(self.problem, self.problem.start)[freedom.moving]
            if np.linalg.matrix_rank(motions[marked], 1e-7) == freedom.defect:
                return marked
            self.warnings.append(
                f"The datum stations among {self._names(freedom)} are too few to settle a defect of {freedom.defect}, "
                "so all stations of that part define its datum."
            )
        return np.ones(len(marked), bool)

    def _note_floating(self, parts: Parts) -> None:
        for aspect, what in [(POSITION, "positions"), (HEIGHT, "heights")]:
            free = [freedom for freedom in self.freedoms if freedom.aspect == aspect]
            defects = parts.controlled_defects[aspect]
            afloat = [freedom for freedom in free if 0 in defects or (defects and not freedom.controlled)]
            for freedom in afloat:
                stations = freedom.stations[freedom.moving.any(axis=1)]
                self.floating[stations] = True
                self.loose[stations, aspect] = freedom.controlled and len(stations) == 1
            self.warnings += [
                f"Nothing fixes the {freedom.describe()} of {self._names(freedom, 5)}. That datum defect is settled "
                "by the approximate coordinates, which are arbitrary where they were chained."
                for freedom in free[:MOST_NAMED]
                if freedom not in afloat and (freedom.controlled or self._scale_is_invented(freedom))
            ]
            self.faults += [
                f"The {what} of {self._names(freedom)} are tied to {'too little' if freedom.controlled else 'no'} "
                "control. They are adjusted as a free network, and marked floating."
                for freedom in afloat[:MOST_NAMED]
            ]
            if len(afloat) > MOST_NAMED:
                self.faults.append(f"The {what} of {len(afloat) - MOST_NAMED:,} more parts are floating.")
            if len(free) > 1 and not afloat:
                starts = [self.problem.network.stations.name[int(freedom.stations[0])] for freedom in free]
                self.warnings.append(
                    f"The {what} form {len(free):,} free parts that no observation joins, each with a datum of its "
                    f"own: those of {name_some(starts)}."
                )

    def _scale_is_invented(self, freedom: Freedom) -> bool:
        return "scale" in freedom.describe() and self.problem.given[freedom.stations, POSITION].sum() < 2

    def _names(self, freedom: Freedom, most: int = MOST_NAMED) -> str:
        return name_some(self.problem.network.stations.name[freedom.stations[freedom.moving.any(axis=1)]], most)

    def _systems(self) -> Ints:
        """The independent systems of equations, for each unknown. A correlation or a shared unknown joins parts."""
        problem, in_play = self.problem, self.unknowns.in_play
        origin, count = problem.observations.origin, len(problem.start)
        pairs, of_row = problem.network.covariances, problem.nuisances.of_row
        links = [(origin[in_play], end[in_play]) for end in problem.ends[1:]]
        links.append((origin[pairs.first], origin[pairs.second]))
        links.append((origin[of_row >= 0], count + of_row[of_row >= 0]))
        label = components(count + len(problem.nuisances), *map(np.concatenate, zip(*links, strict=True)))
        return np.unique(label[self.unknowns.node], return_inverse=True)[1]


def choose_anchors(motions: Floats, merit: Floats) -> Ints:
    """As many rows as there are motions, which together resist them best: pivoted Gram-Schmidt."""
    rest, chosen = motions.copy(), []
    for _ in range(motions.shape[1]):
        row = int((np.linalg.norm(rest, axis=1) * merit).argmax())
        direction = rest[row] / np.linalg.norm(rest[row])
        rest -= np.outer(rest @ direction, direction)
        chosen.append(row)
    return np.array(chosen)
