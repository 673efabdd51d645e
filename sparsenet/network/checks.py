"""Checks of meaning that hold for every format."""

from collections.abc import Callable
from math import pi, tau
from weakref import WeakKeyDictionary

import numpy as np

from sparsenet.arrays import Flags, Floats
from sparsenet.errors import Problems, name_some
from sparsenet.linalg.blocks import Blocks, BlockTooLargeError, IndefiniteBlocksError
from sparsenet.network.model import Covariances, Kind, Network, observation_label, observation_place, station_place
from sparsenet.network.types import DISTANCES, STATION_COUNT, VECTOR, Type, among

MAX_BLOCK = 20_000  # Scalar values in one correlated block.
LARGEST_NUMBER = 1e12  # Metres: far beyond any orbit, and safe to square.
SMALLEST_SD = 1e-15

# The blocks that were built to check a network, with their sd, for its adjustment to use again.
_CHECKED: WeakKeyDictionary[Covariances, tuple[Floats, Blocks]] = WeakKeyDictionary()


def check_network(network: Network, problems: Problems) -> None:
    _check_stations(network, problems)
    _check_observations(network, problems)
    _check_covariances(network, problems)


def covariance_blocks(network: Network, sd: Floats) -> Blocks:
    """The covariance matrix of all observations, with 1 for an sd of NaN. A vector's components share a block."""
    pairs = network.covariances
    checked_sd, checked = _CHECKED.get(pairs, (None, None))
    if checked is not None and checked_sd is sd:
        return checked
    x = np.flatnonzero(network.observations.type == Type.VECTOR_X)
    first, second = np.concatenate([pairs.first, x, x]), np.concatenate([pairs.second, x + 1, x + 2])
    values = np.concatenate([pairs.value, np.zeros(2 * len(x))])
    return Blocks.from_pairs(np.where(np.isnan(sd), 1.0, sd * sd), first, second, values, MAX_BLOCK)


def describe_indefinite(network: Network, blocks: Blocks, block: int) -> str:
    rows = blocks.members(block)
    places = list(dict.fromkeys(observation_place(network, row) for row in rows[:60]))
    others = f" with those of {name_some(places[1:])}" if len(places) > 1 else ""
    label = observation_label(network, rows[0])
    return f"{places[0]}: the covariance matrix of {label}{others} is not positive definite."


def _check_stations(network: Network, problems: Problems) -> None:
    stations = network.stations
    coordinates = stations.coordinates
    missing = np.isnan(coordinates)

    def refuse(bad: Flags, fault: str) -> None:
        problems.add_each(
            np.flatnonzero(bad), lambda row: f"{station_place(network, row)}: station {stations.name[row]} {fault}."
        )

    geographic = stations.kind == Kind.GEOGRAPHIC
    refuse((np.abs(coordinates) > LARGEST_NUMBER).any(axis=1), "has a coordinate that is impossibly large")
    refuse(geographic & (np.abs(coordinates[:, 1]) > 90), "has a latitude outside −90° to 90°")
    refuse(geographic & (np.abs(coordinates[:, 0]) > 360), "has a longitude outside −360° to 360°")
    refuse(missing[:, 0] != missing[:, 1], "has only one of its two horizontal coordinates")
    refuse((stations.fixed & missing).any(axis=1), "is fixed in a component that has no coordinate")


def _check_observations(network: Network, problems: Problems) -> None:
    observations = network.observations
    kind, value, sd = observations.type, observations.value, observations.sd
    origin, target, backsight = observations.origin, observations.target, observations.backsight

    def refuse(bad: Flags, fault: str | Callable[[int], str]) -> None:
        rows = np.flatnonzero(bad)
        # A vector is one record, whichever of its components are at fault.
        rows = np.unique(rows - np.where(VECTOR[kind[rows]], kind[rows] - Type.VECTOR_X, 0))
        problems.add_each(
            rows,
            lambda row: (
                f"{observation_place(network, row)}: {observation_label(network, row)} "
                f"{fault if isinstance(fault, str) else fault(row)}."
            ),
        )

    count = STATION_COUNT[kind]
    refuse(origin < 0, "has no `from` station")
    refuse((count >= 2) & (target < 0), "has no `to` station")
    refuse((count == 3) & (backsight < 0), "has no backsight")
    refuse((count < 2) & (target >= 0), "is a coordinate of one station, and takes no `to` station")
    refuse((count < 3) & (backsight >= 0), "is not an angle, and takes no backsight")
    refuse((origin >= 0) & ((origin == target) | (origin == backsight)), "joins a station to itself")
    refuse((count == 3) & (target >= 0) & (target == backsight), "has its target as its backsight")
    refuse(~np.isfinite(value), "has no finite value")
    refuse(np.isfinite(value) & (np.abs(value) > LARGEST_NUMBER), "has a value that is impossibly large")
    refuse(sd <= 0, "has a standard deviation that is not positive")
    refuse((sd > 0) & ((sd < SMALLEST_SD) | (sd > LARGEST_NUMBER)), "has an impossible standard deviation")
    refuse(VECTOR[kind] & np.isnan(sd), "has a variance that is missing or not positive")
    for column in (observations.instrument_height, observations.target_height):
        refuse(~(np.abs(column) <= LARGEST_NUMBER), "has an instrument or target height that is not a finite number")
    length = observations.length
    refuse((length < 0) | ((length == 0) & np.isnan(sd)) | (length > LARGEST_NUMBER), "has an impossible length")
    refuse(DISTANCES[kind] & (value <= 0), "is not positive")

    def out_of(limits: str) -> Callable[[int], str]:
        return lambda row: f"is {np.degrees(value[row]):.6g}°, outside {limits}"

    raw = (observations.face == 2) | ((observations.face == 0) & (observations.series >= 0))
    refuse((kind == Type.ZENITH) & ((value < 0) | (value > np.where(raw, tau, pi))), out_of("0° to 180°"))
    elevations = among(Type.VERTICAL_ANGLE, Type.LAT, Type.ASTRONOMIC_LATITUDE)[kind]
    refuse(elevations & (np.abs(value) > pi / 2) & ~raw & (observations.face == 0), out_of("−90° to 90°"))


def _check_covariances(network: Network, problems: Problems) -> None:
    pairs, sd = network.covariances, network.observations.sd
    if not len(pairs.value):
        return

    def both(pair: int) -> str:
        first, second = pairs.first[pair], pairs.second[pair]
        return (
            f"{observation_place(network, first)}: the covariance of {observation_label(network, first)} "
            f"with {observation_label(network, second)} ({observation_place(network, second)})"
        )

    before = len(problems.messages)
    problems.add_each(np.flatnonzero(~np.isfinite(pairs.value)), lambda pair: f"{both(pair)} is not a finite number.")
    problems.add_each(
        np.flatnonzero(pairs.first == pairs.second), lambda pair: f"{both(pair)} is a variance: give it as its sd."
    )
    key = np.minimum(pairs.first, pairs.second) * len(sd) + np.maximum(pairs.first, pairs.second)
    order = np.argsort(key, kind="stable")
    problems.add_each(order[1:][np.diff(key[order]) == 0], lambda pair: f"{both(pair)} is given twice.")
    if len(problems.messages) > before:
        return
    sound = (sd >= SMALLEST_SD) & (sd <= LARGEST_NUMBER)
    try:
        blocks = covariance_blocks(network, np.where(sound, sd, 1.0))
        blocks.inverse(sound)
        if sound.all():
            _CHECKED[pairs] = sd, blocks
    except BlockTooLargeError as error:
        problems.messages.append(
            f"{observation_place(network, error.row)}: {error.size:,} values are correlated with each other, "
            f"and the limit for one block is {MAX_BLOCK:,}."
        )
    except IndefiniteBlocksError as error:
        problems.add_each(error.blocks, lambda block: describe_indefinite(network, blocks, block))
