"""A gama-local document: its parameters, points and clusters of observations."""

import re
from dataclasses import replace
from math import isnan

import numpy as np
import polars as pl

from sparsenet.errors import place
from sparsenet.io import xml
from sparsenet.io.gama_local import clusters
from sparsenet.io.gama_local.clusters import Conventions, optional
from sparsenet.io.gama_local.schema import AXES, OBS_TYPES, attributes, axes_of, choice, required
from sparsenet.io.gama_records import (
    MM,
    BadRecord,
    Band,
    Collector,
    Row,
    angle,
    band,
    number,
    positive,
    shown,
    unsupported,
    without_cycle_collection,
)
from sparsenet.io.source import Reading, Source
from sparsenet.io.xml import Element, local_name
from sparsenet.network.model import Settings
from sparsenet.network.tables import EAST, NORTH, UP, Tables
from sparsenet.network.types import Type

_MEMBERS = {
    "obs": [*OBS_TYPES, "dh"],  # Only old files have <dh> here.
    "height-differences": ["dh"],
    "coordinates": ["point"],
    "vectors": ["vec"],
}
_STATUS = re.compile("(xy|XY)?([zZ])?")


@without_cycle_collection()
def read(sources: list[Source], reading: Reading) -> Tables:
    reader = _Reader(reading)
    reader.read_files(sources)
    if reader.settings.misclosure_limit is None:
        reader.settings = replace(reader.settings, misclosure_limit=1000 * MM)
    return _east_first(reader.tables(sources), reader.north_first)


class _Reader(Collector):
    conventions: Conventions

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading, Settings(model="local"))
        self.sets = 0
        self.north_first: list[int] = []  # Rows of a north component that is followed by its east component.
        self.declared: dict[tuple[str, int], tuple[float, str]] = {}  # Value and place, by station and component.

    def read_file(self, source: Source) -> None:
        self.source, self.tree = source, xml.parse(source)
        element = root = self.tree.root
        try:
            if local_name(root.tag) not in ("gama-local", "gama-xml"):
                raise unsupported(root)
            attributes(root)
            for tag, element in self.children(root):
                if tag != "network":
                    raise unsupported(element, ["network"])
                self._network(element)
        except BadRecord as fault:
            self.report(fault, element)

    def _network(self, network: Element) -> None:
        given = attributes(network)
        axes = choice(given, "axes-xy", AXES) or "ne"
        counterclockwise = choice(given, "angles", ("left-handed", "right-handed")) == "right-handed"
        optional(given, "epoch", 0.0)
        self.conventions = Conventions(axes_of(axes), counterclockwise)
        self.adopt(Settings(axes=axes, counterclockwise=counterclockwise))
        for tag, element in sorted(self.children(network), key=lambda child: child[0] != "parameters"):
            try:
                if tag == "parameters":
                    self._parameters(element)
                elif tag == "description":
                    attributes(element)
                    self.adopt(Settings(title=(element.text or "").strip() or None))
                elif tag == "points-observations":
                    self.conventions.set_defaults(attributes(element))
                    self._records(element)
                else:
                    raise unsupported(element, ["parameters", "description", "points-observations"])
            except BadRecord as fault:
                self.report(fault, element)

    def _parameters(self, element: Element) -> None:
        given = attributes(element)
        if "sigma-apr" in given:
            self.conventions.sigma_apriori = positive(given["sigma-apr"], "sigma-apr")
        for name in ("angular", "angles"):  # The unit of Gama's report, not of the input.
            choice(given, name, ("400", "360"))
        if "latitude" in given or "ellipsoid" in given:
            text = "latitude and ellipsoid are not used: the model is flat. --refraction 0 adds the earth's curvature."
            self.warn(element, text)
        self.adopt(
            Settings(
                sigma=choice(given, "sigma-act", ("aposteriori", "apriori")),
                confidence=positive(given["conf-pr"], "conf-pr", below=1) if "conf-pr" in given else None,
                misclosure_limit=positive(given["tol-abs"], "tol-abs") * MM if "tol-abs" in given else None,
            )
        )

    def _records(self, parent: Element) -> None:
        for tag, element in self.children(parent):
            try:
                if tag == "point":
                    self._point(element, attributes(element), observed=False)
                elif tag in _MEMBERS:
                    self._cluster(tag, element)
                else:
                    raise unsupported(element, ["point", *_MEMBERS])
            except BadRecord as fault:
                self.report(fault, element)

    def _point(self, element: Element, given: dict[str, str], observed: bool) -> None:
        """As in Gama, what a later <point> says replaces what an earlier one said, also inside <coordinates>."""
        point = self.point(required(given, "id", "point"), element)
        here = place(self.source.name, self.tree.line(element))
        moves_fixed = False
        for (component, _), value in clusters.coordinates(given, self.conventions):
            if not observed:
                first_value, first_place = self.declared.setdefault((point.name, component), (value, here))
                if first_value != value:
                    raise self.moved(point, first_place)
            before = getattr(point, "xyz"[component])
            moves_fixed |= bool(point.fixed >> component & 1) and not isnan(before) and before != value
            setattr(point, "xyz"[component], value)
        if moves_fixed:
            self.warn(element, f"as in Gama, these coordinates replace those given earlier for fixed {point.name}.")
        for name in [name for name in ("adj", "fix") if name in given]:
            letters = _STATUS.fullmatch(given[name])
            if not letters:
                raise BadRecord(
                    f"{name} is {shown(given[name])}, but must be xy, z or xyz, with XY or Z for the datum."
                )
            for axes, part in zip((EAST | NORTH, UP), letters.groups(), strict=True):
                if part:
                    point.set_status(axes, "fixed" if name == "fix" else "datum" if part.isupper() else "free")

    def _cluster(self, kind: str, cluster: Element) -> None:
        """Add the whole cluster, or report its faults and add nothing."""
        inherited = attributes(cluster)
        if "orientation" in inherited:  # A starting value, which the adjustment finds for itself.
            angle(inherited.pop("orientation"), "orientation")
        optional(inherited, "from_dh", 0.0)
        self.sets += kind == "obs"
        rows: list[Row] = []
        matrix, sound = None, True
        for tag, element in self.children(cluster):
            try:
                if tag != "cov-mat" and tag not in _MEMBERS[kind]:
                    raise unsupported(element, [*_MEMBERS[kind], "cov-mat"])
                if matrix:
                    raise BadRecord(f"<{tag}> follows <cov-mat>, which must come last in <{kind}>.")
                if tag != "cov-mat":
                    rows += self._rows(tag, element, inherited | attributes(element))
                    continue
                matrix = _matrix(element)
                if sound and matrix.size != len(rows):
                    raise BadRecord(f"<cov-mat> has dim {matrix.size}, but <{kind}> holds {len(rows)} values.")
            except BadRecord as fault:
                self.report(fault, element)
                sound = False
        if not sound:
            return
        if rows and not matrix and kind in ("coordinates", "vectors"):
            raise BadRecord(f"<{kind}> has no <cov-mat>.")
        if self.conventions.axes[0].component == 1:
            norths = (Type.Y, Type.VECTOR_Y)
            self.north_first += [len(self.rows) + k for k, row in enumerate(rows) if row.type in norths]
        self.add_cluster(rows, [matrix] if matrix else [])

    def _rows(self, tag: str, element: Element, given: dict[str, str]) -> list[Row]:
        line = self.tree.line(element)
        if tag in OBS_TYPES:
            return [clusters.sight(tag, given, line, self.conventions, str(self.sets))]
        if tag == "dh":
            return [clusters.height_difference(given, line, self.conventions)]
        if tag == "vec":
            return clusters.vector(given, line, self.conventions)
        self._point(element, given, observed=True)
        if "x" not in given and "z" not in given:
            raise BadRecord("a <point> in <coordinates> needs x and y, or z.")
        return [
            Row(Type.X + component, given["id"], None, value, sign * MM, line, id=given.get("extern"))
            for (component, sign), value in clusters.coordinates(given, self.conventions)
        ]


def _matrix(element: Element) -> Band:
    given = attributes(element)
    values = [number(word, "an entry of <cov-mat>") for word in (element.text or "").split()]
    return band(given.get("dim"), given.get("band"), values, element)


def _east_first(tables: Tables, north_first: list[int]) -> Tables:
    """Swap each of the given rows with the next, so that components run east, north, up."""
    if not north_first:
        return tables
    order, rows = np.arange(tables.observations.height), np.array(north_first)
    order[rows], order[rows + 1] = rows + 1, rows
    pairs = tables.covariances
    if pairs.height:
        first, second = np.sort([order[pairs[end].to_numpy()] for end in ("first", "second")], axis=0)
        pairs = pairs.with_columns(first=pl.Series(first), second=pl.Series(second))
    return replace(tables, observations=tables.observations[order], covariances=pairs)
