"""The reductions from what was measured to the ellipsoid and the map plane, each the difference of two exact values.

Each reduction is added to the observation.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from sparsenet.arrays import Floats, Ints
from sparsenet.geodesy.crs import Projection
from sparsenet.models.earth import Earth
from sparsenet.models.geocentric import GeocentricGeometry
from sparsenet.models.geometry import Linearization
from sparsenet.network.model import Observations
from sparsenet.network.types import ANGULAR, ARCSECOND, AZIMUTHS, DISTANCES, VERTICAL_ANGLES, WRAPS, Type, among

TO_ELLIPSOID = ("geoid", "refraction", "deflection", "laplace", "skew_normal", "to_geodesic", "to_arc")
TO_PLANE = ("convergence", "arc_to_chord", "to_grid")
BEARINGS = AZIMUTHS | among(Type.DIRECTION, Type.ANGLE)
LEVELLED = among(Type.HEIGHT_DIFFERENCE, Type.ORTHOMETRIC_HEIGHT)
PLUMBED = VERTICAL_ANGLES | among(Type.ASTRONOMIC_LATITUDE, Type.ASTRONOMIC_LONGITUDE)

Terms = dict[str, Floats]


def reduction_table(
    observations: Observations, position: Floats, earth: Earth, plane: Projection | None
) -> pl.DataFrame:
    """One row for each observation. Values are metres or degrees, and reductions and sds metres or arcseconds.

    A reduction that does not apply is null, and so is `reduced` where none does.
    """
    names = TO_ELLIPSOID + (TO_PLANE if plane else ())
    columns = {name: np.full(len(observations), np.nan) for name in (*names, "line_scale", "sd_factor")}
    reducer = _Reducer(position, earth, plane)
    for family, reduce in [
        (BEARINGS, reducer.bearings),
        (DISTANCES, reducer.distances),
        (PLUMBED, reducer.to_normal),
        (LEVELLED, reducer.heights),
    ]:
        rows = np.flatnonzero(family[observations.type])
        if len(rows):
            with np.errstate(divide="ignore", invalid="ignore"):  # A vertical line has no azimuth and no scale.
                for name, values in reduce(observations.take(rows)).items():
                    columns[name][rows] = np.where(np.isfinite(values), values, np.nan)
    terms = np.array([columns[name] for name in names])
    whole = ~np.isnan(terms).all(axis=0)
    if plane:  # A line across the edge of the map has no chord.
        whole &= ~(BEARINGS | DISTANCES)[observations.type] | ~np.isnan(terms[-2:]).all(axis=0)
    reduced = np.where(whole, observations.value + np.nansum(terms, axis=0), np.nan)
    reduced = np.where((WRAPS & BEARINGS)[observations.type], reduced % (2 * np.pi), reduced)
    angular = ANGULAR[observations.type]
    large, small = np.where(angular, 180 / np.pi, 1.0), np.where(angular, 1 / ARCSECOND, 1.0)
    table = {"observed": observations.value * large, "sd": observations.sd * small}
    table |= {name: columns[name] * small for name in names}
    table |= {"line_scale": columns["line_scale"]} if plane else {}
    table["reduced"] = reduced * large
    table["sd_reduced"] = np.where(whole, table["sd"] * np.nan_to_num(columns["sd_factor"], nan=1.0), np.nan)
    return pl.DataFrame(table).fill_nan(None)


class _Reducer:
    def __init__(self, position: Floats, earth: Earth, plane: Projection | None) -> None:
        self.position, self.earth, self.plane = position, earth, plane
        self.feet = np.column_stack([position[:, :2], np.zeros(len(position))])
        self.space = GeocentricGeometry(earth)
        if plane:
            self.grid = np.column_stack(plane.forward(position[:, 0], position[:, 1])) * plane.to_metres
            self.jacobian = plane.jacobian(position[:, 0], position[:, 1]) * plane.to_metres[:, None]

    def bearings(self, rows: Observations) -> Terms:
        terms = self._sights(rows)
        angles = np.flatnonzero(rows.type == Type.ANGLE)
        if len(angles):
            back = rows.take(angles)
            for name, values in self._sights(
                replace(back, target=back.backsight, target_height=0 * back.value)
            ).items():
                terms[name][angles] -= values
        # What is the same for all lines from a station cancels in an angle, and goes into a set's orientation.
        terms["laplace"][rows.type != Type.ASTRONOMIC_AZIMUTH] = np.nan
        terms["deflection"][rows.type == Type.AZIMUTH] = np.nan
        if self.plane:
            terms["convergence"][~AZIMUTHS[rows.type]] = np.nan
        return terms

    def _sights(self, rows: Observations) -> Terms:
        plumb = self._as(Type.ASTRONOMIC_AZIMUTH, rows, self.position).computed
        normal = self._as(Type.AZIMUTH, rows, self.position).computed
        section = self._as(Type.AZIMUTH, replace(rows, target_height=np.zeros(len(rows))), self.feet).computed
        heading = -self._as(Type.DISTANCE, rows, self.feet).partials[:, 0, :2]  # The geodesic's unit tangent.
        geodesic = np.arctan2(*heading.T)
        polar = self.space.sites(self.position).northless[rows.origin]
        laplace = np.where(polar, 0.0, -self.earth.geoid[rows.origin, 2] * np.tan(self.position[rows.origin, 1]))
        terms = {
            "laplace": laplace,
            "deflection": normal - plumb - laplace,
            "skew_normal": section - normal,
            "to_geodesic": geodesic - section,
        }
        if self.plane:
            tangent = np.arctan2(*np.einsum("rij,rj->ir", self.jacobian[rows.origin], heading))
            chord = np.arctan2(*self._chords(rows.origin, rows.target).T)
            terms |= {"convergence": tangent - geodesic, "arc_to_chord": chord - tangent}
        return {name: _wrapped(values) for name, values in terms.items()}

    def distances(self, rows: Observations) -> Terms:
        measured, geodesic = self.space.linearize(rows, self.position), self._as(Type.DISTANCE, rows, self.feet)
        by_arcs = (
            measured.partials[:, 1, :2] / np.nan_to_num(self.space.sites(self.position).to_surface, nan=1)[rows.target]
        )
        arc_per_metre = 1 / (by_arcs * geodesic.partials[:, 1, :2]).sum(axis=1)
        # Reducing the observed length, not the computed one, leaves each residual the same in units of its sd.
        arc = geodesic.computed + (rows.value - measured.computed) * arc_per_metre
        arc = np.where(geodesic.computed > 0, arc, np.nan)
        terms = {"to_arc": np.where(rows.type == Type.DISTANCE, 0.0, arc - rows.value), "sd_factor": arc_per_metre}
        if self.plane:
            scale = np.hypot(*self._chords(rows.origin, rows.target).T) / geodesic.computed
            terms |= {"line_scale": scale, "to_grid": arc * (scale - 1), "sd_factor": arc_per_metre * scale}
        return terms

    def to_normal(self, rows: Observations) -> Terms:
        straight = replace(self.earth, refraction=0.0)
        upright = replace(straight, geoid=self.earth.geoid * [1.0, 0.0, 0.0])
        measured, plumb, normal = (self._on(earth, rows) for earth in (self.earth, straight, upright))
        return {
            "refraction": np.where(VERTICAL_ANGLES[rows.type], plumb - measured, np.nan),
            "deflection": normal - plumb,
        }

    def heights(self, rows: Observations) -> Terms:
        return {"geoid": self._on(replace(self.earth, geoid=0 * self.earth.geoid), rows) - self._on(self.earth, rows)}

    def _on(self, earth: Earth, rows: Observations) -> Floats:
        return GeocentricGeometry(earth).linearize(rows, self.position).computed

    def _as(self, kind: Type, rows: Observations, position: Floats) -> Linearization:
        return self.space.linearize(replace(rows, type=np.full_like(rows.type, kind)), position)

    def _chords(self, origin: Ints, target: Ints) -> Floats:
        """Grid metres from origin to target. NaN for a line that leaves one edge of the map and enters another."""
        chords = self.grid[target] - self.grid[origin]
        scale = np.linalg.norm(self.jacobian[:, 0], axis=1)
        feet = self.earth.ellipsoid.geocentric(self.feet)
        longest = 2 * np.maximum(scale[origin], scale[target]) * np.linalg.norm(feet[target] - feet[origin], axis=1)
        return np.where((np.hypot(*chords.T) <= longest)[:, None], chords, np.nan)


def _wrapped(angles: Floats) -> Floats:
    return angles - 2 * np.pi * np.round(angles / (2 * np.pi))
