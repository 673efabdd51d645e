"""From a network and options to a problem that is ready to iterate: reduce, chain and weigh."""

from dataclasses import replace

import numpy as np

from sparsenet.adjustment.approximate import approximate
from sparsenet.adjustment.nuisance import Nuisances
from sparsenet.adjustment.options import Options
from sparsenet.adjustment.problem import HEIGHT, POSITION, Problem, Status
from sparsenet.adjustment.trigonometric import settle_lengths
from sparsenet.adjustment.weights import completed_sd, require_weights
from sparsenet.errors import InputError, Problems, describe_some, name_some
from sparsenet.linalg.blocks import IndefiniteBlocksError
from sparsenet.models.earth import Earth
from sparsenet.models.geometry import Geometry
from sparsenet.models.local import LocalGeometry
from sparsenet.network.checks import covariance_blocks, describe_indefinite
from sparsenet.network.model import Kind, Network, observation_label, observation_place, station_place
from sparsenet.network.types import EARTH_ONLY, Type
from sparsenet.quality.diagnosis import lose_unobserved
from sparsenet.timing import Stopwatch


def prepare(network: Network, options: Options, stopwatch: Stopwatch) -> Problem:
    with stopwatch.stage("prepare"):
        problem = _set_out(network, options, stopwatch)
        require_weights(problem)
        _leave_out_excluded(problem)
        settle_lengths(problem)
        with stopwatch.stage("chain"):
            approximate(problem)
        if problem.earth:
            _move_to_network_frame(problem, problem.earth)
        problem.observations = replace(problem.observations, sd=completed_sd(problem))
        problem.covariance = covariance_blocks(problem.network, problem.observations.sd)
        if np.isnan(problem.network.observations.sd).any():
            _require_definite(problem)
        problem.nuisances = Nuisances.find(problem.observations, options.estimate)
        lose_unobserved(problem)
    return problem


def _set_out(network: Network, options: Options, stopwatch: Stopwatch) -> Problem:
    warnings = list(network.warnings)
    if (network.observations.series >= 0).any() or network.observations.face.any():
        from sparsenet.geodesy.series import reduce_series

        with stopwatch.stage("reduce"):
            reduced = reduce_series(network, options.series_limit)
        network = reduced.network
        warnings += [warning for warning in reduced.warnings if warning not in warnings]
    model = model_of(network, options)
    if options.heights == "held" and model not in ("ellipsoid", "grid"):
        raise InputError("--heights held needs --model ellipsoid or grid. In other models, fix the heights.")
    geometry: Geometry
    if model == "local":
        _require_local(network, options, warnings)
        estimated = any(item.startswith("refraction") for item in options.estimate)
        geometry, earth = LocalGeometry(options.refraction or 0.0 if estimated else options.refraction), None
        start = network.stations.coordinates.copy()
    else:
        from sparsenet.adjustment.earth import earth_geometry, given_positions

        geometry = on_earth = earth_geometry(network, model, options, warnings)
        earth = on_earth.earth
        start = given_positions(network, earth)
    observations = network.observations
    raised = (observations.type == Type.HEIGHT_DIFFERENCE) & (
        observations.instrument_height != observations.target_height
    )
    if raised.any():
        warnings.append(
            f"{observation_place(network, int(raised.argmax()))}: a levelled height difference runs from mark to mark, "
            f"so its instrument and target heights are not used ({raised.sum():,} such rows)."
        )
    horizontal, vertical = geometry.involves(observations)
    status = np.where(observations.ignored, Status.IGNORED, Status.USED).astype(np.int8)
    given = ~np.isnan(start[:, [0, 2]])
    problem = Problem(
        network, options, model, geometry, earth, stopwatch, observations,
        horizontal, vertical, horizontal, status, start, given, np.zeros_like(given), warnings,
    )  # fmt: skip
    problem.observe(observations)
    return problem


def model_of(network: Network, options: Options) -> str:
    stations = network.stations
    placed = (stations.kind != Kind.CARTESIAN) & ~np.isnan(stations.coordinates[:, 0])
    geographic = placed.any() or EARTH_ONLY[network.observations.type].any() or options.geoid
    return options.model or network.settings.model or ("geocentric" if geographic else "local")


def _require_local(network: Network, options: Options, warnings: list[str]) -> None:
    """The local model takes eastings and northings as plane coordinates, but nothing that needs an ellipsoid."""
    stations, problems = network.stations, Problems()
    problems.add_each(
        np.flatnonzero((stations.kind == Kind.GEOGRAPHIC) & ~np.isnan(stations.coordinates[:, 0])),
        lambda row: (
            f"{station_place(network, row)}: station {stations.name[row]} has a latitude and longitude, "
            "which the local model cannot use."
        ),
    )
    problems.add_each(
        np.flatnonzero(EARTH_ONLY[network.observations.type]),
        lambda row: f"{observation_place(network, row)}: {observation_label(network, row)} needs an earth model.",
    )
    if options.geoid:
        problems.messages.append("--geoid needs an earth model: geocentric, ellipsoid or grid.")
    problems.raise_if_any()
    if network.settings.model not in (None, "local"):
        warnings.append("The input is on the earth, but the local model takes its coordinates as east, north and up.")
    if not np.isnan(stations.undulation).all():
        warnings.append("The local model does not use the geoid table.")
    if (frames := network.observations.frame.drop_nulls().unique(maintain_order=True)).len() > 1:
        warnings.append(f"The local model does not transform between the frames {name_some(frames.to_list())}.")


def _leave_out_excluded(problem: Problem) -> None:
    network = problem.network
    excluded = network.stations.excluded
    if excluded.any():
        aspects = np.column_stack([excluded[:, :2].any(axis=1), excluded[:, 2]])
        rows = problem.rows_needing(aspects) & problem.used

        def describe(row: int) -> str:
            aspect = [POSITION] * bool(problem.needs_position[row]) + [HEIGHT] * bool(problem.vertical[row])
            ends = [int(end[row]) for end in problem.ends]
            names = [network.stations.name[end] for end in ends if end >= 0 and aspects[end, aspect].any()]
            return (
                f"{observation_place(network, row)}: {observation_label(network, row)} is left out: it needs a "
                f"coordinate of {name_some(names)} that is neither fixed nor adjusted."
            )

        problem.fault(*describe_some(np.flatnonzero(rows), describe))
        problem.leave_out(rows)
    idle = problem.used & ~problem.horizontal & ~problem.vertical
    if idle.any():
        problem.warnings.append(f"Heights are held, so {idle.sum():,} observations of height are not used.")
        problem.leave_out(idle)


def _move_to_network_frame(problem: Problem, earth: Earth) -> None:
    observations = problem.observations
    if observations.frame.null_count() == len(observations) and not (
        problem.options.frame or problem.network.settings.frame
    ):
        return
    from sparsenet.geodesy.frames import to_network_frame

    with problem.stopwatch.stage("reduce"):
        network, problem.transformations, warnings = to_network_frame(
            problem.network, problem.start, earth.ellipsoid, problem.options
        )
    problem.network, problem.observations = network, replace(network.observations, length=observations.length)
    problem.warnings += warnings


def _require_definite(problem: Problem) -> None:
    """Covariances between rows whose sd came from a specification could not be checked on reading."""
    try:
        problem.covariance.inverse(problem.used)
    except IndefiniteBlocksError as error:
        messages = describe_some(error.blocks, lambda at: describe_indefinite(problem.network, problem.covariance, at))
        raise InputError(*messages) from None
