"""Vectors and observed coordinates as G, X and Y records: the only ones that can carry correlations."""

from collections.abc import Callable

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Ints
from sparsenet.io.dynadjust.records import BASELINE, CROSS_COVARIANCES, FORM_NAMES, FORM_TYPES, TRIANGLE, XYZ
from sparsenet.linalg.components import components
from sparsenet.network.model import Network
from sparsenet.network.types import CARTESIAN_COORDINATE, Type

MEMBER_VALUES = ["x", "y", "z"]
OWN_COVARIANCES = ["xx", "xy", "yy", "xz", "yz", "zz"]


def find_members(network: Network, refuse: Callable[[Flags, str], None]) -> tuple[Ints, Ints]:
    """The three rows of each baseline and point, and its form."""
    observations, pairs = network.observations, network.covariances
    kind = observations.type
    correlated = np.zeros(len(kind), np.bool_)
    correlated[pairs.first] = correlated[pairs.second] = True
    framed = observations.frame.is_not_null().to_numpy()
    needs_cluster = correlated | CARTESIAN_COORDINATE[kind] | (framed & np.isin(kind, FORM_TYPES))
    found: list[Ints] = [np.flatnonzero(kind == Type.VECTOR_X)[:, None] + np.arange(3)]
    taken = np.zeros(len(kind), np.bool_)
    taken[found[0]] = True
    for types in FORM_TYPES[XYZ:]:
        found.append(_triples(network, types, needs_cluster & ~taken))
        taken[found[-1]] = True
    # A correlated latitude and longitude can make a point with a height that is not correlated.
    for form in range(XYZ + 1, len(FORM_TYPES)):
        spare = _triples(network, FORM_TYPES[form], ~taken)
        spare = spare[needs_cluster[spare].any(axis=1)]
        found[form] = np.concatenate([found[form], spare])
        taken[spare] = True
    left = needs_cluster & ~taken
    coordinate = np.isin(kind, FORM_TYPES)
    refuse(left & coordinate, "a Y cluster needs all three coordinates of its station")
    refuse(left & ~coordinate, "it is correlated with another observation, as only vectors and coordinates can be")
    return np.concatenate(found), np.repeat(np.arange(len(found)), [len(rows) for rows in found])


def _triples(network: Network, types: Ints, eligible: Flags) -> Ints:
    """Rows of the three types with one station. A station's second of each type go together, and so on."""
    observations = network.observations
    axes = []
    for axis, code in enumerate(types):
        rows = np.flatnonzero(eligible & (observations.type == code))
        table = pl.DataFrame({"station": observations.origin[rows], str(axis): rows})
        axes.append(table.with_columns(nth=pl.int_range(pl.len()).over("station")))
    joined = axes[0].join(axes[1], on=["station", "nth"]).join(axes[2], on=["station", "nth"])
    return joined.select("0", "1", "2").to_numpy().astype(np.int64)


def cluster_records(
    network: Network, rows: Ints, form: Ints, refuse: Callable[[Flags, str], None]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The members in the order of writing, and the cross-covariances of every pair in a cluster."""
    observations, pairs, names = network.observations, network.covariances, network.stations.name
    by_row = np.argsort(rows[:, 0], stable=True)
    rows, form = rows[by_row], form[by_row]
    slot = np.zeros(len(observations), np.int64)
    slot[rows.ravel()] = np.arange(rows.size)
    cluster = components(len(rows), slot[pairs.first] // 3, slot[pairs.second] // 3)
    by_cluster = np.argsort(cluster, stable=True)
    rows, form, cluster = rows[by_cluster], form[by_cluster], cluster[by_cluster]
    slot[rows.ravel()] = np.arange(rows.size)
    leader = np.searchsorted(cluster, cluster)
    size, position = np.bincount(cluster)[cluster], np.arange(len(rows)) - leader
    _refuse_mixed(network, rows, rows[leader, 0], form != form[leader], refuse)

    low, high = np.sort([slot[pairs.first], slot[pairs.second]], axis=0)
    own = low // 3 == high // 3
    covariance = np.zeros((len(rows), 6))
    covariance[:, TRIANGLE.diagonal()] = observations.sd[rows] ** 2
    covariance[low[own] // 3, TRIANGLE[low[own] % 3, high[own] % 3]] = pairs.value[own]
    later = size - position - 1
    start = np.cumsum(later) - later
    earlier = np.repeat(np.arange(len(rows)), later)
    cross = np.zeros((len(earlier), 9))
    low, high = low[~own], high[~own]
    cross[start[low // 3] + high // 3 - low // 3 - 1, low % 3 * 3 + high % 3] = pairs.value[~own]

    first = rows[:, 0]
    members = {
        "row": first,
        "record": first[leader],
        "position": position,
        "size": size,
        "form": form,
        "letter": pl.Series(["G", "X", "Y"])[np.where(form == BASELINE, size > 1, 2)],
        "coordinates": pl.Series([None, *FORM_NAMES.values()])[form],
        "from": names[observations.origin[first]],
        "to": names.gather(pl.Series(observations.target[first]).replace(-1, None)),
        "ignored": observations.ignored[first],
        "frame": observations.frame[first],
        **dict(zip(MEMBER_VALUES, observations.value[rows].T, strict=True)),
        **dict(zip(OWN_COVARIANCES, covariance.T, strict=True)),
    }
    between = {
        "record": first[leader][earlier],
        "position": position[earlier],
        "later": np.arange(len(earlier)) - start[earlier] + 1,
        "form": form[earlier],
        **dict(zip(CROSS_COVARIANCES, cross.T, strict=True)),
    }
    return pl.DataFrame(members), pl.DataFrame(between)


def _refuse_mixed(
    network: Network, rows: Ints, leader: Ints, other_form: Flags, refuse: Callable[[Flags, str], None]
) -> None:
    """A cluster has one form, one ignore flag, one frame and one epoch."""
    observations = network.observations
    frame = observations.frame.rank("dense").fill_null(0).to_numpy()
    differences = {
        "it is correlated with a measurement of another kind, and a cluster has one": other_form,
    }
    for what, column in [
        ("ignore flag", observations.ignored),
        ("frame", frame),
        ("epoch", np.nan_to_num(observations.epoch)),
    ]:
        reason = f"it differs in its {what} from the rest of its cluster, which has one for all"
        differences[reason] = (column[rows] != column[leader, None]).any(axis=1)
    for reason, differs in differences.items():
        bad = np.zeros(len(observations), np.bool_)
        bad[rows[differs, 0]] = True
        refuse(bad, reason)
