"""Drop the series that disagree with the others, and say what was found."""

from dataclasses import dataclass, field
from math import radians

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.errors import describe_some
from sparsenet.geodesy.series.faces import Pointings
from sparsenet.geodesy.series.fit import Fit, fit_means
from sparsenet.geodesy.series.grouping import firsts
from sparsenet.network.model import Network, observation_label, observation_place
from sparsenet.network.types import ANGULAR, ARCSECOND, NAMES, Type

GROSS_FACE_GAP = radians(1)
SUSPECT_FACE_GAP = 10  # Times the limit.
SUSPECT_LENGTH = (0.01, 1e-5)  # A residual in metres, plus a part of the length.
_ROUNDING = 1e-6 * ARCSECOND


@dataclass
class Log:
    """Warnings, and the readings that were dropped. Rows are those of the network's observations."""

    network: Network
    warnings: list[str] = field(default_factory=list)
    _dropped: list[tuple[Ints, str, Floats]] = field(default_factory=list)

    def warn(self, rows: Ints, text: str, sizes: Floats | None = None) -> None:
        """`text` may hold {label} for the observation, {series} for its series, and {size}."""

        def describe(k: int) -> str:
            row, number = rows[k], self.network.observations.series[rows[k]]
            filled = text.format(
                label=observation_label(self.network, row),
                series=f"series {number}" if number >= 0 else "a series",
                size=None if sizes is None else sizes[k],
            )
            return f"{observation_place(self.network, row)}: {filled}"

        self.warnings += describe_some(range(len(rows)), describe)

    def drop(self, rows: Ints, reason: str, residual: Floats | None = None) -> None:
        self._dropped.append((rows, reason, np.full(len(rows), np.nan) if residual is None else residual))

    def dropped_table(self) -> pl.DataFrame:
        """`residual` is in arcseconds, and is that of the mean of the reading's two faces."""
        parts = [(np.zeros(0, np.int64), "", np.zeros(0)), *self._dropped]
        rows = np.concatenate([rows for rows, _, _ in parts])
        observations, names = self.network.observations.take(rows), self.network.stations.name
        table = pl.DataFrame(
            {
                "file": pl.Series([source.name for source in self.network.inputs], dtype=pl.String)[observations.file],
                "line": observations.line,
                "observation": pl.Series(NAMES)[observations.type.astype(np.int64)],
                "from": names[observations.origin],
                "to": names.gather(pl.Series(observations.target).replace(-1, None)),
                "set": observations.set,
                "series": pl.Series(observations.series).replace(-1, None),
                "face": pl.Series([None, "L", "R"])[observations.face.astype(np.int64)],
                "residual": pl.Series(np.concatenate([sizes for _, _, sizes in parts]) / ARCSECOND).fill_nan(None),
                "reason": np.repeat([reason for _, reason, _ in parts], [len(rows) for rows, _, _ in parts]),
            }
        )
        return table[np.argsort(rows, kind="stable")]


def screen(pointings: Pointings, rows: Ints, limit: float, log: Log) -> tuple[Fit | None, Flags]:
    """The fit of what is kept, and which of its means still hold a disagreement. `rows` are the readings' rows."""
    row_of = rows[pointings.reading]
    kept = _check_faces(pointings, rows, limit, log)
    if not kept.any():
        return None, kept[:0]
    # Directions go a whole series at a time, since they share its orientation. Other angles stand alone.
    unit = np.where(pointings.type == Type.DIRECTION, pointings.series, len(kept) + np.arange(len(kept)))
    residual = np.full(len(kept), np.nan)
    sound, culprits = kept.copy(), []
    while True:
        fit = fit_means(pointings, np.flatnonzero(kept))
        residual[fit.chosen] = fit.residual
        over = ANGULAR[pointings.type[fit.chosen]] & (np.abs(fit.residual) >= limit * ARCSECOND - _ROUNDING)
        # Two series that disagree are equally to blame. Lesser residuals in that set may stem from them.
        worst = _worst_of_each_part(fit, over)
        decidable = np.bincount(fit.mean_of)[fit.mean_of[worst]] > 2
        if not decidable.any():
            break
        culprits.append(fit.chosen[worst[decidable]])
        kept &= ~np.isin(unit, unit[culprits[-1]])

    gone = (sound & ~kept)[pointings.of_reading]
    log.drop(rows[gone], f"its series has a residual of {limit:g}″ or more", residual[pointings.of_reading[gone]])
    blamed = np.sort(np.concatenate([np.zeros(0, np.int64), *culprits]))
    ending = f"has a residual of {{size:.1f}}″, and the limit is {limit:g}″."
    whole = pointings.type[blamed] == Type.DIRECTION
    for some, text in [
        (blamed[whole], "{series} was dropped: {label} "),
        (blamed[~whole], "{label} in {series} was dropped: it "),
    ]:
        log.warn(row_of[some], text + ending, residual[some] / ARCSECOND)
    lost = np.flatnonzero(sound & ~np.isin(pointings.line, pointings.line[kept]))
    log.warn(row_of[lost[firsts(pointings.line[lost])]], "{label} is lost: it was read only in dropped series.")
    text = "{label} has a residual of {size:.1f}″ in two series, and no third tells which is wrong. Both are kept."
    log.warn(row_of[fit.chosen[worst]], text, np.abs(fit.residual[worst]) / ARCSECOND)

    tolerance = SUSPECT_LENGTH[0] + SUSPECT_LENGTH[1] * np.abs(pointings.value[fit.chosen])
    far = _worst_of_each_part(fit, ~ANGULAR[pointings.type[fit.chosen]] & (np.abs(fit.residual) > tolerance))
    text = "{label} lies {size:.3f} m from the mean of its readings. All are kept: check them."
    log.warn(row_of[fit.chosen[far]], text, np.abs(fit.residual[far]))
    return fit, np.isin(fit.part, fit.part[fit.mean_of[np.concatenate([worst, far])]])


def _worst_of_each_part(fit: Fit, among: Flags) -> Ints:
    candidates = np.flatnonzero(among)
    candidates = candidates[np.argsort(-np.round(np.abs(fit.residual[candidates]) / _ROUNDING), kind="stable")]
    return candidates[firsts(fit.part[fit.mean_of[candidates]])]


def _check_faces(pointings: Pointings, rows: Ints, limit: float, log: Log) -> Flags:
    row_of, gap = rows[pointings.reading], np.abs(pointings.face_gap)
    gross = gap > GROSS_FACE_GAP
    log.drop(rows[gross[pointings.of_reading]], "its two faces disagree by more than 1°")
    text = "{label} in {series} was dropped: its two faces disagree by {size:.2f}°."
    log.warn(row_of[gross], text, np.degrees(gap[gross]))
    suspect = ~gross & (gap > SUSPECT_FACE_GAP * limit * ARCSECOND)
    text = "the two faces of {label} in {series} differ by {size:.0f}″ more than others there: check them."
    log.warn(row_of[suspect], text, gap[suspect] / ARCSECOND)
    text = "{label} in {series} has one face only. It is corrected as the pairs there show, and has less weight."
    log.warn(row_of[pointings.one_face & ~pointings.uncorrected], text)
    unchecked = np.flatnonzero(pointings.uncorrected)
    text = "{label} and the others of its set have one face only, so collimation and index errors remain."
    log.warn(row_of[unchecked[firsts(pointings.setup[unchecked])]], text)
    return ~gross
