"""Whether a network is on the earth, and which of an archive's options a local one must do without."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparsenet.adjustment.options import Options
from sparsenet.adjustment.prepare import model_of
from sparsenet.arrays import Floats
from sparsenet.batch.axes import at_the_surface, looks_geocentric
from sparsenet.network.model import Kind, Network
from sparsenet.network.types import CARTESIAN_COORDINATE, Type


def suit_options(network: Network, adjusting: dict[str, Any]) -> tuple[Network, dict[str, Any], str]:
    """The network with any warnings added, its options and its model.

    Options are given for a whole archive. Those for the earth are dropped only where a network is certainly local.
    """
    declared = adjusting["model"] or network.settings.model
    model, warnings = model_of(network, Options(model=adjusting["model"])), []
    if model == "local" and (adjusting["geoid"] or adjusting["heights"] == "held"):
        points = _cartesian_points(network)
        if declared or not at_the_surface(points).any():
            unused = ["--geoid"] * bool(adjusting["geoid"]) + ["--heights held"] * (adjusting["heights"] == "held")
            warnings = [f"{flag} is not used, as the network is local." for flag in unused]
            adjusting = adjusting | {"geoid": None, "heights": Options.heights}
        elif adjusting["geoid"] and not looks_geocentric(points).any():
            warnings = [
                "Because of --geoid, x, y, z are taken as geocentric, which puts the network on the equator. "
                'If they are plane coordinates, give it model = "local" in a manifest.'
            ]
        model = model_of(network, Options(model=adjusting["model"], geoid=adjusting["geoid"]))
    return replace(network, warnings=(*network.warnings, *warnings)), adjusting, model


def _cartesian_points(network: Network) -> Floats:
    """The x, y, z that are given or observed."""
    stations, observations = network.stations, network.observations
    rows = CARTESIAN_COORDINATE[observations.type]
    observed = np.full((len(stations), 3), np.nan)
    observed[observations.origin[rows], observations.type[rows] - Type.X] = observations.value[rows]
    given = np.where((stations.kind == Kind.CARTESIAN)[:, None], stations.coordinates, np.nan)
    return np.vstack([given, np.where(np.isnan(observed), given, observed)])
