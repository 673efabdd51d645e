"""A figure of slope distances that is rigid only as a whole, as when instruments range only to targets."""

import numpy as np

from sparsenet.arrays import Floats, Ints
from sparsenet.chaining.links import Records

MOST_STATIONS = 40
LEAST_RANGES = 4  # With three, a station has two mirror positions.
STARTS = 24
LEAST_RIGIDITY = 1e-5
SLACK = 2e-5  # Relative. False solutions can fit far better than the slack of the other methods.


def solve_whole(ranges: Records) -> tuple[Ints, Floats] | None:
    """The stations of a well-tied core and their coordinates, of either handedness, if just one shape is found to fit.

    Each start is solved in five dimensions, where parts can pass one another, and then pressed into three.
    """
    ranges = ranges[(ranges["station"] < ranges["other"]) & (ranges["value"] > 0)]
    ranges = ranges[np.unique(np.column_stack([ranges["station"], ranges["other"]]), axis=0, return_index=True)[1]]
    ranges = _core(ranges)
    stations, ends = np.unique(np.concatenate([ranges["station"], ranges["other"]]), return_inverse=True)
    count = len(stations)
    if len(ranges) <= max(3 * count - 6, 0):
        return None
    incidence = np.subtract(*np.eye(count)[ends.reshape(2, -1)])
    size = ranges["value"].mean()
    length = ranges["value"] / size
    points = np.random.default_rng(0).normal(0, 0.4, (STARTS, count, 5))
    for pressure in (0.03, 0.3):
        points = _descend(incidence, length, points, pressure, 15)
    points = _descend(incidence, length, points[..., :3], 0.0, 60)

    # The frame has no vertical yet, so instrument and target heights count as errors.
    tolerance = (3 * ranges["sd"] + np.abs(ranges["lift"])) / size + SLACK
    costs = (((np.linalg.norm(incidence @ points, axis=-1) - length) / tolerance) ** 2).sum(axis=1)
    best = np.argmin(costs)
    spans = np.linalg.norm(points[:, :, None] - points[:, None], axis=-1)
    apart = np.abs(spans - spans[best]).max(axis=(1, 2)) > 0.02
    singular = np.linalg.svd(_design(incidence, points[best]), compute_uv=False)
    fits = costs[best] < 4 * (len(ranges) - 3 * count + 6)
    if not fits or singular[3 * count - 7] < LEAST_RIGIDITY * singular[0] or (costs[apart] < 2 * costs[best] + 2).any():
        return None
    return stations, size * (points[best] - points[best].mean(axis=0))


def _core(ranges: Records) -> Records:
    """The ranges among up to `MOST_STATIONS` stations that are tied closely to one another."""
    if len(ranges) == 0:
        return ranges
    ends = np.stack([ranges["station"], ranges["other"]])
    degree = np.bincount(ends.ravel())
    chosen = np.zeros(len(degree), bool)
    for _ in range(min(MOST_STATIONS, int(np.count_nonzero(degree)))):
        ties = np.bincount(ends[chosen[ends[::-1]]], minlength=len(degree))
        chosen[np.argmax(np.where(chosen, -1, ties + degree / (degree.max() + 1)))] = True
    while True:
        kept = chosen[ends].all(axis=0)
        weak = chosen & (np.bincount(ends[:, kept].ravel(), minlength=len(degree)) < LEAST_RANGES)
        if not weak.any():
            return ranges[kept]
        chosen &= ~weak


def _design(incidence: Floats, points: Floats) -> Floats:
    line = incidence @ points
    line /= np.linalg.norm(line, axis=-1, keepdims=True) + 1e-12
    return (incidence[:, :, None] * line[..., None, :]).reshape(*line.shape[:-1], -1)


def _descend(incidence: Floats, length: Floats, points: Floats, pressure: float, iterations: int) -> Floats:
    """Levenberg-Marquardt from each start. `pressure` is the weight that draws coordinates past the third to zero."""
    pull = np.tile(pressure * (np.arange(points.shape[2]) > 2), points.shape[1])

    def evaluate(trial: Floats) -> tuple[Floats, Floats]:
        error = np.linalg.norm(incidence @ trial, axis=-1) - length
        return error, (error**2).sum(axis=1) + trial.reshape(len(trial), -1) ** 2 @ pull

    damping, (error, cost) = np.ones(len(points)), evaluate(points)
    for _ in range(iterations):
        design = _design(incidence, points)
        normal = design.swapaxes(1, 2) @ design + np.eye(len(pull)) * (damping[:, None] + pull)[:, None]
        right = np.einsum("kri,kr->ki", design, error) + pull * points.reshape(len(points), -1)
        trial = points - np.linalg.solve(normal, right[..., None]).reshape(points.shape)
        trial_error, trial_cost = evaluate(trial)
        better = trial_cost < cost
        points[better], error[better], cost[better] = trial[better], trial_error[better], trial_cost[better]
        damping = np.clip(np.where(better, damping / 5, damping * 5), 1e-10, 1e10)
    return points
