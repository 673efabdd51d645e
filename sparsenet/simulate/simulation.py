"""A simulated network: its input tables and its truth."""

from dataclasses import dataclass
from numbers import Integral
from os import PathLike

import numpy as np
import polars as pl
from numpy.random import Generator

from sparsenet.errors import InputError
from sparsenet.simulate import kinds
from sparsenet.simulate.earth import Globe
from sparsenet.simulate.survey import Survey

KINDS = {
    "gnss": kinds.gnss,
    "triangulation": kinds.triangulation,
    "traverse": kinds.traverse,
    "levelling": kinds.levelling,
    "mixed": kinds.mixed,
}
ON_EARTH = ("gnss", "mixed")
MOST_STATIONS = 100_000_000
ROUGH_METRES = 0.3  # The standard deviation of an approximate coordinate.
METRES_PER_DEGREE = 111e3


@dataclass(frozen=True, eq=False)
class Simulation:
    tables: dict[str, pl.DataFrame]  # The arguments of `Network.from_tables`.
    truth: pl.DataFrame  # id, x, y, z. On the earth these are geocentric, and lat, lon, h follow.

    def write(self, folder: str | PathLike[str]) -> None:
        """Write each table, and truth.csv."""
        from sparsenet.io.csv_writer import write_csv
        from sparsenet.io.output import publishing

        with publishing(folder, supersedes=["observations.csv", "vectors.csv"]) as staging:
            for name, table in (self.tables | {"truth": self.truth}).items():
                write_csv(table, staging / f"{name}.csv")


def simulate(kind: str, stations: int, seed: int, known: int | None = None, noise: bool = True) -> Simulation:
    """A network of one of the `KINDS`. Its marks and what is observed depend only on `kind`, `stations` and `seed`.

    `known` stations have coordinates: first the few fixed ones, which is the default, and then rough approximations.
    Without `noise` the observations are exact, and keep their standard deviations.
    """
    _check(kind, stations, seed, known)
    layout, errors, approximations = np.random.default_rng(seed).spawn(3)
    names = "S" + pl.int_range(1, stations + 1, eager=True).cast(pl.String).str.zfill(len(str(stations)))
    design = KINDS[kind](int(stations), Survey(names, layout, errors if noise else None))

    if isinstance(design.points, Globe):
        columns, values = ["x", "y", "z", "lat", "lon", "h"], np.hstack([design.points.xyz, design.points.geographic])
    else:
        columns, values = ["x", "y", "z"], design.points
    truth = pl.DataFrame({"id": names} | dict(zip(columns, values.T, strict=True)))
    tables = {"stations": _stations(truth, design, len(design.control) if known is None else known, approximations)}
    if design.observations:
        tables["observations"] = pl.concat(design.observations, how="diagonal", rechunk=True)
    if design.vectors is not None:
        tables["vectors"] = design.vectors
    return Simulation(tables, truth)


def _stations(truth: pl.DataFrame, design: kinds.Design, known: int, rng: Generator) -> pl.DataFrame:
    fixed = design.control[:known]
    others = rng.permutation(np.delete(np.arange(len(truth)), design.control))
    rough = others[: known - len(fixed)]
    table = {"id": truth["id"]}
    for column in ["lat", "lon", "h"] if design.axes == "enu" else design.axes:
        sd, decimals = (ROUGH_METRES / METRES_PER_DEGREE, 7) if column in ("lat", "lon") else (ROUGH_METRES, 2)
        true, given = truth[column].to_numpy(), np.full(len(truth), np.nan)
        given[fixed] = true[fixed]
        given[rough] = np.round(rng.normal(true[rough], sd), decimals)
        table[column] = pl.Series(given, nan_to_null=True)
    table["fix"] = pl.repeat(None, len(truth), dtype=pl.String, eager=True).scatter(np.sort(fixed), design.axes)
    return pl.DataFrame(table)


def _check(kind: str, stations: int, seed: int, known: int | None) -> None:
    if kind not in KINDS:
        raise InputError(f"The kind of network must be one of {', '.join(KINDS)}, not {kind!r}.")
    fewest = 2 if kind == "gnss" else 3
    if not isinstance(stations, Integral) or not fewest <= stations <= MOST_STATIONS:
        raise InputError(f"A {kind} network has from {fewest} to {MOST_STATIONS:,} stations, not {stations!r}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"--seed must be a whole number, 0 or more, not {seed!r}.")
    least = int(kind in ON_EARTH)  # Something must say where on the earth the network lies.
    if known is not None and (not isinstance(known, Integral) or not least <= known <= stations):
        raise InputError(f"--known must be from {least} to {stations:,} for this network, not {known!r}.")
