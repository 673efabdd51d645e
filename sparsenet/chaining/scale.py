"""The scale of a figure of angles, where only heights or slope distances with no zenith angle give one."""

import numpy as np

from sparsenet.arrays import Floats, Ints
from sparsenet.chaining.graph import carry
from sparsenet.chaining.slopes import Slopes
from sparsenet.chaining.surface import Points

LEAST_LENGTH = 1e-3  # Metres. A smaller difference of height says nothing.


def scale_from_heights(slopes: Slopes, points: Points, height: Floats, root: Ints) -> float | None:
    """The factor for `points`, which are NaN outside the figure. Heights with the same `root` can be compared.

    By the zenith angles, each height is a multiple of the factor plus a constant from instrument and target heights.
    Known differences of height, loops of sights and slope distances then each give a value.
    """
    zeniths, ranges, count = slopes.zeniths, slopes.ranges, len(points)
    span = np.abs(points[zeniths.high] - points[zeniths.low])
    rows = np.flatnonzero((span > 0) & (np.sin(zeniths.value) > 1e-3) & np.isnan(zeniths.length))
    if len(rows) == 0:
        return None
    low, high, span, lift = zeniths.low[rows], zeniths.high[rows], span[rows], zeniths.lift[rows]
    lines = np.unique(zeniths.key[rows], return_index=True)[1]
    scale = 0.0
    for _ in range(3):  # Curvature and the slope distances depend a little on the factor itself.
        rise = span / np.tan(slopes.mid_zenith(rows, scale * span))
        carried, tree = carry(
            np.full((count, 2), np.nan), low[lines], high[lines], np.column_stack([rise, -lift])[lines]
        )
        multiple, constant = carried.T
        order = np.lexsort((multiple, tree, root))
        first, second = order[:-1], order[1:]
        levelled = (root[first] == root[second]) & (tree[first] == tree[second])
        first, second = first[levelled], second[levelled]
        climb = multiple[ranges.high] - multiple[ranges.low]
        if scale:
            climb += (constant[ranges.high] - constant[ranges.low] + ranges.lift) / scale
        slope = np.hypot(np.abs(points[ranges.high] - points[ranges.low]), climb)
        unscaled, true = np.concatenate(
            [
                [multiple[second] - multiple[first], (height - constant)[second] - (height - constant)[first]],
                [rise - multiple[high] + multiple[low], lift + constant[high] - constant[low]],
                [np.where(tree[ranges.high] == tree[ranges.low], slope, np.nan), ranges.value],
            ],
            axis=1,
        )
        telling = (np.abs(true) > LEAST_LENGTH) & np.isfinite(true / unscaled)
        if not telling.any():
            return None
        scale = _weighted_median((true / unscaled)[telling], true[telling] ** 2)
        if not scale > 0:
            return None
    return scale


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(total, total[-1] / 2)]])
