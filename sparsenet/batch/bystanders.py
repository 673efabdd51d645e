"""Files that lie beside networks and could pass for part of one: geoids and other workbooks."""

import os
import re
import zipfile
from contextlib import suppress
from pathlib import Path

from sparsenet.errors import InputError
from sparsenet.io.native.header import LAYOUTS, keyword
from sparsenet.io.source import HEAD_BYTES, Reading

OBSERVING_TABLES = ("observations", "vectors")
_GEOID_SUFFIXES = (".geo", ".gsb", ".gtx")
_GEOID_HEAD = re.compile(rb"\s*(?:NUM_OREC|!#=DNA\s+\S+\s+GEO|# DNA geoid)", re.IGNORECASE)


def is_geoid(suffix: str, head: bytes) -> bool:
    return suffix in _GEOID_SUFFIXES or bool(_GEOID_HEAD.match(head))


def is_foreign_workbook(path: str) -> bool:
    """Whether it is sound and has no native sheet. A damaged one may be a network, whose failure must be reported."""
    if _names_observations(path):
        return False
    from sparsenet.io.native.workbook import read_workbook

    reading = Reading()
    try:
        next(read_workbook(reading.open(Path(path)), reading))
    except InputError as error:
        return "no sheet has the header" in str(error)
    return False


def _names_observations(path: str) -> bool:
    """A look at the first texts of a workbook, which spares parsing those of networks on every run."""
    words = set()
    with suppress(Exception), zipfile.ZipFile(path) as package:  # The reader says what is wrong with it.
        for name in package.namelist():
            if os.path.basename(name).startswith(("sharedStrings", "sheet")):
                with package.open(name) as part:
                    texts = re.findall(rb">([^<>]{1,20})</t>", part.read(HEAD_BYTES))
                words |= {keyword(text.decode(errors="replace")) for text in texts}
    return any(words.issuperset(LAYOUTS[table].required) for table in OBSERVING_TABLES)
