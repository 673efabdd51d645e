"""What gama-local can hold of a network, and how its observations fall into clusters."""

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Ints
from sparsenet.errors import InputError, Problems, describe_some, name_some
from sparsenet.io.gama_local.schema import OBS_TYPES
from sparsenet.network.model import Kind, Network, observation_label, observation_place
from sparsenet.network.types import VERTICAL_ANGLES, Type, among

_CLUSTER_TYPES = {
    "obs": [*OBS_TYPES.values(), Type.VERTICAL_ANGLE],
    "height-differences": [Type.HEIGHT_DIFFERENCE],
    "vectors": [Type.VECTOR_X, Type.VECTOR_Y, Type.VECTOR_Z],
    "coordinates": [Type.X, Type.Y, Type.Z, Type.ORTHOMETRIC_HEIGHT],
}
_KINDS = list(_CLUSTER_TYPES)
_KIND_OF = np.array([next((k for k, kind in enumerate(_KINDS) if code in _CLUSTER_TYPES[kind]), -1) for code in Type])
_NOT_A_TOKEN = r"[\x00-\x1f\x{fffe}\x{ffff}]|[^\S ]|^ | $|  "


def _about(network: Network, rows: Flags | Ints, reason: str) -> list[str]:
    return describe_some(
        np.flatnonzero(rows) if rows.dtype == bool else rows,
        lambda row: (
            f"{observation_place(network, row)}: gama-local cannot hold {observation_label(network, row)}: {reason}."
        ),
    )


def check_writable(network: Network) -> None:
    stations, observations, pairs = network.stations, network.observations, network.covariances
    if network.settings.model not in (None, "local") or (stations.kind != Kind.CARTESIAN).any():
        raise InputError("gama-local holds only local networks, and this one has coordinates on the earth.")
    problems = Problems()
    code, kind = observations.type, _KIND_OF[observations.type]
    unplaced = np.isnan(stations.coordinates[:, :2])
    for faulty, what in [
        (unplaced[:, 0] != unplaced[:, 1], "only one of x and y"),
        *(
            (flags[:, 0] != flags[:, 1], f"{word} only one of x and y")
            for flags, word in [
                (stations.fixed, "a fix on"),
                (stations.datum, "a datum on"),
                (stations.excluded, "use of"),
            ]
        ),
        (stations.name.str.contains(_NOT_A_TOKEN).to_numpy(), "control characters or repeated spaces in its name"),
        (~np.isnan(stations.undulation) | ~np.isnan(stations.xi) | ~np.isnan(stations.eta), "geoid values"),
    ]:
        if faulty.any():
            names = name_some(stations.name.filter(pl.Series(faulty)).to_list())
            problems.messages.append(f"gama-local cannot hold a station with {what}: {names}.")
    first_rows = ~among(Type.VECTOR_Y, Type.VECTOR_Z)[code]
    no_position = unplaced[:, 0]
    needs_length = VERTICAL_ANGLES[code] & ~np.isnan(observations.length)
    needs_length &= no_position[observations.origin] | no_position[observations.target]
    for rows, reason in [
        (kind < 0, "it has no such type"),
        (observations.ignored, "it cannot mark an observation as ignored"),
        ((observations.series >= 0) | (observations.face != 0), "it has no raw series. Run sparsenet reduce first"),
        (needs_length, "a zenith angle has no length there, and its stations have no x and y"),
        (
            observations.id.str.contains(r"[\x00-\x1f\x{fffe}\x{ffff}]").fill_null(False).to_numpy(),
            "its id has control characters",
        ),
    ]:
        problems.messages += _about(network, rows & first_rows, reason)
    across = (kind[pairs.first] != kind[pairs.second]) & (kind[pairs.first] >= 0) & (kind[pairs.second] >= 0)
    problems.add_each(
        np.flatnonzero(across),
        lambda k: (
            f"{observation_place(network, pairs.first[k])}: gama-local cannot hold the covariance of "
            f"{observation_label(network, pairs.first[k])} with {observation_label(network, pairs.second[k])} "
            f"({observation_place(network, pairs.second[k])}): they belong to different kinds of cluster."
        ),
    )
    problems.raise_if_any()


def losses(network: Network, clusters: list[tuple[str, Ints]]) -> list[str]:
    """Warnings of what changes form or is left out."""
    observations, settings = network.observations, network.settings
    raised = (observations.instrument_height != 0) | (observations.target_height != 0)
    raised &= (observations.type == Type.HEIGHT_DIFFERENCE) | (observations.target < 0)
    unweighted = np.isnan(observations.sd)
    by_length = unweighted & (observations.type == Type.HEIGHT_DIFFERENCE) & ~np.isnan(observations.length)
    placed_length = VERTICAL_ANGLES[observations.type] & ~np.isnan(observations.length)
    mixed_ids = any(kind == "coordinates" and observations.id[rows].n_unique() > 1 for kind, rows in clusters)
    found = [
        (observations.group.is_not_null().any(), "gama-local has no groups, so they are left out."),
        (
            network.stations.description.is_not_null().any(),
            "gama-local has no station descriptions, so they are left out.",
        ),
        (
            observations.frame.is_not_null().any() or (~np.isnan(observations.epoch)).any(),
            "gama-local has no frames or epochs of observations, so they are left out.",
        ),
        (
            mixed_ids,
            "gama-local has one id for a cluster of observed coordinates: ids that differ within one are left out.",
        ),
        (
            bool(settings.crs or settings.frame or settings.ellipsoid),
            "gama-local has no CRS or frame, so it is left out.",
        ),
        (raised.any(), "Instrument and target heights of height differences and observed coordinates are left out."),
        ((observations.type == Type.VERTICAL_ANGLE).any(), "Vertical angles are written as zenith angles."),
        ((observations.type == Type.ORTHOMETRIC_HEIGHT).any(), "Observed orthometric heights are written as z."),
        (placed_length.any(), "The lengths of zenith angles are left out: their stations' coordinates will stand in."),
        (by_length.any(), "Height differences with a length and no sd get 1 mm per √km, through sigma-apr."),
        (
            (unweighted & ~by_length).any(),
            "Some observations have no sd. Gama needs a default in <points-observations>.",
        ),
    ]
    return [text for happens, text in found if happens]


def arrange(network: Network, north_first: bool) -> list[tuple[str, Ints]]:
    """Each cluster's element and its rows in the order of writing. The input's order is kept where it can be."""
    observations, pairs = network.observations, network.covariances
    code, count = observations.type, len(observations)
    kind, rows = _KIND_OF[code], np.arange(count)
    east, north = _coordinate_pairs(network)
    vectors, directions = np.flatnonzero(code == Type.VECTOR_X), np.flatnonzero(code == Type.DIRECTION)
    sets = pl.DataFrame({"row": rows, "origin": observations.origin, "set": observations.set})[directions]
    leader = sets.select(pl.col("row").first().over("origin", "set")).to_series().to_numpy()
    links = [
        (pairs.first, pairs.second),
        (vectors, vectors + 1),
        (vectors, vectors + 2),
        (east, north),
        (directions, leader),
    ]
    block = _first_linked_row(count, links)

    problems = Problems()
    set_of_block = np.full(count, -1)
    set_of_block[block[directions]] = leader
    mixed = directions[set_of_block[block[directions]] != leader]
    problems.messages += _about(network, mixed, "its set is correlated with another, and an <obs> holds one set")
    correlated = np.zeros(count, bool)
    correlated[block[pairs.first]] = True
    needs_matrix = correlated[block] | (kind >= _KINDS.index("vectors"))
    problems.messages += _about(network, needs_matrix & np.isnan(observations.sd), "a <cov-mat> needs its sd")
    problems.raise_if_any()

    # A row that is tied to no other joins the set from its station that surrounds it, or else a run of its like.
    alone = (np.bincount(block, minlength=count)[block] == 1) & ~needs_matrix & (code != Type.DIRECTION)
    continues = np.zeros(count, bool)
    continues[1:] = alone[1:] & alone[:-1] & (kind[1:] == kind[:-1])
    block = np.where(alone, np.maximum.accumulate(np.where(continues, 0, rows)), block)
    before = np.maximum.accumulate(np.where(alone, 0, rows))
    joins = alone & (kind == 0) & (code[before] == Type.DIRECTION) & ~needs_matrix[before] & (block == before + 1)
    block[joins] = block[before[joins]]

    place = rows.astype(np.float64)
    place[east] = place[north] = np.minimum(east, north)
    place[north] += -0.5 if north_first else 0.5
    if north_first:
        place[vectors + 1] -= 1.5
    order = np.lexsort((place, block))
    clusters = np.split(order, np.flatnonzero(np.diff(block[order])) + 1) if count else []
    return [(_KINDS[kind[members[0]]], members) for members in clusters]


def _coordinate_pairs(network: Network) -> tuple[Ints, Ints]:
    """The rows of each observed x and of its y."""
    observations = network.observations
    table = pl.DataFrame({"station": observations.origin, "type": observations.type}).with_row_index("row")
    east, north = (
        table.filter(pl.col("type") == int(code)).with_columns(turn=pl.int_range(pl.len()).over("station"))
        for code in (Type.X, Type.Y)
    )
    both = east.join(north, on=["station", "turn"])
    east_rows, north_rows = (both[name].to_numpy().astype(np.int64) for name in ("row", "row_right"))
    single = among(Type.X, Type.Y)[observations.type]
    single[east_rows] = single[north_rows] = False
    if single.any():
        raise InputError(*_about(network, single, "x and y must be observed together"))
    return east_rows, north_rows


def _first_linked_row(count: int, links: list[tuple[Ints, Ints]]) -> Ints:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    first, second = (np.concatenate(ends).astype(np.int64) for ends in zip(*links, strict=True))
    _, label = connected_components(coo_array((np.ones(len(first)), (first, second)), (count, count)), directed=False)
    return np.unique(label, return_index=True)[1][label]
