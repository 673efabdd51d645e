"""Labels for rows that belong together, and means by label."""

from math import pi, tau

import numpy as np
import polars as pl

from sparsenet.arrays import Floats, Ints


def labels(*keys: np.ndarray | pl.Series) -> Ints:
    """0, 1, 2... for each distinct combination of the keys, in order of first appearance."""
    table = pl.DataFrame({f"key{k}": key for k, key in enumerate(keys)})
    first = table.with_row_index("row").select(pl.col("row").min().over(table.columns)).to_series().to_numpy()
    return np.unique(first, return_inverse=True)[1]


def firsts(label: Ints) -> Ints:
    """The first row with each label."""
    return np.unique(label, return_index=True)[1]


def turns(label: Ints) -> Ints:
    """For each row, how many earlier rows have its label."""
    order = np.argsort(label, kind="stable")
    turn = np.empty(len(label), np.int64)
    turn[order] = np.arange(len(label)) - np.searchsorted(label[order], label[order])
    return turn


def signed(angle: Floats) -> Floats:
    """The same angle in [−π, π)."""
    return (angle + pi) % tau - pi


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> Floats:
    """NaN where the denominator is not positive."""
    return np.divide(numerator, denominator, out=np.full(len(numerator), np.nan), where=denominator > 0)


def means(label: Ints, value: Floats, weight: np.ndarray) -> Floats:
    """The weighted mean for each label, or NaN where it has no weight. Values with no weight may be NaN."""
    return ratio(np.bincount(label, np.where(weight > 0, value, 0) * weight), np.bincount(label, weight))


def circular_means(label: Ints, angle: Floats) -> Floats:
    """The mean direction for each label, leaving out NaN. Good as a reference, since the majority prevails."""
    known = ~np.isnan(angle)
    return np.arctan2(means(label, np.sin(angle), known), means(label, np.cos(angle), known))


def circular_medians(label: Ints, angle: Floats) -> Floats:
    """For each row, the median of the angles with its label, leaving out NaN."""
    centre = circular_means(label, angle)[label]
    table = pl.DataFrame({"label": label, "angle": signed(angle - centre)}).fill_nan(None)
    return centre + table.select(pl.col("angle").median().over("label")).to_series().to_numpy()
