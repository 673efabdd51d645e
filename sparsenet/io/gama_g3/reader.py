"""A gama-g3 document: its constants, the status of points, and the points."""

from dataclasses import replace
from math import atan2, cos, hypot, isnan, nan, radians
from typing import Any

import polars as pl

from sparsenet.errors import name_some, place
from sparsenet.io import xml
from sparsenet.io.gama_g3 import plain_vectors
from sparsenet.io.gama_g3.ellipsoids import ELLIPSOIDS, from_axes
from sparsenet.io.gama_g3.observations import number_in, parts_of, read_cluster, required, station_in, text_of
from sparsenet.io.gama_records import (
    MM,
    BadRecord,
    Collector,
    Point,
    positive,
    refuse_text,
    sexagesimal,
    shown,
    suggestion,
    unsupported,
    without_cycle_collection,
)
from sparsenet.io.source import Reading, Source
from sparsenet.io.xml import Element, local_name
from sparsenet.network.model import Kind, Settings
from sparsenet.network.tables import EAST, GEOID, NORTH, UP, Tables
from sparsenet.network.types import ARCSECOND

_STATUSES = {"fixed": "fixed", "free": "free", "constr": "datum", "unused": "excluded"}
_AXES = {"n": NORTH, "e": EAST, "u": UP}
_POINT_PARTS = ("id", "x", "y", "z", "b", "l", "h", "height", "geoid", "db", "dl")
_SIGMAS = {
    "reference-variance-apriori": "apriori",
    "reference-variance-apriory": "apriori",  # As gama-g3 spells it.
    "reference-variance-aposteriori": "aposteriori",
}
_CONSTANTS = (
    *("apriori-standard-deviation", "confidence-level", "tol-abs", "ellipsoid"),
    *("angular-units-gons", "angular-units-degrees", *_SIGMAS),
)


@without_cycle_collection()
def read(sources: list[Source], reading: Reading) -> Tables:
    reader = _Reader(reading)
    reader.read_files(sources)
    reader.adopt(Settings(ellipsoid=reader.settings.ellipsoid or ELLIPSOIDS["wgs84"]))
    reader.adopt(Settings(misclosure_limit=reader.settings.misclosure_limit or 1000 * MM))
    if reader.unused_heights:
        names = name_some(reader.unused_heights)
        reading.warnings.append(f"The <height> of {names} is not used: as in gama-g3, the position gives the height.")
    return replace(reader.tables(sources), geoid=reader.geoid_table())


class _Reader(Collector):
    def __init__(self, reading: Reading) -> None:
        super().__init__(reading, Settings(model="geocentric"))
        self.geoid: list[dict[str, Any]] = []
        self.unused_heights: list[str] = []
        self.placed_at: dict[str, str] = {}
        self.runs: dict[str, plain_vectors.Run] = {}

    def read_file(self, source: Source) -> None:
        self.source, self.runs = plain_vectors.extract(source)
        self.tree = xml.parse(self.source)
        root = self.tree.root
        if local_name(root.tag) != "gnu-gama-data":
            self.report(unsupported(root), root)
            return
        for element in root.xpath("descendant::*/@*/.."):
            text = f"the attribute {local_name(element.keys()[0])} of <{local_name(element.tag)}> is not supported."
            self.report(BadRecord(text), element)
        for tag, element in self.children(root):
            try:
                if tag == "text":
                    self.adopt(Settings(title=text_of(element).strip() or None))
                elif tag == "g3-model":
                    self._model(element)
                else:
                    raise unsupported(element, ["g3-model"])
            except BadRecord as fault:
                self.report(fault, element)

    def _model(self, model: Element) -> None:
        current = Point("", 0, 0)  # Holds the status that the next points get.
        for tag, element in self.children(model):
            try:
                if tag == "obs" and element.text in self.runs:
                    self.add_cluster(*self.runs[element.text])
                elif tag == "obs":
                    read_cluster(self, element)
                elif tag == "point":
                    self._point(element, current)
                elif tag in _STATUSES:
                    _set_status(current, element)
                elif tag == "constants":
                    self.adopt(_constants(element))
                else:
                    raise unsupported(element, ["obs", "point", "constants", *_STATUSES])
            except BadRecord as fault:
                self.report(fault, element)

    def _point(self, element: Element, current: Point) -> None:
        parts: dict[str, Element] = {}
        status = replace(current)
        for tag, child in self.children(element):
            if tag in _STATUSES:
                _set_status(status, child)
            elif tag not in _POINT_PARTS:
                raise unsupported(child, [*_POINT_PARTS, *_STATUSES])
            elif parts.setdefault(tag, child) is not child:
                raise BadRecord(f"<point> has two <{tag}> elements.", child)
        name = station_in(required(parts, "id", element))
        position = _position(parts, element)
        height = number_in(parts["height"]) if "height" in parts else nan
        self._note_geoid(name, parts, element)
        point = self.point(name, element)
        point.fixed, point.datum, point.excluded = status.fixed, status.datum, status.excluded
        if position:
            if name in self.placed_at and position != (point.kind, point.x, point.y, point.z):
                raise self.moved(point, self.placed_at[name])
            if point.orthometric:
                self.unused_heights.append(name)
            point.kind, point.x, point.y, point.z = position
            point.orthometric = False
            self.placed_at[name] = place(self.source.name, self.tree.line(element))
        if not isnan(height) and name in self.placed_at:
            self.unused_heights.append(name)
        elif not isnan(height):
            if point.orthometric and point.z != height:
                raise self.moved(point, place(self.reading.inputs[point.file].name, point.line))
            point.kind, point.z, point.orthometric = int(Kind.GEOGRAPHIC), height, True

    def _note_geoid(self, name: str, parts: dict[str, Element], element: Element) -> None:
        record: dict[str, Any] = {}
        if "geoid" in parts:
            record["undulation"] = number_in(parts["geoid"])
        if "db" in parts or "dl" in parts:
            record["xi"], record["eta"] = (number_in(required(parts, tag, element)) * ARCSECOND for tag in ("db", "dl"))
        if record:
            self.geoid.append(record | {"name": name, "file": self.source.index, "line": self.tree.line(element)})

    def geoid_table(self) -> pl.DataFrame:
        """<dl> is Λ − λ, so η needs the station's latitude."""
        deflected = [record for record in self.geoid if record.get("eta")]
        cosines = {name: self._cos_latitude(self.points[name]) for name in self.placed_at} if deflected else {}
        unplaced = [record for record in deflected if record["name"] not in cosines]
        mean = sum(cosines.values()) / len(cosines) if cosines else nan
        if unplaced and cosines:
            names = name_some([record["name"] for record in unplaced])
            self.reading.warnings.append(f"With no position for {names}, <dl> is taken at the network's mean latitude.")
        elif unplaced:
            file, line = self.reading.inputs[unplaced[0]["file"]].name, unplaced[0]["line"]
            self.reading.problems.add(file, line, "<dl> needs a latitude, and no point has a position.")
        for record in deflected:
            record["eta"] *= cosines.get(record["name"], mean)
        return pl.DataFrame(self.geoid, schema={name: dtype for name, (dtype, _) in GEOID.items()})

    def _cos_latitude(self, point: Point) -> float:
        if point.kind == Kind.GEOGRAPHIC:
            return cos(radians(point.y))
        _, inverse_flattening = self.settings.ellipsoid or ELLIPSOIDS["wgs84"]
        axis_ratio = 1 - 1 / inverse_flattening if inverse_flattening else 1.0
        return cos(atan2(point.z, hypot(point.x, point.y) * axis_ratio**2))  # Within 1″ on any mountain.


def _set_status(point: Point, element: Element) -> None:
    parts = parts_of(element, _AXES)
    for leaf in parts.values():
        refuse_text(text_of(leaf), leaf)
    point.set_status(sum(_AXES[name] for name in parts), _STATUSES[local_name(element.tag)])


def _position(parts: dict[str, Element], point: Element) -> tuple[int, float, float, float] | None:
    cartesian, geographic = not parts.keys().isdisjoint("xyz"), not parts.keys().isdisjoint("blh")
    if cartesian and geographic:
        raise BadRecord("<point> has both x, y, z and b, l, h.")
    if cartesian:
        x, y, z = (number_in(required(parts, name, point)) for name in "xyz")
        return int(Kind.CARTESIAN), x, y, z
    if geographic:
        longitude, latitude = (_degrees(required(parts, name, point)) for name in "lb")
        return int(Kind.GEOGRAPHIC), longitude, latitude, number_in(required(parts, "h", point))
    return None


def _degrees(leaf: Element) -> float:
    what = f"<{local_name(leaf.tag)}>"
    degrees = sexagesimal(text_of(leaf), what, leaf)
    if degrees is None:
        raise BadRecord(f"{what} is {shown(leaf.text)}, but must be written d-m-s, as in 50-05-12.3.", leaf)
    return degrees


def _constants(element: Element) -> Settings:
    found: dict[str, Any] = {}
    for name, child in parts_of(element, _CONSTANTS).items():
        if name == "ellipsoid":
            found["ellipsoid"] = _ellipsoid(child)
        elif name == "confidence-level":
            found["confidence"] = positive(text_of(child), f"<{name}>", child, below=1)
        elif name == "tol-abs":
            found["misclosure_limit"] = positive(text_of(child), f"<{name}>", child) * MM
        elif name == "apriori-standard-deviation":  # It cancels out of every result.
            positive(text_of(child), f"<{name}>", child)
        else:
            refuse_text(text_of(child), child)
            if name in _SIGMAS:
                found["sigma"] = _SIGMAS[name]
    return Settings(**found)


def _ellipsoid(element: Element) -> tuple[float, float]:
    parts = parts_of(element, ("id", "a", "b", "inv-f"))
    if parts.keys() == {"id"}:
        name = text_of(parts["id"]).strip().lower()
        if name not in ELLIPSOIDS:
            raise BadRecord(f"the ellipsoid {shown(name)} is not known.{suggestion(name, ELLIPSOIDS)}", parts["id"])
        return ELLIPSOIDS[name]
    if parts.keys() not in ({"a", "b"}, {"a", "inv-f"}):
        raise BadRecord("<ellipsoid> needs <id>, or <a> and <b>, or <a> and <inv-f>.", element)
    size = {name: positive(text_of(leaf), f"<{name}>", leaf) for name, leaf in parts.items()}
    semi_major, inverse_flattening = from_axes(size["a"], size["b"]) if "b" in size else (size["a"], size["inv-f"])
    if inverse_flattening and inverse_flattening < 2:
        raise BadRecord("<ellipsoid> is not a slightly flattened sphere: check its second value.", element)
    return semi_major, inverse_flattening
