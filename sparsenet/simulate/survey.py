"""Turn true values into rows of the native tables, with random errors of the stated size."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.random import Generator

from sparsenet.arrays import Floats, Ints
from sparsenet.simulate.earth import Globe


@dataclass(frozen=True)
class Survey:
    names: pl.Series
    rng: Generator  # For what is observed, and how well.
    errors: Generator | None  # A stream of its own, so that the same network can be had without errors.

    def lengths(self, kind: str, pairs: Ints, true: Floats, sd: Floats) -> pl.DataFrame:
        """Linear observations, in metres."""
        sd = np.round(sd, 6)
        return self._rows(kind, pairs, self._observed(true, sd, 6), sd)

    def angles(self, kind: str, pairs: Ints, true: Floats, sd: float) -> pl.DataFrame:
        """Angular observations: `true` in degrees and `sd` in arcseconds."""
        value = self._observed(true % 360, sd / 3600, 8) % 360
        return self._rows(kind, pairs, value, np.full(len(pairs), sd)).with_columns(unit=pl.lit("deg"))

    def distances(self, kind: str, pairs: Ints, true: Floats) -> pl.DataFrame:
        return self.lengths(kind, pairs, true, 0.002 + 2e-6 * true)

    def direction_sets(self, pairs: Ints, azimuth: Floats) -> pl.DataFrame:
        """One set at each station, with its circle turned at random."""
        orientation = self.rng.uniform(0, 360, len(self.names))[pairs[:, 0]]
        return self.angles("direction", pairs, azimuth - orientation, 1.0).with_columns(set=pl.lit("1"))

    def levelling(self, pairs: Ints, points: Floats) -> pl.DataFrame:
        """Height differences at 1 mm/√km, along routes that are longer than the straight line."""
        line = points[pairs[:, 1]] - points[pairs[:, 0]]
        route = np.round(np.hypot(line[:, 0], line[:, 1]) * self.rng.uniform(1.05, 1.4, len(pairs)), 1)
        rows = self.lengths("height_difference", pairs, line[:, 2], 0.001 * np.sqrt(route / 1000))
        return rows.with_columns(length=route)

    def vectors(self, pairs: Ints, globe: Globe) -> pl.DataFrame:
        """GNSS baselines: about 3 mm + 0.3 ppm in position, 2.5 times that in height, and correlated."""
        count = len(pairs)
        value = globe.xyz[pairs[:, 1]] - globe.xyz[pairs[:, 0]]
        sd = (0.003 + 0.3e-6 * np.linalg.norm(value, axis=1)) * self.rng.uniform(0.8, 1.25, count)
        root = np.zeros((count, 3, 3))  # Of the covariance, in east, north and up.
        root[:, [0, 1, 2], [0, 1, 2]] = self.rng.uniform([0.85, 0.85, 2], [1.15, 1.15, 3], (count, 3))
        root[:, [1, 2, 2], [0, 0, 1]] = self.rng.uniform(-1, 1, (count, 3)) * [0.2, 0.5, 0.5]
        root = globe.horizon(pairs[:, 0]).transpose(0, 2, 1) @ (root * sd[:, None, None])
        if self.errors:
            value = np.round(value + np.einsum("nij,nj->ni", root, self.errors.standard_normal((count, 3))), 5)
        columns = {f"d{axis}": value[:, i] for i, axis in enumerate("xyz")}
        for i, j in zip(*np.triu_indices(3), strict=True):
            columns[f"c{'xyz'[i]}{'xyz'[j]}"] = np.round(np.einsum("nk,nk->n", root[:, i], root[:, j]), 12)
        return pl.DataFrame(self._ends(pairs) | columns)

    def _observed(self, true: Floats, sd: Floats | float, decimals: int) -> Floats:
        return np.round(true + sd * self.errors.standard_normal(len(true)), decimals) if self.errors else true

    def _ends(self, pairs: Ints) -> dict[str, pl.Series]:
        return {
            end: self.names.gather(pairs[:, i]) for i, end in enumerate(["from", "to", "backsight"][: pairs.shape[1]])
        }

    def _rows(self, kind: str, pairs: Ints, value: Floats, sd: Floats) -> pl.DataFrame:
        rows = pl.DataFrame(self._ends(pairs) | {"value": value, "sd": sd})
        return rows.select(pl.lit(kind).alias("type"), pl.all())
