"""Safe XML parsing for every XML format: nothing is expanded or fetched, and every element knows its line.

Comments and processing instructions are removed, so `element.text` is the whole text of a leaf.
"""

import re
from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from lxml import etree

from sparsenet.arrays import Ints
from sparsenet.errors import InputError, place
from sparsenet.io.limits import MAX_XML_DEPTH
from sparsenet.io.source import Source

Element: TypeAlias = Any  # lxml.etree._Element

_CHUNK = 1 << 20
# Leave `collect_ids` alone: turning it off makes libxml2 open the DTD, whatever `load_dtd` says.
_PARSER_OPTIONS = {
    "encoding": "utf-8",
    "resolve_entities": False,
    "load_dtd": False,
    "no_network": True,
    "remove_comments": True,
    "remove_pis": True,
    "huge_tree": True,  # One covariance matrix can exceed libxml2's 10 MB for a text. Depth is checked here instead.
}
_DECLARATION = re.compile(rb"\s*<\?xml\s[^>]*\?>")
_NOT_ELEMENTS = re.compile(
    rb"""<(?:!--.*?(?:-->|\Z)|!\[CDATA\[.*?(?:]]>|\Z)|\?.*?(?:\?>|\Z)|![A-Z]+(?:[^\[>"']++|"[^"]*+"|'[^']*+')*+)""",
    re.DOTALL,
)
_ENTITY_REFERENCE = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos);|#)[^\s<>&;\"']{1,80};")


class Tree:
    """An element with everything inside it, and the lines on which their start tags begin."""

    def __init__(self, root: Element, lines: Ints) -> None:
        self.root = root
        self.lines = lines  # In the order of `root.iter()`.

    @cached_property
    def _line_by_element(self) -> dict[Element, int]:
        return dict(zip(self.root.iter(), self.lines.tolist(), strict=False))

    def line(self, element: Element) -> int:
        """Use this, not `sourceline`, which is a guess beyond line 65535."""
        return int(self.lines[0]) if element is self.root else self._line_by_element[element]


@lru_cache(maxsize=1024)
def local_name(tag: str) -> str:
    """A tag or an attribute's name without its namespace."""
    return tag.rpartition("}")[2]


def parse(source: Source) -> Tree:
    """The whole document. Raises InputError if it is not well formed, uses entities or is nested too deeply."""
    lines = _start_tag_lines(source)
    parser = etree.XMLParser(**_PARSER_OPTIONS)
    try:
        for chunk in _chunks(source):
            parser.feed(chunk)
        return Tree(parser.close(), lines)
    except etree.XMLSyntaxError as error:
        raise _syntax_error(source, error) from None


def stream(source: Source) -> Iterator[Tree]:
    """The root, for its tag and attributes only, and then each of its children, complete.

    A child is freed when the next is asked for. Raises InputError as `parse` does, possibly after some children.
    """
    lines = _start_tag_lines(source)
    parser = etree.XMLPullParser(events=("start",), **_PARSER_OPTIONS)
    root, done = None, 1
    for chunk in chain(_chunks(source), [None]):
        try:
            parser.close() if chunk is None else parser.feed(chunk)
        except etree.XMLSyntaxError as error:
            raise _syntax_error(source, error) from None
        first = [element for _, element in parser.read_events()][:1]
        if root is None and first:
            root = first[0]
            yield Tree(root, lines[:1])
        if root is not None:
            complete = root[:] if chunk is None else root[:-1]
            for child in complete:
                size = sum(1 for _ in child.iter())
                yield Tree(child, lines[done : done + size])
                done += size
            del root[: len(complete)]


def _chunks(source: Source) -> Iterator[bytes]:
    """The text without its XML declaration, which names the encoding that the file had on disk."""
    declaration = _DECLARATION.match(source.data)
    start = declaration.end() if declaration else 0
    yield b" " + b"\n" * source.data.count(b"\n", 0, start)
    for offset in range(start, len(source.data), _CHUNK):
        yield source.data[offset : offset + _CHUNK]


def _syntax_error(source: Source, error: etree.XMLSyntaxError) -> InputError:
    reason = re.sub(r"(,? line \d+(, column \d+)?)+$", "", " ".join(str(error.msg).split())).rstrip(" .")
    last_line = source.data.rstrip().count(b"\n") + 1
    line = min(error.lineno or last_line, last_line)
    hint = " The file may be truncated." if line == last_line else ""
    return InputError(f"{place(source.name, line)}: the XML is not well formed: {reason}.{hint}")


def _refusal(source: Source, offset: int, text: str) -> InputError:
    line = source.data.count(b"\n", 0, offset) + 1
    return InputError(f"{place(source.name, line)}: {text}")


def _spans_without_elements(source: Source) -> Ints:
    """Starts and ends, in turn, of comments, CDATA, instructions and declarations. Refuses any use of entities."""
    bounds: list[int] = []
    for found in _NOT_ELEMENTS.finditer(source.data):
        if source.data.startswith(b"<!ENTITY", found.start()):
            raise _refusal(source, found.start(), "the file declares an XML entity. Entities are never expanded.")
        if source.data.startswith(b"<!ATTLIST", found.start()) and re.search(rb"[\"']", found[0]):
            raise _refusal(source, found.start(), "default attribute values in a DOCTYPE are not supported.")
        bounds += found.span()
    spans = np.array(bounds, np.int64)
    for found in _ENTITY_REFERENCE.finditer(source.data):
        if np.searchsorted(spans, found.start(), side="right") % 2 == 0:
            name = found[0].decode(errors="replace")
            raise _refusal(source, found.start(), f"{name} is an XML entity. Entities are never expanded.")
    return spans


def _start_tag_lines(source: Source) -> Ints:
    """The line of each start tag in document order. Checks the depth before any tree is built."""
    spans = _spans_without_elements(source)
    data = np.frombuffer(source.data, np.uint8)
    lines, line, depth = [np.zeros(0, np.int32)], 1, 0
    for offset in range(0, len(data), _CHUNK):
        piece = data[offset : offset + _CHUNK + 1]
        here, after = piece[:-1], piece[1:]
        marks = np.flatnonzero((here == ord("<")) | ((here == ord("/")) & (after == ord(">"))))
        marks = marks[np.searchsorted(spans, marks + offset, side="right") % 2 == 0]
        opens = (here[marks] == ord("<")) & (after[marks] != ord("/"))
        depths = depth + np.cumsum(np.where(opens, 1, -1))
        if (depths > MAX_XML_DEPTH).any():
            too_deep = offset + int(marks[np.argmax(depths > MAX_XML_DEPTH)])
            raise _refusal(source, too_deep, f"elements are nested deeper than the limit of {MAX_XML_DEPTH}.")
        line_ends = np.flatnonzero(here == ord("\n"))
        lines.append((line + np.searchsorted(line_ends, marks[opens])).astype(np.int32))
        line += len(line_ends)
        depth = int(depths[-1]) if len(depths) else depth
    return np.concatenate(lines)
