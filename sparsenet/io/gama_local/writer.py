"""Write a local network as gama-local XML, in the axes and the sense of angles that it was read in."""

import re
from collections.abc import Iterator
from math import isnan, pi
from pathlib import Path

import numpy as np
from lxml import etree

from sparsenet.arrays import Ints
from sparsenet.io.gama_local.layout import arrange, check_writable, losses
from sparsenet.io.gama_local.schema import NAMESPACE, OBS_TYPES, axes_of
from sparsenet.io.gama_records import GON, MM
from sparsenet.io.xml import Element
from sparsenet.network.model import Network
from sparsenet.network.types import ANGULAR, CC, HORIZONTAL, VECTOR, VERTICAL, WRAPS, Type

Attributes = dict[str, str | float | None]

_TAGS = {int(code): tag for tag, code in OBS_TYPES.items()} | {Type.VERTICAL_ANGLE: "z-angle"}


def write(network: Network, folder: Path, stem: str) -> list[str]:
    """Write STEM.gkf and return warnings. Raises InputError, naming it, for whatever the format cannot hold."""
    check_writable(network)
    settings = network.settings
    root = etree.Element(f"{{{NAMESPACE}}}gama-local", nsmap={None: NAMESPACE})
    sense = "right-handed" if settings.counterclockwise else "left-handed"
    top = _add(root, "network", {"axes-xy": settings.axes or "en", "angles": sense})
    if settings.title:
        _add(top, "description", {}).text = re.sub(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]", " ", settings.title)
    tolerance = settings.misclosure_limit and settings.misclosure_limit / MM
    _add(
        top,
        "parameters",
        {"sigma-apr": 1.0, "conf-pr": settings.confidence, "tol-abs": tolerance, "sigma-act": settings.sigma},
    )
    body = _add(top, "points-observations", {})
    writer = _Writer(network)
    # Observed coordinates replace a point's earlier ones, so such a point is only named before them.
    observed = set(network.observations.origin[network.observations.target < 0].tolist())
    points = list(writer.points())
    for station, point in enumerate(points):
        _add(body, "point", {"id": point["id"]} if station in observed else point)
    writer.add_clusters(body)
    for station in sorted(observed):
        _add(body, "point", points[station])
    etree.indent(root)
    (folder / f"{stem}.gkf").write_bytes(etree.tostring(root, xml_declaration=True, encoding="UTF-8") + b"\n")
    return losses(network, writer.clusters)


def _text(value: float) -> str:
    return f"{value + 0.0:.15g}"


def _add(parent: Element, tag: str, attributes: Attributes) -> Element:
    """A new child, without the attributes that are None, empty or NaN."""
    element = etree.SubElement(parent, f"{{{NAMESPACE}}}{tag}")
    for name, value in attributes.items():
        if isinstance(value, str):
            if value:
                element.set(name, value)
        elif value is not None and not isnan(value):
            element.set(name, _text(value))
    return element


class _Writer:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.names = network.stations.name.to_list()
        self.axes = axes_of(network.settings.axes or "en")
        self.clusters = arrange(network, north_first=self.axes[0].component == 1)
        observations = self.observations = network.observations
        self.ids = observations.id.to_list()
        code = observations.type
        sign = np.ones(len(code))
        for component, direction in self.axes:
            sign[(code == Type.X + component) | (code == Type.VECTOR_X + component)] = direction
        sign[(code == Type.VERTICAL_ANGLE) | (WRAPS[code] & bool(network.settings.counterclockwise))] = -1
        value = sign * observations.value + np.where(code == Type.VERTICAL_ANGLE, pi / 2, 0)
        self.value = np.where(ANGULAR[code], value % (2 * pi) / GON, value)
        self.unit = sign * np.where(ANGULAR[code], CC, MM)
        self.sd = observations.sd / np.abs(self.unit)

    def points(self) -> Iterator[Attributes]:
        stations = self.network.stations
        adjusted = ~stations.excluded & ~stations.fixed & self._involved()
        for k, name in enumerate(self.names):
            position = {
                letter: sign * stations.coordinates[k, component]
                for letter, (component, sign) in zip("xyz", self.axes, strict=True)
            }
            parts = [("xy", 0), ("z", 2)]
            fix = "".join(letters for letters, at in parts if stations.fixed[k, at])
            adj = "".join(
                letters.upper() if stations.datum[k, at] else letters for letters, at in parts if adjusted[k, at]
            )
            yield {"id": name, **position, "fix": fix, "adj": adj}

    def _involved(self) -> np.ndarray:
        """(n, 3): the components to adjust. Gama would find one that nothing observes singular."""
        stations, observations = self.network.stations, self.observations
        if stations.excluded.any() or self.network.settings.axes:  # The source said which take part.
            return np.ones_like(stations.fixed)
        involved = ~np.isnan(stations.coordinates) & stations.datum
        for end in (observations.origin, observations.target, observations.backsight):
            involved[end[(end >= 0) & HORIZONTAL[observations.type]], :2] = True
            involved[end[(end >= 0) & VERTICAL[observations.type]], 2] = True
        return involved

    def add_clusters(self, body: Element) -> None:
        clusters = self.clusters
        cluster_of, position = np.zeros((2, len(self.observations)), np.int64)
        for k, (_, rows) in enumerate(clusters):
            cluster_of[rows], position[rows] = k, np.arange(len(rows))
        pairs = self.network.covariances
        by_cluster = np.argsort(cluster_of[pairs.first], kind="stable")
        bounds = np.searchsorted(cluster_of[pairs.first][by_cluster], np.arange(len(clusters) + 1))
        low, high = np.sort([position[pairs.first], position[pairs.second]], axis=0)
        covariance = pairs.value / (self.unit[pairs.first] * self.unit[pairs.second])
        for k, (kind, rows) in enumerate(clusters):
            own = by_cluster[bounds[k] : bounds[k + 1]]
            needs_matrix = len(own) > 0 or kind in ("vectors", "coordinates")
            element = self._cluster(body, kind, rows, with_sd=not needs_matrix)
            if needs_matrix:
                width = int((high[own] - low[own]).max(initial=0))
                band = np.zeros((len(rows), width + 1))
                band[:, 0] = self.sd[rows] ** 2
                band[low[own], high[own] - low[own]] = covariance[own]
                lines = [" ".join(map(_text, entries[: len(rows) - row])) for row, entries in enumerate(band.tolist())]
                matrix = _add(element, "cov-mat", {"dim": len(rows), "band": width})
                matrix.text = "".join(f"\n          {line}" for line in lines) + "\n        "

    def _cluster(self, body: Element, kind: str, rows: Ints, with_sd: bool) -> Element:
        observations = self.observations
        directions = rows[observations.type[rows] == Type.DIRECTION]
        standpoint = self.names[observations.origin[directions[0]]] if len(directions) else None
        extern = self.ids[rows[0]] if kind == "coordinates" and len({self.ids[row] for row in rows}) == 1 else None
        element = _add(body, kind, {"from": standpoint, "extern": extern})
        if kind == "coordinates":
            for point in self._observed_points(rows):
                _add(element, "point", point)
        else:
            for at in range(0, len(rows), 3 if kind == "vectors" else 1):
                self._observation(element, rows[at : at + 3], standpoint, with_sd)
        return element

    def _observed_points(self, rows: Ints) -> Iterator[Attributes]:
        letters = {Type.X + component: letter for letter, (component, _) in zip("xyz", self.axes, strict=True)}
        point: Attributes = {}
        for row in rows:
            name, letter = self.names[self.observations.origin[row]], letters.get(self.observations.type[row], "z")
            if point and (point["id"] != name or letter == "x" or "z" in point):
                yield point
                point = {}
            point |= {"id": name, letter: self.value[row]}
        yield point

    def _observation(self, cluster: Element, rows: Ints, standpoint: str | None, with_sd: bool) -> None:
        observations, row = self.observations, rows[0]
        code = observations.type[row]
        origin, target = self.names[observations.origin[row]], self.names[observations.target[row]]
        given: Attributes = {"from": None if origin == standpoint else origin}
        if code == Type.ANGLE:
            given |= {"bs": self.names[observations.backsight[row]], "fs": target}
        else:
            given["to"] = target
        if VECTOR[code]:
            given |= dict(zip(("dx", "dy", "dz"), self.value[rows], strict=True))
        else:
            given |= {"val": self.value[row], "stdev": self.sd[row] if with_sd else None}
        if code == Type.HEIGHT_DIFFERENCE:
            given["dist"] = observations.length[row] / 1000
        else:
            given["from_dh"] = observations.instrument_height[row] or None
            given["fs_dh" if code == Type.ANGLE else "to_dh"] = observations.target_height[row] or None
        _add(cluster, "vec" if VECTOR[code] else _TAGS.get(code, "dh"), given | {"extern": self.ids[row]})
