"""Approximate coordinates: as declared, else as observed, else chained."""

from dataclasses import replace

import numpy as np

from sparsenet.adjustment.problem import HEIGHT, POSITION, Problem
from sparsenet.arrays import Flags, Floats
from sparsenet.chaining.chain import Chain, chain_earth, chain_local
from sparsenet.errors import name_some
from sparsenet.models.earth import Earth
from sparsenet.models.geometry import EARTH_RADIUS, Geometry
from sparsenet.network.types import ANGULAR, STATION_COUNT, WRAPS, Type, among
from sparsenet.quality.diagnosis import lose

ROUGH = 1.0  # Metres: the sd of an observed coordinate.
STEEP = 0.1  # Rise over run.
REDUCED_BY_HEIGHT = among(Type.SLOPE_DISTANCE, Type.ZENITH, Type.VERTICAL_ANGLE, Type.PSEUDORANGE)


def approximate(problem: Problem) -> None:
    """Complete `problem.start`, and leave out the stations that the chain cannot reach."""
    used, earth = problem.used, problem.earth
    observations = problem.observations
    observed = used & (STATION_COUNT[observations.type] == 1)
    rough = np.zeros(len(used), bool)
    if observed.any():
        # Rough observed coordinates would bend the chain, so they wait until it has gone as far as it can.
        rough = observed & (observations.sd > np.where(ANGULAR[observations.type], ROUGH / EARTH_RADIUS, ROUGH))
        _take_observed_coordinates(problem, observed & ~rough)
        if _missing(problem.start).all(axis=0).any():
            _take_observed_coordinates(problem, observed)
    needed = problem.involved(used)
    needed[:, POSITION] |= problem.stations_of(used & problem.needs_position & ~problem.horizontal)
    wanted = needed.copy()
    if problem.model in ("ellipsoid", "grid"):  # Reductions need heights, even those that are not adjusted.
        wanted[:, HEIGHT] |= problem.stations_of(used & Geometry.involves(problem.geometry, problem.observations)[1])
    ranged = _heights_from_ranges_alone(problem, needed)
    needed[ranged, HEIGHT] = False
    chain = (wanted & _missing(problem.start)).any()
    if earth:
        _lift_to_ellipsoid(problem, earth)
    if chain:
        chained = _chain(problem, wanted)
        if (rough & problem.rows_needing(needed & _missing(problem.start))).any():
            _take_observed_coordinates(problem, observed)
            chained = _chain(problem, wanted)
        _lose_unreached(problem, needed, chained)
        needed[:, POSITION] &= ~_missing(problem.start)[:, POSITION]
    if earth:
        _apply_geoid(problem, earth, needed)
        _assume_heights(problem, needed)
        _hold_weak_heights(problem, ranged)


def _heights_from_ranges_alone(problem: Problem, needed: Flags) -> Flags:
    """Stations of the geocentric model on whose free heights only slope distances bear."""
    ranges = problem.observations.type == Type.SLOPE_DISTANCE
    if problem.model != "geocentric" or not ranges.any():
        return np.zeros(len(needed), bool)
    otherwise = problem.stations_of(problem.used & problem.vertical & ~ranges)
    return needed[:, HEIGHT] & ~otherwise & ~problem.held[:, 2] & ~problem.cartesian


def _hold_weak_heights(problem: Problem, ranged: Flags) -> None:
    """A height needs three ranges, one of them steep. With less it is held, as it would be on the ellipsoid."""
    rows = problem.used & problem.vertical & problem.rows_at(ranged)
    if not rows.any():
        return
    origin, target = problem.observations.origin[rows], problem.observations.target[rows]
    lines = np.unique(np.sort(np.column_stack([origin, target]), axis=1), axis=0)
    level, rise = problem.geometry.lines(problem.start, *lines.T)
    steep = np.bincount(lines[np.abs(rise) > STEEP * level].ravel(), minlength=len(ranged))
    weak = (
        ranged & ~problem.lost[:, POSITION] & ((np.bincount(lines.ravel(), minlength=len(ranged)) < 3) | (steep == 0))
    )
    if weak.any():
        problem.held = problem.held.copy()
        problem.held[weak, 2] = True
        names = name_some(problem.network.stations.name.filter(weak))
        problem.warnings.append(f"The heights of {names} are held: only slope distances bear on them, and too weakly.")


def _missing(position: Floats) -> Flags:
    return np.isnan(position[:, [0, 2]])


def _take_observed_coordinates(problem: Problem, chosen: Flags) -> None:
    problem.start = start = problem.start.copy()
    observations, earth, rows = problem.observations, problem.earth, np.flatnonzero(chosen)

    def observed(*types: Type) -> Floats:
        values = np.full(len(start), np.nan)
        of_type = rows[np.isin(observations.type[rows], types)]
        values[observations.origin[of_type]] = observations.value[of_type]
        return values

    heights = observed(Type.H, Type.ORTHOMETRIC_HEIGHT)
    candidates = [np.column_stack([observed(Type.X), observed(Type.Y), observed(Type.Z)])]
    if earth:
        levelled = np.isnan(start[:, 2]) & np.isnan(candidates[0][:, 2])
        earth.orthometric[levelled] = observed(Type.ORTHOMETRIC_HEIGHT)[levelled]
        candidates = [earth.ellipsoid.geodetic(candidates[0])]
        candidates[0][np.isnan(candidates[0]).any(axis=1)] = np.nan
        candidates.append(np.column_stack([observed(Type.LON), observed(Type.LAT), heights]))
        if earth.projection:
            on_grid = earth.projection.inverse(observed(Type.EASTING), observed(Type.NORTHING))
            candidates.append(np.column_stack([*on_grid, heights]))
        astronomic = observed(Type.ASTRONOMIC_LONGITUDE), observed(Type.ASTRONOMIC_LATITUDE)
        if np.isnan(start[:, 0]).all() and all(np.isnan(candidate[:, 0]).all() for candidate in candidates):
            # Deflections put these hundreds of metres out, so just one serves, as the origin of the chain.
            origin = np.flatnonzero(np.isfinite(astronomic).all(axis=0))[:1]
            start[origin, 0], start[origin, 1] = astronomic[0][origin], astronomic[1][origin]
    for candidate in candidates:
        placed = np.isnan(start[:, 0]) & np.isfinite(candidate[:, :2]).all(axis=1)
        start[placed, :2] = candidate[placed, :2]
        start[:, 2] = np.where(np.isnan(start[:, 2]), candidate[:, 2], start[:, 2])
    start[:, 2] = np.where(np.isnan(start[:, 2]), heights, start[:, 2])


def _lift_to_ellipsoid(problem: Problem, earth: Earth) -> None:
    """Add N to the orthometric heights of the stations that have a geoid value so far."""
    from sparsenet.adjustment.earth import load_geoid_values

    source = load_geoid_values(problem.network, earth, problem.start, problem.options, problem.warnings)
    if source:
        problem.network = replace(problem.network, inputs=(*problem.network.inputs, source))
    problem.start = _with_undulations(problem.start, earth)


def _apply_geoid(problem: Problem, earth: Earth, needed: Flags) -> None:
    from sparsenet.adjustment.earth import complete_geoid

    active = needed.any(axis=1) & ~problem.lost.all(axis=1)
    complete_geoid(problem.network, earth, problem.start, active, problem.warnings)
    problem.start = _with_undulations(problem.start, earth)


def _with_undulations(position: Floats, earth: Earth) -> Floats:
    lifted = position.copy()
    lifted[:, 2] = np.where(np.isnan(earth.orthometric), position[:, 2], earth.orthometric + earth.geoid[:, 0])
    return lifted


def _chain(problem: Problem, wanted: Flags) -> Chain:
    arguments = problem.start, problem.observations, problem.used, wanted
    names = problem.network.stations.name
    if problem.earth:
        chain = chain_earth(*arguments, problem.earth.ellipsoid, names=names)
    else:
        chain = chain_local(*arguments, names=names)
    problem.start = chain.position
    return chain


def _lose_unreached(problem: Problem, needed: Flags, chain: Chain) -> None:
    problem.warnings += chain.warnings
    unreached = needed & _missing(chain.position)
    if unreached.any():
        stations = np.flatnonzero(unreached.any(axis=1)).tolist()
        lose(problem, unreached, {at: chain.reasons.get(at, "no chain of observations reaches it") for at in stations})


def _assume_heights(problem: Problem, needed: Flags) -> None:
    """A station on the earth must be at some height to be sighted, even when that height is not adjusted."""
    height = problem.start[:, 2]
    assumed = needed[:, POSITION] & np.isnan(height)
    if not assumed.any():
        return
    known = height[~np.isnan(height)]
    level = float(np.median(known)) if len(known) else 0.0
    problem.start = problem.start.copy()
    problem.start[assumed, 2] = level
    sensitive = assumed & problem.stations_of(problem.used & REDUCED_BY_HEIGHT[problem.observations.type])
    if sensitive.any():
        names = name_some(problem.network.stations.name.filter(sensitive))
        problem.fault(f"Slope distances at {names} are reduced with an assumed height of {level:.0f} m: none is known.")
    elif problem.stations_of(problem.used & WRAPS[problem.observations.type])[assumed].any():
        names = name_some(problem.network.stations.name.filter(assumed))
        problem.warnings.append(f"No height is known for {names}, so angles are reduced with one of {level:.0f} m.")
