"""Join the tables of observations, and resolve the ids that covariances name across all of them."""

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.errors import name_some, place
from sparsenet.io.native.observations import COMPONENT_PAIRS, Scalars
from sparsenet.io.native.sheet import Sheet
from sparsenet.network.model import Covariances
from sparsenet.network.types import VECTOR, Type


def join_observations(parts: list[Scalars], sheets: list[Sheet], complete: bool) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Observations and covariances, with faulty rows dropped.

    `complete` is false if some table could not be read at all. An id that is not found may then be one of its ids.
    """
    frames = [part.frame for part in parts]
    observations = pl.concat(frames, how="diagonal") if frames else pl.DataFrame()
    starts = np.cumsum([0, *map(len, frames)])
    pairs = [
        _within_vectors(part.within_vectors, start)
        for part, start in zip(parts, starts, strict=False)
        if part.within_vectors is not None
    ]
    bad = np.concatenate([np.zeros(0, bool), *(part.bad for part in parts)])
    if sheets:
        units = [np.ones(len(part.bad)) if part.sd_unit is None else part.sd_unit for part in parts]
        keys = _keys(observations)
        pairs += [_named(sheet, observations, keys, np.concatenate([[], *units]), bad, complete) for sheet in sheets]
    if not pairs:
        return observations.filter(~bad) if bad.any() else observations, pl.DataFrame()
    joined = pairs[0]
    if len(pairs) > 1:
        joined = Covariances(*(np.concatenate([vars(part)[name] for part in pairs]) for name in vars(joined)))
    if bad.any():
        observations, joined = observations.filter(~bad), joined.within(np.flatnonzero(~bad), len(bad))
    return observations, pl.DataFrame(vars(joined))


def scalar_ids(ids: pl.Series, types: Ints) -> pl.Series:
    """Each row's id as a covariance names it: v12.x for the first component of the vector v12."""
    component = np.where(VECTOR[types], types - Type.VECTOR_X + 1, 0)
    return ids + pl.Series(["", ".x", ".y", ".z"]).gather(component) if component.any() else ids


def _within_vectors(values: Floats, start: int) -> Covariances:
    first, second = np.arange(start, start + values.size), np.arange(start, start + values.size)
    for column, (one, other) in enumerate(COMPONENT_PAIRS.values()):
        first[column::3] += one - column
        second[column::3] += other - column
    flat = values.ravel()
    return (
        Covariances(first, second, flat) if flat.all() else Covariances(*(a[flat != 0] for a in (first, second, flat)))
    )


def _keys(observations: pl.DataFrame) -> pl.DataFrame:
    """Each scalar id, its first row, and the number of rows that have it."""
    ids = pl.Series([], dtype=pl.String)
    if "id" in observations.columns:
        ids = scalar_ids(observations["id"], observations["type"].to_numpy())
    rows = pl.DataFrame({"key": ids}).with_row_index("row").drop_nulls()
    return rows.group_by("key").agg(pl.col("row").min(), count=pl.len())


def _named(
    sheet: Sheet, observations: pl.DataFrame, keys: pl.DataFrame, units: Floats, bad: Flags, complete: bool
) -> Covariances:
    sheet.require("first", "second", "covariance")
    values = sheet.numbers("covariance")
    first, second = (_resolve(sheet, end, observations, keys, complete) for end in ("first", "second"))
    if sheet.bad.all():
        return Covariances(first[:0], second[:0], values[:0])
    sheet.bad |= bad[first] | bad[second]
    values = values * units[first] * units[second]
    sheet.fault(first == second, lambda _: "first and second are the same observation. Its variance comes from its sd.")
    _check_repeats(sheet, np.minimum(first, second) * len(units) + np.maximum(first, second))
    sd = observations["sd"].to_numpy()
    with np.errstate(over="ignore", invalid="ignore"):
        too_large = (np.abs(values) >= sd[first] * sd[second]) & (sd[first] > 0) & (sd[second] > 0)
    sheet.fault(
        too_large,
        lambda row: (
            f"the covariance of {sheet.quote('first', row)} and {sheet.quote('second', row)} "
            f"({_places(sheet, observations, [first[row], second[row]])}) is not positive definite: "
            "it must be smaller than the product of their standard deviations."
        ),
    )
    kept = ~sheet.bad & (values != 0)
    return Covariances(first[kept], second[kept], values[kept])


def _resolve(sheet: Sheet, column: str, observations: pl.DataFrame, keys: pl.DataFrame, complete: bool) -> Ints:
    """The row that each cell names. Cells that name none, or several, are faults."""
    ids = sheet.columns[column]
    found = _look_up(ids, keys)
    if found["row"].has_nulls():  # The component of a vector is a keyword, so its case is free.
        lowered = ids.str.replace(r"\.X$", ".x").str.replace(r"\.Y$", ".y").str.replace(r"\.Z$", ".z")
        found = _look_up(ids.zip_with(found["row"].is_not_null(), lowered), keys)
    count = found["count"].fill_null(0).to_numpy()

    def unknown(row: int) -> str:
        hint = f" Name a component of the vector, as in {ids[row]}.x." if f"{ids[row]}.x" in keys["key"] else ""
        return f"no observation has the id {sheet.quote(column, row)}.{hint}"

    def repeated(row: int) -> str:
        holders = (scalar_ids(observations["id"], observations["type"].to_numpy()) == found["key"][row]).arg_true()
        where = _places(sheet, observations, holders.head(10).to_list())
        return f"the id {sheet.quote(column, row)} belongs to {count[row]:,} observations: {where}."

    if complete:
        sheet.fault(count == 0, unknown)
    sheet.bad |= count == 0
    sheet.fault(count > 1, repeated)
    return found["row"].fill_null(0).to_numpy().astype(np.int64)


def _look_up(ids: pl.Series, keys: pl.DataFrame) -> pl.DataFrame:
    return ids.to_frame("key").join(keys, on="key", how="left", maintain_order="left")


def _check_repeats(sheet: Sheet, pair: Ints) -> None:
    pair = np.where(sheet.bad, -1 - np.arange(len(pair)), pair)
    _, first_seen, inverse = np.unique(pair, return_index=True, return_inverse=True)
    earlier = first_seen[inverse]
    sheet.fault(
        earlier != np.arange(len(pair)),
        lambda row: f"this covariance is given twice: here and on line {sheet.line[earlier[row]]}.",
    )


def _places(sheet: Sheet, observations: pl.DataFrame, rows: list[int]) -> str:
    inputs = sheet.reading.inputs
    return name_some(
        [place(inputs[observations["file"][int(row)]].name, observations["line"][int(row)]) for row in rows]
    )
