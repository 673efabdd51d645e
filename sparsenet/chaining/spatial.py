"""Chaining in three dimensions, for slope distances and pseudoranges that cannot be reduced to the horizontal.

Every tie from a placed station at q says of the station at p, with Δ = p − q, that
`spatial·|Δ| + level·|Δ horizontal| + normal·Δ + clock = value`.
"""

from dataclasses import dataclass

import numpy as np

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.chaining.links import CENTRING_SLACK, RELATIVE_SLACK, Records, penalty
from sparsenet.chaining.locate import CHECKED, CONFLICT, DEGENERATE, GROSS, LOOSE, MARGIN, MIRROR
from sparsenet.chaining.multilateration import solve_whole
from sparsenet.chaining.search import descend

TIE = np.dtype(
    [
        ("station", np.int64),
        ("other", np.int64),  # The station itself, for a tie to its own plumb line.
        ("spatial", np.float64),
        ("level", np.float64),
        ("rising", np.float64),  # The normal is `rising`·up + `normal`.
        ("normal", np.float64, 3),
        ("lift", np.float64),  # Added to q, upwards.
        ("clock", np.int64),  # Ties with the same positive number share an unknown offset.
        ("value", np.float64),
        ("sd", np.float64),
    ]
)
MOST_TIES = 12
BATCH = 2000
LEAST_RIGIDITY = 1e-4
ORBIT = 1e6  # Ranges above this are to satellites.
EARTH_RADIUS = 6.371e6
DEEPEST_TRIAL = 3
MOST_TRIED = 20


@dataclass(frozen=True)
class Space:
    ties: Records  # By station.
    plumb: Floats  # (n, 3): a point on the station's plumb line, or NaN.
    round: bool  # Whether up is away from the origin, or along z.

    def spread(self, xyz: Floats, depth: int = DEEPEST_TRIAL) -> tuple[Floats, Ints, float]:
        """Place stations in waves. Returns the coordinates, the verdict on those left, and the total penalty."""
        xyz = xyz.copy()
        verdict, cost = np.full(len(xyz), LOOSE), np.zeros(len(xyz))
        found = np.zeros((len(xyz), 2, 3))
        ties, new = self.ties, np.isfinite(xyz[:, 0])
        while True:
            placed = np.isfinite(xyz[:, 0])
            ties = ties[~placed[ties["station"]]]
            live = ties[placed[ties["other"]] | (ties["other"] == ties["station"])]
            stale = np.unique(live["station"][new[live["other"]]])
            stale = stale[np.bincount(live["station"], minlength=len(xyz))[stale] >= 3]
            for start in range(0, len(stale), BATCH):
                batch = stale[start : start + BATCH]
                verdict[batch], found[batch], cost[batch] = self._locate(batch, live, xyz)
            new = ~placed & (verdict == CHECKED)
            if not new.any() and depth == DEEPEST_TRIAL:
                new = ~placed & (verdict == CONFLICT)
            xyz[new] = found[new, 0]
            if new.any():
                continue
            onward = np.unique(ties["station"][~placed[ties["other"]] & (ties["other"] != ties["station"])])
            undecided = 0.0
            for station in onward[verdict[onward] == MIRROR][: MOST_TRIED if depth == DEEPEST_TRIAL else min(depth, 1)]:
                costs = [self._trial(xyz, station, point, depth - 1) for point in found[station]]
                undecided = min(costs)
                if abs(costs[0] - costs[1]) > 2 * MARGIN:
                    xyz[station], new[station] = found[station, np.argmin(costs)], True
                    break
            else:
                return xyz, verdict, float(cost.sum() + undecided)

    def _trial(self, xyz: Floats, station: int, point: Floats, depth: int) -> float:
        xyz = xyz.copy()
        xyz[station] = point
        return self.spread(xyz, depth)[2]

    def _locate(self, stations: Ints, live: Records, xyz: Floats) -> tuple[Ints, Floats, Floats]:
        """Each station's verdict, its best two positions and its penalty."""
        first, end = np.searchsorted(live["station"], [stations, stations + 1])
        rows = first[:, None] + np.arange(min((end - first).max(), MOST_TIES))
        present = rows < end[:, None]
        ties = live[np.where(present, rows, first[:, None])]
        own = (ties["other"] == ties["station"])[..., None]
        anchors = np.where(own, self.plumb[ties["other"]], xyz[ties["other"]])
        verdict, found, cost, worst = self._search(ties, anchors, present, present[:, None])
        doubtful = np.flatnonzero((worst > GROSS) & (present.sum(axis=1) > 3))
        if len(doubtful):  # Leave out each tie in turn.
            subsets = present[doubtful, None] & ~np.eye(rows.shape[1], dtype=bool)
            again = self._search(ties[doubtful], anchors[doubtful], present[doubtful], subsets)
            verdict[doubtful], found[doubtful], cost[doubtful] = again[:3]
        return verdict, found, cost

    def _search(
        self, ties: Records, anchors: Floats, present: Flags, subsets: Flags
    ) -> tuple[Ints, Floats, Floats, Floats]:
        """Solve each of a station's `subsets` of ties from several starts, and judge the results by all `present`."""
        up = anchors / np.linalg.norm(anchors, axis=-1, keepdims=True) if self.round else np.array([0.0, 0.0, 1.0])
        normal = ties["normal"] + ties["rising"][..., None] * up
        centre = np.average(anchors, axis=1, weights=np.broadcast_to(present[..., None], anchors.shape))
        anchors = anchors + ties["lift"][..., None] * up - centre[:, None]
        spread = np.linalg.norm(anchors, axis=-1).max(axis=1)
        size = np.maximum(spread, np.where(ties["clock"] > 0, 0, ties["value"]).max(axis=1)) + 1e-9
        length = np.where((ties["value"] > 0) & (ties["clock"] == 0), ties["value"], size[:, None])
        tolerance = 3 * ties["sd"] + RELATIVE_SLACK * length + CENTRING_SLACK
        axes = np.linalg.svd(anchors * present[..., None], full_matrices=False)[2]
        starts = np.concatenate([axes + 0.1 * axes[:, 2:], -axes - 0.1 * axes[:, 2:], 0.3 * axes, -0.3 * axes], axis=1)
        chosen = np.repeat(subsets, starts.shape[1], axis=1)
        starts = np.tile(starts, (1, subsets.shape[1], 1))
        clock = ties["clock"][:, None]
        sharing = (clock[..., None] == clock[..., None, :]) & (clock[..., None] > 0) & chosen[..., None, :]
        averaging = sharing / np.maximum(sharing.sum(axis=-1, keepdims=True), 1) if sharing.any() else None

        def misfits(point: Floats) -> Floats:
            line = (point * size[:, None, None])[..., None, :] - anchors[:, None]
            square = np.einsum("...i,...i", line, line)
            error = ties["spatial"][:, None] * np.sqrt(square) - ties["value"][:, None]
            error += np.einsum("...i,...i", line, normal[:, None])
            if ties["level"].any():
                rise = np.einsum("...i,...i", line, np.broadcast_to(up, anchors.shape)[:, None])
                error += ties["level"][:, None] * np.sqrt(np.abs(square - rise**2))
            if averaging is not None:
                error -= np.einsum("...ij,...j->...i", averaging, error)
            return error / tolerance[:, None]

        solutions, _, jacobians = descend(lambda point: misfits(point) * chosen, starts)
        misfit = misfits(solutions) * present[:, None]
        costs, points = penalty(misfit), centre[:, None] + solutions * size[:, None, None]
        # Of a receiver's two positions, one is far out in space or deep underground.
        astray = np.abs(np.linalg.norm(points, axis=-1) - EARTH_RADIUS) / ORBIT
        ranking = costs + np.where((spread > ORBIT)[:, None], np.minimum(10 * astray, 3 * MARGIN), 0)
        each, best = np.arange(len(ties)), ranking.argmin(axis=1)
        apart = np.linalg.norm(solutions - solutions[each, best][:, None], axis=-1) > 0.005
        rivals = np.where(apart, ranking, np.inf)
        rival = rivals.argmin(axis=1)
        singular = np.linalg.svd(jacobians[each, best], compute_uv=False)
        worst = np.abs(misfit[each, best]).max(axis=1)
        tied = rivals[each, rival] < ranking[each, best] + MARGIN
        third = np.where(np.linalg.norm(solutions - solutions[each, rival][:, None], axis=-1) > 0.005, rivals, np.inf)
        # With more than two positions, a trial of two of them would prove nothing.
        rival = np.where(third.min(axis=1) < ranking[each, best] + MARGIN, best, rival)
        unchecked = present.sum(axis=1) - (ties["clock"] > 0).any(axis=1) < 5
        verdict = np.select(
            [singular[:, 2] < LEAST_RIGIDITY * singular[:, 0], (worst > GROSS) & (tied | unchecked), tied],
            [DEGENERATE, CONFLICT, MIRROR],
            CHECKED,
        )
        return verdict, points[each[:, None], np.column_stack([best, rival])], costs[each, best], worst

    def between_marks(self, xyz: Floats, up: Floats) -> "Space":
        """With the ranges among stations at about `xyz` reduced for their instrument and target heights."""
        ties = self.ties.copy()
        line = xyz[ties["station"]] - xyz[ties["other"]]
        excess = np.linalg.norm(line - ties["lift"][:, None] * up[ties["other"]], axis=1) - np.linalg.norm(line, axis=1)
        reduced = (ties["spatial"] == 1) & np.isfinite(excess)
        ties["value"][reduced] -= excess[reduced]
        ties["lift"][reduced] = 0.0
        return Space(ties, self.plumb, self.round)

    def local_frame(self, members: Flags) -> Floats | None:
        """Coordinates, of either handedness, for what the ranges among `members` tie rigidly to one figure."""
        ties = self.ties
        ties = ties[(ties["spatial"] == 1) & (ties["clock"] == 0) & members[ties["station"]] & members[ties["other"]]]
        frame, count = None, 0
        for find in (_tetrahedron, solve_whole):
            if 2 * count <= members.sum() and (seed := find(ties)) is not None:
                xyz = np.full_like(self.plumb, np.nan)
                xyz[seed[0]] = seed[1]
                xyz = Space(ties, self.plumb, False).spread(xyz)[0]
                if (placed := int(np.isfinite(xyz[:, 0]).sum())) > count:
                    frame, count = xyz, placed
        return frame


def in_order(ties: Records) -> Records:
    """By station, with repeats last and the few ties that are not ranges first, since only the first are used."""
    kind = np.select([ties["rising"] != 0, ties["level"] != 0, ties["spatial"] == 0], [1, 2, 3], 0)
    line = (ties["station"] * (ties["other"].max(initial=0) + 1) + ties["other"]) * 4 + kind
    repeat = (ties["clock"] == 0) & (ties["other"] != ties["station"])
    repeat[np.unique(line, return_index=True)[1]] = False
    order = np.lexsort((repeat, kind, ties["station"]))
    group = (ties["station"] * 4 + kind)[order]
    early = np.zeros(len(ties), bool)
    early[order] = (np.arange(len(ties)) - np.searchsorted(group, group) < 2) & (kind[order] > 0)
    return ties[np.lexsort((~early, repeat, ties["station"]))]


def _tetrahedron(ranges: Records) -> tuple[Ints, Floats] | None:
    """The best shaped of the first few tetrahedra with all six edges measured, or else such a triangle."""
    import networkx as nx

    graph = nx.Graph()
    graph.add_weighted_edges_from(zip(*(ranges[name].tolist() for name in ("station", "other", "value")), strict=True))
    best, best_shape = None, 0.0
    for _, clique in zip(range(200), nx.find_cliques(graph), strict=False):
        for start in range(max(1, len(clique) - 3) if len(clique) > 2 else 0):
            corners = clique[start : start + 4]
            square = nx.to_numpy_array(graph, corners) ** 2
            spreads, axes = np.linalg.eigh((square[0, :, None] + square[0] - square) / 2)
            shape = (spreads[1] / spreads[-1]) + len(corners)
            if spreads[1] > 1e-6 * spreads[-1] and shape > best_shape:
                best, best_shape = (np.array(corners), (axes * np.sqrt(spreads.clip(0)))[:, :-4:-1]), shape
    return best


def superpose(local: Floats, known: Floats, origin: Floats) -> Floats:
    """A frame, or its mirror image, moved onto the known stations or else to `origin`."""
    common = np.isfinite(local[:, 0] + known[:, 0])
    if not common.any():
        return local + origin
    centre, wanted = local[common].mean(axis=0), known[common].mean(axis=0)
    left, _, right = np.linalg.svd((local[common] - centre).T @ (known[common] - wanted))
    return (local - centre) @ left @ right + wanted
