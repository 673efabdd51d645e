"""What GNU Gama's two formats share: numbers, angles, banded covariances, and collecting records into tables."""

import gc
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from math import isfinite, nan, pi
from typing import NamedTuple

import numpy as np
import polars as pl

from sparsenet.arrays import Ints
from sparsenet.errors import MOST_SHOWN_OF_A_KIND, InputError, place
from sparsenet.io.names import appearance
from sparsenet.io.source import Reading, Source
from sparsenet.io.xml import Element, Tree, local_name
from sparsenet.network.model import Settings
from sparsenet.network.tables import EAST, NORTH, OBSERVATIONS, STATIONS, UP, Tables
from sparsenet.network.types import ARCSECOND, CC

MM = 0.001
GON = pi / 200
ALL_AXES = EAST | NORTH | UP

_MOST_FAULTS = 5 * MOST_SHOWN_OF_A_KIND
_SEXAGESIMAL = re.compile(r"([+-]?)(\d{1,9})-(\d{1,9})-(\d+\.?\d*(?:[eE][+-]?\d+)?)")


class BadRecord(Exception):
    """A fault of syntax. `element` is where it lies, if that is inside the record being read."""

    def __init__(self, text: str, element: Element = None) -> None:
        super().__init__(text)
        self.element = element


class Row(NamedTuple):
    """One scalar observation. `value` is in metres or radians, and `sd` still in the file's unit."""

    type: int
    origin: str
    target: str | None
    value: float
    unit: float  # Of the sd and covariances, in metres or radians. Negative if the value's sense was reversed.
    line: int
    sd: float = nan
    instrument_height: float = 0.0
    target_height: float = 0.0
    backsight: str | None = None
    length: float = nan
    id: str | None = None
    set: str | None = None


@dataclass
class Point:
    """A row of the stations table."""

    name: str
    file: int
    line: int
    kind: int = 0
    x: float = nan
    y: float = nan
    z: float = nan
    orthometric: bool = False
    fixed: int = 0
    datum: int = 0
    excluded: int = ALL_AXES

    def set_status(self, axes: int, status: str) -> None:
        """Make the given axes "fixed", "datum", "excluded" or "free", whatever they were."""
        self.fixed = self.fixed & ~axes | (axes if status == "fixed" else 0)
        self.datum = self.datum & ~axes | (axes if status == "datum" else 0)
        self.excluded = self.excluded & ~axes | (axes if status == "excluded" else 0)


class Band(NamedTuple):
    """The upper band of a covariance matrix, row by row, in the file's units."""

    size: int
    width: int
    values: list[float]


@contextmanager
def without_cycle_collection() -> Iterator[None]:
    """Records hold no cycles, and searching them for some again and again is slow."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def shown(text: str | None) -> str:
    text = " ".join((text or "").split())
    return f'"{text[:40]}..."' if len(text) > 40 else f'"{text}"'


def number(text: str | None, what: str, element: Element = None) -> float:
    try:
        value = float(text)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        value = nan
    if text is None or not isfinite(value) or "_" in text:
        hint = " The decimal mark is a point." if re.fullmatch(r"\s*-?\d+,\d+\s*", text or "") else ""
        raise BadRecord(f"{what} is {shown(text)}, which is not a finite number.{hint}", element)
    return value


def positive(text: str | None, what: str, element: Element = None, below: float = np.inf) -> float:
    value = number(text, what, element)
    if not 0 < value < below:
        wanted = "positive" if below == np.inf else f"between 0 and {below:g}"
        raise BadRecord(f"{what} must be {wanted}, not {shown(text)}.", element)
    return value


def sexagesimal(text: str | None, what: str, element: Element = None) -> float | None:
    """Degrees from d-m-s, or None if the text has another form."""
    found = _SEXAGESIMAL.fullmatch((text or "").strip())
    if not found:
        return None
    minutes, seconds = int(found[3]), float(found[4])
    if minutes >= 60 or seconds > 60:
        raise BadRecord(f"{what} is {shown(text)}, an impossible angle: its minutes or seconds are too many.", element)
    return (int(found[2]) + minutes / 60 + seconds / 3600) * (-1 if found[1] == "-" else 1)


def angle(text: str | None, what: str, element: Element = None) -> tuple[float, float]:
    """An angle in gon or d-m-s as radians, and the unit of its standard deviation."""
    degrees = sexagesimal(text, what, element)
    if degrees is not None:
        return degrees * pi / 180, ARCSECOND
    try:
        return number(text, what) * GON, CC
    except BadRecord:
        raise BadRecord(f"{what} is {shown(text)}, which is not an angle in gon or d-m-s.", element) from None


def first_face(zenith: float, unit: float) -> tuple[float, float]:
    """Gama takes a zenith angle above 200 gon as read in face right."""
    return (2 * pi - zenith, -unit) if pi < zenith < 2 * pi else (zenith, unit)


def band(size_text: str | None, width_text: str | None, values: list[float], element: Element) -> Band:
    try:
        size, width = int(size_text or ""), int(width_text or "")
    except ValueError:
        size = width = -1
    if size < 1 or width < 0:
        found = f"dim {shown(size_text)} and band {shown(width_text)}"
        raise BadRecord(f"<cov-mat> needs whole numbers for dim (from 1) and band (from 0), not {found}.", element)
    width = min(width, size - 1)
    needed = size * (width + 1) - width * (width + 1) // 2
    if len(values) != needed:
        raise BadRecord(
            f"<cov-mat> with dim {size} and band {width} needs {needed} numbers, not {len(values)}.", element
        )
    at = 0
    for row in range(size):
        if values[at] <= 0:
            text = f"<cov-mat> is not positive definite: the variance in its row {row + 1} is {values[at]:g}."
            raise BadRecord(text, element)
        at += min(width + 1, size - row)
    return Band(size, width, values)


def band_entries(size: int, width: int) -> tuple[Ints, Ints]:
    """Row and column of each entry of an upper band, in the order of the file."""
    counts = np.minimum(width + 1, size - np.arange(size))
    rows = np.repeat(np.arange(size), counts)
    return rows, rows + np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)


def suggestion(name: str, known: Iterable[str]) -> str:
    return "".join(f" Did you mean {near}?" for near in get_close_matches(name.lower(), list(known), 1))


def unsupported(element: Element, known: Iterable[str] = ()) -> BadRecord:
    name, parent = local_name(element.tag), element.getparent()
    where = "as the root" if parent is None else f"in <{local_name(parent.tag)}>"
    return BadRecord(f"the element <{name}> is not supported {where}.{suggestion(name, known)}", element)


def refuse_text(text: str | None, element: Element) -> None:
    if text and not text.isspace():
        raise BadRecord(f"the text {shown(text)} beside <{local_name(element.tag)}> belongs to no element.", element)


class Collector(ABC):
    """The records of all files of one format. `source` and `tree` are those of the file being read."""

    source: Source
    tree: Tree

    def __init__(self, reading: Reading, settings: Settings) -> None:
        self.reading = reading
        self.settings = settings
        self.points: dict[str, Point] = {}
        self.rows: list[Row] = []
        self.files: list[int] = []
        self._bands: dict[tuple[int, int], tuple[list[int], list[float]]] = defaultdict(lambda: ([], []))
        self._faults = 0

    @abstractmethod
    def read_file(self, source: Source) -> None:
        """Add one file's records. Raises InputError if it is not sound XML."""

    def read_files(self, sources: list[Source]) -> None:
        for source in sources:
            try:
                self.read_file(source)
            except InputError as error:
                self.reading.problems.messages += error.problems

    def report(self, fault: BadRecord, record: Element) -> None:
        self._faults += 1
        if self._faults <= _MOST_FAULTS:
            line = self.tree.line(record if fault.element is None else fault.element)
            self.reading.problems.add(self.source.name, line, str(fault))

    def warn(self, element: Element, text: str) -> None:
        self.reading.warnings.append(f"{place(self.source.name, self.tree.line(element))}: {text}")

    def children(self, parent: Element) -> list[tuple[str, Element]]:
        """The elements in a container, with their names. Text between them is reported."""
        for element, text in [(parent, parent.text), *((child, child.tail) for child in parent)]:
            try:
                refuse_text(text, element)
            except BadRecord as fault:
                self.report(fault, element)
        return [(local_name(child.tag), child) for child in parent]

    def point(self, name: str, element: Element) -> Point:
        if name not in self.points:
            self.points[name] = Point(name, self.source.index, self.tree.line(element))
        return self.points[name]

    def moved(self, point: Point, first_place: str) -> BadRecord:
        return BadRecord(f"station {point.name} is declared twice with different coordinates: see {first_place}.")

    def adopt(self, settings: Settings) -> None:
        """Take one file's settings. Where files differ, the first holds."""
        for field in fields(Settings):
            ours, theirs = getattr(self.settings, field.name), getattr(settings, field.name)
            if ours is None:
                self.settings = replace(self.settings, **{field.name: theirs})
            elif theirs not in (None, ours) and field.name == "ellipsoid":
                self.reading.problems.add(self.source.name, None, "its ellipsoid differs from an earlier file's.")
            elif theirs not in (None, ours) and field.name != "title":
                what = field.name.replace("_", " ")
                self.reading.warnings.append(
                    f"{self.source.name}: its setting for {what} is {theirs}, but an earlier file's {ours} is used."
                )

    def add_cluster(self, rows: list[Row], bands: Iterable[Band]) -> None:
        """Add rows, with the blocks that follow each other down the diagonal of their covariance matrix."""
        start = len(self.rows)
        for size, width, values in bands:
            starts, all_values = self._bands[size, width]
            starts.append(start)
            all_values += values
            start += size
        self.rows += rows
        self.files += [self.source.index] * len(rows)

    def tables(self, sources: list[Source]) -> Tables:
        if self._faults > _MOST_FAULTS:
            self.reading.problems.messages.append(f"... and {self._faults - _MOST_FAULTS:,} more faults in the XML.")
        names = [{"origin": "from", "target": "to"}.get(name, name) for name in Row._fields]
        columns = dict(zip(names, zip(*self.rows, strict=True) if self.rows else [()] * len(names), strict=True))
        unit = np.array(columns.pop("unit"), np.float64)
        sd = np.array(columns.pop("sd"), np.float64)
        pairs = []
        for (size, width), (starts, values) in self._bands.items():
            first, second = (np.add.outer(starts, entries).ravel() for entries in band_entries(size, width))
            entries = np.array(values)
            sd[first[first == second]] = np.sqrt(entries[first == second])
            kept = (first != second) & (entries != 0)
            value = entries * unit[first] * unit[second]
            pairs.append(pl.DataFrame({"first": first[kept], "second": second[kept], "value": value[kept]}))
        observations = pl.DataFrame(
            [pl.Series(name, column, OBSERVATIONS[name][0]) for name, column in columns.items()]
        ).with_columns(sd=pl.Series(sd * np.abs(unit)), file=pl.Series(self.files, dtype=pl.Int32))
        if len(sources) == len(self.reading.inputs):  # Otherwise a file of another format may declare them.
            self._exclude_undeclared(observations)
        stations = pl.DataFrame(
            pl.Series(
                field.name, [getattr(point, field.name) for point in self.points.values()], STATIONS[field.name][0]
            )
            for field in fields(Point)
        )
        return Tables(stations, observations, pl.concat(pairs) if pairs else pl.DataFrame(), settings=self.settings)

    def _exclude_undeclared(self, observations: pl.DataFrame) -> None:
        ends = pl.concat(
            observations.select(pl.col(end).alias("name"), "file", "line") for end in ("from", "to", "backsight")
        )
        missing = ends.filter(~pl.col("name").is_in(pl.Series(list(self.points), dtype=pl.String).implode()))
        known = set(map(appearance, self.points)) if missing.height else set()
        for name, file, line in missing.sort("file", "line", maintain_order=True).iter_rows():
            if (look := appearance(name)) not in known:
                known.add(look)
                self.points[name] = Point(name, file, line)
