"""Least-squares means of pointings. Each series of directions has its own orientation, so series may be incomplete."""

from dataclasses import dataclass
from math import tau

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components

from sparsenet.arrays import Floats, Ints
from sparsenet.geodesy.series.faces import Pointings
from sparsenet.geodesy.series.grouping import circular_means, firsts, labels, means, signed, turns
from sparsenet.network.model import Covariances
from sparsenet.network.types import WRAPS, Type

NEGLIGIBLE_CORRELATION = 1e-9


@dataclass(frozen=True)
class Fit:
    """The means of the chosen pointings, numbered in order of first appearance."""

    chosen: Ints
    mean_of: Ints  # For each chosen pointing.
    residual: Floats  # For each chosen pointing: adjusted − observed.
    first: Ints  # For each mean, its first pointing.
    value: Floats  # The first direction of each set is 0.
    part: Ints  # Directions that are tied together by their series share a part. Any other mean has its own.
    cofactor: Floats  # Variance of the mean, for readings of variance 1.
    cofactors: Covariances  # Between the means of incomplete series.
    redundancy: Floats  # Each mean's share of the degrees of freedom of its part.


def fit_means(pointings: Pointings, chosen: Ints) -> Fit:
    mean_of = labels(pointings.line[chosen])
    first = chosen[firsts(mean_of)]
    observed, weight, code = pointings.value[chosen], pointings.weight[chosen], pointings.type[chosen]
    start = np.where(WRAPS[pointings.type[first]], circular_means(mean_of, observed), pointings.value[first])
    misclosure = np.where(WRAPS[code], signed(observed - start[mean_of]), observed - start[mean_of])
    shift = means(mean_of, misclosure, weight)
    value, residual = start + shift, shift[mean_of] - misclosure
    cofactor, part = 1 / np.bincount(mean_of, weight), np.arange(len(first))
    redundancy = np.bincount(mean_of) - 1.0
    cofactors = Covariances(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
    rows = np.flatnonzero(code == Type.DIRECTION)
    if len(rows):
        own, target = np.unique(mean_of[rows], return_inverse=True)
        sets = _Sets(target, labels(pointings.series[chosen[rows]]), observed[rows], weight[rows])
        value[own], residual[rows], cofactor[own] = sets.direction, sets.residual, sets.cofactor
        part[own] = own[firsts(sets.part)][sets.part]
        redundancy[own[firsts(sets.part)]] -= np.bincount(sets.part[target[firsts(sets.series)]]) - 1
        cofactors = Covariances(own[sets.pairs.first], own[sets.pairs.second], sets.pairs.value)
    value = np.where(WRAPS[pointings.type[first]], value % tau, value)
    return Fit(chosen, mean_of, residual, first, value, labels(part), cofactor, cofactors, redundancy)


class _Sets:
    """Solves reading = direction of its target + orientation of its series."""

    def __init__(self, target: Ints, series: Ints, observed: Floats, weight: Floats) -> None:
        self.series = series
        weights = coo_array((weight, (series, target))).tocsr()
        shared = (weights.T @ diags_array(1 / np.bincount(series, weight)) @ weights).tocoo()
        self.part = labels(connected_components(shared, directed=False)[1])
        direction, orientation = self._approximate(target, observed)
        misclosure = signed(observed - direction[target] - orientation[series])
        misclosure -= means(series, misclosure, weight)[series]
        step = self._solve(shared, np.bincount(target, weight), np.bincount(target, weight * misclosure))
        self.residual = step[target] - means(series, step[target], weight)[series] - misclosure
        direction += step
        self.direction = direction - direction[firsts(self.part)][self.part]

    def _approximate(self, target: Ints, observed: Floats) -> tuple[Floats, Floats]:
        direction = np.full(len(self.part), np.nan)
        direction[firsts(self.part)] = 0.0
        while np.isnan(direction).any():
            orientation = circular_means(self.series, observed - direction[target])
            direction = circular_means(target, observed - orientation[self.series])
        for _ in range(2):  # Lets the majority outvote a gross error in a series' first target.
            orientation = circular_means(self.series, observed - direction[target])
            direction = circular_means(target, observed - orientation[self.series])
        return direction, orientation

    def _solve(self, shared: coo_array, total: np.ndarray, right_side: np.ndarray) -> Floats:
        """Invert each part's normal matrix, all parts of one size at once.

        With the orientations eliminated it is diag(total) − shared, and singular. Adding total·totalᵀ / Σ total
        changes no angle, and makes it diagonal whenever the series are complete.
        """
        sizes, slot = np.bincount(self.part), turns(self.part)
        step, self.cofactor = np.zeros((2, len(total)))
        by_part = np.argsort(self.part, kind="stable")
        found = []
        for size in np.unique(sizes):
            members = by_part[sizes[self.part[by_part]] == size].reshape(-1, size)
            index = np.cumsum(sizes == size) - 1
            w = total[members]
            normal = w[:, :, None] * (np.eye(size) + w[:, None, :] / w.sum(axis=1)[:, None, None])
            here = sizes[self.part[shared.row]] == size
            row, column = shared.row[here], shared.col[here]
            normal[index[self.part[row]], slot[row], slot[column]] -= shared.data[here]
            inverse = np.linalg.inv(normal)
            step[members] = np.einsum("kij,kj->ki", inverse, right_side[members])
            self.cofactor[members] = np.einsum("kii->ki", inverse)
            k, i, j = np.nonzero(np.triu(np.abs(inverse) * w[:, :, None] > NEGLIGIBLE_CORRELATION, 1))
            found.append((members[k, i], members[k, j], inverse[k, i, j]))
        self.pairs = Covariances(*(np.concatenate(column) for column in zip(*found, strict=True)))
        return step
