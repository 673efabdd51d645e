from pathlib import Path

import pytest

from sparsenet.errors import InputError
from sparsenet.io import xml
from sparsenet.io.limits import MAX_XML_DEPTH
from sparsenet.io.source import Source


def source(text):
    return Source(0, "a.xml", Path("a.xml"), text.encode())


def whole(text):
    tree = xml.parse(source(text))
    return [(xml.local_name(element.tag), tree.line(element)) for element in tree.root.iter()]


def streamed(text):
    trees = xml.stream(source(text))
    top = next(trees)
    inside = [(xml.local_name(element.tag), tree.line(element)) for tree in trees for element in tree.root.iter()]
    return [(xml.local_name(top.root.tag), top.line(top.root)), *inside]


both = pytest.mark.parametrize("read", [whole, streamed])


@both
def test_lines_are_those_of_the_start_tags_beyond_65535(read):
    text = '<a xmlns="u"><!-- <x> &y; -->' + "\n" * 70000 + '<b\n c="/>"/><![CDATA[<z>]]>\n\n<d><e/></d></a>'
    assert read(text) == [("a", 1), ("b", 70001), ("d", 70004), ("e", 70004)]


@both
def test_records_that_straddle_chunks_keep_their_lines(read, monkeypatch):
    monkeypatch.setattr(xml, "_CHUNK", 7)
    expected = [(tag, 2 * k + line) for k in range(50) for tag, line in [("b", 2), ("c", 3)]]
    assert read("<a>\n" + "<b>\n<c>12</c></b>\n" * 50 + "</a>") == [("a", 1), *expected]


def test_text_is_joined_across_comments_and_references():
    assert xml.parse(source("<a>1<!-- c -->2<?p ?>3<![CDATA[4]]>&amp;&#65;</a>")).root.text == "1234&A"


@both
def test_the_declared_encoding_is_not_applied_twice(read):
    assert read('\n<?xml version="1.0" encoding="UTF-16"?>\n<čá/>') == [("čá", 3)]


@both
def test_a_named_dtd_is_not_opened(read, tmp_path):
    (tmp_path / "broken.dtd").write_text("<!not a dtd")
    assert read(f'<!DOCTYPE a SYSTEM "{tmp_path / "broken.dtd"}">\n<a/>') == [("a", 2)]


@both
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [\n<!ENTITY x "5">]><a b="1&x;"/>', "line 2: the file declares an XML entity"),
        ('<!DOCTYPE a SYSTEM "a.dtd">\n<a b="1&x;2"/>', "line 2: &x; is an XML entity"),
        ('<!DOCTYPE a [<!ATTLIST a b CDATA "7">]><a/>', "line 1: default attribute values"),
        ("<a>\n<b>\n<c>1", "line 3: .*truncated"),
        ("<a>\n<b></c>\n</a>", "line 2: the XML is not well formed"),
        ("<a>" + "\n" * 70000 + "<b></c>\n</a>", "line 70001: the XML is not well formed"),
        ("<a/>\n<a/>\n\n<a/>", "line 2: the XML is not well formed"),
        ("", "line 1"),
        ("<a>" * (MAX_XML_DEPTH + 1) + "</a>" * (MAX_XML_DEPTH + 1), "line 1: elements are nested deeper"),
    ],
    ids=range(9),
)
def test_refusals_name_the_line(read, text, message):
    with pytest.raises(InputError, match=f"a.xml, {message}"):
        read(text)
