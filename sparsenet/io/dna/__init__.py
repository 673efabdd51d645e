"""DNA 3.01, DynAdjust's fixed-column format. Importing this module is cheap: the work is imported on use."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sparsenet.io.source import Reading, Source
    from sparsenet.network.model import Network
    from sparsenet.network.tables import Tables

STATION_RECORD = re.compile(r"\S.{14,19}[CF]{3} (LLH|UTM|XYZ)(\s|-|$)", re.IGNORECASE)
_MEASUREMENT_RECORD = re.compile(r"[A-EG-MP-SVX-Z][ *]\S[^,;\t]{50,}\d|G[ *]\S[^,;\t]{14,}  \S+\s*$", re.IGNORECASE)


def first_record(data: bytes) -> str:
    """The first line that is neither blank nor a comment."""
    found = re.search(rb"^(?!\*)[ \t]*[^\s].{0,400}", data, re.MULTILINE)
    return found[0].decode(errors="replace") if found else ""


def looks_like_dna(data: bytes) -> bool:
    """Whether text starts with a DNA header, station or measurement."""
    line = first_record(data[:1_000_000])
    if line.upper().startswith("!#=DNA") or STATION_RECORD.match(line):
        return True
    return bool(_MEASUREMENT_RECORD.match(line)) and " " * 10 in line


def read(sources: "list[Source]", reading: "Reading") -> "Tables":
    from sparsenet.io.dna.files import read_file
    from sparsenet.io.dynadjust.assemble import assemble

    return assemble([read_file(source, reading) for source in sources], reading)


def write(network: "Network", folder: Path, stem: str) -> list[str]:
    """Write STEM.stn and STEM.msr, and return the warnings."""
    from sparsenet.io.dna.writer import write_files

    return write_files(network, folder, stem)
