import hashlib

import pytest

from sparsenet import InputError
from sparsenet.io import limits
from sparsenet.io.source import Reading, decode

TEXT = "id,z\nSão José €,1\n\nB,2\n"


def opened(tmp_path, raw, **options):
    (tmp_path / "a").write_bytes(raw)
    reading = Reading(**options)
    return reading.open(tmp_path / "a").data, reading


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    raw = TEXT.replace("\n", end).encode(encoding)
    data, reading = opened(tmp_path, raw)
    assert data == TEXT.encode()
    assert len(reading.warnings) == (encoding == "cp1252")
    assert reading.inputs[0].sha256 == hashlib.sha256(raw).hexdigest()


def test_plain_text_is_not_copied():
    raw = TEXT.encode()
    assert decode(raw, "a", None, []) is raw


@pytest.mark.parametrize("saved", ["cp1250", "utf-8-sig", "utf-16"])
def test_the_option_yields_only_to_a_byte_order_mark(tmp_path, saved):
    assert opened(tmp_path, "id\nŘíčany\n".encode(saved), encoding="cp1250")[0].decode() == "id\nŘíčany\n"


@pytest.mark.parametrize(
    ("declared", "saved"), [("iso-8859-2", "iso-8859-2"), ("utf-8", "utf-16"), ("UTF-16", "utf-8"), ("cp1250", "utf-8")]
)
def test_xml_declarations(tmp_path, declared, saved):
    text = '<?xml version="1.0" encoding="{}"?><a>Říčany</a>'
    data, _ = opened(tmp_path, text.format(declared).encode(saved))
    assert data.decode().lower() == text.format("utf-8").lower()


@pytest.mark.parametrize(
    ("raw", "options", "expected"),
    [
        (b"id\nA\n\x81\n", {}, "line 3: the text is not valid windows-1252.*--encoding"),
        (TEXT.encode() + b"\xe9", {}, "line 5: the text is not valid utf-8"),
        (b"id\n\xe9\n", {"encoding": "utf-8"}, "line 2: the text is not valid utf-8"),
        (TEXT.encode("utf-16")[:-1], {}, "line 4: the text is not valid utf-16"),
        (b"id\n" * 1000 + b"\0\0", {}, "line 1001: the text holds a zero byte"),
        (b"id", {"encoding": "klingon"}, "not a known encoding"),
        (b"id", {"encoding": "hex"}, "not a known encoding"),
        (b"id", {"angle_unit": "rad"}, "deg, gon or dms"),
        (bytes(range(256)), {}, "binary"),
        (b"NUM_OREC\x0b\0\0\0", {}, "--geoid"),
    ],
)
def test_refusals(tmp_path, raw, options, expected):
    with pytest.raises(InputError, match=expected):
        opened(tmp_path, raw, **options)


def test_line_length_limit_is_exact_and_spares_xml(tmp_path):
    longest = b"x" * limits.MAX_LINE_BYTES
    assert opened(tmp_path, b"id\n" + longest + b"\nA\n")[0].endswith(b"A\n")
    assert opened(tmp_path, b"<a>" + longest + b"</a>")[0].endswith(b"</a>")
    with pytest.raises(InputError, match="line 2: the line is too long"):
        opened(tmp_path, b"id\n" + longest + b"x\nA\n")


def test_large_files_are_refused_before_they_are_read(tmp_path):
    path = tmp_path / "sparse"
    with path.open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 16 GiB"):
        Reading().open(path)
