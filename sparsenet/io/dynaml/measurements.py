"""One <DnaMeasurement> as rows of plain values."""

from math import radians
from typing import Any, NamedTuple

from sparsenet.io.dynadjust import records
from sparsenet.io.dynadjust.records import BASELINE, CROSS_COVARIANCES, SCALAR_TYPES, XYZ
from sparsenet.io.dynaml.elements import Children, RecordError, required_text, spelled
from sparsenet.io.xml import Element, Tree
from sparsenet.network.types import ARCSECOND, TRAITS, Type

_ANY_RECORD = {"Type", "Ignore", "Source", "ReferenceFrame", "Epoch", "MeasurementID", "ClusterID"}
_SCALES = ["Vscale", "Pscale", "Lscale", "Hscale"]
_SIGMAS = ["SigmaXX", "SigmaXY", "SigmaYY", "SigmaXZ", "SigmaYZ", "SigmaZZ"]
_MEMBER = {"X", "Y", "Z", "MeasurementID", *_SIGMAS}
_SCALAR = _ANY_RECORD | {"Value", "StdDev", "InstHeight", "TargHeight"}
_DIRECTION = {"Ignore", "Target", "Value", "StdDev", "MeasurementID"}


class Member(NamedTuple):
    row: tuple[Any, ...]  # form, from, to, ignored, frame, epoch, id, line
    numbers: list[float]  # Three values, six covariances and four scales.
    cross: list[list[float]]  # With each later member.


def letter_of(record: Element) -> str:
    for child in record:
        if child.tag == "Type" or spelled(child, ["Type"]) == "Type":
            letter = required_text(child).upper()
            if letter not in SCALAR_TYPES and letter not in ("G", "X", "Y"):
                raise RecordError(child, f"the type '{letter[:40]}' is not one of {records.ALL_LETTERS}.")
            return letter
    raise RecordError(record, "<DnaMeasurement> has no <Type>.")


def scalar_rows(tree: Tree, letter: str, set_name: str) -> list[tuple[Any, ...]]:
    """type, from, to, backsight, set, epoch, the two heights, value, sd, ignored, id and line of each value."""
    code = SCALAR_TYPES[letter]
    traits, is_set = TRAITS[code], code == Type.DIRECTION
    ends = ["First", "Second", "Third"][: traits.stations]
    record = Children(tree.root, {*_SCALAR, *ends, *["Total"] * is_set}, ["Directions"] * is_set)
    origin, *others = (record.text(end) for end in ends)
    target, backsight = [*reversed(others), None, None][:2]
    shared = (
        set_name if is_set else None,
        _epoch(record),
        record.number("InstHeight", 0),
        record.number("TargHeight", 0),
    )
    ignored = _ignored(record)

    def row(source: Children, target: str | None) -> tuple[Any, ...]:
        value = radians(source.degrees("Value")) if traits.angular else source.number("Value")
        sd = source.number("StdDev") * (ARCSECOND if traits.angular else 1)
        own = (value, sd, ignored or _ignored(source), source.optional("MeasurementID"), tree.line(source.parent))
        return (int(code), origin, target, backsight, *shared, *own)

    rows = [row(record, target)]
    if is_set:
        _check_total(record, len(record.lists["Directions"]), "direction set", "further directions")
        directions = [Children(element, _DIRECTION) for element in record.lists["Directions"]]
        rows += [row(direction, direction.text("Target")) for direction in directions]
    return rows


def members_of(tree: Tree, letter: str) -> list[Member]:
    point = letter == "Y"
    body, block = ("Clusterpoint", "PointCovariance") if point else ("GPSBaseline", "GPSCovariance")
    ends = ["First"] if point else ["First", "Second"]
    record = Children(tree.root, {*_ANY_RECORD, *_SCALES, "Total", "Coords"}, [*ends, body])
    size = len(record.lists[body])
    if not size or (letter == "G" and size > 1):
        raise RecordError(tree.root, f"this type {letter} measurement has {size} <{body}> elements.")
    _check_total(record, size, "cluster", "members")
    for end in ends:
        if len(record.lists[end]) != size:
            raise RecordError(tree.root, f"there are {size} <{body}> elements, but {len(record.lists[end])} <{end}>.")
    form = records.point_form(record.text("Coords")) if point else BASELINE
    if form is None or (not point and (record.optional("Coords") or "XYZ").upper() != "XYZ"):
        known = "XYZ, LLH or LLh" if point else "XYZ"
        raise RecordError(record.single["Coords"], records.unknown_coordinate_type(record.text("Coords"), known))
    scales = [record.number(name, 1) for name in _SCALES]
    if min(scales) <= 0:
        raise RecordError(tree.root, "a variance scale is not positive.")
    shared = (_ignored(record), record.optional("ReferenceFrame"), _epoch(record))

    members = []
    for position, element in enumerate(record.lists[body]):
        member = Children(element, _MEMBER, [block])
        if len(member.lists[block]) != size - position - 1:
            raise RecordError(
                element,
                f"<{body}> needs a <{block}> for each of the {size - position - 1} later members, "
                f"but has {len(member.lists[block])}.",
            )
        names = [required_text(record.lists[end][position]) for end in ends]
        values = [radians(member.degrees(axis)) if form > XYZ else member.number(axis) for axis in "XY"]
        values += [member.number(name) for name in ["Z", *_SIGMAS]]
        identifier = member.optional("MeasurementID") or (None if position else record.optional("MeasurementID"))
        line = tree.line(record.lists["First"][position] if position else tree.root)
        blocks = [Children(cells, CROSS_COVARIANCES) for cells in member.lists[block]]
        members.append(
            Member(
                (form, names[0], None if point else names[1], *shared, identifier, line),
                values + scales,
                [[cells.number(name) for name in CROSS_COVARIANCES] for cells in blocks],
            )
        )
    return members


def _check_total(record: Children, found: int, what: str, parts: str) -> None:
    total = record.number("Total", found)
    if total != found:
        raise RecordError(record.single["Total"], f"the {what} has a count of {total:g} {parts}, but holds {found}.")


def _ignored(record: Children) -> bool:
    flag = record.optional("Ignore")
    if flag not in (None, "*"):
        raise RecordError(record.single["Ignore"], f"<Ignore> is '{flag[:40]}', but must be * or empty.")
    return flag == "*"


def _epoch(record: Children) -> float | None:
    text = record.optional("Epoch")
    epoch = records.decimal_year(text) if text else None
    if text and epoch is None:
        raise RecordError(record.single["Epoch"], records.bad_epoch(text[:40]))
    return epoch
