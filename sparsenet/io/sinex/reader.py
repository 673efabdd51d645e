"""A SINEX solution as correlated observations of its sites' X, Y and Z."""

import re
from math import isfinite
from typing import NamedTuple

import numpy as np
import polars as pl

from sparsenet.errors import InputError, Problems, name_some, place
from sparsenet.geodesy.frame_names import is_common
from sparsenet.io.sinex.blocks import Block, split_blocks
from sparsenet.io.sinex.epochs import decimal_year
from sparsenet.io.sinex.matrix import Triplets, covariances
from sparsenet.io.source import Reading, Source
from sparsenet.network.model import Settings
from sparsenet.network.tables import EAST, NORTH, UP, Tables
from sparsenet.network.types import Type

AXES = ["STAX", "STAY", "STAZ"]
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[ED][+-]?\d+)?"
_ESTIMATE = re.compile(
    r"\s*(?P<index>\d{1,9})\s+(?P<type>\S+)\s(?P<site>.{0,30}?)\s(?P<time>\d{2,4}:\d{3}:\d{5})"
    rf"\s+(?:(?P<unit>\S+)\s+)??[0-2]\s+(?P<value>{_NUMBER})\s+(?P<sd>{_NUMBER})",
    re.IGNORECASE | re.ASCII,
)
_FRAME = re.compile(r"^[ *]+(?:REFERENCE[ _]FRAME|DATUM)\b[ \t]*([:=]?)[ \t]*(\S.*)", re.IGNORECASE | re.MULTILINE)
_DESCRIPTIVE = re.compile(
    r"(FILE|INPUT|SITE|SOURCE|SATELLITE|NUTATION|PRECESSION|BIAS)/|SOLUTION/(EPOCHS|STATISTICS|APRIORI)"
)
_READ = ["SOLUTION/ESTIMATE", "SOLUTION/MATRIX_ESTIMATE"]


class Site(NamedTuple):
    code: str
    point: str
    solution: str


class Estimate(NamedTuple):
    line: int
    number: int
    type: str
    site: Site
    epoch: float | None
    value: float
    sd: float


def read(sources: list[Source], reading: Reading) -> Tables:
    stations, observations, pairs, offset = [], [], [], 0
    for source in sources:
        try:
            with np.errstate(all="ignore"):  # An overflow is reported later, as a value that is not finite.
                part = _read_file(source, reading.warnings)
        except InputError as error:
            reading.problems.messages += error.problems
            continue
        stations.append(part.stations)
        observations.append(part.observations)
        pairs.append(part.covariances.with_columns(pl.col("first", "second") + offset))
        offset += part.observations.height
    if not stations:
        return Tables()
    rows = pl.concat(observations)
    # Beside other files, a solution is only observations: those files say where and when the network is.
    alone = len(sources) == len(reading.inputs)
    shared = {name: rows[name][0] for name in ("frame", "epoch") if alone and rows[name].n_unique() == 1}
    return Tables(pl.concat(stations), rows, pl.concat(pairs), settings=Settings(model="geocentric", **shared))


def _read_file(source: Source, warnings: list[str]) -> Tables:
    blocks = split_blocks(source)
    listed, matrix = (_only(blocks, name) for name in _READ)
    if listed is None:
        raise InputError(f"{source.name}: there is no SOLUTION/ESTIMATE block. Normal equations alone are not read.")
    estimates = _estimates(listed)
    sites = _sites(estimates, listed)
    chosen = np.array(list(sites.values())).ravel()
    used = [estimates[at] for at in chosen]
    notes = _what_is_left(blocks, estimates)
    names = _station_names(list(sites), notes)

    sd = np.array([estimate.sd for estimate in used])
    pairs: Triplets = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    if matrix:
        variance, pairs = covariances(matrix, np.array([each.number for each in estimates]), chosen)
        stated, sd = sd, np.copysign(np.sqrt(np.abs(variance)), variance)
        if len(lost := np.flatnonzero((sd == 0) & (stated != 0))):
            raise matrix.fault(f"the matrix has no variance for the estimate on line {used[lost[0]].line}.")
        if len(other := np.flatnonzero(np.abs(sd - stated) > 0.01 * sd)):
            notes.append(
                f"the matrix is used, but {len(other):,} of the listed standard deviations differ from it, "
                f"such as that on line {used[other[0]].line}"
            )
    else:
        notes.append("there is no SOLUTION/MATRIX_ESTIMATE block, so the coordinates are taken to be uncorrelated")
    frame = _frame(blocks)
    if frame is None:
        notes.append("it names no reference frame, so its coordinates are taken to be in the network's")

    # No variance at all says that the solution held the site. Other sites start from their observed coordinates.
    held = (sd.reshape(-1, 3) == 0).all(axis=1)
    observed = np.repeat(~held, 3)
    first, second, value = pairs
    if not (observed[first] & observed[second]).all():
        raise (matrix or listed).fault("a site with no variance has covariances.")
    if held.any():
        notes.append(f"sites with no variance are fixed: {name_some(list(names.filter(held)))}")
    warnings += [f"{source.name}: {note}." for note in notes]
    xyz = np.array([estimate.value for estimate in used])
    line = np.array([estimate.line for estimate in used])
    stations = {
        "name": names,
        **dict(zip("xyz", np.where(observed, np.nan, xyz).reshape(-1, 3).T, strict=True)),
        "fixed": held * (EAST | NORTH | UP),
        "cartesian_axes": held,
        "description": _descriptions(blocks, list(sites)),
        "file": source.index,
        "line": line[::3],
    }
    observations = {
        "type": np.tile([Type.X, Type.Y, Type.Z], len(sites)),
        "from": names[np.arange(len(used)) // 3],
        "value": xyz,
        "sd": sd,
        "epoch": pl.Series([estimate.epoch for estimate in used], dtype=pl.Float64),
        "frame": pl.Series([frame] * len(used), dtype=pl.String),
        "file": source.index,
        "line": line,
    }
    row = np.cumsum(observed) - 1
    between = pl.DataFrame({"first": row[first], "second": row[second], "value": value})
    return Tables(pl.DataFrame(stations), pl.DataFrame(observations).filter(observed), between)


def _only(blocks: list[Block], name: str) -> Block | None:
    found = [block for block in blocks if block.name == name]
    if len(found) > 1:
        raise found[1].fault(f"{name} is given twice: it is on line {found[0].line} too.")
    return found[0] if found else None


def _estimates(block: Block) -> list[Estimate]:
    estimates: dict[int, Estimate] = {}
    faults = []
    for line, text in block.records():
        try:
            estimate = _estimate(line, text)
            if (earlier := estimates.setdefault(estimate.number, estimate)) is not estimate:
                raise InputError(f"parameter {estimate.number} is on line {earlier.line} too.")
        except InputError as error:
            faults.append(f"{place(block.file, line)}: {error}")
    _raise_any(faults)
    return list(estimates.values())


def _raise_any(faults: list[str]) -> None:
    problems = Problems()
    problems.add_each(range(len(faults)), faults.__getitem__)
    problems.raise_if_any()


def _estimate(line: int, text: str) -> Estimate:
    found = _ESTIMATE.fullmatch(" ".join(text.split())[:200])
    if not found:
        raise InputError("expected an index, type, site, point, solution, time, unit, constraint, value and sd.")
    value, sd = (float(found[name].upper().replace("D", "E")) for name in ("value", "sd"))
    if not (isfinite(value) and isfinite(sd)):
        raise InputError("a number is too large.")
    kind = found["type"].upper()
    if kind in AXES and (found["unit"] or "").lower() != "m":
        raise InputError(f"the unit of {kind} is '{found['unit'] or ''}', but must be m.")
    try:
        epoch = decimal_year(found["time"])
    except ValueError:
        raise InputError(f"the time {found['time']} is impossible.") from None
    code, *rest = found["site"].split() or [""]
    if kind in AXES and not (code and 1 <= len(rest) <= 2):
        raise InputError(f"expected a site code, a point code and a solution number, not '{found['site']}'.")
    point, solution = ["", "", *rest][-2:]
    return Estimate(line, int(found["index"]), kind, Site(code, point.upper(), solution.lstrip("0")), epoch, value, sd)


def _sites(estimates: list[Estimate], block: Block) -> dict[Site, list[int]]:
    """The places of each site's X, Y and Z among the estimates."""
    found: dict[Site, list[int]] = {}
    for at, estimate in enumerate(estimates):
        if estimate.type in AXES:
            found.setdefault(estimate.site, []).append(at)
    if not found:
        raise block.fault("there are no estimates of STAX, STAY and STAZ.")
    _raise_any(
        [
            f"{place(block.file, estimates[places[0]].line)}: site {site.code} needs STAX, STAY and STAZ once each, "
            f"but has {name_some([estimates[at].type for at in places])}."
            for site, places in found.items()
            if sorted(estimates[at].type for at in places) != AXES
        ]
    )
    return {site: sorted(places, key=lambda at: estimates[at].type) for site, places in found.items()}


def _station_names(sites: list[Site], notes: list[str]) -> pl.Series:
    """The code alone goes to the last solution of a site's first point. The others are marks of their own."""
    by_code: dict[str, list[Site]] = {}
    for site in sites:
        by_code.setdefault(site.code, []).append(site)
    names = []
    for site in sites:
        solutions = [other.solution for other in by_code[site.code] if other.point == site.point]
        first_point = site.point == min(other.point for other in by_code[site.code])
        last_solution = site.solution == max(solutions, key=lambda number: (len(number), number))
        names.append(site.code + f"_{site.point}" * (not first_point) + f"_{site.solution}" * (not last_solution))
    if renamed := [name for name, site in zip(names, sites, strict=True) if name != site.code]:
        notes.append(
            "some sites have several points or solutions. The last solution of the first point keeps the site's "
            f"code, and the others are stations of their own: {name_some(renamed)}"
        )
    return pl.Series(names)


def _what_is_left(blocks: list[Block], estimates: list[Estimate]) -> list[str]:
    notes = []
    if others := list(dict.fromkeys(estimate.type for estimate in estimates if estimate.type not in AXES)):
        notes.append(
            f"the parameters {name_some(others)} are marginalised. Only coordinates are used, each at its own epoch"
        )
    unread = [block.name for block in blocks if block.name not in _READ and not _DESCRIPTIVE.match(block.name)]
    if unread:
        constrained = ". The solution's own constraints stay in it" * ("SOLUTION/MATRIX_APRIORI" in unread)
        notes.append(f"these blocks are not used: {name_some(unread)}{constrained}")
    return notes


def _frame(blocks: list[Block]) -> str | None:
    """SINEX has no field for it, so only a labelled line counts: a frame mentioned in passing may be another's."""
    text = "".join(block.text for block in blocks if block.name in ("FILE/REFERENCE", "FILE/COMMENT"))
    for colon, said in _FRAME.findall(text):
        if is_common(said.split()[0]) and not is_common(said):
            return str(said.strip() if "(" in said else said.split()[0])
        if colon or is_common(said):
            return str(said.strip())
    return None


def _descriptions(blocks: list[Block], sites: list[Site]) -> pl.Series:
    lines = [text for block in blocks if block.name == "SITE/ID" for _, text in block.records()]
    by_point = {(text[1:5].strip(), text[6:8].strip().upper()): text[21:43].strip() or None for text in lines}
    return pl.Series([by_point.get(site[:2]) for site in sites], dtype=pl.String)
