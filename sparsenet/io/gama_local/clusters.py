"""The observations of gama-local, turned to east, north, up and clockwise angles."""

from dataclasses import dataclass, field
from math import inf, nan, sqrt

from sparsenet.io.gama_local.schema import DEFAULT_SD_ATTRIBUTES, OBS_TYPES, Axis, required
from sparsenet.io.gama_records import MM, BadRecord, Row, angle, first_face, number, shown
from sparsenet.network.types import Type


@dataclass
class Conventions:
    """What the enclosing elements say of an observation. Standard deviations are in the file's units."""

    axes: tuple[Axis, Axis, Axis]
    counterclockwise: bool
    sigma_apriori: float = 10.0
    angle_sds: dict[str, float] = field(default_factory=dict)
    distance_sd: tuple[float, ...] | None = None  # a, b and c of a + b·D^c.

    def set_defaults(self, given: dict[str, str]) -> None:
        """Take the attributes of <points-observations>."""
        self.angle_sds = {
            tag: number(given[name], name) for tag, name in DEFAULT_SD_ATTRIBUTES.items() if name in given
        }
        terms = [number(term, "a term of distance-stdev") for term in given.get("distance-stdev", "").split()]
        if len(terms) > 3:
            raise BadRecord(f"distance-stdev is {shown(given['distance-stdev'])}, but takes at most three numbers.")
        self.distance_sd = (*terms, *(0.0, 0.0, 1.0)[len(terms) :]) if terms else None

    def default_sd(self, tag: str, value: float) -> float:
        if tag in DEFAULT_SD_ATTRIBUTES:
            return self.angle_sds.get(tag, nan)
        if self.distance_sd is None:
            return nan
        constant, factor, power = self.distance_sd
        try:
            return constant + factor * (abs(value) / 1000) ** power
        except (OverflowError, ZeroDivisionError):
            return inf


def optional(given: dict[str, str], name: str, default: float) -> float:
    return number(given[name], name) if name in given else default


def sight(tag: str, given: dict[str, str], line: int, conventions: Conventions, set_name: str) -> Row:
    """A child of <obs>. `given` includes the `from` and `from_dh` that it inherits."""
    code, text = OBS_TYPES[tag], required(given, "val", tag)
    origin, backsight = required(given, "from", "obs" if code == Type.DIRECTION else tag), None
    if code == Type.ANGLE:
        given = {new: given[old] for old, new in [("to", "bs"), ("rs", "fs")] if old in given} | given
        backsight, target = required(given, "bs", tag), required(given, "fs", tag)
        optional(given, "bs_dh", 0.0)  # Checked only: in a plane, a target's height does not change an angle.
    else:
        target = required(given, "to", tag)
    if code in (Type.DISTANCE, Type.SLOPE_DISTANCE):
        value, unit = number(text, "val"), MM
    elif code == Type.ZENITH:
        value, unit = first_face(*angle(text, "val"))
    else:
        value, unit = angle(text, "val")
        if conventions.counterclockwise:
            value, unit = -value, -unit
    return Row(
        *(int(code), origin, target, value, unit, line),
        sd=optional(given, "stdev", conventions.default_sd(tag, value)),
        instrument_height=optional(given, "from_dh", 0.0),
        target_height=optional(given, "fs_dh" if code == Type.ANGLE else "to_dh", 0.0),
        backsight=backsight,
        id=given.get("extern"),
        set=set_name if code == Type.DIRECTION else None,
    )


def height_difference(given: dict[str, str], line: int, conventions: Conventions) -> Row:
    origin, target, text = (required(given, name, "dh") for name in ("from", "to", "val"))
    kilometres = optional(given, "dist", 0.0)
    if kilometres < 0:
        raise BadRecord(f"dist is {shown(given['dist'])}, but a length cannot be negative.")
    kilometres = kilometres or nan
    sd = optional(given, "stdev", conventions.sigma_apriori * sqrt(kilometres))
    code, value = int(Type.HEIGHT_DIFFERENCE), number(text, "val")
    return Row(code, origin, target, value, MM, line, sd, length=kilometres * 1000, id=given.get("extern"))


def vector(given: dict[str, str], line: int, conventions: Conventions) -> list[Row]:
    """Three rows in the file's order of axes."""
    origin, target = required(given, "from", "vec"), required(given, "to", "vec")
    heights = optional(given, "from_dh", 0.0), optional(given, "to_dh", 0.0)
    values = [number(required(given, name, "vec"), name) for name in ("dx", "dy", "dz")]
    return [
        Row(
            Type.VECTOR_X + component,
            origin,
            target,
            sign * value,
            sign * MM,
            line,
            nan,
            *heights,
            id=given.get("extern"),
        )
        for (component, sign), value in zip(conventions.axes, values, strict=True)
    ]


def coordinates(given: dict[str, str], conventions: Conventions) -> list[tuple[Axis, float]]:
    """The coordinates of a <point> in the file's order, each along east, north or up."""
    if ("x" in given) != ("y" in given):
        raise BadRecord("<point> must have both x and y, or neither.")
    named = zip("xyz", conventions.axes, strict=True)
    return [(axis, axis.sign * number(given[name], name)) for name, axis in named if name in given]
