"""Move GNSS observations, with their covariances, from the frames they came in to the network's."""

import math
from typing import Any

import numpy as np
import polars as pl

from sparsenet.adjustment.options import Options
from sparsenet.arrays import Floats, Ints
from sparsenet.errors import InputError, Problems
from sparsenet.geodesy.ellipsoid import Ellipsoid
from sparsenet.geodesy.frame_moves import GNSS, Move, apply_moves, move_triples, triples_of
from sparsenet.geodesy.frame_names import Frame, find_frame, is_common, is_earth_fixed, key
from sparsenet.geodesy.frame_routes import COARSE, Route, find_route
from sparsenet.network.model import Network, observation_place
from sparsenet.network.types import Type

SAME_EPOCH = 0.02  # Years: a week, in which no plate moves much over a millimetre.


def to_network_frame(
    network: Network, position: Floats, ellipsoid: Ellipsoid, options: Options
) -> tuple[Network, list[dict[str, Any]], list[str]]:
    """The network in one frame, a record of each transformation used, and warnings.

    `position` holds approximate geodetic coordinates of the stations on `ellipsoid`, NaN where unknown.
    """
    warnings = _datum_mismatch(options.frame or network.settings.frame, options.crs or network.settings.crs)
    if not options.transform:
        return network, [], warnings
    job = _Job(network, position, ellipsoid, options)
    if options.frame and not is_common(options.frame):
        job.target()
    observations = network.observations
    if observations.frame.null_count() < len(observations):
        named = pl.DataFrame({"frame": observations.frame}).with_row_index("row").filter(GNSS[observations.type])
        groups = named.drop_nulls().group_by("frame", maintain_order=True).agg("row")
        job.run({name: rows.to_numpy().astype(np.int64) for name, rows in zip(*groups.get_columns(), strict=True)})
    job.problems.raise_if_any()
    if job.moves:
        network = apply_moves(network, job.moves, job.target().name)
    return network, job.records, warnings + job.warnings


def _datum_mismatch(frame: str | None, crs: str | None) -> list[str]:
    if not (frame and crs):
        return []
    try:
        named, of_crs = find_frame(frame), find_frame(crs)
    except InputError:  # It is reported where a transformation needs it.
        return []
    if named.crs == of_crs.crs or of_crs.crs.name == "unknown":
        return []
    return [
        f"The network is in {named.name}, but the datum of {crs} is {of_crs.name}. The stations are not shifted, "
        f"so all results are in {named.name}."
    ]


class _Job:
    def __init__(self, network: Network, position: Floats, ellipsoid: Ellipsoid, options: Options) -> None:
        settings = network.settings
        self.network, self.position, self.ellipsoid, self.options = network, position, ellipsoid, options
        self.name = options.frame or settings.frame or options.crs or settings.crs
        self.epoch = next((epoch for epoch in (options.epoch, settings.epoch) if epoch is not None), math.nan)
        self.problems = Problems()
        self.warnings: list[str] = []
        self.records: list[dict[str, Any]] = []
        self.moves: list[Move] = []
        if options.frame and settings.frame and key(options.frame) != key(settings.frame):
            self.warnings.append(
                f"The input gives the stations in {settings.frame}, but their coordinates are taken to be in "
                f"{options.frame}: --frame moves observations only."
            )

    def target(self) -> Frame:
        try:
            return find_frame(self.name)
        except InputError as error:
            where = "--frame" if self.options.frame else "The network's frame"
            raise InputError(f"{where}: {error}") from None

    def run(self, rows_by_frame: dict[str, Ints]) -> None:
        if self.name is None:
            self._require_one_frame(rows_by_frame)
        drifting = []  # Rows that end in a frame where marks move, at their own epoch.
        for name, rows in rows_by_frame.items():
            if self.name is None or key(name) == key(self.name):
                drifts = is_earth_fixed(name)
            elif source := self._source(name, rows):
                if source.crs != self.target().crs:
                    self._transform(source, rows)
                drifts = source.earth_fixed and self.target().earth_fixed
            else:
                continue
            drifting += [rows] if drifts else []
        if drifting:
            self._check_epochs(np.concatenate(drifting))

    def _where(self, rows: Ints) -> str:
        lines = self.network.observations
        others = len(np.unique(lines.file[rows].astype(np.int64) << 32 | lines.line[rows])) - 1
        return observation_place(self.network, int(rows.min())) + (f" (and {others:,} more)" if others else "")

    def _fault(self, rows: Ints, text: str) -> None:
        self.problems.messages.append(f"{self._where(rows)}: {text}")

    def _source(self, name: str, rows: Ints) -> Frame | None:
        try:
            return find_frame(name)
        except InputError as error:
            self._fault(rows, str(error))
            return None

    def _require_one_frame(self, rows_by_frame: dict[str, Ints]) -> None:
        if len({key(name) for name in rows_by_frame}) == 1 and is_common(next(iter(rows_by_frame))):
            return
        found = {frame.name: rows for name, rows in rows_by_frame.items() if (frame := self._source(name, rows))}
        if len(found) > 1:
            places = "; ".join(f"{name} at {self._where(rows)}" for name, rows in found.items())
            self.problems.messages.append(
                f"The observations are in several reference frames ({places}), and the network has none. "
                "Name the stations' frame with --frame or --crs, or use --no-transform."
            )

    def _check_epochs(self, rows: Ints) -> None:
        epochs = self.network.observations.epoch[rows]
        rows, epochs = rows[np.isfinite(epochs)], epochs[np.isfinite(epochs)]
        if not len(rows):
            return
        reference = self.epoch if math.isfinite(self.epoch) else float(np.median(epochs))
        apart = np.abs(epochs - reference)
        if apart.max() > SAME_EPOCH:
            whose = "the network's epoch" if math.isfinite(self.epoch) else "their middle epoch"
            self.warnings.append(
                f"{self._where(rows[apart > SAME_EPOCH])}: GNSS observations are up to {apart.max():.2f} years from "
                f"{whose}, {reference:.2f}, in a frame where marks move with the plates. No motion model is applied, "
                "so observed points may be off by some centimetres a year. A plate-fixed --frame avoids this."
            )

    def _transform(self, source: Frame, rows: Ints) -> None:
        observations, target = self.network.observations, self.target()
        triples, strays = triples_of(observations, rows)
        if len(strays):
            self._fault(strays, f"a point in {source.name} needs all three coordinates to be moved to {target.name}.")
            return
        start = self._starts(triples, source)
        lon, lat, _ = source.ellipsoid.geodetic(start[np.isfinite(start).all(axis=1)]).T
        route = find_route(source, target, lon, lat)
        # Coordinates in a plate-fixed frame hold at any time, so they can be taken straight to the network's epoch.
        epoch = observations.epoch[triples[:, 0]]
        if not source.earth_fixed and math.isfinite(self.epoch):
            epoch = np.where(np.isnan(epoch) | target.earth_fixed, self.epoch, epoch)
        between = f"from {source.name} to {target.name}"
        if not self._accept(route, between, rows):
            return
        if route.time_dependent and np.isnan(epoch).any():
            self._fault(
                triples[np.isnan(epoch)].ravel(),
                f"the transformation {between} depends on time, but the observation has no epoch.",
            )
            return
        if not route.covers(lon, lat).all():
            self.warnings.append(f"Some stations are outside the area of the transformation {between} ({route.name}).")
        move = move_triples(observations, triples, start, epoch, route, source.ellipsoid, self.ellipsoid)
        failed = ~np.isfinite(move.jacobian).all(axis=(1, 2))
        if failed.any():
            self._fault(triples[failed].ravel(), f"the transformation {between} ({route.name}) is not defined here.")
            return
        self.moves.append(move)
        self.records.append(
            {
                "from": source.name,
                "to": target.name,
                "name": route.name,
                "accuracy": round(route.accuracy, 6) if math.isfinite(route.accuracy) else None,
                "count": len(triples),
                "epochs": np.unique(epoch[np.isfinite(epoch)].round(4)).tolist() if route.time_dependent else [],
            }
        )

    def _starts(self, triples: Ints, source: Frame) -> Floats:
        """Geocentric coordinates of each observed point, and roughly those of each vector's start."""
        observations = self.network.observations
        values, first = observations.value[triples], triples[:, 0]
        xyz = self.ellipsoid.geocentric(np.column_stack([self.position[:, :2], np.nan_to_num(self.position[:, 2])]))
        start = xyz[observations.origin[first]]
        start = np.where(np.isnan(start), xyz[observations.target[first]] - values, start)
        cartesian, geographic = (observations.type[first] == code for code in (Type.X, Type.LON))
        start[cartesian] = values[cartesian]
        start[geographic] = source.ellipsoid.geocentric(values[geographic])
        known = np.vstack([start, xyz])
        known = known[np.isfinite(known).all(axis=1)]
        if len(known):  # A similarity turns a vector alike wherever it starts.
            start[np.isnan(start).any(axis=1)] = known[0]
        return start

    def _accept(self, route: Route, between: str, rows: Ints) -> bool:
        grids = (
            f" PROJ lacks the grid {', '.join(sorted(set(route.missing_grids)))}, and nothing is downloaded."
            * bool(route.missing_grids)
        )
        if route.ballpark:
            text = f"only a ballpark transformation {between} is available here, which may be wrong by many metres."
            if not route.steps:
                self._fault(rows, f"no transformation {between} is available here.{grids}")
            elif not self.options.allow_ballpark:
                self._fault(rows, f"{text}{grids} Accept it with --allow-ballpark, or use --no-transform.")
            else:
                self.warnings.append(f"{self._where(rows)}: {text}{grids} It was used.")
            return bool(route.steps) and self.options.allow_ballpark
        if route.accuracy >= COARSE or grids:
            accuracy = f"is good to {route.accuracy:g} m" if math.isfinite(route.accuracy) else "has no stated accuracy"
            self.warnings.append(f"The transformation {between} ({route.name}) {accuracy}.{grids}")
        return True
