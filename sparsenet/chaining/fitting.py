"""Fitting one frame onto another, by their common stations and the observations between them."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sparsenet.arrays import Floats, Ints
from sparsenet.chaining.frame import Frame
from sparsenet.chaining.links import DISTANCE, INCOMING, OUTGOING, RELATIVE_SLACK, Records, misfits, penalty
from sparsenet.chaining.locate import GROSS, MARGIN, OUTLIER
from sparsenet.chaining.search import descend
from sparsenet.chaining.surface import Points, sight, travel

MOST_PAIRED = 12
MOST_TIES = 40
MOST_BLENDED = 200
STARTS = 96
LEAST_RIGIDITY = 1e-4  # Ratio of singular values below which a frame can still move.


@dataclass(frozen=True)
class Fit:
    """A frame's point z goes to `travel(shift, turn * z)`."""

    source: Frame
    shift: complex
    turn: complex  # Rotation and scale.
    cost: float

    def moved(self, stations: Ints) -> Points:
        return travel(self.shift, self.turn * self.source.points[stations], self.source.graph.curvature)


def best_fits(target: Frame, sources: list[Frame], loose: bool = False) -> list[Fit]:
    """The best placement of any of `sources`, which are versions of one frame, and a rival if it is as good.

    Empty if the ties leave the frame free to move, unless it may be `loose`.
    """
    fits = []
    for source in sources:
        own_cost = source.cost() if len(sources) > 1 else 0.0
        fits += [Fit(source, *found[:2], found[2] + own_cost) for found in _Ties(target, source).fits(loose)]
    fits.sort(key=lambda fit: fit.cost)
    for fit in fits[1:]:
        shared = np.flatnonzero(fit.source.placed & fits[0].source.placed)
        points = fits[0].moved(shared)
        distinct = np.abs(fit.moved(shared) - points).max() > 0.02 * np.abs(points - points[0]).max()
        if distinct and fit.cost < fits[0].cost + MARGIN:
            return [fits[0], fit]
    return fits[:1]


def adopt(target: Frame, fit: Fit) -> None:
    """Add a fitted frame's stations, bent so as to meet the common stations that agree with the fit."""
    new = np.flatnonzero(fit.source.placed & ~target.placed)
    common = np.flatnonzero(fit.source.placed & target.placed)
    points = fit.moved(new)
    if len(common) > 2:
        common = common[:: -(-len(common) // MOST_BLENDED)]
        anchors = fit.moved(common)
        gaps = target.points[common] - anchors
        agree = np.abs(gaps) <= 5 * np.median(np.abs(gaps))
        shift, total = np.zeros(len(new), complex), np.zeros(len(new))
        for anchor, gap in zip(anchors[agree], gaps[agree], strict=True):
            weight = 1 / (np.abs(points - anchor) ** 2 + 1e-12)
            shift, total = shift + weight * gap, total + weight
        points += shift / total
    target.put(new, points)


class _Ties:
    """All that joins a source frame to a target frame."""

    def __init__(self, target: Frame, source: Frame) -> None:
        self.target, self.source, self.curvature = target, source, target.graph.curvature
        self.rigid = source.scaled and target.scaled
        inside, outside = source.placed, target.placed
        members = np.flatnonzero(inside)
        self.common = members[outside[members]]
        self.centre = source.points[members].mean()
        self.extent = np.abs(source.points[members] - self.centre).max()
        links = target.graph.of(members)
        new, beyond = ~outside[links["station"]], outside[links["other"]] & ~inside[links["other"]]
        # Whether the ray's bundle is oriented in the source; if not, it must be in the target.
        self_oriented = np.isfinite(source.orientation[links["bundle"]])
        oriented = np.isfinite(target.orientation[links["bundle"]])
        useful = np.select(
            [links["kind"] == DISTANCE, links["kind"] == OUTGOING],
            [new & beyond & target.scaled, beyond & self_oriented & ~oriented],
            new & oriented & (links["kind"] == INCOMING),
        )
        links = links[useful]
        self.links: Records = links[:: max(1, len(links) // MOST_TIES)]

    def residuals(self, shift: Points, turn: Points) -> Floats:
        """Misfits for transformations with shape (..., 1)."""
        source, target, links = self.source, self.target, self.links
        local = turn * source.points[links["station"]]
        twist = np.angle(turn) - 2 * np.angle(1 - self.curvature * shift.conjugate() * local)
        bundle = links["bundle"]
        orientation = np.where(
            links["kind"] == OUTGOING, source.orientation[bundle] + twist, target.orientation[bundle]
        )
        here = travel(shift, local, self.curvature)
        misfit = misfits(links, here, target.points[links["other"]], orientation, self.curvature)[0]
        gap = travel(shift, turn * source.points[self.common], self.curvature) - target.points[self.common]
        gap /= RELATIVE_SLACK * self.extent * np.abs(turn)
        stretch = np.log(np.abs(turn)) / RELATIVE_SLACK * self.rigid
        return np.concatenate([misfit, gap.real, gap.imag, stretch], axis=-1)

    def fits(self, loose: bool) -> list[tuple[complex, complex, float]]:
        if not self.extent > 0:
            return []
        if len(self.common) > 1 and np.ptp(self.source.points[self.common]) != 0:
            return self._by_common_stations()
        if not loose and 2 * len(self.common) + len(self.links) + self.rigid < 4:
            return []
        return self._by_search(loose)

    def _similarity(self, stations: Ints, weight: Floats) -> tuple[complex, complex]:
        local, wanted = self.source.points[stations], self.target.points[stations]
        centre = np.average(local, weights=weight)
        shift, turn = wanted[0], 1 + 0j
        for _ in range(5 if self.curvature else 1):
            seen = sight(shift, wanted, self.curvature)
            turn = np.sum(weight * (local - centre).conjugate() * seen) / np.sum(weight * np.abs(local - centre) ** 2)
            shift = travel(shift, np.average(seen, weights=weight) - turn * centre, self.curvature)
        return shift, turn

    def _by_common_stations(self) -> list[tuple[complex, complex, float]]:
        """The similarity on the two stations that suit the others best, then on all that agree."""
        common = self.common
        some = common[np.linspace(0, len(common) - 1, min(len(common), MOST_PAIRED)).astype(int)]
        trials = np.array([self._similarity(np.array(pair), np.ones(2)) for pair in combinations(some, 2)])
        trials = trials[np.abs(trials[:, 1]) > 0]
        if len(trials) == 0:
            return []
        shift, turn = trials[np.argmin(penalty(self.residuals(trials[:, :1], trials[:, 1:])))]
        gap = np.abs(Fit(self.source, shift, turn, 0.0).moved(common) - self.target.points[common])
        shift, turn = self._similarity(
            common, 1 / (1 + (gap / (OUTLIER * RELATIVE_SLACK * self.extent * abs(turn))) ** 2)
        )
        return [(shift, turn, penalty(self.residuals(np.array([shift]), np.array([turn]))))]

    def _by_search(self, loose: bool) -> list[tuple[complex, complex, float]]:
        """Every placement that suits the ties, from starts all round the stations that they lead to."""
        others = np.concatenate([self.common, self.links["other"]])
        others = self.target.points[others[others != self.target.graph.pole]]
        middle = others.mean() if len(others) else 0j
        reach = np.abs(others - middle).max(initial=0.0)
        reach = max(reach, self.links["value"][self.links["kind"] == DISTANCE].max(initial=0.0))
        reach = max(reach, self.extent) if self.rigid or reach == 0 else reach
        pivot = self.source.points[self.common[0]] if len(self.common) else self.centre
        if len(self.common):
            middle = self.target.points[self.common[0]]
        free = np.array([True, not self.rigid, *[len(self.common) == 0 and len(others) > 0] * 2])
        if loose and not (self.links["kind"] == DISTANCE).any() and len(self.common) == len(others):
            free[1] = False  # Nothing gives a scale.

        def unpack(parameters: Floats) -> tuple[Points, Points]:
            full = np.zeros((*parameters.shape[:-1], 4))
            full[..., free] = parameters
            turn = np.exp(full[..., 1:2].clip(-15, 15) + 1j * full[..., :1])
            wanted = middle + reach * (full[..., 2:3] + 1j * full[..., 3:])
            shift = wanted - turn * pivot
            for _ in range(4 if self.curvature else 0):
                shift = shift + wanted - travel(shift, turn * pivot, self.curvature)
            return shift, turn

        random = np.random.default_rng(0)
        starts = random.normal(size=(STARTS, 4))
        starts[:, 0] = np.linspace(0, 2 * np.pi, STARTS, endpoint=False)
        starts[:, 1] += np.log(reach / self.extent) - 0.5
        if len(self.links) == 0:
            starts = np.zeros((1, 4))
        solutions, residuals, jacobians = descend(lambda trial: self.residuals(*unpack(trial)), starts[:, free])
        costs = np.where(np.isfinite(residuals).all(axis=1), penalty(residuals), np.inf)
        shifts, turns = unpack(solutions)
        order = np.argsort(costs.round(3), kind="stable")
        singular = np.linalg.svd(jacobians[order[0]], compute_uv=False)
        movable = len(singular) < free.sum() or not singular[-1] > LEAST_RIGIDITY * max(singular[0], 1 / RELATIVE_SLACK)
        if loose:
            order = order[:1] if movable else order
        elif movable or np.count_nonzero(np.abs(residuals[order[0]]) > GROSS) > 0:
            return []
        return [(shifts[k, 0], turns[k, 0], costs[k]) for k in order if costs[k] < costs[order[0]] + MARGIN]
