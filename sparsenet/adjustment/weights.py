"""Standard deviations for rows that give none: from a levelled length, or an instrument's specification."""

import numpy as np

from sparsenet.adjustment.problem import Problem, Status
from sparsenet.arrays import Floats, Ints
from sparsenet.errors import Problems
from sparsenet.network.model import observation_label, observation_place
from sparsenet.network.types import ARCSECOND, AZIMUTHS, DISTANCES, VERTICAL_ANGLES, Type, among

HORIZONTAL_ANGLES = AZIMUTHS | among(Type.DIRECTION, Type.ANGLE)
REMEDIES = [
    (among(Type.HEIGHT_DIFFERENCE), " or a length"),
    (DISTANCES, ", or use --distance-sd and --distance-ppm"),
    (HORIZONTAL_ANGLES, ", or use --direction-sd"),
    (VERTICAL_ANGLES, ", or use --zenith-sd"),
]


def require_weights(problem: Problem) -> None:
    """Raise InputError for rows in use that have no sd, and nothing to take one from."""
    observations, options = problem.observations, problem.options
    rows = np.flatnonzero(np.isnan(observations.sd) & (problem.status != Status.IGNORED))
    kind = observations.type[rows]
    covered = (
        ((kind == Type.HEIGHT_DIFFERENCE) & (observations.length[rows] > 0))
        | (DISTANCES[kind] & bool(options.distance_sd or options.distance_ppm))
        | (HORIZONTAL_ANGLES[kind] & bool(options.direction_sd))
        | (VERTICAL_ANGLES[kind] & bool(options.zenith_sd))
    )

    def describe(row: int) -> str:
        remedy = "".join(text for types, text in REMEDIES if types[observations.type[row]])
        place, label = observation_place(problem.network, row), observation_label(problem.network, row)
        return f"{place}: {label} has no standard deviation. Give it an sd{remedy}."

    problems = Problems()
    problems.add_each(rows[~covered], describe)
    problems.raise_if_any()


def completed_sd(problem: Problem) -> Floats:
    """Each row's own sd, or else the specification's at the approximate position. NaN where there is neither."""
    sd = problem.observations.sd
    rows = np.flatnonzero(np.isnan(sd))
    if len(rows):
        sd = sd.copy()
        with np.errstate(divide="ignore", invalid="ignore"):
            specified = np.sqrt(_variances(problem, rows))
        sd[rows] = np.where(np.isfinite(specified) & (specified > 0), specified, np.nan)
    return sd


def _variances(problem: Problem, rows: Ints) -> Floats:
    """Centring errs alike in every direction, at the instrument and at each target. So do the two heights."""
    observations, options = problem.observations, problem.options
    kind, origin, target = observations.type[rows], observations.origin[rows], observations.target[rows]
    centring, height = (options.centring_sd / 1000) ** 2, (options.height_sd / 1000) ** 2
    level, rise = problem.geometry.lines(problem.start, origin, target)
    length = observations.length[rows]
    level = np.where(VERTICAL_ANGLES[kind] & ~np.isnan(length), length, level)
    rise = rise + observations.target_height[rows] - observations.instrument_height[rows]
    slope2 = level**2 + rise**2
    steep = np.nan_to_num(rise**2 / slope2)  # The squared sine of the line's elevation.

    constant, proportional = (options.distance_sd or 0) / 1000, (options.distance_ppm or 0) * 1e-6
    ranging = (constant + proportional * observations.value[rows]) ** 2
    pointing = ((options.direction_sd or np.nan) * ARCSECOND) ** 2
    backsight = observations.backsight[rows]
    behind, across = (problem.geometry.lines(problem.start, end, backsight)[0] for end in (origin, target))
    angle_centring = centring * (behind**2 + level**2 + across**2) / (behind * level) ** 2
    tilting = ((options.zenith_sd or np.nan) * ARCSECOND) ** 2
    by_type = [
        (kind == Type.HEIGHT_DIFFERENCE, (options.levelling_sd / 1000) ** 2 * length / 1000),
        (kind == Type.SLOPE_DISTANCE, ranging + 2 * (centring * (1 - steep) + height * steep)),
        (DISTANCES[kind], ranging + 2 * centring),
        (kind == Type.ANGLE, 2 * pointing + angle_centring),
        (HORIZONTAL_ANGLES[kind], pointing + 2 * centring / level**2),
        (VERTICAL_ANGLES[kind], tilting + 2 * (centring * steep + height * (1 - steep)) / slope2),
    ]
    return np.select([chosen for chosen, _ in by_type], [variance for _, variance in by_type], np.nan)
