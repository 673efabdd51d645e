"""The elements of gama-local XML with their attributes, and its conventions for axes."""

from typing import NamedTuple

from sparsenet.io.gama_records import BadRecord, refuse_text, shown, suggestion, unsupported
from sparsenet.io.xml import Element, local_name
from sparsenet.network.types import Type

NAMESPACE = "http://www.gnu.org/software/gama/gama-local"
AXES = ("ne", "sw", "es", "wn", "en", "nw", "se", "ws")

OBS_TYPES = {
    "direction": Type.DIRECTION,
    "distance": Type.DISTANCE,
    "angle": Type.ANGLE,
    "s-distance": Type.SLOPE_DISTANCE,
    "z-angle": Type.ZENITH,
    "azimuth": Type.AZIMUTH,
}
DEFAULT_SD_ATTRIBUTES = {
    "direction": "direction-stdev",
    "angle": "angle-stdev",
    "z-angle": "zenith-angle-stdev",
    "azimuth": "azimuth-stdev",
}

_SIGHT = "to val stdev from_dh to_dh extern"
_ATTRIBUTES = {
    tag: frozenset(names.split())
    for tag, names in {
        "gama-local": "version",
        "gama-xml": "version",
        "network": "axes-xy angles epoch",
        "description": "",
        "parameters": "sigma-apr conf-pr tol-abs sigma-act algorithm language encoding angular angles latitude "
        "ellipsoid cov-band update-constrained-coordinates",
        "points-observations": "distance-stdev " + " ".join(DEFAULT_SD_ATTRIBUTES.values()),
        "point": "id x y z fix adj",
        "obs": "from orientation from_dh",
        "direction": _SIGHT,
        **dict.fromkeys(["distance", "s-distance", "z-angle", "azimuth"], "from " + _SIGHT),
        "angle": "from bs fs val stdev from_dh bs_dh fs_dh extern to rs",  # `to` and `rs` are the old `bs` and `fs`.
        "height-differences": "",
        "dh": "from to val stdev dist extern",
        "coordinates": "extern",
        "vectors": "",
        "vec": "from to dx dy dz from_dh to_dh extern",
        "cov-mat": "dim band",
    }.items()
}
_CONTAINERS = {
    *("gama-local", "gama-xml", "network", "points-observations"),
    *("obs", "height-differences", "coordinates", "vectors"),
}
_SCHEMA_INSTANCE = "{http://www.w3.org/2001/XMLSchema-instance}"


class Axis(NamedTuple):
    """One of the file's axes."""

    component: int  # 0 east, 1 north, 2 up.
    sign: int


def axes_of(code: str) -> tuple[Axis, Axis, Axis]:
    """The file's x, y and z, for a value of `axes-xy`."""
    by_letter = {"e": Axis(0, 1), "w": Axis(0, -1), "n": Axis(1, 1), "s": Axis(1, -1)}
    return by_letter[code[0]], by_letter[code[1]], Axis(2, 1)


def attributes(element: Element) -> dict[str, str]:
    """The attributes that are not empty, as tokens. Refuses unknown ones, and content in a leaf."""
    tag = local_name(element.tag)
    known = _ATTRIBUTES[tag]
    found = {}
    for name, text in element.items():
        if name in known:
            if token := " ".join(text.split()):
                found[name] = token
        elif not name.startswith(_SCHEMA_INSTANCE):
            name = local_name(name)
            raise BadRecord(f"the attribute {name} of <{tag}> is not supported.{suggestion(name, known)}", element)
    if tag not in _CONTAINERS:
        if len(element):
            raise unsupported(element[0])
        if tag not in ("description", "cov-mat"):
            refuse_text(element.text, element)
    return found


def required(given: dict[str, str], name: str, tag: str) -> str:
    if name not in given:
        meaning = {"bs": " (the backsight)", "fs": " (the foresight)"}.get(name, "")
        raise BadRecord(f"<{tag}> has no {name}{meaning}.")
    return given[name]


def choice(given: dict[str, str], name: str, choices: tuple[str, ...]) -> str | None:
    if name in given and given[name].lower() not in choices:
        raise BadRecord(f"{name} is {shown(given[name])}, but must be one of {', '.join(choices)}.")
    return given[name].lower() if name in given else None
