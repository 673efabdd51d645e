"""The children of a DynaML element, checked against the names that it may have."""

import re
from collections.abc import Collection
from math import isfinite

from sparsenet.io.xml import Element, local_name

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_PACKED = re.compile(r"([+-]?)(?=\.?\d)(\d{0,9})(?:\.(\d*))?", re.ASCII)


class RecordError(Exception):
    """A fault that spoils one station or measurement."""

    def __init__(self, element: Element, text: str) -> None:
        super().__init__(text)
        self.element = element


class Children:
    """By name, in any letter case. Those in `repeated` may come several times, and are kept in order in `lists`."""

    def __init__(self, parent: Element, single: Collection[str], repeated: Collection[str] = ()) -> None:
        self.parent = parent
        self.single: dict[str, Element] = {}
        self.lists: dict[str, list[Element]] = {name: [] for name in repeated}
        for child in parent:
            name = child.tag
            if name not in single and name not in repeated:
                name = spelled(child, [*single, *repeated])
            if name in repeated:
                self.lists[name].append(child)
            elif name in single and name not in self.single:
                self.single[name] = child
            elif name in single:
                raise RecordError(child, f"<{name}> is given twice.")
            elif len(child) or (child.text or "").strip():  # Some writers give every element, empty if unused.
                raise RecordError(child, f"<{name}> is not supported in this <{local_name(parent.tag)}>.")

    def element(self, name: str) -> Element:
        if name not in self.single:
            raise RecordError(self.parent, f"<{local_name(self.parent.tag)}> has no <{name}>.")
        return self.single[name]

    def optional(self, name: str) -> str | None:
        return text_of(self.single[name]) if name in self.single else None

    def text(self, name: str) -> str:
        return required_text(self.element(name))

    def number(self, name: str, default: float | None = None) -> float:
        if default is not None and self.optional(name) is None:
            return default
        text = self.text(name)
        if not (_NUMBER.fullmatch(text) and isfinite(value := float(text))):
            raise RecordError(self.single[name], f"<{name}> is '{text[:40]}', which is not a number.")
        return value

    def degrees(self, name: str, default: float | None = None) -> float:
        """dd.mmssss, by its digits: as a float, 37.30 could be 37.2999…, or 29 minutes and 99 seconds."""
        if default is not None and self.optional(name) is None:
            return default
        text = self.text(name)
        if parts := _PACKED.fullmatch(text):
            digits = (parts[3] or "").ljust(4, "0")
            minutes, seconds = int(digits[:2]), float(f"{digits[2:4]}.{digits[4:]}")
            if minutes < 60 and seconds <= 60:
                return (int(parts[2] or 0) + minutes / 60 + seconds / 3600) * (-1 if parts[1] == "-" else 1)
        raise RecordError(self.single[name], f"<{name}> is '{text[:40]}', which is not an angle written dd.mmssss.")


def spelled(element: Element, known: Collection[str]) -> str:
    """The element's name as the schema spells it, if it is one of `known`."""
    name = local_name(element.tag)
    return next((other for other in known if other.lower() == name.lower()), name)


def text_of(element: Element) -> str | None:
    if len(element):
        raise RecordError(
            element[0], f"<{local_name(element[0].tag)}> is not supported in <{local_name(element.tag)}>."
        )
    return (element.text or "").strip() or None


def required_text(element: Element) -> str:
    text = text_of(element)
    if text is None:
        raise RecordError(element, f"<{local_name(element.tag)}> is empty.")
    return text
