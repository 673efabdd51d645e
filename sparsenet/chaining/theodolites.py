"""The relative orientation of two theodolites that do not see each other, from their sights to common targets."""

from typing import NamedTuple

import numpy as np

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.chaining.links import OUTGOING, RELATIVE_SLACK, Graph, Records, penalty
from sparsenet.chaining.locate import MARGIN
from sparsenet.chaining.search import descend
from sparsenet.chaining.slopes import Slopes

LEAST_TARGETS = 4  # Three unknowns and a check.
MOST_TARGETS = 40
MOST_PAIRS = 10
LEAST_RIGIDITY = 1e-3


class Angles(NamedTuple):
    origin: Ints
    backsight: Ints
    target: Ints
    value: Floats


def mutual_angles(graph: Graph, slopes: Slopes, missing: Flags) -> Angles | None:
    """For one pair of `missing` stations, the angle at each from a common target to the other."""
    from scipy.sparse import csr_array, triu

    links, count = graph.of(np.flatnonzero(missing)), len(missing)
    links = links[(links["kind"] == OUTGOING) & (links["other"] != graph.pole)]
    sights = links["station"].astype(np.int64) * count + links["other"]
    lines = slopes.zeniths
    observed = np.where(lines.sign > 0, lines.key, lines.high * count + lines.low)
    _, rows, found = np.intersect1d(sights, observed, return_indices=True)
    if len(rows) < 2 * LEAST_TARGETS:
        return None
    links, zenith = links[rows], lines.value[found]
    seen = csr_array((np.ones(len(links)), (links["bundle"], links["other"])))
    shared = triu(seen @ seen.T, 1).tocoo()
    order = np.argsort(-shared.data, kind="stable")[: np.count_nonzero(shared.data >= LEAST_TARGETS)]
    for pair in order[:MOST_PAIRS]:
        one, two = (np.flatnonzero(links["bundle"] == bundle) for bundle in (shared.row[pair], shared.col[pair]))
        _, first, second = np.intersect1d(links["other"][one], links["other"][two], return_indices=True)
        rows = np.stack([one[first], two[second]])[:, :: -(-len(first) // MOST_TARGETS)]
        ends = links[rows[:, 0]]
        if np.isin(ends["station"].astype(np.int64) * count + ends["station"][::-1], sights).all():
            continue
        if (base := _base_readings(links[rows], zenith[rows])) is not None:
            return Angles(
                ends["station"], ends["other"], ends["station"][::-1], base + np.array([0, np.pi]) - ends["value"]
            )
    return None


def _base_readings(rays: Records, zenith: Floats) -> Floats | None:
    """What each circle reads along the line from the first station to the second, if only one answer fits.

    The two sights to a target lie in one plane with that line, whose slope is the third unknown.
    """
    tolerance = 3 * rays["sd"].max() + RELATIVE_SLACK / 10

    def vectors(unknowns: Floats) -> tuple[Floats, Floats, Floats]:
        turn, slope = rays["value"] - unknowns[..., :2, None], unknowns[..., 2:]
        sights = np.stack(
            np.broadcast_arrays(np.sin(zenith) * np.cos(turn), np.sin(zenith) * np.sin(turn), np.cos(zenith)), axis=-1
        )
        return np.stack([np.cos(slope), 0 * slope, np.sin(slope)], axis=-1), sights[..., 0, :, :], sights[..., 1, :, :]

    def misfits(unknowns: Floats) -> Floats:
        base, one, two = vectors(unknowns)
        across = np.cross(base, one)
        lever = np.sqrt((across**2 + np.cross(base, two) ** 2).sum(axis=-1))
        return (across * two).sum(axis=-1) / (lever * tolerance)

    circle = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    starts = np.stack(np.meshgrid(circle, circle, [0.0]), axis=-1).reshape(-1, 3)
    solutions, misfit, jacobians = descend(misfits, starts)
    base, one, two = vectors(solutions)
    normal = np.cross(one, two)
    ahead = np.minimum(*((np.cross(base, sight) * normal).sum(axis=-1) for sight in (one, two))) > 0
    costs = np.where((ahead.mean(axis=1) > 0.9) & (np.cos(solutions[:, 2]) > 0), penalty(misfit), np.inf)
    best = np.argmin(costs)
    apart = np.abs(np.exp(1j * solutions) - np.exp(1j * solutions[best])).max(axis=1) > 0.02
    singular = np.linalg.svd(jacobians[best], compute_uv=False)
    sure = np.median(np.abs(misfit[best])) < 3 and singular[2] > LEAST_RIGIDITY * singular[0]
    return solutions[best, :2] if sure and costs[best] + MARGIN < costs[apart].min(initial=np.inf) else None
