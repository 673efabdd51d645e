"""One <obs> element of gama-g3: its observations and the blocks of their covariance matrix."""

from collections.abc import Collection
from math import isfinite

from sparsenet.io.gama_records import (
    MM,
    BadRecord,
    Band,
    Collector,
    Row,
    angle,
    band,
    first_face,
    number,
    positive,
    refuse_text,
    unsupported,
)
from sparsenet.io.xml import Element, local_name
from sparsenet.network.types import Type

_PRECISION = ("stdev", "variance")
_HEIGHTS = ("from-dh", "to-dh")

# For each element: the children that name its stations, the type of each value's child, and its optional children.
_LAYOUTS: dict[str, tuple[tuple[str, ...], dict[str, Type], tuple[str, ...]]] = {
    "vector": (("from", "to"), {"dx": Type.VECTOR_X, "dy": Type.VECTOR_Y, "dz": Type.VECTOR_Z}, _HEIGHTS),
    "xyz": (("id",), {"x": Type.X, "y": Type.Y, "z": Type.Z}, ()),
    "distance": (("from", "to"), {"val": Type.SLOPE_DISTANCE}, _PRECISION + _HEIGHTS),
    "zenith": (("from", "to"), {"val": Type.ZENITH}, _PRECISION + _HEIGHTS),
    "azimuth": (("from", "to"), {"val": Type.AZIMUTH}, _PRECISION + _HEIGHTS),
    "angle": (("from", "right", "left"), {"val": Type.ANGLE}, (*_PRECISION, "from-dh", "left-dh", "right-dh")),
    "hdiff": (("from", "to"), {"val": Type.HEIGHT_DIFFERENCE}, _PRECISION),
    "height": (("id",), {"val": Type.ORTHOMETRIC_HEIGHT}, _PRECISION),
}
_KNOWN = {tag: {*stations, *values, *optional} for tag, (stations, values, optional) in _LAYOUTS.items()}


def text_of(leaf: Element) -> str:
    if len(leaf):
        raise unsupported(leaf[0])
    return leaf.text or ""


def parts_of(parent: Element, known: Collection[str]) -> dict[str, Element]:
    """The children by name. Each must be known, and may occur once."""
    parts: dict[str, Element] = {}
    refuse_text(parent.text, parent)
    for child in parent:
        name = local_name(child.tag)
        if name not in known:
            raise unsupported(child, known)
        if name in parts:
            raise BadRecord(f"<{local_name(parent.tag)}> has two <{name}> elements.", child)
        refuse_text(child.tail, child)
        parts[name] = child
    return parts


def required(parts: dict[str, Element], name: str, parent: Element) -> Element:
    if name not in parts:
        raise BadRecord(f"<{local_name(parent.tag)}> has no <{name}>.", parent)
    return parts[name]


def number_in(leaf: Element) -> float:
    text = text_of(leaf)
    try:
        value = float(text)
        if isfinite(value) and "_" not in text:
            return value
    except ValueError:
        pass
    return number(text, f"<{local_name(leaf.tag)}>", leaf)


def station_in(leaf: Element) -> str:
    if name := " ".join(text_of(leaf).split()):
        return name
    raise BadRecord(f"<{local_name(leaf.tag)}> names no station.", leaf)


def read_cluster(collector: Collector, cluster: Element) -> None:
    """Add the whole cluster, or report its faults and add nothing."""
    rows: list[Row] = []
    bands: list[Band] = []
    covered, sound = 0, True
    for tag, element in collector.children(cluster):
        try:
            if tag == "cov-mat":
                own = [_matrix(element)]
            elif tag in _LAYOUTS:
                parts = parts_of(element, _KNOWN[tag])
                own = _own_variance(parts)
                if own and sound and covered != len(rows):
                    raise BadRecord(f"<{tag}> has its own precision, so the <cov-mat> of those before must precede it.")
                rows += _rows(tag, element, parts, collector.tree.line(element))
            else:
                raise unsupported(element, [*_LAYOUTS, "cov-mat"])
            for block in own:
                bands.append(block)
                covered += block.size
        except BadRecord as fault:
            collector.report(fault, element)
            sound = False
    if sound and covered != len(rows):
        text = f"<obs> holds {len(rows)} values, but its <cov-mat>, <stdev> and <variance> elements cover {covered}."
        collector.report(BadRecord(text), cluster)
    elif sound:
        collector.add_cluster(rows, bands)


def _rows(tag: str, element: Element, parts: dict[str, Element], line: int) -> list[Row]:
    station_tags, value_tags, _ = _LAYOUTS[tag]
    origin, *others = [station_in(required(parts, name, element)) for name in station_tags]
    target, backsight = [*others, None, None][:2]
    heights = {name: number_in(leaf) for name, leaf in parts.items() if name.endswith("-dh")}
    instrument, signal = heights.get("from-dh", 0.0), heights.get("to-dh", heights.get("right-dh", 0.0))
    rows = []
    for name, code in value_tags.items():
        leaf = required(parts, name, element)
        if tag in ("zenith", "azimuth", "angle"):
            value, unit = angle(text_of(leaf), "<val>", leaf)
            if tag == "zenith":
                value, unit = first_face(value, unit)
        else:
            value, unit = number_in(leaf), MM
        rows.append(Row(int(code), origin, target, value, unit, line, 0.0, instrument, signal, backsight))
    return rows


def _own_variance(parts: dict[str, Element]) -> list[Band]:
    if "stdev" in parts and "variance" in parts:
        raise BadRecord("an observation has both <stdev> and <variance>.")
    if "stdev" in parts:
        sd = positive(text_of(parts["stdev"]), "the standard deviation <stdev>", parts["stdev"])
        return [Band(1, 0, [sd * sd])]
    if "variance" in parts:
        return [Band(1, 0, [positive(text_of(parts["variance"]), "<variance>", parts["variance"])])]
    return []


def _matrix(element: Element) -> Band:
    shape: dict[str, str] = {}
    values = []
    refuse_text(element.text, element)
    for child in element:
        name = local_name(child.tag)
        if name == "flt":
            values.append(number_in(child))
        elif name in ("dim", "band") and name not in shape:
            shape[name] = text_of(child)
        else:
            raise unsupported(child, ["flt"])
        refuse_text(child.tail, child)
    return band(shape.get("dim"), shape.get("band"), values, element)
