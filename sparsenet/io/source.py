"""Input files as UTF-8 text with plain line ends, and the state that readers share."""

import codecs
import hashlib
import os
import re
import stat
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from sparsenet.errors import InputError, Problems, place
from sparsenet.io.limits import MAX_LINE_BYTES, check_line_lengths, check_size
from sparsenet.network.model import Input

HEAD_BYTES = 2**16
ZIP_MARK = b"PK\x03\x04"

_CHUNK_BYTES = 2**22
# UTF-32 comes first, because its little-endian mark starts like that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_GEOID_HINT = "Give a geoid grid with --geoid, not as an input."
_BINARY_KINDS = {
    b"NUM_OREC": f"an NTv2 grid. {_GEOID_HINT}",
    b"II*\0": f"a TIFF file. {_GEOID_HINT}",
    b"MM\0*": f"a TIFF file. {_GEOID_HINT}",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Office file. Save it as .xlsx with no password, or as CSV.",
    b"\x1f\x8b": "compressed with gzip. Unpack it first.",
    b"%PDF-": "a PDF document, not a network file.",
}
_XML_START = re.compile(rb"\s*<[?!A-Za-z_]")
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*?\sencoding\s*=\s*["']([\w.:-]+)["']""")


@dataclass
class Source:
    index: int  # The value of its records' `file` column.
    name: str
    path: Path
    data: bytes  # UTF-8 with no byte-order mark and "\n" line ends, whatever was on disk. A workbook is untouched.


@dataclass
class Reading:
    """One call of `read`: its options, and what it has found so far."""

    angle_unit: str = "deg"
    encoding: str | None = None
    inputs: list[Input] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)
    warnings: list[str] = field(default_factory=list)
    decimal: str | None = None  # "point" or "comma", where a table leaves it open.

    def __post_init__(self) -> None:
        if self.angle_unit not in ("deg", "gon", "dms"):
            raise InputError(f"--angle-unit must be deg, gon or dms, not '{self.angle_unit}'.")
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"--decimal must be point or comma, not '{self.decimal}'.")
        check_encoding(self.encoding)

    def open(self, path: Path) -> Source:
        """Read and decode a file, and record it among the inputs. Raises InputError unless it is text or a workbook."""
        name = str(path)
        try:
            with path.open("rb") as file:
                raw = _read_within_limits(file, name, self.encoding)
        except OSError as error:
            reason = "there is no such file" if isinstance(error, FileNotFoundError) else error.strerror
            raise InputError(f"{name}: cannot be read: {reason}.") from None
        except MemoryError:
            raise InputError(f"{name}: the file is too large for the memory that is available.") from None
        data = raw if raw.startswith(ZIP_MARK) else decode(raw, name, self.encoding, self.warnings)
        index = self.add_input(Input(name, str(path.resolve()), hashlib.sha256(raw).hexdigest()))
        return Source(index, name, path, data)

    def add_input(self, origin: Input) -> int:
        """Record a file, a sheet or a table in memory, and return the value of its records' `file` column."""
        self.inputs.append(origin)
        return len(self.inputs) - 1


def check_encoding(encoding: str | None) -> None:
    if encoding is not None and not _is_encoding(encoding):
        raise InputError(f"--encoding: '{encoding}' is not a known encoding. Examples: utf-8, cp1250, iso-8859-2.")


def is_xml(data: bytes) -> bool:
    return _XML_START.match(data) is not None


def decode(raw: bytes, name: str, encoding: str | None, warnings: list[str]) -> bytes:
    """Text as UTF-8 with "\\n" line ends. Text that is so already is returned itself, not a copy."""
    check_encoding(encoding)
    encoding = _marked_encoding(raw) or encoding
    data = _transcode(raw, name, encoding) if encoding else _guess_and_transcode(raw, name, warnings)
    data = _plain_lines(data)
    if (nul := data.find(b"\0")) >= 0:
        where = place(name, data.count(b"\n", 0, nul) + 1)
        raise InputError(f"{where}: the text holds a zero byte. The file is damaged, or needs another --encoding.")
    if not is_xml(data):
        check_line_lengths(name, data)
    elif (declared := _XML_ENCODING.match(data)) and declared[1].lower() != b"utf-8":
        data = data[: declared.start(1)] + b"UTF-8" + data[declared.end(1) :]
    return data


def decode_head(head: bytes, encoding: str | None) -> bytes:
    """The start of a file, decoded well enough to tell its format. Never fails."""
    return _plain_lines(head.decode(_marked_encoding(head) or encoding or "utf-8", "replace").encode(errors="replace"))


def _read_within_limits(file: BinaryIO, name: str, encoding: str | None) -> bytes:
    """The whole file, unless its size or its first megabytes show that it must be refused."""
    status = os.fstat(file.fileno())
    check_size(name, status.st_size)
    head = file.read(HEAD_BYTES)
    if not head.startswith(ZIP_MARK):
        text = decode_head(head, encoding)
        _refuse_binary(head, text, name)
        if len(head) == HEAD_BYTES and not is_xml(text) and status.st_size > 16 * MAX_LINE_BYTES:
            head += file.read(4 * MAX_LINE_BYTES)
            check_line_lengths(name, decode_head(head, encoding))
    if len(head) < HEAD_BYTES:
        return head
    if stat.S_ISREG(status.st_mode):
        # The buffered reader would join its buffer to the rest, and so copy the whole file.
        file.seek(0)
        return file.read(status.st_size)
    piped = bytearray(head)
    while chunk := file.read(_CHUNK_BYTES):
        piped += chunk
        check_size(name, len(piped))
    return bytes(piped)


def _refuse_binary(head: bytes, text: bytes, name: str) -> None:
    for mark, kind in _BINARY_KINDS.items():
        if head.startswith(mark):
            raise InputError(f"{name}: this is {kind}")
    if b"\0" in text[:64] or text[:1024].count(b"\0") > 1:
        raise InputError(f"{name}: this is a binary file, not a network file. {_GEOID_HINT}")


def _marked_encoding(raw: bytes) -> str | None:
    """What a byte-order mark says, or UTF-16 where nearly all zero bytes fall on every second place."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    sample = raw[:1024]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess_and_transcode(raw: bytes, name: str, warnings: list[str]) -> bytes:
    if raw.isascii():
        return raw
    match = _XML_ENCODING.match(raw)
    declared = match[1].decode() if match else None
    if declared and declared.lower().startswith("utf"):
        declared = None  # It was legible as single bytes, so it is no UTF-16, and UTF-8 is tried anyway.
    if _is_utf8(raw):
        if declared:
            warnings.append(
                f"{name}: it declares the encoding {declared}, but is valid UTF-8 and was read as that. "
                "If names look wrong, give --encoding."
            )
        return raw
    if declared:
        if not _is_encoding(declared):
            raise InputError(f"{name}, line 1: the declared encoding '{declared}' is not known. Give --encoding.")
        return _transcode(raw, name, declared)
    # A stray byte in UTF-8 must be named: read as a code page, the file would have all its other accents garbled.
    data = _transcode(raw, name, "utf-8" if _is_mostly_utf8(raw) else "windows-1252")
    warnings.append(f"{name}: it is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding.")
    return data


def _is_encoding(name: str) -> bool:
    try:
        "a".encode(name).decode(name)
    except (LookupError, ValueError):
        return False
    return True


def _is_utf8(raw: bytes) -> bool:
    decoder, view = codecs.getincrementaldecoder("utf-8")(), memoryview(raw)
    try:
        for start in range(0, len(raw), _CHUNK_BYTES):
            decoder.decode(view[start : start + _CHUNK_BYTES], start + _CHUNK_BYTES >= len(raw))
    except UnicodeDecodeError:
        return False
    return True


def _is_mostly_utf8(raw: bytes) -> bool:
    text = raw[:_CHUNK_BYTES].decode(errors="replace")
    return len(text) - len(text.encode("ascii", "ignore")) > 2 * text.count("\ufffd")


def _transcode(raw: bytes, name: str, encoding: str) -> bytes:
    if codecs.lookup(encoding).name.startswith("utf-8"):
        encoding = "utf-8"
        while raw.startswith(codecs.BOM_UTF8):
            raw = raw[len(codecs.BOM_UTF8) :]
        if raw.isascii() or _is_utf8(raw):
            return raw
    try:
        return raw.decode(encoding).lstrip("\ufeff").encode()
    except UnicodeError as error:
        line = decode_head(raw[: getattr(error, "start", 0)], encoding).count(b"\n") + 1
        raise InputError(
            f"{place(name, line)}: the text is not valid {encoding}. The file is damaged, or needs another --encoding."
        ) from None


def _plain_lines(data: bytes) -> bytes:
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n")
    if b"\r" in data:  # Old Mac files, and files whose line ends were converted to CR LF twice.
        data = data.replace(b"\r\n", b"\n") if data.count(b"\r") == data.count(b"\r\n") == data.count(b"\n") else data
        data = data.replace(b"\r", b"\n")
    if b"\xef" in data:  # Files that were joined keep their byte-order marks.
        data = data.replace(b"\n" + codecs.BOM_UTF8, b"\n")
    return data.removesuffix(b"\x1a")  # The end-of-file mark of DOS.
