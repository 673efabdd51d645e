"""The kinds of network: each lays out its marks and observes them."""

from dataclasses import dataclass, field
from math import sqrt

import numpy as np
import polars as pl

from sparsenet.arrays import Floats, Ints
from sparsenet.simulate import layout
from sparsenet.simulate.earth import WIDEST, Globe, wrap_on_earth
from sparsenet.simulate.survey import Survey


@dataclass(frozen=True)
class Design:
    points: Floats | Globe  # The truth: east, north and up, or marks on the earth.
    axes: str  # The components that the observations determine.
    control: Ints  # The stations to fix, the datum origin first.
    observations: list[pl.DataFrame] = field(default_factory=list)
    vectors: pl.DataFrame | None = None


def gnss(count: int, survey: Survey) -> Design:
    plane = layout.towns_and_country(count, min(WIDEST, 4000 * sqrt(count)), survey.rng)
    globe = wrap_on_earth(layout.with_terrain(plane, survey.rng))
    control = layout.spread_out(plane[: layout.reference_count(count)])
    return Design(globe, "enu", control, vectors=survey.vectors(layout.baselines(plane, survey.rng), globe))


def triangulation(count: int, survey: Survey) -> Design:
    plane, sides = layout.triangles(count, 2000, survey.rng, braced=0.1)
    points, control = layout.with_terrain(plane, survey.rng), layout.spread_out(plane)
    sights, bases = _both_ways(sides), _bases(sides, control, 1 + count // 100, survey)
    observations = [
        survey.direction_sets(sights, _azimuth(_line(points, sights))),
        survey.distances("distance", bases, _horizontal(_line(points, bases))),
        survey.angles("azimuth", bases, _azimuth(_line(points, bases)), 1.5),
    ]
    return Design(points, "xy", control, observations)


def traverse(count: int, survey: Survey) -> Design:
    plane, legs, junctions = layout.lines(count, 300, survey.rng)
    points, control = layout.with_terrain(plane, survey.rng), layout.spread_out(plane[:junctions])
    sights, oriented = _both_ways(legs), _bases(legs, control, 1 + count // 200, survey)
    azimuth = _azimuth(_line(points, sights))
    back = np.flatnonzero(sights[:-1, 0] == sights[1:, 0])  # An angle from each sight to the station's next.
    corners = np.column_stack([sights[back + 1], sights[back, 1]])
    observations = [
        survey.angles("angle", corners, azimuth[back + 1] - azimuth[back], 3.0),
        survey.distances("distance", legs, _horizontal(_line(points, legs))),
        survey.angles("azimuth", oriented, _azimuth(_line(points, oriented)), 3.0),
    ]
    return Design(points, "xy", control, observations)


def levelling(count: int, survey: Survey) -> Design:
    plane, sections, junctions = layout.lines(count, 1000, survey.rng)
    points = layout.with_terrain(plane, survey.rng)
    return Design(points, "z", layout.spread_out(plane[:junctions]), [survey.levelling(sections, points)])


def mixed(count: int, survey: Survey) -> Design:
    """On the earth, with no refraction, and a geoid that coincides with the ellipsoid."""
    rng, spacing = survey.rng, min(5000, WIDEST / sqrt(count))
    plane, sides = layout.triangles(count, spacing, rng, braced=0.1)
    points, control = layout.with_terrain(plane, rng), layout.spread_out(plane)
    globe = wrap_on_earth(points)
    tripod, signal = np.round(rng.uniform([1.2, 1.0], [1.7, 2.5], (count, 2)), 3).T

    def mark_to_mark(pairs: Ints) -> Floats:
        return globe.sight(pairs, np.zeros(len(pairs)), np.zeros(len(pairs)))

    def heights(pairs: Ints) -> dict[str, Floats]:
        return {"instrument_height": tripod[pairs[:, 0]], "target_height": signal[pairs[:, 1]]}

    sights = _both_ways(sides)
    line = globe.sight(sights, *heights(sights).values())
    zenith = np.degrees(np.arctan2(_horizontal(line), line[:, 2]))
    oriented = _bases(sides, control, 1 + count // 100, survey)
    measured = np.vstack([oriented[:1], sides[rng.random(len(sides)) < 0.3]])
    slope = np.linalg.norm(globe.sight(measured, *heights(measured).values()), axis=1)
    in_corridor = plane[:, 1] / spacing % 4 > 2.5  # Levelling follows bands that run from west to east.
    levelled = sides[in_corridor[sides].all(axis=1)]
    observations = [
        survey.direction_sets(sights, _azimuth(mark_to_mark(sights))),
        survey.angles("zenith", sights, zenith, 3.0).with_columns(**heights(sights)),
        survey.distances("slope_distance", measured, slope).with_columns(**heights(measured)),
        survey.angles("azimuth", oriented, _azimuth(mark_to_mark(oriented)), 1.5),
        survey.levelling(levelled, points),
    ]
    others = rng.permutation(np.setdiff1d(np.arange(count), control))
    receivers = np.concatenate([control, others[: max(2, count // 10)]])
    vectors = survey.vectors(receivers[layout.baselines(plane[receivers], rng)], globe)
    return Design(globe, "enu", control, observations, vectors)


def _both_ways(pairs: Ints) -> Ints:
    sights = np.vstack([pairs, pairs[:, ::-1]])
    return sights[np.argsort(sights[:, 0], kind="stable")]


def _bases(sides: Ints, control: Ints, count: int, survey: Survey) -> Ints:
    """A side that leaves the datum origin, and `count` other sides."""
    first = np.flatnonzero((sides == control[0]).any(axis=1))[0]
    from_origin = [control[0], sides[first].sum() - control[0]]
    return np.vstack([from_origin, survey.rng.choice(np.delete(sides, first, axis=0), count, replace=False)])


def _line(points: Floats, pairs: Ints) -> Floats:
    return points[pairs[:, 1]] - points[pairs[:, 0]]


def _horizontal(line: Floats) -> Floats:
    return np.hypot(line[:, 0], line[:, 1])


def _azimuth(line: Floats) -> Floats:
    return np.degrees(np.arctan2(line[:, 0], line[:, 1]))
