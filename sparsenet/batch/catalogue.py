"""The networks of a run and their outcomes, kept in a temporary database so that memory does not grow with them."""

import hashlib
import json
import re
import sqlite3
import unicodedata
from collections.abc import Iterator
from dataclasses import replace

from sparsenet.batch.folders import OUTDATED
from sparsenet.batch.records import Job, Row, Stray
from sparsenet.batch.task import printable

LONGEST_PART = 200  # Bytes. File systems allow 255.
_UNSAFE = re.compile(r'[\x00-\x1f\\:*?"<>|\ud800-\udfff]|^\.|[. ]$')
_LIKE_A_RESULT = re.compile(rf"{OUTDATED}|.*\.(csv|json|html|gpkg|snx|txt)", re.IGNORECASE)


class Catalogue:
    def __init__(self) -> None:
        self._database = sqlite3.connect("")  # On disk beyond a small cache, and deleted on closing.
        self._database.executescript(
            """
            PRAGMA cache_size = -512;
            CREATE TABLE networks (folded TEXT UNIQUE, job TEXT, row TEXT);
            CREATE TABLE strays (path TEXT, reason TEXT);
            """
        )
        self.network_count = self.stray_count = 0

    def add(self, found: Job | Stray) -> None:
        if isinstance(found, Stray):
            self._database.execute("INSERT INTO strays VALUES (?, ?)", (printable(found.path), printable(found.reason)))
            self.stray_count += 1
            return
        name = "/".join(map(_safe_part, found.name.split("/")))
        while name in self:
            name = _marked(name, name)
        job = json.dumps(vars(replace(found, name=name)))
        self._database.execute("INSERT INTO networks (folded, job) VALUES (?, ?)", (_folded(name), job))
        self.network_count += 1

    def __contains__(self, name: str) -> bool:
        return bool(self._database.execute("SELECT 1 FROM networks WHERE folded = ?", (_folded(name),)).fetchone())

    def jobs(self) -> Iterator[Job]:
        for number in range(1, self.network_count + 1):
            (job,) = self._database.execute("SELECT job FROM networks WHERE rowid = ?", (number,)).fetchone()
            yield Job(**json.loads(job))

    def record(self, row: Row) -> None:
        self._database.execute(
            "UPDATE networks SET row = ? WHERE folded = ?", (json.dumps(vars(row)), _folded(row.name))
        )

    def rows(self) -> Iterator[Row]:
        """In the order of the archive, whatever the order of finishing."""
        return (Row(**json.loads(row)) for (row,) in self._database.execute("SELECT row FROM networks ORDER BY rowid"))

    def strays(self) -> Iterator[Stray]:
        return (Stray(*stray) for stray in self._database.execute("SELECT * FROM strays ORDER BY rowid"))

    def close(self) -> None:
        self._database.close()


def _safe_part(part: str) -> str:
    """A folder name that every file system takes, and that no result file has."""
    safe = _UNSAFE.sub("_", part).encode()[:LONGEST_PART].decode(errors="ignore")
    return part if part and safe == part and not _LIKE_A_RESULT.fullmatch(part) else _marked(safe, part)


def _marked(name: str, original: str) -> str:
    return f"{name}~{hashlib.sha256(printable(original).encode()).hexdigest()[:6]}"


def _folded(name: str) -> str:
    """Names that differ only in case or in the coding of accents are one folder on some file systems."""
    return unicodedata.normalize("NFC", printable(name)).casefold()
