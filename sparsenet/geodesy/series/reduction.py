"""Replace a network's raw readings by their means."""

from dataclasses import dataclass, replace
from math import inf, tau

import numpy as np
import polars as pl
from scipy.sparse import coo_array, triu

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.errors import InputError, Problems
from sparsenet.geodesy.series.faces import Pointings, combine_faces, unnumbered_in_doubt
from sparsenet.geodesy.series.fit import NEGLIGIBLE_CORRELATION, Fit
from sparsenet.geodesy.series.grouping import firsts, labels, means, ratio, turns
from sparsenet.geodesy.series.reciprocal import reciprocal_pairs
from sparsenet.geodesy.series.screening import Log, screen
from sparsenet.network.model import Covariances, Network, Observations, observation_label, observation_place
from sparsenet.network.types import ANGULAR, ARCSECOND, Type

SMALLEST_ANGLE_SD = 0.1 * ARCSECOND
SMALLEST_LENGTH_SD = 0.0001
FEW_DEGREES_OF_FREEDOM = 4  # With fewer, a scatter is too often small by chance.


@dataclass(frozen=True)
class Reduced:
    network: Network
    warnings: list[str]
    dropped: pl.DataFrame  # One row for each reading that was left out.
    readings: int
    means: int

    @property
    def reciprocal_zeniths(self) -> pl.DataFrame:
        return reciprocal_pairs(self.network)


@dataclass(frozen=True)
class _Means:
    row: Ints  # The first reading, which lends its other columns.
    type: Ints
    backsight: Ints
    value: Floats
    sd: Floats
    set: pl.Series
    covariances: Covariances


def reduce_series(network: Network, limit: float = 4.0, as_angles: bool = False) -> Reduced:
    """Replace the rows that have a series or a face by means with standard deviations.

    A series with a residual of `limit` arcseconds or more is dropped. With `as_angles`, each set of mean directions
    becomes correlated angles between successive targets. A mean's sd is NaN if nothing in the data gives one.
    """
    if not 0 < limit < inf:
        raise InputError(f"--series-limit must be positive, not {limit!r}.")
    observations, log = network.observations, Log(network)
    raw = (observations.series >= 0) | (observations.face != 0)
    _refuse_correlated_readings(network, raw)
    ignored = np.flatnonzero(raw & observations.ignored)
    log.drop(ignored, "it is marked ignore")
    log.warn(ignored, "a reading of {label} is marked ignore, and is left out of the mean.")
    rows = np.flatnonzero(raw & ~observations.ignored)
    _refuse_unnumbered_rounds(network, rows)
    found = _find_means(observations, rows, raw, limit, as_angles, log) if len(rows) else None
    if raw.any():
        network = _with_means(network, np.flatnonzero(~raw), found)
    return Reduced(network, log.warnings, log.dropped_table(), int(raw.sum()), len(found.row) if found else 0)


def _refuse_correlated_readings(network: Network, raw: Flags) -> None:
    ends = np.concatenate([network.covariances.first, network.covariances.second])
    problems = Problems()
    problems.add_each(
        np.unique(ends[raw[ends]]),
        lambda row: (
            f"{observation_place(network, row)}: {observation_label(network, row)} has a series or a face, "
            "so it is a raw reading, and cannot have a covariance."
        ),
    )
    problems.raise_if_any()


def _refuse_unnumbered_rounds(network: Network, rows: Ints) -> None:
    problems = Problems()
    problems.add_each(
        rows[unnumbered_in_doubt(network.observations.take(rows))],
        lambda row: (
            f"{observation_place(network, row)}: the rounds of this set cannot be told apart, because its targets "
            "are not read equally often in each face. Number them in a `series` column."
        ),
    )
    problems.raise_if_any()


def _find_means(
    observations: Observations, rows: Ints, raw: Flags, limit: float, as_angles: bool, log: Log
) -> _Means | None:
    pointings = combine_faces(observations.take(rows))
    fit, disturbed = screen(pointings, rows, limit, log)
    if fit is None:
        return None
    row = rows[pointings.reading[fit.first]]
    unit_sd = _reading_sd(pointings, fit, disturbed, observations.sd[rows], row, log)
    pairs = fit.cofactors
    covariance = pairs.value * unit_sd[pairs.first] * unit_sd[pairs.second]
    known = ~np.isnan(covariance)
    found = _Means(
        row,
        observations.type[row],
        observations.backsight[row],
        fit.value,
        unit_sd * np.sqrt(fit.cofactor),
        _set_names(observations, row, fit.part, raw, log),
        Covariances(pairs.first[known], pairs.second[known], covariance[known]),
    )
    if not as_angles:
        return found
    single = (found.type == Type.DIRECTION) & (np.bincount(fit.part)[fit.part] == 1)
    log.drop(rows[np.isin(pointings.of_reading, fit.chosen[single[fit.mean_of]])], "one direction makes no angle")
    log.warn(row[single], "{label} was dropped: it is alone in its set, and makes no angle.")
    return _as_angles(found, fit.part, log.network)


def _reading_sd(pointings: Pointings, fit: Fit, disturbed: Flags, stated: Floats, row: Ints, log: Log) -> Floats:
    """For each mean, the sd of one reading: from the scatter, but never below what is stated or the floor."""
    code = pointings.type[fit.first]
    alone = (code == Type.DIRECTION) | ~ANGULAR[code]
    pool = labels(pointings.setup[fit.first], np.where(alone, fit.part, -1))
    squares = np.bincount(fit.mean_of, pointings.weight[fit.chosen] * fit.residual**2)
    freedom = np.bincount(pool, fit.redundancy)
    variance = ratio(np.bincount(pool, squares), freedom)[pool]
    calm = ~np.isin(pool, pool[disturbed])
    overall = ratio(np.bincount(code, squares * calm), np.bincount(code, fit.redundancy * calm))[code]
    given = means(pointings.line[pointings.of_reading], stated**2, ~np.isnan(stated))[pointings.line[fit.first]]
    unrepeated = np.flatnonzero(np.isnan(variance) & np.isnan(given))
    unrepeated = unrepeated[firsts(pointings.setup[fit.first[unrepeated]])]
    lent = ~np.isnan(overall[unrepeated])
    log.warn(row[unrepeated[lent]], "{label} was not repeated, so its sd comes from the scatter of other series.")
    log.warn(row[unrepeated[~lent]], "{label} was not repeated and has no sd, so the instrument's must be given.")
    variance = np.where(
        np.isnan(given) & (freedom[pool] < FEW_DEGREES_OF_FREEDOM), np.fmax(variance, overall), variance
    )
    floor = np.where(ANGULAR[code], SMALLEST_ANGLE_SD, SMALLEST_LENGTH_SD)
    return np.maximum(np.sqrt(np.fmax(variance, given)), floor / np.sqrt(fit.cofactor))


def _set_names(observations: Observations, row: Ints, part: Ints, raw: Flags, log: Log) -> pl.Series:
    """A new name wherever means have another zero than the other directions of their set."""
    names = observations.set[row]
    is_direction = observations.type == Type.DIRECTION
    group = labels(observations.origin, observations.set)
    leaders = firsts(part)
    leaders = leaders[is_direction[row[leaders]]]
    own = group[row[leaders]]
    apart = leaders[(turns(own) > 0) | np.isin(own, group[is_direction & ~raw])]
    log.warn(row[apart], "{label} starts a set of its own: no series ties it to the other directions of its set.")
    taken = set(observations.set.unique().to_list()) if len(apart) else set()
    fresh = (name for k in range(2, len(taken) + len(apart) + 2) if (name := f"part {k}") not in taken)
    renamed = dict(zip(part[apart].tolist(), fresh, strict=False))
    return pl.Series(part).replace_strict(renamed, default=names, return_dtype=pl.String) if renamed else names


def _as_angles(found: _Means, part: Ints, network: Network) -> _Means:
    """Each direction but the first of its set, less the one before it. The covariance is propagated in full."""
    order = np.argsort(part, kind="stable")
    previous = np.full(len(part), -1)
    previous[order[1:]] = np.where(np.diff(part[order]) == 0, order[:-1], -1)
    is_direction = found.type == Type.DIRECTION
    problems = Problems()
    problems.add_each(
        found.row[is_direction & np.isnan(found.sd) & (np.bincount(part)[part] > 1)],
        lambda row: (
            f"{observation_place(network, row)}: {observation_label(network, row)} needs an sd, "
            "or a second series, to give angles their covariances."
        ),
    )
    problems.raise_if_any()
    kept = np.flatnonzero(~is_direction | (previous >= 0))
    before, count, pairs = previous[kept], len(part), found.covariances
    angles, every = np.flatnonzero(before >= 0), np.arange(count)
    entries = np.concatenate([np.arange(len(kept)), angles]), np.concatenate([kept, before[angles]])
    difference = coo_array((np.repeat([1.0, -1.0], [len(kept), len(angles)]), entries), (len(kept), count)).tocsr()
    entries = np.concatenate([every, pairs.first, pairs.second]), np.concatenate([every, pairs.second, pairs.first])
    covariance = coo_array((np.concatenate([found.sd**2, pairs.value, pairs.value]), entries), (count, count))
    covariance = difference @ covariance @ difference.T
    sd, upper = np.sqrt(covariance.diagonal()), triu(covariance, 1).tocoo()
    matters = np.abs(upper.data) > NEGLIGIBLE_CORRELATION * sd[upper.row] * sd[upper.col]
    value, code, backsight = difference @ found.value, found.type[kept], found.backsight[kept]
    value[angles] %= tau
    code[angles], backsight[angles] = Type.ANGLE, network.observations.target[found.row[before[angles]]]
    pairs = Covariances(upper.row[matters], upper.col[matters], upper.data[matters])
    return _Means(found.row[kept], code, backsight, value, sd, found.set[kept], pairs)


def _with_means(network: Network, others: Ints, found: _Means | None) -> Network:
    """The rows that were not raw, and each mean in the place of its first reading."""
    rows = others if found is None else np.sort(np.concatenate([others, found.row]))
    observations = network.observations.take(rows)
    pairs = network.covariances.within(rows, len(network.observations))
    if found is not None:
        at = np.searchsorted(rows, found.row)
        for name in ("type", "backsight", "value", "sd"):
            getattr(observations, name)[at] = getattr(found, name)
        observations.series[at], observations.face[at] = -1, 0
        observations = replace(observations, set=observations.set.clone().scatter(at, found.set))
        pairs = Covariances(
            np.concatenate([pairs.first, at[found.covariances.first]]),
            np.concatenate([pairs.second, at[found.covariances.second]]),
            np.concatenate([pairs.value, found.covariances.value]),
        )
    return replace(network, observations=observations, covariances=pairs)
