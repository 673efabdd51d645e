"""The result of an adjustment."""

import os
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from sparsenet.adjustment.solution import Solution
from sparsenet.arrays import Floats
from sparsenet.errors import InputError
from sparsenet.geodesy.ellipsoid import horizon
from sparsenet.results import residuals
from sparsenet.results.axes import own_axes
from sparsenet.results.columns import Columns, table
from sparsenet.results.coordinates import coordinate_columns, variance_scale
from sparsenet.results.summary import Summary, Verdict, summarize


class Result:
    """What `sparsenet.adjust` returns. The tables are Polars frames with the columns of the result files."""

    def __init__(self, solution: Solution, verdict: Verdict) -> None:
        self._solution, self._verdict = solution, verdict
        self.summary: Summary = summarize(solution, verdict)

    @cached_property
    def coordinates(self) -> pl.DataFrame:
        return table(self._coordinate_columns)

    @cached_property
    def _coordinate_columns(self) -> Columns:
        return coordinate_columns(self._solution, self.summary)

    @cached_property
    def residuals(self) -> pl.DataFrame:
        return table(self._residual_columns)

    @cached_property
    def _residual_columns(self) -> Columns:
        return residuals.residual_columns(self._solution, self.summary, self._verdict)

    @cached_property
    def parameters(self) -> pl.DataFrame:
        """Orientations, clocks and extra unknowns. It has no rows where there are none."""
        return residuals.parameter_table(self._solution, self.summary)

    @cached_property
    def rejections(self) -> pl.DataFrame | None:
        """The rejected observations, or None without `reject=True`."""
        snooper = self._verdict.snooper
        return residuals.rejection_table(self._solution, snooper) if snooper else None

    @cached_property
    def reductions(self) -> pl.DataFrame | None:
        """The reductions applied in the ellipsoid and grid models, or None in the others."""
        return residuals.reduction_table(self._solution)

    def covariance(self, stations: Sequence[str], components: str | None = None) -> Floats:
        """Joint covariance of any stations in m², station by station, scaled as `sigma` says.

        `components` are letters from "xyz", as in the coordinates table, or from "enu". The default is those that
        the network has: "z", "xy" or "xyz" in the local model, and "xyz" on the earth ("u" for heights alone).
        A component that is not adjusted has zeros.
        """
        from sparsenet.results.derived import joint_cofactors, station_indices, turned

        solution = self._solution
        on_earth = solution.problem.earth is not None
        if components is None:
            position, height = (bool(aspect.any()) for aspect in solution.equations.unknowns.involved.T)
            components = ("xyz" if position else "u") if on_earth else "xy" * position + "z" * height
        letters = next((axes for axes in ("xyz", "enu") if set(components) <= set(axes)), None)
        if not components or letters is None:
            raise InputError(f"The components must be letters from xyz or from enu, not {components!r}.")
        chosen = station_indices(solution, [stations] if isinstance(stations, str) else list(stations))
        joint = joint_cofactors(solution, chosen) * variance_scale(self.summary)
        if letters == "xyz" and on_earth:
            joint = turned(joint, horizon(solution.fit.evaluation.state.position[chosen]).transpose(0, 2, 1))
        elif letters == "xyz":
            joint = turned(joint, np.tile(own_axes(self.summary.axes), (len(chosen), 1, 1)))
        axes = [letters.index(letter) for letter in components]
        return joint[:, axes][:, :, :, axes].reshape(len(chosen) * len(axes), len(chosen) * len(axes))

    def between(self, pairs: Sequence[Sequence[str]]) -> pl.DataFrame:
        """Distance, azimuth and height difference of pairs of stations, with their sd and the relative ellipse."""
        from sparsenet.results.derived import derived_table

        return derived_table(self._solution, list(pairs), variance_scale(self.summary))

    def write(
        self,
        folder: str | os.PathLike[str],
        *,
        report: bool = True,
        gis: bool = False,
        between: Sequence[Sequence[str]] = (),
        sinex: Sequence[str] = (),
    ) -> None:
        """Write the result files, all or none. `between` adds derived.csv, and `sinex` those stations as SINEX."""
        from sparsenet.results.folder import write_folder

        write_folder(self, folder, report, gis, between, sinex)

    def __repr__(self) -> str:
        from sparsenet.results.text import summary_lines

        return "\n".join(summary_lines(self) + [f"Warning: {warning}" for warning in self.summary.warnings])

    def _repr_html_(self) -> str:
        from sparsenet.report.notebook import summary_html

        return summary_html(self)
