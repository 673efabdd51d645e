"""Recognise each file by its content, and read several into one network."""

import re
import time
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path

from sparsenet.errors import InputError, name_some
from sparsenet.io.backups import is_backup
from sparsenet.io.names import build_with_one_spelling
from sparsenet.io.native.header import RESULT, find_text_header, keyword, table_named_by
from sparsenet.io.source import HEAD_BYTES, ZIP_MARK, Reading, Source, check_encoding, decode_head, is_xml
from sparsenet.network.model import Network

# Each module has `read(sources, reading) -> Tables`, and gets all the files of its format at once.
READERS = {
    "native": "sparsenet.io.native",
    "gama-local": "sparsenet.io.gama_local",
    "gama-g3": "sparsenet.io.gama_g3",
    "dna": "sparsenet.io.dna",
    "dynaml": "sparsenet.io.dynaml",
    "sinex": "sparsenet.io.sinex",
}

_XML_ROOTS = {
    "gama-local": "gama-local",
    "gama-xml": "gama-local",
    "gnu-gama-data": "gama-g3",
    "dnaxmlformat": "dynaml",
}
# Comments, declarations and instructions are matched too, so that no tag inside them is taken for the root.
_XML_MARKUP = re.compile(
    rb"""<!--.*?(?:-->|\Z)|<\?[^>]*|<!(?:[^>\["']|"[^"]*"|'[^']*')*|<(?:[\w.-]+:)?([\w.-]+)""", re.S
)
# Notes and scripts beside a network may quote a header, and are not tables for that.
_DOCUMENTS = {".md", ".rst", ".html", ".htm", ".json", ".py", ".sh", ".r", ".ipynb"}
_GEOID_ROW = re.compile(rb".*\S(?:[ \t]+[-+]?\d+\.\d+){3}\s*")


def read(
    *paths: str | PathLike[str], angle_unit: str = "deg", encoding: str | None = None, decimal: str | None = None
) -> Network:
    """Read files of any supported formats as one network. A folder stands for the network files in it.

    `angle_unit` (deg, gon or dms) is the unit of plain numbers in the angles of native tables. `encoding` is that of
    text with no byte-order mark. `decimal` (point or comma) settles numbers such as 1,234 where a table leaves them
    open. Raises InputError with all the faults that were found.
    """
    started = time.perf_counter()
    reading = Reading(angle_unit, encoding, decimal=decimal)
    if not paths:
        raise InputError("No input files were given.")
    by_format: dict[str, list[Source]] = {}
    for path in _files(paths, reading):
        try:
            _open(path, reading, by_format)
        except InputError as error:
            reading.problems.messages += error.problems
    tables = []
    for name in list(by_format):
        try:
            tables.append(import_module(READERS[name]).read(by_format.pop(name), reading))
        except InputError as error:
            reading.problems.messages += error.problems
    if reading.problems:  # A guessed encoding may be their cause, and warnings are not shown after a failure.
        reading.problems.messages += [warning for warning in reading.warnings if "--encoding" in warning]
    if not tables:
        reading.problems.raise_if_any()
    network = build_with_one_spelling(tables, reading)
    options = (("angle_unit", angle_unit), ("encoding", encoding), ("decimal", decimal))
    return replace(network, read_options=options, read_seconds=time.perf_counter() - started)


def recognise(source: Source) -> str:
    """The key in READERS of the file's format. Raises InputError if it has none."""
    if source.data.startswith(ZIP_MARK):
        return "native"
    name = _text_format(source.data if is_xml(source.data) else source.data[:HEAD_BYTES])
    if name is None:
        raise InputError(f"{source.name}: {_why_unknown(source.data)}")
    return "native" if name == RESULT else name  # The native reader refuses results, and says what to do instead.


def identify(path: str | PathLike[str], encoding: str | None = None) -> str | None:
    """What a file is, from its head alone: a key of READERS, "xlsx", "result" for our own results, or None."""
    check_encoding(encoding)
    try:
        if not Path(path).is_file():
            return None
        with open(path, "rb") as file:
            head = file.read(HEAD_BYTES)
            if head.startswith(ZIP_MARK):
                return "xlsx" if "xl/workbook.xml" in zipfile.ZipFile(file).namelist() else None
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        # A truncated workbook is still a network's file, whose failure must be reported.
        return "xlsx" if Path(path).suffix.lower() == ".xlsx" else None
    except OSError:
        return None
    text = decode_head(head, encoding)
    name = None if b"\0" in text[:64] else _text_format(text)
    return None if name == "native" and Path(path).suffix.lower() in _DOCUMENTS else name


def native_table(path: str | PathLike[str], encoding: str | None = None) -> str | None:
    """Which table a file that `identify` calls "native" holds: "stations", "observations" and so on."""
    with open(path, "rb") as file:
        header = find_text_header(decode_head(file.read(HEAD_BYTES), encoding))
    return header.table if header else None


def _open(path: Path, reading: Reading, by_format: dict[str, list[Source]]) -> None:
    source = reading.open(path)
    name, checksum = recognise(source), reading.inputs[source.index].sha256
    for other in by_format.setdefault(name, []):
        if reading.inputs[other.index].sha256 == checksum:
            reading.warnings.append(f"{source.name} is an exact copy of {other.name}. Both were read.")
    by_format[name].append(source)


def _text_format(head: bytes) -> str | None:
    if is_xml(head) and (name := _XML_ROOTS.get(_xml_root(head).lower())):
        return name
    head = head[:HEAD_BYTES]
    start = head.lstrip()[:6].upper()
    if start.startswith(b"%=SNX"):
        return "sinex"
    if start == b"!#=DNA":
        return None if _is_geoid_table(head) else "dna"
    if start.startswith((b"<?", b"<!")):
        return None
    if header := find_text_header(head):
        return RESULT if header.table == RESULT else "native"
    if is_xml(head) or not start:
        return None
    if re.search(rb"^\+SOLUTION/|^%=SNX", head, re.M):
        return "sinex"
    return "dna" if import_module(READERS["dna"]).looks_like_dna(head) else None


def _xml_root(data: bytes) -> str:
    return next((match[1].decode() for match in _XML_MARKUP.finditer(data) if match[1]), "")


def _is_geoid_table(head: bytes) -> bool:
    """A .geo file: a name and three numbers on each line."""
    if head.lstrip()[:6].upper() == b"!#=DNA":
        return b"GEO" in head.lstrip()[:20].upper()
    rows = [line for line in head[:4096].split(b"\n")[:-1] if line.strip() and line[:1] not in b"#*!"]
    return bool(rows) and all(_GEOID_ROW.fullmatch(row) for row in rows)


def _why_unknown(data: bytes) -> str:
    head = data[:HEAD_BYTES]
    if not head.strip():
        return "the file is empty."
    if is_xml(head):
        root = _xml_root(data)[:60]
        found = f"its root element is <{root}>" if root else "it has no root element, so it may be truncated"
        return (
            f"this XML is not a network: {found}. The roots <gama-local>, <gnu-gama-data> and <DnaXmlFormat> are read."
        )
    if _is_geoid_table(head):
        return "this looks like a table of geoid values. Give it with --geoid, not as an input."
    lines = head.decode(errors="replace").split("\n")[:20]
    for number, line in enumerate(lines, 1):
        if table_named_by(set(map(keyword, line.split()))):
            return f"the header on line {number} is separated by spaces. Use commas, semicolons or tabs."
        if line.startswith('"') and table_named_by(set(map(keyword, re.split("[,;\t|]", line)))):
            return (
                f"the whole header on line {number} is one quoted cell, as when a spreadsheet holds the table in a "
                "single column. Split it there with Text to Columns, and save it again."
            )
    return (
        "the format was not recognised: it is not Gama XML, DynaML, DNA or SINEX, and line 1 onwards holds no header "
        "of a native table, such as id,x,y,z,fix or type,from,to,value,sd."
    )


def _files(paths: Iterable[str | PathLike[str]], reading: Reading) -> list[Path]:
    """The files that the paths stand for. One that is given twice is a fault: its observations would count double."""
    files: dict[object, Path] = {}
    for given in paths:
        if not isinstance(given, str | PathLike):
            raise InputError(f"Give each input as a path of its own, not as a {type(given).__name__}.")
        for path in _network_files(Path(given), reading) if Path(given).is_dir() else [Path(given)]:
            try:
                status = path.stat()
                identity: object = (status.st_dev, status.st_ino or path.resolve())
            except OSError:
                identity = path
            if identity in files:
                alias = "" if files[identity] == path else f", also as {files[identity]}"
                reading.problems.add(str(path), None, f"the file is given twice{alias}.")
            files.setdefault(identity, path)
    return list(files.values())


def _network_files(folder: Path, reading: Reading) -> list[Path]:
    try:
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$")))
    except OSError as error:
        reading.problems.add(str(folder), None, f"cannot be read: {error.strerror}.")
        return []
    names = {entry.name for entry in entries}
    originals = [entry for entry in entries if not is_backup(entry.name, names)]
    files = [entry for entry in originals if identify(entry, reading.encoding) not in (None, RESULT)]
    if folder / "stations.csv" in files:  # A simulated network lies beside its answer.
        files = [file for file in files if file.name != "truth.csv"]
    others = name_some([entry.name for entry in entries if entry not in files], most=30)
    if not files:
        reading.problems.add(
            str(folder), None, "the folder holds no network file" + (f", only {others}." if others else ".")
        )
    elif others:
        reading.warnings.append(f"{folder}: passed over, as they are backups or not network files: {others}.")
    return files
